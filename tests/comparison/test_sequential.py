"""Interim looks: the reference table, and boundaries against SciPy's integral."""

import numpy as np
import pytest
import scipy
from cases import SEVEN, refused, warned

import wrframe as wr
from wrframe.inference.boundaries import next_boundary, textbook_boundaries

ARMS = {"arm": "trt", "treated": 1}
CUTOFFS, FRACTIONS = ["1990-12-31", "1992-03-31", "1993-06-30"], [0.4, 0.7, 1]


def udca_looks(**keys):
    udca = wr.datasets.load_udca()
    cuts = (udca.wr.as_of(SEVEN, date, entry="entry_date", unit="days") for date in CUTOFFS)
    return [cut.wr.all_pairs(SEVEN, **ARMS | keys) for cut in cuts]


def test_the_looks_of_udca():
    table = wr.sequentially(udca_looks(), FRACTIONS)
    assert table.n_patients.tolist() == [161, 170, 170]
    assert table.statistic.tolist() == pytest.approx([1.841642, 2.261712, 2.824548], abs=1e-6)
    assert table.boundary.tolist() == pytest.approx([3.357, 2.445, 1.986], abs=1e-3)
    assert table[["lower", "upper"]].round(2).to_numpy().tolist() == [
        [0.52, 9.68],
        [0.94, 4.3],
        [1.24, 3.43],
    ]
    np.testing.assert_equal(table.conditional_power.round(2).to_numpy(), [0.88, 0.9, np.nan])
    assert table.crossed.tolist() == [False, False, True]
    pocock = wr.sequentially(udca_looks(), FRACTIONS, spending="pocock")
    assert pocock.boundary.tolist() == pytest.approx([2.224, 2.306, 2.273], abs=1e-3)
    assert table.wr.plot.looks().lines[-1].get_ydata().tolist() == table.statistic.tolist()


def test_one_side_crosses_only_its_own_boundary():
    looks = udca_looks(treated=0)
    crossed = [
        wr.sequentially(looks, FRACTIONS, alternative=side).crossed[2]
        for side in ("two-sided", "less", "greater")
    ]
    assert crossed == [True, True, False]


def test_the_textbook_boundaries_are_easts():
    assert textbook_boundaries((176 / 235, 1), "obrien-fleming", 0.0125) == pytest.approx(
        [2.6606, 2.2799], abs=1e-4
    )


def test_ten_boundaries_spend_the_whole_error():
    correlation = 0.8 ** np.abs(np.subtract.outer(range(10), range(10)))
    boundaries = []
    for k in range(1, 11):
        boundaries.append(
            next_boundary(correlation[:k, :k], boundaries, 0.0025 * (k - 1), 0.0025 * k)
        )
    staying = scipy.stats.multivariate_normal(cov=correlation, seed=0).cdf(boundaries)
    assert 1 - staying == pytest.approx(0.025, abs=1e-4)


def test_equal_looks_end_at_the_single_boundary():
    table = wr.sequentially([udca_looks()[-1]] * 3, FRACTIONS, spending="pocock")
    assert table.boundary.tolist() == pytest.approx(
        scipy.stats.norm.isf(table.alpha_spent), abs=1e-3
    )


def test_a_look_with_few_followed_to_the_horizon_passes_its_error_on():
    trial = wr.simulate_trial(200, hazards={"death": 0.3})
    cuts = (trial.wr.as_of("death", time, entry="entry") for time in (1.08, 3))
    table = wr.sequentially(
        [cut.wr.all_pairs("death", **ARMS, horizon=1, censoring="ipcw") for cut in cuts],
        [0.9, 1],
        null=0.8,
    )
    np.testing.assert_allclose(
        table[["boundary", "alpha_spent"]], [[np.nan, 0], [1.959964, 0.025]], 1e-6
    )


def test_what_gehans_rule_cannot_monitor_is_named():
    with refused("cannot test against null=0.8"):
        wr.sequentially(udca_looks(), FRACTIONS, null=0.8)
    result = wr.simulate_trial(99, scores={"y": 0}).wr.all_pairs(
        ["death", wr.Continuous("y", better="higher")], **ARMS
    )
    with warned("a score decides pairs that events will decide later"):
        assert np.isnan(wr.sequentially([result], [0.5, 1]).conditional_power[0])
    for fractions in ([0.5], [0.5, 0.5, 1], np.linspace(0.01, 1, 11)):
        with refused("rise to 1|limit is 10"):
            wr.sequentially([result], fractions)
