"""The fast paths, which work on many strata at once, give the pairs of each stratum alone."""

import re

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import SEVEN
from oracle import pairs_of

import wrframe as wr


@pytest.mark.parametrize("seed", range(12))
def test_strata_of_one_shape_are_aligned_as_each_would_be_alone(seed):
    rng = np.random.default_rng(seed)
    trial = pd.DataFrame(
        {
            "id": range(240),
            "site": np.arange(240) // 40,
            "trt": np.arange(240) % 40 < [20, 13, 31][seed % 3],
            "x": rng.normal(size=240).round(1 + seed % 2),
        }
    )
    options = {
        "treated": True,
        "on": "x",
        "method": "optimal",
        "caliper": None if seed < 4 else 0.15,
    }
    together = pairs_of(trial.wr.match("trt", exact="site", **options))
    alone = set()
    for site in range(6):  # the others keep their scores, and so the caliper, but form no pairs
        apart = trial.assign(site=trial.site.where(trial.site == site, 10 + trial.trt))
        alone |= pairs_of(apart.wr.match("trt", exact="site", **options))
    assert together == alone


@pytest.mark.parametrize("seed", range(8))
def test_sweeps_with_heavy_ties_calipers_and_arms_that_lie_apart(seed):
    trial = (
        wr.simulate_trial(260, seed=seed)
        .round(seed % 2)
        .eval("site = id % 3")
        .eval(f"x1 = x1 + {9 * (seed % 4 == 1)} * trt")
    )
    options = {
        "on": ["x1", "x2"],
        "caliper": [None, None, 0, 0.4][seed % 4],
        "exact": "site" if seed > 3 else None,
    }
    assert pairs_of(trial.wr.match("trt", treated=1, **options)) == oracle.closest_first(
        trial, **options
    )


def test_long_resampling_is_announced(capsys, monkeypatch):
    monkeypatch.setattr("wrframe.analysis.findings.robustness.LONG_SECONDS", 0)
    wr.datasets.load_udca().wr.analyze(
        wr.Plan(SEVEN, "trt", treated=1, matching={"on": "bili"}, pairings=5)
    ).plot.pairings()
    assert re.search("will take about .*permutations and pairings", capsys.readouterr().err)
