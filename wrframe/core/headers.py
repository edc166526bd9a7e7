"""Finding a column whose header is spelt a little differently."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd

from wrframe.core.columns import Table


def header_key(header: object) -> str:
    """Return a form in which headers agree whatever their letter case and word separators."""
    return re.sub(r"[\s_.-]+", "_", str(header).strip()).casefold()


def find_header(name: str, headers: Collection[Any]) -> str | None:
    """Return `name` if it is among the headers, else the only one that is spelt like it."""
    if name in headers:
        return name
    alike = [header for header in headers if header_key(header) == header_key(name)]
    return alike[0] if len(alike) == 1 else None


def respell_columns(df: pd.DataFrame, wanted: Iterable[str]) -> pd.DataFrame:
    """Rename headers that differ from a `wanted` name only in letter case or word separators."""
    Table(df)
    names = [name for name in wanted if isinstance(name, str)]
    renamed = {}
    for name in names:
        alike = [h for h in df.columns if h not in names and header_key(h) == header_key(name)]
        if name not in df.columns and len(alike) == 1:
            renamed[alike[0]] = name
    return df.rename(columns=renamed) if renamed else df
