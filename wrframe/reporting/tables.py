"""The table blocks of the result frames."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats
from wrframe.core.formats import format_confidence, format_share, to_precision_of
from wrframe.core.notes import Note, Notes
from wrframe.inference.estimands import ESTIMANDS
from wrframe.inference.names import interval_name, name_of_test
from wrframe.inference.results import Tally, shares_of_tally
from wrframe.reporting.blocks import (
    COUNT,
    COUNT_AND_SHARE,
    ESTIMATE,
    FULL_PVALUE,
    INTERVAL,
    PVALUE,
    SHARE,
    Column,
    Style,
    TableBlock,
)

# A level's first number, the words before it, and any that follow it up to a second number.
_RANGE = re.compile(
    r"(?P<before>\D*?)(?P<number>[-\u2212]?\d+(?:,\d{3})*(?:\.\d+)?)"
    r"(?P<after>\D*$|)(?s:.*)"
)
_BELOW = re.compile(r"[<\u2264]|\b(under|below|less|fewer|younger|up to)\b", re.IGNORECASE)
_ABOVE = re.compile(r"[>\u2265]|\b(over|above|more|older|at least)\b", re.IGNORECASE)


def pairs_in(breakdown: pd.DataFrame) -> int:
    """Return how many pairs a breakdown starts from."""
    return int(breakdown[["wins", "losses", "undecided"]].iloc[0].sum())


def shares_of(breakdown: pd.DataFrame) -> tuple[Floats, Floats, Floats, bool]:
    """Return the shares won, lost and undecided by endpoint, and whether they are weighted."""
    raw = breakdown[["wins", "losses"]].to_numpy().T / pairs_in(breakdown)
    won, lost = breakdown[["p_win", "p_loss"]].to_numpy().T if "p_win" in breakdown else raw
    undecided = np.round(1 - np.cumsum(won + lost), 12) + 0.0
    return won, lost, undecided, not np.allclose([won, lost], raw, rtol=1e-9, atol=0)


def endpoint_names(breakdown: pd.DataFrame, labels: Mapping[str, str] | None) -> list[str]:
    """Return what to call each endpoint of a breakdown."""
    return [(labels or {}).get(name, str(name)) for name in breakdown["endpoint"]]


def breakdown(
    frame: pd.DataFrame, labels: Mapping[str, str], caption: str = "", notes: Sequence[str] = ()
) -> TableBlock:
    """Show a breakdown. Beside a weighted ratio stand the weighted percentages that give it."""
    won, lost, undecided, is_weighted = shares_of(frame)
    columns = [Column("Endpoint", endpoint_names(frame, labels))]
    for name, shares in (("wins", won), ("losses", lost), ("undecided", undecided)):
        style, values = (
            (COUNT, [frame[name]]) if is_weighted else (COUNT_AND_SHARE, [frame[name], shares])
        )
        columns.append(Column.of(name.title(), style, *values))
    if frame["unknown"].notna().all():
        columns.append(Column.of("Of which unknown", COUNT, frame["unknown"]))
    if is_weighted:
        columns += [Column.of("Won", SHARE, won), Column.of("Lost", SHARE, lost)]
        notes = [
            "The counts are raw. Won and Lost are weighted or adjusted, and give the ratio.",
            *notes,
        ]
    columns.append(Column.of("Win ratio so far", ESTIMATE, frame["cumulative_win_ratio"]))
    return TableBlock(caption, columns, notes)


def differs_from_counts(shares: Floats, tally: Tally) -> bool:
    """Tell whether the shares won and lost are other than the raw counts give."""
    return not np.allclose(shares, shares_of_tally(tally), rtol=1e-9, atol=0)


def shares_in_words(shares: Floats, tally: Tally) -> str:
    """State the shares that give the estimates, unless they are those of the raw counts."""
    if not differs_from_counts(shares, tally):
        return ""
    return "From {} of pairs won and {} lost, after weighting or adjustment.".format(
        *map(format_share, shares)
    )


def estimate_styles(rows: pd.DataFrame) -> tuple[Style, Style]:
    """Return the styles of an estimate and of its interval. Times follow the widest interval."""
    if rows["estimand"].iloc[0] in ESTIMANDS:
        return ESTIMATE, INTERVAL
    write = to_precision_of((rows["upper"] - rows["lower"]).max())
    return Style.of(write), Style.of(write, INTERVAL.layout, *INTERVAL.parts)


def interval_heading(frame: pd.DataFrame) -> str:
    """Name the intervals of a result frame by their confidence level, if it has just one."""
    known = frame["confidence_level"].dropna().unique() if "confidence_level" in frame else []
    return f"{format_confidence(known[0])} CI" if len(known) == 1 else "Interval"


def estimate_columns(
    frame: pd.DataFrame, heading: str = "Estimate", estimate: str = "estimate"
) -> list[Column]:
    """Show each row's estimate and its interval."""
    return [
        Column.of(heading, ESTIMATE, frame[estimate]),
        Column.of(interval_heading(frame), INTERVAL, frame["lower"], frame["upper"]),
    ]


