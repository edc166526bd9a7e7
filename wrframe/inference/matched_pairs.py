"""The results of matched pairs or sets, from which their shares follow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wrframe.core.arrays import Floats, Ints
from wrframe.inference.influence import Influence
from wrframe.inference.pair_shares import PairShares, adjusted_weights
from wrframe.inference.results import Tally
from wrframe.inference.set_shares import (
    SetShares,
    SharedPatientShares,
    influence_of_pairs,
)
from wrframe.inference.shares import Shares


@dataclass(frozen=True)
class MatchedPairs:
    """Compared pairs, as arrays.

    Attributes
    ----------
    result : array
        Each pair's place in (win, loss, tie).
    sets, n_controls : array or None
        The number of each pair's set, and how many controls that has. None if all sets are pairs.
    handicap : array or None
        For adjusted counts.
    members : two arrays, or None
        The number of each pair's treated patient and control, if some stand in several sets.
    """

    result: Ints
    sets: Ints | None = None
    n_controls: Ints | None = None
    handicap: Floats | None = None
    members: Sequence[Ints] | None = None

    @classmethod
    def by_treated(
        cls, result: Ints, treated: Ints, handicap: Floats | None = None
    ) -> MatchedPairs:
        """Take the pairs of a matching, in which each treated patient has a set."""
        if np.bincount(treated).max(initial=0) < 2:
            return cls(result, handicap=handicap)
        _, sets, sizes = np.unique(treated, return_inverse=True, return_counts=True)
        return cls(result, sets, sizes[sets], handicap)

    @property
    def tally(self) -> Tally:
        """The raw counts."""
        return Tally(*np.bincount(self.result, minlength=3).tolist())

    @cached_property
    def weights(self) -> Floats:
        """What each pair counts. Dividing by the controls makes each treated patient count once."""
        weights = np.ones(len(self.result))
        if self.handicap is not None:
            weights = adjusted_weights(self.result, self.handicap)
        return weights if self.n_controls is None else weights / self.n_controls

    @property
    def counts(self) -> list[Any]:
        """The wins, losses and ties that give the estimates."""
        is_raw = self.handicap is None and self.sets is None
        return list(np.bincount(self.result, None if is_raw else self.weights, 3).tolist())

    @property
    def influence(self) -> Influence:
        """The shares, and each pair's influence on them."""
        return influence_of_pairs(self.result, self.weights)

    def shares_from(self, by_pair: Influence) -> Shares:
        """Sum the pairs' influences within the units that are independent."""
        of_sets = SetShares.of(by_pair if self.sets is None else by_pair.within(self.sets))
        if self.members is None:
            return of_sets
        return SharedPatientShares.of_pairs(
            by_pair, self.members, replace(self, members=None).shares
        )

    @property
    def shares(self) -> Shares:
        """The shares: by the paper's formulas, if all sets are pairs."""
        if (self.sets is None and self.members is None) or not self.weights.any():
            return PairShares.of(*self.counts, is_adjusted=self.handicap is not None)
        return self.shares_from(self.influence)
