"""What the endpoints that are values at a visit share. Any other endpoint is timed."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.labels import factorize
from wrframe.core.new_columns import flagged, not_due_flag
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.rule import Outcome, Ranked, ranked
from wrframe.errors import DataError, quote
from wrframe.expressions.expression import with_expression


def check_visit(visit: object) -> float | str:
    """Return a time, or the text that gives each patient's."""
    if isinstance(visit, str):
        return arguments.text("visit", visit)
    arguments.non_negative("visit", time := arguments.duration(visit))
    return time  # type: ignore[no-any-return]


def when_due(table: Table, column: str, extreme: Floats | float) -> Floats:
    """Return the extreme ranks of missing values. One that is not yet due has none."""
    return np.where(flagged(table, not_due_flag(column)), 0.0, extreme)


def _times_of_visit(table: Table, column: str, visit: float | str) -> Floats:
    if not isinstance(visit, str):
        return np.full(len(table), float(visit))
    times = with_expression(table, visit, "visit").times(visit)
    table.refuse(
        np.isnan(times) & (factorize(table.column(column))[0] >= 0),
        f"{quote(column)} has a value, but no time of its visit",
        f"Fill in {quote(visit)}.",
    )
    # A visit that never took place has no time of its own, and was due when most were.
    return times if np.isnan(times).all() else np.nan_to_num(times, nan=np.nanmedian(times))


@dataclass(frozen=True)
class Score(Endpoint):
    """An endpoint that no horizon cuts."""

    _measure: ClassVar[str] = "mean_difference"  # its conventional result

    @property
    def _lower_is_better(self) -> bool:
        """Whether the favourable `_values` are the low ones."""
        return False

    @property
    def _visits(self) -> Sequence[float | str]:
        """When each column is measured, if the user has said."""
        return ()

    def _visit_times(self, table: Table) -> dict[str, Floats]:
        """Return, for each column, when each patient's value was measured or due."""
        if not self._visits:
            raise DataError(
                f"To cut follow-up, the score {quote(self.name)} needs visit: the time at which it "
                "is measured, or a column of such times."
            )
        both = zip(self.columns, self._visits, strict=True)
        return {column: _times_of_visit(table, column, visit) for column, visit in both}

    def _not_due(self, table: Table) -> Flags:
        """Return the patients whose first visit was still to come at a cutoff."""
        return flagged(table, not_due_flag(self.columns[0]))

    @abstractmethod
    def _values(self, table: Table) -> Floats:
        """Return a number per patient, with NaN where missing."""

    @abstractmethod
    def _ranked(self, table: Table, extreme: Floats | float) -> Outcome:
        """State the rule. `ranked` describes `extreme`."""

    def _outcome(self, table: Table) -> Outcome:
        return self._ranked(table, -1 if self._missing_is_worst else 0)


@dataclass(frozen=True)
class OneColumn(Score):
    """A score that reads one column."""

    _: KW_ONLY
    column: str | None = None
    missing: str = "tie"
    visit: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        arguments.choice("missing", self.missing, ("tie", "worst"))
        if self.visit is not None:
            object.__setattr__(self, "visit", check_visit(self.visit))

    @property
    def _visits(self) -> Sequence[float | str]:
        return () if self.visit is None else (self.visit,)

    @property
    def columns(self) -> tuple[str]:
        """The one column that holds the values."""
        return (self.column or self.name,)

    @property
    def _missing_is_worst(self) -> bool:
        return self.missing == "worst"

    def _ranked(self, table: Table, extreme: Floats | float) -> Ranked:
        return ranked(self._values(table), extreme=when_due(table, self.columns[0], extreme))


def scores(endpoints: Iterable[object]) -> list[Score]:
    """Return the endpoints that are values at a visit."""
    return [endpoint for endpoint in endpoints if isinstance(endpoint, Score)]
