"""Text files in any usual encoding, as UTF-8."""

from __future__ import annotations

import codecs

from wrframe.errors import DataError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def as_utf8(data: bytes, encoding: str | None = None) -> bytes:
    """Return text as UTF-8 without a byte-order mark, working out its encoding unless given."""
    encoding = encoding or _wide_encoding(data)
    if encoding is None and b"\0" not in data:
        try:
            data.isascii() or data.decode()
        except UnicodeDecodeError as error:
            if error.reason == "unexpected end of data":
                raise DataError("It ends in the middle of a character: it is truncated.") from None
            encoding = "cp1252"
            warn("The file is not UTF-8, and is read as Windows-1252. Set encoding if it is not.")
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (LookupError, UnicodeError) as error:
            raise DataError(
                f"It cannot be read as {encoding} ({error}). It may be truncated; if not, set "
                "encoding, or save it as UTF-8."
            ) from None
    if b"\0" in data:
        raise DataError("It is not a text table, or it is damaged: it holds NUL bytes.")
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
