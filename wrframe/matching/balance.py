"""How alike the arms are, before and after matching."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Labels, Names
from wrframe.errors import quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.matching.samples import BeforeAndAfter
from wrframe.models.covariates import read_covariates


def is_binary(values: Floats) -> bool:
    """Tell whether a column holds only 0 and 1."""
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())


def moments(values: Floats, weights: Floats, binary: bool) -> tuple[float, float]:
    """Return the weighted mean and variance. With weights of 0 and 1 the divisor is n - 1."""
    counted = ~np.isnan(values) & (weights > 0)
    if not counted.any():
        return math.nan, math.nan
    values = values[counted]
    scaled = weights[counted] / weights[counted].sum()
    mean = float(values[0] + scaled @ (values - values[0]))  # exact for a constant
    if binary:
        return mean, mean * (1 - mean)
    if len(scaled) == 1:
        return mean, math.nan
    return mean, float(scaled @ (values - mean) ** 2 / (1 - scaled @ scaled))


def balance_of(values: Floats, treated: Flags, weights: Floats) -> dict[str, float]:
    """Return one column's figures, before and after the `weights`."""
    binary = is_binary(values)
    stages = {
        when: [moments(values, counted * arm, binary) for arm in (treated, ~treated)]
        for when, counted in (("before", np.ones_like(weights)), ("after", weights))
    }
    (_, ours), (_, theirs) = stages["before"]
    # Where the treated are all alike, the pooled variance stands in, which is half the controls'.
    sd = np.sqrt(ours if ours > 0 else theirs / 2)
    with np.errstate(divide="ignore", invalid="ignore"):  # arms that do not overlap give infinity
        row = {f"smd_{when}": float((t[0] - c[0]) / sd) for when, (t, c) in stages.items()}
    for when, (t, c) in stages.items():
        row |= {f"treated_mean_{when}": t[0], f"control_mean_{when}": c[0]}
    for when, (t, c) in stages.items():
        row[f"variance_ratio_{when}"] = math.nan if binary or not c[1] else t[1] / c[1]
    return row


def _missing_shares(missing: Flags, samples: BeforeAndAfter) -> dict[str, float]:
    """Return each arm's share without a value, and the standardised difference of those shares."""
    figures = balance_of(missing.astype(float), samples.is_treated, samples.weights)
    return {
        name.replace("_mean_", "_missing_").replace("smd_", "missing_smd_"): figure
        for name, figure in figures.items()
        if not name.startswith("variance")
    }


def balance_table(samples: BeforeAndAfter, covariates: Names) -> Frame:
    """Return the table of `balance`."""
    rows = []
    for covariate in read_covariates(samples.table, covariates):
        gaps = {}
        if (missing := np.isnan(covariate.values)).any():
            warn(
                f"{quote(covariate.name)} is missing for {samples.table.who(missing)}. Its "
                "balance is that of the others."
            )
            gaps = _missing_shares(missing, samples)
        for name, values in covariate.columns().items():
            figures = balance_of(values, samples.is_treated, samples.weights)
            rows.append({"covariate": name, **figures, **gaps})
    table = pd.DataFrame(rows)
    for name in table.filter(regex="^(treated|control)_missing_").columns:
        if samples.after or name.endswith("before"):
            table[name] = table[name].fillna(0.0)
    return as_frame(table.assign(weighted=True) if samples.after == "weighted" else table)


def balance(
    df: pd.DataFrame,
    covariates: Names,
    *,
    id: str | None = None,
    patient_weights: str | None = None,
    arm: str | None = None,
    treated: Labels = None,
    control: Labels = None,
    pair: str | None = None,
    matched_set: str | None = None,
) -> Frame:
    """Compare the arms' covariates before and after matching or weighting.

    Both standardised mean differences divide by the standard deviation of all treated patients, as
    MatchIt does, so that only the means can move them. Austin's formula pools the arms' variances,
    and gives other values where those differ. Arms that do not overlap at all give ``inf``.

    Parameters
    ----------
    df : DataFrame
        The result of `match`, with its unmatched rows, or of `propensity_weights`; or, with `arm`,
        patients who are neither, for whom "after" is missing.
    covariates : str or list of str
        Text and categorical columns give a row per level.
    id : str, optional
        The column that names patients in messages.
    patient_weights : str, optional
        A column of weights. "After" then means weighted, in place of paired.

        .. versionadded:: 0.2
    arm, treated, control : optional
        The arms, for a frame that has no column ``is_treated``.

        .. versionadded:: 0.2
    pair, matched_set : str, optional
        A column of matches that were made elsewhere. In a set, a control weighs its treated
        patients over its controls.

        .. versionadded:: 0.3

    Returns
    -------
    DataFrame
        ``covariate``; and ``smd_``, ``treated_mean_``, ``control_mean_`` and ``variance_ratio_``,
        each ``before`` and ``after``. A 0/1 covariate has no variance ratio. With weights, the
        column ``weighted`` is true. If a covariate has gaps, ``treated_missing_`` and
        ``control_missing_`` give the shares without a value, and ``missing_smd_`` their difference.

    Raises
    ------
    DataError
        If the arms cannot be told.

    See Also
    --------
    match, propensity_weights : The steps that it checks.

    References
    ----------
    - Stuart EA. Matching methods for causal inference: a review and a look forward. Stat Sci
      2010;25:1-21.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili", caliper=0.2)
    >>> list(matched.wr.balance(["stage", "bili"]).columns[:3])
    ['covariate', 'smd_before', 'smd_after']
    """
    samples = BeforeAndAfter.read(
        df,
        id=id,
        arm=arm,
        treated=treated,
        control=control,
        patient_weights=patient_weights,
        pair=pair,
        matched_set=matched_set,
    )
    return balance_table(samples, covariates)
