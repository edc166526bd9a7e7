"""One data set's strata, weights, clusters and covariates, and how they pool any estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wrframe.comparison.adjustments import STRATUM_WEIGHTS
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.errors import DataError, plural, remedy
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import CaseWeights, Influence
from wrframe.models.covariates import independent_columns
from wrframe.models.fitting import few_terms

_TOO_MANY_TERMS = "There are too few patients or clusters for the covariates."


@dataclass(frozen=True)
class Stratum:
    """A stratum that holds both arms. Each pair of fields has the treated arm first."""

    number: int
    rows: tuple[Ints, Ints]
    weight: float
    case_weights: tuple[CaseWeights, CaseWeights]

    @property
    def n_pairs(self) -> int:
        """The number of treated-control pairs."""
        return len(self.rows[0]) * len(self.rows[1])

    def influence(self, value: Floats, treated: Floats, control: Floats) -> Influence:
        """Gather some estimates and the two arms' influences on them."""
        return Influence(value, np.concatenate([treated, control]), np.concatenate(self.rows))

    def difference(self, values: Floats) -> Influence:
        """Return the arms' difference in the means of some columns, given a row per patient."""
        means, influences = [], []
        for rows, weights in zip(self.rows, self.case_weights, strict=True):
            means.append(weights.scaled @ values[rows])
            influences.append(weights.influence(values[rows], means[-1]))
        return self.influence(means[0] - means[1], influences[0], -influences[1])


def cells_of(stratum: Ints, is_treated: Flags, among: Flags) -> dict[int, tuple[Ints, Ints]]:
    """Return the treated and the control rows, `among` some, of each stratum that has both."""
    rows = np.flatnonzero(among)
    cell = (2 * stratum + is_treated)[rows]
    sizes = np.bincount(cell, minlength=2 * (stratum.max() + 1))
    members = np.split(rows[np.argsort(cell, kind="stable")], np.cumsum(sizes)[:-1])
    both = enumerate(zip(members[1::2], members[::2], strict=True))
    return {number: rows for number, rows in both if all(map(len, rows))}


class _Units(NamedTuple):
    """The independent units: patients, or clusters."""

    total: int = 0
    residual_df: int = 0  # the total, less the arms' means that are fitted to them
    why_undefined: str = ""


