import itertools
import math

import numpy as np
import pandas as pd
import pytest
from cases import reference
from scipy import stats

import wrframe as wr

QUANTITY = {
    "type1": "rejection_rate",
    "power": "rejection_rate",
    "coverage": "coverage",
    "width": "mean_width",
}


def test_every_cell_of_the_papers_simulation_tables():
    cells = reference("paper_simulation").dropna(subset="expected")
    assert len(cells) == 746
    for design, rows in cells.groupby(["n", "p_win", "p_loss"]):
        exact = wr.operating_characteristics(*design).set_index(["estimand", "method"])
        for row in rows.itertuples():
            found = exact.loc[(row.estimand, row.method), QUANTITY[row.table.split("_")[0]]]
            assert found == pytest.approx(row.expected, abs=1e-6), row


@pytest.mark.parametrize("method", ["fieller", "pocock", "mover-wilson"])
def test_widths_and_boundaries_agree_with_a_plain_sum(method):
    rows = []
    for wins, losses in itertools.product(range(13), repeat=2):
        if wins + losses <= 12:
            table = (wins, losses, 12 - wins - losses)
            found = wr.Counts(*table).win_ratio(method, 0.9)
            rows.append(
                (stats.multinomial.pmf(table, 12, [0.4, 0.25, 0.35]), found.upper - found.lower)
            )
    chance, width = np.array(rows).T
    bounded = np.isfinite(width)
    row = (
        wr.operating_characteristics(12, 0.4, 0.25, alpha=0.1)
        .set_index(["estimand", "method"])
        .loc[("win_ratio", method)]
    )
    assert row.mean_width == pytest.approx(np.average(width[bounded], weights=chance[bounded]))
    assert row.p_unbounded == pytest.approx(chance[np.isinf(width)].sum())
    assert row.p_undefined == pytest.approx(chance[np.isnan(width)].sum())


@pytest.mark.parametrize(("p_win", "p_loss"), [(0, 0), (1, 0), (0.7, 0.3)])
def test_probabilities_at_the_ends_of_their_range(p_win, p_loss):
    rates = wr.operating_characteristics(8, p_win, p_loss).rejection_rate
    assert rates.between(0, 1 + 1e-12).all()


@pytest.mark.parametrize("effect", [{"win_ratio": 5 / 3}, {"win_ratio": 0.6}, {"net_benefit": 0.2}])
def test_half_wins_and_three_tenths_losses(effect):
    assert wr.sample_size(**effect, p_tie=0.2) == 155
    assert wr.power(100, **effect, p_tie=0.2) == pytest.approx(0.6115, abs=5e-5)
    assert wr.power(100, **effect, p_tie=0.2, exact=True) == pytest.approx(0.6184, abs=5e-5)


def test_exact_power_is_the_enumerated_rejection_rate():
    enumerated = wr.operating_characteristics(700, 0.12, 0.08, alpha=0.01).rejection_rate[0]
    assert wr.power(700, win_ratio=1.5, p_tie=0.8, alpha=0.01, exact=True) == pytest.approx(
        enumerated
    )


@pytest.mark.parametrize(("benefit", "p_tie"), [(0.2, 0.2), (0.3, 0), (0.1, 0.9), (1, 0)])
def test_the_exact_size_is_the_first_that_reaches_the_target(benefit, p_tie):
    design = {"net_benefit": benefit, "p_tie": p_tie, "exact": True}
    first = next(n for n in itertools.count(1) if wr.power(n, **design) >= 0.9)
    assert wr.sample_size(**design, power=0.9) == first


def test_a_cox_fit_recovers_the_hazard_ratios():
    ratios = {"death": 0.7, "hospitalisation": 1.3}
    trial = wr.simulate_trial(
        40_000, hazard_ratios=ratios, covariates={"x": 2}, dropout=0.1, allocation=2
    )
    for name, ratio in ratios.items():
        days = trial.assign(**{f"{name}_time": np.ceil(trial[f"{name}_time"] * 365)})
        model = wr.fit_risk_model(days, ["trt", "x"], name)
        assert (abs(model.params_ - np.log([ratio, 2])) < 3.5 * model.standard_errors_).all()


