"""Each kind of endpoint, and the rule by which it decides a pair.

A rule is written in terms of questions of one form: is one patient's number at least the other's?
The matched comparison answers them with booleans and the all-pairs kernel with bit sets. A rule
combines the answers with ``&``, ``|`` and ``~``, which mean the same on both.
"""

from __future__ import annotations

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wrframe import arguments
from wrframe.columns import Table, as_number
from wrframe.errors import DataError, few, quote, warn
from wrframe.labels import locate
from wrframe.types import Flags, Floats, Ints

Mask: TypeAlias = NDArray[Any]
Ask: TypeAlias = Callable[[int], tuple[Mask, Mask]]

# Lets 0.3 against 0.1 meet a threshold of 0.2, which rounding would otherwise prevent.
_THRESHOLD_SLACK = 1 - 1e-9


class Outcome(Protocol):
    """One endpoint's checked data, for the rows of a table."""

    @property
    def n_questions(self) -> int:
        """How many questions `decide` may ask."""

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        """Return ``reach`` and ``bar``. For a about b, the answer is ``reach[a] >= bar[b]``."""

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        """Return where a wins and where a loses. `ask` answers for a about b, and b about a."""


@dataclass(frozen=True)
class _Ranked:
    """An outcome on which a patient wins by reaching the other's bar."""

    reach: Floats
    bar: Floats
    reversed: bool
    n_questions: int = 1

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        return self.reach[rows], self.bar[rows]

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        ahead, behind = ask(0)
        return (behind, ahead) if self.reversed else (ahead, behind)


def _just_above(values: Floats) -> Floats:
    return np.nextafter(values, np.inf)


def _ranked(
    values: Floats, threshold: float = 0, *, censored: Flags | bool = False, reverse: bool = False
) -> _Ranked:
    above = _just_above(values)
    bar = np.maximum(values + threshold * _THRESHOLD_SLACK, above)
    # Being event-free at a time beats an event at that same time.
    reach = values if threshold > 0 else np.where(censored, above, values)
    missing = np.isnan(values)
    return _Ranked(
        np.where(missing, -np.inf, reach), np.where(missing | censored, np.inf, bar), reverse
    )


