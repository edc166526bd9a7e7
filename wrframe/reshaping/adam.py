"""Reshaping CDISC ADaM's time-to-event and subject-level tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Names
from wrframe.core.columns import Table
from wrframe.core.headers import respell_columns
from wrframe.core.labels import factorize, locate, value_key
from wrframe.errors import DataError, grave, quote, remedy, suggest, warn
from wrframe.frame import Frame, as_frame
from wrframe.reshaping.event_times import EventTimes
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
    rows = find_patients(subjects, patients["id"])
    if (rows < 0).all():
        raise DataError("ADSL and ADTTE share no USUBJID. Are they from the same study?")
    if (absent := ~np.isin(np.arange(len(adsl)), rows)).any():
        warn(f"ADTTE has no row for {subjects.who(absent)} of ADSL. They are left out.")
    if (rows < 0).any():
        warn(
            f"ADSL has no row for {Table(patients, noun='subject').who(rows < 0)} of ADTTE. They "
            f"are left out."
        )
    joined = patients[rows >= 0].reset_index(drop=True)
    joined_rows = subjects.take(rows[rows >= 0])
    columns = dict(joined.items())
    for name in adsl.columns.drop(["id", "USUBJID"], errors="ignore"):
        theirs = columns[name] = joined_rows.column(name).reset_index(drop=True)
        if name in joined.columns:
            ours, theirs = joined[name].astype(object), theirs.astype(object)
            differs = ours.notna() & theirs.notna() & (ours.map(value_key) != theirs.map(value_key))
            if differs.any():
                warn(
                    f"ADTTE and ADSL disagree on {quote(name)} for "
                    f"{joined_rows.who(differs.to_numpy())}. ADSL's values are used."
                )
            if (theirs.isna() & ours.notna()).any():
                columns[name] = pd.Series(np.where(theirs.notna(), theirs, ours).tolist())
    return as_frame(pd.DataFrame(columns))


def _population(
    adtte: pd.DataFrame, adsl: pd.DataFrame | None, flag: str
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Leave out of both tables the subjects whom the flag excludes."""
    adtte = respell_columns(adtte, ["USUBJID", arguments.text("population", flag)])
    adsl = None if adsl is None else respell_columns(adsl, ["USUBJID", flag])
    if adsl is None or (flag not in adsl.columns and flag in adtte.columns):
        rows = PatientRows(adtte, "USUBJID", fills_gaps=False)
        rows.require_constant(flag, "population flag")
        subjects = rows.patients
    else:
        subjects = Table(adsl, "USUBJID")
    is_in = subjects.indicator(flag, "A population flag is Y, N or empty.") == 1
    if not is_in.any():
        raise DataError(f"No subject has the population flag {quote(flag)} set to Y.")

    def kept(table: pd.DataFrame) -> pd.DataFrame:
        return table[np.append(is_in, True)[find_patients(subjects, Table(table, "USUBJID").ids())]]

    return kept(adtte), None if adsl is None else kept(adsl)


def _recurrent_columns(
    rows: PatientRows, name: str, is_parameter: Flags, time: Floats, event: Floats
) -> dict[str, Any]:
    """Return the four columns of a parameter whose rows are marked."""
    table = rows.table
    happened = is_parameter & (event == 1)
    table.refuse(
        is_parameter & np.isnan(time + event),
        f"{quote(name)} has a row without AVAL or CNSR",
        "Fill it in, or remove the row.",
    )
    censored_at, last = (
        rows.latest(time, is_parameter & (event == 0)),
        rows.latest(time, ~np.isnan(time)),
    )
    end = np.where(censored_at >= 0, censored_at, np.where(last >= 0, last, np.nan))
    table.refuse(
        happened & (time > end[rows.owner]),
        f"{quote(name)} has an event after its censoring row",
        "Correct one AVAL or the other.",
    )
    if (
        unclosed := (censored_at < 0) & (rows.latest(time, ~is_parameter & (event == 1)) < end)
    ).any():
        warn(
            f"No censoring row closes {quote(name)} for {rows.patients.who(unclosed)}. Its "
            "follow-up is taken to end at their last time on any parameter."
        )
    if "STARTDT" in table:
        origin = factorize(table.column("STARTDT"))[0].astype(float)
        if (
            moved := is_parameter
            & (origin >= 0)
            & (origin < rows.latest(origin, is_parameter)[rows.owner])
        ).any():
            warn(
                grave(
                    f"The rows of {quote(name)} have different values of STARTDT for "
                    f"{table.who(moved)}, but each AVAL is taken as the time since entry."
                    + remedy(" If AVAL is the gap since STARTDT, count it from entry instead.")
                )
            )
    events = EventTimes.of(rows.owner[happened], time[happened], rows.count)
    events.warn_of_repeated_rows(table.take(happened), name)
    return events.first_event_columns(name, end) | events.recurrent_columns(name, end)


def from_adtte(
    adtte: pd.DataFrame,
    adsl: pd.DataFrame | None = None,
    *,
    population: str | None = None,
    recurrent: Names = (),
) -> Frame:
    """Reshape a CDISC ADaM time-to-event table to one row per subject.

    Parameters
    ----------
    adtte : DataFrame
        With ``USUBJID``, ``PARAMCD``, ``AVAL`` and ``CNSR``. ``CNSR`` 0 is an event, and any
        value above 0 is a censoring.
    adsl : DataFrame, optional
        The subject-level table, whose columns are added. Only subjects in both tables are kept.
    population : str, optional
        A flag such as ``"ITTFL"``, in `adsl` or else in `adtte`. Subjects with "Y" are kept.

        .. versionadded:: 0.2
    recurrent : str or list of str, optional
        The parameters that have a row for each event. They also get ``<PARAMCD>_times`` and
        ``<PARAMCD>_followup``. Follow-up ends at the subject's censoring row for the parameter or,
        without one, at the subject's last time on any parameter.

        .. versionadded:: 0.2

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
    if population is not None:
        adtte, adsl = _population(adtte, adsl, population)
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
    time = rows.table.times("AVAL")
    repeating = arguments.distinct("recurrent", recurrent)
    place, _, parameters = locate(rows.table.column("PARAMCD"), repeating)
    repeated: dict[str, Any] = {}
    for position, name in enumerate(repeating):
        if not (place == position).any():
            raise DataError(
                f"recurrent names {quote(name)}, which is no PARAMCD. {suggest(name, parameters)}"
            )
        repeated |= _recurrent_columns(rows, name, place == position, time, event)
    outcomes = widen(rows, "PARAMCD", time, event, {}, place < 0) | repeated
    patients = rows.assemble(outcomes, used=_ADTTE_ROW_VARIABLES)
    return patients if adsl is None else _join_subjects(patients, adsl)
