"""The size of a trial from its plan, and the simulated trials behind it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy
from cases import refused, warned
from lifelines import KaplanMeierFitter

import wrframe as wr
from wrframe.cli import main

SEVEN = ["death", "transplant", "progression", "varices", "ascites", "encephalopathy", "worsening"]
ARMS = {"arm": "trt", "treated": 1}
EVENTS = wr.Plan(["death", "hospitalisation"], **ARMS)
SCORE = wr.Plan([wr.Continuous("y", better="higher")], **ARMS)
REGIONS = {"region": {"A": {"share": 0.3, "relative_hazard": 2}, "B": {"share": 0.7}}}
MONITORED = replace(EVENTS, monitoring={"fractions": [0.5, 1], "spending": "pocock"})


def from_pilot(plan, pilot, **how):
    return wr.find_sample_size(plan, pilot=pilot, **{"win_ratio": 1.5, **how}).iloc[0]


def test_the_udca_pilot_gives_the_reference_size_without_its_arms():
    size = from_pilot(
        wr.Plan(SEVEN, **ARMS), wr.datasets.load_udca().drop(columns="trt"), power=0.9
    )
    assert size.n_patients == 698
    z = scipy.stats.norm.ppf([0.975, 0.9])
    assert size.power == pytest.approx(
        scipy.stats.norm.cdf(z.sum() * (698 / 697.596) ** 0.5 - z[0])
    )
    udca = wr.datasets.load_udca()
    median = KaplanMeierFitter().fit(udca.death_time, 1 - udca.death_event).median_survival_time_
    assert f"median follow-up is {median:,.0f}" in size.note


def test_a_pilot_follows_strata_clusters_a_margin_and_the_allocation():
    pilot = wr.simulate_trial(90, scores={"y": 0}, strata=REGIONS).round(0)
    pilot["clinic"] = (pilot.y + pilot.id % 3).astype(int)
    signs = {
        name: np.sign(np.subtract.outer(*[y.to_numpy()] * 2))
        for name, y in pilot.groupby("region").y
    }
    h = pd.concat(
        pd.Series(signs[name].sum(1) / (len(y) - 1), y.index)
        for name, y in pilot.groupby("region").y
    )
    decided = sum(np.abs(s).sum() / (len(s) - 1) for s in signs.values()) / 90
    square = (h.groupby(pilot.clinic).sum() ** 2).sum() / 90
    z = scipy.stats.norm.ppf([0.975, 0.8]).sum()
    exact = square * z**2 / (2 / 9 * (decided * (0.5 / 2.5 + 0.2 / 1.8)) ** 2)
    plan = replace(SCORE, strata="region", cluster="clinic", null=0.8, adjust=["x1"])
    size = from_pilot(plan, pilot, allocation=2)
    assert size.n_patients == 3 * np.ceil(exact / 3)
    assert "does not allow for the plan's covariates" in size.note
    assert "margin or unequal arms" in size.note


def test_a_matched_pilot_gives_the_papers_formula_and_looks_cost_patients():
    pilot = wr.simulate_trial(200, scores={"y": 0})
    size = from_pilot(replace(SCORE, matching={"on": "x1"}), pilot)
    assert size.n_patients == 2 * wr.sample_size(win_ratio=1.5, p_tie=0)
    ratio = from_pilot(MONITORED, pilot).n_patients / from_pilot(EVENTS, pilot).n_patients
    assert ratio == pytest.approx(((2.201 + 0.8416) / (1.96 + 0.8416)) ** 2, abs=0.005)


def test_a_pilot_that_is_still_being_followed_is_warned_of():
    with warned("censored before the horizon"):
        from_pilot(replace(EVENTS, horizon=2, cutoff=1.5, entry="entry"), wr.simulate_trial(200))


def test_the_command_sizes_a_plan_from_its_file(capsys):
    path = wr.datasets.path("udca.toml")
    assert main(["sample-size", "--plan", str(path), "--win-ratio", "1.5", "--json"]) == 0
    expected = from_pilot(wr.Plan.from_toml(path), wr.datasets.load_udca())
    assert json.loads(capsys.readouterr().out)["n_patients"] == expected.n_patients
    assert main(["sample-size", "--plan", str(path), "--win-ratio", "1.5", "--exact"]) == 2


def test_a_model_gives_the_size_of_the_rank_sum_test():
    size = wr.find_sample_size(SCORE, scores={"y": 0.4}, n_trials=600, allocation=2).iloc[0]
    # The t test needs this many, and the rank-sum test is 3 / π as efficient.
    assert size.n_patients == pytest.approx(4.5 * (2.8016 / 0.4) ** 2 * np.pi / 3, rel=0.12)
    assert size.n_patients % 3 == 0
    assert abs(size.power - 0.8) < 4 * size.mc_se
    chance = scipy.stats.norm.cdf(0.4 / 2**0.5)
    assert size.win_ratio == pytest.approx(chance / (1 - chance), rel=0.05)


@pytest.mark.parametrize(
    ("plan", "keywords", "words"),
    [
        (EVENTS, {}, "the plan's null"),
        (EVENTS, {"hazard_ratios": 0.5, "delay": 3}, "the plan's null"),
        (replace(EVENTS, alternative="greater"), {"hazard_ratios": 3}, "seeks a win ratio greater"),
        (EVENTS, {"win_ratio": 2}, "needs a pilot"),
        (EVENTS, {"pilot": wr.simulate_trial(9)}, "give the win ratio"),
        (EVENTS, {"pilot": wr.simulate_trial(9), "win_ratio": 2, "dropout": 1}, "'dropout'"),
        (EVENTS, {"hazard_ratios": 0.5, "looks": [1, 2]}, "needs a plan with monitoring"),
        (MONITORED, {"hazard_ratios": 0.5}, "has 2 looks"),
        (
            SCORE,
            {"scores": {"y": {"difference": 1, "sd": 1, "correlation": 0.5}}, "covariates": {}},
            "cannot correlate",
        ),
        (EVENTS, {"strata": {"sex": {"F": {"share": 0.5}}}}, "add up to 1"),
    ],
)
def test_what_cannot_be_sized_is_refused(plan, keywords, words):
    with refused(words):
        wr.find_sample_size(plan, **keywords)


def rate(trial, start, end):
    at_risk = (trial.death_time.clip(start, end) - start).sum()
    return (trial.death_event * trial.death_time.between(start, end)).sum() / at_risk


def test_strata_a_delay_and_a_correlation_give_what_was_put_in():
    trial = wr.simulate_trial(
        60_001,
        hazards={"death": 0.3, "fall": 1},
        hazard_ratios=0.5,
        recurrent="fall",
        covariates={},
        strata=REGIONS,
        delay=1,
    )
    assert trial.groupby("region").trt.agg(lambda trt: abs(2 * trt.sum() - len(trt))).max() <= 1
    assert (trial.region == "A").mean() == pytest.approx(0.3, abs=0.01)
    for (region, trt), group in trial.groupby(["region", "trt"]):
        factor = 2 if region == "A" else 1
        for period, effect in (((0, 1), 1), ((1, 3), 0.5**trt)):
            assert rate(group, *period) == pytest.approx(0.3 * factor * effect, rel=0.06)
            falls = group.fall_times.explode().dropna().between(*period).sum()
            years = (group.death_time.clip(*period) - period[0]).sum()
            assert falls / years == pytest.approx(factor * effect, rel=0.04)
    trial = wr.simulate_trial(
        40_000,
        covariates={"x1": 2},
        scores={"y": {"difference": 0, "sd": 5, "correlation": -0.6}},
        binary={"b": {"control": 0.5, "treated": 0.5, "correlation": 1}},
    )
    assert (trial.y.corr(trial.x1), trial.y.std()) == pytest.approx((-0.6, 5), rel=0.02)
    assert (trial.b == (trial.x1 > trial.x1.median())).all()


def test_simulated_looks_are_those_of_the_plan_on_each_trial():
    model = {"hazard_ratios": 0.5, "accrual": 2}
    row = wr.simulate_power(MONITORED, 240, looks=[1.5, 4], n_trials=5, **model).iloc[0]
    plan = replace(
        MONITORED, entry="entry", monitoring={**MONITORED.monitoring, "cutoffs": [1.5, 4]}
    )
    looks = [
        wr.simulate_trial(240, seed=seed, **model).wr.analyze(plan).looks()
        for seed in np.random.default_rng(0).spawn(1)[0].integers(2**62, size=5).tolist()
    ]
    early = [table.crossed[0] for table in looks]
    assert 0 < row.stopped_early == np.mean(early) < 1
    assert row.power == np.mean([table.crossed.any() for table in looks])
    assert row.mean_patients == np.mean([t.n_patients[0] if t.crossed[0] else 240 for t in looks])


def test_a_simulation_imputes_with_the_plans_derived_columns():
    model = {"scores": {"y": {"difference": 0, "sd": 1, "visit": 1}}, "dropout": 0.5}
    impute = [{"column": "y", "covariates": ["x1"], "unless": "never", "n": 2}]
    plan = replace(SCORE, impute=impute, data={"derive": {"never": "x1 > 99", "other": "AGE"}})
    assert wr.simulate_power(SCORE, 100, n_trials=3, **model).p_tie[0] > 0.5
    assert wr.simulate_power(plan, 100, n_trials=3, **model).p_tie[0] == pytest.approx(0)
