"""Counting wins and losses over all pairs, 64 pairs to an operation.

Every question that a rule asks is "is a's number at least b's?". For one patient, the opponents for
whom it holds are a prefix of the opponents sorted by that number. So a block of opponents needs
only a table of its prefixes as bit sets, and one row of it holds all of a patient's answers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from wrframe.core.arrays import Floats, Ints
from wrframe.endpoints.rule import Mask, Outcome
from wrframe.errors import DataError

# Smaller tiles would suit the cache better, but threads would then queue for the interpreter.
BLOCK = 1024
TILE = 8192
_PAIRS_PER_THREAD = 50_000_000
_LARGE_BLOCK_BYTES = 30_000_000
_MOST_WORKING_BYTES = 2 * 1024**3


@dataclass(frozen=True)
class Scores:
    """Wins (row 0) and losses (row 1), for each patient and for each endpoint."""

    by_patient: Ints
    by_endpoint: Ints


class _Ranking:
    """Where each patient's number falls among the sorted opponents'."""

    def __init__(self, ours: Floats, theirs: Floats) -> None:
        order = np.argsort(theirs)
        self._rank = np.empty(len(theirs), dtype=np.int32)
        self._rank[order] = np.arange(len(theirs))
        self._prefix_length = np.searchsorted(theirs[order], ours, side="right").astype(np.int32)

    def prefixes(self, start: int) -> tuple[NDArray[np.uint64], NDArray[np.uint16]]:
        """Return a block's prefixes as bit sets, and which prefix is each patient's."""
        ranks = self._rank[start : start + BLOCK]
        order = np.argsort(ranks)
        size = len(order)
        table = np.zeros((size + 1, -(-size // 64)), dtype=np.uint64)
        table[np.arange(1, size + 1), order // 64] = np.uint64(1) << (order % 64).astype(np.uint64)
        np.bitwise_or.accumulate(table, axis=0, out=table)
        runs = np.diff(ranks[order], prepend=-1, append=len(self._rank))
        return table, np.repeat(np.arange(size + 1, dtype=np.uint16), runs).take(
            self._prefix_length
        )


class _Contest:
    """One group of patients against a group of opponents."""

    def __init__(self, outcomes: Sequence[Outcome], rows: Ints, opponents: Ints) -> None:
        self._outcomes, self._size = outcomes, len(rows)
        self._rankings = {}
        for position, outcome in enumerate(outcomes):
            for number in range(outcome.n_questions):
                our_achieved, our_to_beat = outcome.question(number, rows)
                their_achieved, their_to_beat = outcome.question(number, opponents)
                self._rankings[position, number] = (
                    _Ranking(our_achieved, their_to_beat),
                    _Ranking(-our_to_beat, -their_achieved),
                )

    def play_block(self, start: int) -> tuple[NDArray[np.uint16], Ints]:
        """Return wins and losses against one block: by patient, and by endpoint."""
        tables: dict[tuple[int, int], list[tuple[Mask, Mask]]] = {}

        def ask(position: int, tile: slice, number: int) -> tuple[Mask, Mask]:
            if (position, number) not in tables:
                tables[position, number] = [
                    r.prefixes(start) for r in self._rankings[position, number]
                ]
            ours, theirs = (t.take(row[tile], axis=0) for t, row in tables[position, number])
            return ours, theirs

        by_patient = np.empty((2, self._size), dtype=np.uint16)
        by_endpoint = np.zeros((2, len(self._outcomes)), dtype=np.int64)
        for first in range(0, self._size, TILE):
            tile = slice(first, first + TILE)
            win, loss = self._outcomes[0].decide(partial(ask, 0, tile))
            undecided = ~(win | loss)
            # A word's 64 pairs are each decided once at most, so a byte holds its count.
            counts = np.zeros((2, *win.shape), dtype=np.uint8)
            for position, outcome in enumerate(self._outcomes):
                if position > 0:
                    win, loss = outcome.decide(partial(ask, position, tile))
                    win &= undecided
                    loss &= undecided
                    if position + 1 < len(self._outcomes):
                        undecided ^= win
                        undecided ^= loss
                for side, bits in enumerate((win, loss)):
                    found = np.bitwise_count(bits)
                    counts[side] += found
                    by_endpoint[side, position] += found.sum(dtype=np.uint32)
            np.einsum("sij->si", counts, dtype=np.uint16, out=by_patient[:, tile])
        return by_patient, by_endpoint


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


def score_against(
    outcomes: Sequence[Outcome], rows: Ints, opponents: Ints, advance: Callable[[int], object]
) -> Scores:
    """Compare each of `rows` with each of `opponents`, and tell `advance` of the pairs done."""
    threads = _threads(outcomes, len(rows), len(opponents))
    # Once glibc has freed one large block, it reuses memory in place of returning it to the system
    # after every tile. That spares many page faults, and the block itself is never touched.
    np.empty(_LARGE_BLOCK_BYTES, dtype=np.uint8)
    contest, starts = _Contest(outcomes, rows, opponents), range(0, len(opponents), BLOCK)
    by_patient = np.zeros((2, len(rows)), dtype=np.int64)
    by_endpoint = np.zeros((2, len(outcomes)), dtype=np.int64)
    with ThreadPoolExecutor(threads) as pool:
        blocks = (pool.map if threads > 1 else map)(contest.play_block, starts)
        try:
            for start, (patients, levels) in zip(starts, blocks, strict=True):
                by_patient += patients
                by_endpoint += levels
                advance(len(rows) * min(BLOCK, len(opponents) - start))
        finally:
            pool.shutdown(cancel_futures=True)  # so that an interrupt need not wait for the rest
    return Scores(by_patient, by_endpoint)
