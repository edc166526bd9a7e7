"""The figures of pairs and of matching. Each draws a plain table on the Axes that it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats
from wrframe.core.formats import format_number, format_share
from wrframe.errors import DataError
from wrframe.reporting import canvas
from wrframe.reporting.canvas import CONTROL, FAINT, INK, LOSS, TIE, TREATED, WIN
from wrframe.reporting.tables import endpoint_names, pairs_in, shares_of, term_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_SMD_LIMIT = 0.1


def pairs_drawn(table: pd.DataFrame) -> int:
    """Return how many pairs a breakdown starts from, if it has something to draw."""
    if table.empty:
        raise DataError("Every pair is a tie, and the table names no endpoint to draw.")
    return pairs_in(table)


@canvas.fitted
def breakdown(
    table: pd.DataFrame,
    ax: Axes | None = None,
    labels: Mapping[str, str] | None = None,
    whose: str = "",
) -> Axes:
    """Draw how each endpoint splits the pairs that reach it into wins, ties and losses."""
    total = pairs_drawn(table)
    won, lost, undecided, is_weighted = shares_of(table)
    wins, losses, ties = (table[name].to_numpy() for name in ("wins", "losses", "undecided"))
    parts = {
        "Wins": (np.append(won, won.sum()), [*wins, wins.sum()], WIN),
        "Ties": (np.append(undecided, undecided[-1]), [*ties, ties[-1]], TIE),
        "Losses": (np.append(lost, lost.sum()), [*losses, losses.sum()], LOSS),
    }
    ax = canvas.prepare_rows(ax, [*endpoint_names(table, labels), "Overall"])
    left = np.append(won.cumsum() - won, 0)
    columns = []
    for name, (shares, counts, colour) in parts.items():
        ax.barh(range(len(shares)), 100 * shares, 0.68, 100 * left, color=colour, label=name)
        cells = map(format_share, shares) if is_weighted else map("{:,}".format, counts)
        columns.append((name, list(cells)))
        left = left + shares
    canvas.side_columns(ax, columns, kept=-1)
    ax.axhline(len(table) - 0.5, color=FAINT, linewidth=0.6)
    ax.set_xlim(0, 100)
    share = "Weighted share" if is_weighted else "Share"
    canvas.label_axes(
        ax, f"{share} of {'' if is_weighted else f'{total:,} '}pairs (%){whose and f', {whose}'}"
    )
    canvas.legend_above(ax)
    return ax


def with_missing_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Add to a table of balance a row for each covariate's share of missing values."""
    if "missing_smd_before" not in table:
        return table
    gaps = table.dropna(subset="missing_smd_before")
    gaps = gaps.assign(
        covariate=gaps["covariate"].str.replace(r" ?=.*|: [<>].*", "", regex=True) + ", missing",
        smd_before=gaps["missing_smd_before"],
        smd_after=gaps["missing_smd_after"],
        variance_ratio_after=np.nan,
    )
    return pd.concat([table, gaps.drop_duplicates("covariate")])


@canvas.fitted
def balance(
    table: pd.DataFrame, ax: Axes | None = None, arms: Sequence[str] = ("treated", "control")
) -> Axes:
    """Draw each covariate's standardised mean difference before and after, the largest first."""
    step = "weighting" if "weighted" in table else "matching"
    has_after = table["smd_after"].notna().any()
    table = with_missing_rows(table).sort_values(
        "smd_before", key=lambda smd: -smd.abs(), kind="stable"
    )
    ax = canvas.prepare_rows(ax, list(map(term_name, table["covariate"])))
    rows = range(len(table))
    smds = table[["smd_before", "smd_after"]].to_numpy(dtype=float).T
    extent = 1.15 * np.abs(smds[np.isfinite(smds)]).max(initial=1.5 * USUAL_SMD_LIMIT)
    before, after = smds.clip(-0.97 * extent, 0.97 * extent)
    for row in np.flatnonzero(np.isinf(smds).any(axis=0)).tolist():
        ax.text(before[row] / 2, row, "no overlap", ha="center", va="center")
    ax.axvspan(
        -USUAL_SMD_LIMIT, USUAL_SMD_LIMIT, color="#EFEFEF", label=f"Within {USUAL_SMD_LIMIT}"
    )
    ax.axvline(0, color=FAINT, linewidth=0.8)
    ax.hlines(rows, before, after, color=FAINT, linewidth=0.8)
    ax.plot(
        before, rows, "o", color=INK, markerfacecolor="white", markersize=8, label=f"Before {step}"
    )
    if has_after:
        ax.plot(after, rows, "o", color=INK, markersize=5, label=f"After {step}")
    ax.set_xlim(-extent, extent)
    canvas.label_axes(ax, f"Standardised mean difference, {arms[0]} less {arms[1]}")
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def overlap(
    score: Floats,
    is_treated: Flags,
    is_matched: Flags | None,
    name: str,
    ax: Axes | None = None,
    names: Sequence[str] = canvas.ARM_NAMES,
) -> Axes:
    """Draw a score's distribution in each arm, as shares of that arm. The treated stand above."""
    from matplotlib import ticker

    known = ~np.isnan(score)
    ax = canvas.prepare(ax, 3.6)
    ax.use_sticky_edges = False
    edges = np.histogram_bin_edges(score[known], bins=int(np.clip(np.sqrt(known.sum()) * 2, 5, 50)))
    shape: dict[str, Any] = {
        "x": edges[:-1],
        "width": np.diff(edges),
        "align": "edge",
        "linewidth": 0.6,
    }
    is_filled = known if is_matched is None else is_matched
    for arm, label, colour, sign in (
        (known & is_treated, canvas.wrap(names[0]), TREATED, 1),
        (known & ~is_treated, canvas.wrap(names[1]), CONTROL, -1),
    ):
        kept, left = (
            sign * 100 * np.histogram(score[arm & part], edges)[0] / max(arm.sum(), 1)
            for part in (is_filled, ~is_filled)
        )
        filled = label if is_matched is None else f"{label}, paired"
        ax.bar(height=kept, color=colour, edgecolor="white", label=filled, **shape)
        if is_matched is not None:
            hatched = f"{label}, unpaired"
            ax.bar(
                height=left,
                bottom=kept,
                color="white",
                edgecolor=colour,
                hatch="////",
                label=hatched,
                **shape,
            )
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(lambda share, _: f"{abs(share):g}")
    canvas.label_axes(ax, name, "Share of the arm (%)")
    canvas.legend_above(ax)
    return ax


@canvas.fitted
def pairings(table: pd.DataFrame, ax: Axes | None = None, *, observed: float | None = None) -> Axes:
    """Draw the spread of the win ratio over equally good pairings."""
    ratios = table["win_ratio"].to_numpy(dtype=float)
    drawn = ratios[np.isfinite(ratios) & (ratios > 0)]
    ax = canvas.prepare(ax, 3.2)
    low, high = canvas.axis_range(np.append(drawn, observed or 1), logarithmic=True)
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
    canvas.label_axes(ax, label, "Pairings")
    canvas.legend_above(ax)
    return ax
