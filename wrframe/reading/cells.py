"""Columns of text to columns of numbers, dates, booleans or text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from wrframe.core.headers import header_key
from wrframe.reading.date_text import YEARS, Readings, parse_dates, split_date
from wrframe.reading.missing_codes import numeric_codes
from wrframe.reading.numerals import (
    PROBE,
    Numerals,
    codes_among,
    looks_numeric,
    raw_bytes,
    settle_decimal,
)
from wrframe.reading.options import ReadOptions

_ID_HEADER = re.compile(r"(.*[_ .])?id|u?subjid|pat(ient)?id|subject|patient", re.IGNORECASE)
_WRAPPED = r'^=?"(.*)"$'  # ="007" from a spreadsheet, or quotes that followed a space


@dataclass(frozen=True)
class _Dates:
    """A column of dates: the readings of each distinct text, and which one each row has."""

    readings: list[Readings | None]
    rows: pa.Array


def _tidy(text: pa.Array, options: ReadOptions) -> pa.Array:
    # Spaces and quotes lie at or below '"', and as signed bytes so does all that is not ASCII.
    if any(used.view("int8").min(initial=127) <= ord('"') for used, _ in raw_bytes(text)):
        text = pc.utf8_trim_whitespace(text)
        if pc.any(pc.ends_with(text, '"')).as_py():
            text = pc.utf8_trim_whitespace(pc.replace_substring_regex(text, _WRAPPED, r"\1"))
    missing = pc.is_in(text, value_set=pa.array(options.codes, text.type))
    for code in numeric_codes(options.codes):  # -99.0 must not keep a column of dates as text
        if code.is_integer():
            spelt = pc.match_substring_regex(text, rf"^{code:.0f}[.,]0{{0,2}}$")
            missing = pc.or_kleene(missing, spelt)
    return pc.if_else(missing, None, text) if pc.any(missing).as_py() else text


def _dates(text: pa.Array) -> pa.Array | _Dates | None:
    try:
        if pc.min(pc.binary_length(text)).as_py() >= len("1988-04-21"):
            moments = pc.cast(text, pa.timestamp("us"))
            if all(end.year in YEARS for end in pc.min_max(moments).as_py().values()):
                return moments
    except (pa.ArrowInvalid, OverflowError):
        pass  # not all ISO, so each distinct text is read by itself
    distinct = pc.unique(text).drop_null()
    readings: list[Readings | None] = []
    for cell in distinct:
        readings.append(split_date(cell.as_py()))
        if readings[-1] is None:
            return None
    return _Dates(readings, pc.index_in(text, value_set=distinct))


def is_id_header(name: str, options: ReadOptions) -> bool:
    """Tell whether a column holds ids: by the option, or by a usual header."""
    named = options.id is not None and header_key(name) == header_key(options.id)
    return named or bool(_ID_HEADER.fullmatch(header_key(name)))


def _classify(name: str, text: pa.Array, options: ReadOptions) -> pa.Array | Numerals | _Dates:
    # A code such as -99 can mean missing, and then the cells must be tidied first.
    numerals = None if any(map(looks_numeric, options.codes)) else Numerals.detect_plain(text)
    if numerals is None:
        text = _tidy(text, options)
        numerals = Numerals.detect(text)
    if text.null_count == len(text):
        return pa.nulls(len(text), pa.float64())
    if is_id_header(name, options):
        # Patients 1.1 and 1.10 are two people, but 1,001 and 2.0 are whole numbers.
        if numerals is None or numerals.whole:
            return numerals or text
        fractions = pc.match_substring_regex(text, r"[.,](\d{0,2}|\d{4,})$|[eE]")
        whole = pc.match_substring_regex(text, r"^\d+\.0$")
        return text if pc.any(fractions).as_py() and not pc.all(whole).as_py() else numerals
    if numerals is not None:
        return numerals
    probe = text.drop_null()[:PROBE].to_pylist()
    if all(cell.lower() in ("true", "false") for cell in probe):
        lower = pc.utf8_lower(text)
        if set(pc.unique(lower).to_pylist()) <= {"true", "false", None}:
            return pc.equal(lower, "true")
    dates = _dates(text) if all(map(split_date, probe)) else None
    return text if dates is None else dates


def type_columns(
    columns: Mapping[str, pa.Array], options: ReadOptions, sep: str | None = None
) -> dict[str, pa.Array]:
    """Give each column the type that all its cells share; any other column stays text."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        kinds = pool.map(lambda name: _classify(name, columns[name], options), columns)
        typed = dict(zip(columns, kinds, strict=True))
        numeric = {name: kind for name, kind in typed.items() if isinstance(kind, Numerals)}
        decimal = options.decimal or settle_decimal(numeric, sep)
        if options.decimal:
            for name in codes_among(numeric, decimal, sep):
                typed[name] = numeric.pop(name).text
        typed.update(
            zip(numeric, pool.map(lambda n: n.values(decimal), numeric.values()), strict=True)
        )
    dated = {name: kind for name, kind in typed.items() if isinstance(kind, _Dates)}
    readings = {name: dates.readings for name, dates in dated.items()}
    for name, moments in parse_dates(readings, options.dayfirst).items():
        typed[name] = pa.array(moments).take(dated[name].rows)
    return typed
