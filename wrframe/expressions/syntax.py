"""Text to a tree of the few operations that are allowed. Python parses it, and never runs it."""

from __future__ import annotations

import ast
import datetime
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from wrframe.errors import DataError, confidential, quote, suggest

_MOST_CHARACTERS = 2_000
_MOST_LEVELS = 50
_MOST_NODES = 4_000  # a < b < c reads b twice, so chains within chains double at each level
_CONTEXT = 40  # characters shown either side of a fault
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]+`""")
_OF_ONE = ("abs", "log", "is_missing", "year", "date")
_OF_SEVERAL = ("min", "max", "first_known")
_OPERATIONS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not", ast.USub: "negative", ast.UAdd: "positive"},
}
_ADVICE: dict[type, str] = {
    **dict.fromkeys((ast.BitAnd, ast.BitOr, ast.Invert), "Write and, or and not as words."),
    **dict.fromkeys((ast.Is, ast.IsNot), "Use == or is_missing()."),
    **dict.fromkeys((ast.In, ast.NotIn), "After in comes a list, such as ['A', 'B']."),
    ast.BitXor: "A power is written **.",
    ast.Attribute: "Put a column's name in backticks if it holds a full stop.",
}
_LANGUAGE = (
    "It may hold columns, numbers, quoted text, + - * / **, comparisons, in, and, or, not, "
    f"if with else, and the functions {', '.join(_OF_ONE + _OF_SEVERAL)}."
)


@dataclass(frozen=True)
class Node:
    """An operation on its operands, or a "column" or "constant" with its `value`."""

    operation: str
    span: tuple[int, int]  # where it stands in the text
    operands: tuple[Node, ...] = ()
    value: Any = None

    def walk(self) -> Iterator[Node]:
        """Give this node and all that are below it."""
        yield self
        for operand in self.operands:
            yield from operand.walk()


def fault_at(text: str, span: tuple[int, int], message: str) -> DataError:
    """Return an error that marks a place in the text. The text may hold ids."""
    start, end = span
    before = text[:start] if start <= _CONTEXT else f"...{text[start - _CONTEXT : start]}"
    rest = text[start:]
    if len(rest) > 2 * _CONTEXT:
        rest = f"{rest[: 2 * _CONTEXT]}..."
    marks = " " * len(before) + "^" * max(1, min(end - start, len(rest)))
    return DataError(message + confidential(f"\n    {before}{rest}\n    {marks}"))


class Parser:
    """Reads one expression."""

    def __init__(self, text: str) -> None:
        if len(text) > _MOST_CHARACTERS:
            raise DataError(
                f"An expression may have {_MOST_CHARACTERS:,} characters, and this one has "
                f"{len(text):,}. Derive a part of it as a column."
            )
        self.text = re.sub(r"\s", " ", text).strip()
        # Python sees a string of the same length for whatever is quoted, backticks included.
        self._masked = _QUOTED.sub(lambda match: f'"{"x" * (len(match[0]) - 2)}"', self.text)
        self._n_nodes = 0

    def tree(self) -> Node:
        """Return the whole expression, or refuse it."""
        if stray := re.search(r"[#\\\x00\ud800-\udfff]", self._masked):
            raise fault_at(self.text, stray.span(), f"An expression cannot hold {quote(stray[0])}.")
        steps = ({"(": 1, ")": -1}.get(character, 0) for character in self._masked)
        for place, level in enumerate(itertools.accumulate(steps)):
            self._check_level(level, (place, place + 1))
        try:
            return self._convert(ast.parse(self._masked, mode="eval").body, 0)
        except SyntaxError as error:
            place = (error.offset or len(self.text) + 1) - 1
            advice = "Put text in quotes, and a column's name in backticks if it is not one word."
            if re.search(r"(?<![=!<>])=(?!=)", self._masked):
                advice = "To compare, write ==."
            message = f"The expression cannot be read. {advice}"
            raise fault_at(self.text, (place, place + 1), message) from None
        except (RecursionError, MemoryError):  # how Python's parser says that it is too deep
            raise DataError(f"An expression may have {_MOST_LEVELS} levels.") from None

    def _check_level(self, level: int, span: tuple[int, int]) -> None:
        if level > _MOST_LEVELS or self._n_nodes > _MOST_NODES:
            message = f"An expression may have {_MOST_LEVELS} levels. Derive a part as a column."
            raise fault_at(self.text, span, message)

    def _span(self, node: ast.expr) -> tuple[int, int]:
        encoded = self._masked.encode()  # ast counts bytes
        start, end = node.col_offset, node.end_col_offset
        return len(encoded[:start].decode()), len(encoded[:end].decode())

    def _refusal(self, node: ast.expr, operator: ast.AST | None = None) -> DataError:
        advice = _ADVICE.get(type(operator or node), _LANGUAGE)
        return fault_at(self.text, self._span(node), f"An expression cannot hold this. {advice}")

    def _convert(self, node: ast.expr, level: int) -> Node:
        span = self._span(node)
        self._n_nodes += 1
        self._check_level(level, span)

        def operation(name: str | ast.AST, *operands: ast.expr) -> Node:
            if not isinstance(name, str) and type(name) not in _OPERATIONS:
                raise self._refusal(node, name)
            name = name if isinstance(name, str) else _OPERATIONS[type(name)]
            return Node(name, span, tuple(self._convert(item, level + 1) for item in operands))

        def comparison(left: ast.expr, operator: ast.cmpop, right: ast.expr) -> Node:
            items = right.elts if isinstance(right, ast.List | ast.Tuple) else []
            if items and isinstance(operator, ast.In | ast.NotIn):
                among = operation("in", left, *items)
                return among if isinstance(operator, ast.In) else Node("not", span, (among,))
            return operation(operator, left, right)

        match node:
            case ast.Name() | ast.Constant():
                return self._leaf(node, span)
            case ast.BinOp(left, operator, right):
                return operation(operator, left, right)
            case ast.UnaryOp(sign, operand):
                return operation(sign, operand)
            case ast.BoolOp(word, operands):
                return operation(word, *operands)
            case ast.IfExp(condition, if_true, if_false):
                return operation("if", condition, if_true, if_false)
            case ast.Compare(first, operators, others):
                links = tuple(map(comparison, [first, *others], operators, others))
                return Node("and", span, links) if len(links) > 1 else links[0]
            case ast.Call(ast.Name(function), operands, []):
                return self._checked_call(operation(function, *operands))
        raise self._refusal(node)

    def _leaf(self, node: ast.Name | ast.Constant, span: tuple[int, int]) -> Node:
        written = self.text[slice(*span)]  # ast would turn a micro sign into a Greek letter
        if isinstance(node, ast.Name):
            return Node("column", span, value=written)
        if _QUOTED.fullmatch(written):
            if written.startswith("`"):
                return Node("column", span, value=written[1:-1])
            return Node("constant", span, value=re.sub(r"""\\(['"\\])""", r"\1", written[1:-1]))
        if isinstance(node.value, str):
            message = "Text stands in one pair of quotes. Is a comma missing?"
            raise fault_at(self.text, span, message)
        if not isinstance(node.value, int | float | None):
            raise self._refusal(node)
        if node.value is not None and not abs(node.value) < 1e308:
            raise fault_at(self.text, span, "The number is too large.")
        return Node("constant", span, value=node.value)

    def _checked_call(self, call: Node) -> Node:
        name, count = call.operation, len(call.operands)
        if name not in _OF_ONE + _OF_SEVERAL:
            fault = f"There is no function {quote(name)}. {suggest(name, _OF_ONE + _OF_SEVERAL)}"
        elif name in _OF_ONE and count != 1:
            fault = f"{name} takes one value."
        elif name in _OF_SEVERAL and count < 2:
            fault = f"{name} takes two values or more, and works within each row."
        elif name != "date":
            return call
        else:
            written: Any = (
                call.operands[0].value if call.operands[0].operation == "constant" else None
            )
            try:
                return Node("constant", call.span, value=datetime.date.fromisoformat(written))
            except (TypeError, ValueError):
                fault = "A date is written as date('2024-03-01'), with the year first."
        raise fault_at(self.text, call.span, fault)
