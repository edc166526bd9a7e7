"""The options of `read`, and its size limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from wrframe.core import arguments
from wrframe.errors import DataError, quote

# "None" is absent on purpose: it is a common name for the untreated arm.
MISSING = ("", ".", "NA", "N/A", "na", "n/a", "N/a", "#N/A", "NaN", "nan", "NULL", "<NA>", "NaT")
MAX_BYTES = 2 * 1024**3


@dataclass(frozen=True)
class ReadOptions:
    """What a user may settle when a file cannot. `read` describes each."""

    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = MISSING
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
            arguments.text("encoding", self.encoding)
        sep = self.sep
        if sep is not None and not (isinstance(sep, str) and len(sep.encode()) == 1):
            raise DataError(f"sep must be one character, such as ';', not {quote(sep)}.")
        object.__setattr__(self, "missing", ("", *map(str, arguments.listed(self.missing))))

    def check_size(self, size: int, verb: str) -> None:
        """Refuse a file that is, or unpacks to, more than the limit."""
        if size > self.max_bytes:
            raise DataError(
                f"It {verb} {size:,} bytes, over the limit of {self.max_bytes:,.0f} "
                f"({self.max_bytes / 1024**3:.3g} GiB). If there is memory for it, raise "
                "max_bytes (in a plan, under [data])."
            )
