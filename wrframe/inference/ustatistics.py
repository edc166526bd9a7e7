"""First-order U-statistic inference for all treated-control pairs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.inference import intervals
from wrframe.inference.results import Estimate, Significance, join_notes
from wrframe.inference.significance import normal_pvalue

METHOD = "u-statistic"
PERMUTATION_TEST = "finkelstein-schoenfeld"
ALL_PAIRS_TESTS = (METHOD, PERMUTATION_TEST)
WEIGHTS: dict[str, Callable[[int, int], float]] = {
    "cmh": lambda n_t, n_c: n_t * n_c / (n_t + n_c),
    "pairs": lambda n_t, n_c: n_t * n_c,
    "equal": lambda n_t, n_c: 1.0,
}

# An arm of n patients gives (n - 1)/n of its true variance: past a tenth, say so.
_NOTABLE_SHORTFALL = 0.1
# Below this share of its terms, a variance is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class WinLossShares:
    """The shares of pairs won and lost, their covariance, and how far it is understated."""

    mean: Floats
    covariance: Floats
    shortfall: float

    @classmethod
    def from_margins(cls, treated: Ints, control: Ints) -> WinLossShares:
        """Build from each patient's count of treated wins and losses, as two rows per arm."""
        n_t, n_c = treated.shape[1], control.shape[1]
        covariance = np.cov(treated, bias=True) / (n_c**2 * n_t)
        covariance += np.cov(control, bias=True) / (n_t**2 * n_c)
        shortfall = (1 / n_t**2 + 1 / n_c**2) / (1 / n_t + 1 / n_c)
        return cls(treated.sum(axis=1) / (n_t * n_c), covariance, shortfall)

    @classmethod
    def pool(cls, strata: Sequence[WinLossShares], weights: Floats) -> WinLossShares:
        """Average independent strata."""
        means = np.average([stratum.mean for stratum in strata], axis=0, weights=weights)
        scaled = weights / weights.sum()
        covariance = np.tensordot(scaled**2, [stratum.covariance for stratum in strata], axes=1)
        return cls(means, covariance, float(scaled @ [stratum.shortfall for stratum in strata]))

    def _se(self, *gradient: float) -> float:
        slope = np.array(gradient)
        variance = slope @ self.covariance @ slope
        informative = variance > _ROUNDING * (slope**2 @ np.diag(self.covariance))
        return math.sqrt(variance) if informative else math.nan

    def on_scale(self, estimand: str) -> tuple[float, float]:
        """Return the log ratio or the net benefit's atanh, with its standard error, or NaNs."""
        p_w, p_l = map(float, self.mean)
        if estimand == "win_ratio":
            if p_w > 0 and p_l > 0:
                return math.log(p_w / p_l), self._se(1 / p_w, -1 / p_l)
        elif abs(p_w - p_l) < 1:
            return math.atanh(p_w - p_l), self._se(1, -1) / (1 - (p_w - p_l) ** 2)
        return math.nan, math.nan

    def _note(self, se: float) -> str:
        if math.isnan(se):
            return (
                "The U-statistic standard error, interval and test are undefined; "
                f"the {PERMUTATION_TEST} test still answers."
            )
        if self.shortfall > _NOTABLE_SHORTFALL:
            return (
                "With so few patients in an arm, U-statistic intervals are too narrow and "
                f"p-values too small; prefer the {PERMUTATION_TEST} test."
            )
        return ""

    def estimate(self, estimand: str, confidence_level: float) -> Estimate:
        """Return an estimate whose interval is symmetric on the log or atanh scale."""
        confidence_level = arguments.fraction("confidence_level", confidence_level)
        p_w, p_l = map(float, self.mean)
        value = float(intervals.point_estimate(estimand, p_w, p_l, 1))
        centre, se = self.on_scale(estimand)
        limits = centre + np.array([-se, se]) * intervals.normal_quantile(confidence_level)
        if estimand == "win_ratio":
            limits, slope = np.exp(limits), value
        elif estimand == "net_benefit":
            limits, slope = np.tanh(limits), 1 - value**2
        else:
            limits, slope = intervals.odds_from_benefit(np.tanh(limits)), 2 * value
        boundary = intervals.estimate_note(estimand, p_w, p_l, 1 - p_w - p_l)
        note = join_notes(boundary, self._note(se))
        lower, upper = map(float, limits)
        return Estimate(estimand, value, lower, upper, METHOD, confidence_level, note, se * slope)

    def test(self, estimand: str, alternative: str) -> Significance:
        """Test no difference on the estimand's own scale."""
        centre, se = self.on_scale(estimand)
        pvalue = normal_pvalue(centre / se, alternative)
        return Significance(centre / se, pvalue, METHOD, alternative, self._note(se))


def finkelstein_schoenfeld(strata: Sequence[tuple[Ints, Ints]], alternative: str) -> Significance:
    """Test from each stratum's treated and control scores: wins less losses against everyone."""
    total, variance = 0, 0.0
    for treated, control in strata:
        scores = np.concatenate([treated, control]).astype(float)
        n = len(scores)
        total += int(treated.sum())
        variance += len(treated) * len(control) / (n * (n - 1)) * float(scores @ scores)
    z = total / math.sqrt(variance) if variance else 0.0
    pvalue = normal_pvalue(z, alternative)
    if variance == 0:
        return Significance(z, 1.0, PERMUTATION_TEST, alternative, "Every score is 0, so p is 1.")
    return Significance(z, pvalue, PERMUTATION_TEST, alternative)


def homogeneity(strata: Sequence[WinLossShares]) -> Significance:
    """Test that strata share one win ratio, by Cochran's Q on the log ratios."""
    logs, errors = np.array([stratum.on_scale("win_ratio") for stratum in strata]).T
    usable = ~np.isnan(errors)
    if usable.sum() < 2:
        note = "Homogeneity is undefined: it needs two strata with both wins and losses."
        return Significance(math.nan, math.nan, "cochran-q", note=note)
    logs, precision = logs[usable], errors[usable] ** -2
    q = float(precision @ (logs - np.average(logs, weights=precision)) ** 2)
    note = f"Degrees of freedom: {len(logs) - 1}."
    if not usable.all():
        note += f" Strata left out for want of a standard error: {(~usable).sum()}."
    return Significance(q, float(scipy.special.chdtrc(len(logs) - 1, q)), "cochran-q", note=note)
