"""Running a plan, and what it leaves for the parts to work from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wrframe.analysis.checks import check_limits, warn_of_idle_keys, warn_of_unlike_arms
from wrframe.analysis.cohort import Cohort
from wrframe.analysis.designs import Designs, designs_of, fit_regression
from wrframe.analysis.matched_design import NEEDS_MATCHING, MatchedDesign
from wrframe.analysis.settings import Settings
from wrframe.analysis.source import Patients
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.regression_result import WinRegression
from wrframe.comparison.rematching import Rematching
from wrframe.core.arrays import Flags
from wrframe.core.columns import Arms, Table
from wrframe.core.formats import listing
from wrframe.core.ids import is_patient_header
from wrframe.core.new_columns import add_arms
from wrframe.errors import DataError, collect_warnings, few, warn
from wrframe.frame import Frame, as_frame
from wrframe.matching.pairing import Matches
from wrframe.matching.samples import BeforeAndAfter


@dataclass(frozen=True, eq=False)
class Run:
    """The patients and the results of one plan on one table."""

    settings: Settings
    source: Patients
    patients: Frame  # with the scores, weights and pairs
    designs: Designs
    pairs: Frame | None
    all_pairs: AllPairsComparison
    regression: WinRegression | None
    warnings: list[str]

    @cached_property
    def data_sets(self) -> list[pd.DataFrame]:
        """The patients of each completed data set, or else the one table."""
        if (name := self.designs.all_pairs.imputation) is None:
            return [self.patients]
        number = Table(self.patients).groups([name], None)
        return [own for _, own in self.patients.groupby(number)]

    @property
    def described(self) -> pd.DataFrame:
        """The patients whom tables describe: of several imputations, the first."""
        return self.data_sets[0]

    @property
    def table(self) -> Table:
        """Those patients, as checked columns."""
        return Table(self.described, self.source.id)

    def names_patients(self, name: str) -> bool:
        """Tell whether a covariate's values identify patients. A measurement's may all differ."""
        is_measured = self.table.column(name).dtype.kind in "biuf" and not is_patient_header(name)
        return name == self.table.id_column or (not is_measured and self.table.identifies(name))

    @cached_property
    def arms(self) -> Arms:
        """Their arms."""
        with collect_warnings(silent=True):  # the run itself has raised them
            return self.designs.all_pairs.arms(self.described)

    @property
    def compared(self) -> tuple[Table, Flags]:
        """The patients of the two arms, and which of them are treated."""
        return self.arms.compared(self.table)

    @property
    def matched_design(self) -> MatchedDesign:
        """The matched design, for what cannot do without it."""
        if self.designs.matched is None:
            raise DataError(NEEDS_MATCHING)
        return self.designs.matched

    @cached_property
    def matches(self) -> Matches:
        """The matched rows."""
        return self.matched_design.matches(self.patients)

    @property
    def is_paired(self) -> Flags:
        """Which patients are in a pair or a set."""
        return self.matches.weights(len(self.patients)) > 0

    @cached_property
    def samples(self) -> list[BeforeAndAfter]:
        """The described patients with their matches and with their weights, or as they are."""
        table, is_treated = self.compared
        found = []
        if self.pairs is not None:
            weights = self.matches.weights(len(self.patients))[self.arms.either]
            found.append(BeforeAndAfter(table, is_treated, "matched", weights))
        if (name := self.designs.all_pairs.patient_weights) is not None:
            found.append(BeforeAndAfter(table, is_treated, "weighted", table.numbers(name)))
        return found or [BeforeAndAfter(table, is_treated, None, np.zeros(len(table)))]

    def _cohort(self, name: str, patients: pd.DataFrame) -> Cohort:
        design = self.all_pairs.design
        with collect_warnings(silent=True):  # the run itself has raised them
            arms = design.arms(patients)
            table, is_treated = arms.compared(Table(patients, self.source.id))
            stratum = table.groups(design.strata, None)
            cluster = None if design.cluster is None else table.groups([design.cluster], None)
        weights = np.ones(len(table))
        if name == "weighted" and design.patient_weights is not None:
            weights = table.numbers(design.patient_weights)
        elif name == "matched":
            sets = np.zeros(len(patients), dtype=np.int64)
            sets[self.matches.rows] = self.matches.sets
            weights = self.samples[0].weights
            stratum = np.zeros_like(stratum)
            cluster = sets[arms.either]
        return Cohort(name, table, is_treated, weights, stratum, cluster, design.weights)

    @cached_property
    def cohorts(self) -> list[list[Cohort]]:
        """The cohort that the result describes, then all patients if that differs; by data set.

        Matching a randomized trial removes no bias, so its outcomes are those of all its patients.
        """
        plan = self.settings.plan
        names = ["weighted"] * self.settings.is_weighted
        if self.pairs is not None and not (plan.randomized and plan.matching is not None):
            names = ["matched"]
        if not (
            names == ["matched"]
            and plan.randomized
            and self.is_paired.sum() == self.arms.either.sum()
        ):
            names.append("all")
        return [[self._cohort(name, patients) for patients in self.data_sets] for name in names]

    @property
    def cohort(self) -> Cohort:
        """The cohort that curves and figures describe."""
        return self.cohorts[0][0]

    @cached_property
    def rematching(self) -> Rematching:
        """The matching, ready to be repeated."""
        return self.matched_design.rematching(self.patients)

    @property
    def arm_names(self) -> tuple[str, str]:
        """Both arms' names, treated first. A bare code needs its column to mean anything."""
        plan = self.settings.plan

        def name(labels: list[object]) -> str:
            if all(isinstance(label, str) for label in labels):
                return listing(labels, "or")
            codes = (f"{label:g}" if isinstance(label, float) else label for label in labels)
            return f"{plan.arm} = {listing(codes, 'or')}"

        return (
            plan.treated_name or name(self.arms.treated_labels),
            plan.control_name or name(self.arms.control_labels),
        )


def run_plan(settings: Settings, source: Patients, warnings: list[str]) -> Run:
    """Score, match and compare."""
    warn_of_idle_keys(settings)
    check_limits(settings, Table(source.frame, source.id))
    designs = designs_of(settings, source.frame, source.id)
    matched, everyone, patients = designs
    unmatched = everyone.run(patients)
    if matched is not None and matched.matching is not None:
        patients = matched.match(patients)
        if not ("is_treated" in settings.columns and "is_treated" in patients.columns):
            patients = add_arms(patients, matched.arms(patients))
    pairs = None if matched is None else matched.compare(patients)
    patients = as_frame(patients.copy())
    if unknown := [
        name
        for name in settings.plan.labels or ()
        if name not in (*patients.columns, *settings.labels)
    ]:
        warn(
            f"labels names {few(unknown)}, which is no column or endpoint. Correct it, or remove "
            "it."
        )
    if settings.plan.randomized and settings.weighting is not None:
        warn_of_unlike_arms(settings.weighting.covariates, everyone, patients)
    terms = settings.regression
    return Run(
        settings,
        replace(
            source, frame=source.frame.copy()
        ),  # for the cases, which must not follow later edits
        patients,
        designs._replace(patients=patients),
        pairs,
        unmatched,
        None if terms is None else fit_regression(terms, everyone, patients),
        warnings,
    )
