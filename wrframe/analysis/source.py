"""From a plan and its files, or a frame, to the patient table."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe.analysis.recipe import Recipe
from wrframe.analysis.schema.keys import blaming
from wrframe.core import arguments
from wrframe.core.columns import Table
from wrframe.core.headers import respell_columns
from wrframe.errors import DataError
from wrframe.reading.read import read
from wrframe.reshaping.patient_ids import find_patients
from wrframe.reshaping.patients import PatientRows
from wrframe.reshaping.selection import select_rows


def _folder(recipe: Recipe) -> Path:
    return recipe.plan.file.parent if recipe.plan.file else Path()


def input_files(recipe: Recipe, path: Path | None = None) -> list[Path]:
    """Return every file that no output may replace. `path` is data given in place of the plan's."""
    named = [*recipe.data.paths.values(), *(join.keys["path"] for join in recipe.data.joins)]
    return [
        *(_folder(recipe) / Path(name).expanduser() for name in named),
        *filter(None, (path, recipe.plan.file)),
    ]


@dataclass(frozen=True)
class Patients:
    """The patients of a plan's population, those left out of it, and where they came from."""

    frame: pd.DataFrame
    id: str | None
    left_out: pd.DataFrame
    checksums: dict[Path, str]  # of every file that was read
    path: Path | None  # the main file; None if the data came as a frame


class Source:
    """Reads a plan's files, each once, and makes the patient table."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._data = recipe, recipe.data
        self._checksums: dict[Path, str] = {}

    def _read(self, path: Path, options: dict[str, Any], id: str) -> pd.DataFrame:
        options = options | {"id": id}
        df = read(path, **options)
        with path.open("rb") as file:
            self._checksums[path.absolute()] = hashlib.file_digest(file, "sha256").hexdigest()
        return df

    def _path(self, name: str) -> Path:
        return _folder(self._recipe) / Path(name).expanduser()

    def from_file(self, path: Path | None) -> Patients:
        """Start from the plan's file, or from `path` in its place."""
        if path is None and "path" not in self._data.paths:
            raise DataError("The plan names no data. Add path under [data], or give --data FILE.")
        path = path or self._path(self._data.paths["path"])
        return self.from_frame(
            self._read(path, self._data.read_options, self._recipe.raw_id), path.absolute()
        )

    def from_frame(self, df: pd.DataFrame, path: Path | None = None) -> Patients:
        """Start from a frame, which may be in the plan's layout or have one row per patient."""
        recipe, layout = self._recipe, self._data.layout
        df = respell_columns(
            df, [recipe.raw_id, *recipe.baseline_columns, recipe.plan.imputation or ""]
        )
        id = "id" if layout.reshaper else self._data.id or recipe.plan.id
        must_reshape = layout.reshaper is not None and (
            path is not None or not self._is_reshaped(df)
        )
        tables: dict[Any, pd.DataFrame] = {"path": df}
        for key in self._data.paths.keys() & layout.file_keys if must_reshape else ():
            tables[key] = self._read(
                self._path(self._data.paths[key]), self._data.read_options, recipe.raw_id
            )
        for number, join in enumerate(self._data.joins):
            tables[number] = self._read(
                self._path(join.keys["path"]),
                join.read_options,
                join.keys.get("table_id", recipe.raw_id),
            )
        made = [self._one_data_set(each, id, must_reshape) for each in self._data_sets(tables)]
        frame = (
            made[0][0]
            if len(made) == 1
            else pd.concat([frame for frame, _ in made], ignore_index=True)
        )
        if path is not None and Table(frame, id).id_column is None:
            raise DataError(
                "The file has no column 'id'. Name the patients' ids with id in the plan."
            )
        return Patients(frame, id, made[0][1], self._checksums, path)

    def _data_sets(self, tables: dict[Any, pd.DataFrame]) -> Iterator[dict[Any, pd.DataFrame]]:
        """Split by imputation the tables that have that column. The others serve every data set."""
        name = self._recipe.plan.imputation
        stacked = {key: Table(df) for key, df in tables.items() if name in df.columns}
        if name is None or not stacked:
            yield tables
            return
        for table in stacked.values():
            table.groups([name], "imputation")
        for label in next(iter(stacked.values())).categories(name)[1]:
            own = tables | {
                key: tables[key][select_rows(table, {name: label})]
                for key, table in stacked.items()
            }
            yield own | {"path": own["path"].assign(**{name: label})}

    def _is_reshaped(self, df: pd.DataFrame) -> bool:
        """Tell whether the frame has its outcomes, as a loader or an earlier run gives them."""
        keys = ["id", *arguments.listed(self._recipe.plan.imputation)]
        return (
            {*self._recipe.outcome_columns, *keys} <= set(df.columns)
            and any(str(name).endswith("_event") for name in df.columns)
            and not df.duplicated(keys).any()
        )

    def _reshape(self, tables: dict[Any, pd.DataFrame]) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
        """Return one row per patient, and a row for each patient whom the reshaper left out."""
        recipe, layout, df = self._recipe, self._data.layout, tables["path"]
        assert layout.reshaper is not None
        rows = PatientRows(df, recipe.raw_id)
        for name in recipe.baseline_columns:
            if name in df.columns:
                rows.require_constant(name, "arm" if name == recipe.plan.arm else "column")
        others = {
            key: respell_columns(tables[key], [recipe.raw_id, recipe.plan.arm])
            for key in layout.file_keys
            if key in tables
        }
        own_id = {} if layout.fixed_id else {"id": recipe.raw_id}
        patients = layout.reshaper(df, **self._data.reshaper_keywords | others | own_id)
        known, left_out = patients[["id"]], []
        for table in (*others.values(), df.iloc[rows.first_row]):
            left_out.append(table[find_patients(Table(known), table[recipe.raw_id]) < 0])
            if len(left_out[-1]):
                known = pd.DataFrame({"id": [*known["id"], *left_out[-1][recipe.raw_id]]})
        return patients, left_out

    def _one_data_set(
        self, tables: dict[Any, pd.DataFrame], id: str | None, must_reshape: bool
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the population, and the arm of each patient outside it."""
        recipe = self._recipe
        df, left_out = self._reshape(tables) if must_reshape else (tables["path"], [])
        for number, join in enumerate(self._data.joins):
            table = respell_columns(tables[number], [recipe.raw_id])
            ids = {"id": id or "id"} | (
                {"table_id": recipe.raw_id} if recipe.raw_id in table.columns else {}
            )
            with blaming(f"[[data.add]] {number + 1}"):
                df = join.join(
                    respell_columns(df, [join.keys.get("followup", "")]),
                    table,
                    **ids | join.keywords,
                )
        df = respell_columns(df, recipe.columns)
        if where := self._data.keys.get("where"):
            with blaming("[data]"):
                kept = select_rows(Table(df, id), where)
            df, left_out = df[kept], [*left_out, df[~kept]]
        if recipe.plan.pair is None:  # existing pairs may be two eyes of one patient
            Table(df, id).unique_ids()
        arms = [
            arm
            for table in left_out
            for arm in table.reindex(columns=[recipe.plan.arm])[recipe.plan.arm]
        ]
        return df, pd.DataFrame({"arm": pd.Series(arms, dtype=object)})
