"""The primary result in full, what drives it, and the other analyses beside it."""

from __future__ import annotations

import dataclasses
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wrframe.analysis.findings import effects
from wrframe.analysis.parts.words import (
    direction,
    in_unit,
    ratio_columns,
    row_notes,
    title,
    versus,
    with_interval,
)
from wrframe.analysis.results import ALL_PAIRS, MATCHED, REGRESSION
from wrframe.analysis.run import Run
from wrframe.core.formats import cite_pvalue, format_number, listing, with_unit
from wrframe.core.notes import Notes
from wrframe.errors import for_reader
from wrframe.inference.estimands import RATIO, estimand_of
from wrframe.inference.homogeneity import HOMOGENEITY_TESTS
from wrframe.inference.names import interval_name, name_of_test
from wrframe.inference.results import result_table
from wrframe.reporting import plots, tables
from wrframe.reporting.blocks import (
    COUNT,
    DECIMAL,
    PVALUE,
    SHARE,
    Block,
    Column,
    FigureBlock,
    Style,
    TableBlock,
)
from wrframe.reporting.curves import draw_looks
from wrframe.reporting.flowcharts import draw_pair_flow
from wrframe.reporting.forest import draw_forest, forest_figures, row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CARRYING_SHARE = 2 / 3
_MOST_STRATA_DRAWN = 30


def _whose(run: Run) -> str:
    is_crude = run.results.comparison(run.results.names[0]).design.is_confounded
    return f"for {versus(run)}{'; crude, confounded' if is_crude else ''}"


def draw_breakdown(run: Run, ax: Axes | None = None) -> Axes:
    """Draw wins, ties and losses by endpoint."""
    return plots.breakdown(effects.breakdown(run), ax, run.settings.labels, _whose(run))


def draw_flow(run: Run, ax: Axes | None = None) -> Axes:
    """Draw the flow down the hierarchy."""
    return draw_pair_flow(effects.breakdown(run), ax, run.settings.labels, _whose(run))


def breakdown(run: Run) -> list[Block]:
    """Draw how each endpoint splits the pairs. A spreadsheet and a terminal get the table."""
    name, rows = run.results.names[0], effects.breakdown(run)
    if rows["p_win"].isna().any():
        return []
    caption = f"{title(run, name)}: how each endpoint splits the pairs that reach it."
    table = tables.breakdown(rows, run.settings.labels, caption)
    return [
        FigureBlock(
            caption, partial(draw_breakdown, run), replace(table, notes=[], key="breakdown")
        )
    ]


def pair_flow(run: Run) -> list[Block]:
    """Draw the same as a flow chart."""
    if len(run.settings.endpoints) < 2 or not breakdown(run):
        return []
    return [FigureBlock("The flow of pairs down the hierarchy.", partial(draw_flow, run))]


def _estimates(run: Run, name: str, key: str) -> TableBlock:
    comparison = run.results.as_judged(name)
    rows = comparison.summary()
    table = tables.summary(rows, f"{title(run, name)}, {versus(run)}: estimates.", for_journal=True)
    names = [f"{estimand}, {method}" for estimand, _, _, method, *_ in table.rows]
    notes = row_notes(names, rows["note"])
    if not np.isnan((chance := comparison.estimate("win_probability")).estimate):
        figures = with_interval(
            chance.estimate, chance.lower, chance.upper, chance.confidence_level
        )
        notes.append(f"The win probability, with a tie as half a win, is {figures}.")
    if name == ALL_PAIRS and (sizes := run.results.all_pairs.data_sets[0].effective_sizes):
        notes.append(
            "After weighting, the effective sizes are {:,.0f} treated and {:,.0f} control "
            "patients.".format(*(size.size for size in sizes))
        )
    return replace(table, notes=notes, key=key)


def primary(run: Run) -> list[Block]:
    """Show the estimates of the primary comparison. A crude one has its figure here too."""
    if run.results.primary == REGRESSION:
        return []
    table = _estimates(run, run.results.primary, "result")
    return [table, *(breakdown(run) if run.results.verdict.is_confounded else [])]


def all_pairs(run: Run) -> list[Block]:
    """Show all pairs in full, where they are a sound second analysis."""
    comparison = run.results.all_pairs
    if run.results.primary == ALL_PAIRS or comparison.design.is_confounded:
        return []
    caption, notes = "All pairs, by endpoint.", comparison.design.breakdown_notes
    table = tables.breakdown(comparison.breakdown, run.settings.labels, caption, notes)
    return [_estimates(run, ALL_PAIRS, "all_pairs"), replace(table, key="all_pairs_breakdown")]


