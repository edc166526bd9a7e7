"""Table 1 as it prints, and the weighted quantiles in it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import refused, row_names, warned

import wrframe as wr
from wrframe.inference.quantiles import quantiles
from wrframe.matching.baseline import table_one
from wrframe.matching.samples import BeforeAndAfter
from wrframe.reporting.outcome_plots import Band, draw_maraca
from wrframe.reporting.tables import in_order_of_size

ARMS = {"arm": "trt", "treated": 1}


def lines(frame):
    return [[cell.strip() for cell in row] for row in frame.to_numpy().tolist()]


def printed(treated, control, **options):
    df = pd.DataFrame({"trt": [1] * len(treated) + [0] * len(control), "x": [*treated, *control]})
    return [row[:3] for row in lines(df.wr.baseline_table("x", **ARMS, **options).as_printed())]


def test_a_heavy_patient_holds_the_median():
    df = pd.DataFrame({"trt": [1] * 3 + [0] * 3, "x": [10, 20, 30] * 2, "w": [6, 1, 1, 1, 1, 2]})
    table = df.wr.baseline_table("x", **ARMS, patient_weights="w").query("sample == 'weighted'")
    assert table[["q1", "median", "q3"]].to_numpy().tolist() == [[10, 10, 15], [15, 25, 30]]


@pytest.mark.parametrize("seed", range(20))
def test_whole_weights_give_the_quantiles_of_repeated_patients(seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.integers(0, 9, 8) / 2, np.append(rng.integers(0, 4, 6), [1, 2])
    shares = [0, 0.25, 0.5, 0.75, 1]
    expected = np.quantile(np.repeat(values, weights), shares, method="averaged_inverted_cdf")
    assert quantiles(values, weights / 3, shares) == pytest.approx(expected)


def test_the_boxes_of_a_maraca_plot_are_weighted():
    treated = np.arange(6) < 3
    last = Band("score", np.ones(6, dtype=bool), np.array([0.1, 0.2, 0.3] * 2))
    ax = draw_maraca([], last, [treated, ~treated], np.array([6.0, 1, 1, 1, 1, 6]), "ab", "")
    assert [line.get_segments()[0][0, 0] for line in ax.collections] == pytest.approx([10, 30])


@pytest.mark.parametrize(("no", "yes"), [("No", "Yes"), ("N", "Y"), (False, True), (0, 1)])
def test_a_yes_or_no_takes_one_line(no, yes):
    assert printed([yes, no, no, no], [yes, yes]) == [["x", "1 (25.0%)", "2 (100.0%)"]]


def test_the_shape_chooses_the_statistic_and_a_line_has_one_precision():
    assert printed([50, 60, 70.0], [59.5, 60, 60.5]) == [
        ["x, mean (SD)", "60.0 (10.0)", "60.0 (0.5)"]
    ]
    assert printed([1, 2, 3, 4, 900], [1, 2.5, 5, 6, 7]) == [
        ["x, median (quartiles)", "3.0 (2.0 to 4.0)", "5.0 (2.5 to 6.0)"]
    ]
    assert printed([1, 2, 3, 4, 900], [1, 2, 5, 6, 7])[0][1] == "3 (2 to 4)"


def test_a_year_has_no_comma_and_grades_are_categories():
    assert printed(range(1990, 1995), range(2000, 2005), labels={"x": "Year"}) == [
        ["Year, median (quartiles)", "1992 (1991 to 1993)", "2002 (2001 to 2003)"]
    ]
    assert printed([0, 1, 1, 2, None], [0, 0, 0, 2, 2]) == [
        ["x", "", ""],
        ["0", "1 (25.0%)", "3 (60.0%)"],
        ["1", "2 (50.0%)", "0 (0.0%)"],
        ["2", "1 (25.0%)", "2 (40.0%)"],
        ["missing", "1 (20.0%)", "0 (0.0%)"],
    ]


@pytest.mark.parametrize(
    "levels",
    [
        ["<65", "65-80", ">80", "Unknown"],
        ["under 65", "65 to <75", "75 or over"],
        ["\u2264 1,000", "1,001-2,000", "> 2,000"],
        ["< -5", "-5 to 5", "> 5"],
        ["64 or younger", "65+"],
        ["$11-$25k", "$25-$50k", "> $50k"],
    ],
)
def test_ranges_come_in_the_order_of_their_size(levels):
    assert [row[0] for row in printed(levels, levels)[1:]] == levels


def test_other_levels_keep_their_order():
    assert in_order_of_size(["T2", "N0", "M1"]) == [0, 1, 2]


def test_matching_weighting_and_imputation_stand_in_one_table():
    df = pd.DataFrame(
        {
            "trt": [1, 1, 1, 0, 0, 0],
            "x": [10, 20, 999, 30, 40, 50],
            "x_imputed": [False, False, True, False, False, False],
            "s": [1, None, None, None, None, 1],
            "w": [3, 1, 4, 1, 1, 2],
        }
    )
    samples = [
        BeforeAndAfter.read(df, **ARMS, **how) for how in ({"pair": "s"}, {"patient_weights": "w"})
    ]
    table = table_one(samples, "x", "", ("A", "B"), {}).to_frame()
    assert table["All: A (n = 3)"].tolist() == ["15.0 (7.1)", "1 (33.3%)"]
    assert table["Matched: B (n = 1)"][0].startswith("50.0")
    assert table["Weighted: A (n = 3)"].tolist() == ["12.5 (7.1)", "50.0%"]
    assert table["Variable"][1].strip() == "imputed"


def test_arms_that_do_not_overlap_differ_infinitely():
    df = pd.DataFrame({"trt": [1, 1, 0, 0], "region": ["N", "N", "S", "S"], "same": 3.5})
    balance = df.wr.balance(["region", "same"], **ARMS)
    np.testing.assert_equal(balance.smd_before.to_numpy(), [np.inf, -np.inf, np.nan])
    assert [text.get_text() for text in balance.wr.plot.balance().texts] == ["no overlap"] * 2
    assert df.wr.baseline_table("region", **ARMS).as_printed().SMD.tolist() == ["", "inf", "-inf"]


def test_balance_shows_the_share_missing():
    df = pd.DataFrame({"trt": [1] * 4 + [0] * 3, "x": [1, 2, 3, None, 1, 5, None], "z": range(7)})
    with warned("'x' is missing"):
        table = df.assign(w=[1, 1, 1, 3, 1, 2, 1]).wr.balance(
            ["x", "z"], **ARMS, patient_weights="w"
        )
    shares = table.filter(regex="^(treated|control)_missing").to_numpy()
    np.testing.assert_allclose(shares, [[1 / 4, 1 / 3, 1 / 2, 1 / 4], [0] * 4])
    assert "x, missing" in row_names(table.wr.plot.balance())


def test_a_table_prints_after_pickling_and_never_prints_stale_figures():
    table = wr.datasets.load_udca().wr.baseline_table("bili", **ARMS)
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    table["median"] *= 17.1
    assert "quartiles" not in str(table)
    with refused("has been changed"):
        table.as_printed()
