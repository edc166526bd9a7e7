"""What a plan's test showed. Every sentence that draws a conclusion reads this one value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wrframe.comparison.regression_result import WinRegression
from wrframe.comparison.sequential import NO_TEST, Look
from wrframe.errors import for_reader
from wrframe.inference.comparison import CONFOUNDED, Comparison, Inference
from wrframe.inference.estimands import RATIO
from wrframe.inference.intervals import estimate_note


@dataclass(frozen=True)
class Verdict:
    """`direction` is 1 or -1 for a win ratio shown to be above or below its null, and 0 if neither.

    Without a test it is None, and `reason` says why.
    """

    direction: int | None
    reason: str = ""
    is_confounded: bool = False

    @classmethod
    def of(cls, comparison: Comparison) -> Verdict:
        """Judge a comparison by its design's own test."""
        direction, shares = comparison.direction(comparison.test()), comparison.shares
        reason = ""
        if direction is None:
            won, lost = shares.mean
            reason = for_reader(shares.estimates.why_undefined)
            reason = reason or estimate_note(RATIO, won, lost, 1 - won - lost)
            reason = reason or "The estimate has no variance."
        return cls(direction, reason, comparison.design.is_confounded)

    @classmethod
    def of_regression(cls, fit: WinRegression, design: Inference) -> Verdict:
        """Judge the arm's term."""
        if math.isnan(pvalue := fit._test_of_arm(design.alternative, design.null)):
            return cls(None, "The arm's term has no standard error.")
        side = 1 if fit.summary()["win_ratio"].iloc[0] > design.null else -1
        return cls(side if design.rejects(pvalue) else 0)

    @classmethod
    def of_looks(cls, looks: Sequence[Look], design: Inference) -> Verdict:
        """Judge the last look by its boundary."""
        *earlier, last = looks
        reasons = [NO_TEST] if math.isnan(last.boundary) else []
        direction = None if reasons else last.direction
        if crossed := next((look for look in earlier if look.direction), None):
            side = "upper" if crossed.direction > 0 else "lower"
            reasons.append(f"Look {crossed.number} had already crossed its {side} boundary.")
        return cls(direction, " ".join(reasons), design.is_confounded)

    def record(self) -> dict[str, Any]:
        """Return the JSON's verdict. A confounded result has none."""
        if self.is_confounded:
            return {"rejects": None, "favours": None, "reason": CONFOUNDED}
        return {
            "rejects": None if self.direction is None else self.direction != 0,
            "favours": {1: "treated", -1: "control"}.get(self.direction or 0),
            "reason": self.reason or None,
        }
