"""The Cox risk score, which is blind to the arm."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Names
from wrframe.core.columns import Table
from wrframe.endpoints.hierarchy import Endpoints, first_event
from wrframe.errors import DataError, warn
from wrframe.frame import Frame, as_frame
from wrframe.models.covariates import (
    complete_rows,
    design_matrix,
    read_covariates,
    refuse_empty_cell,
)
from wrframe.models.fitting import RUNAWAY_SE, WARNING_FILTERS, diverged

if TYPE_CHECKING:
    from lifelines import CoxPHFitter

# lifelines' own tolerances stop a step short, at four or five digits.
_COX_OPTIONS = {"precision": 1e-12, "r_precision": 1e-14, "max_steps": 100}
# A full Newton step can overshoot on a skewed covariate; a short first step then recovers.
_COX_STEP_SIZES = (1.0, 0.1)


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
                WARNING_FILTERS,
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
        raise diverged("Cox", names)
    runaway = ~(model.standard_errors_.to_numpy() * matrix.std(axis=0) < RUNAWAY_SE)
    if runaway.any():
        raise diverged("Cox", [name for name, lost in zip(names, runaway, strict=True) if lost])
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
