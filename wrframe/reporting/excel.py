"""A document as an Excel file: its text first, then a sheet for each table and figure."""

from __future__ import annotations

import io
import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from wrframe.core.formats import printable
from wrframe.reporting import canvas
from wrframe.reporting.blocks import (
    Block,
    Bullets,
    Column,
    Document,
    FigureBlock,
    Listing,
    Numbers,
    TableBlock,
)

_TEXT_WIDTH = 100  # in characters
_FIGURE_WIDTH = 110
_LINE_HEIGHT = 15  # in points
_LONGEST_SHEET_NAME = 31
_HEADER_ROW = 2


def _write_text(sheet: Any, row: int, column: int, text: object, style: Any) -> None:
    """Store text as text, whatever it looks like."""
    text = printable(text)
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _number(cell: Numbers, place: int) -> tuple[float, str] | str:
    """Return a number with its format, or its text where a spreadsheet has no such number."""
    value = cell.values[place]
    return (
        (value, cell.pattern(place))
        if math.isfinite(value)
        else cell.style.texts(*cell.values)[place]
    )


def _spread(column: Column) -> list[tuple[str, list[Any]]]:
    """Give each of a column's numbers a column of its own, of values with their number formats."""
    styles = [cell.style for cell in column.cells if isinstance(cell, Numbers)]
    count = max((len(style.parts) for style in styles), default=1)
    spread = []
    for place in range(count):
        parts = dict.fromkeys(
            style.parts[place] for style in styles if len(style.parts) == count > 1
        )
        is_mixed = place == 0 and any(len(style.parts) < count for style in styles)
        heading = (
            f"{column.heading}, {' or '.join(parts)}" if parts and not is_mixed else column.heading
        )
        cells: list[Any] = []
        for cell in column.cells:
            if isinstance(cell, str):
                cells.append("" if place else cell)
            else:
                cells.append(_number(cell, place) if place < len(cell.values) else "")
        spread.append((heading, cells))
    return spread


class _Writer:
    def __init__(self, document: Document, book: Any) -> None:
        self._document = document
        self._book = book
        self._row = 0
        self._text = book.add_worksheet("Summary")
        self._text.set_column(0, 0, _TEXT_WIDTH)
        self._text.hide_gridlines(2)
        self._text.set_landscape()
        self._text.fit_to_pages(1, 0)

    def _prose(self, sheet: Any, row: int, text: object, width: float, **style: Any) -> Any:
        """Make a row tall enough for its text, and return the format that wraps it."""
        lines = len(textwrap.wrap(str(text), int(width))) or 1
        sheet.set_row(row, _LINE_HEIGHT * lines + 3)
        return self._book.add_format({"text_wrap": True, "valign": "top", **style})

    def line(self, text: object, **style: Any) -> None:
        wrapping = self._prose(self._text, self._row, text, _TEXT_WIDTH, **style)
        _write_text(self._text, self._row, 0, text, wrapping)
        self._row += 1

    def _sheet(self, name: str, caption: str) -> Any:
        """Add a sheet, and its caption as a link to it."""
        sheet = self._book.add_worksheet(
            re.sub(r"[\[\]:*?/\\']", "", name)[:_LONGEST_SHEET_NAME].rstrip()
        )
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        self._text.write_url(self._row, 0, f"internal:'{sheet.name}'!A1")
        self.line(caption, font_color="#0B5394", underline=True)
        return sheet

    def _figure(self, heading: str, block: FigureBlock) -> None:
        name = f"Figure {self._document.number(block)}"
        caption = f"{name}. {block.caption}"
        sheet = self._sheet(name, caption)
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 1)
        sheet.set_column(0, 0, _FIGURE_WIDTH)
        _write_text(sheet, 0, 0, caption, self._prose(sheet, 0, caption, _TEXT_WIDTH, bold=True))
        picture = io.BytesIO(canvas.render(block.draw, "png"))
        sheet.insert_image(
            2, 0, f"{name}.png", {"image_data": picture, "description": printable(block.caption)}
        )
        if block.table:
            self._table(block.table, f"{name}, {heading}", f"The numbers of {name}")

    def _table(self, block: TableBlock, sheet_name: str, title: str) -> None:
        caption = f"{title}. {block.caption}"
        sheet = self._sheet(sheet_name, caption)
        widths = []
        spread = [(*part, column.is_words) for column in block.columns for part in _spread(column)]
        for place, (heading, cells, is_words) in enumerate(spread):
            side = {
                "align": "left" if is_words else "right",
                "valign": "top",
                "indent": int(is_words and place > 0),
            }
            rule = {"bold": True, "top": 1, "bottom": 1, "text_wrap": True}
            _write_text(sheet, _HEADER_ROW, place, heading, self._book.add_format(side | rule))
            for row, cell in enumerate(cells, _HEADER_ROW + 1):
                if isinstance(cell, str):
                    _write_text(
                        sheet, row, place, cell, self._book.add_format(side | {"text_wrap": True})
                    )
                else:
                    sheet.write_number(
                        row, place, cell[0], self._book.add_format(side | {"num_format": cell[1]})
                    )

            widths.append(
                min(max([14, *(len(cell) + 2 for cell in cells if isinstance(cell, str))]), 60)
            )
            sheet.set_column(place, place, widths[-1])
        for row, texts in enumerate(
            zip(*([heading, *cells] for heading, cells, _ in spread), strict=True), _HEADER_ROW
        ):
            lines = (
                len(textwrap.wrap(text, width - 2))
                for text, width in zip(texts, widths, strict=True)
                if isinstance(text, str)
            )
            sheet.set_row(row, _LINE_HEIGHT * max([1, *lines]) + 1)
        below = enumerate(block.notes, _HEADER_ROW + len(block.rows) + 2)
        for row, text in [(0, caption), *below]:
            wrapping = self._prose(sheet, row, text, 0.9 * sum(widths), bold=row == 0)
            sheet.merge_range(row, 0, row, len(spread) - 1, "", wrapping)
            _write_text(sheet, row, 0, text, wrapping)
        sheet.freeze_panes(_HEADER_ROW + 1, 0)

    def section(self, heading: str, blocks: Sequence[Block]) -> None:
        """Write the blocks."""
        self._row += bool(self._row)
        self.line(heading, bold=True, font_size=12)
        for block in blocks:
            match block:
                case TableBlock():
                    number = self._document.number(block)
                    self._table(block, f"{number} {heading}", f"Table {number}")
                case FigureBlock():
                    self._figure(heading, block)
                case Bullets():
                    for item in block.items:
                        self.line(item)
                case Listing():
                    for text in block.text.splitlines():
                        self.line(text, font_name="Courier New", font_size=9)
                case _:
                    self.line(block)


def excel_files(document: Document, target: Path) -> dict[Path, bytes]:
    """Return the workbook."""
    import xlsxwriter

    contents = io.BytesIO()
    with xlsxwriter.Workbook(contents, {"in_memory": True}) as book:
        writer = _Writer(document, book)
        for heading, blocks in [(document.title, document.opening), *document.sections.items()]:
            writer.section(heading, blocks)
    return {target: contents.getvalue()}
