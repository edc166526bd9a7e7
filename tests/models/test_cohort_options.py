"""Missing covariates, splines, trimming, censoring by covariates, and ordinal imputation."""

import numpy as np
import pandas as pd
import pytest
import scipy
from cases import GRADES, quiet, refused, warned
from oracle import influences

import wrframe as wr
from wrframe.models.score_models import fit_proportional_odds

ARMS = {"arm": "trt", "treated": 1}
COLON = {"arm": "rx", "treated": "Lev+5FU", "control": "Obs"}
SCORES = [
    lambda df, names, **how: (
        df.wr.risk_score(names, ["death", "hospitalisation"], **how).risk_score
    ),
    lambda df, names, **how: df.wr.propensity_score(names, **ARMS, **how).propensity_score,
]


@pytest.mark.parametrize("score", SCORES)
def test_an_indicator_is_the_mean_and_a_term_of_its_own(score):
    df = wr.simulate_trial(300).assign(site=lambda df: np.where(df.id % 2, "a", "b"))
    assert score(df, ["x1"], missing="indicator").equals(score(df, ["x1"]))
    df = df.assign(
        x1=df.x1.mask(df.id % 5 == 0),
        x2=df.x2.mask(df.id % 5 == 0),
        site=df.site.mask(df.id % 7 == 0),
    )
    by_hand = df.fillna({"x1": df.x1.mean(), "x2": df.x2.mean(), "site": "c"}).assign(
        gap=df.x1.isna()
    )
    with quiet():
        kept = score(df, ["x1", "x2", "site"], missing="indicator")
    assert kept.tolist() == pytest.approx(
        score(by_hand, ["x1", "x2", "site", "gap"]).tolist(), abs=1e-7
    )
    with warned('missing="indicator"'):
        score(df, ["x1"])


@pytest.mark.parametrize("score", SCORES)
def test_a_spline_spans_harrells_truncated_powers(score):
    df = wr.simulate_trial(300)
    knots = df.x1.quantile([0.05, 0.35, 0.65, 0.95]).to_numpy()
    cubes = np.maximum(df.x1.to_numpy()[:, None] - knots, 0) ** 3
    for j in (0, 1):
        ends = cubes[:, 2] * (knots[3] - knots[j]) - cubes[:, 3] * (knots[2] - knots[j])
        df[f"s{j}"] = cubes[:, j] - ends / (knots[3] - knots[2])
    expected = score(df, ["x1", "s0", "s1"]).tolist()
    assert score(df, ["x1"], splines="x1").tolist() == pytest.approx(expected, abs=1e-6)
    with refused("too few distinct values"):
        score(df.assign(x1=df.id % 3), ["x1"], splines="x1")


def test_trimmed_and_unscored_patients_weigh_nothing():
    df = pd.DataFrame(
        {"trt": [0, 0, 1, 1, 1], "ps": scipy.special.logit([0.05, 0.1, 0.5, 0.95, np.nan])}
    )
    weighted = df.wr.propensity_weights(**ARMS, on="ps", target="all", trim=0.1)
    assert weighted.weight.tolist() == pytest.approx([0, 1 / 0.9, 2, 0, 0])
    y = wr.Continuous("ps", better="higher")
    assert weighted.wr.all_pairs(y, **ARMS, patient_weights="weight").counts().n_pairs == 1


def by_covariates(df, **keys):
    keys = {"horizon": 2500, "censoring": "ipcw", "censoring_covariates": ["age", "node4"]} | keys
    return df.wr.all_pairs(["death", "recurrence"], **COLON, **keys)


def test_censoring_by_covariates_gives_the_reference():
    ratio = by_covariates(wr.datasets.load_colon()).win_ratio()
    assert (ratio.estimate, ratio.se / ratio.estimate) == pytest.approx(
        (1.5494005, 0.120272), abs=1e-6
    )
    with refused("censoring_covariates are for censoring='ipcw'"):
        by_covariates(wr.datasets.load_colon(), censoring="gehan")


