"""Columns to checked arrays. Past this module, the data are clean."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints, Labels
from wrframe.core.ids import is_patient_header, picks_out_patients
from wrframe.core.labels import (
    factorize,
    few_labels,
    is_slip,
    locate,
    merge_spellings,
    number_or_text,
    sorted_labels,
    value_key,
    warn_of_twin_ids,
    yes_or_no,
)
from wrframe.errors import (
    DataError,
    collect_warnings,
    confidential,
    counted,
    few,
    grave,
    join_few,
    plural,
    quote,
    remedy,
    suggest,
    warn,
)

_LARGEST = 1e100  # squares and their sums must stay finite
_STRAY_SHARE = 0.03
IF_NA_IS_A_LABEL = (
    "If NA or the like is a real label, list the true missing codes with missing= when reading "
    "(in a plan, missing = [] under [data])."
)
DECLARE_MISSING = "list its code with missing= when reading (in a plan, under [data])"
_EVENT_CODES = {0: 0.0, 1: 1.0, "n": 0.0, "y": 1.0, "f": 0.0, "t": 1.0}


@dataclass(frozen=True)
class Arms:
    """Which rows are treated and which are controls. Rows of other arms are neither."""

    treated: Flags
    control: Flags
    treated_labels: list[Any]
    control_labels: list[Any]
    column: str

    @property
    def either(self) -> Flags:
        """The rows that take part in the comparison."""
        return self.treated | self.control

    def compared(self, table: Table) -> tuple[Table, Flags]:
        """Return the rows of the two arms, and which of them are treated."""
        either = self.either
        return table.take(either), self.treated[either]

    def as_column(self) -> pd.arrays.BooleanArray:
        """Return the ``is_treated`` column, which is missing in other arms."""
        return pd.arrays.BooleanArray(self.treated, mask=~self.either)


class Table:
    """A read-only view of a user's frame that gives arrays, or errors in the user's terms."""

    def __init__(self, df: pd.DataFrame, id: str | None = None, *, noun: str = "patient") -> None:
        if not isinstance(df, pd.DataFrame):
            library = type(df).__module__.partition(".")[0]
            kind = (
                type(df).__name__ if library == "builtins" else f"a {library} {type(df).__name__}"
            )
            remedy = " Convert it with .to_pandas()." if hasattr(df, "to_pandas") else ""
            raise DataError(f"The data must be a pandas DataFrame, not {kind}.{remedy}")
        self._df = df
        self._rows: Ints | None = None
        self._noun = noun
        self._columns: dict[str, pd.Series[Any]] = {}
        self.id_column = "id" if id is None and "id" in df.columns else id
        if id is not None and id not in df.columns and id == df.index.name:
            self.id_column = None
        elif self.id_column is not None:
            self.column(self.id_column)

    def __len__(self) -> int:
        return len(self._df if self._rows is None else self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._df.columns

    @property
    def headers(self) -> list[Any]:
        """The names of the columns."""
        return list(self._df.columns)

    @property
    def index(self) -> pd.Index[Any]:
        """The frame's labels for the rows of the view."""
        return self._df.index if self._rows is None else self._df.index[self._rows]

    @property
    def positions(self) -> Ints:
        """Where each row of the view stands in the frame."""
        return np.arange(len(self._df)) if self._rows is None else self._rows

    def take(self, rows: Ints | Flags) -> Table:
        """View some of the rows, which keep their ids and row numbers in messages."""
        if rows.dtype == bool and rows.all():
            return self
        view = copy.copy(self)
        view._rows = self.positions[rows]
        view._columns = {}
        return view

    @property
    def whole(self) -> Table:
        """The view of all the frame's rows."""
        if self._rows is None:
            return self
        view = copy.copy(self)
        view._rows = None
        view._columns = {}
        return view

    def column(self, name: str) -> pd.Series[Any]:
        """Return one column as it is."""
        if not isinstance(name, str | int):
            raise DataError(f"A column is named by text, not by a {type(name).__name__}.")
        if name in self._columns:
            return self._columns[name]
        if name not in self._df.columns:
            raise DataError(f"There is no column {quote(name)}. {suggest(name, self._df.columns)}")
        column = self._df[name]
        if column.ndim != 1:
            raise DataError(f"Several columns are called {quote(name)}. Rename or drop the others.")
        # Arrow's own categorical type, which pandas only half knows.
        if isinstance(column.dtype, pd.ArrowDtype) and str(column.dtype).startswith("dictionary<"):
            import pyarrow as pa

            column = pd.Series(pa.array(column).to_pandas().array, column.index, name=name)
        self._columns[name] = column if self._rows is None else column.take(self._rows)
        return self._columns[name]

    def with_column(self, name: str, values: pd.Series[Any]) -> Table:
        """View these rows with one more column, which a further `take` forgets."""
        view = copy.copy(self)
        view._columns = self._columns | {name: values.rename(name)}
        return view

    def count_missing(self) -> Ints:
        """Count each column's missing values."""
        return self._df.take(self.positions).isna().sum().to_numpy()

    def _own_ids(self) -> pd.Series[Any] | None:
        if self.id_column is not None:
            return self.column(self.id_column)
        index = self._df.index.to_flat_index()
        return pd.Series(index[self.positions], name="the index") if index.is_unique else None

    def ids(self) -> pd.Series[Any]:
        """Return the id column, else the index, else the row number."""
        ids = self._own_ids()
        if ids is None:
            warn(
                "There is no column 'id' and the index repeats labels, so patients are known by "
                "row number and the result can depend on row order. Name an id column with id=."
            )
            return pd.Series(self.positions)
        return ids

    def unique_ids(self, arm: str | None = None) -> pd.Series[Any]:
        """Return the ids, having checked that each has one row. `arm` serves the message."""
        ids = self.ids()
        self.refuse(pd.isna(ids.array), "The patient id is missing", "Give every row an id.")
        if not ids.is_unique:
            fault = (
                f"Column {quote(ids.name)} has duplicate "
                f"ids{confidential(': ' + few(ids[ids.duplicated()].unique()))}."
            )
            arms = self.column(arm) if arm and arm in self else pd.Series(np.nan, ids.index)
            if arms.notna().all() and pd.MultiIndex.from_arrays([ids, arms]).is_unique:
                raise DataError(
                    f"{fault} None repeats within an arm of {quote(arm)}. If the ids start again "
                    "in each arm, make one for each patient from the arm and the id. If each "
                    "patient had both treatments, name this column as the cluster of all_pairs, "
                    "or as the pair of compare."
                )
            raise DataError(
                f"{fault} Each patient needs exactly one row: remove the repeats, or reshape with "
                "from_long or from_events. In a plan, set layout under [data], or choose each "
                "patient's row there with rows."
            )
        warn_of_twin_ids(ids.name, ids)
        if self.id_column is None:
            self.warn_of_repeated_patients()
        return ids

    def check_patients(self, arm: str | None, cluster: str | None) -> None:
        """Check that each patient has one row, unless the patients are the clusters."""
        if self.id_column is None:
            self.warn_of_repeated_patients(cluster)
        elif self.id_column != cluster:
            self.unique_ids(arm)

    def warn_of_repeated_patients(self, cluster: str | None = None) -> None:
        """Warn of ids that repeat: in the id column or, without one, under the usual headers."""
        usual = [name for name in self._df.columns if is_patient_header(name)]
        names = usual if self.id_column is None else [self.id_column]
        if names and cluster not in names and all(self._repeats(name).any() for name in names):
            view = copy.copy(self)
            view.id_column = names[0]
            warn(
                f"Column {quote(names[0])} seems to identify patients, and has several rows for "
                f"{view.who(self._repeats(names[0]))}. Each row counts as a patient. Reshape "
                "intervals or events with from_events, give stacked data sets to all_pairs with "
                "id= and imputation=, or name the true ids with id=."
            )

    def _repeats(self, name: str) -> Flags:
        column = self.column(name)
        if column.is_unique:
            return np.zeros(len(self), dtype=bool)
        return (column.duplicated() & column.notna()).to_numpy()

    def identifies(self, name: str, values: Sequence[Any] | None = None) -> bool:
        """Tell whether a column's labels, or these `values` of it, each pick out one patient."""
        if name == self.id_column or is_patient_header(name):
            return True
        column = self.column(name)
        with collect_warnings(silent=True):
            codes = factorize(column)[0] if values is None else locate(column, values)[0]
        owners = [self.id_column, *filter(is_patient_header, self._df.columns)]
        owner = next(filter(None, owners), None)
        patients = self.positions if owner is None else factorize(self.column(owner))[0]
        return picks_out_patients(codes, patients)

    def shown_labels(self, name: str, labels: Sequence[Any], n_distinct: int) -> str:
        """Quote some labels of a column, unless they may identify patients."""
        if self.identifies(name):
            return f"the labels{confidential(f' {few(labels)}')}"
        return few_labels(labels, n_distinct)

    def who(self, mask: Flags) -> str:
        """Count and name the patients in `mask`."""
        ids = self._own_ids()
        named = (pd.Series(self.positions) if ids is None else ids)[mask].drop_duplicates()
        shown = confidential(f" ({join_few(map(quote, named), len(named))})")
        return counted(plural(len(named), self._noun)) + shown

    def refuse(
        self, mask: Flags, fault: str, remedy: str, values: pd.Series[Any] | None = None
    ) -> None:
        """Raise if any row is in `mask`, naming the first few with their `values`."""
        if not mask.any():
            return
        rows = np.flatnonzero(mask)
        ids = self._own_ids()
        positions = self.positions

        def describe(row: Any) -> str:
            place = f"row {positions[row] + 1}"
            if ids is not None and not pd.isna(ids.iloc[row]):
                place = f"{self._noun} {quote(ids.iloc[row])} ({place})"
            return place if values is None else f"{quote(values.iloc[row])} for {place}"

        cases = confidential(f": {join_few(map(describe, rows), len(rows))}")
        raise DataError(f"{fault}{cases}. {remedy}")

    def numbers(self, name: str) -> Floats:
        """Return finite numbers, with NaN where missing."""
        column = self.column(name)
        if column.dtype.kind in "mM":
            raise DataError(
                f"Column {quote(name)} holds dates or durations, where numbers are needed. "
                'For dates, use from_dates (in a plan, layout = "dates" under [data]). Store a '
                "duration as a number, such as of days."
            )
        if column.dtype.kind in "biuf":
            values = _as_floats(column)
            if getattr(column.dtype, "numpy_dtype", column.dtype) == np.float32:
                values = widen_singles(values)
        else:
            codes, labels = factorize(column)
            parsed = [as_number(label) for label in labels]
            self.refuse(
                np.array([*(value is None for value in parsed), False])[codes],
                f"Column {quote(name)} holds text where numbers are needed",
                f"Correct each value. If it is unknown, leave it empty or {DECLARE_MISSING}.",
                column,
            )
            values = np.array([*parsed, np.nan], dtype=float)[codes]
        self.refuse(
            np.abs(values) > _LARGEST,
            f"Column {quote(name)} is infinite, or nearly",
            "Use ordinary numbers, and leave an unknown one empty.",
            column,
        )
        return values

    def times(self, name: str) -> Floats:
        """Return times of at least 0, with NaN where missing. Durations are counted in days."""
        column = self.column(name)
        if column.dtype.kind == "b":
            raise DataError(
                f"Column {quote(name)} holds true and false, not times. Are time and event swapped?"
            )
        if column.dtype.kind == "m":
            values = _as_floats(column.astype("timedelta64[us]") / pd.Timedelta(days=1))
        else:
            values = self.numbers(name)
        self.refuse(
            values < 0,
            f"Column {quote(name)} has negative times",
            f"Times count from entry. If one is unknown, leave it empty or {DECLARE_MISSING}.",
            column,
        )
        return values

    def indicator(self, name: str, remedy: str) -> Floats:
        """Return 0 or 1, with NaN where missing."""
        column = self.column(name)
        if column.dtype.kind in "biuf":
            values = _as_floats(column)
            values = np.where((values == 0) | (values == 1) | np.isnan(values), values, -1)
        else:
            codes, labels = factorize(column)
            meanings = [_EVENT_CODES.get(value_key(label), -1.0) for label in labels]
            values = np.array([*meanings, np.nan])[codes]
        self.refuse(
            values < 0, f"Column {quote(name)} must hold 0/1, true/false or yes/no", remedy, column
        )
        return values

    def _warn_of_blank_flag(self, name: str, event_code: Labels) -> None:
        """Warn of a column that marks events, and is blank for everyone else."""
        column = self.whole.column(name)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":  # it has no blanks
            return
        codes, labels = factorize(column)
        events = [*map(yes_or_no, arguments.listed(1 if event_code is None else event_code))]
        if len(labels) == 1 and yes_or_no(labels[0]) in events and (codes < 0).any():
            warn(
                grave(
                    f"Column {quote(name)} holds only {few(labels)} and blanks, and a blank is "
                    "taken as unknown, so no patient is known to be free of the event."
                    + remedy(
                        " If a blank means no event, fill it in with fillna or, in a plan, derive "
                        f'the event under [data.derive], as died = "not is_missing({name})".'
                    )
                )
            )

    def events(
        self, name: str, event_code: Labels = None, plan_table: str = "[[endpoints]]"
    ) -> Floats:
        """Return 1 for an event and 0 for a censoring, with NaN where missing."""
        self._warn_of_blank_flag(name, event_code)
        if event_code is None:
            return self.indicator(
                name,
                "Name the value that means an event with event_code: if it is coded 1/2, "
                "event_code=2; or "
                f'event_code="Dead" (in a plan, under {plan_table}).',
            )
        wanted = arguments.listed(event_code)
        place, codes, labels = locate(self.whole.column(name), wanted)
        others = sorted(
            (labels[code] for code in np.unique(codes[(place < 0) & (codes >= 0)])), key=str
        )
        categories = pd.Series(getattr(self.column(name).dtype, "categories", []), dtype=object)
        if (place < 0).all() and others and (locate(categories, wanted)[0] < 0).all():
            absent = (
                f"event_code {few(wanted)} never occurs in column {quote(name)}, which holds "
                f"{few(others)}."
            )
            if len(others) > 1:
                raise DataError(f"{absent} Name the value that means an event.")
            warn(f"{absent} So there are no events.")
        elif len(others) > 1:
            warn(
                f"In column {quote(name)}, {few(others)} all count as censorings."
                + remedy(" Add to event_code any that is an event.")
            )
        return np.where(codes < 0, np.nan, place >= 0)[self.positions]

    def categories(self, name: str) -> tuple[Ints, list[Any]]:
        """Return a code per row (-1 where missing), and the sorted labels."""
        column = self.column(name)
        return sorted_labels(*merge_spellings(column), column)

    def groups(self, names: Sequence[str], role: str | None) -> Ints:
        """Give a number to each combination of values, in sorted order.

        A missing value is refused in the name of `role`; without a role it forms a last group.
        """
        group = np.zeros(len(self), dtype=np.int64)
        for name in names:
            codes, labels = self.categories(name)
            if role is not None:
                self.refuse(
                    codes < 0,
                    f"The {role} {quote(name)} is missing",
                    f"Fill it in, give these rows a label of their own, or remove them. "
                    f"{IF_NA_IS_A_LABEL}",
                )
            combined = group * (len(labels) + 1) + codes % (len(labels) + 1)
            group = pd.factorize(combined, sort=True)[0].astype(np.int64, copy=False)
        return group

    def arms(self, name: str, treated: Labels, control: Labels = None) -> Arms:
        """Split the rows by arm. `control` may be left out when only one other label exists."""
        ours = arguments.distinct("treated", treated)
        theirs = arguments.distinct("control", control)
        if not ours or any(label is pd.NA for label in ours):
            raise DataError(f"Name the treated arm of {quote(name)} with treated=.")
        if shared := [label for label in ours if label in theirs]:
            raise DataError(f"{few(shared)} cannot be both treated and control.")
        place, codes, labels = locate(self.column(name), ours + theirs)
        self.refuse(
            codes < 0,
            f"The arm {quote(name)} is missing",
            f"Fill it in, or remove these rows. {IF_NA_IS_A_LABEL}",
        )
        for position, label in enumerate(ours + theirs):
            if not (place == position).any():
                raise DataError(
                    f"No row has the {'treated' if position < len(ours) else 'control'} label "
                    f"{quote(label)} in column {quote(name)}. "
                    + (f"Its labels are {few(labels)}." if labels else "The table has no rows.")
                )
        is_treated = (place >= 0) & (place < len(ours))
        is_control = place >= len(ours) if theirs else ~is_treated
        held = [
            [labels[code] for code in np.bincount(codes[arm]).nonzero()[0]]
            for arm in (is_treated, is_control)
        ]
        if not held[1]:
            raise DataError(f"Column {quote(name)} has no control arm: every row is treated.")
        if not theirs and len(held[1]) > 1:
            raise DataError(
                f"Column {quote(name)} has several arms besides the treated one: {few(held[1])}. "
                "Name the control arm with control=, or pool several in a list."
            )
        # A real third arm is left out on purpose. A handful of rows is more likely a typing error.
        compared = is_treated | is_control
        stray = ~compared & (np.bincount(codes)[codes] <= max(2, _STRAY_SHARE * compared.sum()))
        if stray.any():
            warn(
                f"The rare label {few(labels[code] for code in pd.unique(codes[stray]))} in "
                f"{quote(name)} is neither treated nor control, which leaves out "
                f"{self.who(stray)}. Correct it if it is a typing error."
            )
        slips = np.array(
            [
                any(is_slip(label, held_label) for held_label in held[0] + held[1])
                for label in labels
            ]
        )
        if (mistyped := ~compared & ~stray & slips[codes]).any():
            warn(
                f"The label {few(labels[code] for code in pd.unique(codes[mistyped]))} in "
                f"{quote(name)} is like a compared arm's, but is not the same, which leaves out "
                f"{self.who(mistyped)}. Correct it, or list it in treated or control."
            )
        return Arms(
            is_treated, is_control, sorted(held[0], key=str), sorted(held[1], key=str), name
        )

    def matched_arms(self) -> Arms:
        """Split the rows by the ``is_treated`` column that `match` writes."""
        if "is_treated" not in self:
            raise DataError(
                "There is no column 'is_treated'. Call match first. To compare data that are "
                "already paired, name pair=, arm= and treated=."
            )
        values = self.indicator("is_treated", "Call match again, or name arm= and treated=.")
        return Arms(values == 1, values == 0, [True], [False], "is_treated")


def _as_floats(column: pd.Series[Any]) -> Floats:
    """Return a copy, so that no result follows later edits of the user's frame."""
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy().astype(float)
    return column.to_numpy(dtype=float, na_value=np.nan, copy=True)


def widen_singles(values: Floats) -> Floats:
    """Give single-precision values their decimal meaning: 0.7, where a cast gives 0.699999988.

    Otherwise a difference that equals a threshold could fall short of it.
    """
    distinct, rows = np.unique(values.astype(np.float32), return_inverse=True)
    return distinct.astype(str).astype(float)[rows]


def as_number(value: object) -> float | None:
    """Return the number that a cell holds or spells, or None."""
    try:
        value = number_or_text(value) if isinstance(value, str) else value
        return None if isinstance(value, str) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
