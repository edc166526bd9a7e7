"""The results of a pair table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.comparison.compare import UNKNOWN_FROM
from wrframe.comparison.handicap import HANDICAP
from wrframe.comparison.verdicts import RESULTS
from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints, Names
from wrframe.core.columns import Table
from wrframe.core.labels import factorize, locate
from wrframe.errors import DataError, confidential, few, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.adjusted_counts import AdjustedCounts, adjusted_weights
from wrframe.inference.breakdown import breakdown_table
from wrframe.inference.counts import Counts
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.results import Estimate, Significance
from wrframe.inference.significance import DEFAULT_TEST


def _read(pairs: pd.DataFrame) -> tuple[Table, Ints]:
    """Return the table, and each pair's place in (win, loss, tie)."""
    if "result" not in Table(pairs):
        raise DataError(
            "This is not a pair table: it has no column 'result'. Call compare first, or all_pairs."
        )
    if "pair" in pairs.index.names and "pair" not in pairs.columns:
        pairs = pairs.reset_index("pair")
    table = Table(pairs, "pair" if "pair" in pairs.columns else None, noun="pair")
    if not len(table):
        raise DataError("There are no pairs: the pair table is empty.")
    column = table.column("result")
    result = locate(column, RESULTS)[0]
    table.refuse(result < 0, "'result' must be win, loss or tie", "Call compare again.", column)
    return table, result


def _count(table: Table, result: Ints) -> Counts:
    if "pair" in table and not (ids := table.column("pair")).is_unique:
        raise DataError(
            f"Pair id{confidential(' ' + few(ids[ids.duplicated()].unique()))} is used twice, and "
            f"would be counted twice. Drop the repeated rows or, after concat, give each pair its "
            f"own id."
        )
    if "pair" not in table and "treated_id" in table and "control_id" in table:
        members = pd.concat([table.column("treated_id"), table.column("control_id")], axis=1)
        if (repeated := members.duplicated().to_numpy()).any():
            warn(
                f"The same two patients stand in more than one row, and count again in "
                f"{table.who(repeated)}. Drop the repeated rows, unless they are other pairs."
            )
    return Counts(*np.bincount(result, minlength=len(RESULTS)).tolist())


def _weights(table: Table, result: Ints) -> Floats:
    """Return what each pair counts: 1, unless the table has handicaps."""
    if HANDICAP not in table:
        return np.ones(len(result))
    handicap = table.numbers(HANDICAP)
    table.refuse(
        np.isnan(handicap),
        f"{quote(HANDICAP)} is missing",
        "The table mixes adjusted and unadjusted pairs. Analyse each kind by itself, or drop the "
        "column.",
    )
    return adjusted_weights(result, handicap)


def _counts_to_use(table: Table, result: Ints) -> Counts:
    raw = _count(table, result)
    if HANDICAP not in table:
        return raw
    wins, losses, ties = np.bincount(result, _weights(table, result), len(RESULTS)).tolist()
    return AdjustedCounts(wins, losses, ties, raw)


def counts_to_use(pairs: pd.DataFrame) -> Counts:
    """Return the counts that the estimates come from: adjusted ones if the table has handicaps."""
    return _counts_to_use(*_read(pairs))


def adjusted_counts(pairs: pd.DataFrame) -> Counts:
    """Count the pairs, each scored against its handicap in risk.

    With p the chance that the treated patient would win on risk alone, a win counts 2(1 - p), a
    loss 2p and a tie 4p(1 - p). This is wrframe's own method, and not the paper's.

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
    - Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the
      matched win ratio using prioritized composite endpoints. Stat Methods Med Res
      2022;31:1423-1438.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
    >>> matched.wr.compare(["death", "varices"], adjust="bili").wr.adjusted_counts()
    84 pairs, adjusted: ... wins, ... losses, ... ties
    """
    table, result = _read(pairs)
    if HANDICAP not in table:
        raise DataError("This pair table is not adjusted. Call compare with adjust='risk_score'.")
    return _counts_to_use(table, result)


