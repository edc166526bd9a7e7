"""The type of a DataFrame that has the accessor. Only type checkers follow its import upward."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import pandas as pd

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
