"""A plan as the code reads it: with typed tables, and what follows from its keys."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from wrframe.analysis.plan import Plan
from wrframe.analysis.schema.data import DataSettings
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.analysis.schema.models import RegressionSettings, WeightingSettings
from wrframe.analysis.schema.monitoring import MonitoringSettings
from wrframe.core import arguments
from wrframe.cutting.as_of import Cutoff
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import hierarchy, labels_of
from wrframe.endpoints.ordinal import Ordinal
from wrframe.endpoints.score import scores
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.errors import DataError
from wrframe.matching.match import USUAL_SCORES
from wrframe.models.imputation import ImputeSettings
from wrframe.reshaping.selection import check_where

_FITTED = {"risk_score": "risk score", "propensity_score": "propensity score"}


class Settings:
    """A plan's endpoints and tables as typed objects. `Plan` itself takes and shows dicts."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.endpoints = [item for item in plan.endpoints if isinstance(item, Endpoint)]
        self.data = DataSettings.check(plan.data)
        self.matching = None if plan.matching is None else MatchingSettings(**plan.matching)
        self.weighting = None if plan.weighting is None else WeightingSettings(**plan.weighting)
        self.regression = None if plan.regression is None else RegressionSettings(**plan.regression)
        self.monitoring = None if plan.monitoring is None else MonitoringSettings(**plan.monitoring)
        self.endpoints = [
            replace(e, label=e.label or (plan.labels or {}).get(e.name)) for e in self.endpoints
        ]
        count = {key: step[key] for step in plan.impute or () for key in step.keys() & {"n"}}
        self.imputations = [self._imputation({**count, **step}) for step in plan.impute or ()]
        self.labels = labels_of(self.endpoints)

        self._move_event_code_to_reshaper()

    def _imputation(self, keys: dict[str, Any]) -> ImputeSettings:
        """Let a step take the order of its categories from their endpoint."""
        for endpoint in self.endpoints:
            is_its_own = isinstance(endpoint, Ordinal) and endpoint.columns == (keys["column"],)
            if is_its_own and keys.get("method") == "ordinal":
                keys.setdefault("order", getattr(endpoint, "order", None))
        return ImputeSettings(**keys)

    def _move_event_code_to_reshaper(self) -> None:
        """Let the endpoints' `event_code` reach a reshaper that leaves only 0 and 1 behind."""
        coded = [
            e for e in self.endpoints if isinstance(e, TimeToEvent) and e.event_code is not None
        ]
        if not coded or "event_code" not in self.data.layout.keywords:
            return
        if len({endpoint.event_code for endpoint in coded}) > 1:
            raise DataError(
                "In this layout all endpoints share one event_code. Give it under [data]."
            )
        self.data.keys.setdefault("event_code", coded[0].event_code)
        self.endpoints = [replace(e, event_code=None) if e in coded else e for e in self.endpoints]

    @property
    def has_pairs(self) -> bool:
        """Whether the plan matches, or names a column of pairs."""
        return self.matching is not None or (self.plan.pair or self.plan.matched_set) is not None

    @property
    def cutoffs(self) -> list[Cutoff]:
        """The cutoff of each look so far; none if the plan is not monitored."""
        return list(self.monitoring.cutoffs) if self.monitoring else []

    @property
    def cutoff(self) -> Cutoff | None:
        """The cutoff of the plan's result: its own, or that of its last look."""
        return self.cutoffs[-1] if self.cutoffs else self.plan.cutoff

    @cached_property
    def earlier_looks(self) -> list[Settings]:
        """The settings of each look before the last, by itself."""
        return [
            Settings(replace(self.plan, monitoring=None, cutoff=cutoff, sensitivity=None))
            for cutoff in self.cutoffs[:-1]
        ]

    @property
    def first_day(self) -> float:
        """The time of the day of entry. ADaM counts it as day 1."""
        if self.plan.first_day is not None:
            return self.plan.first_day
        return 1 if self.data.keys.get("layout") == "adtte" else 0

    @property
    def raw_id(self) -> str:
        """The column that identifies patients before any reshaping."""
        return self.data.id or self.plan.id or "id"

    @cached_property
    def score_endpoints(self) -> list[Endpoint]:
        """The endpoints whose first event a risk score predicts."""
        scored = (self.matching or MatchingSettings()).score_endpoints(self.endpoints)
        return list(hierarchy(scored, self.plan.horizon)) if scored else []

    @cached_property
    def cut_endpoints(self) -> list[Endpoint]:
        """The endpoints, with the plan's horizon."""
        return list(hierarchy(self.endpoints, self.plan.horizon))

    @property
    def has_crude_regression(self) -> bool:
        """Whether the regression has only the arm, in a study that was not randomized."""
        return self.regression is not None and not (
            self.plan.randomized or self.regression.covariates
        )

    @property
    def is_weighted(self) -> bool:
        """Whether all pairs are compared with weights on the patients."""
        return self.weighting is not None or self.plan.patient_weights is not None

    @property
    def covariates(self) -> list[str]:
        """The baseline columns that the plan's models and matching name, but for a fitted score."""
        how = self.matching or MatchingSettings()
        named = [*how.covariates, *how.on, *how.exact, *(self.plan.adjust or ())]
        named += [
            name
            for model in (self.weighting, self.regression)
            if model
            for name in model.covariates
        ]
        named += self.plan.censoring_covariates or ()
        fitted = {how.score_name, *USUAL_SCORES}
        return [name for name in dict.fromkeys(named) if name not in fitted]

    @property
    def imputation_covariates(self) -> list[str]:
        """The columns that serve to impute, and are no outcome that the plan knows of."""
        named = [name for step in self.imputations for name in arguments.listed(step.covariates)]
        return [name for name in dict.fromkeys(named) if name not in self.outcome_columns]

    def label(self, name: str) -> str:
        """Return what to call a column, or a term of the form ``column=level``."""
        labels = self.plan.labels or {}
        column, sign, level = (name, "", "") if name in labels else name.partition("=")
        if column not in labels:
            readers = [e for e in scores(self.endpoints) if e.columns == (name,)]
            return self.labels[readers[0].name] if readers else _FITTED.get(name, name)
        if level[:1] in ("<", ">"):
            return f"{labels[column]}: {level}"
        return f"{labels[column]} = {level}" if sign else labels[column]

    @property
    def outcome_columns(self) -> list[str]:
        """The columns that the endpoints read."""
        return [name for endpoint in self.endpoints for name in endpoint.columns]

    @property
    def described_columns(self) -> list[str]:
        """The scores and the covariates, of which tables show the observed values."""
        measured = [name for score in scores(self.endpoints) for name in score.columns]
        return list(dict.fromkeys([*measured, *self.covariates, *(self.plan.baseline or ())]))

    @property
    def baseline_columns(self) -> list[str]:
        """The columns, other than the id and the outcomes, that the plan's steps read."""
        plan = self.plan
        matching = self.matching or MatchingSettings()
        named: list[Any] = [
            plan.arm,
            plan.pair,
            plan.matched_set,
            plan.baseline,
            plan.strata,
            matching.covariates,
            matching.on,
            matching.exact,
        ]
        named += [plan.adjust, plan.patient_weights, plan.cluster, plan.subgroups]
        named += [plan.entry, plan.censoring_covariates]
        named += [model.covariates for model in (self.weighting, self.regression) if model]
        named += [matching.adjust] if isinstance(matching.adjust, str) else []
        named += [list(check_where(self.data.keys.get("where")))]
        named += [self.weighting.on] if self.weighting else []
        return [name for names in named for name in arguments.listed(names)]

    @cached_property
    def columns(self) -> list[str]:
        """Every column of the patient table that the plan reads, but for the id."""
        scored = [name for endpoint in self.score_endpoints for name in endpoint.columns]
        named: list[Any] = [self.plan.censor_at]
        named += [visit for score in scores(self.endpoints) for visit in score._visits]
        for step in self.imputations:
            named += [
                step.column,
                *arguments.listed(step.covariates),
                step.unless,
                step.like_control,
            ]
        others = [name for name in named if isinstance(name, str)]
        return [*self.baseline_columns, *self.outcome_columns, *scored, *others]

    @property
    def fits_risk_score(self) -> bool:
        """Whether the plan fits a risk score, and matches on it."""
        return self.matching is not None and not self.matching.on and self.matching.score == "risk"

    @property
    def uses_propensity(self) -> bool:
        """Whether the plan matches on a propensity score."""
        how = self.matching
        return how is not None and (how.score == "propensity" or "propensity_score" in how.on)

    @property
    def why_not_rerandomized(self) -> str:
        """What rules the re-randomization test out; empty if nothing does."""
        if self.matching is None:
            return "the plan has no matching to repeat"
        if not self.plan.randomized:
            return "the plan declares the study not randomized"
        if self.plan.null != 1:
            return "it tests for no difference, and the plan tests against a margin"
        if self.uses_propensity:
            return "a propensity score is not blind to the arm"
        return ""

    @property
    def is_rerandomized(self) -> bool:
        """Whether the plan asks for the re-randomization test, and may have it."""
        return bool(self.plan.permutations) and not self.why_not_rerandomized
