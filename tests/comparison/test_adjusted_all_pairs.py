import itertools
import math
import re
from functools import partial

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import SEVEN, coarse_trial, duel, quiet, random_hierarchy, reference, refused, warned
from scipy import stats

import wrframe as wr
from wrframe.comparison import bit_sets as visiting

TWO = ["death", "recurrence"]
IPCW = {"horizon": 2500, "censoring": "ipcw"}
COVARIATES = {"adjust": ["age", "node4", "extent"]}
SCORE = [wr.Continuous("score", better="higher")]


def colon(endpoints=TWO, change=None, **options):
    df = (
        wr.datasets.load_colon()
        .eval("w = 1 + node4")
        .eval("clinic = id // 10")
        .assign(**change or {})
    )
    return df.wr.all_pairs(endpoints, "rx", treated="Lev+5FU", control="Obs", **options)


def udca(endpoints, **options):
    return wr.datasets.load_udca().wr.all_pairs(endpoints, "trt", treated=1, **options)


def numbers(result):
    return result.summary()[["estimate", "lower", "upper", "pvalue"]].to_numpy()


def test_the_reference_values():
    results = [
        udca(SEVEN),
        udca(["death"], horizon=1400, censoring="ipcw"),
        colon(["death"], **IPCW),
        colon(**IPCW),
        colon(patient_weights="w"),
        colon(cluster="clinic"),
        colon(**COVARIATES),
        colon(patient_weights="w", cluster="clinic", **IPCW, **COVARIATES),
    ]
    for result, (_, *expected) in zip(
        results, reference("adjusted_all_pairs").to_numpy(), strict=True
    ):
        ratio, benefit = result.win_ratio(), result.net_benefit()
        assert [
            ratio.estimate,
            ratio.se / ratio.estimate,
            benefit.estimate,
            benefit.se,
        ] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(16))
def test_every_combination_against_finite_differences(seed, monkeypatch):
    ipcw, adjust, cluster, bit_sets = (bool(seed & bit) for bit in (1, 2, 4, 8))
    monkeypatch.setattr(visiting, "_SMALL_GRID", 0 if bit_sets else 10**6)
    rng, trial = (
        np.random.default_rng(seed),
        coarse_trial(72, seed).dropna(subset=["death_time", "death_event"]),
    )
    trial = trial.assign(
        w=rng.choice([0, 1, 1.5, 3], len(trial)),
        clinic=rng.integers(12, size=len(trial)),
        site=trial.id % 2,
    ).reset_index(drop=True)
    endpoints = [wr.TimeToEvent("death", horizon=4), wr.Recurrent("hosp", horizon=4), *SCORE]
    matrix, weights = oracle.verdicts(trial, trial, endpoints), trial.w.to_numpy()
    estimates = partial(oracle.weighted_estimates, trial, matrix, horizon=4 if ipcw else None)
    value, influence, units = (
        estimates(weights),
        oracle.influences(estimates, weights),
        (weights > 0).sum(),
    )
    if cluster:
        influence, units = (
            pd.DataFrame(influence).groupby(trial.clinic).sum().to_numpy(),
            trial.clinic[weights > 0].nunique(),
        )
    covariance = influence.T @ influence * (units / (units - 2) if cluster else 1)
    if adjust:
        slope = covariance[:, 2] / covariance[2, 2]
        value, covariance = (
            value - slope * value[2],
            (covariance - np.outer(slope, covariance[2])) * ((units - 2) / (units - 3)) ** 2,
        )
    result = trial.wr.all_pairs(
        ["death", wr.Recurrent("hosp"), *SCORE],
        "trt",
        treated=1,
        strata="site",
        patient_weights="w",
        horizon=4,
        censoring="ipcw" if ipcw else "gehan",
        adjust=["x1"] * adjust,
        cluster="clinic" if cluster else None,
    )
    gradient = np.array([1 / value[0], -1 / value[1], 0])
    se, ratio = np.sqrt(gradient @ covariance @ gradient), value[0] / value[1]
    quantile = stats.t.ppf(0.975, units - 2 - adjust) if cluster else stats.norm.ppf(0.975)
    found = result.win_ratio()
    assert (found.estimate, found.se, found.upper) == pytest.approx(
        (ratio, ratio * se, ratio * np.exp(quantile * se)), rel=1e-6
    )
    table = result.breakdown()
    assert table.p_win[0] == pytest.approx(
        oracle.weighted_estimates(
            trial, np.where(abs(matrix) == 1, matrix, 0), weights, 4 if ipcw else None
        )[0]
    )
    assert [table.p_win.sum(), table.p_loss.sum()] == pytest.approx(estimates(weights)[:2])


