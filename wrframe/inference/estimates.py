"""Several estimates with one covariance, over one data set or over imputations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wrframe.core.arrays import Floats
from wrframe.errors import DataError
from wrframe.inference.influence import Influence

# Below this share of its terms, a variance is rounding error.
_ROUNDING = 1e-12


class OnScale(NamedTuple):
    """An estimate on a scale on which it is nearly normal."""

    value: float = math.nan
    se: float = math.nan
    degrees_of_freedom: float = math.inf


class IndependentTerms(NamedTuple):
    """One estimate as a sum of independent terms: each unit's influence, and each imputation's.

    Attributes
    ----------
    by_data_set : list of Series
        The influences, indexed by the units' ids.
    between : array
        Each data set's deviation, scaled so that the squares add up to (1 + 1/M) B.
    """

    by_data_set: Sequence[pd.Series[float]]
    between: Floats


def joint_covariance(estimates: Sequence[IndependentTerms]) -> Floats:
    """Line the influences up by id. A unit that is absent from a result has influence 0 there."""
    count = max(len(estimate.between) for estimate in estimates)
    if any(len(estimate.between) not in (1, count) for estimate in estimates):
        raise DataError("The results have different numbers of imputations. Use one stack for all.")
    covariance = np.zeros((len(estimates), len(estimates)))
    for number in range(count):
        columns = [estimate.by_data_set[number % len(estimate.between)] for estimate in estimates]
        lined_up = pd.concat(columns, axis=1, sort=False).fillna(0).to_numpy()
        between = [estimate.between[number % len(estimate.between)] for estimate in estimates]
        covariance += lined_up.T @ lined_up / count + np.outer(between, between)
    return covariance


@dataclass(frozen=True)
class Linearisation:
    """The influences in each completed data set, which Rubin's rules combine.

    Attributes
    ----------
    degrees_of_freedom : float
        Finite with clusters.
    why_undefined : str
        Why there is no covariance, if there is none.
    """

    data_sets: Sequence[Influence]
    degrees_of_freedom: float = math.inf
    why_undefined: str = ""

    @classmethod
    def undefined(cls, why: str, value: Floats) -> Linearisation:
        """Stand for estimates without a covariance. They may be NaN themselves."""
        unknown = Influence(value, np.full((1, len(value)), np.nan), np.zeros(1, dtype=np.int64))
        return cls([unknown], why_undefined=why)

    @classmethod
    def over_imputations(cls, each: Sequence[Linearisation]) -> Linearisation:
        """Gather the results of the completed data sets."""
        return cls(
            [influence for data_set in each for influence in data_set.data_sets],
            min(data_set.degrees_of_freedom for data_set in each),
            max(data_set.why_undefined for data_set in each),
        )

    @cached_property
    def mean(self) -> Floats:
        """The estimates."""
        return np.asarray(np.mean([data_set.value for data_set in self.data_sets], axis=0))

    @cached_property
    def _deviations(self) -> Floats:
        """A row for each of the M data sets. Their outer products add up to (1 + 1/M) B."""
        count = len(self.data_sets)
        deviations = np.array([data_set.value for data_set in self.data_sets]) - self.mean
        return np.asarray(deviations * math.sqrt((1 + 1 / count) / max(count - 1, 1)))

    @cached_property
    def covariance(self) -> Floats:
        """W + (1 + 1/M) B: the covariance within the data sets and between them (Rubin 1987)."""
        within = np.mean([data_set.covariance for data_set in self.data_sets], axis=0)
        return np.asarray(within + self._deviations.T @ self._deviations)

    def transformed(self, matrix: Floats) -> Linearisation:
        """Return the linear combinations of the estimates that the columns of `matrix` give."""
        return replace(
            self, data_sets=[data_set.transformed(matrix) for data_set in self.data_sets]
        )

    def unbiased(self, leverage: Floats | None) -> Linearisation:
        """Divide each patient's influence by sqrt(1 - m_i), which without weights is n / (n - 1).

        Clusters, which have no `leverage`, and imputations that differ keep their covariance.
        """
        if leverage is None or self.why_undefined or np.abs(self._deviations).max() > _ROUNDING:
            return self
        divisor = np.sqrt(np.where(leverage < 1, 1 - leverage, np.inf))[:, None]
        return replace(
            self,
            data_sets=[
                replace(data_set, by_unit=data_set.by_unit / divisor[data_set.units])
                for data_set in self.data_sets
            ],
        )

    def on_scale(self, value: float, gradient: ArrayLike) -> OnScale:
        """Give a function of the estimates its standard error, by the delta method."""
        slope = np.asarray(gradient, dtype=float)
        variance = slope @ self.covariance @ slope
        size = slope**2 @ (np.diag(self.covariance) + _ROUNDING * self.mean**2)
        if not variance > _ROUNDING * size:
            return OnScale(value)
        degrees_of_freedom = self.degrees_of_freedom
        if (between := np.sum((self._deviations @ slope) ** 2)) > _ROUNDING * variance:
            rubin = (len(self.data_sets) - 1) * (variance / between) ** 2
            degrees_of_freedom = min(rubin, degrees_of_freedom)
        return OnScale(value, math.sqrt(variance), degrees_of_freedom)

    def linearised(self, gradient: Floats, ids: Any) -> IndependentTerms:
        """Return the influences on a function of the estimates, given each unit's id."""
        with np.errstate(invalid="ignore"):  # a share of 0 has no log
            influences = [
                pd.Series(data_set.by_unit @ gradient, pd.Index(np.asarray(ids)[data_set.units]))
                for data_set in self.data_sets
            ]
            return IndependentTerms(influences, self._deviations @ gradient)
