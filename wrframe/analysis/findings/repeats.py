"""The plan's analyses repeated: within subgroups, at other horizons, and for each treated arm."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from wrframe.analysis.account import Count
from wrframe.analysis.cases import CaseResult, attempt, check_factor, with_known_codes
from wrframe.analysis.designs import fit_weights
from wrframe.analysis.results import ALL_PAIRS
from wrframe.analysis.run import Run, once
from wrframe.analysis.schema.keys import check_arms, check_horizons
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.joint import JOINT_COLUMNS, OUTSIDE_THE_FAMILY, joint_columns
from wrframe.core import arguments
from wrframe.core.arrays import Names
from wrframe.core.columns import Table
from wrframe.core.labels import natural_order
from wrframe.core.notes import Notes
from wrframe.core.workers import progress
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, collect_warnings, quote, shareable, warn
from wrframe.frame import Frame
from wrframe.inference.comparison import Inference
from wrframe.inference.estimands import RATIO, estimand_of
from wrframe.inference.homogeneity import Level, homogeneity
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import result_table

_SIZES = ("n_treated", "n_control")
_LIMITS = ("estimate", "lower", "upper")
_SCORES_ARE_NOT_CUT = "Scores measured at one visit are not cut, and count at every horizon."


def _levels(run: Run, name: str, factor: str) -> list[CaseResult]:
    """Analyse each level in the two arms. A missing one comes last."""
    design = run.results.design(name)
    patients = with_known_codes(run.results.patients, design.endpoints)
    table = Table(patients, design.id)
    with collect_warnings(silent=True):
        arms = design.arms(patients)
    check_factor(table.take(arms.either), factor, design.arm)
    codes, labels = table.categories(factor)
    refusal = ""
    if run.plan.imputation is not None:
        by_patient = pd.Series(codes).groupby([table.ids().to_numpy(), arms.treated])
        if (differs := (by_patient.transform("nunique") > 1).to_numpy() & arms.either).any():
            refusal = shareable(
                f"The factor {quote(factor)} differs between imputations for {table.who(differs)}. "
                "Use a factor that is not imputed, or its values before imputation."
            )
            warn(refusal)
    results = []
    for code in [*natural_order(labels, table.column(factor)), -1]:
        if ((rows := codes == code) & arms.either).any():
            sizes = Count.of(run.patient, run.arms, rows[run.in_first_data_set])
            label = {"factor": factor, "level": [*labels, None][code]}
            label |= zip(_SIZES, sizes, strict=False)
            within = partial(design.run_within, patients[rows])
            results.append(
                CaseResult.refused(label, name, design, refusal)
                if refusal
                else attempt(label, name, design, within, run.warnings)
            )
    return results


def _analysed(result: CaseResult, run: Run) -> dict[str, int]:
    """Count a result's patients. Where rows are periods, they are those of its level."""
    if run.has_repeated_rows and result.analysis == ALL_PAIRS and result.comparison:
        return {f"{arm}_analysed": result.label[f"n_{arm}"] for arm in ("treated", "control")}
    return result.patients_analysed


def _factor_rows(run: Run, name: str, factor: str, estimand: str) -> list[dict[str, Any]]:
    sizes = dict(zip(_SIZES, run.account.statuses["compared"], strict=False))
    whole = CaseResult.of(sizes, name, run.results.comparison(name))
    overall = sizes | _analysed(whole, run) | {key: whole.row(estimand)[key] for key in _LIMITS}
    results = _levels(run, name, factor)
    levels = [Level() if r.label["level"] is None else r.level(estimand) for r in results]
    tested = homogeneity(levels)
    untestable = math.isnan(tested.pvalue) and any(level.n_clusters for level in levels)
    rows = []
    for result, level in zip(results, levels, strict=True):
        row: dict[str, Any] = result.row(estimand) | _analysed(result, run)
        outside = "" if level.is_usable else "This level is outside the interaction test."
        row["note"] = Notes(row["note"], outside, tested.note if untestable else "")
        row |= {"p_interaction": tested.pvalue, "interaction_test": tested.method}
        rows.append(row | {f"overall_{key}": value for key, value in overall.items()})
    return rows


