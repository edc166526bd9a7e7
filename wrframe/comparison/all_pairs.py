"""Every treated patient against every control."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.comparison.all_pairs_result import AllPairs, Stratum, check_pair_limit
from wrframe.comparison.kernel import score_against
from wrframe.core import arguments
from wrframe.core.arrays import Labels, Names
from wrframe.core.columns import Table
from wrframe.core.workers import progress
from wrframe.endpoints.hierarchy import Endpoints, hierarchy, read_outcomes
from wrframe.errors import DataError, few, warn
from wrframe.inference.ustatistics import WEIGHTS

MAX_PAIRS = 1e12


def all_pairs(
    df: pd.DataFrame,
    endpoints: Endpoints,
    arm: str,
    *,
    treated: Labels,
    control: Labels = None,
    strata: Names | None = None,
    weights: str = "cmh",
    id: str | None = None,
    max_pairs: float = MAX_PAIRS,
) -> AllPairs:
    """Compare every treated patient with every control: the unmatched analysis.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    endpoints : list
        The most important first. A string stands for ``TimeToEvent(string)``.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        A list pools arms. `control` may be left out when only one other label exists.
    strata : str or list of str, optional
        Columns within whose groups the patients are compared.
    weights : {"cmh", "pairs", "equal"}, default "cmh"
        A stratum's weight: n_t n_c / (n_t + n_c), n_t n_c, or 1.
    id : str, optional
        The patient's id; by default the column ``id``, if there is one. No id may occur twice.
    max_pairs : float, default 1e12
        More pairs than this are refused.

    Returns
    -------
    AllPairs

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> result = colon.wr.all_pairs(["death", "recurrence"], "rx", treated="Lev+5FU", control="Obs")
    >>> print(result.win_ratio())
    Win ratio 1.468 (95% CI 1.170 to 1.844, u-statistic)
    """
    ranking, everyone = hierarchy(endpoints), Table(df, id)
    weigh = WEIGHTS[arguments.choice("weights", weights, WEIGHTS)]
    arms, names = everyone.arms(arm, treated, control), arguments.distinct("strata", strata)
    table, is_treated = everyone.take(arms.either), arms.treated[arms.either]
    group = table.groups(names, "stratum")
    sizes = np.bincount(2 * group + is_treated, minlength=2 * (group.max() + 1))
    n_pairs = int(sizes[::2] @ sizes[1::2])
    check_pair_limit(n_pairs, arguments.limit("max_pairs", max_pairs))
    if table.id_column is not None:
        table.unique_ids()
    if not n_pairs:
        raise DataError(f"There are no pairs: no stratum of {few(names)} holds both arms.")
    if (lonely := (sizes[::2] * sizes[1::2] == 0)[group]).any():
        warn(
            f"A stratum of {few(names)} that holds only one arm has weight 0. "
            f"This leaves out {table.who(lonely)}."
        )
    outcomes = read_outcomes(ranking, table)
    members = np.split(np.argsort(2 * group + is_treated), np.cumsum(sizes)[:-1])
    found, first_rows = [], []
    with progress(2 * n_pairs, "Comparing pairs") as advance:
        for theirs, ours in zip(members[::2], members[1::2], strict=True):
            first_rows.append(ours[0] if len(ours) else theirs[0])
            if len(ours) and len(theirs):
                scores = score_against(outcomes, ours, theirs, advance)
                # Their own pass is cheaper than summing columns of bits. Their losses are our wins.
                mirrored = score_against(outcomes, theirs, ours, advance).by_patient[::-1]
                weight = weigh(len(ours), len(theirs))
                found.append(
                    Stratum(ours, theirs, weight, scores.by_endpoint, scores.by_patient, mirrored)
                )
            else:
                found.append(Stratum.empty(ours, theirs, len(ranking)))
    labels = df[names].iloc[table.positions[first_rows]].reset_index(drop=True)
    return AllPairs([endpoint.name for endpoint in ranking], outcomes, found, labels, max_pairs)
