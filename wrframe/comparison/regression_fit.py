"""Fitting the proportional win-fractions model, a tile of pairs at a time.

Over the decided pairs, logit P(i beats j) = beta'(x_i - x_j). The pairs are compared once. The
winners enter only through sums that beta does not change, so each Newton step needs just one bit
for a pair: whether it was decided.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import NDArray

from wrframe.comparison.verdicts import decide_grid
from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import cores, keep_memory, progress
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, few
from wrframe.inference.influence import Influence
from wrframe.models.covariates import independent_columns

_TILE = 384  # smaller tiles would suit the cache, but threads would queue for the interpreter
_TILES_PER_TASK = 32
_TILES_PER_SAMPLED = 12  # the fit starts from that of a sample of the tiles, if they are many
_MOST_STEPS = 60
_USUAL_STEPS = 5
_CONVERGED = 1e-8  # the last step, in log units per standard deviation
_LARGEST_LINEAR = 300  # beyond it, a sum of two exponentials could overflow
_VANISHED = 1e-9  # under separation the information falls by a constant factor at every step


Mapper: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]


class _Tile(NamedTuple):
    """Some patients against others: the decided pairs as bits, and each side's wins, summed."""

    ours: slice
    theirs: slice
    decided: NDArray[np.uint8]
    wins: tuple[Floats, Floats]


@contextmanager
def _in_threads(n_tiles: int) -> Iterator[Mapper]:
    """Give a function that hands batches of tiles to a task, in order, and shows progress."""
    from threadpoolctl import threadpool_limits

    keep_memory()
    is_large = n_tiles > _TILES_PER_TASK
    with (
        # The linear algebra's own threads would only get in the way of these.
        threadpool_limits(1) if is_large else contextlib.nullcontext(),
        ThreadPoolExecutor(cores() if is_large else 1) as pool,
        progress(_USUAL_STEPS * n_tiles, "Fitting win regression") as advance,
    ):

        def each(task: Callable[[Any], Any], tiles: Sequence[Any]) -> Iterator[Any]:
            batches = [
                tiles[at : at + _TILES_PER_TASK] for at in range(0, len(tiles), _TILES_PER_TASK)
            ]
            for batch, result in zip(
                batches, (pool.map if is_large else map)(task, batches), strict=True
            ):
                advance(len(batch))
                yield result

        yield each


