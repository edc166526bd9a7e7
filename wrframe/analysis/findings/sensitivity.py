"""The sensitivity cases: each a plan of its own, whose verdict is set against the plan's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from wrframe.analysis.cases import CaseResult, attempt, with_known_codes
from wrframe.analysis.checks import warn_of_idle_keys
from wrframe.analysis.findings.follow_up import horizon_for_ipcw, intercurrent_events
from wrframe.analysis.plan import all_pairs_design, plan_of_case
from wrframe.analysis.results import ALL_PAIRS, MATCHED, REGRESSION, Results
from wrframe.analysis.run import Run, once
from wrframe.analysis.schema.sensitivity import EXTREMES, PRIMARY
from wrframe.analysis.settings import Settings
from wrframe.analysis.verdict import Verdict
from wrframe.core.columns import Table
from wrframe.core.formats import significant, with_unit
from wrframe.core.headers import respell_columns
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.core.notes import Notes
from wrframe.core.workers import progress
from wrframe.endpoints.measured import Measured
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import single_events
from wrframe.errors import DataError, collect_warnings, shareable
from wrframe.frame import Frame
from wrframe.inference.estimands import RATIO
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import result_table
from wrframe.reshaping.selection import check_where, select_rows

_POST_HOC = "This case was not pre-specified."
IDLE = "This case does not touch the primary analysis."
_LEADING = ("analysis", "name", "estimand", "estimate", "lower", "upper", "pvalue")
_ALL_PAIRS_KEYS = {"censoring", "censoring_covariates"}
_LOOK_KEYS = {"monitoring", "confidence_level", "entry", "first_day"}


@dataclass(frozen=True)
class Variant:
    """What one case gave. An idle one left the primary analysis as it was."""

    name: str
    settings: Settings
    analyses: dict[str, CaseResult]
    verdicts: dict[str, Verdict]
    primary: str
    is_planned: bool = True
    is_idle: bool = False
    n_hidden: Sequence[int] = ()  # each arm's terminal events that its own cut removed

    @property
    def direction(self) -> int | None:
        """The direction of its verdict, or None if it has none."""
        return self.verdicts.get(self.primary, Verdict(None)).direction


@once
def standard_cases(run: Run) -> list[dict[str, Any]]:
    """Return the usual cases that apply to a plan."""
    plan, endpoints, labels = run.plan, run.settings.endpoints, run.settings.labels
    cases: list[dict[str, Any]] = []
    if len(names := list(labels)) > 1:
        cases.append({"name": f"Without {labels[names[-1]]}", "order": names[:-1]})
    for score in endpoints:
        if isinstance(score, Measured) and score._has_margin:
            for word, factor in (("halved", 0.5), ("doubled", 2)):
                margin = score.ratio**factor if score.ratio else score.threshold * factor
                name = f"Margin of {labels[score.name]} {word}, to {significant(margin, 4)}"
                cases.append({"name": name, "thresholds": {score.name: margin}})
    table = run.table.take(run.arms.either)
    gaps = [flagged(table, imputed_flag(score.columns[-1])) for score in scores(endpoints)]
    gaps += [s._outcome(table).is_missing & ~s._not_due(table) for s in scores(endpoints)]
    if any(gap.any() for gap in gaps):
        cases += [
            {"name": f"Missing scores: {k.replace('_', ' ')}", "missing": k} for k in EXTREMES
        ]
    horizon = horizon_for_ipcw(run)
    if single_events(endpoints[:1]) and plan.censoring != "ipcw" and 0 < horizon < math.inf:
        name = f"IPCW, up to {with_unit(horizon, plan.time_unit)}"
        cases.append({"name": name, "censoring": "ipcw", "horizon": horizon})
        if run.results.all_pairs.design.test != U_STATISTIC:
            cases[-1]["test"] = False
    return cases


def _settings_of(run: Run, case: Mapping[str, Any]) -> Settings:
    """Return a case's settings. At a look, it is held to the same boundary as the plan."""
    plan = replace(run.plan, endpoints=run.settings.endpoints, sensitivity=None)
    plan = plan_of_case(plan, case)
    if run.results.looks and not case.keys() & _LOOK_KEYS:
        cutoff, level = case.get("cutoff", run.settings.cutoff), run.results.confidence_level
        plan = replace(plan, monitoring=None, cutoff=cutoff or None, confidence_level=level)
    return Settings(plan)


