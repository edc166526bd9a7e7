"""Answering a rule's questions with booleans: for given pairs, and for a grid of pairs."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from wrframe.core.arrays import Flags, Ints
from wrframe.endpoints.rule import Mask, Outcome, grids_so_far

RESULTS = ("win", "loss", "tie")


def _ask(outcome: Outcome, treated: Ints, control: Ints, number: int) -> tuple[Mask, Mask]:
    our_achieved, our_to_beat = outcome.question(number, treated)
    their_achieved, their_to_beat = outcome.question(number, control)
    return our_achieved >= their_to_beat, their_achieved >= our_to_beat


def decide_pairs(outcomes: Sequence[Outcome], treated: Ints, control: Ints) -> Ints:
    """Return the level that decides each pair: positive for a win, negative for a loss, or 0."""
    verdict = np.zeros(len(treated), dtype=np.int64)
    open_pairs = np.arange(len(treated))
    for level, outcome in enumerate(outcomes, 1):
        win, loss = outcome.decide(partial(_ask, outcome, treated, control))
        verdict[open_pairs] = level * (win.view(np.int8) - loss.view(np.int8)).astype(np.int64)
        if level < len(outcomes):
            closed = win | loss
            if outcome.stops is not None:
                closed |= outcome.stops[treated] & outcome.stops[control]
            still_open = np.flatnonzero(~closed)
            open_pairs = open_pairs.take(still_open)
            treated, control = treated.take(still_open), control.take(still_open)
    return verdict


def is_unknown(outcome: Outcome, treated: Ints, control: Ints) -> Flags:
    """Return the pairs that, if undecided here, censoring or a missing value left so."""
    unknown = ~(outcome.is_complete[treated] & outcome.is_complete[control])
    if (marking := outcome.with_unknown_as_win()) is not outcome:
        unknown |= decide_pairs([marking], treated, control) != 0
    return unknown


def first_unknown(outcomes: Sequence[Outcome], treated: Ints, control: Ints, verdict: Ints) -> Ints:
    """Return the first level that each pair passed for censoring or a missing value, or 0."""
    first = np.zeros(len(verdict), dtype=np.int64)
    for level, outcome in reversed(list(enumerate(outcomes, 1))):
        if outcome.stops is not None:  # these pairs never reached the lower levels
            first[outcome.stops[treated] & outcome.stops[control]] = 0
        passed = (verdict == 0) | (np.abs(verdict) > level)
        first[passed & is_unknown(outcome, treated, control)] = level
    return first


def result_codes(verdict: Ints) -> Ints:
    """Return each verdict's place in `RESULTS`."""
    return np.where(verdict == 0, 2, verdict < 0)


def decide_grid(outcomes: Sequence[Outcome], rows: Ints, opponents: Ints) -> tuple[Flags, Flags]:
    """Return whom of `opponents` each of `rows` beats, and loses to, down the whole hierarchy."""
    return deque(grids_so_far(outcomes, rows, opponents), maxlen=1)[0]
