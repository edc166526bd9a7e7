"""An ordinary pandas step never changes a result in silence."""

import functools

import numpy as np
import pandas as pd
import pytest
import scipy
from cases import ROOT, quiet, refused, warned

import wrframe as wr
from wrframe.inference.max_statistic import LargestStatistic

ARMS = {"arm": "trt", "treated": 1}


@functools.cache
def cohort():
    return wr.analyze_file(wr.datasets.path("cohort.toml"))


def test_sets_filtered_by_result_give_what_pairs_would():
    sets = cohort().pairs
    first = sets.decided_by.cat.categories[0]
    with quiet():
        assert sets.query("result != 'tie'").wr.win_ratio().estimate == pytest.approx(
            1.753, abs=5e-4
        )
        assert sets[sets.decided_by == first].wr.win_ratio().estimate == pytest.approx(
            1.722, abs=5e-4
        )


def test_other_lost_rows_are_named_and_keep_their_result():
    sets = cohort().pairs
    fewer = sets.drop(sets.index[sets.wr_set_controls > 1][0])
    with warned("'matched_set' has lost rows of 1 set"):
        ratio = fewer.wr.win_ratio().estimate
    assert ratio == fewer.drop(columns="wr_set_controls").wr.win_ratio().estimate
    stored = wr.read(ROOT / "tests" / "stored" / "colon_sets.csv")
    with quiet():
        stored.wr.win_ratio()
    with warned("has lost rows"):
        stored.query("result != 'tie'").wr.win_ratio()


def test_sets_that_concat_merged_are_named():
    trial = wr.simulate_trial(200, allocation=0.25)
    halves = [half.wr.match(**ARMS, on="x1", ratio=4) for _, half in trial.groupby(trial.x2 > 0)]
    with warned("several treated patients, though match gives each set one"):
        pd.concat(halves).wr.compare(["death"])


def with_replacement(seed=0, n_sets=60, n_controls=6):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=n_sets + n_controls)
    ids = np.append(np.arange(n_sets), n_sets + rng.integers(n_controls, size=n_sets))
    return pd.DataFrame(
        {"id": ids, "set": np.tile(np.arange(n_sets), 2), "trt": ids < n_sets, "y": y[ids]}
    )


@pytest.mark.parametrize("how", ["pair", "matched_set"])
def test_pairs_that_share_controls_take_their_variance_from_the_controls(how):
    with warned("share 6 patients.*allow for that"):
        pairs = with_replacement().wr.compare(
            wr.Continuous("y", better="higher"), **ARMS, **{how: "set"}
        )
    net = pairs.result.map({"win": 1, "loss": -1}).astype(float)
    se = np.sqrt(((net - net.mean()).groupby(pairs.control_id).sum() ** 2).sum()) / 60
    uses = pairs.control_id.value_counts()
    t = scipy.stats.t.ppf(0.975, uses.sum() ** 2 / (uses**2).sum() - 1)
    benefit = pairs.wr.net_benefit("wald")
    assert (benefit.estimate, benefit.upper) == pytest.approx((net.mean(), net.mean() + t * se))
    with refused("share patients"):
        pairs.wr.hidden_bias()
    with warned("'exact' takes the pairs as independent"):
        assert pairs.wr.test("exact").pvalue == pairs.wr.counts().test("exact").pvalue


def test_ids_that_only_number_the_members_name_no_patients():
    df, y = with_replacement(), wr.Continuous("y", better="higher")
    with warned("intervals are too narrow"):
        pairs = df.assign(id=1 + df.trt).wr.compare(y, **ARMS, pair="set")
    assert pairs.wr.win_ratio() == pairs.wr.counts().win_ratio()


def test_hidden_bias_in_sets_is_the_same_for_harm():
    # A rare outcome makes the scores of a set lopsided, so that their direction matters.
    trial = wr.simulate_trial(400, binary={"y": {"control": 0.1, "treated": 0.3}}, allocation=0.3)
    matched = trial.wr.match(**ARMS, on="x1", ratio=3)
    benefit, harm = (
        matched.wr.compare(wr.Binary("y", better=better)).wr.hidden_bias([1.5, 2]).pvalue
        for better in (1, 0)
    )
    assert harm.tolist() == pytest.approx(benefit.tolist(), rel=1e-9)


@pytest.mark.parametrize("ignore_index", [False, True])
def test_two_power_curves_are_told_apart(ignore_index):
    curves = [wr.power_curve([20, 40, 60], win_ratio=ratio, p_tie=0.1) for ratio in (1.5, 2)]
    joined = pd.concat(curves, ignore_index=ignore_index).wr.plot.power()
    for ax in (joined, curves[1].wr.plot.power(curves[0].wr.plot.power())):
        first, second = (line for line in ax.lines if line.get_label().startswith("Exact"))
        assert [list(line.get_ydata()) for line in (first, second)] == [
            list(c.exact_power) for c in curves
        ]
        assert first.get_color() != second.get_color()
        assert first.get_label() != second.get_label()


def test_match_takes_the_only_score_and_the_plot_the_one_matched_on():
    scored = wr.simulate_trial(80).wr.propensity_score(["x1"], **ARMS)
    assert scored.wr.match(**ARMS).pair.equals(scored.wr.match(**ARMS, on="propensity_score").pair)
    renamed = scored.rename(columns={"propensity_score": "ps"})
    assert renamed.wr.match(**ARMS, on="ps").wr.plot.overlap().get_xlabel() == "ps"


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_small_joint_pvalues_hold_in_a_large_family(rho):
    def beyond(shared):
        tail = scipy.stats.norm.sf(
            (6 + np.array([-1, 1]) * np.sqrt(rho) * shared) / np.sqrt(1 - rho)
        )
        return -np.expm1(200 * np.log1p(-min(tail.sum(), 1 - 1e-16))) * scipy.stats.norm.pdf(shared)

    expected = 2 * scipy.integrate.quad(beyond, 0, 12, epsabs=0)[0]
    largest = LargestStatistic(rho + (1 - rho) * np.eye(200), np.inf)
    assert largest.tail(6) == pytest.approx(expected, rel=0.1)


def test_joint_limits_keep_the_clusters_degrees_of_freedom():
    trial = wr.simulate_trial(200).assign(site=lambda df: df.id % 4 + 4 * df.trt)
    result = trial.wr.all_pairs(["death"], **ARMS, cluster="site")
    assert wr.jointly({"one": result}).joint_upper[0] == pytest.approx(result.win_ratio().upper)
