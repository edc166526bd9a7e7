"""The table of wins and losses by endpoint."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats, Ints
from wrframe.frame import Frame, as_frame
from wrframe.inference.intervals import point_estimate


def breakdown_table(
    endpoints: Sequence[str], counts: Ints, n_pairs: int, weighted: Floats | None = None
) -> Frame:
    """Lay out wins (row 0 of `counts`) and losses by endpoint; ratios use `weighted` if given."""
    wins, losses = np.cumsum(counts if weighted is None else weighted, axis=1)
    table = {
        "endpoint": list(endpoints),
        "wins": counts[0],
        "losses": counts[1],
        "undecided": n_pairs - counts.sum(axis=0).cumsum(),
        "cumulative_win_ratio": point_estimate("win_ratio", wins, losses, 1),
    }
    return as_frame(pd.DataFrame(table))
