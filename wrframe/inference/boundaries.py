"""Boundaries for interim looks, from a spending function and the looks' own correlation.

The textbook takes two looks to correlate as the root of their ratio of information, which win
ratios need not (Slud and Wei, JASA 1982;77:862-868; Lan and DeMets, Biometrika 1983;70:659-663).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.errors import DataError, quote

MOST_LOOKS = 10
# Each gives the error spent on one side by a fraction t, of `a` in all.
SPENDING: dict[str, Callable[[float, float], float]] = {
    "obrien-fleming": lambda a, t: 2 * scipy.special.ndtr(scipy.special.ndtri(a / 2) / t**0.5),
    "pocock": lambda a, t: a * math.log1p((math.e - 1) * t),
}
# Richtmyer's lattice: fixed points, so that the same looks always give the same boundaries.
_STEPS = np.arange(0.5, 4096)
_TAIL_POINTS = _STEPS / len(_STEPS)
_POINTS = 1 - np.abs(2 * (np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23])[:, None] * _STEPS % 1) - 1)


def check_fractions(given: object) -> list[float]:
    """Return where each look stands on the spending function."""
    fractions = arguments.ordered("fractions", given)
    for fraction in fractions:
        arguments.positive("Each of fractions", fraction)
    if fractions[-1:] != [1] or any(a >= b for a, b in itertools.pairwise(fractions)):
        raise DataError(f"fractions must rise to 1, as [0.5, 1] does, and are {quote(given)}.")
    if len(fractions) > MOST_LOOKS:
        raise DataError(f"There are {len(fractions):,} looks, and the limit is {MOST_LOOKS}.")
    return fractions


def _triangular_root(correlation: Floats) -> Floats:
    """Return Cholesky's factor, with a column of zeros for a look that the others determine."""
    root = np.zeros_like(correlation)
    for k in range(len(root)):
        residual = correlation[k:, k] - root[k:, :k] @ root[k, :k]
        if residual[0] > 1e-10:
            root[k:, k] = residual / math.sqrt(residual[0])
    return root


def _log_first_crossing(boundary: float, root: Floats, earlier: Sequence[float]) -> float:
    """Return log P(Z ≥ `boundary`, and no earlier look crossed), by Genz's conditioning.

    This look comes first in `root`, and is drawn from its tail, so a small chance stays accurate.
    """
    log_tail = scipy.special.log_ndtr(-boundary)
    draws = [-scipy.special.ndtri_exp(log_tail + np.log(_TAIL_POINTS))]
    staying = np.ones(len(_STEPS))
    for k, limit in enumerate(earlier, 1):
        room = limit - root[k, :k] @ draws
        chance = scipy.special.ndtr(room / max(root[k, k], 1e-9))
        staying *= chance
        if k < len(earlier):
            draws.append(scipy.special.ndtri(np.clip(chance * _POINTS[k - 1], 1e-300, 1 - 1e-16)))
    return float(log_tail + math.log(max(staying.mean(), 1e-300)))


def next_boundary(correlation: Floats, earlier: Sequence[float], spent: float, due: float) -> float:
    """Return the boundary at which the last look of `correlation` raises `spent` to `due`."""
    if not due > spent:
        return math.inf
    # It lies between the boundary of one single look and that of a look independent of the others.
    lowest, highest = (-float(scipy.special.ndtri(chance)) for chance in (due, due - spent))
    root = _triangular_root(correlation[::-1, ::-1])

    @functools.cache
    def excess(boundary: float) -> float:
        return _log_first_crossing(boundary, root, earlier[::-1]) - math.log(due - spent)

    if not earlier or excess(highest) >= 0:
        return highest
    if excess(lowest) <= 0:
        return lowest
    return float(scipy.optimize.brentq(excess, lowest, highest, xtol=1e-6))


@functools.cache
def textbook_boundaries(fractions: tuple[float, ...], spending: str, a: float) -> list[float]:
    """Return the boundaries of looks that correlate as the root of their ratio of fractions."""
    t = np.array(fractions, dtype=float)
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    due = [0, *(SPENDING[spending](a, fraction) for fraction in fractions)]
    boundaries: list[float] = []
    for k in range(1, len(due)):
        boundaries.append(next_boundary(correlation[:k, :k], boundaries, due[k - 1], due[k]))
    return boundaries
