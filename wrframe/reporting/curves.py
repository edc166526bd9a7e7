"""Figures with time or a sample size along the bottom."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats
from wrframe.core.formats import fixed, printable, significant
from wrframe.inference.estimands import ESTIMANDS, estimand_of
from wrframe.inference.names import ANALYSIS_TITLES
from wrframe.reporting import canvas
from wrframe.reporting.canvas import CONTROL, FAINT, INK, LOSS, TREATED, WIN
from wrframe.reporting.forest import FAVOURS_TREATMENT
from wrframe.reporting.tables import interval_heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_CURVE_COLOURS = (INK, WIN, LOSS, TREATED, CONTROL, "#E69F00", "#56B4E9")
_LINES = ((INK, "-"), ("#7B52AB", "--"))


def _by_analysis(
    table: pd.DataFrame, along: str
) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Give each analysis's title, its rows in order, and the style of its line."""
    for (name, rows), (colour, line) in zip(
        table.groupby("analysis", sort=False), itertools.cycle(_LINES)
    ):
        style = {"color": colour, "linestyle": line, "marker": "o", "markersize": 4}
        yield ANALYSIS_TITLES.get(str(name), str(name)), rows.sort_values(along), style


def _horizon_label(table: pd.DataFrame) -> str:
    unit = table["time_unit"].dropna() if "time_unit" in table else ()
    return f"Horizon ({next(iter(unit))})" if len(unit) else "Horizon"


@canvas.fitted
def draw_over_time(
    table: pd.DataFrame, ax: Axes | None = None, meaning: str = FAVOURS_TREATMENT
) -> Axes:
    """Draw the estimate at each horizon, in a band of its pointwise intervals."""
    ax = _draw_band(table, "horizon", ax, estimand_of(table["estimand"].iloc[0]).null, meaning)
    canvas.label_axes(ax, _horizon_label(table), ax.get_ylabel())
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def draw_tipping_point(
    table: pd.DataFrame, ax: Axes | None = None, meaning: str = FAVOURS_TREATMENT
) -> Axes:
    """Draw the win ratio at each shift, and where the result is lost."""
    first = table.iloc[0]
    ax = _draw_band(table.assign(analysis="all_pairs"), "shift", ax, first["null"], meaning)
    if not np.isnan(tipping := first["tipping_shift"]):
        ax.axvline(
            tipping, color=LOSS, linewidth=1, label=f"Tipping point, {significant(tipping, 3)}"
        )
    label = f"Shift added to the treated arm's imputed values of {first['endpoint']}"
    canvas.label_axes(ax, label, ax.get_ylabel())
    canvas.legend_above(ax)
    return ax


