"""Running an all-pairs design: from a frame to its strata, weights and contests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from wrframe.comparison.adjustments import Adjustments, check_pair_limit
from wrframe.comparison.all_pairs_comparison import AllPairsComparison, tally_and_shares
from wrframe.comparison.contest import Advance, Contest
from wrframe.comparison.data_set import ComparedData
from wrframe.comparison.imputations import Imputed, split_imputations, warn_of_incomplete_set
from wrframe.comparison.ipcw import FollowUp
from wrframe.comparison.sample import StratifiedArms, cells_of
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.new_columns import free_name
from wrframe.core.notes import Notes
from wrframe.core.workers import progress
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.hierarchy import read_outcomes
from wrframe.endpoints.timed import lower_terminal, timed
from wrframe.errors import DataError, collect_warnings, confidential, few, quote, warn
from wrframe.models.covariates import mean_filled_design, read_covariates
from wrframe.models.weights import read_weights


def _read_strata(
    table: Table, names: Sequence[str], is_treated: Flags, max_pairs: float
) -> tuple[Ints, int]:
    """Return each row's stratum, and the number of pairs."""
    group = table.groups(names, "stratum")
    sizes = np.bincount(2 * group + is_treated, minlength=2 * (group.max() + 1))
    n_pairs = int(sizes[::2] @ sizes[1::2])
    check_pair_limit(n_pairs, max_pairs)
    if not n_pairs:
        raise DataError(f"There are no pairs: no stratum of {few(names)} holds both arms.")
    if (lonely := (sizes[::2] * sizes[1::2] == 0)[group]).any():
        warn(
            f"A stratum of {few(names)} that holds only one arm has weight 0. "
            f"This leaves out {table.who(lonely)}."
        )
    return group, n_pairs


def _standardised(table: Table, names: Sequence[str], counted: Flags) -> tuple[Floats, list[str]]:
    """Return each patient's terms, standardised over those `counted`, and the terms' names."""
    matrix, terms = mean_filled_design(table.take(counted), names)
    covariates = np.zeros((len(table), len(terms)))
    covariates[counted] = matrix
    return covariates, terms


def independent_rows(
    df: pd.DataFrame, id: str | None, cluster: str | None
) -> tuple[pd.DataFrame, str | None, str | None]:
    """Return the frame, the id and the cluster, with the rows of one patient in one cluster."""
    column = Table(df, id).id_column
    if column is None or df[column].is_unique:
        return df, id, cluster
    if cluster not in (None, column):
        id = free_name("row", df.columns)
        df = df.assign(**{id: np.arange(1, len(df) + 1)})
    return df, id, cluster or column


