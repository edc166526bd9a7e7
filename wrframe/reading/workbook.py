"""Reading one sheet of a spreadsheet workbook."""

from __future__ import annotations

import datetime
import itertools
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import python_calamine

from wrframe.errors import DataError, few, quote, suggest, warn
from wrframe.reading.cells import type_columns
from wrframe.reading.header import SAMPLE_ROWS, find_header, name_columns
from wrframe.reading.options import ReadOptions

_ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+\d+)"[^>]*\bt="e"[^>]*>(?:<f.*?</f>|<f[^>]*/>)?<v>(#(?!N/A)[^<]*)'
)
_CELL_ADDRESS = re.compile(rb'<c r="([A-Z]{1,3})(\d+)"[^>]*[^/]>')
_PAST_COLUMN_Z = re.compile(rb'<c r="[A-Z]{2}')
_UNCOMPUTED_CELL = re.compile(
    rb'<c r="([A-Z]+\d+)"(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_DAMAGED_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError)
_BYTES_PER_CELL = 32  # what the reader sets aside for each cell of the used range, empty or not


def _inspect_archive(path: Path, options: ReadOptions) -> None:
    """Refuse what would not fit in memory, and name the failed formulas that read as empty."""
    with zipfile.ZipFile(path) as archive:
        options.check_size(sum(item.file_size for item in archive.infolist()), "unpacks to")
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/sheet"):
                continue
            xml = archive.read(name)
            if _PAST_COLUMN_Z.search(xml):  # a narrower sheet always fits
                _check_range(xml, options)
            if b't="e"' in xml and (failed := _ERROR_CELL.findall(xml)):
                cells = few(f"{cell.decode()} {error.decode()}" for cell, error in failed)
                warn(f"The workbook has failed formulas, which are read as missing: {cells}.")
            if b"<f>" in xml and (uncomputed := _UNCOMPUTED_CELL.findall(xml)):
                warn(
                    f"The formulas in {few(cell.decode() for cell in uncomputed)} have no stored "
                    "value, and are read as missing. Open the workbook and save it again."
                )


def _check_range(xml: bytes, options: ReadOptions) -> None:
    last_row, last_letters = 0, b""
    for match in _CELL_ADDRESS.finditer(xml):
        last_row = max(last_row, int(match[2]))
        last_letters = max(last_letters, match[1], key=lambda letters: (len(letters), letters))
    width = sum((letter - 64) * 26**power for power, letter in enumerate(last_letters[::-1]))
    options.check_size(last_row * width * _BYTES_PER_CELL, "has a sheet whose range unpacks to")


def _choose_sheet(book: python_calamine.CalamineWorkbook, sheet: str | int | None) -> str:
    names = book.sheet_names
    if not names:
        raise DataError("It has no sheets: it is damaged, or no workbook.")
    if sheet is None:
        widths = {name: book.get_sheet_by_name(name).width for name in names}
        # A sheet of one column is a note, when another has more.
        filled = [n for n in names if widths[n] > 1] or [n for n in names if widths[n]] or names[:1]
        if len(filled) > 1:
            raise DataError(
                f"It has several sheets with data: {few(filled)}. Choose one with sheet= "
                "(in a plan, under [data])."
            )
        if others := [name for name in names if widths[name] and name != filled[0]]:
            warn(f"Sheet {quote(filled[0])} is read, and not {few(others)}. Set sheet to choose.")
        return filled[0]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(f"It has no sheet {quote(sheet)}. {suggest(sheet, names)}")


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
        if zipfile.is_zipfile(path):
            _inspect_archive(path, options)
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        sheet = book.get_sheet_by_name(_choose_sheet(book, options.sheet))
        rows = sheet.to_python(skip_empty_area=False)
    except (python_calamine.CalamineError, *_DAMAGED_ARCHIVE) as error:
        raise DataError(f"It is truncated, damaged, encrypted or no workbook ({error}).") from None
    sample = [list(map(_spell, row)) for row in rows[: SAMPLE_ROWS + int(options.header_row or 0)]]
    header = find_header(sample, options.header_row)
    body = [
        row
        for row in itertools.islice(rows, header + 1, None)
        if any(not isinstance(cell, str) or cell.strip() for cell in row)
    ]
    if not body:
        raise DataError("It has a header but no rows.")
    columns = list(zip(*body, strict=True))
    has_data = [any(str(cell).strip() for cell in column) for column in columns]
    cells = {name: columns[place] for place, name in name_columns(sample[header], has_data).items()}
    # A stored 1.234 is a number for certain, so it takes no part in settling the decimal mark.
    texts = {
        name: pa.array(["" if _is_fraction(cell) else _spell(cell) for cell in column], pa.string())
        for name, column in cells.items()
    }
    return {
        name: _merge_fractions(cells[name], typed) if any(map(_is_fraction, cells[name])) else typed
        for name, typed in type_columns(texts, options).items()
    }
