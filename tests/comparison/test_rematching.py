import itertools
import math

import joblib
import numpy as np
import oracle
import pandas as pd
import pytest
from cases import SEVEN
from distributed import Client

import wrframe as wr
from wrframe.analysis.findings.robustness import rematching
from wrframe.comparison.rematching import _Copies

SCORE = wr.Continuous("y", better="higher")


@pytest.fixture(scope="module")
def udca():
    return wr.analyze_file(wr.datasets.path("udca.toml"))


def z_of(df, **matching):
    counts = df.wr.match("trt", treated=1, **matching).wr.compare([SCORE]).wr.counts()
    return (counts.wins - counts.losses) / math.sqrt(max(counts.wins + counts.losses, 1))


@pytest.mark.parametrize(
    "matching",
    [
        {"on": "x1"},
        {"on": "x1", "exact": "site", "seed": 5},
        {"on": "x1", "exact": "site", "method": "optimal"},
        {"on": "x1", "exact": "site", "method": "rank"},
        {"on": ["x1", "x2"], "exact": "site"},
    ],
)
def test_the_p_value_converges_to_the_enumerated_one(matching):
    trial = wr.simulate_trial(9, scores={"y": 1.0}).round(0)
    trial["site"] = trial.groupby("trt").cumcount() % 2 * ("exact" in matching)
    z = []
    for chosen in itertools.combinations(range(9), trial.trt.sum()):
        relabelled = trial.assign(trt=trial.index.isin(chosen).astype(int))
        if relabelled.groupby("site").trt.sum().equals(trial.groupby("site").trt.sum()):
            z.append(z_of(relabelled, **matching))
    z, observed, n = np.array(z), z_of(trial, **matching), 2500
    analysis = trial.wr.analyze(wr.Plan([SCORE], "trt", treated=1, matching=matching))
    extreme = {"two-sided": abs(z) - abs(observed), "greater": z - observed, "less": observed - z}
    for alternative, excess in extreme.items():
        exact, tested = (
            np.mean(excess > -1e-9),
            analysis.rerandomization_test(n, alternative=alternative),
        )
        assert tested.statistic == pytest.approx(observed)
        assert abs(tested.pvalue - exact) <= 4 * math.sqrt(exact * (1 - exact) / n) + 1 / n


@pytest.mark.parametrize("on", [["x1"], ["x1", "x2"]])
@pytest.mark.parametrize("digits", [1, 9])
@pytest.mark.parametrize("caliper", [None, 0.2])
def test_a_batch_of_permutations_matches_as_each_would_alone(caliper, digits, on):
    trial = wr.simulate_trial(60, scores={"y": 0.0}).round(digits)
    plan = wr.Plan([SCORE], "trt", treated=1, matching={"on": on, "caliper": caliper})
    matcher = rematching(trial.wr.analyze(plan)._run).matcher
    order, pool = matcher.pool(0)
    copies = _Copies(order, pool, 25).reallocated([(np.random.default_rng(0), 25)])
    labels = copies.treated.reshape(25, 60)
    ours, theirs = matcher.pair_up(copies)
    patients = trial.iloc[order]
    for copy, treated in enumerate(labels):
        ids = [patients.id.to_numpy()[side[ours // 60 == copy] % 60] for side in (ours, theirs)]
        expected = oracle.closest_first(patients.assign(trt=treated.astype(int)), on, caliper)
        assert set(map(frozenset, zip(*ids, strict=True))) == expected


def test_the_p_value_is_never_zero():
    trial = wr.simulate_trial(100, scores={"y": 9.0})
    analysis = trial.wr.analyze(wr.Plan([SCORE], "trt", treated=1, matching={"on": "x1"}))
    assert analysis.rerandomization_test(99).pvalue == 1 / 100


def test_each_pairing_can_be_had_from_match(udca):
    spread = udca.pairing_sensitivity(5)
    for row in spread.itertuples():
        counts = (
            udca.patients.wr.match("trt", treated=1, seed=row.seed).wr.compare(SEVEN).wr.counts()
        )
        assert counts == wr.Counts(row.wins, row.losses, row.ties)
        assert (row.win_ratio, row.pvalue) == (counts.win_ratio().estimate, counts.test().pvalue)
    assert spread.win_ratio.nunique() > 1


def resample(analysis, seed=1, **options):
    spread = analysis.pairing_sensitivity(300, seed, **options)
    return spread.to_dict("list"), analysis.rerandomization_test(3000, seed, **options)


def test_the_answer_depends_on_the_seed_and_not_on_workers_or_row_order(udca):
    expected = resample(udca)
    assert resample(udca, n_jobs=2) == expected
    assert resample(udca.patients.sample(frac=1, random_state=0).wr.analyze(udca.plan)) == expected
    assert resample(udca, seed=2) != expected


def test_a_dask_cluster_needs_only_the_backend_switch(udca):
    cluster = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**cluster) as client, joblib.parallel_config(backend="dask"):
        found = resample(udca)
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(tasks.values()) > 0
    assert found == resample(udca)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"matching": {"on": "bili"}, "randomized": False}, "not randomized"),
        ({"matching": {"covariates": "bili", "score": "propensity"}}, "propensity"),
        ({}, "no matching"),
    ],
)
def test_rerandomization_is_refused_where_it_does_not_hold(options, message):
    analysis = wr.datasets.load_udca().wr.analyze(wr.Plan(SEVEN, "trt", treated=1, **options))
    with pytest.raises(wr.DataError, match=message):
        analysis.rerandomization_test()


def test_an_analysis_does_not_follow_later_edits_of_its_input():
    df = wr.datasets.load_udca()
    analysis = df.wr.analyze(wr.Plan(SEVEN, "trt", treated=1, matching={"on": "bili"}))
    expected = analysis.patients.copy()
    df.loc[:, "death_time"] = 0.0
    pd.testing.assert_frame_equal(analysis.patients, expected)
