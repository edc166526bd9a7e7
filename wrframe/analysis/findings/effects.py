"""The primary result from more sides: by endpoint, in time, by other counts, and by look."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wrframe.analysis.cases import attempt
from wrframe.analysis.results import ALL_PAIRS, MATCHED
from wrframe.analysis.run import Run, once
from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.comparison.components import (
    Views,
    components_table,
    views_of_all_pairs,
    views_of_matches,
)
from wrframe.comparison.time_in_favour import time_in_favour_table
from wrframe.core import arguments
from wrframe.core.new_columns import free_name
from wrframe.core.notes import Notes
from wrframe.endpoints.timed import adverse_events
from wrframe.errors import DataError, collect_warnings, shareable
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import CONFOUNDED
from wrframe.inference.estimands import BENEFIT, ESTIMANDS, RATIO
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.pair_shares import allows_adjusted_counts
from wrframe.inference.results import result_table, summary_row
from wrframe.inference.significance import DEFAULT_TEST


@once
def _views(run: Run) -> Views:
    if not run.settings.has_pairs:
        return views_of_all_pairs(run.results.all_pairs)
    design, patients = run.matched_design, run.results.patients
    alone = {e.name: replace(design, endpoints=[e]).run(patients).shares for e in design.endpoints}
    return views_of_matches(run.results.matched) | {"alone": alone}


def components(
    run: Run, estimand: str = BENEFIT, method: str | None = None, level: float | None = None
) -> Frame:
    """Return a row for each view and endpoint."""
    comparison = run.results.comparison(run.results.names[0])
    table = components_table(comparison, _views(run), estimand, method, level)
    return as_frame(table.assign(confounded=comparison.design.is_confounded))


planned_components = once(components)


@once
def breakdown(run: Run) -> Frame:
    """Return the primary breakdown, with shares that add up to those of its estimate."""
    table = run.results.comparison(run.results.names[0]).breakdown
    if run.settings.has_pairs or not run.plan.adjust:
        return table
    won, lost = np.transpose([shares.mean for shares in _views(run)["contribution"].values()])
    ratios = ESTIMANDS[RATIO].value(won.cumsum(), lost.cumsum())
    return as_frame(table.assign(p_win=won, p_loss=lost, cumulative_win_ratio=ratios))


def time_in_favour(run: Run, analysis: str, confidence_level: float) -> Frame:
    """Return a row for each timed endpoint, and the total."""
    comparison = run.results.all_pairs
    if arguments.choice("analysis", analysis, (ALL_PAIRS, MATCHED)) == MATCHED:
        matched, patients = run.matched_design, run.results.patients
        weight, unit, row = (free_name(name, patients.columns) for name in ("weight", "set", "row"))
        cohort = run.cohort_of(MATCHED, patients)
        columns = {weight: cohort.weights, unit: cohort.cluster, row: np.arange(len(cohort.table))}
        keys = {
            key: getattr(matched, key) for key in ("endpoints", "horizon", *matched.arm_keywords)
        }
        design = AllPairsDesign(**keys, id=row, patient_weights=weight, cluster=unit)
        with collect_warnings(silent=True):  # the run itself has raised them
            comparison = design.run(patients[run.arms.either].assign(**columns))
    table = time_in_favour_table(comparison, confidence_level)
    return as_frame(
        table.assign(time_unit=run.plan.time_unit, confounded=comparison.design.is_confounded)
    )


@once
def planned_times_in_favour(run: Run) -> dict[str, Frame | str]:
    """Return, by analysis, the table with any warnings among its notes, or why there is none."""
    tables: dict[str, Frame | str] = {}
    if run.plan.horizon is None or not adverse_events(run.settings.endpoints):
        return tables
    for name in run.results.names:
        with collect_warnings(silent=True) as raised:
            try:
                rows = time_in_favour(run, name, run.plan.confidence_level).to_dict("records")
            except DataError as error:
                tables[name] = shareable(error)
                continue
        notes = list(map(shareable, raised))
        tables[name] = result_table([row | {"note": Notes(row["note"], *notes)} for row in rows])
    return tables


@once
def raw_and_adjusted(run: Run) -> dict[str, dict[Any, Any]]:
    """Return the matched win ratio from both kinds of counts, if there is a score to adjust for."""
    planned = run.matched_design
    if planned.score is None:
        return {}
    raw = replace(planned, is_adjusted=False)
    method = raw.method if allows_adjusted_counts(raw.method) else DEFAULT_METHOD
    test = raw.test if allows_adjusted_counts(raw.test) else DEFAULT_TEST
    adjusted = replace(planned, is_adjusted=True, method=method, test=test)
    rows = {}
    for name, design in (("raw", raw), ("adjusted", adjusted)):
        result: Any = run.results.matched
        if design != planned:
            compare = partial(design.run, run.results.patients)
            result = attempt({}, MATCHED, design, compare, ()).comparison
        if result is None:  # a result that the plan did not ask for must not stop it
            return {}
        rows[name] = summary_row(result.tally, result.estimate(), result.test())
        rows[name] |= zip(("wins", "losses", "ties"), result.pairs.counts, strict=True)
        rows[name] |= zip(("p_win", "p_loss"), result.shares.mean, strict=True)
    return rows


@once
def looks(run: Run) -> Frame:
    """Return a row for each look so far."""
    if (monitoring := run.results.monitoring) is None:
        raise DataError("This needs looks. List their cutoffs under [monitoring].")
    dated = zip(run.results.looks, run.settings.cutoffs, strict=True)
    rows = [monitoring.row(look) | {"cutoff": cutoff} for look, cutoff in dated]
    return result_table(rows, ("look", "cutoff"))


@once
def regression_terms(run: Run) -> Frame:
    """Return the terms of the plan's regression, the arm first."""
    assert run.results.regression is not None
    table = run.results.regression.summary(run.plan.confidence_level)
    if run.settings.has_crude_regression:
        table = as_frame(table.assign(note=Notes(table["note"][0], CONFOUNDED)))
    return table