def test_weights_of_one_change_nothing_and_whole_weights_repeat_rows():
    np.testing.assert_allclose(
        numbers(colon(change={"w": 1}, patient_weights="w", strata="sex")),
        numbers(colon(strata="sex")),
    )
    trial = coarse_trial(2500, 1).eval("w = id % 4")
    repeated = trial.loc[trial.index.repeat(trial.w)].drop(columns="id")
    found, expected = (
        df.wr.all_pairs(random_hierarchy(3), "trt", treated=1, patient_weights=w)
        for df, w in ((trial, "w"), (repeated, None))
    )
    np.testing.assert_allclose(numbers(found)[:, 0], numbers(expected)[:, 0])


def test_clusters_within_strata_use_up_degrees_of_freedom():
    df = (
        pd.DataFrame(
            {"clinic": np.arange(120) // 6, "score": np.random.default_rng(0).normal(size=120)}
        )
        .eval("trt = clinic % 2")
        .eval("site = clinic // 4")
    )
    tested = df.wr.all_pairs(SCORE, "trt", treated=1, strata="site", cluster="clinic").test()
    assert tested.pvalue == pytest.approx(2 * stats.t.sf(abs(tested.statistic), 20 - 2 * 5))
    df["clinic"] %= 2  # one for each arm of a site
    found = (
        df.eval("clinic = clinic + 2 * site")
        .wr.all_pairs(SCORE, "trt", treated=1, strata="site", cluster="clinic")
        .win_ratio()
    )
    assert (np.isnan(found.lower), "Drop strata" in found.note) == (True, True)


def test_an_arm_of_one_patient_or_one_cluster_has_no_variance():
    df = pd.DataFrame({"trt": [1] + [0] * 40, "score": [30.5, *range(40)]})
    for result in (df.wr.all_pairs(SCORE, "trt", treated=1), colon(cluster="rx")):
        assert np.isnan(result.test().pvalue)
        assert "only one" in result.win_ratio().note


def test_imputations_by_rubins_rules():
    sets = [wr.simulate_trial(80, scores={"score": 0.3}).assign(set=n) for n in range(4)]
    for n, df in enumerate(sets):
        df.loc[:30, "score"] = np.random.default_rng(n).normal(size=31)
    each = [df.wr.all_pairs(SCORE, "trt", treated=1).net_benefit() for df in sets]
    within, between = (
        np.mean([e.se**2 for e in each]),
        1.25 * np.var([e.estimate for e in each], ddof=1),
    )
    stacked = pd.concat(sets).sample(frac=1, random_state=0)
    result = stacked.wr.all_pairs(SCORE, "trt", treated=1, imputation="set")
    found = result.net_benefit()
    assert (found.estimate, found.se**2) == pytest.approx(
        (np.mean([e.estimate for e in each]), within + between)
    )
    half = stats.t.ppf(0.975, 3 * (1 + within / between) ** 2) * found.se / (1 - found.estimate**2)
    assert found.upper == pytest.approx(np.tanh(np.arctanh(found.estimate) + half))
    assert result.counts().n_pairs == 1600
    with refused("different patients"):
        stacked.iloc[1:].wr.all_pairs(SCORE, "trt", treated=1, imputation="set")


@pytest.mark.parametrize("seed", range(6))
def test_unknown_pairs_and_patients_scores(seed):
    trial = coarse_trial(50, seed)
    endpoints = [
        wr.TimeToEvent("death", horizon=4),
        wr.Continuous("score", better="higher", threshold=0.7),
    ]
    ours, theirs = trial[trial.trt == 1], trial[trial.trt == 0]
    matrix = oracle.verdicts(ours, theirs, endpoints)
    known = [
        df.death_time.notna()
        & df.death_event.notna()
        & ((df.death_event == 1) | (df.death_time >= 4))
        for df in (ours, theirs)
    ]
    measured = [sure & df.score.notna() for sure, df in zip(known, (ours, theirs), strict=True)]
    open_pairs = [(abs(matrix) != 1) & ~np.outer(*known), (matrix == 0) & ~np.outer(*measured)]
    result = trial.wr.all_pairs(endpoints, "trt", treated=1)
    assert list(result.breakdown().unknown) == [grid.sum() for grid in open_pairs]
    scores = result.patient_scores().set_index("id")
    assert list(scores.won[ours.id]) == pytest.approx((matrix > 0).mean(axis=1))
    assert list(scores.won[theirs.id]) == pytest.approx((matrix < 0).mean(axis=0))
    assert list(scores.lost[theirs.id]) == pytest.approx((matrix > 0).mean(axis=0))
    paired = trial.assign(pair=trial.groupby("trt").cumcount().where(lambda n: n < 15))
    table = paired.wr.compare(endpoints, arm="trt", treated=1).wr.breakdown()
    assert list(table.unknown) == [np.diag(grid)[:15].sum() for grid in open_pairs]


@pytest.mark.parametrize(
    ("better", "values", "result"),
    [("higher", [-5, None], "win"), ("lower", [None, 9], "loss"), ("higher", [np.nan] * 2, "tie")],
)
def test_a_missing_value_can_rank_worst(better, values, result):
    with warned("ranks as worst .* treated and .* control"):
        assert (
            duel(wr.Continuous("y", better=better, threshold=50, missing="worst"), y=values)
            == result
        )


def test_the_permutation_test_converges_to_the_enumerated_one():
    trial = wr.simulate_trial(10, scores={"score": 1.0}).eval("site = id % 2")
    scores = trial.groupby("site").score.transform(lambda s: 2 * s.rank() - len(s) - 1)
    totals = [
        scores[list(chosen)].sum()
        for chosen in itertools.combinations(range(10), 5)
        if trial.site[list(chosen)].sum() == trial.site[trial.trt == 1].sum()
    ]
    exact = np.mean(np.array(totals) >= scores[trial.trt == 1].sum())
    tested = trial.wr.all_pairs(SCORE, "trt", treated=1, strata="site").test(
        "permutation", "greater"
    )
    assert tested.pvalue == pytest.approx(exact, abs=4 * math.sqrt(exact / 9999))


def test_the_test_of_a_margin_agrees_with_the_interval():
    result = colon(cluster="clinic")
    assert result.test(
        alternative="greater", null=result.win_ratio().lower
    ).pvalue == pytest.approx(0.025)


def test_a_result_names_its_adjustments():
    result = colon(patient_weights="w", cluster="clinic", **IPCW, **COVARIATES)
    for text in (
        " ".join(str(result).split()),
        result.summary().note[2],
        repr(result.win_ratio()),
        result.test().note,
    ):
        assert all(
            word in text
            for word in (
                "horizon of 2500",
                "IPCW",
                "age, node4",
                "weights (w)",
                "clusters (clinic)",
            )
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"censoring": "ipcw"}, "needs a horizon"),
        (
            {"censoring": "ipcw", "horizon": 9000, "strata": "sex"},
            r"stratum sex = \d.*latest horizon that works is \d",
        ),
        ({"patient_weights": "w", "change": {"w": -1}}, "negative"),
        ({"patient_weights": "nodes"}, "'nodes' is missing"),
        ({"patient_weights": "w", "change": {"w": 0}}, "weight 0"),
        ({"adjust": ["node4", "w"]}, "'w' is collinear"),
        ({"adjust": "sex", "strata": "sex"}, "'sex' is collinear with the arm, the strata"),
        ({"cluster": "extent", **COVARIATES}, "too few clusters"),
        ({"imputation": "study"}, "two data sets"),
    ],
)
def test_bad_input(options, message):
    with refused(message):
        colon(**options)


