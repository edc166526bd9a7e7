"""Finding the header among a file's first rows, and naming the columns."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Sequence

from wrframe.errors import DataError, confidential, few, warn
from wrframe.reading.date_text import split_date
from wrframe.reading.numerals import looks_numeric
from wrframe.reading.options import ReadOptions

SAMPLE_ROWS = 200


def span(row: Sequence[str]) -> int:
    """Return the length of a row without its empty last cells."""
    return max((place for place, cell in enumerate(row, 1) if cell.strip()), default=0)


def _is_names(row: Sequence[str]) -> bool:
    return not any(looks_numeric(cell.strip()) or split_date(cell.strip()) for cell in row)


def _guess_header(rows: Sequence[Sequence[str]]) -> int:
    filled = {place: sum(bool(cell.strip()) for cell in row) for place, row in enumerate(rows)}
    used = [place for place, count in filled.items() if count]
    if not used:
        raise DataError("It is empty.")
    data = [place for place in used if not _is_names(rows[place])]
    typical = statistics.median_high(filled[place] for place in data or used)
    wide = [place for place in used if 2 * filled[place] > typical]
    # Only a row of names that stands above the data can be the header, so no patient is skipped.
    first_data = next((place for place in data if filled[place] >= typical), len(rows))
    width = max(len(rows[place]) for place in data or used)
    names = [p for p in wide if p < first_data and p not in data and span(rows[p]) <= width]
    return max(names, key=lambda place: span(rows[place])) if names else wide[0]


def _refuse_row_of_units(
    rows: Sequence[Sequence[str]], header: int, missing: Sequence[str]
) -> None:
    """Refuse a first row that has words where all the other rows have numbers or dates."""
    used = [place for place in range(header + 1, len(rows)) if span(rows[place])]
    if len(used) < 2 or not _is_names(rows[used[0]]):
        return
    words = set()
    lacks_id = False
    for place, cell in enumerate(map(str.strip, rows[used[0]])):
        below = [rows[row][place].strip() for row in used[1:] if place < len(rows[row])]
        known = [value for value in below if value not in missing]
        lacks_id |= place == 0 and not cell and len(known) == len(below)
        if cell not in missing and known and not any(_is_names([value]) for value in known):
            words.add(cell)
    if len(words) > (0 if lacks_id else 1):
        raise DataError(
            f"Row {used[0] + 1}, under the header, seems to hold units or labels and no patient: "
            f"{few(sorted(words))}. Remove that row."
        )


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> int:
    """Return the position of the header, with a warning for any text above it."""
    header = _locate_header(rows, options.header_row)
    _refuse_row_of_units(rows, header, options.codes)
    return header


def _locate_header(rows: Sequence[Sequence[str]], header_row: int | None) -> int:
    if header_row is not None:
        if header_row > len(rows):
            raise DataError(f"header_row={header_row} lies past the last row.")
        return int(header_row) - 1
    header = _guess_header(rows)
    if not _is_names([next(cell for cell in rows[header] if cell.strip())]):
        raise DataError(
            f"It seems to have no header: row {header + 1} starts with a number or a date. "
            "Add a row of column names, or set header_row."
        )
    if titles := [" ".join(" ".join(row).split()) for row in rows[:header] if span(row)]:
        warn(
            f"Row {header + 1} is read as the header, and the text above it is left out"
            f"{confidential(': ' + few(titles))}. Set header_row if that is wrong."
        )
    return header


def name_columns(header: Sequence[str], has_data: Sequence[bool]) -> dict[int, str]:
    """Name the columns to keep, by position. A column without name or data is no column."""
    given = [re.sub(r'^"(.*)"$', r"\1", cell.strip()).strip() for cell in header]
    given += [""] * (len(has_data) - len(given))
    names = {
        place: given[place] or f"column_{place + 1}"
        for place, filled in enumerate(has_data)
        if filled or given[place]
    }
    if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
        raise DataError(
            f"It has duplicate headers: {few(repeated)}. Give each column its own name."
        )
    return names
