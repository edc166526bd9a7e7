"""How alike the arms are, before and after matching."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Names
from wrframe.core.columns import Table
from wrframe.errors import quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.matching.pairing import read_pairs
from wrframe.models.covariates import read_covariates


def _moments(values: Floats, binary: bool) -> tuple[float, float]:
    known = values[~np.isnan(values)]
    mean = float(known.mean()) if len(known) else math.nan
    if binary:
        return mean, mean * (1 - mean)
    return mean, float(known.var(ddof=1)) if len(known) > 1 else math.nan


def _row(values: Floats, treated: Flags, paired: Flags) -> dict[str, float]:
    binary = bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
    stages = {
        when: [_moments(values[among & arm], binary) for arm in (treated, ~treated)]
        for when, among in (("before", np.ones_like(paired)), ("after", paired))
    }
    (_, ours), (_, theirs) = stages["before"]
    sd = math.sqrt(ours if ours > 0 else theirs / 2) or math.nan
    row = {f"smd_{when}": (t[0] - c[0]) / sd for when, (t, c) in stages.items()}
    for when, (t, c) in stages.items():
        row |= {f"treated_mean_{when}": t[0], f"control_mean_{when}": c[0]}
    for when, (t, c) in stages.items():
        row[f"variance_ratio_{when}"] = math.nan if binary or not c[1] else t[1] / c[1]
    return row


def balance(df: pd.DataFrame, covariates: Names, *, id: str | None = None) -> Frame:
    """Compare the arms' covariates before and after matching.

    Both standardised mean differences divide by the standard deviation of all treated patients, as
    MatchIt does, so that only the means can move them.

    Parameters
    ----------
    df : DataFrame
        The result of `match`, with its unpaired rows.
    covariates : str or list of str
        Text and categorical columns give a row per level.
    id : str, optional
        The column that names patients in messages.

    Returns
    -------
    DataFrame
        ``covariate``; and ``smd_``, ``treated_mean_``, ``control_mean_`` and ``variance_ratio_``,
        each ``before`` and ``after``. A 0/1 covariate has no variance ratio.

    Examples
    --------
    >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili", caliper=0.2)
    >>> list(matched.wr.balance(["stage", "bili"]).columns[:3])
    ['covariate', 'smd_before', 'smd_after']
    """
    everyone = Table(df, id)
    arms = everyone.matched_arms()
    paired = np.zeros(len(df), dtype=bool)
    paired[np.concatenate(read_pairs(everyone, "pair"))] = True
    table, treated, paired = (
        everyone.take(arms.either),
        arms.treated[arms.either],
        paired[arms.either],
    )
    rows = []
    for covariate in read_covariates(table, covariates):
        if (missing := np.isnan(covariate.values)).any():
            warn(
                f"{quote(covariate.name)} is missing for {table.who(missing)}. Its balance is "
                "that of the others."
            )
        for name, values in covariate.columns().items():
            rows.append({"covariate": name, **_row(values, treated, paired)})
    return as_frame(pd.DataFrame(rows))
