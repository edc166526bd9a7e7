"""The trial as it stood on a date."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.cutting.columns import cut_at, is_after
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import Endpoints, hierarchy
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, collect_warnings, grave, is_heard, quote, warn
from wrframe.frame import Frame

Cutoff: TypeAlias = datetime.date | float | str
DAYS_IN = {"day": 1.0, "week": 7.0, "month": 30.4375, "year": 365.25}
_LEAST_CENSORED = 20
_NEAR_THE_END = 0.15  # of the span of the entries
_LONGEST_LIFE = 120 * 365


def check_cutoff(key: str, given: Any) -> Cutoff:
    """Return a date or a number, as a plan file can hold it."""
    value = given
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = datetime.datetime.fromisoformat(value)
    if isinstance(value, datetime.date | np.datetime64) and not pd.isna(value):
        moment = pd.Timestamp(value).tz_localize(None)
        return moment.date() if moment == moment.normalize() else moment.to_pydatetime()
    if pd.api.types.is_number(value) and not isinstance(value, bool) and math.isfinite(given):
        return value.item() if isinstance(value, np.generic) else given  # type: ignore[no-any-return]
    raise DataError(f"{key} must be a date such as 2024-03-01, or a number, not {quote(given)}.")


def days_in(unit: str | None) -> float | None:
    """Return the days in a unit of time, or None if it is no such unit."""
    return DAYS_IN.get(str(unit).strip().casefold().removesuffix("s"))


def _days_since_entry(table: Table, entry: str, cutoff: datetime.date) -> Floats:
    column = table.column(entry)
    if column.dtype.kind in "biuf":
        raise DataError(f"The cutoff is a date, but {quote(entry)} holds numbers. Give it dates.")
    dates = pd.to_datetime(column.astype(object), errors="coerce", format="ISO8601")
    table.refuse(
        (dates.isna() & column.notna()).to_numpy(),
        f"Column {quote(entry)} holds values that are not dates",
        "Write them as 2024-03-01, or read the file with wr.read.",
        column,
    )
    dates = dates.dt.tz_localize(None)
    if not isinstance(cutoff, datetime.datetime):  # a date stands for its whole day
        dates = dates.dt.normalize()
    return np.asarray((pd.Timestamp(cutoff) - dates) / pd.Timedelta(days=1), dtype=float)


def _doubt_of_unit(time: Floats, is_censored: Any, since_entry: Floats) -> str:
    """Say what suggests that the times are not in the unit of `since_entry`, if anything does."""
    if (since_entry < 0).any() and not (time > since_entry)[since_entry >= 0].any():
        return "Patients still entered after the cutoff, yet nobody's follow-up reaches it"
    time, since_entry = time[is_censored], since_entry[is_censored]
    if len(time) < _LEAST_CENSORED:
        return ""

    def closing_together(factor: float) -> float:
        """Return the share whose follow-up ends near the trial's end, with the times rescaled."""
        ends = factor * time - since_entry
        return float(np.mean(ends > np.quantile(ends, 0.95) - _NEAR_THE_END * np.ptp(since_entry)))

    others = [one / other for one, other in itertools.permutations(DAYS_IN.values(), 2)]
    if max(map(closing_together, others)) > max(2 * closing_together(1), 3 * _NEAR_THE_END):
        return "In another unit, follow-up would end at one date for many patients"
    return ""


def _warn_of_unit(
    table: Table, endpoints: Sequence[Endpoint], since_entry: Floats, days: float | None
) -> None:
    for endpoint in timed(endpoints)[:1]:
        with collect_warnings(silent=True):  # whatever compares the patients will raise them
            events = endpoint._with_horizon(None)._every_event(table)
        is_censored = ~np.isnan(events.end)
        is_censored[events.owner] = events.may_repeat
        doubt = _doubt_of_unit(events.end, is_censored, since_entry)
        if days and np.nanmax(events.end, initial=0) * days > _LONGEST_LIFE:
            doubt = "Some follow-up would last over 120 years"
        if doubt:
            stated = "the stated unit" if days else "the unit of the entry"
            warn(grave(f"{doubt}, so the times of {quote(endpoint.name)} may not be in {stated}."))


