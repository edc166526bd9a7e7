"""The figures of the outcomes themselves: the maraca plot, and an ordinal endpoint's bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wrframe.core.arrays import Flags, Floats
from wrframe.core.formats import format_share
from wrframe.inference.quantiles import quantiles
from wrframe.reporting import canvas
from wrframe.reporting.canvas import CONTROL, INK, TIE, TREATED

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_BOX_HEIGHT = 3  # in percent
_NARROW_BAND = 14
_LEAST_TICK_GAP = 240  # in percent, times the characters that fit across
_NARROWEST_LABELLED = 8  # characters


class Band(NamedTuple):
    """One endpoint of a maraca plot: who stands there, and where in it from 0 to 1."""

    name: str
    members: Flags
    places: Floats


def _box(ax: Axes, places: Floats, weights: Floats, height: float, colour: str) -> None:
    """Draw the range, the quartiles and the median of some places on the x axis."""
    least, low, middle, high, most = quantiles(places, weights, [0, 0.25, 0.5, 0.75, 1])
    ax.plot([least, most], [height] * 2, color=colour, linewidth=0.8)
    ax.barh(height, high - low, _BOX_HEIGHT, low, color=colour, alpha=0.35, edgecolor=colour)
    ax.vlines(middle, height - _BOX_HEIGHT / 2, height + _BOX_HEIGHT / 2, color=colour, linewidth=2)


@canvas.fitted
def draw_maraca(
    events: Sequence[Band],
    last: Band,
    arms: Sequence[Flags],
    weights: Floats,
    names: Sequence[str],
    remark: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw each arm's cumulative percentage over the bands of events, and the score in the last.

    See Karpefors, Lindholm and Gasparyan, Clin Trials 2023;20:84-88.
    """
    bands = [*events, last]
    widths = np.array([weights[band.members].sum() for band in bands])
    edges = 100 * np.append(0, widths.cumsum()) / widths.sum()
    x = np.full(len(weights), np.nan)
    for band, left, right in zip(bands, edges, edges[1:], strict=False):
        x[band.members] = left + (right - left) * band.places[band.members]
    ax = canvas.prepare(ax, 4.4)
    heights = []
    for arm, name, colour, line in zip(arms, names, (TREATED, CONTROL), ("-", "--"), strict=True):
        rows = np.flatnonzero(arm & ~last.members)
        rows = rows[np.argsort(x[rows])]
        y = 100 * np.append(0, weights[rows].cumsum()) / weights[arm].sum()
        ax.step(
            [0, *x[rows], edges[-2]],
            [*y, y[-1]],
            where="post",
            color=colour,
            linestyle=line,
            label=canvas.wrap(name, 40),
        )
        heights.append(y[-1])
        if (scored := arm & last.members & ~np.isnan(x)).any():
            _box(ax, x[scored], weights[scored], y[-1], colour)
    for edge in edges[1:-1]:
        ax.axvline(edge, color=TIE, linewidth=0.8, zorder=0)
    is_crowded = np.diff(edges).min() * min(canvas.room(ax), 100) / 100 < _NARROW_BAND
    ticks = (edges[:-1] + edges[1:]) / 2
    for place in range(1, len(ticks)):  # so that the names of narrow bands stay apart
        ticks[place] = max(ticks[place], ticks[place - 1] + _LEAST_TICK_GAP / canvas.room(ax))
    width = 40 if is_crowded and not canvas.is_narrow(ax) else 20
    labels = [canvas.wrap(band.name, width) for band in bands]
    ax.set_xticks(ticks, labels, rotation=90 if is_crowded else 0, parse_math=False)
    ax.tick_params(axis="x", length=0)
    ax.set(xlim=(0, 100), ylim=(0, min(100, 1.1 * max(heights)) + _BOX_HEIGHT))
    canvas.label_axes(ax, remark, "Patients with an event (cumulative %)")
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def draw_categories(
    shares: Floats,
    categories: Sequence[object],
    names: Sequence[str],
    title: str,
    ax: Axes | None = None,
) -> Axes:
    """Draw a bar for each arm, which is a row of `shares`, split into categories from the worst."""
    from matplotlib import colormaps

    ax = canvas.prepare_rows(ax, names)
    lefts = 100 * (shares.cumsum(axis=1) - shares)
    for place, (category, depth) in enumerate(
        zip(categories, np.linspace(0.9, 0.1, len(categories)), strict=True)
    ):
        bars = ax.barh(
            range(len(names)),
            100 * shares[:, place],
            0.7,
            lefts[:, place],
            color=colormaps["Blues"](depth),
            edgecolor="white",
            label=canvas.wrap(category, 20),
        )
        texts = [
            format_share(share) if share * canvas.room(ax) >= _NARROWEST_LABELLED else ""
            for share in shares[:, place]
        ]
        ax.bar_label(
            bars,
            texts,
            label_type="center",
            color="white" if depth > 0.55 else INK,
        )
    ax.set_xlim(0, 100)
    canvas.label_axes(ax, f"{title}, from worst to best (% of the patients with a value)")
    canvas.legend_above(ax, columns=min(len(categories), 5))
    return ax
