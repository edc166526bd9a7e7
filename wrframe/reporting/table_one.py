"""The table of baseline characteristics, laid out as a journal does."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from wrframe.core.formats import fixed, listing
from wrframe.reporting.blocks import (
    COUNT_AND_SHARE,
    DECIMAL,
    INDENT,
    SHARE,
    Cell,
    Column,
    Style,
    TableBlock,
)

Statistic = Literal["heading", "count", "mean", "median", "year"]


@dataclass(frozen=True)
class Group:
    """The two arms of one sample: all the patients, the matched or the weighted."""

    sample: str
    sizes: tuple[int, ...]
    is_weighted: bool


@dataclass(frozen=True)
class Line:
    """One line of the table. `figures` has each group's two arms, and `smds` each group's SMD."""

    variable: str
    level: str | None
    statistic: Statistic
    figures: Sequence[Sequence[Mapping[str, float]]]
    smds: Sequence[float]


def _decimals(spread: float) -> int:
    """Return the decimals that give a spread two digits, or three from 10 upwards."""
    if not 0 < spread < math.inf:
        return 1
    return 0 if spread >= 100 else max(1, 1 - math.floor(math.log10(spread)))


def _write(value: float, decimals: int, thousands: str = ",") -> str:
    return "undefined" if math.isnan(value) else fixed(value, decimals, thousands)


def _measurement_style(line: Line) -> tuple[Style, tuple[str, ...]]:
    """Return the one style of a line of measurements, and the figures that it shows."""
    arms = [arm for group in line.figures for arm in group if arm["n"]]
    spread = max((arm["sd"] for arm in arms if arm["sd"] > 0), default=0)
    if line.statistic == "mean":
        write = partial(_write, decimals=_decimals(spread))
        return Style.of(write, "{} ({})", "mean", "SD"), ("mean", "sd")
    # The standard deviation of a skewed variable says nothing of its middle half.
    decimals = _decimals(max((arm["q3"] - arm["q1"] for arm in arms), default=0) or spread)
    names = ("median", "q1", "q3")
    shown = [arm[name] for arm in arms for name in names]
    while decimals and all(fixed(value, decimals).endswith("0") for value in shown):
        decimals -= 1
    write = partial(_write, decimals=decimals)
    if line.statistic == "year":
        write = partial(_write, decimals=0, thousands="")
    return Style.of(write, "{} ({} to {})", "median", "Q1", "Q3"), names


def _cell(line: Line, arm: Mapping[str, float], is_weighted: bool) -> Cell:
    if line.statistic == "heading" or not arm["n"]:
        return ""
    if line.statistic == "count":
        share = arm["percent"] / 100
        return SHARE(share) if is_weighted else COUNT_AND_SHARE(arm["count"], share)
    style, names = _measurement_style(line)
    return style(*(arm[name] for name in names))


def _name(line: Line, labels: Mapping[str, str]) -> str:
    if line.level is not None:
        return INDENT + line.level
    label = labels.get(line.variable, line.variable)
    if line.statistic == "mean":
        return f"{label}, mean (SD)"
    return f"{label}, median (quartiles)" if line.statistic in ("median", "year") else label


def _notes(groups: Sequence[Group], lines: Sequence[Line], treated: str) -> list[str]:
    sentences = [
        "SMD is the difference in means or shares, in standard deviations of the whole "
        f"{treated} arm."
    ]
    if any(math.isinf(smd) for line in lines for smd in line.smds):
        sentences.append("It is infinite (inf) where the arms do not overlap at all.")
    if weighted := [group.sample for group in groups if group.is_weighted]:
        sentences.append(
            f"The {listing(weighted)} patients' figures carry their weights, and n counts patients."
        )
    if any(line.level in ("missing", "imputed") for line in lines):
        sentences.append("A variable's figures are of the values that were observed.")
    return [" ".join(sentences)]


def table_one_block(
    groups: Sequence[Group],
    lines: Sequence[Line],
    caption: str = "",
    arms: Sequence[str] = ("treated", "control"),
    labels: Mapping[str, str] | None = None,
) -> TableBlock:
    """Set the groups and their arms side by side. A weighted group has shares, and no counts."""
    columns = [Column("Variable", [_name(line, labels or {}) for line in lines])]
    for place, group in enumerate(groups):
        prefix = f"{group.sample.title()}: " if len(groups) > 1 else ""
        for side, (arm, size) in enumerate(zip(arms, group.sizes, strict=True)):
            cells = [_cell(line, line.figures[place][side], group.is_weighted) for line in lines]
            columns.append(Column(f"{prefix}{arm} (n = {size:,})", cells))
        columns.append(Column.of(f"{prefix}SMD", DECIMAL, (line.smds[place] for line in lines)))
    return TableBlock(caption, columns, _notes(groups, lines, arms[0]), key="baseline")
