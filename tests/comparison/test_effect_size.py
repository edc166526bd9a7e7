"""MOVER for all pairs, components, time in favour, and each endpoint's conventional result."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
import scipy
from cases import GRADES, SEVEN, forest_rows, refused, row_names

import wrframe as wr
from wrframe.analysis.result import contents_of

ARMS = {"arm": "trt", "treated": 1}
COLON = {"arm": "rx", "treated": "Lev+5FU", "control": "Obs"}
TWO = ["death", "recurrence"]
THREE = ["death", wr.Recurrent("hosp"), wr.Continuous("y", better="higher")]


def trial(n=150, **design):
    df = wr.simulate_trial(
        n,
        hazards={"death": 0.3, "hosp": 0.8},
        recurrent="hosp",
        **{"scores": {"y": 0.4}, "dropout": 0.1} | design,
    )
    return df.assign(site=df.id % 2, w=1.0 + df.id % 3, clinic=df.id % 11)


@pytest.mark.parametrize(
    ("last_id", "endpoints", "limits"),
    [
        (170, SEVEN, [1.2492813, 3.4000887, 0.0607134, 0.3208019]),
        (20, SEVEN, [0.5842508, 7.8442712, -0.1893273, 0.5799530]),
        (60, ["ascites"], [0.1430385, np.inf, -0.0871121, 0.1498744]),
    ],
)
def test_mover_for_all_pairs(last_id, endpoints, limits):
    result = wr.datasets.load_udca().query(f"id <= {last_id}").wr.all_pairs(endpoints, **ARMS)
    table = result.summary("mover-wilson")
    assert list(table[["lower", "upper"]][:2].to_numpy().ravel()) == pytest.approx(limits, abs=1e-7)
    np.testing.assert_array_equal(table.pvalue, result.summary().pvalue)
    assert result.win_probability("mover-wilson").lower == pytest.approx((1 + limits[2]) / 2)
    assert ("mover-wilson" in result.win_ratio().note) == (last_id < 170)


def test_strata_of_single_patients_give_no_mover():
    df = trial(40).assign(trt=[0, 1] * 20, site=np.arange(40) // 2)
    found = df.wr.all_pairs(THREE, **ARMS, strata="site").win_ratio("mover-wilson")
    assert np.isnan(found.lower)
    assert "matched_set" in found.note


def test_the_reference_components_and_time_in_favour():
    colon = wr.datasets.load_colon()
    table = colon.wr.all_pairs(TWO, **COLON).components().iloc[[0, 1, 5]]
    np.testing.assert_allclose(
        table[["estimate", "se"]],
        [[0.1188492, 0.0419514], [0.0267857, 0.0098825], [0.1818609, 0.0414203]],
        atol=1e-7,
    )
    gained = colon.wr.all_pairs(TWO, **COLON, horizon=1826).time_in_favour()
    np.testing.assert_allclose(
        gained[["estimate", "se"]],
        [[111.43990, 47.0912], [104.06696, 21.4599], [215.50686, 59.4584]],
        atol=5e-5,
    )
    ax = gained.wr.plot.forest()
    assert row_names(ax) == ["death", "recurrence", "total"]
    assert forest_rows(ax)[1] == list(gained.loc[1, ["estimate", "lower", "upper"]])


@pytest.mark.parametrize(
    "options",
    [
        {"adjust": "x1", "strata": "site"},
        {"censoring": "ipcw", "cluster": "clinic"},
        {"patient_weights": "w"},
    ],
)
def test_components_add_up_and_the_cumulative_ones_are_shorter_hierarchies(options):
    def result(depth):
        return trial().wr.all_pairs(THREE[:depth], **ARMS, horizon=1.5, **options)

    table = result(3).components().set_index("view")
    assert table.estimate["contribution"].sum() == pytest.approx(result(3).net_benefit().estimate)
    assert list(table.upper["cumulative"]) == pytest.approx(
        [result(n).net_benefit().upper for n in (1, 2, 3)]
    )


@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize("adjust", [False, True])
def test_components_of_matches(ratio, adjust):
    plan = wr.Plan(THREE, **ARMS, matching={"on": "x1", "ratio": ratio, "adjust": adjust})
    df = trial(allocation=0.3)
    analysis = df.wr.analyze(plan)
    table = analysis.components().set_index("view")
    assert table.estimate["contribution"].sum() == pytest.approx(analysis.net_benefit().estimate)
    assert table.lower["cumulative"].iloc[-1] == pytest.approx(analysis.net_benefit().lower)
    assert (
        table.lower["alone"].iloc[1]
        == df.wr.analyze(replace(plan, endpoints=THREE[1:2])).net_benefit().lower
    )


def test_time_in_favour_without_censoring_is_a_mean_over_pairs():
    df = trial(40, dropout=0)
    moments = np.arange(0.00025, 2, 0.0005)
    counts = np.array([np.searchsorted(times, moments) for times in df.hosp_times])
    is_dead = (df.death_time.to_numpy()[:, None] < moments) & (
        df.death_event.to_numpy()[:, None] == 1
    )
    state = np.where(is_dead, 99, counts)
    ours, theirs = state[df.trt == 1][:, None], state[df.trt == 0]
    ahead, by_death = np.sign(theirs - ours), np.maximum(ours, theirs) == 99
    expected = [2 * (ahead * part).mean() for part in (by_death, ~by_death, 1)]
    table = df.wr.all_pairs(THREE, **ARMS, horizon=2).time_in_favour()
    assert list(table.estimate) == pytest.approx(expected, abs=3e-4)
    assert "no account of y" in table.note[0]


def test_the_influences_on_time_in_favour_are_its_derivatives():
    df = trial(44).assign(clinic=range(44))

    def table(weights):
        options = {"strata": "site", "patient_weights": "w", "cluster": "clinic", "horizon": 1}
        return df.assign(w=weights).wr.all_pairs(THREE, **ARMS, **options).time_in_favour()

    influences = oracle.influences(
        lambda weights: table(weights).estimate.to_numpy(), df.w.to_numpy()
    )
    assert list(table(df.w).se) == pytest.approx(
        np.sqrt((influences**2).sum(axis=0) * 44 / 40), rel=1e-5
    )
    with refused("latest horizon that works"):
        df.wr.all_pairs(THREE, **ARMS, horizon=9).time_in_favour()


def conventional(df, plan):
    return contents_of(df.wr.analyze(plan)).record()["conventional"].set_index("endpoint")


def test_conventional_results_against_r():
    # From R's survival 3.5: coxph with strata, weights and cluster; on (start, stop] rows for hosp.
    colon = wr.datasets.load_colon().eval("w = 1 + node4").eval("clinic = id // 10")
    limits = ["estimate", "lower", "upper"]
    plain = conventional(colon, wr.Plan(TWO, **COLON, strata="sex"))
    assert list(plain.loc["death", limits]) == pytest.approx(
        [0.6821171, 0.5403559, 0.8610691], abs=1e-6
    )
    robust = conventional(
        colon, wr.Plan(TWO, **COLON, strata="sex", patient_weights="w", cluster="clinic")
    )
    assert list(robust.iloc[1][limits]) == pytest.approx([0.6187481, 0.469499, 0.8154419], abs=1e-6)
    analysis = wr.analyze_file(wr.datasets.path("heart_failure.toml"))
    rates = contents_of(analysis).record()["conventional"].set_index("endpoint")
    assert list(rates.loc["admission", limits]) == pytest.approx(
        [0.6837146, 0.5251814, 0.8901034], abs=1e-6
    )


def test_differences_are_welchs_and_walds():
    df = trial().eval("good = y > 0")
    found = conventional(df, wr.Plan([THREE[2], wr.Binary("good", better=True)], **ARMS))
    ours, theirs = df[df.trt == 1], df[df.trt == 0]
    welch = scipy.stats.ttest_ind(ours.y, theirs.y, equal_var=False)
    assert list(found.loc["y", ["lower", "upper", "pvalue"]]) == pytest.approx(
        [*welch.confidence_interval(), welch.pvalue]
    )
    half = 1.959964 * np.hypot(ours.good.sem(ddof=0), theirs.good.sem(ddof=0))
    assert found.upper["good"] == pytest.approx(ours.good.mean() - theirs.good.mean() + half)


def test_curves_allow_for_death():
    df = trial(dropout=0)
    for endpoint, expected in (
        ("hosp", 100 * df.eval("hosp_event == 1 and hosp_time <= 2")),
        (wr.Recurrent("hosp"), df.hosp_times.map(lambda times: sum(t <= 2 for t in times))),
    ):
        document = contents_of(
            df.wr.analyze(wr.Plan(["death", endpoint], **ARMS, horizon=2))
        ).document
        figure = document.sections["Events over time"][-1]
        assert "with death competing" in figure.caption
        heights = [line.get_ydata()[-1] for line in figure.draw(None).lines]
        assert heights == pytest.approx([expected[df.trt == arm].mean() for arm in (1, 0)])


def test_the_first_screen_says_when_death_goes_the_wrong_way():
    df = trial(600, hazard_ratios={"death": 1.4}, scores={"y": 3})
    analysis = df.wr.analyze(wr.Plan(["death", THREE[2]], **ARMS))
    alone = df.wr.all_pairs("death", **ARMS).win_ratio()
    assert alone.estimate < 1 < analysis.win_ratio().estimate
    won, lost = analysis.breakdown().loc[0, ["p_win", "p_loss"]]
    caution = f"death decided {won:.1%} of the pairs for trt = 1 and {lost:.1%} for trt = 0"
    assert caution in contents_of(analysis).document.opening[1]


def test_where_things_stand_in_the_maraca_plot_and_the_bars():
    df = pd.DataFrame(
        {
            "trt": [1, 1, 0, 0, 0],
            "death_time": [5, 10, 2, 10, 3],
            "death_event": [1, 0, 1, 0, 0],
            "grade": [None, "good", None, "poor", None],
        }
    )
    analysis = df.wr.analyze(
        wr.Plan(["death", wr.Ordinal("grade", order=GRADES)], **ARMS, horizon=10)
    )
    ax = analysis.plot.maraca()
    curves = {line.get_label(): line.get_xydata() for line in ax.lines}
    np.testing.assert_allclose(curves["trt = 1"], [[0, 0], [20, 50], [40, 50]])
    np.testing.assert_allclose(curves["trt = 0"], [[0, 0], [8, 100 / 3], [40, 100 / 3]])
    assert "lost before the horizon, 0 with trt = 1 and 1 with trt = 0" in " ".join(
        ax.get_xlabel().split()
    )
    bars = analysis.plot.categories("grade").containers
    assert [[bar.get_width() for bar in own] for own in bars] == [[0, 100], [0, 0], [100, 0]]
    with refused("needs a horizon"):
        df.wr.analyze(wr.Plan(["death"], **ARMS)).plot.maraca()
