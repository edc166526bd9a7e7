"""How strong a hidden bias would have to be to explain a matched result."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wrframe.comparison.compare import CONTROL_SCORE
from wrframe.comparison.matched_comparison import MatchedComparison, read_comparison
from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.errors import DataError, quote, remedy, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.hidden_bias import bound_for_pairs, bound_for_sets, tipping_gamma

_USUAL_GAMMAS = (1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3)
_LARGEST_GAMMA = 1e9


def _scores_by_size(comparison: MatchedComparison) -> list[Floats]:
    """Return the members' scores: an array for each size of set, with the treated patient first."""
    sets, n_controls = comparison.pairs.sets, comparison.pairs.n_controls
    assert sets is not None and n_controls is not None
    comparison.table.refuse(
        np.bincount(sets)[sets] > n_controls,
        "hidden_bias needs sets with one treated patient, and some have several",
        "Match with a ratio, or leave those sets out.",
    )
    signs = np.array([1, -1, 0])[comparison.pairs.result]
    controls = comparison.table.numbers(CONTROL_SCORE)
    # A set's scores add up to 0, unless some of its rows have gone since they were computed.
    comparison.table.refuse(
        (np.abs(np.bincount(sets, controls + signs / n_controls))[sets] > 1e-3)
        | (np.bincount(sets)[sets] < n_controls),
        "A set has lost some of its rows",
        "Remove the patients before compare, and call it again.",
    )
    scores = []
    for count in np.unique(n_controls):
        alike = np.flatnonzero(n_controls == count)
        rows = alike[np.argsort(sets[alike], kind="stable")].reshape(-1, count)
        scores.append(np.column_stack([signs[rows].mean(axis=1), controls[rows]]))
    return scores


def hidden_bias(
    pairs: pd.DataFrame, gammas: Sequence[float] | None = None, *, confidence_level: float = 0.95
) -> Frame:
    """Find how strong an unmeasured confounder would have to be to explain a matched result.

    Gamma is how many times the odds of treatment may differ between matched patients, through
    something that was not matched on. It assumes that, with no effect, treatment would not have
    changed censoring either.

    .. versionadded:: 0.3

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`: pairs, or sets with one treated patient each.
    gammas : list of float, optional
        Each at least 1. By default they run from 1 to beyond the tipping point.
    confidence_level : float, default 0.95

    Returns
    -------
    DataFrame
        A row per ``gamma``. ``pvalue`` is the largest one-sided p that it allows, in the direction
        of the observed effect. ``tipping_gamma``, the same in every row, is where that reaches half
        of 1 less the confidence level, or 1 if it is there already.

    Raises
    ------
    DataError
        If the frame is no pair table, a gamma is below 1, or a set has several treated patients.

    See Also
    --------
    balance : The bias that can be seen.

    References
    ----------
    - Rosenbaum PR. Observational Studies. 2nd ed. Springer; 2002.

    Examples
    --------
    >>> pairs = pd.DataFrame({"result": ["win"] * 34 + ["loss"] * 14})
    >>> pairs.wr.hidden_bias([1, 1.5]).iloc[:, :3].round(3)
       gamma  pvalue  tipping_gamma
    0    1.0   0.003          1.269
    1    1.5   0.081          1.269
    """
    alpha = (1 - arguments.fraction("confidence_level", confidence_level)) / 2
    asked = [arguments.number("Each of gammas", gamma) for gamma in arguments.listed(gammas)]
    if gammas is not None and not (asked and 1 <= min(asked) <= max(asked) <= _LARGEST_GAMMA):
        raise DataError(
            f"gammas must list numbers from 1 to {_LARGEST_GAMMA:g}, not {quote(gammas)}."
        )
    comparison = read_comparison(pairs)
    if comparison.pairs.members is not None:
        raise DataError(
            "Hidden bias cannot be bounded for pairs or sets that share patients."
            + remedy(" Match without replacement.")
        )
    if comparison.pairs.handicap is not None:
        warn("hidden_bias describes the raw result, and not the adjusted one of this table.")
    if comparison.pairs.sets is None:
        bound = bound_for_pairs(comparison.tally.wins, comparison.tally.losses)
    else:
        bound = bound_for_sets(_scores_by_size(comparison))
    tipping = tipping_gamma(bound, alpha)
    if not asked:
        asked = list(map(float, _USUAL_GAMMAS))
        while asked[-1] < 1.2 * tipping:
            asked.append(float(math.ceil(asked[-1] * 1.25)))
    table = {"gamma": asked, "pvalue": list(map(bound, asked)), "tipping_gamma": tipping}
    return as_frame(pd.DataFrame(table).assign(confidence_level=confidence_level))
