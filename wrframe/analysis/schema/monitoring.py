"""A plan's ``cutoff`` and ``[monitoring]``: when the data are looked at."""

from __future__ import annotations

import datetime
import inspect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.analysis.schema.keys import blaming, check_keys
from wrframe.core import arguments
from wrframe.errors import DataError, quote

Cutoff: TypeAlias = datetime.date | float | str


@dataclass(frozen=True)
class MonitoringSettings:
    """The checked ``[monitoring]``."""

    fractions: Sequence[float]
    spending: str = "obrien-fleming"
    cutoffs: Sequence[Cutoff] = ()


def check_cutoff(key: str, given: Any) -> Cutoff:
    """Return a date or a number, as a plan file can hold it."""
    value = given
    if isinstance(value, str):
        try:
            value = datetime.datetime.fromisoformat(value)
        except ValueError:
            value = None
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        moment = pd.Timestamp(value)
        return moment.date() if moment == moment.normalize() else moment.to_pydatetime()
    if pd.api.types.is_number(value) and not isinstance(value, bool) and math.isfinite(given):
        return value.item() if isinstance(value, np.generic) else given  # type: ignore[no-any-return]
    raise DataError(f"{key} must be a date such as 2024-03-01, or a number, not {quote(given)}.")


def _check_cutoffs(given: object, n_looks: int) -> list[Cutoff]:
    cutoffs = [check_cutoff("Each of cutoffs", item) for item in arguments.listed(given)]
    if len(cutoffs) > n_looks:
        raise DataError(f"There are {len(cutoffs)} cutoffs, but only {n_looks} fractions.")
    if len({isinstance(cutoff, datetime.date) for cutoff in cutoffs}) > 1:
        raise DataError("cutoffs must be all dates or all numbers.")
    if not pd.Index([*map(_moment, cutoffs)]).is_monotonic_increasing:
        raise DataError("cutoffs must be in the order of time, the earliest first.")
    return cutoffs


def _moment(cutoff: Cutoff) -> object:
    return pd.Timestamp(cutoff) if isinstance(cutoff, datetime.date) else cutoff


def check_monitoring(given: object) -> dict[str, Any]:
    """Check ``[monitoring]``, and return it as the plan shows it."""
    keys = {k: v for k, v in arguments.mapping("monitoring", given).items() if v is not None}
    check_keys("[monitoring]", keys, inspect.signature(MonitoringSettings).parameters)
    with blaming("[monitoring]"):
        fractions = arguments.listed(keys["fractions"])
        keys["fractions"] = [arguments.positive("Each of fractions", item) for item in fractions]
        if fractions[-1:] != [1] or any(a >= b for a, b in itertools.pairwise(fractions)):
            raise DataError("fractions must rise to 1.")
        if "spending" in keys:
            arguments.choice("spending", keys["spending"], ("obrien-fleming", "pocock"))
        if "cutoffs" in keys:
            keys["cutoffs"] = _check_cutoffs(keys["cutoffs"], len(fractions))
    return keys
