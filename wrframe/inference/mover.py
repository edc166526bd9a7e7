"""The method of variance estimates recovery (MOVER), for two correlated shares.

Each share has binomial limits, and the limits of their difference or ratio are recovered from
those (Donner and Zou, Stat Methods Med Res 2012;21:347-359). For independent pairs this is the
interval of Matsouaka and Coles. Carrying it to any covariance is wrframe's own extension.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from wrframe.core.arrays import Floats
from wrframe.inference.estimands import BENEFIT, RATIO

Limits: TypeAlias = tuple[Floats, Floats]
Proportion: TypeAlias = Callable[[Floats, Floats, float], Limits]
NO_VARIANCE = 1e-24


def wilson(k: Floats, n: Floats, z: float) -> Limits:
    """Return Wilson's score limits for `k` successes in `n` trials."""
    centre = (k + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(k * (n - k) / n + z**2 / 4) / (n + z**2)
    return np.where(k == 0, 0, centre - half), np.where(k == n, 1, centre + half)


def _agresti_coull(k: Floats, n: Floats, z: float) -> Limits:
    centre = (k + z**2 / 2) / (n + z**2)
    half = z * np.sqrt(centre * (1 - centre) / (n + z**2))
    return np.maximum(centre - half, 0), np.minimum(centre + half, 1)


MOVERS: dict[str, Proportion] = {"mover-wilson": wilson, "mover-ac": _agresti_coull}


class Binomials(NamedTuple):
    """The wins among `n_w` trials, the losses among `n_l`, and the correlation of the shares."""

    w: Floats
    n_w: Floats
    lo: Floats
    n_l: Floats
    rho: Floats

    @classmethod
    def of_counts(cls, w: Floats, lo: Floats, n: Floats) -> Binomials:
        """Take multinomial counts, whose correlation is -sqrt(w l / ((n - w)(n - l)))."""
        spread = (n - w) * (n - lo)
        return cls(w, n, lo, n, np.maximum(np.where(spread > 0, -np.sqrt(w * lo / spread), 0), -1))

    @classmethod
    def of_covariance(
        cls, shares: Floats, covariance: Floats, fallback: ArrayLike, most: float = math.inf
    ) -> Binomials:
        """Give each share the size p (1 - p) / V of a binomial share that has its variance V."""
        shares = np.clip(shares, 0, 1)
        variances = np.diag(covariance)
        varies = (variances >= NO_VARIANCE) & (shares * (1 - shares) > 0)
        sizes = np.minimum(shares * (1 - shares) / np.where(varies, variances, 1), most)
        n_w, n_l = np.where(varies, sizes, fallback)
        rho = covariance[0, 1] / np.sqrt(variances.prod()) if varies.all() else 0.0
        return cls(shares[0] * n_w, n_w, shares[1] * n_l, n_l, np.clip(rho, -1, 1))

    def _lower(self, base: str, single: Proportion, z: float) -> Floats:
        w, n_w, lo, n_l, rho = self
        p_w, p_l = w / n_w, lo / n_l
        a = p_w - single(w, n_w, z)[0]  # how far p_w can fall
        b = single(lo, n_l, z)[1] - p_l  # how far p_l can rise
        if base == BENEFIT:
            return np.asarray(p_w - p_l - np.sqrt(np.maximum(a**2 + b**2 - 2 * rho * a * b, 0)))
        # The root R of (p_w - R p_l)² = a² + R² b² - 2 R rho a b, which is the paper's quadratic,
        # in the form that has no cancellation and no false pole.
        c = (p_w - a) * (p_w + a)
        root = np.sqrt((a * p_l - rho * b * p_w) ** 2 + (1 - rho**2) * b**2 * c)
        return np.where(c > 0, c / (p_w * p_l - rho * a * b + root), 0)

    def limits(self, base: str, method: str, z: float) -> Limits:
        """Return the limits of the win ratio or the net benefit, at the quantile `z`."""
        mirrored = Binomials(self.lo, self.n_l, self.w, self.n_w, self.rho)
        with np.errstate(divide="ignore", invalid="ignore"):
            lower, theirs = (side._lower(base, MOVERS[method], z) for side in (self, mirrored))
            return lower, -theirs if base == BENEFIT else 1 / theirs

    def statistic(self, null: float) -> float:
        """Return the signed quantile at which a Wilson-based limit of the ratio reaches `null`."""
        lead = float(self.w / self.n_w - null * self.lo / self.n_l)
        if abs(lead) < 1e-12:
            return 0.0

        def gap(z: float) -> float:
            limit = self.limits(RATIO, "mover-wilson", z)[lead < 0]
            return math.copysign(1, lead) * (math.atan(limit) - math.atan(null))

        far = 4.0
        while gap(far) > 0:
            far *= 4
        return math.copysign(scipy.optimize.brentq(gap, 0, far, xtol=1e-10), lead)
