"""The size of a trial from a pilot's patients, whose arms are ignored."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy

from wrframe.analysis.findings.follow_up import follow_up_of
from wrframe.analysis.plan import Plan, all_pairs_design
from wrframe.analysis.results import Results
from wrframe.analysis.settings import Settings
from wrframe.analysis.source import Patients
from wrframe.comparison.adjustments import check_pair_limit
from wrframe.comparison.kernel import score_against
from wrframe.core import arguments
from wrframe.core.columns import Table
from wrframe.core.formats import format_share, listing, with_unit
from wrframe.core.new_columns import flagged, not_due_flag
from wrframe.core.notes import Notes
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import lower_terminal, timed
from wrframe.errors import DataError, few, unheard, warn
from wrframe.inference.boundaries import textbook_boundaries
from wrframe.planning.sizing import critical_value

_RELABELLINGS = 20
_MOST_UNFINISHED = 0.1
_NOT_FOLLOWED = {
    "adjust": "covariates",
    "impute": "imputation",
    "weighting": "weights",
    "patient_weights": "weights",
    "regression": "regression",
}


def whole_blocks(n_patients: float, allocation: float) -> int:
    """Round a size up until the arms can be in exactly that ratio, if it is a simple one."""
    if not n_patients < 1e12:
        raise DataError("The effect is so small that no trial could detect it.")
    ratio = Fraction(allocation).limit_denominator(10)
    block = ratio.numerator + ratio.denominator if math.isclose(ratio, allocation) else 1
    return block * max(2, math.ceil(n_patients / block - 1e-9))


def check_sought(plan: Plan, win_ratio: float) -> None:
    """Refuse a ratio for which the plan's test has no power."""
    if win_ratio == plan.null:
        raise DataError(f"A win ratio of {win_ratio:g} is the plan's null, so no size gives power.")
    side = "greater" if win_ratio > plan.null else "less"
    sought = plan.alternative
    if plan.monitoring and sought == "two-sided":  # its power is that of crossing for benefit
        sought = "greater"
    if sought not in (side, "two-sided"):
        raise DataError(
            f"The plan seeks a win ratio {sought} than {plan.null:g}, and this one is "
            f"{win_ratio:.3g}, so no size gives power."
        )


def final_boundary(settings: Settings, power: float) -> float:
    """Return the Z that the last look must reach, if looks correlate as the textbook has it."""
    alpha = 1 - settings.plan.confidence_level
    z, how = critical_value(alpha, power), settings.monitoring
    return textbook_boundaries(tuple(how.fractions), how.spending, alpha / 2)[-1] if how else z


