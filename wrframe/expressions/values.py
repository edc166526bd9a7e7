"""What an expression works on: whole columns, or single values, of four kinds."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.columns import Table
from wrframe.core.labels import factorize

NUMBER, DATE, TEXT, CONDITION, BLANK = "a number", "a date", "text", "a condition", "blank"
# Dates are microseconds since 1970. A float holds those exactly, and NaN can stand for none.
DAY = 86_400e6
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1.0}


@dataclass(frozen=True)
class Value:
    """A column's worth of one kind. What is wholly `BLANK` fits any kind.

    `data` holds numbers or dates with NaN where missing, codes of `labels` with -1 where blank, or
    the rows where a condition is true. A condition is missing where it is not `false` either.
    """

    kind: str
    data: Any = np.nan
    false: Any = None
    labels: Sequence[Any] = ()

    @property
    def missing(self) -> Any:
        """The rows that have no value."""
        if self.kind == CONDITION:
            return ~(self.data | self.false)
        return np.less(self.data, 0) if self.kind == TEXT else np.isnan(self.data)

    @property
    def numbers(self) -> Any:
        """The numbers, in which a true condition counts as 1."""
        if self.kind != CONDITION:
            return self.data
        missing = self.missing
        return np.where(missing, np.nan, self.data) if missing.any() else self.data.astype(np.int64)

    def as_series(self, index: pd.Index[Any]) -> pd.Series[Any]:
        """Return the column that a user would expect, with pandas' own missing values."""
        data = self.data if np.ndim(self.data) else np.full(len(index), self.data)
        if self.kind == TEXT:
            data = pd.Series([*self.labels, None]).array.take(data)
        elif self.kind == DATE:
            data = as_datetimes(data)
        elif self.kind == CONDITION and self.missing.any():
            data = pd.arrays.BooleanArray(data, ~(data | self.false))
        return pd.Series(data, index, copy=False)


def as_datetimes(microseconds: Any) -> Any:
    """Return dates in NumPy's type, with NaT where missing."""
    return np.asarray(microseconds).astype("datetime64[us]")


def constant(value: object) -> Value:
    """Return a value that is written in an expression."""
    if value is None:
        return Value(BLANK)
    if isinstance(value, bool):
        return Value(CONDITION, np.bool_(value), np.bool_(not value))
    if isinstance(value, str):
        return Value(TEXT, 0, labels=[value]) if value.strip() else Value(TEXT, -1)
    if isinstance(value, datetime.date):
        return Value(DATE, (value - datetime.date(1970, 1, 1)).days * DAY)
    assert isinstance(value, int | float)
    return Value(NUMBER, value if abs(value) < 2**63 else float(value))


def column_value(table: Table, name: str) -> Value:
    """Return a column as the kind that its cells are."""
    column = table.column(name)
    is_plain = isinstance(column.dtype, np.dtype)
    if column.dtype.kind == "b":
        true = column.to_numpy(dtype=bool, na_value=False, copy=True)
        value = Value(CONDITION, true, ~column.to_numpy(dtype=bool, na_value=True))
    elif is_plain and (column.dtype.kind in "iu" or column.dtype == float):
        value = Value(NUMBER, column.to_numpy())  # whole numbers stay so, since they may be ids
    elif column.dtype.kind in "iuf":
        value = Value(NUMBER, table.numbers(name))
    elif is_plain and column.dtype.kind in "mM":
        value = _times(column.to_numpy())
    else:
        value = _cells(*factorize(column))
    # The first rows nearly always settle it, and spare a pass over the others.
    return Value(BLANK) if column.iloc[:100].isna().all() and value.missing.all() else value


def _times(times: Any) -> Value:
    unit = np.datetime_data(times.dtype)[0]
    ticks = times.view(np.int64)
    microseconds = (ticks // 1000) * 1.0 if unit == "ns" else ticks * _MICROSECONDS[unit]
    microseconds[np.isnat(times)] = np.nan
    if times.dtype.kind == "M":
        return Value(DATE, microseconds)
    return Value(NUMBER, microseconds / DAY)


def _cells(codes: Any, labels: list[Any]) -> Value:
    """Judge a column of Python objects, or of categories, by its distinct values."""
    if not labels:
        return Value(BLANK)
    if all(isinstance(label, datetime.date) for label in labels):
        # A date with a time zone is read from the clock of its own zone.
        days = [pd.Timestamp(label).tz_localize(None) for label in labels]
        return _times(np.array([*days, None], dtype="datetime64[us]")[codes])
    if all(isinstance(label, datetime.timedelta) for label in labels):
        return _times(np.array([*labels, None], dtype="timedelta64[us]")[codes])
    if all(isinstance(label, Number | np.bool_) for label in labels):
        return Value(NUMBER, np.array([*labels, np.nan], dtype=float)[codes])
    return Value(TEXT, codes, labels=labels)
