import numpy as np
import oracle
import pytest
from cases import (
    SEVEN,
    coarse_trial,
    forest_rows,
    random_hierarchy,
    refused,
    side_columns,
    udca_pairs,
)
from scipy import optimize, special, stats

import wrframe as wr
from wrframe.comparison import handicap


@pytest.fixture(scope="module")
def pairs():
    scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], SEVEN)
    return scored.wr.match("trt", treated=1).wr.compare(SEVEN, adjust="risk_score")


def test_the_reference_values_also_after_a_csv_file(pairs):
    pairs.to_csv("pairs.csv", index=False)
    for table in (pairs, wr.read("pairs.csv")):
        counts, summary = table.wr.adjusted_counts(), table.wr.summary()
        assert (counts.wins, counts.losses, counts.ties) == pytest.approx(
            (33.529322, 13.888611, 35.975484), abs=1e-6
        )
        np.testing.assert_allclose(
            summary[["estimate", "lower", "upper"]][:2],
            [[2.414160, 1.309035, 4.486177], [0.235519, 0.076045, 0.379816]],
            atol=1e-6,
        )
        assert summary.pvalue[0] == pytest.approx(0.0043412, abs=1e-7)
        assert (table.wr.counts(), summary.wins[0]) == (wr.Counts(34, 14, 36), 34)
        assert summary.note.str.contains("adjusted").all()
        breakdown = table.wr.breakdown()
        assert (breakdown.wins.sum(), breakdown.cumulative_win_ratio.iloc[-1]) == (
            34,
            pytest.approx(2.414160),
        )


@pytest.mark.parametrize("seed", range(5))
def test_the_slope_against_a_pair_by_pair_fit(seed, monkeypatch):
    monkeypatch.setattr(handicap, "_MOST_PATIENTS", 20)
    endpoints = random_hierarchy(seed)
    matched = coarse_trial(70, seed).wr.match("trt", treated=1, on="x1", exact="site")
    paired = matched.dropna(subset="pair")
    used = (
        paired.sort_values("id", key=lambda ids: ids.map(lambda id: oracle.priority(id, 0)))
        .groupby("trt")
        .head(20)
    )
    gaps = [used.x1.std(), -used.x1.std()]
    for _, group in used.groupby(["trt", "site"]):
        gaps += list(
            np.subtract.outer(group.x1.to_numpy(), group.x1.to_numpy())[
                oracle.verdicts(group, group, endpoints) > 0
            ]
        )
    slope = optimize.minimize_scalar(lambda b: -special.log_expit(b * np.array(gaps)).sum()).x
    found, score = (
        matched.wr.compare(endpoints, adjust="x1", strata="site"),
        matched.set_index("id").x1,
    )
    np.testing.assert_allclose(
        found.wr_handicap,
        slope * (score[found.treated_id].to_numpy() - score[found.control_id].to_numpy()),
        atol=1e-6,
    )


def test_without_gaps_the_counts_are_the_papers():
    matched = wr.datasets.load_udca().assign(flat=1.0).wr.match("trt", treated=1, on="bili")
    adjusted, raw = matched.wr.compare(SEVEN, adjust="flat"), matched.wr.compare(SEVEN)
    assert adjusted.wr.win_ratio().lower == raw.wr.win_ratio().lower


def test_subgroups_and_plots_use_the_adjusted_counts(pairs):
    halves = pairs.assign(half=pairs.pair % 2)
    odd = halves[halves.half == 1].wr.adjusted_counts()
    assert forest_rows(halves.wr.plot.forest(by="half"))[1][0] == pytest.approx(
        odd.wins / odd.losses
    )
    assert side_columns(pairs.wr.plot.breakdown())["Wins"][-1] == "40.2%"


def test_what_needs_whole_counts_or_a_score_is_refused(pairs):
    assert "exact" not in set(pairs.wr.summary("all").method)
    for call in (lambda: pairs.wr.test("mid-p"), lambda: pairs.wr.win_ratio("exact")):
        with refused("needs whole counts"):
            call()
    with refused("not adjusted"):
        udca_pairs().wr.adjusted_counts()
    with refused("'mayo_score' is missing in a pair"):
        wr.datasets.load_udca().wr.match("trt", treated=1, on="bili").wr.compare(
            SEVEN, adjust="mayo_score"
        )


@pytest.mark.parametrize("null", [0.8, 1.5])
def test_a_margin_for_pairs(null):
    counts, chance = wr.Counts(36, 16, 32), null / (1 + null)
    for side in ("greater", "less"):
        assert counts.test("exact", side, null=null).pvalue == pytest.approx(
            stats.binomtest(36, 52, chance, side).pvalue
        )
    for test, method in (("mcnemar", "score"), ("pocock", "pocock")):
        level = 1 - counts.test(test, null=null).pvalue
        assert counts.win_ratio(method, level).lower == pytest.approx(null)
