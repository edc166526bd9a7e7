"""Comparing the pairs of one data set, stratum by stratum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wrframe.comparison.adjustments import Adjustments
from wrframe.comparison.ipcw import FollowUp, warn_of_fragile_weights
from wrframe.comparison.kernel import score_both_arms
from wrframe.comparison.pooling import ComparedData
from wrframe.comparison.stratum import Stratum
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import read_outcomes
from wrframe.errors import DataError, quote, warn
from wrframe.inference.influence import Masses
from wrframe.models.covariates import mean_filled_design
from wrframe.models.weights import read_weights


@dataclass(frozen=True)
class AllPairsDesign:
    """What every completed data set shares. Each array has a row per patient."""

    endpoints: Sequence[Endpoint]
    adjustments: Adjustments
    weigh: Callable[[int, int], float]
    strata: list[str]
    is_treated: Flags
    group: Ints
    cluster: Ints | None

    @cached_property
    def cells(self) -> dict[int, tuple[Ints, Ints]]:
        """The treated and the control rows of each stratum that has both."""
        cell = 2 * self.group + self.is_treated
        sizes = np.bincount(cell, minlength=2 * (self.group.max() + 1))
        members = np.split(np.argsort(cell, kind="stable"), np.cumsum(sizes)[:-1])
        both = enumerate(zip(members[1::2], members[::2], strict=True))
        return {number: rows for number, rows in both if all(map(len, rows))}

    def _name(self, table: Table, rows: Ints) -> str:
        arm = "the treated arm" if self.is_treated[rows[0]] else "the control arm"
        labels = ", ".join(
            f"{name} = {quote(table.column(name).iloc[rows[0]])}" for name in self.strata
        )
        return f"{arm} of the stratum {labels}" if labels else arm

    def _weighty_cells(self, table: Table, weights: Floats) -> set[int]:
        """Return the strata in which both arms have some weight."""
        found = set()
        for number, both in self.cells.items():
            if not (weightless := [rows for rows in both if not weights[rows].any()]):
                found.add(number)
            elif len(self.cells) > 1:
                warn(
                    f"Every weight is 0 in {self._name(table, weightless[0])}, so that stratum has "
                    f"weight 0."
                )
        if not found:
            raise DataError("Every patient of an arm has weight 0. Check patient_weights.")
        return found

    def compare(self, table: Table, advance: Callable[[int], object]) -> ComparedData:
        """Compare the pairs of one data set."""
        asked, weights = self.adjustments, np.ones(len(table))
        if asked.patient_weights is not None:
            weights = read_weights(table, asked.patient_weights)
        weighty = self._weighty_cells(table, weights)
        covariates = mean_filled_design(table, asked.adjust) if asked.adjust else (None, ())
        outcomes = read_outcomes(
            self.endpoints,
            table,
            self.is_treated,
            None if asked.censoring == "ipcw" else asked.horizon,
        )
        follow_up = None
        if asked.censoring == "ipcw" and asked.horizon is not None:
            follow_up = FollowUp.read(table, self.endpoints[0], outcomes, asked.horizon)
            arms = [
                (rows, self._name(table, rows)) for number in weighty for rows in self.cells[number]
            ]
            follow_up.refuse_stranded(arms, weights, asked.horizon)

        def masses_of(rows: Ints, number: int) -> Masses:
            if number not in weighty:
                return Masses.of(np.ones(len(rows)))
            return (
                Masses.of(weights[rows]) if follow_up is None else follow_up.masses(rows, weights)
            )

        strata = []
        for number, (ours, theirs) in self.cells.items():
            masses = masses_of(ours, number), masses_of(theirs, number)
            is_even = not any(np.ptp(arm.mass) for arm in masses)
            scores = score_both_arms(
                outcomes, ours, theirs, advance, None if is_even else [arm.mass for arm in masses]
            )
            weight = self.weigh(len(ours), len(theirs)) if number in weighty else 0
            strata.append(Stratum(number, (ours, theirs), weight, masses, scores))
        warn_of_fragile_weights(strata)
        return ComparedData(outcomes, strata, self.is_treated, weights, self.cluster, *covariates)
