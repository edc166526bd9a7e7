"""Closest pair first, on one score, in n log n time.

The patients stand along a line, in runs of one arm. Two who are each other's closest will be paired
whatever happens elsewhere. Once they have gone, so may the two behind them, and so on outwards from
the border between two runs. Each sweep takes all such pairs at once, in all strata, and so in many
permutations side by side. Where sweeps find few, a heap finishes.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.matching.pool import Pairs, Pool, join_pairs

# A sweep costs about what the heap pays for one pair per this many patients.
_PATIENTS_PER_PAIR = 200
_FEWEST_PAIRS = 20
_MOST_POOR_SWEEPS = 6
_WALL = 2  # the "arm" of what stands between two strata, and at both ends. It has no score.


@dataclass(frozen=True)
class _Line:
    """The unpaired patients, by stratum, score, arm and then priority, which is their number."""

    patient: Ints
    score: Floats
    arm: NDArray[np.int8]
    has_ties: bool

    @classmethod
    def of(cls, pool: Pool) -> _Line:
        order, has_ties = pool.line
        walls = np.cumsum([0, *np.bincount(pool.stratum)])
        score = np.insert(pool.score.take(order), walls, np.nan)
        arm = np.insert(pool.treated.take(order).view(np.int8), walls, _WALL)
        return cls(np.insert(order, walls, -1), score, arm, has_ties)

    def without(self, *gone: Ints) -> _Line:
        """Return the line without the patients at some places."""
        is_kept = np.ones(len(self.arm), dtype=bool)
        for places in gone:
            is_kept[places] = False
        kept = np.flatnonzero(is_kept)
        return _Line(
            self.patient.take(kept), self.score.take(kept), self.arm.take(kept), self.has_ties
        )

    @cached_property
    def site_starts(self) -> Ints:
        """Where each site begins: a site holds the patients of one stratum, score and arm."""
        differs = (self.score[1:] != self.score[:-1]) | (self.arm[1:] != self.arm[:-1])
        return np.flatnonzero(np.concatenate([[True], differs, [True]]))

    def from_the_right(self, places: Ints) -> Ints:
        """Mirror places within their sites, so that takings from the right go by priority."""
        if not self.has_ties:
            return places
        site = np.searchsorted(self.site_starts, places, "right")
        return np.asarray(self.site_starts[site - 1] + self.site_starts[site] - 1 - places)


def _wins_close_calls(line: _Line, pool: Pool, ends: Ints, borders: Ints) -> Flags:
    """Tell, by exact steps and by priority, whether the two at some borders pair up."""
    if not len(borders):
        return np.zeros(0, dtype=bool)
    left, left_rival = (line.from_the_right(ends[border]) for border in (borders, borders - 1))
    right, right_rival = ends[borders] + 1, ends[borders + 1] + 1
    gap = pool.steps(line.score[right] - line.score[left])
    loses = np.zeros(len(borders), dtype=bool)
    for side, partner, rival in ((left, right, left_rival), (right, left, right_rival)):
        offer = pool.steps(np.abs(line.score[side] - line.score[rival]))
        loses |= (offer < gap) | ((offer == gap) & (line.patient[rival] < line.patient[partner]))
    return ~loses


def _mutual_pairs(line: _Line, pool: Pool) -> Pairs:
    """Return the places of the pairs that will be formed whatever happens elsewhere."""
    ends = np.flatnonzero(line.arm[1:] != line.arm[:-1])  # the last place of each run
    last, first = line.score.take(ends), line.score.take(ends + 1)
    # At each border, a patient's best other offer comes from just beyond the far end of their run.
    # Beside a wall it is NaN, which fmin passes over.
    gap = first[1:-1] - last[1:-1]
    lead = np.fmin(np.fmin(last[1:-1] - last[:-2], first[2:] - first[1:-1]), np.inf) - gap
    margin = 2 * pool.step  # a lead of so much is a lead in whole steps too
    borders = np.flatnonzero(lead > -margin)
    is_clear = lead.take(borders) > margin
    borders += 1
    close_calls = borders[~is_clear]
    won = ends[close_calls[_wins_close_calls(line, pool, ends, close_calls)]]
    borders = borders[is_clear]
    # The k-th patients behind a clear border pair up too, while their gap beats their other offers.
    innermost = ends.take(borders)
    behind = np.minimum(innermost - ends.take(borders - 1), ends.take(borders + 1) - innermost) - 1
    deep = np.flatnonzero(behind)
    behind = behind.take(deep)
    border = np.repeat(borders.take(deep), behind)
    depth = np.arange(1, len(border) + 1) - np.repeat(np.cumsum(behind) - behind, behind)
    left, right = ends.take(border) - depth, ends.take(border) + 1 + depth
    low, high = line.score.take(left), line.score.take(right)
    offer = np.fmin(low - last.take(border - 1), first.take(border + 1) - high)
    mutual = np.flatnonzero(~(high - low + margin >= offer))
    left = np.concatenate([won, innermost, left.take(mutual)])
    right = np.concatenate([won + 1, innermost + 1, right.take(mutual)])
    if pool.limit < np.inf:
        within = pool.steps(line.score.take(right) - line.score.take(left)) <= pool.limit
        left, right = left[within], right[within]
    return line.from_the_right(left), right


def _take_rest(line: _Line, pool: Pool) -> Pairs:
    """Take the closest pair from a heap, one at a time. It joins two neighbouring sites."""
    starts = line.site_starts
    queue, head, end = line.patient.tolist(), starts[:-1].tolist(), starts[1:].tolist()
    score, arm = line.score[starts[:-1]].tolist(), line.arm[starts[:-1]].tolist()
    before, after = list(range(-1, len(head))), list(range(1, len(head) + 1))
    heap: list[tuple[int, int, int, int, int]] = []

    def offer(a: int, b: int) -> None:
        if arm[a] ^ arm[b] == 1:  # two arms, and no wall
            gap, p, q = round((score[b] - score[a]) / pool.step), queue[head[a]], queue[head[b]]
            if gap <= pool.limit:
                heapq.heappush(heap, (gap, p, q, a, b) if p < q else (gap, q, p, a, b))

    for site in np.flatnonzero(np.diff(line.arm[starts[:-1]])).tolist():
        offer(site, site + 1)
    firsts, seconds = [], []
    while heap:
        _, p, q, a, b = heapq.heappop(heap)
        if head[a] == end[a] or head[b] == end[b]:
            continue
        if queue[head[a]] + queue[head[b]] != p + q:  # a head has gone since this offer
            offer(a, b)
            continue
        firsts.append(p)
        seconds.append(q)
        head[a] += 1
        head[b] += 1
        a_left, b_left = head[a] < end[a], head[b] < end[b]
        a, b = a if a_left else before[a], b if b_left else after[b]
        after[a], before[b] = b, a
        offer(a, b)
    return np.array(firsts, dtype=np.int64), np.array(seconds, dtype=np.int64)


def pair_nearest(pool: Pool) -> Pairs:
    """Take pairs in the order of (distance in steps, lower priority, higher priority)."""
    line = _Line.of(pool)
    rounds: list[Pairs] = []
    poor_sweeps = 0
    while poor_sweeps < _MOST_POOR_SWEEPS:
        left, right = _mutual_pairs(line, pool)
        if not len(left):  # a sweep always takes the closest pair, if any is left
            return join_pairs(rounds)
        rounds.append((line.patient.take(left), line.patient.take(right)))
        line = line.without(left, right)
        poor_sweeps += len(left) < _FEWEST_PAIRS + len(line.arm) // _PATIENTS_PER_PAIR
    return join_pairs([*rounds, _take_rest(line, pool)])
