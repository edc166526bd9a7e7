"""Results as strict JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis import wording
from wrframe.analysis.analysis import Analysis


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


def analysis_record(analysis: Analysis) -> dict[str, Any]:
    """Return all that ``wrframe analyze`` prints."""
    plan, summary = analysis.plan, analysis.summary()
    results: dict[str, Any] = {"matched": None}
    for name, breakdown in wording.breakdowns(analysis).items():
        rows = summary[summary["analysis"] == name].drop(columns="analysis")
        results[name] = summary_record(rows) | {"breakdown": breakdown}
    if analysis.pairs is not None:
        tested, spread = analysis._rerandomized, analysis._pairings
        results["matched"] |= {
            "rerandomization": tested and dataclasses.asdict(tested) | {"n": plan.permutations},
            "pairing_sensitivity": None
            if spread is None
            else {"n": len(spread), "win_ratio": wording.pairing_range(spread)},
        }
    results["all_pairs"]["strata"] = (
        analysis.all_pairs.by_stratum(plan.confidence_level) if plan.strata else None
    )
    return results | {
        "patients": analysis.account().set_index("status").to_dict("index"),
        "confidence_level": plan.confidence_level,
        "warnings": analysis.warnings,
    }
