"""As many pairs as possible, at the least total squared distance."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.workers import progress
from wrframe.errors import DataError
from wrframe.matching.pool import STEPS_PER_SD, Pairs, Pool, join_pairs

_MOST_ALIGNMENT_CELLS = 2_000_000_000  # two bits each
_CELLS_SIDE_BY_SIDE = 100_000_000
_MOST_MATRIX_CELLS = 25_000_000  # a few floats each
# In squared SDs: enough to outweigh rounding error, so that priority settles equal totals.
_TIE_BREAK = 1e-11
# In SDs: a gap whose square outweighs that, so that priority cannot prefer the farther score.
_CLEAR_GAP = 1e-5
_COST_GRID = 2.0**-36


def _check_size(cells: int, most: int) -> None:
    if cells > most:
        raise DataError(
            f"Optimal matching would weigh {cells:,} candidate pairs, and its limit is {most:,}. "
            "Use method='nearest', which has no such limit, or split the patients with exact=."
        )


def _windows(pool: Pool, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Return, for each row, the range of sorted columns that it could take."""
    if pool.limit == np.inf:  # every row is paired, which leaves it only the surplus to skip
        return np.arange(len(rows)), np.arange(len(rows)) + len(columns) - len(rows) + 1
    radius, ours, theirs = (pool.limit + 0.5) * pool.step, pool.score[rows], pool.score[columns]
    return np.searchsorted(theirs, ours - radius), np.searchsorted(theirs, ours + radius, "right")


def _farthest_up(ours: Floats, theirs: Floats, gap: float) -> Ints:
    """Return, for each sorted row, the end of the columns that a best pairing could give it.

    Let the rows queue, each taking the first free column above it. A row that went past that place
    would leave a nearer column free. Columns within `gap` of the next count as one place.
    """
    place = np.cumsum(np.diff(theirs, prepend=-np.inf) > gap)
    place_ends, ahead = np.searchsorted(place, place, "right"), np.arange(len(ours))
    above = place_ends.take(np.searchsorted(theirs, ours), mode="clip")
    return place_ends.take(np.maximum.accumulate(above - ahead) + ahead, mode="clip")


