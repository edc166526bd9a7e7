"""The account of every patient that was read."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.parts.base import Part
from wrframe.frame import Frame, as_frame
from wrframe.reporting.blocks import COUNT, Block, Column, TableBlock

_STATUSES = {
    "read": "Read",
    "other_arm": "In another arm",
    "compared": "In the two arms",
    "no_score": "Without a score",
    "unpaired": "Unpaired",
    "paired": "Paired",
}


class PatientsPart(Part):
    """Who was read, compared and paired."""

    @cached_property
    def account(self) -> Frame:
        """The patients of each status, by arm."""
        run, arms = self.run, self.run.arms
        groups = {
            "read": np.ones_like(arms.either),
            "other_arm": ~arms.either,
            "compared": arms.either,
        }
        if run.pairs is not None:
            scored = arms.either.copy()
            for name in run.on:
                scored[arms.either] &= ~np.isnan(run.table.take(arms.either).numbers(name))
            groups |= {
                "no_score": arms.either & ~scored,
                "unpaired": scored & ~run.is_paired,
                "paired": run.is_paired,
            }
        rows = [
            (status, (among & arms.treated).sum(), (among & arms.control).sum(), among.sum())
            for status, among in groups.items()
        ]
        return as_frame(pd.DataFrame(rows, columns=["status", "treated", "control", "total"]))

    def _table(self, caption: str = "") -> TableBlock:
        statuses = Column("Patients", [_STATUSES[status] for status in self.account["status"]])
        counts = [
            Column.of(n.title(), COUNT, self.account[n]) for n in ("treated", "control", "total")
        ]
        return TableBlock(caption, [statuses, *counts])

    def console(self) -> list[Block]:
        return [self._table()]

    def sections(self) -> dict[str, list[Block]]:
        return {"Patients": [self._table("Treated: {}. Control: {}.".format(*self.run.arm_names))]}

    def record(self) -> dict[str, Any]:
        return {"patients": self.account.set_index("status").to_dict("index")}
