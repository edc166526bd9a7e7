"""The parts of a simulated trial that are no events: its scores, categories and strata."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.errors import DataError, few

_ARMS = ("control", "treated")
_OF_EVERY_SCORE = ("visit", "correlation")


def _table(
    where: str, given: object, required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    keys = arguments.mapping(where, given)
    arguments.known_keys(where, keys, [*required, *optional])
    if absent := [key for key in required if key not in keys]:
        raise DataError(f"{where} needs {few(absent)}.")
    return keys


def _visit_and_correlation(where: str, keys: Mapping[str, Any]) -> tuple[float | None, float]:
    visit = keys.get("visit")
    correlation = arguments.number(f"The correlation of {where}", keys.get("correlation", 0))
    if abs(correlation) > 1:
        raise DataError(f"The correlation of {where} must lie from -1 to 1, not {correlation:g}.")
    if visit is not None:
        visit = arguments.non_negative(f"The visit of {where}", visit)
    return visit, correlation


def _mixed(noise: Floats, frailness: Floats | float, correlation: float) -> Floats:
    """Return a standard normal that has the correlation with `frailness`, which is another."""
    return np.asarray(correlation * frailness + np.sqrt(1 - correlation**2) * noise)


class NormalScore(NamedTuple):
    """A normal outcome."""

    difference: float
    sd: float
    mean: float
    visit: float | None
    correlation: float

    @classmethod
    def check(cls, where: str, given: object) -> NormalScore:
        """Take a difference alone, or a table."""
        table = given if isinstance(given, Mapping) else {"difference": given, "sd": 1}
        keys = _table(where, table, ("difference", "sd"), ("mean", *_OF_EVERY_SCORE))
        difference, mean = (
            arguments.number(f"The {key} of {where}", keys.get(key, 0))
            for key in ("difference", "mean")
        )
        sd = arguments.positive(f"The sd of {where}", keys["sd"])
        return cls(difference, sd, mean, *_visit_and_correlation(where, keys))

    def draw(self, rng: np.random.Generator, trt: Ints, frailness: Floats | float) -> Floats:
        """Return each patient's value."""
        normal = _mixed(rng.standard_normal(len(trt)), frailness, self.correlation)
        return self.mean + self.sd * normal + self.difference * trt


class Categories(NamedTuple):
    """A binary or ordinal outcome: its categories, and a row of their chances for each arm."""

    order: Sequence[Any]
    chances: Floats
    visit: float | None
    correlation: float

    @classmethod
    def binary(cls, where: str, given: object) -> Categories:
        """Take each arm's chance of a 1."""
        keys = _table(where, given, _ARMS, _OF_EVERY_SCORE)
        ones = np.array(
            [arguments.probability(f"The {arm} chance of {where}", keys[arm]) for arm in _ARMS]
        )
        return cls((0, 1), np.column_stack([1 - ones, ones]), *_visit_and_correlation(where, keys))

    @classmethod
    def ordinal(cls, where: str, given: object) -> Categories:
        """Take the categories, and each arm's chances."""
        keys = _table(where, given, ("order", *_ARMS), _OF_EVERY_SCORE)
        order = arguments.labels(f"The order of {where}", keys["order"])
        chances = [
            [
                arguments.probability(f"Each chance of {where}", p)
                for p in arguments.listed(keys[arm])
            ]
            for arm in _ARMS
        ]
        if any(len(of_arm) != len(order) or abs(sum(of_arm) - 1) > 1e-6 for of_arm in chances):
            raise DataError(
                f"In {where}, each arm needs a chance for each of the {len(order)} categories, and "
                "they must add up to 1."
            )
        return cls(order, np.array(chances), *_visit_and_correlation(where, keys))

    def draw(self, rng: np.random.Generator, trt: Ints, frailness: Floats | float) -> Any:
        """Return each patient's category."""
        uniform = rng.random(len(trt))
        if self.correlation:
            normal = _mixed(scipy.special.ndtri(uniform), frailness, self.correlation)
            uniform = scipy.special.ndtr(normal)
        below = self.chances.cumsum(axis=1)[trt, :-1] <= uniform[:, None]
        return pd.Series(self.order).array.take(below.sum(axis=1))


class Factor(NamedTuple):
    """A factor of the randomization: its levels, with their shares and relative hazards."""

    levels: Sequence[Any]
    shares: Floats
    relative_hazards: Floats

    @classmethod
    def check(cls, where: str, given: object) -> Factor:
        """Take a table for each level."""
        levels = {
            level: _table(f"{where}[{level!r}]", keys, ["share"], ["relative_hazard"])
            for level, keys in arguments.mapping(where, given).items()
        }
        shares, relative_hazards = (
            np.array(
                [
                    arguments.positive(f"Each {key} of {where}", keys.get(key, 1))
                    for keys in levels.values()
                ]
            )
            for key in ("share", "relative_hazard")
        )
        if abs(shares.sum() - 1) > 1e-6:
            raise DataError(f"The shares of {where} must add up to 1, not {shares.sum():g}.")
        return cls(list(levels), shares / shares.sum(), relative_hazards)
