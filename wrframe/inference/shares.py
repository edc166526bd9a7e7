"""The shares of pairs won and lost. Each design has its own intervals and tests for them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wrframe.core.arrays import Floats
from wrframe.inference.estimands import ESTIMANDS, RATIO
from wrframe.inference.estimates import Linearisation, OnScale
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.inference.results import Estimate, Significance


@dataclass(frozen=True)
class Shares(ABC):
    """The two shares, p_w and p_l, with their covariance."""

    estimates: Linearisation
    default_method: ClassVar[str] = DEFAULT_METHOD

    @property
    def mean(self) -> Floats:
        """The share won and the share lost."""
        return self.estimates.mean

    @abstractmethod
    def methods(self, estimand: str) -> Collection[str]:
        """Return the interval methods that an estimand has."""

    def listed(self, estimand: str) -> Collection[str]:
        """Return those that a summary of all methods lists."""
        return self.methods(estimand)

    @abstractmethod
    def estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        """Return an estimate with its interval, or refuse the method."""

    @abstractmethod
    def test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        """Test against the win ratio `null`, or refuse the method."""

    def gradient(self, estimand: str) -> Floats:
        """Return the derivative of `for_contrast` with respect to the two shares."""
        with np.errstate(divide="ignore"):
            return np.array(
                [1, -1] / self.mean if ESTIMANDS[estimand].base == RATIO else [1.0, -1.0]
            )

    def for_contrast(self, estimand: str) -> OnScale:
        """Return the log win ratio or the net benefit, on which results are set side by side."""
        p_w, p_l = map(float, self.mean)
        is_ratio = ESTIMANDS[estimand].base == RATIO
        if is_ratio and not (p_w > 0 and p_l > 0):
            return OnScale()
        value = math.log(p_w / p_l) if is_ratio else p_w - p_l
        return self.estimates.on_scale(value, self.gradient(estimand))