def test_the_latest_horizon_that_is_offered_works():
    with refused("works is") as error:
        colon(censoring="ipcw", horizon=9000)
    horizon = float(re.search(r"works is (\d+)", str(error.value))[1])
    with warned("tenfold"):
        assert colon(censoring="ipcw", horizon=horizon).win_ratio().lower > 0
    with refused("works is"):
        colon(censoring="ipcw", horizon=horizon + 0.5)


def test_what_cannot_be_honoured_is_named():
    for test in ("permutation", "finkelstein-schoenfeld"):
        with refused("plain analysis"):
            colon(cluster="clinic").test(test)
    with warned("beyond all follow-up"):
        colon(horizon=9000)
    with warned("They take the mean"):
        colon(adjust="nodes")
    trial = wr.simulate_trial(60, hazards={"death": 0.1, "hosp": 1}, recurrent="hosp")
    with warned("'hosp' counts events past it"):
        trial.wr.all_pairs(
            [wr.TimeToEvent("death", horizon=1), wr.Recurrent("hosp")], "trt", treated=1
        )
    first = wr.TimeToEvent("first", "hosp_time", "hosp_event")
    with warned("'first' will decide almost nothing.*tiebreak=None"):
        trial.wr.all_pairs([wr.Recurrent("hosp"), first], "trt", treated=1)
    with quiet():
        trial.wr.all_pairs(
            [wr.Recurrent("hosp", tiebreak=None), first], "trt", treated=1, horizon=1
        )
