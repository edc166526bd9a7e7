"""Naming the cells of a sheet that do not read as they look."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wrframe.errors import DataError, confidential, few, quote, warn
from wrframe.reading.sheet_markup import Markup, Place, address

_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2\d{2,4}( .*)?")
_MONTHS = 12
_ORIGIN_1904 = datetime.datetime(1904, 1, 1)
_NEARBY_DAYS = 15 * 365


@dataclass(frozen=True)
class SheetTable:
    """A sheet's rows, with the place of its header and the names of its columns."""

    rows: list[list[Any]]
    header: int
    names: Mapping[int, str]
    id_column: int | None

    def cells(self, column: int) -> dict[Place, Any]:
        """Return the cells under a column's header that are not empty."""
        below = enumerate(self.rows[self.header + 1 :], self.header + 1)
        return {(row, column): line[column] for row, line in below if line[column] != ""}

    def locate(self, places: Collection[Place]) -> str:
        """Name the columns of some cells, and their patients if the sheet has ids."""
        columns = few(dict.fromkeys(self.names.get(column, column + 1) for _, column in places))
        rows = sorted({row for row, _ in places if row < len(self.rows)})
        if self.id_column is None or not rows:
            return f"column {columns}"
        ids = (self.rows[row][self.id_column] for row in rows)
        whole = (int(id) if isinstance(id, float) and id.is_integer() else id for id in ids)
        return f"column {columns}{confidential(f', patient {few(whole)}')}"


def _warn_of_emptied_cells(table: SheetTable, markup: Markup) -> None:
    def in_table(place: Place) -> bool:
        return place[0] > table.header and place[1] in table.names

    # #N/A is how a formula says "missing" on purpose.
    if failed := {
        p: error for p, error in markup.failed.items() if in_table(p) and error != "#N/A"
    }:
        cells = few(f"{address(place)} {error}" for place, error in failed.items())
        warn(
            f"The workbook has failed formulas, which are read as missing: {cells} "
            f"({table.locate(failed)}). Correct them, or empty the cells."
        )
    if uncomputed := list(filter(in_table, markup.uncomputed)):
        warn(
            f"The formulas in {few(map(address, uncomputed))} have no stored value, and are read "
            f"as missing ({table.locate(uncomputed)}). Open the workbook and save it again."
        )
    covered = [
        (row, column)
        for (top, left), (bottom, right) in markup.merged
        if table.header < top < len(table.rows)
        and left < len(table.rows[top])
        and table.rows[top][left] != ""
        for row in range(top, min(bottom + 1, len(table.rows)))
        for column in table.names
        if left <= column <= right and (row, column) != (top, left)
    ]
    for (top, left), (bottom, right) in markup.merged:  # an .ods file keeps what a merge hides
        for row in range(max(top, table.header + 1), min(bottom + 1, len(table.rows))):
            for column in range(left + (row == top), min(right + 1, len(table.rows[row]))):
                if table.rows[row][column] != "" and (row, column) not in covered:
                    covered.append((row, column))
                table.rows[row][column] = ""
    if covered:
        warn(
            f"The cells {few(map(address, covered))} are merged with another, and are read as "
            f"missing ({table.locate(covered)}). Unmerge them, and give each cell its own value."
        )


def _refuse_half_converted(table: SheetTable, cells: Mapping[Place, Any]) -> None:
    """Refuse dates that a spreadsheet of another country has converted only where it could."""
    dates = {place: cell for place, cell in cells.items() if isinstance(cell, datetime.date)}
    if not dates or any(date.day > _MONTHS for date in dates.values()):
        return
    texts = [m for cell in cells.values() if (m := _NUMERIC_DATE.fullmatch(str(cell).strip()))]
    swappable = [place for place, date in dates.items() if date.day != date.month]
    if swappable and texts and all(max(int(m[1]), int(m[3])) > _MONTHS for m in texts):
        raise DataError(
            f"Its dates are half converted: those with a day above 12 are text, such as "
            f"{quote(texts[0].string)}, and the others are date cells whose day and month may be "
            f"swapped ({table.locate(swappable)}). Read the original text file, or enter these "
            "dates again."
        )


def _mend_1904_dates(table: SheetTable, columns: Sequence[Mapping[Place, Any]]) -> None:
    """Convert the day numbers among a column's dates, which a later step would count from 1900."""
    dates = [
        cell for cells in columns for cell in cells.values() if isinstance(cell, datetime.date)
    ]
    usual = np.median([date.toordinal() for date in dates]) - _ORIGIN_1904.toordinal()
    for cells in columns:
        numbers = {p: cell for p, cell in cells.items() if isinstance(cell, int | float)}
        if not numbers or any(abs(number - usual) > _NEARBY_DAYS for number in numbers.values()):
            continue
        fault = (
            f"This workbook counts days from 1904, and has numbers that look like dates "
            f"({table.locate(numbers)})."
        )
        if any(isinstance(cell, datetime.date) for cell in cells.values()):
            for (row, column), number in numbers.items():
                table.rows[row][column] = _ORIGIN_1904 + datetime.timedelta(days=number)
            warn(f"{fault} They are read as dates.")
        else:
            warn(
                f"{fault} If they are, format the cells as dates, or they will be four years early."
            )


def check_sheet(table: SheetTable, markup: Markup) -> None:
    """Refuse or warn of each cell that would be misread."""
    _warn_of_emptied_cells(table, markup)
    if any(
        isinstance(cell, datetime.date) for row in table.rows[table.header + 1 :] for cell in row
    ):
        columns = [table.cells(column) for column in table.names]
        for cells in (
            *columns,
            {place: cell for column in columns for place, cell in column.items()},
        ):
            _refuse_half_converted(table, cells)
        if markup.counts_from_1904:
            _mend_1904_dates(table, columns)