def other_analyses(run: Run) -> list[Block]:
    """Give a row to each result that the first page does not."""
    rows: dict[str, Any] = {}
    notes = []
    if run.settings.has_pairs and (both := effects.raw_and_adjusted(run)):
        score = run.settings.label(run.matched_design.score or "")
        other = "raw" if run.matched_design.is_adjusted else "adjusted"
        rows[f"{title(run, MATCHED)}, {'unadjusted' if other == 'raw' else other}"] = both[other]
        notes.append(f"Adjusted counts allow for the gap in {score} within each pair.")
        if len({(row["method"], row["test"]) for row in both.values()}) > 1:
            method, test = both["adjusted"]["method"], both["adjusted"]["test"]
            notes.append(f"They take {interval_name(method)} and the {name_of_test(test)} test.")
    if run.results.primary != ALL_PAIRS and run.results.all_pairs.design.is_confounded:
        rows[title(run, ALL_PAIRS)] = run.results.all_pairs.row()
    if not rows:
        return []
    columns = [Column("Analysis", list(rows)), *ratio_columns(pd.DataFrame(rows.values()))]
    return [TableBlock(f"Other analyses, {versus(run)}.", columns, notes, "other_analyses")]


def draw_analyses(run: Run, ax: Axes | None = None, estimand: str = RATIO) -> Axes:
    """Draw each analysis's estimate."""
    estimand_of(estimand)
    rows: dict[str, dict[Any, Any]] = {}
    for name in run.results.names:
        comparison = run.results.comparison(name)
        summary = comparison.summary()
        methods = list(summary["method"][summary["estimand"] == estimand])
        label = title(run, name)
        if name == MATCHED and run.matched_design.is_adjusted:
            label += ", adjusted"
        for method in methods or [None]:
            estimate = comparison.estimate(estimand, method)
            named = f"{label}, {interval_name(estimate.method)}" if len(methods) > 1 else label
            rows[named] = dataclasses.asdict(estimate)
    if run.results.regression is not None and estimand == RATIO:
        arm = effects.regression_terms(run).iloc[0]
        rows[_regression_title(run)] = {**arm, "estimand": RATIO, "estimate": arm["win_ratio"]}
    return draw_forest(pd.DataFrame(rows.values()), ax, labels=list(rows), meaning=direction(run))


def _regression_title(run: Run) -> str:
    return (
        "Win regression (crude, confounded)"
        if run.settings.has_crude_regression
        else "Win regression"
    )


def regression(run: Run) -> list[Block]:
    """Show each term, with the others held equal."""
    if run.results.regression is None:
        return []
    terms = effects.regression_terms(run)
    terms = terms.assign(term=[versus(run), *map(run.settings.label, terms["term"][1:])])
    table = tables.regression(
        terms, f"{_regression_title(run)}: the win ratio per unit of each term."
    )
    notes = row_notes(list(terms["term"]), terms["note"])
    if effects.regression_terms(run)["term"].str.contains("=").any():
        notes = [*notes, "A factor's levels are compared with the one that has no row."]
    return [replace(table, notes=notes, key="regression")]


def components(run: Run) -> list[Block]:
    """Show each endpoint's part in the net benefit, beside what it shows alone."""
    if len(run.settings.endpoints) < 2:
        return []
    table = effects.planned_components(run)
    rows, alone = (table[table["view"] == view] for view in ("contribution", "alone"))
    names = [run.settings.labels[name] for name in rows["endpoint"]]
    if np.isnan(total := rows["estimate"].sum(skipna=False)):
        return []
    sentence = "There is no net benefit to share among the endpoints."
    if abs(total) > 1e-12:
        shares = rows["estimate"].to_numpy() / total
        order = np.argsort(-shares)
        carriers = order[: np.argmax(shares[order].cumsum() >= _CARRYING_SHARE) + 1]
        extent = "mostly " if len(carriers) < len(names) else ""
        sentence = (
            f"The net benefit of {format_number(total)} comes {extent}from "
            f"{listing(names[n] for n in carriers)}."
        )
    columns = [
        Column("Endpoint", names),
        *tables.estimate_columns(rows, "Adds"),
        *tables.estimate_columns(alone, "Alone"),
    ]
    about = (
        "What an endpoint adds, which is drawn, is not the effect on it, since only some pairs "
        "reach it. Alone is the endpoint by itself."
    )
    caption = f"{title(run, run.results.names[0])}: the net benefit by endpoint."
    return [
        sentence,
        *forest_figures(TableBlock(caption, columns, [about], "components"), rows, direction(run)),
    ]


