"""The power of a whole plan, by running it on simulated trials."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.analysis.designs import Designs, designs_of, fit_regression
from wrframe.analysis.plan import Plan, all_pairs_design
from wrframe.analysis.settings import Settings
from wrframe.comparison.verdicts import decide_pairs, result_codes
from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.core.workers import run_batches
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.score import scores
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, collect_warnings, few, quote, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import Comparison
from wrframe.inference.matched_pairs import MatchedPairs
from wrframe.inference.results import Tally, shares_of_tally
from wrframe.planning.design import TrialDesign
from wrframe.planning.trial import simulate_trial

_BATCH = 5  # it decides the random streams, so changing it changes every seeded result


_SHARES = ["p_win", "p_loss", "p_tie"]
_CANNOT_SIMULATE = ("pair", "matched_set", "patient_weights", "cluster", "imputation", "impute")
_LARGEST_THRESHOLD = 2  # in standard deviations; beyond it, a score decides under a sixth of pairs

Record: TypeAlias = dict[str, Any]
Analyses: TypeAlias = dict[str, tuple[Settings, Callable[[Settings, Designs], Record]]]


def _record(pvalue: float, tally: Tally, shares: Floats | None = None) -> Record:
    won, lost = shares_of_tally(tally) if shares is None else shares
    return {
        "pvalue": pvalue,
        "p_win": won,
        "p_loss": lost,
        "p_tie": 1 - won - lost,
        "n_pairs": tally.n_pairs,
    }


def _matched(settings: Settings, designs: Designs) -> Record:
    """Match and compare in arrays, since making the two frames would double a trial's time."""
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


def _all_pairs(settings: Settings, designs: Designs) -> Record:
    found = designs.all_pairs.run(designs.patients)
    shares = None if found.design.is_plain else found.shares.mean
    return _record(found.test().pvalue, found.tally, shares)


def _regression(settings: Settings, designs: Designs) -> Record:
    assert settings.regression is not None
    fit = fit_regression(settings.regression, designs.all_pairs, designs.patients)
    return {"pvalue": fit._test_of_arm(settings.plan.alternative, settings.plan.null)}


def _analyses(plan: Plan) -> Analyses:
    """Return each analysis with just the part of the plan that it needs, so that it fails alone."""
    scored = Settings(replace(plan, weighting=None))
    found: Analyses = {}
    if plan.matching is not None:
        found["matched"] = scored, _matched
    how = scored.matching
    needs_score = how is not None and how.score_name in (plan.adjust or ())
    found["all_pairs"] = Settings(plan if needs_score else replace(plan, matching=None)), _all_pairs
    if plan.regression is not None:
        found["regression"] = scored, _regression
    return found


def _run_trials(
    analyses: Analyses, design: TrialDesign, rng: np.random.Generator, size: int
) -> list[Record]:
    records = []
    with collect_warnings(silent=True):
        for seed in rng.integers(2**62, size=size).tolist():
            trial = design.draw(seed)
            for name, (settings, analyse) in analyses.items():
                try:
                    record = analyse(settings, designs_of(settings, trial, "id", quick=True))
                except DataError as error:
                    record = {"error": str(error)}
                records.append({"analysis": name} | record)
    return records


def _for_simulation(plan: Plan, design: TrialDesign) -> Plan:
    """Return the plan for simulated data, and say what of it cannot be simulated."""
    if not isinstance(plan, Plan):
        raise DataError(f"plan must be a wr.Plan, not a {type(plan).__name__}.")
    if beyond := [key for key in _CANNOT_SIMULATE if getattr(plan, key) is not None]:
        raise DataError(
            f"simulate_power cannot simulate the plan's {few(beyond)}: its patients are "
            "independent, unweighted and fully observed. Remove that from the plan, and allow for "
            "it by other means."
        )
    if extra := [
        key for key in ("subgroups", "horizons", "separately", "sensitivity") if getattr(plan, key)
    ]:
        warn(f"The plan's {few(extra)} are not simulated: the power is that of the whole trial.")
    endpoints = [
        replace(e, event_code=None) if isinstance(e, TimeToEvent) else e
        for e in Settings(plan).endpoints
    ]
    _warn_of_scale(endpoints, plan.horizon, design)
    read = {name for endpoint in scores(endpoints) for name in endpoint.columns}
    undated = [name for name, visit in design.visits.items() if visit is None and name in read]
    if undated and design.dropout:
        warn(
            f"Patients who drop out or die still have {few(undated)}, so the power is too high. "
            "Give it a 'visit': the time at which it is measured."
        )
    return replace(
        plan,
        endpoints=endpoints,
        arm="trt",
        treated=1,
        control=0,
        id="id",
        data={},
        subgroups=None,
        baseline=None,
        separately=False,
        sensitivity=None,
        horizons=None,
    )


