"""The Cox risk score, which is blind to the arm."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Names
from wrframe.core.columns import Table
from wrframe.core.new_columns import add_column, free_name
from wrframe.core.workers import GLOBAL_SETTINGS
from wrframe.endpoints.hierarchy import Endpoints, first_event
from wrframe.errors import DataError, few, warn
from wrframe.frame import Frame
from wrframe.models.covariates import (
    complete_rows,
    design_matrix,
    refuse_empty_cell,
)
from wrframe.models.cox_solver import solve_cox
from wrframe.models.fitting import RUNAWAY_SE, diverged, usual_spread
from wrframe.models.terms import score_terms

if TYPE_CHECKING:
    from lifelines import CoxPHFitter

# lifelines' own tolerances stop a step short, at four or five digits.
_COX_OPTIONS = {"precision": 1e-12, "r_precision": 1e-14, "max_steps": 100, "step_size": 1.0}


def _try_lifelines(
    data: pd.DataFrame, penalizer: float, start: Floats | None
) -> CoxPHFitter | None:
    """Fit to a frame that is sorted by time, and ends in the time and the event."""
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceWarning

    time, event = data.columns[-2:]
    # Batch mode loops over distinct times, and is the faster once they repeat.
    tied = 2 * np.count_nonzero(np.diff(data[time])) < len(data)
    try:
        with GLOBAL_SETTINGS, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            # lifelines only warns when it gives up, and returns the last coefficients.
            warnings.filterwarnings("error", "Newton-Raphson", ConvergenceWarning)
            return CoxPHFitter(penalizer=penalizer).fit(
                data, time, event, batch_mode=tied, initial_point=start, fit_options=_COX_OPTIONS
            )
    except (ConvergenceWarning, ValueError, ZeroDivisionError):
        return None


@dataclass(frozen=True)
class RiskData:
    """The checked inputs of a Cox model: every row's design, and the rows to fit."""

    matrix: Floats
    names: list[str]
    time: Floats
    event: Flags
    fitted: Flags
    penalizer: float

    def solve(self) -> Floats:
        """Return the coefficients quickly, without lifelines."""
        rows = self.fitted
        fit = solve_cox(self.matrix[rows], self.time[rows], self.event[rows], self.penalizer)
        if fit is None:
            raise diverged("Cox", self.names)
        return fit

    def fit(self) -> CoxPHFitter:
        """Return lifelines' model, which keeps its data for the diagnostics."""
        # lifelines sorts too, and is quicker on rows that are nearly in order.
        rows = np.flatnonzero(self.fitted)[np.argsort(self.time[self.fitted])]
        matrix = self.matrix.take(rows, axis=0)
        names = self.names
        data = pd.DataFrame(matrix, index=rows, columns=names)
        data[free_name("time", names)] = self.time[rows]
        data[free_name("event", names)] = self.event[rows]
        sd = matrix.std(axis=0, ddof=1)
        # Full Newton steps overshoot on a skewed covariate. lifelines starts in standard units.
        model = _try_lifelines(data, self.penalizer, None) or _try_lifelines(
            data, self.penalizer, self.solve() * sd
        )
        if model is None:
            raise DataError(
                f"The Cox model cannot be computed, since {few(names)} has extreme values. "
                "Transform it, such as by a logarithm."
            )
        runaway = ~(model.standard_errors_.to_numpy() * usual_spread(matrix) < RUNAWAY_SE)
        if runaway.any():
            raise diverged("Cox", [name for name, lost in zip(names, runaway, strict=True) if lost])
        model.training_data_ = data
        return model

    def scores(self, coefficients: Floats) -> Floats:
        """Return every row's centred linear predictor."""
        return np.asarray((self.matrix - self.matrix[self.fitted].mean(axis=0)) @ coefficients)


