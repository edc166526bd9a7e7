"""From a plan and its files, or a frame, to the patient table."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe.analysis.schema.data import JoinSettings
from wrframe.analysis.schema.keys import blaming
from wrframe.analysis.settings import Settings
from wrframe.core import arguments
from wrframe.core.columns import Table
from wrframe.core.headers import find_header, respell_columns
from wrframe.core.labels import locate, value_key
from wrframe.errors import DataError, few, quote, warn
from wrframe.expressions.derivation import Derivations
from wrframe.reading.options import MISSING
from wrframe.reading.read import read
from wrframe.reshaping.patient_ids import find_patients
from wrframe.reshaping.patients import PatientRows
from wrframe.reshaping.selection import check_where, identifying, select_rows
from wrframe.reshaping.units import time_units, unit_of_time, warn_of_mixed_units

_SETTLED_BY_THE_PLAN = ("decimal", "dayfirst", "encoding", "max_bytes")


def _locate(settings: Settings, name: str) -> Path:
    """Return where a file that the plan names lies: a relative path starts at the plan's folder."""
    return (settings.plan.file.parent if settings.plan.file else Path()) / Path(name).expanduser()


def input_files(settings: Settings, path: Path | None = None) -> list[Path]:
    """Return every file that no output may replace. `path` is data given in place of the plan's."""
    named = [*settings.data.paths.values(), *(join.keys["path"] for join in settings.data.joins)]
    return [
        *(_locate(settings, name) for name in named),
        *filter(None, (path, settings.plan.file)),
    ]


@dataclass(frozen=True)
class Patients:
    """The patients of a plan's population, those left out of it, and where they came from."""

    frame: pd.DataFrame
    id: str | None
    left_out: list[Any]  # the arm of each patient outside the population
    checksums: dict[Path, str]  # of every file that was read
    path: Path | None  # the main file; None if the data came as a frame
    withheld: dict[str, str]  # see `identifying`


@dataclass(frozen=True)
class _Tables:
    """The main table, those that its reshaper takes beside it, and those to be joined."""

    main: pd.DataFrame
    companions: dict[str, pd.DataFrame]
    joined: list[pd.DataFrame]

    def by_imputation(self, name: str | None, files: Sequence[str]) -> Iterator[_Tables]:
        """Split the tables that have the column `name`. The others serve every data set."""
        tables = zip(files, (self.main, *self.companions.values(), *self.joined), strict=True)
        stacked = [(file, Table(df)) for file, df in tables if name in df.columns]
        if name is None or not stacked:
            yield self
            return
        labels = stacked[0][1].categories(name)[1]
        for file, table in stacked:
            table.groups([name], "imputation")  # which refuses a missing one
            if {*map(value_key, its_labels := table.categories(name)[1])} != {
                *map(value_key, labels)
            }:
                raise DataError(
                    f"The files hold different imputations: {quote(name)} is {few(labels)} in "
                    f"{stacked[0][0]}, and {few(its_labels)} in {file}. Give both the same data "
                    "sets."
                )

        def rows_of(df: pd.DataFrame, label: object) -> pd.DataFrame:
            return df[locate(df[name], [label])[0] == 0] if name in df.columns else df

        for label in labels:
            yield _Tables(
                rows_of(self.main, label).assign(**{name: label}),
                {key: rows_of(df, label) for key, df in self.companions.items()},
                [rows_of(df, label) for df in self.joined],
            )


