"""From a plan to its designs, with the scores and weights that they read.

The run, its cases and the simulations all go through these, and so agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wrframe.analysis.cut import passed_over_at_visit
from wrframe.analysis.matched_design import MatchedDesign
from wrframe.analysis.plan import all_pairs_design, shared_choices
from wrframe.analysis.schema.keys import blaming
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.analysis.schema.models import RegressionSettings, WeightingSettings
from wrframe.analysis.settings import Settings
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.all_pairs_design import AllPairsDesign, independent_rows
from wrframe.comparison.design import Design
from wrframe.comparison.matched_comparison import MatchedComparison
from wrframe.comparison.regression import win_regression
from wrframe.comparison.regression_result import WinRegression
from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.new_columns import add_column, free_name
from wrframe.endpoints.base import Endpoint
from wrframe.inference.significance import DEFAULT_TEST, TESTS
from wrframe.matching.match import column_for
from wrframe.models.imputation import fill_stack
from wrframe.models.propensity import propensity_score
from wrframe.models.risk import risk_data
from wrframe.models.weights import is_trimmed, read_logits, weights_of

AnyDesign: TypeAlias = MatchedDesign | AllPairsDesign
AnyComparison: TypeAlias = MatchedComparison | AllPairsComparison


class Designs(NamedTuple):
    """A plan's designs, and the patients with any score and weights."""

    matched: MatchedDesign | None
    all_pairs: AllPairsDesign
    patients: pd.DataFrame
    trimmed: Flags | None = None


def designs_of(
    settings: Settings, df: pd.DataFrame, id: str | None, *, quick: bool = False
) -> Designs:
    """Add the plan's imputations, score and weights, under names that the plan does not read."""
    plan, how = settings.plan, settings.matching
    everyone = replace(all_pairs_design(plan), endpoints=settings.endpoints, id=id)
    if plan.impute:
        everyone = replace(
            everyone, imputation=plan.imputation or free_name("imputation", df.columns)
        )
        df = _add_imputations(settings, everyone, df)
    taken = [name for name in settings.columns if name in df.columns]
    if how is not None and not how.on:
        how = replace(how, on=[free_name(how.score_name, taken)])
        df = _add_score(how, everyone, settings.score_endpoints, df, quick)
    trimmed = None
    if settings.weighting is not None:
        name = free_name("weight", df.columns)
        weights, trimmed = fit_weights(settings.weighting, everyone, df)
        df = add_column(df, name, weights)
        everyone = replace(everyone, patient_weights=name)
    ratio = 1 if how is None else how.ratio
    matched = MatchedDesign(
        **shared_choices(everyone),
        method=plan.method,
        test=plan.test if plan.test in TESTS else DEFAULT_TEST,
        matching=how,
        pair=plan.pair or plan.matched_set or free_name(column_for(ratio), taken),
        has_sets=plan.matched_set is not None or ratio > 1,
        is_adjusted=how is not None and bool(how.adjust),
    )
    return Designs(matched if settings.has_pairs else None, everyone, df, trimmed)


def fit_regression(
    how: RegressionSettings, design: AllPairsDesign, df: pd.DataFrame
) -> WinRegression:
    """Fit a plan's win regression, with the strata, clusters and horizon of all pairs."""
    id, cluster = design.id, design.cluster
    if design.ids_may_repeat:
        df, id, cluster = independent_rows(df, id, cluster)
    with blaming("[regression]"):
        return win_regression(
            df,
            design.endpoints,
            how.covariates,
            strata=design.strata,
            cluster=cluster,
            horizon=design.horizon,
            id=id,
            **design.arm_keywords,
        )


def _score_keywords(how: MatchingSettings | WeightingSettings, design: Design) -> dict[str, Any]:
    model = {key: getattr(how, key) for key in ("penalizer", "missing", "splines")}
    return {**design.arm_keywords, **model, "id": design.id}


def _add_score(
    how: MatchingSettings,
    design: Design,
    outcome: Sequence[Endpoint],
    df: pd.DataFrame,
    quick: bool,
) -> pd.DataFrame:
    if how.score == "propensity":
        return propensity_score(df, how.covariates, name=how.on[0], **_score_keywords(how, design))
    table = Table(df, design.id)
    data = risk_data(table, how.covariates, outcome, how.penalizer, how.missing, how.splines)
    coefficients = data.solve() if quick else data.fit().params_.to_numpy()
    return add_column(df, how.on[0], data.scores(coefficients), used=how.covariates)


def fit_weights(
    how: WeightingSettings, design: AllPairsDesign, df: pd.DataFrame
) -> tuple[Floats, Flags]:
    """Return the weights, from a score fitted to each data set, and who was trimmed."""
    data_set = Table(df, design.id).groups(arguments.listed(design.imputation), "imputation")
    arms = design.arms(df)
    keywords, name = _score_keywords(how, design), free_name("propensity_score", df.columns)
    if design.ids_may_repeat or design.cluster == Table(df, design.id).id_column is not None:
        keywords["id"] = free_name("row", df.columns)  # the rows are eyes, and that is known
        df = df.assign(**{keywords["id"]: np.arange(1, len(df) + 1)})
    weights, logit = np.full((2, len(df)), np.nan)
    for number in range(data_set.max() + 1):
        rows = arms.either & (data_set == number)
        with blaming("[weighting]"):
            if how.on is None:
                logit[rows] = propensity_score(df[rows], how.covariates, name=name, **keywords)[
                    name
                ]
            else:
                logit[rows] = read_logits(Table(df[rows], design.id), how.on, arms.treated[rows])
            weights[rows] = weights_of(logit[rows], arms.treated[rows], how.target, how.trim)
    return weights, is_trimmed(logit, how.trim)


def _add_imputations(settings: Settings, design: AllPairsDesign, df: pd.DataFrame) -> pd.DataFrame:
    """Fill one stack with each ``[[impute]]`` in turn. Other arms than the two stay as they are."""
    assert design.imputation is not None
    steps, marks = [], {}
    arms = design.arms(df)
    for number, step in enumerate(settings.imputations, 1):
        if step.like_control and step.control is None:
            step = replace(step, control=arms.control_labels)
        with blaming(f"[[impute]] {number}"):
            how = settings, df[arms.either], design.id, step.column
            if step.unless and (at_visit := passed_over_at_visit(*how, step.unless)) is not None:
                step = replace(step, unless=free_name(f"unless_{number}", df.columns))
                marks[str(step.unless)] = column = np.zeros(len(df), dtype=bool)
                column[arms.either] = at_visit
        steps.append(step)
    df = df.assign(**marks)
    for number, step in enumerate(steps, 1):
        with blaming(f"[[impute]] {number}"):
            among = design.arms(df).either
            df = fill_stack(df, step, design.arm, design.imputation, design.id, among)
    return df.drop(columns=list(marks)) if marks else df
