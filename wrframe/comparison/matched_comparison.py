"""What a matched design gives: a pair table, read back as a comparison."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wrframe.comparison.adjustments import carrying
from wrframe.comparison.compare import (
    ADJUSTED_FOR,
    CONTROL_SCORE,
    HORIZON,
    SET_CONTROLS,
    UNKNOWN_FROM,
)
from wrframe.comparison.handicap import HANDICAP
from wrframe.comparison.verdicts import RESULTS
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.formats import listing
from wrframe.core.labels import factorize, locate
from wrframe.core.notes import Notes, note
from wrframe.errors import DataError, confidential, few, quote, warn
from wrframe.frame import Frame
from wrframe.inference.breakdown import breakdown_table
from wrframe.inference.comparison import Comparison, Inference
from wrframe.inference.counts import Counts
from wrframe.inference.matched_pairs import MatchedPairs
from wrframe.inference.results import Tally
from wrframe.matching.pairing import MATCHED_SET, PAIR, shares_patients, warn_of_shared_patients

ADJUSTED = "From counts adjusted for each pair's handicap in {}."


def read_pair_table(pairs: pd.DataFrame) -> tuple[Table, Ints]:
    """Return the table, and each pair's place in (win, loss, tie)."""
    if "result" not in Table(pairs):
        raise DataError(
            "This is not a pair table: it has no column 'result'. Call compare first, or all_pairs."
        )
    unit = MATCHED_SET if CONTROL_SCORE in pairs.columns else PAIR
    if unit in pairs.index.names and unit not in pairs.columns:
        pairs = pairs.reset_index(unit)
    table = Table(
        pairs, unit if unit in pairs.columns else None, noun=unit.removeprefix("matched_")
    )
    if not len(table):
        raise DataError("There are no pairs: the pair table is empty.")
    column = table.column("result")
    result = locate(column, RESULTS)[0]
    table.refuse(result < 0, "'result' must be win, loss or tie", "Call compare again.", column)
    return table, result


def _shared_members(table: Table, sets: Ints, *, as_counts: bool = False) -> list[Ints] | None:
    """Return each pair's two patients, if some stand in several sets."""
    if not ("treated_id" in table and "control_id" in table):
        return None
    ids = [table.column("treated_id"), table.column("control_id")]
    is_shared = not as_counts and shares_patients(ids, [sets, sets])
    everyone = pd.concat(ids, ignore_index=True)
    warn_of_shared_patients(everyone, np.tile(sets, 2), is_allowed_for=is_shared)
    return [pd.factorize(arm)[0] for arm in ids] if is_shared else None


def _check_pairs(table: Table, *, as_counts: bool = False) -> list[Ints] | None:
    """Check that no row repeats another, and return the `_shared_members`."""
    if PAIR in table and not (ids := table.column(PAIR)).is_unique:
        raise DataError(
            f"Pair id{confidential(' ' + few(ids[ids.duplicated()].unique()))} is used twice, and "
            f"would be counted twice. Drop the repeated rows or, after concat, give each pair its "
            f"own id."
        )
    if "treated_id" in table and "control_id" in table:
        members = pd.concat([table.column("treated_id"), table.column("control_id")], axis=1)
        if PAIR not in table and (repeated := members.duplicated().to_numpy()).any():
            warn(
                f"The same two patients stand in more than one row, and count again in "
                f"{table.who(repeated)}. Drop the repeated rows, unless they are other pairs."
            )
            return None
    return _shared_members(table, np.arange(len(table)), as_counts=as_counts)


def _has_lost_rows(table: Table, result: Ints, sets: Ints, n_controls: Ints) -> Flags:
    """Return the pairs whose treated patient had more controls when they were compared."""
    if SET_CONTROLS in table:
        return table.numbers(SET_CONTROLS) > n_controls
    # An older table tells only by its scores, which add up to 0 in a set with one treated patient.
    scores = table.numbers(CONTROL_SCORE) + np.array([1, -1, 0])[result] / n_controls
    has_one_treated = np.bincount(sets)[sets] == n_controls
    return np.asarray(has_one_treated & (np.abs(np.bincount(sets, scores)) > 1e-3)[sets])


