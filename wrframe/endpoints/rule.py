"""The form in which every rule is stated, once for matched pairs and for all pairs.

A rule is written in terms of questions of one form: is one patient's number at least the other's?
The matched comparison answers them with booleans and the all-pairs kernel with bit sets. A rule
combines the answers with ``&``, ``|`` and ``~``, which mean the same on both.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.roundoff import tolerance

Mask: TypeAlias = NDArray[Any]
Ask: TypeAlias = Callable[[int], tuple[Mask, Mask]]
# Lets 0.3 against 0.1 meet a threshold of 0.2, which rounding would otherwise prevent.
_THRESHOLD_SLACK = 1 - 1e-9
_RATIO_SLACK = 1e-12
_BEYOND_EVERY_VALUE = 1e300
_MOST_PROBED = 400  # patients of each side, where one example of a pair is enough


@dataclass(frozen=True, kw_only=True)
class Outcome(ABC):
    """One endpoint's checked data, for the rows of a table.

    Attributes
    ----------
    is_missing : array of bool
    is_complete : array of bool
        Neither missing nor cut short by censoring. An undecided pair of two such is a true tie.
    follow_up, last_event : array or None
        For a timed endpoint: when each patient's follow-up ended, and the last event (or NaN).
    n_questions : int
        How many questions `decide` may ask.
    stops : array of bool, or None
        A pair of two such patients that this endpoint does not decide is a tie, and goes no
        further down the hierarchy.
    """

    is_missing: Flags
    is_complete: Flags
    follow_up: Floats | None = None
    last_event: Floats | None = None
    n_questions: int = 1
    stops: Flags | None = None

    @abstractmethod
    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        """Return two numbers per patient. For a about b, answer ``achieved[a] >= to_beat[b]``."""

    @abstractmethod
    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        """Return where a wins and where a loses. `ask` answers for a about b, and b about a."""

    @property
    def had_event(self) -> Flags:
        """The patients with an event. A score has none."""
        return (
            np.zeros_like(self.is_missing)
            if self.last_event is None
            else ~np.isnan(self.last_event)
        )

    def nth_events(self) -> Iterator[Floats]:
        """Give each patient's time of the n-th event, or NaN, from the highest n down to 1."""
        assert self.last_event is not None
        yield self.last_event

    def as_compared(self, one: int, other: int) -> tuple[object, object]:
        """Return two patients' values, as the rule sees them."""
        raise NotImplementedError

    def simpler_parts(self, rows: Ints, opponents: Ints) -> list[tuple[Outcome, tuple[Ints, Ints]]]:
        """Divide a block of pairs into parts with cheaper rules, if there are any.

        A `Ranked` among them must order its part's patients as question 0 does.
        """
        return []

    def with_unknown_as_win(self) -> Outcome:
        """Return a rule that also takes as won a pair of complete patients that is unknown."""
        return self


@dataclass(frozen=True, kw_only=True)
class Ranked(Outcome):
    """An outcome on which a patient wins by achieving what it takes to beat the other."""

    achieved: Floats
    to_beat: Floats
    reversed: bool
    levels: Sequence[object] = ()  # what the numbers 0, 1 and so on stand for, if they are codes

    def _value(self, row: int) -> object:
        if self.is_missing[row]:
            return np.nan
        if self.follow_up is not None and self.last_event is not None:
            status = "no event by" if np.isnan(self.last_event[row]) else "event at"
            return f"{status} {self.follow_up[row]:.12g}"
        return self.levels[int(self.achieved[row])] if self.levels else float(self.achieved[row])

    def as_compared(self, one: int, other: int) -> tuple[object, object]:
        """See `Outcome`."""
        return self._value(one), self._value(other)

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        """See `Outcome`."""
        return self.achieved.take(rows), self.to_beat.take(rows)

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        """See `Outcome`."""
        ahead, behind = ask(0)
        return (behind, ahead) if self.reversed else (ahead, behind)


