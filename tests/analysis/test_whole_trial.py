"""Plans with adjustments, several files, subgroups and horizons give what the chain gives."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, SEVEN, forest_rows, quiet, refused, row_names, side_columns, warned
from scipy import stats

import wrframe as wr
from wrframe.cli import main

TWO = ["death", "recurrence"]
ARMS = {"treated": "Lev+5FU", "control": "Obs"}
HEART = ["DEATH", wr.Recurrent("admission"), wr.Continuous("kccq", better="higher", threshold=5)]
SCORED = {"covariates": ["stage", "bili"]}


def colon(**keys):
    df = wr.datasets.load_colon().eval("clinic = id // 10")
    return df, df.wr.analyze(wr.Plan(TWO, "rx", **ARMS, **keys))


def udca(change=None, **keys):
    return (
        wr.datasets.load_udca()
        .assign(**change or {})
        .wr.analyze(wr.Plan(SEVEN, "trt", treated=1, **keys))
    )


def limits(row):
    return pytest.approx([row.estimate, row.lower, row.upper])


def test_the_heart_failure_files_are_what_their_script_writes():
    subprocess.run([sys.executable, ROOT / "datasets" / "make_heart_failure.py", "."], check=True)
    assert [
        path.read_bytes() == wr.datasets.path(path.name).read_bytes() for path in Path().iterdir()
    ] == [True] * 4


def test_the_heart_failure_plan_against_merges_by_hand():
    adsl, adtte, adce, adqs = (
        pd.read_csv(wr.datasets.path(f"heart_failure_{n}.csv"), index_col="USUBJID")
        for n in ("adsl", "adtte", "adce", "adqs")
    )
    stays = adce[adce.CEDECOD == "Heart failure admission"].groupby("USUBJID").ASTDY.agg(tuple)
    df = adsl.assign(
        DEATH_time=adtte.AVAL,
        DEATH_event=1 - adtte.CNSR,
        admission_followup=adsl.EOSDY,
        admission_times=[stays.get(id, ()) for id in adsl.index],
        kccq=adqs[adqs.AVISIT == "Day 90"].CHG,
    ).query("FASFL == 'Y'")
    expected = df.wr.all_pairs(HEART, "TRT01P", treated="Drug", strata="REGION", horizon=365)
    analysis = wr.analyze_file(wr.datasets.path("heart_failure.toml"))
    assert analysis.win_ratio() == expected.win_ratio()
    assert analysis.account().total.tolist() == [640, 8, 0, 632]
    assert analysis.patients.wr.analyze(analysis.plan).win_ratio() == expected.win_ratio()


def test_a_population_flag_is_accounted_for():
    plan = wr.Plan.from_toml(wr.datasets.path("heart_failure.toml"))
    data = {key: value for key, value in plan.data.items() if key != "where"}
    flagged = wr.analyze_file(replace(plan, data=data | {"population": "FASFL"}))
    pd.testing.assert_frame_equal(flagged.account(), wr.analyze_file(plan).account())


def test_adjusted_counts_and_regression_from_a_plan():
    analysis = udca(matching=SCORED | {"adjust": True}, regression={"covariates": ["risk_score"]})
    assert (
        analysis.win_ratio().estimate == analysis.summary().estimate[0] == pytest.approx(2.414160)
    )
    assert analysis.regression.summary().coefficient[0] == pytest.approx(0.7432548)
    assert "Matched pairs, unadjusted" in repr(analysis)
    row = analysis.pairing_sensitivity(1).iloc[0]
    pairs = analysis.patients.wr.match("trt", treated=1, seed=int(row.seed)).wr.compare(SEVEN)
    score = analysis.patients.set_index("id").risk_score
    pairs["wr_handicap"] = -1.0828279 * (
        score[pairs.treated_id].to_numpy() - score[pairs.control_id].to_numpy()
    )
    assert (row.wins, row.win_ratio) == (
        pairs.wr.counts().wins,
        pytest.approx(pairs.wr.win_ratio().estimate),
    )


def test_a_plan_that_adjusts_is_not_warned_of_imbalance():
    apart = {"x": lambda d: d.bili + 3 * d.trt}
    with warned("standard errors.*Adjust for it"):
        udca(apart, matching={"on": "x"})
    with quiet():
        udca(apart, matching={"on": "x", "adjust": True})


def test_every_adjustment_of_all_pairs_from_a_plan():
    keys = {
        "horizon": 2000,
        "censoring": "ipcw",
        "adjust": ["age"],
        "cluster": "clinic",
        "strata": "sex",
    }
    df, analysis = colon(weighting={"covariates": ["node4"], "target": "all"}, **keys)
    weighted = df.wr.propensity_score("node4", "rx", **ARMS).wr.propensity_weights(
        "rx", **ARMS, target="all"
    )
    expected = weighted.wr.all_pairs(TWO, "rx", **ARMS, patient_weights="weight", **keys)
    pd.testing.assert_frame_equal(analysis.summary().drop(columns="analysis"), expected.summary())
    assert analysis.balance().smd_after[0] == pytest.approx(0, abs=1e-9)


def test_imputed_scores_in_a_joined_file(capsys):
    trial = wr.simulate_trial(80)
    scores = pd.concat(
        trial[["id"]].assign(set=n, y=np.random.default_rng(n).normal(size=80)) for n in (1, 2, 3)
    )
    trial.to_csv("trial.csv", index=False)
    scores.to_csv("scores.csv", index=False)
    endpoints = ["death", wr.Continuous("y", better="higher")]
    data = {
        "path": "trial.csv",
        "add": [{"type": "value", "path": "scores.csv", "name": "y", "value": "y"}],
    }
    plan = wr.Plan(
        endpoints,
        "trt",
        treated=1,
        imputation="set",
        weighting={"covariates": "x1"},
        data=data,
        subgroups="death_event",
    )
    Path("plan.toml").write_text(plan.to_toml())
    assert main(["analyze", "plan.toml", "--json", "--report", "r.html"]) == 0
    found = json.loads(capsys.readouterr().out)
    weighted = trial.wr.propensity_score("x1", "trt", treated=1).wr.propensity_weights(
        "trt", treated=1
    )
    expected = weighted.merge(scores).wr.all_pairs(
        endpoints, "trt", treated=1, imputation="set", patient_weights="weight"
    )
    assert found["all_pairs"]["estimates"][0]["lower"] == pytest.approx(expected.win_ratio().lower)
    assert (
        found["all_pairs"]["adjustments"]["imputation"],
        found["patients"]["read"]["total"],
    ) == ("set", 80)
    assert sum(row["n_treated"] for row in found["subgroups"]) == 40
    assert "values that were observed" in Path("r.html").read_text()


def test_subgroups_are_the_plan_run_within_each_level():
    _, analysis = colon(
        matching={"covariates": ["age", "node4"], "adjust": True},
        adjust=["age", "sex"],
        confidence_level=0.9,
    )
    table = analysis.subgroups(["sex", "differ"])
    women = analysis.patients.query("sex == 0")
    pairs = women.wr.match("rx", **ARMS).wr.compare(TWO, adjust="risk_score")
    everyone = women.wr.all_pairs(TWO, "rx", **ARMS, adjust="age")
    for row, expected in zip(
        table.query("factor == 'sex' and level == 0").itertuples(),
        (pairs.wr, everyone),
        strict=True,
    ):
        assert [row.estimate, row.lower, row.upper] == limits(
            expected.win_ratio(confidence_level=0.9)
        )
        assert (row.wins, row.n_treated, row.n_control) == (expected.counts().wins, 163, 149)
    assert "'sex' is constant here" in table.query("analysis == 'all_pairs'").note.iloc[0]
    rows = table.query("analysis == 'all_pairs' and factor == 'differ'")
    assert rows.level.tolist() == [1, 2, 3, None]
    logs, errors = (
        np.log(rows.estimate[:3]),
        np.log(rows.upper / rows.estimate)[:3] / stats.norm.ppf(0.95),
    )
    q = (((logs - np.average(logs, weights=errors**-2)) / errors) ** 2).sum()
    assert rows.p_interaction.tolist() == pytest.approx([stats.chi2.sf(q, 2)] * 4)


def test_the_matched_interaction_and_a_level_that_is_too_small():
    table = (
        udca({"site": lambda d: d.stage.mask(d.id == 1, 7)}, matching=SCORED)
        .subgroups("site")
        .query("analysis == 'matched'")
    )
    (a, b), (c, d) = table[["wins", "losses"]].to_numpy()[:2]
    assert table.p_interaction[0] == pytest.approx(
        stats.chi2.sf(np.log(a * d / (b * c)) ** 2 / (1 / a + 1 / b + 1 / c + 1 / d), 1)
    )
    assert (np.isnan(table.estimate[2]), table.note[2][:12]) == (True, "Not analysed")


def test_the_forest_of_subgroups():
    _, analysis = colon(confidence_level=0.9)
    table = analysis.subgroups(["sex", "node4"], estimand="net_benefit")
    ax = table.wr.plot.forest()
    assert row_names(ax) == ["sex", "0", "1", "node4", "0", "1", "Overall"]
    assert forest_rows(ax)[5] == limits(table.iloc[3])
    assert forest_rows(ax)[6] == limits(analysis.net_benefit())
    columns = side_columns(ax)
    assert (columns["Treated\n(n)"][:3], columns["Control\n(n)"][6]) == (["", "163", "141"], "315")
    assert (columns["p for\ninteraction"][3], "90% CI" in columns) == (
        f"{table.p_interaction[2]:.2f}",
        True,
    )


def test_results_over_time_and_their_plots():
    analysis = udca(matching=SCORED, horizons=[1400, 700], time_unit="days")
    table = analysis.over_time()
    expected = [
        analysis.patients.wr.compare(SEVEN, horizon=700).wr,
        analysis.patients.wr.all_pairs(SEVEN, "trt", treated=1, horizon=700),
    ]
    for row, result in zip(table.query("horizon == 700").itertuples(), expected, strict=True):
        assert [row.estimate, row.lower, row.upper] == limits(result.win_ratio())
        assert row.p_loss == pytest.approx(result.counts().losses / result.counts().n_pairs)
    ax = table.wr.plot.over_time()
    assert (list(ax.lines[1].get_ydata()), ax.get_xlabel()) == (
        list(table.estimate[2:]),
        "Horizon (days)",
    )
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {
        *table.lower[:2],
        *table.upper[:2],
    }
    lines = {line.get_label(): list(line.get_ydata()) for line in table.wr.plot.shares().lines}
    assert (lines["All pairs, lost"], lines["Matched pairs, won"]) == (
        list(100 * table.p_loss[2:]),
        list(100 * table.p_win[:2]),
    )
    assert "latest horizon" in udca(horizon=700, censoring="ipcw").over_time([5000]).note[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"matching": SCORED | {"exact": "risk_score"}},
        {"matching": {"covariates": ["bili", "risk_score"]}, "subgroups": ["pair", "is_treated"]},
    ],
)
def test_a_users_own_columns_are_used_and_kept(keys):
    own = {"risk_score": lambda d: d.stage, "pair": lambda d: d.id % 2, "is_treated": 5}
    analysis = udca(own, **keys)
    assert analysis.patients.risk_score.equals(analysis.patients.stage)
    expected = udca(matching=SCORED | ({"exact": "stage"} if "exact" in keys["matching"] else {}))
    assert analysis.counts() == expected.counts()
    if "subgroups" in keys:
        assert (set(analysis.patients.pair), set(analysis.patients.is_treated)) == ({0, 1}, {5})


def test_two_eyes():
    rng = np.random.default_rng(0)
    eyes = pd.DataFrame(
        {
            "id": np.arange(60) // 2,
            "trt": np.arange(60) % 2,
            "y": rng.normal(size=60) + np.repeat(rng.normal(size=30), 2),
        }
    )
    vision = [wr.Continuous("y", better="higher")]
    with quiet():
        analysis = eyes.wr.analyze(wr.Plan(vision, "trt", treated=1, pair="id"))
        analysis.report("r.html")
    assert (
        analysis.win_ratio()
        == eyes.wr.compare(vision, pair="id", arm="trt", treated=1).wr.win_ratio()
    )
    assert (
        analysis.all_pairs.win_ratio()
        == eyes.wr.all_pairs(vision, "trt", treated=1, cluster="id").win_ratio()
    )


def test_a_plans_test_goes_to_the_analysis_that_has_it():
    assert set(udca(test="finkelstein-schoenfeld").summary().test) == {"finkelstein-schoenfeld"}
    with warned("test = 'exact' is for matched pairs"):
        udca(test="exact")


@pytest.mark.parametrize("where", ["endpoint", "data"])
def test_event_codes_in_a_long_file(where):
    long = wr.datasets.load_udca("long").eval("status = status + 1")
    data = {"layout": "long", "endpoint": "endpoint", "time": "futime", "event": "status"}
    code = {"event_code": 2}
    plan = wr.Plan(
        [{"name": "death"} | (code if where == "endpoint" else {})],
        "trt",
        treated=1,
        data=data | (code if where == "data" else {}),
    )
    assert long.wr.analyze(plan).counts() == wr.Tally(660, 308, 6256)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"imputation": "m", "matching": SCORED}, "for all pairs only"),
        ({"matching": SCORED | {"adjust": True}, "test": "exact"}, "whole counts"),
        ({"matching": {"on": ["a", "b"], "adjust": True}}, "needs one score"),
        ({"cluster": "c", "test": "permutation"}, "plain analysis"),
        ({"weighting": {"covariates": "a", "targt": "all"}}, "Did you mean 'target'"),
        (
            {"data": {"add": [{"type": "value", "path": "a.csv", "name": "y"}]}},
            "'value' is missing from",
        ),
        ({"horizons": [0]}, "above 0"),
    ],
)
def test_keys_that_cannot_be_honoured(keys, message):
    with refused(message):
        wr.Plan(SEVEN, "trt", treated=1, **keys)


def test_a_subgroup_may_lack_one_of_two_pooled_arms():
    df = wr.datasets.load_colon().assign(late=lambda d: (d.id > 600) & (d.rx != "Lev"))
    table = df.wr.analyze(wr.Plan(TWO, "rx", treated=["Lev", "Lev+5FU"])).subgroups("late")
    assert table.estimate[1] == df[df.late].wr.all_pairs(TWO, "rx", **ARMS).win_ratio().estimate
