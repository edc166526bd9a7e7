"""How long the patients were followed, who left early, and what a cut took away."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wrframe.analysis.results import Results
from wrframe.analysis.run import Run, once
from wrframe.analysis.settings import Settings
from wrframe.core.arguments import listed
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.cutting.columns import is_after
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import Timed, timed
from wrframe.expressions.expression import with_expression
from wrframe.inference.survival import median_follow_up


class FollowUp(NamedTuple):
    """Some patients' uncut times on the first timed endpoint, and whether an event ended them."""

    time: Floats
    is_ended: Flags

    @property
    def median(self) -> float:
        """The median, by the reverse Kaplan-Meier method."""
        return median_follow_up(self.time, self.is_ended)

    def n_lost(self, before: float) -> int:
        """Count those who were censored before some time."""
        return int(np.sum(~self.is_ended & (self.time < before)))


def terminal_events(endpoints: Sequence[Endpoint], table: Table) -> list[Timed]:
    """Return the events, such as death, after which no other can happen."""
    events, everyone = timed(endpoints), np.ones(len(table), dtype=bool)
    return [
        event
        for event in events
        if event._is_final
        or event._ends_follow_up_on([e for e in events if e is not event], table, everyone)
    ]


def follow_up_of(settings: Settings, table: Table, arms: Sequence[Flags]) -> list[FollowUp]:
    """Return that of each of some groups of patients."""
    first = timed(settings.endpoints)[0]._with_horizon(None)
    events = first._every_event(table)
    is_ended = np.zeros(len(table), dtype=bool)
    is_ended[events.owner] = not events.may_repeat
    known = ~np.isnan(events.end)
    return [FollowUp(events.end[arm & known], is_ended[arm & known]) for arm in arms]


@once
def follow_up(run: Run) -> list[FollowUp]:
    """Return that of the cohort's treated patients, of its controls, and of both."""
    ours, theirs = run.cohort.arms
    return follow_up_of(run.settings, run.cohort.table, [ours, theirs, ours | theirs])


@once
def horizon_for_ipcw(run: Run) -> float:
    """Return the plan's horizon, or else the shorter of the two whole arms' median follow-up."""
    if run.plan.horizon or not timed(run.settings.endpoints):
        return run.plan.horizon or math.nan
    table, is_treated = run.arms.compared(run.table)
    return min(arm.median for arm in follow_up_of(run.settings, table, [is_treated, ~is_treated]))


@once
def left_early(run: Run) -> tuple[float, list[int], list[int]]:
    """Return a time, each arm's patients who were censored before it, and each arm's size.

    The time is the horizon, or else the longer of the arms' median follow-up. A patient whose
    follow-up a terminal event ended did not leave.
    """
    cohort, first = run.cohort, timed(run.settings.cut_endpoints)[0]
    longest = max(min(arm.median, arm.time.max(initial=0)) for arm in follow_up(run)[:2])
    time, is_alive = first.horizon or longest, np.ones(len(cohort.table), dtype=bool)
    for event in terminal_events(run.settings.endpoints, cohort.table):
        is_alive &= ~event._with_horizon(None)._follow_up(cohort.table)[1]
    alive = follow_up_of(run.settings, cohort.table, [arm & is_alive for arm in cohort.arms])
    return time, [arm.n_lost(time) for arm in alive], [int(arm.sum()) for arm in cohort.arms]


class IntercurrentEvents(NamedTuple):
    """By arm: the patients whom ``censor_at`` cut, and the terminal events that this removed."""

    n_cut: Sequence[int] = ()
    n_hidden: Sequence[int] = ()
    terminal: Sequence[Timed] = ()
    emptied: Sequence[Timed] = ()  # the other endpoints, that it left with none of their events


def intercurrent_events(results: Results, among: Flags | None = None) -> IntercurrentEvents:
    """Count what the plan's ``censor_at`` did, up to the horizon, `among` some of the cut rows."""
    cut, design = results.cut, results.designs.all_pairs
    if cut.censor_at is None:
        return IntercurrentEvents()
    table = Table(cut.before_censor_at, results.id)
    is_cut, is_hidden = np.zeros((2, len(table)), dtype=bool)
    endpoints = results.settings.cut_endpoints
    terminal, emptied = terminal_events(endpoints, table), []
    for event in timed(endpoints):
        every = event._every_event(table)
        is_late = is_after(every.end, cut.censor_at)
        is_cut |= is_late
        if event in terminal:
            is_hidden |= is_late & event._follow_up(table)[1]
        elif len(every.owner) and not event._follow_up(Table(cut.frame, results.id))[1].any():
            emptied.append(event)
    for score in scores(endpoints):
        for name, visit in score._visit_times(table).items():
            is_cut |= is_after(visit, cut.censor_at) & table.column(name).notna().to_numpy()
    if among is None:
        among = Table(cut.frame).groups(listed(results.settings.plan.imputation), None) == 0
    arms = design.arms(cut.frame)
    n_cut, n_hidden = (
        [int(np.sum(rows & among & arm)) for arm in (arms.treated, arms.control)]
        for rows in (is_cut, is_hidden)
    )
    return IntercurrentEvents(n_cut, n_hidden, terminal, emptied)


@once
def planned_intercurrent_events(run: Run) -> IntercurrentEvents:
    """Return those of the patients in the primary estimate."""
    return intercurrent_events(run.results, None if run.plan.imputation else run.in_estimate)


@once
def drawn_like_controls(run: Run) -> dict[str, list[int]]:
    """Count, by column and arm, the imputed values of the patients whom ``like_control`` marks."""
    counts = {}
    for step in run.settings.imputations:
        if text := step.like_control:
            is_marked = with_expression(run.table, text, "like_control").indicator(text, "") == 1
            is_marked &= flagged(run.table, imputed_flag(step.column))
            counts[step.column] = [
                int(np.sum(is_marked & arm)) for arm in (run.arms.treated, run.arms.control)
            ]
    return counts
