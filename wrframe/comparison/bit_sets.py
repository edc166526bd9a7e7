"""Counting wins and losses over all pairs, 64 pairs to an operation.

Every question that a rule asks is "is a's number at least b's?". For one patient, the opponents for
whom it holds are a prefix of the opponents sorted by that number. So a block of opponents needs
only a table of its prefixes as bit sets, and one row of it holds all of a patient's answers.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import keep_memory
from wrframe.endpoints.rule import Mask, Outcome, grids_so_far
from wrframe.errors import DataError

# Smaller tiles would suit the cache better, but threads would then queue for the interpreter.
BLOCK = 1024
TILE = 8192
_PAIRS_PER_THREAD = 50_000_000
_SMALL_GRID = 50_000  # up to this many pairs, plain booleans beat the tables of bit sets
_THIN_GRID, _LARGEST_GRID = 64, 4_000_000  # as they do when one side is this small
_BITS = np.uint64(1) << np.arange(64, dtype=np.uint64)

_MOST_WORKING_BYTES = 2 * 1024**3


@dataclass(frozen=True)
class Scores:
    """Wins (row 0) and losses (row 1), for each patient and for each endpoint."""

    by_patient: Ints
    by_endpoint: Ints
    weighted_by_patient: Floats | None = None  # the same as by_patient, in the opponents' weights


class _WeightTable:
    """Sums the weights of a block's opponents over bit sets, a byte at a time."""

    def __init__(self, weight: Floats) -> None:
        by_byte = np.pad(weight, (0, -len(weight) % 8)).reshape(-1, 8)
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
        self._sums = np.einsum("pb,vb->pv", by_byte, bits.astype(float))

    def total(self, sets: Mask) -> Floats:
        """Return the weight in each row's set."""
        columns = np.ascontiguousarray(sets.astype("<u8", copy=False).view(np.uint8).T)
        total = np.zeros(len(sets))
        for sums, column in zip(self._sums, columns, strict=False):
            total += sums.take(column, mode="clip")
        return total


