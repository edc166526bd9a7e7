"""A list of endpoints, the most important first."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.formats import listing
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.binary import Binary
from wrframe.endpoints.cautions import warn_of_hierarchy, warn_of_idle_horizon
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.ordinal import Ordinal
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.rule import Outcome
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import Timed, single_events, timed
from wrframe.endpoints.visits import Visits
from wrframe.errors import DataError, few, is_heard, quote

KINDS: dict[str, type[Endpoint]] = {
    kind.kind: kind for kind in (TimeToEvent, Continuous, Binary, Ordinal, Recurrent, Visits)
}
Endpoints: TypeAlias = str | Endpoint | Sequence[str | Endpoint]


def hierarchy(endpoints: Endpoints, horizon: float | None = None) -> tuple[Endpoint, ...]:
    """Return the endpoints in priority order, with a string standing for a time to event."""
    given = arguments.ordered("endpoints", endpoints)
    listed = [TimeToEvent(e) if isinstance(e, str) else e for e in given]
    if not listed or not all(isinstance(endpoint, Endpoint) for endpoint in listed):
        raise DataError(
            f"endpoints must list names or endpoints such as TimeToEvent, not {quote(endpoints)}."
        )
    names = [endpoint.name for endpoint in listed]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(
            f"The endpoint name {few(repeated)} is used twice. To use one outcome at two levels, "
            "give each level a name of its own and name its columns."
        )
    if horizon is not None:
        listed = [endpoint._cut_at(arguments.positive("horizon", horizon)) for endpoint in listed]
    return tuple(listed)


def labels_of(endpoints: Iterable[Endpoint]) -> dict[str, str]:
    """Map each endpoint's name to what tables and figures call it."""
    return {endpoint.name: endpoint.label or endpoint.name for endpoint in endpoints}


def read_outcomes(
    endpoints: Sequence[Endpoint],
    table: Table,
    is_treated: Flags | None = None,
    horizon: float | None = None,
) -> list[Outcome]:
    """Check every endpoint's columns. The arms and the horizon only serve the warnings."""
    read = [(endpoint, endpoint._outcome(table)) for endpoint in endpoints]
    if is_heard():
        warn_of_hierarchy(table, read, is_treated)
        if horizon is not None:
            warn_of_idle_horizon(read, horizon)
    return [outcome for _, outcome in read]


def first_event(
    endpoints: Endpoints, table: Table, *, recurrent: bool = False
) -> tuple[Floats, Flags]:
    """Return the time of the first event, else of the first censoring; NaN if any is missing."""
    given = hierarchy(endpoints)
    parts = timed(given) if recurrent else single_events(given)
    if others := [part.name for part in given if part not in parts]:
        raise DataError(f"A Cox model needs time-to-event endpoints. Leave out {few(others)}.")
    if len({part._is_adverse for part in parts}) > 1:
        raise DataError(
            "The first of a good and a bad event measures no risk. "
            "Leave out the endpoints with better='earlier'."
        )
    times, events = map(np.array, zip(*(part._follow_up(table) for part in parts), strict=True))
    event = np.asarray(events.any(axis=0))
    time = np.where(event, np.where(events, times, np.inf).min(axis=0), times.min(axis=0))
    return np.where(np.isnan(times).any(axis=0), np.nan, time), event


def event_name(endpoint: Endpoint) -> str:
    """Name an endpoint's event, where its label names the time to it or the number of them."""
    return re.sub(r"(?i)^(time (to|until)|number of)( the)? ", "", endpoint.label or endpoint.name)


def time_to_first(endpoints: Sequence[Timed]) -> str:
    """Name the outcome of a Cox model, in words that are true of a label such as "Survival"."""
    first = "first " if len(endpoints) > 1 or endpoints[0]._repeats else ""
    return f"the time to the {first}event of {listing(map(event_name, endpoints), 'or')}"


def rule_in_words(endpoint: Endpoint, time_unit: str | None) -> str:
    """Say how an endpoint decides a pair."""
    missing = ", with a missing value worst" if endpoint._missing_is_worst else ""
    return endpoint._rule(time_unit) + missing
