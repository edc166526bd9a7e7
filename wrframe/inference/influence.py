"""Estimates together with each patient's influence on them.

A patient's influence is the derivative of the estimates with respect to that patient's case weight,
and the covariance is the sum of the influences' outer products. Weights, censoring, strata,
clusters and covariates are each one operation on this, and so they combine without special cases.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wrframe.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Masses:
    """What each patient of one arm and stratum counts. The masses add up to 1."""

    mass: Floats

    @classmethod
    def of(cls, weights: Floats) -> Masses:
        """Scale the patients' weights."""
        return cls(weights / weights.sum())

    def influence(self, own: Floats, mean: Floats) -> Floats:
        """Return each patient's influence on `mean`, the average of the patients' `own` rows."""
        return self.mass[:, None] * (own - mean)


@dataclass(frozen=True)
class Influence:
    """Some estimates, and a row for the influence of each patient or cluster on them."""

    value: Floats
    by_unit: Floats

    @property
    def covariance(self) -> Floats:
        """The covariance of the estimates."""
        return self.by_unit.T @ self.by_unit

    @classmethod
    def of_difference(
        cls, ours: Masses, our_rows: Floats, theirs: Masses, their_rows: Floats
    ) -> Influence:
        """Return the arms' difference in means. The treated patients come first."""
        our_mean, their_mean = ours.mass @ our_rows, theirs.mass @ their_rows
        by_unit = [ours.influence(our_rows, our_mean), -theirs.influence(their_rows, their_mean)]
        return cls(our_mean - their_mean, np.concatenate(by_unit))

    @classmethod
    def pool(cls, strata: Sequence[Influence], weights: Floats) -> Influence:
        """Average the strata, whose patients stay in order."""
        scaled = weights / weights.sum()
        by_unit = [weight * stratum.by_unit for weight, stratum in zip(scaled, strata, strict=True)]
        return cls(
            np.average([s.value for s in strata], axis=0, weights=weights), np.concatenate(by_unit)
        )

    def beside(self, other: Influence) -> Influence:
        """Join two sets of estimates from the same patients."""
        return Influence(
            np.append(self.value, other.value), np.hstack([self.by_unit, other.by_unit])
        )

    def within(self, cluster: Ints) -> Influence:
        """Sum the influences within each cluster."""
        return Influence(
            self.value, np.column_stack([np.bincount(cluster, column) for column in self.by_unit.T])
        )

    def given_zero(self, kept: int, known: Sequence[int]) -> Influence:
        """Return the first `kept` estimates, given that those at `known` are truly 0.

        This is Koch's adjustment: randomization leaves no true difference in the covariates.
        """
        covariance = self.covariance
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, :kept])
        return Influence(
            self.value[:kept] - self.value[known] @ slopes,
            self.by_unit[:, :kept] - self.by_unit[:, known] @ slopes,
        )
