"""As many pairs as possible, at the least total squared distance."""

from __future__ import annotations

import numpy as np
import scipy

from wrframe.core.arrays import Ints
from wrframe.errors import DataError
from wrframe.matching.pool import STEPS_PER_SD, Pairs, Pool

_MOST_ALIGNMENT_CELLS = 2_000_000_000  # two bits each
_MOST_MATRIX_CELLS = 25_000_000  # a few floats each
# In squared SDs: enough to outweigh rounding error, so that priority settles equal totals.
_TIE_BREAK = 1e-11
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


def _first_in_queue(pool: Pool, rows: Ints, chosen: list[int]) -> Ints:
    """Among patients with one score, give the places to those of lowest priority."""
    score = pool.score[rows]
    taken = score[chosen[::-1]]
    within = np.arange(len(taken)) - np.searchsorted(taken, taken)
    return rows[np.searchsorted(score, taken) + within]


def _align(pool: Pool, fewer: Ints, more: Ints) -> Pairs:
    """Match on a line, where some best pairing has no crossing, by dynamic programming."""
    rows, columns = pool.by_score(fewer), pool.by_score(more)
    starts, stops = _windows(pool, rows, columns)
    _check_size(int((stops - starts).sum()), _MOST_ALIGNMENT_CELLS)
    sd, theirs = pool.step * STEPS_PER_SD, pool.score[columns]
    # Ranks within the stratum, so that a stratum's pairs do not depend on the other strata.
    everyone = np.sort(np.concatenate([rows, columns]))
    row_bias, bias = (
        np.searchsorted(everyone, r) * _TIE_BREAK / len(everyone) for r in (rows, columns)
    )

    # best[j] is -pairs + cost * 1j with the first j columns: NumPy orders complex numbers by their
    # real part first, which is the order wanted here.
    best, filled, moves = np.zeros(len(columns) + 1, dtype=complex), 0, []
    for score, own_bias, start, stop in zip(pool.score[rows], row_bias, starts, stops, strict=True):
        best[filled : stop + 1], filled = best[filled], stop
        cost = ((theirs[start:stop] - score) / sd) ** 2 + bias[start:stop] + own_bias
        paired, skipped = best[start:stop] + (cost * 1j - 1), best[start + 1 : stop + 1]
        chosen = np.minimum.accumulate(np.minimum(paired, skipped))
        moves.append(np.packbits([chosen == skipped, chosen == paired], axis=1))
        skipped[:] = chosen

    firsts, seconds, column = [], [], len(columns)
    for row in reversed(range(len(rows))):
        start, column = int(starts[row]), min(column, int(stops[row]))
        skips, pairs = np.unpackbits(moves[row], axis=1)
        while column > start and not skips[column - 1 - start]:
            column -= 1
            if pairs[column - start]:
                firsts.append(row)
                seconds.append(column)
                break
    return _first_in_queue(pool, rows, firsts), _first_in_queue(pool, columns, seconds)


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
    return pool.each_stratum(_align if pool.points.shape[1] == 1 else _assign)
