"""Checks on the result: censoring, imputed scores, hidden bias, and matching again."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.cases import CaseResult, attempt
from wrframe.analysis.findings.follow_up import horizon_for_ipcw
from wrframe.analysis.results import ALL_PAIRS
from wrframe.analysis.run import Run, once
from wrframe.comparison.bias_analysis import hidden_bias
from wrframe.comparison.rematching import Rematching
from wrframe.comparison.tipping_point import tipping_table
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.core.workers import LONG_SECONDS, announce, in_minutes
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import single_events
from wrframe.errors import DataError, shareable
from wrframe.frame import Frame, as_frame
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import Significance


@once
def censoring_check(run: Run) -> dict[str, Any] | None:
    """Compare all pairs under IPCW, if the first endpoint is censored and the plan has not."""
    planned, first = run.results.all_pairs, run.results.all_pairs.data_sets[0].outcomes[0]
    is_censored = (~first.is_complete & ~first.is_missing).any()
    if (
        not (single_events(run.settings.endpoints[:1]) and is_censored)
        or run.plan.censoring == "ipcw"
    ):
        return None
    design, horizon = run.results.designs.all_pairs, horizon_for_ipcw(run)
    if 0 < horizon < math.inf:
        design = replace(design, horizon=horizon, censoring="ipcw", test=U_STATISTIC)
        row = attempt(
            {}, ALL_PAIRS, design, partial(design.run, run.results.patients), run.warnings
        ).row()
    else:
        why = "The median follow-up gives no horizon. Set one in the plan."
        row = CaseResult({}, ALL_PAIRS, design, None, why).row()
    ratio = planned.estimate()
    is_outside = bool(row["estimate"] < ratio.lower or row["estimate"] > ratio.upper)
    is_outside &= not math.isnan(row["lower"])  # a check that has no interval shows nothing
    return {"horizon": horizon, **row, "outside_interval": is_outside}


def censoring_matters(run: Run) -> bool:
    """Tell whether the check on censoring found something."""
    check = censoring_check(run)
    return bool(check and check["outside_interval"] and not check["confounded"])


@once
def imputed_counts(run: Run) -> dict[str, list[int]]:
    """Count each arm's imputed values: of each column that the plan fills, and of each score."""
    if run.results.designs.all_pairs.imputation is None:
        return {}
    columns = [step.column for step in run.settings.imputations]
    columns += [name for score in scores(run.settings.endpoints) for name in score.columns]
    arms = run.arms.treated, run.arms.control
    flags = {name: flagged(run.table, imputed_flag(name)) for name in columns}
    return {name: [int(np.sum(flag & arm)) for arm in arms] for name, flag in flags.items()}


def tipping_point(run: Run, endpoint: str, shifts: Any, confidence_level: float) -> Frame:
    """Return the table of one endpoint's tipping point."""
    comparison = run.results.all_pairs
    table = tipping_table(comparison, endpoint, shifts, confidence_level)
    return as_frame(table.assign(confounded=comparison.design.is_confounded))


@once
def tipping_points(run: Run) -> dict[str, Frame]:
    """Return that of each score that was imputed, at the level of the verdict."""
    imputed, level = run.results.all_pairs.imputed, run.results.confidence_level
    return {
        name: tipping_point(run, name, None, level) for name in imputed if imputed[name].flags.any()
    }


@once
def bias_bounds(run: Run) -> Frame | str | None:
    """Return Rosenbaum's bounds for a matched study that was not randomized, or why it has none."""
    if run.results.pairs is None or run.plan.randomized:
        return None
    ratio = run.results.matched.estimate()
    if run.matched_design.is_adjusted and not (ratio.lower > 1 or ratio.upper < 1):
        return (
            "The adjusted interval includes 1, so there is no effect for a hidden bias to explain."
        )
    try:
        return hidden_bias(run.results.pairs, confidence_level=run.plan.confidence_level)
    except DataError as error:
        return shareable(error)


@once
def rematching(run: Run) -> Rematching:
    """Return the matching, ready to be repeated."""
    return run.matched_design.rematching(run.results.patients)


@once
def _for_the_plan(run: Run) -> Rematching:
    """Return it, having said if the plan's repeats will take long."""
    permutations = run.plan.permutations if run.settings.is_rerandomized else 0
    if (seconds := rematching(run).seconds_for(permutations, run.plan.pairings)) > LONG_SECONDS:
        announce(
            f"Matching again will take about {in_minutes(seconds)}. To shorten it, lower "
            "permutations and pairings in the plan (0 turns one off)."
        )
    return rematching(run)


@once
def rerandomized(run: Run) -> Significance | None:
    """Return the re-randomization test, if the plan asks for it."""
    if not run.settings.is_rerandomized:
        return None
    plan, seed = run.plan, run.matched_design.how.seed
    return _for_the_plan(run).rerandomize(
        seed, plan.permutations, plan.seed, plan.alternative, None
    )


@once
def pairings(run: Run) -> Frame:
    """Return the results under the plan's number of other seeds, or else under 1,000."""
    return _for_the_plan(run).sensitivity(run.plan.pairings or 1000, run.plan.seed, None)


def pairing_range(spread: pd.DataFrame) -> dict[str, float]:
    """Return the lowest, median and highest win ratio over the pairings that have one."""
    ratios = np.sort(spread["win_ratio"].dropna().to_numpy())
    ends = (ratios[0], np.median(ratios), ratios[-1]) if len(ratios) else (math.nan,) * 3
    return dict(zip(("min", "median", "max"), map(float, ends), strict=True))


def pairings_vary(run: Run) -> bool:
    """Tell whether the plan's other pairings differ in their counts."""
    if not (run.settings.matching and run.plan.pairings):
        return False
    return len(pairings(run)[["wins", "losses", "ties"]].drop_duplicates()) > 1


def share_of_other_conclusions(run: Run) -> float:
    """Return the share of them that would give another conclusion."""
    if not pairings_vary(run):
        return 0
    rejects = pairings(run)["pvalue"] < run.matched_design.alpha()
    return float((rejects != bool(run.results.verdict.direction)).mean())
