"""The outcomes in pictures: the maraca plot, and the categories of an ordinal endpoint."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wrframe.analysis.parts.words import whom
from wrframe.analysis.run import Run
from wrframe.core.arrays import Flags
from wrframe.core.formats import format_measurement
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.ordinal import Ordinal
from wrframe.endpoints.score import OneColumn, scores
from wrframe.endpoints.timed import adverse_events, single_events, timed
from wrframe.errors import DataError, quote, suggest
from wrframe.reporting import outcome_plots
from wrframe.reporting.blocks import Block, FigureBlock
from wrframe.reporting.outcome_plots import Band

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _why_no_maraca(run: Run) -> str:
    endpoints = run.settings.endpoints
    events = adverse_events(single_events(endpoints))
    rest = endpoints[len(events) :]
    has_one_score = len(rest) == 1 and isinstance(rest[0], OneColumn)
    if not events or events != endpoints[: len(events)] or (rest and not has_one_score):
        return "The maraca plot needs times to adverse events, followed by at most one score."
    return "" if run.plan.horizon else "The maraca plot needs a horizon. Set one in the plan."


def has_maraca(run: Run) -> bool:
    """Tell whether a maraca plot would say more than a curve."""
    return not _why_no_maraca(run) and len(run.settings.endpoints) > 1


def _last_band(run: Run, members: Flags) -> Band:
    """Return the band of those without an event, placed by any score with the best last."""
    for score in scores(run.settings.endpoints):
        values = np.where(members, score._values(run.cohort.table), np.nan)
        if np.isnan(values).all():
            break
        ends = np.nanmin(values), np.nanmax(values)
        worst, best = ends[::-1] if score._lower_is_better else ends
        name = run.settings.labels[score.name]
        if isinstance(score, Continuous):
            name += f" ({format_measurement(worst)} to {format_measurement(best)})"
        return Band(name, members, 0.03 + 0.94 * (values - worst) / ((best - worst) or 1))
    return Band("No event", members, np.full(len(members), np.nan))


def draw_maraca(run: Run, ax: Axes | None = None) -> Axes:
    """Draw each patient at their most important event, or else by their score."""
    if (why := _why_no_maraca(run)) or (horizon := run.plan.horizon) is None:
        raise DataError(why)
    cohort, bands = run.cohort, []
    left = cohort.weights > 0
    is_lost = np.zeros_like(left)
    for endpoint in timed(run.settings.cut_endpoints):
        time, event = endpoint._follow_up(cohort.table)
        event = event & ~np.isnan(time)
        bands.append(Band(run.settings.labels[endpoint.name], left & event, time / horizon))
        left = left & ~event
        is_lost |= ~(time >= (endpoint.horizon or horizon))
    last = _last_band(run, left)
    counts = {"lost before the horizon": left & is_lost}
    if scores(run.settings.endpoints):
        counts["without an observed score"] = left & np.isnan(last.places)
    remarks = [
        f"{name}, {run.by_arm([f'{(who & arm).sum():,}' for arm in cohort.arms])}"
        for name, who in counts.items()
    ]
    remark = f"From worst to best. Of the patients with no event: {'; '.join(remarks)}."
    return outcome_plots.draw_maraca(
        bands, last, cohort.arms, cohort.weights, run.arm_names, remark, ax
    )


def _ordinal(run: Run) -> dict[str, Ordinal]:
    return {e.name: e for e in run.settings.endpoints if isinstance(e, Ordinal)}


def draw_categories(run: Run, name: str, ax: Axes | None = None) -> Axes:
    """Draw the share of each arm in each category of an ordinal endpoint."""
    if name not in (ordinal := _ordinal(run)):
        raise DataError(
            f"{quote(name)} is no ordinal endpoint of the plan. {suggest(name, ordinal)}"
        )
    order, cohort = ordinal[name].order, run.cohort
    values = ordinal[name]._values(cohort.table)
    known = [arm & ~np.isnan(values) for arm in cohort.arms]
    totals = np.array(
        [np.bincount(values[a].astype(int), cohort.weights[a], len(order)) for a in known]
    )
    shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1e-300)
    names = [f"{arm} (n = {rows.sum():,})" for arm, rows in zip(run.arm_names, known, strict=True)]
    return outcome_plots.draw_categories(shares, order, names, run.settings.labels[name], ax)


def pictures(run: Run) -> list[Block]:
    """Draw the two figures that trials with a hierarchy of outcomes print."""
    blocks: list[Block] = []
    if has_maraca(run):
        caption = (
            f"Maraca plot of {whom(run)}. Each patient stands once, at their most important event, "
            "in a band as wide as its share of the patients. Within a band, time runs to the "
            "horizon. The plot knows no censoring."
        )
        blocks.append(FigureBlock(caption, partial(draw_maraca, run)))
    for name in _ordinal(run):
        caption = f"{run.settings.labels[name]}, in {whom(run)}."
        blocks.append(FigureBlock(caption, partial(draw_categories, run, name)))
    return blocks
