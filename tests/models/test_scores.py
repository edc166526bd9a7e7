import numpy as np
import pandas as pd
import pytest
from cases import SEVEN, quiet, refused, warned

import wrframe as wr
from wrframe.core.columns import Table
from wrframe.models.risk import risk_data


@pytest.fixture
def udca():
    return wr.datasets.load_udca()


@pytest.fixture
def colon():
    colon = wr.datasets.load_colon().query("rx != 'Lev' and nodes.notna()")
    return colon.astype({"extent": "category", "sex": bool})


def test_cox_coefficients_are_those_of_r(udca):
    times, events = udca.filter(like="_time"), udca.filter(like="_event")
    udca1 = udca.assign(any_time=times.min(axis=1), any_event=events.max(axis=1))
    fitted = wr.fit_risk_model(udca1, ["stage", "bili"], "any").params_
    assert list(fitted) == pytest.approx([0.298115384168, 0.143136083594], abs=1e-7)
    fitted = wr.fit_risk_model(udca, ["stage", "bili"], SEVEN).params_
    assert list(fitted) == pytest.approx([0.3812, 0.1505], abs=5e-5)


@pytest.mark.parametrize("dtype", ["category", str, "string[pyarrow]"])
def test_levels_become_dummies_as_in_r(colon, dtype):
    # coxph(Surv(time, status) ~ age + sex + nodes + factor(extent))
    expected = [0.000159762, -0.113477012, 0.106242620, 1.067110083, 1.544077283, 1.930394915]
    covariates = ["age", "sex", "nodes", "extent"]
    fitted = wr.fit_risk_model(colon.astype({"extent": dtype}), covariates, "death").params_
    assert list(fitted) == pytest.approx(expected, abs=1e-6)
    assert list(fitted.index[3:]) == ["extent=2", "extent=3", "extent=4"]


def test_the_score_is_the_models_linear_predictor(udca):
    model = udca.wr.fit_risk_model(["stage", "bili"], SEVEN)
    score = udca.wr.risk_score(["stage", "bili"], SEVEN).risk_score
    np.testing.assert_allclose(score, model.predict_log_partial_hazard(udca), atol=1e-12)


def test_horizons_apply_and_thresholds_do_not(udca):
    late = udca.death_time > 1200
    cut = udca.assign(
        death_time=udca.death_time.clip(upper=1200), death_event=udca.death_event * ~late
    )
    endpoint = wr.TimeToEvent("death", horizon=1200, threshold=300)
    pd.testing.assert_series_equal(
        udca.wr.risk_score("bili", endpoint).risk_score,
        cut.wr.risk_score("bili", "death").risk_score,
    )


def test_a_missing_covariate_names_the_patient(udca):
    (lacking,) = udca.id[udca.mayo_score.isna()]
    with pytest.warns(wr.DataWarning, match=rf"1 patient \({lacking}\).*mayo_score"):
        scored = udca.wr.risk_score(["mayo_score"], "death")
    assert list(scored.id[scored.risk_score.isna()]) == [lacking]


def test_covariate_names_are_not_evaluated(udca):
    renamed = udca.rename(columns={"bili": "log(x) + 1", "stage": "time"})
    assert list(renamed.wr.fit_risk_model(["log(x) + 1", "time"], SEVEN).params_) == pytest.approx(
        [0.1505, 0.3812], abs=5e-5
    )


@pytest.mark.parametrize(
    ("change", "covariates", "message"),
    [
        ({}, ["billi"], "Did you mean 'bili'"),
        ({"death_event": lambda d: d.death_event + 1}, ["bili"], "coded 1/2"),
        ({"death_time": lambda d: d.death_time - 500}, ["bili"], "negative times"),
        ({"death_time": np.inf}, ["bili"], "infinite"),
        ({"death_event": 0}, ["bili"], "no events"),
        ({"x": 3}, ["bili", "x"], "'x' is constant"),
        ({"x": lambda d: 2 * d.bili - d.stage}, ["bili", "stage", "x"], "'x' is collinear"),
        ({"x": lambda d: np.where(d.id < 3, "rare", "usual")}, ["x"], "'rare'.*no events"),
        ({"x": lambda d: -d.death_time * 1.0}, ["x"], "no finite fit"),
        (
            {"x": lambda d: d.bili.astype(str).mask(d.id == 9, "<0.2")},
            ["x"],
            "'<0.2' for patient 9",
        ),
        ({"x": np.nan}, ["x"], "No patient has every covariate"),
        ({}, ["entry_date"], "dates"),
        ({}, [], "empty"),
    ],
)
def test_bad_input(udca, change, covariates, message):
    with pytest.raises(wr.DataError, match=message):
        udca.assign(**change).wr.risk_score(covariates, "death")


