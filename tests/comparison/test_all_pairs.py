import itertools
import math
import sys

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import GRADES, SEVEN, coarse_trial, random_hierarchy, reference
from scipy import stats

import wrframe as wr
from wrframe.comparison import bit_sets, kernel
from wrframe.core import workers
from wrframe.core.columns import Table
from wrframe.endpoints.hierarchy import read_outcomes


def colon(endpoints=("death", "recurrence"), **options):
    return wr.datasets.load_colon().wr.all_pairs(
        endpoints, "rx", treated="Lev+5FU", control="Obs", **options
    )


def udca(**options):
    return wr.datasets.load_udca().wr.all_pairs(SEVEN, "trt", treated=1, **options)


CASES = {
    "udca2, 7 endpoints": udca,
    "udca2, 7 endpoints, strata stage, cmh": lambda: udca(strata="stage"),
    "colon Lev+5FU vs Obs, death then recurrence": colon,
    "colon, death threshold 365 then recurrence": lambda: colon(
        [wr.TimeToEvent("death", threshold=365), "recurrence"]
    ),
    "colon, both with horizon 1825": lambda: colon(
        [wr.TimeToEvent(name, horizon=1825) for name in ("death", "recurrence")]
    ),
    "colon, strata node4, cmh": lambda: colon(strata="node4"),
    "colon, strata node4, pairs": lambda: colon(strata=["node4"], weights="pairs"),
}


def test_every_figure_of_buysetest():
    for row in reference("all_pairs").itertuples():
        result = CASES[row.case]()
        table, found = result.breakdown(), getattr(result, row.estimand)()
        assert " ".join(map(str, table.wins)) == row.wins_by_level
        assert " ".join(map(str, table.losses)) == row.losses_by_level
        pvalue = result.summary().set_index("estimand").pvalue[row.estimand]
        assert (found.estimate, found.se, found.lower, found.upper, pvalue) == pytest.approx(
            (row.estimate, row.se, row.lower, row.upper, row.pvalue), abs=1e-8
        )
        assert table.cumulative_win_ratio.iloc[-1] == pytest.approx(result.win_ratio().estimate)


def check_kernel(trial, endpoints, n_rows):
    expected = oracle.verdicts(trial[:n_rows], trial[n_rows:], endpoints)
    outcomes, rows, done = read_outcomes(endpoints, Table(trial)), np.arange(len(trial)), []
    scores = kernel.score_against(outcomes, rows[:n_rows], rows[n_rows:], done.append)
    np.testing.assert_array_equal(scores.by_patient, [(expected > 0).sum(1), (expected < 0).sum(1)])
    levels = range(1, len(endpoints) + 1)
    np.testing.assert_array_equal(
        scores.by_endpoint, [[(expected == sign * k).sum() for k in levels] for sign in (1, -1)]
    )
    assert sum(done) == expected.size


@pytest.mark.parametrize("n_opponents", [1, 63, 64, 65, 127, 128, 129, 257])
@pytest.mark.parametrize("n_rows", [1, 7, 8, 9, 17])
def test_kernel_around_every_boundary_of_small_blocks(n_rows, n_opponents, monkeypatch):
    monkeypatch.setattr(bit_sets, "BLOCK", 128)
    monkeypatch.setattr(bit_sets, "TILE", 8)
    monkeypatch.setattr(bit_sets, "_PAIRS_PER_THREAD", 200)
    seed = 1000 * n_rows + n_opponents
    check_kernel(coarse_trial(n_rows + n_opponents, seed), random_hierarchy(seed), n_rows)


@pytest.mark.parametrize("past", [-1, 0, 1])
def test_kernel_around_its_own_boundaries(past):
    check_kernel(coarse_trial(5 + bit_sets.BLOCK + past, 1), random_hierarchy(past + 1), 5)
    check_kernel(
        coarse_trial(3 + bit_sets.TILE + past, 2), random_hierarchy(past + 4), bit_sets.TILE + past
    )


