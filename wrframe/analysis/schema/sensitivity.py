"""A plan's ``[[sensitivity]]``: each case is a name, and what differs from the plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from wrframe.analysis.schema.endpoints import build_endpoint
from wrframe.analysis.schema.keys import blaming
from wrframe.analysis.schema.matching import SCORE_KEYS, MatchingSettings
from wrframe.core import arguments
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import hierarchy
from wrframe.endpoints.score import OneColumn, scores
from wrframe.errors import DataError, few, quote
from wrframe.reshaping.selection import check_where

PRIMARY = "As planned"
EXTREMES = {"worst_case": -1, "best_case": 1}  # the rank of a treated patient's missing score
_MOST_CASES = 200
_OWN_KEYS = ("name", "thresholds", "order", "missing", "where")
_DESIGN_KEYS = (
    *("endpoints", "treated", "control", "horizon", "matching", "pair", "matched_set", "strata"),
    *("weights", "max_pairs", "censoring", "adjust", "patient_weights", "weighting", "cluster"),
    *("imputation", "impute", "method", "all_pairs_method", "test", "alternative", "null"),
    *("confidence_level", "censoring_covariates", "censor_at"),
    *("cutoff", "entry", "first_day", "monitoring"),
)
# A case cannot change these, and needs them.
_KEPT_KEYS = ("arm", "id", "randomized", "time_unit", "data", "seed", "permutations")
_PAIRING_KEYS = {"matching", "where", "treated", "control", "pair", "matched_set"}
_PAIRING_KEYS |= {"cutoff", "entry", "first_day"}


def check_cases(given: object) -> list[dict[str, Any]]:
    """Check the cases' keys and names."""
    if len(listed := arguments.listed(given)) > _MOST_CASES:
        raise DataError(
            f"There are {len(listed):,} sensitivity cases, and the limit is {_MOST_CASES}."
        )
    cases = []
    for number, case in enumerate(listed, 1):
        where = f"[[sensitivity]] {number}"
        keys = arguments.mapping(where, case)
        arguments.known_keys(where, keys, (*_OWN_KEYS, *_DESIGN_KEYS))
        with blaming(where):
            arguments.text("name", keys.get("name"))
            check_where(keys.get("where"))
            if len(keys) == 1:
                raise DataError("The case changes nothing. Say what differs from the plan.")
        cases.append(keys)
    arguments.distinct("The names of the cases", [PRIMARY, *(case["name"] for case in cases)])
    return cases


def keeps_pairs(case: Mapping[str, Any]) -> bool:
    """Tell whether a case has the primary analysis's score and pairs."""
    return not case.keys() & _PAIRING_KEYS


def _with_margin(endpoint: Any, margin: object) -> Endpoint:
    """Set whichever margin the endpoint has. False removes it."""
    if not hasattr(endpoint, "threshold"):
        raise DataError(
            f"thresholds names {quote(endpoint.name)}, a kind of endpoint that has no margin."
        )
    key = "ratio" if getattr(endpoint, "ratio", None) else "threshold"
    if margin is False or (key == "ratio" and margin == 1):
        margin = getattr(type(endpoint), key)
    changed: Endpoint = replace(endpoint, **{key: margin})
    return changed


def _endpoints(given: Any, case: Mapping[str, Any]) -> list[Endpoint]:
    built = hierarchy(
        [build_endpoint(item, "endpoints") for item in arguments.ordered("endpoints", given)]
    )
    endpoints = {endpoint.name: endpoint for endpoint in built}
    margins = arguments.mapping("thresholds", case.get("thresholds", {}))
    order = arguments.distinct(
        "order", arguments.ordered("order", case.get("order", list(endpoints)))
    )
    arguments.known_keys("order, which names endpoints", map(str, order), endpoints)
    arguments.known_keys("thresholds, which names endpoints of the case", margins, order)
    endpoints |= {name: _with_margin(endpoints[name], margin) for name, margin in margins.items()}
    chosen = [endpoints[name] for name in order]
    if (missing := case.get("missing")) is None:
        return chosen
    arguments.choice("missing", missing, (*EXTREMES, "worst", "tie"))
    if not scores(chosen):
        raise DataError(
            "missing would have no effect, since the case has no score that it applies to."
        )
    if missing in EXTREMES:
        return chosen
    return [
        replace(endpoint, missing=missing) if isinstance(endpoint, OneColumn) else endpoint
        for endpoint in chosen
    ]


def changed_keys(plan_keys: Mapping[str, Any], case: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of the plan that a case stands for, but for its ``where``."""
    keys = {key: plan_keys[key] for key in (*_DESIGN_KEYS, *_KEPT_KEYS)}
    changes = {key: value for key, value in case.items() if key in _DESIGN_KEYS}
    if changes.get("matching", False) is not False:
        merged = dict(keys["matching"] or {}) | arguments.mapping("matching", changes["matching"])
        changes["matching"] = {key: value for key, value in merged.items() if value is not False}
    elif keys["matching"] is not None and keeps_pairs(case):
        how = MatchingSettings(**keys["matching"])  # its score is there already
        keys["matching"] = {k: v for k, v in keys["matching"].items() if k not in SCORE_KEYS} | {
            "on": how.on or [how.score_name]
        }
    weighting = changes.get("weighting")
    if isinstance(weighting, Mapping) and not weighting.keys() & {"covariates", "on"}:
        merged = dict(keys["weighting"] or {}) | dict(weighting)
        changes["weighting"] = {key: value for key, value in merged.items() if value is not False}
    if "cutoff" in case and "monitoring" not in case:
        changes["monitoring"] = False
    if changes.get("censoring") in (False, "gehan") and "censoring_covariates" not in case:
        changes["censoring_covariates"] = False
    # The case's rule takes the place of imputing the scores. Covariates still need theirs.
    measured = {name for score in scores(keys["endpoints"]) for name in score.columns}
    fills_only_scores = all(step["column"] in measured for step in keys["impute"] or ())
    if "missing" in case and "impute" not in case and fills_only_scores:
        changes["impute"] = False
    keys = {
        key: value
        for key, value in (keys | changes).items()
        if value is not False or key == "randomized"
    }
    if absent := [key for key in ("endpoints", "treated") if key not in keys]:
        raise DataError(f"{few(absent)} cannot be removed.")
    return keys | {"endpoints": _endpoints(keys["endpoints"], case)}