def test_with_nobody_censored_the_covariates_change_nothing():
    colon = wr.datasets.load_colon()
    ours, plain = (
        by_covariates(colon, horizon=300, censoring_covariates=c).win_ratio() for c in ("age", None)
    )
    assert (ours.estimate, ours.se) == pytest.approx((plain.estimate, plain.se))


def test_the_influences_of_stratified_weighted_censoring_are_near_finite_differences():
    trial = wr.simulate_trial(160, hazards={"death": 0.5}, seed=4).assign(site=lambda df: df.id % 2)
    lost = np.random.default_rng(0).exponential(3 * np.exp(-0.7 * trial.x1))
    trial = trial.assign(lost=lost).wr.censor("death", "lost")

    def run(weights):
        keys = {"censoring": "ipcw", "censoring_covariates": "x1", "patient_weights": "w"}
        return trial.assign(w=weights).wr.all_pairs(
            "death", **ARMS, strata="site", horizon=1, **keys
        )

    weights = 1.0 + trial.id.to_numpy() % 3
    slopes = influences(lambda w: run(w).net_benefit().estimate, weights, 1e-3)
    assert run(weights).net_benefit().se == pytest.approx(np.sqrt(slopes @ slopes), rel=0.02)


def test_the_proportional_odds_fit_is_the_optimum():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(80, 2)), rng.exponential(size=80)
    category = np.digitize(x[:, 0] + rng.logistic(size=80), [-1, 0, 1.5])

    def loss(theta):
        below = scipy.stats.logistic.cdf(
            np.array([-np.inf, *theta[:3], np.inf]) - (x @ theta[3:])[:, None]
        )
        return theta[3:] @ theta[3:] / 8 - weights @ np.log(np.diff(below)[range(80), category])

    expected = scipy.optimize.minimize(
        loss, [-1, 0, 1.5, 0, 0], method="Nelder-Mead", tol=1e-10, options={"maxfev": 9999}
    )
    assert np.append(*fit_proportional_odds(x, category, weights)) == pytest.approx(
        expected.x, abs=1e-4
    )


@pytest.mark.parametrize("kind", ["grade", "answer", "skewed"])
def test_ordinal_imputation_fills_in_observed_values_that_follow_the_covariate(kind):
    df = wr.simulate_trial(900)
    latent = df.x1 + df.x2 / 2
    df["y"] = {
        "grade": np.array(GRADES)[np.digitize(latent, [-0.5, 0.5])],
        "answer": np.where(latent > 0, "yes", "no"),
        "skewed": np.exp(latent),
    }[kind]
    gappy = df.assign(y=df.y.mask(df.id % 4 == 0))
    how = {"arm": "trt", "method": "ordinal", "order": GRADES if kind == "grade" else None, "n": 3}
    stack = gappy.wr.impute("y", ["x1"], **how)
    filled = stack[stack.y_imputed]
    assert len(filled) == 3 * 225
    assert set(filled.y) <= set(gappy.y)
    ranks = filled.y.map(GRADES.index) if kind == "grade" else filled.y.rank()
    assert ranks.corr(filled.x1, "spearman") > 0.55
    shuffled = gappy.sample(frac=1, random_state=0).wr.impute("y", ["x1"], **how)
    assert shuffled.sort_values(["imputation", "id"]).y.tolist() == stack.y.tolist()


@pytest.mark.parametrize("method", ["normal", "ordinal"])
def test_marked_patients_are_drawn_like_controls(method):
    df = wr.simulate_trial(400, scores={"y": 20}).assign(y=lambda df: df.y.mask(df.id % 3 == 0))
    how = {"arm": "trt", "method": method, "n": 2}
    stack = df.wr.impute("y", [], like_control="x1 > 0", control=0, **how).query("trt == 1")
    assert ((stack.y < 10) == (stack.y_imputed & (stack.x1 > 0))).all()
    nobody = df.wr.impute("y", [], like_control="x1 > 99", control=0, **how)
    assert nobody.equals(df.wr.impute("y", [], **how))
    with refused("like_control needs control"):
        df.wr.impute("y", [], like_control="x1 > 0", **how)
