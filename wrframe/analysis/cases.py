"""A case is the same analysis with one thing changed. If it fails, its row says why."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.designs import AnyComparison
from wrframe.core.columns import Table
from wrframe.core.notes import Notes
from wrframe.endpoints.base import Endpoint
from wrframe.errors import DataError, Message, collect_warnings, quote, shareable
from wrframe.inference.comparison import ROW_FIGURES, Inference
from wrframe.inference.estimands import RATIO
from wrframe.inference.homogeneity import Level

NOT_ANALYSED = "Not analysed."
_MOST_LEVELS = 50


@dataclass(frozen=True)
class CaseResult:
    """A case's comparison, or the reason why it has none. `label` holds its own columns."""

    label: Mapping[str, Any]
    analysis: str
    design: Inference
    comparison: AnyComparison | None
    note: str = ""

    @classmethod
    def of(cls, label: Mapping[str, Any], analysis: str, comparison: AnyComparison) -> CaseResult:
        """Take a result that is there already, to stand beside those of its cases."""
        return cls(label, analysis, comparison.design, comparison)

    @classmethod
    def refused(
        cls, label: Mapping[str, Any], name: str, design: Inference, why: str
    ) -> CaseResult:
        """Stand for a case that cannot be run."""
        return cls(label, name, design, None, Notes(NOT_ANALYSED, why))

    def row(self, estimand: str = RATIO, confidence_level: float | None = None) -> dict[str, Any]:
        """Return the case's row of a table."""
        level = confidence_level or self.design.confidence_level
        row: dict[str, Any] = dict.fromkeys(ROW_FIGURES, math.nan)
        row |= {"note": "", "estimand": estimand, "confidence_level": level}
        try:
            row = self.comparison.row(estimand, level) if self.comparison else row
        except DataError as error:  # a method or a test that this case cannot have
            row["note"] = Notes(NOT_ANALYSED, shareable(error))
        is_confounded = self.analysis != "matched" and self.design.is_confounded
        row |= {"note": Notes(self.note, row["note"]), "confounded": is_confounded}
        return {"analysis": self.analysis, **self.label, **row}

    @cached_property
    def has_row(self) -> bool:
        """Whether it was analysed."""
        return not math.isnan(self.row()["wins"])

    @property
    def patients_analysed(self) -> dict[str, int]:
        """The patients of each arm who stand in a pair."""
        sizes = self.comparison.n_patients if self.comparison else (0, 0)
        return dict(zip(("treated_analysed", "control_analysed"), sizes, strict=True))

    def level(self, estimand: str) -> Level:
        """Return the result as a test of interaction takes it."""
        return self.comparison.level(estimand) if self.comparison else Level()


def attempt(
    label: Mapping[str, Any],
    analysis: str,
    design: Inference,
    compare: Callable[[], AnyComparison],
    known_warnings: Iterable[str],
    earlier_warnings: Sequence[str] = (),
) -> CaseResult:
    """Run a case. Its warnings go into its note, unless the whole trial raised their like."""
    with collect_warnings(silent=True) as raised:
        try:
            comparison = compare()
        except DataError as error:
            return CaseResult.refused(label, analysis, design, shareable(error))
    known = {Message(message).kind for message in known_warnings}
    new = [
        shareable(text) for text in (*earlier_warnings, *raised) if Message(text).kind not in known
    ]
    return CaseResult(label, analysis, comparison.design, comparison, Notes(*new))


def with_known_codes(df: pd.DataFrame, endpoints: Sequence[Endpoint]) -> pd.DataFrame:
    """Make the coded events categories, so that a subgroup without one still knows its code."""
    coded = {e.columns[1] for e in endpoints if getattr(e, "event_code", None) is not None}
    return df.astype(dict.fromkeys(coded & {*df.columns}, "category")) if coded else df


def check_factor(table: Table, factor: str, arm: str) -> None:
    """Refuse a subgroup factor that has too many levels among the patients, or is the arm."""
    if (n_levels := len(np.unique(table.categories(factor)[0]))) > _MOST_LEVELS:
        raise DataError(
            f"The subgroup factor {quote(factor)} has {n_levels:,} levels, and the limit is "
            f"{_MOST_LEVELS}. Group its values first."
        )
    if factor == arm:
        raise DataError(
            f"The arm {quote(factor)} cannot be a subgroup factor: no level holds both arms."
        )
