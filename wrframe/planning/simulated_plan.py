"""A study's plan, turned into one for the trials of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from wrframe.analysis.plan import Plan
from wrframe.analysis.schema.monitoring import check_cutoffs
from wrframe.analysis.settings import Settings
from wrframe.core import arguments
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.score import scores
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import timed
from wrframe.errors import DataError, few, quote, warn
from wrframe.planning.design import TrialDesign

_CANNOT_SIMULATE = ("pair", "matched_set", "patient_weights", "cluster", "imputation")
_LARGEST_THRESHOLD = 2  # in standard deviations; beyond it, a score decides under a sixth of pairs


def check_plan(plan: object) -> None:
    """Refuse anything but a plan."""
    if not isinstance(plan, Plan):
        raise DataError(f"plan must be a wr.Plan, not a {type(plan).__name__}.")


def _warn_of_scale(
    endpoints: Sequence[Endpoint], horizon: float | None, design: TrialDesign
) -> None:
    """Warn of a threshold or a time that seems to be in other units than the simulated data."""
    length = design.accrual + design.follow_up
    times = {"The horizon": horizon, "The delay": design.delay}
    for endpoint in endpoints:
        name = quote(endpoint.name)
        if isinstance(endpoint, TimeToEvent):
            times[f"The threshold of {name}"] = endpoint.threshold
        if (
            (score := design.scores.get(endpoint.columns[0]))
            and isinstance(endpoint, Continuous)
            and (endpoint.threshold > _LARGEST_THRESHOLD * score.sd)
        ):
            warn(
                f"The threshold of {name}, {endpoint.threshold:g}, is "
                f"{endpoint.threshold / score.sd:.3g} standard deviations of the simulated score, "
                "so it decides few pairs. Give the score in its own units: "
                f"scores={{{quote(endpoint.columns[0])}: {{'difference': ..., 'sd': ...}}}}."
            )
    times |= {f"The horizon of {quote(e.name)}": e.horizon for e in timed(endpoints)}
    for name, time in times.items():
        if time is not None and time > length:
            warn(
                f"{name}, {time:g}, is longer than the simulated trial, {length:g}. Give hazards, "
                "accrual and follow_up in the plan's unit of time."
            )


def _as_simulated(endpoint: Any, design: TrialDesign) -> Endpoint:
    """Return an endpoint that reads the model's codes, and knows of its visit."""
    if isinstance(endpoint, TimeToEvent):
        return replace(endpoint, event_code=None)
    measure = design.measures.get(endpoint.columns[0]) if len(endpoint.columns) == 1 else None
    if measure is None or measure.visit is None:
        return endpoint  # type: ignore[no-any-return]
    if isinstance(endpoint.visit, int | float) and endpoint.visit != measure.visit:
        warn(
            f"The plan measures {quote(endpoint.name)} at {endpoint.visit:g}, and the model at "
            f"{measure.visit:g}, which is used."
        )
    return replace(endpoint, visit=measure.visit)  # type: ignore[no-any-return]


def _monitoring(plan: Plan, looks: object) -> Mapping[str, Any] | None:
    if plan.monitoring is None and looks is None:
        return None
    if plan.monitoring is None:
        raise DataError("looks needs a plan with monitoring, which gives each look's fraction.")
    n_looks = len(plan.monitoring["fractions"])
    times = [] if looks is None else check_cutoffs("looks", looks, n_looks)
    if len(times) < n_looks:
        raise DataError(
            f"The plan has {n_looks} looks. Give the time of each since the first entry, as "
            "looks=[...], or remove monitoring from the plan."
        )
    return {**plan.monitoring, "cutoffs": [arguments.positive("Each of looks", t) for t in times]}


def _derivable(settings: Settings, design: TrialDesign) -> dict[str, str]:
    """Return the plan's derived columns that a simulated trial lacks, and can work out."""
    columns = set(replace(design, n=2, n_treated=1).draw(0).columns)
    derivable = {}
    for name, expression in settings.data.derived.expressions.items():
        if name not in columns and columns.issuperset(expression.columns):
            derivable[name] = settings.data.keys["derive"][name]
            columns.add(name)
    return derivable


def with_derived(settings: Settings, trial: pd.DataFrame) -> pd.DataFrame:
    """Add the plan's derived columns to a simulated trial."""
    return settings.data.derived.add(trial, "id", set())


def for_simulation(plan: Plan, design: TrialDesign, looks: object) -> Plan:
    """Return the plan for simulated data, and say what of it cannot be simulated."""
    check_plan(plan)
    if beyond := [key for key in _CANNOT_SIMULATE if getattr(plan, key) is not None]:
        raise DataError(
            f"wrframe cannot simulate the plan's {few(beyond)}: simulated patients are "
            "independent and unweighted. Remove that from the plan, and allow for it by other "
            "means."
        )
    dropped = ["subgroups", "horizons", "sensitivity", "cutoff"]
    if (monitoring := _monitoring(plan, looks)) is not None:
        dropped.append("regression")  # it has no boundaries
    if extra := [key for key in (*dropped, "separately") if getattr(plan, key)]:
        warn(f"The plan's {few(extra)} are not simulated: the power is that of the whole trial.")
    settings = Settings(plan)
    endpoints = [_as_simulated(endpoint, design) for endpoint in settings.endpoints]
    _warn_of_scale(endpoints, plan.horizon, design)
    read = {name for endpoint in scores(endpoints) for name in endpoint.columns}
    undated = [name for name, m in design.measures.items() if m.visit is None and name in read]
    if undated and design.dropout:
        warn(
            f"Patients who drop out or die still have {few(undated)}, so the power is too high. "
            "Give it a 'visit': the time at which it is measured."
        )
    changes: dict[str, Any] = dict.fromkeys([*dropped, "baseline", "first_day"])
    changes |= {"arm": "trt", "treated": 1, "control": 0, "id": "id", "entry": "entry"}
    derived = _derivable(settings, design)
    return replace(
        plan,
        endpoints=endpoints,
        data={"derive": derived} if derived else {},
        monitoring=monitoring,
        separately=False,
        **changes,
    )
