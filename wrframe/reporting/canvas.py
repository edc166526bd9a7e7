"""What all plots share: colours, a figure of the right size, and text that stays text."""

from __future__ import annotations

import functools
import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec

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

# A report's figures have these. Any other takes its own from matplotlib's rcParams.
_REPORT_FONT, _REPORT_WIDTH = 9, 8.0
_SMALLEST_FONT = 6
_NARROW = 60  # characters across, as in one column of a journal
_CHARACTER = 0.6  # the width of a usual one, in units of the font's size
Arguments = ParamSpec("Arguments")
LINE_HEIGHT = 0.16
_LABEL_CHARACTERS = 28
_FEW_ROWS = 8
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


def font_size() -> float:
    """Return the size of the text, in points."""
    from matplotlib import rcParams

    return float(rcParams["font.size"])


def _slot(ax: Axes) -> Any:
    """Return the part of its figure that an Axes and its labels may fill, in shares."""
    from matplotlib.transforms import Bbox

    if (cell := ax.get_subplotspec()) is None:
        return Bbox.unit() if len(ax.figure.axes) == 1 else ax.get_position()
    n_rows, n_columns = cell.get_gridspec().get_geometry()
    rows, columns = cell.rowspan, cell.colspan
    left, right = columns.start / n_columns, columns.stop / n_columns
    return Bbox.from_extents(left, 1 - rows.stop / n_rows, right, 1 - rows.start / n_rows)


def room(ax: Axes) -> int:
    """Return how many characters fit across an Axes and its labels."""
    points = _slot(ax).width * ax.figure.bbox.width * 72 / ax.figure.dpi
    return int(points / (_CHARACTER * font_size()))


def is_narrow(ax: Axes) -> bool:
    """Tell whether a plot must do with fewer ticks and shorter lines."""
    return room(ax) < _NARROW


def _label_room(ax: Axes) -> float:
    """Return how much of the `room` the labels of the rows take."""
    widths = (
        len(line) * float(label.get_fontsize())
        for label in ax.get_yticklabels()
        for line in label.get_text().split("\n")
    )
    return 0.9 * max(widths, default=0) / font_size() + 2


