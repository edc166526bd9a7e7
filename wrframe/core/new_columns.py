"""Adding a step's column to a user's frame, without replacing theirs in silence."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Arms, Table
from wrframe.errors import quote, warn
from wrframe.frame import Frame, as_frame

# The last columns that a step wrote, by name. Their values survive query and merge, where a note on
# the frame would not. They only spare warnings: no result depends on them.
_written: deque[tuple[str, Floats]] = deque(maxlen=8)


def _values(column: pd.Series[Any]) -> Floats | None:
    numeric = column.ndim == 1 and column.dtype.kind in "biuf"
    return column.to_numpy(dtype=float, na_value=np.nan) if numeric else None


def is_ours(df: pd.DataFrame, name: str) -> bool:
    """Tell whether a column holds nothing but values that `add_column` wrote under its name."""
    if (values := _values(df[name]) if name in df.columns else None) is None:
        return False
    varies = len(pd.unique(values)) > 1  # a constant could be anyone's
    return varies and any(
        written_name == name and pd.Series(values).isin(written).all()
        for written_name, written in list(_written)
    )


def add_column(df: pd.DataFrame, name: str, values: Floats, *, used: Collection[str] = ()) -> Frame:
    """Return the frame with the column. Replacing the user's, or one that was `used`, warns."""
    if arguments.text("name", name) in df.columns and (name in used or not is_ours(df, name)):
        old = _values(df[name])
        if old is None or not np.allclose(old, values, rtol=1e-9, atol=1e-12, equal_nan=True):
            warn(
                f"The column {quote(name)} exists already, and is replaced. To keep it, give the "
                "new one another name with name= (in a plan, name under [matching])."
            )
    result = df.assign()
    result[name] = values
    _written.appendleft((name, values.copy()))
    return as_frame(result)


def free_name(name: str, taken: Collection[object]) -> str:
    """Return `name`, or a name like it that is not taken."""
    while name in taken:
        name = f"wr_{name}"
    return name


def add_arms(df: pd.DataFrame, arms: Arms) -> Frame:
    """Return the frame with ``is_treated``. That of an earlier step is replaced in silence."""
    if "is_treated" in df.columns and df["is_treated"].dtype != "boolean":
        old = _values(df["is_treated"])
        new = arms.treated[arms.either]
        if old is None or not np.array_equal(old[arms.either], new):
            warn("The column 'is_treated' exists already, and is replaced. Rename it to keep it.")
    return as_frame(df.assign(is_treated=arms.as_column()))


def imputed_flag(column: str) -> str:
    """Return the name of the column that flags a column's imputed values."""
    return f"{column}_imputed"


def not_due_flag(column: str) -> str:
    """Return the name of the column that flags the scores that were not yet due at a cutoff."""
    return f"{column}_not_due"


def flagged(table: Table, flag: str) -> Flags:
    """Return the rows that such a column flags: none, if there is no such column."""
    if flag not in table:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table.indicator(flag, "Correct the flag, or remove its column.") == 1)
