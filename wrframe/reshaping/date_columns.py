"""Reshaping one date column per event into days since entry."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table, as_number
from wrframe.core.headers import respell_columns
from wrframe.core.labels import factorize
from wrframe.core.new_columns import free_name
from wrframe.errors import DataError, few, quote, remedy, warn
from wrframe.frame import Frame
from wrframe.reading.date_text import parse_dates, split_dates
from wrframe.reading.options import MISSING
from wrframe.reshaping.patients import PatientRows, event_columns

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
_MILLISECONDS_A_DAY = 86_400_000
_LARGEST_PLAIN_NUMBER = 5_000
_LARGEST_DAY_NUMBER = 100_000  # the year 2173 in a spreadsheet
_COMPACT_DATES = (19_000_101, 21_991_231)
# SAS and Stata count days from 60 years later than spreadsheets, and R from 70.
_PLAUSIBLE_GAP_DAYS = 30 * 365


def _date_text(cell: Any) -> str | None:
    """Spell a cell as a date, or return None if it is a count of days."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat()
    number = None if isinstance(cell, bool) else as_number(cell)
    if number is None:
        return str(cell).strip()
    if _COMPACT_DATES[0] <= number <= _COMPACT_DATES[1] and number % 1 == 0:
        return "{}{}{}{}-{}{}-{}{}".format(*str(int(number)))
    return None if abs(number) <= _LARGEST_DAY_NUMBER else str(cell)


def _days(table: Table, names: list[str], dayfirst: bool | None) -> dict[str, Floats]:
    """Return each column as days from one origin."""
    cells = {name: factorize(table.column(name)) for name in names}
    texts = {name: [_date_text(cell) for cell in values] for name, (_, values) in cells.items()}
    parsed = parse_dates({name: split_dates(texts[name]) for name in names}, dayfirst)
    dated, counted = {}, {}
    for name, (codes, values) in cells.items():
        unread = np.isnat(parsed[name]) & np.array(
            [t not in (None, *MISSING) for t in texts[name]], bool
        )
        table.refuse(
            np.append(unread, False)[codes],
            f"Column {quote(name)} holds values that are not dates",
            "Write them as 1988-04-21, and leave the cell empty where there is no date.",
            table.column(name),
        )
        days = (parsed[name] - _SPREADSHEET_EPOCH) / np.timedelta64(1, "D")
        numbers = [
            as_number(v) if t is None else None for v, t in zip(values, texts[name], strict=True)
        ]
        dated[name] = np.append(days, np.nan)[codes]
        counted[name] = np.array([*numbers, None], dtype=float)[codes]
    _check_origin(table, dated, counted)
    return {name: np.fmax(dated[name], counted[name]) for name in names}


def _check_origin(table: Table, dated: dict[str, Floats], counted: dict[str, Floats]) -> None:
    """Day numbers alone may count from any origin; beside real dates, the origin matters."""
    dates = np.concatenate([days[~np.isnan(days)] for days in dated.values()])
    numeric = [name for name, days in counted.items() if not np.isnan(days).all()]
    if not (len(dates) and numeric):
        return
    for name in numeric:
        table.refuse(
            np.abs(counted[name] - np.median(dates)) > _PLAUSIBLE_GAP_DAYS,
            f"Column {quote(name)} holds numbers where the other cells hold dates",
            "Write them as dates, such as 1988-04-21.",
            table.column(name),
        )
    warn(f"The numbers in {few(numeric)} are read as spreadsheet dates (days from 1899-12-30).")


def _is_calendar(days: Floats) -> bool:
    """Tell dates from small numbers, such as study days, whose fractions are no times of day."""
    return bool((np.abs(days) > _LARGEST_PLAIN_NUMBER).any())


def _has_clock(days: Floats) -> bool:
    return bool((days % 1 > 0).any())


def _days_between(first: Floats, last: Floats) -> Floats:
    """Subtract in whole days, unless both columns have times of day."""
    if not _is_calendar(first):
        return last - first
    if not (_has_clock(first) and _has_clock(last)):
        return np.floor(last) - np.floor(first)
    # Day numbers are exact to a microsecond only, so equal spans agree once they are rounded.
    return np.rint((last - first) * _MILLISECONDS_A_DAY) / _MILLISECONDS_A_DAY


def from_dates(
    df: pd.DataFrame,
    *,
    id: str,
    start: str | float,
    end: str,
    events: Mapping[str, str],
    dayfirst: bool | None = None,
) -> Frame:
    """Turn one date column per event into days since entry.

    A patient without a date for an event is censored at `end`. An event dated after `end` counts
    at its own date, with a warning. Times are whole days unless both dates have a time of day.
    An event on the day of entry has the time 0: ADaM's one day is not added.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    id, start, end : str
        The columns that hold the patient, the date of entry, and the last date of follow-up. Where
        the other columns hold day numbers, `start` may be the number of the day of entry, such as
        0.
    events : dict
        Maps each endpoint's name to its date column.
    dayfirst : bool, optional
        Whether 03/04/1988 is 3 April. Needed only for text dates that do not settle it.

    Returns
    -------
    DataFrame
        ``id``, the other columns, and ``<name>_time`` and ``<name>_event`` for each endpoint.

    Examples
    --------
    >>> dated = wr.datasets.load_udca("dates")
    >>> patients = dated.wr.from_dates(
    ...     id="id", start="entry.dt", end="last.dt", events={"worsening": "worsen.dt"}
    ... )
    >>> patients[["id", "worsening_time", "worsening_event"]].head(2)
       id  worsening_time  worsening_event
    0   1          1896.0                0
    1   2          1456.0                1
    """
    sources = arguments.mapping("events", events)
    if not sources:
        raise DataError("events is empty. Map each endpoint's name to its date column.")
    unused = []
    if not isinstance(start, str) and start not in Table(df):
        unused = [free_name("entry", df.columns)]
        df = df.assign(**{unused[0]: arguments.number("start, unless it names a column,", start)})
    start = unused[0] if unused else cast("str", start)
    rows = PatientRows(respell_columns(df, [id, start, end, *sources.values()]), id)
    table = rows.table
    table.unique_ids()
    days = _days(table, [start, end, *sources.values()], dayfirst)
    elapsed = {name: _days_between(days[start], values) for name, values in days.items()}
    for name, values in elapsed.items():
        table.refuse(
            values < 0,
            f"Column {quote(name)} has dates before entry ({quote(start)})",
            "Correct one date or the other.",
            table.column(name),
        )
    if (undated := np.isnan(elapsed[end])).any():
        warn(
            f"{quote(start)} or {quote(end)} is missing for {table.who(undated)}. "
            "The times that need it are missing too."
        )
    outcomes = {}
    for name, source in sources.items():
        happened = ~np.isnan(days[source])
        if (late := _days_between(days[end], days[source]) > 0).any():
            warn(
                f"{quote(name)} falls after the end of follow-up ({quote(end)}) for "
                f"{table.who(late)}. Each counts as an event at its own date."
                + remedy(" To cut the trial at a date, use as_of (in a plan, cutoff).")
            )
        by_day = _is_calendar(days[start]) and happened.any() and not _has_clock(days[source])
        censored_at = _days_between(days[start], np.floor(days[end])) if by_day else elapsed[end]
        time = np.where(happened, elapsed[source], censored_at)
        outcomes.update(event_columns(name, time, np.where(np.isnan(time), np.nan, happened)))
    return rows.assemble(outcomes, used=unused)
