"""Reshaping CDISC ADaM's time-to-event and subject-level tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.core.columns import Table
from wrframe.core.headers import respell_columns
from wrframe.core.labels import value_key
from wrframe.errors import DataError, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.reshaping.long import widen
from wrframe.reshaping.patient_ids import find_patients
from wrframe.reshaping.patients import PatientRows

# ADaM variables that describe a parameter's row and not the subject.
_ADTTE_ROW_VARIABLES = (
    *("PARAMCD", "PARAM", "PARAMN", "AVAL", "AVALU", "CNSR", "ADT", "ADTF", "ADY", "ASEQ"),
    *("EVNTDESC", "CNSDTDSC", "SRCDOM", "SRCVAR", "SRCSEQ"),
)


def _join_subjects(patients: pd.DataFrame, adsl: pd.DataFrame) -> Frame:
    """Add ADSL's columns. A subject whom either table lacks was filtered out, and stays out."""
    adsl = respell_columns(adsl, ["USUBJID", *patients.columns])
    subjects = Table(adsl, "USUBJID", noun="subject")
    rows = find_patients(subjects.unique_ids(), patients["id"])
    if (rows < 0).all():
        raise DataError("ADSL and ADTTE share no USUBJID. Are they from the same study?")
    if (absent := ~np.isin(np.arange(len(adsl)), rows)).any():
        warn(f"ADTTE has no row for {subjects.who(absent)} of ADSL. They are left out.")
    if (rows < 0).any():
        warn(
            f"ADSL has no row for {Table(patients, noun='subject').who(rows < 0)} of ADTTE. They "
            f"are left out."
        )
    joined, found = patients[rows >= 0].reset_index(drop=True), subjects.take(rows[rows >= 0])
    columns = dict(joined.items())
    for name in adsl.columns.drop(["id", "USUBJID"], errors="ignore"):
        theirs = columns[name] = found.column(name).reset_index(drop=True)
        if name in joined.columns:
            ours, theirs = joined[name].astype(object), theirs.astype(object)
            differs = ours.notna() & theirs.notna() & (ours.map(value_key) != theirs.map(value_key))
            if differs.any():
                warn(
                    f"ADTTE and ADSL disagree on {quote(name)} for "
                    f"{found.who(differs.to_numpy())}. ADSL's values are used."
                )
            if (theirs.isna() & ours.notna()).any():
                columns[name] = pd.Series(np.where(theirs.notna(), theirs, ours).tolist())
    return as_frame(pd.DataFrame(columns))


def from_adtte(adtte: pd.DataFrame, adsl: pd.DataFrame | None = None) -> Frame:
    """Reshape a CDISC ADaM time-to-event table to one row per subject.

    Parameters
    ----------
    adtte : DataFrame
        With ``USUBJID``, ``PARAMCD``, ``AVAL`` and ``CNSR``. ``CNSR`` 0 is an event, and any
        value above 0 is a censoring.
    adsl : DataFrame, optional
        The subject-level table, whose columns are added. Only subjects in both tables are kept.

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
    rows = PatientRows(
        respell_columns(adtte, ["USUBJID", *_ADTTE_ROW_VARIABLES]), "USUBJID", fills_gaps=False
    )
    reason = rows.table.numbers("CNSR")
    # pandas.read_sas turns 0 into 5e-79, which would make every event a censoring.
    rows.table.refuse(
        (reason < 0) | (reason % 1 > 0),
        "CNSR must be 0 for an event, or a whole number above 0 for a censoring",
        "If the file was read with pandas.read_sas, read it with wr.read.",
        rows.table.column("CNSR"),
    )
    event = np.where(np.isnan(reason), np.nan, reason == 0)
    patients = widen(rows, "PARAMCD", rows.table.times("AVAL"), event, {}, _ADTTE_ROW_VARIABLES)
    return patients if adsl is None else _join_subjects(patients, adsl)
