"""Testing that several levels, of a subgroup factor or of the strata, share one true value."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from wrframe.core.arrays import Floats
from wrframe.core.formats import format_measurement
from wrframe.core.notes import Notes
from wrframe.inference.estimates import IndependentTerms, OnScale, joint_covariance
from wrframe.inference.results import ANY_DIFFERENCE, Significance

_FEWEST_DEGREES_OF_FREEDOM = 6
HOMOGENEITY_TESTS = {"cochran-q": "Cochran's Q", "welch-f": "Welch's F", "wald-f": "Wald's F"}


class Level(NamedTuple):
    """One level's estimate. With clusters: their influences, and how many its smaller arm has."""

    estimate: OnScale = OnScale()
    influence: IndependentTerms | None = None
    n_clusters: int = 0

    @property
    def is_usable(self) -> bool:
        """Whether it has a standard error."""
        return math.isfinite(self.estimate.value) and 0 < self.estimate.se < math.inf


def _undefined(method: str, why: str) -> Significance:
    return Significance(math.nan, math.nan, method, ANY_DIFFERENCE, why)


def _f_test(method: str, statistic: float, numerator: int, denominator: float) -> Significance:
    pvalue = float(scipy.special.fdtrc(numerator, denominator, statistic))
    remark = f"Degrees of freedom: {numerator} and {format_measurement(denominator)}."
    return Significance(statistic, pvalue, method, ANY_DIFFERENCE, remark)


def _independent(estimates: Sequence[OnScale]) -> Significance:
    """Use Cochran's Q or, on finite degrees of freedom, Welch's F (Biometrika 1951;38:330-336)."""
    values, errors, degrees_of_freedom = np.array(estimates).T
    precision = errors**-2
    k = len(values)
    q = float(precision @ (values - np.average(values, weights=precision)) ** 2)
    spread = float(np.sum((1 - precision / precision.sum()) ** 2 / degrees_of_freedom))
    if not spread:
        pvalue = float(scipy.special.chdtrc(k - 1, q))
        return Significance(q, pvalue, "cochran-q", ANY_DIFFERENCE, f"Degrees of freedom: {k - 1}.")
    statistic = q / (k - 1) / (1 + 2 * (k - 2) * spread / (k**2 - 1))
    return _f_test("welch-f", statistic, k - 1, (k**2 - 1) / (3 * spread))


def _wald(values: Floats, influences: Sequence[IndependentTerms], n_clusters: int) -> Significance:
    """Refer the Wald statistic of q contrasts, times (U - q) / (q (U - 1)), to F(q, U - q)."""
    q = len(values) - 1
    contrasts = np.diff(np.eye(q + 1), axis=0)
    covariance = contrasts @ joint_covariance(influences) @ contrasts.T
    if n_clusters <= q or np.linalg.matrix_rank(covariance) < q:
        return _undefined("wald-f", "There are too few clusters to test so many levels.")
    wald = float(contrasts @ values @ np.linalg.solve(covariance, contrasts @ values))
    return _f_test("wald-f", wald * (n_clusters - q) / (q * (n_clusters - 1)), q, n_clusters - q)


def _clustered(levels: Sequence[Level], fewest_clusters: int) -> Significance:
    influences = [level.influence for level in levels if level.influence is not None]
    levels_spanned = Counter(
        cluster for influence in influences for cluster in influence.by_data_set[0].index
    )
    if 2 * sum(count > 1 for count in levels_spanned.values()) > len(levels_spanned):
        values = np.array([level.estimate.value for level in levels])
        return _wald(values, influences, len(levels_spanned))
    # The c clusters of a level's smaller arm give it 2(c - 1) degrees of freedom.
    if 2 * (fewest_clusters - 1) < _FEWEST_DEGREES_OF_FREEDOM:
        why = "The levels cannot be compared, since one has fewer than 4 clusters in an arm."
        return _undefined("welch-f", why)
    estimates = []
    for level in levels:
        degrees_of_freedom: float = 2 * (level.n_clusters - 1)
        if len(influences[0].between) > 1:  # Rubin's may be fewer
            degrees_of_freedom = min(degrees_of_freedom, level.estimate.degrees_of_freedom)
        estimates.append(level.estimate._replace(degrees_of_freedom=degrees_of_freedom))
    return _independent(estimates)


def homogeneity(levels: Sequence[Level]) -> Significance:
    """Test the levels. One that has no standard error is left out."""
    usable = [level for level in levels if level.is_usable]
    if len(usable) < 2:
        why = "Homogeneity is undefined: it needs two strata with both wins and losses."
        if any(level.n_clusters == 1 for level in levels):
            why = "The levels cannot be compared, since in some an arm lies in one cluster."
        return _undefined("cochran-q", why)
    if usable[0].influence is None:
        tested = _independent([level.estimate for level in usable])
    else:
        tested = _clustered(usable, min(level.n_clusters for level in levels if level.n_clusters))
    if left_out := len(levels) - len(usable):
        remark = f"Strata left out for want of a standard error: {left_out}."
        return replace(tested, note=Notes(tested.note, remark))
    return tested
