"""The first page: who was studied, what the test showed, and the gravest cautions."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence

from wrframe.analysis.findings import effects, follow_up, outcomes, robustness
from wrframe.analysis.findings.cautions import Caution
from wrframe.analysis.findings.sensitivity import changes_conclusion, planned_variants
from wrframe.analysis.parts.words import labelled, with_interval
from wrframe.analysis.results import ALL_PAIRS, MATCHED, REGRESSION
from wrframe.analysis.run import Run
from wrframe.analysis.verdict import Verdict
from wrframe.comparison.sequential import EARLY_SCORE, NO_TEST, ROUGH_POWER
from wrframe.core.formats import (
    cite_pvalue,
    fixed,
    format_measurement,
    format_share,
    journal_pvalue,
    listing,
    precise_pvalue,
    with_unit,
)
from wrframe.core.notes import Notes
from wrframe.endpoints.timed import timed
from wrframe.errors import plural
from wrframe.inference.comparison import DISAGREE, Inference
from wrframe.inference.estimands import RATIO
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.score_tests import FINKELSTEIN_SCHOENFELD
from wrframe.reporting.tables import differs_from_counts

MOST_CAUTIONS = 4
_WHO_WERE_LOST = {
    "no_score": "without a score",
    "unpaired": "without a match",
    "trimmed": "whose propensity was too near 0 or 1",
    "no_weight": "of weight 0",
    "alone_in_stratum": "in a stratum with only one arm",
}


def patients_in_words(run: Run) -> Iterator[str]:
    """Count the patients of the primary estimate, and then those who fell out of it."""
    account, weighting = run.account, run.settings.weighting
    ours, theirs, total = account.analysed
    study = "trial" if run.plan.randomized else "study"
    arms = run.by_arm([f"{ours:,}", f"{theirs:,}"])
    yield f"The {study} compares {plural(total, 'patient')}: {arms}."
    if run.results.primary == MATCHED and run.results.matched.pairs.members is not None:
        yield "Some serve in several matches, and the interval allows for that."
    elif account.n_rows > total:
        yield f"They had {account.n_rows:,} {'periods' if run.plan.strata else 'observations'}."
    if account.losses:
        reasons = _WHO_WERE_LOST | (
            {"no_weight": "without a propensity score"} if weighting else {}
        )
        losses = [
            f"{count.total:,} {reasons[status]} ({count.treated:,} with {run.arm_names[0]})"
            for status, count in account.losses.items()
        ]
        compared = account.statuses["compared"].total
        yield f"Of the {compared:,} in the two arms, that leaves out {listing(losses)}."
    if (outside := account.statuses.get("excluded")) and outside.total:
        yield f"The plan's population leaves out another {outside.total:,}."
    if "trimmed" in account.losses and weighting and (trim := weighting.trim):
        yield f"The result describes those with a propensity from {trim:g} to {1 - trim:g}."


def _follow_up(run: Run) -> Iterator[str]:
    plan, labels = run.plan, list(run.settings.labels.values())
    if (cutoff := run.settings.cutoff) is not None:
        later = run.account.statuses["not_entered"].total
        when = f"at time {cutoff:g}" if isinstance(cutoff, int | float) else f"on {cutoff}"
        absent = f", when {later:,} more had not yet entered" if later else ""
        yield f"The data are as they stood {when}{absent}."
    if len(labels) == 1:
        yield f"The endpoint is {labels[0]}."
    else:
        yield f"The endpoints, the most important first, are {listing(labels)}."
    needs_median = timed(run.settings.endpoints) and (not plan.horizon or cutoff is not None)
    if needs_median and math.isfinite(median := follow_up.follow_up(run)[-1].median):
        unit = f" {plan.time_unit}" if plan.time_unit else ""
        yield f"The median follow-up is {format_measurement(median)}{unit}."
    if plan.horizon:
        yield f"Events count up to {with_unit(plan.horizon, plan.time_unit)}."
    if plan.censor_at:
        n_cut = run.by_arm(follow_up.planned_intercurrent_events(run).n_cut)
        yield f"Follow-up ends at an intercurrent event for {n_cut}."
    for name, (_, gaps) in outcomes.observed(run).items() if cutoff is not None else ():
        if count := int((gaps.not_due & (run.cohort.weights > 0)).sum()):
            yield f"{run.settings.labels[name]} was not yet due for {plural(count, 'patient')}."


def introduction(run: Run) -> str:
    """Say who was studied, on what and for how long."""
    return " ".join([*patients_in_words(run), *_follow_up(run)])


def _verdict(run: Run, verdict: Verdict, design: Inference, ratio: float) -> str:
    """Say what a test shows. Without randomization it is only an association."""
    ours, theirs = run.arm_names
    if verdict.direction is None:
        return "which has no test, so no conclusion can be drawn"
    if design.null != 1:
        sought = {"greater": 1, "less": -1}.get(design.alternative, ratio - design.null)
        is_above = (verdict.direction or sought) > 0
        claim = f"the win ratio is {'above' if is_above else 'below'} {design.null:g}"
        if is_above and design.null < 1:
            claim = f"{ours} is non-inferior to {theirs}, at the margin of {design.null:g}"
        return f"which {'shows' if verdict.direction else 'does not show'} that {claim}"
    if not verdict.direction and (math.isnan(ratio) or ratio == 1):
        return "which favours neither arm" if run.plan.randomized else "which shows no association"
    if not verdict.direction:
        effect = {"greater": "a benefit", "less": "harm"}.get(design.alternative, "a difference")
        return f"which does not show {effect if run.plan.randomized else 'an association'}"
    better = ours if verdict.direction > 0 else theirs
    agrees = verdict.direction * (ratio - 1) > 0
    if run.plan.randomized:
        return f"{'which' if agrees else 'but the test'} favours {better}"
    return f"{'so' if agrees else 'but by the test'} {better} is associated with better outcomes"


def _ratio(run: Run, name: str, figures: Sequence[float], design: Inference) -> str:
    """Give a win ratio, its limits and its p-value, and then the verdict."""
    ratio, lower, upper, pvalue = figures
    sided = "" if design.alternative == "two-sided" else "one-sided "
    shown = with_interval(
        ratio, lower, upper, design.confidence_level, f"; {sided}{cite_pvalue(pvalue)}"
    )
    return (
        f"the win ratio is {shown}, {_verdict(run, run.results.verdict_of(name), design, ratio)}."
    )


def _how_compared(run: Run, name: str) -> Iterator[str]:
    plan, results = run.plan, run.results
    if name == MATCHED:
        if results.matched.pairs.sets is not None:
            yield "Each treated patient was set against their own controls, and counts once."
        if run.matched_design.is_adjusted:
            yield (
                "The analysis allows for the gaps in "
                f"{labelled(run, [run.matched_design.score or ''])}."
            )
        return
    whom = f" of the same {labelled(run, plan.strata)}" if plan.strata else ""
    allowed = {
        "censoring (IPCW)": plan.censoring == "ipcw",
        "covariates": plan.adjust,
        "propensity weights": plan.weighting,
        "patient weights": plan.patient_weights,
        "clusters": results.all_pairs.design.cluster,
        "imputation": results.all_pairs.design.imputation,
    }
    also = [phrase for phrase, applies in allowed.items() if applies]
    allowing = f", allowing for {listing(also)}" if also else ""
    yield f"Each treated patient was set against each control{whom}{allowing}."


def _hides_its_side(pvalue: float, alpha: float) -> bool:
    """Tell whether a p-value, as journals round it, leaves open which side of `alpha` it is on."""
    text = journal_pvalue(pvalue)
    if not text[0].isdigit():
        return text[0] == "<" and alpha < 0.001
    return abs(float(text) - alpha) <= 0.5 * 10.0 ** -len(text.partition(".")[2])


def comparison_in_words(run: Run, name: str) -> str:
    """State a comparison with both arms' names, the shares that give it, and its verdict."""
    comparison, verdict = run.results.as_judged(name), run.results.verdict_of(name)
    row, tally, shares = comparison.row(), comparison.tally, comparison.shares.mean
    if math.isnan(shares[0]):
        return f"The win ratio has no estimate, so no conclusion can be drawn. {verdict.reason}"
    ratio = _ratio(
        run, name, [row[k] for k in ("estimate", "lower", "upper", "pvalue")], comparison.design
    )
    if name != run.results.primary:
        weighted = "weighted " if run.settings.is_weighted else ""
        return f"Over all {weighted}pairs, without matching, {ratio}"
    better, worse = map(format_share, shares)
    if not differs_from_counts(shares, tally):
        better, worse = f"{tally.wins:,} ({better})", f"{tally.losses:,} ({worse})"
    pairs = plural(tally.n_pairs, "matched pair" if name == MATCHED else "pair")
    sentences = [
        *_how_compared(run, name),
        f"In {pairs}, the treated arm ({run.arm_names[0]}) did better than the control arm "
        f"({run.arm_names[1]}) in {better} and worse in {worse}: {ratio}",
        verdict.reason,
        *(part.in_words(for_journal=True) for part in row["note"].parts if part.kind == DISAGREE),
    ]
    if _hides_its_side(row["pvalue"], comparison.design.alpha()):
        sentences.append(f"To more digits, p is {precise_pvalue(row['pvalue'])}.")
    return " ".join(filter(None, sentences))


