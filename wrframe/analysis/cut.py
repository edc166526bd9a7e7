"""A plan's cut of follow-up: at its cutoff, and then at each patient's ``censor_at``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wrframe.analysis.schema.keys import blaming
from wrframe.analysis.settings import Settings
from wrframe.core.arrays import Flags, Floats
from wrframe.core.columns import Table
from wrframe.core.new_columns import not_due_flag
from wrframe.cutting.as_of import cut_as_of, days_in
from wrframe.cutting.censor import times_of_cut
from wrframe.cutting.columns import cut_at, with_first_events
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import timed
from wrframe.errors import collect_warnings, few, grave, quote, remedy, warn
from wrframe.expressions.expression import columns_read, with_expression


@dataclass(frozen=True)
class Cut:
    """The patients after the cut, and what it took from them."""

    frame: pd.DataFrame
    not_entered: pd.DataFrame
    before_censor_at: pd.DataFrame
    censor_at: Floats | None = None


def _cut_columns(endpoints: Sequence[Endpoint], df: pd.DataFrame) -> set[str]:
    names = {name for e in with_first_events(endpoints, Table(df)) for name in e.columns}
    return names | ({*map(not_due_flag, names)} & {*df.columns})


def _warn_of_leaks(settings: Settings, df: pd.DataFrame, cut_columns: set[str]) -> None:
    """Warn of each key that may read what happened after the cut."""
    plan, derived = settings.plan, settings.data.derived

    def uncut(text: str) -> set[str]:
        return derived.sources(columns_read(text, df.columns), df.columns, cut_columns)

    at_entry = {*settings.baseline_columns, *settings.imputation_covariates, plan.id or "id"}
    # Without a cutoff, the time of an intercurrent event is known in full.
    known = at_entry | (uncut(plan.censor_at) if plan.censor_at and not settings.cutoff else set())
    late = {
        (key, text): uncut(text) - known
        for step in settings.imputations
        for key in ("unless", "like_control")
        if (text := getattr(step, key))
    }
    of_events = derived.sources(
        {c for e in timed(settings.endpoints) for c in e.columns}, df.columns
    )
    for score in scores(settings.endpoints):
        for text in filter(lambda visit: isinstance(visit, str), score._visits):
            read = derived.sources(columns_read(str(text), df.columns), df.columns)
            late["visit", text] = read & of_events - at_entry
    for (key, text), columns in late.items():
        if columns := columns - derived.sources([plan.entry or ""], df.columns):
            warn(
                grave(
                    f"{key} reads {few(sorted(columns))}, which may tell what happened after the "
                    "cut." + remedy(f" Write {quote(text)} in terms of the endpoints' own columns.")
                )
            )


def cut_patients(
    settings: Settings, population: pd.DataFrame, id: str | None, endpoints: Sequence[Endpoint]
) -> Cut:
    """Cut the `endpoints`, and work out again each derived column that reads them."""
    plan, cut = settings.plan, Cut(population, population[:0], population)
    if settings.cutoff is None and plan.censor_at is None:
        return cut
    frame: pd.DataFrame
    derived, columns = settings.data.derived, _cut_columns(endpoints, population)
    if settings.cutoff is not None and plan.entry is not None:
        unit = plan.time_unit if days_in(plan.time_unit) else None
        how = settings.cutoff, plan.entry, unit, settings.first_day
        with blaming("the cutoff"):
            frame, entered = cut_as_of(population, endpoints, *how, id)
        frame = derived.again(frame, id, columns)[0]
        cut = Cut(frame, population[~entered], frame)
    if plan.censor_at is not None:
        with blaming("censor_at"):
            at = times_of_cut(Table(cut.frame, id), plan.censor_at)
            frame = derived.again(cut_at(cut.frame, endpoints, at, id), id, columns)[0]
        cut = replace(cut, frame=frame, censor_at=at)
    _warn_of_leaks(settings, cut.frame, _cut_columns(endpoints, cut.frame))
    return cut


def passed_over_at_visit(
    settings: Settings, df: pd.DataFrame, id: str | None, column: str, unless: str
) -> Flags | None:
    """Work out `unless` as it stood when a score was due, if the score has a visit.

    A patient who died after the visit could have had the score, and is imputed like any other.
    """
    measured = [e for e in scores(settings.endpoints) if column in e.columns and e._visits]
    if not measured or not (events := timed(settings.endpoints)):
        return None
    with collect_warnings(silent=True):  # the comparison will raise them
        cut = cut_at(df, events, measured[0]._visit_times(Table(df, id))[column], id)
        at_visit = settings.data.derived.again(cut, id, _cut_columns(events, df))[0]
    table = with_expression(Table(at_visit, id), unless, "unless")
    marks = table.indicator(unless, "unless must be true or false.")
    table.refuse(np.isnan(marks), f"{quote(unless)} is missing", "Fill it in.")
    return np.asarray(marks == 1)
