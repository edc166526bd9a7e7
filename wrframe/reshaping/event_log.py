"""Reshaping an event log: one row for each thing that happened to a patient."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Labels, Names
from wrframe.core.headers import respell_columns
from wrframe.core.labels import locate
from wrframe.core.roundoff import tolerance, without_roundoff
from wrframe.errors import few, quote, warn
from wrframe.frame import Frame
from wrframe.reshaping.event_times import EventTimes
from wrframe.reshaping.patients import PatientRows, event_columns
from wrframe.reshaping.selection import warn_of_unobserved_rows
from wrframe.reshaping.units import check_units


def _follow_up(rows: PatientRows, time: Floats, censoring: Flags, repeating: Flags) -> Floats:
    censored_at, closed_at = rows.latest(time, censoring), rows.latest(time, ~repeating)
    last = rows.latest(time, repeating)
    end = np.where(censored_at >= 0, censored_at, np.where(closed_at >= 0, closed_at, last))
    rows.table.refuse(
        time > end[rows.owner],
        "There is an event after the end of follow-up",
        "Follow-up ends at the patient's censoring row or, without one, at the last event that "
        "is not recurrent. Correct the time, or add a censoring row. For a table that holds only "
        "events, use add_events. For intervals, name their start with start=.",
    )
    if not censoring.any():
        warn(
            "No row is a censoring, so every patient here had an event. If the table holds only "
            "events, the patients without one are lost: start from the patient table, and use "
            "add_events (in a plan, [[data.add]])."
        )
    if (unclosed := closed_at < 0).any():
        warn(
            f"No row closes the follow-up of {rows.patients.who(unclosed)}. "
            "It is taken to end at their last event."
        )
    return end


def _end_of_intervals(rows: PatientRows, start: str, stop: Floats) -> Floats:
    """Return where each patient's last interval ends, and name the gaps and the overlaps."""
    table, begin = rows.table, rows.table.times(start)
    table.refuse(
        ~(begin <= stop + tolerance(stop)),
        f"The start {quote(start)} is missing, or lies after the end of its interval",
        "Correct these rows.",
        table.column(start),
    )
    order = np.lexsort((stop, begin, rows.owner))
    reached = np.empty(len(stop))
    by_patient = (
        pd.Series(stop[order]).groupby(rows.owner[order]).cummax().groupby(rows.owner[order])
    )
    reached[order] = by_patient.shift(fill_value=0)
    gap = np.where(np.abs(begin - reached) > tolerance(begin), begin - reached, 0)
    if (gap > 0).any():
        warn(
            f"The intervals start late or leave a gap for {table.who(gap > 0)}. That time counts "
            "as followed, and as free of events."
        )
    if (gap < 0).any():
        warn(
            f"The intervals overlap for {table.who(gap < 0)}, so an event may count twice. "
            "Correct them."
        )
    return rows.latest(stop, np.ones(len(stop), dtype=bool))


def from_events(
    df: pd.DataFrame,
    *,
    id: str,
    time: str,
    status: str,
    events: Mapping[str, Labels],
    censored: Labels,
    recurrent: Names = (),
    start: str | None = None,
) -> Frame:
    """Reshape an event log to one row per patient.

    Follow-up ends at a patient's last censoring row or, without one, at the last event that is
    not recurrent, such as death.

    Parameters
    ----------
    df : DataFrame
    id, time, status : str
        The columns that hold the patient, the time since entry, and what happened.
    events : dict
        Maps each endpoint's name to its status code, or to a list of codes.
    censored : label or list
        The status that ends follow-up without an event.
    recurrent : str or list of str, optional
        The names in `events` that also get ``<name>_times`` and ``<name>_followup``.
    start : str, optional
        A column of start times. Each row is then an interval from `start` to `time`, as in R's
        counting-process layout, and only a patient's last one ends follow-up.

        .. versionadded:: 0.3

    Returns
    -------
    DataFrame
        ``id``, the columns that are constant within a patient, and ``<name>_time`` and
        ``<name>_event`` for the first event of each kind.

    Examples
    --------
    >>> log = pd.DataFrame({"id": [1, 1, 1, 2], "day": [5, 9, 30, 40], "what": [2, 2, 1, 0]})
    >>> patients = log.wr.from_events(
    ...     id="id", time="day", status="what", events={"death": 1, "hosp": 2}, censored=0,
    ...     recurrent=["hosp"],
    ... )
    >>> patients[["id", "death_time", "death_event", "hosp_times", "hosp_followup"]]
       id  death_time  death_event  hosp_times  hosp_followup
    0   1        30.0            1  (5.0, 9.0)           30.0
    1   2        40.0            0          ()           40.0
    """
    rows = PatientRows(respell_columns(df, [id, time, status, *arguments.listed(start)]), id)
    codes = {
        arguments.text("Each name in events", name): arguments.listed(code)
        for name, code in arguments.mapping("events", events).items()
    }
    repeats = arguments.listed(recurrent)
    arguments.known_keys("recurrent, which takes names from events", repeats, codes)
    event_codes = list(dict.fromkeys(itertools.chain(*codes.values())))
    known = arguments.distinct("events and censored", event_codes + arguments.listed(censored))

    times = without_roundoff(rows.table.times(time))
    column = rows.table.column(status)
    rows.table.refuse(np.isnan(times), f"The time {quote(time)} is missing", "Date every row.")
    place = locate(column, known)[0]
    rows.table.refuse(
        place < 0,
        f"Column {quote(status)} has values that are none of {few(known)}",
        "Name each code in events or censored.",
        column,
    )
    check_units(rows.table, time)
    warn_of_unobserved_rows(rows.table, "The table")
    happened = {
        name: np.isin(place, [known.index(c) for c in event_codes])
        for name, event_codes in codes.items()
    }
    censoring = place >= len(event_codes)
    closing = np.any([censoring, *(happened[n] for n in codes if n not in repeats)], axis=0)
    if start is None:
        end = _follow_up(rows, times, censoring, ~closing)
    else:
        end = _end_of_intervals(rows, start, times)

    outcomes = {}
    for name, among in happened.items():
        if not among.any():
            warn(f"No row has the status {few(codes[name])}, so {quote(name)} has no events.")
        first = -rows.latest(-times, among)
        outcomes.update(event_columns(name, np.minimum(first, end), np.isfinite(first)))
        if name in repeats:
            histories = EventTimes.of(rows.owner[among], times[among], rows.count)
            histories.warn_of_repeated_rows(rows.table.take(among), name)
            outcomes |= histories.recurrent_columns(name, end)
    return rows.assemble(outcomes, used=(time, status, *arguments.listed(start)))
