"""The results of a pair table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.components import components_table, views_of_matches
from wrframe.comparison.handicap import HANDICAP
from wrframe.comparison.matched_comparison import (
    MatchedComparison,
    count_pairs,
    read_comparison,
    read_pair_table,
)
from wrframe.core import arguments
from wrframe.core.arrays import Names
from wrframe.errors import DataError, few, quote
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import Comparison, Inference
from wrframe.inference.counts import AdjustedCounts, Counts
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.results import Estimate, Significance
from wrframe.inference.significance import DEFAULT_TEST


def adjusted_counts(pairs: pd.DataFrame) -> Counts:
    """Count the pairs, each scored against its handicap in the score that `compare` was given.

    With p the chance that the treated patient would win on that score alone, a win counts 2(1 - p),
    a loss 2p and a tie 4p(1 - p). This is wrframe's own method, and not the paper's.

    .. versionadded:: 0.2

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare` with `adjust`.

    Returns
    -------
    Counts
        Whose ``wins``, ``losses`` and ``ties`` need not be whole.

    Raises
    ------
    DataError
        If the table was made without `adjust`.

    See Also
    --------
    compare : Takes `adjust`.
    counts : The raw counts.

    References
    ----------
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
    >>> matched.wr.compare(["death", "varices"], adjust="bili").wr.adjusted_counts()
    84 pairs, adjusted: ... wins, ... losses, ... ties
    """
    comparison = read_comparison(pairs)
    if HANDICAP not in comparison.table:
        raise DataError("This pair table is not adjusted. Call compare with adjust='risk_score'.")
    wins, losses, ties = comparison.pairs.counts
    numbers = Comparison(
        comparison.design, comparison.tally, comparison.shares, remarks=comparison.remarks
    )
    return AdjustedCounts(wins, losses, ties, comparison.tally, numbers)


def counts(pairs: pd.DataFrame) -> Any:
    """Count a pair table's wins, losses and ties.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.

    Returns
    -------
    Counts or Tally
        A bare `Tally` for matched sets, whose pairs share patients.

    Raises
    ------
    DataError
        If the frame is no pair table, or holds a pair twice.

    See Also
    --------
    adjusted_counts : The counts that allow for imperfect matches.

    References
    ----------
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "win", "loss", "tie"]}).wr.counts()
    4 pairs: 2 wins, 1 loss, 1 tie
    """
    return count_pairs(*read_pair_table(pairs))


def win_ratio(
    pairs: pd.DataFrame, method: str = DEFAULT_METHOD, confidence_level: float = 0.95
) -> Estimate:
    """Compute the matched win ratio and its confidence interval.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : str, default "mover-wilson"
        How the interval is made.

        - ``"mover-wilson"``: the method of variance estimates recovery (MOVER), from Wilson limits.
          It is always defined, and covers well in small trials. Use it unless you have a reason.
        - ``"mover-ac"``: MOVER from Agresti-Coull limits, which is a little wider.
        - ``"score"``: Wilson limits for the share of decided pairs won. Use it where the interval
          must agree with the McNemar test.
        - ``"exact"``: Clopper-Pearson limits for that share. Use it where coverage must never fall
          short.
        - ``"wald"``, ``"wald-log"``, ``"pocock"`` and ``"fieller"``: Wald's interval for the ratio
          or its logarithm, Pocock's and Fieller's. They fail with few wins or losses, so use them
          only to compare with published results.

        Matched sets have the two MOVER intervals and the two of Wald.
    confidence_level : float, default 0.95

    Returns
    -------
    Estimate

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    net_benefit, win_odds : The other two estimands.
    summary : All three, with a test.

    References
    ----------
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.
    - Donner A, Zou GY. Closed-form confidence intervals for functions of the normal mean and
      standard deviation. Stat Methods Med Res 2012;21:347-359.
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "win", "loss", "tie"]}).wr.win_ratio().estimate
    2.0
    """
    return read_comparison(pairs).estimate("win_ratio", method, confidence_level)


def net_benefit(
    pairs: pd.DataFrame, method: str = DEFAULT_METHOD, confidence_level: float = 0.95
) -> Estimate:
    """Compute the share of pairs won less the share lost, and its confidence interval.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : {"mover-wilson", "mover-ac", "wald", "score"}, default "mover-wilson"
        MOVER from Wilson limits suits most trials, and from Agresti-Coull limits is a little wider.
        Wald's interval needs many pairs. Tango's score interval agrees with the McNemar test.
    confidence_level : float, default 0.95

    Returns
    -------
    Estimate

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    win_ratio, win_odds : The other two estimands.

    References
    ----------
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.
    - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample problem.
      Stat Med 2010;29:3245-3257.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "win", "loss", "tie"]}).wr.net_benefit().estimate
    0.25
    """
    return read_comparison(pairs).estimate("net_benefit", method, confidence_level)


def win_odds(
    pairs: pd.DataFrame, method: str = DEFAULT_METHOD, confidence_level: float = 0.95
) -> Estimate:
    """Compute the win odds, which count a tie as half a win and half a loss, and their interval.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : {"mover-wilson", "mover-ac", "wald", "score"}, default "mover-wilson"
        MOVER from Wilson limits suits most trials, and from Agresti-Coull limits is a little wider.
        Wald's interval needs many pairs. Tango's score interval agrees with the McNemar test.
    confidence_level : float, default 0.95

    Returns
    -------
    Estimate

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    net_benefit : Whose interval is transformed to give this one.

    References
    ----------
    - Dong G, Hoaglin DC, Qiu J, et al. The win ratio: on interpretation and handling of ties. Stat
      Biopharm Res 2020;12:99-106.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "tie"]}).wr.win_odds().estimate
    3.0
    """
    return read_comparison(pairs).estimate("win_odds", method, confidence_level)


def win_probability(
    pairs: pd.DataFrame, method: str = DEFAULT_METHOD, confidence_level: float = 0.95
) -> Estimate:
    """Compute the share won plus half the share tied, as a DOOR analysis reports it.

    .. versionadded:: 0.3

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : {"mover-wilson", "mover-ac", "wald", "score"}, default "mover-wilson"
        As for `net_benefit`.
    confidence_level : float, default 0.95

    Returns
    -------
    Estimate

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    net_benefit : Whose interval is transformed to give this one.

    References
    ----------
    - Evans SR, Rubin D, Follmann D, et al. Desirability of outcome ranking (DOOR) and response
      adjusted for duration of antibiotic risk (RADAR). Clin Infect Dis 2015;61:800-806.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "tie"]}).wr.win_probability().estimate
    0.75
    """
    return read_comparison(pairs).estimate("win_probability", method, confidence_level)


def test(
    pairs: pd.DataFrame,
    method: str = DEFAULT_TEST,
    alternative: str = "two-sided",
    *,
    null: float = 1.0,
) -> Significance:
    """Test that wins and losses are equally likely.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : {"mcnemar", "pocock", "exact", "mid-p"}, default "mcnemar"
        McNemar's Z is the paper's test, and suits most trials. With few decided pairs, the exact
        binomial test never exceeds its level, and the mid-p test comes nearer to it. Pocock's test
        rejects too often there, so use it only to compare with published results. For matched sets
        the default inverts the MOVER interval, and there is no other.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        ``"greater"`` means that the treated arm wins more often.
    null : float, default 1
        The win ratio under the null hypothesis. For non-inferiority, give the margin, such as
        0.8, with ``alternative="greater"``.

        .. versionadded:: 0.2

    Returns
    -------
    Significance

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    Analysis.rerandomization_test : A test that matches again under other allocations.

    References
    ----------
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win"] * 4}).wr.test("exact", "greater").pvalue
    0.0625
    """
    return read_comparison(pairs).test(method, alternative, null)


def summary(
    pairs: pd.DataFrame,
    method: str = DEFAULT_METHOD,
    test: str = DEFAULT_TEST,
    confidence_level: float = 0.95,
    *,
    by: Names | None = None,
) -> Frame:
    """Tabulate estimates, intervals and the two-sided p-value.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    method : str, default "mover-wilson"
        An interval method, which lists the estimands that it has, or ``"all"``.
    test : str, default "mcnemar"
    confidence_level : float, default 0.95
    by : str or list of str, optional
        Columns of the pair table that define subgroups; see ``keep`` in `compare`. Pairs with a
        missing value form a subgroup of their own.

    Returns
    -------
    DataFrame
        The `by` columns, then ``estimand``, ``method``, ``estimate``, ``lower``, ``upper``,
        ``test``, ``pvalue``, ``wins``, ``losses``, ``ties``, ``note`` and ``confidence_level``.

    Raises
    ------
    DataError
        If the frame is no pair table, or the method is unknown or needs whole counts that an
        adjusted table lacks.

    See Also
    --------
    win_ratio : Describes each method.
    test : Describes each test.

    References
    ----------
    - Matsouaka RA. Robust statistical inference for matched win statistics. Stat Methods Med Res
      2022;31:1423-1438. wrframe follows its preprint, by Matsouaka RA and Coles A.

    Examples
    --------
    >>> pairs = pd.DataFrame({"sex": list("FFFMM"), "result": "win win loss win loss".split()})
    >>> pairs.wr.summary("exact", by="sex")[["sex", "estimate", "wins", "losses"]]
      sex  estimate  wins  losses
    0   F       2.0     2       1
    1   M       1.0     1       1
    """
    table, result = read_pair_table(pairs)
    names = arguments.distinct("by", by)
    for name in names:
        if name not in table:
            raise DataError(
                f"The pair table has no column {quote(name)}; it has {few(pairs.columns)}. "
                "Carry it over with compare(..., keep=...)."
            )
    group = table.groups(names, role=None)
    order = np.argsort(group, kind="stable")
    parts, first_rows = [], []
    for rows in np.split(order, np.cumsum(np.bincount(group))[:-1]):
        in_group = MatchedComparison.of(table.take(rows), result[rows], Inference())
        parts.append(in_group.summary(method, test, confidence_level))
        first_rows += [rows[0]] * len(parts[-1])
    if clashing := [name for name in names if name in parts[0].columns]:
        raise DataError(f"The summary has its own column {few(clashing)}. Rename yours.")
    labels = pairs[names].iloc[first_rows].reset_index(drop=True)
    return as_frame(pd.concat([labels, pd.concat(parts, ignore_index=True)], axis=1))


def breakdown(pairs: pd.DataFrame) -> Frame:
    """Count the pairs that each endpoint decided.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.

    Returns
    -------
    DataFrame
        In priority order: ``endpoint``, ``wins``, ``losses``, ``undecided`` (after this endpoint)
        and ``cumulative_win_ratio``. ``p_win`` and ``p_loss`` are the endpoint's shares of all
        pairs, adjusted if the ratio is. ``unknown`` is the part of ``undecided`` that censoring or
        a missing value left open, on this endpoint or a higher one; the rest are true ties.

    Raises
    ------
    DataError
        If the frame is no pair table, or mixes hierarchies.

    See Also
    --------
    summary : The estimates from all the endpoints together.

    References
    ----------
    - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample problem.
      Stat Med 2010;29:3245-3257.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
    >>> list(matched.wr.compare(["death", "transplant"]).wr.breakdown().endpoint)
    ['death', 'transplant']
    """
    return read_comparison(pairs).breakdown


def components(
    pairs: pd.DataFrame,
    estimand: str = "net_benefit",
    *,
    confidence_level: float = 0.95,
    method: str | None = None,
) -> Frame:
    """Show which endpoints drive the result, each with its interval.

    .. versionadded:: 0.3

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.
    estimand : {"net_benefit", "win_ratio", "win_odds", "win_probability"}, default "net_benefit"
    confidence_level : float, default 0.95
    method : str, optional
        The interval; by default that of the overall result.

    Returns
    -------
    DataFrame
        A row per ``endpoint`` and ``view``, with ``estimate``, ``lower``, ``upper``, ``pvalue``,
        ``se``, ``p_win``, ``p_loss`` and ``note``. The view ``cumulative`` is the hierarchy cut
        after that endpoint. ``contribution`` is what the endpoint adds to that, and the
        contributions add up to the net benefit. All pairs and an `Analysis` also have ``alone``,
        the endpoint by itself.

    Raises
    ------
    DataError
        If the frame is no pair table, or mixes hierarchies.

    See Also
    --------
    breakdown : The counts behind the contributions.

    References
    ----------
    - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample problem.
      Stat Med 2010;29:3245-3257.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
    >>> matched.wr.compare(["death", "varices"]).wr.components().view.unique().tolist()
    ['contribution', 'cumulative']
    """
    comparison = read_comparison(pairs)
    return components_table(
        comparison, views_of_matches(comparison), estimand, method, confidence_level
    )
