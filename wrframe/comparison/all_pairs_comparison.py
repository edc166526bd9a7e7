"""What an all-pairs design gives: its data sets, and all that follows from them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.adjustments import Adjustments, check_pair_limit
from wrframe.comparison.data_set import ComparedData
from wrframe.comparison.imputations import Imputed
from wrframe.comparison.sample import StratifiedArms
from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.core.labels import natural_key
from wrframe.core.workers import progress
from wrframe.frame import Frame, as_frame
from wrframe.inference.breakdown import breakdown_table
from wrframe.inference.comparison import Comparison
from wrframe.inference.estimands import RATIO, estimand_of
from wrframe.inference.estimates import Linearisation
from wrframe.inference.homogeneity import Level, homogeneity
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import Estimate, Significance, Tally, result_table, summary_row
from wrframe.inference.score_tests import PERMUTATION, finkelstein_schoenfeld, permutation_test
from wrframe.inference.ustatistics import ALL_PAIRS_TESTS, AllPairsShares


def _rounded_mean(counts: Sequence[Ints]) -> Ints:
    return counts[0] if len(counts) == 1 else np.rint(np.mean(counts, axis=0)).astype(np.int64)


def _by_endpoint(data_sets: Sequence[ComparedData]) -> Ints:
    """Count wins (row 0) and losses. Rounding the running totals keeps them adding up."""
    totals = [
        np.sum([contest.by_endpoint for contest in data.contests.values()], axis=0)
        for data in data_sets
    ]
    wins, decided = (
        _rounded_mean([total[:sides].sum(axis=0).cumsum() for total in totals]) for sides in (1, 2)
    )
    return np.diff([wins, np.maximum.accumulate(decided - wins)], prepend=0)


def tally_and_shares(
    design: Adjustments, data_sets: Sequence[ComparedData]
) -> tuple[Tally, AllPairsShares]:
    """Sum up the data sets."""
    wins, losses = _by_endpoint(data_sets).sum(axis=1).tolist()
    n_pairs = _rounded_mean(
        [np.sum([stratum.n_pairs for stratum in data.sample.strata]) for data in data_sets]
    )
    estimates = Linearisation.over_imputations([data.shares() for data in data_sets])
    shares = AllPairsShares(
        estimates, data_sets[0].size(design.endpoints, has_score_tests=design.has_score_test)
    )
    return Tally(wins, losses, int(n_pairs) - wins - losses), shares


@dataclass(frozen=True, eq=False)
class AllPairsComparison(Comparison):
    """The compared data sets: one, or one per imputation. They share patients and strata."""

    design: Adjustments
    shares: AllPairsShares
    data_sets: Sequence[ComparedData]
    ids: Any
    units: Any  # the id of each patient or cluster, or None if the patients have no ids
    stratum: Ints  # each patient's
    stratum_labels: dict[str, Any]  # each stratum's value in each column
    imputed: Mapping[str, Imputed]  # by endpoint

    @property
    def sample(self) -> StratifiedArms:
        """The patients, as they are in the first data set."""
        return self.data_sets[0].sample

    @property
    def n_patients(self) -> tuple[int, int]:
        """The treated and the control patients who stand in a pair."""
        ours, theirs = (
            sum(len(stratum.rows[arm]) for stratum in self.sample.strata) for arm in (0, 1)
        )
        return ours, theirs

    @property
    def n_distinct_patients(self) -> int:
        """The patients who stand in a pair. One who has a row in each arm counts once."""
        return int(pd.Series(self.ids).iloc[np.concatenate(self.sample.rows_by_arm)].nunique())

    @cached_property
    def strata(self) -> dict[int, AllPairsComparison]:
        """Each stratum that holds both arms, by itself."""
        strata = {}
        for number in self.data_sets[0].contests:
            if all(number in data.contests for data in self.data_sets):
                in_stratum = [data.only(number) for data in self.data_sets]
                tally, shares = tally_and_shares(self.design, in_stratum)
                strata[number] = replace(
                    self, tally=tally, shares=shares, data_sets=in_stratum, remarks=""
                )
        return strata

    def level(self, estimand: str) -> Level:
        """Return the result as a test of interaction takes it."""
        level = super().level(estimand)
        if self.design.cluster is None:
            return level
        influence = self.shares.estimates.linearised(self.shares.gradient(estimand), self.units)
        return Level(level.estimate, influence, min(self.sample.units_by_arm))

    @cached_property
    def _net_scores(self) -> list[list[tuple[Ints, Ints]]]:
        """Each data set's wins less losses, by stratum. It doubles the work, so it waits."""
        work = sum(len(rows) ** 2 for stratum in self.sample.strata for rows in stratum.rows)
        check_pair_limit(work // 2, self.design.max_pairs)
        with progress(work * len(self.data_sets), "Scoring patients") as advance:
            return [
                [contest.net_scores(data.outcomes, advance) for contest in data.contests.values()]
                for data in self.data_sets
            ]

    def _test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        if arguments.choice("The test for all pairs", method, ALL_PAIRS_TESTS) == U_STATISTIC:
            return super()._test(method, alternative, null, estimand)
        self.design.refuse_score_test(method, null)
        if method == PERMUTATION:
            design = self.design
            return permutation_test(self._net_scores[0], alternative, design.shuffles, design.seed)
        return finkelstein_schoenfeld(self._net_scores, alternative)

    def _why_they_differ(self, tested: Significance) -> str:
        weighs_pairs = tested.method != U_STATISTIC and len(self.sample.strata) > 1
        if weighs_pairs and self.design.weights != "pairs":
            return "the test weighs the strata by their pairs, and the estimate does not"
        return super()._why_they_differ(tested)

    def homogeneity_test(self) -> Significance:
        """Test that the strata share one win ratio."""
        return homogeneity([labels.level(RATIO) for labels in self.strata.values()])

    def by_stratum(self, confidence_level: float, estimand: str) -> Frame:
        """Return the table of `AllPairs.by_stratum`."""
        estimand_of(estimand)
        cell = 2 * self.stratum + ~self.sample.is_treated
        sizes = np.bincount(
            cell[self.sample.weights > 0], minlength=2 * self.stratum.max() + 2
        ).reshape(-1, 2)
        weights = {stratum.number: stratum.weight for stratum in self.sample.strata}
        total_weight = sum(weights.values())
        pvalue = self.homogeneity_test().pvalue
        rows = []
        for number, (n_treated, n_control) in enumerate(sizes):
            if (compared := self.strata.get(number)) is None:
                why = "Only one arm is here."
                estimate = Estimate(
                    estimand, np.nan, np.nan, np.nan, self.design.method, confidence_level, why
                )
                row = summary_row(
                    Tally(0, 0, 0), estimate, Significance(np.nan, np.nan, U_STATISTIC)
                )
            else:
                estimate = compared.estimate(estimand, None, confidence_level)
                row = summary_row(
                    compared.tally, estimate, compared.test(U_STATISTIC, estimand=estimand)
                )
            p_win, p_loss = (math.nan, math.nan) if compared is None else compared.shares.mean
            rows.append(
                {"n_treated": n_treated, "n_control": n_control}
                | {"weight": weights.get(number, 0) / total_weight, **row}
                | {"homogeneity_pvalue": pvalue, "p_win": p_win, "p_loss": p_loss}
            )
        table = result_table(rows)
        labels = pd.DataFrame(self.stratum_labels).rename(
            columns=lambda name: f"stratum_{name}" if name in table else name
        )
        if not self.stratum_labels:
            return table
        # The strata keep their numbers, on which seeded permutations depend, and are only shown so.
        keys = [
            column.cat.codes
            if column.dtype == "category"
            else column.astype(object).map(natural_key)
            for _, column in labels.items()
        ]
        order = sorted(range(len(table)), key=list(zip(*keys, strict=True)).__getitem__)
        return as_frame(pd.concat([labels, table], axis=1).iloc[order].reset_index(drop=True))

    @cached_property
    def breakdown_without_unknown(self) -> Frame:
        """The breakdown, less the column that takes another pass over the pairs."""
        names = [endpoint.name for endpoint in self.design.endpoints]
        n_pairs = self.tally.n_pairs
        with progress(n_pairs * len(self.data_sets) * len(names), "Weighing endpoints") as advance:
            shares = [
                np.average(
                    [
                        contest.shares_by_endpoint(data.outcomes, advance)
                        for contest in data.contests.values()
                    ],
                    axis=0,
                    weights=[stratum.weight for stratum in data.sample.strata],
                )
                for data in self.data_sets
            ]
        counts = _by_endpoint(self.data_sets)
        return breakdown_table(names, counts, n_pairs, np.mean(shares, axis=0), None)

    @cached_property
    def breakdown(self) -> Frame:
        """The wins, losses and undecided pairs by endpoint."""
        table = self.breakdown_without_unknown
        with progress(self.tally.n_pairs * len(self.data_sets), "Counting true ties") as advance:
            ties = [
                np.sum(
                    [
                        contest.true_ties(data.outcomes, advance)
                        for contest in data.contests.values()
                    ],
                    axis=0,
                )
                for data in self.data_sets
            ]
        unknown = np.maximum(table["undecided"] - _rounded_mean(ties), 0)
        return as_frame(table.assign(unknown=unknown))

    def shares_by_patient(self, number: int) -> Floats:
        """Return the shares of their own pairs that each patient won and lost in one data set."""
        shares = np.full((len(self.stratum), 2), np.nan)
        for contest in self.data_sets[number].contests.values():
            for arm, rows in enumerate(contest.stratum.rows):
                shares[rows] = contest.own_shares(arm)
        return shares

    def weights_by_patient(self, number: int) -> Floats:
        """Return each patient's share of their arm's weight in their stratum, after any IPCW."""
        weights = np.zeros(len(self.stratum))
        for contest in self.data_sets[number].contests.values():
            for rows, of_arm in zip(contest.stratum.rows, contest.weights, strict=True):
                weights[rows] = of_arm.scaled
        return weights

    def mean_shares_by_patient(self) -> Floats:
        """Return their means over the data sets."""
        return np.asarray(
            np.mean([*map(self.shares_by_patient, range(len(self.data_sets)))], axis=0)
        )
