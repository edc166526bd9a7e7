"""Closest pair first, on several columns.

Two patients who are each other's closest will be paired whatever happens elsewhere. So each sweep
finds everyone's closest with a k-d tree, and takes all such pairs at once. Where the arms lie so
far apart that sweeps find few, `chains` finishes.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import scipy

from wrframe.core.arrays import Floats, Ints
from wrframe.matching.chains import follow_chains
from wrframe.matching.pool import Pairs, Pool, fronts, join_pairs

_UNKNOWN, _NONE = -1, -2  # in place of a site's closest
# One pair by a chain costs about what a sweep pays to look up this many sites.
_LOOKUPS_PER_PAIR = 300
_SITES_PER_GAIN = 60
_MOST_CANDIDATES = 4_000_000  # at a time, among sites at equal distances


_MOST_LISTED = 20_000_000  # neighbours, of all patients together
_LIST_STEPS = (0, 3, 10, 28, 64, 128)  # a list is searched in these pieces, since most end early


def _located(pool: Pool, rows: Ints) -> tuple[float, Floats]:
    """Return how far a search must reach, and some patients' points for a k-d tree."""
    points = pool.points.take(rows, axis=0)
    spread = math.hypot(*map(np.ptp, points.T))
    radius = min(spread + 1, (pool.limit + 3) * pool.step)
    # One more coordinate puts the strata out of each other's reach, so one tree serves them all.
    apart = (2 * radius * pool.stratum[rows])[:, None]
    return radius, np.hstack([points, apart]) if apart.any() else points


