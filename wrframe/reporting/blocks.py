"""A document as a list of blocks. Every format is a loop over them.

A table holds numbers and how to show them, so that a spreadsheet can store them as numbers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from wrframe.core.formats import (
    format_interval,
    format_mean_and_sd,
    format_measurement,
    format_number,
    format_pvalue,
    format_share,
    journal_pvalue,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Style:
    """How a cell's numbers are shown. Calling a style with the numbers makes the cell.

    `write` gives the text. A spreadsheet gives each number a column, named in `parts`, and the
    number format in `patterns`. Without them, it shows as many decimals as the text does.
    """

    write: Callable[..., str]
    patterns: tuple[str, ...] = ("0.000",)
    parts: tuple[str, ...] = ("",)

    def __call__(self, *values: float) -> Numbers:
        """Make a cell."""
        return Numbers(values, self)


@dataclass(frozen=True)
class Numbers:
    """A table's cell: one number or several, such as the two limits of an interval."""

    values: tuple[float, ...]
    style: Style

    def __str__(self) -> str:
        return self.style.write(*self.values)

    def pattern(self, place: int) -> str:
        """Return a spreadsheet's format for one of the numbers."""
        if self.style.patterns:
            return self.style.patterns[place]
        decimals = str(self).partition(".")[2]
        return "General" if "e" in str(self) else f"#,##0.{'0' * len(decimals)}".rstrip(".")


Cell: TypeAlias = str | Numbers

_WIDEST_COLUMN = 28  # in characters

COUNT = Style("{:,.0f}".format, ("#,##0",))
SHARE = Style(format_share, ("0.0%",))
COUNT_AND_SHARE = Style(
    lambda count, share: f"{count:,.0f} ({format_share(share)})", ("#,##0", "0.0%"), ("n", "%")
)
ESTIMATE = Style(format_number)
INTERVAL = Style(format_interval, ("0.000", "0.000"), ("lower", "upper"))
PVALUE = Style(journal_pvalue, ('[<0.001]"< 0.001";0.000',))
FULL_PVALUE = Style(format_pvalue, ("General",))
DECIMAL = Style(lambda value: "" if math.isnan(value) else f"{round(value, 3) + 0.0:.3f}")
MEASUREMENT = Style(format_measurement, ())
MEAN_AND_SD = Style(
    format_mean_and_sd,
    ("0.00", "0.00"),
    ("mean", "SD"),
)


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    heading: str
    cells: Sequence[Cell]

    @classmethod
    def of(cls, heading: str, style: Style, *values: Iterable[Any]) -> Column:
        """Make a column in one style, from one series for each of the style's numbers."""
        return cls(heading, list(map(style, *values)))

    @property
    def is_words(self) -> bool:
        """Whether the column holds no numbers, and so is set flush left."""
        return all(isinstance(cell, str) for cell in self.cells)


@dataclass(frozen=True)
class TableBlock:
    """A table with its caption, and the notes that go under it."""

    caption: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()

    @property
    def widths(self) -> list[float]:
        """Each column's share of a page's width. Headings and words may wrap, and numbers not."""
        needs = []
        for column in self.columns:
            longest = max((len(str(cell)) for cell in column.cells), default=0)
            word = max(map(len, column.heading.split()), default=0)
            needs.append(min(max(longest, word + 1), _WIDEST_COLUMN) + 2)
        return [need / sum(needs) for need in needs]

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        """The cells, row by row."""
        return list(zip(*(column.cells for column in self.columns), strict=True))


@dataclass(frozen=True)
class FigureBlock:
    """A figure with its caption. `draw` draws it on the Axes that it is given."""

    caption: str
    draw: Callable[[Axes], object]


@dataclass(frozen=True)
class Bullets:
    """A list of remarks."""

    items: Sequence[str]


@dataclass(frozen=True)
class Listing:
    """Text to be copied as it is."""

    text: str


# Plain text is a paragraph.
Block: TypeAlias = str | TableBlock | FigureBlock | Bullets | Listing


@dataclass(frozen=True)
class Document:
    """A title, the blocks that open the document, and the blocks under each heading."""

    title: str
    opening: Sequence[Block]
    sections: Mapping[str, Sequence[Block]]

    @cached_property
    def _numbers(self) -> dict[int, int]:
        blocks = [*self.opening, *itertools.chain(*self.sections.values())]
        return {
            id(block): number
            for kind in (TableBlock, FigureBlock)
            for number, block in enumerate((b for b in blocks if isinstance(b, kind)), 1)
        }

    def number(self, block: TableBlock | FigureBlock) -> int:
        """Return a table's or a figure's number, which is the same in every format."""
        return self._numbers[id(block)]
