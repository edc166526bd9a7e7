"""Censored times, compared by Gehan's rule."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Labels
from wrframe.core.columns import Table
from wrframe.core.formats import with_unit
from wrframe.core.roundoff import without_roundoff
from wrframe.endpoints.base import Measure, margin_in_words
from wrframe.endpoints.rule import Outcome, ranked
from wrframe.endpoints.timed import Timed


@dataclass(frozen=True)
class TimeToEvent(Timed):
    """A censored time, compared by Gehan's rule.

    A patient wins when the other had the event and this one is known to have been event-free then.

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    time, event : str, optional
        The columns; ``<name>_time`` and ``<name>_event`` unless named.
    threshold : float, default 0
        The least difference in time that decides a pair.
    horizon : float, optional
        Times beyond it are censored at it.
    better : {"later", "earlier"}, default "later"
        ``"earlier"`` suits recovery or discharge. A patient who dies is censored for those, so
        death must rank above them.
    event_code : label or list of labels, optional
        The value that means an event, such as 2 or ``"Dead"``. The column's other values are then
        censorings. Not needed for 0/1, true/false or yes/no.

        .. versionadded:: 0.2
    label : str, optional
        What tables and figures call the endpoint, in place of `name`.

        .. versionadded:: 0.2
    terminal : bool, optional
        Whether this event ends follow-up, as a death from another cause or a transplant may. IPCW
        then takes the patient as fully observed, and any later event gets a warning. By default
        IPCW judges it from the data, and the warning goes by the endpoint's name.

        .. versionadded:: 0.3
    stop_if_both : bool, optional
        If true, a pair in which both had the event, and which this endpoint does not decide, is a
        tie and goes no further. By default it goes on, with a warning if a margin then lets a score
        decide between two who died.

        .. versionadded:: 0.4

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> death = wr.TimeToEvent("death", horizon=1825)
    >>> colon.wr.all_pairs([death], "rx", treated="Lev+5FU", control="Obs").counts()
    95,760 pairs: 36,859 wins, 26,719 losses, 32,182 ties
    """

    time: str | None = None
    event: str | None = None
    _: KW_ONLY
    threshold: float = 0
    better: str = "later"
    event_code: Labels = None
    terminal: bool | None = None
    stop_if_both: bool | None = None
    kind: ClassVar[str] = "time_to_event"
    _repeats: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "threshold", arguments.duration(self.threshold))
        arguments.non_negative("threshold", self.threshold)
        arguments.choice("better", self.better, ("later", "earlier"))
        for name in ("terminal", "stop_if_both"):
            if getattr(self, name) is not None:
                arguments.flag(name, getattr(self, name))
        if self.event_code is not None:
            codes = arguments.labels("event_code", self.event_code)
            if not pd.api.types.is_scalar(self.event_code):
                object.__setattr__(self, "event_code", tuple(codes))

    @property
    def columns(self) -> tuple[str, str]:
        """The time column and the event column."""
        return self.time or f"{self.name}_time", self.event or f"{self.name}_event"

    @property
    def _is_adverse(self) -> bool:
        return self.better == "later"

    @property
    def _has_margin(self) -> bool:
        return self.threshold > 0

    @property
    def _terminal(self) -> bool | None:
        return self.terminal

    def _follow_up(self, table: Table) -> tuple[Floats, Flags]:
        time = without_roundoff(table.times(self.columns[0]), self.horizon)
        event = table.events(self.columns[1], self.event_code)
        time = np.where(np.isnan(event), np.nan, time)
        horizon = np.inf if self.horizon is None else self.horizon
        return np.minimum(time, horizon), (event == 1) & (time <= horizon)

    def _outcome(self, table: Table) -> Outcome:
        time, event = self._follow_up(table)
        rule = ranked(time, self.threshold, censored=~event, reverse=self.better == "earlier")
        complete = rule.is_complete | (time >= (self.horizon or np.inf))
        return replace(
            rule,
            is_complete=complete,
            follow_up=time,
            last_event=np.where(event, time, np.nan),
            stops=event if self.stop_if_both else None,
        )

    def _dead_who_go_on(self, outcome: Outcome) -> Flags | None:
        if self.stop_if_both is not None or not (self._has_margin and self._is_final):
            return None
        return outcome.had_event

    def _rule(self, time_unit: str | None) -> str:
        horizon = (
            "" if self.horizon is None else f", censored at {with_unit(self.horizon, time_unit)}"
        )
        margin = margin_in_words(self.threshold, time_unit)
        both = ", and else two with the event tie" if self.stop_if_both else ""
        return f"time to event, {self.better} is better{margin}{horizon}{both}"

    def _observed(self, table: Table) -> list[Measure]:
        time, event = self._follow_up(table)
        return [
            Measure("Patients with the event", "count", np.where(np.isnan(time), np.nan, event))
        ]
