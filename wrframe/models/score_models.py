"""The two models from which missing scores are drawn: normal, and proportional odds.

Each is fitted to one arm's patients with a value, and draws for some `terms`: rows of standardised
covariates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from wrframe.core.arrays import Floats, Ints

_MOST_CATEGORIES = 200
_N_GROUPS = 20
_RIDGE = 1 / 4  # the second derivative of the penalty β'β/8, which keeps a separated fit finite
_MOST_STEPS = 100


@dataclass(frozen=True)
class NormalModel:
    """Bayesian linear regression. It draws values."""

    coefficients: Floats
    root: Floats  # of (X'X)⁻¹
    residuals: Floats
    terms: Floats

    @classmethod
    def fit(cls, x: Floats, values: Floats, terms: Floats) -> NormalModel:
        """Fit by least squares."""
        x, terms = (np.column_stack([np.ones(len(rows)), rows]) for rows in (x, terms))
        q, r = np.linalg.qr(x)
        root = np.linalg.inv(r)
        coefficients = root @ q.T @ values
        return cls(coefficients, root, values - x @ coefficients, terms)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Draw the variance, the coefficients, and then each value (Rubin 1987, section 5.3)."""
        chi_square = rng.chisquare(len(self.residuals) - len(self.coefficients))
        sd = math.sqrt(self.residuals @ self.residuals / chi_square)
        coefficients = self.coefficients + sd * self.root @ rng.standard_normal(len(self.root))
        return np.asarray(self.terms @ coefficients + sd * rng.standard_normal(len(self.terms)))


def _chances(cuts: Floats, linear: Floats, category: Ints) -> tuple[Floats, Floats]:
    """Return each patient's chance of at most their category, and of a lower one."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    upper, lower = (scipy.special.expit(edges[category + end] - linear) for end in (1, 0))
    return upper, lower


def fit_proportional_odds(x: Floats, category: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Return c and β of P(y ≤ j) = expit(c_j - β'x), by Newton's method, with a penalty.

    No well-kept library has both the case weights and the penalty.
    """
    totals = np.bincount(category, weights)
    k = len(totals) - 1
    theta = np.append(
        scipy.special.logit(totals.cumsum()[:-1] / totals.sum()), np.zeros(x.shape[1])
    )

    def objective(theta: Floats) -> float:
        chance = np.subtract(*_chances(theta[:k], x @ theta[k:], category))
        if not (chance > 0).all():
            return -math.inf
        return float(weights @ np.log(chance) - _RIDGE / 2 * theta[k:] @ theta[k:])

    def by_cut(of_upper: Floats, of_lower: Floats) -> Floats:
        """Sum for each cut over the patients just below it and those just above."""
        below, above = np.bincount(category, of_upper), np.bincount(category, of_lower)
        return np.asarray(below[:-1] + above[1:], dtype=float)

    for _ in range(_MOST_STEPS):
        upper, lower = _chances(theta[:k], x @ theta[k:], category)
        # The first and the negated second derivatives of log(upper - lower), by the two logits.
        du, dl = upper * (1 - upper) / (upper - lower), -lower * (1 - lower) / (upper - lower)
        uu = weights * du * (du - 1 + 2 * upper)
        ll = weights * dl * (dl - 1 + 2 * lower)
        ul = weights * du * dl
        gradient = np.append(
            by_cut(weights * du, weights * dl), -(weights * (du + dl)) @ x - _RIDGE * theta[k:]
        )
        beside = np.diag(np.bincount(category, ul)[1:-1], 1)
        across = np.array([-by_cut((uu + ul) * term, (ll + ul) * term) for term in x.T])
        across = across.reshape(-1, k)
        slopes = (x.T * (uu + ll + 2 * ul)) @ x + _RIDGE * np.eye(x.shape[1])
        information = np.block(
            [[np.diag(by_cut(uu, ll)) + beside + beside.T, across.T], [across, slopes]]
        )
        step = np.linalg.solve(information, gradient)
        if not gradient @ step > 1e-9:
            break
        floor = objective(theta) - 1e-9
        while objective(theta + step) < floor:
            step /= 2
        theta += step
    return theta[:k], theta[k:]


@dataclass(frozen=True)
class OrdinalModel:
    """Proportional odds over the observed values. It draws the patients whose values to copy."""

    x: Floats  # of the patients with a value, from the lowest value up
    category: Ints
    donors: Ints  # their rows
    terms: Floats

    @classmethod
    def fit(cls, x: Floats, values: Floats, terms: Floats, rows: Ints) -> OrdinalModel:
        """Rank the values. Very many distinct ones are grouped by quantile."""
        if len(np.unique(values)) > _MOST_CATEGORIES:
            edges = np.quantile(values, np.arange(1, _N_GROUPS) / _N_GROUPS)
            # A floor or a ceiling that many share is a group of its own.
            groups = (
                np.searchsorted(edges, values) + np.isin(values, edges[1:][np.diff(edges) == 0]) / 2
            )
        else:
            groups = values
        order = np.argsort(values, kind="stable")
        return cls(x[order], np.unique(groups, return_inverse=True)[1][order], rows[order], terms)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Refit under Rubin's Bayesian bootstrap, which carries the model's own uncertainty."""
        n, count = len(self.category), len(self.terms)
        weights = n * rng.dirichlet(np.ones(n))
        drawn = np.zeros(count, dtype=np.int64)
        if self.category[-1]:
            cuts, slopes = fit_proportional_odds(self.x, self.category, weights)
            drawn = np.searchsorted(cuts, self.terms @ slopes + rng.logistic(size=count))
        first, stop = (np.searchsorted(self.category, drawn, side) for side in ("left", "right"))
        return self.donors[rng.integers(first, stop)]