def just_above(values: Floats) -> Floats:
    """Return the next larger numbers, which turn "at least" into "more than"."""
    return np.nextafter(values, np.inf)


def ranked(
    values: Floats,
    threshold: float = 0,
    *,
    ratio: float | None = None,
    censored: Flags | bool = False,
    reverse: bool = False,
    extreme: Floats | float = 0,
) -> Ranked:
    """State the rule that the higher value wins by at least `threshold`, or in `reverse` loses.

    With a `ratio`, it must be at least so many times the lower. A missing value ranks as the worst
    where `extreme` is -1, and as the best where it is 1.
    """
    missing = np.isnan(values)
    beyond = _BEYOND_EVERY_VALUE * (-extreme if reverse else extreme)
    filled = np.where(missing & (beyond != 0), beyond, values)
    to_beat = just_above(filled)
    if threshold > 0:
        achieved = filled
        margin = np.fmin(threshold * _THRESHOLD_SLACK, threshold - tolerance(values))
        to_beat = np.maximum(filled + margin, to_beat)
    elif ratio is not None:
        achieved = filled
        with np.errstate(over="ignore"):  # beyond every value
            to_beat = np.maximum(
                filled * (1 + (ratio - 1) * _THRESHOLD_SLACK - _RATIO_SLACK), to_beat
            )
    else:  # being event-free at a time beats an event at that same time
        achieved = np.where(censored, to_beat, filled)
    unranked = np.isnan(filled)
    return Ranked(
        achieved=np.where(unranked, -np.inf, achieved),
        to_beat=np.where(unranked | censored, np.inf, to_beat),
        reversed=reverse,
        is_missing=missing,
        is_complete=~(unranked | censored),
    )


def had_any_event(outcomes: Iterable[Outcome], size: int) -> Flags:
    """Return which of `size` patients had an event on some timed outcome."""
    had_event = np.zeros(size, dtype=bool)
    for outcome in outcomes:
        had_event |= outcome.had_event
    return had_event


def _ask_grid(outcome: Outcome, rows: Ints, opponents: Ints, number: int) -> tuple[Mask, Mask]:
    our_achieved, our_to_beat = outcome.question(number, rows)
    their_achieved, their_to_beat = outcome.question(number, opponents)
    return our_achieved[:, None] >= their_to_beat, our_to_beat[:, None] <= their_achieved


def grids_so_far(
    outcomes: Sequence[Outcome], rows: Ints, opponents: Ints
) -> Iterator[tuple[Flags, Flags]]:
    """Give, after each endpoint, whom of `opponents` each of `rows` has beaten, and lost to."""
    won, lost = outcomes[0].decide(partial(_ask_grid, outcomes[0], rows, opponents))
    yield won, lost
    closed = np.zeros_like(won)
    for higher, outcome in itertools.pairwise(outcomes):
        closed |= won | lost
        if higher.stops is not None:
            closed |= higher.stops[rows, None] & higher.stops[opponents]
        win, loss = outcome.decide(partial(_ask_grid, outcome, rows, opponents))
        is_open = ~closed
        won, lost = won | (win & is_open), lost | (loss & is_open)
        yield won, lost


def last_decides_some(outcomes: Sequence[Outcome], rows: Ints, opponents: Ints) -> bool:
    """Tell whether the last of `outcomes` decides some pair of `rows` and `opponents`.

    It serves warnings, so of a large side it tries a few hundred, spread over the last's values.
    """
    last, sides = outcomes[-1], []
    for side in (rows, opponents):
        known = side[last.is_complete[side] | ~last.is_missing[side]]
        in_order = known[np.argsort(last.question(0, known)[0], kind="stable")]
        places = np.linspace(0, len(known) - 1, min(len(known), _MOST_PROBED))
        sides.append(in_order[places.round().astype(int)])
    decided = [0, *(int(np.sum(won | lost)) for won, lost in grids_so_far(outcomes, *sides))]
    return bool(decided[-1] > decided[-2])
