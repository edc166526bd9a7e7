"""Censoring weights for drop-out that depends on covariates, through a Cox model of being censored.

Patient j has the relative hazard r_j and the weight w_j. At each time u of a censoring, S0(u) is
the sum of w r over those at risk, x̄(u) their mean covariates, and dΛ(u) the weight censored over
S0(u).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.inference.influence import CaseWeights

_LARGEST_STEP = 0.95  # of one time's chance of censoring, so that no weight is infinite
_SMALL_STEP = 0.1
_SERIES_TERMS = 12  # which leave log(1 - x) an error under 1e-14, for a small step x


def _sum_from(values: Floats, n_times_at_risk: Ints, n_times: int) -> Floats:
    """For each time, sum the columns of the patients who have more times than those before it."""
    sums = [np.bincount(n_times_at_risk, column, n_times + 1) for column in values.T]
    return np.asarray(np.transpose(sums)[::-1].cumsum(axis=0)[::-1][1:], dtype=float)


def _running(values: Floats) -> Floats:
    """Return the sums of the first 0, 1, 2 and more rows."""
    return np.concatenate([np.zeros((1, *values.shape[1:])), values.cumsum(axis=0)])


@dataclass(frozen=True)
class RiskSets:
    """One arm of one stratum. Complete patients leave before the censorings of their day."""

    weights: Floats
    x: Floats
    risk: Floats
    is_censored: Flags
    n_earlier: Ints  # how many of the censoring times lie before each patient's time
    n_times: int

    @classmethod
    def of(
        cls, weights: Floats, x: Floats, beta: Floats, time: Floats, censored: Flags
    ) -> RiskSets:
        """Find the times of the censorings."""
        times = np.unique(time[censored])
        return cls(weights, x, np.exp(x @ beta), censored, np.searchsorted(times, time), len(times))

    @cached_property
    def _sums(self) -> Floats:
        terms = (self.weights * self.risk)[:, None] * np.column_stack(
            [np.ones(len(self.x)), self.x]
        )
        return _sum_from(terms, self.n_earlier + self.is_censored, self.n_times)

    @property
    def at_risk(self) -> Floats:
        """S0(u)."""
        return self._sums[:, 0]

    @property
    def means(self) -> Floats:
        """x̄(u)."""
        return self._sums[:, 1:] / self._sums[:, :1]

    @cached_property
    def hazard(self) -> Floats:
        """dΛ(u)."""
        censored = self.is_censored
        return (
            np.bincount(self.n_earlier[censored], self.weights[censored], self.n_times)
            / self.at_risk
        )

    def against_martingale(self, terms: Floats) -> Floats:
        """Return Σ_u M_j(u) f(u), given a row of f for each u. M_j is w_j (dN_j - Y_j r_j dΛ)."""
        observed = np.vstack([terms, np.zeros(terms.shape[1])])[self.n_earlier]
        expected = _running(terms * self.hazard[:, None])[self.n_earlier + self.is_censored]
        gap = self.is_censored[:, None] * observed - self.risk[:, None] * expected
        return np.asarray(self.weights[:, None] * gap)

    @property
    def scores(self) -> Floats:
        """Each patient's score residual, Σ_u M_j(u) (x_j - x̄(u))."""
        residual = self.against_martingale(np.ones((self.n_times, 1)))
        return residual * self.x - self.against_martingale(self.means)

    def log_chance_of_staying(self) -> Floats:
        """Return Σ log(1 - min(r_i dΛ(u), 0.95)) over the times u before each patient's own.

        For small steps the logarithm's series turns that into running sums. The exponential of
        -r Λ is no substitute: it fails when many losses are dated at one visit.
        """
        is_small = self.hazard * self.risk.max() < _SMALL_STEP
        total, small = np.zeros(len(self.risk)), self.hazard * is_small
        for power in range(1, _SERIES_TERMS + 1):
            total -= self.risk**power * _running(small**power)[self.n_earlier] / power
        for place in np.flatnonzero(~is_small):
            later = np.flatnonzero(self.n_earlier > place)
            total[later] += np.log1p(
                -np.minimum(self.risk[later] * self.hazard[place], _LARGEST_STEP)
            )
        return total


@dataclass(frozen=True)
class WeightsByRisk(CaseWeights):
    """The weights of one arm and stratum, divided by each complete patient's chance of being so."""

    sets: RiskSets
    growth: Floats  # of each patient's weight; 0 for the censored
    on_coefficients: Floats  # each patient's influence on those of the arm's Cox model

    @classmethod
    def of_model(cls, sets: RiskSets, information: Floats) -> WeightsByRisk:
        """Take the penalised information of the model, which serves all the arm's strata."""
        growth = np.exp(
            -np.where(sets.is_censored, np.inf, sets.log_chance_of_staying()).clip(-600)
        )
        weights = sets.weights * growth
        on_coefficients = np.linalg.solve(information, sets.scores.T).T.astype(float)
        return cls(weights / weights.sum(), sets, growth, on_coefficients)

    def _later(self, direct: Floats) -> Floats:
        """Return q(u), the sum of d_i r_i over the patients later than u."""
        sets = self.sets
        return _sum_from(direct * sets.risk[:, None], sets.n_earlier, sets.n_times)

    def influence(self, shares: Floats, mean: Floats) -> Floats:
        """Add to the direct influence d that of the baseline hazard, Σ_u M_j(u) q(u) / S0(u)."""
        direct = super().influence(shares, mean)
        return direct + self.sets.against_martingale(
            self._later(direct) / self.sets.at_risk[:, None]
        )

    def slopes(self, patient_shares: Floats, mean: Floats) -> Floats:
        """Return how the coefficients move p: Σ d_i r_i Λ(T_i-) x_i - Σ_u x̄(u) q(u) dΛ(u)."""
        sets, direct = self.sets, super().influence(patient_shares, mean)
        exposure = sets.risk * _running(sets.hazard)[sets.n_earlier]
        handed = self._later(direct) * sets.hazard[:, None]
        return np.asarray((sets.x.T * exposure) @ direct - sets.means.T @ handed)