def _warn_of_scale(
    endpoints: Sequence[Endpoint], horizon: float | None, design: TrialDesign
) -> None:
    """Warn of a threshold or a horizon that seems to be in other units than the simulated data."""
    length = design.accrual + design.follow_up
    times = {"The horizon": horizon}
    for endpoint in endpoints:
        if isinstance(endpoint, Continuous) and (score := design.scores.get(endpoint.columns[0])):
            if endpoint.threshold > _LARGEST_THRESHOLD * score.sd:
                warn(
                    f"The threshold of {quote(endpoint.name)}, {endpoint.threshold:g}, is "
                    f"{endpoint.threshold / score.sd:.3g} standard deviations of the simulated "
                    f"score, so it decides few pairs. "
                    f"Give the score in its own units: "
                    f"scores={{{quote(endpoint.columns[0])}: {{'difference': ..., 'sd': ...}}}}."
                )
        elif timed([endpoint]):
            times |= {
                f"The {key} of {quote(endpoint.name)}": getattr(endpoint, key, None)
                for key in ("threshold", "horizon")[isinstance(endpoint, Recurrent) :]
            }
    for name, time in times.items():
        if time is not None and time > length:
            warn(
                f"{name}, {time:g}, is longer than the simulated trial, {length:g}. Give hazards, "
                f"accrual and follow_up in the plan's unit of time."
            )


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
    power = float((trials["pvalue"] < alpha).mean())
    return {
        "analysis": name,
        "power": power,
        "mc_se": np.sqrt(power * (1 - power) / len(trials)),
        **{share: trials[share].mean() for share in _SHARES},
        "mean_pairs": trials["n_pairs"].mean(),
        "n_trials": len(trials),
        "n_failed": failed,
    }


def simulate_power(
    plan: Plan,
    n_patients: int | Sequence[int],
    *,
    n_trials: int = 1000,
    alpha: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    **design: Any,
) -> Frame:
    """Run a plan on simulated trials, for its power and its share of ties.

    The plan's primary test, horizon, matching, adjusted counts, IPCW, covariates,
    propensity weights and regression are honoured. Existing pairs, patient weights, clusters and
    imputations cannot be simulated, and are refused.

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
    **design
        The keywords of `simulate_trial`, such as ``hazard_ratios``.

    Returns
    -------
    DataFrame
        One row per ``analysis`` and ``n_patients``: ``power`` and its Monte Carlo standard error
        ``mc_se``; the mean shares ``p_win``, ``p_loss`` and ``p_tie``; ``mean_pairs``;
        ``n_trials``; and ``n_failed``, the trials without a p-value, which count as not rejecting.

    Raises
    ------
    DataError
        If the plan has a key that cannot be simulated, or fails on every trial.

    See Also
    --------
    simulate_trial : Describes the model and its keywords.
    power_all_pairs, power : The formulas.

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
    defaults = {
        name: p.default
        for name, p in inspect.signature(simulate_trial).parameters.items()
        if name not in ("n_patients", "seed")
    }
    arguments.known_keys("the design", design, defaults)
    if not (
        trials := [
            TrialDesign.check(n, **defaults | design)
            for n in arguments.distinct("n_patients", n_patients)
        ]
    ):
        raise DataError("n_patients is empty. Give a size, or a list of sizes.")
    plan = _for_simulation(plan, trials[0])
    rows = []
    alpha = all_pairs_design(plan).alpha() if alpha is None else arguments.fraction("alpha", alpha)
    for trial in trials:
        batches = run_batches(
            partial(_run_trials, _analyses(plan), trial),
            repeats=arguments.whole("n_trials", n_trials, least=1),
            batch=_BATCH,
            seed=seed,
            n_jobs=n_jobs,
            label=f"Simulating trials of {trial.n:,}",
        )
        records = pd.DataFrame([record for batch in batches for record in batch])
        groups = records.reindex(
            columns=["analysis", "pvalue", "error", "n_pairs", *_SHARES]
        ).groupby("analysis", sort=False)
        rows += [_sum_up(str(name), own, alpha) | {"n_patients": trial.n} for name, own in groups]
    return as_frame(pd.DataFrame(rows))
