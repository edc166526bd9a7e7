"""The figures. Each draws a plain table on a matplotlib Axes, and returns the Axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.core.formats import format_confidence, format_interval, format_number
from wrframe.errors import DataError
from wrframe.inference.intervals import NO_EFFECT
from wrframe.inference.results import ESTIMAND_NAMES
from wrframe.reporting import canvas
from wrframe.reporting.blocks import COUNT_AND_SHARE, Numbers
from wrframe.reporting.canvas import CONTROL, FAINT, FONT_SIZE, INK, LOSS, TIE, TREATED, WIN
from wrframe.reporting.tables import pairs_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_LABELS = ("n_treated", "n_control", "weight")
_USUAL_SMD_LIMIT = 0.1
_ARROW_ROOM = 0.7  # about a doubling, on the log scale


def _pairs_drawn(table: pd.DataFrame) -> int:
    if table.empty:
        raise DataError("Every pair is a tie, and the table names no endpoint to draw.")
    return pairs_in(table)


def breakdown(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw how each endpoint splits the pairs that extent it into wins, ties and losses."""
    total = _pairs_drawn(table)
    wins, losses, ties = (table[name].to_numpy() for name in ("wins", "losses", "undecided"))
    left = np.append(wins.cumsum() - wins, 0)
    parts = {
        "Wins": (np.append(wins, wins.sum()), WIN),
        "Ties": (np.append(ties, ties[-1]), TIE),
        "Losses": (np.append(losses, losses.sum()), LOSS),
    }
    ax, edge = canvas.prepare_rows(ax, [*table["endpoint"], "Overall"]), 0.0
    for name, (counts, colour) in parts.items():
        ax.barh(
            range(len(counts)),
            100 * counts / total,
            0.68,
            100 * left / total,
            color=colour,
            label=name,
        )
        edge = canvas.side_column(ax, name, [f"{count:,}" for count in counts], edge)
        left = left + counts
    ax.axhline(len(table) - 0.5, color=FAINT, linewidth=0.6)
    ax.set_xlim(0, 100)
    ax.set_xlabel(f"Share of {total:,} pairs (%)", fontsize=FONT_SIZE)
    canvas.legend_above(ax)
    return ax


