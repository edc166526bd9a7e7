"""Intervals and tests from the shares of all pairs that are won and lost."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.notes import Notes, note
from wrframe.errors import grave, remedy
from wrframe.inference import intervals
from wrframe.inference.estimands import BENEFIT, ESTIMANDS, RATIO
from wrframe.inference.estimates import OnScale
from wrframe.inference.intervals import DEFAULT_METHOD, student_quantile
from wrframe.inference.mover import Binomials
from wrframe.inference.names import U_STATISTIC, term
from wrframe.inference.results import Estimate, Significance
from wrframe.inference.score_tests import FINKELSTEIN_SCHOENFELD, PERMUTATION
from wrframe.inference.shares import Shares
from wrframe.inference.significance import null_note, student_pvalue

ALL_PAIRS_TESTS = (U_STATISTIC, FINKELSTEIN_SCHOENFELD, PERMUTATION)
# An arm of n patients gives (n - 1)/n of its true variance: past a tenth, say so.
_NOTABLE_SHORTFALL = 0.1
_MOST_LONE_SHARE = 0.1
_FEW_EVENTS = 5
ALL_PAIRS_METHODS = (U_STATISTIC, DEFAULT_METHOD)
_LONE_PATIENTS = (
    "Over a tenth of the weight lies in strata where an arm has one patient, who shows no "
    "variance." + remedy(" Analyse such sets with compare and matched_set.")
)
_UNDEFINED = "The U-statistic standard error, interval and test are undefined"
_TOO_NARROW = (
    "With so few patients in {}, U-statistic intervals are too narrow and p-values too small"
)


class SampleSize(NamedTuple):
    """What small-sample methods and cautions need.

    Attributes
    ----------
    units : pair of int
        The patients, or the clusters, of each arm.
    leverage : array or None
        Each patient's share of the weight of their arm and stratum. None with clusters.
    largest : float
        The largest size that MOVER may give a share.
    shortfall : float
        By what share the covariance is too small, for want of patients.
    lone_share : float
        The share of the weight in strata where an arm has one patient.
    events : pair of int, or None
        The patients of each arm who had an event, if every endpoint is an adverse event.
    has_score_tests : bool
        Whether the tests on the patients' scores hold too, and so can be advised.
    """

    units: tuple[int, int]
    leverage: Floats | None
    largest: float
    shortfall: float
    lone_share: float
    events: tuple[int, int] | None
    has_score_tests: bool
    n_strata: int


@dataclass(frozen=True)
class AllPairsShares(Shares):
    """Two U-statistics (Bebu and Lachin, Biostatistics 2016;17:178-187).

    `size` says what the intervals must know of the sample behind them.
    """

    size: SampleSize
    default_method: ClassVar[str] = U_STATISTIC

    def methods(self, estimand: str) -> Collection[str]:
        """See `Shares`."""
        return ALL_PAIRS_METHODS

    def listed(self, estimand: str) -> Collection[str]:
        """See `Shares`."""
        return [U_STATISTIC]

    def on_scale(self, estimand: str) -> OnScale:
        """Return the log of the win ratio, or the inverse hyperbolic tangent of the net benefit."""
        return self._log_ratio if ESTIMANDS[estimand].base == RATIO else self._atanh_benefit

    @cached_property
    def _log_ratio(self) -> OnScale:
        return self.for_contrast(RATIO)

    @cached_property
    def _atanh_benefit(self) -> OnScale:
        benefit = self.for_contrast(BENEFIT)
        if not abs(benefit.value) < 1:
            return OnScale()
        return benefit._replace(
            value=math.atanh(benefit.value), se=benefit.se / (1 - benefit.value**2)
        )

    @property
    def _why_no_mover(self) -> str:
        lone = _LONE_PATIENTS if self.size.lone_share > _MOST_LONE_SHARE else ""
        return self.estimates.why_undefined or lone

    def caution(self, estimand: str = RATIO) -> str:
        """Say why the interval and the test are undefined or doubtful, or return nothing."""
        size, other_test = self.size, term(FINKELSTEIN_SCHOENFELD)
        instead = self._why_no_mover or note(
            "The {} interval suits small samples and rare events.", term(DEFAULT_METHOD)
        )
        if math.isnan(self.on_scale(estimand).se):
            ending = "; the {} test still answers." if size.has_score_tests else "."
            return Notes(
                self.estimates.why_undefined, note(_UNDEFINED + ending, other_test), instead
            )
        ending = "; prefer the {} test." if size.has_score_tests else "."
        if size.shortfall > _NOTABLE_SHORTFALL:
            where = "each stratum's arms" if size.n_strata > 1 else "an arm"
            return Notes(note(grave(_TOO_NARROW + ending), where, other_test), instead)
        if size.events is not None and min(size.events) < _FEW_EVENTS:
            doubt = "With so few events in an arm, U-statistic intervals and p-values are doubtful"
            return Notes(note(grave(doubt + ending), other_test), instead)
        return ""

    def symmetric_limits(self, base: str, quantile: float) -> Floats:
        """Return limits that lie so many standard errors either side, on the log or atanh scale."""
        centre, se, _ = self.on_scale(base)
        with np.errstate(over="ignore"):
            return np.asarray(
                (np.exp if base == RATIO else np.tanh)(centre + np.array([-se, se]) * quantile)
            )

    def _mover_limits(self, base: str, confidence_level: float) -> Floats:
        if self._why_no_mover:
            return np.full(2, np.nan)
        size = self.size
        # A share without variance takes the smaller arm's size. But if nobody won only because the
        # controls had no events, all the controls bear on that, and likewise for the losses.
        fallback = [
            size.units[loser]
            if size.events is not None and size.events[loser] == 0
            else min(size.units)
            for loser in (1, 0)
        ]
        covariance = self.estimates.unbiased(size.leverage).covariance
        binomials = Binomials.of_covariance(self.mean, covariance, fallback, size.largest)
        estimate = self.on_scale(base)
        if math.isnan(estimate.se):
            estimate = self.for_contrast(BENEFIT)
        degrees_of_freedom = min(estimate.degrees_of_freedom, self.estimates.degrees_of_freedom)
        quantile = student_quantile(confidence_level, degrees_of_freedom)
        return np.array(binomials.limits(base, DEFAULT_METHOD, quantile))

    def estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        """Return an estimate whose interval is symmetric on the log or atanh scale, or is MOVER."""
        row = ESTIMANDS[estimand]
        p_w, p_l = map(float, self.mean)
        if arguments.choice("method for all pairs", method, ALL_PAIRS_METHODS) == U_STATISTIC:
            quantile = student_quantile(
                confidence_level, self.on_scale(estimand).degrees_of_freedom
            )
            limits = self.symmetric_limits(row.base, quantile)
            caution = self.caution(estimand)
        else:
            limits = self._mover_limits(row.base, confidence_level)
            caution = self._why_no_mover
            if self.size.has_score_tests and self.size.n_strata == 1 and self.caution(estimand):
                caution = Notes(
                    caution,
                    note("In so small a trial, prefer the {} test.", term(FINKELSTEIN_SCHOENFELD)),
                )
        lower, upper = row.from_base(limits).tolist()
        if not math.isnan(se := self.on_scale(estimand).se):  # to the estimand's own scale
            base = float(ESTIMANDS[row.base].value(p_w, p_l))
            se *= (base if row.base == RATIO else 1 - base**2) * row.slope(base)
        notes = Notes(intervals.estimate_note(estimand, p_w, p_l, 1 - p_w - p_l), caution)
        value = float(row.value(p_w, p_l))
        return Estimate(estimand, value, lower, upper, method, confidence_level, notes, se)

    def test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        """Test on the estimand's own scale. Only the win ratio may have another `null`."""
        centre, se, degrees_of_freedom = self.on_scale(estimand)
        statistic = (centre - math.log(null)) / se
        pvalue = student_pvalue(statistic, alternative, degrees_of_freedom)
        notes = Notes(self.caution(estimand), null_note(null))
        return Significance(statistic, pvalue, U_STATISTIC, alternative, notes)
