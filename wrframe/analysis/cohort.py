"""The patients whom outcomes and curves describe, and each endpoint's conventional result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.data_set import LEAST_EFFECTIVE_SIZE
from wrframe.comparison.sample import StratifiedArms
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.notes import Notes
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.score import Score
from wrframe.endpoints.timed import Events, Timed
from wrframe.inference.estimates import Linearisation
from wrframe.inference.significance import wald_row
from wrframe.models.two_arm_cox import log_hazard_ratio

_FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Cohort:
    """The two arms of one data set: all patients, the matched, or the weighted."""

    name: str
    table: Table
    is_treated: Flags
    weights: Floats  # 0 outside the cohort
    stratum: Ints
    cluster: Ints | None
    stratum_weights: str

    @property
    def arms(self) -> tuple[Flags, Flags]:
        """The cohort's treated patients, and its controls."""
        return self.is_treated & (self.weights > 0), ~self.is_treated & (self.weights > 0)

    @property
    def is_weighted(self) -> bool:
        """Whether some patients of an arm count more than others."""
        return any(arm.any() and np.ptp(self.weights[arm]) > 0 for arm in self.arms)

    @property
    def rests_on_a_few(self) -> bool:
        """Whether the weights leave an arm too small an effective size for any interval."""
        by_arm = [self.weights[arm] for arm in self.arms]
        sizes = [w.sum() ** 2 / (w @ w) for w in by_arm if len(w) and np.ptp(w)]
        return any(size < LEAST_EFFECTIVE_SIZE for size in sizes)

    def without_copies(self, patient: Ints, outcomes: Sequence[str]) -> Cohort:
        """Give a control who serves several sets one row, of their whole weight. Periods stay."""
        rows = np.flatnonzero(self.weights > 0)
        cells = pd.DataFrame({name: self.table.column(name).astype(str).array for name in outcomes})
        who = (2 * patient + self.is_treated)[rows]
        _, first, place = np.unique(who, return_index=True, return_inverse=True)
        if (cells.to_numpy()[rows] != cells.to_numpy()[rows[first[place]]]).any():
            return self
        weights = np.zeros(len(self.weights))
        weights[rows[first]] = np.bincount(place, self.weights[rows])
        return replace(self, weights=weights)

    def log_ratio(self, events: Events) -> Linearisation:
        """Return the log of the hazard ratio or, for events that repeat, of the rate ratio."""
        weights = self.weights * ~np.isnan(events.end)
        if (fit := log_hazard_ratio(events, self.is_treated, weights, self.stratum)) is None:
            return Linearisation.undefined("It has no finite estimate.", np.full(1, np.nan))
        influence, variance = fit
        if self.cluster is not None:
            influence = influence.within(self.cluster)
        elif not (events.may_repeat or self.name == "weighted"):
            influence = influence.inflated(variance / max(influence.covariance.item(), 1e-300))
        return Linearisation([influence])

    def difference(self, values: Floats, *, of_risks: bool) -> Linearisation:
        """Return the arms' difference in means, among the patients who have a value."""
        weights = self.weights * ~np.isnan(values)
        sample = StratifiedArms.of(
            self.is_treated, self.stratum, weights, self.cluster, self.stratum_weights
        )
        if not sample.strata:
            return Linearisation.undefined("An arm has no values.", np.full(1, np.nan))
        pooled = sample.pool(lambda stratum: stratum.difference(values[:, None]))
        if of_risks or self.cluster is not None or pooled.why_undefined:
            return pooled
        # Welch's degrees of freedom, from each arm's part of the variance.
        (influence,) = pooled.unbiased(sample.leverage).data_sets
        parts = np.bincount(~self.is_treated[influence.units], influence.by_unit[:, 0] ** 2)
        degrees = np.maximum(np.subtract(sample.units_by_arm, len(sample.strata)), 1)
        return Linearisation(
            [influence], parts.sum() ** 2 / max((parts**2 / degrees).sum(), 1e-300)
        )


def result_row(
    each: Sequence[Linearisation], confidence_level: float, *, is_log: bool
) -> dict[str, Any]:
    """Combine the data sets' estimates into an estimate, its limits and its p-value."""
    combined = Linearisation.over_imputations(each)
    row = wald_row(combined.on_scale(combined.mean.item(), [1]), confidence_level)
    with np.errstate(over="ignore"):
        shown = {key: float(np.exp(row[key])) for key in ("estimate", "lower", "upper") if is_log}
    return (
        row | shown | {"note": Notes(combined.why_undefined), "confidence_level": confidence_level}
    )


def conventional_row(
    endpoint: Endpoint, cohorts: Sequence[Cohort], confidence_level: float
) -> dict[str, Any]:
    """Return an endpoint's own result, given the cohort in each data set."""
    if isinstance(endpoint, Timed):
        measure = "rate_ratio" if endpoint._repeats else "hazard_ratio"
        each = [cohort.log_ratio(endpoint._every_event(cohort.table)) for cohort in cohorts]
    else:
        assert isinstance(endpoint, Score)
        measure = endpoint._measure
        each = [
            cohort.difference(endpoint._values(cohort.table), of_risks=measure == "risk_difference")
            for cohort in cohorts
        ]
    if any(cohort.rests_on_a_few for cohort in cohorts):
        why = "A few patients hold nearly all of an arm's weight."
        each = [Linearisation.undefined(why, np.full(1, np.nan))]
    row = result_row(each, confidence_level, is_log=isinstance(endpoint, Timed))
    cluster = cohorts[0].cluster
    if (
        isinstance(endpoint, Timed)
        and cluster is not None
        and len(np.unique(cluster[cohorts[0].weights > 0])) < _FEW_CLUSTERS
    ):
        row["note"] = Notes(
            row["note"], "With so few clusters or sets, the robust interval may be too narrow."
        )
    return {"sample": cohorts[0].name, "endpoint": endpoint.name, "measure": measure} | row