def share_columns(frame: pd.DataFrame) -> list[Column]:
    """Show the shares won and lost that give each row's estimate."""
    return [Column.of("Won", SHARE, frame["p_win"]), Column.of("Lost", SHARE, frame["p_loss"])]


def notes_by_row(
    names: Sequence[str], notes: Iterable[str], *, for_journal: bool = True
) -> list[str]:
    """Return each thing that the rows' notes say, once, after the names of the rows concerned."""
    concerned: dict[Note, list[str]] = {}
    for name, row_notes in zip(names, notes, strict=True):
        for part in (Notes(row_notes).for_journal() if for_journal else Notes(row_notes)).parts:
            concerned.setdefault(part, []).append(name)
    by_rows: dict[str, list[Note]] = {"": []}
    for part, rows in concerned.items():
        prefix = "" if len(rows) == len(names) else f"{'; '.join(dict.fromkeys(rows))}: "
        by_rows.setdefault(prefix, []).append(part)
    return [prefix + Notes(*parts) for prefix, parts in by_rows.items() if parts]


def summary(frame: pd.DataFrame, caption: str = "", *, for_journal: bool = False) -> TableBlock:
    """Show a summary and its notes: with the keys that a user types, or as a journal would."""
    estimands = [ESTIMANDS[name].title for name in frame["estimand"]]
    methods, tests = list(frame["method"]), list(frame["test"])
    if for_journal:
        methods, tests = list(map(interval_name, methods)), list(map(name_of_test, tests))
    columns = [
        Column("Estimand", estimands),
        *estimate_columns(frame),
        Column("Method", methods),
        Column.of("p", PVALUE if for_journal else FULL_PVALUE, frame["pvalue"]),
        Column("Test", tests),
    ]
    names = list(map("{}, {}".format, estimands, methods))
    return TableBlock(caption, columns, notes_by_row(names, frame["note"], for_journal=for_journal))


def term_name(name: str) -> str:
    """Show a factor's term so that its level is not read as part of a sign: ``size = >50``."""
    return (
        re.sub("=(?=[<>=\u2264\u2265])", " = ", str(name), count=1)
        if not re.search("^[^=]*[<>]=", str(name))
        else name
    )


def in_order_of_size(levels: Sequence[object]) -> list[int]:
    """Return the order in which to show levels: "<65", "65-80" and ">80" by their numbers.

    Levels that state no range keep their order, after those that do.
    """

    def size(place: int) -> tuple[float, int]:
        if not (stated := _RANGE.fullmatch(str(levels[place]))):
            return math.inf, 0
        words = stated["before"] + stated["after"]
        side = -1 if _BELOW.search(words) else int(bool(_ABOVE.search(stated["before"])))
        return float(stated["number"].replace(",", "").replace("\u2212", "-")), side

    sizes = list(map(size, range(len(levels))))
    has_range = any(side for _, side in sizes)
    return sorted(range(len(levels)), key=sizes.__getitem__) if has_range else [*range(len(levels))]


def regression(frame: pd.DataFrame, caption: str) -> TableBlock:
    """Show the terms of a win regression."""
    terms = list(map(term_name, frame["term"]))
    columns = [
        Column("Term", terms),
        Column.of("Coefficient", ESTIMATE, frame["coefficient"]),
        Column.of("SE", ESTIMATE, frame["se"]),
        *estimate_columns(frame, "Win ratio", "win_ratio"),
        Column.of("p", PVALUE, frame["pvalue"]),
    ]
    return TableBlock(caption, columns, notes_by_row(terms, frame["note"]))
