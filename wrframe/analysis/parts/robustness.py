"""The checks on the result: imputed scores, hidden bias, censoring, and matching again."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from wrframe.analysis.cases import NOT_ANALYSED
from wrframe.analysis.findings import robustness
from wrframe.analysis.parts.words import direction, ratio_columns, row_notes, title, versus
from wrframe.analysis.results import ALL_PAIRS
from wrframe.analysis.run import Run
from wrframe.core.formats import cite_pvalue, format_number, format_share, significant, with_unit
from wrframe.core.notes import Notes
from wrframe.errors import for_reader, plural
from wrframe.inference.estimands import RATIO
from wrframe.inference.names import name_of_test
from wrframe.reporting import plots
from wrframe.reporting.blocks import (
    COUNT,
    MEASUREMENT,
    PVALUE,
    Block,
    Column,
    FigureBlock,
    TableBlock,
)
from wrframe.reporting.curves import draw_hidden_bias, draw_tipping_point

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def tipping_points(run: Run) -> dict[str, pd.DataFrame]:
    """Return one table for each imputed column, by its label, if there is a result to lose."""
    if not run.results.verdict.direction or run.results.verdict.is_confounded:
        return {}
    columns = {endpoint.name: endpoint.columns[0] for endpoint in run.settings.endpoints}
    tables = reversed(robustness.tipping_points(run).items())
    return {run.settings.label(columns[name]): rows for name, rows in tables}


def missing_scores(run: Run) -> list[Block]:
    """Count what was imputed, and say how much the result rests on it."""
    counts = {name: n for name, n in robustness.imputed_counts(run).items() if any(n)}
    if not counts:
        return []
    by_arm = zip(run.arm_names, zip(*counts.values(), strict=True), strict=True)
    columns = [Column("Column", list(map(run.settings.label, counts)))]
    columns += [Column.of(name, COUNT, values) for name, values in by_arm]
    caption = f"Imputed values, in each of {len(run.data_sets):,} data sets."
    blocks: list[Block] = [TableBlock(caption, columns, key="imputed")]
    for label, rows in tipping_points(run).items():
        if math.isnan(shift := rows["tipping_shift"].iloc[0]):
            blocks.append(
                f"{label} has no tipping point. {rows['note'].iloc[0].parts[0].in_words()}"
            )
            continue
        draw = partial(draw_tipping_point, rows.assign(endpoint=label), meaning=direction(run))
        blocks += [
            f"The interval would reach {run.plan.null:g} if the missing values of {label} in the "
            f"treated arm ({run.arm_names[0]}) were {significant(abs(shift), 3)} "
            f"{'lower' if shift < 0 else 'higher'} than imputed, in the score's own units.",
            FigureBlock(f"The win ratio as the imputed values of {label} shift.", draw),
        ]
    return blocks


def hidden_bias(run: Run) -> list[Block]:
    """Draw Rosenbaum's bounds. They are of no effect, so a test against a margin has none."""
    if (
        (rows := robustness.bias_bounds(run)) is None
        or run.plan.null != 1
        or not run.results.verdict.direction
    ):
        return []
    if isinstance(rows, str):
        return [for_reader(rows)]
    columns = [
        Column.of("Gamma", MEASUREMENT, rows["gamma"]),
        Column.of("Largest one-sided p", PVALUE, rows["pvalue"]),
    ]
    remark = (
        "The bound assumes that, with no effect, treatment would not have changed censoring either."
    )
    caption = "How hidden bias could weaken the unadjusted matched result."
    table = TableBlock(caption, columns, [remark], "hidden_bias")
    return [FigureBlock(caption, partial(draw_hidden_bias, rows), table)]


def censoring(run: Run) -> list[Block]:
    """Give the all-pairs result again, allowing for censoring."""
    check = robustness.censoring_check(run)
    if check is None or (check["confounded"] and run.results.primary != ALL_PAIRS):
        return []
    if math.isnan(check["estimate"]):
        why = Notes(check["note"]).without(NOT_ANALYSED).for_journal()
        return [f"The check on censoring (IPCW) could not be computed. {why}"]
    names = [f"IPCW, up to {with_unit(check['horizon'], run.plan.time_unit)}"]
    notes = [
        "Gehan's rule passes a pair that censoring leaves open down to less important endpoints. "
        "Inverse-probability-of-censoring weights (IPCW) estimate what full follow-up would have "
        "shown."
    ]
    if not run.plan.horizon:
        notes.append("The horizon is the shorter of the arms' median follow-up times.")
    columns = [Column("Censoring", names), *ratio_columns(pd.DataFrame([check]))[:-1]]
    caption = f"{title(run, ALL_PAIRS)}, {versus(run)}, allowing for censoring."
    return [TableBlock(caption, columns, [*notes, *row_notes(names, [check["note"]])], "censoring")]


def draw_pairings(run: Run, ax: Axes | None = None) -> Axes:
    """Draw the spread over pairings, with a line at the reported one."""
    spread = robustness.pairings(run)
    return plots.pairings(spread, ax, observed=run.results.matched.estimate().estimate)


def pairings(run: Run) -> list[Block]:
    """Say how much the matched result owes to tie-breaking, and to the chance allocation."""
    blocks: list[Block] = []
    if robustness.pairings_vary(run):
        spread, alpha = robustness.pairings(run), run.matched_design.alpha()
        low, median, high = map(format_number, robustness.pairing_range(spread).values())
        blocks += [
            f"Over {len(spread):,} equally good pairings, the win ratio ranges from {low} to "
            f"{high} (median {median}), and p is below {alpha:.3g} in "
            f"{format_share((spread['pvalue'] < alpha).mean())}.",
            FigureBlock(
                "The win ratio when equal distances are settled otherwise.",
                partial(draw_pairings, run),
            ),
        ]
    elif run.settings.matching and run.plan.pairings:
        blocks.append(
            f"Over {plural(run.plan.pairings, 'pairing')} under other seeds, the counts do not "
            "vary."
        )
    if (tested := robustness.rerandomized(run)) is not None:
        raw = replace(run.results.matched.pairs, handicap=None).shares
        paired = raw.test(run.matched_design.test, run.plan.alternative, 1, RATIO)
        blocks.append(
            f"Re-randomization test: {cite_pvalue(tested.pvalue)}, beside "
            f"{cite_pvalue(paired.pvalue)} for the {name_of_test(paired.method)} test on the raw "
            f"counts. {tested.note}"
        )
    elif run.settings.matching and run.plan.permutations and run.plan.randomized:
        blocks.append(f"No re-randomization test: {run.settings.why_not_rerandomized}.")
    return blocks
