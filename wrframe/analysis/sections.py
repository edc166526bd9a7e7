"""The tables of a plan: checking ``[data]``, ``[matching]`` and ``[[endpoints]]``."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe import arguments
from wrframe.data.dated import from_dates
from wrframe.data.event_log import from_events
from wrframe.data.long import from_adtte, from_long
from wrframe.data.options import ReadOptions
from wrframe.endpoints import KINDS, Endpoint, Recurrent, TimeToEvent
from wrframe.errors import DataError, few, quote
from wrframe.matching.match import METHODS

RESHAPERS: dict[str, Callable[..., pd.DataFrame]] = {
    "long": from_long,
    "dates": from_dates,
    "events": from_events,
    "adtte": from_adtte,
}
READ_KEYS = tuple(field.name for field in dataclasses.fields(ReadOptions))
COLUMN_KEYS = ("id", "endpoint", "time", "event", "start", "end", "status")
_MATCH_DEFAULTS: dict[str, Any] = {"method": "nearest", "caliper": None, "exact": None, "seed": 0}
_SCORE_KEYS = ("covariates", "score", "outcome", "penalizer")


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Say where in the plan an error arose."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {where}: {error}") from None


def check_keys(
    where: str,
    given: Mapping[str, Any],
    parameters: Mapping[str, inspect.Parameter],
    also: Sequence[str] = (),
) -> None:
    """Refuse a key that is unknown, or a required one that is absent."""
    arguments.known_keys(where, given, [*parameters, *also])
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in given:
            raise DataError(f"The key {quote(name)} is missing from {where}.")


def column_names(key: str, value: Any) -> list[str]:
    """Return one column's name, or several, as a list."""
    return [arguments.text(key, name) for name in arguments.distinct(key, value)]


def reshaper_keys(layout: str) -> dict[str, inspect.Parameter]:
    """Return the keywords of a layout's reshaper, other than the frame and the id."""
    if layout not in RESHAPERS:
        return {}
    parameters = list(inspect.signature(RESHAPERS[layout]).parameters.values())[1:]
    return {parameter.name: parameter for parameter in parameters if parameter.name != "id"}


def check_data(given: object) -> dict[str, Any]:
    """Check ``[data]``."""
    data = arguments.mapping("data", given)
    layout = arguments.choice(
        "layout in [data]", data.get("layout", "patients"), ("patients", *RESHAPERS)
    )
    where = f"[data] (layout {quote(layout)})"
    check_keys(where, data, reshaper_keys(layout), ("path", "layout", *READ_KEYS))
    with blaming("[data]"):
        ReadOptions(**{key: data[key] for key in READ_KEYS if key in data})
        for key in data.keys() & {"path", "adsl"}:
            data[key] = arguments.text(
                key, str(data[key]) if isinstance(data[key], Path) else data[key]
            )
        for key in data.keys() & COLUMN_KEYS:
            arguments.text(key, data[key])
        for key in data.keys() & {"names", "events"}:
            data[key] = arguments.mapping(key, data[key])
            for value in data[key].values():
                check_labels(key, value)
    return data


def check_labels(key: str, value: Any) -> None:
    """Refuse anything but a label or a list of labels."""
    if not all(pd.api.types.is_scalar(label) for label in arguments.listed(value)):
        raise DataError(f"{key} must be a label or a list of labels, not {quote(value)}.")


def score_endpoints(matching: Mapping[str, Any], endpoints: Sequence[Endpoint]) -> list[Endpoint]:
    """Return the endpoints whose first event the risk score predicts."""
    if "outcome" not in matching:
        return [e for e in endpoints if isinstance(e, TimeToEvent) and e.better == "later"]
    # The name of a recurrent endpoint stands for its first event, which from_events also writes.
    named = {e.name: e for e in endpoints if not isinstance(e, Recurrent)}
    return [
        named.get(item, TimeToEvent(item))
        if isinstance(item, str)
        else build_endpoint(item, "outcome")
        for item in arguments.listed(matching["outcome"])
    ]


def match_keywords(matching: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords for `match`, with the defaults filled in."""
    on = matching.get("on", [f"{matching.get('score', 'risk')}_score"])
    return {"on": on} | {key: matching.get(key, value) for key, value in _MATCH_DEFAULTS.items()}


def check_matching(given: object, endpoints: Sequence[Endpoint], arm: str) -> dict[str, Any]:
    """Check ``[matching]``."""
    matching = {k: v for k, v in arguments.mapping("matching", given).items() if v is not None}
    arguments.known_keys("[matching]", matching, [*_SCORE_KEYS, "on", *_MATCH_DEFAULTS])
    with blaming("[matching]"):
        if ("covariates" in matching) == ("on" in matching):
            raise DataError(
                "Give either covariates, to fit a score, or on, to name existing columns."
            )
        for key in matching.keys() & {"covariates", "on", "exact"}:
            matching[key] = column_names(key, matching[key])
            if arm in matching[key]:
                raise DataError(
                    f"{key} lists the arm {quote(arm)}, but matching must be blind to it."
                )
        for key in matching.keys() & {"caliper", "penalizer"}:
            arguments.non_negative(key, matching[key])
        settings = match_keywords(matching)
        arguments.choice("method", settings["method"], METHODS)
        arguments.whole("seed", settings["seed"])
        score = arguments.choice("score", matching.get("score", "risk"), ("risk", "propensity"))
        idle = _SCORE_KEYS if "on" in matching else ("outcome",) if score == "propensity" else ()
        if unused := [key for key in idle if key in matching]:
            raise DataError(f"{few(unused)} would have no effect on this matching. Remove it.")
        if not idle and not score_endpoints(matching, endpoints):
            raise DataError("The risk score needs a time to event. Name one with outcome.")
    return matching


def build_endpoint(given: object, where: str) -> Endpoint:
    """Return an endpoint from a name, a table of its keywords, or itself."""
    if isinstance(given, Endpoint):
        return given
    keys = {"name": given} if isinstance(given, str) else arguments.mapping(where, given)
    kind = KINDS[arguments.choice(f"type in {where}", keys.pop("type", TimeToEvent.kind), KINDS)]
    check_keys(
        f"{where} (type {quote(kind.kind)})", keys, inspect.signature(kind).parameters, ["type"]
    )
    if kind is Recurrent and keys.get("tiebreak") in ("none", False):  # TOML has no null
        keys["tiebreak"] = None
    with blaming(where):
        for key in keys.keys() & {"time", "event", "column"}:
            arguments.text(key, keys[key])
        check_labels("order", keys.get("order"))
        return kind(**keys)


def endpoint_keys(endpoint: Endpoint) -> dict[str, Any]:
    """Return the table that `build_endpoint` turns back into this endpoint."""
    keys: dict[str, Any] = {} if isinstance(endpoint, TimeToEvent) else {"type": endpoint.kind}
    for field in dataclasses.fields(endpoint):
        if (value := getattr(endpoint, field.name)) != field.default:
            keys[field.name] = "none" if value is None else value
    return keys
