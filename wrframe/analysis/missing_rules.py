"""A sensitivity case's rule for missing scores, which takes the place of imputing them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.designs import Designs
from wrframe.analysis.schema.sensitivity import EXTREMES
from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.comparison.imputations import differs_between_data_sets
from wrframe.core.columns import Table
from wrframe.core.new_columns import flagged, free_name, imputed_flag
from wrframe.endpoints.extreme import WithExtremes
from wrframe.endpoints.rule import had_any_event
from wrframe.endpoints.score import Score, scores
from wrframe.endpoints.visits import Visits
from wrframe.errors import DataError, collect_warnings, quote


def _as_observed(design: AllPairsDesign, stack: pd.DataFrame) -> pd.DataFrame:
    """Empty the scores that were imputed."""
    table = Table(stack, design.id)
    for name in {name for score in scores(design.endpoints) for name in score.columns}:
        if (flag := imputed_flag(name)) in table:
            stack = stack.assign(**{name: stack[name].mask(flagged(table, flag))}).drop(
                columns=flag
            )
        elif differs_between_data_sets(table, name, design.imputation, design.arm).any():
            raise DataError(
                f"The imputed values of {quote(name)} are not marked, so they cannot be taken as "
                f"missing. Flag them in a column {quote(flag)}."
            )
    return stack


def with_missing_rule(designs: Designs, case: Mapping[str, Any]) -> Designs:
    """Apply what the endpoints' own `missing` cannot: extreme ranks by arm, or for each visit."""
    design, patients, rule = designs.all_pairs, designs.patients, case["missing"]
    if design.imputation is not None and "impute" not in case:
        patients = _as_observed(design, patients)
    if rule == "tie":
        return designs._replace(patients=patients)
    ranks = np.full(len(patients), -1)
    if rule in EXTREMES:  # those with the first endpoint's event have no score to be missing
        with collect_warnings(silent=True):
            first = design.cut_endpoints[0]._outcome(Table(patients, design.id))
            ranks = np.where(design.arms(patients).treated, EXTREMES[rule], -EXTREMES[rule])
        ranks[had_any_event([first], len(patients))] = 0
    column, kind = free_name("extreme", patients.columns), Score if rule in EXTREMES else Visits
    endpoints = [
        WithExtremes(e.name, e, column, label=e.label) if isinstance(e, kind) else e
        for e in design.endpoints
    ]
    return designs._replace(
        matched=designs.matched and replace(designs.matched, endpoints=endpoints),
        all_pairs=replace(design, endpoints=endpoints),
        patients=patients.assign(**{column: ranks}),
    )
