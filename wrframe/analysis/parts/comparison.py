"""What the matched and the all-pairs part share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from wrframe.analysis.parts.base import Part
from wrframe.core.formats import format_confidence, format_interval, format_number, state_pvalue
from wrframe.frame import Frame
from wrframe.reporting import plots, tables
from wrframe.reporting.blocks import Block, FigureBlock
from wrframe.reporting.forest import draw_forest
from wrframe.reporting.strict_json import summary_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ComparisonPart(Part, ABC):
    """A part that counts wins and losses, and estimates from them."""

    key: ClassVar[str]
    title: ClassVar[str]

    @property
    @abstractmethod
    def summary(self) -> Frame:
        """The estimates, by the plan's method, test and confidence level."""

    @property
    @abstractmethod
    def breakdown(self) -> Frame:
        """The wins and losses by endpoint."""

    def _sentence(self, pairs: str, name: str) -> str:
        """State the result with both arms' names and the direction."""
        ours, theirs = self.run.arm_names
        row = self.summary.iloc[0]
        ratio = row["estimate"]
        if math.isnan(ratio) or ratio == 1:
            verdict = "favours neither arm"
        else:
            verdict = f"favours {ours if ratio > 1 else theirs}"
            if row["lower"] <= 1 <= row["upper"]:
                verdict += ", though the interval includes 1"
            elif math.isnan(row["lower"]):
                verdict += ", though its uncertainty is unknown"
        return (
            f"In {pairs} pairs, the treated arm ({ours}) did better than the control arm "
            f"({theirs}) in {row['wins']:,} and worse in {row['losses']:,}: the {name} is "
            f"{'infinite' if ratio == math.inf else format_number(ratio)} "
            f"({format_confidence(self.plan.confidence_level)} CI "
            f"{format_interval(row['lower'], row['upper'])}; {state_pvalue(row['pvalue'])}), "
            f"which {verdict}."
        )

    def _sections(self, remark: str = "", *, flow: bool) -> dict[str, list[Block]]:
        table, title = self.breakdown, self.title
        caption = f"{title}: counts and percentages of {tables.pairs_in(table):,} pairs.{remark}"
        blocks: list[Block] = [
            tables.breakdown(table, {}, caption),
            FigureBlock(
                f"{title}: how each endpoint splits the pairs that reach it.",
                partial(plots.breakdown, table),
            ),
        ]
        if flow:
            blocks.append(
                FigureBlock(f"{title}: the flow down the hierarchy.", partial(plots.flow, table))
            )
        estimates = tables.summary(self.summary, f"{title}.")
        return {"Wins and losses by endpoint": blocks, "Estimates": [estimates]}

    def console(self) -> list[Block]:
        return [
            tables.breakdown(self.breakdown, {}, self.title),
            tables.summary(self.summary),
        ]

    def record(self) -> dict[str, Any]:
        return {self.key: summary_record(self.summary) | {"breakdown": self.breakdown}}


def draw_comparisons(parts: Sequence[ComparisonPart], ax: Axes | None = None) -> Axes:
    """Draw each part's win ratio."""
    ratios = [part.summary.query("estimand == 'win_ratio'") for part in parts]
    labels = [
        f"{p.title}, {m}" for p, rows in zip(parts, ratios, strict=True) for m in rows["method"]
    ]
    return draw_forest(pd.concat(ratios), ax, labels=labels)
