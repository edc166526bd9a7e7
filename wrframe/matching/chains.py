"""Closest pair first on several columns, one pair at a time.

Going from any patient to their closest in the other arm, and on from there, must end at two who are
each other's closest. Closest pair first would form that pair too, and no distance matrix is needed.
"""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import scipy

from wrframe.core.arrays import Floats, Ints
from wrframe.core.workers import progress
from wrframe.matching.pool import Pairs, Pool

_SCAN_ALL = 30_000  # up to this many sites, measuring them all beats a tree
_FIRST_NEIGHBOURS = 8
_LEAST_WASTE = 64
_WASTE_OF_A_CLOSED_SITE = 4  # the index is rebuilt once the waste passes its size


class _Arm:
    """One arm's unpaired patients, who queue in priority order at each distinct point."""

    def __init__(self, pool: Pool, rows: Ints) -> None:
        self._pool = pool
        _, first, sites = np.unique(pool.place[rows], return_index=True, return_inverse=True)
        self.points = pool.points[rows[first]]
        self._queues: list[deque[int]] = [deque() for _ in self.points]
        for site, row in zip(sites.tolist(), rows.tolist(), strict=True):
            self._queues[site].append(row)
        self._heads = np.array([queue[0] for queue in self._queues])
        self.open = np.ones(len(self.points), dtype=bool)
        self._index()

    def _index(self) -> None:
        self._indexed = np.flatnonzero(self.open)
        self._wasted = 0
        points = self.points[self._indexed]
        self._place = np.zeros(len(self.points), dtype=np.int64)
        self._place[self._indexed] = np.arange(len(points))
        # |p - q|² - |q|² = (p, |p|²)·(-2q, 1), so one product measures all sites.
        self._terms = np.vstack([-2 * points.T, (points**2).sum(axis=1)])
        self._slack = 8 * self._pool.step * (1 + self._terms[-1].max(initial=0))
        if len(points) > _SCAN_ALL:
            self._tree: Any = scipy.spatial.KDTree(points)

    def close(self, site: int) -> None:
        """Take a site out of the search."""
        self.open[site] = False
        self._terms[-1, self._place[site]] = np.inf
        self._wasted += _WASTE_OF_A_CLOSED_SITE

    def pop(self, site: int) -> int:
        """Remove the patient at the head of a site."""
        queue = self._queues[site]
        row = queue.popleft()
        if queue:
            self._heads[site] = queue[0]
        else:
            self.close(site)
        return row

    def _best_of(self, sites: Ints, point: Floats) -> tuple[int | None, Floats]:
        """Choose by exact steps and then by priority. Return the site, and the steps to each."""
        steps = self._pool.steps(np.sqrt(((self.points[sites] - point) ** 2).sum(axis=1)))
        usable = self.open[sites] & (steps <= self._pool.limit)
        tied = sites[usable & (steps == steps.min(initial=np.inf, where=usable))]
        return int(tied[self._heads[tied].argmin()]) if len(tied) else None, steps

    def _scan(self, point: Floats) -> int | None:
        squares = np.append(point, 1) @ self._terms
        if not len(squares) or (least := squares.min()) == np.inf:
            return None
        near = self._indexed[squares <= least + self._slack * (1 + point @ point)]
        is_settled = len(near) == 1 and self._pool.limit == np.inf
        return int(near[0]) if is_settled else self._best_of(near, point)[0]

    def closest(self, point: Floats) -> int | None:
        """Return the open site closest to `point`, or None if none is within the caliper."""
        wanted = _FIRST_NEIGHBOURS
        while True:
            if self._wasted > len(self._indexed) + _LEAST_WASTE:
                self._index()
            if len(self._indexed) <= max(wanted, _SCAN_ALL):
                return self._scan(point)
            sites = self._indexed[self._tree.query(point, wanted)[1]]
            best, steps = self._best_of(sites, point)
            reach = self._pool.limit if best is None else steps[sites == best][0]
            # Unless the search saw past that distance, a site that it missed could tie.
            if steps[-1] > reach + 1:
                return best
            self._wasted += wanted
            wanted *= 4


def follow_chains(pool: Pool, fewer: Ints, more: Ints) -> Pairs:
    """Pair the two arms of one stratum."""
    arms = _Arm(pool, fewer), _Arm(pool, more)
    matched: tuple[list[int], list[int]] = [], []
    with progress(len(arms[0].points), "Matching") as advance:
        for start in range(len(arms[0].points)):
            chain: list[int] = []
            while chain or arms[0].open[start]:
                chain = chain or [start]
                side = (len(chain) - 1) % 2
                site = arms[1 - side].closest(arms[side].points[chain[-1]])
                if site is None:
                    arms[side].close(chain.pop())
                elif len(chain) > 1 and site == chain[-2]:
                    matched[side].append(arms[side].pop(chain.pop()))
                    matched[1 - side].append(arms[1 - side].pop(chain.pop()))
                else:
                    chain.append(site)
            advance(1)
    return np.array(matched[0], dtype=np.int64), np.array(matched[1], dtype=np.int64)
