"""What a sheet's cells do not tell: failed formulas, merged cells, and the origin of its dates.

The library that reads the values gives all of these as plain empty cells or numbers.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

from wrframe.errors import DataError, quote, warn
from wrframe.reading.options import ReadOptions

Place: TypeAlias = tuple[int, int]  # row and column, from 0

_CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+\d+)")'
_FORMULA = rb"<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
_ERROR_CELL = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*>(?:' + _FORMULA + rb")?<(?:\w+:)?v>(#[^<]*)")
_UNCOMPUTED_CELL = re.compile(
    _CELL + rb'(?![^>]*\bt="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</(?:\w+:)?c>"
)
_FILLED_CELL = re.compile(_CELL + rb"[^>]*[^/]>")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"')
_BYTES_PER_CELL = 32  # what the reader sets aside for each cell of the used range, empty or not
# A range that is both this large and this empty comes from a stray cell.
_LARGE_RANGE, _CELLS_PER_FILLED = 3_000_000, 20
_XLS_EMPTY = (0, 6)  # xlrd's kinds for a cell that is absent, or only formatted
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


@dataclass
class Markup:
    """What one sheet's markup adds to its values."""

    failed: dict[Place, str] = field(default_factory=dict)
    uncomputed: list[Place] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # first and last cell
    counts_from_1904: bool = False


def address(place: Place) -> str:
    """Name a cell as a spreadsheet does, such as B2."""
    letters = ""
    column = place[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{place[0] + 1}"


def _place(cell: bytes) -> Place:
    letters = cell.rstrip(b"0123456789")
    column = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    return int(cell[len(letters) :]) - 1, column - 1


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _xlsx_sheet(archive: zipfile.ZipFile, sheet: str) -> bytes:
    book, links = (
        [_attributes(element) for element in ElementTree.fromstring(archive.read(part)).iter()]
        for part in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    link = next(
        (item.get("id") for item in book if item.get("name") == sheet and "sheetId" in item), ""
    )
    target = {item.get("Id"): item.get("Target", "") for item in links}[link]
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _refuse_range(sheet: str, last: Place, n_filled: int, options: ReadOptions) -> None:
    size = (last[0] + 1) * (last[1] + 1)
    if size > max(_LARGE_RANGE, _CELLS_PER_FILLED * n_filled):
        raise DataError(
            f"Sheet {quote(sheet)} reaches to {address(last)} and is nearly empty, so its range "
            f"unpacks to {size:,} cells. Delete the stray cells below and beside the table."
        )
    options.check_size(size * _BYTES_PER_CELL, "has a sheet whose range unpacks to")


def _refuse_cells(sheet: str, filled: list[Place], options: ReadOptions) -> None:
    if filled:
        _refuse_range(
            sheet, (filled[-1][0], max(column for _, column in filled)), len(filled), options
        )


def check_before_loading(path: Path, sheet: str, options: ReadOptions) -> None:
    """Refuse an xlsx sheet whose used range would not fit in memory."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        xml = _xlsx_sheet(archive, sheet) if "xl/workbook.xml" in archive.namelist() else b""
    if re.search(rb' r="(?:[A-Z]{2}|[A-Z]\d{6})', xml):  # a smaller sheet always fits
        cells = _FILLED_CELL.findall(xml) or [b"A1"]
        widest = max(
            {cell.rstrip(b"0123456789") for cell in cells}, key=lambda name: (len(name), name)
        )
        _refuse_range(sheet, (_place(cells[-1])[0], _place(widest + b"1")[1]), len(cells), options)


def check_before_opening(path: Path, options: ReadOptions) -> None:
    """Refuse what would not fit in memory. Opening an xls or ods file loads all its sheets."""
    if _is_xls(path):
        for sheet in _xls_sheets(path):
            rows = enumerate(map(sheet.row_types, range(sheet.nrows)))
            places = [
                (row, column)
                for row, kinds in rows
                for column, kind in enumerate(kinds)
                if kind not in _XLS_EMPTY
            ]
            _refuse_cells(sheet.name, places, options)
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            options.check_size(sum(item.file_size for item in archive.infolist()), "unpacks to")
            tables = (
                _ods_tables(archive.read("content.xml"))
                if "content.xml" in archive.namelist()
                else {}
            )
        for name, table in tables.items():
            _refuse_cells(name, [place for place, cell in _ods_cells(table) if len(cell)], options)


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Markup:
    xml = _xlsx_sheet(archive, sheet)
    failed = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
    uncomputed = _UNCOMPUTED_CELL.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
    return Markup(
        {_place(cell): error.decode() for cell, error in failed},
        list(map(_place, uncomputed)),
        [(_place(first), _place(last)) for first, last in _MERGED.findall(xml)],
        bool(re.search(rb'date1904="(1|true)"', archive.read("xl/workbook.xml"))),
    )


def _ods_tables(content: bytes) -> dict[str, ElementTree.Element]:
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    return {_attributes(table).get("name", ""): table for table in tables}


def _ods_cells(table: ElementTree.Element) -> Iterator[tuple[Place, ElementTree.Element]]:
    row = 0
    for line in table.iterfind(".//{*}table-row"):
        column = 0
        for cell in line:
            yield (row, column), cell
            column += int(_attributes(cell).get("number-columns-repeated", 1))
        row += int(_attributes(line).get("number-rows-repeated", 1))


def _of_ods(content: bytes, sheet: str) -> Markup:
    markup = Markup(counts_from_1904=bool(re.search(rb'null-date [^>]*"1904-', content)))
    for (row, column), cell in _ods_cells(_ods_tables(content)[sheet]):
        if "error" in (value for name, value in cell.attrib.items() if name.endswith("value-type")):
            markup.failed[row, column] = "".join(cell.itertext())
        facts = _attributes(cell)
        down, across = (
            int(facts.get(f"number-{way}-spanned", 1)) - 1 for way in ("rows", "columns")
        )
        if down or across:
            markup.merged.append(((row, column), (row + down, column + across)))
    return markup


def _is_xls(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_OLD_EXCEL_SIGNATURE)) == _OLD_EXCEL_SIGNATURE


def _xls_sheets(path: Path) -> list[Any]:
    """Return the sheets as xlrd sees them, or none if it cannot follow the file."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            formatting_info=True,
            ragged_rows=True,
            logfile=io.StringIO(),
        )
    except Exception:  # it has no one error for that, and the other reader may yet succeed
        return []
    return list(book.sheets())


def _of_xls(path: Path, sheet: str) -> Markup:
    import xlrd

    if (
        cells := next(
            (candidate for candidate in _xls_sheets(path) if candidate.name == sheet), None
        )
    ) is None:
        warn("The workbook could not be checked for failed formulas and merged cells.")
        return Markup()
    failed = {
        (row, column): xlrd.error_text_from_code.get(cell.value, "#ERROR")
        for row, line in enumerate(cells.get_rows())
        for column, cell in enumerate(line)
        if cell.ctype == xlrd.XL_CELL_ERROR
    }
    merged = [
        ((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in cells.merged_cells
    ]
    return Markup(failed, [], merged, cells.book.datemode == 1)


def read_markup(path: Path, sheet: str) -> Markup:
    """Return the markup of one sheet of an xlsx, xls or ods workbook. Of xlsb, nothing is known."""
    if _is_xls(path):
        return _of_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return _of_ods(archive.read("content.xml"), sheet)
        return _of_xlsx(archive, sheet) if "xl/workbook.xml" in archive.namelist() else Markup()
