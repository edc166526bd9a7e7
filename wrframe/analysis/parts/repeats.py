"""The primary analysis repeated: by subgroup, horizon and arm, and in each sensitivity case."""

from __future__ import annotations

from functools import partial

import pandas as pd

from wrframe.analysis.findings import repeats
from wrframe.analysis.findings.sensitivity import Variant, planned_variants
from wrframe.analysis.parts.words import direction, ratio_columns, row_notes, title, versus
from wrframe.analysis.results import ALL_PAIRS, MATCHED
from wrframe.analysis.run import Run
from wrframe.core.formats import format_confidence, with_unit
from wrframe.core.notes import Notes
from wrframe.inference.results import result_table
from wrframe.reporting import tables
from wrframe.reporting.blocks import COUNT, INTERVAL, PVALUE, Block, Column, TableBlock, in_figures
from wrframe.reporting.forest import draw_subgroups, forest_figures, level_name
from wrframe.reporting.tables import in_order_of_size


def _of_primary(run: Run, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["analysis"] == run.results.names[0]]


def subgroups(run: Run) -> list[Block]:
    """Draw each factor's levels. Levels that identify patients get numbers."""
    if not run.plan.subgroups:
        return []
    rows = _of_primary(run, repeats.planned_subgroups(run))
    factors = (levels for _, levels in rows.groupby("factor", sort=False, dropna=False))
    rows = pd.concat(levels.iloc[in_order_of_size(list(levels["level"]))] for levels in factors)
    hidden = [f for f in run.plan.subgroups if f == run.patient_column or run.table.identifies(f)]
    numbers = (rows.groupby("factor").cumcount() + 1).map("withheld {}".format)
    rows = rows.assign(
        level=rows["level"].mask(rows["factor"].isin(hidden), numbers),
        factor=rows["factor"].map(run.settings.label),
    )
    names = [f"{row.factor}: {level_name(row.level)}" for row in rows.itertuples()]
    sizes = zip(run.arm_names, ("treated_analysed", "control_analysed"), strict=True)
    tested = zip(rows["p_interaction"], rows["factor"].duplicated(), strict=True)
    columns = [
        Column("Subgroup", names),
        *(Column.of(f"{name} (n)", COUNT, rows[size]) for name, size in sizes),
        *ratio_columns(rows)[:-1],
        Column("Interaction p", ["" if is_repeat else PVALUE(p) for p, is_repeat in tested]),
    ]
    about = (
        "Judge a difference between subgroups by its interaction p, and not by which intervals "
        "exclude 1."
    )
    caption = f"{title(run, run.results.names[0])}, {versus(run)}: subgroups."
    table = TableBlock(caption, columns, [about, *row_notes(names, rows["note"])], "subgroups")
    draw = partial(draw_subgroups, arms=run.arm_names, meaning=direction(run))
    return in_figures(caption, rows, draw, table)


def over_time(run: Run) -> list[Block]:
    """Draw the result with follow-up cut at each horizon."""
    if not run.plan.horizons:
        return []
    rows = _of_primary(run, repeats.planned_horizons(run))
    names = [with_unit(horizon, run.plan.time_unit) for horizon in rows["horizon"]]
    caption = (
        f"{title(run, run.results.names[0])}: the win ratio with follow-up cut at each horizon."
    )
    columns = [Column("Horizon", names), *ratio_columns(rows)[:-1]]
    table = TableBlock(caption, columns, row_notes(names, rows["note"]), "over_time")
    return forest_figures(table, rows, direction(run))


def arms(run: Run) -> list[Block]:
    """Draw each treated arm by itself against control."""
    if not run.plan.separately:
        return []
    rows = repeats.planned_arms(run)
    names = list(map(level_name, rows["label"]))
    columns = [
        Column("Arm", names),
        *tables.estimate_columns(rows, "Win ratio"),
        Column.of("p", PVALUE, rows["pvalue"]),
        Column.of("Joint CI", INTERVAL, rows["joint_lower"], rows["joint_upper"]),
        Column.of("Joint p", PVALUE, rows["joint_pvalue"]),
    ]
    about = (
        "The joint intervals, drawn thin, and p-values hold for all the arms together. All are "
        "two-sided, from the U-statistic variance."
    )
    caption = f"{title(run, ALL_PAIRS)}: each arm against {run.arm_names[1]}."
    table = TableBlock(caption, columns, [about, *row_notes(names, rows["note"])], "arms")
    return forest_figures(table, rows, "higher is better for that arm")


def _shown_analysis(variant: Variant) -> str | None:
    """Choose a case's one row. An idle case has none, unless it changed a sound second analysis."""
    if not variant.is_idle:
        return variant.primary if variant.primary in variant.analyses else ALL_PAIRS
    is_sound = variant.primary == MATCHED and not variant.analyses[ALL_PAIRS].design.is_confounded
    return ALL_PAIRS if is_sound else None


def sensitivity(run: Run) -> list[Block]:
    """Draw each case's primary result beside the plan's."""
    if not run.plan.sensitivity:
        return []
    rows, first = {}, run.results.names[0]
    for variant in planned_variants(run):
        if (name := _shown_analysis(variant)) is None:
            continue
        row = variant.analyses[name].row()
        kinds = []
        if row["confounded"] or name != first:
            weighted = "weighted" if variant.settings.is_weighted else "all pairs"
            kinds.append("crude" if row["confounded"] else name if name == MATCHED else weighted)
        if row["confidence_level"] != run.results.confidence_level:
            kinds.append(f"{format_confidence(row['confidence_level'])} CI")
        if any(variant.n_hidden):
            hidden = (
                "The cut hid later deaths or other terminal events: "
                f"{run.by_arm(variant.n_hidden)}."
            )
            row["note"] = Notes(hidden, row["note"])
        rows[f"{variant.name} ({', '.join(kinds)})" if kinds else variant.name] = row
    if len(rows) < 2:
        return []
    frame = result_table(list(rows.values())).drop(columns="analysis")
    columns = [Column("Case", list(rows)), *ratio_columns(frame)]
    caption = f"{versus(run)}: sensitivity analyses."
    table = TableBlock(caption, columns, row_notes(list(rows), frame["note"]), "sensitivity")
    return forest_figures(table, frame, direction(run))
