"""Terminal events, heavy weights, clustered levels and shared patients."""

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy
from cases import SEVEN, quiet, refused, warned

import wrframe as wr

ARMS = {"arm": "trt", "treated": 1}
SCORE = [wr.Continuous("y", better="higher")]


def test_ipcw_takes_a_death_from_another_cause_as_complete():
    df = wr.simulate_trial(
        2000,
        hazards={"cv": 0.05, "noncv": 0.05, "hosp": 0.3},
        hazard_ratios={"cv": 1, "noncv": 3, "hosp": 0.7},
        fatal=["cv", "noncv"],
        seed=1,
    )

    def ratio(terminal, censoring):
        endpoints = ["cv", wr.TimeToEvent("noncv", terminal=terminal), "hosp"]
        return df.wr.all_pairs(endpoints, **ARMS, horizon=2, censoring=censoring).win_ratio()

    assert ratio(None, "ipcw").upper == ratio(True, "ipcw").upper == ratio(None, "gehan").upper
    assert "takes noncv as terminal" in ratio(None, "ipcw").note
    assert ratio(None, "ipcw").estimate == pytest.approx(0.780, abs=5e-4)
    assert ratio(False, "ipcw").estimate == pytest.approx(1.296, abs=5e-4)


def test_a_transplant_is_terminal_in_udca():
    result = wr.datasets.load_udca().wr.all_pairs(SEVEN, **ARMS, horizon=1095, censoring="ipcw")
    ratio = result.win_ratio()
    assert [ratio.estimate, ratio.se / ratio.estimate] == pytest.approx([2.3090014, 0.3122412])


def test_terminal_tells_the_check_for_later_events():
    columns = {"trt": [1, 0], "b_time": [5, 5], "b_event": [1, 0]}
    df = pd.DataFrame(columns | {"death_time": [2, 5], "death_event": [1, 0]})
    with warned("'b' has an event after 'graft'"):
        graft = wr.TimeToEvent("graft", "death_time", "death_event", terminal=True)
        df.wr.all_pairs([graft, "b"], **ARMS)
    with quiet():
        df.wr.all_pairs([wr.TimeToEvent("death", terminal=False), "b"], **ARMS)


@pytest.mark.parametrize(
    ("weight", "size", "has_interval"), [(39, "3.9", True), (260, "1.3", False)]
)
def test_one_heavy_patient_is_named(weight, size, has_interval):
    df = wr.simulate_trial(80, scores={"y": 0}).assign(w=1)
    df.loc[df.trt.idxmax(), "w"] = weight
    with warned(f"treated arm an effective size of {size} of its 40"):
        result = df.wr.all_pairs(SCORE, **ARMS, patient_weights="w")
    assert f"{size} treated and 40.0 control" in result.win_ratio().note
    assert np.isfinite([result.win_ratio().lower, result.test().pvalue]).all() == has_interval


