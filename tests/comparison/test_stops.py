"""Pairs that an endpoint stops, on every path that walks the hierarchy."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from cases import coarse_trial, random_hierarchy

import wrframe as wr
from wrframe.comparison import bit_sets, kernel
from wrframe.comparison.verdicts import decide_grid, decide_pairs, first_unknown
from wrframe.core.columns import Table
from wrframe.endpoints.hierarchy import read_outcomes
from wrframe.endpoints.rule import last_decides_some


def with_random_stops(outcomes, seed):
    rng = np.random.default_rng(seed)
    return [
        replace(outcome, stops=outcome.is_complete & (rng.random(len(outcome.is_missing)) < 0.6))
        if rng.random() < 0.6
        else outcome
        for outcome in outcomes
    ]


def walk(a, b, patients, endpoints, outcomes):
    """A pair's verdict, and the first level that it passed unknown."""
    unknown = 0
    for level, (endpoint, outcome) in enumerate(zip(endpoints, outcomes, strict=True), 1):
        if sign := oracle.verdict(patients[a], patients[b], [endpoint]):
            return sign * level, unknown
        if not (unknown or (outcome.is_complete[a] and outcome.is_complete[b])):
            unknown = level
        if outcome.stops is not None and outcome.stops[a] and outcome.stops[b]:
            break
    return 0, unknown


@pytest.mark.parametrize("seed", range(12))
def test_every_path_stops_the_same_pairs(seed, monkeypatch):
    monkeypatch.setattr(bit_sets, "BLOCK", 16)
    trial, endpoints = coarse_trial(50, seed), random_hierarchy(seed)
    data = trial.wr.all_pairs(endpoints, "trt", treated=1)._comparison.data_sets[0]
    outcomes, patients = with_random_stops(data.outcomes, seed), trial.to_dict("records")
    contest = data.on(outcomes, lambda _: None).contests[0]
    ours, theirs = contest.stratum.rows
    pairs = np.repeat(ours, len(theirs)), np.tile(theirs, len(ours))
    verdict, unknown = np.transpose(
        [walk(a, b, patients, endpoints, outcomes) for a, b in zip(*pairs, strict=True)]
    )
    assert decide_pairs(outcomes, *pairs).tolist() == verdict.tolist()
    assert first_unknown(outcomes, *pairs, verdict).tolist() == unknown.tolist()
    grid = verdict.reshape(len(ours), -1)
    np.testing.assert_array_equal(decide_grid(outcomes, ours, theirs), [grid > 0, grid < 0])
    levels = range(1, len(endpoints) + 1)
    for scores in (contest.scores[0], kernel.score_against(outcomes, ours, theirs, lambda _: None)):
        np.testing.assert_array_equal(scores.by_patient, [(grid > 0).sum(1), (grid < 0).sum(1)])
        assert scores.by_endpoint.tolist() == [
            [(verdict == sign * level).sum() for level in levels] for sign in (1, -1)
        ]
    assert contest.true_ties(outcomes, lambda _: None).tolist() == [
        (((verdict == 0) | (abs(verdict) > level)) & ((unknown == 0) | (unknown > level))).sum()
        for level in levels
    ]
    assert last_decides_some(outcomes, ours, theirs) == (abs(verdict) == levels[-1]).any()


def test_colon_with_a_margin_on_death():
    colon = wr.datasets.load_colon()
    endpoints = [wr.TimeToEvent("death", threshold=365), wr.TimeToEvent("recurrence")]
    death, recurrence = read_outcomes(endpoints, Table(colon))
    outcomes = [replace(death, stops=colon.death_event.to_numpy() == 1), recurrence]
    arms = [np.flatnonzero(colon.rx == name) for name in ("Lev+5FU", "Obs")]
    scores = kernel.score_against(outcomes, *arms, lambda _: None)
    assert scores.by_endpoint.sum(axis=1).tolist() == [39_992, 25_763]
