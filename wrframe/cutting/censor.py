"""Ending each patient's follow-up at a time of their own."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.cutting.columns import cut_at
from wrframe.endpoints.hierarchy import Endpoints, hierarchy
from wrframe.expressions.expression import with_expression
from wrframe.frame import Frame


def times_of_cut(table: Table, at: str | float) -> Floats:
    """Return each patient's time from a column, an expression or one number."""
    if isinstance(at, str):
        return with_expression(table, at, "The time of the cut").times(at)
    return np.full(len(table), arguments.non_negative("at", arguments.duration(at)))


def censor(
    df: pd.DataFrame, endpoints: Endpoints, at: str | float, *, id: str | None = None
) -> Frame:
    """Cut each patient's endpoints at their own time, such as the end of treatment.

    An event at the cut counts. A score whose ``visit`` is later becomes missing. Other columns are
    not cut. If patients stop treatment when they are about to die, the cut hides those deaths, and
    no weighting brings them back.

    .. versionadded:: 0.4

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    endpoints : list of str or endpoints
        Those to cut. Each score needs its ``visit``.
    at : str or float
        A column or an expression that gives the time since entry, or one time for all. A missing
        time cuts nothing.
    id : str, optional
        The column that names patients in messages.

    Returns
    -------
    DataFrame
        Every row of `df`, with the endpoints' columns as they stood at the cut.

    See Also
    --------
    as_of : Cuts the whole trial at a date.

    Examples
    --------
    >>> df = pd.DataFrame({"death_time": [30, 90], "death_event": [1, 1], "stop": [None, 50]})
    >>> df.wr.censor(["death"], "stop + 14")
       death_time  death_event  stop
    0          30            1   NaN
    1          64            0  50.0
    """
    return cut_at(df, hierarchy(endpoints), times_of_cut(Table(df, id), at), id)
