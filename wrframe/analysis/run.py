"""Running a plan's steps, and what they leave for the parts to work from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe.analysis import source
from wrframe.analysis.recipe import Recipe
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.comparison.compare import COLUMNS, compare
from wrframe.comparison.rematching import Rematching
from wrframe.core.arrays import Flags
from wrframe.core.columns import Arms, Table
from wrframe.core.formats import listing
from wrframe.core.labels import factorize
from wrframe.endpoints.hierarchy import read_outcomes
from wrframe.errors import DataError, collect_warnings, warn
from wrframe.frame import Frame, as_frame
from wrframe.matching.match import Matcher, match
from wrframe.models.propensity import propensity_score
from wrframe.models.risk import risk_score


@dataclass(frozen=True, eq=False)
class Run:
    """The patients, pairs and all-pairs result of one plan on one table."""

    recipe: Recipe
    patients: Frame
    id: str | None
    arms: Arms
    on: Sequence[str]  # the columns matched on
    pairs: Frame | None
    all_pairs: AllPairs
    warnings: list[str]
    path: Path | None = None
    checksums: dict[str, str] = field(default_factory=dict)

    @property
    def table(self) -> Table:
        """The patients, as checked columns."""
        return Table(self.patients, self.id)

    @property
    def matching(self) -> MatchingSettings:
        """The plan's matching, for what cannot do without it."""
        if self.recipe.matching is None:
            raise DataError("This needs a plan with matching, and this plan has none.")
        return self.recipe.matching

    @cached_property
    def is_paired(self) -> Flags:
        """Which patients are in a pair."""
        column = self.patients[self.recipe.plan.pair or "pair"]
        return self.arms.either & (factorize(column)[0] >= 0)

    @property
    def as_matched(self) -> pd.DataFrame:
        """The patients with the columns that `match` writes, whoever paired them."""
        if self.pairs is None:
            raise DataError("This needs pairs, and the plan has neither matching nor pair.")
        pair = self.patients[self.recipe.plan.pair or "pair"].where(self.is_paired)
        return self.patients.assign(pair=pair, is_treated=self.arms.as_column())

    @cached_property
    def rematching(self) -> Rematching:
        """The matching, ready to be repeated."""
        how = self.matching
        with collect_warnings(silent=True):  # the run itself has raised them
            matcher = Matcher.prepare(
                self.table, self.arms, self.on, how.method, how.caliper, how.exact
            )
            scored = self.table.take(matcher.rows)
            return Rematching(matcher, read_outcomes(self.recipe.endpoints, scored))

    @property
    def arm_names(self) -> tuple[str, str]:
        """Both arms' names, treated first. A bare code needs its column to mean anything."""
        plan = self.recipe.plan

        def name(labels: list[object]) -> str:
            if all(isinstance(label, str) for label in labels):
                return listing(labels, "or")
            codes = (f"{label:g}" if isinstance(label, float) else label for label in labels)
            return f"{plan.arm} = {listing(codes, 'or')}"

        return (
            plan.treated_name or name(self.arms.treated_labels),
            plan.control_name or name(self.arms.control_labels),
        )


def _score(recipe: Recipe, how: MatchingSettings, df: pd.DataFrame, id: str | None) -> Frame:
    if how.score == "propensity":
        return propensity_score(
            df, how.covariates, penalizer=how.penalizer, id=id, **recipe.arm_keywords
        )
    return risk_score(df, how.covariates, recipe.score_endpoints, penalizer=how.penalizer, id=id)


def run_plan(recipe: Recipe, df: pd.DataFrame, warnings: list[str], *, raw: bool) -> Run:
    """Make the patient table, then compare all pairs and the matched pairs."""
    plan, how, endpoints = recipe.plan, recipe.matching, recipe.endpoints
    patients, id = source.patient_table(recipe, df, raw=raw)
    arms = Table(patients, id).arms(plan.arm, plan.treated, plan.control)
    keywords: dict[str, Any] = recipe.arm_keywords | {"id": id}
    unmatched = all_pairs(
        patients,
        endpoints,
        strata=plan.strata,
        weights=plan.weights,
        max_pairs=plan.max_pairs,
        **keywords,
    )
    pairs, on = None, []
    if how is not None:
        on = list(how.on) or [f"{how.score}_score"]
        scored = patients if how.on else _score(recipe, how, patients, id)
        patients = match(
            scored,
            on=on,
            method=how.method,
            caliper=how.caliper,
            exact=how.exact,
            seed=how.seed,
            **keywords,
        )
        shared = [name for name in how.exact if name not in COLUMNS]
        pairs = compare(patients, endpoints, id=id, keep=shared)
    elif plan.pair is not None:
        pairs = compare(patients, endpoints, pair=plan.pair, **keywords)
    if plan.strata and pairs is not None and not set(plan.strata) <= set(pairs.columns):
        warn("strata hold for all pairs only. To match within them, list them in exact as well.")
    return Run(recipe, as_frame(patients.copy()), id, arms, on, pairs, unmatched, warnings)
