"""Forest plots: of a summary, of the terms of a regression, and of subgroups."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats
from wrframe.core.formats import format_interval, format_number, journal_pvalue
from wrframe.inference.estimands import estimand_of
from wrframe.inference.names import ANALYSIS_TITLES
from wrframe.reporting import canvas
from wrframe.reporting.blocks import COUNT, Block, TableBlock, in_figures
from wrframe.reporting.canvas import FAINT, INK, TIE
from wrframe.reporting.tables import estimate_styles, interval_heading, term_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_LABELS = ("n_treated", "n_control", "weight")
_NAMES = ("endpoint", "view", "label", "name")  # columns whose values name a row by themselves


class Axis(NamedTuple):
    """What the estimates of a figure are."""

    title: str
    null: float
    is_ratio: bool


def axis_of(table: pd.DataFrame) -> Axis:
    """Return the axis of a table that has one estimand."""
    if (key := table["estimand"].iloc[0]) == "time_in_favour":
        unit = table["time_unit"].iloc[0] if "time_unit" in table else None
        return Axis(f"Time in favour ({unit})" if unit else "Time in favour", 0, is_ratio=False)
    row = estimand_of(key)
    return Axis(row.title, row.null, row.is_ratio)


def row_labels(summary: pd.DataFrame) -> list[str]:
    """Name a summary's rows by the columns before ``estimand``, and by method if that differs."""
    leading = summary.iloc[:, : list(summary.columns).index("estimand")]
    leading = leading.drop(columns=list(_NOT_LABELS), errors="ignore")
    if "horizon" in summary and "analysis" in leading:
        leading = summary[["analysis", "horizon"]]
    is_named = "test" not in summary and leading.columns.isin(_NAMES).any()
    if is_named and "analysis" in leading and leading["analysis"].nunique() == 1:
        leading = leading.drop(columns="analysis")
    parts = [
        [
            str(ANALYSIS_TITLES.get(value, value))
            if is_named
            else f"{name} = {'missing' if pd.isna(value) else value}"
            for value in column
        ]
        for name, column in leading.items()
    ]
    if not parts or ("method" in summary and summary["method"].nunique() > 1 and not is_named):
        parts.append(list(summary["method"]))
    return [", ".join(row) for row in zip(*parts, strict=True)]


_LONGEST_HEADING = 16
_LIMITS = ["estimate", "lower", "upper"]
FAVOURS_TREATMENT = "higher favours treatment"


