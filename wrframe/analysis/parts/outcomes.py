"""The hierarchy, and what was observed in each arm."""

from __future__ import annotations

import itertools

import numpy as np

from wrframe.analysis.parts.base import Part
from wrframe.core.arrays import Floats
from wrframe.core.formats import listing
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.reporting.blocks import Block, Column, Numbers, Style, TableBlock


def _describe(values: Floats, form: str) -> Numbers:
    known = values[~np.isnan(values)]

    def write(total: float, mean: float, median: float, missing: float) -> str:
        parts = [form.format(total=total, mean=mean, median=median)] if len(known) else []
        return "; ".join(parts + [f"{missing:,} missing"] * bool(missing))

    figures = (known.sum(), known.mean(), np.median(known)) if len(known) else (np.nan,) * 3
    return Style(write)(*figures, len(values) - len(known))


class OutcomesPart(Part):
    """Each endpoint's rule, and its outcomes by arm."""

    def sections(self) -> dict[str, list[Block]]:
        arms, endpoints = self.run.arms, self.recipe.endpoints
        observed = [endpoint._observed(self.run.table.take(arms.either)) for endpoint in endpoints]
        columns = [Column("Endpoint", [endpoint.name for endpoint in endpoints])]
        for name, arm in (("Treated", arms.treated), ("Control", arms.control)):
            cells = [_describe(values[arm[arms.either]], form) for values, form in observed]
            columns.append(Column(f"{name} (n = {arm.sum():,})", cells))
        return {
            "Outcomes by arm": [TableBlock("All patients of the two arms, paired or not.", columns)]
        }

    def methods(self) -> list[str]:
        alike = itertools.groupby(self.recipe.endpoints, lambda endpoint: endpoint._rule())
        endpoints = "; ".join(f"{listing(e.name for e in run)} ({rule})" for rule, run in alike)
        sentences = [
            "Pairs of one treated and one control patient were compared on these endpoints, in "
            f"order, until one decided: {endpoints}.",
            "A pair that none decided was a tie, and a missing value left its endpoint undecided.",
        ]
        if any(isinstance(endpoint, TimeToEvent) for endpoint in self.recipe.endpoints):
            sentences.append("Censored times were compared by Gehan's rule.")
        return sentences