def _worth_trying(pool: Pool, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Return, for each row, a range of sorted columns that holds its best partner."""
    ours, theirs, gap = pool.score[rows], pool.score[columns], _CLEAR_GAP * pool.step * STEPS_PER_SD
    farthest_down = _farthest_up(-ours[::-1], -theirs[::-1], gap)[::-1]
    return len(columns) - farthest_down, _farthest_up(ours, theirs, gap)


def _first_in_queue(pool: Pool, rows: Ints, chosen: Ints) -> Ints:
    """Among patients with one score, give the places to those of lowest priority."""
    score = pool.score[rows]
    taken = score[chosen]
    within = np.arange(len(taken)) - np.searchsorted(taken, taken)
    return rows[np.searchsorted(score, taken) + within]


def _side_by_side(strata: Iterable[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    first, second = zip(*strata, strict=True)
    return np.column_stack(first), np.column_stack(second)


class _Alignment:
    """Matching on a line, where some best pairing has no crossing, by dynamic programming.

    Strata of one shape, such as the copies of a permutation test, go through it side by side: every
    array has a column for each.
    """

    def __init__(self, pool: Pool, strata: Sequence[Pairs]) -> None:
        self._pool = pool
        self._rows, self._columns = _side_by_side(strata)
        self._starts, self._stops = _side_by_side(_windows(pool, *each) for each in strata)
        _check_size(int((self._stops - self._starts).sum(axis=0).max()), _MOST_ALIGNMENT_CELLS)
        lowest, highest = _side_by_side(_worth_trying(pool, *each) for each in strata)
        starts = np.maximum(self._starts, lowest).min(axis=1)
        stops = np.minimum(self._stops, highest).max(axis=1)
        self._spans = list(zip(starts.tolist(), stops.tolist(), strict=True))

    def _costs(self) -> Iterator[Floats]:
        """Give each row's cost with each column of its span."""
        pool = self._pool
        everyone = np.concatenate([self._rows, self._columns])
        # Ranks within the stratum, so that a stratum's pairs do not depend on the other strata.
        ranks = np.argsort(np.argsort(everyone, axis=0), axis=0) * _TIE_BREAK / len(everyone)
        row_bias, bias = np.split(ranks, [len(self._rows)])
        sd, theirs = pool.step * STEPS_PER_SD, pool.score[self._columns]
        for score, own_bias, (start, stop) in zip(
            pool.score[self._rows], row_bias, self._spans, strict=True
        ):
            cost = theirs[start:stop] - score
            cost /= sd
            cost *= cost
            cost += bias[start:stop]
            cost += own_bias
            yield cost

    def _moves_without_caliper(self) -> Iterator[tuple[Flags, Flags]]:
        """Give, for each row, where it is best left out and where best paired. All are paired."""
        # best[j] is the least cost of the rows so far with the first j columns.
        best = np.zeros((len(self._columns) + 1, self._rows.shape[1]))
        filled = 0
        for paired, (start, stop) in zip(self._costs(), self._spans, strict=True):
            best[filled : stop + 1] = best[filled]
            filled = stop
            paired += best[start:stop]
            best[start] = np.inf
            chosen = np.minimum.accumulate(paired, axis=0, out=best[start + 1 : stop + 1])
            yield np.zeros(paired.shape, dtype=bool), chosen == paired

    def _moves_within_caliper(self) -> Iterator[tuple[Flags, Flags]]:
        # best[j] is -pairs + cost * 1j with the first j columns: NumPy orders complex numbers by
        # their real part first, which is the order wanted here.
        best = np.zeros((len(self._columns) + 1, self._rows.shape[1]), dtype=complex)
        filled = 0
        place = np.arange(len(self._columns), dtype=np.int32)[:, None]
        starts, stops = self._starts.astype(np.int32), self._stops.astype(np.int32)
        for cost, own_start, own_stop, (start, stop) in zip(
            self._costs(), starts, stops, self._spans, strict=True
        ):
            best[filled : stop + 1] = best[filled]
            filled = stop
            allowed = (place[start:stop] >= own_start) & (place[start:stop] < own_stop)
            paired = best[start:stop].copy()
            skipped = best[start + 1 : stop + 1]
            paired.real -= allowed
            paired.imag += cost
            chosen = np.minimum.accumulate(np.minimum(paired, skipped), axis=0)
            yield chosen == skipped, (chosen == paired) & allowed
            skipped[:] = chosen

    def pairs(self) -> list[Pairs]:
        """Return each stratum's pairs."""
        n_rows, n_strata = self._rows.shape
        has_caliper = self._pool.limit < np.inf
        moves = []
        with progress(n_rows, "Matching optimally") as advance:
            for both in (
                self._moves_within_caliper() if has_caliper else self._moves_without_caliper()
            ):
                moves.append(np.packbits(both))
                advance(1)
        partner = np.full((n_rows, n_strata), -1)
        column = np.full(n_strata, len(self._columns))
        each = np.arange(n_strata)
        for row, (start, stop) in reversed(list(enumerate(self._spans))):
            if start == stop:
                continue
            skips, pairs = (
                np.unpackbits(moves[row], count=2 * (stop - start) * n_strata)
                .view(bool)
                .reshape(2, -1, n_strata)
            )
            # Going down from the column reached, stop at the first where this row was settled.
            settled = (skips | pairs) & (np.arange(start, stop)[:, None] < column)
            last = stop - start - 1 - settled[::-1].argmax(axis=0)
            is_paired = settled[last, each] & ~skips[last, each]
            partner[row] = np.where(is_paired, start + last, -1)
            column = np.minimum(column, start + last + ~is_paired)
        return [
            (
                _first_in_queue(self._pool, rows, np.flatnonzero(partners >= 0)),
                _first_in_queue(self._pool, columns, partners[partners >= 0]),
            )
            for rows, columns, partners in zip(
                self._rows.T, self._columns.T, partner.T, strict=True
            )
        ]


def _align(pool: Pool) -> Pairs:
    """Match on one score."""
    by_shape: dict[tuple[int, int], list[Pairs]] = {}
    for fewer, more in pool.strata():
        by_shape.setdefault((len(fewer), len(more)), []).append(
            (pool.by_score(fewer), pool.by_score(more))
        )
    aligned = []
    for (n_fewer, n_more), strata in by_shape.items():
        if n_fewer == n_more and pool.limit == np.inf:  # with nobody to leave out, equal ranks pair
            aligned += strata
            continue
        together = max(1, _CELLS_SIDE_BY_SIDE // (n_fewer * n_more))
        for first in range(0, len(strata), together):
            aligned += _Alignment(pool, strata[first : first + together]).pairs()
    return join_pairs(aligned)


def _assign(pool: Pool, fewer: Ints, more: Ints) -> Pairs:
    """Match on several columns, as an assignment problem."""
    _check_size(len(fewer) * len(more), _MOST_MATRIX_CELLS)
    cost = scipy.spatial.distance.cdist(pool.points[fewer], pool.points[more], "sqeuclidean")
    allowed = pool.steps(np.sqrt(cost)) <= pool.limit
    # On a binary grid, equal totals are equal to the bit, and the order of priority decides.
    cost = np.rint(cost / _COST_GRID) * _COST_GRID
    cost[~allowed] = np.ceil(cost.max(initial=0, where=allowed) * len(fewer)) + 1
    rows, columns = scipy.optimize.linear_sum_assignment(cost)
    kept = allowed[rows, columns]
    return fewer[rows[kept]], more[columns[kept]]


def pair_optimally(pool: Pool) -> Pairs:
    """Form the most pairs that the caliper allows, at the least total squared distance."""
    return _align(pool) if pool.points.shape[1] == 1 else pool.each_stratum(_assign)
