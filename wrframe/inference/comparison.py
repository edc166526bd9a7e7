"""The one kind of result that every design gives. It estimates, tests and summarises."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from wrframe.core import arguments
from wrframe.core.notes import Notes, note
from wrframe.frame import Frame
from wrframe.inference.estimands import ESTIMANDS, IN_SUMMARY, RATIO, estimand_of
from wrframe.inference.homogeneity import Level
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import Estimate, Significance, Tally, result_table, summary_row
from wrframe.inference.shares import Shares
from wrframe.inference.significance import DEFAULT_TEST

DISAGREE = "The interval and the test disagree, since {}. The conclusion follows the test."
ROW_FIGURES = ("wins", "losses", "ties", "p_win", "p_loss", "estimate", "lower", "upper", "pvalue")
CONFOUNDED = "This crude result is confounded: the arms were not randomized."


@dataclass(frozen=True, kw_only=True)
class Inference:
    """The part of a design that says how its result is read, unless a call asks otherwise."""

    method: str = DEFAULT_METHOD
    test: str = DEFAULT_TEST
    confidence_level: float = 0.95
    alternative: str = "two-sided"
    null: float = 1.0
    is_confounded: bool = False

    def alpha(self, confidence_level: float | None = None) -> float:
        """Return the test's level. One side gets half, as one limit of the interval does."""
        both_sides = 1 - (confidence_level or self.confidence_level)
        return both_sides if self.alternative == "two-sided" else both_sides / 2

    def rejects(self, pvalue: float, confidence_level: float | None = None) -> bool:
        """Judge a p-value."""
        return bool(pvalue < self.alpha(confidence_level))

    @property
    def note(self) -> str:
        """What every result of the design says of itself."""
        return CONFOUNDED if self.is_confounded else ""


@dataclass(frozen=True, eq=False)
class Comparison:
    """A design's raw counts, and the shares that give its estimates."""

    design: Inference
    tally: Tally
    shares: Shares
    _: KW_ONLY
    remarks: str = ""  # what the data showed, beside the design's own note

    def _usual_method(self, estimand: str) -> str:
        """Return the design's method or, if that has no such interval, the default."""
        method = self.design.method
        return method if method in self.shares.methods(estimand) else self.shares.default_method

    def estimate(
        self,
        estimand: str = RATIO,
        method: str | None = None,
        confidence_level: float | None = None,
    ) -> Estimate:
        """Return one estimate with its interval."""
        level = self.design.confidence_level if confidence_level is None else confidence_level
        estimate = self.shares.estimate(
            estimand_of(estimand).key,
            self._usual_method(estimand) if method is None else method,
            arguments.fraction("confidence_level", level),
        )
        return replace(estimate, note=Notes(estimate.note, self.design.note, self.remarks))

    def _test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        return self.shares.test(method, alternative, null, estimand)

    def test(
        self,
        method: str | None = None,
        alternative: str | None = None,
        null: float | None = None,
        estimand: str = RATIO,
    ) -> Significance:
        """Return a test of the win ratio `null`."""
        method = self.design.test if method is None else method
        alternative = self.design.alternative if alternative is None else alternative
        null = self.design.null if null is None else arguments.positive("null", null)
        tested = self._test(method, alternative, null, estimand)
        return replace(tested, note=Notes(tested.note, self.design.note, self.remarks))

    def test_beside(self, estimate: Estimate, tested: Significance | None = None) -> Significance:
        """Return the test to show beside an interval, with a note if the two disagree."""
        tested = tested or self.test()
        design = self.design
        side = {"greater": "higher", "less": "lower"}.get(design.alternative)
        sided = note("The p-value is one-sided, for a {} win ratio.", side) if side else ""
        if design.null != 1 and estimate.estimand != RATIO:  # only the ratio has such a null
            return replace(tested, note=Notes(tested.note, sided))
        if tested.method == U_STATISTIC:  # the one test that has a scale takes the interval's
            tested = self.test(U_STATISTIC, estimand=estimate.estimand)
        tested = replace(tested, note=Notes(tested.note, sided))
        null = design.null if estimate.estimand == RATIO else ESTIMANDS[estimate.estimand].null
        above = estimate.lower > null and design.alternative != "less"
        below = estimate.upper < null and design.alternative != "greater"
        concluded = self.direction(tested, estimate.confidence_level)
        if concluded in (None, int(above) - int(below)) or math.isnan(estimate.lower):
            return tested
        return replace(
            tested, note=Notes(tested.note, note(DISAGREE, self._why_they_differ(tested)))
        )

    def direction(self, tested: Significance, confidence_level: float | None = None) -> int | None:
        """Return 1 or -1 if a test shows a ratio above or below its null, 0 if not, or None."""
        if math.isnan(tested.pvalue):
            return None
        if not self.design.rejects(tested.pvalue, confidence_level):
            return 0
        # A binomial test's statistic is a count. Any other has the sign of what it shows.
        lead = float(self.shares.mean @ [1, -self.design.null])
        if tested.method not in ("exact", "mid-p"):
            lead = tested.statistic
        return 1 if lead > 0 else -1

    def _why_they_differ(self, tested: Significance) -> str:
        return "they rest on different approximations"

    def row(self, estimand: str = RATIO, confidence_level: float | None = None) -> dict[str, Any]:
        """Return the result as one row of a table of several."""
        estimate = self.estimate(estimand, None, confidence_level)
        tested = self.test_beside(estimate)
        figures = [*dataclasses.astuple(self.tally), *self.shares.mean]
        figures += [estimate.estimate, estimate.lower, estimate.upper, tested.pvalue]
        return dict(zip(ROW_FIGURES, figures, strict=True)) | {
            "note": Notes(estimate.note, tested.note),
            "estimand": estimand,
            "confidence_level": estimate.confidence_level,
        }

    def summary(
        self,
        method: str | None = None,
        test: str | None = None,
        confidence_level: float | None = None,
    ) -> Frame:
        """Return the table of the estimands that `method` has, or of every method for "all"."""
        method = self.design.method if method is None else method
        # The win ratio has every method, so asking for it refuses an unknown one.
        asked = [
            (key, method)
            for key in IN_SUMMARY
            if key == RATIO or method in self.shares.methods(key)
        ]
        if method == "all":
            asked = [(key, name) for key in IN_SUMMARY for name in self.shares.listed(key)]
        estimates = [self.estimate(key, name, confidence_level) for key, name in asked]
        tested = self.test(test)
        return result_table(
            [
                summary_row(self.tally, estimate, self.test_beside(estimate, tested))
                for estimate in estimates
            ]
        )

    def level(self, estimand: str) -> Level:
        """Return the result as a test of interaction takes it."""
        return Level(self.shares.for_contrast(estimand))