class Source:
    """Reads a plan's files, each once, and makes the patient table."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._data = settings.data
        self._id = "id" if settings.data.layout.reshaper else settings.data.id or settings.plan.id
        self._checksums: dict[Path, str] = {}
        self._withheld: dict[str, str] = {}

    def _respelt(self, df: pd.DataFrame, *others: str) -> pd.DataFrame:
        """Apply the one rule for headers, which holds in every file."""
        settings = self._settings
        names = [settings.raw_id, *arguments.listed(settings.plan.imputation), *others]
        return respell_columns(df, names)

    def _read(self, path: Path, options: dict[str, Any], id: str) -> pd.DataFrame:
        options = options | {"id": id}
        df = read(path, **options)
        with path.open("rb") as file:
            self._checksums[path.absolute()] = hashlib.file_digest(file, "sha256").hexdigest()
        return df

    def from_file(self, path: Path | None) -> Patients:
        """Start from the plan's file, or from `path` in its place."""
        if path is None and "path" not in self._data.paths:
            raise DataError("The plan names no data. Add path under [data], or give --data FILE.")
        path = path or _locate(self._settings, self._data.paths["path"])
        return self.from_frame(
            self._read(path, self._data.read_options, self._settings.raw_id), path.absolute()
        )

    def from_frame(self, df: pd.DataFrame, path: Path | None = None) -> Patients:
        """Start from a frame, which may be in the plan's layout or have one row per patient."""
        settings = self._settings
        rows = self._data.keys.get("rows")
        df = self._respelt(df, *settings.baseline_columns, *check_where(rows, "rows"))
        must_reshape = self._data.layout.reshaper is not None and (
            path is not None or not self._is_reshaped(df)
        )
        companions = self._read_companions() if must_reshape else {}
        tables = _Tables(df, companions, self._read_joined())
        files = [path.name if path else "the data", *(self._data.paths[key] for key in companions)]
        files += [join.keys["path"] for join in self._data.joins]
        self._check_units(tables, files)
        is_raw = must_reshape or self._data.layout.reshaper is None
        data_sets = [
            self._make(data_set, rows if is_raw else {}, must_reshape)
            for data_set in tables.by_imputation(settings.plan.imputation, files)
        ]
        frame, left_out = data_sets[0]
        if len(data_sets) > 1:
            frame = pd.concat([population for population, _ in data_sets], ignore_index=True)

        return Patients(frame, self._id, left_out, self._checksums, path, self._withheld)

    def _read_companions(self) -> dict[str, pd.DataFrame]:
        settings = self._settings
        companions = {}
        for key in self._data.paths.keys() & self._data.layout.file_keys:
            table = self._read(
                _locate(self._settings, self._data.paths[key]),
                self._data.read_options,
                settings.raw_id,
            )
            companions[key] = self._respelt(table, *settings.baseline_columns)
        return companions

    def _read_join(self, join: JoinSettings) -> pd.DataFrame:
        """Read a joined file. It has the plan's codes for missing values, unless it has its own."""
        path = _locate(self._settings, join.keys["path"])
        id = join.keys.get("table_id", self._settings.raw_id)
        shared, options = self._data.read_options, dict(join.read_options)
        if "missing" in shared and not isinstance(shared["missing"], Mapping):
            options.setdefault("missing", [*MISSING, *arguments.listed(shared["missing"])])
        try:
            return self._read(path, options, id)
        except DataError:  # what the file cannot settle itself, the plan may have settled
            settled = {key: shared[key] for key in _SETTLED_BY_THE_PLAN if key in shared}
            if not settled.keys() - options.keys():
                raise
            return self._read(path, settled | options, id)

    def _read_joined(self) -> list[pd.DataFrame]:
        return [self._respelt(self._read_join(join)) for join in self._data.joins]

    def _check_units(self, tables: _Tables, files: Sequence[str]) -> None:
        """Warn if the files, or the plan, state different units for their times."""
        units = {"time_unit": unit_of_time(self._settings.plan.time_unit)}
        units[files[0]] = time_units(Table(tables.main), self._data.keys.get("time", "AVAL"))
        for join, df in zip(self._data.joins, tables.joined, strict=True):
            if join.keys["type"] == "events":
                for time in set(arguments.listed(join.keys["time"])) - {*join.derived.expressions}:
                    units[join.keys["path"]] = time_units(Table(df), time)
        warn_of_mixed_units(units)

    def _choose_rows(self, df: pd.DataFrame, rows: object) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the rows of the main table that the plan chooses, and the others."""
        id = self._settings.raw_id
        table = Table(df, id if id in df.columns else None)
        self._withheld |= identifying(df, rows, id)
        with blaming("[data]"):
            kept = select_rows(table, rows, "rows")
        if table.id_column is None:
            return df[kept], df[~kept]
        if (lost := ~df[id].isin(df[id][kept]).to_numpy()).any():
            warn(f"rows keeps no row of {table.who(lost)}, who count as outside the population.")
        return df[kept], df[lost]

    def _is_reshaped(self, df: pd.DataFrame) -> bool:
        """Tell whether the frame has its outcomes, as a loader or an earlier run gives them."""
        keys = ["id", *arguments.listed(self._settings.plan.imputation)]
        return (
            {*self._settings.outcome_columns, *keys} <= set(df.columns)
            and any(str(name).endswith("_event") for name in df.columns)
            and not df.duplicated(keys).any()
        )

    def _reshape(self, tables: _Tables) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
        """Return one row per patient, and a row for each patient whom the reshaper left out."""
        settings, layout, df = self._settings, self._data.layout, tables.main
        assert layout.reshaper is not None
        rows = PatientRows(df, settings.raw_id)
        for name in settings.baseline_columns:
            if name in df.columns:
                rows.require_constant(name, "arm" if name == settings.plan.arm else "column")
        keywords = self._data.reshaper_keywords | tables.companions
        if layout.fixed_id is None:
            keywords["id"] = settings.raw_id
        patients = layout.reshaper(df, **keywords)
        seen = patients[["id"]]
        left_out = []
        for table in (*tables.companions.values(), df.iloc[rows.first_row]):
            if len(others := table[find_patients(Table(seen), table[settings.raw_id]) < 0]):
                left_out.append(others)
                seen = pd.DataFrame({"id": [*seen["id"], *others[settings.raw_id]]})
        return patients, left_out

    def _join(
        self, df: pd.DataFrame, joined: Sequence[pd.DataFrame], done: set[str]
    ) -> pd.DataFrame:
        for number, (join, table) in enumerate(zip(self._data.joins, joined, strict=True), 1):
            ids = {"id": self._id or "id"}
            if self._settings.raw_id in table.columns:
                ids["table_id"] = self._settings.raw_id
            df = respell_columns(df, arguments.listed(join.keys.get("followup")))

            with blaming(f"[[data.add]] {number}"):
                keywords = ids | join.keywords
                table = self._with_derived(table, join.derived, df, keywords)
                for key in ("where", "change_from"):
                    self._withheld |= identifying(
                        table, join.keys.get(key), keywords.get("table_id")
                    )
                df = join.join(df, table, **keywords)
            df = self._derive(df, done)
        return df

    def _derive(self, df: pd.DataFrame, done: set[str], *, is_last: bool = False) -> pd.DataFrame:
        id = self._id if self._id in df.columns else self._settings.raw_id
        with blaming("[data.derive]"):
            return self._data.derived.add(df, id, done, is_last=is_last)

    def _withhold(self, derived: Derivations, df: pd.DataFrame, id: str | None) -> None:
        for expression in derived.expressions.values():
            # Once withheld, it stays so, even if a later table lacks the column.
            if self._withheld.get(expression.text, expression.text) == expression.text:
                self._withheld |= identifying(df, expression.text, id)

    def _with_derived(
        self, table: pd.DataFrame, derived: Derivations, patients: pd.DataFrame, ids: dict[str, Any]
    ) -> pd.DataFrame:
        """Add a joined table's derived columns, which may also read each row's patient's."""
        if not derived.expressions:
            return table
        table_id = ids.get("table_id") or next(
            (name for name in (ids["id"], "USUBJID") if name in table.columns), ids["id"]
        )
        own_id = "USUBJID" if ids["id"] not in patients and "USUBJID" in patients else ids["id"]
        owner = find_patients(Table(patients, own_id), Table(table, table_id).ids())
        wanted = derived.sources(derived.expressions, table.columns) - {*table.columns}
        both = table.copy(deep=False)
        for name in filter(None, (find_header(name, patients.columns) for name in wanted)):
            both[name] = patients[name].array.take(owner, allow_fill=True)
        both = derived.add(both, table_id, set(), is_last=True)
        self._withhold(derived, both, table_id)
        return both

    def _make(
        self, tables: _Tables, rows: object, must_reshape: bool
    ) -> tuple[pd.DataFrame, list[Any]]:
        """Return one data set's population, and the arm of each patient outside it."""
        plan = self._settings.plan
        done: set[str] = set()  # the derived columns
        df = self._derive(tables.main, done)
        self._withhold(self._data.derived, df, self._settings.raw_id)
        df, unchosen = self._choose_rows(df, rows) if rows else (df, df[:0])
        left_out: list[pd.DataFrame] = []
        if must_reshape:
            df, left_out = self._reshape(replace(tables, main=df))
            df = self._derive(df, done)
        df = self._derive(self._join(df, tables.joined, done), done, is_last=True)
        self._withhold(self._data.derived, df, self._id)
        df = respell_columns(df, self._settings.columns)
        table = Table(df, self._id)
        if where := self._data.keys.get("where"):
            self._withheld |= identifying(df, where, self._id)
            with blaming("[data]"):
                kept = select_rows(table, where)
            left_out.append(df[~kept])
            df = df[kept]
        # Existing pairs, or a cluster, may be two eyes of one patient.
        if not (plan.pair or plan.matched_set) and (
            plan.cluster is None or plan.cluster != table.id_column
        ):
            Table(df, self._id).unique_ids(plan.arm)
        return df, self._arms_of([*left_out, unchosen], df)

    def _arms_of(self, left_out: Sequence[pd.DataFrame], population: pd.DataFrame) -> list[Any]:
        """Return the arm of each patient outside the population, however many rows they have."""
        arm = self._settings.plan.arm
        own_id = Table(population, self._id).id_column
        arms: dict[Any, Any] = {}
        for rows in left_out:
            id = next(
                (name for name in (self._settings.raw_id, own_id) if name in rows.columns), None
            )
            outside = (
                rows if id is None or own_id is None else rows[~rows[id].isin(population[own_id])]
            )
            keys = range(len(arms), len(arms) + len(outside)) if id is None else outside[id]
            for key, label in zip(keys, outside.get(arm, [None] * len(outside)), strict=True):
                if pd.isna(arms.get(key)):
                    arms[key] = label
        return list(arms.values())
