"""Reading pairs back from the columns of a patient table."""

from __future__ import annotations

import numpy as np

from wrframe.columns import Arms, Table
from wrframe.errors import DataError, few, quote
from wrframe.labels import factorize, sorted_labels
from wrframe.matching.pool import Pairs
from wrframe.types import Labels


def _arms_of_paired(table: Table, arm: str, treated: Labels, control: Labels) -> Arms:
    if treated is not None:
        return table.arms(arm, treated, control)
    if arm != "is_treated":
        table.column(arm)
        raise DataError(f"Name the treated label of {quote(arm)} with treated=.")
    arms = table.matched_arms()
    table.refuse(~arms.either, "'is_treated' is missing in a pair", "Call match again.")
    return arms


def read_pairs(
    table: Table, pair: str, arm: str = "is_treated", treated: Labels = None, control: Labels = None
) -> Pairs:
    """Return the treated and the control row of each pair, in the order of the pair ids."""
    if pair == "pair" and pair not in table:
        raise DataError(
            "There is no column 'pair'. Call match first or, for data that are already paired, "
            "name the column with pair=."
        )
    column = table.column(pair)
    codes, labels = sorted_labels(*factorize(column), column)
    if not labels:
        raise DataError(f"There are no pairs: column {quote(pair)} has no values.")
    rows = np.flatnonzero(codes >= 0)
    arms = _arms_of_paired(table.take(rows), arm, treated, control)
    sides = rows[arms.treated], rows[arms.control]
    ours, theirs = (np.bincount(codes[side], minlength=len(labels)) for side in sides)
    for broken, fault in (
        (
            (ours > 1) | (theirs > 1),
            "Pair id {} is used twice in one arm. A pair has one treated and one control row: "
            "after concat or a merge that repeats rows, give each pair its own id or match again.",
        ),
        (
            ours != theirs,
            "Pair {} has only one of its two patients. Filter before match, or keep whole pairs: "
            "compare with keep= and then filter the pair table.",
        ),
    ):
        if broken.any():
            named = few(labels[code] for code in np.flatnonzero(broken))
            raise DataError(fault.replace("{}", f"{named} in column {quote(pair)}"))
    first, second = (side[np.argsort(codes[side])] for side in sides)
    return first, second
