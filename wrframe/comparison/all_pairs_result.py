"""The result of an all-pairs analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe.comparison.kernel import score_against
from wrframe.core import arguments
from wrframe.core.arrays import Ints
from wrframe.core.workers import progress
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, few
from wrframe.frame import Frame, as_frame
from wrframe.inference.breakdown import breakdown_table
from wrframe.inference.results import (
    ESTIMAND_NAMES,
    Estimate,
    Printable,
    Significance,
    Tally,
    summary_table,
)
from wrframe.inference.ustatistics import (
    METHOD,
    PERMUTATION_TEST,
    WinLossShares,
    finkelstein_schoenfeld,
    homogeneity,
)
from wrframe.reporting import plots, tables
from wrframe.reporting.text import to_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_pair_limit(n_pairs: int, max_pairs: float) -> None:
    """Refuse a run that would take too long."""
    if n_pairs > max_pairs:
        raise DataError(
            f"There are {n_pairs:,} pairs to compare, over the limit of {max_pairs:g}. "
            "Raise max_pairs to run it anyway, or use strata."
        )


@dataclass(frozen=True)
class Stratum:
    """One stratum's rows and counts. Row 0 of a count is the treated arm's wins; row 1, losses."""

    treated: Ints
    control: Ints
    weight: float
    by_endpoint: Ints
    by_treated: Ints
    by_control: Ints

    @classmethod
    def empty(cls, treated: Ints, control: Ints, n_endpoints: int) -> Stratum:
        """Stand for a stratum that holds one arm only."""
        zeros = (
            np.zeros((2, n), dtype=np.int64) for n in (n_endpoints, len(treated), len(control))
        )
        return cls(treated, control, 0.0, *zeros)

    @property
    def n_pairs(self) -> int:
        """The number of treated-control pairs."""
        return len(self.treated) * len(self.control)

    @cached_property
    def shares(self) -> WinLossShares:
        """The stratum's own shares of wins and losses."""
        return WinLossShares.from_margins(self.by_treated, self.by_control)


def _tally(strata: Sequence[Stratum]) -> Tally:
    wins, losses = np.sum([stratum.by_endpoint for stratum in strata], axis=(0, 2)).tolist()
    return Tally(wins, losses, sum(stratum.n_pairs for stratum in strata) - wins - losses)


