"""Comparing each matched pair down the hierarchy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Ints, Labels, Names
from wrframe.core.columns import Table
from wrframe.core.labels import merge_spellings
from wrframe.endpoints.hierarchy import Endpoints, hierarchy, read_outcomes
from wrframe.endpoints.rule import Mask, Outcome
from wrframe.errors import DataError, quote
from wrframe.frame import Frame, as_frame
from wrframe.matching.pairing import read_pairs

RESULTS = ("win", "loss", "tie")
COLUMNS = ("pair", "treated_id", "control_id", "result", "decided_by", "level")


def _ask(outcome: Outcome, treated: Ints, control: Ints, number: int) -> tuple[Mask, Mask]:
    our_achieved, our_to_beat = outcome.question(number, treated)
    their_achieved, their_to_beat = outcome.question(number, control)
    return our_achieved >= their_to_beat, their_achieved >= our_to_beat


def decide_pairs(outcomes: Sequence[Outcome], treated: Ints, control: Ints) -> Ints:
    """Return the level that decides each pair: positive for a win, negative for a loss, or 0."""
    verdict = np.zeros(len(treated), dtype=np.int64)
    open_pairs = np.arange(len(treated))
    for position, outcome in enumerate(outcomes, 1):
        win, loss = outcome.decide(partial(_ask, outcome, treated[open_pairs], control[open_pairs]))
        verdict[open_pairs[win]], verdict[open_pairs[loss]] = position, -position
        open_pairs = open_pairs[~(win | loss)]
    return verdict


def result_codes(verdict: Ints) -> Ints:
    """Return each verdict's place in `RESULTS`."""
    return np.where(verdict == 0, 2, verdict < 0)


def compare(
    df: pd.DataFrame,
    endpoints: Endpoints,
    *,
    pair: str = "pair",
    arm: str = "is_treated",
    treated: Labels = None,
    control: Labels = None,
    id: str | None = None,
    keep: Names = (),
) -> Frame:
    """Compare the two patients of each pair, endpoint by endpoint, until one decides.

    Parameters
    ----------
    df : DataFrame
        The result of `match`, or data that are already paired. Unpaired rows are passed over.
    endpoints : list
        The most important first. A string stands for ``TimeToEvent(string)``.
    pair, arm : str
        The columns that hold the pair's id and the arm.
    treated, control : label or list of labels
        `treated` is required for any `arm` but ``is_treated``.
    id : str, optional
        The patient's id; by default the column ``id``, else the index.
    keep : str or list of str, optional
        Columns to carry over. Both patients of a pair must have the same value.

    Returns
    -------
    DataFrame
        The pair table: ``pair``, ``treated_id``, ``control_id``, ``result`` (win, loss or tie),
        ``decided_by`` and ``level``. The last two are missing for a tie.

    Examples
    --------
    >>> eyes = pd.DataFrame(
    ...     {"id": [7, 7, 8, 8], "drug": [1, 0, 1, 0], "letters": [70, 55, 62, 60]}
    ... )
    >>> vision = wr.Continuous("letters", better="higher", threshold=5)
    >>> eyes.wr.compare([vision], pair="id", arm="drug", treated=1)
       pair  treated_id  control_id result decided_by  level
    0     7           7           7    win    letters      1
    1     8           8           8    tie        NaN   <NA>
    """
    ranking, table = hierarchy(endpoints), Table(df, id)
    ours, theirs = read_pairs(table, pair, arm, treated, control)
    count, paired = len(ours), table.take(np.concatenate([ours, theirs]))
    outcomes = read_outcomes(ranking, paired)
    verdict = decide_pairs(outcomes, np.arange(count), np.arange(count, 2 * count))
    ids, names = paired.ids().array, [endpoint.name for endpoint in ranking]
    columns = {
        "pair": paired.column(pair).array[:count],
        "treated_id": ids[:count],
        "control_id": ids[count:],
        "result": pd.Categorical.from_codes(result_codes(verdict), pd.Index(RESULTS)),
        "decided_by": pd.Categorical.from_codes(np.abs(verdict) - 1, pd.Index(names), ordered=True),
        "level": pd.arrays.IntegerArray(np.abs(verdict), mask=verdict == 0),
    }
    for name in arguments.distinct("keep", keep):
        column = paired.column(name)
        if name in COLUMNS:
            raise DataError(f"The pair table has its own {quote(name)}. Rename yours to keep it.")
        codes = merge_spellings(column)[0]
        paired.refuse(
            np.append(codes[:count] != codes[count:], np.zeros(count, dtype=bool)),
            f"Column {quote(name)} differs within a pair, so it cannot be kept",
            f"To compare within its groups, match with exact={quote(name)}.",
        )
        columns[name] = column.array[:count]
    return as_frame(pd.DataFrame(columns))