@dataclass(frozen=True)
class Endpoint(ABC):
    """What every kind of endpoint offers."""

    name: str
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        arguments.text("An endpoint's name", self.name)

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns that the endpoint reads."""

    @abstractmethod
    def _outcome(self, table: Table) -> Outcome:
        """Check the columns, and state the rule on them."""

    @abstractmethod
    def _rule(self) -> str:
        """Say the rule in words, for a methods paragraph."""

    @abstractmethod
    def _observed(self, table: Table) -> tuple[Floats, str]:
        """Return a value per patient, and a format that sums them up for one arm."""

    def _warn_missing(self, table: Table, missing: Flags) -> None:
        if missing.any():
            warn(
                f"Endpoint {quote(self.name)} is missing for {table.who(missing)}. "
                "It leaves their pairs undecided."
            )


@dataclass(frozen=True)
class TimeToEvent(Endpoint):
    """A censored time, compared by Gehan's rule.

    A patient wins when the other had the event and this one is known to have been event-free then.

    Parameters
    ----------
    name : str
        The name shown in results.
    time, event : str, optional
        The columns; ``<name>_time`` and ``<name>_event`` unless named.
    threshold : float, default 0
        The least difference in time that decides a pair.
    horizon : float, optional
        Times beyond it are censored at it.
    better : {"later", "earlier"}, default "later"
        ``"earlier"`` suits recovery or discharge. A patient who dies is censored for those, so
        death must rank above them.

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> death = wr.TimeToEvent("death", horizon=1825)
    >>> colon.wr.all_pairs([death], "rx", treated="Lev+5FU", control="Obs").counts()
    Tally(wins=36859, losses=26719, ties=32182)
    """

    time: str | None = None
    event: str | None = None
    _: KW_ONLY
    threshold: float = 0
    horizon: float | None = None
    better: str = "later"
    kind: ClassVar[str] = "time_to_event"

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.non_negative("threshold", self.threshold)
        arguments.choice("better", self.better, ("later", "earlier"))
        if self.horizon is not None:
            arguments.positive("horizon", self.horizon)

    @property
    def columns(self) -> tuple[str, str]:
        """The time column and the event column."""
        return self.time or f"{self.name}_time", self.event or f"{self.name}_event"

    def _follow_up(self, table: Table) -> tuple[Floats, Flags]:
        time, event = table.times(self.columns[0]), table.events(self.columns[1])
        time = np.where(np.isnan(event), np.nan, time)
        horizon = np.inf if self.horizon is None else self.horizon
        return np.minimum(time, horizon), (event == 1) & (time <= horizon)

    def _outcome(self, table: Table) -> Outcome:
        time, event = self._follow_up(table)
        self._warn_missing(table, np.isnan(time))
        return _ranked(time, self.threshold, censored=~event, reverse=self.better == "earlier")

    def _rule(self) -> str:
        horizon = "" if self.horizon is None else f", censored at {self.horizon:g}"
        return f"time to event, {self.better} is better{_margin(self.threshold)}{horizon}"

    def _observed(self, table: Table) -> tuple[Floats, str]:
        time, event = self._follow_up(table)
        return np.where(np.isnan(time), np.nan, event), "{total:,.0f} with the event ({mean:.1%})"


def _margin(threshold: float) -> str:
    return f" by at least {threshold:g}" if threshold else ""


@dataclass(frozen=True)
class _OneColumn(Endpoint):
    _: KW_ONLY
    column: str | None = None

    @property
    def columns(self) -> tuple[str]:
        """The one column that holds the values."""
        return (self.column or self.name,)

    @abstractmethod
    def _values(self, table: Table) -> Floats:
        """Return a number per patient, with NaN where missing."""

    def _compare(self, values: Floats) -> Outcome:
        return _ranked(values)

    def _outcome(self, table: Table) -> Outcome:
        values = self._values(table)
        self._warn_missing(table, np.isnan(values))
        return self._compare(values)


@dataclass(frozen=True, kw_only=True)
class Continuous(_OneColumn):
    """A measurement or score.

    Parameters
    ----------
    name : str
        The name shown in results.
    better : {"higher", "lower"}
        The favourable direction.
    threshold : float, default 0
        The least difference that decides a pair.
    column : str, optional
        The column, if it is not called `name`.

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "pain": [2, 5, 6]})
    >>> pain = wr.Continuous("pain", better="lower", threshold=2)
    >>> df.wr.all_pairs([pain], "trt", treated=1).counts()
    Tally(wins=1, losses=0, ties=1)
    """

    better: str
    threshold: float = 0
    kind: ClassVar[str] = "continuous"

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.non_negative("threshold", self.threshold)
        arguments.choice("better", self.better, ("higher", "lower"))

    def _values(self, table: Table) -> Floats:
        return table.numbers(self.columns[0])

    def _compare(self, values: Floats) -> Outcome:
        return _ranked(values, self.threshold, reverse=self.better == "lower")

    def _rule(self) -> str:
        return f"{self.better} is better{_margin(self.threshold)}"

    def _observed(self, table: Table) -> tuple[Floats, str]:
        return self._values(table), "mean {mean:.4g}, median {median:.4g}"


@dataclass(frozen=True, kw_only=True)
class Binary(_OneColumn):
    """An outcome with two values.

    Parameters
    ----------
    name : str
        The name shown in results.
    better : label
        The favourable value.
    column : str, optional
        The column, if it is not called `name`.

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "response": ["yes", "no", "no"]})
    >>> df.wr.all_pairs([wr.Binary("response", better="yes")], "trt", treated=1).counts()
    Tally(wins=1, losses=0, ties=1)
    """

    better: Hashable
    kind: ClassVar[str] = "binary"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.better is None or not isinstance(self.better, Hashable):
            raise DataError(f"better must be the one favourable value, not {quote(self.better)}.")

    def _values(self, table: Table) -> Floats:
        (name,) = self.columns
        place, codes, labels = locate(table.column(name), [self.better])
        if len(labels) > 2:
            raise DataError(
                f"Column {quote(name)} has {len(labels)} values ({few(labels)}), but a Binary "
                "endpoint has two. Recode it, or use Ordinal."
            )
        if len(labels) == 2 and not (place == 0).any():
            raise DataError(
                f"better={quote(self.better)} is not a value of column {quote(name)}, which "
                f"holds {few(labels)}. Name the favourable one."
            )
        return np.where(codes < 0, np.nan, place == 0)

    def _rule(self) -> str:
        return f"binary, {self.better} is better"

    def _observed(self, table: Table) -> tuple[Floats, str]:
        return self._values(table), "{total:,.0f} favourable ({mean:.1%})"


@dataclass(frozen=True, kw_only=True)
class Ordinal(_OneColumn):
    """An outcome with ordered levels.

    Parameters
    ----------
    name : str
        The name shown in results.
    order : list
        Every level, worst first.
    column : str, optional
        The column, if it is not called `name`.

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "nyha": ["I", "IV", "III"]})
    >>> nyha = wr.Ordinal("nyha", order=["IV", "III", "II", "I"])
    >>> df.wr.all_pairs([nyha], "trt", treated=1).counts()
    Tally(wins=1, losses=1, ties=0)
    """

    order: Sequence[Hashable]
    kind: ClassVar[str] = "ordinal"

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = arguments.distinct("order", arguments.ordered("levels", self.order))
        if len(levels) < 2:
            raise DataError(f"order must list two or more levels, worst first, not {self.order}.")
        object.__setattr__(self, "order", tuple(levels))

    def _values(self, table: Table) -> Floats:
        column = table.column(self.columns[0])
        place, codes, _ = locate(column, self.order)
        table.refuse(
            (place < 0) & (codes >= 0),
            f"Column {quote(column.name)} has levels that are not in order=[{few(self.order)}]",
            "Add them to order, or correct them.",
            column,
        )
        return np.where(codes < 0, np.nan, place)

    def _rule(self) -> str:
        return f"ordinal, from worst to best {', '.join(map(str, self.order))}"

    def _observed(self, table: Table) -> tuple[Floats, str]:
        return self._values(table) + 1, "median level {median:g}, where 1 is the worst"


@dataclass(frozen=True)
class _EventHistory:
    """Every patient's sorted event times, end to end.

    Question 2k: did b have a (k+1)-th event within a's follow-up? As no event lies beyond its own
    patient's follow-up, that means within the shorter of the two.
    Question 2k + 1: did a's (k+1)-th event come later than b's?
    """

    times: Floats
    starts: Ints
    counts: Ints
    follow_up: Floats
    tiebreak: str | None
    n_questions: int

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        nth, about_order = divmod(number, 2)
        has_it = self.counts[rows] > nth
        time = np.full(len(rows), np.inf)
        time[has_it] = self.times[self.starts[rows[has_it]] + nth]
        return (time, _just_above(time)) if about_order else (self.follow_up[rows], time)

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        theirs, mine = ask(0)
        win, loss, level = theirs & ~mine, mine & ~theirs, mine & theirs
        for nth in range(1, self.n_questions // 2):
            if not level.any():
                break
            theirs, mine = ask(2 * nth)
            win, loss = win | (theirs & ~mine), loss | (mine & ~theirs)
            if self.tiebreak is not None:
                equal = level & ~(mine | theirs)
                later, earlier = ask(2 * nth - 1 if self.tiebreak == "last" else 1)
                win, loss = win | (equal & later), loss | (equal & earlier)
            level = mine & theirs
        return win, loss


_NUMPY_WRAPPER = re.compile(r"np\.(?:float|int)\d+")
_BRACKETS = str.maketrans("()[]", "    ")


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


@dataclass(frozen=True)
class Recurrent(Endpoint):
    """Repeated events. Over the shorter of the two follow-ups, fewer events win.

    Reads ``<name>_times`` (a tuple per patient, or its text from a CSV file) and
    ``<name>_followup``, as `from_events` writes them.

    Parameters
    ----------
    name : str
        The name shown in results.
    tiebreak : {"last", "first", None}, default "last"
        With equal counts above 0, the later last event wins, the later first event, or neither.

    Examples
    --------
    >>> df = pd.DataFrame(
    ...     {"trt": [1, 0], "hosp_times": [(3, 20, 25), (2, 4)], "hosp_followup": [30, 10]}
    ... )
    >>> df.wr.all_pairs([wr.Recurrent("hosp")], "trt", treated=1).counts()
    Tally(wins=1, losses=0, ties=0)
    """

    _: KW_ONLY
    tiebreak: str | None = "last"
    kind: ClassVar[str] = "recurrent"

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.choice("tiebreak", self.tiebreak, ("last", "first", None))

    @property
    def columns(self) -> tuple[str, str]:
        """The column of event times and the column of follow-up."""
        return f"{self.name}_times", f"{self.name}_followup"

    def _history(self, table: Table) -> _EventHistory:
        column, follow_up = table.column(self.columns[0]), table.times(self.columns[1])
        cells = [_event_times(cell) for cell in column.tolist()]
        missing = np.array([cell is None for cell in cells], dtype=bool) | np.isnan(follow_up)
        lists = [[] if gone else list(cell) for cell, gone in zip(cells, missing, strict=True)]  # type: ignore[arg-type]
        counts = np.array([len(times) for times in lists], dtype=np.int64)
        owner = np.repeat(np.arange(len(table)), counts)
        times = np.array([as_number(t) for t in itertools.chain(*lists)], dtype=float)
        for bad, fault, remedy in (
            (~(times >= 0), "needs times of at least 0", "Write them as (30, 200), or ()."),
            (
                times > follow_up[owner],
                f"has an event after the end of follow-up ({quote(self.columns[1])})",
                "Correct the event's time or the follow-up.",
            ),
        ):
            owners = np.bincount(owner[bad], minlength=len(table)) > 0
            table.refuse(owners, f"Column {quote(column.name)} {fault}", remedy, column)
        # A pair is settled one event past the smaller of its two counts.
        depth = int(np.sort(counts)[-2:].min(initial=counts.sum())) + 1
        return _EventHistory(
            times[np.lexsort((times, owner))],
            np.cumsum(counts) - counts,
            counts,
            np.where(missing, -np.inf, follow_up),
            self.tiebreak,
            2 * depth,
        )

    def _outcome(self, table: Table) -> Outcome:
        history = self._history(table)
        self._warn_missing(table, history.follow_up < 0)
        return history

    def _rule(self) -> str:
        then = f", then the later {self.tiebreak} event" if self.tiebreak else ""
        return f"recurrent, fewer events in the shared follow-up are better{then}"

    def _observed(self, table: Table) -> tuple[Floats, str]:
        history = self._history(table)
        counts = np.where(history.follow_up < 0, np.nan, history.counts)
        return counts, "{total:,.0f} events ({mean:.2f} a patient)"


KINDS: dict[str, type[Endpoint]] = {
    kind.kind: kind for kind in (TimeToEvent, Continuous, Binary, Ordinal, Recurrent)
}

Endpoints: TypeAlias = str | Endpoint | Sequence[str | Endpoint]


def hierarchy(endpoints: Endpoints) -> tuple[Endpoint, ...]:
    """Return the endpoints in priority order, with a string standing for a time to event."""
    given = arguments.ordered("endpoints", endpoints)
    found = [TimeToEvent(e) if isinstance(e, str) else e for e in given]
    if not found or not all(isinstance(endpoint, Endpoint) for endpoint in found):
        raise DataError(
            f"endpoints must list names or endpoints such as TimeToEvent, not {quote(endpoints)}."
        )
    names = [endpoint.name for endpoint in found]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise DataError(
            f"The endpoint name {few(repeated)} is used twice. To use one outcome at two levels, "
            "give each level a name of its own and name its columns."
        )
    return tuple(found)


def read_outcomes(endpoints: Sequence[Endpoint], table: Table) -> list[Outcome]:
    """Check every endpoint's columns."""
    return [endpoint._outcome(table) for endpoint in endpoints]


def first_event(endpoints: Endpoints, table: Table) -> tuple[Floats, Flags]:
    """Return the time of the first event, else of the first censoring; NaN if any is missing."""
    parts = hierarchy(endpoints)
    timed = [part for part in parts if isinstance(part, TimeToEvent)]
    if len(timed) < len(parts):
        others = few(part.name for part in parts if part not in timed)
        raise DataError(f"A Cox model needs time-to-event endpoints. Leave out {others}.")
    if len({part.better for part in timed}) > 1:
        raise DataError(
            "The first of a good and a bad event measures no risk. "
            "Leave out the endpoints with better='earlier'."
        )
    times, events = map(np.array, zip(*(part._follow_up(table) for part in timed), strict=True))
    event = np.asarray(events.any(axis=0))
    time = np.where(event, np.where(events, times, np.inf).min(axis=0), times.min(axis=0))
    return np.where(np.isnan(times).any(axis=0), np.nan, time), event
