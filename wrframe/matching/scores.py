"""The scores on which patients are matched: Cox risk, and propensity."""

from __future__ import annotations

import threading
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe import arguments
from wrframe.columns import Table
from wrframe.endpoints import Endpoints, first_event
from wrframe.errors import DataError, few, warn
from wrframe.matching.covariates import (
    complete_rows,
    design_matrix,
    read_covariates,
    refuse_empty_cell,
)
from wrframe.types import Flags, Floats, Frame, Labels, Names, as_frame

if TYPE_CHECKING:
    from lifelines import CoxPHFitter

# lifelines' own tolerances stop a step short, at four or five digits.
_COX_OPTIONS = {"precision": 1e-12, "r_precision": 1e-14, "max_steps": 100}
# A full Newton step can overshoot on a skewed covariate; a short first step then recovers.
_COX_STEP_SIZES = (1.0, 0.1)
# A standard error of this many log units per SD is the sign of an infinite coefficient.
_RUNAWAY_SE = 100
# The filters are shared by all threads, so one fit could undo those that another relies on.
_WARNING_FILTERS = threading.Lock()


def _diverged(model: str, names: list[str]) -> DataError:
    return DataError(
        f"The {model} model has no finite fit: {few(names)} can predict its outcome perfectly. "
        "Use fewer covariates, or set a penalizer such as 0.1."
    )


def _fit_cox(
    matrix: Floats, names: list[str], time: Floats, event: Flags, penalizer: float
) -> CoxPHFitter:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceWarning

    spare = "_" * max(map(len, names))  # longer than any covariate's name, so it cannot clash
    order = np.argsort(time)  # lifelines sorts too, and is quicker on rows that are nearly in order
    data = pd.DataFrame(matrix.take(order, axis=0), columns=names)
    data[f"time{spare}"], data[f"event{spare}"] = time[order], event[order]
    # Batch mode loops over distinct times, and is the faster once they repeat.
    tied = 2 * np.count_nonzero(np.diff(time[order])) < len(time)
    for step_size in _COX_STEP_SIZES:
        options = _COX_OPTIONS | {"step_size": step_size}
        try:
            with (
                _WARNING_FILTERS,
                warnings.catch_warnings(action="ignore"),
                np.errstate(all="ignore"),
            ):
                # lifelines only warns when it gives up, and returns the last coefficients.
                warnings.filterwarnings("error", "Newton-Raphson", ConvergenceWarning)
                model = CoxPHFitter(penalizer=penalizer).fit(
                    data, f"time{spare}", f"event{spare}", batch_mode=tied, fit_options=options
                )
            break
        except (ConvergenceWarning, ValueError, ZeroDivisionError):
            continue
    else:
        raise _diverged("Cox", names)
    runaway = ~(model.standard_errors_.to_numpy() * matrix.std(axis=0) < _RUNAWAY_SE)
    if runaway.any():
        raise _diverged("Cox", [name for name, lost in zip(names, runaway, strict=True) if lost])
    return model


def _risk_model(
    table: Table, covariates: Names, outcome: Endpoints, penalizer: float
) -> tuple[CoxPHFitter, Floats]:
    """Return the fitted model and every row's score."""
    penalizer = arguments.non_negative("penalizer", penalizer)
    columns = read_covariates(table, covariates)
    time, event = first_event(outcome, table)
    if not len(table):
        raise DataError("The table has no rows, so there is no model to fit.")
    complete = complete_rows(table, columns)
    fitted = complete & ~np.isnan(time)
    if (complete != fitted).any():
        warn(
            f"The outcome is missing for {table.who(complete != fitted)}. The Cox model is fitted "
            "without them, and scores them all the same."
        )
    if not event[fitted].any():
        raise DataError(
            "The outcome has no events, so a Cox model cannot be fitted. Check the event columns, "
            "or list more endpoints as the outcome."
        )
    matrix, names = design_matrix(columns, fitted)
    if not penalizer:
        refuse_empty_cell(columns, fitted, event, "no events")
    model = _fit_cox(matrix[fitted], names, time[fitted], event[fitted], penalizer)
    return model, (matrix - matrix[fitted].mean(axis=0)) @ model.params_.to_numpy()


