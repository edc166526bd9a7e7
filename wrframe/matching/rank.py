"""Pocock's matching: sort both arms by score, and pair them off."""

from __future__ import annotations

import numpy as np

from wrframe.core.arrays import Ints
from wrframe.matching.pool import Pairs, Pool


def _pair_off(pool: Pool, fewer: Ints, more: Ints) -> Pairs:
    # Priorities are random, so the last in priority order are a random surplus.
    first, second = pool.by_score(fewer), pool.by_score(more[: len(fewer)])
    close = pool.steps(np.abs(pool.score[first] - pool.score[second])) <= pool.limit
    return first[close], second[close]


def pair_by_rank(pool: Pool) -> Pairs:
    """Pair equal ranks, then undo the pairs that are wider than the caliper."""
    return pool.each_stratum(_pair_off)
