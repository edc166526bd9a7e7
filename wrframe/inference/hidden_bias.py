"""Rosenbaum's bounds on a one-sided p-value (Observational Studies, 2002, chapter 4).

Gamma is how many times the odds of treatment may differ between matched patients.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy

from wrframe.core.arrays import Floats
from wrframe.inference.significance import matched_test

Bound: TypeAlias = Callable[[float], float]
_SAME_MEAN = 1e-12


def bound_for_pairs(wins: int, losses: int) -> Bound:
    """Return P(Binomial(w + l, Γ / (1 + Γ)) ≥ w), with w the larger count."""
    ahead, behind = max(wins, losses), min(wins, losses)
    return lambda gamma: float(matched_test("exact", ahead, behind, "greater", gamma)[1])


def bound_for_sets(scores: Sequence[Floats]) -> Bound:
    """Return the separable bound of Gastwirth, Krieger and Rosenbaum (JRSS B 2000;62:545-555).

    Each array holds the sets of one size, a row each, with the treated patient's score first.
    """
    observed = sum(of_size[:, 0].sum() for of_size in scores)
    direction = -1 if observed < 0 else 1
    ranked = [-np.sort(-direction * of_size, axis=1) for of_size in scores]

    def bound(gamma: float) -> float:
        mean = variance = 0.0
        for of_size in ranked:
            # Column j - 1 gives the odds Γ to the top j scores, and 1 to the rest.
            odds = of_size.shape[1] + (gamma - 1) * np.arange(1, of_size.shape[1])
            means, squares = (
                (power.sum(axis=1, keepdims=True) + (gamma - 1) * power.cumsum(axis=1)[:, :-1])
                / odds
                for power in (of_size, of_size**2)
            )
            largest = means.max(axis=1, keepdims=True)
            mean += largest.sum()
            variance += (
                np.where(means >= largest - _SAME_MEAN, squares - means**2, 0).max(axis=1).sum()
            )
        if not (variance > 0 and any(of_size[:, 0].any() for of_size in scores)):
            return 1.0
        return float(scipy.special.ndtr((mean - abs(observed)) / math.sqrt(variance)))

    return bound


def tipping_gamma(bound: Bound, alpha: float) -> float:
    """Return the gamma at which a bound reaches `alpha`, or 1 if it is there already."""
    if bound(1) >= alpha:
        return 1.0
    beyond = 2.0
    while bound(beyond) < alpha:
        beyond *= 4
    return float(scipy.optimize.brentq(lambda gamma: bound(gamma) - alpha, 1, beyond, xtol=1e-10))
