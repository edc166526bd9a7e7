"""Matching again: under other seeds, and under other allocations of the arms."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from wrframe.comparison.compare import decide_pairs, result_codes
from wrframe.core import arguments
from wrframe.core.arrays import Ints
from wrframe.core.workers import run_batches
from wrframe.endpoints.rule import Outcome
from wrframe.frame import Frame, as_frame
from wrframe.inference.intervals import point_estimate
from wrframe.inference.results import Significance
from wrframe.inference.significance import ALTERNATIVES, matched_test, mcnemar_z
from wrframe.matching.match import Matcher
from wrframe.matching.pool import Pool

# Batches decide the random streams, so changing these changes every seeded result.
_PATIENTS_PER_BATCH = 100_000
_LARGEST_BATCH = 250
_EQUAL_Z = 1e-9


@dataclass(frozen=True)
class Rematching:
    """A matching and the outcomes of its scored patients, ready to be repeated."""

    matcher: Matcher
    outcomes: list[Outcome]

    @property
    def _batch(self) -> int:
        return int(np.clip(_PATIENTS_PER_BATCH // len(self.matcher.rows), 1, _LARGEST_BATCH))

    def _count(self, order: Ints, pool: Pool) -> Ints:
        """Match each copy of the patients in the pool, and return its wins, losses and ties."""
        ours, theirs = self.matcher.pair_up(pool)
        n = len(order)
        verdict = decide_pairs(self.outcomes, order[ours % n], order[theirs % n])
        cell = 3 * (ours // n) + result_codes(verdict)
        return np.bincount(cell, minlength=3 * len(pool.treated) // n).reshape(-1, 3)

    def _reseed(self, rng: np.random.Generator, size: int) -> Ints:
        seeds = rng.integers(2**31, size=size).tolist()
        return np.array([[*self._count(*self.matcher.pool(seed))[0], seed] for seed in seeds])

    def _reallocate(self, order: Ints, pool: Pool, rng: np.random.Generator, size: int) -> Ints:
        shuffles = np.argsort(pool.stratum + rng.random((size, len(order))) / 2, axis=1)
        treated = np.empty(shuffles.shape, dtype=bool)
        labels = pool.treated[np.argsort(pool.stratum, kind="stable")]
        np.put_along_axis(treated, shuffles, labels[None], axis=1)
        return self._count(order, pool.relabelled(treated))

    def sensitivity(self, test: str, n: int, seed: int, n_jobs: int | None) -> Frame:
        """Return the result under each of `n` other tie-breaking seeds."""
        batches = run_batches(
            self._reseed,
            repeats=arguments.whole("n", n, least=1),
            batch=self._batch,
            seed=seed,
            n_jobs=n_jobs,
            label="Matching again",
        )
        wins, losses, ties, seeds = np.concatenate(batches).T
        table = {"wins": wins, "losses": losses, "ties": ties}
        for estimand in ("win_ratio", "net_benefit"):
            table[estimand] = point_estimate(estimand, wins, losses, wins + losses + ties)
        table |= {"pvalue": matched_test(test, wins, losses)[1], "seed": seeds}
        return as_frame(pd.DataFrame(table))

    def rerandomize(
        self, matching_seed: int, n: int, seed: int, alternative: str, n_jobs: int | None
    ) -> Significance:
        """Set McNemar's Z among its values under `n` random allocations."""
        arguments.choice("alternative", alternative, ALTERNATIVES)
        n = arguments.whole("n", n, least=1)
        order, pool = self.matcher.pool(matching_seed)
        batches = run_batches(
            partial(self._reallocate, order, pool),
            repeats=n,
            batch=self._batch,
            seed=seed,
            n_jobs=n_jobs,
            label="Re-randomizing",
        )
        counts = np.concatenate([self._count(order, pool), *batches]).astype(float)
        z = mcnemar_z(counts[:, 0], counts[:, 1])
        extremity = {"two-sided": np.abs(z), "greater": z, "less": -z}[alternative]
        # The observed allocation is row 0 and counts itself, so p is never 0.
        pvalue = float(np.mean(extremity >= extremity[0] - _EQUAL_Z))
        error = math.sqrt(pvalue * (1 - pvalue) / n)
        note = f"From {n:,} permutations; the Monte Carlo standard error of p is {error:.2g}."
        return Significance(float(z[0]), pvalue, "re-randomization", alternative, note)
