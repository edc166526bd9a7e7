"""Comparing each matched pair down the hierarchy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.handicap import HANDICAP, fit_slope
from wrframe.comparison.set_scores import control_scores
from wrframe.comparison.verdicts import RESULTS, decide_pairs, first_unknown, result_codes
from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints, Labels, Names
from wrframe.core.columns import Table
from wrframe.core.ids import is_patient_header
from wrframe.core.labels import merge_spellings
from wrframe.endpoints.hierarchy import Endpoints, hierarchy, read_outcomes
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.matching.match import EXACT_STRATUM
from wrframe.matching.pairing import (
    MATCHED_SET,
    PAIR,
    Matches,
    read_matches,
    shares_patients,
    warn_of_shared_patients,
)

UNKNOWN_FROM = "wr_unknown_from"
HORIZON = "wr_horizon"
ADJUSTED_FOR = "wr_adjusted_for"
CONTROL_SCORE = "wr_control_score"  # it marks a table of sets
SET_CONTROLS = "wr_set_controls"
COLUMNS = (
    "pair",
    "treated_id",
    "control_id",
    "result",
    "decided_by",
    "level",
    UNKNOWN_FROM,
    HANDICAP,
    ADJUSTED_FOR,
    HORIZON,
    CONTROL_SCORE,
    SET_CONTROLS,
)


def _refuse_split(
    members: Table, matches: Matches, name: str, codes: Ints, consequence: str
) -> None:
    of_set = np.empty(len(matches.sizes[0]), dtype=np.int64)
    of_set[matches.sets] = codes
    members.refuse(
        codes != of_set[matches.sets],
        (
            f"Column {quote(name)} differs within a {'set' if matches.are_sets else 'pair'}, so it "
            f"cannot {consequence}"
        ),
        f"To compare within its groups, match with exact={quote(name)}.",
    )


def _check_members(members: Table, matches: Matches, id: str | None) -> None:
    """Name a patient who stands in several pairs, or twice in one arm of a set."""
    usual = [
        members.column(name) for name in members.headers if id is None and is_patient_header(name)
    ]
    ids = max(usual, key=pd.Series.nunique) if len(usual) > 1 else (usual or [members.ids()])[0]
    if not ids.is_unique:
        arms = matches.is_treated, ~matches.is_treated
        known_as = [members.ids()[arm] for arm in arms]
        is_shared = shares_patients(known_as, [matches.sets[arm] for arm in arms])
        warn_of_shared_patients(ids, matches.sets, is_allowed_for=is_shared)
    if matches.are_sets and not ids.is_unique:
        places = pd.DataFrame({"id": ids.array, "set": matches.sets, "arm": matches.is_treated})
        members.refuse(
            places.duplicated().to_numpy(),
            "A patient stands twice in one arm of a set",
            (
                "Give each patient one row. For several periods of one patient, use all_pairs with "
                "the patient as both strata and cluster."
            ),
        )


def risk_of(
    members: Table,
    is_treated: Flags,
    outcomes: Sequence[Outcome],
    adjust: str,
    strata: Sequence[str],
) -> tuple[float, Floats]:
    """Return the slope of the adjusted counts, and the score of each matched patient."""
    if not isinstance(adjust, str):
        raise DataError(
            f"adjust names one score column, such as 'risk_score', not {quote(adjust)}."
        )
    score = members.numbers(adjust)
    members.refuse(
        np.isnan(score),
        f"The score {quote(adjust)} is missing in a pair",
        "Fill it in, or match on it, which leaves these patients unpaired.",
    )
    arms = [np.flatnonzero(is_treated), np.flatnonzero(~is_treated)]
    return fit_slope(outcomes, score, members.groups(strata, "stratum"), arms, members.ids()), score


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
    adjust: str | None = None,
    strata: Names | None = None,
    horizon: float | None = None,
    matched_set: str | None = None,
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
    adjust : str, optional
        A score column, such as ``"risk_score"``. Each pair is then scored against its handicap in
        that score, so that intervals hold their level although the matches are imperfect. This is
        wrframe's own method, and not the paper's.

        .. versionadded:: 0.2
    strata : str or list of str, optional
        With `adjust`, the columns that were matched exactly. After `match` they are known.

        .. versionadded:: 0.2
    horizon : float, optional
        Cuts every time-to-event and recurrent endpoint. An endpoint's own earlier horizon holds.

        .. versionadded:: 0.2
    matched_set : str, optional
        A column of matched sets of any sizes, in place of `pair`. Where there is no column
        ``pair``, the one that `match` writes is found by itself.

        .. versionadded:: 0.3

    Returns
    -------
    DataFrame
        The pair table: ``pair``, ``treated_id``, ``control_id``, ``result`` (win, loss or tie),
        ``decided_by`` and ``level``. The last two are missing for a tie. ``wr_unknown_from`` is the
        first level that censoring or a missing value left open. `adjust` adds ``wr_handicap`` and
        ``wr_adjusted_for``, and `horizon` adds ``wr_horizon``. A table of sets has a row for each
        treated and control patient of a set, ``matched_set`` in place of ``pair``, and
        ``wr_control_score``, for `hidden_bias`, and ``wr_set_controls``.

    Raises
    ------
    DataError
        If a pair lacks a patient or has two of one arm, the sets hold over 20 million pairs, or a
        column cannot be read as its endpoint needs.

    See Also
    --------
    match : Forms the pairs.
    summary : Estimates from the pair table.
    all_pairs : The analysis without pairing.

    References
    ----------
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.

    Examples
    --------
    >>> eyes = pd.DataFrame(
    ...     {"id": [7, 7, 8, 8], "drug": [1, 0, 1, 0], "letters": [70, 55, 62, 60]}
    ... )
    >>> vision = wr.Continuous("letters", better="higher", threshold=5)
    >>> eyes.wr.compare([vision], pair="id", arm="drug", treated=1).iloc[:, :6]
       pair  treated_id  control_id result decided_by  level
    0     7           7           7    win    letters      1
    1     8           8           8    tie        NaN   <NA>
    """
    ranking = hierarchy(endpoints, horizon := arguments.duration(horizon))
    table = Table(df, id)
    matches = read_matches(table, pair, matched_set, arm, treated, control)
    ours, theirs = matches.pairs()
    members = table.take(matches.rows)
    outcomes = read_outcomes(ranking, members, matches.is_treated, horizon)
    _check_members(members, matches, id)
    verdict = decide_pairs(outcomes, ours, theirs)
    ids = members.ids().array
    names = pd.Index([endpoint.name for endpoint in ranking])
    columns: dict[str, Any] = {
        MATCHED_SET if matches.are_sets else PAIR: members.column(matches.column).array.take(ours),
        "treated_id": ids.take(ours),
        "control_id": ids.take(theirs),
        "result": pd.Categorical.from_codes(result_codes(verdict), pd.Index(RESULTS)),
        "decided_by": pd.Categorical.from_codes(np.abs(verdict) - 1, names, ordered=True),
        "level": pd.arrays.IntegerArray(np.abs(verdict), mask=verdict == 0),
    }
    for name in arguments.distinct("keep", keep):
        column = members.column(name)
        if name in COLUMNS or name in columns:
            raise DataError(f"The pair table has its own {quote(name)}. Rename yours to keep it.")
        _refuse_split(members, matches, name, merge_spellings(column)[0], "be kept")
        columns[name] = column.array.take(ours)
    unknown_from = first_unknown(outcomes, ours, theirs, verdict)
    columns[UNKNOWN_FROM] = pd.arrays.IntegerArray(unknown_from, mask=unknown_from == 0)
    if adjust is not None:
        if strata is None and matches.column in (PAIR, MATCHED_SET) and EXACT_STRATUM in table:
            strata = EXACT_STRATUM
        within = arguments.distinct("strata", strata)
        for name in within:
            _refuse_split(members, matches, name, members.groups([name], "stratum"), "be a stratum")
        slope, score = risk_of(members, matches.is_treated, outcomes, adjust, within)
        columns[HANDICAP] = slope * (score[ours] - score[theirs])
        columns[ADJUSTED_FOR] = pd.Categorical.from_codes(
            np.zeros(len(ours), np.int8), pd.Index([adjust])
        )
    elif arguments.listed(strata):
        warn("strata has no effect in compare without adjust. For subgroups, use keep=.")
    if horizon is not None:
        columns[HORIZON] = horizon
    if matches.are_sets:
        columns[CONTROL_SCORE] = control_scores(outcomes, matches, theirs, verdict)[theirs]
        columns[SET_CONTROLS] = matches.sizes[1][matches.sets[ours]]
    return as_frame(pd.DataFrame(columns))
