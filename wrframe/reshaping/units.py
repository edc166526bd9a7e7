"""The units that a table states for its values, and whether they agree."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Ints
from wrframe.core.columns import Table
from wrframe.core.headers import header_key
from wrframe.core.labels import factorize
from wrframe.errors import few, quote, warn

_TIME_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")
_UNIT_IN_TEXT = re.compile(rf"(?:[(\[]\s*(?:in )?|\bin )({'|'.join(_TIME_UNITS)})s?\s*[)\]]?\s*$")


def _stated(
    table: Table, value: str | None, *, timed: bool
) -> Iterator[tuple[str, pd.Series[Any]]]:
    """Give each column that states the units of the column `value`, and each row's unit."""
    headers = ["avalu", *([f"{header_key(value)}u"] if value else [])]
    for name in table.headers:
        key = header_key(name)
        if not (key in headers or (key == "param" and timed) or re.fullmatch(r"(.*_)?units?", key)):
            continue
        codes, labels = factorize(table.column(name))
        texts = [str(label).strip().casefold() for label in labels]
        units: list[str | None] = [text.removesuffix("s") for text in texts]
        if key == "param":
            units = [match[1] if (match := _UNIT_IN_TEXT.search(text)) else None for text in texts]
        # A column called unit may also be a ward.
        if key in headers or set(units) <= {*_TIME_UNITS, None}:
            yield name, pd.Series(np.array([*units, None], dtype=object)[codes])


def time_units(table: Table, time: str) -> set[str]:
    """Return the units of time that a table states for its column `time`."""
    units_stated = {
        unit
        for name, units in _stated(table, time, timed=True)
        if header_key(name).rpartition("_")[0] in ("", "time", header_key(time))
        for unit in units.dropna().unique()
    }
    return units_stated & set(_TIME_UNITS)


def unit_of_time(text: str | None) -> set[str]:
    """Return the unit that a plan's ``time_unit`` names, if it is a known one."""
    return {(text or "").strip().casefold().removesuffix("s")} & set(_TIME_UNITS)


def warn_of_mixed_units(sources: Mapping[str, set[str]]) -> None:
    """Warn if two sources of times, given by name, share no unit."""
    for (one, ours), (other, theirs) in itertools.combinations(sources.items(), 2):
        if ours and theirs and not ours & theirs:
            warn(
                f"The unit of time is the {min(ours)} in {one}, and the {min(theirs)} in {other}. "
                "Nothing is converted, and one follow-up and one horizon serve both: put the "
                "times in one unit."
            )
            return


def check_units(
    table: Table, value: str | None, endpoint: Ints | None = None, *, timed: bool = True
) -> None:
    """Refuse values that are stated to be in several units, within one `endpoint`."""
    for name, unit in _stated(table, value, timed=timed):
        if unit.nunique() < 2:
            continue
        labels = table.column(name)[unit.notna().to_numpy()].unique()
        groups = unit.groupby(np.zeros(len(unit)) if endpoint is None else endpoint)
        usual = groups.transform(
            lambda units: units.mode().iloc[0] if units.notna().any() else None
        )
        table.refuse(
            (unit.notna() & (unit != usual)).to_numpy(),
            f"Column {quote(name)} gives one endpoint several units, {few(labels)}",
            "Convert the values to one unit.",
            table.column(name),
        )
        warn(
            f"Column {quote(name)} gives the endpoints different units, {few(labels)}. A horizon "
            "for them all, or the time to their first event, needs one unit."
        )
