"""The looks of a monitored trial: each one's statistic against its boundary."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import scipy

from wrframe.comparison.adjustments import Adjustments
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.comparison.joint import check_units, correlation_of
from wrframe.core import arguments
from wrframe.core.notes import Notes
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, grave, remedy, warn
from wrframe.frame import Frame
from wrframe.inference.boundaries import (
    SPENDING,
    check_fractions,
    next_boundary,
    textbook_boundaries,
)
from wrframe.inference.estimands import BENEFIT, RATIO
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import result_table
from wrframe.inference.significance import ALTERNATIVES
from wrframe.inference.ustatistics import ALL_PAIRS_TESTS

_LEAST_FOLLOWED = 10
_HIGHEST_LEVEL = 1 - 2e-15
SO_FAR = (
    "An interim look describes the follow-up so far, and its ratio may differ from the final one."
)
EARLY_SCORE = grave(
    "At an interim look a score decides pairs that events will decide later, so a treatment that "
    "does harm in the end can cross for benefit now. A horizon with weights for censoring (IPCW) "
    "gives every look the same target." + remedy(" Set horizon, and censoring='ipcw'.")
)
STOPPED_EARLY = "An estimate at an early stop tends to be too large."
ROUGH_POWER = (
    "Conditional power is rough: it takes the fraction as the share of information, and the effect "
    "as staying."
)
NO_TEST = "This look has no test, and passes its error on to the next."


def drifts(design: Adjustments) -> bool:
    """Tell whether the true ratio changes with follow-up, as it does under Gehan's rule."""
    return bool(timed(design.endpoints)) and design.censoring != "ipcw"


def rests_on_early_score(design: Adjustments) -> bool:
    """Tell whether a score stands below a timed endpoint whose pairs are still being decided."""
    if not drifts(design):
        return False
    return bool(scores(design.endpoints[design.endpoints.index(timed(design.endpoints)[0]) :]))


def check_monitored(design: Adjustments) -> None:
    """Refuse a margin that an early look would meet too easily."""
    if design.null != 1 and drifts(design):
        raise DataError(
            f"Looks cannot test against null={design.null:g} under Gehan's rule, since an early "
            "look estimates another ratio than the last. Set a horizon, and censoring='ipcw'."
        )


def _too_few_followed(comparison: AllPairsComparison) -> bool:
    design, first = comparison.design, comparison.data_sets[0].outcomes[0]
    if design.censoring != "ipcw" or first.follow_up is None:
        return False
    reached = first.follow_up >= (timed(design.cut_endpoints)[0].horizon or 0)
    is_censored = ~first.is_complete
    for place in comparison.data_sets[0].terminal:
        is_censored &= ~comparison.data_sets[0].outcomes[place].had_event
    arms = comparison.sample.rows_by_arm
    return any(is_censored[arm].any() and reached[arm].sum() < _LEAST_FOLLOWED for arm in arms)


def _scale(design: Adjustments) -> str:
    """Return the estimand whose influences a test shares. Those on scores go by the net benefit."""
    return RATIO if design.test == U_STATISTIC else BENEFIT


def _statistic(comparison: AllPairsComparison | None) -> float:
    """Return the normal quantile of the one-sided p-value, positive for a ratio above the null."""
    if comparison is None or _too_few_followed(comparison):
        return math.nan
    if math.isnan(comparison.shares.on_scale(_scale(comparison.design)).se):
        return math.nan
    # The smaller tail keeps its digits.
    side = 1 if comparison.test(alternative="greater").pvalue < 0.5 else -1
    pvalue = comparison.test(alternative="greater" if side > 0 else "less").pvalue
    return -side * float(scipy.special.ndtri(max(pvalue, 1e-320)))


@dataclass(frozen=True)
class Look:
    """One look. Without a test, its statistic and its boundary are NaN."""

    number: int
    fraction: float
    comparison: AllPairsComparison | None
    statistic: float
    boundary: float
    alpha_spent: float
    direction: int  # 1 or -1 if it crossed a boundary that the test has, and otherwise 0

    @property
    def confidence_level(self) -> float:
        """The level of the repeated interval, whose limit meets the null at the boundary."""
        return min(1 - 2 * float(scipy.special.ndtr(-self.boundary)), _HIGHEST_LEVEL)


