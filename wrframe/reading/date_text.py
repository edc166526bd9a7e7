"""Dates written as text, with the order of day and month settled once for all columns."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wrframe.core import arguments
from wrframe.errors import DataError, few, quote, warn

# Spelled out, since the standard library's names follow the machine's locale.
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES, 1) for length in (3, 4, 9)
}
_CLOCK = (
    r"(?:[ T:]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"(?: ?(?P<half>[ap])m)?)?"
)
# After a bare date, only the full form of a zone can be told from part of a code.
_ZONE = r"(?: ?(?P<zone>Z|UTC|[+-][01]\d(?(hour)(?::?\d\d)?|:\d\d)))?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_FORMS = [
    re.compile(form + _CLOCK + _ZONE, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})(?P<s>[-/.])(?P<month>\d{1,2})(?P=s)(?P<day>\d{1,2})",
        r"(?P<either>\d{1,2})(?P<s>[-/.])(?P<other>\d{1,2})(?P=s)" + _YEAR,
        r"(?P<day>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*" + _YEAR,
        r"(?P<month>[a-z]{3,9})[-/. ]*(?P<day>\d{1,2})(?:st|nd|rd|th)?[-/, ]+" + _YEAR,
    )
]
YEARS = range(1800, 2200)  # 01-02-1001 is a subject's number, and the year 9999 means "never"
_CENTURY_PIVOT = 69  # as in POSIX


class Readings(NamedTuple):
    """What a text means if the day comes first, and if the month does."""

    text: str
    day_first: datetime.datetime | None
    month_first: datetime.datetime | None
    short_year: bool
    utc_offset: int | None  # in minutes


def _moment(parts: Mapping[str, str], day: str, month: str) -> datetime.datetime | None:
    year, hour = int(parts["year"]), int(parts["hour"] or 0)
    if len(parts["year"]) == 2:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    if year not in YEARS:
        return None
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    try:
        number = int(month) if month.isdigit() else _MONTHS[month.lower()]
        moment = datetime.datetime(year, number, int(day), hour, int(parts["minute"] or 0))
        return moment + datetime.timedelta(seconds=float(parts["second"] or 0))
    except (KeyError, ValueError, OverflowError):
        return None


def _utc_offset(zone: str | None) -> int | None:
    if zone is None or zone[0] not in "+-":
        return None if zone is None else 0
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return -minutes if zone[0] == "-" else minutes


def split_date(text: str | None) -> Readings | None:
    """Return the readings of one text, or None if it is no date."""
    match = next(filter(None, (form.fullmatch(text or "") for form in _FORMS)), None)
    if match is None:
        return None
    parts = match.groupdict()
    if "either" in parts:
        day_first = _moment(parts, parts["either"], parts["other"])
        month_first = _moment(parts, parts["other"], parts["either"])
    else:
        day_first = month_first = _moment(parts, parts["day"], parts["month"])
    if day_first is None and month_first is None:
        return None
    return Readings(
        match.string, day_first, month_first, len(parts["year"]) == 2, _utc_offset(parts["zone"])
    )


def split_dates(texts: Iterable[str | None]) -> list[Readings | None]:
    """Return the readings of each text."""
    return [split_date(text) for text in texts]


def _settle_order(columns: Mapping[str, list[Readings | None]], dayfirst: bool | None) -> bool:
    examples: dict[bool | None, str] = {}
    for name, column in columns.items():
        for date in column:
            if date is not None and date.day_first != date.month_first:
                needs = None if date.day_first and date.month_first else date.month_first is None
                if needs not in examples:
                    examples[needs] = f"{quote(date.text)} in column {quote(name)}"
    if dayfirst is not None:
        if (not arguments.flag("dayfirst", dayfirst)) in examples:
            raise DataError(f"{examples[not dayfirst]} is no date when dayfirst={dayfirst}.")
        return dayfirst
    if True in examples and False in examples:
        raise DataError(
            f"The dates mix two orders: {examples[True]} has the day first, and "
            f"{examples[False]} the month. No setting of dayfirst fits both: correct the file."
        )
    if list(examples) == [None]:
        raise DataError(
            f"The order of day and month is ambiguous: no date settles {examples[None]}. "
            "Set dayfirst=True or dayfirst=False (in a plan, dayfirst = true under [data])."
        )
    return True in examples


def parse_dates(
    columns: Mapping[str, list[Readings | None]], dayfirst: bool | None
) -> dict[str, NDArray[np.datetime64]]:
    """Choose one order of day and month for all columns, and return their dates, or NaT."""
    day_first = _settle_order(columns, dayfirst)
    if short := [name for name, dates in columns.items() if any(d and d.short_year for d in dates)]:
        warn(
            f"The two-digit years in {few(short)} are read as 19{_CENTURY_PIVOT} to "
            f"20{_CENTURY_PIVOT - 1}."
        )
    offsets = Counter(
        d.utc_offset for dates in columns.values() for d in dates if d and d.utc_offset is not None
    )
    usual = max(offsets, key=lambda offset: (offsets[offset], offset), default=0)
    parsed = {}
    for name, dates in columns.items():
        parsed[name] = np.array(
            [date and (date.day_first if day_first else date.month_first) for date in dates],
            dtype="datetime64[us]",
        )
        # Clock times go to one zone, so that summer time adds no hour. Plain dates stay as they
        # are.
        if len(offsets) > 1 and has_clock(parsed[name]):
            shifts = [0 if not d or d.utc_offset is None else usual - d.utc_offset for d in dates]
            parsed[name] += np.array(shifts, dtype="timedelta64[m]")
    return parsed


def has_clock(moments: NDArray[np.datetime64]) -> bool:
    """Tell whether any moment has a time of day."""
    return bool((moments > moments.astype("datetime64[D]")).any())
