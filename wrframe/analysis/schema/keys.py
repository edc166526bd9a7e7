"""Checks that every table of a plan shares."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd

from wrframe.core import arguments
from wrframe.errors import DataError, quote
from wrframe.expressions.expression import Expression

_MOST_ARMS = 20
# In the order of a paper.
SECTION_NAMES = (
    *("looks", "patients", "baseline", "follow_up", "intercurrent_events", "result", "components"),
    *("outcomes", "curves", "pictures", "flow", "other_analyses", "all_pairs", "strata", "arms"),
    *("regression", "time_in_favour", "subgroups", "over_time", "first_event", "sensitivity"),
    *("missing_scores", "hidden_bias", "balance", "censoring", "pairings", "methods", "guide"),
)


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """Say where in the plan an error arose."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {where}: {error.args[0].marked}") from None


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


def check_labels(key: str, value: Any) -> None:
    """Refuse anything but a label or a list of labels."""
    if not all(pd.api.types.is_scalar(label) for label in arguments.listed(value)):
        raise DataError(f"{key} must be a label or a list of labels, not {quote(value)}.")


def check_horizons(value: Any) -> list[float]:
    """Return one horizon or several as a list."""
    horizons = arguments.distinct("horizons", map(arguments.duration, arguments.listed(value)))
    for horizon in horizons:
        arguments.positive("Each of horizons", horizon)
    return horizons


def check_arms(treated: Any) -> list[Any]:
    """Return the treated labels, if they can be compared with control one by one."""
    labels = arguments.listed(treated)
    if not 2 <= len(labels) <= _MOST_ARMS:
        raise DataError(
            f"To compare arms separately, treated must list from 2 to {_MOST_ARMS} labels, not "
            f"{len(labels):,}."
        )
    return labels


def check_column_or_expression(key: str, text: object) -> None:
    """Refuse text that is no expression, and can be no column's name either."""
    if isinstance(text, str) and re.search(r"""['"][)\]]|__|[=!<>]=|\blambda\b""", text):
        with blaming(key):
            Expression.parse(text)


def check_sections(given: object) -> str | list[str]:
    """Return "all", or the names of a report's sections."""
    if isinstance(given, str) and given == "all":
        return given
    names = column_names("sections", arguments.ordered("sections", given))
    arguments.known_keys("sections", names, SECTION_NAMES)
    return names
