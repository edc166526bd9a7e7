"""The data as analysed, in plain CSV files, for a second programmer."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.results import MATCHED
from wrframe.analysis.run import Run
from wrframe.analysis.source import input_files
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.new_columns import free_name, imputed_flag, not_due_flag
from wrframe.cutting.columns import cut_at
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, collect_warnings
from wrframe.reporting.files import check_target, write_whole

_FILES = ("patients.csv", "events.csv", "pairs.csv")


def check_folder(folder: str | os.PathLike[str], inputs: list[Path]) -> Path:
    """Return the folder of an export, which is made if it is not there."""
    target = Path(folder).expanduser()
    try:
        target.mkdir(exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for name in _FILES:
        check_target(target / name, inputs, replaces=(".csv",))
    return target


def _data_set(run: Run, number: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one data set's patients of the two arms, and their recurrent events."""
    settings, design = run.settings, run.results.designs.all_pairs
    patients = run.data_sets[number]
    weights, arms = run.weights(run.sample, patients), design.arms(patients)
    if settings.plan.horizon:
        at = np.full(len(patients), settings.plan.horizon)
        patients = cut_at(patients, timed(settings.endpoints), at, run.source.id)
    table = Table(patients, run.source.id).take(arms.either)
    keys = {table.id_column or "id": table.ids().array}
    keys |= {name: table.column(name).array for name in [design.imputation] if name}
    matched = [*run.matched_design.on, run.matched_design.pair] if settings.has_pairs else []
    flags = [
        flag(name) for name in settings.outcome_columns for flag in (imputed_flag, not_due_flag)
    ]
    recurrent = [e for e in settings.endpoints if isinstance(e, Recurrent)]
    wanted = {*settings.columns, *matched, *flags} - {e.columns[0] for e in recurrent}
    columns = keys | {name: table.column(name).array for name in table.headers if name in wanted}
    shares, data = run.results.all_pairs.shares_by_patient(number), run.results.all_pairs
    # All pairs put the data sets of a stack in one order, which is that of the first by id.
    order = (
        pd.Index(data.ids).get_indexer(table.ids())
        if design.imputation and pd.Index(data.ids).is_unique
        else slice(None)
    )
    added = {"is_treated": arms.treated[arms.either], "weight": weights[arms.either]}
    if run.sample != MATCHED:
        added |= {"won": shares[order, 0], "lost": shares[order, 1]}
        if design.censoring == "ipcw":
            added["ipcw_weight"] = data.weights_by_patient(number)[order]
    else:
        added |= _matched_shares(run, arms.either)
    columns |= {free_name(name, columns): values for name, values in added.items()}
    events = [pd.DataFrame(columns=[*keys, "endpoint", "time"])]
    for endpoint in recurrent:
        owner, times, _ = endpoint._events(table)
        owners = {name: values.take(owner) for name, values in keys.items()}
        events.append(pd.DataFrame({**owners, "endpoint": endpoint.name, "time": times}))
    return pd.DataFrame(columns), pd.concat(events[1:] or events)


def _matched_shares(run: Run, compared: Flags) -> dict[str, Floats]:
    """Return the shares of their own matched pairs that each patient won and lost."""
    result, size = run.results.matched.pairs.result, len(compared)
    ours, theirs = (run.matches.rows[side] for side in run.matches.pairs())
    n_pairs = np.bincount(np.append(ours, theirs), minlength=size).astype(float)
    n_pairs[n_pairs == 0] = np.nan
    return {
        name: (
            (
                np.bincount(ours, result == side, size)
                + np.bincount(theirs, result == 1 - side, size)
            )
            / n_pairs
        )[compared]
        for side, name in enumerate(("won", "lost"))
    }


def _as_csv(table: pd.DataFrame) -> bytes:
    """Write true and false as 1 and 0, and durations as days, which R and SAS both read."""
    plain: dict[str, Any] = {}
    for name, column in table.items():
        if column.dtype.kind == "b":
            plain[str(name)] = column.astype("Int64")
        elif column.dtype.kind == "m":
            plain[str(name)] = column.dt.total_seconds() / 86_400
    return table.assign(**plain).to_csv(index=False, lineterminator="\n").encode()


def export(run: Run, folder: str | os.PathLike[str]) -> Path:
    """Write the files of `Analysis.export`, all or none."""
    target = check_folder(folder, input_files(run.settings, run.source.path))
    with collect_warnings(silent=True):  # the run itself has raised them
        each = [_data_set(run, number) for number in range(len(run.data_sets))]
    tables = [*map(pd.concat, zip(*each, strict=True)), run.results.pairs]
    files = {target / name: table for name, table in zip(_FILES, tables, strict=True)}
    if files[target / _FILES[-1]] is None and (target / _FILES[-1]).exists():
        raise DataError(
            f"{folder} holds the pairs.csv of another analysis. Choose an empty folder."
        )
    write_whole({path: _as_csv(table) for path, table in files.items() if table is not None})
    return target
