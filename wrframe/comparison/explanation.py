"""One pair's way down the hierarchy, for a programmer who checks the result."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.verdicts import decide_pairs, is_unknown
from wrframe.core.arrays import Ints
from wrframe.core.labels import locate
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import rule_in_words
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, confidential, quote, warn
from wrframe.frame import Frame, as_frame

NOT_REACHED = "not reached"


def _row_of(comparison: AllPairsComparison, id: Hashable, *, is_treated: bool) -> Ints:
    has_id = locate(pd.Series(comparison.ids, name="id"), [id])[0] == 0
    rows = np.flatnonzero(has_id & (comparison.sample.is_treated == is_treated))
    if len(rows) != 1:
        arm = "treated" if is_treated else "control"
        fault = "several rows" if len(rows) else "no patient"
        raise DataError(f"The {arm} arm has {fault} with the id{confidential(' ' + quote(id))}.")
    return rows


def _step(endpoint: Endpoint, outcome: Outcome, ours: Ints, theirs: Ints) -> tuple[str, str, bool]:
    """Return the result on one endpoint, its reason, and whether the pair goes no further."""
    if verdict := decide_pairs([outcome], ours, theirs).item():
        result, winner = ("win", "treated patient") if verdict > 0 else ("loss", "control")
        return result, f"The {winner} did better ({rule_in_words(endpoint, None)}).", True
    if outcome.stops is not None and outcome.stops[ours] & outcome.stops[theirs]:
        return "tie", "Both had the event, so the pair is a tie.", True
    if outcome.is_missing[ours] | outcome.is_missing[theirs]:
        reason = "A value is missing."
    elif is_unknown(outcome, ours, theirs):
        is_timed = outcome.follow_up is not None
        reason = "Censoring leaves it open." if is_timed else "They have no visit in common."
    else:
        reason = "They are within the margin." if endpoint._has_margin else "They did equally well."
    return "tie", reason, False


def explain_pair(
    comparison: AllPairsComparison, treated_id: Hashable, control_id: Hashable, *, in_strata: bool
) -> Frame:
    """Return the table of `AllPairs.explain`. Two of different strata are no pair `in_strata`."""
    ours = _row_of(comparison, treated_id, is_treated=True)
    theirs = _row_of(comparison, control_id, is_treated=False)
    if in_strata and comparison.stratum[ours] != comparison.stratum[theirs]:
        warn("These two patients are in different strata, so the analysis does not compare them.")
    if len(comparison.data_sets) > 1:
        warn("The values are those of the first imputed data set.")
    rows, settled_by = [], ""
    outcomes = comparison.data_sets[0].outcomes
    for endpoint, outcome in zip(comparison.design.cut_endpoints, outcomes, strict=True):
        result, reason, is_last = _step(endpoint, outcome, ours, theirs)
        if settled_by:
            result, reason = NOT_REACHED, f"Not reached: {settled_by} settled the pair."
        elif is_last:
            settled_by = endpoint.name
        rows.append(
            (endpoint.name, *outcome.as_compared(ours.item(), theirs.item()), result, reason)
        )
    columns = ["endpoint", "treated", "control", "result", "reason"]
    return as_frame(pd.DataFrame(rows, columns=columns, dtype=object))
