"""Matching treated to control patients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats, Ints, Labels, Names
from wrframe.core.columns import Arms, Table
from wrframe.core.new_columns import add_arms, is_ours
from wrframe.errors import few, quote, warn
from wrframe.frame import Frame
from wrframe.matching.matcher import Matcher
from wrframe.matching.pairing import MATCHED_SET, PAIR

# What match tells the steps after it.
EXACT_STRATUM, MATCHED_ON = "wr_exact_stratum", "wr_matched_on"
USUAL_SCORES = ("risk_score", "propensity_score")


def _warn_of_imbalance(scores: Floats, treated: Ints, control: Ints, names: list[str]) -> None:
    weights = 1 / np.bincount(treated)[treated]  # each treated patient counts once
    gaps = np.average(scores[treated] - scores[control], axis=0, weights=weights)
    errors = scores.std(axis=0, ddof=1) * np.sqrt(weights.sum() + weights @ weights) / weights.sum()
    for name, gap, error in zip(names, gaps, errors, strict=True):
        if abs(gap) > error > 0:
            warn(
                f"The paired arms' mean {quote(name)} differs by {abs(gap) / error:.1f} standard "
                "errors, so the matched test rejects too often. Adjust for it, with "
                f"compare(..., adjust={quote(name)}) or, in a plan, adjust under [matching]. Or "
                f"set a caliper such as 0.2 or, in a randomized trial, use the re-randomization "
                f"test (rerandomization_test)."
            )


def column_for(ratio: int) -> str:
    """Return the column that a matching writes."""
    return PAIR if ratio == 1 else MATCHED_SET


def _is_earlier_match(df: pd.DataFrame, name: str) -> bool:
    """Tell whether `match` wrote a column. It never leaves both of its two."""
    if "is_treated" not in df.columns or name == PAIR:
        return "is_treated" in df.columns
    n_treated = df["is_treated"].isin([True]).groupby(df[name], observed=True).sum()
    return PAIR not in df.columns and bool((n_treated == 1).all())


def assign_pairs(
    df: pd.DataFrame,
    table: Table,
    arms: Arms,
    matcher: Matcher,
    seed: int,
    *,
    adjusted: bool = False,
) -> dict[str, Any]:
    """Return the columns of a match. An analysis that is `adjusted` need not fear imbalance."""
    unscored = arms.either.copy()
    unscored[matcher.rows] = False
    # The step that made a score has already named the patients who have none.
    if unscored.any() and not all(is_ours(df, name) for name in matcher.names):
        warn(f"{few(matcher.names)} is missing for {table.who(unscored)}. They stay unpaired.")
    ours, theirs = matcher.pairs(seed)
    if not adjusted:
        _warn_of_imbalance(matcher.scores, ours, theirs, matcher.names)
    pair = np.zeros(len(df), dtype=np.int64)
    pair[matcher.rows[ours]] = pair[matcher.rows[theirs]] = pd.factorize(ours)[0] + 1
    columns: dict[str, Any] = {
        column_for(matcher.ratio): pd.arrays.IntegerArray(pair, mask=pair == 0)
    }
    if matcher.stratum.any():
        stratum = np.zeros(len(df), dtype=np.int64)
        stratum[matcher.rows] = matcher.stratum + 1
        columns[EXACT_STRATUM] = pd.arrays.IntegerArray(stratum, mask=stratum == 0)
    if matcher.names[0] != _usual_score(df):
        columns[MATCHED_ON] = matcher.names[0]
    return columns


def without_earlier_match(df: pd.DataFrame, writing: str) -> pd.DataFrame:
    """Drop an earlier match's columns, and warn if the user's own is in the way of `writing`."""
    present = [name for name in (PAIR, MATCHED_SET) if name in df.columns]
    earlier = [name for name in present if _is_earlier_match(df, name)]
    if writing in present and writing not in earlier:
        warn(f"The column {quote(writing)} exists already, and is replaced. Rename it to keep it.")
    if writing == MATCHED_SET and PAIR in present and PAIR not in earlier:
        warn(
            "Later steps will take your column 'pair' for the matches. Rename it, or give them "
            "matched_set='matched_set'."
        )
    other = [name for name in earlier if writing in (PAIR, MATCHED_SET) and name != writing]
    stale = df.columns.intersection([EXACT_STRATUM, MATCHED_ON, *other])
    return df.drop(columns=stale) if len(stale) else df


def _usual_score(df: pd.DataFrame) -> str:
    return next((name for name in USUAL_SCORES if name in df.columns), USUAL_SCORES[0])


def score_matched_on(df: pd.DataFrame) -> str:
    """Return the score that `match` used, or else the one that it would be likely to use."""
    if MATCHED_ON in df.columns and df[MATCHED_ON].nunique() == 1:
        return str(df[MATCHED_ON].dropna().iloc[0])
    return _usual_score(df)


def match(
    df: pd.DataFrame,
    arm: str,
    *,
    treated: Labels,
    control: Labels = None,
    on: Names | None = None,
    method: str = "nearest",
    caliper: float | None = None,
    exact: Names | None = None,
    id: str | None = None,
    seed: int = 0,
    ratio: int = 1,
) -> Frame:
    """Match each treated patient to one control or several, without replacement.

    The matches do not depend on row order. Pairs do not depend on which arm is called treated.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        A list pools arms. `control` may be left out when only one other label exists.
    on : str or list of str, optional
        The score: by default ``risk_score``, or else ``propensity_score``. Several columns mean
        Mahalanobis distance.
    method : {"nearest", "optimal", "rank"}, default "nearest"
        ``"nearest"`` takes the closest pair first, and suits most trials. ``"optimal"`` forms the
        most pairs at the least total squared distance: use it when a caliper loses too many.
        ``"rank"`` pairs equal ranks, as Pocock did: use it to repeat a published analysis.
    caliper : float, optional
        The widest pair allowed, in standard deviations of the score (or in Mahalanobis distance).
    exact : str or list of str, optional
        Columns that both patients must share.
    id : str, optional
        The patient's id; by default the column ``id``, else the index.
    seed : int, default 0
        With the ids, it settles equal distances at random.
    ratio : int, default 1
        The most controls for each treated patient, with ``"nearest"``. They are given in rounds, so
        that nobody gets a second control before all have had the chance of a first.

        .. versionadded:: 0.3

    Returns
    -------
    DataFrame
        Every row, in order, with ``pair`` or, for a `ratio` above 1, ``matched_set`` (missing when
        unmatched), and ``is_treated`` (missing in other arms). Columns that start with ``wr_`` tell
        later steps of the exact strata, and of the score where the frame has several.

    Raises
    ------
    DataError
        If no pair can be formed, an id repeats, or the problem is too large for ``"optimal"``.

    See Also
    --------
    risk_score, propensity_score : Scores to match on.
    balance : Checks the result.
    compare : Compares the pairs.

    Notes
    -----
    Ties are broken reproducibly, from `seed` and the patient's id. A patient's priority is
    ``mix(word XOR mix(seed))``, where ``mix`` is one step of SplitMix64. An id that is or spells a
    whole number is its own word, modulo 2**64. Any other id's word is the 8-byte BLAKE2b digest of
    its UTF-8 text, little-endian, without outer spaces and with a decimal in its shortest form.
    Equal words are ordered by their text. With e at 1e-10 standard deviations, scores within e of
    the next are one score, and ``"nearest"`` takes pairs in the order of round(distance / e), then
    the lower priority, then the higher. The other methods use the same priorities.

    References
    ----------
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.

    Examples
    --------
    >>> df = pd.DataFrame({"id": list("abc"), "trt": [1, 0, 0], "age": [60, 40, 58]})
    >>> df.wr.match("trt", treated=1, on="age").drop(columns="wr_matched_on")
      id  trt  age  pair  is_treated
    0  a    1   60     1        True
    1  b    0   40  <NA>       False
    2  c    0   58     1       False
    """
    table = Table(df, id)
    arms = table.arms(arm, treated, control)
    on = _usual_score(df) if on is None else on
    matcher = Matcher.prepare(table, arms, on, method, caliper, exact, ratio)
    columns = assign_pairs(df, table, arms, matcher, seed)
    return add_arms(without_earlier_match(df, column_for(ratio)).assign(**columns), arms)
