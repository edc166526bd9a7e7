"""Reading the files of SAS, Stata and SPSS, and Parquet."""

from __future__ import annotations

import datetime
import mmap
from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat

from wrframe.columns import widen_singles
from wrframe.data.options import ReadOptions
from wrframe.errors import DataError, few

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


def read_statistical(path: Path, options: ReadOptions) -> pd.DataFrame:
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


def read_parquet(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Return a Parquet table, with a named index as a column."""
    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
            options.check_size(sum(group.total_byte_size for group in groups), "unpacks to")
            names = Counter(file.schema_arrow.names)
            if repeated := [name for name, count in names.items() if count > 1]:
                raise DataError(f"It has duplicate headers: {few(repeated)}.")
            df: pd.DataFrame = file.read().to_pandas(date_as_object=False)
    except DataError:
        raise
    except (pa.ArrowException, OSError, *_BAD_CONTENT) as error:
        raise DataError(f"It is truncated, damaged or no Parquet file ({error}).") from None
    named = [name for name in df.index.names if name is not None and name not in df.columns]
    return (df.reset_index(named) if named else df).reset_index(drop=True)
