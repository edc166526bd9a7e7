"""The user's missing codes, matched by value in every format."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags
from wrframe.core.columns import as_number
from wrframe.core.labels import factorize
from wrframe.errors import DataError


def numeric_codes(codes: Iterable[str]) -> list[float]:
    """Return the codes that are numbers, under either decimal mark."""
    # In 9,999 the comma may mark thousands, so that code is matched as it is written.
    spelt = (code if re.search(r",\d{3}$", code) else code.replace(",", ".") for code in codes)
    return [number for number in map(as_number, spelt) if number is not None]


def _is_code(column: pd.Series[Any], codes: Sequence[str]) -> Flags:
    numbers = numeric_codes(codes)
    if column.dtype.kind in "iuf":
        # Compared in the column's own type, a single-precision -99.9 is found too.
        matches = [(column == number).to_numpy(dtype=bool, na_value=False) for number in numbers]
        return np.any([np.zeros(len(column), dtype=bool), *matches], axis=0)  # type: ignore[no-any-return]
    if column.dtype.kind == "M":
        days = [code for code in codes if re.fullmatch(r"\d{4}-\d\d-\d\d", code)]
        return (
            column.astype(str).str[:10].isin(days).to_numpy()
            if days
            else np.zeros(len(column), bool)
        )
    try:
        rows, values = factorize(column)
    except DataError:  # a column of lists holds no codes
        return np.zeros(len(column), dtype=bool)
    hits = [
        not isinstance(value, bool) and (str(value).strip() in codes or as_number(value) in numbers)
        for value in values
    ]
    return np.array([*hits, False])[rows]


def blank_codes(df: pd.DataFrame, codes: Sequence[str], names: Iterable[Any]) -> pd.DataFrame:
    """Return the frame with each cell of some columns that holds one of the codes made missing."""
    df = df.copy(deep=False)
    for name in names:
        if (is_code := _is_code(column := df[name], codes)).any():
            blanked = column.mask(is_code)
            is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
            df[name] = blanked.cat.remove_unused_categories() if is_categorical else blanked
    return df
