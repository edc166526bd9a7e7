"""What fitting any model needs."""

from __future__ import annotations

import threading

from wrframe.errors import DataError, few

# A standard error of this many log units per SD is the sign of an infinite coefficient.
RUNAWAY_SE = 100
# The filters are shared by all threads, so one fit could undo those that another relies on.
WARNING_FILTERS = threading.Lock()


def diverged(model: str, names: list[str]) -> DataError:
    """Return the error for a model whose coefficients run to infinity."""
    return DataError(
        f"The {model} model has no finite fit: {few(names)} can predict its outcome perfectly. "
        "Use fewer covariates, or set a penalizer such as 0.1."
    )