class _Ranking:
    """Where each patient's number falls among the sorted opponents'."""

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        order = np.argsort(theirs)
        self._rank = np.empty(len(theirs), dtype=np.int32)
        self._rank[order] = np.arange(len(theirs))
        ascending = np.argsort(ours)  # searching for sorted numbers is several times as fast
        self._prefix_length = np.empty(len(ours), dtype=np.int32)
        self._prefix_length[ascending] = np.searchsorted(theirs[order], ours[ascending], "right")

    def prefixes(self, start: int) -> tuple[NDArray[np.uint64], NDArray[np.uint16]]:
        """Return a block's prefixes as bit sets, and which prefix is each patient's."""
        ranks = self._rank[start : start + BLOCK]
        order = np.argsort(ranks)
        size = len(order)
        table = np.zeros((size + 1, -(-size // 64)), dtype=np.uint64)
        table[np.arange(1, size + 1), order >> 6] = _BITS[order & 63]
        np.bitwise_or.accumulate(table, axis=0, out=table)
        edges = np.concatenate([[-1], ranks[order], [len(self._rank)]])
        runs = edges[1:] - edges[:-1]
        return table, np.repeat(np.arange(size + 1, dtype=np.uint16), runs).take(
            self._prefix_length
        )


class _BitSets:
    """One group of patients against a group of opponents."""

    def __init__(
        self,
        outcomes: Sequence[Outcome],
        rows: Ints,
        opponents: Ints,
        weight: Floats | None,
        counts_endpoints: bool,
    ) -> None:
        self._outcomes = outcomes
        self._rows, self._opponents = rows, opponents
        self._size = len(rows)
        self._weight = weight
        self._counts_endpoints = counts_endpoints
        self._rankings: dict[tuple[int, int], tuple[_Ranking, _Ranking]] = {}
        self._lock = threading.Lock()

    def _rankings_for(self, position: int, number: int) -> tuple[_Ranking, _Ranking]:
        """Sort for a question when it is first asked. Most about long histories never are."""
        with self._lock:
            if (position, number) not in self._rankings:
                outcome = self._outcomes[position]
                our_achieved, our_to_beat = outcome.question(number, self._rows)
                their_achieved, their_to_beat = outcome.question(number, self._opponents)
                self._rankings[position, number] = (
                    _Ranking(our_achieved, their_to_beat),
                    _Ranking(-our_to_beat, -their_achieved),
                )
        return self._rankings[position, number]

    def play_block(self, start: int) -> tuple[NDArray[np.uint16], Ints, Floats | None]:
        """Return wins and losses against one block: by patient, so far, and weighted."""
        tables: dict[tuple[int, int], list[tuple[Mask, Mask]]] = {}

        def ask(position: int, tile: slice, number: int) -> tuple[Mask, Mask]:
            if (position, number) not in tables:
                tables[position, number] = [
                    r.prefixes(start) for r in self._rankings_for(position, number)
                ]
            ours, theirs = (t.take(row[tile], axis=0) for t, row in tables[position, number])
            return ours, theirs

        by_patient = np.empty((2, self._size), dtype=np.uint16)
        so_far = np.zeros((2, len(self._outcomes)), dtype=np.int64)
        weights = (
            None if self._weight is None else _WeightTable(self._weight[start : start + BLOCK])
        )
        weighted = None if weights is None else np.empty((2, self._size))
        for first in range(0, self._size, TILE):
            tile = slice(first, first + TILE)
            decided = won, lost = self._outcomes[0].decide(partial(ask, 0, tile))
            stopped = None
            for position, outcome in enumerate(self._outcomes[1:]):
                if (stops := self._outcomes[position].stops) is not None:
                    marked = stops[self._opponents[start : start + BLOCK]]
                    bits = np.packbits(np.pad(marked, (0, -len(marked) % 64)), bitorder="little")
                    both = np.where(stops[self._rows[tile], None], bits.view("<u8"), 0)
                    stopped = both if stopped is None else stopped | both
                if self._counts_endpoints:
                    so_far[:, position] += [
                        np.bitwise_count(s).sum(dtype=np.uint32) for s in decided
                    ]
                win, loss = outcome.decide(partial(ask, position + 1, tile))
                undecided = ~(won | lost)
                if stopped is not None:
                    undecided &= ~stopped
                won |= np.bitwise_and(win, undecided, out=win)
                lost |= np.bitwise_and(loss, undecided, out=loss)
            for side, sets in enumerate(decided):
                np.einsum(
                    "ij->i", np.bitwise_count(sets), dtype=np.uint16, out=by_patient[side, tile]
                )
            if weights is not None and weighted is not None:
                weighted[:, tile] = [weights.total(sets) for sets in decided]
        so_far[:, -1] = by_patient.sum(axis=1)
        return by_patient, so_far, weighted


def _threads(outcomes: Sequence[Outcome], n_rows: int, n_opponents: int) -> int:
    """Return as many threads as the work deserves and the memory allows."""
    rankings = 2 * sum(outcome.n_questions for outcome in outcomes)
    shared = rankings * 4 * (n_rows + n_opponents)
    each = rankings * (2 * n_rows + min(BLOCK, n_opponents) ** 2 // 8)
    affordable = (_MOST_WORKING_BYTES - shared) // each
    if affordable < 1:
        raise DataError(
            f"Comparing all pairs would need over {_MOST_WORKING_BYTES / 1024**3:g} GiB. Memory "
            "grows with the patients and with the longest histories of recurrent events: "
            "use strata, or count the events into a Continuous endpoint."
        )
    wanted = n_rows * n_opponents // _PAIRS_PER_THREAD
    if wanted < 2:
        return 1
    import joblib

    return int(min(wanted, affordable, joblib.cpu_count()))


def visit_against(
    outcomes: Sequence[Outcome],
    rows: Ints,
    opponents: Ints,
    advance: Callable[[int], object],
    weight: Floats | None = None,
    by_endpoint: Ints | None = None,
) -> Scores:
    """Compare each of `rows` with each of `opponents`, and tell `advance` of the pairs done.

    `weight` is the opponents'. Counts `by_endpoint` that are known already are not made again.
    """
    threads = _threads(outcomes, len(rows), len(opponents))
    keep_memory()
    bit_sets = _BitSets(outcomes, rows, opponents, weight, by_endpoint is None)
    starts = range(0, len(opponents), BLOCK)
    by_patient = np.zeros((2, len(rows)), dtype=np.int64)
    so_far = np.zeros((2, len(outcomes)), dtype=np.int64)
    weighted = None if weight is None else np.zeros((2, len(rows)))
    with ThreadPoolExecutor(threads) as pool:
        blocks = (pool.map if threads > 1 else map)(bit_sets.play_block, starts)
        try:
            for start, (patients, endpoints, weights) in zip(starts, blocks, strict=True):
                by_patient += patients
                so_far += endpoints
                if weighted is not None and weights is not None:
                    weighted += weights
                advance(len(rows) * min(BLOCK, len(opponents) - start))
        finally:
            pool.shutdown(cancel_futures=True)  # so that an interrupt need not wait for the rest
    return Scores(
        by_patient, np.diff(so_far, prepend=0) if by_endpoint is None else by_endpoint, weighted
    )


def _score_on_grid(
    outcomes: Sequence[Outcome], ours: Ints, theirs: Ints, weights: Sequence[Floats] | None
) -> tuple[Scores, Scores]:
    grids = list(grids_so_far(outcomes, ours, theirs))
    so_far = np.array([[0, 0], *([np.count_nonzero(side) for side in grid] for grid in grids)])
    by_endpoint = np.diff(so_far, axis=0).T
    decided = np.array(grids[-1])
    weighted = (
        (None, None) if weights is None else (decided @ weights[1], (weights[0] @ decided)[::-1])
    )
    return (
        Scores(decided.sum(axis=2, dtype=np.int32).astype(np.int64), by_endpoint, weighted[0]),
        Scores(
            decided.sum(axis=1, dtype=np.int32).astype(np.int64)[::-1],
            by_endpoint[::-1],
            weighted[1],
        ),
    )


def visit_both_arms(
    outcomes: Sequence[Outcome],
    ours: Ints,
    theirs: Ints,
    advance: Callable[[int], object],
    weights: Sequence[Floats] | None = None,
) -> tuple[Scores, Scores]:
    """Return each arm's scores against the other, given each arm's `weights` if it has any."""
    n_pairs, is_thin = len(ours) * len(theirs), min(len(ours), len(theirs)) <= _THIN_GRID
    if n_pairs <= _SMALL_GRID or (is_thin and n_pairs <= _LARGEST_GRID):
        advance(2 * n_pairs)
        return _score_on_grid(outcomes, ours, theirs, weights)
    our_weight, their_weight = (None, None) if weights is None else weights
    first = visit_against(outcomes, ours, theirs, advance, their_weight)
    # Their own pass is cheaper than summing columns of bits.
    return first, visit_against(
        outcomes, theirs, ours, advance, our_weight, first.by_endpoint[::-1]
    )
