"""Matched sets, hidden bias, strata that are sampled, and the table of baseline characteristics."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy
from cases import coarse_trial, html_tables, random_hierarchy, refused, warned

import wrframe as wr
from wrframe.analysis.result import contents_of

TWO = ["death", "recurrence"]
ARMS = {"arm": "trt", "treated": 1}
SCORE = [wr.Continuous("y", better="higher")]


def reference_sets():
    colon = wr.datasets.load_colon().sort_values("id")
    treated, control = colon[colon.rx == "Lev+5FU"][:100], colon[colon.rx == "Obs"][:250]
    df = pd.concat([treated.assign(s=range(100)), control.assign(s=np.arange(250) % 100)])
    return df.wr.compare(TWO, matched_set="s", arm="rx", treated="Lev+5FU")


@pytest.mark.parametrize("saved", [False, True])
def test_the_reference_values(saved):
    sets = reference_sets()
    if saved:
        sets.sample(frac=1, random_state=0).to_csv("sets.csv", index=False)
        sets = wr.read("sets.csv")
    ratio, benefit, tested = sets.wr.win_ratio(), sets.wr.net_benefit(), sets.wr.test()
    assert [ratio.lower, ratio.upper, benefit.lower, benefit.upper] == pytest.approx(
        [1.1834456, 2.5268825, 0.0664159, 0.3289174], abs=1e-7
    )
    assert [tested.statistic, tested.pvalue] == pytest.approx([2.927672, 0.004237], abs=1e-6)
    assert list(sets.wr.breakdown()[["p_win", "p_loss"]].sum()) == pytest.approx(
        [0.4866667, 0.2833333]
    )
    assert list(sets.wr.hidden_bias([1, 1.25, 1.5]).pvalue) == pytest.approx(
        [0.0023250, 0.0292264, 0.1283944], abs=1e-7
    )
    assert type(sets.wr.counts()) is wr.Tally


def test_hidden_bias_in_pairs():
    for wins, losses in (("win", "loss"), ("loss", "win")):
        table = pd.DataFrame({"result": [wins] * 34 + [losses] * 14}).wr.hidden_bias(
            [1, 1.25, 1.5, 2]
        )
        assert list(table.pvalue) == pytest.approx(
            [0.002758, 0.022088, 0.081257, 0.328184], abs=1e-6
        )
        assert table.tipping_gamma[3] == pytest.approx(1.269453)
    assert pd.DataFrame({"result": ["tie"]}).wr.hidden_bias(2).iloc[0, :3].tolist() == [2, 1, 1]
    points, _, level, tipping = table.wr.plot.hidden_bias().lines
    assert list(points.get_ydata()) == list(table.pvalue)
    assert [level.get_ydata()[0], tipping.get_xdata()[0]] == pytest.approx([0.025, 1.269453])


@pytest.mark.parametrize("adjust", [None, "x1"])
def test_sets_of_two_give_the_papers_numbers(adjust):
    matched = wr.simulate_trial(90).wr.match(**ARMS, on="x1")
    pairs, sets = (
        matched.wr.compare("death", adjust=adjust, matched_set=s) for s in (None, "pair")
    )
    pd.testing.assert_frame_equal(sets.wr.summary("all"), pairs.wr.summary("all"))
    pd.testing.assert_frame_equal(sets.wr.hidden_bias(), pairs.wr.hidden_bias())


@pytest.mark.parametrize("seed", range(12))
def test_each_round_matches_closest_pair_first(seed):
    df = wr.simulate_trial(70, allocation=0.3, seed=seed).round(1 + seed % 2).eval("site = id % 2")
    on, caliper = ["x1", "x2"][: 1 + seed % 3 // 2], [None, 0.5][seed // 6]
    expected, playing = set(), df.trt.copy()
    for _ in range(3):  # those who sit a round out keep their scores, and so the distances
        found = oracle.closest_first(df.assign(trt=playing), on, caliper, "site")
        expected |= found
        gained = df.id.isin(set().union(*found))
        playing = playing.mask(gained != (playing == 1), -1)
    matched = df.wr.match(**ARMS, on=on, caliper=caliper, exact="site", ratio=3)
    sets = matched.wr.compare("death")
    assert set(map(frozenset, sets[["treated_id", "control_id"]].to_numpy())) == expected
    assert "matched_set" not in matched.wr.match(**ARMS, on=on)


@pytest.mark.parametrize("size", [5, 210])
def test_sets_of_any_sizes_against_the_oracle(size):
    df = coarse_trial(2 * size, 1).assign(s=lambda df: df.id % 2, trt=lambda df: (df.id <= 3) * 1)
    endpoints = random_hierarchy(4)
    sets = df.wr.compare(endpoints, matched_set="s", **ARMS).set_index("control_id")
    means = []
    for _, own in df.groupby("s"):
        signs = np.sign(oracle.verdicts(own, own, endpoints))
        scores = pd.Series(signs.sum(axis=1) / (len(own) - 1), own.id)
        found = sets[sets.index.isin(own.id)].wr_control_score
        assert list(found) == pytest.approx(list(scores[found.index]))
        means += list(signs[own.trt == 1][:, own.trt == 0].mean(axis=1))
    assert sets.reset_index().wr.net_benefit().estimate == pytest.approx(np.mean(means))


def test_what_sets_cannot_have_is_refused():
    sets = reference_sets()
    for call in (lambda: sets.wr.win_ratio("exact"), lambda: sets.wr.test("mid-p")):
        with refused("not for matched sets"):
            call()
    with refused("each pair of its patients once"):
        pd.concat([sets, sets]).wr.summary()
    with refused("lost some of its rows"):
        sets[sets.result != "loss"].wr.hidden_bias()
    with refused(r"all_pairs\(strata='s'\)"):
        wr.simulate_trial(10_000).assign(s=1).wr.compare("death", matched_set="s", **ARMS)


def test_matching_again_keeps_the_ratio():
    df = wr.simulate_trial(150, allocation=0.25, hazard_ratios=0.5).round(1)
    analysis = df.wr.analyze(
        wr.Plan(["hospitalisation"], **ARMS, matching={"on": "x1", "ratio": 3})
    )
    row = analysis.pairing_sensitivity(3).iloc[2]
    again = df.wr.match(**ARMS, on="x1", ratio=3, seed=int(row.seed)).wr.compare("hospitalisation")
    assert [row.win_ratio, row.pvalue] == pytest.approx(
        [again.wr.win_ratio().estimate, again.wr.test().pvalue]
    )
    net = (
        analysis.pairs.result.map({"win": 1, "loss": -1, "tie": 0})
        .astype(int)
        .groupby(analysis.pairs.matched_set)
        .mean()
    )
    assert analysis.rerandomization_test(9).statistic == pytest.approx(
        net.sum() / np.sqrt(net @ net)
    )


def test_a_series_of_n_of_1_trials_is_a_t_test_on_the_patients():
    df = wr.simulate_trial(72, scores={"y": 0.5}).assign(id=np.arange(72) // 6, trt=[0, 1] * 36)
    each = [
        np.sign(oracle.verdicts(own[own.trt == 1], own[own.trt == 0], SCORE)).mean()
        for _, own in df.groupby("id")
    ]
    result = df.wr.all_pairs(SCORE, **ARMS, strata="id", cluster="id")
    assert [result.net_benefit().estimate, result.net_benefit().se] == pytest.approx(
        [np.mean(each), scipy.stats.sem(each)]
    )
    assert result.test().pvalue == pytest.approx(2 * scipy.stats.t.sf(result.test().statistic, 11))


def test_which_number_stands_where_in_the_baseline_table():
    df = pd.DataFrame(
        {
            "trt": [1, 1, 1, 0, 0, 0, 0],
            "s": [1, 2, None, 1, 1, 2, None],
            "age": [50, 60, 90, 40, 50, 70, None],
            "sex": list("FMMFMMM"),
        }
    )
    table = df.wr.baseline_table(["age", "sex"], **ARMS, matched_set="s")
    rows = table.groupby(["sample", "variable", "arm"]).get_group
    ages = rows(("all", "age", "control"))[["n", "missing", "median", "q1", "q3"]]
    assert ages.to_numpy().tolist() == [[3, 1, 50, 45, 60]]
    assert rows(("matched", "age", "control"))["mean"].item() == (45 + 70) / 2
    assert rows(("matched", "sex", "control")).percent.tolist() == [25, 75]
    assert rows(("matched", "age", "treated")).smd.item() == pytest.approx(
        -2.5 / np.std([50, 60, 90], ddof=1)
    )
    assert re.search(r"F +1 \(33.3%\) +1 \(25.0%\) +0.177 +50.0% +25.0% +0.530", str(table))
    assert "<td" in table._repr_html_()
    before = df.drop(columns="s").wr.balance("age", **ARMS)
    assert before.smd_before[0] == rows(("all", "age", "treated")).smd.item()
    assert before.smd_after.isna().all()


def test_the_first_screen_of_a_cohort_is_honest():
    plan = wr.Plan.from_toml(wr.datasets.path("cohort.toml"))
    how = {"on": "age", "ratio": 2, "exact": "egfr", "caliper": 0.1}
    analysis = wr.analyze_file(replace(plan, matching=how, baseline=["severity"], pairings=0))
    document = contents_of(analysis).document
    opening = " ".join(block for block in document.opening if isinstance(block, str))
    matched = analysis.patients.dropna(subset="matched_set")
    assert f"left out {296 - matched.drug.sum()} of the 296 treated" in opening
    assert "still above 0.1 for Severity = severe (0.41) and Severity = mild (-0.39)" in opening
    crude, (_, death) = (
        "All pairs (crude, confounded)",
        html_tables(analysis.report("r.html"))[
            "Outcomes of the matched patients, up to 1,095 days."
        ][:2],
    )
    died = (
        matched.eval("death_event == 1 and death_time <= 1095")
        .groupby([matched.drug, matched.matched_set])
        .mean()
    )
    assert death[2:] == [f"{died[arm].mean():.1%}" for arm in (1, 0)]
    assert crude in Path("r.html").read_text()
    with warned("absorbs part of the effect"):
        wr.analyze_file(replace(plan, matching={"covariates": ["age"]}))