def test_only_times_to_event_make_a_risk_score(udca):
    with pytest.raises(wr.DataError, match="Leave out 'bili'"):
        udca.wr.risk_score("stage", ["death", wr.Continuous("bili", better="lower")])


def test_a_penalizer_rescues_a_level_without_events(udca):
    rare = udca.assign(x=np.where(udca.id < 3, "rare", "usual"))
    assert rare.wr.risk_score("x", "death", penalizer=0.1).risk_score.abs().max() < 3


def test_propensity_coefficients_are_those_of_glm(colon):
    expected = [
        0.0896403793,
        0.0027162656,
        -0.2385461118,
        -0.0229199703,
        -0.2212953723,
        -0.0547068590,
        -0.7437023756,
    ]
    covariates = ["age", "sex", "nodes", "extent"]
    score = colon.wr.propensity_score(covariates, "rx", treated="Lev+5FU").propensity_score
    design = pd.get_dummies(colon[covariates], drop_first=True).astype(float)
    design.insert(0, "intercept", 1.0)
    assert list(np.linalg.lstsq(design, score)[0]) == pytest.approx(expected, abs=1e-8)


def test_propensity_leaves_other_arms_unscored():
    scored = wr.datasets.load_colon().wr.propensity_score("age", "rx", treated="Lev", control="Obs")
    assert (scored.propensity_score.isna() == (scored.rx == "Lev+5FU")).all()


@pytest.mark.parametrize("overlap", [False, True])
def test_propensity_refuses_separation_unless_penalised(udca, overlap):
    split = udca.assign(x=(2 * udca.trt - 1) * (udca.bili * (udca.id > 20 * overlap)))
    with pytest.raises(wr.DataError, match="penalizer"):
        split.wr.propensity_score("x", "trt", treated=1)
    score = split.wr.propensity_score("x", "trt", treated=1, penalizer=0.1).propensity_score
    assert score.abs().max() < 10


SKEWED = pd.DataFrame(
    {
        "x": [131.3, 1.4, 3.5, 0.5, 0.2, 2.4, 1.4, 0.3, 0.1, 0.2, 0.2],
        "d_time": range(1, 12),
        "d_event": [1] * 7 + [0, 1, 0, 0],
    }
)


def test_a_skewed_covariate_is_fitted_as_in_r():
    assert SKEWED.wr.fit_risk_model("x", "d").params_["x"] == pytest.approx(0.769505, abs=1e-6)
    with refused("no finite fit"):
        SKEWED.assign(x=-SKEWED.d_time).wr.fit_risk_model("x", "d")


@pytest.mark.parametrize("penalizer", [0, 0.1])
@pytest.mark.parametrize("digits", [1, 9])
def test_the_small_solver_agrees_with_lifelines(penalizer, digits):
    trial = wr.simulate_trial(150, seed=digits).round(digits)
    data = risk_data(Table(trial), ["x1", "x2"], "hospitalisation", penalizer)
    np.testing.assert_allclose(data.solve(), data.fit().params_, atol=1e-6)


def test_lifelines_diagnostics_run_on_the_training_data():
    from lifelines import CoxPHFitter

    udca = wr.datasets.load_udca()
    model = udca.wr.fit_risk_model(["bili"], "death")
    own = udca[["bili", "death_time", "death_event"]]
    expected = (
        CoxPHFitter().fit(own, "death_time", "death_event").compute_residuals(own, "martingale")
    )
    found = model.compute_residuals(model.training_data_, "martingale")
    np.testing.assert_allclose(
        found.martingale.sort_index(), expected.martingale.sort_index(), atol=1e-4
    )
    assert model.check_assumptions(model.training_data_, show_plots=False) == []


def test_a_code_for_unknown_among_a_few_numbers():
    udca = wr.datasets.load_udca()
    grade = (udca.id % 6).astype(str)
    with refused("'ND' for patient 1 .*missing="):
        udca.assign(grade=grade.mask(udca.id == 1, "ND")).wr.risk_score("grade", SEVEN)
    with warned("'other'.*each value is a category"):
        udca.assign(grade=grade.replace("5", "other")).wr.risk_score("grade", SEVEN)
    with quiet():
        udca.assign(grade=grade.replace("5", "5+")).wr.risk_score("grade", SEVEN)


def test_a_far_outlier_is_not_taken_for_separation():
    far = SKEWED.assign(x=[900, *SKEWED.x[1:]], trt=[1, 1, 1, 0, 1, 0, 1, 0, 0, 1, 0])
    assert far.wr.fit_risk_model("x", "d").params_["x"] == pytest.approx(0.769505, abs=1e-6)
    far.loc[0, "x"] = 1e5
    scores = [
        df.wr.propensity_score("x", "trt", treated=1).propensity_score.tail(10)
        for df in (far, far.tail(10))
    ]
    np.testing.assert_allclose(*scores, atol=1e-6)