def test_the_trial_follows_its_design():
    design = {"hazards": {"death": 0.2, "hosp": 0.8}, "recurrent": "hosp", "covariates": {}}
    trial = wr.simulate_trial(30_000, **design, accrual=2, follow_up=1, dropout=0.1)
    exposure, planned = trial.death_time.sum(), 3 - trial.entry
    lost = ((trial.death_event == 0) & (trial.death_time < planned - 1e-9)).sum()
    rates = np.array([trial.death_event.sum(), trial.hosp_times.map(len).sum(), lost]) / exposure
    assert list(rates) == pytest.approx([0.2, 0.8, 0.1], rel=0.05)
    assert (trial.hosp_time <= trial.death_time).all()
    assert (trial.death_time <= planned).all()
    pd.testing.assert_frame_equal(wr.simulate_trial(50, **design), wr.simulate_trial(50, **design))


@pytest.mark.parametrize(("frailty", "tau"), [(0, 0), (2, 0.5)])
def test_frailty_gives_claytons_correlation(frailty, tau):
    trial = wr.simulate_trial(5000, fatal=[], covariates={}, frailty=frailty, follow_up=1e30)
    assert stats.kendalltau(trial.death_time, trial.hospitalisation_time)[0] == pytest.approx(
        tau, abs=0.04
    )


def test_with_no_effect_all_pairs_reject_about_5_percent():
    plan = wr.Plan(["death", "hospitalisation"], "trt", treated=1)
    row = wr.simulate_power(plan, 200, n_trials=1000, frailty=1).iloc[0]
    assert abs(row.power - 0.05) < 3 * math.sqrt(0.05 * 0.95 / 1000)
    assert row.mc_se == pytest.approx(math.sqrt(row.power * (1 - row.power) / 1000))


def test_simulated_shares_agree_with_theory_for_any_number_of_workers():
    # With equal follow-up, a pair ties if neither has the event, and wins go as the hazards do.
    plan = wr.Plan(["death"], "arm", treated="drug", matching={"on": "x"})
    design = {"hazards": {"death": 0.4}, "hazard_ratios": 0.5, "covariates": {"x": 1}, "accrual": 0}
    result = wr.simulate_power(plan, 400, n_trials=60, **design)
    p_tie = math.exp(-0.6 * 2)
    for row in result.itertuples():
        assert (row.p_win, row.p_tie) == pytest.approx(((1 - p_tie) * 2 / 3, p_tie), abs=0.015)
    assert list(result.mean_pairs) == [200, 40_000]
    pd.testing.assert_frame_equal(
        wr.simulate_power(plan, 400, n_trials=60, n_jobs=2, **design), result
    )


def test_failed_trials_are_counted_and_do_not_reject():
    plan = wr.Plan(["death"], "trt", treated=1, matching={"covariates": "x1"})
    with pytest.warns(wr.DataWarning, match="no p-value"):
        result = wr.simulate_power(plan, 20, n_trials=20, hazards={"death": 0.03})
    assert (result.n_failed > 0).all()
    assert list(result.n_trials) == [20, 20]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wr.sample_size(win_ratio=1, p_tie=0.2), "no effect"),
        (lambda: wr.sample_size(net_benefit=0.9, p_tie=0.2), "impossible"),
        (lambda: wr.sample_size(p_tie=0.2), "exactly one"),
        (lambda: wr.power(9, win_ratio=2, net_benefit=0.1, p_tie=0.2), "exactly one"),
        (lambda: wr.power(9, win_ratio=2, p_tie=1.2), "between 0 and 1"),
        (lambda: wr.power(9, win_ratio=2, p_tie=1), "no pair is decided"),
        (lambda: wr.power(0, win_ratio=2, p_tie=0.1), "n_pairs"),
        (lambda: wr.sample_size(win_ratio=2, p_tie=0.1, power=80), "power must be"),
        (lambda: wr.sample_size(win_ratio=1.0001, p_tie=0.1, exact=True), "limited"),
        (lambda: wr.operating_characteristics(9, 0.7, 0.6), "at most 1"),
        (lambda: wr.operating_characteristics(9, -0.1, 0.6), "between 0 and 1"),
        (lambda: wr.operating_characteristics(10**6, 0.3, 0.3), "limited to 3,000"),
        (lambda: wr.simulate_trial(9, hazard_ratios={"deth": 2}), "Did you mean 'death'"),
        (lambda: wr.simulate_trial(9, allocation=100), "empty"),
        (lambda: wr.simulate_power(wr.Plan("death", "a", treated=1), 9, frailt=1), "'frailty'"),
        (
            lambda: wr.simulate_power(wr.Plan("stroke", "a", treated=1), 9),
            "no column 'stroke_time'",
        ),
    ],
)
def test_impossible_designs(call, message):
    with pytest.raises(wr.DataError, match=message):
        call()
