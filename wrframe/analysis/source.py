"""From a plan and its file, or a frame, to the patient table."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe import arguments
from wrframe.analysis import sections
from wrframe.analysis.plan import Plan
from wrframe.columns import Table, respell_columns
from wrframe.data.patients import PatientRows
from wrframe.data.read import read
from wrframe.errors import DataError


def data_files(plan: Plan, path: Path | None = None) -> dict[str, Path]:
    """Return the files that the plan names, by key. `path` replaces the plan's own."""
    folder = plan.file.parent if plan.file else Path()
    files = {
        key: folder / Path(plan.data[key]).expanduser()
        for key in ("path", "adsl")
        if key in plan.data
    }
    return files if path is None else files | {"path": path}


def input_files(plan: Plan, path: Path | None = None) -> list[Path]:
    """Return every file that no output may replace."""
    return [*data_files(plan).values(), *filter(None, (path, plan.file))]


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def raw_id(plan: Plan) -> str:
    """Return the column that identifies patients before any reshaping."""
    if plan.data.get("layout") == "adtte":
        return "USUBJID"
    return str(plan.data.get("id", plan.id or "id"))


def read_file(plan: Plan, path: Path) -> pd.DataFrame:
    """Read one of the plan's files with the plan's options."""
    options = {key: plan.data[key] for key in sections.READ_KEYS if key in plan.data}
    options["id"] = raw_id(plan)
    return read(path, **options)


def _outcome_columns(plan: Plan) -> list[str]:
    return [name for endpoint in plan._hierarchy for name in endpoint.columns]


def _named_columns(plan: Plan) -> list[str]:
    """Return the columns, other than the outcomes, that the plan's steps read."""
    matching = plan.matching or {}
    named = [plan.pair, plan.strata, *(matching.get(key) for key in ("covariates", "on", "exact"))]
    return [plan.arm, *(name for names in named for name in arguments.listed(names))]


def plan_columns(plan: Plan) -> list[str]:
    """Return every column of the patient table that the plan reads, but for the id."""
    scored = sections.score_endpoints(plan.matching or {}, plan._hierarchy)
    return [*_named_columns(plan), *_outcome_columns(plan), *(c for e in scored for c in e.columns)]


def _is_reshaped(plan: Plan, df: pd.DataFrame) -> bool:
    """Tell whether the frame has its outcomes, as a loader or an earlier run gives them."""
    has_outcomes = set(_outcome_columns(plan)) <= set(df.columns)
    return (
        has_outcomes
        and any(str(name).endswith("_event") for name in df.columns)
        and "id" in df
        and df["id"].is_unique
    )


def _reshape(plan: Plan, df: pd.DataFrame, layout: str) -> pd.DataFrame:
    keywords: dict[str, Any] = {
        k: plan.data[k] for k in sections.reshaper_keys(layout) if k in plan.data
    }
    rows = PatientRows(df, raw_id(plan))
    for name in _named_columns(plan):
        if name in df.columns:
            rows.require_constant(name, "arm" if name == plan.arm else "column")
    if layout != "adtte":
        keywords["id"] = raw_id(plan)
    elif "adsl" in keywords:
        keywords["adsl"] = read_file(plan, data_files(plan)["adsl"])
    return sections.RESHAPERS[layout](df, **keywords)


def patient_table(plan: Plan, df: pd.DataFrame, *, raw: bool) -> tuple[pd.DataFrame, str | None]:
    """Return one row per patient, with headers spelt as in the plan, and the id column."""
    layout, id = plan.data.get("layout", "patients"), plan.data.get("id", plan.id)
    df = respell_columns(df, [raw_id(plan), *_named_columns(plan)])
    if layout in sections.RESHAPERS:
        df, id = df if not raw and _is_reshaped(plan, df) else _reshape(plan, df, layout), "id"
    df = respell_columns(df, plan_columns(plan))
    table = Table(df, id)
    if raw and table.id_column is None:
        raise DataError("The file has no column 'id'. Name the patients' ids with id in the plan.")
    table.unique_ids()
    return df, id
