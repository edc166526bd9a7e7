"""The pairs of one stratum: their counts, and each patient's influence on the shares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from wrframe.comparison.bit_sets import Scores
from wrframe.comparison.kernel import score_against, score_both_arms
from wrframe.comparison.sample import Stratum
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.endpoints.rule import Ask, Mask, Outcome
from wrframe.inference.influence import CaseWeights, Influence

_WHOLE = 1 - 1e-12  # weights that add up to this are all of them
Advance: TypeAlias = Callable[[int], object]


@dataclass(frozen=True, kw_only=True)
class _Stopping(Outcome):
    """Takes as won a pair of two marked patients, so that the kernel counts the stopped pairs."""

    is_marked: Flags

    @classmethod
    def of(cls, stops: Flags) -> _Stopping:
        nobody = np.zeros_like(stops)
        return cls(is_marked=stops, is_missing=nobody, is_complete=~nobody)

    def question(self, number: int, rows: Ints) -> tuple[Floats, Floats]:
        return np.where(self.is_marked[rows], 1.0, 0), np.where(self.is_marked[rows], 1.0, 2)

    def decide(self, ask: Ask) -> tuple[Mask, Mask]:
        both = ask(0)[0]
        return both, np.zeros_like(both)


@dataclass(frozen=True)
class Contest:
    """Each arm's weights, after any IPCW, and its scores against the other. Treated first."""

    stratum: Stratum
    weights: tuple[CaseWeights, CaseWeights]
    scores: tuple[Scores, Scores]

    @classmethod
    def play(
        cls,
        stratum: Stratum,
        weights: tuple[CaseWeights, CaseWeights],
        outcomes: Sequence[Outcome],
        advance: Advance,
    ) -> Contest:
        """Compare the pairs."""
        scaled = [arm.scaled for arm in weights]
        uneven = scaled if any(map(np.ptp, scaled)) else None
        return cls(stratum, weights, score_both_arms(outcomes, *stratum.rows, advance, uneven))

    @property
    def is_weighted(self) -> bool:
        """Whether some pairs count more than others."""
        return self.scores[0].weighted_by_patient is not None

    @property
    def by_endpoint(self) -> Ints:
        """The treated arm's wins (row 0) and losses."""
        return self.scores[0].by_endpoint

    def own_shares(self, arm: int) -> Floats:
        """Return a row for each patient of an arm: the shares of their own pairs won and lost."""
        scores = self.scores[arm]
        if scores.weighted_by_patient is None:
            return scores.by_patient.T / len(self.stratum.rows[1 - arm])
        return scores.weighted_by_patient.T

    @property
    def treated_shares(self) -> tuple[Floats, Floats]:
        """For each arm's patients, the shares of their pairs that the treated arm won and lost."""
        return self.own_shares(0), self.own_shares(1)[:, ::-1]

    @cached_property
    def influence(self) -> Influence:
        """The shares that the treated arm won and lost."""
        ours, theirs = self.treated_shares
        if self.is_weighted:
            mean = self.weights[0].scaled @ ours
            mean[mean > _WHOLE] = 1
        else:
            mean = self.by_endpoint.sum(axis=1) / self.stratum.n_pairs
        return self.stratum.influence(
            mean, self.weights[0].influence(ours, mean), self.weights[1].influence(theirs, mean)
        )

    def shares_by_endpoint(self, outcomes: Sequence[Outcome], advance: Advance) -> Floats:
        """Return the shares won (row 0) and lost on each endpoint."""
        if not self.is_weighted:
            return self.by_endpoint / self.stratum.n_pairs
        so_far = [np.zeros(2)]
        for depth in range(1, len(outcomes)):
            scores = score_against(
                outcomes[:depth], *self.stratum.rows, advance, self.weights[1].scaled
            )
            assert scores.weighted_by_patient is not None
            so_far.append(scores.weighted_by_patient @ self.weights[0].scaled)
        shares = np.diff([*so_far, self.influence.value], axis=0).T
        return np.where(self.by_endpoint > 0, np.maximum(shares, 0), 0)

    def true_ties(self, outcomes: Sequence[Outcome], advance: Advance) -> Ints:
        """Count, after each endpoint, the undecided pairs whose outcomes so far are all known.

        A pair that an endpoint stops stays a true tie, whatever is missing below.
        """
        ours, theirs = self.stratum.rows
        n_open = self.stratum.n_pairs - self.by_endpoint.sum(axis=0).cumsum()
        steps: list[Outcome] = []  # they decide every pair that is not open, with all known
        is_plain = True  # whether they are the outcomes themselves, on all patients
        ties, n_stopped = [], 0
        for position, outcome in enumerate(outcomes):
            steps.append(outcome.with_unknown_as_win())
            ours, theirs = ours[outcome.is_complete[ours]], theirs[outcome.is_complete[theirs]]
            n_pairs = len(ours) * len(theirs)
            is_plain &= steps[-1] is outcome and n_pairs == self.stratum.n_pairs
            if outcome.stops is not None:
                steps[-1:] = replace(steps[-1], stops=None), _Stopping.of(outcome.stops)
                is_plain = False
            if is_plain:
                ties.append(n_open[position])
                continue
            decided = np.zeros(1, dtype=np.int64)
            if n_pairs:
                decided = score_against(steps, ours, theirs, advance).by_endpoint.sum(axis=0)
            if outcome.stops is not None:
                n_stopped += decided[-1]
            ties.append(n_pairs - decided.sum() + n_stopped)
        return np.array(ties)

    def net_scores(self, outcomes: Sequence[Outcome], advance: Advance) -> tuple[Ints, Ints]:
        """Return each arm's patients' wins less losses against everyone in the stratum."""
        ours, theirs = (
            np.subtract(
                *(score_against(outcomes, rows, rows, advance).by_patient + between_arms.by_patient)
            )
            for rows, between_arms in zip(self.stratum.rows, self.scores, strict=True)
        )
        return ours, theirs
