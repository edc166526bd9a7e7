"""The arms at baseline, before and after matching or weighting. Each patient counts once."""

from __future__ import annotations

from typing import Literal

import numpy as np

from wrframe.analysis.run import Run, once
from wrframe.core.arrays import Names
from wrframe.errors import DataError
from wrframe.frame import Frame
from wrframe.matching.balance import balance_table
from wrframe.matching.baseline import describe
from wrframe.matching.samples import BeforeAndAfter


@once
def samples(run: Run) -> list[BeforeAndAfter]:
    """Return the patients with their matches and with their weights, or else as they are."""
    table, is_treated = run.arms.compared(run.table)
    cell = 2 * run.patient[run.arms.either] + is_treated
    _, first, patient = np.unique(cell, return_index=True, return_inverse=True)
    in_order = np.argsort(first)
    table, is_treated = table.take(first[in_order]), is_treated[first[in_order]]
    steps: dict[Literal["matched", "weighted"], bool] = {
        "matched": run.settings.has_pairs,
        "weighted": run.settings.is_weighted,
    }
    return [
        BeforeAndAfter(table, is_treated, sample, weights[in_order].astype(float))
        for sample in filter(steps.get, steps)
        for weights in [np.bincount(patient, run.weights(sample, run.described)[run.arms.either])]
    ] or [BeforeAndAfter(table, is_treated, None, np.zeros(len(table)))]


def baseline_columns(run: Run, *, with_imputation: bool = False) -> list[str]:
    """Return the columns of Table 1. What serves only to impute may be an outcome."""
    named = [
        *run.settings.covariates,
        *(run.settings.imputation_covariates if with_imputation else ()),
    ]
    named = list(dict.fromkeys(named if run.plan.baseline is None else run.plan.baseline))
    return [name for name in named if not run.names_patients(name)]


def baseline_table(run: Run, columns: Names | None = None, place: int = 0) -> Frame:
    """Return the table of `columns`, or of the plan's, for one of the `samples`."""
    if columns is None and not (columns := baseline_columns(run, with_imputation=True)):
        raise DataError("Name the columns: in the call, or with baseline in the plan.")
    table = describe(samples(run)[place], columns, observed_only=True)
    table.attrs["names"] |= {"arms": run.arm_names, "labels": run.plan.labels}
    return table


def _to_balance(run: Run) -> list[str]:
    """Return the columns that the primary step is meant to balance."""
    named: list[str] = []
    if run.settings.has_pairs:
        how = run.matched_design.matching
        named = [*how.on, *how.covariates, *how.exact] if how else []
    elif weighting := run.settings.weighting:
        named = [weighting.on] if weighting.on else [*weighting.covariates]
    if not run.plan.randomized:
        named += run.plan.baseline or ()
    return [name for name in dict.fromkeys(named) if not run.names_patients(name)]


def balance(run: Run, covariates: Names | None = None) -> Frame:
    """Return the balance of `covariates`, or of the columns that the plan balances."""
    if covariates is None and not (covariates := _to_balance(run)):
        raise DataError("The plan has neither matching nor weighting. Name the covariates.")
    return balance_table(samples(run)[0], covariates)


@once
def planned_balance(run: Run) -> Frame | None:
    """Return that table, if the primary result is matched or weighted on known columns."""
    return balance(run) if samples(run)[0].after and _to_balance(run) else None
