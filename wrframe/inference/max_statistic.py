"""The distribution of the largest |Z| among correlated statistics."""

from __future__ import annotations

import math

import numpy as np
import scipy

from wrframe.core.arrays import Floats
from wrframe.inference.intervals import student_quantile
from wrframe.inference.significance import student_pvalue

_LOG2_DIRECTIONS = 14
_TAIL_DRAWS = 4096
_MOST_SPREAD = 4  # of the directions' terms, over their mean: a relative error of 3%


class LargestStatistic:
    """The largest |Z| of a multivariate normal or t, by the spherical-radial integral.

    Z is a radius r times a direction u, so P(max |Z| > c) is the mean over the directions of P(r >
    c / max |u|), which is a chi-squared or F tail. See Genz and Bretz,
    Computation of Multivariate Normal and t Probabilities, 2009.
    """

    def __init__(self, correlation: Floats, degrees_of_freedom: float) -> None:
        variances, axes = np.linalg.eigh(correlation)
        kept = variances > 1e-10
        self._count, self._rank = len(correlation), int(kept.sum())
        self._degrees_of_freedom, self._correlation = degrees_of_freedom, correlation
        # The points are seeded, so that the same results always give the same limits.
        points = scipy.stats.qmc.Sobol(self._rank, seed=0).random_base2(_LOG2_DIRECTIONS)
        normal = scipy.special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))
        directions = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        root = (axes[:, kept] * np.sqrt(variances[kept])).T
        self._reach = np.abs(directions @ root).max(axis=1)
        self._draws = normal[:_TAIL_DRAWS] @ root

    def _mean_reciprocal_count(self, value: float, alone: float) -> float:
        """Return the mean of 1 / (how many |Z| exceed `value`), given that a random one does.

        Times Bonferroni's bound, this is the tail (Owen, Maximov and Chertkov, Electron J Stat
        2019;13:231-254). Its relative error stays small however far out the tail lies.
        """
        draws, freedom = self._draws, min(self._degrees_of_freedom, 1e9)
        rng = np.random.default_rng(0)
        chosen = np.arange(len(draws)) % self._count
        beyond = -scipy.special.stdtrit(freedom, alone / 2 * (1 - rng.random(len(draws))))[:, None]
        slopes = self._correlation[chosen]
        residuals = draws - slopes * draws[np.arange(len(draws)), chosen, None]
        scale = np.sqrt((freedom + beyond**2) / rng.chisquare(freedom + 1, beyond.shape))
        counts = (np.abs(slopes * beyond + scale * residuals) >= value).sum(axis=1)
        return float(np.mean(1 / np.maximum(counts, 1)))

    def tail(self, value: float) -> float:
        """Return the chance that the largest |Z| exceeds `value`."""
        squares, freedom = (value / self._reach) ** 2, self._degrees_of_freedom
        if freedom == math.inf:
            terms = scipy.special.chdtrc(self._rank, squares)
        else:
            terms = scipy.special.fdtrc(self._rank, freedom, squares / self._rank)
        alone = student_pvalue(value, "two-sided", freedom)
        bonferroni = self._count * alone
        # Far out in a large family, a few directions hold the whole mean.
        if alone > 0 and not terms.std() < _MOST_SPREAD * terms.mean():
            return min(1, bonferroni * self._mean_reciprocal_count(value, alone))
        return float(np.clip(terms.mean(), alone, min(1, bonferroni)))

    def quantile(self, confidence_level: float) -> float:
        """Return the value that the largest |Z| stays under with this chance."""
        alpha = 1 - confidence_level
        beyond = 1 + student_quantile(1 - alpha / self._count, self._degrees_of_freedom)
        return float(scipy.optimize.brentq(lambda value: self.tail(value) - alpha, 0, beyond))
