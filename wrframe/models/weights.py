"""Patients' weights: from a propensity score, or from the user's column."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Labels
from wrframe.core.columns import Table
from wrframe.core.new_columns import add_arms, add_column, is_ours
from wrframe.errors import DataError, quote, warn
from wrframe.frame import Frame

# Each gives the treated and the control patients' weights from the log odds of being treated.
TARGETS: dict[str, Callable[[Floats], tuple[Floats, Floats]]] = {
    "overlap": lambda logit: (scipy.special.expit(-logit), scipy.special.expit(logit)),
    "all": lambda logit: (1 + np.exp(-logit), 1 + np.exp(logit)),
    "treated": lambda logit: (np.where(np.isnan(logit), np.nan, 1.0), np.exp(logit)),
}
_LARGEST_LOGIT = 200


def read_weights(table: Table, name: str) -> Floats:
    """Return a column of weights, which must be known and not negative."""
    weights = table.numbers(name)
    table.refuse(
        weights < 0,
        f"The weight {quote(name)} is negative",
        "Weights must be 0 or more.",
        table.column(name),
    )
    table.refuse(
        np.isnan(weights),
        f"The weight {quote(name)} is missing",
        "Fill it in, set it to 0, or remove these rows.",
    )
    return weights


def check_trim(trim: object) -> None:
    """Refuse bounds on the propensity that leave nobody."""
    if trim is not None and not 0 <= arguments.number("trim", trim) < 0.5:
        raise DataError(f"trim must be at least 0 and below 0.5, such as 0.1, not {quote(trim)}.")


def is_trimmed(logit: Floats, trim: float | None) -> Flags:
    """Return the patients whose propensity lies outside `trim` to 1 - `trim`."""
    return np.asarray(scipy.special.expit(-np.abs(logit)) < (trim or 0) - 1e-12)


def weights_of(logit: Floats, is_treated: Flags, target: str, trim: float | None) -> Floats:
    """Return each patient's weight: 0 without a score, or beyond the trim."""
    weights = np.nan_to_num(np.where(is_treated, *TARGETS[target](logit)))
    weights[is_trimmed(logit, trim)] = 0
    if trim and not (weights[is_treated].any() and weights[~is_treated].any()):
        raise DataError(f"trim={trim:g} leaves an arm without patients. Lower it.")
    return weights


def read_logits(table: Table, on: str, is_treated: Flags) -> Floats:
    """Return a column of log odds of being treated, and name whatever else it seems to hold."""
    if on == "propensity_score" and on not in table:
        raise DataError(
            "There is no column 'propensity_score'. Call propensity_score first, or name a column "
            "with on=."
        )
    logit = table.numbers(on)
    known = ~np.isnan(logit)
    table.refuse(
        np.abs(logit) > _LARGEST_LOGIT,
        f"Column {quote(on)} is too large for log odds",
        "Name the propensity score with on=.",
        table.column(on),
    )
    if known.any() and ((logit[known] >= 0) & (logit[known] <= 1)).all():
        # Fitted probabilities average to the treated share; so do log odds, once transformed.
        as_given, transformed = (
            abs(values.mean() - is_treated[known].mean())
            for values in (logit[known], scipy.special.expit(logit[known]))
        )
        if as_given < transformed:
            raise DataError(
                f"Column {quote(on)} seems to hold probabilities. It must hold their log odds, "
                f"log(e / (1 - e))."
            )
    ours, theirs = logit[known & is_treated], logit[known & ~is_treated]
    if len(ours) and len(theirs) and ours.mean() < theirs.mean() - 1e-9:
        warn(
            f"The treated patients have the lower {quote(on)}, so it seems to be the log odds of "
            "the other arm, and the weights would deepen the confounding. Give propensity_score "
            "the same treated= as here."
        )
    if not known.all() and not is_ours(table.whole.column(on).to_frame(), on):
        warn(f"{quote(on)} is missing for {table.who(~known)}. They get no weight.")
    return logit


def propensity_weights(
    df: pd.DataFrame,
    arm: str,
    *,
    treated: Labels,
    control: Labels = None,
    on: str = "propensity_score",
    target: str = "overlap",
    id: str | None = None,
    name: str = "weight",
    trim: float | None = None,
) -> Frame:
    """Add the weights that make the arms of an observational study alike.

    .. versionadded:: 0.2

    Parameters
    ----------
    df : DataFrame
        One row per patient, with a propensity score.
    arm : str
        The column that holds the arm.
    treated, control : label or list of labels
        `control` may be left out when only one other label exists.
    on : str, default "propensity_score"
        The log odds of being treated, as `propensity_score` gives them.
    target : {"overlap", "all", "treated"}, default "overlap"
        Whom the result is to describe. With e the probability of being treated, treated and control
        patients weigh 1 - e and e, for those who could have had either treatment; 1/e and
        1/(1 - e), for everyone; or 1 and e/(1 - e), for the treated. Only the first is bounded, so
        prefer it where the arms overlap poorly.
    id : str, optional
        The column that names patients in messages.
    name : str, default "weight"
        The new column's name.
    trim : float, optional
        Gives weight 0 outside the propensities from `trim` to 1 - `trim`, such as 0.1. The result
        then describes the patients who are left.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        With ``weight``, which is 0 for a patient without a score, and ``is_treated``, for
        `balance`.

    Raises
    ------
    DataError
        If the score is absent, or holds probabilities in place of log odds.

    See Also
    --------
    propensity_score : Fits the score.
    all_pairs, balance : Take the weights as `patient_weights`.

    References
    ----------
    - Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score weighting. J Am Stat
      Assoc 2018;113:390-400.

    Examples
    --------
    >>> scored = wr.datasets.load_udca().wr.propensity_score(["stage", "bili"], "trt", treated=1)
    >>> weighted = scored.wr.propensity_weights("trt", treated=1)
    >>> weighted.wr.balance(["bili"], patient_weights="weight").smd_after.abs().round(6).tolist()
    [0.0]
    """
    arguments.choice("target", target, TARGETS)
    check_trim(trim)
    everyone = Table(df, id)
    arms = everyone.arms(arm, treated, control)
    table, is_treated = arms.compared(everyone)
    weights = np.full(len(df), np.nan)
    weights[arms.either] = weights_of(read_logits(table, on, is_treated), is_treated, target, trim)
    return add_arms(add_column(df, name, weights, used=[on]), arms)
