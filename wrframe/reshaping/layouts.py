"""The layouts in which a plan may find its data, and the reshaper of each."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from wrframe.reshaping.adam import from_adtte
from wrframe.reshaping.date_columns import from_dates
from wrframe.reshaping.event_log import from_events
from wrframe.reshaping.long import from_long


@dataclass(frozen=True)
class Layout:
    """How a table of this layout becomes one row per patient."""

    reshaper: Callable[..., pd.DataFrame] | None = None
    fixed_id: str | None = None  # where a standard names the id, the reshaper takes none
    file_keys: tuple[str, ...] = ()  # keywords that take a table, for which a plan gives a path

    @property
    def keywords(self) -> dict[str, inspect.Parameter]:
        """The reshaper's keywords, other than the frame and the id."""
        if self.reshaper is None:
            return {}
        parameters = list(inspect.signature(self.reshaper).parameters.values())[1:]
        return {parameter.name: parameter for parameter in parameters if parameter.name != "id"}


LAYOUTS = {
    "patients": Layout(),
    "long": Layout(from_long),
    "dates": Layout(from_dates),
    "events": Layout(from_events),
    "adtte": Layout(from_adtte, fixed_id="USUBJID", file_keys=("adsl",)),
}
