"""Quantiles of weighted patients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wrframe.core.arrays import Floats

_ROUNDING = 1e-12  # three weights of a third reach a share exactly, but not in floating point


def quantiles(values: Floats, weights: Floats, shares: Sequence[float]) -> Floats:
    """Return quantiles of the patients who have a value and a positive weight.

    Each is the least value whose cumulative weight reaches the share, or the midpoint with the next
    where it equals the share, as in SAS. Equal weights interpolate, as R and NumPy do by default.
    """
    counted = (weights > 0) & ~np.isnan(values)
    values, weights = values[counted], weights[counted]
    if not len(values):
        return np.full(len(shares), np.nan)
    if np.ptp(weights) <= _ROUNDING * weights.max():
        return np.asarray(np.quantile(values, shares))
    order = np.lexsort((weights, values))
    reached = np.cumsum(weights[order]) / weights.sum()
    either_side = np.add.outer([-_ROUNDING, _ROUNDING], shares)
    places = np.searchsorted(reached, either_side).clip(max=len(values) - 1)
    return np.asarray(values[order][places].mean(axis=0))
