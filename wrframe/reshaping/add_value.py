"""Bringing one value per patient in from another table."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table, as_number
from wrframe.core.headers import find_header, header_key, respell_columns
from wrframe.core.labels import locate
from wrframe.errors import DataError, collect_warnings, quote, warn
from wrframe.frame import Frame
from wrframe.reshaping.joins import Join, with_columns
from wrframe.reshaping.selection import Where, check_where
from wrframe.reshaping.units import check_units

_NEARBY = 0.15  # of the day that is asked for
_NEAR_ENTRY = 0.1  # of the same
_PICKS_A_VISIT = re.compile(r".*visit.*|anl\d+f[ln]|atptn?|ady|[a-z]{2}dy|day|week|month")
COMBINATIONS = ("sum", "min", "max")


def check_visit(time: object, at: object, window: object, combine: object = None) -> None:
    """Check the three keywords that pick a visit by its time, and the one that takes all rows."""
    if combine is not None:
        arguments.choice("combine", combine, COMBINATIONS)
        if at is not None:
            raise DataError("at picks one row, and combine takes them all. Choose rows with where.")
    if (time is None) != (at is None) or (window is not None and at is None):
        raise DataError(
            "To pick a visit by its time, give both time and at, with or without window."
        )
    if at is not None:
        arguments.text("time", time)
        arguments.number("at", at)
    if window is not None:
        arguments.non_negative("window", window)


def _offer_of_a_window(table: pd.DataFrame, where: object) -> str:
    """Offer `at` and `window`, if `where` asks for one day and more rows lie just beside it."""
    conditions = {} if isinstance(where, str) else check_where(where)
    rows = Table(respell_columns(table, conditions))
    for name, (wanted, *others) in conditions.items():
        day = as_number(wanted)
        if others or day is None or name not in rows or rows.column(name).dtype.kind not in "iuf":
            continue
        days = rows.numbers(name)
        beside = days[(days != day) & (np.abs(days - day) <= _NEARBY * abs(day))]
        if (
            len(np.unique(beside)) > 2
            and len(beside) > 2 * (days == day).sum()
            and not rows.identifies(name)
        ):
            return (
                f"If {quote(name)} holds the days on which visits took place, use "
                f"time={quote(name)}, at={day:g} and a window in place of where."
            )
    return ""


def _combined(join: Join, name: str, value: str, combine: str) -> Any:
    """Return the sum, the least or the greatest of each patient's rows."""
    check_units(join.rows, value, timed=False)
    column = join.rows.column(value)
    is_dated = column.dtype.kind == "M" and combine != "sum"
    values = pd.Series(column.array if is_dated else join.rows.numbers(value))
    if (blank := values.isna().to_numpy()).any():
        warn(f"The {combine} for {quote(name)} passes over blank rows of {join.rows.who(blank)}.")
    by_patient = values[~blank].groupby(join.owner[~blank]).agg(combine)
    return by_patient.reindex(range(len(join.patients))).array


def _baseline_rows(rows_for: Callable[[Where, str], Join], where: Where, picked: Where) -> Join:
    """Find the baseline rows. A table of values inherits the other keys of one in `where`."""
    if not (own_keys := check_where(picked, "change_from")):
        raise DataError("change_from is empty. Name the column and the value of the baseline row.")
    if isinstance(picked, str) or isinstance(where, str):
        return rows_for(picked, "change_from")
    inherited: dict[str, Any] = {
        key: values
        for key, values in check_where(where).items()
        if header_key(key) not in map(header_key, own_keys)
    }
    try:
        with collect_warnings(silent=True):
            rows_for(inherited | own_keys, "change_from")
    except DataError:  # a baseline row is not at the later visit, and need not be flagged as it is
        inherited = {
            key: values
            for key, values in inherited.items()
            if not _PICKS_A_VISIT.fullmatch(header_key(key))
        }
    return rows_for(inherited | own_keys, "change_from")


def _change(join: Join, later: Floats, baseline: Join, name: str, value: str) -> Floats:
    row = baseline.row_of_each(name, value, "change_from")
    both = np.append(join.rows.positions, baseline.rows.positions)
    check_units(join.rows.whole.take(both), value, timed=False)
    first = np.append(baseline.rows.numbers(value), np.nan)[row]
    if (lacking := np.isnan(first) & ~np.isnan(later)).any():
        who = join.patients.who(lacking)
        warn(f"{quote(name)} has no baseline value for {who}, and so no change.")
    return np.asarray(later - first)


