import io
import warnings

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import ROOT, SEVEN, udca_pairs
from oracle import pairs_of
from scipy.optimize import linear_sum_assignment

import wrframe as wr
from wrframe.matching import chains, mahalanobis, nearest, optimal

RECIPES = [
    ("nearest", ["x1"]),
    ("optimal", ["x1"]),
    ("rank", ["x1"]),
    ("nearest", ["x1", "x2"]),
    ("optimal", ["x1", "x2"]),
]


def case(seed, most=60):
    """A trial whose scores range from all distinct to nearly all tied, and options for it."""
    rng = np.random.default_rng(seed)
    n = rng.integers(14, most)
    df = wr.simulate_trial(n, allocation=rng.choice([0.4, 1, 1, 2]), seed=seed)
    df["x1"] += rng.choice([0, 0, 1]) * df.trt
    df[["x1", "x2"]] = df[["x1", "x2"]].round(rng.choice([0, 1, 1, 2, 12]))
    df["site"] = rng.integers(2, size=n)
    if seed % 3 == 0:
        df["id"] = [f"P-{i}" for i in df.id]
    options = {
        "caliper": [None, None, 0.9, 1.5][rng.integers(4)],
        "exact": [None, "site"][seed % 2],
    }
    return df, options | {"seed": seed}


def check_invariants(df, matched, on, caliper, exact, **_):
    pd.testing.assert_frame_equal(matched[df.columns], df)
    apart = oracle.distances(df, on)
    for _, pair in matched.reset_index(drop=True).groupby("pair"):
        assert sorted(pair.is_treated) == [False, True]
        assert exact is None or pair[exact].nunique() == 1
        assert caliper is None or apart[tuple(pair.index)] <= caliper + 1e-9
    if caliper is None:
        arms = pd.crosstab(df[exact] if exact else 0, df.trt)
        assert matched.pair.nunique() == arms.min(axis=1).sum()


@pytest.mark.parametrize("sweeps_alone", [False, True])
@pytest.mark.parametrize("seed", range(60))
def test_nearest_is_closest_pair_first(seed, sweeps_alone, monkeypatch):
    if sweeps_alone:
        monkeypatch.setattr(nearest, "_FEWEST_PAIRS", 0)
    df, options = case(seed, most=190)
    matched = df.wr.match("trt", treated=1, on="x1", **options)
    assert pairs_of(matched) == oracle.closest_first(df, ["x1"], **options)


