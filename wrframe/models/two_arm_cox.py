"""The Cox model with the arm as its one covariate: strata, weights, and events that may recur.

Ties are handled by Efron's method. With recurrent events this is the proportional rates model of
Lin, Wei, Yang and Ying (JRSS B 2000;62:711-730), whose variance must be the robust one. Its ties
take Breslow's rule, since a patient stays at risk after an event.
"""

from __future__ import annotations

import math

import numpy as np

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.endpoints.timed import Events
from wrframe.inference.influence import Influence

_WIDEST_LOG_RATIO = 30.0
_MOST_STEPS = 100


class _RiskSets:
    """Each event's risk set. Events are sorted by stratum, and then by time."""

    def __init__(self, events: Events, is_treated: Flags, weights: Floats, stratum: Ints) -> None:
        distinct, ranks = np.unique(np.append(events.end, events.times), return_inverse=True)
        # On one axis the strata stand end to end, so that running sums serve them all.
        start = stratum * len(distinct)
        place = start[events.owner] + ranks[len(start) :]
        order = np.argsort(place, kind="stable")
        place = place[order]
        self.owner = events.owner[order]
        self.first_at_risk = np.searchsorted(place, start)
        self.last_at_risk = np.searchsorted(place, start + ranks[: len(start)], "right")
        _, first, self.tie, sizes = np.unique(
            place, return_index=True, return_inverse=True, return_counts=True
        )
        # Efron: by the k-th of d tied events, a share k/d of those patients has left the risk set.
        self.share_gone = (np.arange(len(place)) - first[self.tie]) / sizes[self.tie]
        if events.may_repeat:
            self.share_gone = np.zeros(len(place))
        self.event_weight = self.over_ties(weights[self.owner]) / sizes[self.tie]
        self.treated, self.control = (
            self._weight_at_risk(weights * arm) for arm in (is_treated, ~is_treated)
        )

    def over_ties(self, values: Floats) -> Floats:
        """Give each event the sum of the values of the events tied with it."""
        return np.bincount(self.tie, values).astype(float)[self.tie]

    def _weight_at_risk(self, weights: Floats) -> Floats:
        size = len(self.owner) + 1
        changes = np.bincount(self.first_at_risk, weights, size) - np.bincount(
            self.last_at_risk, weights, size
        )
        left = changes.cumsum()[:-1] - self.share_gone * self.over_ties(weights[self.owner])
        return np.where(left > 1e-10 * weights.max(), left, 0)

    def expected(self, log_ratio: float) -> tuple[Floats, Floats]:
        """Return the chance that each event is a treated patient's, and its baseline hazard."""
        total = np.maximum(math.exp(log_ratio) * self.treated + self.control, 1e-300)
        return math.exp(log_ratio) * self.treated / total, self.event_weight / total


def log_hazard_ratio(
    events: Events, is_treated: Flags, weights: Floats, stratum: Ints
) -> tuple[Influence, float] | None:
    """Return the log ratio with each patient's influence, and the model's own variance.

    There is none if it is infinite. A patient of weight 0 plays no part.
    """
    counted = weights[events.owner] > 0
    if not counted.any():
        return None
    end = np.nan_to_num(events.end)
    events = Events(end, events.owner[counted], events.times[counted], events.may_repeat)
    sets = _RiskSets(events, is_treated, weights, stratum)
    observed = weights[sets.owner] @ is_treated[sets.owner]

    def score(mean: Floats) -> float:
        return float(observed - sets.event_weight @ mean)

    at_lowest, at_highest = (score(sets.expected(sign * _WIDEST_LOG_RATIO)[0]) for sign in (-1, 1))
    if not at_lowest > 1e-6 * weights.mean() < -at_highest:
        return None
    # Newton's method, since importing SciPy's solvers takes a tenth of a typical report's time.
    # The score is a sum of logistic curves, so every step of at most 1 brings it nearer to 0.
    log_ratio = 0.0
    for _ in range(_MOST_STEPS):
        mean, hazard = sets.expected(log_ratio)
        information = float(sets.event_weight @ (mean * (1 - mean)))
        if abs(step := score(mean) / information) < 1e-12:
            break
        log_ratio += max(-1.0, min(step, 1.0))
    # The score residual of patient i: the sum over events of (x_i - mean)(dN_i - risk_i hazard).
    residuals = np.zeros(len(weights))
    for x, among in ((1, is_treated), (0, ~is_treated)):
        terms = math.exp(log_ratio * x) * (x - mean) * hazard
        so_far = np.append(0, terms.cumsum())
        event_scores = sets.over_ties(x - mean) / sets.over_ties(
            np.ones(len(mean))
        ) + sets.over_ties(terms * sets.share_gone)
        scores = (
            np.bincount(sets.owner, event_scores, len(weights))
            - so_far[sets.last_at_risk]
            + so_far[sets.first_at_risk]
        )
        residuals[among] = scores[among]
    by_patient = (weights * residuals / information)[:, None]
    return Influence(np.array([log_ratio]), by_patient, np.arange(len(weights))), 1 / information
