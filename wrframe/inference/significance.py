"""Tests of no difference for matched pairs, over arrays of counts."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from wrframe.core import arguments
from wrframe.core.arrays import Floats

# The statistic, then the one-sided p-values for "greater" and for "less".
Tails: TypeAlias = tuple[Floats, Floats, Floats]

ALTERNATIVES = ("two-sided", "greater", "less")


def mcnemar_z(w: Floats, lo: Floats) -> Floats:
    """Return (w - l) / sqrt(w + l), or 0 when no pair was decided."""
    return (w - lo) / np.sqrt(np.maximum(w + lo, 1))


def _normal(z: Floats) -> Tails:
    return z, scipy.special.ndtr(-z), scipy.special.ndtr(z)


def _pocock(w: Floats, lo: Floats) -> Tails:
    return _normal(np.where(w + lo > 0, (w - lo) / 2 * np.sqrt((w + lo) / (w * lo)), 0))


def _at_least(k: Floats, others: Floats) -> Floats:
    """Return the chance of `k` or more heads in ``k + others`` fair tosses."""
    tail = scipy.special.betainc(np.maximum(k, 1), np.maximum(others, 0) + 1, 0.5)
    return np.where(k <= 0, 1, np.where(others < 0, 0, tail))


def _binomial(observed_weight: float, w: Floats, lo: Floats) -> Tails:
    def tail(k: Floats, others: Floats) -> Floats:
        beyond = _at_least(k + 1, others - 1)
        return observed_weight * _at_least(k, others) + (1 - observed_weight) * beyond

    return w, tail(w, lo), tail(lo, w)


TESTS: dict[str, Callable[[Floats, Floats], Tails]] = {
    "mcnemar": lambda w, lo: _normal(mcnemar_z(w, lo)),
    "pocock": _pocock,
    "exact": partial(_binomial, 1.0),
    "mid-p": partial(_binomial, 0.5),
}
DEFAULT_TEST = "mcnemar"


def _pvalue(greater: Floats, less: Floats, alternative: str) -> Floats:
    if arguments.choice("alternative", alternative, ALTERNATIVES) == "two-sided":
        return np.asarray(np.minimum(2 * np.minimum(greater, less), 1))
    return greater if alternative == "greater" else less


def normal_pvalue(z: float, alternative: str) -> float:
    """Return the p-value of a standard normal statistic."""
    return float(_pvalue(*_normal(np.asarray(z))[1:], alternative))


def matched_test(
    method: str, wins: ArrayLike, losses: ArrayLike, alternative: str = "two-sided"
) -> tuple[Floats, Floats]:
    """Return the statistic and the p-value for each table."""
    w, lo = np.asarray(wins, dtype=float), np.asarray(losses, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic, greater, less = TESTS[method](w, lo)
    return statistic, np.where(w + lo > 0, _pvalue(greater, less, alternative), 1)


def matched_test_note(method: str, wins: int, losses: int) -> str:
    """Explain a test on a boundary."""
    if wins == losses == 0:
        return "With no decided pair, p is 1."
    if method == "pocock" and 0 in (wins, losses):
        return "Pocock's statistic is infinite here and its p-value is no evidence; prefer exact."
    return ""
