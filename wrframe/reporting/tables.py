"""The table blocks of the result frames."""

from __future__ import annotations

import pandas as pd

from wrframe.core.formats import format_confidence
from wrframe.inference.results import ESTIMAND_NAMES
from wrframe.reporting.blocks import COUNT_AND_SHARE, ESTIMATE, INTERVAL, PVALUE, Column, TableBlock


def pairs_in(breakdown: pd.DataFrame) -> int:
    """Return how many pairs a breakdown starts from."""
    return int(breakdown[["wins", "losses", "undecided"]].iloc[0].sum())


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


def breakdown(frame: pd.DataFrame, caption: str = "") -> TableBlock:
    """Show a breakdown in counts and percentages of all pairs."""
    counts = [
        Column.of(name.title(), COUNT_AND_SHARE, frame[name], frame[name] / pairs_in(frame))
        for name in ("wins", "losses", "undecided")
    ]
    ratio = Column.of("Win ratio so far", ESTIMATE, frame["cumulative_win_ratio"])
    return TableBlock(
        caption, [Column("Endpoint", list(map(str, frame["endpoint"]))), *counts, ratio]
    )


def estimate_columns(frame: pd.DataFrame, confidence_level: float) -> list[Column]:
    """Show each row's estimate and its interval."""
    heading = f"{format_confidence(confidence_level)} CI"
    return [
        Column.of("Estimate", ESTIMATE, frame["estimate"]),
        Column.of(heading, INTERVAL, frame["lower"], frame["upper"]),
    ]


def summary(frame: pd.DataFrame, confidence_level: float, caption: str = "") -> TableBlock:
    """Show a summary, with its notes under it."""
    columns = [
        Column("Estimand", [ESTIMAND_NAMES[name] for name in frame["estimand"]]),
        *estimate_columns(frame, confidence_level),
        Column("Method", list(frame["method"])),
        Column.of("p", PVALUE, frame["pvalue"]),
        Column("Test", list(frame["test"])),
    ]
    return TableBlock(caption, columns, notes(frame))