class EstimandMethods(ABC):
    """The estimands as methods, for every public result."""

    @property
    @abstractmethod
    def _comparison(self) -> Comparison:
        """The comparison that the result answers for."""

    def win_ratio(
        self, method: str | None = None, confidence_level: float | None = None
    ) -> Estimate:
        """Compute the win ratio and its confidence interval.

        Parameters
        ----------
        method : str, optional
            How the interval is made. The default is the plan's method, or else ``"mover-wilson"``
            for matched pairs and ``"u-statistic"`` for all pairs. All pairs also take
            ``"mover-wilson"``, which suits a small trial or one with rare events.
        confidence_level : float, optional
            The default is the plan's, or else 0.95.

        Returns
        -------
        Estimate

        Raises
        ------
        DataError
            If the method is unknown, or the confidence level is not between 0 and 1.

        See Also
        --------
        wrframe.win_ratio : Describes each method for matched pairs, and when to use it.

        References
        ----------
        - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med
          Res 2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.
        - Bebu I, Lachin JM. Large sample inference for a win ratio analysis of a composite outcome
          based on prioritized components. Biostatistics 2016;17:178-187.

        Examples
        --------
        >>> print(wr.Counts(10, 3, 71).win_ratio("fieller"))
        Win ratio 3.333 (95% CI 1.019 to inf, fieller)
        Fieller's set is two rays, (-inf, -30.72] and [1.02, inf).
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.win_ratio().estimate, 2)
        2.14
        """
        return self._comparison.estimate("win_ratio", method, confidence_level)

    def net_benefit(
        self, method: str | None = None, confidence_level: float | None = None
    ) -> Estimate:
        """Compute the share of pairs won less the share lost, and its confidence interval.

        Parameters
        ----------
        method : str, optional
            How the interval is made. The default is the plan's method, or else ``"mover-wilson"``
            for matched pairs and ``"u-statistic"`` for all pairs.
        confidence_level : float, optional
            The default is the plan's, or else 0.95.

        Returns
        -------
        Estimate

        Raises
        ------
        DataError
            If the method is unknown, or the confidence level is not between 0 and 1.

        See Also
        --------
        wrframe.net_benefit : Describes each method for matched pairs, and when to use it.

        References
        ----------
        - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample
          problem. Stat Med 2010;29:3245-3257.

        Examples
        --------
        >>> print(wr.Counts(10, 3, 71).net_benefit("wald"))
        Net benefit 0.083 (95% CI 0.001 to 0.166, wald)
        """
        return self._comparison.estimate("net_benefit", method, confidence_level)

    def win_odds(
        self, method: str | None = None, confidence_level: float | None = None
    ) -> Estimate:
        """Compute the win odds, which count a tie as half a win and half a loss.

        Parameters
        ----------
        method : str, optional
            How the interval is made. The default is the plan's method, or else ``"mover-wilson"``
            for matched pairs and ``"u-statistic"`` for all pairs.
        confidence_level : float, optional
            The default is the plan's, or else 0.95.

        Returns
        -------
        Estimate

        Raises
        ------
        DataError
            If the method is unknown, or the confidence level is not between 0 and 1.

        See Also
        --------
        wrframe.win_odds : Describes each method for matched pairs, and when to use it.

        References
        ----------
        - Dong G, Hoaglin DC, Qiu J, et al. The win ratio: on interpretation and handling of ties.
          Stat Biopharm Res 2020;12:99-106.

        Examples
        --------
        >>> wr.Counts(36, 16, 32).win_odds().estimate
        1.625
        """
        return self._comparison.estimate("win_odds", method, confidence_level)

    def win_probability(
        self, method: str | None = None, confidence_level: float | None = None
    ) -> Estimate:
        """Compute the share won plus half the share tied, as a DOOR analysis reports it.

        .. versionadded:: 0.3

        Parameters
        ----------
        method : str, optional
            How the interval is made. The default is the plan's method, or else ``"mover-wilson"``
            for matched pairs and ``"u-statistic"`` for all pairs.
        confidence_level : float, optional
            The default is the plan's, or else 0.95.

        Returns
        -------
        Estimate

        Raises
        ------
        DataError
            If the method is unknown, or the confidence level is not between 0 and 1.

        See Also
        --------
        wrframe.win_probability : Describes each method for matched pairs, and when to use it.

        References
        ----------
        - Evans SR, Rubin D, Follmann D, et al. Desirability of outcome ranking (DOOR) and response
          adjusted for duration of antibiotic risk (RADAR). Clin Infect Dis 2015;61:800-806.

        Examples
        --------
        >>> wr.Counts(36, 16, 32).win_probability().estimate
        0.619...
        """
        return self._comparison.estimate("win_probability", method, confidence_level)
