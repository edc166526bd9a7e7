"""Outcomes with two values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.deaths import names_vital_status
from wrframe.core.labels import factorize, locate
from wrframe.endpoints.base import Measure
from wrframe.endpoints.rule import Outcome, Ranked
from wrframe.endpoints.score import OneColumn
from wrframe.errors import DataError, few, quote, warn


@dataclass(frozen=True, kw_only=True)
class Binary(OneColumn):
    """An outcome with two values.

    Parameters
    ----------
    name : str
        The name by which results know the endpoint.
    better : label
        The favourable value.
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
    stop_if_both : bool, optional
        If true, a pair in which both have the worse value, as when both died, is a tie and goes no
        further. By default it goes on, with a warning if a score then decides between the dead.

        .. versionadded:: 0.4

    Examples
    --------
    >>> df = pd.DataFrame({"trt": [1, 1, 0], "response": ["yes", "no", "no"]})
    >>> df.wr.all_pairs([wr.Binary("response", better="yes")], "trt", treated=1).counts()
    2 pairs: 1 win, 0 losses, 1 tie
    """

    better: Hashable
    stop_if_both: bool | None = None
    kind: ClassVar[str] = "binary"
    _measure: ClassVar[str] = "risk_difference"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.better is None or not isinstance(self.better, Hashable):
            raise DataError(f"better must be the one favourable value, not {quote(self.better)}.")

        if self.stop_if_both is not None:
            arguments.flag("stop_if_both", self.stop_if_both)

    def _dead_who_go_on(self, outcome: Outcome) -> Flags | None:
        names = (self.name, self.label or "", *self.columns)
        if self.stop_if_both is not None or not any(map(names_vital_status, names)):
            return None
        return np.asarray(outcome.question(0, np.arange(len(outcome.is_missing)))[0] == 0)

    def _ranked(self, table: Table, extreme: Floats | float) -> Ranked:
        rule = super()._ranked(table, extreme)
        is_worse = rule.achieved == 0
        worse = factorize(table.column(self.columns[0])[is_worse].head(1))[1] or [None]
        stops = is_worse if self.stop_if_both else None
        return replace(rule, levels=(*worse, self.better), stops=stops)

    def _values(self, table: Table) -> Floats:
        (name,) = self.columns
        place, codes, labels = locate(table.column(name), [self.better])
        if len(labels) > 2:
            raise DataError(
                f"Column {quote(name)} has {len(labels)} values ({few(labels)}), but a Binary "
                "endpoint has two. Recode it, or use Ordinal."
            )
        if len(labels) == 2 and not (place == 0).any():
            raise DataError(
                f"better={quote(self.better)} is not a value of column {quote(name)}, which "
                f"holds {few(labels)}. Name the favourable one."
            )
        if (
            len(labels) == 1
            and ((codes < 0) & ~self._not_due(table)).any()
            and (self.missing == "tie" or not (place == 0).any())
        ):
            never = "No other value" if (place == 0).any() else quote(self.better)
            ever = "occurs" if (place == 0).any() else "never occurs"
            warn(
                f"{never} {ever} in column {quote(name)}, which holds only {few(labels)} and empty "
                "cells, so it decides no pair. If it is a flag that is left empty for no, fill the "
                "empty cells with its other value, such as 'N' (in the file, or with fillna)."
            )
        return np.where(codes < 0, np.nan, place == 0)

    def _rule(self, time_unit: str | None) -> str:
        both = ", and two with the worse value tie" if self.stop_if_both else ""
        return f"binary, {self.better} is better{both}"

    def _observed(self, table: Table) -> list[Measure]:
        return [Measure(f"Favourable ({self.better})", "count", self._values(table))]
