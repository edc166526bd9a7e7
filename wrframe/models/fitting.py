"""What fitting any model needs."""

from __future__ import annotations

import numpy as np

from wrframe.core.arrays import Floats
from wrframe.errors import DataError, confidential, join_few

# A standard error of this many log units per usual spread is the sign of an infinite coefficient.
RUNAWAY_SE = 100
_ENOUGH_ROWS = 10_000


def few_terms(names: list[str]) -> str:
    """Quote some terms of a model. A factor's levels may name patients, so no report has them."""
    pieces = (name.partition("=") for name in names)
    return join_few(
        (f"'{name}{confidential(sign + level)}'" for name, sign, level in pieces), len(names)
    )


def diverged(model: str, names: list[str]) -> DataError:
    """Return the error for a model whose coefficients run to infinity."""
    return DataError(
        f"The {model} model has no finite fit: {few_terms(names)} can predict its outcome "
        "perfectly. Use fewer covariates, or set a penalizer such as 0.1."
    )


def usual_spread(matrix: Floats) -> Floats:
    """Return each column's standard deviation or, if an outlier inflates that, a robust one."""
    sd = matrix.std(axis=0, ddof=1)
    ranked = np.sort(matrix[:: max(1, len(matrix) // _ENOUGH_ROWS)], axis=0)
    low, high = ranked[len(ranked) // 4], ranked[-1 - len(ranked) // 4]
    return np.asarray(np.where((low < high) & (high - low < sd), high - low, sd))
