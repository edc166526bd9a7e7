"""The propensity score: the log odds of being treated."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Labels, Names
from wrframe.core.columns import Table
from wrframe.core.new_columns import add_column
from wrframe.core.workers import GLOBAL_SETTINGS
from wrframe.errors import DataError
from wrframe.frame import Frame
from wrframe.models.covariates import (
    complete_rows,
    design_matrix,
    refuse_empty_cell,
)
from wrframe.models.fitting import RUNAWAY_SE, diverged, usual_spread
from wrframe.models.terms import score_terms


def _fit_logistic(matrix: Floats, names: list[str], treated: Flags, penalizer: float) -> Floats:
    from sklearn.linear_model import LogisticRegression

    standard = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    strength = 1 / (penalizer * len(matrix)) if penalizer else np.inf
    model = LogisticRegression(C=strength, solver="newton-cholesky", tol=1e-12, max_iter=200)
    with GLOBAL_SETTINGS, warnings.catch_warnings(action="ignore"):
        logit: Floats = model.fit(standard, treated).decision_function(standard)
    if not penalizer:
        design = np.column_stack(
            [np.ones(len(matrix)), (matrix - np.median(matrix, axis=0)) / usual_spread(matrix)]
        )
        odds = np.exp(-np.abs(logit))
        information = (design.T * odds / (1 + odds) ** 2) @ design
        if np.linalg.eigvalsh(information)[0] < RUNAWAY_SE**-2:
            raise diverged("propensity", names)
    return logit


def propensity_score(
    df: pd.DataFrame,
    covariates: Names,
    arm: str,
    *,
    treated: Labels,
    control: Labels = None,
    penalizer: float = 0.0,
    id: str | None = None,
    name: str = "propensity_score",
    missing: str = "drop",
    splines: Names | None = None,
) -> Frame:
    """Add each patient's log odds of being treated, from a logistic regression.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    covariates : str or list of str
        Numeric, boolean, text or categorical columns.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        `control` may be left out when only one other label exists.
    penalizer : float, default 0
        A ridge penalty per patient on the standardised covariates, as in `risk_score`.
    id : str, optional
        The column that names patients in messages.
    name : str, default "propensity_score"
        The new column's name.

        .. versionadded:: 0.2
    missing, splines
        As for `risk_score`. An indicator balances only what was seen, and not the missing values.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        With ``propensity_score``. It is missing in other arms, and where a covariate is.

    Raises
    ------
    DataError
        If a covariate is constant or collinear, or the model has no finite fit.

    See Also
    --------
    match, propensity_weights : The two ways to use the score.

    References
    ----------
    - Rosenbaum PR, Rubin DB. The central role of the propensity score in observational studies for
      causal effects. Biometrika 1983;70:41-55.

    Examples
    --------
    >>> scored = wr.datasets.load_udca().wr.propensity_score(["stage", "bili"], "trt", treated=1)
    >>> int(scored.wr.match("trt", treated=1, on="propensity_score").pair.max())
    84
    """
    penalizer = arguments.non_negative("penalizer", penalizer)
    everyone = Table(df, id)
    arms = everyone.arms(arm, treated, control)
    table, is_treated = arms.compared(everyone)
    table.warn_of_repeated_patients()
    read, columns = score_terms(table, covariates, missing, splines)
    fitted = complete_rows(table, read)
    if len(np.unique(is_treated[fitted])) < 2:
        raise DataError("One arm has no patient with every covariate. Use fewer covariates.")
    matrix, names = design_matrix(columns, fitted)
    if not penalizer:
        refuse_empty_cell(columns, fitted, is_treated, "no treated patients")
        refuse_empty_cell(columns, fitted, ~is_treated, "no controls")
    score = np.full(len(df), np.nan)
    logit = _fit_logistic(matrix[fitted], names, is_treated[fitted], penalizer)
    score[table.positions[fitted]] = logit
    return add_column(df, name, score, used=arguments.listed(covariates))
