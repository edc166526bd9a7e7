"""Reshaping CDISC ADaM's time-to-event and subject-level tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.core.columns import Table, respell_columns
from wrframe.core.labels import label_key
from wrframe.errors import DataError, few, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.reshaping.long import widen
from wrframe.reshaping.patients import PatientRows

# ADaM variables that describe a parameter's row and not the subject.
_ADTTE_ROW_VARIABLES = (
    *("PARAMCD", "PARAM", "PARAMN", "AVAL", "AVALU", "CNSR", "ADT", "ADTF", "ADY", "ASEQ"),
    *("EVNTDESC", "CNSDTDSC", "SRCDOM", "SRCVAR", "SRCSEQ"),
)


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
    patients = widen(rows, "PARAMCD", rows.table.times("AVAL"), event, {}, _ADTTE_ROW_VARIABLES)
    return patients if adsl is None else _join_subjects(patients, adsl)
