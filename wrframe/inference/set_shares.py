"""Intervals and tests for matched sets. The sets are independent, and their pairs are not."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from wrframe.core.arrays import Floats, Ints
from wrframe.core.notes import Notes, note
from wrframe.errors import DataError, few, grave, quote, warn
from wrframe.inference import intervals
from wrframe.inference.estimands import BENEFIT, ESTIMANDS
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import CaseWeights, Influence
from wrframe.inference.intervals import methods_of, student_quantile
from wrframe.inference.mover import MOVERS, Binomials
from wrframe.inference.names import term
from wrframe.inference.results import Estimate, Significance
from wrframe.inference.shares import Shares
from wrframe.inference.significance import (
    DEFAULT_TEST,
    matched_test_note,
    null_note,
    student_pvalue,
)

SET_METHODS = ("mover-wilson", "mover-ac", "wald", "wald-log")
SET_TESTS = (DEFAULT_TEST, "mover")  # McNemar's test is the default, and gives way to the other


def refuse_for_sets(method: str, allowed: Collection[str]) -> None:
    """Refuse an interval or a test that takes pairs to be independent."""
    if method not in allowed:
        raise DataError(
            f"{quote(method)} is not for matched sets, whose pairs share patients. Use one of "
            f"{few(allowed)}."
        )


def influence_of_pairs(result: Ints, weights: Floats) -> Influence:
    """Return the weighted shares p, and each pair's influence w (its result - p) / Σw on them.

    Each pair has its place in (win, loss, tie), and what it counts.
    """
    outcome, scaled = np.eye(3, 2)[result], CaseWeights.of(weights)
    shares = np.bincount(result, weights, 3)[:2] / weights.sum()
    return Influence(shares, scaled.influence(outcome, shares), np.arange(len(result)))


@dataclass(frozen=True)
class SetShares(Shares):
    """The shares of S sets, with t on S - 1 degrees of freedom."""

    n_sets: float

    @classmethod
    def of(cls, influence: Influence) -> SetShares:
        """Take the sets' influences, and multiply their covariance by S / (S - 1)."""
        if (count := len(influence.units)) < 2:
            why = "There is only one set, so there is no variance."
            return cls(Linearisation.undefined(why, influence.value), count)
        return cls(Linearisation([influence.inflated(count / (count - 1))], count - 1), count)

    @property
    def _binomials(self) -> Binomials:
        return Binomials.of_covariance(self.mean, self.estimates.covariance, self.n_sets)

    def methods(self, estimand: str) -> Collection[str]:
        """See `Shares`."""
        return [method for method in methods_of(estimand) if method in SET_METHODS]

    def _limits(self, base: str, method: str, t: float) -> Floats:
        if self.estimates.why_undefined:
            return np.full(2, np.nan)
        if method in MOVERS:
            return np.array(self._binomials.limits(base, method, t))
        centre, se, _ = self.for_contrast(base)
        half: Floats = np.array([-t, t]) * se
        if base == BENEFIT:
            return centre + half
        return np.exp(centre + half) if method == "wald-log" else math.exp(centre) * (1 + half)

    def estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        """See `Shares`."""
        refuse_for_sets(method, self.methods(estimand))
        row = ESTIMANDS[estimand]
        t = student_quantile(confidence_level, self.estimates.degrees_of_freedom)
        lower, upper = row.from_base(self._limits(row.base, method, t)).tolist()
        undefined = note("The {} interval is undefined here.", term(method))
        notes = Notes(
            intervals.estimate_note(estimand, self.mean[0], self.mean[1], 1 - self.mean.sum()),
            self.estimates.why_undefined,
            undefined if math.isnan(lower) else "",
            "The lower limit is below 0, where no ratio lies."
            if row.is_ratio and lower < 0
            else "",
        )
        value = float(row.value(*self.mean))
        return Estimate(estimand, value, lower, upper, method, confidence_level, notes)

    def test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        """Invert the MOVER interval. A score statistic would be skewed in unequal sets."""
        refuse_for_sets(method, SET_TESTS)
        statistic = math.nan if self.estimates.why_undefined else self._binomials.statistic(null)
        pvalue = student_pvalue(statistic, alternative, self.estimates.degrees_of_freedom)
        undecided = matched_test_note(DEFAULT_TEST, *self.mean)
        notes = Notes(undecided, self.estimates.why_undefined, null_note(null))
        return Significance(statistic, 1.0 if undecided else pvalue, "mover", alternative, notes)


@dataclass(frozen=True)
class SharedPatientShares(SetShares):
    """The shares of pairs that share patients, as after matching with replacement.

    `as_independent` answers, with a warning, for the methods that cannot allow for that.
    """

    as_independent: Shares

    @classmethod
    def of_pairs(cls, by_pair: Influence, members: Sequence[Ints], usual: Shares) -> SetShares:
        """Cluster the pairs two ways, by their two `members` (Cameron, Gelbach and Miller 2011).

        The covariance is V(by treated) + V(by control) - V(by pair). An arm whose patients stand in
        m pairs each has the size (Σm)² / Σm².
        """
        uses = [np.bincount(patients) for patients in members]
        size = min(float(m.sum() ** 2 / (m @ m)) for m in uses)
        if size <= 1:
            why = "One patient stands in every pair, so there is no variance."
            return cls(Linearisation.undefined(why, by_pair.value), size, usual)
        ours, theirs = (by_pair.within(patients).covariance for patients in members)
        covariance = ours + theirs - by_pair.covariance
        # The difference can fall to nothing in a small table.
        np.fill_diagonal(covariance, np.max([np.diag(v) for v in (covariance, ours, theirs)], 0))
        most = math.sqrt(covariance[0, 0] * covariance[1, 1])
        covariance[0, 1] = covariance[1, 0] = np.clip(covariance[0, 1], -most, most)
        variances, axes = np.linalg.eigh(covariance)
        root = np.sqrt(np.maximum(variances, 0))[:, None] * axes.T
        influence = Influence(by_pair.value, root, np.arange(2))
        return cls(Linearisation([influence], size - 1), size, usual)

    def estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        """See `Shares`."""
        if method in self.methods(estimand):
            return super().estimate(estimand, method, confidence_level)
        estimate = self.as_independent.estimate(estimand, method, confidence_level)
        _warn_of_independence(method)
        return estimate

    def test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        """See `Shares`."""
        if method in SET_TESTS:
            return super().test(method, alternative, null, estimand)
        tested = self.as_independent.test(method, alternative, null, estimand)
        _warn_of_independence(method)
        return tested


def _warn_of_independence(method: str) -> None:
    warn(
        grave(
            f"{quote(method)} takes the pairs as independent, but they share patients, so it "
            "overstates the evidence. The default interval and test allow for that."
        )
    )
