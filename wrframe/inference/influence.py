"""Estimates together with each patient's influence on them.

A patient's influence is the derivative of the estimates with respect to that patient's case weight,
and the covariance is the sum of the influences' outer products (the infinitesimal jackknife).
Weights, censoring, strata, clusters and covariates are each one operation on this, and so they
combine without special cases.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wrframe.core.arrays import Floats, Ints


@dataclass(frozen=True)
class CaseWeights:
    """The weights of the patients of one arm and stratum, scaled to add up to 1."""

    scaled: Floats

    @classmethod
    def of(cls, weights: Floats) -> CaseWeights:
        """Scale the patients' weights."""
        return cls(weights / weights.sum())

    def influence(self, shares: Floats, mean: Floats) -> Floats:
        """Return m_i (h_i - p): each patient's influence on p, the mean of their `shares` h_i."""
        return self.scaled[:, None] * (shares - mean)


@dataclass(frozen=True)
class Influence:
    """Some estimates, and a row for the influence of each of the `units`: patients or clusters."""

    value: Floats
    by_unit: Floats
    units: Ints

    @property
    def covariance(self) -> Floats:
        """The covariance of the estimates."""
        return self.by_unit.T @ self.by_unit

    @classmethod
    def pool(cls, strata: Sequence[Influence], weights: Floats) -> Influence:
        """Average the strata, whose patients stay in order."""
        scaled = weights / weights.sum()
        by_unit = [weight * stratum.by_unit for weight, stratum in zip(scaled, strata, strict=True)]
        return cls(
            np.average([stratum.value for stratum in strata], axis=0, weights=weights),
            np.concatenate(by_unit),
            np.concatenate([stratum.units for stratum in strata]),
        )

    @classmethod
    def side_by_side(cls, parts: Sequence[Influence]) -> Influence:
        """Join several sets of estimates from the same units."""
        value = np.concatenate([part.value for part in parts])
        return cls(value, np.hstack([part.by_unit for part in parts]), parts[0].units)

    def within(self, cluster: Ints) -> Influence:
        """Sum the influences within each cluster, given every patient's."""
        clusters, place = np.unique(cluster[self.units], return_inverse=True)
        summed = np.column_stack([np.bincount(place, column) for column in self.by_unit.T])
        return Influence(self.value, summed.astype(float), clusters)

    def inflated(self, factor: float) -> Influence:
        """Multiply the covariance by a small-sample factor."""
        return replace(self, by_unit=self.by_unit * math.sqrt(factor))

    def transformed(self, matrix: Floats) -> Influence:
        """Return the linear combinations of the estimates that the columns of `matrix` give."""
        return Influence(self.value @ matrix, self.by_unit @ matrix, self.units)

    def given_zero(self, known: Influence, columns: Sequence[int]) -> Influence:
        """Return the estimates p, given that some `columns` d of `known` are truly 0.

        They become p - V_pd V_dd⁻¹ d. This is Koch's adjustment (Stat Med 1998;17:1863-1892):
        randomization leaves no true difference in the covariates.
        """
        theirs = known.by_unit[:, columns]
        slopes = np.linalg.solve(theirs.T @ theirs, theirs.T @ self.by_unit)
        value = self.value - known.value[columns] @ slopes
        return Influence(value, self.by_unit - theirs @ slopes, self.units)
