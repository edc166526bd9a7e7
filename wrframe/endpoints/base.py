"""What every kind of endpoint offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.core.columns import Table
from wrframe.endpoints.rule import Outcome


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

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns that the endpoint reads."""

    @abstractmethod
    def _outcome(self, table: Table) -> Outcome:
        """Check the columns, and state the rule on them."""

    @abstractmethod
    def _rule(self) -> str:
        """Say the rule in words, for a methods paragraph."""

    @abstractmethod
    def _observed(self, table: Table) -> tuple[Floats, str]:
        """Return a value per patient, and a format that sums them up for one arm."""

    def _cut_at(self, horizon: float) -> Self:
        """Return the endpoint with a horizon, if it is timed. Its own earlier horizon holds."""
        return self


def margin_in_words(threshold: float) -> str:
    """Word a threshold for the end of a rule."""
    return f" by at least {threshold:g}" if threshold else ""