def _warn_of_baseline_as_visit(
    join: Join, baseline: Join | None, name: str, time: str, at: float, window: float | None
) -> None:
    rows = join.rows
    is_baseline = (rows.numbers(time) <= _NEAR_ENTRY * at) & (window is None and at > 0)
    if baseline is not None:
        is_baseline |= np.isin(rows.positions, baseline.rows.positions)
    if (flag := find_header("ABLFL", rows.headers)) and at > 1:
        is_baseline |= locate(rows.column(flag), ["Y"])[0] == 0
    if is_baseline.any():
        warn(
            f"The row of {quote(name)} nearest to {at:g} is the baseline row for "
            f"{rows.who(is_baseline)}, so their change is 0. Set a window that leaves it out."
        )


def add_value(
    df: pd.DataFrame,
    table: pd.DataFrame,
    name: str,
    *,
    value: str,
    where: Where = None,
    id: str = "id",
    table_id: str | None = None,
    time: str | None = None,
    at: float | None = None,
    window: float | None = None,
    change_from: Where = None,
    combine: str | None = None,
) -> Frame:
    """Add one value per patient from another table, such as a visit's score.

    .. versionadded:: 0.2

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    table : DataFrame
        After `where` and `at`, at most one row per patient. ADaM's ADQS and ADLB are such tables.
    name : str
        The new column's name.
    value : str
        The column of `table` that holds the value.
    where : dict or str, optional
        Maps columns of `table` to the value, or the values, to keep. Text is a condition, such as
        ``"PARAMCD == 'KCCQ' and ADY > 0"``.
    id : str, default "id"
        The patient's id in `df`.
    table_id : str, optional
        The patient's id in `table`; by default `id`, else ``USUBJID``.
    time, at : optional
        A column of `table` and a number: each patient's row is the one whose `time` is nearest to
        `at`, or the later of two as near. Rows without a value are passed over.

        .. versionadded:: 0.3
    window : float, optional
        The farthest from `at`, on either side, that the row may lie. By default there is no limit.

        .. versionadded:: 0.3
    change_from : dict or str, optional
        Picks each patient's baseline row, whose value is subtracted, and ignores `at`. A dict keeps
        the other keys of a dict in `where`; if no row then matches, it drops those that pick a
        visit or flag an analysed one. Text inherits nothing.

        .. versionadded:: 0.3
    combine : {"sum", "min", "max"}, optional
        Takes that of all of a patient's rows.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        Every row of `df`, with the new column. It is missing for a patient without a row.

    Examples
    --------
    >>> visits = pd.DataFrame({"id": [1, 1, 2], "day": [0, 90, 0], "score": [40, 55, 61]})
    >>> patients = pd.DataFrame({"id": [1, 2]})
    >>> patients.wr.add_value(visits, "day_90", value="score", where={"day": 90})
       id  day_90
    0   1    55.0
    1   2     NaN
    >>> patients.wr.add_value(
    ...     visits, "gain", value="score", time="day", at=84, window=14, change_from={"day": 0}
    ... )
       id  gain
    0   1  15.0
    1   2   NaN
    """
    check_visit(time, at, window, combine)

    def rows_for(conditions: Where, key: str = "where") -> Join:
        columns = [value, *filter(None, [time])]
        return Join.of(df, table, name, columns, conditions, id, table_id, key)

    offer = _offer_of_a_window(table, where)
    try:
        join = rows_for(where)
    except DataError as error:
        raise DataError(f"{error.args[0].marked} {offer}".rstrip()) from None
    if offer:
        warn(
            f"where finds {quote(name)} for only {len(join.owner):,} of {len(df):,} patients. "
            f"{offer}"
        )
    baseline = None if change_from is None else _baseline_rows(rows_for, where, change_from)
    if time is not None and at is not None:
        join = join.nearest(value, time, at, window)
        _warn_of_baseline_as_visit(join, baseline, name, time, at, window)
    join.warn_of_unobserved_rows(name, where)
    if combine is not None:
        values = _combined(join, name, value, combine)
    else:
        column = (
            join.rows.column(value) if baseline is None else pd.Series(join.rows.numbers(value))
        )
        values = column.array.take(join.row_of_each(name, value), allow_fill=True)
    if baseline is not None:
        values = _change(join, np.asarray(values, dtype=float), baseline, name, value)
    return with_columns(df, {name: values})
