"""Win regression: the win ratio between patients who are alike in the other terms."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wrframe.comparison.adjustments import carrying
from wrframe.comparison.regression_fit import WinModel
from wrframe.comparison.regression_result import WinRegression
from wrframe.core import arguments
from wrframe.core.arrays import Flags, Ints, Labels, Names
from wrframe.core.columns import Table
from wrframe.core.notes import Notes
from wrframe.endpoints.hierarchy import Endpoints, hierarchy, read_outcomes
from wrframe.endpoints.rule import Outcome, had_any_event
from wrframe.errors import DataError, few, plural, quote, warn
from wrframe.models.covariates import Covariate, complete_rows, design_matrix, read_covariates

TREATED_TERM = "treated"
_MOST_PAIRS = 1_250_000_000  # 50,000 patients in one stratum
_EVENTS_PER_TERM = 10
_TINY_STRATUM = 10


def check_regression_size(stratum: Ints) -> None:
    """Refuse a fit that would take too long, given each patient's stratum."""
    sizes = np.bincount(stratum)
    if (n_pairs := int(sizes @ (sizes - 1)) // 2) > _MOST_PAIRS:
        raise DataError(
            f"Win regression would compare {n_pairs:,} pairs, and its limit is {_MOST_PAIRS:,} "
            "(50,000 patients in one stratum). Use strata, or all_pairs with adjust."
        )


def _rows_to_fit(table: Table, terms: list[Covariate], stratum: Ints) -> Flags:
    """Return the patients who have every term, and another such patient in their stratum."""
    complete = complete_rows(table, terms, "The win regression leaves out")
    fitted = complete & (np.bincount(stratum, complete)[stratum] > 1)
    if not fitted.any():
        raise DataError("There are no pairs: no stratum holds two patients. Use fewer strata.")
    if (alone := complete & ~fitted).any():
        warn(f"The win regression leaves out {table.who(alone)}, each alone in a stratum.")
    return fitted


def _by_history(outcomes: Sequence[Outcome], stratum: Ints) -> Ints:
    """Order each stratum's patients by their number of recurrent events.

    A tile of pairs is compared for as many events as both its sides have, so this spares most tiles
    the long histories.
    """
    n_events = np.zeros(len(stratum), dtype=np.int64)
    for outcome in outcomes:
        if outcome.n_questions > 1 and outcome.last_event is not None:
            n_events += sum(~np.isnan(times) for times in outcome.nth_events())
    return np.lexsort((n_events, stratum))


def _has_few_events(outcomes: Sequence[Outcome], n_terms: int) -> bool:
    """Tell whether the endpoints are all timed, and few patients had any of their events."""
    n_with_event = int(had_any_event(outcomes, len(outcomes[0].is_missing)).sum())
    return (
        all(outcome.last_event is not None for outcome in outcomes)
        and n_with_event < _EVENTS_PER_TERM * n_terms
    )


def win_regression(
    df: pd.DataFrame,
    endpoints: Endpoints,
    covariates: Names,
    *,
    arm: str | None = None,
    treated: Labels = None,
    control: Labels = None,
    strata: Names | None = None,
    cluster: str | None = None,
    horizon: float | None = None,
    id: str | None = None,
) -> WinRegression:
    """Fit the proportional win-fractions model to all pairs of patients.

    The log odds that one patient beats another, if either does, are linear in the differences of
    their covariates. With the arm and a risk score as terms, this gives the win ratio between
    patients of equal risk, with no pairing. It assumes that the ratio does not change with
    follow-up.

    .. versionadded:: 0.2

    Parameters
    ----------
    df : DataFrame
        One row per patient. More than 50,000 patients need strata.
    endpoints : list
        The most important first. A string stands for ``TimeToEvent(string)``.
    covariates : str or list of str
        Numeric columns are continuous. Text and categorical columns are factors, whose first
        category is the reference. A patient with a missing value is left out, with a warning.
    arm : str, optional
        The column that holds the arm. It gives the first term, ``treated``.
    treated, control : label or list of labels
        `control` may be left out when only one other label exists. Other arms are left out.
    strata : str or list of str, optional
        Columns within whose groups the patients are compared.
    cluster : str, optional
        A column that groups patients who are not independent.
    horizon : float, optional
        Cuts every time-to-event and recurrent endpoint.
    id : str, optional
        The patient's id; by default the column ``id``, if there is one.

    Returns
    -------
    WinRegression

    Raises
    ------
    DataError
        If a term is constant, collinear or tells every winner (separation), or there are too few
        clusters or too many pairs.

    See Also
    --------
    risk_score : A covariate that sums up the others.
    all_pairs : With `adjust`, the ratio of the whole population in place of that at equal risk.

    References
    ----------
    - Mao L, Wang T. A class of proportional win-fractions regression models for composite outcomes.
      Biometrics 2021. doi:10.1111/biom.13382.

    Examples
    --------
    >>> colon = wr.datasets.load_colon()
    >>> fit = colon.wr.win_regression(
    ...     ["death", "recurrence"], ["age", "node4"], arm="rx", treated="Lev+5FU", control="Obs"
    ... )
    >>> fit.summary()[["term", "win_ratio", "lower", "upper"]].round(2)
          term  win_ratio  lower  upper
    0  treated       1.49   1.18   1.88
    1      age       1.00   0.99   1.01
    2    node4       0.38   0.30   0.49
    """
    ranking = hierarchy(endpoints, horizon := arguments.duration(horizon))
    table = Table(df, id)
    names = arguments.distinct("covariates", covariates)
    terms: list[Covariate] = []
    is_treated = None
    if arm is not None:
        arms = table.arms(arm, treated, control)
        table, is_treated = arms.compared(table)
        terms = [Covariate(TREATED_TERM, is_treated.astype(float))]
        if clashing := [name for name in names if name in (arm, TREATED_TERM)]:
            raise DataError(
                f"The arm is the term {quote(TREATED_TERM)} already. Leave {few(clashing)} out of "
                f"covariates, or rename it."
            )
    elif treated is not None or control is not None:
        raise DataError("Name the column that holds the arm with arm=.")
    stratum = table.groups(arguments.distinct("strata", strata), "stratum")
    check_regression_size(stratum)
    table.check_patients(arm, cluster)
    terms += read_covariates(table, names) if names or arm is None else []
    fitted = _rows_to_fit(table, terms, stratum)
    matrix, columns = design_matrix(terms, fitted)
    rows = np.flatnonzero(fitted)[np.argsort(stratum[fitted], kind="stable")]
    matrix = matrix[rows]
    table = table.take(rows)
    stratum = stratum[rows]
    is_treated = None if is_treated is None else is_treated[rows]
    unit = np.arange(len(rows)) if cluster is None else table.groups([cluster], "cluster")
    n_units = int(unit.max()) + 1
    noun = "patients" if cluster is None else "clusters"
    if (residual_df := n_units - len(columns) - 1) < 1:
        raise DataError(
            f"There are too few {noun} for {plural(len(columns), 'term')}: {n_units}. Use fewer "
            f"covariates."
        )
    outcomes = read_outcomes(ranking, table, is_treated, horizon)
    sd = matrix.std(axis=0)
    standardised = (matrix - np.median(matrix, axis=0)) / sd
    order = _by_history(outcomes, stratum)
    fit = WinModel(outcomes, order, standardised[order], stratum[order], columns).fit()
    covariance = fit.within(unit).covariance / np.outer(sd, sd) * n_units / residual_df
    notes = []
    if (
        is_treated is not None
        and min(len(np.unique(unit[side])) for side in (is_treated, ~is_treated)) < 2
    ):
        covariance[0] = covariance[:, 0] = np.nan
        notes.append(f"An arm has only one of the {noun}, so its term has no standard error.")
    if _has_few_events(outcomes, len(columns)):
        notes.append("With so few events for each term, the intervals may be too narrow.")
    if strata and len(rows) < _TINY_STRATUM * len(np.unique(stratum)):
        notes.append("The strata are tiny, which makes the intervals too wide.")
    carried = carrying(
        horizon,
        f"clusters ({cluster})" if cluster else "",
        f"strata ({', '.join(arguments.listed(strata))})" if strata else "",
    )
    return WinRegression(
        columns,
        fit.value / sd,
        covariance,
        math.inf if cluster is None else residual_df,
        len(rows),
        Notes(*notes, carried),
    )
