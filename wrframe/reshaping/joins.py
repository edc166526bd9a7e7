"""Bringing another table's values or events into the patient table.

The patient table alone decides who is in the trial: no join adds a patient or loses one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Ints
from wrframe.core.columns import Table
from wrframe.core.headers import respell_columns
from wrframe.core.labels import factorize
from wrframe.core.roundoff import tolerance
from wrframe.errors import DataError, few, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.reshaping.patient_ids import find_patients
from wrframe.reshaping.selection import check_where, select_rows, warn_of_unobserved_rows
from wrframe.reshaping.units import check_units

_ADAM_ID = "USUBJID"


@dataclass(frozen=True)
class Join:
    """The rows of the other table that are wanted and belong to a patient, and whose each is."""

    patients: Table
    rows: Table
    owner: Ints

    @classmethod
    def of(
        cls,
        df: pd.DataFrame,
        table: pd.DataFrame,
        name: str,
        columns: Sequence[str],
        where: object,
        id: str,
        table_id: str | None,
        key: str = "where",
    ) -> Join:
        """Choose the rows. `columns` are those to be read, and `key` is the name of `where`."""
        arguments.text("name", name)
        patients = Table(
            df, _ADAM_ID if id == "id" and id not in Table(df) and _ADAM_ID in df else id
        )
        table = respell_columns(table, [table_id or id, _ADAM_ID, *columns, *check_where(where)])
        if table_id is None:
            table_id = next((header for header in (id, _ADAM_ID) if header in table.columns), None)
        if table_id is None:
            raise DataError(
                f"The table for {quote(name)} has no column {quote(id)} or {quote(_ADAM_ID)}. Name "
                f"its patients' ids with table_id."
            )
        rows = Table(table, table_id)
        rows = rows.take(select_rows(rows, where, key)) if where else rows
        ids = rows.ids()
        rows.refuse(
            ids.isna().to_numpy(),
            f"The patient id {quote(table_id)} is missing",
            "Give every row an id.",
        )
        owner = find_patients(patients, ids)
        if (unknown := owner < 0).any():
            if unknown.all():
                raise DataError(
                    f"No id in {quote(table_id)}, of the table for {quote(name)}, is a patient's. "
                    f"Check id and table_id."
                )
            warn(
                f"The table for {quote(name)} has rows for {rows.who(unknown)} whom the patient "
                f"table lacks. They are left out."
            )
            rows = rows.take(~unknown)
            owner = owner[~unknown]
        return cls(patients, rows, owner)

    def warn_of_unobserved_rows(self, name: str, where: object) -> None:
        """Warn of rows that are used, though marked as imputed or not for analysis."""
        warn_of_unobserved_rows(self.rows, f"The table for {quote(name)}", check_where(where))

    def take(self, kept: Flags | Ints) -> Join:
        """Keep some of the rows."""
        return Join(self.patients, self.rows.take(kept), self.owner[kept])

    def nearest(self, value: str, time: str, at: float, window: float | None) -> Join:
        """Keep each patient's row nearest to `at`. Two at one time both stay, to be refused."""
        times = self.rows.numbers(time)
        has_value = factorize(self.rows.column(value))[0] >= 0
        if (undated := has_value & np.isnan(times)).any():
            warn(f"A value without its {quote(time)} is passed over for {self.rows.who(undated)}.")
        distance = np.where(has_value, np.abs(times - at), np.nan)
        slack = tolerance(np.append(times, at))[:-1]
        near = distance <= (np.inf if window is None else window + slack)
        least = pd.Series(np.where(near, distance, np.nan)).groupby(self.owner).transform("min")
        nearest = near & (distance <= least.to_numpy() + slack)
        latest = pd.Series(np.where(nearest, times, np.nan)).groupby(self.owner).transform("max")
        if not (chosen := nearest & (times == latest.to_numpy())).any():
            raise DataError(
                f"No row has a {quote(time)} within the window around {at:g}. Check at and window."
            )
        return self.take(chosen)

    def row_of_each(self, name: str, value: str, key: str = "where") -> Ints:
        """Return each patient's row, or -1. Refuse two, and say where they differ."""
        check_units(self.rows, value, timed=False)
        if (repeated := np.bincount(self.owner)[self.owner] > 1).any():
            twice = self.rows.take(repeated)
            owner = self.owner[repeated]
            differing = [
                h
                for h in self.rows.headers
                if twice.column(h).astype(str).groupby(owner).nunique(dropna=False).max() > 1
            ]
            remedy = (
                f"They differ in {few(differing)}: choose one row with {key}."
                if differing
                else "They are identical: remove the repeats."
            )
            raise DataError(
                f"The table for {quote(name)} has several rows for {self.rows.who(repeated)}. "
                f"{remedy}"
            )
        row = np.full(len(self.patients), -1)
        row[self.owner] = np.arange(len(self.owner))
        return row


def with_columns(df: pd.DataFrame, columns: Mapping[str, Any]) -> Frame:
    """Return the frame with new columns, and warn of any that they replace."""
    result = df.assign()
    for name, values in columns.items():
        result[name] = values
    if replaced := [
        name for name in columns if name in df.columns and not df[name].equals(result[name])
    ]:
        warn(
            f"The column {few(replaced)} exists already, and is replaced. To keep it, choose "
            f"another name."
        )
    return as_frame(result)
