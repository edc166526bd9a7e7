"""Outcomes with ordered categories."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.core.labels import locate
from wrframe.endpoints.base import Measure
from wrframe.endpoints.rule import Ranked
from wrframe.endpoints.score import OneColumn
from wrframe.errors import DataError, few, quote


@dataclass(frozen=True, kw_only=True)
class Ordinal(OneColumn):
    """An outcome with ordered levels.

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    order : list
        Every level, worst first.
    column : str, optional
        The column, if it is not called `name`.
    missing : {"tie", "worst"}, default "tie"
        A missing value leaves the pair undecided, or ranks below every other value.

        .. versionadded:: 0.2
    label : str, optional
        What tables and figures call the endpoint, in place of `name`.

        .. versionadded:: 0.2
    visit : float or str, optional
        When it is measured: a time since entry, or a column or an expression with each patient's.
        `censor` and `as_of` need it.

        .. versionadded:: 0.4

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "nyha": ["I", "IV", "III"]})
    >>> nyha = wr.Ordinal("nyha", order=["IV", "III", "II", "I"])
    >>> df.wr.all_pairs([nyha], "trt", treated=1).counts()
    2 pairs: 1 win, 1 loss, 0 ties
    """

    order: Sequence[Hashable]
    kind: ClassVar[str] = "ordinal"
    _measure: ClassVar[str] = "category_difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        levels = arguments.distinct("order", arguments.ordered("levels", self.order))
        if len(levels) < 2:
            raise DataError(f"order must list two or more levels, worst first, not {self.order}.")
        object.__setattr__(self, "order", tuple(levels))

    def _values(self, table: Table) -> Floats:
        column = table.column(self.columns[0])
        place, codes, _ = locate(column, self.order)
        table.refuse(
            (place < 0) & (codes >= 0),
            f"Column {quote(column.name)} has levels that are not in order=[{few(self.order)}]",
            "Add them to order, or correct them.",
            column,
        )
        return np.where(codes < 0, np.nan, place)

    def _ranked(self, table: Table, extreme: Floats | float) -> Ranked:
        return replace(super()._ranked(table, extreme), levels=self.order)

    def _rule(self, time_unit: str | None) -> str:
        levels = list(map(str, self.order))
        separator = "; " if any("," in level for level in levels) else ", "
        return f"ordinal, from worst to best {separator.join(levels)}"

    def _observed(self, table: Table) -> list[Measure]:
        values = self._values(table)
        return [
            Measure(str(category), "count", np.where(np.isnan(values), np.nan, values == place))
            for place, category in enumerate(self.order)
        ]