@pytest.mark.parametrize("seed", range(18))
def test_stratified_estimates_agree_with_the_formulas(seed):
    trial, endpoints = coarse_trial(110, seed), random_hierarchy(seed)
    weights = ["cmh", "pairs", "equal"][seed % 3]
    mean, covariance, total = 0, 0, 0
    for _, site in trial.groupby("site"):
        verdicts = oracle.verdicts(site[site.trt == 1], site[site.trt == 0], endpoints)
        both, (n_t, n_c) = np.array([verdicts > 0, verdicts < 0]), verdicts.shape
        weight = {"cmh": n_t * n_c / (n_t + n_c), "pairs": n_t * n_c, "equal": 1}[weights]
        own = np.cov(both.mean(2), ddof=0) / n_t + np.cov(both.mean(1), ddof=0) / n_c
        mean, covariance, total = (
            mean + weight * both.mean((1, 2)),
            covariance + weight**2 * own,
            total + weight,
        )
    result = trial.sample(frac=1, random_state=1).wr.all_pairs(
        endpoints, "trt", treated=1, strata="site", weights=weights
    )
    ratio, benefit, slope = result.win_ratio(), result.net_benefit(), np.array([1, -1])
    assert ratio.estimate == pytest.approx(mean[0] / mean[1])
    assert ratio.se / ratio.estimate == pytest.approx(
        math.sqrt(slope / mean @ covariance @ (slope / mean))
    )
    assert benefit.se == pytest.approx(math.sqrt(slope @ covariance @ slope) / total)
    assert result.win_odds().upper == pytest.approx((1 + benefit.upper) / (1 - benefit.upper))


@pytest.mark.parametrize("seed", range(6))
def test_finkelstein_schoenfeld_variance_is_that_of_all_relabellings(seed):
    trial, endpoints = coarse_trial(16, seed), random_hierarchy(seed + 20)
    trial["site"] = trial.groupby("trt").cumcount() % 2
    observed, variance = 0, 0
    for _, site in trial.groupby("site"):
        net, treated = np.sign(oracle.verdicts(site, site, endpoints)), site.trt.to_numpy() == 1
        observed += net[treated][:, ~treated].sum()
        relabelled = set(itertools.permutations(treated))
        variance += np.var([net[np.array(t)][:, ~np.array(t)].sum() for t in relabelled])
    tested = trial.wr.all_pairs(endpoints, "trt", treated=1, strata="site").test(
        "finkelstein-schoenfeld", "greater"
    )
    assert tested.statistic == pytest.approx(observed / math.sqrt(variance))
    assert tested.pvalue == pytest.approx(stats.norm.sf(tested.statistic))


def scored(treated, control):
    df = pd.DataFrame({"trt": [1] * len(treated) + [0] * len(control), "x": [*treated, *control]})
    return df.wr.all_pairs([wr.Continuous("x", better="higher")], "trt", treated=1)


def test_with_no_losses_the_estimate_stands():
    result = scored([2, 3, 3, 4], [1, 1, 2, 2])
    ratio = result.win_ratio()
    assert ratio.estimate == math.inf
    assert np.isnan([ratio.lower, ratio.upper, ratio.se, result.test().pvalue]).all()
    assert "No losses" in ratio.note
    assert "undefined" in ratio.note
    assert 0 < result.net_benefit().lower < 1
    assert 0 < result.test("finkelstein-schoenfeld").pvalue < 0.05


def test_with_no_variance_there_is_no_interval():
    for result in (scored([5, 6], [1, 2]), scored([1, 1], [1, 1])):
        assert result.summary()[["lower", "upper", "pvalue"]].isna().all().all()
        assert result.summary().note.all()
    assert scored([1, 1], [1, 1]).test("finkelstein-schoenfeld").pvalue == 1


def test_small_arms_get_a_note_and_counts_offer_no_inference():
    assert "too narrow" in scored([1, 3, 5], [2, 4, 0]).win_ratio().note
    assert udca().win_ratio().note == ""
    assert not hasattr(udca().counts(), "win_ratio")