def _times_since_entry(
    table: Table, cutoff: Cutoff, entry: str, unit: str | None, first_day: float
) -> tuple[Floats, float]:
    """Return each patient's time from entry to the cutoff, and `first_day`, both in `unit`."""
    days = days_in(unit)
    if days is None and (unit is not None or isinstance(cutoff, datetime.date)):
        raise DataError(
            "A cutoff needs the unit of the times: days, weeks, months or years, not "
            f"{quote(unit)}. Set unit (in a plan, time_unit)."
        )
    if isinstance(cutoff, datetime.date):
        since_entry = _days_since_entry(table, entry, cutoff) / (days or 1)
    elif table.column(entry).dtype.kind == "M":
        raise DataError(f"{quote(entry)} holds dates, so the cutoff must be a date too.")
    else:
        since_entry = float(cutoff) - table.numbers(entry)
    table.refuse(np.isnan(since_entry), f"The entry {quote(entry)} is missing", "Fill it in.")
    return since_entry, arguments.non_negative("first_day", first_day) / (days or 1)


def cut_as_of(
    df: pd.DataFrame,
    endpoints: Sequence[Endpoint],
    cutoff: Cutoff,
    entry: str,
    unit: str | None,
    first_day: float,
    id: str | None,
) -> tuple[Frame, Flags]:
    """Return the frame of `as_of`, and which rows it holds."""
    table, moment = Table(df, id), check_cutoff("cutoff", cutoff)
    since_entry, offset = _times_since_entry(table, moment, entry, unit, first_day)
    if not (entered := ~is_after(-since_entry, np.zeros(len(df)))).any():
        raise DataError(f"Nobody had entered by the cutoff {cutoff}. Check {quote(entry)}.")
    if isinstance(moment, datetime.date) and pd.Timestamp(moment) > pd.Timestamp.now():
        warn(f"The cutoff {moment} is still to come, so the data cannot be as they stood then.")
    if is_heard():
        _warn_of_unit(table, endpoints, since_entry, days_in(unit))
    at = np.maximum(since_entry[entered], 0) + offset
    return cut_at(df[entered], endpoints, at, id, due=False), entered


def as_of(
    df: pd.DataFrame,
    endpoints: Endpoints,
    cutoff: Cutoff,
    *,
    entry: str,
    unit: str | None = None,
    first_day: float = 0,
    id: str | None = None,
) -> Frame:
    """Give the trial as it stood on a date.

    Those who entered later are left out, and the others are cut as by `censor`. It works from
    today's data, so it also knows the events that had happened by then and were reported later.

    .. versionadded:: 0.4

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    endpoints : list of str or endpoints
        Those to cut. Each score needs its ``visit``.
    cutoff : date, str or float
        A date, or a number on the scale of `entry`, which then has the unit of the times.
    entry : str
        The column that says when each patient entered. None may be missing.
    unit : {"days", "weeks", "months", "years"}, optional
        The unit of the times, which dates need. A month is 30.4375 days, and a year 365.25.
    first_day : float, default 0
        The time of the day of entry, in days. ADaM counts it as 1.
    id : str, optional
        The column that names patients in messages.

    Returns
    -------
    DataFrame
        The patients who had entered. A score whose visit was still to come is missing, and flagged
        in ``<column>_not_due``. It decides no pair, and is never imputed or ranked worst.

    Raises
    ------
    DataError
        If an entry is missing, nobody had entered, or a score has no ``visit``.

    See Also
    --------
    censor : Cuts each patient at a time of their own.
    sequentially : Sets the results at several cutoffs against boundaries.

    Examples
    --------
    >>> udca = wr.datasets.load_udca()
    >>> early = udca.wr.as_of(["death"], "1990-12-31", entry="entry_date", unit="days")
    >>> len(early), int(early.death_event.sum()), int(udca.death_event.sum())
    (161, 7, 16)
    """
    return cut_as_of(df, hierarchy(endpoints), cutoff, entry, unit, first_day, id)[0]
