"""How much longer a treated patient is in a better state than a control, endpoint by endpoint."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from wrframe.comparison.adjustments import SCORES_UNDER_IPCW
from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.data_set import ComparedData
from wrframe.comparison.sample import StratifiedArms, Stratum
from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats
from wrframe.core.formats import listing
from wrframe.core.notes import Notes, note
from wrframe.core.roundoff import tolerance
from wrframe.endpoints.rule import Outcome, had_any_event
from wrframe.endpoints.timed import Timed, adverse_events
from wrframe.errors import DataError, counted, plural, warn
from wrframe.frame import Frame
from wrframe.inference.censoring import final_censoring
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import Influence
from wrframe.inference.restricted_means import FirstEvent, times_in_favour
from wrframe.inference.results import result_table
from wrframe.inference.significance import wald_row

TIME_IN_FAVOUR = "time_in_favour"
_FEW_EVENTS = 10
_BY_CURVES = "Unlike the win ratio, it takes censoring to be unrelated to the covariates."
State: TypeAlias = tuple[Floats, Flags]


def _ended_at(data: ComparedData) -> Floats:
    """Return when a lower endpoint's terminal event ended each patient's follow-up, or NaN."""
    times = [data.outcomes[place].last_event for place in data.terminal]
    return np.fmin.reduce([np.full(len(data.sample.weights), np.nan), *times])  # type: ignore[no-any-return,arg-type]


def _states(endpoint: Timed, outcome: Outcome, ended_at: Floats, horizon: float) -> Iterator[State]:
    """Give an endpoint's states, the worst first. A recurrent one has a state for each count."""
    assert outcome.follow_up is not None
    # Past an endpoint's own earlier horizon nothing more counts, so nobody is censored there.
    end = np.where(outcome.follow_up >= (endpoint.horizon or horizon), horizon, outcome.follow_up)
    # Nor is anybody censored whose follow-up a terminal event ended.
    end = np.where(np.isnan(ended_at), np.nan_to_num(end), horizon)
    for times in outcome.nth_events():
        yield np.where(np.isnan(times), end, times), ~np.isnan(times)


def _first_events(states: Iterable[State]) -> tuple[list[State], int]:
    """Return the first event among states 1 to k, for each k, and how many patients lose one."""
    combined: list[State] = []
    is_lost: Flags | bool = False
    for time, event in states:
        if combined:
            earlier, happened = combined[-1]
            first = np.minimum(time, earlier)
            counts = (event & (time <= first + tolerance(first))) | (
                happened & (earlier <= first + tolerance(first))
            )
            is_lost = is_lost | ((event | happened) & ~counts)
            time, event = first, counts
        combined.append((time, event))
    return combined, int(np.sum(is_lost))


def _with_competing(state: State, ended_at: Floats) -> FirstEvent:
    """Let a terminal event compete, in those who never reached the state."""
    time, event = state
    competing = ~event & ~np.isnan(ended_at)
    return FirstEvent(np.where(competing, ended_at, time), event, competing)


def _refuse_short_follow_up(sample: StratifiedArms, first: FirstEvent, horizon: float) -> None:
    time, event = first.time, first.event | first.competing
    ends = [
        final_censoring(time[rows], event[rows])
        for stratum in sample.strata
        for rows in stratum.rows
    ]
    if (end := min((end for end in ends if end is not None), default=horizon)) < horizon:
        raise DataError(
            "Time in favour needs each arm of each stratum to be followed to the horizon "
            f"{horizon:g}, and one ends with a censoring. The latest horizon that works is "
            f"{end:.12g}."
        )


def _estimates(data: ComparedData, endpoints: Mapping[int, Timed], horizon: float) -> Linearisation:
    """Return each endpoint's part, and then the total."""
    ended_at = _ended_at(data)
    by_endpoint = [
        list(_states(endpoint, data.outcomes[place], ended_at, horizon))
        for place, endpoint in endpoints.items()
    ]
    combined, n_lost = _first_events(itertools.chain(*by_endpoint))
    states = [_with_competing(state, ended_at) for state in combined]
    if n_lost:
        warn(
            f"An event of {counted(plural(n_lost, 'patient'))} came after their censoring on "
            "another endpoint. Time in favour does not count it in the part of the lower of the "
            "two endpoints."
        )
    _refuse_short_follow_up(data.sample, states[0], horizon)
    owner = np.repeat(np.arange(len(endpoints)), list(map(len, by_endpoint)))
    adding = np.column_stack([np.eye(len(endpoints))[owner], np.ones(len(owner))])

    def of_stratum(stratum: Stratum) -> Influence:
        arms = [
            (rows, arm_weights.scaled)
            for rows, arm_weights in zip(stratum.rows, stratum.case_weights, strict=True)
        ]
        parts, ours, theirs = map(
            np.array, zip(*times_in_favour(states, arms, horizon), strict=True)
        )
        return stratum.influence(parts, ours.T, theirs.T).transformed(adding)

    return data.pool(of_stratum)


def time_in_favour_table(comparison: AllPairsComparison, confidence_level: float) -> Frame:
    """Return the table of `AllPairs.time_in_favour`."""
    design, sample = comparison.design, comparison.sample
    confidence_level = arguments.fraction("confidence_level", confidence_level)
    if (horizon := design.horizon) is None:
        raise DataError("Time in favour is counted up to a horizon. Set horizon.")
    cut = design.cut_endpoints
    endpoints = {cut.index(endpoint): endpoint for endpoint in adverse_events(cut)}
    if not endpoints:
        raise DataError("Time in favour needs a time to an adverse event, or a recurrent endpoint.")
    each = [_estimates(data, endpoints, horizon) for data in comparison.data_sets]
    estimates = Linearisation.over_imputations(each).unbiased(comparison.shares.size.leverage)
    idle = [
        endpoint.label or endpoint.name for endpoint in cut if endpoint not in endpoints.values()
    ]
    idle += ["margins"] * any(endpoint._has_margin for endpoint in endpoints.values())
    shared = Notes(
        estimates.why_undefined,
        note("It takes no account of {}.", listing(idle, "or")) if idle else "",
        _BY_CURVES if design.censoring_covariates else "",
        replace(design, censoring_covariates=()).note.without(SCORES_UNDER_IPCW),
    )
    outcomes = [[comparison.data_sets[0].outcomes[place]] for place in endpoints]
    names = [*(endpoint.name for endpoint in endpoints.values()), "total"]
    rows = []
    for place, (name, states) in enumerate(
        zip(names, [*outcomes, list(itertools.chain(*outcomes))], strict=True)
    ):
        had_event = had_any_event(states, len(sample.weights))
        is_sparse = min(had_event[arm].sum() for arm in sample.rows_by_arm) < _FEW_EVENTS
        sparse = (
            "With so few events in an arm, the interval may be too narrow." if is_sparse else ""
        )
        part = estimates.on_scale(estimates.mean[place], np.eye(len(names))[place])
        rows.append(
            {"endpoint": name, "estimand": TIME_IN_FAVOUR, **wald_row(part, confidence_level)}
            | {"se": part.se, "note": Notes(sparse, shared), "confidence_level": confidence_level}
        )
    return result_table(rows)
