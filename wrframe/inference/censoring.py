"""Inverse-probability-of-censoring weights: censored patients hand their mass to later ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.inference.influence import Masses


def stranded_at(weights: Floats, time: Floats, is_complete: Flags) -> float | None:
    """Return the time of a censoring after which nobody is left to take its mass, or None."""
    last = time[weights > 0].max()
    return float(last) if ((weights > 0) & ~is_complete & (time == last)).any() else None


@dataclass(frozen=True)
class RedistributedMasses(Masses):
    """The masses of one arm and stratum, with each censoring shared among later patients."""

    weights: Floats
    growth: Floats  # of each patient's mass; 0 for the censored
    n_earlier: Ints  # how many of the censoring times lie before each patient's time
    censored: Floats  # the weight censored at each of those times
    later: Floats  # the weight of the patients with later times

    @classmethod
    def after_censoring(
        cls, weights: Floats, time: Floats, is_complete: Flags
    ) -> RedistributedMasses:
        """Redistribute to the right. No censoring may be `stranded_at` the end."""
        giving = ~is_complete & (weights > 0)
        times, place = np.unique(time[giving], return_inverse=True)
        n_earlier = np.searchsorted(times, time)
        censored = np.bincount(place, weights[giving], len(times)).astype(float)
        later = _sum_over_later(weights, n_earlier, len(times))
        growth = np.append(1, np.cumprod(1 + censored / later))[n_earlier] * is_complete
        return cls(weights / weights.sum() * growth, weights, growth, n_earlier, censored, later)

    def influence(self, own: Floats, mean: Floats) -> Floats:
        """Add to the direct influence that of estimating the chance of censoring."""
        direct = super().influence(own, mean)
        handed = np.column_stack(
            [_sum_over_later(c, self.n_earlier, len(self.later)) for c in direct.T]
        )
        gain = handed / (self.censored + self.later)[:, None]
        loss = np.cumsum(gain * (self.censored / self.later)[:, None], axis=0)
        zero = np.zeros((1, direct.shape[1]))
        own_gain = np.vstack([gain, zero])[self.n_earlier] * (self.growth == 0)[:, None]
        return np.asarray(
            direct + self.weights[:, None] * (own_gain - np.vstack([zero, loss])[self.n_earlier])
        )


def _sum_over_later(values: Floats, n_earlier: Ints, n_times: int) -> Floats:
    """For each censoring time, sum the values of the patients whose times are later."""
    return np.bincount(n_earlier, values, n_times + 1)[::-1].cumsum()[::-1][1:].astype(float)
