"""An expression: checked when it is read, and worked out on a frame's columns."""

from __future__ import annotations

import datetime
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags
from wrframe.core.columns import Table
from wrframe.core.headers import find_header
from wrframe.core.labels import is_slip, locate
from wrframe.errors import DataError, confidential, quote, remedy, suggest, warn
from wrframe.expressions.evaluation import Evaluation
from wrframe.expressions.syntax import Node, Parser, fault_at
from wrframe.expressions.values import Value

WITHHELD = "(withheld)"
MOST_SLIP_CHECKS = 100_000  # past this, the labels are a list of ids, and none was typed


@dataclass(frozen=True)
class Expression:
    """Text in the language of docs/data.md. It holds no code, and is never run as code."""

    text: str
    root: Node

    @classmethod
    def parse(cls, text: str) -> Expression:
        """Read `text`, and refuse whatever is outside the language."""
        parser = Parser(arguments.text("An expression", text))
        expression = cls(parser.text, parser.tree())
        # Blank columns fit anything, so what fails on them would fail on any data.
        blank = Table(pd.DataFrame(columns=expression.columns))
        expression._start(blank).value(expression.root)
        return expression

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it reads, as it spells them."""
        leaves = [node for node in self.root.walk() if node.operation == "column"]
        return list(dict.fromkeys(node.value for node in sorted(leaves, key=lambda n: n.span)))

    def headers(self, columns: Collection[Any]) -> dict[str, str]:
        """Return the header among `columns` that each name stands for, or refuse the name."""
        headers = {}
        for node in self.root.walk():
            if node.operation == "column":
                if (header := find_header(node.value, columns)) is None:
                    fault = f"There is no column {quote(node.value)}."
                    raise fault_at(self.text, node.span, f"{fault} {suggest(node.value, columns)}")
                headers[node.value] = header
        return headers

    def _start(self, table: Table) -> Evaluation:
        return Evaluation(self.text, table, self.headers(table.headers))

    def evaluate(self, frame: pd.DataFrame | Table, what: str = "An expression") -> pd.Series[Any]:
        """Return the value in each row. Warnings call the expression `what`."""
        table = _as_table(frame)
        evaluation = self._start(table)
        value = evaluation.value(self.root)
        _warn_of_doubts(evaluation, value, table, what)
        # A bare column is the one value that may share memory with the user's frame.
        return value.as_series(table.index).copy(deep=self.root.operation == "column")

    def holds(self, table: Table, what: str) -> Flags:
        """Return the rows in which a condition is true, and warn where it is missing."""
        evaluation = self._start(table)
        condition = evaluation.condition(self.root)
        _warn_of_doubts(evaluation, condition, table, what)
        if (unknown := np.broadcast_to(condition.missing, len(table))).any():
            warn(
                f"{what} leaves out rows of {table.who(unknown)} in which a value that it needs is "
                "missing."
            )
        return np.broadcast_to(condition.data, len(table)).copy()

    def shown(self, frame: pd.DataFrame | Table) -> str:
        """Return the text for a report, without what is compared with an identifying column."""
        table, text = _as_table(frame), self.text
        hidden: set[tuple[int, int]] = set()
        for node in self.root.walk():
            if node.operation in ("==", "!=", "in", "<", "<=", ">", ">="):
                written = [leaf for leaf in node.walk() if leaf.operation == "constant"]
                written = [leaf for leaf in written if leaf.value not in ("", None)]
                read = [leaf.value for leaf in node.walk() if leaf.operation == "column"]
                values = [leaf.value for leaf in written] if node.operation[0] in "=!i" else []
                if any(_identifies(table, name, values) for name in read):
                    hidden |= {leaf.span for leaf in written}
        for start, end in sorted(hidden, reverse=True):
            text = text[:start] + WITHHELD + text[end:]
        return text


def _as_table(frame: pd.DataFrame | Table) -> Table:
    return frame if isinstance(frame, Table) else Table(frame)


def _identifies(table: Table, name: str, values: list[Any]) -> bool:
    """Tell whether a column holds ids, or whether a value sought in it picks out one patient."""
    if (header := find_header(name, table.headers)) is None:
        return False
    # A mistyped name matches nobody, and would still give a patient away.
    if any(isinstance(value, str) for value in values) and table.identifies(header):
        return True
    values = [pd.Timestamp(v) if isinstance(v, datetime.date) else v for v in values]
    return table.identifies(header, list(dict.fromkeys(values)))


def _warn_of_doubts(evaluation: Evaluation, result: Value, table: Table, what: str) -> None:
    """Warn of labels that never occur or nearly match, and of values that arithmetic lost."""
    for name in dict.fromkeys(header for header, _, _ in evaluation.sought):
        searches = [search for search in evaluation.sought if search[0] == name]
        text = searches[0][1]
        wanted = list(dict.fromkeys(label for search in searches for label in search[2]))
        labels = pd.Series(text.labels, dtype=object, name=name)
        places = locate(labels, wanted)[0]
        if absent := [label for place, label in enumerate(wanted) if place not in places]:
            warn(
                f"{what} matches no row for {table.shown_labels(name, absent, len(labels))} in "
                f"column {quote(name)}.{confidential(f' {suggest(absent[0], labels)}')}"
            )
        if len(labels) * len(wanted) > MOST_SLIP_CHECKS:
            continue
        slips = (places < 0) & [any(is_slip(label, other) for other in wanted) for label in labels]
        if slips.any():
            shown = table.shown_labels(name, list(labels[slips]), len(labels))
            warn(
                f"{what} does not match rows of {table.who(np.append(slips, False)[text.data])} in "
                f"which {quote(name)} is {shown}."
                + remedy(" If they belong, correct them, or list that value too.")
            )
    if evaluation.lost.any() and np.any(lost := evaluation.lost & result.missing):
        warn(
            f"{what} is missing for {table.who(np.broadcast_to(lost, len(table)))}, since a "
            "division by 0, a logarithm of 0 or less, or the like has no answer."
        )


def _parse_beside(text: str, columns: Collection[Any]) -> Expression:
    """Read text that is no column's name, though it may have been meant as one."""
    try:
        return Expression.parse(text)
    except DataError as error:
        nearest = suggest(text, columns)
        if not nearest.startswith("Did you mean"):
            raise
        raise DataError(f"There is no such column. {nearest} {error.args[0].marked}") from None


def with_expression(table: Table, text: str, what: str) -> Table:
    """Return the table with a column called `text`: its own, or the expression that it spells."""
    if text in table:
        return table
    return table.with_column(text, _parse_beside(text, table.headers).evaluate(table, what))


def columns_read(text: str, columns: Collection[Any]) -> list[str]:
    """Return the columns that `with_expression` reads, whether or not `columns` has them."""
    if text in columns:
        return [text]
    return [find_header(name, columns) or name for name in _parse_beside(text, columns).columns]