def _regression(run: Run) -> Iterator[str]:
    how, fit, design = (
        run.settings.regression,
        run.results.regression,
        run.results.designs.all_pairs,
    )
    if how and fit and (how.covariates or run.plan.randomized) and not run.results.looks:
        arm = fit.summary(design.confidence_level).iloc[0]
        figures = [
            *arm[["win_ratio", "lower", "upper"]],
            fit._test_of_arm(design.alternative, design.null),
        ]
        alike = (
            f", between patients alike in {labelled(run, how.covariates)}" if how.covariates else ""
        )
        of = f" of {fit.n_patients:,} patients" if fit.n_patients != run.account.n_rows else ""
        rank = "" if run.results.primary == REGRESSION else " This is a secondary result."
        yield f"By win regression{of}{alike}, {_ratio(run, REGRESSION, figures, design)}{rank}"


def results_in_words(run: Run) -> list[str]:
    """Give a paragraph for each result that is not confounded, the primary first."""
    sound = [n for n in run.results.names if not run.results.comparison(n).design.is_confounded]
    return [*(comparison_in_words(run, name) for name in sound), *_regression(run)] or [
        "The arms were not randomized, and the plan has no matching, weighting or regression. So "
        "the only result, further on, is crude and confounded."
    ]


def look_in_words(run: Run) -> list[str]:
    """Say which look this is, and where it stands against its boundary."""
    if (monitoring := run.results.monitoring) is None:
        return []
    look, row = run.results.looks[-1], effects.looks(run).iloc[-1]
    sentences = [f"This is look {look.number} of {len(monitoring.fractions)}."]
    if not math.isnan(look.boundary):
        crossed = "is crossed" if look.direction else "is not crossed"
        sentences.append(
            f"Z is {fixed(look.statistic, 2)}, and the boundary of {fixed(look.boundary, 2)} "
            f"{crossed}. The interval above is the repeated one, at the level of that boundary."
        )
    if not math.isnan(power := row["conditional_power"]):
        sentences.append(f"The conditional power is {format_share(power)}.")
    notes = Notes(row["note"]).without(
        EARLY_SCORE, NO_TEST, *([ROUGH_POWER] if math.isnan(power) else [])
    )
    return [" ".join([*sentences, notes.for_journal()]).strip()]


