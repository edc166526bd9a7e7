"""Blocks as plain text, for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from wrframe.core.formats import printable
from wrframe.reporting.blocks import Block, Bullets, FigureBlock, Listing, TableBlock

_WIDTH = 100


def paragraph(text: str) -> str:
    """Wrap prose for a terminal."""
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def _table(table: TableBlock) -> str:
    columns = []
    for column in table.columns:
        cells = [column.heading, *map(str, column.cells)]
        width = max(map(len, cells))
        columns.append([c.ljust(width) if column.is_words else c.rjust(width) for c in cells])
    rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    notes = (paragraph(f"Note. {note}") for note in table.notes)
    return "\n".join(filter(None, [paragraph(table.caption), *rows, *notes]))


def _block(block: Block) -> str:
    match block:
        case TableBlock():
            return _table(block)
        case Bullets():
            return "\n".join(map(paragraph, block.items))
        case Listing():
            return block.text
        case FigureBlock():
            return _table(block.table) if block.table else ""
    return paragraph(block)


def to_text(blocks: Iterable[Block]) -> str:
    """Set blocks in plain text, which has a figure's table in place of the figure."""
    return printable("\n\n".join(filter(None, map(_block, blocks))))
