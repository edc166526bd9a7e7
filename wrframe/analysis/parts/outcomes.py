"""The outcomes by arm: in numbers, as curves, and by each endpoint's conventional result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wrframe.analysis.findings import outcomes
from wrframe.analysis.parts.words import in_unit, row_notes, versus, whom, with_interval
from wrframe.analysis.results import MATCHED
from wrframe.analysis.run import Run
from wrframe.core.arrays import Flags
from wrframe.core.formats import cite_pvalue, listing, with_unit
from wrframe.endpoints.base import Measure
from wrframe.endpoints.hierarchy import event_name, time_to_first
from wrframe.endpoints.timed import Timed, adverse_events, deaths, timed
from wrframe.errors import DataError, plural, quote, suggest
from wrframe.inference.quantiles import quantiles
from wrframe.matching.balance import moments
from wrframe.reporting import tables
from wrframe.reporting.blocks import (
    COUNT,
    COUNT_AND_SHARE,
    MEAN_AND_SD,
    MEASUREMENT,
    PVALUE,
    SHARE,
    Block,
    Column,
    FigureBlock,
    Numbers,
    TableBlock,
)
from wrframe.reporting.curves import draw_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 3
_MEASURES = {
    "hazard_ratio": "Hazard ratio",
    "rate_ratio": "Rate ratio",
    "mean_difference": "Difference in means",
    "last_visit_difference": "Difference in means at the last visit",
    "risk_difference": "Difference in the favourable share",
    "category_difference": "Difference in mean category",
}


def _cell(run: Run, measure: Measure, arm: Flags) -> Numbers:
    known = arm & ~np.isnan(measure.values)
    values, weights = measure.values[known], run.cohort.weights[known]
    mean, variance = moments(values, weights, binary=False)
    match measure.statistic:
        case "count":
            return SHARE(mean) if run.cohort.is_weighted else COUNT_AND_SHARE(values.sum(), mean)
        case "total":
            return COUNT(values.sum())
        case "mean":
            return MEAN_AND_SD(mean, math.sqrt(variance))
    return MEASUREMENT(quantiles(values, weights, [0.5])[0])


def _observed(run: Run) -> TableBlock:
    cohort, endpoints = run.cohort, run.settings.cut_endpoints
    after = "died" if deaths(endpoints) else "had the first endpoint's event"
    reasons = ("Not yet due", "Imputed", f"No value: {after}", "Missing")
    names, measures, seen = [], [], set()
    is_per_patient = sum(map(np.sum, cohort.arms)) == sum(run.account.analysed[:2])
    for endpoint in endpoints:
        rows, gaps = outcomes.observed(run)[endpoint.name]
        # An outcome that stands at two levels, with two margins, is shown once.
        if (same := (endpoint.columns, *(row.values.tobytes() for row in rows))) in seen:
            continue
        seen.add(same)
        rows = rows + [
            Measure(reason, "total", who.astype(float))
            for reason, who in zip(reasons, gaps, strict=True)
            if (who & (cohort.weights > 0)).any()
        ]
        names += [run.settings.labels[endpoint.name], *[""] * (len(rows) - 1)]
        measures += rows
    texts = [m.name if is_per_patient else m.name.replace("Patients", "Periods") for m in measures]
    columns = [Column("Endpoint", names), Column("Measure", texts)]
    for name, arm in zip(run.arm_names, cohort.arms, strict=True):
        size = f"n = {arm.sum():,}" if is_per_patient else plural(int(arm.sum()), "period")
        columns.append(Column(f"{name} ({size})", [_cell(run, m, arm) for m in measures]))
    horizon = (
        f", up to {with_unit(run.plan.horizon, run.plan.time_unit)}" if run.plan.horizon else ""
    )
    notes = (
        ["Shares, means and medians are weighted, and counts are not."]
        if cohort.is_weighted
        else []
    )
    if any(gaps.imputed.any() for _, gaps in outcomes.observed(run).values()):
        notes.append("The figures of a score are of the values that were observed.")
    return TableBlock(f"Outcomes of {whom(run)}{horizon}.", columns, notes, "outcomes")


def _conventional(run: Run) -> TableBlock:
    rows, plan = outcomes.conventional_of_cohort(run), run.plan
    # Two levels of one outcome have one conventional result.
    rows = rows[~rows.duplicated(["measure", "estimate", "lower"]) | rows["estimate"].isna()]
    names = [run.settings.labels[name] for name in rows["endpoint"]]
    columns = [
        Column("Endpoint", names),
        Column("Measure", [_MEASURES[measure] for measure in rows["measure"]]),
        *tables.estimate_columns(rows),
        Column.of("p", PVALUE, rows["pvalue"]),
    ]
    ignored = {"the covariates": plan.adjust, "IPCW": plan.censoring == "ipcw"}
    ignored = {} if run.sample == MATCHED else {k: v for k, v in ignored.items() if v}
    about = "These take each endpoint by itself, with no margin."
    if ignored:
        about += f" Unlike the win ratio, they do not allow for {listing(ignored, 'or')}."
    caption = f"Conventional results of {whom(run, pooled=True)}, {versus(run)}."
    return TableBlock(caption, columns, [about, *row_notes(names, rows["note"])], "conventional")


def by_arm(run: Run) -> list[Block]:
    """Show what was observed, and each endpoint's own result."""
    return [_observed(run), _conventional(run)]


