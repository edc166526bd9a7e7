"""Boxes and arrows: the pairs going down the hierarchy, and the flow of patients."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from wrframe.core.formats import format_share, printable
from wrframe.reporting import canvas
from wrframe.reporting.blocks import COUNT_AND_SHARE
from wrframe.reporting.canvas import FAINT, INK, LOSS, TIE, WIN
from wrframe.reporting.plots import pairs_drawn
from wrframe.reporting.tables import endpoint_names, shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _box(ax: Axes, x: float, y: float, text: str, colour: str, source: Any = None) -> Any:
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
        fontsize=canvas.font_size() * min(1, max(canvas.room(ax) / 64, 0.6)),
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


@canvas.fitted
def draw_pair_flow(
    table: pd.DataFrame,
    ax: Axes | None = None,
    labels: Mapping[str, str] | None = None,
    whose: str = "",
) -> Axes:
    """Draw the pairs going down the hierarchy, with those that each endpoint settles."""
    total = pairs_drawn(table)
    reaching = [total, *table["undecided"]]
    won, lost, undecided, is_weighted = shares_of(table)
    steps = [
        f"{canvas.wrap(name, 16 if ax and canvas.is_narrow(ax) else 32)}\n"
        + (f"{format_share(share)} weighted" if is_weighted else f"{count:,} pairs")
        for name, count, share in zip(
            endpoint_names(table, labels), reaching, [1, *undecided], strict=False
        )
    ]
    height = len(reaching) * (0.38 + canvas.LINE_HEIGHT * canvas.most_lines(steps))
    ax = canvas.prepare(ax, height, has_rows=True)
    ax.set(xlim=(-1.5, 1.5), ylim=(len(table) + 0.5, -0.5))
    ax.set_axis_off()

    box = partial(_box, ax)

    def outcome(name: str, count: int, share: float) -> str:
        text = f"{format_share(share)} weighted" if is_weighted else COUNT_AND_SHARE(count, share)
        return f"{name}\n{text}"

    above = None
    for row, step in enumerate(steps):
        above = box(0, row, step, "white", above)
        box(-1.12, row, outcome("Wins", table["wins"].iloc[row], won[row]), WIN, above)
        box(1.12, row, outcome("Losses", table["losses"].iloc[row], lost[row]), LOSS, above)
    box(0, len(table), outcome("Ties", reaching[-1], undecided[-1]), TIE, above)
    if whose:
        ax.set_title(
            canvas.wrap(f"Wins and losses {whose}", int(0.9 * canvas.room(ax))),
            fontsize="medium",
            parse_math=False,
        )
    return ax


@canvas.fitted
def draw_patient_flow(
    steps: Sequence[tuple[Any, ...]], arms: Sequence[str], ax: Axes | None = None
) -> Axes:
    """Draw steps: each a name, the two arms' counts, the total, and whether they were left out."""
    ax = canvas.prepare(ax, 0.62 * len(steps) + 0.3, has_rows=True)
    ax.set(xlim=(-0.6, 1.6), ylim=(len(steps) - 0.3, -0.7))
    ax.set_axis_off()
    ours, theirs = (textwrap.shorten(printable(name), 24, placeholder="...") for name in arms)
    above = None
    for row, (name, treated, control, total, is_left_out) in enumerate(steps):
        text = f"{name}: {total:,}"
        if treated or control:
            text += f"\n{ours} {treated:,}; {theirs} {control:,}"
        if is_left_out:
            _box(ax, 1.05, row, text, TIE, ax.text(0, row, ""))
        else:
            above = _box(ax, 0, row, text, "white", above)
    return ax
