"""Bringing an endpoint in from a table of events."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Names
from wrframe.core.roundoff import tolerance
from wrframe.errors import DataError, plural, quote, warn
from wrframe.frame import Frame
from wrframe.reshaping.event_times import EventTimes
from wrframe.reshaping.joins import Join, with_columns
from wrframe.reshaping.selection import Where
from wrframe.reshaping.units import check_units, time_units, warn_of_mixed_units

# ADaM's names for study days end in DY, and have at most eight letters.
_STUDY_DAY = re.compile(r"(?!.*study$)[a-z\d]{1,6}dy", re.IGNORECASE)


def _timed_rows(join: Join, time: Names) -> tuple[Join, Floats]:
    """Return a row for each event, and its time."""
    if isinstance(time, str):
        times = join.rows.times(time)
        join.rows.refuse(np.isnan(times), f"The time {quote(time)} is missing", "Date every event.")
        return join, times
    by_column = np.column_stack([join.rows.times(column) for column in time])
    is_event = ~np.isnan(by_column)
    return join.take(np.nonzero(is_event)[0]), by_column[is_event]


def add_events(
    df: pd.DataFrame,
    table: pd.DataFrame,
    name: str,
    *,
    time: Names,
    followup: str,
    where: Where = None,
    id: str = "id",
    table_id: str | None = None,
) -> Frame:
    """Add an endpoint from a table that has one row per event.

    A patient without a row had no event. Events after a patient's follow-up are left out, with a
    warning.

    .. versionadded:: 0.2

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    table : DataFrame
        After `where`, one row per event.
    name : str
        The endpoint's name.
    time : str or list of str
        The column of `table` that holds the time since entry. With a list, each cell of those
        columns that is not blank is an event.
    followup : str
        The column of `df` that holds the time at which each patient's follow-up ended.
    where, id, table_id
        As for `add_value`.

    Returns
    -------
    DataFrame
        Every row of `df`, with ``<name>_times`` and ``<name>_followup`` for `Recurrent`, and
        ``<name>_time`` and ``<name>_event`` for the first event.

    Examples
    --------
    >>> stays = pd.DataFrame({"id": [1, 1], "day": [80, 12]})
    >>> patients = pd.DataFrame({"id": [1, 2], "last_day": [300, 365]})
    >>> patients.wr.add_events(stays, "hosp", time="day", followup="last_day").iloc[:, 2:]
         hosp_times  hosp_followup  hosp_time  hosp_event
    0  (12.0, 80.0)          300.0       12.0           1
    1            ()          365.0      365.0           0
    """
    if not (
        columns := [arguments.text("time", column) for column in arguments.distinct("time", time)]
    ):
        raise DataError("time is empty. Name the column that holds the events' times.")
    join = Join.of(df, table, name, columns, where, id, table_id)
    join.warn_of_unobserved_rows(name, where)
    days = {"day"} if _STUDY_DAY.fullmatch(arguments.text("followup", followup)) else set()
    for column in columns:
        check_units(join.rows, column)
        warn_of_mixed_units({quote(column): time_units(join.rows, column), quote(followup): days})
    end = join.patients.times(followup)
    join, times = _timed_rows(join, time if isinstance(time, str) else columns)
    rows, owner = join.rows, join.owner
    if "CNSR" in rows:
        rows.refuse(
            rows.numbers("CNSR") > 0,
            f"The table for {quote(name)} holds censorings, which are no events",
            "Add CNSR = 0 to where.",
        )
    if not len(rows):
        warn(f"The table for {quote(name)} has no rows, so nobody had an event.")
    overshoot = times - end[owner]
    if (late := ~(overshoot <= 0)).any():
        late[late] = ~(overshoot[late] <= tolerance(times[late]))
    if late.any():
        warn(
            f"{quote(name)} has {plural(int(late.sum()), 'event')} after the end of follow-up "
            f"({quote(followup)}), or with no follow-up, for {rows.who(late)}. They are left out."
        )
        rows = rows.take(~late)
        owner = owner[~late]
        times = times[~late]
    times = np.minimum(times, end[owner])
    events = EventTimes.of(owner, times, len(df))
    events.warn_of_repeated_rows(rows, name)
    added = events.recurrent_columns(name, end) | events.first_event_columns(name, end)
    return with_columns(df, added)