def fit_risk_model(
    df: pd.DataFrame,
    covariates: Names,
    outcome: Endpoints,
    *,
    penalizer: float = 0.0,
    id: str | None = None,
) -> CoxPHFitter:
    """Fit the Cox model behind `risk_score`.

    Parameters
    ----------
    df, covariates, outcome, penalizer, id
        As for `risk_score`.

    Returns
    -------
    lifelines.CoxPHFitter
        A level of a text or categorical covariate is named ``column=level``.

    Examples
    --------
    >>> model = wr.fit_risk_model(wr.datasets.load_colon(), ["age", "node4"], "death")
    >>> model.hazard_ratios_.round(2).to_dict()
    {'age': 1.01, 'node4': 2.64}
    """
    return _risk_model(Table(df, id), covariates, outcome, penalizer)[0]


def risk_score(
    df: pd.DataFrame,
    covariates: Names,
    outcome: Endpoints,
    *,
    penalizer: float = 0.0,
    id: str | None = None,
) -> Frame:
    """Add each patient's risk, from one Cox model of all rows that is blind to the arm.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    covariates : str or list of str
        Numeric, boolean, text or categorical columns. Leave the arm out.
    outcome : endpoint or list of endpoints
        A time to event, or several for the time to the first. Horizons apply; thresholds do not.
    penalizer : float, default 0
        lifelines' ridge penalty.
    id : str, optional
        The column that names patients in messages.

    Returns
    -------
    DataFrame
        With ``risk_score``, the centred linear predictor. It is missing where a covariate is.

    Examples
    --------
    >>> scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], "death")
    >>> int(scored.risk_score.notna().sum())
    170
    """
    score = _risk_model(Table(df, id), covariates, outcome, penalizer)[1]
    return as_frame(df.assign(risk_score=score))


def _fit_logistic(matrix: Floats, names: list[str], treated: Flags, penalizer: float) -> Floats:
    from sklearn.linear_model import LogisticRegression

    standard = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    strength = 1 / (penalizer * len(matrix)) if penalizer else np.inf
    model = LogisticRegression(C=strength, solver="newton-cholesky", tol=1e-12, max_iter=200)
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        logit: Floats = model.fit(standard, treated).decision_function(standard)
    if not penalizer:
        design = np.column_stack([np.ones(len(matrix)), standard])
        odds = np.exp(-np.abs(logit))
        information = (design.T * odds / (1 + odds) ** 2) @ design
        if np.linalg.eigvalsh(information)[0] < _RUNAWAY_SE**-2:
            raise _diverged("propensity", names)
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

    Returns
    -------
    DataFrame
        With ``propensity_score``. It is missing in other arms, and where a covariate is.

    Examples
    --------
    >>> scored = wr.datasets.load_udca().wr.propensity_score(["stage", "bili"], "trt", treated=1)
    >>> int(scored.wr.match("trt", treated=1, on="propensity_score").pair.max())
    84
    """
    penalizer = arguments.non_negative("penalizer", penalizer)
    everyone = Table(df, id)
    arms = everyone.arms(arm, treated, control)
    table, is_treated = everyone.take(arms.either), arms.treated[arms.either]
    columns = read_covariates(table, covariates)
    fitted = complete_rows(table, columns)
    if len(np.unique(is_treated[fitted])) < 2:
        raise DataError("One arm has no patient with every covariate. Use fewer covariates.")
    matrix, names = design_matrix(columns, fitted)
    if not penalizer:
        refuse_empty_cell(columns, fitted, is_treated, "no treated patients")
        refuse_empty_cell(columns, fitted, ~is_treated, "no controls")
    score = np.full(len(df), np.nan)
    logit = _fit_logistic(matrix[fitted], names, is_treated[fitted], penalizer)
    score[table.positions[fitted]] = logit
    return as_frame(df.assign(propensity_score=score))