def clustered(n_clusters, spanning):
    df = wr.simulate_trial(30 * n_clusters, scores={"y": 0.3})
    df["clinic"] = df.id % n_clusters
    return df.assign(
        trt=df.clinic % 2, level=(df.id // n_clusters if spanning else df.clinic // 2) % 3
    )


def test_clusters_within_levels_get_welchs_test():
    df = clustered(30, spanning=False)
    levels = [
        own.wr.all_pairs(SCORE, **ARMS, cluster="clinic").win_ratio()
        for _, own in df.groupby("level")
    ]
    # Nine values with a level's mean and error have the 2(5 - 1) degrees of freedom of its
    # clusters.
    spread = scipy.stats.zscore(np.arange(9), ddof=1) * 3
    samples = [np.log(own.estimate) + spread * own.se / own.estimate for own in levels]
    weights = np.array([9 / np.var(own, ddof=1) for own in samples])
    means = np.mean(samples, axis=1)
    correction = np.sum((1 - weights / weights.sum()) ** 2) / 8
    welch = weights @ (means - np.average(means, weights=weights)) ** 2 / 2 / (1 + correction / 4)
    expected = pytest.approx(scipy.stats.f.sf(welch, 2, 8 / (3 * correction)))
    assert (
        df.wr.all_pairs(SCORE, **ARMS, cluster="clinic", strata="level").homogeneity_test().pvalue
        == expected
    )
    table = df.wr.analyze(wr.Plan(SCORE, **ARMS, cluster="clinic")).subgroups("level")
    assert table.p_interaction[0] == expected


def test_too_few_clusters_in_a_level_give_no_test():
    table = (
        clustered(18, False).wr.analyze(wr.Plan(SCORE, **ARMS, cluster="clinic")).subgroups("level")
    )
    assert table.p_interaction.isna().all()
    assert "fewer than 4 clusters" in table.note[0]


def test_clusters_across_levels_get_walds_test_on_the_joint_covariance():
    df = clustered(12, spanning=True)

    def log_ratios(weights):
        weighted = df.assign(w=weights[df.clinic]).groupby("level")
        return np.log(
            [
                own.wr.all_pairs(SCORE, **ARMS, patient_weights="w").win_ratio().estimate
                for _, own in weighted
            ]
        )

    contrasts = np.array([[1, -1, 0], [1, 0, -1]])
    influence = oracle.influences(log_ratios, np.ones(12)) @ contrasts.T
    gaps = contrasts @ log_ratios(np.ones(12))
    wald = gaps @ np.linalg.solve(influence.T @ influence * 12 / 10, gaps)
    table = df.wr.analyze(wr.Plan(SCORE, **ARMS, cluster="clinic")).subgroups("level")
    assert table.p_interaction[0] == pytest.approx(
        scipy.stats.f.sf(wald * 10 / 22, 2, 10), rel=1e-5
    )


@pytest.mark.parametrize("header", ["id", "USUBJID"])
def test_a_patient_in_three_pairs_is_named(header):
    df = pd.DataFrame({header: [1, 2, 1, 3, 1, 4], "pair": [1, 1, 2, 2, 3, 3], "trt": [1, 0] * 3})
    with warned(r"everal pairs share 1 patient \(1\)"):
        df.assign(y=range(6)).wr.compare(SCORE, **ARMS)


@pytest.mark.parametrize("header", ["USUBJID", "patid", ".id", "Subject ID"])
@pytest.mark.parametrize(
    "step",
    [
        lambda df: df.wr.risk_score("x1", "death"),
        lambda df: df.wr.propensity_score("x1", **ARMS),
        lambda df: df.wr.match(**ARMS, on="x1"),
        lambda df: df.wr.all_pairs("death", **ARMS),
        lambda df: df.wr.win_regression("death", "x1"),
    ],
)
def test_repeated_rows_are_named_under_any_usual_header(header, step):
    df = wr.simulate_trial(40).rename(columns={"id": header})
    with warned("seems to identify patients, and has several rows for 40 patients"):
        step(pd.concat([df, df], ignore_index=True))


def test_ids_that_start_again_in_each_arm_are_not_called_repeats():
    df = wr.simulate_trial(20)
    with refused("If the ids start again in each arm") as raised:
        df.assign(id=df.groupby("trt").cumcount()).wr.all_pairs("death", **ARMS)
    assert "remove" not in str(raised.value)


def test_a_step_knows_what_the_step_before_it_did():
    df = (
        wr.simulate_trial(200, hazard_ratios=0.7)
        .eval("site = x2 > 0")
        .eval("score = x1 + 3 * site")
    )
    matched = df.wr.match(**ARMS, on="score", exact="site")
    told, untold = (
        matched.wr.compare("death", adjust="score", strata=s, horizon=2) for s in ("site", None)
    )
    pd.testing.assert_frame_equal(untold, told)
    assert "With a horizon of 2." in told.wr.summary().note[0]
    with quiet():
        scored = df.wr.risk_score("x1", "death").wr.propensity_score("x2", **ARMS)
        scored.query("id > 9").merge(df[["id"]]).wr.risk_score(["x1", "x2"], "death")
    with warned("exists already"):
        scored.assign(risk_score=df.x2).wr.risk_score("x1", "death")
    with warned("log odds of the other arm"):
        scored.wr.propensity_weights("trt", treated=0)
    assert (
        scored.wr.match(**ARMS, on="propensity_score").wr.plot.overlap().get_xlabel()
        == "propensity_score"
    )