def subgroups(run: Run, columns: Names | None = None, estimand: str = RATIO) -> Frame:
    """Return a row for each analysis, factor and level. The factors are never crossed."""
    estimand_of(estimand)
    factors = arguments.distinct("columns", run.plan.subgroups if columns is None else columns)
    if not factors:
        raise DataError("Name the subgroups' columns: in the call, or with subgroups in the plan.")
    rows = []
    with progress(len(run.results.names) * len(factors), "Analysing subgroups") as advance:
        for name in run.results.names:
            for factor in factors:
                rows += _factor_rows(run, name, factor, estimand)
                advance(1)
    leading = ("analysis", "factor", "level", *_SIZES, "wins", "losses", "ties", *_LIMITS)
    return result_table(rows, (*leading, "p_interaction"))


def over_time(run: Run, horizons: Sequence[float] | None = None, estimand: str = RATIO) -> Frame:
    """Return a row for each analysis and horizon. The pairs stay as they were matched."""
    estimand_of(estimand)
    if not (times := check_horizons(run.plan.horizons if horizons is None else horizons)):
        raise DataError("Name the horizons: in the call, or with horizons in the plan.")
    if not timed(run.settings.endpoints):
        raise DataError("Results over follow-up need a time-to-event or recurrent endpoint.")
    caveat = _SCORES_ARE_NOT_CUT if scores(run.settings.endpoints) else ""
    rows = []
    with progress(len(run.results.names) * len(times), "Cutting follow-up") as advance:
        for name in run.results.names:
            for time in sorted(times):
                design = replace(run.results.design(name), horizon=time)
                compare = partial(design.run, run.results.patients)
                row = attempt({"horizon": time}, name, design, compare, run.warnings).row(estimand)
                rows.append(
                    row | {"note": Notes(caveat, row["note"]), "time_unit": run.plan.time_unit}
                )
                advance(1)
    return result_table(rows, ("analysis", "horizon", "p_win", "p_loss", *_LIMITS))


def _one_arm(run: Run, label: object) -> CaseResult:
    pooled, weighting = run.results.designs.all_pairs, run.settings.weighting
    # The joint limits are two-sided and symmetric, so the rows' own are too.
    reading = Inference(
        method=U_STATISTIC,
        test=U_STATISTIC,
        confidence_level=pooled.confidence_level,
        is_confounded=pooled.is_confounded,
    )
    design = replace(pooled, treated=[label], control=run.arms.control_labels, **vars(reading))

    def compare() -> AllPairsComparison:
        patients: pd.DataFrame = run.results.patients
        if weighting is not None and design.patient_weights is not None:
            weights = fit_weights(weighting, design, patients)[0]
            patients = patients.assign(**{design.patient_weights: weights})
        return design.run(patients)

    return attempt({"label": label}, ALL_PAIRS, design, compare, run.warnings)


def arms(run: Run, estimand: str, confidence_level: float) -> Frame:
    """Return a row for each treated label, with limits that hold for all together."""
    estimand_of(estimand)
    results = {label: _one_arm(run, label) for label in check_arms(run.plan.treated)}
    comparisons = {
        label: result.comparison
        for label, result in results.items()
        if isinstance(result.comparison, AllPairsComparison)
    }
    joint = joint_columns(comparisons, estimand, confidence_level)
    unmatched = "These compare all pairs, and are not matched." if run.settings.has_pairs else ""
    rows = []
    for label, result in results.items():
        row = result.row(estimand, confidence_level)
        row |= joint.get(label, dict.fromkeys(JOINT_COLUMNS, math.nan))
        outside = OUTSIDE_THE_FAMILY if math.isnan(row["joint_pvalue"]) else ""
        rows.append(row | {"note": Notes(row["note"], outside, unmatched)})
    return result_table(rows, ("label", "estimand", *_LIMITS, "pvalue", *JOINT_COLUMNS))


planned_subgroups = once(subgroups)
planned_horizons = once(over_time)


@once
def planned_arms(run: Run) -> Frame:
    """Return `arms` at the plan's level."""
    return arms(run, RATIO, run.plan.confidence_level)