def _all_pairs(settings: Settings, table: Table) -> tuple[float, float]:
    """Return the share of pairs that are decided, and mean(h²) with its factor for clusters.

    A patient's h is their wins less losses against the others of their stratum, per opponent.
    """
    plan = settings.plan
    outcomes = [endpoint._outcome(table) for endpoint in settings.cut_endpoints]
    stratum = table.groups(plan.strata or (), "stratum")
    sizes = np.bincount(stratum)
    check_pair_limit(int(sizes @ (sizes - 1)) // 2, all_pairs_design(plan).max_pairs)
    if (is_alone := sizes[stratum] == 1).any():
        warn(f"A stratum of one patient has no pairs. This leaves out {table.who(is_alone)}.")
    net, decided = np.zeros((2, len(table)))
    for rows in np.split(np.argsort(stratum, kind="stable"), sizes.cumsum()[:-1]):
        if len(rows) > 1:
            won, lost = score_against(outcomes, rows, rows, lambda _: None).by_patient
            net[rows], decided[rows] = np.array([won - lost, won + lost]) / (len(rows) - 1)
    by_unit = np.bincount(table.groups([plan.cluster], "cluster"), net) if plan.cluster else net
    n_compared = max(1, len(table) - is_alone.sum())
    return decided.sum() / n_compared, float(by_unit @ by_unit) / n_compared


def _matches(settings: Settings, results: Results, treated_share: float) -> tuple[float, float]:
    """Return the share of matched pairs that are decided, and the matched sets per patient."""
    plan, frame = settings.plan, results.cut.frame
    unweighted = {"weighting": None, "impute": None, "cutoff": None, "censor_at": None}
    blind = Settings(replace(plan, treated=1, control=0, **unweighted))  # type: ignore[arg-type]
    rng, shares = np.random.default_rng(0), []
    for _ in range(_RELABELLINGS):
        arms = (rng.permutation(len(frame)) < round(treated_share * len(frame))).astype(int)
        with unheard():  # they would speak of arms that mean nothing
            relabelled = Results(blind, frame.assign(**{plan.arm: arms}), results.id)
            n_sets = relabelled.patients[relabelled.designs.matched.pair].nunique()  # type: ignore[union-attr]
            shares.append([sum(relabelled.matched.shares.mean), n_sets / len(frame)])
    decided, sets_per_patient = np.mean(shares, axis=0)
    return decided, sets_per_patient


def _follow_up(settings: Settings, table: Table) -> str:
    """Say how long the pilot was followed, and warn if that is not to the end."""
    sentence = "The pilot must have the follow-up that the trial will have."
    is_unfinished = np.zeros(len(table), dtype=bool)
    for name in (name for score in scores(settings.endpoints) for name in score.columns):
        is_unfinished |= flagged(table, not_due_flag(name))
    if events := timed(settings.cut_endpoints):
        first = events[0]._outcome(table)
        if events[0].horizon is not None:
            is_censored = ~first.is_complete
            for place in lower_terminal(settings.cut_endpoints, table, ~first.is_missing):
                is_censored &= ~settings.cut_endpoints[place]._outcome(table).had_event
            is_unfinished |= is_censored
        (followed,) = follow_up_of(settings, table, [np.ones(len(table), dtype=bool)])
        if math.isfinite(median := float(f"{followed.median:.4g}")):
            sentence += f" Its median follow-up is {with_unit(median, settings.plan.time_unit)}."
    if settings.cutoff is not None:
        sentence += f" It is taken as it stood at the plan's cutoff, {settings.cutoff}."
    if is_unfinished.mean() > _MOST_UNFINISHED:
        warn(
            f"{format_share(is_unfinished.mean())} of the pilot's patients are censored before the "
            "horizon, or have a score that is not yet due. If the trial will follow them longer, "
            "this size is too large."
        )
    return sentence


def _limits(settings: Settings, allocation: float) -> list[str]:
    """Say what of the plan the formula leaves out, and where it is rough."""
    plan, notes = settings.plan, []
    left_out = {words: None for key, words in _NOT_FOLLOWED.items() if getattr(plan, key)}
    if plan.censoring == "ipcw":
        left_out["weights for censoring"] = None
    if settings.matching and (settings.matching.ratio > 1 or settings.matching.adjust):
        left_out["further controls" if settings.matching.ratio > 1 else "adjusted counts"] = None
    if left_out:
        notes.append(f"The size does not allow for the plan's {listing(left_out)}.")
    if plan.monitoring:
        notes.append("The size gives the power at the last look, by the textbook's boundary.")
    if plan.null != 1 or allocation != 1:
        notes.append("With a margin or unequal arms, the power can be off by 8 points.")
    return notes


def size_from_pilot(
    settings: Settings, pilot: Patients, win_ratio: float | None, power: float, allocation: float
) -> dict[str, Any]:
    """Return the row of `find_sample_size`."""
    plan, treated_share = settings.plan, arguments.allocation(allocation)
    if win_ratio is None:
        raise DataError("A pilot's arms are ignored, so give the win ratio to detect.")
    check_sought(plan, arguments.positive("win_ratio", win_ratio))
    if beyond := [key for key in ("pair", "matched_set", "imputation") if getattr(plan, key)]:
        raise DataError(f"A pilot cannot size a plan with {few(beyond)}. Remove that key.")
    boundary = final_boundary(settings, power)
    results = Results(settings, pilot.frame, pilot.id)
    table = Table(results.cut.frame, pilot.id)
    table.check_patients(None, plan.cluster)
    if settings.matching:
        decided, sets_per_patient = _matches(settings, results, treated_share)
    else:
        decided, mean_square = _all_pairs(settings, table)
    if not decided:
        raise DataError("No pair of the pilot's patients is decided, so it cannot size a trial.")
    # A ratio R is a net benefit of d (R - 1) / (R + 1), with d the share of pairs decided.
    effect = decided * abs((win_ratio - 1) / (win_ratio + 1) - (plan.null - 1) / (plan.null + 1))
    if settings.matching:  # the formula of `sample_size`
        benefit = decided * (win_ratio - 1) / (win_ratio + 1)
        sd_under_null, sd = np.sqrt(np.array([decided, decided - benefit**2]) / sets_per_patient)
    else:
        sd_under_null = sd = math.sqrt(mean_square / (treated_share * (1 - treated_share)))
    distance = boundary * sd_under_null + scipy.special.ndtri(power) * sd
    n = whole_blocks((distance / effect) ** 2, allocation)
    return {
        "n_patients": n,
        "power": float(scipy.special.ndtr((n**0.5 * effect - boundary * sd_under_null) / sd)),
        "mc_se": math.nan,
        "win_ratio": float(win_ratio),
        "p_tie": float(1 - decided),
        "note": Notes(_follow_up(settings, table), *_limits(settings, allocation)),
    }