def drawn_endpoints(run: Run) -> list[Sequence[Timed]]:
    """Return the endpoints of each figure: with many, the first and then the time to any."""
    events = list(
        {
            (e.columns, e.horizon, e._repeats): e for e in timed(run.settings.cut_endpoints)[::-1]
        }.values()
    )[::-1]
    if len(events) > _MOST_CURVES and len(adverse := adverse_events(events)) > 1:
        return [events[:1], adverse]
    return [[event] for event in events]


def _draw_curves(run: Run, endpoints: Sequence[Timed], ax: Axes | None = None) -> Axes:
    if not (curves := outcomes.event_curves(run, endpoints)):
        raise DataError("An arm has no patient with a time, so there is no curve.")
    axis = "Patients with the event (%)" if len(endpoints) == 1 else "Patients with any event (%)"
    if len(endpoints) == 1 and endpoints[0]._repeats:
        axis = "Mean events a patient"
    return draw_events(curves, in_unit(run, "Time since entry"), axis, ax)


def draw_curve(run: Run, name: str, ax: Axes | None = None) -> Axes:
    """Draw one timed endpoint's curves."""
    events = {event.name: event for event in timed(run.settings.cut_endpoints)}
    if name not in events:
        raise DataError(f"{quote(name)} is no timed endpoint of the plan. {suggest(name, events)}")
    return _draw_curves(run, [events[name]], ax)


def curves(run: Run) -> list[Block]:
    """Draw the events as they accrue."""
    blocks: list[Block] = []
    for endpoints in drawn_endpoints(run):
        first, rivals = endpoints[0], outcomes.competing_with(run, endpoints)
        what = run.settings.labels[first.name] if len(endpoints) == 1 else "Any adverse event"
        estimate = "cumulative incidence" if rivals else "Kaplan-Meier estimate"
        estimate += " of the event"
        if len(endpoints) == 1 and first._repeats:
            estimate = "mean number of events"
        competing = f", with {listing(map(event_name, rivals))} competing" if rivals else ""
        caption = f"{what}: {estimate}{competing}, in {whom(run)}."
        if run.plan.censoring_covariates and run.sample != MATCHED:
            caption += " It takes censoring to be unrelated to the covariates."
        if outcomes.event_curves(run, endpoints):
            blocks.append(FigureBlock(caption, partial(_draw_curves, run, endpoints)))
    return blocks


def first_event(run: Run) -> list[Block]:
    """Give the conventional composite. For one event, its hazard ratio stands already."""
    endpoints = adverse_events(run.settings.cut_endpoints)
    if len({e.columns for e in endpoints}) < 2 and not any(e._repeats for e in endpoints):
        return []
    row, counts = outcomes.first_event_ratio(run)
    seen = "{} with {} and {} with {} had an event".format(
        plural(counts[0], "patient"), run.arm_names[0], f"{counts[1]:,}", run.arm_names[1]
    )
    if math.isnan(row["estimate"]):
        return [f"The hazard ratio has no finite estimate: {seen}."]
    limits = (row[key] for key in ("estimate", "lower", "upper", "confidence_level"))
    figures = with_interval(*limits, f"; {cite_pvalue(row['pvalue'])}")  # type: ignore[call-arg]
    return [
        f"In {whom(run)}, the hazard ratio is {figures}. It comes from an unstratified Cox model "
        f"of {time_to_first(endpoints)}; {seen}. Unlike a win ratio, it is below 1 when the "
        "treated arm does better."
    ]
