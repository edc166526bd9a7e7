"""When two labels are the same: 1, 1.0 and "1"; "Placebo" and " placebo"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Ints
from wrframe.errors import DataError, confidential, few, quote, warn

_MOST_PUBLIC_LABELS = 20
_TRUTH = {"yes": 1, "true": 1, "no": 0, "false": 0}
_FLAG_HEADER = re.compile(r"[a-z\d]{2,6}fl|anl\d+fn", re.IGNORECASE)
# What pasting leaves behind: HTML tags, a terminal's colours, bold marks and further lines.
_MARKUP = re.compile(r"</?[A-Za-z][^<>]*>|\x1b\[[\d;]*m|\*\*|(?<=\S)[\t\n].*", re.DOTALL)
# Marks that carry no meaning. A sign, or a point or hyphen beside a digit, may carry one.
_PUNCTUATION = re.compile(
    r"""[\s;:!?'"()_]|(?<!\d)[.,/](?!\d)|(?<=\d)[.,]$|(?<=[^\W\d])-(?=[^\W\d])"""
)
_ENDS_IN_A_WORD = re.compile(r".*\b(?![ivx]+$)[^\W\d]{3,}")
_WHOLE = re.compile(r"[+-]?[0-9]{1,100}")
_ZERO_FRACTION = re.compile(r"[+-]?[0-9]{1,15}\.0*")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")


def number_or_text(text: str) -> int | float | str:
    """Return the number that `text` spells, or else the text without its outer spaces."""
    text = text.strip()
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else text


def _fold(text: str) -> str:
    """Remove what a reader would not call a difference: case, spacing, and Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", text).split()).casefold()


def label_key(label: Any) -> Any:
    """Return a form in which the spellings of one label are equal.

    Whole numbers agree however they are written. Other decimals do not, since 1.1 and 1.10 can be
    two codes.
    """
    if not isinstance(label, str):
        return label
    folded = _fold(label)
    value = number_or_text(folded)
    if isinstance(value, float) and str(value) != folded and not _ZERO_FRACTION.fullmatch(folded):
        return folded
    return _TRUTH.get(folded, value)


def value_key(label: Any) -> Any:
    """Return a form in which labels of equal value agree too, as "0.50" and 0.5 do."""
    key = label_key(label)
    return number_or_text(key) if isinstance(key, str) else key


def is_flag(header: object) -> bool:
    """Tell whether a header is that of a CDISC flag, in which a blank means no."""
    return bool(_FLAG_HEADER.fullmatch(str(header)))


def yes_or_no(label: Any) -> Any:
    """Return 1 for any way to say yes and 0 for no, and otherwise the label's `value_key`."""
    key = value_key(label)
    return {"y": 1, "t": 1, "n": 0, "f": 0}.get(key, key)


def is_slip(label: Any, wanted: Any) -> bool:
    """Tell whether a label may be a slip for another.

    It is a synonym of the same yes or no, or differs only in punctuation, in markup or by a final
    letter.
    """
    if yes_or_no(label) == yes_or_no(wanted):
        return bool(value_key(label) != value_key(wanted))
    if not (isinstance(label, str) and isinstance(wanted, str)):
        return False
    short, long = sorted((_fold(_MARKUP.sub("", label)), _fold(wanted)), key=len)
    gained_a_letter = long[:-1] == short and long[-1].isalpha() and _ENDS_IN_A_WORD.fullmatch(short)
    return bool(gained_a_letter) or _PUNCTUATION.sub("", short) == _PUNCTUATION.sub("", long)


def natural_key(label: Any) -> list[Any]:
    """Return a key that sorts "Site 2" before "Site 10", and numbers by their value."""
    if not isinstance(label, str):
        return ["", label] if isinstance(label, int | float) else [str(label)]
    if not isinstance(value := number_or_text(label), str):
        return ["", value]
    pieces = re.split(r"([0-9]{1,100}(?:\.[0-9]+)?)", label)
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def natural_order(labels: Sequence[Any], column: pd.Series[Any]) -> list[int]:
    """Return the order in which to show a column's sorted labels. A categorical keeps its own."""
    places = list(range(len(labels)))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return places
    return sorted(places, key=lambda place: natural_key(labels[place]))


def alike(labels: Sequence[Any]) -> list[list[int]]:
    """Group the positions of labels that are spellings of one label."""
    spellings: dict[Any, list[int]] = {}
    for position, label in enumerate(labels):
        spellings.setdefault(label_key(label), []).append(position)
    return list(spellings.values())


