"""The rules and designs of pivotal trials: visits, margins, interval rows, several arms."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy
from cases import coarse_trial, duel, html_tables, refused, side_columns, warned

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.comparison import bit_sets
from wrframe.inference.max_statistic import LargestStatistic

ARMS = {"arm": "trt", "treated": 1}
VISITS = ["v1", "v2", "v3"]


@pytest.mark.parametrize(("theirs", "result"), [((0, 28, 90), "tie"), ((0, None, 90), "win")])
def test_only_the_last_common_visit_decides(theirs, result):
    columns = dict(zip(VISITS, zip((10, 30, None), theirs, strict=True), strict=True))
    assert duel(wr.Visits("v", VISITS, better="higher", threshold=5), **columns) == result


@pytest.mark.parametrize("seed", range(12))
def test_the_new_rules_against_the_oracle(seed, monkeypatch):
    monkeypatch.setattr(bit_sets, "_SMALL_GRID", seed % 2 * 10**6)
    rng, df = np.random.default_rng(seed), coarse_trial(90, seed)
    for name in VISITS:
        df[name] = np.where(rng.random(90) < 0.45, np.nan, rng.integers(1, 12, 90) / 10)
    margin = [{}, {"threshold": 0.2}, {"ratio": 1.25}][seed % 3]
    better = ["higher", "lower"][seed // 6]
    visits = wr.Visits("v", VISITS, better=better, **margin)
    endpoints = [
        visits,
        wr.Recurrent("hosp", threshold=2 + seed % 2),
        wr.Continuous("v1", better=better, ratio=1.5),
    ]
    ours, theirs = df[df.trt == 1], df[df.trt == 0]
    expected = oracle.verdicts(ours, theirs, endpoints)
    unshared = ours[VISITS].notna().to_numpy(int) @ theirs[VISITS].notna().to_numpy(int).T == 0
    for result in (
        df.wr.all_pairs(endpoints, **ARMS),
        df.assign(s=1).wr.compare(endpoints, matched_set="s", **ARMS).wr,
    ):
        table = result.breakdown()
        assert list(table.wins) == [(expected == level).sum() for level in (1, 2, 3)]
        assert list(table.losses) == [(expected == -level).sum() for level in (1, 2, 3)]
        assert table.unknown[0] == unshared.sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wr.Visits("v", [f"v{n}" for n in range(201)], better="higher"), "1 to 200"),
        (lambda: wr.Continuous("v", better="lower", ratio=1.2, threshold=1), "not both"),
        (lambda: duel(wr.Continuous("v", better="lower", ratio=1.2), v=[0, 1]), "must be positive"),
        (lambda: wr.Recurrent("v", threshold=2, tiebreak="first"), "no tiebreak"),
        (lambda: wr.Plan(["a"], "trt", treated=list(range(21)), separately=True), "2 to 20"),
        (lambda: wr.Plan(["a"], **ARMS, null=0.8, test="finkelstein-schoenfeld"), "no difference"),
    ],
)
def test_what_cannot_be_honoured_is_refused(call, message):
    with refused(message):
        call()


def test_the_visit_nearest_to_a_day_and_its_change():
    rows = [
        (1, 0, 10),
        (1, 355, 12),
        (1, 375, 15),
        (2, 0, 20),
        (2, 365, None),
        (2, 395, 24),
        (3, 0, 5),
        (3, 396, 9),
        (4, 360, 7),
    ]
    visits = pd.DataFrame(rows, columns=["id", "day", "y"])
    patients = pd.DataFrame({"id": [1, 2, 3, 4]})
    how = {"value": "y", "time": "day", "at": 365, "window": 30}
    np.testing.assert_array_equal(patients.wr.add_value(visits, "y", **how).y, [15, 24, np.nan, 7])
    with warned("no baseline value for 1 patient"):
        change = patients.wr.add_value(visits, "y", **how, change_from={"day": 0})
    np.testing.assert_array_equal(change.y, [5, 4, np.nan, np.nan])
    with warned("use time='day', at=365 and a window"):
        patients.wr.add_value(visits, "y", value="y", where={"day": 365})


def test_only_the_last_interval_ends_follow_up():
    rows = [(1, 0, 5, 0), (1, 5, 9, 1), (1, 9, 20, 1), (2, 0, 30, 0), (3, 0, 4, 1), (3, 6, 8, 0)]
    log = pd.DataFrame(rows, columns=["id", "tstart", "tstop", "status"])[::-1]
    how = {"id": "id", "time": "tstop", "status": "status", "events": {"flu": 1}, "censored": 0}
    with warned(r"leave a gap for 1 patient \(3\)"):
        patients = log.wr.from_events(**how, recurrent="flu", start="tstart").sort_values("id")
    assert list(patients.flu_times) == [(9, 20), (), (4,)]
    assert list(patients.flu_followup) == [20, 30, 8]
    with warned("overlap for 1 patient"):
        log.replace({"tstart": {6: 3}}).wr.from_events(**how, start="tstart")


def test_two_doses_against_one_control():
    plan = wr.Plan(
        ["death", "recurrence"], "rx", treated=["Lev", "Lev+5FU"], control="Obs", separately=True
    )
    analysis = wr.datasets.load_colon().wr.analyze(plan)
    table = analysis.arms()
    expected = [[0.78753, 1.26834, 0.99998], [1.13480, 1.90014, 0.001847]]
    np.testing.assert_allclose(
        table[["joint_lower", "joint_upper", "joint_pvalue"]], expected, rtol=1e-3
    )
    shown = html_tables(analysis.report("r.html"))["All pairs: each arm against Obs."]
    assert shown[2] == ["Lev+5FU", "1.468", "1.170 to 1.844", "< 0.001", "1.135 to 1.900", "0.002"]
    assert side_columns(table.wr.plot.forest())["Joint CI\n(thin line)"][1] == "1.135 to 1.900"


@pytest.mark.parametrize("degrees_of_freedom", [8, np.inf])
def test_the_largest_statistic_against_scipy(degrees_of_freedom):
    correlation = np.corrcoef(np.random.default_rng(0).normal(size=(5, 8)))
    limit = np.full(5, LargestStatistic(correlation, degrees_of_freedom).quantile(0.95))
    law = scipy.stats.multivariate_t(shape=correlation, df=min(degrees_of_freedom, 1e6), seed=0)
    assert law.cdf(limit, lower_limit=-limit, maxpts=200_000) == pytest.approx(0.95, abs=1e-3)


def test_a_result_twice_over_costs_nothing_and_one_without_ids_is_refused():
    df = wr.simulate_trial(100)
    result, shuffled = (own.wr.all_pairs("death", **ARMS) for own in (df, df[::-1]))
    table = wr.jointly({"a": result, "b": shuffled}, "net_benefit")
    np.testing.assert_allclose(table[["joint_lower", "joint_pvalue"]], table[["lower", "pvalue"]])
    with refused("has no ids"):
        wr.jointly({"a": result, "b": df.drop(columns="id").wr.all_pairs("death", **ARMS)})


def test_non_inferiority_is_worded_as_such_and_judged_on_one_side():
    df = wr.simulate_trial(1500, seed=1)
    plan = wr.Plan(["death", "hospitalisation"], **ARMS, alternative="greater", null=0.8)
    analysis = df.wr.analyze(plan)
    assert (
        "shows that trt = 1 is non-inferior to trt = 0, at the margin of 0.8"
        in contents_of(analysis).document.opening[0]
    )
    at_the_limit = replace(plan, null=analysis.win_ratio().lower * 1.01)
    assert 0.025 < df.wr.analyze(at_the_limit).test().pvalue < 0.05
    assert "does not show" in contents_of(df.wr.analyze(at_the_limit)).document.opening[0]
    one, two = (
        wr.simulate_power(
            replace(plan, null=1, alternative=side), 200, n_trials=40, hazard_ratios=0.6
        ).power[0]
        for side in ("greater", "two-sided")
    )
    assert one == two


def test_finkelstein_schoenfeld_by_rubins_rules():
    df = wr.simulate_trial(40, scores={"y": 0.5})
    sets = [
        df.assign(m=m, y=df.y + np.random.default_rng(m).normal(size=40) * (df.id < 15))
        for m in range(4)
    ]
    scores = [2 * own.y.rank() - 41 for own in sets]
    totals = [own[df.trt == 1].sum() for own in scores]
    within, between = 400 / (40 * 39) * (scores[0] ** 2).sum(), 1.25 * np.var(totals, ddof=1)
    expected = 2 * scipy.stats.t.sf(
        np.mean(totals) / np.sqrt(within + between), 3 * (1 + within / between) ** 2
    )
    result = pd.concat(sets).wr.all_pairs(
        wr.Continuous("y", better="higher"), **ARMS, imputation="m"
    )
    assert result.test("finkelstein-schoenfeld").pvalue == pytest.approx(expected)
