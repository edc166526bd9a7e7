"""What an all-pairs analysis found, over all its data sets, before it is put in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wrframe.comparison.adjustments import Adjustments, check_pair_limit
from wrframe.comparison.kernel import score_against
from wrframe.comparison.pooling import ComparedData
from wrframe.comparison.stratum import Stratum
from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import progress
from wrframe.endpoints.base import Endpoint
from wrframe.frame import Frame, as_frame
from wrframe.inference.breakdown import breakdown_table
from wrframe.inference.results import Tally
from wrframe.inference.ustatistics import WinLossShares


def _rounded_mean(counts: Sequence[Ints]) -> Ints:
    return counts[0] if len(counts) == 1 else np.rint(np.mean(counts, axis=0)).astype(np.int64)


@dataclass(frozen=True)
class AllPairsFindings:
    """The compared data sets: one, or one per imputation. They share patients and strata."""

    endpoints: Sequence[Endpoint]
    adjustments: Adjustments
    data_sets: list[ComparedData]
    ids: Any
    group: Ints  # each patient's stratum
    labels: dict[str, Any]  # each stratum's value in each column
    max_pairs: float

    def __post_init__(self) -> None:
        _ = self.shares  # so that bad covariates are refused at once

    @property
    def strata(self) -> list[Stratum]:
        """The strata that hold both arms, in the first data set."""
        return self.data_sets[0].strata

    def _combine(self, each: Sequence[WinLossShares]) -> WinLossShares:
        return replace(WinLossShares.over_imputations(each), is_plain=self.adjustments.is_plain)

    @cached_property
    def shares(self) -> WinLossShares:
        """The shares won and lost, with every adjustment."""
        return self._combine([data.shares(data.strata) for data in self.data_sets])

    @cached_property
    def shares_by_stratum(self) -> list[WinLossShares]:
        """The same, of each stratum that holds both arms."""
        return [
            self._combine(
                [data.shares([data.strata[place]], strict=False) for data in self.data_sets]
            )
            for place in range(len(self.strata))
        ]

    def by_endpoint(self, strata: slice = slice(None)) -> Ints:
        """Count wins (row 0) and losses. Rounding the running totals keeps them adding up."""
        totals = [
            np.sum([s.by_endpoint for s in data.strata[strata]], axis=0) for data in self.data_sets
        ]
        wins, decided = (
            _rounded_mean([total[:sides].sum(axis=0).cumsum() for total in totals])
            for sides in (1, 2)
        )
        return np.diff([wins, np.maximum.accumulate(decided - wins)], prepend=0)

    def tally(self, strata: slice = slice(None)) -> Tally:
        """Count the pairs, unweighted."""
        wins, losses = self.by_endpoint(strata).sum(axis=1).tolist()
        return Tally(wins, losses, sum(s.n_pairs for s in self.strata[strata]) - wins - losses)

    @cached_property
    def breakdown_without_unknown(self) -> Frame:
        """The breakdown, less the column that takes another pass over the pairs."""
        n_pairs, weights = self.tally().n_pairs, [stratum.weight for stratum in self.strata]
        with progress(
            n_pairs * len(self.data_sets) * len(self.endpoints), "Weighing endpoints"
        ) as advance:
            shares = [
                np.average(
                    [s.shares_by_endpoint(data.outcomes, advance) for s in data.strata],
                    axis=0,
                    weights=weights,
                )
                for data in self.data_sets
            ]
        names = [endpoint.name for endpoint in self.endpoints]
        return breakdown_table(names, self.by_endpoint(), n_pairs, np.mean(shares, axis=0), None)

    @cached_property
    def breakdown(self) -> Frame:
        """The wins, losses and undecided pairs by endpoint."""
        table = self.breakdown_without_unknown
        with progress(self.tally().n_pairs * len(self.data_sets), "Counting true ties") as advance:
            ties = [
                np.sum([s.true_ties(data.outcomes, advance) for s in data.strata], axis=0)
                for data in self.data_sets
            ]
        return as_frame(
            table.assign(unknown=np.maximum(table["undecided"] - _rounded_mean(ties), 0))
        )

    def own_shares(self) -> Floats:
        """Return the shares of their own pairs that each patient won and lost."""
        shares = np.full((len(self.data_sets), len(self.group), 2), np.nan)
        for own, data in zip(shares, self.data_sets, strict=True):
            for stratum in data.strata:
                for arm, rows in enumerate(stratum.rows):
                    own[rows] = stratum.own_shares(arm)
        return np.asarray(shares.mean(axis=0))

    @cached_property
    def scores_against_everyone(self) -> list[tuple[Ints, Ints]]:
        """Each patient's wins less losses in the stratum. It doubles the work, so it waits."""
        work = sum(len(rows) ** 2 for stratum in self.strata for rows in stratum.rows)
        check_pair_limit(work // 2, self.max_pairs)
        with progress(work, "Scoring patients") as advance:

            def net(stratum: Stratum, arm: int) -> Ints:
                rows, outcomes = stratum.rows[arm], self.data_sets[0].outcomes
                within = score_against(outcomes, rows, rows, advance).by_patient
                wins, losses = within + stratum.scores[arm].by_patient
                return np.asarray(wins - losses)

            return [(net(stratum, 0), net(stratum, 1)) for stratum in self.strata]
