"""Reshaping one row per patient and endpoint, as in R's data sets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Labels
from wrframe.core.columns import IF_NA_IS_A_LABEL
from wrframe.core.headers import respell_columns
from wrframe.core.labels import is_flag, label_key, merge_spellings
from wrframe.errors import DataError, few, quote, suggest, warn
from wrframe.frame import Frame
from wrframe.reshaping.patients import PatientRows, event_columns
from wrframe.reshaping.selection import warn_of_unobserved_rows
from wrframe.reshaping.units import check_units

_MOST_ENDPOINTS = 500


def _endpoint_names(labels: list[Any], names: Mapping[Any, str], column: str) -> list[str]:
    keys = [label_key(label) for label in labels]
    chosen = {}
    for label, name in names.items():
        if label_key(label) not in keys:
            raise DataError(
                f"names has the label {quote(label)}, which is not in column {quote(column)}. "
                f"{suggest(label, labels)}"
            )
        chosen[label_key(label)] = arguments.text("Each of the names", name)
    plain = [
        str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()
        for label in labels
    ]
    return [chosen.get(key, plain_key) for key, plain_key in zip(keys, plain, strict=True)]


def widen(
    rows: PatientRows,
    endpoint: str,
    time: Floats,
    event: Floats,
    names: Mapping[Any, str],
    among: Flags,
) -> dict[str, Any]:
    """Spread the time and event of each row `among` some into its endpoint's two columns."""
    table = rows.table
    column = rows.table.column(endpoint)
    codes, labels = merge_spellings(column)
    table.refuse(
        codes < 0,
        f"The endpoint {quote(endpoint)} is missing",
        f"Label every row. {IF_NA_IS_A_LABEL}",
    )
    if len(labels) > _MOST_ENDPOINTS:
        raise DataError(
            f"Column {quote(endpoint)} has {len(labels):,} labels, and the limit is "
            f"{_MOST_ENDPOINTS} endpoints. Is it the column that names the endpoint?"
        )
    named, endpoints = pd.factorize(pd.Index(_endpoint_names(labels, names, endpoint)))
    check_units(table, None, named[codes])
    cell = named[codes] * rows.count + rows.owner
    repeated = among & (np.bincount(cell)[cell] > 1)
    flags = [name for name in rows.headers if is_flag(name) and repeated.any()]
    flags = [name for name in flags if table.take(repeated).column(name).nunique(dropna=False) > 1]
    table.refuse(
        repeated,
        f"There are duplicate rows for one patient and {quote(endpoint)}",
        (
            f"They differ in {few(flags)}: keep the flagged rows (in a plan, rows = "
            f'{{ {flags[0]} = "Y" }} under [data]).'
        )
        if flags
        else (
            "Keep one row for each (in a plan, with rows under [data]). For repeated events, use "
            "from_events or, for ADaM, recurrent."
        ),
        column,
    )
    warn_of_unobserved_rows(table, "The table")
    wide = np.full((2, len(endpoints) * rows.count), np.nan)
    wide[:, cell] = time, event
    outcomes = {}
    wanted = endpoints[np.unique(named[codes[among]])]
    for name, times, events in zip(endpoints, *wide.reshape(2, -1, rows.count), strict=True):
        if name not in wanted:
            continue
        if (gaps := np.isnan(times + events)).any():
            warn(f"Endpoint {quote(name)} has no complete row for {rows.patients.who(gaps)}.")
        outcomes.update(event_columns(name, times, events))
    return outcomes


def from_long(
    df: pd.DataFrame,
    *,
    id: str,
    endpoint: str,
    time: str,
    event: str,
    names: Mapping[Any, str] | None = None,
    event_code: Labels = None,
) -> Frame:
    """Reshape one row per patient and endpoint to one row per patient.

    Parameters
    ----------
    df : DataFrame
    id, endpoint, time, event : str
        The columns that hold the patient, the endpoint's label, the time, and 1 for an event.
    names : dict, optional
        Maps labels to endpoint names. A label that it leaves out is its own name.
    event_code : label or list of labels, optional
        The value of `event` that means an event, if it is not 1, true or yes.

        .. versionadded:: 0.2

    Returns
    -------
    DataFrame
        ``id``, the columns that are constant within a patient, and ``<name>_time`` and
        ``<name>_event`` for each endpoint.

    Examples
    --------
    >>> long = wr.datasets.load_udca("long")
    >>> wide = long.wr.from_long(id="id", endpoint="endpoint", time="futime", event="status")
    >>> len(wide), int(wide.death_event.sum())
    (170, 16)
    """
    rows = PatientRows(respell_columns(df, [id, endpoint, time, event]), id)
    times, events = rows.table.times(time), rows.table.events(event, event_code, "[data]")
    renames = arguments.mapping("names", {} if names is None else names)
    outcomes = widen(rows, endpoint, times, events, renames, np.ones(len(times), dtype=bool))
    return rows.assemble(outcomes, used=(endpoint, time, event))
