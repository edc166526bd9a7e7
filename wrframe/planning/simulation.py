"""The power of a whole plan, by running it on simulated trials."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.analysis.designs import designs_of, fit_regression
from wrframe.analysis.plan import Plan, all_pairs_design
from wrframe.analysis.results import ALL_PAIRS, MATCHED, REGRESSION, Results
from wrframe.analysis.settings import Settings
from wrframe.comparison.verdicts import decide_pairs, result_codes
from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.core.workers import run_batches
from wrframe.errors import DataError, unheard, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import Comparison
from wrframe.inference.matched_pairs import MatchedPairs
from wrframe.inference.results import Tally, shares_of_tally
from wrframe.planning.design import TrialDesign
from wrframe.planning.simulated_plan import for_simulation, with_derived
from wrframe.planning.trial import model_of

_BATCH = 5  # it decides the random streams, so changing it changes every seeded result


_SHARES = ["p_win", "p_loss", "p_tie"]
_OF_LOOKS = ["stopped_early", "mean_patients"]

Record: TypeAlias = dict[str, Any]
Analyses: TypeAlias = dict[str, tuple[Settings, Callable[[Results], Record]]]


def _record(pvalue: float, tally: Tally, shares: Floats | None = None) -> Record:
    won, lost = shares_of_tally(tally) if shares is None else shares
    return {
        "pvalue": pvalue,
        "p_win": won,
        "p_loss": lost,
        "p_tie": 1 - won - lost,
        "n_pairs": tally.n_pairs,
    }


def _matched(results: Results) -> Record:
    """Match and compare in arrays, since making the two frames would double a trial's time."""
    designs = designs_of(results.settings, results.cut.frame, results.id, quick=True)
    design, trial = designs.matched, designs.patients
    assert design is not None
    table = Table(trial, design.id)
    matcher = design.matcher(trial, design.arms(trial))
    rows = matcher.rows[np.array(matcher.pairs(design.how.seed))]
    result = result_codes(decide_pairs([e._outcome(table) for e in design.cut_endpoints], *rows))
    handicap = None
    if design.is_adjusted and design.score is not None:
        members = np.append(pd.unique(rows[0]), rows[1])
        slope = design.slope(table.take(members), np.isin(members, rows[0]))
        handicap = slope * np.subtract(*table.numbers(design.score)[rows])
    pairs = MatchedPairs.by_treated(result, rows[0], handicap)
    pvalue = Comparison(design, pairs.tally, pairs.shares).test().pvalue
    return _record(pvalue, pairs.tally, None if pairs.sets is None else pairs.shares.mean)


def _all_pairs(results: Results) -> Record:
    comparison = results.all_pairs
    shares = None if comparison.design.is_plain else comparison.shares.mean
    return _record(comparison.test().pvalue, comparison.tally, shares)


def _monitored(results: Results) -> Record:
    """Stop at the first look that crosses. The shares are those of a trial that ran to its end."""
    *interim, last = results.looks
    stop = next((look for look in interim if look.direction), last)
    benefit = -1 if results.settings.plan.alternative == "less" else 1
    # Only the decision is used, so a p-value of 0 or 1 stands for it.
    pvalue = math.nan if math.isnan(stop.boundary) else float(stop.direction != benefit)
    assert stop.comparison is not None
    return _all_pairs(results) | {
        "pvalue": pvalue,
        "stopped_early": stop is not last,
        "mean_patients": stop.comparison.n_distinct_patients,
    }


def _regression(results: Results) -> Record:
    settings = results.settings
    assert settings.regression is not None
    designs = designs_of(settings, results.cut.frame, results.id, quick=True)
    fit = fit_regression(settings.regression, designs.all_pairs, designs.patients)
    return {"pvalue": fit._test_of_arm(settings.plan.alternative, settings.plan.null)}


def analyses_of(plan: Plan) -> Analyses:
    """Return each analysis with just the part of the plan that it needs, so that it fails alone."""
    scored = Settings(replace(plan, weighting=None))
    analyses: Analyses = {}
    if plan.matching is not None:
        analyses[MATCHED] = scored, _matched
    how = scored.matching
    needs_score = how is not None and how.score_name in (plan.adjust or ())
    unmatched = Settings(plan if needs_score else replace(plan, matching=None))
    analyses[ALL_PAIRS] = unmatched, _monitored if unmatched.cutoffs else _all_pairs
    if plan.regression is not None:
        analyses[REGRESSION] = scored, _regression
    return analyses


def _run_trials(
    analyses: Analyses, design: TrialDesign, rng: np.random.Generator, size: int
) -> list[Record]:
    records = []
    with unheard():
        for seed in rng.integers(2**62, size=size).tolist():
            trial = design.draw(seed)
            for name, (settings, analyse) in analyses.items():
                try:
                    record = analyse(Results(settings, with_derived(settings, trial), "id"))
                except DataError as error:
                    record = {"error": str(error)}
                records.append({"analysis": name} | record)
    return records


