"""What every kind of endpoint offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.formats import with_unit
from wrframe.endpoints.rule import Outcome


class Measure(NamedTuple):
    """A row of the table of outcomes: a value per patient, or NaN, and how to sum them up."""

    name: str
    statistic: Literal["count", "total", "mean", "median"]
    values: Floats


@dataclass(frozen=True)
class Endpoint(ABC):
    """What every kind of endpoint offers."""

    name: str
    _: KW_ONLY
    label: str | None = None
    kind: ClassVar[str]

    def __post_init__(self) -> None:
        arguments.text("An endpoint's name", self.name)
        if self.label is not None:
            arguments.text("label", self.label)

    if TYPE_CHECKING:  # a kind may have them as a field

        @property
        def columns(self) -> tuple[str, ...]:
            """The columns that the endpoint reads."""

    @abstractmethod
    def _outcome(self, table: Table) -> Outcome:
        """Check the columns, and state the rule on them."""

    @abstractmethod
    def _rule(self, time_unit: str | None) -> str:
        """Say the rule in words, for a methods paragraph."""

    @abstractmethod
    def _observed(self, table: Table) -> list[Measure]:
        """Return what a table of outcomes by arm shows of the endpoint."""

    @property
    def _has_margin(self) -> bool:
        """Whether a small difference leaves a pair undecided."""
        return False

    @property
    def _missing_is_worst(self) -> bool:
        """Whether a missing value ranks below every other, in place of leaving a pair undecided."""
        return False

    def _dead_who_go_on(self, outcome: Outcome) -> Flags | None:
        """Return the dead, if two of them can pass this endpoint and the user has not chosen so."""
        return None

    def _cut_at(self, horizon: float) -> Self:
        """Return the endpoint with a horizon, if it is timed. Its own earlier horizon holds."""
        return self


def margin_in_words(threshold: float, unit: str | None = None) -> str:
    """Word a threshold for the end of a rule."""
    return f" by at least {with_unit(threshold, unit)}" if threshold else ""
