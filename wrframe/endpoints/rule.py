"""The form in which every rule is stated, once for matched pairs and for all pairs.

A rule is written in terms of questions of one form: is one patient's number at least the other's?
The matched comparison answers them with booleans and the all-pairs kernel with bit sets. A rule
combines the answers with ``&``, ``|`` and ``~``, which mean the same on both.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.roundoff import tolerance

Mask: TypeAlias = NDArray[Any]
Ask: TypeAlias = Callable[[int], tuple[Mask, Mask]]
# Lets 0.3 against 0.1 meet a threshold of 0.2, which rounding would otherwise prevent.
_THRESHOLD_SLACK = 1 - 1e-9


class Outcome(Protocol):
    """One endpoint's checked data, for the rows of a table."""

    @property
    def n_questions(self) -> int:
        """How many questions `decide` may ask."""

    @property
    def last_event(self) -> Floats | None:
        """The time of each patient's last event, or NaN; None if the endpoint has no events."""

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        """Return two numbers per patient. For a about b, answer ``achieved[a] >= to_beat[b]``."""

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        """Return where a wins and where a loses. `ask` answers for a about b, and b about a."""


@dataclass(frozen=True)
class Ranked:
    """An outcome on which a patient wins who achieves what it takes to beat the other."""

    achieved: Floats
    to_beat: Floats
    reversed: bool
    last_event: Floats | None = None
    n_questions: int = 1

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        """See `Outcome`."""
        return self.achieved[rows], self.to_beat[rows]

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        """See `Outcome`."""
        ahead, behind = ask(0)
        return (behind, ahead) if self.reversed else (ahead, behind)


def just_above(values: Floats) -> Floats:
    """Return the next larger numbers, which turn "at least" into "more than"."""
    return np.nextafter(values, np.inf)


def ranked(
    values: Floats, threshold: float = 0, *, censored: Flags | bool = False, reverse: bool = False
) -> Ranked:
    """State the rule that the higher value wins, by at least `threshold`."""
    above = just_above(values)
    margin = (
        np.minimum(threshold * _THRESHOLD_SLACK, threshold - tolerance(values)) if threshold else 0
    )
    to_beat = np.maximum(values + margin, above) if threshold > 0 else above
    # Being event-free at a time beats an event at that same time.
    achieved = values if threshold > 0 else np.where(censored, above, values)
    missing = np.isnan(values)
    return Ranked(
        np.where(missing, -np.inf, achieved), np.where(missing | censored, np.inf, to_beat), reverse
    )
