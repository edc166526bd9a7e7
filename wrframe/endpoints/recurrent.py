"""Repeated events, counted over the follow-up that two patients share."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table, as_number
from wrframe.core.formats import with_unit
from wrframe.core.roundoff import without_roundoff
from wrframe.endpoints.base import Measure, margin_in_words
from wrframe.endpoints.rule import Ask, Mask, Outcome, Ranked, just_above
from wrframe.endpoints.timed import Events, Timed
from wrframe.errors import DataError, quote, warn

_NUMPY_WRAPPER = re.compile(r"np\.(?:float|int)\d+")
_BRACKETS = str.maketrans("()[]", "    ")
_SHORT_HISTORIES = (0, 1)  # counts of events that are common enough to be worth a part


@dataclass(frozen=True, kw_only=True)
class _EventHistory(Outcome):
    """Every patient's sorted event times, end to end.

    Question 2k: did b have a (k+1)-th event within a's follow-up? As no event lies beyond its own
    patient's follow-up, that means within the shorter of the two.
    Question 2k + 1: did a's (k+1)-th event come later than b's?
    """

    times: Floats
    starts: Ints
    counts: Ints
    end: Floats  # of follow-up; -inf where missing
    tiebreak: str | None
    threshold: int
    is_divided: bool = False

    @cached_property
    def _against_no_event(self) -> Ranked:
        """The rule if one of the two has no event: they win by outlasting the other's."""
        return Ranked(
            achieved=np.where(self.counts == 0, self.end, -np.inf),
            to_beat=self.question(2 * (self.threshold - 1), np.arange(len(self.end)))[1],
            reversed=False,
            is_missing=self.is_missing,
            is_complete=self.is_complete,
        )

    def simpler_parts(self, rows: Ints, opponents: Ints) -> list[tuple[Outcome, tuple[Ints, Ints]]]:
        """Peel off the short histories, since a pair is settled one event past its shorter one."""
        if self.is_divided:
            return []
        parts: list[tuple[Outcome, tuple[Ints, Ints]]] = []
        for most in _SHORT_HISTORIES:
            ours, theirs = (side[self.counts[side] <= most] for side in (rows, opponents))
            longer = rows[self.counts[rows] > most], opponents[self.counts[opponents] > most]
            if most:
                n_questions = min(self.n_questions, 2 * (most + self.threshold))
                rule = replace(self, n_questions=n_questions, is_divided=True)
                parts += [(rule, (ours, opponents)), (rule, (longer[0], theirs))]
            else:
                sides = (ours, theirs), (ours, longer[1]), (longer[0], theirs)
                parts += [(self._against_no_event, groups) for groups in sides]
            rows, opponents = longer
        return [*parts, (replace(self, is_divided=True), (rows, opponents))]

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        nth, about_order = divmod(number, 2)
        has_it = self.counts[rows] > nth
        time = np.full(len(rows), np.inf)
        time[has_it] = self.times[self.starts[rows[has_it]] + nth]
        return (time, just_above(time)) if about_order else (self.end[rows], time)

    def nth_events(self) -> Iterator[Floats]:
        for nth in reversed(range(self.counts.max(initial=1))):
            time = self.question(2 * nth + 1, np.arange(len(self.counts)))[0]
            yield np.where(time < np.inf, time, np.nan)

    def as_compared(self, one: int, other: int) -> tuple[object, object]:
        shared = min(self.end[one], self.end[other])

        def history(row: int) -> object:
            times = self.times[self.starts[row] :][: self.counts[row]]
            listed = ", ".join(f"{time:.12g}" for time in times[times <= shared])
            events = f"events at {listed}" if listed else "no event"
            return np.nan if shared < 0 else f"{events} by {shared:.12g}"

        return history(one), history(other)

    def _decide_by_margin(self, ask: Ask) -> tuple[Mask, Mask]:
        """Find who lacks an n-th event while the other has an (n + threshold - 1)-th."""
        lead = self.threshold - 1
        theirs, mine = ask(0)
        win, loss = theirs & ~theirs, mine & ~mine
        for nth in range(self.n_questions // 2 - lead):
            theirs, mine = ask(2 * nth)
            theirs_ahead, mine_ahead = ask(2 * (nth + lead))
            win, loss = win | (theirs_ahead & ~mine), loss | (mine_ahead & ~theirs)
            if not (mine & theirs).any():
                break
        return win, loss

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        if self.threshold > 1:
            return self._decide_by_margin(ask)
        theirs, mine = ask(0)
        win, loss, both_had_it = theirs & ~mine, mine & ~theirs, mine & theirs
        for nth in range(1, self.n_questions // 2):
            if not both_had_it.any():
                break
            theirs, mine = ask(2 * nth)
            win, loss = win | (theirs & ~mine), loss | (mine & ~theirs)
            if self.tiebreak is not None:
                equal = both_had_it & ~(mine | theirs)
                later, earlier = ask(2 * nth - 1 if self.tiebreak == "last" else 1)
                win, loss = win | (equal & later), loss | (equal & earlier)
            both_had_it = mine & theirs
        return win, loss


def _event_times(cell: Any) -> Iterable[Any] | None:
    """Return the times in a tuple or in its text, or None where the cell is missing."""
    if isinstance(cell, tuple | list | np.ndarray):
        return cell
    if not isinstance(cell, str):
        return None if pd.isna(cell) else (cell,)
    if not cell.strip():
        return None
    if not cell.lstrip().startswith(("(", "[")):
        return (cell,)  # without brackets, "1,5" could be one time or two
    return _NUMPY_WRAPPER.sub("", cell).translate(_BRACKETS).replace(",", " ").split()


def _check_not_counts(table: Table, column: pd.Series[Any]) -> None:
    """Name a column of bare numbers: it cannot say "no events", and is likely to hold counts."""
    numbers = []
    for cell in column.dropna():
        numbers.append(as_number(cell) if pd.api.types.is_scalar(cell) else None)
        if numbers[-1] is None or numbers[-1] % 1:
            return
    fault = f"Column {quote(column.name)} holds one whole number a patient, like counts of events"
    remedy = (
        "Recurrent needs their times, written as (30, 200), or () for none. Compare counts with "
        'Continuous(..., better="lower") (in a plan, type = "continuous").'
    )
    if 0 in numbers:
        table.refuse(column.notna().to_numpy(), fault, remedy, column)
    if numbers:
        warn(f"{fault}. Each is read as the time of one event. {remedy}")


@dataclass(frozen=True)
class Recurrent(Timed):
    """Repeated events. Over the shorter of the two follow-ups, fewer events win.

    Reads ``<name>_times`` (a tuple per patient, or its text from a CSV file) and
    ``<name>_followup``, as `from_events` writes them.

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    tiebreak : {"last", "first", None}, default "last"
        With equal counts above 0, the later last event wins, the later first event, or neither.
    horizon : float, optional
        Follow-up ends here. An event at the horizon counts.

        .. versionadded:: 0.2
    label : str, optional
        What tables and figures call the endpoint, in place of `name`.

        .. versionadded:: 0.2
    threshold : int, default 1
        The least difference in the number of events that decides a pair. Above 1 there is no
        tiebreak.

        .. versionadded:: 0.3

    Examples
    --------
    >>> df = pd.DataFrame(
    ...     {"trt": [1, 0], "hosp_times": [(3, 20, 25), (2, 4)], "hosp_followup": [30, 10]}
    ... )
    >>> df.wr.all_pairs([wr.Recurrent("hosp")], "trt", treated=1).counts()
    1 pair: 1 win, 0 losses, 0 ties
    """

    _: KW_ONLY
    tiebreak: str | None = "last"
    threshold: int = 1
    kind: ClassVar[str] = "recurrent"
    _repeats: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.choice("tiebreak", self.tiebreak, ("last", "first", None))
        if arguments.whole("threshold", self.threshold, least=1) > 1 and self.tiebreak == "first":
            raise DataError("With a threshold above 1 there is no tiebreak. Leave it out.")

    @property
    def _has_margin(self) -> bool:
        return self.threshold > 1

    @property
    def columns(self) -> tuple[str, str]:
        """The column of event times and the column of follow-up."""
        return f"{self.name}_times", f"{self.name}_followup"

    def _events(self, table: Table) -> tuple[Ints, Floats, Floats]:
        """Return whose each event is, its time, and each patient's follow-up (NaN if missing)."""
        column, follow_up = table.column(self.columns[0]), table.times(self.columns[1])
        cells = [c if type(c) is tuple else _event_times(c) for c in column.tolist()]
        _check_not_counts(table, column)
        missing = np.array([cell is None for cell in cells], dtype=bool) | np.isnan(follow_up)
        for row in np.flatnonzero(missing):
            cells[row] = ()
        owner = np.repeat(np.arange(len(table)), np.fromiter(map(len, cells), np.int64))  # type: ignore[arg-type]
        listed = itertools.chain.from_iterable(cells)  # type: ignore[arg-type]
        times = np.array([t if type(t) is float else as_number(t) for t in listed], dtype=float)
        times, follow_up = np.split(
            without_roundoff(np.append(times, follow_up), self.horizon), [len(times)]
        )
        for bad, fault, remedy in (
            (
                ~((times >= 0) & (times < np.inf)),
                "needs times of at least 0",
                "Write them as (30, 200), or ().",
            ),
            (
                times > follow_up[owner],
                f"has an event after the end of follow-up ({quote(self.columns[1])})",
                "Correct the event's time or the follow-up.",
            ),
        ):
            owners = np.bincount(owner[bad], minlength=len(table)) > 0
            table.refuse(owners, f"Column {quote(column.name)} {fault}", remedy, column)
        return owner, times, np.where(missing, np.nan, follow_up)

    def _outcome(self, table: Table) -> _EventHistory:
        owner, times, follow_up = self._events(table)
        if self.horizon is not None:
            owner, times = owner[times <= self.horizon], times[times <= self.horizon]
            follow_up = np.minimum(follow_up, self.horizon)
        counts = np.bincount(owner, minlength=len(table))
        missing = np.isnan(follow_up)
        times = times[np.lexsort((times, owner))]
        end = np.where(missing, -np.inf, follow_up)
        # A pair is settled one event past the smaller of its two counts.
        depth = int(np.sort(counts)[-2:].min(initial=counts.sum())) + 1
        threshold = min(
            int(self.threshold), int(counts.max(initial=0)) + 2
        )  # more would change nothing
        return _EventHistory(
            times=times,
            starts=np.cumsum(counts) - counts,
            counts=counts,
            end=end,
            tiebreak=self.tiebreak,
            threshold=threshold,
            n_questions=2 * (depth + threshold - 1),
            is_missing=missing,
            is_complete=end >= (self.horizon or end.max(initial=0)),
            follow_up=follow_up,
            last_event=np.where(
                counts > 0, np.append(times, np.nan)[np.cumsum(counts) - 1], np.nan
            ),
        )

    def _follow_up(self, table: Table) -> tuple[Floats, Flags]:
        """Return the time of the first event or else of censoring, and whether there was one."""
        history = self._outcome(table)
        first = history.question(1, np.arange(len(table)))[0]
        time = np.where(history.is_missing, np.nan, np.minimum(first, history.end))
        return time, history.counts > 0

    def _every_event(self, table: Table) -> Events:
        history = self._outcome(table)
        end = np.where(history.is_missing, np.nan, history.end)
        owner = np.repeat(np.arange(len(table)), history.counts)
        return Events(end, owner, history.times, may_repeat=True)

    def _rule(self, time_unit: str | None) -> str:
        then = f", then the later {self.tiebreak} event" if self.tiebreak else ""
        if self._has_margin:
            then = margin_in_words(self.threshold)
        horizon = (
            "" if self.horizon is None else f", counted up to {with_unit(self.horizon, time_unit)}"
        )
        return f"recurrent, fewer events in the shared follow-up are better{then}{horizon}"

    def _observed(self, table: Table) -> list[Measure]:
        history = self._outcome(table)
        counts = np.where(history.is_missing, np.nan, history.counts)
        return [
            Measure("Patients with an event", "count", np.minimum(counts, 1)),
            Measure("Events", "total", counts),
            Measure("Events a patient, mean (SD)", "mean", counts),
        ]
