"""A plan's ``[weighting]``, ``[regression]`` and ``[[impute]]``."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wrframe.analysis.schema.keys import (
    blaming,
    check_column_or_expression,
    check_keys,
    column_names,
)
from wrframe.core import arguments
from wrframe.errors import DataError, quote
from wrframe.models.imputation import ImputeSettings
from wrframe.models.terms import check_terms
from wrframe.models.weights import TARGETS, check_trim


@dataclass(frozen=True)
class WeightingSettings:
    """The checked ``[weighting]``: propensity weights for all pairs."""

    covariates: Sequence[str] = ()
    target: str = "overlap"
    penalizer: float = 0.0
    missing: str = "drop"
    splines: Sequence[str] = ()
    trim: float | None = None
    on: str | None = None

    def __post_init__(self) -> None:
        if self.on is None and not self.covariates:
            raise DataError("covariates is empty. Name at least one column, or a score with on.")
        if self.on is not None:
            arguments.text("on", self.on)
            if self.covariates or self.penalizer or self.splines or self.missing != "drop":
                raise DataError("on names an existing score, so nothing is fitted. Give it alone.")
        check_terms(self.covariates, self.missing, self.splines)
        check_trim(self.trim)
        arguments.choice("target", self.target, TARGETS)
        arguments.non_negative("penalizer", self.penalizer)


@dataclass(frozen=True)
class RegressionSettings:
    """The checked ``[regression]``. The arm is always a term."""

    covariates: Sequence[str] = ()


def check_model(name: str, given: object, settings: type, arm: str) -> dict[str, Any]:
    """Check one of the two tables, and return it as the plan shows it."""
    keys = {
        key: value for key, value in arguments.mapping(name, given).items() if value is not None
    }
    check_keys(f"[{name}]", keys, inspect.signature(settings).parameters)
    with blaming(f"[{name}]"):
        for key in keys.keys() & {"covariates", "splines"}:
            keys[key] = column_names(key, keys[key])
        if arm in keys.get("covariates", ()):
            raise DataError(f"covariates lists the arm {quote(arm)}, which the model has already.")
        settings(**keys)
    return keys


def check_imputations(given: object) -> list[dict[str, Any]]:
    """Check each ``[[impute]]``, and return them as the plan shows them."""
    steps = []
    for number, step in enumerate(arguments.listed(given), 1):
        where = f"[[impute]] {number}"
        keys = {
            key: value for key, value in arguments.mapping(where, step).items() if value is not None
        }
        check_keys(where, keys, inspect.signature(ImputeSettings).parameters)
        with blaming(where):
            keys["covariates"] = column_names("covariates", keys["covariates"])
            ImputeSettings(**keys)
            for key in ("unless", "like_control"):
                check_column_or_expression(key, keys.get(key))
        steps.append(keys)
    arguments.distinct("[[impute]]", [step["column"] for step in steps])
    if len({step["n"] for step in steps if "n" in step}) > 1:
        raise DataError("The [[impute]] tables fill one stack, so they need one n.")
    return steps
