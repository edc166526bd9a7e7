"""Reading pairs or matched sets back from the columns of a patient table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Ints, Labels
from wrframe.core.columns import Arms, Table
from wrframe.core.labels import factorize, sorted_labels
from wrframe.errors import DataError, confidential, few, grave, quote, remedy, warn
from wrframe.matching.pool import Pairs, fronts

PAIR, MATCHED_SET = "pair", "matched_set"
_MOST_PAIRS = 20_000_000  # in sets; each is a row of the table
_AFTER_MATCH = (
    "Filter before match, or keep whole pairs: compare with keep= and then filter the pair table."
)
_ELSEWHERE = "Restore the other arm's rows, or leave this column empty in the rows that are left."


def _arms_of_paired(table: Table, arm: str, treated: Labels, control: Labels) -> Arms:
    if treated is not None:
        return table.arms(arm, treated, control)
    if arm != "is_treated":
        table.column(arm)
        raise DataError(f"Name the treated label of {quote(arm)} with treated=.")
    arms = table.matched_arms()
    table.refuse(~arms.either, "'is_treated' is missing in a pair", "Call match again.")
    return arms


def _number_pairs(column: pd.Series[Any]) -> tuple[Ints, Sequence[Any] | Ints]:
    """Return each row's pair (-1 for none), counted in the order of the ids, and those ids."""
    if column.dtype.kind not in "iu":
        return sorted_labels(*factorize(column), column)
    paired = column.notna().to_numpy()
    codes = np.full(len(column), -1)
    ids = column.to_numpy(dtype=np.int64, na_value=0)[paired]
    labels, codes[paired] = np.unique(ids, return_inverse=True)
    return codes, labels


def shares_patients(ids: Sequence[pd.Series[Any]], sets: Sequence[Ints]) -> bool:
    """Tell whether a patient of one arm stands in several sets, given each arm's ids and sets.

    Ids that only number the members of each set, such as 1 and 2, name no patients.
    """
    if all(arm.is_unique for arm in ids) or any(arm.isna().any() for arm in ids):
        return False
    places = [
        pd.DataFrame({"id": arm.array, "set": own_set}).drop_duplicates()
        for arm, own_set in zip(ids, sets, strict=True)
    ]
    everyone = pd.concat(places)
    if everyone["id"].nunique() <= everyone["set"].value_counts().max():
        return False
    return not all(arm["id"].is_unique for arm in places)


def warn_of_shared_patients(ids: pd.Series[Any], sets: Ints, *, is_allowed_for: bool) -> None:
    """Warn of a patient who stands in several pairs or sets, given the id and set of each row."""
    patient = pd.factorize(ids)[0] + 1
    own_set = np.zeros(patient.max() + 1, dtype=np.int64)
    own_set[patient] = sets
    if not (again := (patient > 0) & (own_set[patient] != sets)).any():
        return
    who = Table(pd.DataFrame({"id": ids.array})).who(again)
    advice = remedy(" If these are different patients, give each an id of their own.")
    if is_allowed_for:
        warn(f"Several pairs share {who}. The default interval and test allow for that.{advice}")
    else:
        warn(
            grave(
                f"The matched intervals take pairs as independent, but several pairs share {who}, "
                f"so the intervals are too narrow.{advice}"
                + remedy(" If not, name their ids with id=, and call the table's own win_ratio.")
            )
        )


