"""Reading Parquet files."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from wrframe.errors import DataError, few
from wrframe.reading.options import BAD_CONTENT, ReadOptions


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
    except (DataError, MemoryError):
        raise
    except (pa.ArrowException, OSError, *BAD_CONTENT) as error:
        raise DataError(f"It is truncated, damaged or no Parquet file ({error}).") from None
    named = [name for name in df.index.names if name is not None and name not in df.columns]
    return (df.reset_index(named) if named else df).reset_index(drop=True)
