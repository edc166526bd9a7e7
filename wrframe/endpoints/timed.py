"""What the endpoints that happen in time share. Any other endpoint is a score."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, Self

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.deaths import names_death
from wrframe.core.roundoff import tolerance
from wrframe.endpoints.base import Endpoint

TERMINAL_SHARE = 0.9


@dataclass(frozen=True)
class Events:
    """When each patient's time at risk ends, and whose each event is, with its time."""

    end: Floats
    owner: Ints
    times: Floats
    may_repeat: bool = False

    @classmethod
    def single(cls, time: Floats, event: Flags) -> Events:
        """Take one time for each patient, which an event or a censoring ends."""
        return cls(time, np.flatnonzero(event), time[event])


@dataclass(frozen=True)
class Timed(Endpoint):
    """An endpoint whose events have times, and which a horizon cuts."""

    _repeats: ClassVar[bool]  # whether a patient can have the event again

    _: KW_ONLY
    horizon: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.horizon is not None:
            object.__setattr__(self, "horizon", arguments.duration(self.horizon))
            arguments.positive("horizon", self.horizon)

    @property
    def _is_adverse(self) -> bool:
        """Whether the event is bad for the patient."""
        return True

    @property
    def _is_death(self) -> bool:
        """Whether the name or the label says that the event is a death."""
        return not self._repeats and any(map(names_death, (self.name, self.label or "")))

    @property
    def _terminal(self) -> bool | None:
        """Whether the event ends follow-up, or None if the user has not said."""
        return False

    @property
    def _is_final(self) -> bool:
        """Whether nothing can follow the event: by the user's word, or else by its name."""
        return self._is_death if self._terminal is None else self._terminal

    def _cut_at(self, horizon: float) -> Self:
        return self._with_horizon(min(horizon, self.horizon or horizon))

    def _with_horizon(self, horizon: float | None) -> Self:
        """Return the endpoint with this horizon in place of its own."""
        return replace(self, horizon=horizon)

    @abstractmethod
    def _follow_up(self, table: Table) -> tuple[Floats, Flags]:
        """Return the time of the first event or else of censoring, and whether there was one."""

    def _every_event(self, table: Table) -> Events:
        """Return the events that count, and the times at risk of them."""
        return Events.single(*self._follow_up(table))

    def _ends_follow_up_on(self, others: Sequence[Timed], table: Table, among: Flags) -> bool:
        """Tell whether the event is terminal: by the user's word, or else by some rows' data.

        It is so if nine tenths of its events fall on or after the last time on the `others`. The
        endpoint is judged as a whole, since one patient's event is often found at a last visit.
        """
        if self._terminal is not None:
            return self._terminal
        if at_cut_flag(self) in table:  # it was not, before follow-up was cut
            return False
        ends = [other._with_horizon(None)._every_event(table).end for other in others]
        last_seen = np.fmax.reduce([np.full(len(table), np.nan), *ends])
        time, event = self._with_horizon(None)._follow_up(table)
        event = event & among & ~np.isnan(last_seen)
        at_the_end = (time + tolerance(time) >= last_seen)[event]
        return bool(event.any() and at_the_end.sum() >= TERMINAL_SHARE * event.sum() - 1e-9)


def at_cut_flag(endpoint: Timed) -> str:
    """Return the column that a cut adds if it makes an endpoint look terminal: its events there."""
    return f"{endpoint.columns[1]}_at_cut"


def timed(endpoints: Iterable[object]) -> list[Timed]:
    """Return the endpoints that happen in time."""
    return [endpoint for endpoint in endpoints if isinstance(endpoint, Timed)]


def adverse_events(endpoints: Iterable[Endpoint]) -> list[Timed]:
    """Return the timed endpoints whose event is bad."""
    return [endpoint for endpoint in timed(endpoints) if endpoint._is_adverse]


def single_events(endpoints: Iterable[Endpoint]) -> list[Timed]:
    """Return the times to one event, good or bad."""
    return [endpoint for endpoint in timed(endpoints) if not endpoint._repeats]


def deaths(endpoints: Iterable[Endpoint]) -> list[Timed]:
    """Return the endpoints whose event is a death."""
    return [endpoint for endpoint in timed(endpoints) if endpoint._is_death]


def lower_terminal(endpoints: Sequence[Endpoint], table: Table, among: Flags) -> list[int]:
    """Return the places of the endpoints below the first timed one that end its follow-up."""
    first = timed(endpoints)[:1]
    return [
        endpoints.index(endpoint)
        for endpoint in single_events(timed(endpoints)[1:])
        if endpoint._ends_follow_up_on(first, table, among)
    ]
