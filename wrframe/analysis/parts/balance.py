"""How alike the arms are, before and after matching or weighting."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import pandas as pd

from wrframe.analysis.parts.base import Part
from wrframe.core.arrays import Names
from wrframe.core.formats import fixed, listing
from wrframe.errors import DataError, collect_warnings
from wrframe.frame import Frame
from wrframe.matching.balance import balance_table
from wrframe.matching.samples import BeforeAndAfter
from wrframe.reporting import plots
from wrframe.reporting.blocks import DECIMAL, Block, Column, FigureBlock, TableBlock, in_figures
from wrframe.reporting.plots import USUAL_SMD_LIMIT
from wrframe.reporting.tables import term_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_STEPS = {"matched": "matching", "weighted": "weighting"}


class BalancePart(Part):
    """The balance and the overlap of the arms."""

    heading = "Balance"

    @property
    def applies(self) -> bool:
        return any(own.after and self._covariates(own) for own in self.run.samples)

    def _covariates(self, samples: BeforeAndAfter) -> list[str]:
        """Return the columns that a step is meant to balance."""
        how = self.run.matched_design.matching if samples.after == "matched" else None
        if how is not None:
            named = [*how.on, *how.covariates, *how.exact]
        elif samples.after == "weighted" and self.settings.weighting is not None:
            named = [*self.settings.weighting.covariates]
        else:
            named = []
        if not self.plan.randomized:
            named += self.plan.baseline or ()
        return [name for name in dict.fromkeys(named) if not self.run.names_patients(name)]

    def table(self, covariates: Names | None = None) -> Frame:
        """Return the balance of `covariates`, or of the columns that the plan balances."""
        samples = self.run.samples[0]
        if covariates is None and not (covariates := self._covariates(samples)):
            raise DataError("The plan has neither matching nor weighting. Name the covariates.")
        return balance_table(samples, covariates)

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        """Each step's table, with the plan's labels."""
        found = {}
        for samples in self.run.samples:
            if samples.after and (covariates := self._covariates(samples)):
                with collect_warnings(silent=True):  # the models have named those who lack one
                    table = balance_table(samples, covariates)
                found[_STEPS[samples.after]] = self.labelled(table)
        return found

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give a table the plan's labels."""
        return table.assign(
            covariate=[term_name(self.settings.label(own)) for own in table["covariate"]]
        )

    def draw_overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the matching score in each arm; of several columns, the first."""
        name = self.run.matched_design.how.on[0]
        samples = self.run.samples[0]
        label = self.settings.label(name)
        return plots.overlap(
            samples.table.numbers(name),
            samples.is_treated,
            samples.weights > 0,
            label,
            ax,
            self.run.arm_names,
        )

    def cautions(self) -> list[str]:
        if self.plan.randomized:  # chance imbalance needs no alarm
            return []
        sentences = []
        for step, table in self._tables.items():
            left = table[table["smd_after"].abs() > USUAL_SMD_LIMIT]
            left = left.sort_values("smd_after", key=lambda smd: -smd.abs())
            named = [
                f"{name} ({fixed(smd, 2)})"
                for name, smd in zip(left["covariate"], left["smd_after"], strict=True)
            ]
            if named:
                sentences.append(
                    f"After {step}, the standardised difference between the arms is still above "
                    f"{USUAL_SMD_LIMIT} for {listing(named)}, so some confounding may remain."
                )
        return sentences

    def blocks(self) -> list[Block]:
        ours, theirs = self.run.arm_names
        headings = {
            "smd_before": "SMD before",
            "smd_after": "SMD after",
            "treated_mean_after": f"Mean after, {ours}",
            "control_mean_after": f"Mean after, {theirs}",
            "variance_ratio_after": "Variance ratio after",
        }
        remark = (
            "A standardised mean difference (SMD) is in standard deviations of the whole treated "
            f"arm ({ours})."
        )
        blocks: list[Block] = []
        for step, table in self._tables.items():
            caption = f"Balance before and after {step}."
            columns = [Column("Covariate", list(table["covariate"]))]
            columns += [
                Column.of(heading, DECIMAL, table[name]) for name, heading in headings.items()
            ]
            blocks.append(TableBlock(caption, columns, [remark, *self.imputation_notes()]))
            ranked = table.sort_values("smd_before", key=lambda smd: -smd.abs(), kind="stable")
            blocks += in_figures(caption, ranked, partial(plots.balance, arms=self.run.arm_names))
        if self.settings.matching is not None:
            blocks.append(
                FigureBlock("Overlap of the two arms, each at its own scale.", self.draw_overlap)
            )
        return blocks
