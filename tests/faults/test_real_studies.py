"""What the reports of real studies once said wrongly, on simulated data of the same shape."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import refused, warned

import wrframe as wr
from wrframe.analysis.result import contents_of

PLAN = wr.Plan(["death", "hospitalisation"], "trt", treated=1)


def first_page(analysis):
    return " ".join(b for b in contents_of(analysis).document.opening if isinstance(b, str))


def test_a_verdict_that_rests_on_the_pairing_is_cautioned():
    trial = wr.simulate_trial(300, hazard_ratios=0.6).assign(site=lambda df: df.id % 2)
    analysis = trial.wr.analyze(
        replace(PLAN, matching={"on": "site"}, pairings=200, permutations=0)
    )
    rejects = analysis.pairing_sensitivity(200).pvalue < 0.05
    share = (rejects != (analysis.test().pvalue < 0.05)).mean()
    assert f"paired: {share:.1%} of the other pairings change it" in first_page(analysis)


def test_ipcw_beside_pairs_is_not_counted_for_a_horizon_that_cuts_nothing():
    cases = [{"name": n, "censoring": "ipcw", "horizon": h} for n, h in (("Late", 9), ("Early", 1))]
    plan = replace(PLAN, matching={"on": "x1"}, pairings=0, permutations=0, sensitivity=cases)
    page = first_page(wr.simulate_trial(200).wr.analyze(plan))
    assert '"Late" does not test the primary analysis' in page
    assert "the sensitivity analysis" in page


def test_one_overwhelming_weight_leaves_no_conventional_result():
    trial = wr.simulate_trial(200).assign(w=lambda df: np.where(df.id == 7, 1e9, 1))
    table = trial.wr.analyze(replace(PLAN, patient_weights="w")).conventional()
    assert table.query("sample == 'weighted'")[["lower", "pvalue"]].isna().all(axis=None)


def test_the_first_page_has_the_population_and_an_imbalance_in_what_is_missing():
    trial = wr.simulate_trial(400)
    trial["lab"] = trial.x2.mask((trial.trt == 1) & (trial.id % 2 == 0))
    keys = {"weighting": {"covariates": ["x1"]}, "baseline": ["lab"], "data": {"where": "id > 30"}}
    page = first_page(trial.wr.analyze(replace(PLAN, randomized=False, **keys)))
    assert "leaves out another 30." in page
    assert "lab, missing (" in page


def test_a_cut_that_empties_an_endpoint_is_cautioned():
    cut = "hospitalisation_time / 2 if hospitalisation_event == 1 else None"
    page = first_page(wr.simulate_trial(200).wr.analyze(replace(PLAN, censor_at=cut)))
    assert "removed every event of hospitalisation" in page


def test_the_export_gives_the_shares_under_ipcw():
    plan = replace(PLAN, horizon=2, censoring="ipcw")
    analysis = wr.simulate_trial(200, dropout=0.3).wr.analyze(plan)
    treated = pd.read_csv(analysis.export("out") / "patients.csv").query("is_treated == 1")
    ratio = (treated.ipcw_weight @ treated.won) / (treated.ipcw_weight @ treated.lost)
    assert ratio == pytest.approx(analysis.win_ratio().estimate)


@pytest.mark.parametrize(
    ("cells", "text"),
    [(["1", "2.5", "n.d."], "x > 0"), (["2021-03-01", "2021-04-01", "n.d."], "year(x) > 0")],
)
def test_an_expression_names_the_cell_that_makes_a_column_text(cells, text):
    trial = wr.simulate_trial(30).assign(x=cells * 10)
    with refused(r"A few cells \('n.d.'\) make it text"):
        trial.wr.analyze(replace(PLAN, data={"where": text}))


def test_a_cutoff_in_the_future_is_warned_of():
    with warned("still to come"):
        wr.datasets.load_udca().wr.as_of(["death"], "2193-01-01", entry="entry_date", unit="days")