def counts(pairs: pd.DataFrame) -> Counts:
    """Count a pair table's wins, losses and ties.

    Parameters
    ----------
    pairs : DataFrame
        The result of `compare`.

    Returns
    -------
    Counts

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
    return _count(*_read(pairs))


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
    - Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the
      matched win ratio using prioritized composite endpoints. Stat Methods Med Res
      2022;31:1423-1438.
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
    return counts_to_use(pairs).win_ratio(method, confidence_level)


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
    - Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the
      matched win ratio using prioritized composite endpoints. Stat Methods Med Res
      2022;31:1423-1438.
    - Buyse M. Generalized pairwise comparisons of prioritized outcomes in the two-sample problem.
      Stat Med 2010;29:3245-3257.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win", "win", "loss", "tie"]}).wr.net_benefit().estimate
    0.25
    """
    return counts_to_use(pairs).net_benefit(method, confidence_level)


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
    return counts_to_use(pairs).win_odds(method, confidence_level)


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
        rejects too often there, so use it only to compare with published results.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        ``"greater"`` means that the treated arm wins more often.
    null : float, default 1
        The win ratio under the null hypothesis. For non-inferiority, give the margin, such as
        0.8, with ``alternative="greater"``.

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
    - Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the
      matched win ratio using prioritized composite endpoints. Stat Methods Med Res
      2022;31:1423-1438.
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.

    Examples
    --------
    >>> pd.DataFrame({"result": ["win"] * 4}).wr.test("exact", "greater").pvalue
    0.0625
    """
    return counts_to_use(pairs).test(method, alternative, null=null)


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
    - Matsouaka RA, Coles A. Robust statistical inference for the matched net benefit and the
      matched win ratio using prioritized composite endpoints. Stat Methods Med Res
      2022;31:1423-1438.

    Examples
    --------
    >>> pairs = pd.DataFrame({"sex": list("FFFMM"), "result": "win win loss win loss".split()})
    >>> pairs.wr.summary("exact", by="sex")[["sex", "estimate", "wins", "losses"]]
      sex  estimate  wins  losses
    0   F       2.0     2       1
    1   M       1.0     1       1
    """
    table, result = _read(pairs)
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
        parts.append(
            _counts_to_use(table.take(rows), result[rows]).summary(method, test, confidence_level)
        )
        first_rows += [rows[0]] * len(parts[-1])
    if clashing := [name for name in names if name in parts[0].columns]:
        raise DataError(f"The summary has its own column {few(clashing)}. Rename yours.")
    labels = pairs[names].iloc[first_rows].reset_index(drop=True)
    return as_frame(pd.concat([labels, pd.concat(parts, ignore_index=True)], axis=1))


def _hierarchy(table: Table) -> tuple[list[str], Ints, Floats]:
    """Return the endpoints in order, each decided pair's place among them, and their levels."""
    column, level = table.column("decided_by"), table.numbers("level")
    codes, labels = factorize(column)
    table.refuse(
        (codes < 0) | np.isnan(level),
        "A decided pair has no 'decided_by' or 'level'",
        "Call compare again. If the table comes from a CSV file, read it with wr.read.",
    )
    steps = sorted(set(zip(level.tolist(), codes.tolist(), strict=True)))
    if not len(steps) == len(labels) == len(np.unique(level)):
        raise DataError(
            "The pair table mixes different hierarchies: 'decided_by' and 'level' disagree. "
            "Break each analysis down by itself."
        )
    names = [labels[code] for _, code in steps]
    levels = np.array([number for number, _ in steps])
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        whole = list(column.dtype.categories)
        if all(whole.index(labels[code]) + 1 == priority for priority, code in steps):
            names, levels = whole, np.arange(1.0, len(whole) + 1)
    return names, np.array([names.index(label) for label in labels], dtype=np.int64)[codes], levels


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
    table, result = _read(pairs)
    total = _count(table, result).n_pairs
    decided = result != RESULTS.index("tie")
    names, place, levels = _hierarchy(table.take(decided))
    cell, weights = result[decided] * len(names) + place, _weights(table, result)
    counted = np.bincount(cell, minlength=2 * len(names)).reshape(2, -1)
    shares = np.bincount(cell, weights[decided], 2 * len(names)).reshape(2, -1) / weights.sum()
    unknown = None
    if UNKNOWN_FROM in table:
        since, until = (
            table.numbers(UNKNOWN_FROM),
            np.where(decided, table.numbers("level"), np.inf),
        )
        unknown = np.array(
            [np.count_nonzero((since <= n) & (until > n)) for n in levels], dtype=np.int64
        )
    return breakdown_table(names, counted, total, shares, unknown)
