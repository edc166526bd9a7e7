"""A score whose missing values take an extreme rank, for the worst and the best case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.endpoints.base import Measure
from wrframe.endpoints.rule import Outcome
from wrframe.endpoints.score import Score


@dataclass(frozen=True)
class WithExtremes(Score):
    """A `score`, and the column that is -1 where a missing value ranks worst and 1 where best."""

    score: Score
    extremes: str

    @property
    def columns(self) -> tuple[str, ...]:
        """The score's columns."""
        return self.score.columns

    @property
    def _visits(self) -> Sequence[float | str]:
        return self.score._visits

    @property
    def _lower_is_better(self) -> bool:
        return self.score._lower_is_better

    def _values(self, table: Table) -> Floats:
        return self.score._values(table)

    def _ranked(self, table: Table, extreme: Floats | float) -> Outcome:
        extremes = table.numbers(self.extremes)
        outcome = self.score._ranked(
            table, np.where(extremes != 0, extremes, -self.score._missing_is_worst)
        )
        return replace(outcome, is_missing=~outcome.is_complete)

    def _rule(self, time_unit: str | None) -> str:
        return self.score._rule(time_unit)

    def _observed(self, table: Table) -> list[Measure]:
        return self.score._observed(table)
