"""A plan's ``[monitoring]``: when the data are looked at."""

from __future__ import annotations

import datetime
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wrframe.analysis.schema.keys import blaming, check_keys
from wrframe.core import arguments
from wrframe.cutting.as_of import Cutoff, check_cutoff
from wrframe.errors import DataError
from wrframe.inference.boundaries import SPENDING, check_fractions


@dataclass(frozen=True)
class MonitoringSettings:
    """The checked ``[monitoring]``."""

    fractions: Sequence[float]
    spending: str = "obrien-fleming"
    cutoffs: Sequence[Cutoff] = ()


def check_cutoffs(key: str, given: object, n_looks: int) -> list[Cutoff]:
    """Return the dates or the times of at most so many looks."""
    cutoffs = [check_cutoff(f"Each of {key}", item) for item in arguments.ordered(key, given)]
    if len(cutoffs) > n_looks:
        raise DataError(f"There are {len(cutoffs)} {key}, but only {n_looks} fractions.")
    if len({isinstance(cutoff, datetime.date) for cutoff in cutoffs}) > 1:
        raise DataError(f"{key} must be all dates or all numbers.")
    moments = [pd.Timestamp(c) if isinstance(c, datetime.date) else c for c in cutoffs]
    if not pd.Index(moments).is_monotonic_increasing:
        raise DataError(f"{key} must be in the order of time, the earliest first.")
    return cutoffs


def check_monitoring(given: object) -> dict[str, Any]:
    """Check ``[monitoring]``, and return it as the plan shows it."""
    keys = {k: v for k, v in arguments.mapping("monitoring", given).items() if v is not None}
    check_keys("[monitoring]", keys, inspect.signature(MonitoringSettings).parameters)
    with blaming("[monitoring]"):
        keys["fractions"] = check_fractions(keys["fractions"])
        if "spending" in keys:
            arguments.choice("spending", keys["spending"], SPENDING)
        if "cutoffs" in keys:
            keys["cutoffs"] = check_cutoffs("cutoffs", keys["cutoffs"], len(keys["fractions"]))
    return keys
