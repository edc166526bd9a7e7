"""What every part of an analysis gives."""

from __future__ import annotations

from typing import Any, ClassVar

from wrframe.analysis.run import Run
from wrframe.reporting.blocks import Block


class Part:
    """One topic of an analysis. It computes itself when first asked, and keeps the result.

    A part overrides only what it has to say.
    """

    is_slow: ClassVar[bool] = False  # printing an analysis at the prompt passes over slow parts

    def __init__(self, run: Run) -> None:
        self.run, self.recipe, self.plan = run, run.recipe, run.recipe.plan

    @property
    def applies(self) -> bool:
        """Whether this analysis has the part."""
        return True

    def headline(self) -> list[str]:
        """Return the sentences that open the text and the report."""
        return []

    def console(self) -> list[Block]:
        """Return the blocks for a terminal."""
        return []

    def sections(self) -> dict[str, list[Block]]:
        """Return the blocks for a report, by heading."""
        return {}

    def record(self) -> dict[str, Any]:
        """Return the part's keys of the JSON."""
        return {}

    def methods(self) -> list[str]:
        """Return the part's sentences of the methods paragraph."""
        return []
