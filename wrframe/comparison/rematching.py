"""Matching again: under other seeds, and under other allocations of the arms."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.verdicts import decide_pairs, result_codes
from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import Batch, cores, keep_memory, run_groups
from wrframe.endpoints.rule import Outcome
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import Comparison, Inference
from wrframe.inference.estimands import BENEFIT, ESTIMANDS, RATIO
from wrframe.inference.matched_pairs import MatchedPairs
from wrframe.inference.results import Significance
from wrframe.inference.significance import ALTERNATIVES, monte_carlo_test
from wrframe.matching.mahalanobis import list_neighbours
from wrframe.matching.matcher import Matcher
from wrframe.matching.pool import Pool

# Batches decide the random streams, so changing these changes every seeded result.
_PATIENTS_PER_BATCH = 100_000
_LARGEST_BATCH = 250
_BATCHES_TOGETHER = 4  # so that each call of NumPy is long enough for threads to gain


def _argsort_rows(keys: Floats) -> Ints:
    """Return ``np.argsort(keys, axis=1)`` for keys of at least 0, in half the time."""
    # The bits of such floats sort as they do. Their last bits make room for the column's number.
    low = 2 ** keys.shape[1].bit_length() - 1
    packed = (keys + 1).view(np.int64) & ~low | np.arange(keys.shape[1])
    packed.sort(axis=1)
    order = packed & low
    for row in np.flatnonzero((np.diff(packed, axis=1) <= low).any(axis=1)):  # too close to call
        order[row] = np.argsort(keys[row])
    return np.asarray(order)


class _Copies:
    """Copies of one pool side by side, to be matched under as many allocations at once."""

    def __init__(self, order: Ints, pool: Pool, count: int) -> None:
        self._single = pool
        self._labels = pool.treated[np.argsort(pool.stratum, kind="stable")]
        self.pool = pool.side_by_side(np.tile(np.arange(len(order)), (count, 1))).for_any_arms()
        if pool.points.shape[1] > 1 and count > 1:
            self.pool = replace(self.pool, neighbours=list_neighbours(pool))
        self.patient = np.tile(order, count)
        self.copy = np.repeat(np.arange(count), len(order))
        self.count = count

    def reallocated(self, batches: Sequence[Batch]) -> Pool:
        """Return the pool with the arms shuffled within each copy's strata."""
        keys = np.concatenate([rng.random((size, len(self._labels))) for rng, size in batches])
        if len(keys) < self.count:  # the last batches may be short
            keys = np.resize(keys, (self.count, keys.shape[1]))
        if self._single.stratum.any():
            keys = self._single.stratum + keys / 2
        treated = np.empty(keys.shape, dtype=bool)
        for arms, shuffle in zip(treated, _argsort_rows(keys), strict=True):
            arms[shuffle] = self._labels
        return replace(self.pool, treated=treated.ravel())


