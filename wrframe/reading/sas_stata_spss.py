"""Reading the files of SAS, Stata and SPSS."""

from __future__ import annotations

import datetime
import mmap
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyreadstat

from wrframe.core.columns import widen_singles
from wrframe.errors import DataError
from wrframe.reading.options import ReadOptions

READERS = {
    ".xpt": pyreadstat.read_xport,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".zsav": pyreadstat.read_sav,
}

# What the readers raise when they come to decode damaged names, dates or metadata.
_BAD_CONTENT = (ValueError, OverflowError, TypeError, KeyError)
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


def _tidy(column: pd.Series) -> pd.Series:
    """Give dates a date type, and make blank text missing, as these formats mean it."""
    present = column.dropna()
    if len(present) and isinstance(present.iloc[0], datetime.date):
        return pd.Series(pa.array(column, from_pandas=True).cast(pa.timestamp("us")).to_pandas())
    if len(present) and isinstance(present.iloc[0], str):
        stripped = column.str.strip()
        return stripped.mask(stripped == "")
    return column


def read_sas_stata_spss(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Return a SAS, Stata or SPSS table, with codes and not their value labels."""
    suffix = path.suffix.lower()
    try:
        df, meta = READERS[suffix](str(path), encoding=options.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, *_BAD_CONTENT) as error:
        raise DataError(
            f"It is truncated, damaged or no {suffix} file, or it needs encoding= ({error})."
        ) from None
    if suffix == ".xpt" and df.shape[1]:
        _check_transport(path, sum(meta.variable_storage_width.values()))
    for name, stored in meta.readstat_variable_types.items():
        if stored == "float":  # Stata's default type, which the reader has cast to double
            df[name] = widen_singles(df[name].to_numpy(dtype=float))
    return pd.DataFrame({name.strip(): _tidy(column) for name, column in df.items()})
