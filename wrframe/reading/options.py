"""What the readers share: the options of `read`, its size limit, and the signs of damage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import pandas as pd

from wrframe.core import arguments
from wrframe.errors import DataError, few, quote, warn

# "None" is absent on purpose: it is a common name for the untreated arm.
MISSING = ("", ".", "NA", "N/A", "na", "n/a", "N/a", "#N/A", "NaN", "nan", "NULL", "<NA>", "NaT")
MAX_BYTES = 2 * 1024**3
# What the readers raise when they come to decode damaged names, dates or metadata.
BAD_CONTENT = (ValueError, OverflowError, TypeError, KeyError)


Missing: TypeAlias = Sequence[Any] | Mapping[str, Any]


def _codes(given: object) -> tuple[str, ...]:
    codes = arguments.listed(given)
    if not all(map(pd.api.types.is_scalar, codes)):
        raise DataError(
            f"missing must list codes, or map columns to lists of codes, not be {quote(given)}."
        )
    return ("", *map(str, codes))


@dataclass(frozen=True)
class ReadOptions:
    """What a user may settle when a file cannot. `read` describes each."""

    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    header_row: int | None = None
    missing: Missing = MISSING
    id: str | None = None
    max_bytes: float = MAX_BYTES

    def __post_init__(self) -> None:
        arguments.choice("decimal", self.decimal, (".", ",", None))
        arguments.limit("max_bytes", self.max_bytes)
        if self.dayfirst is not None:
            arguments.flag("dayfirst", self.dayfirst)
        if self.header_row is not None:
            arguments.whole("header_row", self.header_row, least=1)
        if self.encoding is not None:
            try:
                "".encode(arguments.text("encoding", self.encoding))
            except LookupError:
                raise DataError(
                    f"encoding {quote(self.encoding)} is unknown. Try 'utf-8' or 'latin-1'."
                ) from None
        sep = self.sep
        if sep is not None and not (isinstance(sep, str) and len(sep.encode()) == 1):
            raise DataError(f"sep must be one character, such as ';', not {quote(sep)}.")
        if self.sheet is not None and not isinstance(self.sheet, str):
            arguments.whole("sheet, unless it is a name,", self.sheet)
        if self.id is not None:
            arguments.text("id", self.id)
        _ = self.codes, self.codes_by_column  # which checks them

    @cached_property
    def codes(self) -> Sequence[str]:
        """The codes of a missing value in every column."""
        return _codes(MISSING if isinstance(self.missing, Mapping) else self.missing)

    @cached_property
    def codes_by_column(self) -> dict[str, Sequence[str]]:
        """The further codes of single columns."""
        by_column = self.missing if isinstance(self.missing, Mapping) else {}
        return {
            arguments.text("Each column in missing", k): _codes(v) for k, v in by_column.items()
        }

    @property
    def own_codes(self) -> Sequence[str]:
        """The missing codes if the user chose them. The usual ones are for text alone."""
        return () if set(self.codes) == set(MISSING) else self.codes

    def warn_if_set(self, *names: str) -> None:
        """Warn of any of these options that was given, since this format has no use for it."""
        if idle := [name for name in names if getattr(self, name) is not None]:
            warn(f"The option {few(idle)} does not apply to this kind of file, and is not used.")

    def check_size(self, size: int, verb: str) -> None:
        """Refuse a file that is, or unpacks to, more than the limit."""
        if size > self.max_bytes:
            raise DataError(
                f"It {verb} {size:,} bytes, over the limit of {self.max_bytes:,.0f} "
                f"({self.max_bytes / 1024**3:.3g} GiB). If there is memory for it, raise "
                "max_bytes (in a plan, under [data])."
            )