def _is_idle(run: Run, results: Results) -> bool:
    """Tell whether a case gives the primary analysis the same design on the same data."""
    planned, name = run.results, results.primary
    if planned.primary == REGRESSION:
        return results.verdict.is_confounded
    if name != planned.primary or results.case.keys() & {"where", "missing"}:
        return False
    keys = [
        "censor_at",
        "entry",
        "first_day",
        "impute",
        *([] if name == MATCHED else ["weighting"]),
    ]
    ours, theirs = results.settings, planned.settings
    if ours.cutoff != theirs.cutoff or any(
        getattr(ours.plan, k) != getattr(theirs.plan, k) for k in keys
    ):
        return False
    design, planned_design = results.as_judged(name).design, planned.as_judged(name).design
    # A horizon that only serves IPCW is no test of the pairs, unless it cuts something.
    serves_ipcw = name == MATCHED and results.case.keys() & _ALL_PAIRS_KEYS
    if serves_ipcw and results.matched.tally == planned.matched.tally:
        return replace(results.design(name), horizon=run.plan.horizon) == planned.design(name)
    if name == ALL_PAIRS:
        unused = ["max_pairs", *([] if ours.plan.strata else ["weights"])]
        design = replace(design, **{key: getattr(planned_design, key) for key in unused})
    return design == planned_design


def _as_planned(run: Run) -> Variant:
    results = run.results
    comparisons = {name: results.as_judged(name) for name in results.names}
    analyses = {name: CaseResult.of({"name": PRIMARY}, name, c) for name, c in comparisons.items()}
    verdicts = {name: results.verdict_of(name) for name in {*results.names, results.primary}}
    return Variant(PRIMARY, run.settings, analyses, verdicts, results.primary)


def _run_case(run: Run, case: Mapping[str, Any]) -> Variant:
    settings, label, id = _settings_of(run, case), {"name": case["name"]}, run.source.id
    results = Results(settings, run.source.frame, id, case, run.results)
    design, is_planned = all_pairs_design(settings.plan), case in (run.plan.sensitivity or ())
    with collect_warnings(silent=True) as raised:
        try:
            warn_of_idle_keys(settings)
            where = case.get("where")
            patients = respell_columns(run.source.frame, [*settings.columns, *check_where(where)])
            if where:
                kept = select_rows(Table(patients, id), where)
                patients = with_known_codes(patients, settings.endpoints)[kept]
            results = replace(results, population=patients)
            _ = results.designs
        except DataError as error:
            refused = {
                n: CaseResult.refused(label, n, design, shareable(error)) for n in results.names
            }
            return Variant(case["name"], settings, refused, {}, results.primary, is_planned)
    analyses = {
        name: attempt(
            label,
            name,
            results.design(name),
            partial(results.as_judged, name),
            run.warnings,
            raised,
        )
        for name in results.names
    }
    with collect_warnings(silent=True):
        verdicts = {
            n: results.verdict_of(n) for n, analysis in analyses.items() if analysis.has_row
        }
        is_idle = results.primary in verdicts and _is_idle(run, results)
        hidden = intercurrent_events(results).n_hidden if "censor_at" in case else ()
    return Variant(
        case["name"], settings, analyses, verdicts, results.primary, is_planned, is_idle, hidden
    )


def variants_of(run: Run, cases: Sequence[Mapping[str, Any]]) -> list[Variant]:
    """Return the plan's own result, and then each case's."""
    variants = [_as_planned(run)]
    with progress(len(cases), "Running cases") as advance:
        for case in cases:
            variants.append(_run_case(run, case))
            advance(1)
    return variants


@once
def planned_variants(run: Run) -> list[Variant]:
    """Return `variants_of` the plan's own cases."""
    return variants_of(run, run.plan.sensitivity or ())


def changes_conclusion(planned: Variant, variant: Variant, name: str) -> bool:
    """Set a case's primary result against the plan's, and any other against its namesake."""
    ours = variant.verdicts.get(name)
    theirs = planned.verdicts.get(planned.primary if name == variant.primary else name)
    if ours is None or theirs is None or None in (ours.direction, theirs.direction):
        return False
    # A crude result can neither uphold nor overturn one that allows for confounding.
    is_crude = ours.is_confounded or (theirs.is_confounded and name != variant.primary)
    if is_crude and not planned.verdicts[planned.primary].is_confounded:
        return False
    return ours.direction != theirs.direction


def sensitivity_table(
    variants: Sequence[Variant], estimand: str = RATIO, level: float | None = None
) -> Frame:
    """Return a row for each analysis and case."""
    rows = []
    for variant in variants:
        for name, result in variant.analyses.items():
            row, is_primary = result.row(estimand, level), name == variant.primary
            notes = [row["note"], "" if variant.is_planned else _POST_HOC]
            row["prespecified"] = variant.is_planned
            row["conclusion_changes"] = changes_conclusion(variants[0], variant, name)
            row["note"] = Notes(IDLE if is_primary and variant.is_idle else "", *notes)
            rows.append(row | {"primary": is_primary})
    first = next(iter(variants[0].analyses))
    return result_table(sorted(rows, key=lambda row: row["analysis"] != first), _LEADING)
