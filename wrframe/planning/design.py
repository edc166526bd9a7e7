"""The model of a simulated trial: checked once, and drawn from many times."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.errors import DataError, few
from wrframe.frame import Frame, as_frame
from wrframe.planning.measures import Categories, Factor, NormalScore
from wrframe.reshaping.event_times import EventTimes
from wrframe.reshaping.patients import event_columns

Checked = TypeVar("Checked")


_HAZARDS = {"death": 0.1, "hospitalisation": 0.3}
_COVARIATES = {"x1": 1.5, "x2": 1.5}
_MOST_ROWS = 50_000_000  # of patients, and of recurrent events


def _waiting_times(rng: np.random.Generator, rate: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):  # a rate of 0 means never
        return rng.exponential(size=len(rate)) / rate


class _Clock(NamedTuple):
    """A time scale on which the hazard is constant, although `effect` starts after `delay`."""

    delay: float
    effect: Floats

    def steady(self, time: Floats) -> Floats:
        return np.minimum(time, self.delay) / self.effect + np.maximum(time - self.delay, 0)

    def real(self, steady: Floats, patient: Ints | slice = slice(None)) -> Floats:
        start = self.delay / self.effect[patient]
        return np.minimum(steady, start) * self.effect[patient] + np.maximum(steady - start, 0)


def _repeats(
    rng: np.random.Generator, first: Floats, end: Floats, rate: Floats, clock: _Clock
) -> EventTimes:
    """Continue a Poisson process from each patient's first event to the end of follow-up."""
    start = clock.steady(first)
    remaining = np.maximum(clock.steady(end) - start, 0)
    if (rate * remaining).sum() > _MOST_ROWS:
        raise DataError(
            f"These hazards would give over {_MOST_ROWS:,} recurrent events, the limit."
        )
    later = np.repeat(np.arange(len(end)), rng.poisson(rate * remaining))
    steady = start[later] + rng.random(len(later)) * remaining[later]
    times = np.minimum(clock.real(steady, later), end[later])
    started = np.flatnonzero(first <= end)
    return EventTimes.of(np.append(started, later), np.append(first[started], times), len(end))


