"""How alike the arms are, before and after matching."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from wrframe.analysis.parts.base import Part
from wrframe.core.arrays import Names
from wrframe.frame import Frame
from wrframe.matching.balance import balance
from wrframe.reporting import plots
from wrframe.reporting.blocks import DECIMAL, Block, Column, FigureBlock, TableBlock

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_HEADINGS = {
    "smd_before": "SMD before",
    "smd_after": "SMD after",
    "treated_mean_after": "Treated mean after",
    "control_mean_after": "Control mean after",
    "variance_ratio_after": "Variance ratio after",
}


class BalancePart(Part):
    """The balance and the overlap of the arms."""

    @property
    def applies(self) -> bool:
        return self.recipe.matching is not None

    def table(self, covariates: Names | None = None) -> Frame:
        """Return the balance of `covariates`, or of every column that the matching uses."""
        if covariates is None:
            how = self.run.matching
            covariates = list(dict.fromkeys([*self.run.on, *how.covariates, *how.exact]))
        return balance(self.run.as_matched, covariates, id=self.run.id)

    def draw_overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the matching score in each arm; of several columns, the first."""
        name = (self.run.matching.on or self.run.on)[0]
        return plots.overlap(self.run.as_matched, name, ax)

    def sections(self) -> dict[str, list[Block]]:
        table = self.table()
        columns = [Column.of(heading, DECIMAL, table[name]) for name, heading in _HEADINGS.items()]
        caption = "Standardised mean differences (SMD) are in SDs of all treated patients."
        blocks: list[Block] = [
            TableBlock(caption, [Column("Covariate", list(table["covariate"])), *columns]),
            FigureBlock("Balance before and after matching.", partial(plots.balance, table)),
            FigureBlock("Overlap of the two arms.", self.draw_overlap),
        ]
        return {"Balance": blocks}
