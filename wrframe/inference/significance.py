"""Tests of no difference for matched pairs, over arrays of counts."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from wrframe.core import arguments
from wrframe.core.arrays import Floats
from wrframe.inference.estimates import OnScale
from wrframe.inference.intervals import student_quantile
from wrframe.inference.results import Significance

# The statistic, then the one-sided p-values for "greater" and for "less".
Tails: TypeAlias = tuple[Floats, Floats, Floats]

ALTERNATIVES = ("two-sided", "greater", "less")
_EQUAL_STATISTICS = 1e-9


def mcnemar_z(w: Floats, lo: Floats, null: float = 1.0) -> Floats:
    """Return (w - l) / sqrt(w + l), or its like for another ratio; 0 when no pair was decided."""
    return np.asarray((w - null * lo) / np.sqrt(null * np.where(w + lo > 0, w + lo, 1)))


def _normal(z: Floats) -> Tails:
    return z, scipy.special.ndtr(-z), scipy.special.ndtr(z)


def _pocock(w: Floats, lo: Floats, null: float) -> Tails:
    z = (w - null * lo) / (1 + null) * np.sqrt((w + lo) / (w * lo))
    return _normal(np.where(w + lo > 0, z, 0))


def _at_least(k: Floats, others: Floats, chance: float) -> Floats:
    """Return the chance of `k` or more heads in ``k + others`` tosses."""
    tail = scipy.special.betainc(np.maximum(k, 1), np.maximum(others, 0) + 1, chance)
    return np.where(k <= 0, 1, np.where(others < 0, 0, tail))


def _binomial(observed_weight: float, w: Floats, lo: Floats, null: float) -> Tails:
    def tail(k: Floats, others: Floats, chance: float) -> Floats:
        beyond = _at_least(k + 1, others - 1, chance)
        return observed_weight * _at_least(k, others, chance) + (1 - observed_weight) * beyond

    return w, tail(w, lo, null / (1 + null)), tail(lo, w, 1 / (1 + null))


# Each takes the wins, the losses, and the win ratio under the null hypothesis.
TESTS: dict[str, Callable[[Floats, Floats, float], Tails]] = {
    "mcnemar": lambda w, lo, null: _normal(mcnemar_z(w, lo, null)),
    "pocock": _pocock,
    "exact": partial(_binomial, 1.0),
    "mid-p": partial(_binomial, 0.5),
}
DEFAULT_TEST = "mcnemar"


def _pvalue(greater: Floats, less: Floats, alternative: str) -> Floats:
    if arguments.choice("alternative", alternative, ALTERNATIVES) == "two-sided":
        return np.asarray(np.minimum(2 * np.minimum(greater, less), 1))
    return greater if alternative == "greater" else less


def student_pvalue(
    statistic: float, alternative: str, degrees_of_freedom: float = math.inf
) -> float:
    """Return the p-value of a t statistic, which by default is a standard normal one."""
    t = np.asarray(statistic)
    if degrees_of_freedom == math.inf:
        return float(_pvalue(*_normal(t)[1:], alternative))
    greater, less = (np.asarray(scipy.special.stdtr(degrees_of_freedom, x), float) for x in (-t, t))
    return float(_pvalue(greater, less, alternative))


def null_note(null: float) -> str:
    """Say what a test is against, unless that is no difference."""
    return "" if null == 1 else f"The null hypothesis is a win ratio of {null:g}."


def monte_carlo_test(statistics: Floats, method: str, alternative: str) -> Significance:
    """Set the observed statistic, which comes first, among those of random permutations."""
    extremity = {"two-sided": np.abs(statistics), "greater": statistics, "less": -statistics}[
        alternative
    ]
    # The observed allocation counts itself, so p is never 0.
    pvalue = float(np.mean(extremity >= extremity[0] - _EQUAL_STATISTICS))
    n = len(statistics) - 1
    error = math.sqrt(pvalue * (1 - pvalue) / n)
    note = f"From {n:,} permutations; the Monte Carlo standard error of p is {error:.2g}."
    return Significance(float(statistics[0]), pvalue, method, alternative, note)


def matched_test(
    method: str,
    wins: ArrayLike,
    losses: ArrayLike,
    alternative: str = "two-sided",
    null: float = 1.0,
) -> tuple[Floats, Floats]:
    """Return the statistic and the p-value for each table."""
    w, lo = np.asarray(wins, dtype=float), np.asarray(losses, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic, greater, less = TESTS[method](w, lo, null)
    return statistic, np.where(w + lo > 0, _pvalue(greater, less, alternative), 1)


def matched_test_note(method: str, wins: float, losses: float) -> str:
    """Explain a test on a boundary."""
    if wins == losses == 0:
        return "With no decided pair, p is 1."
    if method == "pocock" and 0 in (wins, losses):
        return "Pocock's statistic is infinite here and its p-value is no evidence; prefer exact."
    return ""


def wald_row(estimate: OnScale, confidence_level: float) -> dict[str, float]:
    """Return an estimate with symmetric limits, and its two-sided p-value against 0."""
    value, se, degrees_of_freedom = estimate
    half = se * student_quantile(confidence_level, degrees_of_freedom)
    pvalue = student_pvalue(value / se, "two-sided", degrees_of_freedom)
    return {"estimate": value, "lower": value - half, "upper": value + half, "pvalue": pvalue}