def risk_data(
    table: Table,
    covariates: Names,
    outcome: Endpoints,
    penalizer: float,
    missing: str = "drop",
    splines: Names | None = None,
) -> RiskData:
    """Check the covariates and the outcome."""
    penalizer = arguments.non_negative("penalizer", penalizer)
    table.warn_of_repeated_patients()
    read, columns = score_terms(table, covariates, missing, splines)
    time, event = first_event(outcome, table)
    if not len(table):
        raise DataError("The table has no rows, so there is no model to fit.")
    complete = complete_rows(table, read)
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
    return RiskData(matrix, names, time, event, fitted, penalizer)


def fit_risk_model(
    df: pd.DataFrame,
    covariates: Names,
    outcome: Endpoints,
    *,
    penalizer: float = 0.0,
    id: str | None = None,
    missing: str = "drop",
    splines: Names | None = None,
) -> CoxPHFitter:
    """Fit the Cox model behind `risk_score`.

    Parameters
    ----------
    df, covariates, outcome, penalizer, id
        As for `risk_score`.
    missing, splines
        As for `risk_score`.

        .. versionadded:: 0.4

    Returns
    -------
    lifelines.CoxPHFitter
        A level of a text or categorical covariate is named ``column=level``. The attribute
        ``training_data_`` holds the frame that lifelines' diagnostics need, indexed by row number.

    Raises
    ------
    DataError
        If a covariate is constant or collinear, or the model has no finite fit.

    See Also
    --------
    risk_score : Adds the model's linear predictor to the frame.

    References
    ----------
    - Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187-220.

    Examples
    --------
    >>> model = wr.fit_risk_model(wr.datasets.load_colon(), ["age", "node4"], "death")
    >>> model.hazard_ratios_.round(2).to_dict()
    {'age': 1.01, 'node4': 2.64}
    >>> model.compute_residuals(model.training_data_, "schoenfeld").shape
    (452, 2)
    """
    return risk_data(Table(df, id), covariates, outcome, penalizer, missing, splines).fit()


def risk_score(
    df: pd.DataFrame,
    covariates: Names,
    outcome: Endpoints,
    *,
    penalizer: float = 0.0,
    id: str | None = None,
    name: str = "risk_score",
    missing: str = "drop",
    splines: Names | None = None,
) -> Frame:
    """Add each patient's risk, from one Cox model of all rows that is blind to the arm.

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    covariates : str or list of str
        Numeric columns are treated as continuous, and text or categorical ones as factors. Leave
        the arm out.
    outcome : endpoint or list of endpoints
        A time to event, or several for the time to the first. Horizons apply; thresholds do not.
    penalizer : float, default 0
        lifelines' ridge penalty.
    id : str, optional
        The column that names patients in messages.
    name : str, default "risk_score"
        The new column's name.

        .. versionadded:: 0.2
    missing : {"drop", "indicator"}, default "drop"
        A patient who lacks a covariate has no score, or is kept. A missing number then takes the
        mean and gains a 0/1 term, and a missing category is a level.

        .. versionadded:: 0.4
    splines : str or list of str, optional
        The covariates that enter as natural cubic splines, with knots at their 5th, 35th, 65th and
        95th percentiles.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        With ``risk_score``, the centred linear predictor. It is missing where a covariate is.

    Raises
    ------
    DataError
        If a covariate is constant or collinear, or the model has no finite fit.

    See Also
    --------
    fit_risk_model : The model itself.
    match : Pairs patients on the score.

    References
    ----------
    - Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187-220.
    - Pocock SJ, Ariti CA, Collier TJ, Wang D. The win ratio: a new approach to the analysis of
      composite endpoints in clinical trials based on clinical priorities. Eur Heart J
      2012;33:176-182.

    Examples
    --------
    >>> scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], "death")
    >>> int(scored.risk_score.notna().sum())
    170
    """
    data = risk_data(Table(df, id), covariates, outcome, penalizer, missing, splines)
    score = data.scores(data.fit().params_.to_numpy())
    return add_column(df, name, score, used=arguments.listed(covariates))
