"""Type names shared by every layer."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = str | Sequence[str]
Labels: TypeAlias = Hashable | Sequence[Hashable]

if TYPE_CHECKING:
    from wrframe.accessor import Accessor

    class Frame(pd.DataFrame):
        """A DataFrame whose ``wr`` accessor type checkers can follow."""

        @property
        def wr(self) -> Accessor:
            """The win-ratio methods."""

else:
    Frame = pd.DataFrame


def as_frame(df: pd.DataFrame) -> Frame:
    """Tell type checkers that `df` has the accessor."""
    return cast("Frame", df)
