"""What a plan is checked for when it meets its data: limits, and keys that it cannot honour."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from wrframe.analysis.cases import check_factor
from wrframe.analysis.schema.keys import blaming
from wrframe.analysis.settings import Settings
from wrframe.comparison.adjustments import check_pair_limit
from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.comparison.regression import check_regression_size
from wrframe.core.arrays import Names
from wrframe.core.columns import Table
from wrframe.core.formats import listing
from wrframe.errors import collect_warnings, few, grave, quote, remedy, warn
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.significance import DEFAULT_TEST, TESTS
from wrframe.inference.ustatistics import ALL_PAIRS_TESTS
from wrframe.matching.balance import balance_table
from wrframe.matching.samples import BeforeAndAfter
from wrframe.models.covariates import read_covariates

_BEYOND_CHANCE = 4.5  # standard errors


def warn_of_idle_keys(settings: Settings) -> None:
    """Warn of each key that some analysis of the plan cannot honour."""
    plan = settings.plan
    if not settings.has_pairs:
        idle = []
        if plan.method not in (DEFAULT_METHOD, "all"):
            idle.append(f"method = {quote(plan.method)}")
        if plan.test in TESTS and plan.test != DEFAULT_TEST:
            idle.append(f"test = {quote(plan.test)}")
        if idle:
            warn(
                f"{listing(idle)} is for matched pairs, and this plan has none. All pairs take "
                "their interval from all_pairs_method, and their tests are "
                f"{few(ALL_PAIRS_TESTS)}."
            )
    elif not set(plan.strata or ()) <= set(settings.matching.exact if settings.matching else ()):
        warn("strata hold for all pairs only. To match within them, list them in exact as well.")
    unmatched = {
        "censoring": plan.censoring != "gehan",
        "patient_weights": plan.patient_weights,
        "cluster": plan.cluster,
    }
    if settings.has_pairs and (keys := [key for key, is_set in unmatched.items() if is_set]):
        warn(f"The matched analysis does not allow for {listing(keys)}. Only all pairs do.")
    if settings.regression and (plan.censoring != "gehan" or settings.is_weighted):
        warn("The win regression uses neither IPCW nor patient weights. Only all pairs do.")
    if not plan.randomized and settings.fits_risk_score:
        warn(
            "A risk score that is fitted without the arm absorbs part of the effect where "
            "treatment is confounded, and so draws the result towards no effect. Match on score = "
            '"propensity", or on both scores.'
        )
    if plan.randomized and settings.uses_propensity:
        warn(
            "The plan matches on a propensity score, as an observational study does, but takes "
            "the arms to be randomized. Unless they were, set randomized = false, so that crude "
            "results are marked as confounded."
        )
    if settings.monitoring and not settings.cutoffs:
        warn(
            grave(
                "The plan has looks but no cutoffs yet, so this result allows for no earlier look."
                + remedy(" List the looks' dates as cutoffs under [monitoring].")
            )
        )
    if settings.cutoff is None and not settings.monitoring and plan.first_day is not None:
        warn("first_day has no effect without a cutoff.")
    if plan.null < 1 and any(step.like_control for step in settings.imputations):
        warn(
            grave(
                "Imputing treated patients like controls draws the arms together, which favours "
                "the claim of non-inferiority."
            )
        )
    if plan.adjust and not (plan.randomized or settings.is_weighted):
        warn(
            "adjust is for randomized trials, and does not remove confounding. Use [weighting], "
            "[matching] or [regression]."
        )


def warn_of_unlike_arms(covariates: Names, design: AllPairsDesign, patients: pd.DataFrame) -> None:
    """Warn if weights serve arms that differ more than randomized ones would."""
    with collect_warnings(silent=True):  # the weighting has raised them
        samples = BeforeAndAfter.read(
            patients, id=design.id, patient_weights=design.patient_weights, **design.arm_keywords
        )
        table = balance_table(samples, covariates)
    n_sets = 1 if design.imputation is None else patients[design.imputation].nunique()
    error = math.sqrt(n_sets / samples.is_treated.sum() + n_sets / (~samples.is_treated).sum())
    if design.cluster is None and (table["smd_before"].abs() > _BEYOND_CHANCE * error).any():
        warn(
            "The arms differ more than chance allows, but the plan takes them to be randomized. "
            "Unless they were, set randomized = false, so that crude results are marked as "
            "confounded."
        )


def check_limits(settings: Settings, everyone: Table) -> None:
    """Refuse now what would be refused after the long parts."""
    plan = settings.plan
    table, is_treated = everyone.arms(plan.arm, plan.treated, plan.control).compared(everyone)
    if plan.baseline:
        read_covariates(table, plan.baseline)
    for factor in plan.subgroups or ():
        check_factor(table, factor, plan.arm)
    if plan.imputation is None and all(name in table for name in plan.strata or ()):
        stratum = table.groups(plan.strata or (), "stratum")
        sizes = [np.bincount(stratum, arm).astype(np.int64) for arm in (is_treated, ~is_treated)]
        check_pair_limit(int(sizes[0] @ sizes[1]), plan.max_pairs)
        if settings.regression is not None:
            with blaming("[regression]"):
                check_regression_size(stratum)
