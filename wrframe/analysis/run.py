"""Running a plan, and deciding once whom its report describes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wrframe.analysis.account import Account, Count, losses_of, patient_column, patient_numbers
from wrframe.analysis.checks import check_limits, warn_of_idle_keys, warn_of_unlike_arms
from wrframe.analysis.cohort import Cohort
from wrframe.analysis.matched_design import NEEDS_MATCHING, MatchedDesign
from wrframe.analysis.plan import Plan
from wrframe.analysis.results import MATCHED, Results
from wrframe.analysis.settings import Settings
from wrframe.analysis.source import Patients
from wrframe.comparison.imputations import differs_between_data_sets
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Arms, Table
from wrframe.core.formats import listing
from wrframe.core.ids import is_patient_header
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.endpoints.timed import single_events, timed
from wrframe.errors import DataError, Message, collect_warnings, few, warn
from wrframe.matching.pairing import Matches

Finding = TypeVar("Finding")


def once(find: Callable[[Run], Finding]) -> Callable[[Run], Finding]:
    """Keep a finding with its run. It raises no warning, since the run has raised their like."""

    @functools.wraps(find)
    def remembered(run: Run) -> Finding:
        if (key := f"{find.__module__}.{find.__name__}") not in run.findings:
            with collect_warnings(silent=True):
                run.findings[key] = find(run)
        return run.findings[key]  # type: ignore[no-any-return]

    return remembered


@dataclass(frozen=True, eq=False)
class Run:
    """The results of one plan on one table, and the patients whom they describe."""

    source: Patients
    results: Results
    warnings: list[str]
    findings: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        """The plan, as the code reads it."""
        return self.results.settings

    @property
    def plan(self) -> Plan:
        """The plan, as it was written."""
        return self.settings.plan

    @cached_property
    def _data_set_numbers(self) -> Ints:
        name = self.results.designs.all_pairs.imputation
        return Table(self.results.patients).groups([name] if name else [], None)

    @property
    def in_first_data_set(self) -> Flags:
        """Which of all the rows are described."""
        return np.asarray(self._data_set_numbers == 0)

    @cached_property
    def data_sets(self) -> list[pd.DataFrame]:
        """The patients of each completed data set, or else the one table."""
        numbers = self._data_set_numbers
        if not numbers.any():
            return [self.results.patients]
        return [patients for _, patients in self.results.patients.groupby(numbers)]

    @cached_property
    def described(self) -> pd.DataFrame:
        """The patients whom tables describe: the first data set, with imputed values flagged."""
        design, flags = self.results.designs.all_pairs, {}
        if self.plan.imputation is not None:
            stack = Table(self.results.patients, self.source.id)
            for name in self.settings.described_columns:
                if name in stack and imputed_flag(name) not in stack:
                    differs = differs_between_data_sets(stack, name, design.imputation, design.arm)
                    flags[imputed_flag(name)] = differs[self.in_first_data_set]
        return self.data_sets[0].assign(**flags) if flags else self.data_sets[0]

    @cached_property
    def describes_one_data_set(self) -> bool:
        """Whether the data sets differ in times or weights, which no flag can set apart."""
        design = self.results.designs.all_pairs
        if design.imputation is None:
            return False
        stack = Table(self.results.patients, self.source.id)
        names = [endpoint.columns[1] for endpoint in timed(design.endpoints)]
        names += [endpoint.columns[0] for endpoint in single_events(design.endpoints)]
        names += filter(None, [design.patient_weights])
        return any(
            differs_between_data_sets(stack, name, design.imputation, design.arm).any()
            for name in names
        )

    @property
    def table(self) -> Table:
        """Those patients, as checked columns."""
        return Table(self.described, self.source.id)

    @property
    @once
    def arms(self) -> Arms:
        """Their arms."""
        return self.results.designs.all_pairs.arms(self.described)

    @cached_property
    def patient_column(self) -> str | None:
        """The column that names each row's patient, if there is one."""
        matches = self.plan.pair or self.plan.matched_set
        return patient_column(self.table, self.results.designs.all_pairs, matches)

    @cached_property
    def patient(self) -> Ints:
        """Each row's patient."""
        return patient_numbers(self.table, self.patient_column)

    def names_patients(self, name: str) -> bool:
        """Tell whether a column's values identify patients. A measurement's may all differ."""
        is_measured = self.table.column(name).dtype.kind in "biuf" and not is_patient_header(name)
        is_id = name in (self.table.id_column, self.patient_column)
        return is_id or (not is_measured and self.table.identifies(name))

    @property
    def matched_design(self) -> MatchedDesign:
        """The matched design, for what cannot do without it."""
        if self.results.designs.matched is None:
            raise DataError(NEEDS_MATCHING)
        return self.results.designs.matched

    @cached_property
    def matches(self) -> Matches:
        """The matched rows."""
        return self.matched_design.matches(self.results.patients)

    def weights(self, sample: str, patients: pd.DataFrame) -> Floats:
        """Return each row's weight among "all" patients, the "matched" or the "weighted"."""
        if sample == MATCHED:
            return self.matches.weights(len(patients))
        name = self.results.designs.all_pairs.patient_weights
        if sample == "all" or name is None:
            return self.arms.either.astype(float)
        return np.nan_to_num(Table(patients).numbers(name))

    @cached_property
    def _removed_from_all_pairs(self) -> dict[str, Flags]:
        """The rows that each step keeps out of all pairs."""
        trimmed, steps = self.results.designs.trimmed, {}
        if trimmed is not None and self.settings.weighting and self.settings.weighting.trim:
            steps["trimmed"] = trimmed[self.in_first_data_set]
        is_counted = self.arms.either & (self.weights("weighted", self.described) > 0)
        stratum = self.table.groups(self.plan.strata or (), None)
        ours, theirs = (stratum[is_counted & arm] for arm in (self.arms.treated, self.arms.control))
        is_alone = ~np.isin(stratum, np.intersect1d(ours, theirs))
        return steps | {"no_weight": ~is_counted, "alone_in_stratum": is_alone}

    @cached_property
    def _removed_from_matches(self) -> dict[str, Flags]:
        compared, unscored = self.arms.either, np.zeros(len(self.table), dtype=bool)
        for name in self.matched_design.on:
            unscored[compared] |= np.isnan(self.table.take(compared).numbers(name))
        return {"no_score": unscored, "unpaired": self.weights(MATCHED, self.described) == 0}

    @property
    @once
    def _primary_rows(self) -> tuple[dict[str, Count], Flags]:
        is_matched = self.results.primary == MATCHED
        steps = self._removed_from_matches if is_matched else self._removed_from_all_pairs
        return losses_of(self.patient, self.arms, steps)

    @property
    def in_estimate(self) -> Flags:
        """The described rows that stand in the primary estimate."""
        return self._primary_rows[1]

    @property
    def has_repeated_rows(self) -> bool:
        """Whether some patient has several rows in one arm: periods, or uses as a control."""
        return self.account.n_rows > sum(self.account.analysed[:2])

    @property
    @once
    def account(self) -> Account:
        """Every patient who was read, and what became of them."""
        arms, patient, keys = self.arms, self.patient, self.settings.data.keys
        statuses = {}
        if self.source.left_out or keys.keys() & {"where", "population"}:
            statuses["excluded"] = Count.of_labels(self.source.left_out, arms)
        if self.settings.cutoff is not None:
            later = self.results.cut.not_entered
            later = later.drop_duplicates(self.patient_column) if self.patient_column else later
            statuses["not_entered"] = Count.of_labels(list(later[self.plan.arm]), arms)
        present, compared = (Count.of(patient, arms, r) for r in (patient >= 0, arms.either))
        statuses = {"read": functools.reduce(Count.plus, statuses.values(), present), **statuses}
        statuses |= {"other_arm": present.plus(compared, -1), "compared": compared}
        if self.settings.has_pairs:
            losses, paired = losses_of(patient, arms, self._removed_from_matches)
            statuses |= losses | {"paired": Count.of(patient, arms, paired)}
        for status, count in losses_of(patient, arms, self._removed_from_all_pairs)[0].items():
            if status == "trimmed" or (status == "no_weight" and count.total):
                statuses[status] = count
        losses, rows = self._primary_rows
        losses = {status: count for status, count in losses.items() if count.total}
        return Account(statuses, losses, Count.of(patient, arms, rows), int(rows.sum()))

    def cohort_of(self, sample: str, patients: pd.DataFrame) -> Cohort:
        """Return "all" the patients of one data set, the "matched" or the "weighted"."""
        design = self.results.all_pairs.design
        arms = design.arms(patients)
        table, is_treated = arms.compared(Table(patients, self.source.id))
        stratum = table.groups(design.strata, None)
        cluster = None if design.cluster is None else table.groups([design.cluster], None)
        if self.plan.imputation and sample != "weighted":  # its rows may stand in another order
            weights = np.ones(len(table))
        else:
            weights = self.weights(sample, patients)[arms.either]
        if sample == MATCHED:
            sets = np.zeros(len(patients), dtype=np.int64)
            sets[self.matches.rows] = self.matches.sets
            is_shared = self.results.matched.pairs.members is not None
            stratum, cluster = 0 * stratum, (self.patient if is_shared else sets)[arms.either]
        return Cohort(sample, table, is_treated, weights, stratum, cluster, design.weights)

    @property
    def sample(self) -> str:
        """Whom the primary result describes."""
        if self.results.primary == MATCHED:
            return MATCHED
        return "weighted" if self.settings.is_weighted else "all"

    @property
    @once
    def cohort(self) -> Cohort:
        """The patients and weights of the primary result, with their outcomes as observed."""
        table, observed = self.table, {}
        for name in self.settings.outcome_columns:
            if (is_imputed := flagged(table, imputed_flag(name))).any():
                observed[name] = table.column(name).mask(is_imputed)
        cohort = self.cohort_of(self.sample, self.described.assign(**observed))
        cohort = replace(cohort, weights=cohort.weights * self.in_estimate[self.arms.either])
        if self.has_repeated_rows:
            return cohort.without_copies(
                self.patient[self.arms.either], self.settings.outcome_columns
            )
        return cohort

    @property
    def distinct_warnings(self) -> list[Message]:
        """One warning of each kind: the last, which is that of the primary analysis."""
        return list({Message(text).kind: Message(text) for text in self.warnings}.values())

    @property
    def arm_names(self) -> tuple[str, str]:
        """Both arms' names, treated first. A bare code needs its column to mean anything."""

        def name(labels: list[object]) -> str:
            if all(isinstance(label, str) for label in labels):
                return listing(labels, "or")
            codes = (f"{label:g}" if isinstance(label, float) else label for label in labels)
            return f"{self.settings.label(self.plan.arm)} = {listing(codes, 'or')}"

        return (
            self.plan.treated_name or name(self.arms.treated_labels),
            self.plan.control_name or name(self.arms.control_labels),
        )

    def by_arm(self, figures: Sequence[object]) -> str:
        """Give a figure for each arm, with its name."""
        return " and ".join(map("{} with {}".format, figures, self.arm_names))


def run_plan(settings: Settings, source: Patients, warnings: list[str]) -> Run:
    """Cut, score, match and compare."""
    warn_of_idle_keys(settings)
    check_limits(settings, Table(source.frame, source.id))
    # The cases are run later, and must follow no edit of the user's frame or of the result's.
    source = replace(source, frame=source.frame.copy())
    results = Results(settings, source.frame, source.id)
    for name in reversed(results.names):
        results.comparison(name)
    _ = results.regression, results.looks
    known = (*results.patients.columns, *settings.labels)
    if unknown := [name for name in settings.plan.labels or () if name not in known]:
        warn(
            f"labels names {few(unknown)}, which is no column or endpoint. Correct it, or remove "
            "it."
        )
    if settings.plan.randomized and settings.weighting and settings.weighting.covariates:
        warn_of_unlike_arms(
            settings.weighting.covariates, results.designs.all_pairs, results.patients
        )
    return Run(source, results, warnings)