def _sum_up(name: str, trials: pd.DataFrame, alpha: float) -> Record:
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
    power = float((trials["pvalue"] < alpha).mean())
    return {
        "analysis": name,
        "power": power,
        "mc_se": np.sqrt(power * (1 - power) / len(trials)),
        **{share: trials[share].mean() for share in _SHARES},
        "mean_pairs": trials["n_pairs"].mean(),
        "n_trials": len(trials),
        "n_failed": failed,
        **{key: trials[key].mean() for key in _OF_LOOKS if trials[key].notna().any()},
    }


def simulate(
    analyses: Analyses, design: TrialDesign, alpha: float, n_trials: int, **workers: Any
) -> list[Record]:
    """Return each analysis's row of `simulate_power`, for one size."""
    batches = run_batches(
        partial(_run_trials, analyses, design),
        repeats=arguments.whole("n_trials", n_trials, least=1),
        batch=_BATCH,
        label=f"Simulating trials of {design.n:,}",
        **workers,
    )
    columns = ["analysis", "pvalue", "error", "n_pairs", *_SHARES, *_OF_LOOKS]
    records = pd.DataFrame([record for batch in batches for record in batch], columns=columns)
    return [
        _sum_up(str(name), trials, alpha) | {"n_patients": design.n}
        for name, trials in records.groupby("analysis", sort=False)
    ]


def simulate_power(
    plan: Plan,
    n_patients: int | Sequence[int],
    *,
    n_trials: int = 1000,
    alpha: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    looks: Sequence[float] | None = None,
    **design: Any,
) -> Frame:
    """Run a plan on simulated trials, for its power and its share of ties.

    The plan's test, horizon, matching, strata, IPCW, covariates, propensity weights, imputation,
    looks and regression are honoured. Existing pairs, weights, clusters and stacks of imputations
    cannot be simulated, and are refused.

    Parameters
    ----------
    plan : Plan
        Its endpoints and covariates must be those of the trial. Its arm, id and data are replaced.
    n_patients : int or list of int
        In both arms together. Several sizes give a curve, for ``.wr.plot.power()``.
    n_trials : int, default 1000
    alpha : float, optional
        By default, 1 less the plan's confidence level, or half of that for a one-sided test.
    seed : int, default 0
    n_jobs : int, optional
        joblib's workers; -1 for all cores. The answer is the same for any number.
    looks : list of float, optional
        For a plan with ``monitoring``, the time of each look since the first entry. The power is
        then that of crossing for benefit at any look.

        .. versionadded:: 0.4
    **design
        The keywords of `simulate_trial`, such as ``hazard_ratios``.

    Returns
    -------
    DataFrame
        One row per ``analysis`` and ``n_patients``: ``power`` and its Monte Carlo standard error
        ``mc_se``; the mean shares ``p_win``, ``p_loss`` and ``p_tie``; ``mean_pairs``;
        ``n_trials``; and ``n_failed``, the trials without a p-value, which count as not rejecting.
        Looks add ``stopped_early``, the share that cross a boundary before the last, and
        ``mean_patients``, the number who have entered when the trial stops.

    Raises
    ------
    DataError
        If the plan has a key that cannot be simulated, or fails on every trial.

    See Also
    --------
    simulate_trial : Describes the model and its keywords.
    find_sample_size : Finds the size for a power.

    References
    ----------
    - Yu RX, Ganju J. Sample size formula for a win ratio endpoint. Stat Med 2022;41:950-963.

    Examples
    --------
    >>> plan = wr.Plan(["death", "hospitalisation"], "trt", treated=1, matching={"on": "x1"})
    >>> result = wr.simulate_power(plan, 400, hazard_ratios=0.3, n_trials=10)
    >>> result[["analysis", "power"]]
        analysis  power
    0    matched    1.0
    1  all_pairs    1.0
    """
    if not (models := [model_of(n, design) for n in arguments.distinct("n_patients", n_patients)]):
        raise DataError("n_patients is empty. Give a size, or a list of sizes.")
    plan = for_simulation(plan, models[0], looks)
    if alpha is None:
        alpha = all_pairs_design(plan).alpha()
    elif arguments.fraction("alpha", alpha) and looks is not None:  # the boundaries spend it
        sides = 1 if plan.alternative == "two-sided" else 2
        plan = replace(plan, confidence_level=1 - sides * alpha)
    rows = [
        row
        for model in models
        for row in simulate(analyses_of(plan), model, alpha, n_trials, seed=seed, n_jobs=n_jobs)
    ]
    return as_frame(pd.DataFrame(rows))