def _draw_band(table: pd.DataFrame, along: str, ax: Axes | None, null: float, meaning: str) -> Axes:
    ax = canvas.prepare(ax, 2.8)
    estimand = table["estimand"].iloc[0]
    logarithmic = ESTIMANDS[estimand].is_ratio
    low, high = canvas.axis_range(
        np.append(table[["estimate", "lower", "upper"]].to_numpy(dtype=float), null),
        logarithmic,
        ESTIMANDS[estimand].null,
    )
    for title, rows, style in _by_analysis(table, along):
        lower, upper = (rows[name].clip(low, high) for name in ("lower", "upper"))
        ax.fill_between(rows[along], lower, upper, color=style["color"], alpha=0.12, linewidth=0)
        ax.vlines(rows[along], lower, upper, color=style["color"], alpha=0.3, linewidth=0.8)
        shown = rows["estimate"].where(rows["estimate"].between(low, high))
        ax.plot(rows[along], shown, label=f"{title}, with {interval_heading(table)}", **style)
    ax.axhline(null, color=FAINT, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_ylim(low, high)
    if logarithmic:
        canvas.ratio_axis(ax, low, high, vertical=True)
    canvas.label_axes(ax, "", f"{ESTIMANDS[estimand].title}; {meaning}")
    return ax


@canvas.fitted
def draw_shares(table: pd.DataFrame, ax: Axes | None = None, whose: str = "") -> Axes:
    """Draw the shares of pairs won and lost at each horizon."""
    ax = canvas.prepare(ax, 3.6)
    for title, rows, style in _by_analysis(table, "horizon"):
        for name, column, colour in (("won", "p_win", WIN), ("lost", "p_loss", LOSS)):
            style["color"] = colour
            ax.plot(
                rows["horizon"],
                100 * rows[column],
                label=f"{title}, {name}",
                **style,
            )
    ax.set_ylim(bottom=0)
    canvas.label_axes(ax, _horizon_label(table), f"Share of pairs (%) {whose}")
    canvas.legend_above(ax)
    return ax


@dataclass(frozen=True)
class EventCurve:
    """One arm's steps and the height after each, and its patients' times at risk."""

    name: str
    steps: Floats
    heights: Floats
    times: Floats


@canvas.fitted
def draw_events(
    curves: Sequence[EventCurve], x_label: str, y_label: str, ax: Axes | None = None
) -> Axes:
    """Draw each arm's events as they accrue, over the numbers at risk."""
    from matplotlib import ticker

    ax, line_height = canvas.prepare(ax, 2.9), 1.45 * canvas.font_size()
    # On a narrow Axes each arm's name stands over its numbers, and takes no room from the curves.
    is_narrow = canvas.is_narrow(ax)
    n_ticks, side, left = (4, "left", -6) if is_narrow else (7, "right", -22)
    end = max(curve.times.max() for curve in curves) or 1
    ticks = np.asarray(ticker.MaxNLocator(n_ticks, steps=[1, 2, 5, 10]).tick_values(0, end))
    ticks = ticks[(ticks >= 0) & (ticks <= end)]
    text: dict[str, Any] = {
        "textcoords": "offset points",
        "va": "top",
        "parse_math": False,
        "annotation_clip": False,
    }
    ax.annotate(
        "At risk",
        (0, 0),
        (left, -2.7 * line_height),
        xycoords="axes fraction",
        ha=side,
        weight="bold",
        **text,
    )
    for row, (curve, colour, line) in enumerate(
        zip(curves, (TREATED, CONTROL), ("-", "--"), strict=True)
    ):
        name = textwrap.fill(printable(curve.name), 30, max_lines=1, placeholder="...")
        below = -(3.7 + (1.8 * row if is_narrow else row)) * line_height
        ax.step(
            [0, *curve.steps, curve.times.max()],
            [0, *curve.heights, curve.heights.max(initial=0)],
            where="post",
            color=colour,
            linestyle=line,
            label=canvas.wrap(curve.name, 40),
        )
        ax.annotate(name, (0, 0), (left, below), xycoords="axes fraction", ha=side, **text)
        if is_narrow:
            below -= 0.8 * line_height
        for tick in ticks:
            at_risk = f"{np.count_nonzero(curve.times >= tick):,}"
            ax.annotate(
                at_risk,
                (tick, 0),
                (0, below),
                xycoords=("data", "axes fraction"),
                ha="center",
                **text,
            )
    ax.set(xlim=(0, end * 1.02), xticks=ticks)
    ax.set_ylim(bottom=0)
    canvas.label_axes(ax, x_label, y_label)
    canvas.legend_above(ax, 1 if is_narrow else None)
    return ax


def _power_curves(table: pd.DataFrame, size: str) -> list[pd.DataFrame]:
    """Split tables that were concatenated: a curve ends where the index or the sizes restart."""
    starts_again = table[size].diff() <= 0
    if not (table[size].duplicated().any() or table.index.has_duplicates):
        # One table may list its sizes in any order, and its power then rises with them.
        in_order = table.sort_values(size)
        if "mc_se" in table or in_order["power"].is_monotonic_increasing:
            return [in_order]
    if (table.index == table.index[0]).sum() > 1:
        starts_again = pd.Series(table.index == table.index[0])
    return [rows.sort_values(size) for _, rows in table.groupby(starts_again.cumsum().to_numpy())]


@canvas.fitted
def draw_power(table: pd.DataFrame, ax: Axes | None = None, *, target: float | None = None) -> Axes:
    """Draw power against the size: from `power_curve`, or from `simulate_power` with its error."""
    ax = canvas.prepare(ax, 3.6)
    is_simulated = "mc_se" in table
    size = "n_patients" if is_simulated else "n_pairs"
    for analysis, rows in table.groupby("analysis", sort=False) if is_simulated else [("", table)]:
        for curve in _power_curves(rows, size):
            title = ANALYSIS_TITLES.get(str(analysis), str(analysis)) or "Exact"
            drawn = [line.get_gid() for line in ax.lines if line.get_gid()]
            number = f", curve {drawn.count(title) + 1}" if title in drawn else ""
            colour = _CURVE_COLOURS[len(drawn) % len(_CURVE_COLOURS)]
            style: dict[str, Any] = {"color": colour, "marker": "o" if len(curve) <= 20 else ""}
            x, power = curve[size], curve["power"]
            height = power if is_simulated else curve["exact_power"]
            ax.plot(x, height, label=title + number, gid=title, **style)
            if is_simulated:
                margin = 2 * curve["mc_se"]
                ax.vlines(x, power - margin, power + margin, color=colour, linewidth=0.8)
            else:
                ax.plot(x, power, "--", label=f"Normal approximation{number}", **style)
    if is_simulated:
        canvas.label_axes(ax, "Patients", "Power, with two Monte Carlo standard errors")
    else:
        canvas.label_axes(ax, "Pairs", "Power")
    if target is not None:
        ax.axhline(target, color=FAINT, linewidth=0.8, linestyle=":", label=f"Target, {target:g}")
    ax.set_ylim(0, 1.02)
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def draw_hidden_bias(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the largest p-value that each gamma allows, and where the result is lost."""
    ax = canvas.prepare(ax, 3.2)
    alpha = (1 - table["confidence_level"].iloc[0]) / 2
    tipping = table["tipping_gamma"].iloc[0]
    points = list(zip(table["gamma"], table["pvalue"], strict=True))
    ax.plot(*zip(*sorted(points), strict=True), "o", color=INK, markersize=4)
    if 1 < tipping < table["gamma"].max():
        points.append((tipping, alpha))
    ax.plot(*zip(*sorted(points), strict=True), color=INK, linewidth=1)
    ax.axhline(alpha, color=FAINT, linewidth=0.8, linestyle="--", label=f"p = {alpha:.3g}")
    ax.axvline(tipping, color=LOSS, linewidth=1, label=f"Tipping point, {fixed(tipping, 2)}")
    ax.set_ylim(bottom=0)
    canvas.label_axes(
        ax,
        "Gamma: the factor by which matched patients' odds of treatment may differ",
        "Largest one-sided p",
    )
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def draw_looks(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each look's Z between its boundaries."""
    ax = canvas.prepare(ax, 2.8)
    alternative = table["alternative"].iloc[0]
    tested = table.dropna(subset="boundary")
    for sign, side, colour, idle in ((1, "Upper", WIN, "less"), (-1, "Lower", LOSS, "greater")):
        if alternative != idle:
            heights = sign * tested["boundary"]
            ax.plot(
                tested["fraction"], heights, "_--", color=colour, ms=14, label=f"{side} boundary"
            )
    ax.axhline(0, color=FAINT, linewidth=0.8)
    ax.plot(tested["fraction"], tested["statistic"].to_numpy(), "o-", color=INK, label="Observed")
    ax.set_xlim(0, 1.03)
    canvas.label_axes(ax, "Fraction of the spending function", "Z; higher favours treatment")
    canvas.legend_above(ax)
    return ax
