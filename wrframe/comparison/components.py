"""Which endpoints drive a result: each one's contribution, the hierarchy so far, and each alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.matched_comparison import MatchedComparison
from wrframe.comparison.verdicts import RESULTS
from wrframe.core.arrays import Flags
from wrframe.core.notes import Notes
from wrframe.core.workers import progress
from wrframe.errors import DataError
from wrframe.frame import Frame
from wrframe.inference.comparison import Comparison
from wrframe.inference.estimands import BENEFIT, ESTIMANDS, RATIO, estimand_of
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import Influence
from wrframe.inference.matched_pairs import MatchedPairs
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import result_table
from wrframe.inference.shares import Shares
from wrframe.inference.significance import DEFAULT_TEST, wald_row
from wrframe.inference.ustatistics import AllPairsShares

VIEWS = ("contribution", "cumulative", "alone")
_NO_EFFECT_OF_ITS_OWN = (
    "A contribution is not the effect on that endpoint, since only some pairs reach it."
)
Views: TypeAlias = dict[str, dict[str, Shares]]  # by view, and then by endpoint


def _difference(after: Influence, before: Influence) -> Influence:
    """Subtract two estimates from the same units, influences included."""
    return Influence(after.value - before.value, after.by_unit - before.by_unit, after.units)


def _contribution(after: Linearisation, before: Linearisation) -> Linearisation:
    return replace(after, data_sets=list(map(_difference, after.data_sets, before.data_sets)))


def views_of_all_pairs(comparison: AllPairsComparison) -> Views:
    """Compare the pairs again, to each depth and on each endpoint, under the same weights."""
    endpoints = comparison.design.endpoints
    count = len(endpoints)
    work = 4 * (count - 1) * comparison.tally.n_pairs * len(comparison.data_sets)
    with progress(work, "Comparing each endpoint") as advance:

        @cache
        def shares_on(start: int, stop: int) -> AllPairsShares:
            data_sets = comparison.data_sets
            if stop - start < count:
                data_sets = [data.on(data.outcomes[start:stop], advance) for data in data_sets]
            estimates = Linearisation.over_imputations(
                [data.unchecked_shares() for data in data_sets]
            )
            return AllPairsShares(
                estimates, data_sets[0].size(endpoints[start:stop], has_score_tests=False)
            )

        cumulative = [shares_on(0, depth + 1) for depth in range(count)]
        alone = [shares_on(depth, depth + 1) for depth in range(count)]
    contributions = cumulative[:1] + [
        AllPairsShares(_contribution(after.estimates, before.estimates), by_itself.size)
        for before, after, by_itself in zip(cumulative, cumulative[1:], alone[1:], strict=False)
    ]
    return _by_name([endpoint.name for endpoint in endpoints], contributions, cumulative, alone)


def views_of_matches(comparison: MatchedComparison) -> Views:
    """Cut the hierarchy of a pair table, which cannot tell how an endpoint would do alone."""
    pairs = comparison.pairs
    names, depth = comparison.depths

    def only(decided: Flags) -> MatchedPairs:
        return replace(pairs, result=np.where(decided, pairs.result, RESULTS.index("tie")))

    cut = [only(depth <= place) for place in range(len(names))]
    contributions = [only(depth == place).shares for place in range(len(names))]
    if pairs.handicap is not None:  # a tie has a weight of its own, so the totals differ by depth
        for place in range(1, len(names)):
            added = _difference(cut[place].influence, cut[place - 1].influence)
            contributions[place] = pairs.shares_from(added)
    return _by_name(names, contributions, [endpoint.shares for endpoint in cut])


def _by_name(names: Sequence[str], *views: Sequence[Shares]) -> Views:
    return {
        view: dict(zip(names, of_view, strict=True))
        for view, of_view in zip(VIEWS, views, strict=False)
    }


def _row(
    comparison: Comparison, estimand: str, method: str | None, level: float | None
) -> dict[str, Any]:
    shares = comparison.shares
    p_win, p_loss = shares.mean
    is_in_range = not ((shares.mean < -1e-12) | (shares.mean > 1 + 1e-12)).any()
    if not is_in_range:  # MOVER needs true shares, and a symmetric interval does not
        method = U_STATISTIC if isinstance(shares, AllPairsShares) else "wald"
    estimate = comparison.estimate(estimand, method, level)
    contrast = shares.for_contrast(estimand)
    pvalue = (
        comparison.test(estimand=estimand).pvalue
        if is_in_range
        else wald_row(contrast, 0.95)["pvalue"]
    )
    row = vars(estimate) | {"pvalue": pvalue, "p_win": p_win, "p_loss": p_loss}
    if row["se"] is None and estimand == BENEFIT:
        row["se"] = contrast.se
    if not is_in_range and ESTIMANDS[estimand].base == RATIO:
        row |= dict.fromkeys(("estimate", "lower", "upper", "pvalue", "se"), math.nan)
        row["note"] = Notes("Adjusting takes a share outside 0 to 1, so there is no ratio.")
    return row | {"se": math.nan if row["se"] is None else row["se"]}


def components_table(
    comparison: Comparison,
    views: Views,
    estimand: str,
    method: str | None,
    confidence_level: float | None,
) -> Frame:
    """Return a row for each view and endpoint. Their tests are two-sided, against no effect."""
    estimand_of(estimand)
    is_all_pairs = isinstance(comparison, AllPairsComparison)
    design = replace(
        comparison.design,
        alternative="two-sided",
        null=1.0,
        test=U_STATISTIC if is_all_pairs else DEFAULT_TEST,
    )
    rows = []
    for view, by_endpoint in views.items():
        for name, shares in by_endpoint.items():
            component = Comparison(design, comparison.tally, shares, remarks=comparison.remarks)
            row = _row(component, estimand, method, confidence_level)
            row["note"] = Notes(row["note"], _NO_EFFECT_OF_ITS_OWN * (view == VIEWS[0]))
            rows.append({"endpoint": name, "view": view} | row)
    if not rows:
        raise DataError("Every pair is a tie, and the table names no endpoint.")
    return result_table(
        rows, ("endpoint", "view", "estimand", "estimate", "lower", "upper", "pvalue")
    )