def flow(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the pairs going down the hierarchy, with those that each endpoint settles."""
    total = _pairs_drawn(table)
    reaching = [total, *table["undecided"]]
    labels = [
        f"{canvas.wrap(name, 32)}\n{count:,} pairs"
        for name, count in zip(table["endpoint"], reaching, strict=False)
    ]
    ax = canvas.prepare(ax, len(reaching) * (0.38 + canvas.LINE_HEIGHT * canvas.most_lines(labels)))
    ax.set(xlim=(-1.5, 1.5), ylim=(len(table) + 0.5, -0.5))
    ax.set_axis_off()

    def box(x: float, y: float, text: str, colour: str, source: Any = None) -> Any:
        style = {
            "boxstyle": "round,pad=0.45",
            "facecolor": colour,
            "edgecolor": FAINT if colour == "white" else colour,
        }
        ink = "white" if colour in (WIN, LOSS) else INK
        drawn = ax.text(
            x,
            y,
            text,
            ha="center",
            va="center",
            color=ink,
            fontsize=FONT_SIZE,
            bbox=style,
            parse_math=False,
        )
        if source is not None:
            arrow = {
                "arrowstyle": "-|>",
                "color": FAINT,
                "patchA": source.get_bbox_patch(),
                "patchB": drawn.get_bbox_patch(),
            }
            ax.annotate("", (x, y), source.get_position(), arrowprops=arrow)
        return drawn

    def with_share(count: int) -> Numbers:
        return COUNT_AND_SHARE(count, count / total)

    above = None
    for row, label in enumerate(labels):
        above = box(0, row, label, "white", above)
        box(-1.12, row, f"Wins\n{with_share(table['wins'].iloc[row])}", WIN, above)
        box(1.12, row, f"Losses\n{with_share(table['losses'].iloc[row])}", LOSS, above)
    box(0, len(table), f"Ties\n{with_share(reaching[-1])}", TIE, above)
    return ax


def row_labels(summary: pd.DataFrame) -> list[str]:
    """Name a summary's rows by the columns before ``estimand``, and by method if that differs."""
    leading = summary.iloc[:, : list(summary.columns).index("estimand")]
    leading = leading.drop(columns=list(_NOT_LABELS), errors="ignore")
    parts = [
        [f"{name} = {'missing' if pd.isna(value) else value}" for value in column]
        for name, column in leading.items()
    ]
    if not parts or summary["method"].nunique() > 1:
        parts.append(list(summary["method"]))
    return [", ".join(row) for row in zip(*parts, strict=True)]


def _axis_range(values: Floats, logarithmic: bool) -> tuple[float, float]:
    """Return limits that hold the values and no effect, with room for any arrow."""
    known = values[~np.isnan(values)]
    with np.errstate(divide="ignore"):
        scaled = np.append(np.log(np.maximum(known, 0)) if logarithmic else known, 0)
    finite = scaled[np.isfinite(scaled)]
    pad = 0.12 * np.ptp(finite) or _ARROW_ROOM
    low = finite.min() - (max(pad, _ARROW_ROOM) if scaled.min() == -np.inf else pad)
    high = finite.max() + (max(pad, _ARROW_ROOM) if scaled.max() == np.inf else pad)
    return (np.exp(low), np.exp(high)) if logarithmic else (low, high)


def forest(
    summary: pd.DataFrame,
    ax: Axes | None = None,
    *,
    labels: Sequence[str] | None = None,
    confidence_level: float | None = None,
) -> Axes:
    """Draw the intervals of one estimand. An arrow marks a limit that lies off the axis."""
    estimand = summary["estimand"].iloc[0]
    logarithmic = estimand != "net_benefit"
    values = summary[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    low, high = _axis_range(values.ravel(), logarithmic)
    ax = canvas.prepare_rows(ax, labels or row_labels(summary))
    for row, (estimate, lower, upper) in enumerate(values):
        if not np.isnan(lower):
            ax.plot(np.clip([lower, upper], low, high), [row, row], color=INK, linewidth=1.3)
        for beyond, end, marker in ((lower < low, low, "<"), (upper > high, high, ">")):
            if beyond:
                ax.plot(end, row, marker, color=INK, markersize=6, clip_on=False)
        if low <= estimate <= high:
            ax.plot(estimate, row, "s", color=INK, markersize=6)
    ax.axvline(NO_EFFECT[estimand], color=FAINT, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_xlim(low, high)
    if logarithmic:
        canvas.ratio_axis(ax, low, high)
    name, scale = ESTIMAND_NAMES[estimand], " (log scale)" if logarithmic else ""
    ax.set_xlabel(f"{name}{scale}; higher favours treatment", fontsize=FONT_SIZE)
    edge = canvas.side_column(ax, name, list(map(format_number, values[:, 0])), 0)
    heading = (
        "Interval" if confidence_level is None else f"{format_confidence(confidence_level)} CI"
    )
    canvas.side_column(ax, heading, list(map(format_interval, values[:, 1], values[:, 2])), edge)
    return ax


def balance(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw each covariate's standardised mean difference before and after matching."""
    ax, rows = canvas.prepare_rows(ax, list(table["covariate"])), range(len(table))
    before, after = table["smd_before"], table["smd_after"]
    ax.axvspan(
        -_USUAL_SMD_LIMIT, _USUAL_SMD_LIMIT, color="#EFEFEF", label=f"Within {_USUAL_SMD_LIMIT}"
    )
    ax.axvline(0, color=FAINT, linewidth=0.8)
    ax.hlines(rows, before, after, color=FAINT, linewidth=0.8)
    ax.plot(
        before, rows, "o", color=INK, markerfacecolor="white", markersize=8, label="Before matching"
    )
    ax.plot(after, rows, "o", color=INK, markersize=5, label="After matching")
    extent = 1.15 * np.nanmax(np.abs([*before, *after, 1.5 * _USUAL_SMD_LIMIT]))
    ax.set_xlim(-extent, extent)
    ax.set_xlabel("Standardised mean difference, treated less control", fontsize=FONT_SIZE)
    canvas.legend_above(ax)
    return ax


def overlap(matched: pd.DataFrame, name: str, ax: Axes | None = None) -> Axes:
    """Draw a score's distribution, treated above the line and controls below."""
    from matplotlib import ticker

    table = Table(matched)
    arms, score = table.matched_arms(), table.numbers(name)
    shown = arms.either & ~np.isnan(score)
    score, treated, paired = (
        score[shown],
        arms.treated[shown],
        table.column("pair").notna().to_numpy()[shown],
    )
    ax = canvas.prepare(ax, 3.6)
    ax.use_sticky_edges = False
    edges = np.histogram_bin_edges(score, bins=int(np.clip(np.sqrt(len(score)) * 2, 5, 50)))
    for arm, label, colour, sign in (
        (treated, "Treated", TREATED, 1),
        (~treated, "Control", CONTROL, -1),
    ):
        kept, left = (
            sign * np.histogram(score[arm & part], edges)[0] for part in (paired, ~paired)
        )
        shape: dict[str, Any] = {
            "x": edges[:-1],
            "width": np.diff(edges),
            "align": "edge",
            "linewidth": 0.6,
        }
        ax.bar(height=kept, color=colour, edgecolor="white", label=f"{label}, paired", **shape)
        ax.bar(
            height=left,
            bottom=kept,
            color="white",
            edgecolor=colour,
            hatch="////",
            label=f"{label}, unpaired",
            **shape,
        )
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(lambda count, _: f"{abs(count):,.0f}")
    ax.set_xlabel(canvas.wrap(name, 90), fontsize=FONT_SIZE, parse_math=False)
    ax.set_ylabel("Patients", fontsize=FONT_SIZE)
    canvas.legend_above(ax)
    return ax


def pairings(table: pd.DataFrame, ax: Axes | None = None, *, observed: float | None = None) -> Axes:
    """Draw the spread of the win ratio over equally good pairings."""
    ratios = table["win_ratio"].to_numpy(dtype=float)
    drawn = ratios[np.isfinite(ratios) & (ratios > 0)]
    ax = canvas.prepare(ax, 3.2)
    low, high = _axis_range(np.append(drawn, observed or 1), logarithmic=True)
    if len(drawn):
        ax.hist(
            drawn,
            np.geomspace(low, high, 45).tolist(),
            color=FAINT,
            edgecolor="white",
            linewidth=0.5,
        )
    else:
        ax.set_yticks([])
    ax.axvline(1, color=FAINT, linewidth=0.8, linestyle="--", label="No effect")
    if observed is not None and 0 < observed < np.inf:
        ax.axvline(observed, color=INK, label=f"Reported pairing, {format_number(observed)}")
    canvas.ratio_axis(ax, low, high)
    label = f"Win ratio over {len(ratios):,} pairings (log scale)"
    if len(drawn) < len(ratios):
        label += f"\nNot drawn: {len(ratios) - len(drawn):,} with no wins or no losses"
    ax.set_xlabel(label, fontsize=FONT_SIZE)
    ax.set_ylabel("Pairings", fontsize=FONT_SIZE)
    canvas.legend_above(ax)
    return ax


def power(table: pd.DataFrame, ax: Axes | None = None, *, target: float | None = None) -> Axes:
    """Draw power against the number of pairs."""
    ax, table = canvas.prepare(ax, 3.6), table.sort_values("n_pairs")
    marker = "o" if len(table) <= 20 else ""
    ax.plot(table["n_pairs"], table["exact_power"], color=INK, marker=marker, label="Exact")
    ax.plot(
        table["n_pairs"],
        table["power"],
        "--",
        color=TREATED,
        marker=marker,
        label="Normal approximation",
    )
    if target is not None:
        ax.axhline(target, color=FAINT, linewidth=0.8, linestyle=":", label=f"Target, {target:g}")
    ax.set_ylim(0, 1.02)
    ax.set_xlabel("Pairs", fontsize=FONT_SIZE)
    ax.set_ylabel("Power", fontsize=FONT_SIZE)
    canvas.legend_above(ax)
    return ax