@dataclass(frozen=True)
class TrialDesign:
    """The checked keywords of `simulate_trial`."""

    n: int
    n_treated: int
    rates: dict[str, float]
    effects: dict[str, float]
    slopes: dict[str, float]
    scores: dict[str, NormalScore]
    categories: dict[str, Categories]
    fatal: list[str]
    recurrent: list[str]
    frailty: float
    accrual: float
    follow_up: float
    dropout: float
    strata: dict[str, Factor]
    delay: float

    @classmethod
    def check(cls, n_patients: int, **given: Any) -> TrialDesign:
        """Check every keyword of `simulate_trial` but the seed."""
        n = arguments.whole("n_patients", n_patients, least=2)
        if n > _MOST_ROWS:
            raise DataError(f"n_patients is limited to {_MOST_ROWS:,}.")

        def each(
            name: str, check: Callable[[str, Any], Checked], default: object = None
        ) -> dict[str, Checked]:
            table = arguments.mapping(name, (default or {}) if given[name] is None else given[name])
            return {
                arguments.text(f"Each name in {name}", key): check(f"{name}[{key!r}]", value)
                for key, value in table.items()
            }

        rates = each("hazards", arguments.positive, _HAZARDS)
        slopes = each("covariates", arguments.positive, _COVARIATES)
        if not isinstance(given["hazard_ratios"], Mapping):
            given["hazard_ratios"] = dict.fromkeys(rates, given["hazard_ratios"])
        effects, scores = (
            each("hazard_ratios", arguments.positive),
            each("scores", NormalScore.check),
        )
        binary, ordinal = each("binary", Categories.binary), each("ordinal", Categories.ordinal)
        fatal = (
            [name for name in rates if name == "death"]
            if given["fatal"] is None
            else arguments.listed(given["fatal"])
        )
        recurrent = arguments.listed(given["recurrent"])
        for where, names in (
            ("hazard_ratios", list(effects)),
            ("fatal", fatal),
            ("recurrent", recurrent),
        ):
            arguments.known_keys(f"{where}, which takes names from hazards", names, rates)
        if both := set(fatal) & set(recurrent):
            raise DataError(f"{few(sorted(both))} cannot be both fatal and recurrent.")
        strata = each("strata", Factor.check)
        columns = ["id", "trt", "entry", *strata, *slopes, *scores, *binary, *ordinal]
        arguments.distinct("The columns of the trial", columns)
        frailty, accrual, follow_up, dropout, delay = (
            arguments.non_negative(name, given[name])
            for name in ("frailty", "accrual", "follow_up", "dropout", "delay")
        )
        arguments.positive("accrual + follow_up", accrual + follow_up)
        allocation = given["allocation"]
        arguments.allocation(allocation)
        if not 0 < (n_treated := round(n * allocation / (1 + allocation))) < n:
            raise DataError(f"allocation={allocation:g} leaves one arm of {n} patients empty.")
        design = cls(
            n,
            n_treated,
            rates,
            effects,
            slopes,
            scores,
            binary | ordinal,
            fatal,
            recurrent,
            frailty,
            accrual,
            follow_up,
            dropout,
            strata,
            delay,
        )
        if design._is_correlated and not design._risks_differ:
            raise DataError(
                "A score cannot correlate with the patients' risk, since all have the same. Give "
                "covariates, strata or a frailty."
            )
        return design

    @property
    def measures(self) -> dict[str, NormalScore | Categories]:
        """The scores of every kind."""
        return {**self.scores, **self.categories}

    @property
    def _is_correlated(self) -> bool:
        return any(measure.correlation for measure in self.measures.values())

    @property
    def _risks_differ(self) -> bool:
        by_stratum = any(np.ptp(factor.relative_hazards) for factor in self.strata.values())
        return bool(self.frailty or by_stratum or {*self.slopes.values()} - {1})

    @property
    def has_effect(self) -> bool:
        """Whether the arms differ in any outcome."""
        acts = self.delay < self.accrual + self.follow_up and {*self.effects.values()} - {1}
        shifts = any(score.difference for score in self.scores.values())
        tilts = any(np.ptp(outcome.chances, axis=0).any() for outcome in self.categories.values())
        return bool(acts or shifts or tilts)

    def _allocate(self, rng: np.random.Generator) -> tuple[Ints, dict[str, Ints]]:
        """Return each patient's arm, and their level of each factor."""
        lots = rng.permutation(self.n)
        if not self.strata:
            return (lots < self.n_treated).astype(np.int64), {}
        levels = {
            name: rng.choice(len(factor.levels), self.n, p=factor.shares)
            for name, factor in self.strata.items()
        }
        # Dealing the arms evenly down the list of strata balances each to within one patient.
        dealt = (np.arange(self.n + 1) * self.n_treated + rng.integers(self.n)) // self.n
        trt = np.empty(self.n, dtype=np.int64)
        trt[np.lexsort([lots, *levels.values()])] = np.diff(dealt)
        return trt, levels

    def _frailness(self, rng: np.random.Generator, risk: Floats) -> Floats | float:
        """Return the normal score of each patient's risk, with ties broken at random."""
        if not self._is_correlated:
            return 0
        ranks = np.lexsort([rng.random(self.n), risk]).argsort()
        return np.asarray(scipy.special.ndtri((ranks + 0.5) / self.n))

    def draw(self, seed: int) -> Frame:
        """Return one trial. Seeds keep their trials, so a new draw must wait for a new keyword."""
        rng = np.random.default_rng(seed)
        n = self.n
        trt, levels = self._allocate(rng)
        columns: dict[str, Any] = {
            "id": np.arange(1, n + 1),
            "trt": trt,
            "entry": np.sort(rng.uniform(0, self.accrual, n)),
        }
        risk = rng.gamma(1 / self.frailty, self.frailty, n) if self.frailty else np.ones(n)
        for name, factor in self.strata.items():
            columns[name] = pd.Series(factor.levels).array.take(levels[name])
            risk = risk * factor.relative_hazards[levels[name]]
        for name, ratio in self.slopes.items():
            columns[name] = rng.standard_normal(n)
            risk = risk * ratio ** columns[name]
        frailness = self._frailness(rng, risk)
        columns |= {name: score.draw(rng, trt, frailness) for name, score in self.scores.items()}
        clocks = {
            name: _Clock(self.delay, np.where(trt, self.effects.get(name, 1.0), 1.0))
            for name in self.rates
        }
        rates = {name: rate * risk * clocks[name].effect for name, rate in self.rates.items()}
        waits = {name: clocks[name].real(_waiting_times(rng, rates[name])) for name in rates}
        lost = _waiting_times(rng, np.full(n, self.dropout))
        end = np.min(
            [
                self.accrual + self.follow_up - columns["entry"],
                lost,
                *(waits[name] for name in self.fatal),
            ],
            axis=0,
        )
        for name, wait in waits.items():
            columns |= event_columns(name, np.minimum(wait, end), wait <= end)
            if name in self.recurrent:
                events = _repeats(rng, wait, end, rates[name], clocks[name])
                columns |= events.recurrent_columns(name, end.copy())
        for name, outcome in self.categories.items():
            columns[name] = outcome.draw(rng, trt, frailness)
        for name, measure in self.measures.items():
            if measure.visit is not None:
                columns[name] = pd.Series(columns[name]).where(end >= measure.visit).to_numpy()
        return as_frame(pd.DataFrame(columns, copy=False))