@dataclass(frozen=True)
class StratifiedArms:
    """The patients of one data set. Each array has a row per patient."""

    strata: Sequence[Stratum]
    is_treated: Flags
    weights: Floats
    cluster: Ints | None = None
    covariates: Floats | None = None
    covariate_names: Sequence[str] = ()

    @classmethod
    def of(
        cls, is_treated: Flags, stratum: Ints, weights: Floats, cluster: Ints | None, weigh: str
    ) -> StratifiedArms:
        """Form the strata. A patient of weight 0 is in none, and so is as good as left out."""
        strata = [
            Stratum(
                number,
                (ours, theirs),
                STRATUM_WEIGHTS[weigh](len(ours), len(theirs)),
                (CaseWeights.of(weights[ours]), CaseWeights.of(weights[theirs])),
            )
            for number, (ours, theirs) in cells_of(stratum, is_treated, weights > 0).items()
        ]
        return cls(strata, is_treated, weights, cluster)

    @cached_property
    def has_sampled_strata(self) -> bool:
        """Whether each of several strata lies in one cluster, as in a series of N-of-1 trials."""
        cluster = self.cluster
        return (
            cluster is not None
            and len(self.strata) > 1
            and not any(np.ptp(cluster[np.concatenate(stratum.rows)]) for stratum in self.strata)
        )

    @cached_property
    def leverage(self) -> Floats:
        """Each patient's share m_i of the weight of their arm and stratum."""
        shares = np.zeros(len(self.weights))
        for stratum in self.strata:
            for rows, weights in zip(stratum.rows, stratum.case_weights, strict=True):
                shares[rows] = weights.scaled
        return shares

    @property
    def shortfall(self) -> float:
        """By what share the variance is too small: an arm of n patients loses 1/n."""
        if self.has_sampled_strata:
            return 0.0
        strata = self.strata
        sizes = np.array([[len(rows) for rows in stratum.rows] for stratum in strata], dtype=float)
        each = (sizes**-2).sum(axis=1) / (1 / sizes).sum(axis=1)
        return float(np.average(each, weights=[stratum.weight for stratum in strata]))

    @cached_property
    def _units(self) -> _Units:
        strata = self.strata
        arms = [stratum.rows for stratum in strata]
        sizes = [sum(map(len, arm)) for arm in zip(*arms, strict=True)]
        if min(sizes) < 2:
            return _Units(why_undefined="An arm has only one patient, so it has no variance.")
        if self.cluster is None:
            return _Units(sum(sizes), sum(sizes) - 2)
        clusters = [[set(self.cluster[rows].tolist()) for rows in both] for both in arms]
        in_arm = [set().union(*arm) for arm in zip(*clusters, strict=True)]
        total = len(in_arm[0] | in_arm[1])
        if min(map(len, in_arm)) < 2:
            return _Units(why_undefined="An arm lies in only one cluster, so it has no variance.")
        if self.has_sampled_strata:
            return _Units(total, total - 1)
        within_strata = sum(len(ours | theirs) for ours, theirs in clusters) == total
        if within_strata and any(len(rows) < 2 for both in clusters for rows in both):
            why = "In some stratum an arm lies in only one cluster, so it has no variance."
            return _Units(why_undefined=why + remedy(" Drop strata."))
        residual_df = total - 2 * (len(strata) if within_strata else 1)
        why = "" if residual_df > 0 else "There are too few clusters for a variance."
        return _Units(total, residual_df, why)

    @cached_property
    def rows_by_arm(self) -> list[Ints]:
        """The treated patients and the controls who stand in a stratum."""
        return list(
            map(np.concatenate, zip(*(stratum.rows for stratum in self.strata), strict=True))
        )

    @property
    def units_by_arm(self) -> tuple[int, int]:
        """The patients of each arm or, with clusters, its clusters."""
        ours, theirs = (
            len(rows if self.cluster is None else np.unique(self.cluster[rows]))
            for rows in self.rows_by_arm
        )
        return ours, theirs

    def _average(self, each: Callable[[Stratum], Influence]) -> Influence:
        """Average an estimate over the strata, and sum its influences within any clusters."""
        strata = self.strata
        weights = np.array([stratum.weight for stratum in strata], dtype=float)
        parts = list(map(each, strata))
        pooled = Influence.pool(parts, weights)
        if self.has_sampled_strata:  # stratum s, of weight a_s, has the influence a_s (p_s - p)
            deviations = np.array([part.value for part in parts]) - pooled.value
            one_of_each = np.array([part.units[0] for part in parts])
            pooled = Influence(
                pooled.value, (weights / weights.sum())[:, None] * deviations, one_of_each
            )
        return pooled if self.cluster is None else pooled.within(self.cluster)

    @cached_property
    def _imbalance(self) -> tuple[Influence, list[int]]:
        """The arms' difference in the covariates, and which of them add to those before."""
        covariates = self.covariates
        assert covariates is not None
        imbalance = self._average(lambda stratum: stratum.difference(covariates))
        # The columns are standardised, so a difference in their means has a variance near 4/n.
        return imbalance, independent_columns(imbalance.covariance * len(self.weights))

    def check_covariates(self) -> None:
        """Refuse covariates that are too many or collinear. `pool` would pass over the latter."""
        names, units = self.covariate_names, self._units
        if self.covariates is None or units.why_undefined:
            return
        if units.residual_df <= len(names):
            raise DataError(
                f"There are too few {'patients' if self.cluster is None else 'clusters'} for "
                f"{plural(len(names), 'covariate term')}: they allow at most "
                f"{units.residual_df - 1}. Adjust for fewer covariates."
            )
        if lost := [name for place, name in enumerate(names) if place not in self._imbalance[1]]:
            raise DataError(
                f"Covariate {few_terms(lost)} is collinear with the arm, the strata, the clusters "
                "or the other covariates: it adds nothing to them. Leave it out of adjust."
            )

    def pool(self, each: Callable[[Stratum], Influence]) -> Linearisation:
        """Pool the estimates of `each` stratum, allowing for the clusters and the covariates."""
        pooled = self._average(each)
        unknown = np.nan * pooled.value
        total, residual_df, why_undefined = self._units
        if why_undefined:  # without a covariance, there is nothing to adjust by
            return Linearisation.undefined(
                why_undefined, pooled.value if self.covariates is None else unknown
            )
        n_terms = 0
        if self.covariates is not None and (n_terms := len(self._imbalance[1])):
            if n_terms >= residual_df:
                return Linearisation.undefined(_TOO_MANY_TERMS, unknown)
            # Estimating k slopes costs the factor ((U - 2) / (U - 2 - k))², for U units.
            factor = (residual_df / (residual_df - n_terms)) ** 2
            pooled = pooled.given_zero(*self._imbalance).inflated(factor)
        if self.cluster is None:
            return Linearisation([pooled])
        return Linearisation([pooled.inflated(total / residual_df)], residual_df - n_terms)
