"""Derived columns: each an expression, worked out as soon as the columns that it reads exist."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wrframe.core import arguments
from wrframe.core.columns import Table
from wrframe.core.headers import find_header
from wrframe.errors import DataError, quote
from wrframe.expressions.expression import Expression


@dataclass(frozen=True)
class Derivations:
    """Expressions by the name of their column. Each comes after those that it reads."""

    expressions: dict[str, Expression]

    @classmethod
    def parse(cls, given: object) -> Derivations:
        """Check a table of names and expressions."""
        parsed = {}
        for name, text in arguments.mapping("derive", {} if given is None else given).items():
            try:
                parsed[arguments.text("Each name in derive", name)] = Expression.parse(text)
            except DataError as error:
                raise DataError(f"Cannot derive {quote(name)}. {error.args[0].marked}") from None
        needs = {name: set(parsed[name].columns) & set(parsed) - {name} for name in parsed}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            circle = " reads ".join(map(quote, reversed(error.args[1])))
            raise DataError(f"The derived columns form a circle: {circle}.") from None
        return cls({name: parsed[name] for name in order})

    def _with(self, df: pd.DataFrame, name: str, id: str | None) -> pd.DataFrame:
        table = Table(df, id if id in df.columns else None)
        try:
            values = self.expressions[name].evaluate(table, f"The derived {quote(name)}")
        except DataError as error:
            raise DataError(f"Cannot derive {quote(name)}. {error.args[0].marked}") from None
        df = df.copy(deep=False)
        df[name] = values.array
        return df

    def add(
        self, df: pd.DataFrame, id: str | None, done: set[str], *, is_last: bool = False
    ) -> pd.DataFrame:
        """Add those not yet `done` whose columns exist. At the last chance, they all must."""
        for name, expression in self.expressions.items():
            if name in done:
                continue
            if name in df.columns:
                raise DataError(f"The derived {quote(name)} would replace a column. Rename it.")
            # A column that is still to be derived must not be taken for one that is spelt like it.
            waiting = self.expressions.keys() - done
            present = (c not in waiting and find_header(c, df.columns) for c in expression.columns)
            if is_last or all(present):
                df = self._with(df, name, id)
                done.add(name)
        return df

    def again(
        self, df: pd.DataFrame, id: str | None, changed: Collection[str]
    ) -> tuple[pd.DataFrame, set[str]]:
        """Work out again whatever reads a `changed` column, and return all that have changed."""
        stale = set(changed)
        for name, expression in self.expressions.items():
            headers = {find_header(column, df.columns) for column in expression.columns}
            if name not in stale and headers & stale and None not in headers:
                df = self._with(df, name, id)
                stale.add(name)
        return df, stale

    def sources(self, names: Iterable[str], headers: Any, known: Collection[str] = ()) -> set[str]:
        """Return the underived columns on which some columns rest, apart from any `known`."""
        columns = set()
        for name in {find_header(name, headers) or name for name in names} - set(known):
            if name in self.expressions:
                columns |= self.sources(self.expressions[name].columns, headers, known)
            else:
                columns.add(name)
        return columns
