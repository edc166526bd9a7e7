"""From one data set's strata to its shares of wins and losses: strata, clusters, covariates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wrframe.comparison.stratum import Stratum
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, few, plural
from wrframe.inference.influence import Influence, Masses
from wrframe.inference.ustatistics import WinLossShares
from wrframe.models.covariates import independent_columns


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

    def _count_units(self, strata: Sequence[Stratum]) -> tuple[int, str]:
        """Return the patients or clusters less the means fitted to them, and any lack of them."""
        arms = [[rows[self.weights[rows] > 0] for rows in stratum.rows] for stratum in strata]
        if min(sum(len(rows) for rows in arm) for arm in zip(*arms, strict=True)) < 2:
            return 0, "An arm has only one patient, so it has no variance."
        if self.cluster is None:
            return sum(len(rows) for both in arms for rows in both) - 2, ""
        clusters = [[set(self.cluster[rows].tolist()) for rows in both] for both in arms]
        in_arm = [set().union(*arm) for arm in zip(*clusters, strict=True)]
        count = len(in_arm[0] | in_arm[1])
        if min(map(len, in_arm)) < 2:
            return 0, "An arm lies in only one cluster, so it has no variance."
        if sum(len(ours | theirs) for ours, theirs in clusters) > count:  # they span strata
            spare = count - 2
        elif any(len(own) < 2 for both in clusters for own in both):
            return (
                0,
                "In some stratum an arm lies in only one cluster, so it has no variance. Drop "
                "strata.",
            )
        else:
            spare = count - 2 * len(strata)
        return spare, "" if spare > 0 else "There are too few clusters for a variance."

    def _usable_covariates(self, gaps: Influence, *, strict: bool) -> list[int]:
        # The columns are standardised, so a difference in their means has a variance near 4/n.
        kept = independent_columns(gaps.covariance * len(self.weights))
        if strict and (
            lost := [n for place, n in enumerate(self.covariate_names) if place not in kept]
        ):
            raise DataError(
                f"Covariate {few(lost)} is collinear with the arm, the strata, the clusters or the "
                "other covariates: it adds nothing to them. Leave it out of adjust."
            )
        return kept

    def shares(self, strata: Sequence[Stratum], *, strict: bool = True) -> WinLossShares:
        """Pool some strata. Unless `strict`, covariates that do not vary there are passed over."""
        if not (strata := [stratum for stratum in strata if stratum.weight > 0]):
            return WinLossShares.undefined("An arm has no patient of positive weight.")
        weights = np.array([stratum.weight for stratum in strata], dtype=float)
        estimates = [Influence.pool([stratum.influence for stratum in strata], weights)]
        if self.covariates is not None:
            estimates.append(Influence.pool(list(map(self._covariate_gap, strata)), weights))
        spare, obstacle = self._count_units(strata)
        inflation = 1.0
        if self.cluster is not None and not obstacle:
            rows = np.concatenate([rows for stratum in strata for rows in stratum.rows])
            estimates = [estimate.within(self.cluster[rows]) for estimate in estimates]
            inflation = len(np.unique(self.cluster[rows][self.weights[rows] > 0])) / spare
        found, n_terms = estimates[0], 0
        if obstacle:
            return WinLossShares.undefined(
                obstacle, found.value if self.covariates is None else None
            )
        if self.covariates is not None:
            if strict:
                self._check_room(spare, len(self.covariate_names))
            kept = self._usable_covariates(estimates[1], strict=strict)
            if (n_terms := len(kept)) >= spare:
                return WinLossShares.undefined(
                    "There are too few patients or clusters for the covariates."
                )
            if kept:
                found = found.beside(estimates[1]).given_zero(2, [2 + place for place in kept])
            inflation *= (spare / (spare - n_terms)) ** 2
            if ((found.value < 0) | (found.value > 1)).any():
                return WinLossShares.undefined(
                    "Adjusting for the covariates takes a share outside 0 to 1. Use fewer "
                    "covariates."
                )
        sizes = np.array([[len(rows) for rows in stratum.rows] for stratum in strata], dtype=float)
        shortfall = np.average((sizes**-2).sum(axis=1) / (1 / sizes).sum(axis=1), weights=weights)
        degrees_of_freedom = math.inf if self.cluster is None else spare - n_terms
        return WinLossShares(
            found.value, inflation * found.covariance, float(shortfall), degrees_of_freedom
        )

    def _check_room(self, spare: int, n_terms: int) -> None:
        if spare <= n_terms:
            raise DataError(
                f"There are too few {'patients' if self.cluster is None else 'clusters'} for "
                f"{plural(n_terms, 'covariate term')}: they allow at most {spare - 1}. Adjust for "
                "fewer covariates."
            )