@dataclass(frozen=True)
class Monitoring:
    """Where the looks stand on a spending function, and the design that each of them runs."""

    fractions: Sequence[float]
    spending: str
    design: Adjustments

    @property
    def _one_side(self) -> float:
        return (1 - self.design.confidence_level) / 2

    def looks(self, results: Iterator[AllPairsComparison | None]) -> Iterator[Look]:
        """Judge each result as it comes. None is a look that could not be analysed."""
        tested: list[AllPairsComparison] = []
        boundaries: list[float] = []
        spent = 0.0
        for number, (fraction, result) in enumerate(zip(self.fractions, results, strict=False), 1):
            statistic, boundary = _statistic(result), math.nan
            if result is not None and not math.isnan(statistic):
                tested.append(result)
                due = SPENDING[self.spending](self._one_side, fraction)
                correlation = correlation_of(tested, _scale(self.design))
                boundaries.append(boundary := next_boundary(correlation, boundaries, spent, due))
                spent = float(due)
            above = statistic >= boundary and self.design.alternative != "less"
            below = statistic <= -boundary and self.design.alternative != "greater"
            yield Look(
                number, fraction, result, statistic, boundary, spent, int(above) - int(below)
            )

    def conditional_power(self, look: Look) -> float:
        """Return Φ((Z / √t - c) / √(1 - t)), with c the textbook's last boundary."""
        if look.fraction == 1 or rests_on_early_score(self.design):
            return math.nan
        last = textbook_boundaries(tuple(self.fractions), self.spending, self._one_side)[-1]
        z = -look.statistic if self.design.alternative == "less" else look.statistic
        return float(
            scipy.special.ndtr((z / look.fraction**0.5 - last) / (1 - look.fraction) ** 0.5)
        )

    def notes(self, look: Look) -> Notes:
        """Say what a reader of one look must know."""
        notes = [NO_TEST] if math.isnan(look.boundary) else []
        if look.comparison is not None and _too_few_followed(look.comparison):
            notes.append("Too few patients have reached the horizon to trust its estimate.")
        if look.fraction < 1:
            if drifts(self.design):
                notes.append(SO_FAR)
            if rests_on_early_score(self.design):
                notes.append(EARLY_SCORE)
            if look.direction:
                notes.append(STOPPED_EARLY)
            if not math.isnan(self.conditional_power(look)):
                notes.append(ROUGH_POWER)
        return Notes(*notes)

    def row(self, look: Look) -> dict[str, Any]:
        """Return a look's row of the table of `sequentially`."""
        result = look.comparison
        limits = math.nan, math.nan
        if result is not None and not math.isnan(look.boundary):
            ratio = result.estimate(RATIO, None, look.confidence_level)
            limits = (ratio.lower, ratio.upper)
            if look.confidence_level == _HIGHEST_LEVEL:
                limits = (0, math.inf)
        return {
            "look": look.number,
            "fraction": look.fraction,
            "n_patients": math.nan if result is None else result.n_distinct_patients,
            "estimate": math.nan if result is None else result.estimate().estimate,
            "statistic": look.statistic,
            "boundary": look.boundary,
            "alpha_spent": look.alpha_spent,
            "crossed": look.direction != 0,
            **dict(zip(("lower", "upper"), limits, strict=True)),
            "conditional_power": self.conditional_power(look),
            "alternative": self.design.alternative,
            "note": self.notes(look),
        }


def sequentially(
    results: Sequence[AllPairs],
    fractions: Sequence[float],
    *,
    spending: str = "obrien-fleming",
    confidence_level: float = 0.95,
    test: str = U_STATISTIC,
    alternative: str = "two-sided",
    null: float = 1,
) -> Frame:
    """Set the looks of a monitored trial against boundaries that keep its error rate.

    The boundaries follow the looks' own correlation, which comes from lining their patients up by
    id. Under Gehan's rule each look estimates the ratio of its own follow-up, and a horizon with
    IPCW gives all of them one target.

    .. versionadded:: 0.4

    Parameters
    ----------
    results : list of AllPairs
        The looks so far, the earliest first. `as_of` gives their data.
    fractions : list of float
        Where each of up to 10 planned looks stands on the spending function. They rise to 1.
    spending : {"obrien-fleming", "pocock"}, default "obrien-fleming"
        The spending function of Lan and DeMets.
    confidence_level : float, default 0.95
        Each side spends half of 1 less this in all.
    test, alternative, null
        As for `AllPairs.test`. With a timed endpoint, a `null` other than 1 needs IPCW.

    Returns
    -------
    DataFrame
        A row per ``look``: ``fraction``, ``n_patients``, the win ratio's ``estimate``, its Z
        ``statistic``, the ``boundary`` for the size of Z, the ``alpha_spent`` by then on one side,
        ``crossed``, the repeated limits ``lower`` and ``upper``, ``conditional_power`` and
        ``note``.

    Raises
    ------
    DataError
        If the fractions do not rise to 1, or the patients have no ids.

    See Also
    --------
    as_of : Gives the data of a look.

    References
    ----------
    - Lan KKG, DeMets DL. Discrete sequential boundaries for clinical trials. Biometrika
      1983;70:659-663.
    - Slud E, Wei LJ. Two-sample repeated significance tests based on the modified Wilcoxon
      statistic. JASA 1982;77:862-868.

    Examples
    --------
    >>> udca, endpoints = wr.datasets.load_udca(), ["death", "transplant", "progression"]
    >>> results = [
    ...     udca.wr.as_of(endpoints, date, entry="entry_date", unit="days")
    ...     .wr.all_pairs(endpoints, "trt", treated=1)
    ...     for date in ("1992-03-31", "1993-06-30")
    ... ]
    >>> wr.sequentially(results, [0.5, 1]).boundary.round(2).tolist()
    [2.96, 1.96]
    """
    given, fractions = arguments.ordered("results", results), check_fractions(fractions)
    if not (1 <= len(given) <= len(fractions) and all(isinstance(r, AllPairs) for r in given)):
        raise DataError("results must list results of all_pairs, at most one for each fraction.")
    reading = {
        "confidence_level": arguments.fraction("confidence_level", confidence_level),
        "test": arguments.choice("test", test, ALL_PAIRS_TESTS),
        "alternative": arguments.choice("alternative", alternative, ALTERNATIVES),
        "null": arguments.positive("null", null),
    }
    comparisons = [
        replace(result._comparison, design=replace(result._comparison.design, **reading))
        for result in given
    ]
    check_units({f"look {n}": comparison for n, comparison in enumerate(comparisons, 1)})
    for comparison in comparisons:
        check_monitored(comparison.design)
    if any(len(a.ids) > len(b.ids) for a, b in itertools.pairwise(comparisons)):
        warn("A later look has fewer patients than an earlier one. List the earliest first.")
    design = comparisons[-1].design
    monitoring = Monitoring(fractions, arguments.choice("spending", spending, SPENDING), design)
    if rests_on_early_score(design) and len(fractions) > 1:
        warn(EARLY_SCORE)
    return result_table([monitoring.row(look) for look in monitoring.looks(iter(comparisons))])
