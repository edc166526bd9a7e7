"""When two numbers are the same: round-off in the data must not decide a pair."""

from __future__ import annotations

import numpy as np

from wrframe.core.arrays import Floats

_RELATIVE = 1e-11
# So that whole numbers stay apart however large they are, as times in epoch milliseconds do.
_WIDEST = 0.02
# Anything smaller may itself be what round-off left of a 0, and says nothing of a column's size.
_RESIDUE = 1e-9


def tolerance(values: Floats) -> Floats:
    """Return how far from each value another may lie, and still be equal to it."""
    sizes = np.abs(values)
    telling = sizes[(sizes > _RESIDUE) & (sizes < np.inf)]
    middle = (len(telling) - 1) // 2
    typical = np.partition(telling, middle)[middle] if len(telling) else 0.0
    return np.minimum(_RELATIVE * np.maximum(sizes, typical), _WIDEST)


def without_roundoff(values: Floats, anchor: float | None = None) -> Floats:
    """Give values that differ by round-off one value: the `anchor` if it is among them."""
    ranked = np.sort(values if anchor is None else np.append(values, anchor))
    with np.errstate(invalid="ignore"):  # between two infinite values
        gaps = np.diff(ranked)
    apart = ~(gaps <= tolerance(ranked)[1:])
    if (apart | (gaps == 0)).all():
        return values
    lowest = ranked[np.append(True, apart)]
    chosen = lowest.copy()
    if anchor is not None:
        chosen[np.searchsorted(lowest, anchor, "right") - 1] = anchor
    return np.asarray(chosen[np.searchsorted(lowest, values, "right") - 1])
