"""The power of a whole plan, by running it on simulated trials."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.analyze import analyze
from wrframe.analysis.plan import Plan
from wrframe.core import arguments
from wrframe.core.workers import run_batches
from wrframe.errors import DataError, collect_warnings, warn
from wrframe.frame import Frame, as_frame
from wrframe.planning.trial import simulate_trial

_BATCH = 5  # it decides the random streams, so changing it changes every seeded result
_SHARES = {"wins": "p_win", "losses": "p_loss", "ties": "p_tie"}


def _one_trial(plan: Plan, trial: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a record for each analysis. A failed matching does not cost the all-pairs result."""
    try:
        summary = analyze(trial, plan).summary()
    except DataError as error:
        if plan.matching is None:
            raise
        failure = {"analysis": "matched", "pvalue": np.nan, "error": str(error)}
        return [failure, *_one_trial(replace(plan, matching=None), trial)]
    return [
        {str(key): value for key, value in record.items()}
        for record in summary.drop_duplicates("analysis").to_dict("records")
    ]


def _run_trials(
    plan: Plan, n_patients: int, design: Mapping[str, Any], rng: np.random.Generator, size: int
) -> list[dict[str, Any]]:
    with collect_warnings(silent=True):
        trials = (
            simulate_trial(n_patients, seed=int(s), **design)
            for s in rng.integers(2**62, size=size)
        )
        return [record for trial in trials for record in _one_trial(plan, trial)]


def _sum_up(name: str, trials: pd.DataFrame, alpha: float) -> dict[str, Any]:
    errors = trials["error"].dropna()
    if len(errors) == len(trials):
        raise DataError(f"The plan failed on every simulated trial. {errors.iloc[0]}")
    failed = int(trials["pvalue"].isna().sum())
    if failed:
        cause = errors.iloc[0] if len(errors) else "There were no wins or no losses."
        warn(
            f"The {name} analysis gave no p-value in {failed:,} of {len(trials):,} trials, which "
            f"count as not rejecting. The first cause: {cause}"
        )
    power, counts = float((trials["pvalue"] < alpha).mean()), trials[list(_SHARES)].dropna()
    shares = counts.div(counts.sum(axis=1), axis=0).mean()
    return {
        "analysis": name,
        "power": power,
        "mc_se": np.sqrt(power * (1 - power) / len(trials)),
        **{share: shares[count] for count, share in _SHARES.items()},
        "mean_pairs": counts.sum(axis=1).mean(),
        "n_trials": len(trials),
        "n_failed": failed,
    }


def simulate_power(
    plan: Plan,
    n_patients: int,
    *,
    n_trials: int = 1000,
    alpha: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **design: Any,
) -> Frame:
    """Run a plan on simulated trials, for its power and its share of ties.

    The matched analysis uses the plan's test, and all pairs the log-ratio test; both are two-sided.

    Parameters
    ----------
    plan : Plan
        Its endpoints and covariates must be those of the trial. Its arm, id and data are replaced.
    n_patients : int
        In both arms together.
    n_trials : int, default 1000
    alpha : float, optional
        By default, 1 less the plan's confidence level.
    seed : int, default 0
    n_jobs : int, optional
        joblib's workers; -1 for all cores. The answer is the same for any number.
    **design
        The keywords of `simulate_trial`, such as ``hazard_ratios``.

    Returns
    -------
    DataFrame
        One row per ``analysis``: ``power`` and its Monte Carlo standard error ``mc_se``; the mean
        shares ``p_win``, ``p_loss`` and ``p_tie``; ``mean_pairs``; ``n_trials``; and ``n_failed``,
        the trials without a p-value, which count as not rejecting.

    Examples
    --------
    >>> plan = wr.Plan(["death", "hospitalisation"], "trt", treated=1, matching={"on": "x1"})
    >>> result = wr.simulate_power(plan, 400, hazard_ratios=0.3, n_trials=10)
    >>> result[["analysis", "power"]]
        analysis  power
    0    matched    1.0
    1  all_pairs    1.0
    """
    if not isinstance(plan, Plan):
        raise DataError(f"plan must be a wr.Plan, not a {type(plan).__name__}.")
    arguments.known_keys("the design", design, inspect.signature(simulate_trial).parameters)
    alpha = 1 - plan.confidence_level if alpha is None else arguments.fraction("alpha", alpha)
    plan = replace(plan, arm="trt", treated=1, control=0, id="id", data={})
    batches = run_batches(
        partial(_run_trials, plan, n_patients, design),
        repeats=arguments.whole("n_trials", n_trials, least=1),
        batch=_BATCH,
        seed=seed,
        n_jobs=n_jobs,
        label="Simulating trials",
    )
    records = pd.DataFrame([record for batch in batches for record in batch])
    groups = records.reindex(columns=["analysis", "pvalue", "error", *_SHARES]).groupby(
        "analysis", sort=False
    )
    return as_frame(pd.DataFrame([_sum_up(str(name), trials, alpha) for name, trials in groups]))
