"""Inverse-probability-of-censoring weights: censored patients hand their weight to later ones.

This is Efron's redistribution to the right, which gives the Kaplan-Meier weights.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.inference.influence import CaseWeights


def final_censoring(time: Floats, is_complete: Flags) -> float | None:
    """Return the time of a censoring after which nobody is left to take its weight, or None."""
    last = time.max()
    return float(last) if (~is_complete & (time == last)).any() else None


@dataclass(frozen=True)
class CensoringWeights(CaseWeights):
    """The weights of one arm and stratum, with each censoring shared among later patients."""

    original: Floats
    growth: Floats  # of each patient's weight; 0 for the censored
    n_earlier: Ints  # how many of the censoring times lie before each patient's time
    censored: Floats  # c_u, the weight censored at each of those times u
    later: Floats  # R_u, the weight of the patients with later times

    @classmethod
    def redistribute(cls, weights: Floats, time: Floats, is_complete: Flags) -> CensoringWeights:
        """Multiply each weight by the product of 1 + c_u / R_u over the times u before its own.

        There must be no `final_censoring`.
        """
        giving = ~is_complete
        times, place = np.unique(time[giving], return_inverse=True)
        n_earlier = np.searchsorted(times, time)
        censored = np.bincount(place, weights[giving], len(times)).astype(float)
        later = _sum_over_later(weights, n_earlier, len(times))
        growth = np.append(1, np.cumprod(1 + censored / later))[n_earlier] * is_complete
        return cls(weights / weights.sum() * growth, weights, growth, n_earlier, censored, later)

    def influence(self, shares: Floats, mean: Floats) -> Floats:
        """Add to the direct influence that of estimating the chance of censoring.

        With q_u the direct influence of the patients later than u, a patient censored at u gains
        w q_u / (c_u + R_u), and everyone loses w q_u c_u / (R_u (c_u + R_u)) for each earlier u.
        """
        direct = super().influence(shares, mean)
        handed = np.column_stack(
            [_sum_over_later(c, self.n_earlier, len(self.later)) for c in direct.T]
        )
        gain = handed / (self.censored + self.later)[:, None]
        loss = np.cumsum(gain * (self.censored / self.later)[:, None], axis=0)
        zero = np.zeros((1, direct.shape[1]))
        own_gain = np.vstack([gain, zero])[self.n_earlier] * (self.growth == 0)[:, None]
        own_loss = np.vstack([zero, loss])[self.n_earlier]
        return np.asarray(direct + self.original[:, None] * (own_gain - own_loss))


def _sum_over_later(values: Floats, n_earlier: Ints, n_times: int) -> Floats:
    """For each censoring time, sum the values of the patients whose times are later."""
    return np.bincount(n_earlier, values, n_times + 1)[::-1].cumsum()[::-1][1:].astype(float)
