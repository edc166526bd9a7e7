"""A plan's ``[[endpoints]]``, to endpoints and back."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

from wrframe.analysis.schema.keys import (
    blaming,
    check_column_or_expression,
    check_keys,
    check_labels,
)
from wrframe.core import arguments
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import KINDS
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.errors import quote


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
        for visit in arguments.listed(keys.get("visit")):
            check_column_or_expression("visit", visit)
        return kind(**keys)


def endpoint_keys(endpoint: Endpoint) -> dict[str, Any]:
    """Return the table that `build_endpoint` turns back into this endpoint."""
    keys: dict[str, Any] = {} if isinstance(endpoint, TimeToEvent) else {"type": endpoint.kind}
    for field in dataclasses.fields(endpoint):
        if (value := getattr(endpoint, field.name)) != field.default:
            keys[field.name] = "none" if value is None else value
    return keys
