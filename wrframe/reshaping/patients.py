"""What the reshapers share: gathering each patient's rows into one."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.deaths import names_death, warn_of_events_after_death
from wrframe.core.labels import factorize, is_flag, merge_spellings, warn_of_twin_ids
from wrframe.errors import DataError, few, quote, warn
from wrframe.frame import Frame, as_frame


def event_columns(name: str, time: Floats, event: Floats | Flags) -> dict[str, Any]:
    """Name an endpoint's two columns, with whole-number events where none is missing."""
    complete = not np.isnan(event).any()
    return {f"{name}_time": time, f"{name}_event": event.astype(np.int64) if complete else event}


def _last_events(outcomes: Mapping[str, Any]) -> dict[str, Floats]:
    last_events = {}
    for name in (column.removesuffix("_event") for column in outcomes if column.endswith("_event")):
        last_events[name] = np.where(
            outcomes[f"{name}_event"] == 1, outcomes[f"{name}_time"], np.nan
        )
        if f"{name}_times" in outcomes:
            last_events[name] = np.array(
                [times[-1] if times else np.nan for times in outcomes[f"{name}_times"]]
            )
    return last_events


class PatientRows:
    """The rows of a table that may hold several for each patient."""

    def __init__(self, df: pd.DataFrame, id: str, *, fills_gaps: bool = True) -> None:
        """With `fills_gaps`, a value on some of a patient's rows holds for the empty ones too."""
        self._fills_gaps = fills_gaps
        self.table = Table(df, id)
        self._df = df
        self._id = id
        self.headers = list(df.columns)
        if df.empty:
            raise DataError("The table has no rows, so there is nothing to reshape.")
        self.owner, ids = factorize(self.table.column(id))
        self.table.refuse(
            self.owner < 0, f"The patient id {quote(id)} is missing", "Give every row an id."
        )
        self.count = len(ids)
        self.first_row = self._first_rows(np.arange(len(df)))

    @property
    def patients(self) -> Table:
        """One row per patient, for naming them."""
        return self.table.take(self.first_row)

    def latest(self, time: Floats, among: Flags) -> Floats:
        """Return each patient's last time among some rows, or -inf."""
        latest = np.full(self.count, -np.inf)
        np.maximum.at(latest, self.owner[among], time[among])
        return latest

    def _first_rows(self, rows: Ints) -> Ints:
        """Return each patient's first row among `rows`, or -1."""
        first = np.full(self.count, len(self.owner))
        np.minimum.at(first, self.owner[rows], rows)
        return np.where(first < len(self.owner), first, -1)

    def _compare_rows(self, name: str) -> tuple[Ints, Flags]:
        """Return a row with each patient's value, if any has one, and the rows that differ."""
        column = self.table.column(name)
        try:
            codes = merge_spellings(column, quiet=True)[0]
        except DataError:
            codes = merge_spellings(column.map(str), quiet=True)[0]
        filled = self._first_rows(np.flatnonzero(codes >= 0))
        source = np.where(filled >= 0, filled, self.first_row)
        may_be_empty = self._fills_gaps and not is_flag(name)
        return source, ((codes >= 0) | (not may_be_empty)) & (codes != codes[source][self.owner])

    def require_constant(self, name: str, role: str) -> None:
        """Refuse a column that changes within a patient."""
        source, differs = self._compare_rows(name)
        differs[source[self.owner[differs]]] = True  # either value may be the wrong one
        self.table.refuse(
            differs,
            f"The {role} {quote(name)} changes within a patient",
            "Each patient has one value: correct these rows.",
            self.table.column(name),
        )

    def assemble(self, outcomes: Mapping[str, Any], *, used: Collection[str]) -> Frame:
        """Return ``id``, the columns that are constant within a patient, then the outcomes."""
        columns = {"id": self.table.column(self._id).array.take(self.first_row)}
        varying, first_example = [], ""
        for name in self._df.columns:
            if name in used or name == self._id == "id":
                continue
            source, differs = self._compare_rows(name)
            if differs.any():
                varying.append(name)
                first_example = first_example or self.table.who(differs)
            elif name == "id" or name in outcomes:
                columns[f"{name}_original"] = self._df[name].array.take(source)
                warn(f"Column {quote(name)} is written anew; the old one is '{name}_original'.")
            else:
                columns[name] = self.table.column(name).array.take(source)
        if varying:
            warn(
                f"Columns that change within a patient are left out: {few(varying)}. "
                f"{quote(varying[0])} changes for {first_example}."
            )
        warn_of_twin_ids(self._id, pd.Series(columns["id"]))
        last_events = _last_events(outcomes)
        warn_of_events_after_death(self.patients, last_events, filter(names_death, last_events))
        return as_frame(pd.DataFrame({**columns, **outcomes}))
