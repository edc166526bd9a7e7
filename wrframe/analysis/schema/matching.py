"""A plan's ``[matching]``: the score, and how patients are paired on it."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wrframe.analysis.schema.endpoints import build_endpoint
from wrframe.analysis.schema.keys import blaming, column_names
from wrframe.core import arguments
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.score import scores
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import adverse_events, single_events
from wrframe.errors import DataError, few, quote
from wrframe.matching.matcher import ALGORITHMS, check_ratio
from wrframe.models.terms import check_terms

SCORE_KEYS = ("covariates", "score", "outcome", "penalizer", "name", "missing", "splines")


@dataclass(frozen=True)
class MatchingSettings:
    """The checked ``[matching]``, with the defaults filled in."""

    covariates: Sequence[str] = ()
    score: str = "risk"
    outcome: Any = None
    penalizer: float = 0.0
    name: str | None = None
    on: Sequence[str] = ()
    method: str = "nearest"
    caliper: float | None = None
    exact: Sequence[str] = ()
    seed: int = 0
    adjust: bool | str = False
    ratio: int = 1
    missing: str = "drop"
    splines: Sequence[str] = ()

    @property
    def score_name(self) -> str:
        """What to call the fitted score."""
        return self.name or f"{self.score}_score"

    def score_endpoints(self, endpoints: Sequence[Endpoint]) -> list[Endpoint]:
        """Return the endpoints whose first event the risk score predicts."""
        if self.outcome is None:
            return [*adverse_events(single_events(endpoints))]
        # A recurrent endpoint's name stands for its first event, which from_events also writes.
        named = {e.name: e for e in (*single_events(endpoints), *scores(endpoints))}
        return [
            named.get(item, TimeToEvent(item))
            if isinstance(item, str)
            else build_endpoint(item, "outcome")
            for item in arguments.listed(self.outcome)
        ]


def check_matching(given: object, endpoints: Sequence[Endpoint], arm: str) -> dict[str, Any]:
    """Check ``[matching]``, and return it as the plan shows it."""
    keys = {k: v for k, v in arguments.mapping("matching", given).items() if v is not None}
    arguments.known_keys("[matching]", keys, inspect.signature(MatchingSettings).parameters)
    with blaming("[matching]"):
        if ("covariates" in keys) == ("on" in keys):
            raise DataError(
                "Give either covariates, to fit a score, or on, to name existing columns."
            )
        for key in keys.keys() & {"covariates", "on", "exact", "splines"}:
            keys[key] = column_names(key, keys[key])
            if arm in keys[key]:
                raise DataError(
                    f"{key} lists the arm {quote(arm)}, but matching must be blind to it."
                )
            if key in ("covariates", "on") and not keys[key]:
                raise DataError(f"{key} is empty. Name at least one column.")
        if keys.get("adjust") == arm:
            raise DataError(f"adjust names the arm {quote(arm)}. It must name a score.")
        for key in keys.keys() & {"caliper", "penalizer"}:
            arguments.non_negative(key, keys[key])
        if "name" in keys:
            arguments.text("name", keys["name"])
        settings = MatchingSettings(**keys)
        arguments.choice("method", settings.method, ALGORITHMS)
        arguments.whole("seed", settings.seed)
        check_ratio(settings.ratio, settings.method)
        if (
            not isinstance(settings.adjust, str)
            and arguments.flag("adjust", settings.adjust)
            and len(settings.on) > 1
        ):
            raise DataError(
                "adjust = true needs one score, and on lists several. Name the column to adjust "
                "for."
            )
        score = arguments.choice("score", settings.score, ("risk", "propensity"))
        idle = SCORE_KEYS if settings.on else ("outcome",) if score == "propensity" else ()
        if unused := [key for key in idle if key in keys]:
            raise DataError(f"{few(unused)} would have no effect on this matching. Remove it.")
        check_terms(settings.covariates, settings.missing, settings.splines)
        if not idle and not settings.score_endpoints(endpoints):
            raise DataError("The risk score needs a time to event. Name one with outcome.")
    return keys