def time_in_favour(run: Run) -> list[Block]:
    """Show the time gained up to the horizon, in the patients of the primary result."""
    name = run.results.names[0]
    if (rows := effects.planned_times_in_favour(run).get(name)) is None:
        return []
    if isinstance(rows, str):
        return [for_reader(rows)]
    names = [*map(run.settings.labels.__getitem__, rows["endpoint"][:-1]), "Total"]
    if len(rows) == 2:  # the total is its one part
        rows, names = rows.head(1), names[:1]
    estimate, interval = tables.estimate_styles(rows)
    columns = [
        Column("Endpoint", names),
        Column.of(in_unit(run, "Time in favour"), estimate, rows["estimate"]),
        Column.of(tables.interval_heading(rows), interval, rows["lower"], rows["upper"]),
        Column.of("p", PVALUE, rows["pvalue"]),
    ]
    about = (
        "It is how much longer a patient with {} is in a better state than one with {}, less the "
        "reverse. A patient's state is their most important event so far."
    ).format(*run.arm_names)
    horizon = with_unit(run.plan.horizon or 0, run.plan.time_unit)
    caption = f"{title(run, name)}: the time in favour of {run.arm_names[0]}, up to {horizon}."
    return [
        TableBlock(caption, columns, [about, *row_notes(names, rows["note"])], "time_in_favour")
    ]


def strata(run: Run) -> list[Block]:
    """Show each stratum's own win ratio, if any has an interval."""
    comparison, names = run.results.all_pairs, run.plan.strata
    if not names or (run.results.primary != ALL_PAIRS and comparison.design.is_confounded):
        return []
    rows = comparison.by_stratum(run.plan.confidence_level, RATIO)
    if len(rows) < 2 or rows["lower"].isna().all():
        return []
    labels = row_labels(rows.rename(columns={name: run.settings.label(name) for name in names}))
    if any(name == run.patient_column or run.table.identifies(name) for name in names):
        labels = [f"Stratum {number}" for number in range(1, len(rows) + 1)]
    tested = comparison.homogeneity_test()
    homogeneity = (
        f"{HOMOGENEITY_TESTS[tested.method]} test of homogeneity: {cite_pvalue(tested.pvalue)}."
    )
    table = TableBlock(
        f"{title(run, ALL_PAIRS)}: the win ratio in each stratum.",
        [
            Column("Stratum", labels),
            Column.of("Weight", SHARE, rows["weight"]),
            *ratio_columns(rows),
        ],
        [*row_notes(labels, rows["note"]), Notes(homogeneity, tested.note)],
        "strata",
    )
    return (
        [table] if len(rows) > _MOST_STRATA_DRAWN else forest_figures(table, rows, direction(run))
    )


def looks(run: Run) -> list[Block]:
    """Show the looks so far."""
    if not run.results.looks:
        return []
    rows = result_table(effects.looks(run).to_dict("records")).assign(confidence_level=np.nan)
    ratio, interval = tables.estimate_columns(rows, "Win ratio")
    columns = [
        Column("Look", [f"{row.look}: {row.cutoff}" for row in rows.itertuples()]),
        Column.of("Fraction", Style.of("{:g}".format), rows["fraction"]),
        Column.of("Patients", COUNT, rows["n_patients"]),
        ratio,
        replace(interval, heading="Repeated interval"),
        Column.of("Z", DECIMAL, rows["statistic"]),
        Column.of("Boundary", DECIMAL, rows["boundary"]),
        Column.of("Error spent, one side", Style.of("{:.5f}".format), rows["alpha_spent"]),
        Column(
            "Crossed",
            [
                "yes" if row.crossed else "no test" if pd.isna(row.boundary) else "no"
                for row in rows.itertuples()
            ],
        ),
    ]
    about = "The repeated intervals hold together, each for the ratio of its own look."
    return [
        TableBlock("The looks so far.", columns, [about], "looks"),
        FigureBlock("Each look's statistic against its boundary.", partial(draw_looks, rows)),
    ]
