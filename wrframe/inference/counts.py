"""Inference from the three counts of a matched analysis."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from wrframe.core import arguments
from wrframe.errors import DataError, plural
from wrframe.frame import Frame
from wrframe.inference.comparison import Comparison, EstimandMethods, Inference
from wrframe.inference.intervals import DEFAULT_METHOD, METHODS
from wrframe.inference.pair_shares import PairShares
from wrframe.inference.results import Significance, Tally
from wrframe.inference.significance import DEFAULT_TEST

if TYPE_CHECKING:
    from wrframe.frame_plots import FramePlots

SUMMARY_METHODS = (*dict.fromkeys(name for names in METHODS.values() for name in names), "all")
_MOST_PAIRS = 2**53  # beyond it, floats no longer hold every count


@dataclass(frozen=True, repr=False)
class Counts(Tally, EstimandMethods):
    """Wins, losses and ties among independent matched pairs.

    Parameters
    ----------
    wins, losses, ties : int
        The pairs in which the treated patient did better, did worse, and neither.

    Examples
    --------
    >>> print(wr.Counts(wins=36, losses=16, ties=32).win_ratio())
    Win ratio 2.250 (95% CI 1.263 to 4.036, mover-wilson)
    """

    def __post_init__(self) -> None:
        for name in ("wins", "losses", "ties"):
            object.__setattr__(self, name, arguments.whole(name, getattr(self, name)))
        if self.n_pairs == 0:
            raise DataError("There are no pairs: wins, losses and ties are all 0.")
        if self.n_pairs > _MOST_PAIRS:
            raise DataError(f"The counts add up to more than the limit of {_MOST_PAIRS:.0e} pairs.")

    def counts(self) -> Counts:
        """Return these counts, as the other results do.

        Examples
        --------
        >>> wr.Counts(3, 2, 1).counts()
        6 pairs: 3 wins, 2 losses, 1 tie
        """
        return self

    @property
    def _comparison(self) -> Comparison:
        return Comparison(Inference(), self, PairShares.of(self.wins, self.losses, self.ties))

    def test(
        self, method: str = DEFAULT_TEST, alternative: str = "two-sided", *, null: float = 1.0
    ) -> Significance:
        """Test that wins and losses are equally likely.

        Parameters
        ----------
        method : {"mcnemar", "pocock", "exact", "mid-p"}, default "mcnemar"
            The statistic is Z for the first two, and the number of wins for the others.
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            ``"greater"`` means that the treated arm wins more often.
        null : float, default 1
            The win ratio under the null hypothesis. For non-inferiority, give the margin, such as
            0.8, with ``alternative="greater"``.

            .. versionadded:: 0.2

        Returns
        -------
        Significance

        Raises
        ------
        DataError
            If the test or the alternative is unknown.

        See Also
        --------
        wrframe.test : Describes each test, and when to use it.

        References
        ----------
        - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med
          Res 2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.

        Examples
        --------
        >>> round(wr.Counts(10, 3, 71).test("exact").pvalue, 4)
        0.0923
        """
        return self._comparison.test(method, alternative, null)

    def summary(
        self, method: str = DEFAULT_METHOD, test: str = DEFAULT_TEST, confidence_level: float = 0.95
    ) -> Frame:
        """Tabulate estimates, intervals and the two-sided p-value.

        Parameters
        ----------
        method : str, default "mover-wilson"
            An interval method, which lists the estimands that it has, or ``"all"``.
        test : str, default "mcnemar"
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            ``estimand``, ``method``, ``estimate``, ``lower``, ``upper``, ``test``, ``pvalue``,
            ``wins``, ``losses``, ``ties``, ``note`` and ``confidence_level``.

        Examples
        --------
        >>> wr.Counts(36, 16, 32).summary()[["estimand", "estimate", "lower", "upper"]].round(2)
              estimand  estimate  lower  upper
        0    win_ratio      2.25   1.26   4.04
        1  net_benefit      0.24   0.07   0.39
        2     win_odds      1.62   1.16   2.27
        """
        return self._comparison.summary(method, test, confidence_level)

    @property
    def plot(self) -> FramePlots:
        """The plots of ``summary("all")``: ``plot.forest()`` compares the 95% intervals."""
        from wrframe.frame_plots import FramePlots  # late, since the plots stand on this module

        return FramePlots(self.summary("all"))


@dataclass(frozen=True, repr=False)
class AdjustedCounts(Counts):
    """Wins, losses and ties that need not be whole. `raw` holds the pairs as they were counted."""

    raw: Tally
    _counted: Comparison = field(compare=False)  # which knows of any sets, and of the score

    def __post_init__(self) -> None:
        """Pass over the check for whole numbers."""

    def __str__(self) -> str:
        counts = f"{self.wins:,.2f} wins, {self.losses:,.2f} losses, {self.ties:,.2f} ties"
        return f"{plural(self.raw.n_pairs, 'pair')}, adjusted: {counts}"

    @property
    def _comparison(self) -> Comparison:
        return self._counted
