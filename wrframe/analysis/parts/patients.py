"""The patients: their account, the arms at baseline, their balance and their follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from wrframe.analysis.account import Count
from wrframe.analysis.findings import baseline, follow_up
from wrframe.analysis.findings.provenance import shown
from wrframe.analysis.parts.words import in_unit, whom
from wrframe.analysis.run import Run
from wrframe.core.formats import listing, with_unit
from wrframe.endpoints.hierarchy import event_name
from wrframe.endpoints.timed import timed
from wrframe.matching.baseline import table_one
from wrframe.reporting import plots
from wrframe.reporting.blocks import (
    COUNT,
    COUNT_AND_SHARE,
    DECIMAL,
    MEASUREMENT,
    Block,
    Column,
    FigureBlock,
    TableBlock,
    in_figures,
)
from wrframe.reporting.flowcharts import draw_patient_flow
from wrframe.reporting.tables import term_name
from wrframe.reshaping.selection import BLANK, check_where

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEFT_OUT = {
    "excluded": "Outside the population",
    "not_entered": "Not yet entered",
    "other_arm": "In another arm",
    "no_score": "Without a score",
    "unpaired": "Unmatched",
    "trimmed": "Trimmed",
    "no_weight": "Without a weight",
    "alone_in_stratum": "In a stratum with one arm",
}
_FEWEST_BOXES = 4


def population(run: Run) -> str:
    """Say what the patients of the population have, or return nothing."""
    keys = run.settings.data.keys
    where = shown(run, keys.get("where"), "where")
    conditions = [where] if isinstance(where, str) else []
    values_by_column = {} if conditions else check_where(where)
    if "population" in keys:
        values_by_column[keys["population"]] = ["Y"]
    for name, values in values_by_column.items():
        either = listing(["blank" if value == BLANK else value for value in values], "or")
        conditions.append(
            f"{run.settings.label(name)} {'in a list' if values == ['withheld'] else '= ' + either}"
        )
    return listing(conditions) if conditions else ""


def _steps(run: Run) -> list[tuple[str, Count, bool]]:
    """Return each step from the patients read to those analysed, and whether it is a loss."""
    account = run.account
    outside = {
        k: v for k, v in account.statuses.items() if k in ("excluded", "not_entered", "other_arm")
    }
    before, after = (
        [(_LEFT_OUT[status], count, True) for status, count in counts.items() if count.total]
        for counts in (outside, account.losses)
    )
    between = [("In the two arms", account.statuses["compared"], False)] if before and after else []
    analysed = ("In the primary analysis", account.analysed, False)
    return [("Read", account.statuses["read"], False), *before, *between, *after, analysed]


def account(run: Run) -> list[Block]:
    """Show every patient who was read."""
    names, counts, _ = zip(*_steps(run), strict=True)
    by_arm = zip((*run.arm_names, "Total"), zip(*counts, strict=True), strict=True)
    columns = [Column("Patients", names), *(Column.of(name, COUNT, n) for name, n in by_arm)]
    return [TableBlock("The account of patients.", columns, key="patients")]


def flow(run: Run) -> list[Block]:
    """Draw the same, if it takes more than a glance."""
    steps = [(name, *count, is_loss) for name, count, is_loss in _steps(run)]
    if len(steps) < _FEWEST_BOXES:
        return []
    return [FigureBlock("The flow of patients.", partial(draw_patient_flow, steps, run.arm_names))]


def baseline_characteristics(run: Run) -> list[Block]:
    """Show Table 1."""
    if not (columns := baseline.baseline_columns(run)):
        return []
    labels = {name: run.settings.label(name) for name in columns}
    caption = "Baseline characteristics."
    return [table_one(baseline.samples(run), columns, caption, run.arm_names, labels)]


def with_labels(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table of balance the plan's labels."""
    return table.assign(
        covariate=[term_name(run.settings.label(name)) for name in table["covariate"]]
    )


