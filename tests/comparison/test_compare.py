import inspect
import io

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import ROOT, SEVEN, coarse_trial, random_hierarchy, udca_pairs

import wrframe as wr


@pytest.mark.parametrize("seed", range(40))
def test_each_pair_agrees_with_the_slow_rules(seed):
    matched, endpoints = (
        coarse_trial(200, seed).wr.match("trt", treated=1, on="x1"),
        random_hierarchy(seed),
    )
    before = matched.copy()
    pairs, patients = matched.wr.compare(endpoints), matched.set_index("id").to_dict("index")
    expected = [
        oracle.verdict(patients[p.treated_id], patients[p.control_id], endpoints)
        for p in pairs.itertuples()
    ]
    assert list(pairs.level.fillna(0) * np.where(pairs.result == "loss", -1, 1)) == expected
    assert list(pairs.decided_by.dropna()) == [endpoints[abs(v) - 1].name for v in expected if v]
    assert pairs.wr.counts().n_pairs == matched.pair.nunique()
    assert pairs.wr.breakdown().undecided.iloc[-1] == expected.count(0) == pairs.wr.counts().ties
    pd.testing.assert_frame_equal(matched, before)


def duel(endpoint, **columns):
    df = pd.DataFrame({"pair": 1, "is_treated": [True, False], **columns})
    return df.wr.compare([endpoint]).result[0]


@pytest.mark.parametrize(
    ("times", "events", "options", "result"),
    [
        ((5, 5), (0, 1), {}, "win"),
        ((5, 5), (1, 1), {}, "tie"),
        ((4, 5), (0, 1), {}, "tie"),
        ((0, 0), (1, 0), {}, "loss"),
        ((0.3, 0.1), (1, 1), {"threshold": 0.2}, "win"),
        ((5, 5), (0, 1), {"threshold": 1e-30}, "tie"),
        ((9, 5), (1, 1), {"horizon": 5}, "win"),
        ((9, 6), (1, 1), {"horizon": 5}, "tie"),
        ((3, 5), (1, 0), {"better": "earlier"}, "win"),
        ((9, 5), ("No", " YES"), {}, "win"),
        ((9, 5), (None, 1), {}, "tie"),
    ],
)
def test_gehans_rule_at_its_edges(times, events, options, result):
    assert duel(wr.TimeToEvent("x", **options), x_time=times, x_event=events) == result


@pytest.mark.parametrize("text", ["(2.0, 4.0)", "[2 4]", "(np.float64(2.0), np.float64(4.0))"])
def test_recurrent_times_may_be_text(text):
    assert duel(wr.Recurrent("h"), h_times=["(1.0, 5.0)", text], h_followup=[9, 9]) == "win"


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_meets_a_threshold(dtype):
    endpoint = wr.Continuous("x", better="higher", threshold=0.2)
    assert duel(endpoint, x=pd.Series([0.9, 0.7], dtype=dtype)) == "win"


def test_swapped_arms_give_reciprocal_limits():
    scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], SEVEN)
    ours, theirs = (
        scored.wr.match("trt", treated=arm).wr.compare(SEVEN).wr.win_ratio() for arm in (1, 0)
    )
    assert (ours.lower, ours.upper) == pytest.approx((1 / theirs.upper, 1 / theirs.lower))


def through_csv(df, **options):
    return pd.read_csv(io.StringIO(df.to_csv(index=False)), **options)


def through_own_reader(df):
    df.to_csv("step.csv", index=False)
    return wr.read("step.csv")


DETOURS = {
    "assign": lambda df: df.assign(extra=1),
    "merge": lambda df: df.assign(key=1).merge(pd.DataFrame({"key": [1]})),
    "sort": lambda df: df.sort_values(df.columns[3])[df.columns[::-1]],
    "concat": lambda df: pd.concat([df.iloc[40:].reset_index(drop=True), df.iloc[:40]]),
    "csv": through_csv,
    "csv as arrow": lambda df: through_csv(df, dtype_backend="pyarrow"),
    "own reader": through_own_reader,
    "nullable": lambda df: df.convert_dtypes(),
    "arrow": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda df: df.astype(object),
}


@pytest.mark.parametrize("detour", DETOURS.values(), ids=DETOURS)
def test_a_chain_survives_any_pandas_step(detour):
    scored = detour(wr.datasets.load_udca()).wr.risk_score(["stage", "bili"], SEVEN)
    pairs = detour(detour(detour(scored).wr.match("trt", treated=1)).wr.compare(SEVEN))
    pd.testing.assert_frame_equal(pairs.wr.summary(), udca_pairs().wr.summary())
    pd.testing.assert_frame_equal(pairs.wr.breakdown(), udca_pairs().wr.breakdown())


