"""Everything that an analysis found, as the JSON holds it. A plan's `sections` play no part."""

from __future__ import annotations

import dataclasses
from typing import Any

from wrframe.analysis.findings import baseline, effects, outcomes, repeats, robustness, sensitivity
from wrframe.analysis.findings.provenance import provenance
from wrframe.analysis.parts.methods import imputation_models
from wrframe.analysis.results import ALL_PAIRS, MATCHED
from wrframe.analysis.run import Run
from wrframe.errors import collect_warnings
from wrframe.inference.estimands import RATIO
from wrframe.reporting.strict_json import summary_record

_ADJUSTMENTS = (
    "horizon",
    "censoring",
    "adjust",
    "patient_weights",
    "cluster",
    "imputation",
    "censoring_covariates",
)


def _unless_text(table: Any) -> Any:
    """Return a table, or None for the text that says why there is none."""
    return None if isinstance(table, str) else table


def _comparison(run: Run, name: str) -> dict[str, Any]:
    comparison = run.results.comparison(name)
    return summary_record(comparison.summary()) | {
        "breakdown": comparison.breakdown,
        **dict(zip(("p_win", "p_loss"), comparison.shares.mean, strict=True)),
        "win_probability": dataclasses.asdict(comparison.estimate("win_probability")),
        "test": dataclasses.asdict(comparison.test()) | {"null": comparison.design.null},
    }


def _matched(run: Run) -> dict[str, Any]:
    tested, spread = robustness.rerandomized(run), None
    if run.settings.matching and run.plan.pairings:
        spread = {
            "n": run.plan.pairings,
            "win_ratio": robustness.pairing_range(robustness.pairings(run)),
        }
    return _comparison(run, MATCHED) | {
        "rerandomization": tested and dataclasses.asdict(tested) | {"n": run.plan.permutations},
        "pairing_sensitivity": spread,
        "primary": "adjusted" if run.matched_design.is_adjusted else "raw",
        **{name: effects.raw_and_adjusted(run).get(name) for name in ("raw", "adjusted")},
        "time_in_favour": _unless_text(effects.planned_times_in_favour(run).get(MATCHED)),
    }


def _all_pairs(run: Run) -> dict[str, Any]:
    plan, comparison = run.plan, run.results.all_pairs
    adjustments = {key: getattr(comparison.design, key) for key in _ADJUSTMENTS}
    return _comparison(run, ALL_PAIRS) | {
        "strata": comparison.by_stratum(plan.confidence_level, RATIO) if plan.strata else None,
        "adjustments": adjustments | {"weighting": plan.weighting},
        "confounded": comparison.design.is_confounded,
        "effective_sizes": [arm.size for arm in comparison.data_sets[0].effective_sizes],
    }


def _where_they_apply(run: Run) -> dict[str, Any]:
    plan, keys = run.plan, dict[str, Any]()
    if baseline.baseline_columns(run, with_imputation=True):
        places = range(len(baseline.samples(run)))
        first, *others = (baseline.baseline_table(run, None, n).to_dict("records") for n in places)
        keys["baseline_table"] = first + [
            r for rows in others for r in rows if r["sample"] != "all"
        ]
    if run.results.looks:
        keys["looks"] = effects.looks(run)
    if plan.separately:
        keys["arms"] = repeats.planned_arms(run)
    if len(run.settings.endpoints) > 1:
        keys["components"] = effects.planned_components(run)
    if times := effects.planned_times_in_favour(run):
        keys["time_in_favour"] = _unless_text(times[ALL_PAIRS])
    if plan.sensitivity:
        keys["sensitivity"] = sensitivity.sensitivity_table(sensitivity.planned_variants(run))
    if run.results.all_pairs.design.imputation is not None:
        models = imputation_models(run)
        for step in filter(lambda step: step.unless, run.settings.imputations):
            models[step.column] += f", unless {run.settings.label(str(step.unless))}"
        keys["impute"] = [
            {
                "column": name,
                "treated": ours,
                "control": theirs,
                "model": models.get(name),
            }
            for name, (ours, theirs) in robustness.imputed_counts(run).items()
        ]
        tables = robustness.tipping_points(run).values()
        keys["tipping_point"] = [row for rows in tables for row in rows.to_dict("records")]
    if (bounds := robustness.bias_bounds(run)) is not None:
        keys["hidden_bias"] = _unless_text(bounds)
    return keys


def record(run: Run) -> dict[str, Any]:
    """Return the keys of the JSON."""
    plan, fit = run.plan, run.results.regression
    with collect_warnings(silent=True):  # the run itself has raised them
        return {
            "verdict": run.results.verdict.record(),
            "matched": _matched(run) if run.settings.has_pairs else None,
            "all_pairs": _all_pairs(run),
            "regression": fit
            and {"n_patients": fit.n_patients, "terms": effects.regression_terms(run)},
            "subgroups": repeats.planned_subgroups(run) if plan.subgroups else None,
            "over_time": repeats.planned_horizons(run) if plan.horizons else None,
            "censoring_check": robustness.censoring_check(run),
            "patients": {status: n._asdict() for status, n in run.account.statuses.items()},
            "conventional": outcomes.conventional(run),
            **_where_they_apply(run),
            **{key: getattr(plan, key) for key in ("confidence_level", "alternative", "null")},
            "warnings": run.warnings,
            "provenance": provenance(run),
        }