def draw_overlap(run: Run, ax: Axes | None = None) -> Axes:
    """Draw the matching score in each arm; of several columns, the first."""
    name, patients = run.matched_design.how.on[0], baseline.samples(run)[0]
    score, label = patients.table.numbers(name), run.settings.label(name)
    if name == "propensity_score":
        label += " (log odds)"
    return plots.overlap(score, patients.is_treated, patients.weights > 0, label, ax, run.arm_names)


def balance(run: Run) -> list[Block]:
    """Show how alike the arms are, before and after matching or weighting."""
    if (planned := baseline.planned_balance(run)) is None:
        return []
    table = with_labels(run, planned)
    headings = {
        "smd_before": "SMD before",
        "smd_after": "SMD after",
        "treated_mean_after": f"Mean after, {run.arm_names[0]}",
        "control_mean_after": f"Mean after, {run.arm_names[1]}",
        "variance_ratio_after": "Variance ratio after",
        "treated_missing_after": f"Share missing, {run.arm_names[0]}",
        "control_missing_after": f"Share missing, {run.arm_names[1]}",
        "missing_smd_after": "SMD of those shares",
    }
    columns = [Column("Covariate", list(table["covariate"]))]
    columns += [
        Column.of(text, DECIMAL, table[key]) for key, text in headings.items() if key in table
    ]
    step = "matching" if run.settings.has_pairs else "weighting"
    remark = (
        "A standardised mean difference (SMD) is in standard deviations of the whole treated arm."
    )
    ranked = table.sort_values("smd_before", key=lambda smd: -smd.abs(), kind="stable")
    blocks = [
        TableBlock(f"Balance before and after {step}.", columns, [remark], "balance"),
        *in_figures(
            f"Standardised differences, before and after {step}.",
            ranked,
            partial(plots.balance, arms=run.arm_names),
        ),
    ]
    if run.settings.matching is not None:
        caption = "Overlap of the two arms, each at its own scale."
        blocks.append(FigureBlock(caption, partial(draw_overlap, run)))
    return blocks


def _by_arm_table(
    run: Run, first: Column, cells: Sequence[Sequence[object]], caption: str, key: str
) -> TableBlock:
    arms = (Column(name, column) for name, column in zip(run.arm_names, cells, strict=True))  # type: ignore[arg-type]
    return TableBlock(caption, [first, *arms], key=key)


def length_of_follow_up(run: Run) -> list[Block]:
    """Show how long each arm was followed."""
    if not (events := timed(run.settings.endpoints)):
        return []
    time, counts, sizes = follow_up.left_early(run)
    cells = [
        [
            MEASUREMENT(arm.median),
            MEASUREMENT(arm.time.max(initial=0)),
            COUNT_AND_SHARE(n, n / max(size, 1)),
        ]
        for arm, n, size in zip(follow_up.follow_up(run), counts, sizes, strict=False)
    ]
    early = f"Censored before {with_unit(time, run.plan.time_unit)}"
    first = Column("Follow-up", [in_unit(run, "Median"), in_unit(run, "Longest"), early])
    caption = f"Follow-up for {run.settings.labels[events[0].name]}, in {whom(run)}, unweighted."
    return [_by_arm_table(run, first, cells, caption, "follow_up")]


def intercurrent_events(run: Run) -> list[Block]:
    """Count the events that cut follow-up, or after which scores were drawn like controls'."""
    events, rows = follow_up.planned_intercurrent_events(run), {}
    if events.n_cut:
        rows["Follow-up cut at the event"] = events.n_cut
    if events.terminal:
        rows[f"Of whom with a later event of {listing(map(event_name, events.terminal), 'or')}"] = (
            events.n_hidden
        )
    for column, counts in follow_up.drawn_like_controls(run).items():
        rows[f"{run.settings.label(column)} imputed as for a control"] = counts
    if not rows:
        return []
    cells = [list(map(COUNT, arm)) for arm in zip(*rows.values(), strict=True)]
    return [
        _by_arm_table(
            run,
            Column("Patients", list(rows)),
            cells,
            "Intercurrent events.",
            "intercurrent_events",
        )
    ]