@pytest.mark.parametrize("with_tree", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_mahalanobis_is_closest_pair_first(seed, with_tree, monkeypatch):
    if with_tree:
        monkeypatch.setattr(chains, "_SCAN_ALL", 2)
        monkeypatch.setattr(mahalanobis, "_LOOKUPS_PER_PAIR", -100)  # so that chains finish
    df, options = case(seed, most=150)
    matched = df.wr.match("trt", treated=1, on=["x1", "x2"], **options)
    assert pairs_of(matched) == oracle.closest_first(df, ["x1", "x2"], **options)


@pytest.mark.parametrize(
    "scores", [np.zeros(80), np.arange(80) / 10, np.arange(80) % 2 * 100 + np.arange(80)]
)
def test_nearest_with_equal_alternating_or_separate_scores(scores):
    df = pd.DataFrame({"id": range(80), "trt": np.arange(80) % 2, "x": scores})
    assert pairs_of(df.wr.match("trt", treated=1, on="x")) == oracle.closest_first(df, ["x"])


@pytest.mark.parametrize("on", [["x1"], ["x1", "x2"]])
@pytest.mark.parametrize("seed", range(50))
def test_optimal_reaches_the_assignment_optimum(seed, on):
    df, options = case(seed)
    options["caliper"] = options["caliper"] and options["caliper"] / (3 - len(on))
    matched, squared = (
        df.wr.match("trt", treated=1, on=on, method="optimal", **options),
        oracle.distances(df, on) ** 2,
    )
    allowed = squared <= (options["caliper"] or np.inf) ** 2
    if options["exact"]:
        allowed &= np.equal.outer(*[df.site.to_numpy()] * 2)
    cost = np.where(allowed, squared, 1e4)[df.trt == 1][:, df.trt == 0]
    best = cost[linear_sum_assignment(cost)]
    ours = [squared[tuple(rows)] for rows in matched.groupby("pair").indices.values()]
    assert len(ours) == (best < 1e4).sum()
    assert sum(ours) == pytest.approx(best[best < 1e4].sum(), abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_optimal_settles_near_ties_as_if_it_tried_every_partner(seed, monkeypatch):
    df, options = case(seed, most=150)
    df["x1"] = df.x1.round() + 1e-7 * np.random.default_rng(seed).normal(size=len(df))
    pruned = df.wr.match("trt", treated=1, on="x1", method="optimal", **options)
    monkeypatch.setattr(optimal, "_CLEAR_GAP", np.inf)
    assert pruned.equals(df.wr.match("trt", treated=1, on="x1", method="optimal", **options))


def test_rank_drops_the_surplus_by_priority_and_pairs_off():
    df = wr.simulate_trial(50, allocation=1.5)
    kept = (
        df.sort_values("id", key=lambda ids: ids.map(lambda i: oracle.priority(i, 4)))
        .groupby("trt")
        .head(20)
    )
    ranked = [kept[kept.trt == arm].sort_values("x1").id for arm in (0, 1)]
    matched = df.wr.match("trt", treated=1, on="x1", method="rank", seed=4)
    assert pairs_of(matched) == set(map(frozenset, zip(*ranked, strict=True)))


@pytest.mark.parametrize(("method", "on"), RECIPES)
@pytest.mark.parametrize("seed", range(14))
def test_pairs_ignore_row_order_arm_names_and_csv(seed, method, on):
    df, options = case(seed)
    df["x1"] = df.x1 / 3 + 0.1
    before = df.copy()

    def numbered(frame, treated=1):
        matched = frame.wr.match("trt", treated=treated, on=on, method=method, **options)
        return matched.set_index("id").pair.sort_index()

    check_invariants(
        df, df.wr.match("trt", treated=1, on=on, method=method, **options), on, **options
    )
    expected = numbered(df)
    pd.testing.assert_series_equal(numbered(df.sample(frac=1, random_state=seed)), expected)
    pd.testing.assert_series_equal(numbered(df, treated=0), expected)
    pd.testing.assert_series_equal(numbered(pd.read_csv(io.StringIO(df.to_csv()))), expected)
    pd.testing.assert_frame_equal(df, before)


@pytest.mark.parametrize("method", ["nearest", "optimal"])
def test_equal_distances_are_settled_at_random(method):
    df = pd.DataFrame({"id": [1, 2, 3], "trt": [0, 1, 0], "x": [0.1, 0.2, 0.3]})
    lower = [
        df.wr.match("trt", treated=1, on="x", method=method, seed=s).pair.notna()[0]
        for s in range(200)
    ]
    assert 70 < sum(lower) < 130


@pytest.mark.parametrize(
    "spell",
    [
        lambda i: i * 1.0,
        lambda i: i.map("{:03}".format),
        lambda i: i.astype("Int64"),
        lambda i: i.astype("int32[pyarrow]"),
    ],
)
def test_spellings_of_an_id_agree(spell):
    udca = wr.datasets.load_udca()
    pairs = [
        df.wr.match("trt", treated=1, on="bili").pair
        for df in (udca, udca.assign(id=spell(udca.id)))
    ]
    pd.testing.assert_series_equal(*pairs)


def test_the_stored_udca_pairing_comes_again():
    stored = pd.read_csv(ROOT / "tests" / "stored" / "udca_pairs.csv")
    assert udca_pairs()[stored.columns].to_csv(index=False) == stored.astype(
        {"level": "Int64"}
    ).to_csv(index=False)
    scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], SEVEN)
    pairs = set(map(frozenset, zip(stored.treated_id, stored.control_id, strict=True)))
    assert len(pairs) == 84
    assert pairs == oracle.closest_first(scored, ["risk_score"])


def test_the_patient_without_a_mayo_score_is_named():
    udca = wr.datasets.load_udca()
    (lacking,) = udca.id[udca.mayo_score.isna()]
    with pytest.warns(
        wr.DataWarning, match=rf"'mayo_score' is missing for 1 patient \({lacking}\)"
    ):
        matched = udca.wr.match("trt", treated=1, on="mayo_score")
    assert matched.pair[matched.id == lacking].isna().all()


@pytest.mark.parametrize("method", ["nearest", "optimal", "rank"])
def test_the_caliper_is_inclusive(method):
    df = pd.DataFrame({"trt": [1, 0, 1, 0], "x": [0.1, 0.3, 5.0, 9.0]})
    matched = df.wr.match("trt", treated=1, on="x", method=method, caliper=0.2 / df.x.std())
    assert list(matched.pair.notna()) == [True, True, False, False]


def test_arms_can_be_pooled_or_passed_over():
    colon = wr.datasets.load_colon()
    pooled = colon.wr.match("rx", treated=["Lev", "Lev+5FU"], on="age")
    assert (pooled.is_treated.sum(), pooled.pair.nunique()) == (614, 315)
    two = colon.wr.match("rx", treated="Lev", control="Obs", on="age")
    assert two.loc[two.rx == "Lev+5FU", ["pair", "is_treated"]].isna().all().all()


def test_a_mistyped_arm_is_not_left_out_silently():
    colon = wr.datasets.load_colon()
    colon.loc[colon.id == 3, "rx"] = "Obs."
    with pytest.warns(wr.DataWarning, match=r"rare label 'Obs.' .* 1 patient \(3\)"):
        colon.wr.match("rx", treated="Lev", control="Obs", on="age")