class AllPairs(Printable):
    """The result of `all_pairs`. Counts are raw; ratios are weighted over the strata.

    Examples
    --------
    >>> wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
    All pairs. 7,224 pairs: 660 wins, 308 losses, 6,256 ties
    ...
    """

    def __init__(
        self,
        endpoints: list[str],
        outcomes: list[Outcome],
        strata: list[Stratum],
        labels: pd.DataFrame,
        max_pairs: float,
    ) -> None:
        self._endpoints, self._outcomes, self._max_pairs = endpoints, outcomes, max_pairs
        self._every_stratum, self._labels = strata, labels
        self._strata = [stratum for stratum in strata if stratum.n_pairs]
        self._weights = np.array([stratum.weight for stratum in self._strata], dtype=float)
        self._shares = WinLossShares.pool(
            [stratum.shares for stratum in self._strata], self._weights
        )

    def __repr__(self) -> str:
        within = "" if self._labels.columns.empty else f" within {few(self._labels.columns)}"
        heading = f"All pairs{within}. {self.counts()}"
        return to_text(
            [heading, tables.breakdown(self.breakdown()), tables.summary(self.summary(), 0.95)]
        )

    def counts(self) -> Tally:
        """Count wins, losses and ties, unweighted.

        Examples
        --------
        >>> wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1).counts()
        Tally(wins=660, losses=308, ties=6256)
        """
        return _tally(self._strata)

    def _estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        arguments.choice("method for all pairs", method, [METHOD])
        return self._shares.estimate(estimand, confidence_level)

    def win_ratio(self, method: str = METHOD, confidence_level: float = 0.95) -> Estimate:
        """Estimate wins over losses, with an interval that is symmetric on the log scale.

        Parameters
        ----------
        method : {"u-statistic"}
        confidence_level : float, default 0.95

        Returns
        -------
        Estimate

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.win_ratio().estimate, 2)
        2.14
        """
        return self._estimate("win_ratio", method, confidence_level)

    def net_benefit(self, method: str = METHOD, confidence_level: float = 0.95) -> Estimate:
        """Estimate the share of wins less that of losses, with an interval on the atanh scale.

        Parameters
        ----------
        method : {"u-statistic"}
        confidence_level : float, default 0.95

        Returns
        -------
        Estimate

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.net_benefit().estimate, 3)
        0.049
        """
        return self._estimate("net_benefit", method, confidence_level)

    def win_odds(self, method: str = METHOD, confidence_level: float = 0.95) -> Estimate:
        """Estimate the ratio in which each tie counts as half a win and half a loss.

        Parameters
        ----------
        method : {"u-statistic"}
        confidence_level : float, default 0.95

        Returns
        -------
        Estimate

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.win_odds().estimate, 2)
        1.1
        """
        return self._estimate("win_odds", method, confidence_level)

    @cached_property
    def _scores_against_everyone(self) -> list[tuple[Ints, Ints]]:
        """Each patient's wins less losses in the stratum. It doubles the work, so it waits."""
        work = sum(len(s.treated) ** 2 + len(s.control) ** 2 for s in self._strata)
        check_pair_limit(work // 2, self._max_pairs)
        with progress(work, "Scoring patients") as advance:

            def net(rows: Ints, against_other_arm: Ints) -> Ints:
                within = score_against(self._outcomes, rows, rows, advance).by_patient
                wins, losses = within + against_other_arm
                return np.asarray(wins - losses)

            return [
                (net(s.treated, s.by_treated), net(s.control, s.by_control[::-1]))
                for s in self._strata
            ]

    def _test(self, estimand: str, method: str, alternative: str) -> Significance:
        if arguments.choice("The test for all pairs", method, (METHOD, PERMUTATION_TEST)) == METHOD:
            return self._shares.test(estimand, alternative)
        return finkelstein_schoenfeld(self._scores_against_everyone, alternative)

    def test(self, method: str = METHOD, alternative: str = "two-sided") -> Significance:
        """Test for no difference between the arms.

        Parameters
        ----------
        method : {"u-statistic", "finkelstein-schoenfeld"}, default "u-statistic"
            The first tests the log ratio. The second uses the permutation variance, adds strata
            without weights, and answers even with no wins or no losses.
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            ``"greater"`` means that the treated arm wins more often.

        Returns
        -------
        Significance

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.test("finkelstein-schoenfeld").pvalue, 2)
        0.17
        """
        return self._test("win_ratio", method, alternative)

    def summary(
        self, method: str = METHOD, test: str = METHOD, confidence_level: float = 0.95
    ) -> Frame:
        """Tabulate estimates, intervals and two-sided p-values, each on its own scale.

        Parameters
        ----------
        method : {"u-statistic", "all"}
        test : {"u-statistic", "finkelstein-schoenfeld"}
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            With the columns of `Counts.summary`.

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> list(result.summary().estimand)
        ['win_ratio', 'net_benefit', 'win_odds']
        """
        method = METHOD if method == "all" else method
        rows = [
            (self._estimate(name, method, confidence_level), self._test(name, test, "two-sided"))
            for name in ESTIMAND_NAMES
        ]
        return summary_table(self.counts(), rows)

    def breakdown(self) -> Frame:
        """Count the pairs that each endpoint decided.

        Returns
        -------
        DataFrame
            ``endpoint``, ``wins``, ``losses``, ``undecided`` and ``cumulative_win_ratio``.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> udca.wr.all_pairs(["death", "transplant"], "trt", treated=1).breakdown().round(2)
             endpoint  wins  losses  undecided  cumulative_win_ratio
        0       death   660     308       6256                  2.14
        1  transplant   384     315       5557                  1.68
        """
        counts = np.array([stratum.by_endpoint for stratum in self._strata])
        per_pair = self._weights / [stratum.n_pairs for stratum in self._strata]
        weighted = np.tensordot(per_pair, counts, axes=1).astype(float)
        return breakdown_table(self._endpoints, counts.sum(axis=0), self.counts().n_pairs, weighted)

    def homogeneity_test(self) -> Significance:
        """Test that the strata share one win ratio, by Cochran's Q on the log ratios.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> result = udca.wr.all_pairs(["varices"], "trt", treated=1, strata="stage")
        >>> result.homogeneity_test().method
        'cochran-q'
        """
        return homogeneity([stratum.shares for stratum in self._strata])

    def by_stratum(self, confidence_level: float = 0.95) -> Frame:
        """Tabulate each stratum's own win ratio.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            The strata's columns, ``n_treated``, ``n_control`` and ``weight``; the columns of
            `summary`; and ``homogeneity_pvalue``, the same in every row.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> result = udca.wr.all_pairs(["varices"], "trt", treated=1, strata="stage")
        >>> result.by_stratum()[["stage", "n_treated", "n_control"]]
           stage  n_treated  n_control
        0      0         30         23
        1      1         56         61
        """
        rows = []
        for stratum in self._every_stratum:
            if stratum.n_pairs:
                estimate = stratum.shares.estimate("win_ratio", confidence_level)
                tested = stratum.shares.test("win_ratio", "two-sided")
            else:
                note = "Only one arm is here."
                estimate = Estimate(
                    "win_ratio", np.nan, np.nan, np.nan, METHOD, confidence_level, note
                )
                tested = Significance(np.nan, np.nan, METHOD)
            rows.append(summary_table(_tally([stratum]), [(estimate, tested)]))
        sizes = pd.DataFrame(
            [
                (len(s.treated), len(s.control), s.weight / self._weights.sum())
                for s in self._every_stratum
            ],
            columns=["n_treated", "n_control", "weight"],
        )
        table = pd.concat([sizes, pd.concat(rows, ignore_index=True)], axis=1)
        table["homogeneity_pvalue"] = self.homogeneity_test().pvalue
        labels = self._labels.rename(
            columns=lambda name: f"stratum_{name}" if name in table else name
        )
        return as_frame(pd.concat([labels, table], axis=1))

    @property
    def plot(self) -> AllPairsPlots:
        """The plots: ``breakdown``, ``flow`` and ``forest``."""
        return AllPairsPlots(self)


class AllPairsPlots:
    """The plots of an all-pairs result. Each takes and returns a matplotlib Axes.

    Examples
    --------
    >>> udca = wr.datasets.load_udca()
    >>> result = udca.wr.all_pairs(["death", "varices"], "trt", treated=1, strata="stage")
    >>> axes = result.plot.breakdown(), result.plot.flow(), result.plot.forest()
    """

    def __init__(self, result: AllPairs) -> None:
        self._result = result

    def breakdown(self, ax: Axes | None = None) -> Axes:
        """Draw the wins, ties and losses at each endpoint."""
        return plots.breakdown(self._result.breakdown(), ax)

    def flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow of pairs down the hierarchy."""
        return plots.flow(self._result.breakdown(), ax)

    def forest(self, ax: Axes | None = None, *, confidence_level: float = 0.95) -> Axes:
        """Draw the win ratio of each stratum, and of all."""
        strata = self._result.by_stratum(confidence_level)
        overall = self._result.summary(confidence_level=confidence_level).head(1)
        labels = plots.row_labels(strata) if len(strata) > 1 else []
        table = pd.concat([strata.head(len(labels)), overall])
        return plots.forest(
            table, ax, labels=[*labels, "All pairs"], confidence_level=confidence_level
        )
