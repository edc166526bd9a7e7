"""From one data set's strata to its shares of wins and losses: strata, clusters, covariates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wrframe.comparison.stratum import Stratum
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, few, plural
from wrframe.inference.influence import Influence, Masses
from wrframe.inference.ustatistics import WinLossShares
from wrframe.models.covariates import independent_columns

_TOO_MANY_TERMS = "There are too few patients or clusters for the covariates."
_OUT_OF_RANGE = "Adjusting takes a share outside 0 to 1. Use fewer covariates."


class _Units(NamedTuple):
    """The independent units: patients, or clusters."""

    total: int = 0
    spare: int = 0  # the total, less the arms' means that are fitted to them
    obstacle: str = ""  # why they give no variance, if they give none


def _shortfall(strata: Sequence[Stratum]) -> float:
    """Return by what share the variance is too small: an arm of n patients loses 1/n."""
    sizes = np.array([[len(rows) for rows in stratum.rows] for stratum in strata], dtype=float)
    each = (sizes**-2).sum(axis=1) / (1 / sizes).sum(axis=1)
    return float(np.average(each, weights=[stratum.weight for stratum in strata]))


@dataclass(frozen=True)
class ComparedData:
    """One data set after its pairs were compared. Each array has a row per patient."""

    outcomes: list[Outcome]
    strata: list[Stratum]
    is_treated: Flags
    weights: Floats
    cluster: Ints | None = None
    covariates: Floats | None = None
    covariate_names: Sequence[str] = ()

    def _covariate_gap(self, stratum: Stratum) -> Influence:
        """Return the arms' difference in the covariates. Censoring has no part in it."""
        assert self.covariates is not None
        ours, theirs = stratum.rows
        return Influence.of_difference(
            Masses.of(self.weights[ours]),
            self.covariates[ours],
            Masses.of(self.weights[theirs]),
            self.covariates[theirs],
        )

    def _count_units(self, strata: Sequence[Stratum]) -> _Units:
        arms = [[rows[self.weights[rows] > 0] for rows in stratum.rows] for stratum in strata]
        sizes = [sum(map(len, arm)) for arm in zip(*arms, strict=True)]
        if min(sizes) < 2:
            return _Units(obstacle="An arm has only one patient, so it has no variance.")
        if self.cluster is None:
            return _Units(sum(sizes), sum(sizes) - 2)
        clusters = [[set(self.cluster[rows].tolist()) for rows in both] for both in arms]
        in_arm = [set().union(*arm) for arm in zip(*clusters, strict=True)]
        total = len(in_arm[0] | in_arm[1])
        if min(map(len, in_arm)) < 2:
            return _Units(obstacle="An arm lies in only one cluster, so it has no variance.")
        within_strata = sum(len(ours | theirs) for ours, theirs in clusters) == total
        if within_strata and any(len(own) < 2 for both in clusters for own in both):
            return _Units(
                obstacle=(
                    "In some stratum an arm lies in only one cluster, so it has no variance. "
                    "Drop strata."
                )
            )
        spare = total - 2 * (len(strata) if within_strata else 1)
        return _Units(
            total, spare, "" if spare > 0 else "There are too few clusters for a variance."
        )

    def _adjust(
        self, found: Influence, gaps: Influence, spare: int, *, strict: bool
    ) -> tuple[Influence, int]:
        """Return the shares given no true gap in the covariates, and how many terms that used."""
        names = self.covariate_names
        if strict and spare <= len(names):
            raise DataError(
                f"There are too few {'patients' if self.cluster is None else 'clusters'} for "
                f"{plural(len(names), 'covariate term')}: they allow at most {spare - 1}. Adjust "
                f"for fewer covariates."
            )
        # The columns are standardised, so a difference in their means has a variance near 4/n.
        kept = independent_columns(gaps.covariance * len(self.weights))
        if strict and (lost := [name for place, name in enumerate(names) if place not in kept]):
            raise DataError(
                f"Covariate {few(lost)} is collinear with the arm, the strata, the clusters or the "
                "other covariates: it adds nothing to them. Leave it out of adjust."
            )
        if kept:
            found = found.beside(gaps).given_zero(2, [2 + place for place in kept])
        return found, len(kept)

    def _pool(self, strata: Sequence[Stratum], each: Callable[[Stratum], Influence]) -> Influence:
        """Average an estimate over the strata, and sum its influences within any clusters."""
        pooled = Influence.pool(
            list(map(each, strata)), np.array([s.weight for s in strata], dtype=float)
        )
        if self.cluster is None:
            return pooled
        return pooled.within(
            self.cluster[np.concatenate([rows for s in strata for rows in s.rows])]
        )

    def shares(self, strata: Sequence[Stratum], *, strict: bool = True) -> WinLossShares:
        """Pool some strata. Unless `strict`, covariates that do not vary there are passed over."""
        if not (strata := [stratum for stratum in strata if stratum.weight > 0]):
            return WinLossShares.undefined("An arm has no patient of positive weight.")
        found, units, n_terms = (
            self._pool(strata, lambda stratum: stratum.influence),
            self._count_units(strata),
            0,
        )
        if units.obstacle:
            # Without a covariance, there is nothing to adjust by.
            return WinLossShares.undefined(
                units.obstacle, found.value if self.covariates is None else None
            )
        if self.covariates is not None:
            found, n_terms = self._adjust(
                found, self._pool(strata, self._covariate_gap), units.spare, strict=strict
            )
            if n_terms >= units.spare:
                return WinLossShares.undefined(_TOO_MANY_TERMS)
            if ((found.value < 0) | (found.value > 1)).any():
                return WinLossShares.undefined(_OUT_OF_RANGE)
        inflation, degrees_of_freedom = (units.spare / (units.spare - n_terms)) ** 2, math.inf
        if self.cluster is not None:
            inflation, degrees_of_freedom = (
                inflation * units.total / units.spare,
                units.spare - n_terms,
            )
        return WinLossShares(
            found.value, inflation * found.covariance, _shortfall(strata), degrees_of_freedom
        )
