"""One stratum of an all-pairs analysis: its counts, and each patient's influence on its shares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wrframe.comparison.kernel import Scores, score_against
from wrframe.core.arrays import Floats, Ints
from wrframe.endpoints.rule import Outcome
from wrframe.inference.influence import Influence, Masses

_WHOLE = 1 - 1e-12  # masses that add up to this are all of them


@dataclass(frozen=True)
class Stratum:
    """A stratum that holds both arms. Each pair of fields has the treated arm first."""

    number: int
    rows: tuple[Ints, Ints]
    weight: float
    masses: tuple[Masses, Masses]
    scores: tuple[Scores, Scores]

    @property
    def n_pairs(self) -> int:
        """The number of treated-control pairs."""
        return len(self.rows[0]) * len(self.rows[1])

    @property
    def by_endpoint(self) -> Ints:
        """The treated arm's wins (row 0) and losses."""
        return self.scores[0].by_endpoint

    def own_shares(self, arm: int) -> Floats:
        """Return a row for each patient of an arm: the shares of their own pairs won and lost."""
        scores = self.scores[arm]
        if scores.mass_by_patient is None:
            return scores.by_patient.T / len(self.rows[1 - arm])
        return scores.mass_by_patient.T

    @cached_property
    def influence(self) -> Influence:
        """The shares that the treated arm won and lost, with the treated patients' rows first."""
        ours, theirs = self.own_shares(0), self.own_shares(1)[:, ::-1]  # their losses are our wins
        if self.scores[0].mass_by_patient is None:
            mean = self.by_endpoint.sum(axis=1) / self.n_pairs
        else:
            mean = self.masses[0].mass @ ours
            mean[mean > _WHOLE] = 1
        by_patient = [self.masses[0].influence(ours, mean), self.masses[1].influence(theirs, mean)]
        return Influence(mean, np.concatenate(by_patient))

    def shares_by_endpoint(
        self, outcomes: Sequence[Outcome], advance: Callable[[int], object]
    ) -> Floats:
        """Return the shares won (row 0) and lost on each endpoint."""
        if self.scores[0].mass_by_patient is None:
            return self.by_endpoint / self.n_pairs
        so_far = [np.zeros(2)]
        for depth in range(1, len(outcomes)):
            scores = score_against(outcomes[:depth], *self.rows, advance, self.masses[1].mass)
            assert scores.mass_by_patient is not None
            so_far.append(scores.mass_by_patient @ self.masses[0].mass)
        shares = np.diff([*so_far, self.influence.value], axis=0).T
        return np.where(self.by_endpoint > 0, np.maximum(shares, 0), 0)

    def true_ties(self, outcomes: Sequence[Outcome], advance: Callable[[int], object]) -> Ints:
        """Count, after each endpoint, the undecided pairs whose outcomes so far are all known."""
        ours, theirs = self.rows
        undecided, ties = self.n_pairs - self.by_endpoint.sum(axis=0).cumsum(), []
        for position, outcome in enumerate(outcomes):
            if not (outcome.is_complete[ours].all() and outcome.is_complete[theirs].all()):
                ours, theirs = ours[outcome.is_complete[ours]], theirs[outcome.is_complete[theirs]]
                undecided = np.full(len(outcomes), len(ours) * len(theirs))
                if undecided[0]:
                    undecided -= (
                        score_against(outcomes, ours, theirs, advance)
                        .by_endpoint.sum(axis=0)
                        .cumsum()
                    )
            ties.append(undecided[position])
        return np.array(ties)
