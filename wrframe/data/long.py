"""Reshaping one row per patient and endpoint, as in R's data sets and CDISC's ADTTE."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe import arguments
from wrframe.columns import Table, respell_columns
from wrframe.data.patients import PatientRows, event_columns
from wrframe.errors import DataError, few, quote, suggest, warn
from wrframe.labels import label_key, merge_spellings
from wrframe.types import Floats, Frame, as_frame

_MOST_ENDPOINTS = 500

# ADaM variables that describe a parameter's row and not the subject.
_ADTTE_ROW_VARIABLES = (
    *("PARAMCD", "PARAM", "PARAMN", "AVAL", "AVALU", "CNSR", "ADT", "ADTF", "ADY", "ASEQ"),
    *("EVNTDESC", "CNSDTDSC", "SRCDOM", "SRCVAR", "SRCSEQ"),
)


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
    return [chosen.get(key, own) for key, own in zip(keys, plain, strict=True)]


def _widen(
    rows: PatientRows,
    endpoint: str,
    time: Floats,
    event: Floats,
    names: Mapping[Any, str],
    used: Collection[str],
) -> Frame:
    table, column = rows.table, rows.table.column(endpoint)
    codes, labels = merge_spellings(column)
    table.refuse(codes < 0, f"The endpoint {quote(endpoint)} is missing", "Label every row.")
    if len(labels) > _MOST_ENDPOINTS:
        raise DataError(
            f"Column {quote(endpoint)} has {len(labels):,} labels, and the limit is "
            f"{_MOST_ENDPOINTS} endpoints. Is it the column that names the endpoint?"
        )
    named, endpoints = pd.factorize(pd.Index(_endpoint_names(labels, names, endpoint)))
    cell = named[codes] * rows.count + rows.owner
    table.refuse(
        np.bincount(cell)[cell] > 1,
        f"There are duplicate rows for one patient and {quote(endpoint)}",
        "Keep one row for each. For repeated events, use from_events.",
        column,
    )
    wide = np.full((2, len(endpoints) * rows.count), np.nan)
    wide[:, cell] = time, event
    outcomes = {}
    for name, times, events in zip(endpoints, *wide.reshape(2, -1, rows.count), strict=True):
        if (gaps := np.isnan(times + events)).any():
            warn(f"Endpoint {quote(name)} has no complete row for {rows.patients.who(gaps)}.")
        outcomes.update(event_columns(name, times, events))
    return rows.assemble(outcomes, used=used)


def from_long(
    df: pd.DataFrame,
    *,
    id: str,
    endpoint: str,
    time: str,
    event: str,
    names: Mapping[Any, str] | None = None,
) -> Frame:
    """Reshape one row per patient and endpoint to one row per patient.

    Parameters
    ----------
    df : DataFrame
    id, endpoint, time, event : str
        The columns that hold the patient, the endpoint's label, the time, and 1 for an event.
    names : dict, optional
        Maps labels to endpoint names. A label that it leaves out is its own name.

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
    times, events = rows.table.times(time), rows.table.events(event)
    renames = arguments.mapping("names", {} if names is None else names)
    return _widen(rows, endpoint, times, events, renames, used=(endpoint, time, event))


def _join_subjects(patients: pd.DataFrame, adsl: pd.DataFrame) -> Frame:
    adsl = respell_columns(adsl, ["USUBJID", *patients.columns])
    subjects = Table(adsl, "USUBJID", noun="subject")
    ids = pd.Index(subjects.unique_ids())
    ours = pd.Index(patients["id"])
    if not ids.isin(ours).any():
        raise DataError("ADSL and ADTTE share no USUBJID. Are they from the same study?")
    if (absent := ~ids.isin(ours)).any():
        warn(f"ADTTE has no row for {subjects.who(absent)} of ADSL. Their endpoints are missing.")
    if (absent := ~ours.isin(ids)).any():
        warn(f"ADSL has no row for {Table(patients, noun='subject').who(absent)} of ADTTE.")
    everyone = ours.append(ids[~ids.isin(ours)])
    left, right = patients.set_axis(ours).reindex(everyone), adsl.set_axis(ids).reindex(everyone)
    for name in left.columns.intersection(right.columns).drop("id", errors="ignore"):
        both = left[name].notna() & right[name].notna()
        differs = left[name][both].map(label_key) != right[name][both].map(label_key)
        if differs.any():
            warn(
                f"ADTTE and ADSL disagree on {quote(name)} for {few(differs.index[differs])}. "
                "ADSL's values are used."
            )
        left[name] = right[name].where(right[name].notna(), left[name])
    added = right[right.columns.difference(left.columns, sort=False)]
    return as_frame(pd.concat([left.assign(id=everyone), added], axis=1).reset_index(drop=True))


def from_adtte(adtte: pd.DataFrame, adsl: pd.DataFrame | None = None) -> Frame:
    """Reshape a CDISC ADaM time-to-event table to one row per subject.

    Parameters
    ----------
    adtte : DataFrame
        With ``USUBJID``, ``PARAMCD``, ``AVAL`` and ``CNSR``. ``CNSR`` 0 is an event, and any
        value above 0 is a censoring.
    adsl : DataFrame, optional
        The subject-level table, whose columns are added.

    Returns
    -------
    DataFrame
        ``id``, the subject's columns, and ``<PARAMCD>_time`` and ``<PARAMCD>_event``.

    Examples
    --------
    >>> adtte = pd.DataFrame(
    ...     {"USUBJID": ["A", "B"], "PARAMCD": "OS", "AVAL": [30, 90], "CNSR": [0, 2]}
    ... )
    >>> wr.from_adtte(adtte)
      id USUBJID  OS_time  OS_event
    0  A       A     30.0         1
    1  B       B     90.0         0
    """
    rows = PatientRows(respell_columns(adtte, ["USUBJID", *_ADTTE_ROW_VARIABLES]), "USUBJID")
    reason = rows.table.numbers("CNSR")
    # pandas.read_sas turns 0 into 5e-79, which would make every event a censoring.
    rows.table.refuse(
        (reason < 0) | (reason % 1 > 0),
        "CNSR must be 0 for an event, or a whole number above 0 for a censoring",
        "If the file was read with pandas.read_sas, read it with wr.read.",
        rows.table.column("CNSR"),
    )
    event = np.where(np.isnan(reason), np.nan, reason == 0)
    patients = _widen(rows, "PARAMCD", rows.table.times("AVAL"), event, {}, _ADTTE_ROW_VARIABLES)
    return patients if adsl is None else _join_subjects(patients, adsl)
