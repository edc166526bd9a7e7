"""Splitting at pivots gives the counts of a visit to every pair."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wrframe as wr
from wrframe.comparison import kernel
from wrframe.comparison.verdicts import decide_pairs, result_codes
from wrframe.core.columns import Table


def random_case(seed):
    """Heavy ties or none, missing values, and a hierarchy of every kind in a random order."""
    rng = np.random.default_rng(seed)
    n, steps = rng.integers(20, 90), rng.choice([3, 12, 10_000])

    def values():
        return np.where(rng.random(n) < 0.1, np.nan, rng.integers(1, steps + 1, n) / steps)

    def pick(*options):
        return options[rng.integers(len(options))]

    trial = pd.DataFrame({name: values() for name in ("a_time", "b_time", "r_followup", "y", "z")})
    for name in ("a_event", "b_event", "flag"):
        trial[name] = (rng.random(n) < rng.random()).astype(int)
    trial["r_times"] = [
        tuple(t for t in rng.integers(0, steps + 1, rng.poisson(2.5)) / steps if t <= end)
        for end in trial.r_followup
    ]
    stops = {"stop_if_both": pick(True, False)}
    endpoints = [
        wr.TimeToEvent("a", threshold=pick(0, 1 / 3), **stops),
        wr.TimeToEvent("b", better=pick("earlier", "later"), horizon=pick(None, 2 / 3)),
        wr.Continuous("y", better=pick("higher", "lower"), threshold=pick(0, 1 / 12, 1 / 3)),
        wr.Continuous("z", better="higher", missing="worst"),
        wr.Binary("flag", better=0, **stops),
        replace(
            wr.Recurrent("r"),
            **pick({"tiebreak": None}, {"tiebreak": "first"}, {}, {"threshold": 2}),
        ),
        wr.Visits("v", ["y", "z"], better="higher"),
    ]
    chosen = rng.permutation(len(endpoints))[: rng.integers(1, 5)]
    outcomes = [endpoints[place]._outcome(Table(trial)) for place in chosen]
    return outcomes, np.split(rng.permutation(n), [rng.integers(2, n - 1)]), rng.random(n)


def pair_by_pair(outcomes, ours, theirs):
    """Return, for each endpoint, the grids of the pairs that it gave to us and to them."""
    pairs = np.repeat(ours, len(theirs)), np.tile(theirs, len(ours))
    so_far = [
        result_codes(decide_pairs(outcomes[:depth], *pairs)).reshape(len(ours), -1)
        for depth in range(1, len(outcomes) + 1)
    ]
    return np.diff(
        [[(codes == code) * 1 for codes in so_far] for code in (0, 1)], axis=1, prepend=0
    )


@pytest.mark.filterwarnings("ignore::wrframe.DataWarning")
@pytest.mark.parametrize("seed", range(120))
def test_tiny_blocks_give_every_patients_counts(seed, monkeypatch):
    monkeypatch.setattr(kernel, "SMALL_BLOCK", [1, 12, 150][seed % 3])
    monkeypatch.setattr(kernel, "SMALL_TRIAL", 0)
    monkeypatch.setattr(kernel, "_SAMPLED", [2, 48][seed % 2])
    outcomes, (ours, theirs), weight = random_case(seed)
    grids, steps = pair_by_pair(outcomes, ours, theirs), []
    decided = grids.sum(axis=1)
    weights = [weight[ours], weight[theirs]]
    first, second = kernel.score_both_arms(outcomes, ours, theirs, steps.append, weights)
    assert sum(steps) == 2 * len(ours) * len(theirs)
    assert min(steps) >= 0
    for scores in (first, kernel.score_against(outcomes, ours, theirs, steps.append, weights[1])):
        assert (scores.by_endpoint == grids.sum(axis=(2, 3))).all()
        assert (scores.by_patient == decided.sum(axis=2)).all()
        assert scores.weighted_by_patient == pytest.approx(decided @ weights[1], rel=1e-12, abs=0)
    assert (second.by_endpoint == first.by_endpoint[::-1]).all()
    assert (second.by_patient == decided.sum(axis=1)[::-1]).all()
    assert second.weighted_by_patient == pytest.approx(
        (weights[0] @ decided)[::-1], rel=1e-12, abs=0
    )