@dataclass(frozen=True)
class WinModel:
    """The patients, sorted by stratum: their rows in the outcomes, and their standardised terms."""

    outcomes: Sequence[Outcome]
    rows: Ints
    x: Floats
    stratum: Ints
    names: Sequence[str]

    @cached_property
    def _tiles(self) -> list[tuple[slice, slice]]:
        """The tiles on and above the diagonal that hold pairs of one stratum."""
        n = len(self.rows)
        tiles = []
        for top in range(0, n, _TILE):
            end = int(np.searchsorted(self.stratum, self.stratum[min(top + _TILE, n) - 1], "right"))
            tiles += [
                (slice(top, top + _TILE), slice(left, min(left + _TILE, end)))
                for left in range(top, end, _TILE)
            ]
        return tiles

    def _compare(self, ours: slice, theirs: slice) -> _Tile:
        won, lost = decide_grid(self.outcomes, self.rows[ours], self.rows[theirs])
        if self.stratum[ours.start] != self.stratum[theirs.stop - 1]:
            together = self.stratum[ours, None] == self.stratum[theirs]
            won, lost = won & together, lost & together
        terms = self._terms
        wins = won.astype(float) @ terms[theirs], lost.astype(float).T @ terms[ours]
        return _Tile(ours, theirs, np.packbits(won | lost, axis=1), wins)

    @cached_property
    def _terms(self) -> Floats:
        """The terms, and a column of ones."""
        return np.column_stack([self.x, np.ones(len(self.x))])

    def _sums(self, tiles: Sequence[_Tile], strength: Floats) -> Floats:
        """Return, for each patient i, the sums over j of (x_j, 1) times two numbers of their pair.

        With s = exp(beta'x) and r = 1 / (s_i + s_j) for a decided pair, these are the residual won
        - s_i r and the variance s_i s_j r².
        """
        terms, scaled = self._terms, strength[:, None] * self._terms
        won, expected, variances = np.zeros((3, *terms.shape))
        for ours, theirs, decided, wins in tiles:
            r = strength[ours, None] + strength[theirs]
            np.divide(np.unpackbits(decided, axis=1, count=r.shape[1]), r, out=r)
            # A tile on the diagonal holds both orders of its pairs.
            sides = [(ours, theirs, r), (theirs, ours, r.T)][: 1 + (ours.start != theirs.start)]
            for (patients, other, grid), own_wins in zip(sides, wins, strict=False):
                won[patients] += own_wins
                expected[patients] += grid @ terms[other]
            r *= r
            for patients, other, grid in sides:
                variances[patients] += grid @ scaled[other]
        return np.array([won - strength[:, None] * expected, strength[:, None] * variances])

    def _derivatives(
        self, tiles: Sequence[_Tile], beta: Floats, each: Mapper
    ) -> tuple[Floats, Floats]:
        """Return the sum of the scores of each patient's pairs, and the information."""
        x = self.x
        weight = 1 / (np.bincount(self.stratum)[self.stratum] - 1)
        strength = np.exp(np.clip(x @ beta, -_LARGEST_LINEAR, _LARGEST_LINEAR))
        totals = sum(
            each(partial(self._sums, strength=strength), tiles), np.zeros((2, *self._terms.shape))
        )
        # For patient i, each is the sum over j of a number times (x_i - x_j).
        scores, spread = (weight[:, None] * (sums[:, -1:] * x - sums[:, :-1]) for sums in totals)
        return scores, (x.T @ spread + spread.T @ x) / 2

    def _refuse_idle_terms(self, information: Floats) -> None:
        kept = independent_columns(information / len(self.rows))
        if not information.any():
            raise DataError(
                "No decided pair differs in any term, so there is nothing to fit. Check the "
                "endpoints and the strata."
            )
        if idle := [name for place, name in enumerate(self.names) if place not in kept]:
            raise DataError(
                f"The term {few(idle)} is constant, or collinear with the others, among the "
                f"decided pairs of each stratum. Leave it out."
            )

    def _separation(self, direction: Floats) -> DataError:
        size = np.abs(direction)
        terms = [
            name
            for name, term_size in zip(self.names, size, strict=True)
            if term_size > size.max() / 10
        ]
        return DataError(
            f"The win regression has no finite fit: {few(terms)} tells the winner of every pair "
            "that differs in it (separation). Leave it out, or merge its categories."
        )

    def _newton(self, tiles: Sequence[_Tile], beta: Floats, each: Mapper) -> Influence:
        scores, information = self._derivatives(tiles, beta, each)
        self._refuse_idle_terms(information)
        at_start = information
        for _ in range(_MOST_STEPS):
            gradient = scores.sum(axis=0) / 2  # each pair stands in two patients' sums
            step = np.linalg.solve(information, gradient)
            if np.abs(step).max() < _CONVERGED:
                by_patient = np.linalg.solve(information, scores.T).T.astype(float)
                return Influence(beta + step, by_patient, self.rows)
            scores, information = self._derivatives(tiles, beta + step, each)
            while scores.sum(axis=0) @ step / 2 < -(gradient @ step) / 2:  # it overshot
                step /= 2
                scores, information = self._derivatives(tiles, beta + step, each)
            beta = beta + step
            if scipy.linalg.eigvalsh(information, at_start)[0] < _VANISHED:
                break
        raise self._separation(step)

    def fit(self) -> Influence:
        """Return the coefficients, and each patient's influence on them."""
        start = np.zeros(len(self.names))
        with _in_threads(len(self._tiles)) as each:
            compared = each(
                lambda batch: list(itertools.starmap(self._compare, batch)), self._tiles
            )
            tiles = list(itertools.chain(*compared))
            if len(tiles) > _TILES_PER_SAMPLED**2:
                with suppress(DataError):  # the sample may lack what all the pairs have
                    start = self._newton(tiles[::_TILES_PER_SAMPLED], start, each).value
            return self._newton(tiles, start, each)
