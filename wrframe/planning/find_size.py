"""The size of a trial, from the plan that will analyse it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from wrframe.analysis.plan import Plan, all_pairs_design
from wrframe.analysis.results import MATCHED, REGRESSION, Results
from wrframe.analysis.settings import Settings
from wrframe.analysis.source import Source
from wrframe.core import arguments
from wrframe.core.notes import Notes
from wrframe.errors import DataError, collect_warnings, few, unheard
from wrframe.frame import Frame
from wrframe.inference.results import result_table
from wrframe.planning.design import TrialDesign
from wrframe.planning.pilot import check_sought, final_boundary, size_from_pilot, whole_blocks
from wrframe.planning.simulated_plan import check_plan, for_simulation, with_derived
from wrframe.planning.simulation import analyses_of, simulate
from wrframe.planning.trial import model_of

_LARGE_TRIAL = 10_000
_MOST_LARGE_TRIALS = 50
_SURE, _PRECISE = 5, 30  # the effect's standard errors from the null, over all large trials
_MOST_CORRECTIONS = 3
_SETTLED = 0.2  # a correction of the size by a smaller share is not checked again


def _log_ratio(results: Results) -> tuple[float, float]:
    """Return the primary result's log win ratio, and its variance as the interval implies it."""
    if results.primary == REGRESSION and results.regression is not None:
        limits = results.regression.summary(0.95).iloc[0][["win_ratio", "lower", "upper"]]
    else:
        ratio = results.comparison(results.primary).estimate(confidence_level=0.95)
        limits = pd.Series([ratio.estimate, ratio.lower, ratio.upper])
    if not (limits.between(0, math.inf, inclusive="neither")).all():
        raise DataError(
            f"A simulated trial of {_LARGE_TRIAL:,} has no wins or no losses, so the model gives "
            "no finite win ratio. Try some sizes with simulate_power."
        )
    estimate, lower, upper = map(math.log, limits)
    return estimate, ((upper - lower) / (2 * scipy.special.ndtri(0.975))) ** 2


