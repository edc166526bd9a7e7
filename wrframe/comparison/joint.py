"""Limits and p-values that hold for several all-pairs results together."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.notes import Notes
from wrframe.errors import DataError, few
from wrframe.frame import Frame
from wrframe.inference.estimands import estimand_of
from wrframe.inference.estimates import joint_covariance
from wrframe.inference.max_statistic import LargestStatistic
from wrframe.inference.results import result_table

_MOST_RESULTS = 200
JOINT_COLUMNS = ("joint_lower", "joint_upper", "joint_pvalue")
OUTSIDE_THE_FAMILY = "Without a standard error, it is outside the joint limits of the others."


def correlation_of(results: Sequence[AllPairsComparison], estimand: str) -> Floats:
    """Return the correlation of results that share patients."""
    if len(results) == 1:
        return np.ones((1, 1))
    influences = [
        result.shares.estimates.linearised(result.shares.gradient(estimand), result.units)
        for result in results
    ]
    covariance = joint_covariance(influences)
    errors = np.sqrt(np.diag(covariance))
    return np.asarray(covariance / np.outer(errors, errors))


def check_units(results: Mapping[Any, AllPairsComparison]) -> None:
    """Refuse results whose influences cannot be lined up."""
    if nameless := [label for label, result in results.items() if result.units is None]:
        raise DataError(
            f"The results are lined up by patient, and {few(nameless)} has no ids. Name their "
            "column with id=."
        )
    if len({result.design.cluster for result in results.values()}) > 1:
        raise DataError(
            "The results are lined up by cluster, and theirs differ. Give all the same cluster."
        )


def joint_columns(
    results: Mapping[Any, AllPairsComparison], estimand: str, confidence_level: float
) -> dict[Any, dict[str, float]]:
    """Return each result's joint limits and two-sided p-value. One without a variance has none."""
    check_units(results)
    row = estimand_of(estimand)
    scaled = {label: result.shares.on_scale(estimand) for label, result in results.items()}
    columns = {label: dict.fromkeys(JOINT_COLUMNS, math.nan) for label in results}
    if not (usable := [label for label, estimate in scaled.items() if estimate.se > 0]):
        return columns
    largest = LargestStatistic(
        correlation_of([results[label] for label in usable], estimand),
        min(scaled[label].degrees_of_freedom for label in usable),
    )
    quantile = largest.quantile(confidence_level)
    for label in usable:
        limits = row.from_base(results[label].shares.symmetric_limits(row.base, quantile))
        pvalue = largest.tail(abs(scaled[label].value) / scaled[label].se)
        columns[label] = dict(zip(JOINT_COLUMNS, [*limits, pvalue], strict=True))
    return columns


def jointly(
    results: Mapping[Any, AllPairs], estimand: str = "win_ratio", *, confidence_level: float = 0.95
) -> Frame:
    """Give limits and p-values that hold for several results together, as for several doses.

    The results may share patients. Their influences are lined up by id, or by cluster, and the
    limits use the largest absolute Z under the correlation that this gives.

    .. versionadded:: 0.3

    Parameters
    ----------
    results : dict
        Maps labels to results of `all_pairs`; at most 200. An id must mean the same patient in all.
    estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"
    confidence_level : float, default 0.95

    Returns
    -------
    DataFrame
        A row per ``label``: its own ``estimate``, ``lower``, ``upper`` and ``pvalue``, and
        ``joint_lower``, ``joint_upper`` and ``joint_pvalue``. All are two-sided.

    Raises
    ------
    DataError
        If a result has no ids, or the results differ in their clusters or imputations.

    See Also
    --------
    Analysis.arms : This table for each treated arm of a plan.

    References
    ----------
    - Pipper CB, Ritz C, Bisgaard H. A versatile method for confirmatory evaluation of the effects
      of a covariate in multiple models. J R Stat Soc C 2012;61:315-326.

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> results = {
    ...     arm: colon.wr.all_pairs(["death", "recurrence"], "rx", treated=arm, control="Obs")
    ...     for arm in ("Lev", "Lev+5FU")
    ... }
    >>> wr.jointly(results)[["label", "estimate", "joint_lower", "joint_upper"]].round(2)
         label  estimate  joint_lower  joint_upper
    0      Lev      1.00         0.79         1.27
    1  Lev+5FU      1.47         1.13         1.90
    """
    given = arguments.mapping("results", results)
    if not (
        1 <= len(given) <= _MOST_RESULTS
        and all(isinstance(result, AllPairs) for result in given.values())
    ):
        raise DataError(
            f"results must map labels to from 1 to {_MOST_RESULTS} results of all_pairs."
        )
    comparisons = {label: result._comparison for label, result in given.items()}
    joint = joint_columns(
        comparisons, estimand, arguments.fraction("confidence_level", confidence_level)
    )
    rows = []
    for label, comparison in comparisons.items():
        row = comparison.row(estimand, confidence_level)
        outside = math.isnan(joint[label]["joint_pvalue"])
        rows.append(
            {"label": label}
            | row
            | joint[label]
            | {"note": Notes(row["note"], OUTSIDE_THE_FAMILY * outside)}
        )
    return result_table(
        rows, ("label", "estimand", "estimate", "lower", "upper", "pvalue", *JOINT_COLUMNS)
    )