@dataclass(frozen=True, kw_only=True)
class AllPairsDesign(Adjustments):
    """Every treated patient against every control."""

    key: ClassVar[str] = "all_pairs"
    ids_may_repeat: bool = False  # as in existing pairs, which may be the two eyes of one patient

    def _name(self, table: Table, rows: Ints, arm: int) -> str:
        labels = ", ".join(
            f"{name} = {quote(table.column(name).iloc[rows[0]])}" for name in self.strata
        )
        name = ("the treated arm", "the control arm")[arm]
        if any(map(table.identifies, self.strata)):
            return f"{name} of a stratum{confidential(f' ({labels})')}"
        return f"{name} of the stratum {labels}" if labels else name

    def _sample(
        self, table: Table, is_treated: Flags, stratum: Ints, cluster: Ints | None
    ) -> StratifiedArms:
        weights = np.ones(len(table))
        if self.patient_weights is not None:
            weights = read_weights(table, self.patient_weights)
        counted = weights > 0
        sample = StratifiedArms.of(is_treated, stratum, weights, cluster, self.weights)
        if not (cells := {stratum.number for stratum in sample.strata}):
            raise DataError("Every patient of an arm has weight 0. Check patient_weights.")
        if not counted.all():
            for number, both in cells_of(stratum, is_treated, np.ones_like(counted)).items():
                if number not in cells:
                    name = self._name(table, both[0], int(counted[both[0]].any()))
                    warn(f"Every weight is 0 in {name}, so that stratum has weight 0.")

        if self.adjust:
            covariates, names = _standardised(table, self.adjust, counted)
            sample = replace(sample, covariates=covariates, covariate_names=names)
            sample.check_covariates()
        return sample

    def _compare(self, table: Table, sample: StratifiedArms, advance: Advance) -> ComparedData:
        endpoints = self.cut_endpoints
        is_ipcw = self.censoring == "ipcw"
        outcomes = read_outcomes(
            endpoints, table, sample.is_treated, None if is_ipcw else self.horizon
        )
        weights = {stratum.number: stratum.case_weights for stratum in sample.strata}
        remark, counted = "", sample.weights > 0
        with collect_warnings(silent=True):  # reading the outcomes has raised them
            terminal = lower_terminal(endpoints, table, counted) if self.horizon else []
        if is_ipcw and self.horizon is not None:
            ending = timed(endpoints[place] for place in terminal)
            follow_up = FollowUp.read(table, endpoints, outcomes, ending, self.horizon, counted)
            names = self.censoring_covariates
            covariates = _standardised(table, names, counted)[0] if names else None
            weights = follow_up.weights(sample, partial(self._name, table), covariates)
            remark = follow_up.note
        contests = {
            stratum.number: Contest.play(stratum, weights[stratum.number], outcomes, advance)
            for stratum in sample.strata
        }
        return ComparedData(sample, outcomes, contests, remark, terminal)

    def run(self, patients: pd.DataFrame) -> AllPairsComparison:
        """Compare the pairs, in each completed data set if there are several."""
        if self.ids_may_repeat:
            patients, id, cluster = independent_rows(patients, self.id, self.cluster)
            return replace(self, id=id, cluster=cluster, ids_may_repeat=False).run(patients)
        table, is_treated = self.arms(patients).compared(Table(patients, self.id))
        clusters = None if self.cluster is None else table.groups([self.cluster], "cluster")
        tables = [table]
        if self.imputation is not None:
            fixed = [is_treated.astype(np.int64), table.groups(self.strata, "stratum")]
            fixed += [] if clusters is None else [clusters]
            sets = split_imputations(table, self.imputation, fixed, self.arm, self.cluster)
            tables = [table.take(rows) for rows in sets]
            is_treated = is_treated[sets[0]]
            clusters = None if clusters is None else clusters[sets[0]]
        first = tables[0]
        stratum, n_pairs = _read_strata(first, self.strata, is_treated, self.max_pairs)
        first.check_patients(self.arm, self.cluster)
        with progress(2 * n_pairs * len(tables), "Comparing pairs") as advance:
            data_sets = [
                self._compare(
                    completed, self._sample(completed, is_treated, stratum, clusters), advance
                )
                for completed in tables
            ]
        imputed = {}
        if self.imputation is not None:
            imputed = {
                score.name: Imputed.read(score.columns[0], self.endpoints, tables)
                for score in self.endpoints
                if isinstance(score, Continuous)
            }
            warn_of_incomplete_set(self.imputation, tables, [data.outcomes for data in data_sets])
        one_of_each = first.take(np.unique(stratum, return_index=True)[1])
        labels = {name: one_of_each.column(name).array for name in self.strata}
        with collect_warnings(silent=True):  # no result depends on these ids
            ids = first.ids().array.copy()
        totals = tally_and_shares(self, data_sets)
        remarks = Notes(data_sets[0].note, data_sets[0].check_effective_sizes())
        units = ids
        if self.cluster is not None and clusters is not None:
            one_of_each = first.take(np.unique(clusters, return_index=True)[1])
            units = one_of_each.column(self.cluster).array
        elif first.id_column is None and self.id is None:
            units = None
        return AllPairsComparison(
            self, *totals, data_sets, ids, units, stratum, labels, imputed, remarks=remarks
        )

    def run_within(self, patients: pd.DataFrame) -> AllPairsComparison:
        """Analyse a subgroup by itself, without any covariate that is constant there."""
        design = self.for_subgroup(patients)
        table = Table(patients, self.id).take(design.arms(patients).either)
        names = list(dict.fromkeys([*self.adjust, *self.censoring_covariates]))
        covariates = read_covariates(table, names) if names else []
        constant = [c.name for c in covariates if len(np.unique(c.values[~np.isnan(c.values)])) < 2]
        if constant:
            warn(f"The covariate {few(constant)} is constant here, and is dropped.")
        adjust, for_censoring = (
            [name for name in listed if name not in constant]
            for listed in (self.adjust, self.censoring_covariates)
        )
        return replace(design, adjust=adjust, censoring_covariates=for_censoring).run(patients)
