"""Reading one sheet of a spreadsheet workbook."""

from __future__ import annotations

import datetime
import functools
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import python_calamine

from wrframe.errors import DataError, few, quote, suggest, warn
from wrframe.reading.cells import is_id_header, type_columns
from wrframe.reading.header import SAMPLE_ROWS, find_header, name_columns
from wrframe.reading.options import ReadOptions
from wrframe.reading.sheet_checks import SheetTable, check_sheet
from wrframe.reading.sheet_markup import (
    Markup,
    check_before_loading,
    check_before_opening,
    read_markup,
)

_DAMAGED_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    UnicodeError,
    KeyError,
    SyntaxError,
)


def _only_table(book: python_calamine.CalamineWorkbook, load: Callable[[str], Any]) -> str:
    sheets = [s for s in book.sheets_metadata if s.typ == python_calamine.SheetTypeEnum.WorkSheet]
    visible = [s for s in sheets if s.visible == python_calamine.SheetVisibleEnum.Visible]
    widths = {sheet.name: load(sheet.name).width for sheet in visible}
    if not any(widths.values()):
        widths = {sheet.name: load(sheet.name).width for sheet in sheets}
    # A sheet of one column is a note, when another has more.
    filled = [n for n in widths if widths[n] > 1] or [n for n in widths if widths[n]]
    if not filled:
        raise DataError("It is empty.")
    if len(filled) > 1:
        raise DataError(
            f"It has several sheets with data: {few(filled)}. Choose one with sheet= "
            "(in a plan, under [data])."
        )
    if others := [name for name in widths if widths[name] and name != filled[0]]:
        warn(f"Sheet {quote(filled[0])} is read, and not {few(others)}. Set sheet to choose.")
    return filled[0]


def _named_sheet(names: list[str], sheet: str | int) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(f"It has no sheet {quote(sheet)}. {suggest(sheet, names)}")


def _load_sheet(path: Path, options: ReadOptions) -> tuple[list[list[Any]], Markup]:
    check_before_opening(path, options)
    with path.open("rb") as file:
        book = python_calamine.CalamineWorkbook.from_filelike(file)
    if not book.sheet_names:
        raise DataError("It has no sheets: it is damaged, or no workbook.")

    @functools.cache
    def load(name: str) -> python_calamine.CalamineSheet:
        check_before_loading(path, name, options)
        return book.get_sheet_by_name(name)

    name = (
        _only_table(book, load)
        if options.sheet is None
        else _named_sheet(book.sheet_names, options.sheet)
    )
    return load(name).to_python(skip_empty_area=False), read_markup(path, name)


def _spell(cell: Any) -> str:
    """Write a cell as text that reads back as the same value."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _merge_fractions(cells: Sequence[Any], typed: pa.Array) -> pa.Array:
    """Put a column's fractional numbers back among the cells that were read as text."""
    numeric = pa.types.is_floating(typed.type) or pa.types.is_integer(typed.type)
    merged = [
        cell if _is_fraction(cell) else value
        for cell, value in zip(cells, typed.to_pylist(), strict=True)
    ]
    if numeric:
        return pa.array([None if value is None else float(value) for value in merged], pa.float64())
    return pa.array([None if value is None else _spell(value) for value in merged], pa.string())


def _is_fraction(cell: Any) -> bool:
    return isinstance(cell, float) and not cell.is_integer()


def read_workbook(path: Path, options: ReadOptions) -> dict[str, pa.Array]:
    """Return the typed columns of one sheet."""
    try:
        rows, markup = _load_sheet(path, options)
    except (python_calamine.CalamineError, *_DAMAGED_ARCHIVE) as error:
        raise DataError(f"It is truncated, damaged, encrypted or no workbook ({error}).") from None
    sample = [list(map(_spell, row)) for row in rows[: SAMPLE_ROWS + int(options.header_row or 0)]]
    header = find_header(sample, options)
    body = [
        row
        for row in rows[header + 1 :]
        if any(not isinstance(cell, str) or cell.strip() for cell in row)
    ]
    if not body:
        raise DataError("It has a header but no rows.")
    has_data = [any(str(row[place]).strip() for row in body) for place in range(len(body[0]))]
    names = name_columns(sample[header], has_data)
    id_column = next((place for place, name in names.items() if is_id_header(name, options)), None)
    check_sheet(SheetTable(rows, header, names, id_column), markup)
    cells = {name: [row[place] for row in body] for place, name in names.items()}
    # A stored 1.234 is a number for certain, so it takes no part in settling the decimal mark.
    texts = {
        name: pa.array(["" if _is_fraction(cell) else _spell(cell) for cell in column], pa.string())
        for name, column in cells.items()
    }
    return {
        name: _merge_fractions(cells[name], typed) if any(map(_is_fraction, cells[name])) else typed
        for name, typed in type_columns(texts, options).items()
    }
