"""Reading the files of SAS, Stata and SPSS."""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from wrframe.core.arrays import Floats
from wrframe.core.columns import widen_singles
from wrframe.errors import DataError
from wrframe.reading.missing_codes import numeric_codes
from wrframe.reading.options import BAD_CONTENT, ReadOptions
from wrframe.reading.stored_dates import as_shown

_READERS = {
    ".xpt": ("sas", pyreadstat.read_xport),
    ".sas7bdat": ("sas", pyreadstat.read_sas7bdat),
    ".dta": ("stata", pyreadstat.read_dta),
    ".sav": ("spss", pyreadstat.read_sav),
    ".zsav": ("spss", pyreadstat.read_sav),
}

_MOST_DECIMALS = 15
_XPT_RECORD = 80
_XPT_DATA_HEADER = b"HEADER RECORD*******OBS"
_XPT_MEMBER_HEADER = b"HEADER RECORD*******MEMB"


def _check_transport(path: Path, row_bytes: int) -> None:
    """Refuse a cut transport file: it states no row count, so the reader returns what is there."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.find(_XPT_DATA_HEADER) + _XPT_RECORD
        if data.find(_XPT_MEMBER_HEADER, start) >= 0:
            raise DataError("It holds several data sets. Export each to a file of its own.")
        leftover = (len(data) - start) % row_bytes
        if len(data) % _XPT_RECORD or data[len(data) - leftover :].strip(b" \0"):
            raise DataError("It ends in the middle of a row: it is truncated.")


def _decoded(text: str, encoding: str | None) -> str:
    return (text if encoding is None else text.encode("latin-1").decode(encoding)).strip()


def _text(column: pd.Series[Any], encoding: str | None) -> pd.Series[Any]:
    """Return text in which a blank is missing, as these formats mean it."""
    decoded = column.map({cell: _decoded(cell, encoding) for cell in column.dropna().unique()})
    return decoded.mask(decoded == "")


def _restore_decimals(values: Floats, width: int, suffix: str) -> Floats:
    """Give numbers that SAS cut to `width` bytes their decimal meaning: 0.3, for 0.29999995."""
    size = np.abs(values)
    pending = np.isfinite(size) & (size != np.floor(size))
    exponent = np.frexp(np.where(pending, size, 1))[1]
    # The last bit kept. A transport file's exponent counts in powers of 16, and takes a byte.
    last_bit = (
        4 * -(-exponent // 4) - 8 * (width - 1) if suffix == ".xpt" else exponent + 11 - 8 * width
    )
    next_up, restored = size + 2.0**last_bit, size.copy()
    for decimals in range(_MOST_DECIMALS):
        shortest = np.ceil(size * 10.0**decimals) / 10.0**decimals
        is_restored = pending & (shortest < next_up)
        restored[is_restored] = shortest[is_restored]
        pending &= ~is_restored
    return np.copysign(restored, values)


def _numbers(
    column: pd.Series[Any], stored: str, program: str, format: str, codes: Sequence[str]
) -> pd.Series[Any]:
    column = pd.to_numeric(column)  # whole numbers come as objects when some are missing
    values = column.to_numpy(dtype=float)
    # A code such as -99 must go before it can turn into a date.
    shown = as_shown(
        str(column.name),
        np.where(np.isin(values, numeric_codes(codes)), np.nan, values),
        program,
        format,
    )
    if shown is not None:
        return shown
    # Stata's default type, which the reader has cast to double.
    return pd.Series(widen_singles(values)) if stored == "float" else column


def read_sas_stata_spss(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Return a SAS, Stata or SPSS table, with codes and not their value labels."""
    suffix = path.suffix.lower()
    encoding = options.encoding
    program, reader = _READERS[suffix]
    columns = {}
    try:
        # The reader knows other names for encodings than Python does. Latin-1 passes the bytes on.
        df, meta = reader(
            str(path), encoding=encoding and "ISO-8859-1", disable_datetime_conversion=True
        )
        for name, stored in meta.readstat_variable_types.items():
            format = meta.original_variable_types.get(name) or ""
            width = meta.variable_storage_width[name]
            if program == "sas" and stored != "string" and width < 8:
                df[name] = _restore_decimals(df[name].to_numpy(dtype=float), width, suffix)
            columns[_decoded(name, encoding)] = (
                _text(df[name], encoding)
                if stored == "string"
                else _numbers(df[name], stored, program, format, options.own_codes)
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *BAD_CONTENT) as error:
        raise DataError(
            f"It is truncated, damaged or no {suffix} file, or it needs encoding= ({error})."
        ) from None
    if suffix == ".xpt" and df.shape[1]:
        _check_transport(path, sum(meta.variable_storage_width.values()))
    return pd.DataFrame(columns)