def _in_large_trials(
    settings: Settings, model: TrialDesign, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the log win ratio θ, and σ²: the number of patients times its variance."""
    estimates, null = [], math.log(settings.plan.null)
    for n_trials, seed in enumerate(rng.integers(2**62, size=_MOST_LARGE_TRIALS).tolist(), 1):
        with unheard():
            trial = with_derived(settings, model.draw(seed))
            estimates.append(_log_ratio(Results(settings, trial, "id")))
        log_ratio, variance = np.mean(estimates, axis=0)
        if (z := abs(log_ratio - null) / math.sqrt(variance / n_trials)) > _PRECISE:
            break
    if z < _SURE:
        raise DataError(
            f"The model's win ratio, about {math.exp(log_ratio):.3f}, cannot be told from "
            f"{settings.plan.null:g} with {n_trials * model.n:,} patients. Give a larger effect."
        )
    return log_ratio, model.n * variance


def _size_from_model(
    plan: Plan,
    power: float,
    keywords: Mapping[str, Any],
    looks: Sequence[float] | None,
    n_trials: int,
    seed: int,
    n_jobs: int | None,
) -> dict[str, Any]:
    large = model_of(_LARGE_TRIAL, keywords)
    settings = Settings(plan := for_simulation(plan, large, looks))
    arguments.whole("n_trials", n_trials, least=1)
    boundary, rng = final_boundary(settings, power), np.random.default_rng(seed)
    if not large.has_effect:
        check_sought(plan, 1)
    log_ratio, variance = _in_large_trials(settings, large, rng)
    check_sought(plan, math.exp(log_ratio))
    primary = Results(settings, pd.DataFrame(), None).primary
    analyses, alpha = {primary: analyses_of(plan)[primary]}, all_pairs_design(plan).alpha()

    def simulated(size: float) -> dict[str, Any]:
        model = model_of(whole_blocks(size, keywords["allocation"]), keywords)
        fresh = int(rng.integers(2**62))
        return simulate(analyses, model, alpha, n_trials, seed=fresh, n_jobs=n_jobs)[0]

    # N = σ² z² / (θ - ln null)². The expected Z grows as √N, which tells how to correct it.
    z = boundary + scipy.special.ndtri(power)
    size = variance * (z / (log_ratio - math.log(plan.null))) ** 2
    for _ in range(_MOST_CORRECTIONS):
        with collect_warnings(silent=True):  # the last simulation raises its own
            row = simulated(size)
        reached = (row["power"] * n_trials + 0.5) / (n_trials + 1)
        factor = (z / max(boundary + scipy.special.ndtri(reached), z / 2)) ** 2
        size = row["n_patients"] * factor
        if abs(factor - 1) < _SETTLED:
            break
    row = simulated(size)
    analysis = {MATCHED: "the matched test", REGRESSION: "the regression"}.get(primary, "all pairs")
    notes = [f"The power is that of {analysis}, in {n_trials:,} new trials of this size."]
    if looks is not None:
        notes.append(
            f"It counts a crossing at any look: {row['stopped_early']:.0%} stop early, and "
            f"{row['mean_patients']:,.0f} patients enter on average."
        )
    if abs(row["power"] - power) > 4 * math.sqrt(power * (1 - power) / n_trials):
        notes.append("It misses the power asked for, so try nearby sizes with simulate_power.")
    return {key: row[key] for key in ("n_patients", "power", "mc_se")} | {
        "win_ratio": math.exp(log_ratio),
        "p_tie": row["p_tie"],
        "note": Notes(*notes),
    }


def find_sample_size(
    plan: Plan,
    *,
    power: float = 0.8,
    pilot: pd.DataFrame | None = None,
    win_ratio: float | None = None,
    n_trials: int = 1000,
    allocation: float = 1,
    looks: Sequence[float] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **model: Any,
) -> Frame:
    """Find how many patients give a plan's primary test its power, from a model or a pilot.

    From a model, the plan is run on very large trials for a first size, which a simulation then
    corrects. From a pilot, the size follows from how each patient fares against all the others.
    The pilot's arms are ignored, so it also serves a blinded review.

    .. versionadded:: 0.4

    Parameters
    ----------
    plan : Plan
    power : float, default 0.8
    pilot : DataFrame, optional
        Patients with the follow-up that the trial will have. They need no column of arms.
    win_ratio : float, optional
        With a pilot, the ratio to detect.
    n_trials : int, default 1000
        For each simulation of a model.
    allocation : float, default 1
        Treated patients per control.
    looks : list of float, optional
        For a model and a plan with ``monitoring``, the time of each look since the first entry.
    seed : int, default 0
    n_jobs : int, optional
        joblib's workers; -1 for all cores. The answer is the same for any number.
    **model
        The keywords of `simulate_trial`, such as ``hazard_ratios``.

    Returns
    -------
    DataFrame
        One row: ``n_patients`` in both arms together; the ``power`` at that size, with its Monte
        Carlo standard error ``mc_se`` if it was simulated; the ``win_ratio``; the share of ties
        ``p_tie``; and a ``note``, which says what of the plan is not allowed for.

    Raises
    ------
    DataError
        If no size gives the power, as with no effect.

    See Also
    --------
    simulate_power : The power at sizes of your choice.

    References
    ----------
    - Mao L, Kim K, Miao X. Sample size formula for general win ratio analysis. Biometrics
      2022;78:1257-1268.

    Examples
    --------
    >>> plan = wr.Plan(["death", "transplant", "varices"], "trt", treated=1)
    >>> size = wr.find_sample_size(plan, pilot=wr.datasets.load_udca(), win_ratio=2)
    >>> int(size.n_patients[0])
    268
    """
    check_plan(plan)
    if pilot is None:
        if win_ratio is not None:
            raise DataError("win_ratio needs a pilot. A model's follows from its hazard_ratios.")
        keywords = {**model, "allocation": allocation}
        seed = arguments.whole("seed", seed)
        return result_table(
            [_size_from_model(plan, power, keywords, looks, n_trials, seed, n_jobs)]
        )
    of_model = {"looks": looks, "n_jobs": n_jobs, "seed": seed or None, **model}
    unused = [key for key, value in of_model.items() if value is not None]
    if unused := unused + (["n_trials"] if n_trials != 1000 else []):
        raise DataError(f"With a pilot nothing is simulated, so {few(unused)} cannot be used.")
    if not isinstance(pilot, pd.DataFrame):
        raise DataError(f"pilot must be a DataFrame, not a {type(pilot).__name__}.")
    settings = Settings(plan)
    patients = Source(settings).from_frame(pilot)
    return result_table([size_from_pilot(settings, patients, win_ratio, power, allocation)])
