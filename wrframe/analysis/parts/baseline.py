"""The arms at baseline: a paper's Table 1."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from wrframe.analysis.parts.base import Part
from wrframe.core.arrays import Names
from wrframe.errors import DataError, collect_warnings
from wrframe.frame import Frame
from wrframe.matching.baseline import describe, table_one
from wrframe.matching.samples import BeforeAndAfter
from wrframe.reporting.blocks import Block


class BaselinePart(Part):
    """The plan's baseline columns, before and after matching or weighting."""

    heading = "Baseline characteristics"

    @cached_property
    def _columns(self) -> list[str]:
        named = self.settings.covariates if self.plan.baseline is None else self.plan.baseline
        return [name for name in named if not self.run.names_patients(name)]

    @property
    def applies(self) -> bool:
        return bool(self._columns)

    def table(self, columns: Names | None = None, samples: BeforeAndAfter | None = None) -> Frame:
        """Return the table of `columns`, or of the plan's."""
        if columns is None and not self._columns:
            raise DataError("Name the columns: in the call, or with baseline in the plan.")
        table = describe(
            samples or self.run.samples[0], self._columns if columns is None else columns
        )
        table.attrs["names"] |= {"arms": self.run.arm_names, "labels": self.plan.labels}
        return table

    @cached_property
    def _tables(self) -> list[Frame]:
        with collect_warnings(silent=True):  # the run itself has raised them
            return [self.table(None, samples) for samples in self.run.samples]

    def blocks(self) -> list[Block]:
        caption, labels = "Baseline characteristics.", self.plan.labels or {}
        with collect_warnings(silent=True):  # the run itself has raised them
            return [table_one(self.run.samples, self._columns, caption, self.run.arm_names, labels)]

    def record(self) -> dict[str, Any]:
        first, *others = (table.to_dict("records") for table in self._tables)
        return {
            "baseline_table": first
            + [row for own in others for row in own if row["sample"] != "all"]
        }
