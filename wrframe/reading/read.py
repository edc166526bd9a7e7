"""Reading a trial's file, in the format that it has."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from wrframe.core.headers import find_header
from wrframe.errors import DataError, collect_warnings, quote, suggest
from wrframe.frame import Frame, as_frame
from wrframe.reading.missing_codes import blank_codes
from wrframe.reading.options import MAX_BYTES, MISSING, Missing, ReadOptions

_SAS_STATA_SPSS = (".xpt", ".sas7bdat", ".dta", ".sav", ".zsav")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARQUET = (".parquet", ".pq")
_UNREADABLE = (".gz", ".zip", ".bz2", ".xz", ".pdf", ".docx", ".rds", ".rda", ".rdata")
_TOTALS = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
_ZIP_SIGNATURE = b"PK\x03\x04"


def _load(path: Path, options: ReadOptions) -> pd.DataFrame:
    # The readers are imported here so that `import wrframe` stays quick.
    suffix = path.suffix.lower()
    if suffix in (".json", ".ndjson", ".jsonl", ".dsjc"):
        raise DataError(
            f"{suffix} is not a supported format: it is JSON, as CDISC's Dataset-JSON is. Export "
            "the table as a CSV, SAS transport or Parquet file."
        )
    if suffix == ".por":
        raise DataError("SPSS's portable format is not supported. Save it from SPSS as .sav.")
    if suffix in _UNREADABLE:
        raise DataError(
            f"{suffix} is not a supported format. Give a CSV, TSV, Excel, SAS, Stata, SPSS or "
            "Parquet file."
        )
    if suffix in _SAS_STATA_SPSS:
        from wrframe.reading.sas_stata_spss import read_sas_stata_spss

        options.warn_if_set("sheet", "sep", "decimal", "header_row")
        return read_sas_stata_spss(path, options)
    if suffix in _PARQUET:
        from wrframe.reading.parquet import read_parquet

        options.warn_if_set("sheet", "sep", "decimal", "header_row", "encoding")
        return read_parquet(path, options)
    import pyarrow as pa

    with path.open("rb") as file:
        zipped = file.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE
    if zipped or suffix in _WORKBOOKS:
        from wrframe.reading.workbook import read_workbook

        options.warn_if_set("sep", "encoding")
        columns = read_workbook(path, options)
    else:
        from wrframe.reading.delimited import read_delimited

        options.warn_if_set("sheet")
        columns = read_delimited(path, options)
    df: pd.DataFrame = pa.table(columns).to_pandas()
    return df


def _without_codes(path: Path, options: ReadOptions) -> pd.DataFrame:
    df = _load(path, options)
    if options.own_codes:
        df = blank_codes(df, options.own_codes, df.columns)
    for name, codes in options.codes_by_column.items():
        if (header := find_header(name, df.columns)) is None:
            raise DataError(f"missing names no column {quote(name)}. {suggest(name, df.columns)}")
        if df[header].dtype.kind not in "iuf":  # a code may have kept numbers or dates as text
            with collect_warnings(silent=True):
                df[header] = _load(path, replace(options, missing=[*MISSING, *codes]))[header]
        df = blank_codes(df, codes, [header])
    return df


def read(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    missing: Missing = MISSING,
    id: str | None = None,
    max_bytes: float = MAX_BYTES,
) -> Frame:
    """Read a CSV, TSV, Excel, SAS, Stata, SPSS or Parquet file as it was saved.

    The options are for what a file cannot settle itself. Where one is needed, the error names it.

    Parameters
    ----------
    path : str or Path
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold data.
    sep : str, optional
        The field separator, if not a comma, semicolon, tab or bar.
    decimal : {".", ","}, optional
        The decimal mark.
    dayfirst : bool, optional
        Whether 03/04/1988 is 3 April.
    encoding : str, optional
        The text encoding, if not UTF-8, UTF-16 or Windows-1252.
    header_row : int, optional
        The row that holds the column names, counting from 1.
    missing : list of str or dict, optional
        The codes that mean a missing value, in place of NA, N/A, ".", NaN, NULL and the like. They
        hold in every format, and a number such as -99 is matched by its value. A dict such as
        ``{"kccq": [-99]}`` gives single columns further codes, beside the usual ones.
    id : str, optional
        A column of ids, so that 1.1 and 1.10 stay apart. The usual headers are recognised.
    max_bytes : int, default 2 GiB
        The largest file, packed or unpacked.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> wr.read(wr.datasets.path("udca.csv"))[["id", "entry.dt", "bili"]].head(2)
       id   entry.dt  bili
    0   1 1988-04-21   1.0
    1   2 1988-04-27   1.7
    """
    options = ReadOptions(
        sheet, sep, decimal, dayfirst, encoding, header_row, missing, id, max_bytes
    )
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read takes the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise DataError("It is not a file." if file.exists() else "It does not exist.")
        options.check_size(file.stat().st_size, "has")
        if file.stat().st_size == 0:
            raise DataError("It is empty.")
        df = _without_codes(file, options)
        if df.empty:
            raise DataError("It has no rows.")
        if _TOTALS.fullmatch(str(df.iloc[-1, 0])):
            raise DataError(f"Its last row, {df.iloc[-1, 0]!r}, sums up the others. Remove it.")
    except (DataError, OSError) as error:
        cause = error.args[0].marked if isinstance(error, DataError) else error
        raise DataError(f"Cannot read {file}. {cause}") from None
    return as_frame(df)
