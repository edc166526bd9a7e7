"""Rewriting the endpoints' columns, as they would be had follow-up ended at given times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.labels import factorize
from wrframe.core.new_columns import flagged, imputed_flag, not_due_flag
from wrframe.core.roundoff import tolerance
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.score import scores
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import at_cut_flag, lower_terminal, timed
from wrframe.errors import DataError, collect_warnings, few, quote
from wrframe.frame import Frame, as_frame

Columns = dict[str, Any]
_OPPOSITES = {"y": "N", "yes": "No", "t": "F", "true": "False"}


def is_after(times: Floats, at: Floats) -> Flags:
    """Tell which times lie beyond their cut by more than round-off. NaN never does."""
    return np.asarray(times > at + tolerance(np.nan_to_num(times)))


def _shortened(table: Table, name: str, at: Floats) -> Columns:
    """Return a column of times with none after its cut, in its own type if that can hold them."""
    column, times = table.column(name), table.times(name)
    if not (is_cut := is_after(times, at)).any():
        return {}
    cut = pd.Series(np.where(is_cut, at, times), column.index)
    if column.dtype.kind == "m":
        return {name: pd.to_timedelta(cut, unit="D")}
    stays_whole = column.dtype.kind in "iu" and not (at[is_cut] % 1).any()
    return {name: cut.astype(column.dtype) if stays_whole else cut}


def _no_event(column: pd.Series[Any], is_event: Flags, is_coded: bool) -> Any:
    """Return the commonest code that is no event. A yes or no has one even if no row does."""
    codes, labels = factorize(column)
    counts = np.bincount(codes[(codes >= 0) & ~is_event], minlength=len(labels))
    if counts.any():
        return min((labels[code] for code in np.flatnonzero(counts == counts.max())), key=str)
    if is_coded:
        raise DataError(
            f"Column {quote(column.name)} has no code for a censoring, which an event after the "
            "cut would take. Recode each event as a column of 0 and 1."
        )
    if isinstance(labels[0], str):
        return _OPPOSITES.get(labels[0].strip().casefold(), "0")
    return type(labels[0])(0)


def _statuses(table: Table, name: str, readers: Sequence[TimeToEvent], at: Floats) -> Columns:
    """Return a column of events, with a censoring wherever the time lies after the cut."""
    column = table.column(name)
    events = np.array([table.events(name, endpoint.event_code) for endpoint in readers])
    late = np.array([is_after(table.times(endpoint.columns[0]), at) for endpoint in readers])
    is_cut = (late & (events == 1)).any(axis=0) | (late & (events == 0)).all(axis=0)
    table.refuse(
        is_cut & (~late & (events == 1)).any(axis=0),
        f"Column {quote(name)} marks events at different times, and the cut falls between them",
        "Give each endpoint an event column of its own.",
    )
    if not is_cut.any():
        return {}
    is_coded = any(endpoint.event_code is not None for endpoint in readers)
    censored = _no_event(column, (events == 1).any(axis=0), is_coded)
    if isinstance(column.dtype, pd.CategoricalDtype) and censored not in column.cat.categories:
        column = column.cat.add_categories([censored])
    cut = column.mask(is_cut, censored)
    # As a category, a code that the cut has emptied is still known to be one.
    if is_coded and cut.nunique() < column.nunique():
        cut = cut.astype(column.astype("category").dtype)
    return {name: cut}


def _histories(table: Table, endpoint: Recurrent, at: Floats) -> Columns:
    owner, times, follow_up = endpoint._events(table)
    if not (is_late := is_after(times, at[owner])).any():
        return _shortened(table, endpoint.columns[1], at)
    cells = table.column(endpoint.columns[0]).to_numpy(dtype=object, copy=True)
    starts = np.searchsorted(owner, np.arange(len(follow_up) + 1))
    for patient in np.unique(owner[is_late]):
        history = slice(starts[patient], starts[patient + 1])
        cells[patient] = tuple(times[history][~is_late[history]].tolist())
    return {endpoint.columns[0]: cells} | _shortened(table, endpoint.columns[1], at)


def with_first_events(endpoints: Sequence[Endpoint], table: Table) -> list[Endpoint]:
    """Add the time to each recurrent endpoint's first event, if the table has that too."""
    firsts = (TimeToEvent(e.name) for e in endpoints if isinstance(e, Recurrent))
    return [*endpoints, *(first for first in firsts if all(c in table for c in first.columns))]


def _timed_columns(table: Table, endpoints: Sequence[Endpoint], at: Floats) -> Columns:
    columns: Columns = {}
    by_status: dict[str, list[TimeToEvent]] = {}
    for endpoint in with_first_events(endpoints, table):
        if isinstance(endpoint, Recurrent):
            columns |= _histories(table, endpoint, at)
        elif isinstance(endpoint, TimeToEvent):
            columns |= _shortened(table, endpoint.columns[0], at)
            by_status.setdefault(endpoint.columns[1], []).append(endpoint)
    for name, readers in by_status.items():
        columns |= _statuses(table, name, readers, at)
    return columns


def _score_columns(table: Table, endpoints: Sequence[Endpoint], at: Floats, due: bool) -> Columns:
    late: dict[str, Flags] = {}
    for score in scores(endpoints):
        for name, visit in score._visit_times(table).items():
            if name in late and (late[name] != is_after(visit, at)).any():
                raise DataError(f"The endpoints that read {quote(name)} differ in their visit.")
            late[name] = is_after(visit, at)
    if shared := late.keys() & {name for endpoint in timed(endpoints) for name in endpoint.columns}:
        raise DataError(
            f"Column {few(sorted(shared))} serves a timed endpoint and a score, which are cut in "
            "different ways. Give the score a copy of its own."
        )
    columns: Columns = {}
    for name, is_late in late.items():
        if is_late.any():
            columns[name] = table.column(name).mask(is_late)
            if imputed_flag(name) in table:
                columns[imputed_flag(name)] = flagged(table, imputed_flag(name)) & ~is_late
            if not due:
                columns[not_due_flag(name)] = flagged(table, not_due_flag(name)) | is_late
    return columns


def _false_ends(before: Table, after: Table, endpoints: Sequence[Endpoint], at: Floats) -> Columns:
    """Flag the events that fall at the cut, for any endpoint that only the cut makes terminal."""
    everyone = np.ones(len(before), dtype=bool)
    columns = {}
    if seeming := set(lower_terminal(endpoints, after, everyone)):
        for place in seeming - set(lower_terminal(endpoints, before, everyone)):
            (endpoint,) = timed([endpoints[place]])
            time, event = endpoint._with_horizon(None)._follow_up(after)
            columns[at_cut_flag(endpoint)] = event & ~np.isnan(at) & ~is_after(at, time)
    return columns


def cut_at(
    df: pd.DataFrame, endpoints: Sequence[Endpoint], at: Floats, id: str | None, *, due: bool = True
) -> Frame:
    """Return the frame with the endpoints cut. The scores that go were `due`, or else not yet."""
    table = Table(df, id)
    cut = df.copy()
    with collect_warnings(silent=True):  # whatever compares the patients will raise them
        columns = _timed_columns(table, endpoints, at) | _score_columns(table, endpoints, at, due)
        for name, values in columns.items():
            cut[name] = getattr(values, "array", values)
        if columns:
            for name, values in _false_ends(table, Table(cut, id), endpoints, at).items():
                cut[name] = values
    return as_frame(cut)
