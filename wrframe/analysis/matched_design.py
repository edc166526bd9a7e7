"""The matched design: how patients are paired, and how their pairs are compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.comparison.compare import COLUMNS, compare, risk_of
from wrframe.comparison.design import Design
from wrframe.comparison.matched_comparison import MatchedComparison, read_comparison
from wrframe.comparison.rematching import Rematching
from wrframe.core.arrays import Flags
from wrframe.core.columns import Arms, Table
from wrframe.core.labels import factorize
from wrframe.endpoints.hierarchy import read_outcomes
from wrframe.errors import DataError, collect_warnings, plural, quote, warn
from wrframe.frame import Frame
from wrframe.matching.match import assign_pairs, column_for, without_earlier_match
from wrframe.matching.matcher import Matcher
from wrframe.matching.pairing import MATCHED_SET, PAIR, Matches, read_matches

NEEDS_MATCHING = "This needs a plan with matching, and this plan has none."


@dataclass(frozen=True, kw_only=True)
class MatchedDesign(Design):
    """Pairs that a plan makes, or finds in a column.

    Attributes
    ----------
    matching : MatchingSettings or None
        With ``on`` filled in. None for existing pairs.
    pair : str
        The column of pairs or, if `has_sets`, of sets.
    """

    key: ClassVar[str] = "matched"
    matching: MatchingSettings | None
    pair: str
    has_sets: bool = False
    is_adjusted: bool = False

    @property
    def on(self) -> Sequence[str]:
        """The columns matched on."""
        return self.matching.on if self.matching else ()

    @property
    def exact(self) -> Sequence[str]:
        """The columns matched on exactly."""
        return self.matching.exact if self.matching else ()

    @property
    def score(self) -> str | None:
        """The one score that pairs can be adjusted for, if there is one."""
        if self.matching is not None and isinstance(self.matching.adjust, str):
            return self.matching.adjust
        return self.on[0] if len(self.on) == 1 else None

    @property
    def how(self) -> MatchingSettings:
        """The matching, for what cannot do without it."""
        if self.matching is None:
            raise DataError(NEEDS_MATCHING)
        return self.matching

    @property
    def pair_keywords(self) -> dict[str, Any]:
        """The keywords by which a step finds the arms and the matches."""
        return {MATCHED_SET if self.has_sets else PAIR: self.pair, **self.arm_keywords}

    def _whole_sets(self, patients: pd.DataFrame) -> pd.DataFrame:
        """Leave the members of a given set that has only one arm unmatched."""
        if self.matching is not None or not self.has_sets:
            return patients
        table, arms = Table(patients, self.id), self.arms(patients)
        sets = factorize(table.column(self.pair))[0]
        is_whole = np.isin(sets, sets[arms.treated]) & np.isin(sets, sets[arms.control])
        if not (alone := arms.either & (sets >= 0) & ~is_whole).any():
            return patients
        warn(
            f"Some sets of {quote(self.pair)} have only one arm, which leaves out "
            f"{table.who(alone)}."
        )
        return patients.assign(**{self.pair: patients[self.pair].convert_dtypes().mask(alone)})

    def matches(self, patients: pd.DataFrame) -> Matches:
        """Read the matches of rows that have them."""
        with collect_warnings(silent=True):  # the run itself has raised them
            return read_matches(Table(self._whole_sets(patients), self.id), **self.pair_keywords)

    def matcher(self, patients: pd.DataFrame, arms: Arms) -> Matcher:
        """Check the columns of the matching."""
        how = self.how
        table = Table(patients, self.id)
        return Matcher.prepare(table, arms, how.on, how.method, how.caliper, how.exact, how.ratio)

    def match(self, patients: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with their pairs."""
        arms = self.arms(patients)
        matcher = self.matcher(patients, arms)
        table = Table(patients, self.id)
        columns = assign_pairs(
            patients, table, arms, matcher, self.how.seed, adjusted=self.is_adjusted
        )
        columns = {self.pair: columns.pop(column_for(self.how.ratio)), **columns}
        return without_earlier_match(patients, self.pair).assign(**columns)

    def compare(self, patients: pd.DataFrame) -> Frame:
        """Return the pair table of rows that are paired already."""
        return compare(
            self._whole_sets(patients),
            self.endpoints,
            id=self.id,
            keep=[name for name in self.exact if name not in (*COLUMNS, MATCHED_SET)],
            adjust=self.score if self.is_adjusted else None,
            strata=self.exact if self.is_adjusted else None,
            horizon=self.horizon,
            **self.pair_keywords,
        )

    def run(self, patients: pd.DataFrame) -> MatchedComparison:
        """Compare the pairs."""
        return read_comparison(self.compare(patients), self)

    def run_within(self, patients: pd.DataFrame) -> MatchedComparison:
        """Analyse a subgroup by itself: matched afresh, or else in its whole pairs."""
        design = self.for_subgroup(patients)
        patients = patients[design.arms(patients).either]
        if self.matching is not None:
            return design.run(design.match(patients.drop(columns=self.pair)))
        sets = patients[self.pair]
        is_treated = pd.Series(design.arms(patients).treated, patients.index)
        is_whole = is_treated.groupby(sets.to_numpy()).transform("nunique") == 2
        if split := sets[~is_whole.to_numpy()].nunique():
            left = (
                f"{plural(split, 'set')} with only one arm"
                if self.has_sets
                else f"{plural(split, 'pair')} with only one patient"
            )
            warn(f"This leaves out {left} at this level.")
        return design.run(patients[is_whole.to_numpy()])

    def slope(self, members: Table, is_treated: Flags) -> float:
        """Return the slope of the adjusted counts, from the matched patients."""
        assert self.score is not None
        outcomes = [endpoint._outcome(members) for endpoint in self.cut_endpoints]
        return risk_of(members, is_treated, outcomes, self.score, self.exact)[0]

    def rematching(self, patients: pd.DataFrame) -> Rematching:
        """Return the matching, ready to be repeated."""
        table = Table(patients, self.id)
        with collect_warnings(silent=True):  # the run itself has raised them
            matcher = self.matcher(patients, self.arms(patients))
            scored = table.take(matcher.rows)
            risk = None
            if self.is_adjusted and self.score is not None:
                matches = self.matches(patients)
                slope = self.slope(table.take(matches.rows), matches.is_treated)
                risk = slope * scored.numbers(self.score)
            return Rematching(self, matcher, read_outcomes(self.cut_endpoints, scored), risk)
