"""Warnings about a hierarchy as a whole, on the data that it is about to compare."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from wrframe.core.arrays import Flags
from wrframe.core.columns import Table
from wrframe.core.deaths import warn_of_events_after_death
from wrframe.core.new_columns import imputed_flag
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.rule import Outcome, had_any_event, last_decides_some
from wrframe.endpoints.score import Score
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.timed import deaths, single_events, timed
from wrframe.errors import counted, grave, quote, remedy, warn

_NOTABLE_MISSING = 0.1
_SHRINKS = (
    " With over a tenth of the survivors lacking it, that draws the net benefit towards 0, even "
    "if values are missing at random."
) + remedy(" For all pairs, fill it with impute (in a plan, [[impute]]).")
Read: TypeAlias = Sequence[tuple[Endpoint, Outcome]]


def _had_event(read: Read, size: int) -> Flags:
    return had_any_event((outcome for _, outcome in read), size)


def _unfilled_past_the_horizon(table: Table, score: Endpoint, missing: Flags, higher: Read) -> None:
    """Name those whom an imputation passed over for an event that the horizon does not count."""
    events = [endpoint._with_horizon(None) for endpoint in single_events(e for e, _ in higher)]
    ever = had_any_event((endpoint._outcome(table) for endpoint in events), len(table))
    if (unfilled := missing & ever & ~_had_event(higher, len(table))).any():
        warn(
            grave(
                f"{quote(score.name)} was not imputed for {table.who(unfilled)} whose event came "
                "after the horizon, which biases the result."
                + remedy(
                    " Let unless mark only the events before the score was due. A plan does so if "
                    "the score has a visit."
                )
            )
        )


def _missing_values(table: Table, read: Read, is_treated: Flags | None) -> None:
    for position, (endpoint, outcome) in enumerate(read):
        missing, higher = outcome.is_missing, read[:position]
        if isinstance(endpoint, Score):
            missing = missing & ~endpoint._not_due(table)
        for _, earlier in higher:
            if earlier.stops is not None:
                missing = missing & ~earlier.stops
        if not missing.any():
            continue
        if imputed_flag(endpoint.columns[-1]) in table:
            _unfilled_past_the_horizon(table, endpoint, missing, higher)
        if not endpoint._missing_is_worst:
            is_dead = _had_event([item for item in higher if deaths(item[:1])], len(table))
            died = (missing & is_dead).sum()
            is_common = (
                isinstance(endpoint, Continuous)
                and (missing & ~is_dead).sum() > _NOTABLE_MISSING * (~is_dead).sum()
            )
            if died == missing.sum() and imputed_flag(endpoint.columns[0]) in table:
                continue  # the dead were left out of the imputation on purpose
            remark = counted(f", of whom {died:,} died") if died else ""
            warn(
                f"Endpoint {quote(endpoint.name)} is missing for {table.who(missing)}{remark}. "
                f"It leaves their pairs undecided.{counted(_SHRINKS) if is_common else ''}"
            )
        elif (unexplained := missing & ~_had_event(higher, len(table))).any():
            who = table.who(unexplained)
            if is_treated is not None:
                ours, theirs = (unexplained & is_treated).sum(), (unexplained & ~is_treated).sum()
                who += counted(f", {ours:,} treated and {theirs:,} control,")
            warn(
                f"Endpoint {quote(endpoint.name)} ranks as worst {who} with no value and no event "
                "on a higher endpoint. If they were only censored, and more often in one arm, "
                "the result is biased."
            )


def _uneven_horizons(read: Read) -> None:
    horizons = [e.horizon for e in timed(e for e, _ in read) if e.horizon]
    for endpoint, outcome in read:
        uncut = isinstance(endpoint, Recurrent) and endpoint.horizon is None
        if (
            uncut
            and horizons
            and outcome.follow_up is not None
            and (outcome.follow_up > min(horizons)).any()
        ):
            warn(
                f"Other endpoints stop at the horizon {min(horizons):g}, but "
                f"{quote(endpoint.name)} counts events past it. Give it a horizon too, or set one "
                f"for the whole analysis."
            )


def _idle_first_event(table: Table, read: Read) -> None:
    for (repeated, _), (first, outcome) in itertools.combinations(read, 2):
        breaks_ties = (
            isinstance(repeated, Recurrent) and repeated.tiebreak and not repeated._has_margin
        )
        if not (breaks_ties and isinstance(first, TimeToEvent)):
            continue
        assert isinstance(repeated, Recurrent) and outcome.last_event is not None
        time, event = repeated._follow_up(table)
        same = event.any() and np.allclose(
            np.where(event, time, np.nan), outcome.last_event, equal_nan=True
        )
        if same or first.columns[0] == f"{repeated.name}_time":
            warn(
                f"{quote(first.name)} will decide almost nothing: the tiebreak of "
                f"{quote(repeated.name)} has already compared the times of the same events. To "
                'leave that to it, set tiebreak=None (in a plan, tiebreak = "none").'
            )


def _scores_between_the_dead(read: Read, is_treated: Flags | None) -> None:
    outcomes = [outcome for _, outcome in read]
    for position, (death, outcome) in enumerate(read):
        if (dead := death._dead_who_go_on(outcome)) is None:
            continue
        arms = (dead, dead) if is_treated is None else (dead & is_treated, dead & ~is_treated)
        for place, (lower, _) in enumerate(read[position + 1 :], position + 1):
            if not isinstance(lower, Score):
                if lower.columns == death.columns:  # the times of death are compared after all
                    break
            elif last_decides_some(outcomes[: place + 1], *map(np.flatnonzero, arms)):
                warn(
                    grave(
                        f"Where both patients of a pair died, {quote(lower.name)} can still decide "
                        "it, which may reward dying sooner."
                        + remedy(
                            f" Give {quote(death.name)} stop_if_both=True to make such pairs ties, "
                            "or False to keep them."
                        )
                    )
                )
                break


def warn_of_hierarchy(table: Table, read: Read, is_treated: Flags | None) -> None:
    """Warn of missing values, impossible times, and endpoints that work against each other."""
    _missing_values(table, read, is_treated)
    last_events = {
        e.name: outcome.last_event for e, outcome in read if outcome.last_event is not None
    }
    final = [e.name for e in timed(e for e, _ in read) if e._is_final]
    warn_of_events_after_death(table, last_events, final)
    _uneven_horizons(read)
    _idle_first_event(table, read)
    _scores_between_the_dead(read, is_treated)


def warn_of_idle_horizon(read: Read, horizon: float) -> None:
    """Warn of a horizon for the whole analysis that cuts nothing."""
    followed = [
        (getattr(e, "horizon", None), o.follow_up) for e, o in read if o.follow_up is not None
    ]
    ends = [np.nanmax(follow_up, initial=0) for other, follow_up in followed if other == horizon]
    if not followed:
        warn("The horizon has no effect, since no endpoint is timed. Remove it.")
    elif ends and max(ends) < horizon:
        warn(
            f"The horizon {horizon:g} lies beyond all follow-up, which ends at {max(ends):g}, so "
            "it cuts nothing. Choose an earlier one, in the unit of the times."
        )
