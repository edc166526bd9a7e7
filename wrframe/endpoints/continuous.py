"""Measurements and scores."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.endpoints.base import Measure
from wrframe.endpoints.measured import Measured
from wrframe.endpoints.rule import Ranked
from wrframe.endpoints.score import OneColumn, when_due


@dataclass(frozen=True, kw_only=True)
class Continuous(Measured, OneColumn):
    """A measurement or score.

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    better : {"higher", "lower"}
        The favourable direction.
    threshold : float, default 0
        The least difference that decides a pair.
    column : str, optional
        The column, if it is not called `name`.
    missing : {"tie", "worst"}, default "tie"
        A missing value leaves the pair undecided, or ranks below every other value.

        .. versionadded:: 0.2
    label : str, optional
        What tables and figures call the endpoint, in place of `name`.

        .. versionadded:: 0.2
    ratio : float, optional
        In place of `threshold`, a factor above 1: the larger value must be at least so many times
        the smaller. The values must be positive.

        .. versionadded:: 0.3
    visit : float or str, optional
        When it is measured: a time since entry, or a column or an expression with each patient's.
        `censor` and `as_of` need it.

        .. versionadded:: 0.4

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "pain": [2, 5, 6]})
    >>> pain = wr.Continuous("pain", better="lower", threshold=2)
    >>> df.wr.all_pairs([pain], "trt", treated=1).counts()
    2 pairs: 1 win, 0 losses, 1 tie
    """

    kind: ClassVar[str] = "continuous"

    def _values(self, table: Table) -> Floats:
        return self._read(table, self.columns[0])

    def _ranked(self, table: Table, extreme: Floats | float) -> Ranked:
        return self._rank(self._values(table), when_due(table, self.columns[0], extreme))

    def _observed(self, table: Table) -> list[Measure]:
        values = self._values(table)
        return [Measure("Mean (SD)", "mean", values), Measure("Median", "median", values)]
