"""Results as strict JSON."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import pandas as pd


def _strict(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: object) -> str:
    """Write JSON in which an unbounded limit is "inf" and an undefined one is null."""
    return json.dumps(_strict(value), indent=2, allow_nan=False, default=str)


def summary_record(summary: pd.DataFrame) -> dict[str, Any]:
    """Return a summary as its counts and its rows."""
    counts = ["wins", "losses", "ties"]
    return {
        **{name: summary[name].iloc[0] for name in counts},
        "estimates": summary.drop(columns=counts),
    }
