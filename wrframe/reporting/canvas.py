"""What all plots share: colours, a figure of the right size, and text that stays text."""

from __future__ import annotations

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wrframe.core.arrays import Floats
from wrframe.core.formats import printable
from wrframe.core.workers import GLOBAL_SETTINGS
from wrframe.errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
WIN, LOSS, TIE = "#0072B2", "#D55E00", "#CFCFCF"
TREATED, CONTROL = "#009E73", "#CC79A7"
ARM_NAMES = ("Treated", "Control")
INK, FAINT = "#222222", "#8A8A8A"

FONT_SIZE = 9
WIDTH = 8.0
LINE_HEIGHT = 0.16
_LABEL_CHARACTERS = 28
_PRINT_DPI = 300
_FONTS = r"^font\.(family|serif|sans-serif)$"
_OWN_FIGURE = "wrframe"
CREATOR = "wrframe report"


def page_axes() -> Axes:
    """Return Axes that pyplot does not know of, on a figure that a plot may resize."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    figure.set_label(_OWN_FIGURE)
    return figure.add_subplot()


def prepare(ax: Axes | None, height: float) -> Axes:
    """Return the user's Axes, or new ones of the height that the plot needs."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    elif (figure := ax.get_figure(root=True)) and figure.get_label() == _OWN_FIGURE:
        figure.set_size_inches(WIDTH, height)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=FONT_SIZE)
    return ax


def wrap(label: object, width: int = _LABEL_CHARACTERS) -> str:
    """Break a long label into lines."""
    text = printable(label)
    return "\n".join(
        textwrap.fill(line, width) if len(line) > width else line for line in text.split("\n")
    )


def heading(label: object) -> str:
    """Fit a name over a narrow column of figures."""
    return textwrap.fill(printable(label), 10, max_lines=3, placeholder="...")


def most_lines(labels: Iterable[str]) -> int:
    """Return the number of lines in the tallest label."""
    return max(label.count("\n") + 1 for label in labels)


def prepare_rows(ax: Axes | None, names: Sequence[object]) -> Axes:
    """Return Axes with one labelled row for each name, the first on top."""
    labels = [wrap(name) for name in names]
    ax = prepare(ax, 1.3 + len(labels) * (0.16 + LINE_HEIGHT * most_lines(labels)))
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=7)
    ax.spines["left"].set_visible(False)
    return ax


def side_column(ax: Axes, heading: str, cells: Sequence[str], offset: float) -> float:
    """Write a column of figures right of the rows, and return its right edge in points."""
    edge = offset + 12 + 0.64 * FONT_SIZE * max(map(len, [*heading.split("\n"), *cells]))
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "right",
        "fontsize": FONT_SIZE,
        "parse_math": False,
    }
    for row, cell in enumerate(cells):
        ax.annotate(
            cell, (1, row), (edge, 0), xycoords=("axes fraction", "data"), va="center", **style
        )
    ax.annotate(heading, (1, 1), (edge, 5), xycoords="axes fraction", weight="bold", **style)
    return edge


def legend_above(ax: Axes, columns: int | None = None) -> None:
    """Put the legend over the plot, where it can hide nothing."""
    count = len(ax.get_legend_handles_labels()[0])
    legend = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns or (count if count <= 3 else 2),
        frameon=False,
        fontsize=FONT_SIZE,
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def ratio_axis(ax: Axes, low: float, high: float, *, vertical: bool = False) -> None:
    """Make x, or y, a log axis with a few ticks in plain numbers."""
    from matplotlib import ticker

    axis, letter = (ax.yaxis, "y") if vertical else (ax.xaxis, "x")
    ax.set(**{f"{letter}scale": "log", f"{letter}lim": (low, high)})
    decades = np.log10(high / low)
    locator: ticker.Locator
    if decades < 0.8:
        locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    else:
        locator = ticker.LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=6)
    ticks = np.asarray(locator.tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_locator(ticker.NullLocator())


_ARROW_ROOM = 0.7  # about a doubling, on the log scale


def axis_range(values: Floats, logarithmic: bool, null: float = 0) -> tuple[float, float]:
    """Return limits that hold the values and no effect, with room for any arrow."""
    known = values[~np.isnan(values)]
    with np.errstate(divide="ignore"):
        scaled = np.append(
            np.log(np.maximum(known, 0)) if logarithmic else known, 0 if logarithmic else null
        )
    finite = scaled[np.isfinite(scaled)]
    pad = 0.12 * np.ptp(finite) or _ARROW_ROOM
    low = finite.min() - (max(pad, _ARROW_ROOM) if scaled.min() == -np.inf else pad)
    high = finite.max() + (max(pad, _ARROW_ROOM) if scaled.max() == np.inf else pad)
    return (np.exp(low), np.exp(high)) if logarithmic else (low, high)


def label_axes(ax: Axes, x: str, y: str = "") -> None:
    """Label the axes with text that stays as it was typed."""
    ax.set_xlabel(wrap(x, 90), fontsize=FONT_SIZE, parse_math=False)
    ax.set_ylabel(wrap(y, 45), fontsize=FONT_SIZE, parse_math=False)


def render(draw: Callable[[Axes], object], format: str) -> bytes:
    """Return a figure as an SVG, PDF or PNG file, the last at print resolution."""
    import matplotlib.style

    # In SVG the labels stay text, in any script, since the browser supplies the font.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "wrframe",
        "font.size": FONT_SIZE,
        "pdf.fonttype": 42,
    }
    undated: Any = {
        "svg": {"Date": None, "Creator": None},
        "pdf": {"CreationDate": None, "Creator": CREATOR},
    }.get(format)
    file = io.BytesIO()
    with (
        GLOBAL_SETTINGS,
        # Of the user's style a report keeps only the font, which their script may need.
        matplotlib.style.context(["default", settings, matplotlib.rcParams.find_all(_FONTS)]),
        warnings.catch_warnings(record=True) as raised,
    ):
        warnings.filterwarnings("always", "Glyph .* missing")
        ax = page_axes()
        draw(ax)
        figure = ax.get_figure(root=True)
        assert figure is not None
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        figure.set_layout_engine(None)  # or savefig would draw it all once more, to lay it out
        figure.savefig(file, format=format, dpi=_PRINT_DPI, metadata=undated)
    if format != "svg" and any("Glyph" in str(warning.message) for warning in raised):
        warn(
            "The figures' font lacks some letters of your labels, which show as boxes. Set "
            "matplotlib's font.family to a font that has them, or use the HTML report."
        )
    return file.getvalue()
