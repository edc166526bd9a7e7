"""What was observed in each arm."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis.cohort import Cohort, conventional_row
from wrframe.analysis.parts.base import Part
from wrframe.core.arrays import Flags
from wrframe.core.columns import Table
from wrframe.core.formats import listing, with_unit
from wrframe.endpoints.base import Measure
from wrframe.endpoints.hierarchy import first_event
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import adverse_events, deaths, single_events
from wrframe.errors import collect_warnings
from wrframe.frame import Frame
from wrframe.inference.quantiles import quantiles
from wrframe.inference.results import result_table
from wrframe.matching.balance import moments
from wrframe.reporting import tables
from wrframe.reporting.blocks import (
    COUNT,
    COUNT_AND_SHARE,
    MEAN_AND_SD,
    MEASUREMENT,
    PVALUE,
    SHARE,
    Block,
    Column,
    Numbers,
    TableBlock,
)
from wrframe.reporting.tables import notes_by_row

_MEASURES = {
    "hazard_ratio": "Hazard ratio",
    "rate_ratio": "Rate ratio",
    "mean_difference": "Difference in means",
    "last_visit_difference": "Difference in means at the last visit",
    "risk_difference": "Difference in the favourable share",
    "category_difference": "Difference in mean category",
}


def _sum_up(measure: Measure, cohort: Cohort, arm: Flags) -> Numbers:
    known = arm & ~np.isnan(measure.values)
    values, weights = measure.values[known], cohort.weights[known]
    mean, variance = moments(values, weights, binary=False)
    match measure.statistic:
        case "count":
            return SHARE(mean) if cohort.is_weighted else COUNT_AND_SHARE(values.sum(), mean)
        case "total":
            return COUNT(values.sum())
        case "mean":
            return MEAN_AND_SD(mean, math.sqrt(variance))
    return MEASUREMENT(quantiles(values, weights, [0.5])[0] if known.any() else math.nan)


class OutcomesPart(Part):
    """Each endpoint's outcomes by arm."""

    heading = "Outcomes by arm"

    def _deaths(self, table: Table) -> tuple[Flags, str]:
        """Return who died, and what to call that. The first endpoint serves if none is named so."""
        endpoints = self.settings.cut_endpoints
        named = deaths(endpoints)
        fatal = named or adverse_events(single_events(endpoints[:1]))
        if not fatal:
            return np.zeros(len(table), dtype=bool), ""
        fate = "died" if named else f"had {self.settings.labels[fatal[0].name]}"
        return first_event(fatal, table)[1], fate

    def _observed(self, cohort: Cohort) -> TableBlock:
        table = cohort.table
        (died, fate) = self._deaths(table)
        names = []
        measures = []
        for endpoint in self.settings.cut_endpoints:
            own = endpoint._observed(table)
            missing = np.isnan(own[0].values)
            for name, who in ((f"No value: {fate}", missing & died), ("Missing", missing & ~died)):
                own += [Measure(name, "total", who.astype(float))] if who.any() else []
            names += [self.settings.labels[endpoint.name], *[""] * (len(own) - 1)]
            measures += own
        columns = [
            Column("Endpoint", names),
            Column("Measure", [measure.name for measure in measures]),
        ]
        for name, arm in zip(self.run.arm_names, cohort.arms, strict=True):
            columns.append(
                Column(
                    f"{name} (n = {arm.sum():,})",
                    [_sum_up(measure, cohort, arm) for measure in measures],
                )
            )
        horizon = (
            f", up to {with_unit(self.plan.horizon, self.plan.time_unit)}"
            if self.plan.horizon
            else ""
        )
        notes = ["Shares, means and medians are weighted, and counts are not."] * cohort.is_weighted
        caption = f"Outcomes of {self.whom(cohort)}{horizon}."
        return TableBlock(caption, columns, notes + self.describing(cohort, of_scores=True))

    @cached_property
    def _conventional(self) -> list[Frame]:
        """Each endpoint's own result, in each cohort."""
        level = self.plan.confidence_level
        with collect_warnings(silent=True):  # the run itself has raised them
            return [
                result_table(
                    [conventional_row(e, cohorts, level) for e in self.settings.cut_endpoints]
                )
                for cohorts in self.run.cohorts
            ]

    def _followed(self, cohort: Cohort) -> list[str]:
        """Say which of the plan's choices the conventional results follow."""
        design, is_matched = self.run.all_pairs.design, cohort.name == "matched"
        choices = (
            ("the matching", self.settings.has_pairs, is_matched),
            ("the strata", design.strata, not is_matched),
            ("the weights", design.patient_weights, cohort.name == "weighted"),
            ("the clusters", design.cluster, not is_matched),
            ("the imputations", design.imputation, True),
            ("the covariates", design.adjust, False),
            ("IPCW", design.censoring == "ipcw", False),
        )
        return [
            f"They {verb} for {listing(names, last)}."
            for verb, last, wanted in (("allow", "and", True), ("do not allow", "or", False))
            if (
                names := [name for name, is_set, follows in choices if is_set and follows == wanted]
            )
        ]

    def _conventional_table(self, rows: pd.DataFrame, cohort: Cohort) -> TableBlock:
        names = [self.settings.labels[name] for name in rows["endpoint"]]
        columns = [
            Column("Endpoint", names),
            Column("Measure", [_MEASURES[measure] for measure in rows["measure"]]),
            *tables.estimate_columns(rows),
            Column.of("p", PVALUE, rows["pvalue"]),
        ]
        about = " ".join(
            ["These take each endpoint by itself, with no margin.", *self._followed(cohort)]
        )
        crude = self.crude_notes(cohort)
        return TableBlock(
            f"Conventional results of {self.whom(cohort)}, {self.versus}.",
            columns,
            [about, *notes_by_row(names, rows["note"]), *crude],
        )

    def blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for (cohort, *_), rows in zip(self.run.cohorts, self._conventional, strict=True):
            blocks += [self._observed(cohort), self._conventional_table(rows, cohort)]
        return blocks

    def record(self) -> dict[str, Any]:
        return {"conventional": pd.concat(self._conventional)}

    def methods(self) -> list[str]:
        measures = set(self._conventional[0]["measure"])
        kinds = {
            "a Cox model with Efron's handling of ties": "hazard_ratio" in measures,
            "a proportional rates model with a robust variance (Lin et al. 2000)": "rate_ratio"
            in measures,
            "a difference between the arms": bool(scores(self.settings.endpoints)),
        }
        used = listing([kind for kind, applies in kinds.items() if applies], "or")
        return [f"Each endpoint was also analysed by itself, by {used}."]