def warn_of_twin_ids(name: object, ids: pd.Series[Any]) -> None:
    """Warn of ids that are spellings of one label. They may be two patients, and stay so."""
    if ids.dtype.kind in "biuf":
        return
    # A quick, coarse look first, since the rule itself goes id by id.
    rough = ids.astype("string[pyarrow]").str.lower().str.replace(r"\s+|\.0*$", "", regex=True)
    suspects = ids[rough.str.lstrip("0+").duplicated(keep=False).to_numpy()].tolist()
    if twins := [suspects[n] for group in alike(suspects) if len(group) > 1 for n in group]:
        warn(
            f"Column {quote(name)} has ids that differ only in leading zeros, letter case or "
            f"spaces{confidential(f': {few(twins)}')}. They are taken as different patients. If "
            "they are one, spell the id one way."
        )


def factorize(column: pd.Series[Any]) -> tuple[Ints, list[Any]]:
    """Return a code per row (-1 if missing or blank) and the values that the codes stand for."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":  # none can be missing
        codes, distinct = pd.factorize(column.to_numpy())
        return codes.astype(np.int64, copy=False), distinct.tolist()
    try:
        codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {quote(column.name)} holds lists or the like. It needs one value per row."
        ) from None
    values = uniques.tolist()
    if pd.api.types.is_numeric_dtype(uniques.dtype):
        present = ~np.isnan(np.array(values, dtype=float))  # Arrow floats can hold NaN as a value
    else:
        present = np.array([not isinstance(v, str) or bool(v.strip()) for v in values], dtype=bool)
    if present.all():
        return codes.astype(np.int64, copy=False), values
    recoded = np.append(np.where(present, np.cumsum(present) - 1, -1), -1)
    return recoded[codes], [value for value, kept in zip(values, present, strict=True) if kept]


def few_labels(labels: Sequence[Any], n_distinct: int) -> str:
    """Quote some labels of a column. If it has many, they may identify patients."""
    return (
        few(labels)
        if n_distinct <= _MOST_PUBLIC_LABELS
        else f"the labels{confidential(f' {few(labels)}')}"
    )


def merge_spellings(column: pd.Series[Any], *, quiet: bool = False) -> tuple[Ints, list[Any]]:
    """Factorize, taking the spellings of one label as one."""
    codes, values = factorize(column)
    if pd.api.types.is_numeric_dtype(column.dtype):
        return codes, values
    spellings = alike(values)
    if len(spellings) == len(values):
        return codes, values
    recoded = np.full(len(values) + 1, -1)
    labels: list[Any] = []
    frequency = np.bincount(codes[codes >= 0])
    for group in spellings:
        recoded[group] = len(labels)
        group.sort(key=lambda code: (-frequency[code], str(values[code])))
        labels.append(values[group[0]])
        if len(group) > 1 and not quiet:
            warn(
                f"Column {quote(column.name)}: "
                f"{few_labels([values[code] for code in group], len(values))} differ only in "
                f"letter case or spaces, or in how a value is written, and are taken as one label."
            )
    return recoded[codes], labels


def locate(column: pd.Series[Any], wanted: Sequence[Any]) -> tuple[Ints, Ints, list[Any]]:
    """Find the `wanted` labels in a column.

    Returns each row's place in `wanted` (-1 for none), each row's code (-1 if missing), and the
    values that the codes stand for.
    """
    if not all(isinstance(label, Hashable) for label in wanted):
        raise DataError(f"Labels for {quote(column.name)} must be plain values, not {wanted}.")
    places = {value_key(label): place for place, label in enumerate(wanted)}
    if len(places) < len(wanted):
        # The user tells "a" from "A", so the spelling matters.
        codes, values = factorize(column)
        places = {label: place for place, label in enumerate(wanted)}
        label_places = [places.get(value, -1) for value in values]
    else:
        codes, values = merge_spellings(column)
        key = value_key if len(set(map(value_key, values))) == len(values) else label_key
        places = {key(label): place for place, label in enumerate(wanted)}
        label_places = [places.get(key(value), -1) for value in values]
    return np.array([*label_places, -1])[codes], codes, values


def sorted_labels(codes: Ints, labels: list[Any], column: pd.Series[Any]) -> tuple[Ints, list[Any]]:
    """Renumber labels in a categorical's own order, or else by value: never by row order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = np.argsort(column.dtype.categories.get_indexer(pd.Index(labels)))
    else:
        try:
            order = np.array(sorted(range(len(labels)), key=labels.__getitem__), dtype=np.int64)
        except TypeError:
            order = np.argsort([str(label) for label in labels])
    return np.append(np.argsort(order), -1)[codes], [labels[code] for code in order]