def _quoted(names: Sequence[str]) -> str:
    return listing(f'"{name}"' for name in names)


def _sensitivity(run: Run) -> Iterator[str]:
    planned, *variants = planned_variants(run)
    failed = [v.name for v in variants if v.direction is None]
    idle = [
        v.name
        for v in variants
        if v.name not in failed and (v.is_idle or v.verdicts[v.primary].is_confounded)
    ]
    counted = [v for v in variants if v.name not in (*failed, *idle)]
    changed = [v.name for v in counted if changes_conclusion(planned, v, v.primary)]
    analyses = (
        "sensitivity analysis" if len(counted) == 1 else f"{len(counted)} sensitivity analyses"
    )
    conclusion = "The primary conclusion" if len(results_in_words(run)) > 1 else "The conclusion"
    if changed:
        some = f"{len(changed)} of " if len(counted) > 1 else ""
        yield f"{conclusion} changes in {some}the {analyses}: {_quoted(changed)}."
    elif counted:
        yield f"{conclusion} holds in {'the' if len(counted) < 3 else 'all'} {analyses}."
    if idle:
        verbs = ("does", "is") if len(idle) == 1 else ("do", "are")
        yield (
            f"{_quoted(idle)} {verbs[0]} not test the primary analysis, and {verbs[1]} not counted."
        )
    if failed:
        yield f"There is no result for {_quoted(failed)}."