def _intervals(
    ax: Axes | None,
    labels: Sequence[str],
    values: Floats,
    axis: Axis,
    meaning: str,
    overall: Collection[int] = (),
) -> Axes:
    """Draw a row for each estimate and its limits. An arrow marks a limit that is off the axis."""
    logarithmic = axis.is_ratio
    low, high = canvas.axis_range(values.ravel(), logarithmic, axis.null)
    ax = canvas.prepare_rows(ax, labels)
    for row, (estimate, lower, upper, *joint) in enumerate(values):
        if joint:
            ax.hlines(row, *np.clip(joint, low, high), color=INK, linewidth=0.5)
        if not np.isnan(lower):
            ax.plot(np.clip([lower, upper], low, high), [row, row], color=INK, linewidth=1.6)
        for beyond, end, marker in ((lower < low, low, "<"), (upper > high, high, ">")):
            if beyond:
                ax.plot(end, row, marker, color=INK, markersize=6, clip_on=False)
        if low <= estimate <= high:
            ax.plot(estimate, row, "D" if row in overall else "s", color=INK, markersize=6)
    ax.axvline(axis.null, color=FAINT, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_xlim(low, high)
    if logarithmic:
        canvas.ratio_axis(ax, low, high)
    else:
        ax.locator_params(axis="x", nbins=3 if canvas.is_narrow(ax) else 5)
    scale = " (log scale)" if logarithmic else ""
    canvas.label_axes(ax, f"{axis.title}{scale}; {meaning}")
    return ax


def _draw_rows(summary: pd.DataFrame, ax: Axes | None, labels: Sequence[str], meaning: str) -> Axes:
    """Draw a summary's intervals, with a rule between its views or analyses."""
    limits = summary.filter([*_LIMITS, "joint_lower", "joint_upper"]).to_numpy(dtype=float)
    ax = _intervals(ax, labels, limits, axis_of(summary), meaning)
    for _, group in summary.filter(["view", "analysis"]).items():
        for row in np.flatnonzero(group.to_numpy()[1:] != group.to_numpy()[:-1]):
            ax.axhline(row + 0.5, color=TIE, linewidth=0.8)
    return ax


@canvas.fitted
def draw_forest(
    summary: pd.DataFrame,
    ax: Axes | None = None,
    *,
    labels: Sequence[str] | None = None,
    meaning: str = FAVOURS_TREATMENT,
) -> Axes:
    """Draw the rows of a summary, which has one estimand."""
    axis, values = axis_of(summary), summary[_LIMITS].to_numpy(dtype=float)
    joint = summary.filter(["joint_lower", "joint_upper"]).to_numpy(dtype=float)
    ax = _draw_rows(summary, ax, labels or row_labels(summary), meaning)
    heading = axis.title if len(axis.title) < _LONGEST_HEADING else "Estimate"
    one, two = estimate_styles(summary)
    columns = [
        (heading, list(map(one.write, values[:, 0]))),
        (interval_heading(summary), list(map(two.write, values[:, 1], values[:, 2]))),
    ]
    if joint.size:
        cells = ["" if math.isnan(low) else format_interval(low, high) for low, high in joint]
        columns.append(("Joint CI\n(thin line)", cells))
    canvas.side_columns(ax, columns)
    return ax


def forest_figures(
    table: TableBlock, rows: pd.DataFrame, meaning: str = FAVOURS_TREATMENT
) -> list[Block]:
    """Draw a table as a forest plot that prints every cell of it, and so can stand in its place.

    `rows` has the ``estimand``, ``estimate``, ``lower`` and ``upper`` of each row of the table.
    """

    def draw(part: pd.DataFrame, ax: Axes) -> None:
        names, *columns = (
            [str(column.cells[row]) for row in part.index] for column in table.columns
        )
        _draw_rows(part, ax, names, meaning)
        headings = (canvas.heading(column.heading) for column in table.columns[1:])
        canvas.side_columns(ax, list(zip(headings, columns, strict=True)), kept=-1)

    return in_figures(table.caption, rows.reset_index(drop=True), draw, table)


def draw_terms(terms: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the terms of a win regression."""
    rows = terms.assign(estimand="win_ratio", estimate=terms["win_ratio"])
    return draw_forest(
        rows, ax, labels=list(map(term_name, terms["term"])), meaning="per unit of the term"
    )


def level_name(level: Any) -> str:
    """Name a subgroup's level, which may be missing."""
    if pd.isna(level):
        return "missing"
    return f"{level:g}" if isinstance(level, float) else str(level)


def _stacked(subgroups: pd.DataFrame) -> pd.DataFrame:
    """Lay the subgroups out in rows: each factor above its levels, then the overall result."""
    rows: list[dict[Any, Any]] = []
    for analysis, of_analysis in subgroups.groupby("analysis", sort=False):
        if subgroups["analysis"].nunique() > 1:
            rows.append(
                {
                    "label": ANALYSIS_TITLES.get(str(analysis), str(analysis)).upper(),
                    "kind": "heading",
                }
            )
        for factor, levels in of_analysis.groupby("factor", sort=False):
            tested = levels["p_interaction"].dropna()
            p = journal_pvalue(tested.iloc[0]) if len(tested) else "undefined"
            rows.append({"label": factor, "kind": "heading", "p": p})
            rows += [
                level | {"label": level_name(level["level"]), "kind": "level"}
                for level in levels.to_dict("records")
            ]
        overall = {
            str(name).removeprefix("overall_"): values.iloc[0]
            for name, values in of_analysis.filter(regex="^overall_").items()
        }
        rows.append({"label": "Overall", "kind": "overall", **overall})
    return pd.DataFrame(rows)


@canvas.fitted
def draw_subgroups(
    subgroups: pd.DataFrame,
    ax: Axes | None = None,
    arms: Sequence[str] = canvas.ARM_NAMES,
    meaning: str = FAVOURS_TREATMENT,
) -> Axes:
    """Draw the factors one under another, with the patients, the estimates and each interaction."""
    rows = _stacked(subgroups)
    axis = axis_of(subgroups)
    overall = np.flatnonzero(rows["kind"] == "overall").tolist()
    ax = _intervals(
        ax, list(rows["label"]), rows[_LIMITS].to_numpy(dtype=float), axis, meaning, overall
    )
    for label, kind in zip(ax.get_yticklabels(), rows["kind"], strict=True):
        label.set_fontweight("normal" if kind == "level" else "bold")

    def cells(write: Callable[..., str], *names: str) -> list[str]:
        return [
            "" if row["kind"] == "heading" else write(*(row[n] for n in names))
            for row in rows.to_dict("records")
        ]

    sizes = "{}_analysed" if "treated_analysed" in rows else "n_{}"
    columns = (
        (canvas.heading(arms[0]) + "\n(n)", cells(COUNT.write, sizes.format("treated"))),
        (canvas.heading(arms[1]) + "\n(n)", cells(COUNT.write, sizes.format("control"))),
        (axis.title.replace(" ", "\n"), cells(format_number, "estimate")),
        (interval_heading(subgroups), cells(format_interval, "lower", "upper")),
        ("p for\ninteraction", list(rows["p"].fillna(""))),
    )
    canvas.side_columns(ax, columns, kept=2)
    return ax