@pytest.mark.parametrize("detour", DETOURS.values(), ids=DETOURS)
def test_every_kind_of_endpoint_survives_too(detour):
    trial = coarse_trial(150, 1)
    endpoints = list({e.name: e for seed in range(9) for e in random_hierarchy(seed)}.values())
    for endpoint in endpoints:
        counts = [
            df.wr.all_pairs([endpoint], "trt", treated=1, strata="site").counts()
            for df in (trial, detour(trial))
        ]
        assert counts[0] == counts[1]


def test_a_stored_pair_table_opens():
    pairs = wr.read(ROOT / "tests" / "stored" / "udca_pairs.csv")
    assert pairs.wr.counts() == wr.Counts(34, 14, 36)
    assert list(pairs.wr.breakdown().endpoint) == SEVEN


def test_only_csv_loses_an_endpoint_that_decided_nothing():
    pairs = udca_pairs().query("decided_by != 'transplant'")
    assert list(pairs.wr.breakdown().endpoint) == SEVEN
    assert list(through_csv(pairs).wr.breakdown().endpoint) == [
        e for e in SEVEN if e != "transplant"
    ]


def test_subgroups():
    matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili", exact="stage")
    pairs = matched.wr.compare(SEVEN, keep="stage")
    summary = pairs.assign(stage=pairs.stage.mask(pairs.pair < 9)).wr.summary("exact", by="stage")
    assert summary.stage.fillna(-1).tolist() == [0, 1, -1]
    assert summary.wins[1] == pairs.query("stage == 1 and pair >= 9").wr.counts().wins
    assert summary[["wins", "losses", "ties"]].sum().sum() == len(pairs)


def test_data_that_are_already_paired():
    eyes = pd.DataFrame(
        {"who": list("aabbcc"), "drop": list("ABBAAB"), "acuity": [3, 1, 5, 2, 4, 4]}
    )
    pairs = eyes.wr.compare(
        [wr.Continuous("acuity", better="higher")], pair="who", arm="drop", treated="A"
    )
    assert dict(zip(pairs.pair, pairs.result, strict=True)) == {"a": "win", "b": "loss", "c": "tie"}


def test_a_missing_value_is_warned_of():
    with pytest.warns(wr.DataWarning, match=r"'x' is missing for 1 patient \(1\)"):
        assert duel(wr.Continuous("x", better="higher"), x=[1, None]) == "tie"


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (
            lambda m: m.query("stage == 1").wr.compare(SEVEN),
            "only one of its two patients. Filter before match",
        ),
        (lambda m: pd.concat([m, m]).wr.compare(SEVEN), "used twice"),
        (lambda m: pd.concat([m.wr.compare(SEVEN)] * 2).wr.summary(), "used twice"),
        (lambda m: m.drop(columns="pair").wr.compare(SEVEN), "Call match first"),
        (lambda m: m.assign(pair=None).wr.compare(SEVEN), "no pairs"),
        (lambda m: m.wr.compare(SEVEN, arm="trt"), "treated="),
        (lambda m: m.wr.compare(SEVEN, keep="stage"), "differs within a pair"),
        (lambda m: m.wr.compare(["deaht"]), "Did you mean 'death_time'"),
        (lambda m: m.wr.compare(["stroke"]), "no column 'stroke_time'. There are"),
        (lambda m: m.wr.compare(["death", "death"]), "used twice"),
        (lambda m: m.wr.compare({"death", "varices"}), "a set has none"),
        (lambda m: m.wr.compare([]), "endpoints must list"),
        (lambda m: m.wr.summary(), "Call compare first"),
        (lambda m: m.wr.compare(SEVEN).head(0).wr.counts(), "no pairs"),
        (lambda m: m.wr.compare(SEVEN).wr.summary(by="stage"), "keep="),
        (lambda m: m.wr.compare(SEVEN).assign(result="draw").wr.counts(), "win, loss or tie"),
        (
            lambda m: pd.concat(
                [m.wr.compare(SEVEN).head(40), m.wr.compare(SEVEN[::-1]).tail(40)]
            ).wr.breakdown(),
            "different hierarchies",
        ),
    ],
)
def test_bad_input(step, message):
    with pytest.raises(wr.DataError, match=message):
        step(wr.datasets.load_udca().wr.match("trt", treated=1, on="bili"))


def test_the_accessor_shows_each_steps_signature_and_docstring():
    method = pd.DataFrame().wr.match
    assert (
        list(inspect.signature(method).parameters)
        == list(inspect.signature(wr.match).parameters)[1:]
    )
    assert method.__doc__ == wr.match.__doc__
