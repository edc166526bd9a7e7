"""Intervals and tests for independent matched pairs, from their three counts."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Ints
from wrframe.core.notes import Notes
from wrframe.errors import DataError, quote
from wrframe.inference import intervals, significance
from wrframe.inference.estimands import ESTIMANDS
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import Influence
from wrframe.inference.intervals import methods_of
from wrframe.inference.results import Estimate, Significance
from wrframe.inference.shares import Shares
from wrframe.inference.significance import TESTS

_NEED_WHOLE_COUNTS = ("exact", "mid-p")


def adjusted_weights(result: Ints, handicap: Floats) -> Floats:
    """Return what each pair counts, given its place in (win, loss, tie).

    With π = expit(handicap), these count 2(1 - π), 2π and 4π(1 - π). This is wrframe's own method
    and not the paper's: a Mantel-Haenszel estimator with a known offset.
    """
    expected, unexpected = scipy.special.expit(handicap), scipy.special.expit(-handicap)
    return np.asarray(np.choose(result, [2 * unexpected, 2 * expected, 4 * expected * unexpected]))


def allows_adjusted_counts(method: str) -> bool:
    """Tell whether an interval or a test can take counts that are not whole."""
    return method not in _NEED_WHOLE_COUNTS


def refuse_whole_count_method(method: str) -> None:
    """Refuse an interval or a test that adjusted counts cannot have."""
    if not allows_adjusted_counts(method):
        raise DataError(
            f"{quote(method)} needs whole counts, and adjusted counts are not whole. Use another "
            "method or test, or leave out adjust."
        )


@dataclass(frozen=True)
class PairShares(Shares):
    """Multinomial shares. The counts are whole unless they are adjusted."""

    wins: float
    losses: float
    ties: float
    is_adjusted: bool

    @classmethod
    def of(
        cls, wins: float, losses: float, ties: float, *, is_adjusted: bool = False
    ) -> PairShares:
        """Take the counts."""
        counts = np.array([wins, losses, ties], dtype=float)
        if not (total := counts.sum()) > 0:
            raise DataError("The handicaps are so large that no pair counts. Match more closely.")
        # The pairs of one result have one influence, so a row can stand for them all.
        by_result = np.sqrt(counts)[:, None] * (np.eye(3, 2) - counts[:2] / total) / total
        influence = Influence(counts[:2] / total, by_result, np.arange(3))
        return cls(Linearisation([influence]), wins, losses, ties, is_adjusted)

    def methods(self, estimand: str) -> Collection[str]:
        """See `Shares`."""
        return [
            m for m in methods_of(estimand) if allows_adjusted_counts(m) or not self.is_adjusted
        ]

    def estimate(self, estimand: str, method: str, confidence_level: float) -> Estimate:
        """See `Shares`."""
        row = ESTIMANDS[estimand]
        arguments.choice(f"method for the {row.title.lower()}", method, methods_of(estimand))
        if self.is_adjusted:
            refuse_whole_count_method(method)
        table = (self.wins, self.losses, self.wins + self.losses + self.ties)
        notes = Notes(
            intervals.estimate_note(estimand, self.wins, self.losses, self.ties),
            intervals.interval_note(estimand, method, *table, confidence_level),
        )
        lower, upper = map(float, intervals.interval(estimand, method, *table, confidence_level))
        value = float(row.value(*table))
        return Estimate(estimand, value, lower, upper, method, confidence_level, notes)

    def test(self, method: str, alternative: str, null: float, estimand: str) -> Significance:
        """See `Shares`."""
        arguments.choice("The test", method, TESTS)
        if self.is_adjusted:
            refuse_whole_count_method(method)
        notes = Notes(
            significance.matched_test_note(method, self.wins, self.losses),
            significance.null_note(null),
        )
        tested = significance.matched_test(method, self.wins, self.losses, alternative, null)
        return Significance(float(tested[0]), float(tested[1]), method, alternative, notes)
