"""Working out an expression's tree on whole columns."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.columns import Table, as_number
from wrframe.core.labels import label_key, locate
from wrframe.errors import DataError, confidential, few, quote
from wrframe.expressions.syntax import Node, fault_at
from wrframe.expressions.values import (
    BLANK,
    CONDITION,
    DATE,
    DAY,
    NUMBER,
    TEXT,
    Value,
    as_datetimes,
    column_value,
    constant,
)

_ARITHMETIC: dict[str, np.ufunc] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power},
    **{"negative": np.negative, "positive": np.positive, "abs": np.abs, "log": np.log},
}
# Each comparison with its opposite. Neither holds for a missing value.
_ORDER: dict[str, tuple[np.ufunc, np.ufunc]] = {
    "<": (np.less, np.greater_equal),
    "<=": (np.less_equal, np.greater),
    ">": (np.greater, np.less_equal),
    ">=": (np.greater_equal, np.less),
}
_FIRST_DATE, _LAST_DATE = -719_162 * DAY, 2_932_897 * DAY  # the years 1 to 9999


def _strays(labels: Sequence[Any]) -> list[Any]:
    """Return the few labels that keep a column from being one of numbers, or of ISO dates."""
    texts = pd.Series(labels, dtype=object)
    dates = pd.to_datetime(texts.astype(str), format="ISO8601", errors="coerce", utc=True)
    is_stray = texts.map(as_number).isna() & dates.isna()
    return list(texts[is_stray]) if 2 * is_stray.sum() < len(texts) else []


class Evaluation:
    """One expression at work on one table. `headers` gives the column that each name stands for."""

    def __init__(self, text: str, table: Table, headers: Mapping[str, str]) -> None:
        self._text = text
        self._headers = headers
        self._columns = {name: column_value(table, header) for name, header in headers.items()}
        self.lost: Any = np.False_  # the rows in which arithmetic had no answer
        self.sought: list[tuple[str, Value, list[Any]]] = []  # labels looked for in a column

    def value(self, node: Node) -> Value:
        """Work out a node."""
        name = node.operation
        if name == "column":
            return self._columns[node.value]
        if name == "constant":
            return constant(node.value)
        if name == "if":
            return self._if(node)
        if name in ("and", "or", "not"):
            return _logic(name, [self.condition(operand) for operand in node.operands])
        values = [self.value(operand) for operand in node.operands]
        if name in _ARITHMETIC:
            return self._arithmetic(node, values)
        if name == "is_missing":
            return Value(CONDITION, values[0].missing, ~values[0].missing)
        kind = self._shared_kind(node, values)
        if name in ("==", "!=", "in"):
            equal = self._among(node, values) if kind == TEXT else _equal(values)
            return _logic("not", [equal]) if name == "!=" else equal
        if name == "first_known":
            return _choose(kind, [~value.missing for value in values], values)
        if name == "year":
            if kind not in (DATE, BLANK):
                raise self._misfit(node, values, "year takes a date")
            years = as_datetimes(values[0].data).astype("datetime64[Y]").astype(np.int64) + 1970
            return _choose(NUMBER, [~values[0].missing], [Value(NUMBER, years)])
        if kind == TEXT:
            raise self._misfit(node, values, "Text has no order")
        numbers = [value.numbers for value in values]
        if name in _ORDER:
            return Value(CONDITION, *(compare(*numbers) for compare in _ORDER[name]))
        extreme = functools.reduce(np.minimum if name == "min" else np.maximum, numbers)
        return Value(NUMBER if kind == CONDITION else kind, extreme)

    def condition(self, node: Node) -> Value:
        """Work out a node that must be true, false or missing. So may 1 and 0 be."""
        value = self.value(node)
        if value.kind == CONDITION:
            return value
        if value.kind in (NUMBER, BLANK):
            condition = Value(CONDITION, np.equal(value.data, 1), np.equal(value.data, 0))
            if np.all(condition.missing == value.missing):
                return condition
        example = "== 'Y'" if value.kind == TEXT else "> 0"
        message = f"This is {value.kind}, where a condition is needed. Compare it, as in {example}."
        raise fault_at(self._text, node.span, message)

    def _misfit(self, node: Node, values: Sequence[Value], fault: str) -> DataError:
        """Return an error that says what each operand is."""
        facts = dict.fromkeys(
            f"{quote(item.value) if item.operation == 'column' else 'a value'} is {value.kind}"
            for item, value in zip(node.operands[-len(values) :], values, strict=True)
            if value.kind != BLANK
        )
        message = f"{fault}: {' and '.join(facts)}."
        if strays := [label for value in values for label in _strays(value.labels)]:
            message += f" A few cells{confidential(f' ({few(strays)})')} make it text. Correct "
            message += "them, or list them as missing."
        elif node.operation in _ORDER or any(value.kind == DATE for value in values):
            message += " A date is written as date('2024-03-01'), and a number without quotes."
        return fault_at(self._text, node.span, message)

    def _shared_kind(self, node: Node, values: Sequence[Value]) -> str:
        kinds = {value.kind for value in values} - {BLANK}
        if kinds == {NUMBER, CONDITION}:
            return NUMBER
        if len(kinds) > 1:
            raise self._misfit(node, values, "These are not of one kind")
        return kinds.pop() if kinds else BLANK

    def _if(self, node: Node) -> Value:
        condition = self.condition(node.operands[0])
        chosen, branches = [condition.data, condition.false], []
        for rows, branch in zip(chosen, node.operands[1:], strict=True):
            # What a branch loses counts only in the rows that take it.
            lost_before, self.lost = self.lost, np.False_
            branches.append(self.value(branch))
            self.lost = lost_before | (self.lost & rows) if self.lost.any() else lost_before
        return _choose(self._shared_kind(node, branches), chosen, branches)

    def _arithmetic(self, node: Node, values: Sequence[Value]) -> Value:
        name, kinds = node.operation, [value.kind for value in values]
        if TEXT in kinds:
            raise self._misfit(node, values, "Arithmetic needs numbers or dates")
        dated = [kind == DATE for kind in kinds]
        is_difference = name == "-" and kinds[0] in (DATE, BLANK)
        if any(dated) and not (is_difference or (name == "+" and not all(dated))):
            fault = "A date can only be taken from a date, or have days added or taken off"
            raise self._misfit(node, values, fault)
        if BLANK in kinds:
            return Value(BLANK)
        numbers = [value.numbers for value in values]
        if all(dated):
            return Value(NUMBER, (numbers[0] - numbers[1]) / DAY)
        if not any(dated):
            return Value(NUMBER, self._apply(_ARITHMETIC[name], numbers))
        days = dated.index(False)
        numbers[days] = np.round(self._apply(np.multiply, [numbers[days], DAY]))
        moved = self._apply(_ARITHMETIC[name], numbers)
        return Value(DATE, self._without(moved, (moved < _FIRST_DATE) | (moved >= _LAST_DATE)))

    def _apply(self, function: Callable[..., Any], numbers: Sequence[Any]) -> Any:
        """Apply a function, and make missing what has no finite answer."""
        faults: list[str] = []
        with np.errstate(all="call", under="ignore", call=lambda fault, _: faults.append(fault)):
            result = function(*numbers, dtype=float)
        if not faults and function is not np.power:
            return result
        # NumPy gives 1 for a missing value to the power of 0.
        missing = functools.reduce(np.logical_or, map(np.isnan, numbers))
        return self._without(np.where(missing, np.nan, result), ~missing & ~np.isfinite(result))

    def _without(self, numbers: Any, lost: Any) -> Any:
        if not lost.any():
            return numbers
        self.lost = self.lost | lost
        return np.where(lost, np.nan, numbers)

    def _among(self, node: Node, values: Sequence[Value]) -> Value:
        """Tell where the first text equals one of the others. Blank text equals blank text."""
        pairs = list(zip(node.operands, values, strict=True))
        if len(pairs) == 2 and pairs[0][0].operation == "constant":
            pairs.reverse()
        (operand, text), *others = pairs
        codes = text.data if text.kind == TEXT else -1
        written = [other for item, other in others if item.operation == "constant"]
        wanted = list(dict.fromkeys(label for other in written for label in other.labels))
        header = self._headers[operand.value] if operand.operation == "column" else None
        if header is not None and text.labels and wanted:
            self.sought.append((header, text, wanted))
        places = locate(pd.Series(text.labels, dtype=object, name=header), wanted)[0]
        equal = np.append(places >= 0, any(not other.labels for other in written))[codes]
        for other in (other for item, other in others if item.operation != "constant"):
            keys = [label_key(label) for label in (*text.labels, *other.labels)]
            numbered = pd.factorize(np.array(keys, dtype=object))[0]
            ours, theirs = (np.append(half, -1) for half in np.split(numbered, [len(text.labels)]))
            equal = equal | (ours[codes] == theirs[other.data if other.kind == TEXT else -1])
        return Value(CONDITION, equal, ~equal)


def _logic(word: str, conditions: Sequence[Value]) -> Value:
    """Follow SQL: false and missing is false, and true or missing is true."""
    if word == "not":
        return Value(CONDITION, conditions[0].false, conditions[0].data)
    joins = (np.logical_and, np.logical_or) if word == "and" else (np.logical_or, np.logical_and)
    true = functools.reduce(joins[0], (condition.data for condition in conditions))
    false = functools.reduce(joins[1], (condition.false for condition in conditions))
    return Value(CONDITION, true, false)


def _equal(values: Sequence[Value]) -> Value:
    """Tell where the first number or date equals one of the others."""
    first, *others = (value.numbers for value in values)
    equal = functools.reduce(np.logical_or, (np.equal(first, other) for other in others))
    missing = functools.reduce(np.logical_or, (value.missing for value in reversed(values)))
    return Value(CONDITION, equal, ~(equal | missing))


def _choose(kind: str, chosen: Sequence[Any], values: Sequence[Value]) -> Value:
    """Give each row the first value that is chosen for it, or else a missing one."""
    labels: list[Any] = []
    options = [value.numbers for value in values]
    if kind == TEXT:
        labels = list(dict.fromkeys(label for value in values for label in value.labels))
        places = {label: place for place, label in enumerate(labels)}
        options = [
            np.array([*(places[label] for label in value.labels), -1])[value.data]
            if value.kind == TEXT
            else -1
            for value in values
        ]
    data = options[-1]
    if not np.all(covered := functools.reduce(np.logical_or, chosen)):
        data = np.where(covered, data, -1 if kind == TEXT else np.nan)
    for rows, option in zip(chosen[-2::-1], options[-2::-1], strict=True):
        data = np.where(rows, option, data)
    if kind == CONDITION:
        return Value(CONDITION, np.equal(data, 1), np.equal(data, 0))
    return Value(kind, data, labels=labels)
