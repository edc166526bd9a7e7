"""Result tables, and their wording for readers."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wrframe.inference.intervals import point_estimate
from wrframe.inference.results import (
    ESTIMAND_NAMES,
    format_interval,
    format_level,
    format_number,
    format_pvalue,
)
from wrframe.types import Floats, Frame, Ints, as_frame

TEXT_WIDTH = 100
# Columns of words, which are set flush left; every other column holds numbers.
WORD_COLUMNS = (
    "Covariate",
    "Endpoint",
    "Estimand",
    "Method",
    "Patients",
    "Stratum",
    "Test",
)


def breakdown_table(
    endpoints: Sequence[str], counts: Ints, n_pairs: int, weighted: Floats | None = None
) -> Frame:
    """Lay out wins (row 0 of `counts`) and losses by endpoint; ratios use `weighted` if given."""
    wins, losses = np.cumsum(counts if weighted is None else weighted, axis=1)
    table = {
        "endpoint": list(endpoints),
        "wins": counts[0],
        "losses": counts[1],
        "undecided": n_pairs - counts.sum(axis=0).cumsum(),
        "cumulative_win_ratio": point_estimate("win_ratio", wins, losses, 1),
    }
    return as_frame(pd.DataFrame(table))


def pairs_in(breakdown: pd.DataFrame) -> int:
    """Return how many pairs a breakdown starts from."""
    return int(breakdown[["wins", "losses", "undecided"]].iloc[0].sum())


def with_share(count: int, total: int) -> str:
    """Write a count with its percentage."""
    share = f"{count / total:.1%}"
    return f"{count:,} ({'<0.1%' if count and share == '0.0%' else share})"


def breakdown_view(breakdown: pd.DataFrame) -> pd.DataFrame:
    """Word a breakdown in counts and percentages of all pairs."""
    total = pairs_in(breakdown)
    view = {"Endpoint": list(breakdown["endpoint"])}
    for name in ("wins", "losses", "undecided"):
        view[name.title()] = [with_share(count, total) for count in breakdown[name]]
    view["Win ratio so far"] = list(map(format_number, breakdown["cumulative_win_ratio"]))
    return pd.DataFrame(view)


def summary_view(summary: pd.DataFrame, confidence_level: float) -> pd.DataFrame:
    """Word a summary. Its notes follow the table, by way of `notes`."""
    limits = map(format_interval, summary["lower"], summary["upper"])
    return pd.DataFrame(
        {
            "Estimand": [ESTIMAND_NAMES[name] for name in summary["estimand"]],
            "Estimate": list(map(format_number, summary["estimate"])),
            f"{format_level(confidence_level)} CI": list(limits),
            "Method": list(summary["method"]),
            "p": list(map(format_pvalue, summary["pvalue"])),
            "Test": list(summary["test"]),
        }
    )


def notes(summary: pd.DataFrame) -> list[str]:
    """Return each distinct note of a summary, with the rows that it concerns."""
    rows: dict[str, list[str]] = {}
    for estimand, method, note in summary[["estimand", "method", "note"]].to_numpy():
        if note:
            rows.setdefault(note, []).append(f"{ESTIMAND_NAMES[estimand]}, {method}")
    return [
        note if len(named) == len(summary) else f"{'; '.join(dict.fromkeys(named))}: {note}"
        for note, named in rows.items()
    ]


def paragraph(text: str) -> str:
    """Wrap prose for a terminal."""
    return textwrap.fill(text, TEXT_WIDTH, break_on_hyphens=False, break_long_words=False)


def to_text(view: pd.DataFrame) -> str:
    """Set a worded table in plain text."""
    columns = []
    for name, column in view.items():
        cells = [str(name), *map(str, column)]
        width = max(map(len, cells))
        columns.append(
            [cell.ljust(width) if name in WORD_COLUMNS else cell.rjust(width) for cell in cells]
        )
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def summary_text(summary: pd.DataFrame, confidence_level: float) -> str:
    """Set a summary and its notes in plain text."""
    table = to_text(summary_view(summary, confidence_level))
    return "\n".join([table, *(paragraph(f"Note. {note}") for note in notes(summary))])
