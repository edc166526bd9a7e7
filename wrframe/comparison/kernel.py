"""Counting wins and losses over all pairs, without visiting most of them.

On a ranked endpoint a patient is an interval, from `achieved` to `to_beat`, and a pair is undecided
where two intervals overlap. A pivot cuts each arm into those below it, those who hold it and those
above. Below against above is decided in bulk, the holders go on to the next endpoint together, and
the rest is split again. The last endpoint needs only a sort. Small blocks go to `bit_sets`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wrframe.comparison.bit_sets import Scores, visit_against, visit_both_arms
from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import keep_memory
from wrframe.endpoints.rule import Outcome, Ranked

# Up to so many pairs, visiting them all costs less than a first split, and than a further one.
SMALL_TRIAL, SMALL_BLOCK = 30_000_000, 2_000_000
_SAMPLED = 48  # patients of each side, on whom the pivots are tried


class _Block(NamedTuple):
    """The pairs of two groups, all of which have reached the first of `outcomes`."""

    outcomes: Sequence[Outcome]
    sides: tuple[Ints, Ints]

    @property
    def n_pairs(self) -> int:
        return len(self.sides[0]) * len(self.sides[1])

    @property
    def cost(self) -> float:
        """A guess at the time that it takes, which serves only to show progress."""
        halvings = math.log2(max(2, self.n_pairs / SMALL_BLOCK)) / 2
        by_patient = sum(map(len, self.sides)) * (1 + halvings) ** (len(self.outcomes) - 1)
        if all(isinstance(outcome, Ranked) for outcome in self.outcomes):
            return float(by_patient)
        n_questions = sum(outcome.n_questions for outcome in self.outcomes)
        return float(by_patient + self.n_pairs / 2000) * n_questions


def _places(achieved: Floats, to_beat: Floats, pivot: Floats) -> list[np.ndarray]:
    """Mark who lies below the pivot, who holds it, and who lies above."""
    below, above = to_beat <= pivot, achieved > pivot
    return [below, ~(below | above), above]


def _best_pivot(intervals: Sequence[tuple[Floats, Floats]]) -> Floats | None:
    """Return the value that settles most pairs of a sample, if any settles some."""
    samples = [[ends[:: -(-len(ends) // _SAMPLED)] for ends in side] for side in intervals]
    pivots = np.concatenate([ends for side in samples for ends in side])[:, None]
    ours, theirs = (np.sum(_places(side[0], side[1], pivots), axis=2) for side in samples)
    settled = (ours * theirs[::-1]).sum(axis=0)
    return pivots[settled.argmax()] if settled.any() else None


class _Count:
    """Wins and losses, added up block by block for each patient of one side, or of both."""

    def __init__(
        self, outcomes: Sequence[Outcome], sides: Sequence[Ints], weights: Sequence[Floats | None]
    ) -> None:
        """`weights` has an entry for each side to be scored: the weights of its opponents."""
        self._outcomes, self._sides = outcomes, sides
        n_rows = len(outcomes[0].is_missing)
        self._by_endpoint = np.zeros((2, len(outcomes)), dtype=np.int64)
        self._counts = [np.zeros((2, n_rows), dtype=np.int64) for _ in weights]
        self._weights: list[Floats] = []
        for weight, opponents in zip(weights, sides[::-1], strict=False):
            if weight is not None:
                self._weights.append(np.zeros(n_rows))
                self._weights[-1][opponents] = weight
        self._weighted = [np.zeros((2, n_rows)) for _ in self._weights]

    def scores(self, advance: Callable[[int], object]) -> list[Scores]:
        """Count, and return each side's scores."""
        keep_memory()
        # Splitting keeps the order, so each block reaches the last endpoint sorted for it.
        ours, theirs = (s[np.argsort(self._outcomes[-1].question(0, s)[0])] for s in self._sides)
        whole = _Block(self._outcomes, (ours, theirs))
        waiting = [(whole, whole.n_pairs * len(self._counts))]  # each with its share of the steps
        while waiting:
            block, steps = waiting.pop()
            parts = self._split(block)
            if parts is None:
                self._visit(block, steps, advance)
            elif parts := [part for part in parts if part.n_pairs]:
                costs = np.cumsum([0, *(part.cost for part in parts)])
                shares = np.diff((steps * (costs / costs[-1])).round()).astype(np.int64)
                waiting += zip(parts, shares.tolist(), strict=True)
            else:
                advance(steps)
        return [
            Scores(
                counts[:, rows],
                self._by_endpoint[::-1] if side else self._by_endpoint,
                self._weighted[side][:, rows] if self._weights else None,
            )
            for side, (counts, rows) in enumerate(zip(self._counts, self._sides, strict=False))
        ]

    def _visit(self, block: _Block, steps: int, advance: Callable[[int], object]) -> None:
        pace = steps / (block.n_pairs * len(self._counts))

        def step(n_pairs: int) -> None:
            nonlocal steps
            advance(made := int(n_pairs * pace))
            steps -= made

        weights = [w[rows] for w, rows in zip(self._weights, block.sides[::-1], strict=False)]
        scores: Sequence[Scores]
        if len(self._counts) == 1:
            scores = [visit_against(block.outcomes, *block.sides, step, *weights[:1])]  # type: ignore[arg-type]
        else:
            scores = visit_both_arms(block.outcomes, *block.sides, step, weights[::-1] or None)
        advance(steps)
        self._by_endpoint[:, -len(block.outcomes) :] += scores[0].by_endpoint
        for side, (of_side, rows) in enumerate(zip(scores, block.sides, strict=False)):
            for result in (0, 1):
                self._counts[side][result, rows] += of_side.by_patient[result]
                if of_side.weighted_by_patient is not None:
                    self._weighted[side][result, rows] += of_side.weighted_by_patient[result]

    def _credit(self, block: _Block, ahead: int, first: Ints | None = None) -> None:
        """Put one side ahead of each opponent, from that opponent's `first` patient on, or all."""
        leaders, others = block.sides[ahead], block.sides[1 - ahead]
        if not block.n_pairs:
            return
        if first is None:
            first = np.zeros(len(others), dtype=np.int64)
        else:  # most are often behind nobody
            others, first = others[is_behind := first < len(leaders)], first[is_behind]
        result = int(getattr(block.outcomes[0], "reversed", False))  # of the leaders: 0 is a win
        self._by_endpoint[result ^ ahead, -len(block.outcomes)] += (len(leaders) - first).sum()
        if ahead < len(self._counts):
            passed = np.bincount(first, minlength=len(leaders))
            self._counts[ahead][result, leaders] += passed.cumsum()
        if 1 - ahead < len(self._counts):
            self._counts[1 - ahead][1 - result, others] += len(leaders) - first
        if ahead < len(self._weights):
            passed = np.bincount(first, self._weights[ahead][others], len(leaders))
            self._weighted[ahead][result, leaders] += passed.cumsum()
        if 1 - ahead < len(self._weights):
            from_there_on = self._weights[1 - ahead][leaders[::-1]].cumsum()[::-1]
            self._weighted[1 - ahead][1 - result, others] += from_there_on[first]

    def _split(self, block: _Block) -> list[_Block] | None:
        """Count what can be counted in bulk, and return the rest. None is a block to visit."""
        outcome, *lower = block.outcomes
        if block.n_pairs <= SMALL_BLOCK and (lower or not isinstance(outcome, Ranked)):
            return None
        for place, divisible in enumerate(block.outcomes):
            if parts := divisible.simpler_parts(*block.sides):
                higher, below = block.outcomes[:place], block.outcomes[place + 1 :]
                return [_Block([*higher, rule, *below], sides) for rule, sides in parts]
        if not isinstance(outcome, Ranked):
            return None
        intervals = [outcome.question(0, rows) for rows in block.sides]
        if not lower:
            for ahead in (0, 1):
                self._credit(
                    block, ahead, intervals[ahead][0].searchsorted(intervals[1 - ahead][1])
                )
            return []
        for ahead in (0, 1):
            if intervals[ahead][0].min() >= intervals[1 - ahead][1].max():
                self._credit(block, ahead)
                return []
        if all(intervals[side][0].max() < intervals[1 - side][1].min() for side in (0, 1)):
            return list(_going_on(block))
        if (pivot := _best_pivot(intervals)) is None:
            return None
        ours, theirs = (
            [rows[marked] for marked in _places(*ends, pivot)]
            for rows, ends in zip(block.sides, intervals, strict=True)
        )
        groups = {
            places: _Block(block.outcomes, (ours[places[0]], theirs[places[1]]))
            for places in itertools.product(range(3), repeat=2)
        }
        self._credit(groups.pop((2, 0)), 0)
        self._credit(groups.pop((0, 2)), 1)
        return [*_going_on(groups.pop((1, 1))), *groups.values()]