def _read_sets(table: Table, result: Ints) -> MatchedPairs:
    """Find each pair's set, and the number of controls that its treated patient has."""
    sets, treated, control = (
        factorize(table.column(name))[0] for name in (MATCHED_SET, "treated_id", "control_id")
    )
    table.refuse(
        (sets < 0) | (treated < 0) | (control < 0) | np.isnan(table.numbers(CONTROL_SCORE)),
        "A row of the table of sets lacks its set, a patient or its score",
        "If the table mixes sets and pairs, analyse each kind by itself.",
    )
    count = len(table)
    members = [pd.factorize(sets * count + side) for side in (treated, control)]
    n_treated, n_controls = (np.bincount(keys // count) for _, keys in members)
    repeated = pd.Series(members[0][0] * count + members[1][0]).duplicated().to_numpy()
    is_broken = (np.bincount(sets) != n_treated * n_controls)[sets]
    n_controls = np.bincount(members[0][0])[members[0][0]]
    has_lost = _has_lost_rows(table, result, sets, n_controls)
    # Rows that were chosen by their result must not inherit the weight of those that went.
    by_result = SET_CONTROLS in table and has_lost.any() and len(np.unique(result)) < len(RESULTS)
    table.refuse(
        repeated | (is_broken & (not by_result)),
        "A set does not hold each pair of its patients once",
        "Keep whole sets and, after concat, give each set its own id.",
    )
    if by_result:
        n_controls = table.numbers(SET_CONTROLS).astype(np.int64)
    elif has_lost.any():
        warn(
            f"Column {quote(MATCHED_SET)} has lost rows of {table.who(has_lost)} since compare, "
            "and the rest of each now carries its whole weight. That is wrong if the rows were "
            "chosen by their outcome. For one endpoint's ratio, call components on the whole "
            "table. To leave patients out, remove them before compare."
        )
    shared = _shared_members(table, sets)
    if len(n_treated) == count and (n_controls == 1).all():
        return MatchedPairs(result, members=shared)
    return MatchedPairs(result, sets, n_controls, members=shared)


def _read_pairs(table: Table, result: Ints) -> MatchedPairs:
    if CONTROL_SCORE in table:
        pairs = _read_sets(table, result)
    else:
        pairs = MatchedPairs(result, members=_check_pairs(table))
    if HANDICAP not in table:
        return pairs
    handicap = table.numbers(HANDICAP)
    table.refuse(
        np.isnan(handicap),
        f"{quote(HANDICAP)} is missing",
        "The table mixes adjusted and unadjusted pairs. Analyse each kind by itself, or drop the "
        "column.",
    )
    return replace(pairs, handicap=handicap)


def count_pairs(table: Table, result: Ints) -> Tally:
    """Count the rows: as `Counts` if the pairs are independent."""
    tally = MatchedPairs(result).tally
    if CONTROL_SCORE not in table:
        _check_pairs(table, as_counts=True)
    elif _read_sets(table, result).sets is not None:
        return tally
    return Counts(tally.wins, tally.losses, tally.ties)


def _hierarchy(table: Table) -> tuple[list[str], Ints, Floats]:
    """Return the endpoints in order, each decided pair's place among them, and their levels."""
    column = table.column("decided_by")
    level = table.numbers("level")
    codes, labels = factorize(column)
    table.refuse(
        (codes < 0) | np.isnan(level),
        "A decided pair has no 'decided_by' or 'level'",
        "Call compare again. If the table comes from a CSV file, read it with wr.read.",
    )
    steps = sorted(set(zip(level.tolist(), codes.tolist(), strict=True)))
    if not len(steps) == len(labels) == len(np.unique(level)):
        raise DataError(
            "The pair table mixes different hierarchies: 'decided_by' and 'level' disagree. "
            "Break each analysis down by itself."
        )
    names = [labels[code] for _, code in steps]
    levels = np.array([number for number, _ in steps])
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        whole = list(column.dtype.categories)
        if all(whole.index(labels[code]) + 1 == priority for priority, code in steps):
            names = whole
            levels = np.arange(1.0, len(whole) + 1)
    return names, np.array([names.index(label) for label in labels], dtype=np.int64)[codes], levels


@dataclass(frozen=True, eq=False)
class MatchedComparison(Comparison):
    """A table of pairs or of sets."""

    table: Table
    pairs: MatchedPairs

    @classmethod
    def of(cls, table: Table, result: Ints, design: Inference) -> MatchedComparison:
        """Count the pairs: adjusted, if the table has handicaps."""
        pairs = _read_pairs(table, result)
        tally = pairs.tally if pairs.sets is not None else Counts(*dataclasses.astuple(pairs.tally))
        horizons = np.unique(table.numbers(HORIZON)).tolist() if HORIZON in table else []
        remarks = [carrying(horizon) for horizon in horizons if horizon > 0]
        if HANDICAP in table:
            scores = factorize(table.column(ADJUSTED_FOR))[1] if ADJUSTED_FOR in table else []
            remarks.append(note(ADJUSTED, listing(scores or ["a score"])))
        return cls(design, tally, pairs.shares, table, pairs, remarks=Notes(*remarks))

    @property
    def n_patients(self) -> tuple[int, int]:
        """The treated and the control patients who stand in a pair."""
        pairs = self.pairs
        if pairs.members is not None:
            return int(pairs.members[0].max()) + 1, int(pairs.members[1].max()) + 1
        if pairs.sets is None:
            return self.tally.n_pairs, self.tally.n_pairs
        ours, theirs = (
            int(self.table.column(name).groupby(pairs.sets).nunique().sum())
            for name in ("treated_id", "control_id")
        )
        return ours, theirs

    @property
    def depths(self) -> tuple[list[str], Ints]:
        """The endpoints in order, and the place of the one that decided each pair; 0 for a tie."""
        decided = self.pairs.result != RESULTS.index("tie")
        depth = np.zeros(len(decided), dtype=np.int64)
        names, depth[decided], _ = _hierarchy(self.table.take(decided))
        return names, depth

    @cached_property
    def breakdown(self) -> Frame:
        """The wins, losses and undecided pairs by endpoint."""
        decided = self.pairs.result != RESULTS.index("tie")
        names, place, levels = _hierarchy(self.table.take(decided))
        cell = self.pairs.result[decided] * len(names) + place
        counted = np.bincount(cell, minlength=2 * len(names)).reshape(2, -1)
        weighted = np.bincount(cell, self.pairs.weights[decided], 2 * len(names)).reshape(2, -1)
        unknown = None
        if UNKNOWN_FROM in self.table:
            since = self.table.numbers(UNKNOWN_FROM)
            until = np.where(decided, self.table.numbers("level"), np.inf)
            unknown = np.array([((since <= n) & (until > n)).sum() for n in levels], dtype=np.int64)
        shares = weighted / self.pairs.weights.sum()
        return breakdown_table(names, counted, self.tally.n_pairs, shares, unknown)


def read_comparison(pairs: pd.DataFrame, design: Inference | None = None) -> MatchedComparison:
    """Read a pair table."""
    return MatchedComparison.of(*read_pair_table(pairs), design or Inference())