def _hidden_bias(run: Run) -> Iterator[str]:
    bounds = robustness.bias_bounds(run)
    if bounds is None or isinstance(bounds, str) or run.plan.null != 1:
        return
    result = "unadjusted matched result" if run.matched_design.is_adjusted else "matched result"
    if (gamma := bounds["tipping_gamma"].iloc[0]) == 1:
        yield f"The slightest unmeasured confounding would cost the {result} its significance."
    else:
        yield (
            f"The {result} would lose its significance if an unmeasured confounder made the odds "
            f"of treatment differ {fixed(gamma, 2)} times between matched patients."
        )


def robustness_in_words(run: Run) -> list[str]:
    """Say how firm the conclusion is, if there is one."""
    verdict, sentences = run.results.verdict, list[str]()
    if verdict.is_confounded:
        return []
    if run.plan.sensitivity and verdict.direction is not None:
        sentences += _sensitivity(run)
    if not run.plan.randomized:
        sentences.append(
            "The study was not randomized, so an association need not be an effect of treatment."
        )
    if verdict.direction:
        sentences += _hidden_bias(run)
    return [" ".join(sentences)] if sentences else []


def small_sample_results(run: Run) -> list[str]:
    """Give another interval and test, where those of the primary U-statistic are doubtful."""
    if run.results.primary != ALL_PAIRS or run.results.verdict.is_confounded or run.results.looks:
        return []
    comparison, design, sentences = run.results.all_pairs, run.results.designs.all_pairs, []
    if not comparison.shares.caution():
        return []
    mover = comparison.estimate(RATIO, DEFAULT_METHOD)
    if design.method == U_STATISTIC and not math.isnan(mover.lower):
        figures = with_interval(mover.estimate, mover.lower, mover.upper, mover.confidence_level)
        sentences.append(f"MOVER, which suits small samples, gives {figures}.")
    if design.has_score_test and design.test == U_STATISTIC and design.null == 1:
        weighs = (
            ", which weighs the strata by their pairs,"
            if design.strata and design.weights != "pairs"
            else ""
        )
        pvalue = cite_pvalue(comparison.test(FINKELSTEIN_SCHOENFELD).pvalue)
        sentences.append(f"The Finkelstein-Schoenfeld test{weighs} gives {pvalue}.")
    return [" ".join(sentences)] if sentences else []


def caution_in_words(caution: Caution) -> str:
    """Word a caution for a co-author. A label or an acronym keeps its capital."""
    text = caution.note.in_words(for_journal=True)
    if re.match(r"(A|[A-Z][a-z-]+) ", caution.note.kind):
        text = text[0].lower() + text[1:]
    return f"Caution: {text}"