def test_ids_fall_back_to_the_index_and_then_the_row_number():
    udca = wr.datasets.load_udca()
    expected = list(udca.wr.match("trt", treated=1, on="bili").pair.fillna(0))
    assert (
        list(udca.set_index("id").wr.match("trt", treated=1, on="bili").pair.fillna(0)) == expected
    )
    named = udca.set_index("id").wr.match("trt", treated=1, on="bili", id="id")
    assert list(named.pair.fillna(0)) == expected
    with pytest.warns(wr.DataWarning, match="row number") as caught:
        udca.drop(columns="id").set_index("stage").wr.match("trt", treated=1, on="bili")
    assert caught[0].filename == __file__


def test_imbalance_is_warned_of_with_both_remedies():
    df = wr.simulate_trial(200).eval("x = x1 + trt")
    with pytest.warns(wr.DataWarning, match="caliper.*re-randomization"):
        df.wr.match("trt", treated=1, on="x")
    with warnings.catch_warnings(action="error"):
        df.wr.match("trt", treated=1, on="x", caliper=0.1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"treated": 2}, "No row has the treated label 2.*labels are 1, 0"),
        ({}, {"control": 1}, "both treated and control"),
        ({"trt": lambda d: d.id % 3}, {}, "several arms.*control="),
        ({"trt": 1}, {}, "no control arm"),
        ({"trt": lambda d: d.trt.mask(d.id == 7)}, {}, "arm 'trt' is missing: patient 7"),
        ({"id": lambda d: d.id.replace(5, 4)}, {}, "duplicate ids: 4"),
        ({"id": lambda d: d.id.mask(d.id == 7)}, {}, "id is missing: row 7"),
        ({}, {"on": "risk_score"}, "Call risk_score first"),
        ({"bili": lambda d: d.bili.mask(d.trt == 1)}, {}, "no pairs"),
        ({"bili": lambda d: d.bili + 100 * d.trt}, {"caliper": 0.1}, "no pairs"),
        ({}, {"caliper": -1}, "caliper must be at least 0"),
        (
            {"stage": lambda d: d.stage.mask(d.id == 3)},
            {"exact": "stage"},
            "'stage' is missing: patient 3",
        ),
        ({}, {"on": ["bili", "stage"], "method": "rank"}, "several columns have no order"),
        ({"x": lambda d: d.bili * 2}, {"on": ["bili", "x"]}, "collinear"),
        ({}, {"method": "greedy"}, "must be one of"),
        ({}, {"seed": 0.5}, "seed must be a whole number"),
    ],
)
def test_bad_input(change, options, message):
    udca = wr.datasets.load_udca().assign(**change)
    with pytest.raises(wr.DataError, match=message):
        udca.wr.match("trt", **{"treated": 1, "on": "bili", **options})


@pytest.mark.parametrize(("n", "on"), [(200_000, "x1"), (12_000, ["x1", "x2"])])
def test_optimal_refuses_what_would_exhaust_memory(n, on):
    with pytest.raises(wr.DataError, match="limit.*nearest"):
        wr.simulate_trial(n, allocation=0.5).wr.match("trt", treated=1, on=on, method="optimal")


def test_balance_is_that_of_matchit():
    # summary(matchit(...)) of MatchIt 4.7.2, for the first 150 patients of each arm
    expected = {
        "age": (0.0372041354565, 0.1538020376517, 0.992530356456, 0.884420548132, 61.2),
        "sex": (-0.1155113858407, -0.0400665835793, np.nan, np.nan, 0.4533333333333),
        "nodes": (-0.0859739634720, -0.1522020592173, 0.839807496386, 0.701445488882, 3.4),
        "extent=1": (0.0283021317738, 0.0775276252519, np.nan, np.nan, 0.04),
        "extent=2": (-0.0428334457501, -0.0214376854097, np.nan, np.nan, 0.0933333333333),
        "extent=3": (0.1022283493690, 0.0176299368108, np.nan, np.nan, 0.8266666666667),
        "extent=4": (-0.1669043946280, -0.0736780838444, np.nan, np.nan, 0.04),
    }
    colon = (
        wr.datasets.load_colon()
        .query("rx != 'Lev' and nodes.notna()")
        .astype({"extent": "category"})
    )
    place = colon.groupby("rx").cumcount()
    matched = colon.assign(pair=place.where(place < 150), is_treated=colon.rx == "Lev+5FU")
    table = matched.wr.balance(["age", "sex", "nodes", "extent"]).set_index("covariate")
    columns = [
        "smd_before",
        "smd_after",
        "variance_ratio_before",
        "variance_ratio_after",
        "treated_mean_after",
    ]
    assert list(table.index) == list(expected)
    np.testing.assert_allclose(table[columns], list(expected.values()), atol=1e-10)
