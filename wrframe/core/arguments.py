"""Checks on the plain values that users pass as arguments."""

from __future__ import annotations

import datetime
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe.errors import DataError, few, quote, suggest

_LEAST_FRACTION = 1e-15  # nearer than this, 1 less the value is 1
_MOST_UNEQUAL = 1e9


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(name: str, value: Any, *, least: int = 0) -> int:
    """Return `value` as an integer of at least `least`."""
    if not (_is_number(value) and least <= value < math.inf and value == int(value)):
        raise DataError(f"{name} must be a whole number of at least {least}, not {quote(value)}.")
    return int(value)


def number(name: str, value: Any) -> float:
    """Return `value` as a finite number."""
    if not (_is_number(value) and math.isfinite(value)):
        raise DataError(f"{name} must be a finite number, not {quote(value)}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite number of at least 0."""
    if number(name, value) < 0:
        raise DataError(f"{name} must be at least 0, not {quote(value)}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite number above 0."""
    if number(name, value) <= 0:
        raise DataError(f"{name} must be above 0, not {quote(value)}.")
    return float(value)


def limit(name: str, value: Any) -> float:
    """Return a size limit, which may be infinite."""
    return math.inf if _is_number(value) and value == math.inf else positive(name, value)


def probability(name: str, value: Any) -> float:
    """Return `value` as a number from 0 to 1."""
    if not 0 <= number(name, value) <= 1:
        raise DataError(f"{name} must be between 0 and 1, not {quote(value)}.")
    return float(value)


def fraction(name: str, value: Any) -> float:
    """Return `value` as a number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise DataError(
            f"{name} must be above 0 and below 1 (write 95% as 0.95), not {quote(value)}."
        )
    if min(value, 1 - value) < _LEAST_FRACTION:
        raise DataError(
            f"{name} must be at least {_LEAST_FRACTION:g} from 0 and from 1, not {quote(value)}."
        )
    return float(value)


def allocation(value: Any) -> float:
    """Return the treated share of a trial with `value` treated patients for each control."""
    if not 1 / _MOST_UNEQUAL <= positive("allocation", value) <= _MOST_UNEQUAL:
        raise DataError(
            f"allocation must lie between {1 / _MOST_UNEQUAL:g} and {_MOST_UNEQUAL:g}, not "
            f"{quote(value)}."
        )
    return float(value / (1 + value))


def flag(name: str, value: object) -> bool:
    """Return `value` as a boolean; the text "false" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be true or false, not {quote(value)}.")
    return bool(value)


def text(name: str, value: object) -> str:
    """Return `value` as text that is not blank."""
    if not isinstance(value, str) or not value.strip():
        raise DataError(f"{name} must be text that is not blank, not {quote(value)}.")
    return value


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return `value` if it is one of `options`."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise DataError(f"{name} must be one of {few(options)}, not {quote(value)}.")
    return value


def known_keys(where: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a key that is not known, and suggest the nearest that is."""
    for key in given:
        if key not in known:
            raise DataError(f"Unknown key {quote(key)} in {where}. {suggest(key, known)}")


def mapping(name: str, value: object) -> dict[Any, Any]:
    """Return a copy of `value`, which must map keys to values."""
    if not isinstance(value, Mapping):
        raise DataError(f"{name} must map names to values, like a dict, not be {quote(value)}.")
    return dict(value)


def listed(value: Any) -> list[Any]:
    """Return one value, several, or None, as a list."""
    if value is None:
        return []
    if isinstance(value, str | Mapping) or not isinstance(value, Iterable):
        return [value]
    return list(value)


def ordered(name: str, value: Any) -> list[Any]:
    """Return one value or several as a list, and refuse a set, whose order is arbitrary."""
    if isinstance(value, set | frozenset):
        raise DataError(f"The order of {name} matters, and a set has none. Use a list.")
    return listed(value)


def distinct(name: str, value: Any) -> list[Any]:
    """Return one value or several as a list, and refuse a repeat."""
    values = listed(value)
    for position, item in enumerate(values):
        if item in values[:position]:
            raise DataError(f"{name} lists {quote(item)} twice. List it once.")
    return values


def labels(name: str, value: Any) -> list[Any]:
    """Return one label or several as a list that is not empty."""
    values = distinct(name, value)
    if not values or not all(pd.api.types.is_scalar(item) and not pd.isna(item) for item in values):
        raise DataError(f"{name} must be a label or a list of labels, not {quote(value)}.")
    return values


def duration(value: Any) -> Any:
    """Return a Timedelta in days, as a column of them is read. Anything else stays as it is."""
    is_duration = isinstance(value, datetime.timedelta | np.timedelta64)
    return pd.Timedelta(value) / pd.Timedelta(days=1) if is_duration else value
