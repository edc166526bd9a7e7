"""What was observed in each arm of the cohort, and each endpoint's conventional result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wrframe.analysis.cohort import conventional_row, result_row
from wrframe.analysis.findings.follow_up import terminal_events
from wrframe.analysis.results import MATCHED
from wrframe.analysis.run import Run, once
from wrframe.core.arrays import Flags
from wrframe.core.deaths import names_any_death
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.core.roundoff import tolerance
from wrframe.endpoints.base import Endpoint, Measure
from wrframe.endpoints.hierarchy import first_event
from wrframe.endpoints.score import Score
from wrframe.endpoints.timed import Events, Timed, adverse_events, deaths, single_events
from wrframe.frame import Frame, as_frame
from wrframe.inference.results import result_table
from wrframe.inference.survival import mean_number_of_events
from wrframe.reporting.curves import EventCurve


class Gaps(NamedTuple):
    """The cohort's rows that lack an endpoint's value, each for one reason."""

    not_due: Flags
    imputed: Flags
    dead: Flags
    missing: Flags


def gaps_of(run: Run, endpoint: Endpoint) -> Gaps:
    """Sort out why values are lacking. The first endpoint stands for death if none is named so."""
    table, endpoints = run.cohort.table, run.settings.cut_endpoints
    lacking, nobody = np.isnan(endpoint._observed(table)[0].values), np.zeros(len(table), bool)
    fatal = deaths(endpoints) or adverse_events(single_events(endpoints[:1]))
    reasons = (
        endpoint._not_due(table) if isinstance(endpoint, Score) else nobody,
        flagged(table, imputed_flag(endpoint.columns[-1])),
        first_event(fatal, table)[1] if fatal else nobody,
    )
    gaps = []
    for reason in reasons:
        gaps.append(lacking & reason)
        lacking = lacking & ~reason
    return Gaps(*[*gaps, lacking])


@once
def observed(run: Run) -> dict[str, tuple[list[Measure], Gaps]]:
    """Return, by endpoint, the values to sum up and the reasons why some have none."""
    table = run.cohort.table
    return {e.name: (e._observed(table), gaps_of(run, e)) for e in run.settings.cut_endpoints}


def _conventional(run: Run, sample: str) -> Frame:
    cohorts = [run.cohort_of(sample, patients) for patients in run.data_sets]
    level = run.plan.confidence_level
    return result_table([conventional_row(e, cohorts, level) for e in run.settings.cut_endpoints])


@once
def conventional_of_cohort(run: Run) -> Frame:
    """Return each endpoint's own result, in the patients of the primary one."""
    return _conventional(run, run.sample)


@once
def conventional(run: Run) -> Frame:
    """Return the same, and then that of all patients. Matching a trial removes no bias."""
    samples = ["weighted"] if run.settings.is_weighted else []
    if run.settings.has_pairs and not (run.plan.randomized and run.settings.matching):
        samples = [MATCHED]
    if not (samples == [MATCHED] and run.plan.randomized and not run.account.losses):
        samples.append("all")
    each = (
        conventional_of_cohort(run) if s == run.sample else _conventional(run, s) for s in samples
    )
    return as_frame(pd.concat(each, ignore_index=True))


@once
def first_event_ratio(run: Run) -> tuple[dict[str, Any], list[int]]:
    """Return the hazard ratio of the first adverse event, and each arm's patients with one."""
    cohort = run.cohort
    endpoints = adverse_events(run.settings.cut_endpoints)
    time, event = first_event(endpoints, cohort.table, recurrent=True)
    ratio = replace(cohort, stratum=0 * cohort.stratum).log_ratio(Events.single(time, event))
    counts = [int(np.sum(event & arm & ~np.isnan(time))) for arm in cohort.arms]
    return result_row([ratio], run.plan.confidence_level, is_log=True), counts


def competing_with(run: Run, endpoints: Sequence[Timed]) -> list[Timed]:
    """Return the terminal events that keep these from being seen."""
    if any(names_any_death(name or "") for e in endpoints for name in (e.name, e.label)):
        return []  # nothing but a loss to follow-up hides a death
    terminal = terminal_events(run.settings.endpoints, run.cohort.table)
    return [event for event in terminal if event.name not in {e.name for e in endpoints}]


def event_curves(run: Run, endpoints: Sequence[Timed]) -> list[EventCurve]:
    """Return each arm's curve of one endpoint's events, or of the first of several."""
    cohort = run.cohort
    events = endpoints[0]._every_event(cohort.table)
    if len(endpoints) > 1:
        events = Events.single(*first_event(endpoints, cohort.table, recurrent=True))
    is_stopped = np.zeros(len(cohort.table), dtype=bool)
    is_stopped[events.owner] = not events.may_repeat
    for rival in competing_with(run, endpoints):
        time, event = rival._with_horizon(None)._follow_up(cohort.table)
        is_stopped |= event & (time <= events.end + tolerance(events.end))
    curves = []
    for name, arm in zip(run.arm_names, cohort.arms, strict=True):
        if not (arm := arm & ~np.isnan(events.end)).any():
            return []
        in_arm = arm[events.owner]
        owner, end = (np.cumsum(arm) - 1)[events.owner[in_arm]], events.end[arm]
        steps, mean = mean_number_of_events(
            owner, events.times[in_arm], end, is_stopped[arm], cohort.weights[arm]
        )
        curves.append(EventCurve(name, steps, mean if events.may_repeat else 100 * mean, end))
    return curves
