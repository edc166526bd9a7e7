"""The terms of a risk or a propensity score: covariates with their gaps marked, and as curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Names
from wrframe.core.columns import Table
from wrframe.errors import DataError, few, quote
from wrframe.models.covariates import Covariate, independent_columns, read_covariates

MISSING_RULES = ("drop", "indicator")
_KNOTS = (0.05, 0.35, 0.65, 0.95)  # Harrell's quantiles for four knots


def check_terms(covariates: Names, missing: object, splines: Names | None) -> list[str]:
    """Check the two options, and return the covariates that enter as curves."""
    arguments.choice("missing", missing, MISSING_RULES)
    curved = arguments.distinct("splines", splines)
    if others := [name for name in curved if name not in arguments.listed(covariates)]:
        raise DataError(f"splines names {few(others)}, which is not among the covariates. Add it.")
    return curved


def _spline(covariate: Covariate, values: Floats) -> list[Covariate]:
    """Return the three terms of a natural cubic spline, which is straight beyond its knots."""
    if covariate.categories is not None:
        raise DataError(f"splines names {quote(covariate.name)}, which holds categories.")
    observed = covariate.values[~np.isnan(covariate.values)]
    knots = np.quantile(observed, _KNOTS) if len(observed) else np.zeros(len(_KNOTS))
    if min(len(np.unique(knots)), len(np.unique(observed)) - 1) < len(_KNOTS):
        raise DataError(
            f"{quote(covariate.name)} has too few distinct values for a spline's four knots: its "
            "5th, 35th, 65th and 95th percentiles must differ. Leave it out of splines."
        )
    # Each term is 1 at one knot and 0 at the others. The first knot is the reference.
    basis = scipy.interpolate.CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")
    inside = values.clip(knots[0], knots[-1])
    terms = basis(inside) + basis(inside, 1) * (values - inside)[:, None]
    return [Covariate(f"{covariate.name} (curve {n})", term) for n, term in enumerate(terms.T, 1)]


def _filled(covariate: Covariate) -> Floats:
    """Fill the gaps. Beside a term that marks them, a category's gaps are a level of their own."""
    if (missing := np.isnan(covariate.values)).all():
        raise DataError(f"Covariate {quote(covariate.name)} is missing for everyone. Leave it out.")
    usual = np.nanmean if covariate.categories is None else np.nanmin
    return np.where(missing, usual(covariate.values), covariate.values)


def score_terms(
    table: Table, covariates: Names, missing: str, splines: Names | None
) -> tuple[list[Covariate], list[Covariate]]:
    """Return the covariates, with any gaps filled, and the terms of the model."""
    curved = check_terms(covariates, missing, splines)
    filled, terms, indicators = [], [], []
    for covariate in read_covariates(table, covariates):
        values, gaps = covariate.values, np.isnan(covariate.values)
        if is_marked := missing == "indicator" and gaps.any():
            values = _filled(covariate)
            indicators.append(Covariate(f"{covariate.name} (missing)", gaps.astype(float)))
        filled.append(replace(covariate, values=values))
        if covariate.name in curved:
            terms += _spline(covariate, values)
        elif not (is_marked and np.ptp(values) < 1e-12):  # a flag says all by being there
            terms.append(filled[-1])
    if indicators:  # tests that are ordered together are missing together, and need one term
        correlation = np.atleast_2d(np.corrcoef([indicator.values for indicator in indicators]))
        terms += [indicators[place] for place in independent_columns(correlation)]
    return filled, terms
