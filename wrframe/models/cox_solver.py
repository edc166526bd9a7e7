"""A small Newton solver for the Cox model.

lifelines fits every model that a user sees. This gives it a starting point where its own steps go
astray, and gives the score in the many trials of a simulation, both with Efron's ties. A test holds
the two together. With weights, strata and Breslow's ties, it also fits the model of censoring.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wrframe.core.arrays import Flags, Floats
from wrframe.models.fitting import RUNAWAY_SE, usual_spread

_MOST_STEPS = 60
_MOST_HALVINGS = 40
# The last step, in log units per standard deviation. It leaves an error of about its square.
_CONVERGED = 1e-5


class PartialLikelihood:
    """The likelihood of one stratum. Patients with `weights` take Breslow's rule for ties."""

    def __init__(
        self, matrix: Floats, time: Floats, event: Flags, weights: Floats | None = None
    ) -> None:
        # From the latest time down, each risk set is a running sum.
        order = np.argsort(-time)
        self._x, later_first = matrix[order], -time[order]
        self._weights = np.ones(len(time)) if weights is None else weights[order]
        self._events = np.flatnonzero(event[order])
        event_times = later_first[self._events]
        self._last_at_risk = np.searchsorted(later_first, event_times, "right") - 1
        self._events_after = np.searchsorted(event_times, later_first)
        first, stop = (np.searchsorted(event_times, event_times, end) for end in ("left", "right"))
        # Efron: by the k-th of d tied events, a share k/d of those patients has left the risk set.
        self._share_gone = (np.arange(len(first)) - first) / (stop - first)
        self._is_efron = weights is None and self._share_gone.any()
        self._tie_starts = np.flatnonzero(self._share_gone == 0)
        self._tie_sizes = (stop - first)[self._tie_starts]
        self._with_one = self._weights[:, None] * np.column_stack([np.ones(len(time)), self._x])

    def _sum_over_ties(self, values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, self._tie_starts), self._tie_sizes, axis=0)

    def at(self, beta: Floats) -> tuple[float, Floats, Floats]:
        """Return the log likelihood, its gradient and the information."""
        x, events, weights = self._x, self._events, self._weights[self._events]
        linear = x @ beta
        linear -= (linear.max() + linear.min()) / 2
        terms = np.exp(linear)[:, None] * self._with_one
        sums = terms.cumsum(axis=0)[self._last_at_risk]
        if self._is_efron:
            sums -= self._share_gone[:, None] * self._sum_over_ties(terms[events])
        at_risk, means = sums[:, 0], sums[:, 1:] / sums[:, :1]
        hazard = np.append((weights / at_risk)[::-1].cumsum()[::-1], 0)[self._events_after]
        if self._is_efron:
            hazard[events] -= self._sum_over_ties(self._share_gone / at_risk)
        information = (x.T * (hazard * terms[:, 0])) @ x - (means.T * weights) @ means
        return (
            weights @ (linear[events] - np.log(at_risk)),
            weights @ (x[events] - means),
            information,
        )


def maximise(
    strata: Sequence[PartialLikelihood], ridge: Floats, least_information: float = 0
) -> tuple[Floats, Floats] | None:
    """Return the coefficients under the penalty β' `ridge` β / 2, and the penalised information."""

    def penalised(beta: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, information = -beta @ ridge @ beta / 2, -ridge @ beta, ridge
        for of_value, of_gradient, of_information in (stratum.at(beta) for stratum in strata):
            value, gradient = value + of_value, gradient + of_gradient
            information = information + of_information
        return float(value), gradient, information

    beta = np.zeros(len(ridge))
    value, gradient, information = penalised(beta)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not np.linalg.eigvalsh(information)[0] > least_information:
                return None
            step = np.linalg.solve(information, gradient)
            if np.abs(step).max() < _CONVERGED:
                return beta + step, information
            floor = value - 1e-10 * (1 + abs(value))
            for _ in range(_MOST_HALVINGS):
                value, gradient, information = penalised(beta + step)
                if value >= floor and np.isfinite(information).all():
                    break
                step /= 2
            else:
                return None
            beta += step
    return None


def solve_cox(matrix: Floats, time: Floats, event: Flags, penalizer: float = 0.0) -> Floats | None:
    """Return the coefficients, or None if they are not finite. The penalty is that of lifelines."""
    sd = matrix.std(axis=0, ddof=1)
    likelihood = PartialLikelihood((matrix - matrix.mean(axis=0)) / sd, time, event)
    least_information = ((usual_spread(matrix) / sd).min() / RUNAWAY_SE) ** 2
    fit = maximise([likelihood], len(time) * penalizer * np.eye(len(sd)), least_information)
    return None if fit is None else np.asarray(fit[0] / sd)
