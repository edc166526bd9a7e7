"""From a plan and its file, or a frame, to the patient table."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe.analysis.recipe import Recipe
from wrframe.core.columns import Table
from wrframe.core.headers import respell_columns
from wrframe.errors import DataError
from wrframe.reading.read import read
from wrframe.reshaping.patients import PatientRows


def data_files(recipe: Recipe, path: Path | None = None) -> dict[str, Path]:
    """Return the files that the plan names, by key. `path` replaces the plan's own."""
    folder = recipe.plan.file.parent if recipe.plan.file else Path()
    files = {key: folder / Path(name).expanduser() for key, name in recipe.data.paths.items()}
    return files if path is None else files | {"path": path}


def input_files(recipe: Recipe, path: Path | None = None) -> list[Path]:
    """Return every file that no output may replace."""
    return [*data_files(recipe).values(), *filter(None, (path, recipe.plan.file))]


def checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_file(recipe: Recipe, path: Path) -> pd.DataFrame:
    """Read one of the plan's files with the plan's options."""
    options: dict[str, Any] = recipe.data.read_options | {"id": recipe.raw_id}
    return read(path, **options)


def _is_reshaped(recipe: Recipe, df: pd.DataFrame) -> bool:
    """Tell whether the frame has its outcomes, as a loader or an earlier run gives them."""
    return (
        set(recipe.outcome_columns) <= set(df.columns)
        and any(str(name).endswith("_event") for name in df.columns)
        and "id" in df
        and df["id"].is_unique
    )


def _reshape(recipe: Recipe, df: pd.DataFrame) -> pd.DataFrame:
    layout, keywords = recipe.data.layout, recipe.data.reshaper_keywords
    assert layout.reshaper is not None
    rows = PatientRows(df, recipe.raw_id)
    for name in recipe.baseline_columns:
        if name in df.columns:
            rows.require_constant(name, "arm" if name == recipe.plan.arm else "column")
    if layout.fixed_id is None:
        keywords["id"] = recipe.raw_id
    for key in keywords.keys() & layout.file_keys:
        keywords[key] = read_file(recipe, data_files(recipe)[key])
    return layout.reshaper(df, **keywords)


def patient_table(
    recipe: Recipe, df: pd.DataFrame, *, raw: bool
) -> tuple[pd.DataFrame, str | None]:
    """Return one row per patient, with headers spelt as in the plan, and the id column."""
    id = recipe.data.id or recipe.plan.id
    df = respell_columns(df, [recipe.raw_id, *recipe.baseline_columns])
    if recipe.data.layout.reshaper is not None:
        df, id = df if not raw and _is_reshaped(recipe, df) else _reshape(recipe, df), "id"
    df = respell_columns(df, recipe.columns)
    table = Table(df, id)
    if raw and table.id_column is None:
        raise DataError("The file has no column 'id'. Name the patients' ids with id in the plan.")
    table.unique_ids()
    return df, id
