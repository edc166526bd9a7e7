"""The conventional analysis, for comparison: the hazard ratio of the first event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wrframe.analysis.parts.base import Part
from wrframe.analysis.run import Run
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.core.formats import format_confidence, format_interval, format_number, state_pvalue
from wrframe.endpoints.hierarchy import first_event, time_to_first
from wrframe.errors import DataError
from wrframe.inference.intervals import normal_quantile
from wrframe.models.risk import fit_risk_model
from wrframe.reporting.blocks import Block


def _hazard_ratio(run: Run) -> list[Block]:
    timed, arms = MatchingSettings().score_endpoints(run.recipe.endpoints), run.arms
    if not timed:
        return ["There is no hazard ratio: no endpoint is a time to an adverse event."]
    time, event = first_event(timed, run.table.take(arms.either))
    data = pd.DataFrame(
        {"treated": arms.treated[arms.either], "first_time": time, "first_event": event}
    )
    data = data.dropna()
    events = [int(data["first_event"][data["treated"] == arm].sum()) for arm in (True, False)]
    seen = f"{events[0]:,} treated and {events[1]:,} control patients had an event"
    try:
        fit = fit_risk_model(data, "treated", "first").summary.iloc[0]
    except DataError:
        return [f"The hazard ratio has no finite estimate: {seen}."]
    confidence_level = run.recipe.plan.confidence_level
    ratio, lower, upper = np.exp(
        fit["coef"] + np.array([0, -1, 1]) * normal_quantile(confidence_level) * fit["se(coef)"]
    )
    return [
        f"The conventional hazard ratio is {format_number(ratio)} "
        f"({format_confidence(confidence_level)} CI {format_interval(lower, upper)}; "
        f"{state_pvalue(fit['p'])}). Unlike a win ratio, it favours the treated arm when it is "
        f"below 1.",
        f"It comes from an unadjusted, unstratified Cox model of {time_to_first(timed)}, "
        f"in {len(data):,} patients; {seen}.",
    ]


class FirstEventPart(Part):
    """The hazard ratio for the time to the first adverse event."""

    def sections(self) -> dict[str, list[Block]]:
        return {"Time to first event": _hazard_ratio(self.run)}