def fitted(draw: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Keep a plot's labels inside its share of a figure, if no layout engine does so."""

    @functools.wraps(draw)
    def draw_and_fit(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Axes:
        ax = draw(*args, **kwargs)
        figure = ax.get_figure(root=True)
        if (
            figure is None
            or figure.get_layout_engine()
            or not (ax.get_subplotspec() or len(figure.axes) == 1)
        ):
            return ax
        slot = _slot(ax).padded(-0.005).extents
        for _ in range(3):  # moving the Axes moves its labels
            drawn = ax.get_tightbbox().transformed(ax.figure.transSubfigure.inverted())  # type: ignore[union-attr]
            inward = np.array([1, 1, -1, -1])
            left, bottom, right, top = ax.get_position().extents + inward * np.maximum(
                inward * (slot - drawn.extents), 0
            )
            if min(right - left, top - bottom) > 0.1 * min(slot[2:] - slot[:2]):
                ax.set_position((left, bottom, right - left, top - bottom))
        ax.set_in_layout(True)  # which setting a position turns off
        return ax

    return draw_and_fit


def prepare(ax: Axes | None, height: float, *, has_rows: bool = False) -> Axes:
    """Return the user's Axes, or new ones. `height` holds in a report, and wherever it has rows."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
        if has_rows and (figure := ax.get_figure(root=True)):
            figure.set_figheight(height * font_size() / _REPORT_FONT)
    elif (figure := ax.get_figure(root=True)) and figure.get_label() == _OWN_FIGURE:
        figure.set_size_inches(_REPORT_WIDTH, height)
    ax.spines[["top", "right"]].set_visible(False)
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
    from matplotlib import rcParams

    across = room(ax) if ax else rcParams["figure.figsize"][0] * 72 / (_CHARACTER * font_size())
    is_own = ax is not None and ax.figure.get_label() == _OWN_FIGURE
    is_small = across < _NARROW and not is_own
    # Among many rows, a label of two lines would run into its neighbours.
    width = 20 if is_small and len(names) <= _FEW_ROWS else _LABEL_CHARACTERS
    labels = [wrap(name, width) for name in names]
    height = 1.05 + len(labels) * (0.09 + LINE_HEIGHT * most_lines(labels))
    ax = prepare(ax, height + (0.25 if is_small else 0), has_rows=True)
    ax.set_yticks(range(len(labels)), labels, parse_math=False)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0, pad=4 if is_small else 7)
    if is_small:  # the labels may take two fifths of the room
        longest = max(len(line) for label in labels for line in label.split("\n"))
        size = font_size() * min(1, 0.4 * across / max(longest, 1))
        ax.tick_params(axis="y", labelsize=max(size, _SMALLEST_FONT))
    ax.spines["left"].set_visible(False)
    return ax


def side_columns(ax: Axes, columns: Sequence[tuple[str, Sequence[str]]], kept: int = 0) -> None:
    """Write columns of figures right of the rows, each under its heading.

    On a narrow Axes they shrink. If that is not enough, only two stay, from the place `kept` on.
    """
    free = 0.76 * room(ax) - _label_room(ax)

    def widths() -> list[int]:
        return [2 + max(map(len, [*name.split("\n"), *cells])) for name, cells in columns]

    if font_size() * free / sum(widths()) < _SMALLEST_FONT and kept >= 0:
        columns = columns[kept : kept + 2]
    size = min(font_size(), max(font_size() * free / sum(widths()), _SMALLEST_FONT))
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "right",
        "fontsize": size,
        "parse_math": False,
    }
    for (name, cells), edge in zip(columns, np.cumsum(widths()) * _CHARACTER * size, strict=True):
        for row, cell in enumerate(cells):
            ax.annotate(
                cell, (1, row), (edge, 0), xycoords=("axes fraction", "data"), va="center", **style
            )
        ax.annotate(name, (1, 1), (edge, 5), xycoords="axes fraction", weight="bold", **style)


def legend_above(ax: Axes, columns: int | None = None) -> None:
    """Put the legend over the plot, where it can hide nothing."""
    names = ax.get_legend_handles_labels()[1]
    widest = 4 + max(len(line) for name in names or [""] for line in name.split("\n"))
    columns = min(columns or (len(names) if len(names) <= 3 else 2), int(_plot_room(ax) / widest))
    legend = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(columns, 1),
        frameon=False,
        fontsize="small" if widest > _plot_room(ax) else None,
        borderaxespad=0,
        handlelength=1.2,
        columnspacing=1.2,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _plot_room(ax: Axes) -> float:
    """Return about how many characters fit across the plot itself, between its side texts."""
    beside = max(
        (text.get_position()[0] for text in ax.texts if text.get_horizontalalignment() == "right"),
        default=0,
    )
    left = max(7, _label_room(ax))
    return float(1.1 * (room(ax) - left - max(beside, 0) / (_CHARACTER * font_size())))


def ratio_axis(ax: Axes, low: float, high: float, *, vertical: bool = False) -> None:
    """Make x, or y, a log axis with a few ticks in plain numbers."""
    from matplotlib import ticker

    axis, letter = (ax.yaxis, "y") if vertical else (ax.xaxis, "x")
    ax.set(**{f"{letter}scale": "log", f"{letter}lim": (low, high)})
    decades = np.log10(high / low)
    locator: ticker.Locator
    if decades < 0.8:
        locator = ticker.MaxNLocator(5 if vertical or not is_narrow(ax) else 3, steps=[1, 2, 5, 10])
    else:
        steps = (1, 5) if is_narrow(ax) and not vertical else (1, 2, 5)
        locator = ticker.LogLocator(subs=steps if decades < 2.2 else (1,), numticks=6)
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
    ax.set_xlabel(
        wrap(x, max(int((0.7 if is_narrow(ax) else 0.8) * room(ax)), 20)), parse_math=False
    )
    ax.set_ylabel(wrap(y, 24 if is_narrow(ax) else 40), parse_math=False)


def render(draw: Callable[[Axes], object], format: str) -> bytes:
    """Return a figure as an SVG, PDF or PNG file, the last at print resolution."""
    import matplotlib.style

    # In SVG the labels stay text, in any script, since the browser supplies the font.
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "wrframe",
        "font.size": _REPORT_FONT,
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
        matplotlib.style.context(
            ["default", settings | dict(matplotlib.rcParams.find_all(_FONTS))]
        ),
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
