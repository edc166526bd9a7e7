"""With nobody lost, every estimate equals the plain count; and a column serves all who read it."""

import numpy as np
import pandas as pd
import pytest
from cases import SEVEN, quiet, refused, warned
from oracle import influences

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.inference.restricted_means import FirstEvent, times_in_favour

ARMS = {"arm": "trt", "treated": 1}


def test_a_death_from_another_cause_is_no_censoring():
    time = [5] * 10 + [1] * 20 + [10] * 10 + [5] * 10 + [10] * 30
    df = pd.DataFrame({"trt": [1] * 40 + [0] * 40, "t": time})
    df = df.assign(cv=df.t == 5, other=df.t == 1)
    endpoints = [
        wr.TimeToEvent("cv", "t", "cv"),
        wr.TimeToEvent("other", "t", "other", terminal=True),
    ]
    table = df.wr.all_pairs(endpoints, **ARMS, horizon=10).time_in_favour()
    assert table.estimate.tolist() == pytest.approx([0, -3.875, -3.875])


def test_the_time_in_favour_of_udca_takes_a_transplant_as_terminal():
    table = wr.datasets.load_udca().wr.all_pairs(SEVEN, **ARMS, horizon=1095).time_in_favour()
    assert table.estimate.iloc[[0, 1, -1]].tolist() == pytest.approx(
        [37.26222, -17.52351, 81.36957], abs=1e-5
    )
    assert table.se.iloc[[0, -1]].tolist() == pytest.approx([24.6438, 38.0235], abs=1e-4)


def test_influences_under_competing_events_are_derivatives():
    rng = np.random.default_rng(0)
    time, kind = rng.integers(1, 9, 40).astype(float), rng.integers(0, 4, 40)
    states = [
        FirstEvent(time, kind == 1, kind >= 2),
        FirstEvent(time, np.isin(kind, (1, 2)), kind == 3),
    ]

    def run(weights):
        arms = [(rows, weights[rows]) for rows in np.split(np.arange(40), 2)]
        return list(times_in_favour(states, arms, 8.0))

    weights = rng.uniform(0.5, 2, 40)
    expected = influences(lambda w: np.array([part[0] for part in run(w)]), weights)
    assert (
        pytest.approx(expected, abs=1e-7)
        == np.array([np.append(*part[1:]) for part in run(weights)]).T
    )


def test_the_time_in_favour_keeps_an_endpoints_own_horizon():
    df = pd.DataFrame({"trt": [1, 1, 0, 0], "a_time": [10, 10, 2, 7], "a_event": [0, 0, 1, 1]})
    result = df.wr.all_pairs([wr.TimeToEvent("a", horizon=5)], **ARMS, horizon=10)
    assert result.time_in_favour().estimate[0] == pytest.approx((10 - 2) / 2)


@pytest.mark.parametrize("rate", [12, 30])
def test_the_rate_ratio_of_tied_times_is_that_of_the_mean_counts(rate):
    rng = np.random.default_rng(1)
    trt = np.repeat([1, 0], 60)
    counts = rng.poisson(rate * np.where(trt, 0.6, 1))
    times = [tuple(rng.integers(1, 13, count).tolist()) for count in counts]
    df = pd.DataFrame({"trt": trt, "a_times": times, "a_followup": 12})
    analysis = df.wr.analyze(wr.Plan([wr.Recurrent("a")], **ARMS))
    ratio = contents_of(analysis).record()["conventional"].estimate.iloc[0]
    assert ratio == pytest.approx(counts[:60].mean() / counts[60:].mean())


def gappy(seed=0, n=300):
    score = {"difference": 8, "sd": 15, "mean": 50, "visit": 1}
    return wr.simulate_trial(n, scores={"y": score}, dropout=0.3, seed=seed)


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_shift_moves_every_endpoint_that_reads_the_column(better):
    sign = 1 if better == "higher" else -1
    df = gappy().assign(y=lambda df: sign * df.y)
    stack = df.wr.impute("y", ["x1"], arm="trt", unless="death_event", n=4)
    levels = [wr.Continuous(f"by {n}", column="y", better=better, threshold=n) for n in (15, 5)]
    endpoints = ["death", *levels, wr.Visits("seen", columns=["x2", "y"], better=better)]
    result = stack.wr.all_pairs(endpoints, **ARMS, imputation="imputation")
    first, second = (result.tipping_point(level.name) for level in levels)
    shift = first.tipping_shift[0]
    assert sign * shift < 0
    assert second.tipping_shift[0] == shift
    by_hand = stack.assign(y=stack.y + shift * (stack.y_imputed & (stack.trt == 1)))
    ratio = by_hand.wr.all_pairs(endpoints, **ARMS, imputation="imputation").win_ratio()
    assert ratio.lower == pytest.approx(1, abs=2e-3)


def test_those_left_unfilled_for_an_event_after_the_horizon_are_named():
    stack = gappy().wr.impute("y", ["x1"], arm="trt", unless="death_event", n=2)
    stack.loc[stack.death_event == 1, "y"] = np.nan
    endpoints = ["death", wr.Continuous("y", better="higher")]
    with warned("'y' was not imputed for .* whose event came after the horizon"):
        stack.wr.all_pairs(endpoints, **ARMS, horizon=1, imputation="imputation")


def test_the_coefficients_of_an_imputation_are_drawn():
    df = pd.DataFrame({"id": range(410), "trt": 1, "y": [*range(10), *[np.nan] * 400]})
    means = (
        df.wr.impute("y", [], arm="trt", n=400).query("y_imputed").groupby("imputation").y.mean()
    )
    # The posterior of the mean is t on 9 degrees of freedom, scaled by s / sqrt(10).
    assert means.var() == pytest.approx(df.y.var() / 10 * 9 / 7, rel=0.25)


def test_draws_beyond_the_bounds_are_named_as_the_models():
    df = gappy()
    with quiet():
        df.wr.impute("y", ["x1"], arm="trt")
    with warned("normal model drew .* outside the range that was observed"):
        df.assign(y=(df.y + 40).clip(upper=100)).wr.impute("y", ["x1"], arm="trt")
    stack = df.assign(y=np.exp(df.y / 15)).wr.impute("y", ["x1"], arm="trt")
    with refused("imputation's model drew values of 'y' that are not positive"):
        stack.wr.all_pairs(
            wr.Continuous("y", better="higher", ratio=1.2), **ARMS, imputation="imputation"
        )
