import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import GRADES, quiet, refused, warned

import wrframe as wr
from wrframe.cli import main
from wrframe.core.workers import run_batches

TWO = ["death", "hospitalisation"]
KCCQ = wr.Plan([wr.Continuous("kccq", better="higher", threshold=5)], "trt", treated=1)


def test_the_size_is_that_of_hce_and_power_is_its_inverse(capsys):
    assert wr.sample_size_all_pairs(win_ratio=1.3, p_tie=0.3, power=0.9) == 1512
    design = {"win_ratio": 0.7, "p_tie": 0.1, "alpha": 0.01, "allocation": 2}
    n = wr.sample_size_all_pairs(**design)
    assert wr.power_all_pairs(n - 1, **design) < 0.8 <= wr.power_all_pairs(n, **design)
    command = [
        "sample-size",
        "--all-pairs",
        "--win-ratio",
        "1.3",
        "--p-tie",
        "0.3",
        "--power",
        "0.9",
        "--allocation",
        "2",
        "--json",
    ]
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out)["n_patients"] == 1701
    assert (
        main([*command, "--exact"])
        == main([word for word in command if word != "--all-pairs"])
        == 2
    )


def test_the_formula_agrees_with_simulation():
    row = wr.simulate_power(
        wr.Plan(TWO, "trt", treated=1), 400, hazard_ratios=0.7, n_trials=600
    ).iloc[0]
    assert wr.power_all_pairs(
        400, win_ratio=row.p_win / row.p_loss, p_tie=row.p_tie
    ) == pytest.approx(row.power, abs=3 * row.mc_se)


def test_a_score_in_its_own_units():
    with warned("5 standard deviations.*'sd'"):
        wr.simulate_power(KCCQ, 50, scores={"kccq": 0.25}, n_trials=5)
    with quiet():
        own = wr.simulate_power(
            KCCQ, 50, scores={"kccq": {"difference": 5, "sd": 20, "mean": 60}}, n_trials=20
        )
    scaled = replace(KCCQ, endpoints=[wr.Continuous("kccq", better="higher", threshold=0.25)])
    pd.testing.assert_frame_equal(
        own, wr.simulate_power(scaled, 50, scores={"kccq": 0.25}, n_trials=20)
    )


def test_binary_and_ordinal_outcomes_leave_the_other_draws_alone():
    grade = {"order": GRADES, "control": [0.5, 0.3, 0.2], "treated": [0.1, 0.3, 0.6]}
    trial = wr.simulate_trial(
        40_000, binary={"response": {"control": 0.3, "treated": 0.45}}, ordinal={"grade": grade}
    )
    pd.testing.assert_frame_equal(
        trial.drop(columns=["response", "grade"]), wr.simulate_trial(40_000)
    )
    assert trial.groupby("trt").response.mean().tolist() == pytest.approx([0.3, 0.45], abs=0.012)
    shares = pd.crosstab(trial.trt, trial.grade, normalize="index")[GRADES]
    np.testing.assert_allclose(shares, [grade["control"], grade["treated"]], atol=0.012)


@pytest.mark.parametrize("adjust", [False, True])
def test_each_simulated_trial_is_analysed_as_the_plan_would(adjust):
    matching = {"covariates": ["x1", "x2"], "caliper": 0.3, "adjust": adjust}
    plan = wr.Plan(
        TWO,
        "trt",
        treated=1,
        matching=matching,
        horizon=2.2,
        censoring="ipcw",
        adjust=["x1"],
        regression={"covariates": "risk_score"},
    )
    (seeds,) = run_batches(
        lambda rng, size: rng.integers(2**62, size=size),
        repeats=1,
        batch=1,
        seed=0,
        n_jobs=1,
        label="",
    )
    analysis = wr.simulate_trial(120, seed=int(seeds[0])).wr.analyze(plan)
    pvalues = [
        analysis.test().pvalue,
        analysis.all_pairs.test().pvalue,
        analysis.regression.summary().pvalue[0],
    ]
    for row, pvalue in enumerate(pvalues):
        assert [
            wr.simulate_power(plan, 120, n_trials=1, alpha=pvalue + nudge).power[row]
            for nudge in (-1e-6, 1e-6)
        ] == [0, 1]


def test_a_list_of_sizes_gives_a_curve():
    plan = wr.Plan(TWO, "trt", treated=1)
    curve = wr.simulate_power(plan, [300, 60], hazard_ratios=0.6, n_trials=30)
    assert curve.power[1] == wr.simulate_power(plan, 60, hazard_ratios=0.6, n_trials=30).power[0]
    assert curve.wr.plot.power().lines[0].get_xydata().tolist() == [
        [60, curve.power[1]],
        [300, curve.power[0]],
    ]


def test_what_cannot_be_simulated_is_said():
    with refused("cannot simulate the plan's 'cluster'"):
        wr.simulate_power(wr.Plan(TWO, "trt", treated=1, cluster="site"), 50)
    with warned("365, is longer than the simulated trial"):
        wr.simulate_power(wr.Plan(TWO, "trt", treated=1, horizon=365), 50, n_trials=2)