def _going_on(block: _Block) -> Iterator[_Block]:
    """Send undecided pairs on to the next endpoint, but for those that this one stops."""
    (outcome, *lower), (ours, theirs) = block
    if (stops := outcome.stops) is None:
        yield _Block(lower, block.sides)
    else:
        yield _Block(lower, (ours[~stops[ours]], theirs))
        yield _Block(lower, (ours[stops[ours]], theirs[~stops[theirs]]))


def score_against(
    outcomes: Sequence[Outcome],
    rows: Ints,
    opponents: Ints,
    advance: Callable[[int], object],
    weight: Floats | None = None,
) -> Scores:
    """Compare each of `rows` with each of `opponents`, whose weights are `weight`.

    `advance` is told of the progress, in steps that add up to the number of pairs.
    """
    if len(rows) * len(opponents) <= SMALL_TRIAL:
        return visit_against(outcomes, rows, opponents, advance, weight)
    return _Count(outcomes, (rows, opponents), [weight]).scores(advance)[0]


def score_both_arms(
    outcomes: Sequence[Outcome],
    ours: Ints,
    theirs: Ints,
    advance: Callable[[int], object],
    weights: Sequence[Floats] | None = None,
) -> tuple[Scores, Scores]:
    """Return each arm's scores against the other, given each arm's `weights` if it has any."""
    if len(ours) * len(theirs) <= SMALL_TRIAL:
        return visit_both_arms(outcomes, ours, theirs, advance, weights)
    of_opponents = [None, None] if weights is None else weights[::-1]
    first, second = _Count(outcomes, (ours, theirs), of_opponents).scores(advance)
    return first, second
