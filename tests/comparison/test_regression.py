from functools import partial

import numpy as np
import oracle
import pytest
from cases import (
    SEVEN,
    coarse_trial,
    forest_rows,
    random_hierarchy,
    refused,
    row_names,
    side_columns,
    warned,
)
from scipy import special, stats
from sklearn.linear_model import LogisticRegression

import wrframe as wr
from wrframe.comparison import regression_fit


def colon(covariates, change=None, **options):
    df = wr.datasets.load_colon().assign(**change or {})
    return df.wr.win_regression(
        ["death", "recurrence"], covariates, arm="rx", treated="Lev+5FU", control="Obs", **options
    )


def test_the_reference_values():
    scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], SEVEN)
    found = scored.wr.win_regression(SEVEN, ["risk_score"], arm="trt", treated=1).summary()
    assert list(found.term) == ["treated", "risk_score"]
    np.testing.assert_allclose(
        found[["coefficient", "se"]].T, [[0.7432548, -1.0718558], [0.2653561, 0.2958604]], atol=1e-7
    )
    expected = [[0.3978795, -0.0023274, -0.9642052], [0.1195367, 0.0048293, 0.1282147]]
    np.testing.assert_allclose(
        colon(["age", "node4"]).summary()[["coefficient", "se"]].T, expected, atol=1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_against_a_logistic_regression_on_the_listed_pairs(seed, monkeypatch):
    monkeypatch.setattr(regression_fit, "_TILE", 7)
    trial, endpoints = coarse_trial(60, seed).eval("clinic = id % 15"), random_hierarchy(seed)
    x, site = trial[["trt", "x1"]].to_numpy(), trial.site.to_numpy()
    winner, loser = np.nonzero(
        (oracle.verdicts(trial, trial, endpoints) > 0) & (site[:, None] == site)
    )
    gaps, weights = (
        x[winner] - x[loser],
        1 / (trial.groupby("site").id.transform("size").to_numpy()[winner] - 1),
    )
    model = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    beta = model.fit(
        np.vstack([gaps, -gaps]), np.repeat([1, 0], len(gaps)), np.tile(weights, 2)
    ).coef_[0]
    chance, scores = special.expit(gaps @ beta), np.zeros((15, 2))
    for side in (winner, loser):
        np.add.at(scores, trial.clinic.to_numpy()[side], (weights * (1 - chance))[:, None] * gaps)
    bread = np.linalg.inv((gaps.T * weights * chance * (1 - chance)) @ gaps)
    covariance = bread @ scores.T @ scores @ bread * 15 / 12
    fit = trial.wr.win_regression(
        endpoints, "x1", arm="trt", treated=1, strata="site", cluster="clinic"
    )
    np.testing.assert_allclose(fit.summary().coefficient, beta, atol=1e-7)
    np.testing.assert_allclose(
        np.log(fit.summary().upper),
        beta + stats.t.ppf(0.975, 12) * np.sqrt(np.diag(covariance)),
        atol=1e-6,
    )
    assert fit.test().pvalue == pytest.approx(
        stats.f.sf(beta @ np.linalg.solve(covariance, beta) / 2, 2, 12)
    )


def test_a_factor_is_tested_as_a_whole_and_drawn_term_by_term():
    fit = colon(["extent"], {"extent": lambda d: d.extent.astype("category")})
    table = fit.summary(0.9)
    assert list(table.term) == ["treated", "extent=2", "extent=3", "extent=4"]
    assert fit.test("extent") == fit.test(list(table.term[1:]))
    assert fit.test("treated").pvalue == pytest.approx(table.pvalue[0])
    ax = fit.plot.forest(confidence_level=0.9)
    assert (row_names(ax), list(side_columns(ax))) == (list(table.term), ["Win ratio", "90% CI"])
    assert forest_rows(ax)[3] == pytest.approx(list(table.loc[3, ["win_ratio", "lower", "upper"]]))


def test_who_is_left_out_is_named():
    with warned("leaves out 12 patients.*'nodes'"):
        assert colon("nodes").n_patients == 607


@pytest.mark.parametrize(
    ("covariates", "options", "message"),
    [
        (
            ["age", "early"],
            {"change": {"early": lambda d: (d.death_time < 100) & (d.death_event == 1)}},
            "'early' tells the winner",
        ),
        ("sex", {"strata": "sex"}, "'sex' is constant"),
        (["age", "sex", "node4"], {"cluster": "extent"}, "too few clusters"),
        ("rx", {}, "the term 'treated' already"),
    ],
)
def test_refusals(covariates, options, message):
    with refused(message):
        colon(covariates, **options)


def test_too_many_patients_are_refused():
    with refused("limit"):
        wr.simulate_trial(50_002).wr.win_regression(["death"], "x1")


def test_few_events_are_noted():
    fit = partial(
        wr.datasets.load_udca().wr.win_regression, covariates="bili", arm="trt", treated=1
    )
    assert ("few events" in fit(["death"]).note, fit(SEVEN).note) == (True, "")