def test_the_table_by_stratum():
    table = udca(strata="stage").by_stratum()
    alone = [
        part.wr.all_pairs(SEVEN, "trt", treated=1).win_ratio()
        for _, part in wr.datasets.load_udca().groupby("stage")
    ]
    assert list(table.lower) == pytest.approx([found.lower for found in alone])
    z = math.log(alone[0].estimate / alone[1].estimate) / math.hypot(
        *(a.se / a.estimate for a in alone)
    )
    assert list(table.homogeneity_pvalue) == pytest.approx([2 * stats.norm.sf(abs(z))] * 2)


def test_a_stratum_with_one_arm_has_no_weight():
    df = wr.datasets.load_udca()
    df.loc[df.id == 1, "stage"] = 9
    with pytest.warns(wr.DataWarning, match=r"weight 0.*1 patient \(1\)"):
        result = df.wr.all_pairs(SEVEN, "trt", treated=1, strata="stage", weights="equal")
    without = df[df.id != 1].wr.all_pairs(SEVEN, "trt", treated=1, strata="stage", weights="equal")
    assert result.win_ratio() == without.win_ratio()
    assert list(result.by_stratum().weight) == [0.5, 0.5, 0]


@pytest.mark.parametrize("interactive", [False, True])
def test_progress_shows_only_when_someone_is_watching(interactive, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: interactive)
    udca()
    assert ("Comparing pairs" in capsys.readouterr().err) == interactive


@pytest.mark.parametrize(
    ("endpoint", "change", "message"),
    [
        (wr.Ordinal("grade", order=GRADES[:2]), {}, "not in order.*'good'"),
        (wr.Binary("grade", better="good"), {}, "has 3 values"),
        (wr.Binary("response", better="cured"), {}, "not a value"),
        (wr.Continuous("grade", better="lower"), {}, "text where numbers are needed"),
        (wr.Recurrent("hosp"), {"hosp_followup": 0.5}, "after the end of follow-up"),
        (wr.Recurrent("hosp"), {"hosp_times": "1,5"}, "needs times"),
        (wr.Recurrent("hosp"), {"hosp_times": "(-1,)"}, "needs times"),
        (
            "death",
            {"site": lambda d: d.site.mask(d.id == 2)},
            "stratum 'site' is missing: patient 2",
        ),
        ("death", {"site": lambda d: d.trt}, "no pairs"),
        ("death", {"id": 1}, "duplicate ids"),
    ],
)
def test_bad_input(endpoint, change, message):
    with pytest.raises(wr.DataError, match=message):
        coarse_trial(60, 0).assign(**change).wr.all_pairs(
            [endpoint], "trt", treated=1, strata="site"
        )


@pytest.mark.parametrize(
    "build",
    [
        lambda: wr.TimeToEvent("x", threshold=-1),
        lambda: wr.TimeToEvent("x", horizon=0),
        lambda: wr.TimeToEvent("x", better="higher"),
        lambda: wr.Continuous("x", better="more"),
        lambda: wr.Ordinal("x", order=[1, 2, 1]),
        lambda: wr.Ordinal("x", order={1, 2}),
        lambda: wr.Recurrent("x", tiebreak="mean"),
    ],
)
def test_bad_endpoints(build):
    with pytest.raises(wr.DataError):
        build()


def test_too_many_pairs_are_refused_before_any_endpoint_is_read():
    with pytest.raises(wr.DataError, match="1,000,002,000,001 pairs.*max_pairs"):
        pd.DataFrame({"trt": np.arange(2_000_002) % 2}).wr.all_pairs(["death"], "trt", treated=1)
    assert udca(max_pairs=7224).counts() == udca(max_pairs=math.inf).counts()


def test_histories_too_long_for_memory_are_refused():
    df = wr.simulate_trial(3000, hazards={"h": 1}, recurrent="h")
    df["h_times"] = [(0.1,) * 9000] * 2 + list(df.h_times[2:])
    with pytest.raises(wr.DataError, match="GiB"):
        df.wr.all_pairs([wr.Recurrent("h")], "trt", treated=1)
