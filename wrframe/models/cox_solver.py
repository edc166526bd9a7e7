"""A small Newton solver for the Cox model, with Efron's handling of ties.

lifelines fits every model that a user sees. This gives it a starting point where its own steps go
astray, and gives the score in the many trials of a simulation. A test holds the two together.
"""

from __future__ import annotations

import numpy as np

from wrframe.core.arrays import Flags, Floats
from wrframe.models.fitting import RUNAWAY_SE, usual_spread

_MOST_STEPS = 60
_MOST_HALVINGS = 40
# The last step, in log units per standard deviation. It leaves an error of about its square.
_CONVERGED = 1e-5


class _PartialLikelihood:
    def __init__(self, matrix: Floats, time: Floats, event: Flags) -> None:
        order = np.argsort(-time)
        self._x, later_first = matrix[order], -time[order]
        self._events = np.flatnonzero(event[order])
        event_times = later_first[self._events]
        self._last_at_risk = np.searchsorted(later_first, event_times, "right") - 1
        self._events_after = np.searchsorted(event_times, later_first)
        first, stop = (np.searchsorted(event_times, event_times, end) for end in ("left", "right"))
        self._share_gone = (np.arange(len(first)) - first) / (stop - first)
        self._tie_starts = np.flatnonzero(self._share_gone == 0)
        self._tie_sizes = (stop - first)[self._tie_starts]
        self._with_one = np.column_stack([np.ones(len(time)), self._x])

    def _sum_over_ties(self, values: Floats) -> Floats:
        if len(self._tie_starts) == len(values):
            return values
        return np.repeat(np.add.reduceat(values, self._tie_starts), self._tie_sizes, axis=0)

    def at(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, its gradient and the information."""
        x, events = self._x, self._events
        linear = x @ beta
        linear -= (linear.max() + linear.min()) / 2
        terms = np.exp(linear)[:, None] * self._with_one
        sums = terms.cumsum(axis=0)[self._last_at_risk]
        sums -= self._share_gone[:, None] * self._sum_over_ties(terms[events])
        at_risk, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
        hazard = np.append((1 / at_risk)[::-1].cumsum()[::-1], 0)[self._events_after]
        hazard[events] -= self._sum_over_ties(self._share_gone / at_risk)
        information = (x.T * (hazard * terms[:, 0])) @ x - means.T @ means
        return (
            linear[events].sum() - np.log(at_risk).sum(),
            (x[events] - means).sum(axis=0),
            information,
        )


def solve_cox(matrix: Floats, time: Floats, event: Flags, penalizer: float = 0.0) -> Floats | None:
    """Return the coefficients, or None if they are not finite. The penalty is that of lifelines."""
    sd = matrix.std(axis=0, ddof=1)
    likelihood = _PartialLikelihood((matrix - matrix.mean(axis=0)) / sd, time, event)
    ridge = len(time) * penalizer * np.eye(len(sd))
    least_information = ((usual_spread(matrix) / sd).min() / RUNAWAY_SE) ** 2
    beta = np.zeros(len(sd))
    value, gradient, information = likelihood.at(beta)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not np.linalg.eigvalsh(information + ridge)[0] > least_information:
                return None
            step = np.linalg.solve(information + ridge, gradient - ridge @ beta)
            if np.abs(step).max() < _CONVERGED:
                return np.asarray((beta + step) / sd)
            floor = value - beta @ ridge @ beta / 2 - 1e-10 * (1 + abs(value))
            for _ in range(_MOST_HALVINGS):
                value, gradient, information = likelihood.at(beta + step)
                penalty = (beta + step) @ ridge @ (beta + step) / 2
                if value - penalty >= floor and np.isfinite(information).all():
                    break
                step /= 2
            else:
                return None
            beta += step
    return None
