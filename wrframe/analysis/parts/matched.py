"""The matched pairs."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from wrframe.analysis.parts.comparison import ComparisonPart
from wrframe.analysis.parts.resampling import resampling_in_words
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.comparison import pair_table
from wrframe.core.formats import listing
from wrframe.endpoints.hierarchy import time_to_first
from wrframe.frame import Frame
from wrframe.reporting.blocks import Block

_ALGORITHMS = {
    "nearest": "closest pair first",
    "optimal": "forming as many pairs as possible at the least total squared distance",
    "rank": "by rank, after dropping the larger arm's surplus at random",
}


class MatchedPart(ComparisonPart):
    """The result of the pairs that the plan matched, or found in a column."""

    key, title = "matched", "Matched pairs"

    @property
    def applies(self) -> bool:
        return self.run.pairs is not None

    @property
    def pairs(self) -> Frame:
        """The pair table."""
        assert self.run.pairs is not None
        return self.run.pairs

    @cached_property
    def summary(self) -> Frame:
        plan = self.plan
        return pair_table.summary(
            self.pairs, plan.method, self.recipe.matched_test, plan.confidence_level
        )

    @cached_property
    def breakdown(self) -> Frame:
        return pair_table.breakdown(self.pairs)

    def headline(self) -> list[str]:
        return [self._sentence(f"{len(self.pairs):,} matched", "win ratio")]

    def sections(self) -> dict[str, list[Block]]:
        return self._sections(flow=True)

    def record(self) -> dict[str, Any]:
        return {
            self.key: super().record()[self.key]
            | {"rerandomization": None, "pairing_sensitivity": None}
        }

    def _score_in_words(self, how: MatchingSettings) -> str:
        if how.on:
            return ("the Mahalanobis distance of " if len(how.on) > 1 else "") + listing(how.on)
        covariates = listing(how.covariates)
        if how.penalizer:
            covariates += f", with a ridge penalty of {how.penalizer:g}"
        if how.score == "propensity":
            return f"the logit of a propensity score (a logistic regression on {covariates})"
        return (
            "a risk score (the linear predictor of a Cox model of "
            f"{time_to_first(self.recipe.score_endpoints)} on {covariates}, fitted to all patients "
            "without the arm)"
        )

    def _pairing_in_words(self) -> list[str]:
        how = self.recipe.matching
        if how is None:
            return [f"Matched pairs were taken from the column {self.plan.pair}."]
        algorithm = _ALGORITHMS[how.method]
        if how.caliper is not None:
            algorithm += f", within a caliper of {how.caliper:g} standard deviations"
        if how.exact:
            algorithm += f", and exactly on {listing(how.exact)}"
        return [
            f"Patients were matched one to one, without replacement, on "
            f"{self._score_in_words(how)},",
            f"{algorithm}.",
            f"Equal distances were settled at random (seed {how.seed}).",
            *resampling_in_words(self.recipe),
        ]

    def methods(self) -> list[str]:
        plan = self.plan
        method = "every available method" if plan.method == "all" else f"the {plan.method} method"
        return [
            *self._pairing_in_words(),
            f"For matched pairs, intervals used {method} and p-values the "
            f"{self.recipe.matched_test} test (see Matsouaka and Coles, Stat Methods Med Res "
            f"31(8), 2022).",
        ]
