"""What a plan's settings give on its patients: the comparisons by name, of which one is primary.

The run, each sensitivity case and each earlier look are one `Results`, and so cannot disagree.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from wrframe.analysis.cut import Cut, cut_patients
from wrframe.analysis.designs import AnyComparison, AnyDesign, Designs, designs_of, fit_regression
from wrframe.analysis.missing_rules import with_missing_rule
from wrframe.analysis.schema.sensitivity import keeps_pairs
from wrframe.analysis.settings import Settings
from wrframe.analysis.verdict import Verdict
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.matched_comparison import MatchedComparison, read_comparison
from wrframe.comparison.regression_result import WinRegression
from wrframe.comparison.sequential import Look, Monitoring
from wrframe.core.new_columns import add_arms
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, unheard
from wrframe.frame import Frame, as_frame

MATCHED, ALL_PAIRS, REGRESSION = "matched", "all_pairs", "regression"


@dataclass(frozen=True, eq=False)
class Results:
    """Each step is taken when first needed, so that a case's analyses can fail one by one.

    A sensitivity `case` has the `planned` results beside it, whose pairs it may keep.
    """

    settings: Settings
    population: pd.DataFrame
    id: str | None
    case: Mapping[str, Any] = field(default_factory=dict)
    planned: Results | None = None

    @cached_property
    def cut(self) -> Cut:
        """The patients, with their follow-up cut."""
        endpoints = [*self.settings.endpoints]
        if self.settings.fits_risk_score:
            endpoints += self.settings.score_endpoints
        if self.planned is not None:  # an endpoint that a case drops may still serve a model
            read = {name for endpoint in endpoints for name in endpoint.columns}
            endpoints += [
                e for e in timed(self.planned.settings.endpoints) if not read & {*e.columns}
            ]
        return cut_patients(self.settings, self.population, self.id, endpoints)

    @property
    def _keeps_pairs(self) -> bool:
        has_matching = self.planned is not None and self.planned.settings.matching is not None
        return has_matching and keeps_pairs(self.case)

    @cached_property
    def designs(self) -> Designs:
        """The designs, and the patients with their imputations, score and weights."""
        frame, planned = self.cut.frame, self.planned
        kept = planned.designs.matched if planned and self._keeps_pairs else None
        if kept and planned:
            frame = frame.assign(**{c: planned.patients[c].array for c in (*kept.on, kept.pair)})
        designs = designs_of(self.settings, frame, self.id)
        if kept and designs.matched:
            matched = replace(designs.matched, matching=kept.matching, pair=kept.pair)
            designs = designs._replace(matched=matched)
        return with_missing_rule(designs, self.case) if "missing" in self.case else designs

    @cached_property
    def patients(self) -> Frame:
        """The patients, with any matches as well."""
        design, patients = self.designs.matched, self.designs.patients
        if design is not None and design.matching is not None and not self._keeps_pairs:
            patients = design.match(patients)
            if not ("is_treated" in self.settings.columns and "is_treated" in patients.columns):
                patients = add_arms(patients, design.arms(patients))
        return as_frame(patients)

    @cached_property
    def pairs(self) -> Frame | None:
        """The pair table, if the plan has matches."""
        return self.designs.matched.compare(self.patients) if self.designs.matched else None

    @cached_property
    def matched(self) -> MatchedComparison:
        """The comparison of the matched patients."""
        if self.pairs is None:
            raise DataError("This needs matches, and the plan has none.")
        return read_comparison(self.pairs, self.designs.matched)

    @cached_property
    def all_pairs(self) -> AllPairsComparison:
        """The comparison of every treated patient with every control."""
        return self.designs.all_pairs.run(self.designs.patients)

    @cached_property
    def regression(self) -> WinRegression | None:
        """The win regression, if the plan has one."""
        how = self.settings.regression
        return fit_regression(how, self.designs.all_pairs, self.patients) if how else None

    @property
    def names(self) -> list[str]:
        """The comparisons that the plan has."""
        return [MATCHED, ALL_PAIRS] if self.settings.has_pairs else [ALL_PAIRS]

    @property
    def primary(self) -> str:
        """The name of the result that gives the verdict."""
        settings, case = self.settings, self.case
        brings_weights = case.get("weighting") or case.get("patient_weights")
        if settings.has_pairs and not (brings_weights and not case.get("matching")):
            return MATCHED
        is_crude = not (settings.plan.randomized or settings.is_weighted or settings.cutoffs)
        has_model = settings.regression is not None and settings.regression.covariates
        return REGRESSION if is_crude and has_model else ALL_PAIRS

    def design(self, name: str) -> AnyDesign:
        """Return the design of a comparison."""
        return (name == MATCHED and self.designs.matched) or self.designs.all_pairs

    def comparison(self, name: str) -> AnyComparison:
        """Return a comparison, at the plan's confidence level."""
        return self.matched if name == MATCHED else self.all_pairs

    @cached_property
    def monitoring(self) -> Monitoring | None:
        """The plan's spending of its error, if it has had a look."""
        how = self.settings.monitoring
        if how is None or not how.cutoffs:
            return None
        return Monitoring(how.fractions, how.spending, self.designs.all_pairs)

    def _at_each_look(self) -> Iterator[AllPairsComparison | None]:
        for settings in self.settings.earlier_looks:
            earlier = replace(self, settings=settings)
            with unheard():  # its warnings were that look's to report
                try:
                    comparison = earlier.all_pairs
                except DataError:  # as when nobody had yet been followed to the horizon
                    comparison = None
            yield comparison
        yield self.all_pairs

    @cached_property
    def looks(self) -> list[Look]:
        """The looks so far. The last is these results."""
        return list(self.monitoring.looks(self._at_each_look())) if self.monitoring else []

    @property
    def confidence_level(self) -> float:
        """The level at which the primary result is judged: that of its boundary, at a look."""
        if self.looks and not math.isnan(self.looks[-1].boundary):
            return self.looks[-1].confidence_level
        return self.settings.plan.confidence_level

    def as_judged(self, name: str) -> AnyComparison:
        """Return a comparison at that level."""
        comparison = self.comparison(name)
        if not self.looks:
            return comparison
        design = replace(self.designs.all_pairs, confidence_level=self.confidence_level)
        return replace(self.all_pairs, design=design)

    def verdict_of(self, name: str) -> Verdict:
        """Return what the test of one result showed."""
        if name == REGRESSION and self.regression is not None:
            return Verdict.of_regression(self.regression, self.designs.all_pairs)
        if self.looks:
            return Verdict.of_looks(self.looks, self.designs.all_pairs)
        return Verdict.of(self.comparison(name))

    @cached_property
    def verdict(self) -> Verdict:
        """What the plan's test showed."""
        return self.verdict_of(self.primary)