@dataclass(frozen=True)
class Rematching:
    """A matching and the outcomes of its scored patients, ready to be repeated."""

    design: Inference
    matcher: Matcher
    outcomes: list[Outcome]
    risk: Floats | None = None  # the slope times each score, if the counts are adjusted

    @property
    def _batch(self) -> int:
        return int(np.clip(_PATIENTS_PER_BATCH // len(self.matcher.rows), 1, _LARGEST_BATCH))

    def _statistics(self, copies: _Copies, pool: Pool) -> Floats:
        """Match each copy of the patients, and return its Σd / sqrt(Σd²).

        Here d is a set's mean result, so for pairs this is McNemar's Z.
        """
        ours, theirs = self.matcher.pair_up(pool)
        verdict = decide_pairs(
            self.outcomes, copies.patient.take(ours), copies.patient.take(theirs)
        )
        net = np.sign(verdict).astype(float)
        if self.matcher.ratio > 1:
            sizes = np.bincount(ours)
            net = np.bincount(ours, net) / np.maximum(sizes, 1)
            ours = np.arange(len(sizes))
        total, squares = (
            np.bincount(copies.copy.take(ours), values, copies.count) for values in (net, net**2)
        )
        return np.asarray(total / np.sqrt(np.where(squares > 0, squares, 1)))

    def _reallocating(
        self, matching_seed: int, repeats: int
    ) -> Callable[[Sequence[Batch]], Floats]:
        """Return the task that gives the statistics of random allocations."""
        count = min(repeats, self._batch * _BATCHES_TOGETHER)
        return partial(self._reallocate, _Copies(*self.matcher.pool(matching_seed), count))

    def _reallocate(self, copies: _Copies, batches: Sequence[Batch]) -> Floats:
        statistics = self._statistics(copies, copies.reallocated(batches))
        return statistics[: sum(size for _, size in batches)]

    def _row(self, pairs: MatchedPairs) -> dict[str, Any]:
        wins, losses, ties = pairs.counts
        tally = pairs.tally
        estimates = {
            key: float(ESTIMANDS[key].value(wins, losses, wins + losses + ties))
            for key in (RATIO, BENEFIT)
        }
        return (
            vars(tally)
            | estimates
            | {"pvalue": Comparison(self.design, tally, pairs.shares).test().pvalue}
        )

    def _reseed(self, batches: Sequence[Batch]) -> list[dict[str, Any]]:
        """Match under several seeds at once, and return a row of results for each."""
        seeds = [seed for rng, size in batches for seed in rng.integers(2**31, size=size).tolist()]
        orders = np.array([self.matcher.priorities.order(seed) for seed in seeds])
        places = self.matcher.pair_up(self.matcher.unordered.side_by_side(orders))
        copy = (places[0] // orders.shape[1]).astype(np.uint16)
        by_copy = np.argsort(copy, kind="stable")
        ours, theirs = (orders.take(side.take(by_copy)) for side in places)
        result = result_codes(decide_pairs(self.outcomes, ours, theirs))
        bounds = np.cumsum([0, *np.bincount(copy, minlength=len(seeds))])
        rows, known = [], {}
        for seed, part in zip(
            seeds, itertools.starmap(slice, itertools.pairwise(bounds)), strict=True
        ):
            handicap = (
                None if self.risk is None else self.risk[ours[part]] - self.risk[theirs[part]]
            )
            pairs = MatchedPairs.by_treated(result[part], ours[part], handicap)
            # For pairs the counts decide the row, and many seeds give the same.
            key = (pairs.tally, *pairs.counts, seed if pairs.sets is not None else None)
            if key not in known:
                known[key] = self._row(pairs)
            rows.append(known[key] | {"seed": seed})
        return rows

    def seconds_for(self, permutations: int, pairings: int) -> float:
        """Estimate the time of so many repeats, from a few of each kind."""
        keep_memory()
        seconds = 0.0
        for task, repeats in (
            (self._reallocating(0, self._batch), permutations),
            (self._reseed, pairings),
        ):
            if repeats > self._batch:
                start = time.perf_counter()
                task([(np.random.default_rng(), self._batch)])
                seconds += (time.perf_counter() - start) * repeats / self._batch
        return seconds / math.sqrt(cores())  # threads gain less than their number

    def sensitivity(self, n: int, seed: int, n_jobs: int | None) -> Frame:
        """Return the result under each of `n` other tie-breaking seeds."""
        batches = run_groups(
            self._reseed,
            repeats=arguments.whole("n", n, least=1),
            batch=self._batch,
            seed=seed,
            n_jobs=n_jobs,
            label="Matching again",
            together=_BATCHES_TOGETHER,
        )
        return as_frame(pd.DataFrame(itertools.chain(*batches)))

    def rerandomize(
        self, matching_seed: int, n: int, seed: int, alternative: str, n_jobs: int | None
    ) -> Significance:
        """Set McNemar's Z among its values under `n` random allocations."""
        arguments.choice("alternative", alternative, ALTERNATIVES)
        n = arguments.whole("n", n, least=1)
        order, pool = self.matcher.pool(matching_seed)
        batches = run_groups(
            self._reallocating(matching_seed, n),
            repeats=n,
            batch=self._batch,
            seed=seed,
            n_jobs=n_jobs,
            label="Re-randomizing",
            together=_BATCHES_TOGETHER,
        )
        statistics = np.concatenate([self._statistics(_Copies(order, pool, 1), pool), *batches])
        return monte_carlo_test(statistics, "re-randomization", alternative)
