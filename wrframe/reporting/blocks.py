"""A document as a list of blocks. Every format is a loop over them.

A table holds numbers and how to show them, so that a spreadsheet can store them as numbers.
"""

from __future__ import annotations

import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.core.formats import (
    fixed,
    format_measurement,
    format_number,
    format_pvalue,
    format_share,
    journal_pvalue,
    mean_and_sd,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Style:
    """How a cell's numbers are shown. Calling a style with the numbers makes the cell.

    `texts` writes each number, and `layout` puts them together. A spreadsheet gives each number a
    column, named in `parts`, with a format that follows from its text. So all formats read alike.
    """

    texts: Callable[..., Sequence[str]]
    layout: str = "{}"
    parts: tuple[str, ...] = ("",)
    groups_thousands: bool = False

    @classmethod
    def of(cls, write: Callable[[float], str], layout: str = "{}", *parts: str) -> Style:
        """Make a style that writes all its numbers in one way."""
        return cls(lambda *values: list(map(write, values)), layout, parts or ("",))

    def write(self, *values: float) -> str:
        """Return a cell's text."""
        texts = self.texts(*values)
        return texts[0] if texts[0] == "undefined" else self.layout.format(*texts)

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
        text = self.style.texts(*self.values)[place]
        if text.startswith(("<", ">")):
            bound = _BOUNDS.get(text, text[1:].strip())
            return f'[{text[0]}{bound}]"{text}";{"0.0%" if "%" in text else "0.000"}'
        digits, _, exponent = text.rstrip("%").partition("e")
        decimals = len(digits.partition(".")[2])
        pattern = (
            "#,##0" if "," in text or self.style.groups_thousands else "0"
        ) + f".{'0' * decimals}".rstrip(".")
        if exponent:
            return pattern.removeprefix("#,##") + "e+00"
        if text.endswith("%"):
            pattern += "%"
        # A second section is for negative numbers, and has no sign unless it is given one.
        return f"{pattern};{pattern}" if self.values[place] < 0 and "-" not in text else pattern


Cell: TypeAlias = str | Numbers

_WIDEST_COLUMN = 28  # in characters
_PAGE_WIDTH = 100
_TIGHT_PAGE_WIDTH = 110
_LONGEST_WHOLE_WORD = 24  # a longer one is a code or a formula, and may break
_MOST_ROWS_DRAWN = 20

INDENT = "\u00a0\u00a0"  # of a level under its variable; no format strips these spaces
_BOUNDS = {"<0.1%": "0.001", ">99.9%": "0.999"}


def _count(value: float) -> str:
    return "" if math.isnan(value) else fixed(value, 0, ",")


COUNT = replace(Style.of(_count), groups_thousands=True)
SHARE = Style.of(format_share)
COUNT_AND_SHARE = Style(lambda n, share: (_count(n), format_share(share)), "{} ({})", ("n", "%"))
ESTIMATE = Style.of(format_number)
INTERVAL = Style.of(format_number, "{} to {}", "lower", "upper")
PVALUE = Style.of(journal_pvalue)
FULL_PVALUE = Style.of(format_pvalue)
DECIMAL = Style.of(lambda value: "" if math.isnan(value) else fixed(value, 3))
MEASUREMENT = replace(Style.of(format_measurement), groups_thousands=True)
MEAN_AND_SD = Style(mean_and_sd, "{} ({})", ("mean", "SD"))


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
    """A table with its caption, the notes that go under it, and a lasting `key` to find it by."""

    caption: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    key: str = ""

    def to_frame(self) -> pd.DataFrame:
        """Return the text that a report shows, under its headings."""
        texts = [list(map(str, row)) for row in self.rows]
        return pd.DataFrame(texts, columns=[column.heading for column in self.columns])

    @property
    def _needs(self) -> list[int]:
        """The characters that each column needs, if no word and no number may break."""
        needs = []
        for column in self.columns:
            texts = [column.heading, *(cell for cell in column.cells if isinstance(cell, str))]
            words = (
                min(len(word), _LONGEST_WHOLE_WORD) for text in texts for word in text.split(" ")
            )
            numbers = [len(str(cell)) for cell in column.cells if isinstance(cell, Numbers)]
            needs.append(2 + max([*words, *numbers]))
        return needs

    @property
    def scale(self) -> float:
        """By what factor the type must shrink for that."""
        return min(1, _TIGHT_PAGE_WIDTH / sum(self._needs))

    @property
    def widths(self) -> list[float]:
        """Each column's share of a page's width. Text may wrap between words, and numbers not."""
        needs = self._needs
        longest = (max((len(str(cell)) for cell in c.cells), default=0) for c in self.columns)
        wishes = np.maximum(needs, [min(length, _WIDEST_COLUMN) + 2 for length in longest])
        extra = np.subtract(wishes, needs)
        granted = np.clip((_PAGE_WIDTH - sum(needs)) / max(extra.sum(), 1), 0, 1)
        widths = needs + granted * extra
        return list(widths / widths.sum())

    @property
    def is_wide(self) -> bool:
        """Whether the numbers alone take up most of a page's width."""
        numbers = (column.cells for column in self.columns if not column.is_words)
        return sum(max(map(len, map(str, cells))) + 2 for cells in numbers) > 0.8 * _PAGE_WIDTH

    @property
    def n_lines(self) -> int:
        """About how many lines the table takes on a page, with its caption and notes."""
        widths = [max(1, int(_PAGE_WIDTH * share) - 2) for share in self.widths]
        rows = [tuple(column.heading for column in self.columns), *self.rows]
        cells = sum(
            max(
                len(textwrap.wrap(str(cell), width))
                for cell, width in zip(row, widths, strict=True)
            )
            for row in rows
        )
        return cells + sum(len(text) // _PAGE_WIDTH + 1 for text in (self.caption, *self.notes))

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        """The cells, row by row."""
        return list(zip(*(column.cells for column in self.columns), strict=True))


@dataclass(frozen=True)
class FigureBlock:
    """A figure with its caption. `draw` draws it on the Axes that it is given.

    A figure that prints its numbers carries them as a `table`, whose notes go under it. A
    spreadsheet and a terminal set that table, and other formats keep it for those who cannot see.
    """

    caption: str
    draw: Callable[[Axes], object]
    table: TableBlock | None = None

    @property
    def notes(self) -> Sequence[str]:
        """What goes under the caption."""
        return self.table.notes if self.table else ()

    @property
    def description(self) -> str:
        """The caption and any numbers, for a reader who cannot see the picture."""
        if self.table is None:
            return self.caption
        headings = [column.heading for column in self.table.columns]
        rows = (
            "; ".join(f"{name}: {cell}" for name, cell in zip(headings, row, strict=True) if cell)
            for row in self.table.rows
        )
        return " ".join([self.caption, *(f"{row}." for row in rows)])


@dataclass(frozen=True)
class Bullets:
    """A list of remarks. References are set small."""

    items: Sequence[str]
    is_small: bool = False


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


def said_once(groups: Iterable[Sequence[Block]]) -> list[list[Block]]:
    """Take out of each note and paragraph the sentences that an earlier block has said."""
    said: set[str] = set()

    def fresh(texts: Iterable[str]) -> list[str]:
        kept = []
        for text in texts:
            sentences = re.split(r"(?<!et al\.)(?<=\.) (?=[A-Z])", text)
            new = [sentence for sentence in sentences if sentence.casefold() not in said]
            # A note may start with the names of its rows, and a caution with that word.
            is_repeat = len(sentences) == 1 and text.partition(": ")[2].casefold() in said
            said.update(map(str.casefold, [*sentences, sentences[0].removeprefix("Caution: ")]))
            if new and not is_repeat:
                kept.append(" ".join(dict.fromkeys(new)))
        return kept

    def trimmed(block: Block) -> list[Block]:
        match block:
            case TableBlock():
                return [replace(block, notes=fresh(block.notes))]
            case FigureBlock(table=TableBlock() as table):
                return [replace(block, table=replace(table, notes=fresh(table.notes)))]
            case Bullets(is_small=False):
                return [Bullets(fresh(block.items))]
            case str():
                return [*fresh([block])]
        return [block]

    return [[kept for block in blocks for kept in trimmed(block)] for blocks in groups]


def tables_in(blocks: Iterable[Block]) -> list[TableBlock]:
    """Return the tables among some blocks, with those that figures carry."""
    tables = (block.table if isinstance(block, FigureBlock) else block for block in blocks)
    return [table for table in tables if isinstance(table, TableBlock)]


def in_figures(
    caption: str, rows: pd.DataFrame, draw: Callable[..., object], table: TableBlock | None = None
) -> list[Block]:
    """Draw with ``draw(rows, ax)``, in as many figures as keep the rows readable.

    The last figure carries the `table` of them all.
    """
    count = math.ceil(len(rows) / _MOST_ROWS_DRAWN)
    return [
        FigureBlock(
            f"{caption} Part {number} of {count}." if count > 1 else caption,
            partial(draw, rows.iloc[places]),
            table if number == count else None,
        )
        for number, places in enumerate(np.array_split(np.arange(len(rows)), count), 1)
    ]
