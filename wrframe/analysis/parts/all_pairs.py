"""Every treated patient against every control."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

from wrframe.analysis.parts.comparison import ComparisonPart, draw_comparisons
from wrframe.analysis.parts.matched import MatchedPart
from wrframe.core.formats import listing, state_pvalue
from wrframe.frame import Frame
from wrframe.inference.score_tests import FINKELSTEIN_SCHOENFELD
from wrframe.reporting import tables
from wrframe.reporting.blocks import PVALUE, SHARE, Block, Column, FigureBlock, TableBlock
from wrframe.reporting.forest import row_labels

_WEIGHTS = {
    "cmh": "Cochran-Mantel-Haenszel weights",
    "pairs": "weights proportional to their pairs",
    "equal": "equal weights",
}
_MOST_STRATA_DRAWN = 30


class AllPairsPart(ComparisonPart):
    """The all-pairs result, and its strata."""

    key, title = "all_pairs", "All pairs"

    @cached_property
    def summary(self) -> Frame:
        return self.run.all_pairs.summary(
            test=self.recipe.all_pairs_test, confidence_level=self.plan.confidence_level
        )

    @cached_property
    def breakdown(self) -> Frame:
        return self.run.all_pairs.breakdown()

    def headline(self) -> list[str]:
        pairs = f"all {self.run.all_pairs.counts().n_pairs:,} treated-control"
        if self.plan.strata:
            return [self._sentence(f"{pairs} same-stratum", "weighted win ratio")]
        return [self._sentence(pairs, "win ratio")]

    def _fallback_test(self) -> list[Block]:
        """Give the Finkelstein-Schoenfeld test where the U-statistic one is undefined or shaky."""
        if not self.run.all_pairs.test().note:
            return []
        pvalue = self.run.all_pairs.test(FINKELSTEIN_SCHOENFELD).pvalue
        return [f"Finkelstein-Schoenfeld test: {state_pvalue(pvalue)}."]

    def _strata(self) -> list[Block]:
        confidence_level, result = self.plan.confidence_level, self.run.all_pairs
        table, tested = result.by_stratum(confidence_level), result.homogeneity_test()
        columns = [
            Column("Stratum", row_labels(table)),
            Column.of("Weight", SHARE, table["weight"]),
            *tables.estimate_columns(table),
            Column.of("p", PVALUE, table["pvalue"]),
        ]
        notes = list(dict.fromkeys(filter(None, table["note"])))
        blocks: list[Block] = [
            TableBlock("All pairs: the win ratio in each stratum.", columns, notes),
            f"Cochran's Q test of homogeneity: {state_pvalue(tested.pvalue)}. {tested.note}",
        ]
        if len(table) <= _MOST_STRATA_DRAWN:
            draw = partial(result.plot.forest, confidence_level=confidence_level)
            blocks.append(FigureBlock("The win ratio by stratum.", draw))
        return blocks

    def console(self) -> list[Block]:
        return super().console() + self._fallback_test()

    def sections(self) -> dict[str, list[Block]]:
        remark = " The ratios are weighted over the strata; the counts are not."
        sections = self._sections(remark if self.plan.strata else "", flow=self.run.pairs is None)
        compared = [part for part in (MatchedPart(self.run), self) if part.applies]
        sections["Estimates"] += [
            *self._fallback_test(),
            FigureBlock(
                "The win ratio. An arrow marks a limit beyond the axis.",
                partial(draw_comparisons, compared),
            ),
            *(self._strata() if self.plan.strata else []),
        ]
        return sections

    def record(self) -> dict[str, Any]:
        plan = self.plan
        strata = self.run.all_pairs.by_stratum(plan.confidence_level) if plan.strata else None
        return {self.key: super().record()[self.key] | {"strata": strata}}

    def methods(self) -> list[str]:
        plan, strata = self.plan, ""
        if plan.strata:
            strata = (
                f" within strata of {listing(plan.strata)}, pooled with {_WEIGHTS[plan.weights]}"
            )
        return [
            f"The all-pairs analysis compared every treated patient with every control{strata}.",
            "Its intervals and tests used the first-order U-statistic variance, on the log scale "
            "for the win ratio and the inverse hyperbolic tangent scale for the net benefit.",
        ]