@dataclass(frozen=True)
class Matches:
    """The matched rows of a table: the treated set by set, and then the controls likewise.

    Attributes
    ----------
    sets : array
        Each row's set, counted in the order of the sets' ids.
    are_sets : bool
        Whether the column was one of sets, and not of pairs.
    """

    column: str
    rows: Ints
    sets: Ints
    n_treated: int
    are_sets: bool

    @property
    def is_treated(self) -> Flags:
        """Which of the rows are treated."""
        return np.arange(len(self.rows)) < self.n_treated

    @cached_property
    def sizes(self) -> tuple[Ints, Ints]:
        """The treated patients and the controls of each set."""
        ours, theirs = np.split(self.sets, [self.n_treated])
        return np.bincount(ours), np.bincount(theirs)

    def weights(self, n_rows: int) -> Floats:
        """Return a weight for each row of the table, with which its controls stand for the treated.

        A control weighs their set's treated patients over its controls, and the unmatched nothing.
        """
        weights = np.zeros(n_rows)
        weights[self.rows] = np.where(self.is_treated, 1, np.divide(*self.sizes)[self.sets])
        return weights

    def pairs(self) -> Pairs:
        """Return each treated and control patient of one set, as places among the rows."""
        n_treated, n_controls = self.sizes
        if self.are_sets and (n_pairs := int(n_treated @ n_controls)) > _MOST_PAIRS:
            raise DataError(
                f"The sets of {quote(self.column)} hold {n_pairs:,} pairs, and the limit is "
                f"{_MOST_PAIRS:,}. For sets so large, use all_pairs(strata={quote(self.column)})."
            )
        own_set = self.sets[: self.n_treated]
        first_control = self.n_treated + np.cumsum(n_controls) - n_controls
        ours = np.repeat(np.arange(self.n_treated), n_controls[own_set])
        return ours, fronts(np.arange(len(self.rows)), first_control[own_set], n_controls[own_set])


def column_of_matches(table: Table, pair: str | None, matched_set: str | None) -> tuple[str, bool]:
    """Return the column of matches, and whether it holds sets. Unnamed, ``pair`` comes first."""
    if matched_set is not None:
        if pair not in (None, PAIR):
            raise DataError("Give either pair or matched_set, not both.")
        return matched_set, True
    if pair in (None, PAIR) and PAIR not in table and MATCHED_SET in table:
        return MATCHED_SET, True
    return pair or PAIR, False


def _refuse_broken(table: Table, name: str, labels: Any, sizes: Pairs, are_sets: bool) -> None:
    ours, theirs = sizes
    twice = (
        "Pair id {} is used twice in one arm. A pair has one treated and one control row: after "
        "concat or a merge that repeats rows, give each pair its own id. For sets of more than "
        "two, name the column with matched_set."
    )
    alone = (
        "Set {} has only one arm. " if are_sets else "Pair {} has only one of its two patients. "
    )
    for broken, fault in (
        ((np.maximum(ours, theirs) > 1) & (not are_sets), twice),
        (
            (ours > 0) != (theirs > 0),
            alone + (_AFTER_MATCH if "is_treated" in table else _ELSEWHERE),
        ),
    ):
        if broken.any():
            named = few(labels[int(code)] for code in np.flatnonzero(broken))
            raise DataError(
                fault.replace("{}", f"{confidential(named + ' ')}in column {quote(name)}")
            )


def read_matches(
    table: Table,
    pair: str | None = None,
    matched_set: str | None = None,
    arm: str = "is_treated",
    treated: Labels = None,
    control: Labels = None,
) -> Matches:
    """Check the column of pairs or of sets."""
    name, are_sets = column_of_matches(table, pair, matched_set)
    if name == PAIR and name not in table:
        raise DataError(
            "There is no column 'pair'. Call match first or, for data that are already matched, "
            "name the column with pair= or matched_set=."
        )
    codes, labels = _number_pairs(table.column(name))
    if not len(labels):
        raise DataError(f"There are no pairs: column {quote(name)} has no values.")
    rows = np.flatnonzero(codes >= 0)
    arms = _arms_of_paired(table.take(rows), arm, treated, control)
    sides = [
        rows[side][np.argsort(codes[rows[side]], kind="stable")]
        for side in (arms.treated, arms.control)
    ]
    ours, theirs = (np.bincount(codes[side], minlength=len(labels)) for side in sides)
    _refuse_broken(table, name, labels, (ours, theirs), are_sets)
    if name == MATCHED_SET and "is_treated" in table and (merged := ours > 1).any():
        named = few(labels[int(code)] for code in np.flatnonzero(merged))
        warn(
            f"Set id{confidential(' ' + named)} in column {quote(name)} has several treated "
            "patients, though match gives each set one. After concat, give each set its own id, "
            "or match once with exact."
        )
    members = np.concatenate(sides)
    return Matches(
        name, members, (np.cumsum(ours > 0) - 1)[codes[members]], len(sides[0]), are_sets
    )