def list_neighbours(pool: Pool) -> Ints:
    """List each patient's nearest others, of either arm, for matching under many allocations.

    A list ends, in -1, where a tie or the caliper is too close to call.
    """
    size = len(pool.treated)
    radius, points = _located(pool, np.arange(size))
    count = min(_LIST_STEPS[-1], _MOST_LISTED // size) + 2
    distance, nearest = scipy.spatial.KDTree(points).query(
        points, count, distance_upper_bound=radius
    )
    distance = np.minimum(distance, radius)
    is_clear = np.logical_and.accumulate(np.diff(distance, axis=1) > 6 * pool.step, axis=1)
    return np.where(is_clear, nearest[:, :-1], -1)[:, 1:]  # type: ignore[index]


class _Sweeps:
    """Sites, at each of which patients of one arm and stratum queue in priority order."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._queue, self._head, self._end = pool.queues()
        first = self._queue[self._head]
        self._points, self._treated = pool.points.take(first, axis=0), pool.treated[first]
        self._radius, self._located = _located(pool, first)
        self._first = first
        self._site_of = np.empty(len(pool.treated), dtype=np.int64)
        self._site_of[self._queue] = np.repeat(np.arange(len(first)), self._end - self._head)
        self.open = np.arange(len(first))
        self._closest = np.full(len(first), _UNKNOWN)
        self._has_no_rival = np.zeros(len(first), dtype=bool)
        self.lookups = 0
        self._is_gaining = True
        self._searched_to = np.zeros(len(first), dtype=np.int16)

    def _settle_ties(self, tree: Any, sites: Ints, others: Ints, wanted: int) -> None:
        """Choose by exact steps and priority, where a tie or the caliper is too close to call."""
        pool = self._pool
        wanted = min(wanted, len(others))
        for some in np.array_split(sites, 1 + len(sites) * wanted // _MOST_CANDIDATES):
            neighbours = tree.query(self._located[some], wanted, distance_upper_bound=self._radius)[
                1
            ].reshape(len(some), wanted)
            candidates = others[neighbours % len(others)]
            steps = pool.steps(
                np.sqrt(((self._points[candidates] - self._points[some, None]) ** 2).sum(axis=2))
            )
            steps[neighbours == len(others)] = np.inf
            least = steps.min(axis=1)
            tied = steps == least[:, None]
            best = np.where(tied, self._queue[self._head[candidates]], len(self._queue)).argmin(
                axis=1
            )
            self._closest[some] = np.where(
                least <= pool.limit, candidates[np.arange(len(some)), best], _UNKNOWN
            )
            self._has_no_rival[some] = tied.sum(axis=1) == 1
            # Unless the search saw past that distance, a site that it missed could tie.
            if wanted < len(others) and (unsure := steps[:, -1] <= least + 1).any():
                self._settle_ties(tree, some[unsure], others, 4 * wanted)

    def _look_up(self, sites: Ints, others: Ints) -> None:
        """Find the closest of `others` to each site, if any is within the caliper."""
        tree: Any = scipy.spatial.KDTree(
            self._located[others], balanced_tree=False, compact_nodes=False
        )
        distance, neighbours = tree.query(
            self._located[sites], 2, distance_upper_bound=self._radius
        )
        within = neighbours[:, 0] < len(others)
        margin = 6 * self._pool.step
        self._closest[sites[within]] = others[neighbours[within, 0]]
        self._has_no_rival[sites] = True
        close_call = within & (distance[:, 0] + margin > np.minimum(distance[:, 1], self._radius))
        if close_call.any():
            self._settle_ties(tree, sites[close_call], others, 8)

    def _look_in_lists(self, sites: Ints, others: Ints) -> Ints:
        """Find the closest of `others` in any lists of neighbours. Return the sites left over."""
        if (lists := self._pool.neighbours) is None or len(others) * _LIST_STEPS[-1] < len(
            self._first
        ):
            return sites
        is_wanted = np.zeros(len(self._first), dtype=bool)
        is_wanted[others] = True
        for start, stop in itertools.pairwise(_LIST_STEPS):
            # Patients only ever leave, so a piece that had nobody will never have anybody.
            some = sites[self._searched_to.take(sites) == start]
            patient = self._first.take(some)
            own_row = patient % len(lists)
            if (listed := lists[own_row, start:stop]).size:
                candidates = self._site_of.take(listed + (patient - own_row)[:, None])
                hits = is_wanted.take(candidates) & (listed >= 0)
                place = hits.argmax(axis=1) + np.arange(len(some)) * hits.shape[1]
                hit = hits.take(place)
                self._closest[some] = np.where(hit, candidates.take(place), _UNKNOWN)
                self._has_no_rival[some] = True
                self._searched_to[some[~hit]] = stop
        return np.asarray(sites[self._closest.take(sites) == _UNKNOWN])

    def sweep(self) -> Pairs:
        """Pair the sites that are each other's closest, and close those that have none."""
        closest = self._closest
        is_treated = self._treated[self.open]
        arms = (self.open[is_treated], self.open[~is_treated])
        self.lookups = len(self.open) // 8
        for ours, theirs in (arms, arms[::-1]):
            lost = self._look_in_lists(ours[closest[ours] == _UNKNOWN], theirs)
            # Building a tree for a few sites can wait while the lists still give pairs.
            if self._pool.neighbours is not None and self._is_gaining and 2 * len(lost) < len(ours):
                continue
            if len(theirs) and len(lost):
                self._look_up(lost, theirs)
                self.lookups += len(lost)
            closest[lost[closest[lost] == _UNKNOWN]] = _NONE
        self.open = self.open[closest[self.open] != _NONE]
        first = self.open[self._treated[self.open] & (closest[self.open] >= 0)]
        first = first[closest[closest[first]] == first]
        self._is_gaining = len(first) * _SITES_PER_GAIN > len(self.open)
        second = closest[first]
        waiting = (self._end[side] - self._head[side] for side in (first, second))
        whole_queues = self._has_no_rival[first] & self._has_no_rival[second]
        counts = np.where(whole_queues, np.minimum(*waiting), 1)
        pairs = (
            fronts(self._queue, self._head[first], counts),
            fronts(self._queue, self._head[second], counts),
        )
        self._head[first] += counts
        self._head[second] += counts
        self.open = self.open[self._head[self.open] < self._end[self.open]]
        # A site stays the closest until it loses its first patient.
        changed = np.zeros(len(closest) + 1, dtype=bool)  # the last stands for _UNKNOWN
        changed[first] = changed[second] = True
        closest[self.open[changed[closest[self.open]]]] = _UNKNOWN
        return pairs

    def waiting(self) -> Ints:
        """Return the patients who may yet be paired, in priority order."""
        return np.sort(
            fronts(self._queue, self._head[self.open], (self._end - self._head)[self.open])
        )


def pair_nearest_in_space(pool: Pool) -> Pairs:
    """Take pairs in the order of (distance in steps, lower priority, higher priority)."""
    sweeps = _Sweeps(pool)
    rounds = []
    debt = 0
    while len(sweeps.open) and debt <= 2 * len(pool.treated):
        rounds.append(sweeps.sweep())
        debt = max(0, debt + sweeps.lookups - _LOOKUPS_PER_PAIR * len(rounds[-1][0]))
    if len(rest := sweeps.waiting()):
        first, second = pool.take(rest).each_stratum(follow_chains)
        rounds.append((rest[first], rest[second]))
    return join_pairs(rounds)
