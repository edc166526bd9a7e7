"""Three properties of every table that a result offers, over the designs."""

import numpy as np
import pandas as pd
import pytest
from oracle import verdicts

import wrframe as wr

HORIZON = 8
ARMS = {"arm": "trt", "treated": 1}


def followed_trial(seed, n=50):
    """Nobody is lost. Times tie, and a transplant ends follow-up as a death does."""
    rng = np.random.default_rng(seed)
    death, transplant = rng.integers(1, 25, (2, n))
    end = np.minimum(np.minimum(death, transplant), HORIZON + 2)
    stays = [tuple(t for t in rng.integers(1, 14, 3).tolist() if t <= last) for last in end]
    return pd.DataFrame(
        {"id": range(n), "trt": np.arange(n) % 2, "site": np.arange(n) % 4 // 2, "end": end}
        | {"death": death == end, "transplant": (transplant == end) & (death > end)}
        | {"stay_times": stays, "stay_followup": end, "y": rng.integers(0, 30, n).astype(float)}
        | {"x": rng.normal(size=n), "w": rng.integers(1, 4, n)}
    )


def hierarchy(later="later", higher="higher", recurrent=True):
    return [
        wr.TimeToEvent("death", "end", "death", better=later),
        wr.TimeToEvent("transplant", "end", "transplant", better=later, terminal=True),
        *([wr.Recurrent("stay")] if recurrent else []),
        *(wr.Continuous(f"y{n}", column="y", better=higher, threshold=n) for n in (10, 2)),
    ]


def states(df):
    """Each patient's state on each day: the higher, the worse."""
    days = np.arange(HORIZON)
    over = df.end.to_numpy()[:, None] <= days
    counts = np.array([[sum(t <= day for t in times) for day in days] for times in df.stay_times])
    return np.where(
        over & df[["death"]].to_numpy(),
        99,
        np.where(over & df[["transplant"]].to_numpy(), 50, counts),
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    "options", [{}, {"censoring": "ipcw"}, {"patient_weights": "w"}, {"strata": "site"}], ids=str
)
def test_with_nobody_lost_each_estimate_is_a_plain_count(seed, options):
    df = followed_trial(seed, 48)
    ours, theirs = df[df.trt == 1], df[df.trt == 0]
    weight = np.outer(ours.w, theirs.w) if "patient_weights" in options else np.ones((24, 24))
    if "strata" in options:
        weight = np.equal.outer(ours.site.to_numpy(), theirs.site.to_numpy())
    weight = weight / weight.sum()
    endpoints = [endpoint._cut_at(HORIZON) for endpoint in hierarchy()]
    level = verdicts(ours, theirs, endpoints)
    won, lost = ([weight[level == sign * n].sum() for n in range(1, 6)] for sign in (1, -1))
    result = df.wr.all_pairs(hierarchy(), **ARMS, horizon=HORIZON, **options)
    assert (
        pytest.approx(np.array([won, lost])) == result.breakdown()[["p_win", "p_loss"]].to_numpy().T
    )
    assert result.summary().estimate[:2].tolist() == pytest.approx(
        [sum(won) / sum(lost), sum(won) - sum(lost)]
    )
    alone = [(weight * np.sign(verdicts(ours, theirs, [e]))).sum() for e in endpoints]
    net = np.subtract(won, lost)
    assert result.components().estimate.tolist() == pytest.approx([*net, *net.cumsum(), *alone])
    ahead = np.sign(states(theirs)[None] - states(ours)[:, None]).sum(axis=2)
    assert result.time_in_favour().estimate.iloc[-1] == pytest.approx((weight * ahead).sum())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ratio", [1, 2])
def test_a_matched_estimate_is_a_plain_count(seed, ratio):
    df = followed_trial(seed).assign(trt=lambda df: (df.id % 3 == 0).astype(int))
    matched = df.wr.match(**ARMS, on="x", ratio=ratio)
    sets = [rows for _, rows in matched.groupby("pair" if ratio == 1 else "matched_set")]
    levels = [verdicts(rows[rows.trt == 1], rows[rows.trt == 0], hierarchy()) for rows in sets]
    net = [
        np.mean([np.mean(np.sign(own) * (abs(own) == n)) for own in levels]) for n in range(1, 6)
    ]
    pairs = matched.wr.compare(hierarchy())
    assert pairs.wr.net_benefit().estimate == pytest.approx(sum(net))
    assert pairs.wr.components().estimate[:5].tolist() == pytest.approx(net)
    assert pairs.wr.breakdown().eval("p_win - p_loss").tolist() == pytest.approx(net)


def tables(analysis):
    return {
        "summary": analysis.summary(),
        "components": analysis.components(),
        "subgroups": analysis.subgroups("site"),
        "over_time": analysis.over_time([4, HORIZON]),
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "options", [{}, {"censoring": "ipcw"}, {"strata": "site", "weights": "equal"}], ids=str
)
def test_whole_weights_are_repeated_patients(seed, options):
    df = followed_trial(seed, 80)
    is_lost = (df.id % 7 == 0) & (df.end < HORIZON)
    df.loc[is_lost, ["death", "transplant"]] = False
    repeated = df.loc[df.index.repeat(df.w)].assign(id=lambda df: range(len(df)))
    keys = {"endpoints": hierarchy(), "horizon": HORIZON, **ARMS, **options}
    weighted = df.wr.analyze(wr.Plan(**keys, patient_weights="w"))
    plain = repeated.wr.analyze(wr.Plan(**keys))
    for name, table in tables(weighted).items():
        assert table.estimate.tolist() == pytest.approx(tables(plain)[name].estimate.tolist()), name
    assert weighted.time_in_favour().estimate.tolist() == pytest.approx(
        plain.time_in_favour().estimate.tolist()
    )
    ours = weighted.baseline_table("x").query("sample == 'weighted'")[["mean", "median"]]
    assert ours.to_numpy() == pytest.approx(
        plain.baseline_table("x")[["mean", "median"]].to_numpy()
    )


DESIGNS = [
    {},
    {"strata": "site", "test": "finkelstein-schoenfeld"},
    {"patient_weights": "w", "all_pairs_method": "mover-wilson"},
    {"adjust": "x"},
    {"cluster": "clinic"},
    {"censoring": "ipcw"},
    {"pair": "couple"},
    {"matched_set": "four"},
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("options", DESIGNS, ids=str)
def test_swapping_the_arms_or_every_direction_mirrors_the_results(seed, options):
    df = followed_trial(seed, 120).assign(
        clinic=lambda df: df.id % 11, couple=lambda df: df.id // 2
    )
    df = df.assign(four=df.id // 4, site=df.id // 60)

    def run(treated, *directions):
        endpoints = hierarchy(*directions, recurrent=False)
        return df.wr.analyze(wr.Plan(endpoints, "trt", treated=treated, horizon=HORIZON, **options))

    first, swapped = run(1), run(0)
    for other in (swapped, run(1, "earlier", "lower")):
        for (name, ours), theirs in zip(tables(first).items(), tables(other).values(), strict=True):
            is_ratio = (ours.estimand != "net_benefit").to_numpy()[:, None]
            limits = theirs[["estimate", "upper", "lower"]].to_numpy()
            with np.errstate(divide="ignore"):
                mirrored = np.where(is_ratio, 1 / limits, -limits)
            np.testing.assert_allclose(
                ours[["estimate", "lower", "upper"]], mirrored, 1e-7, 1e-12, err_msg=name
            )
            np.testing.assert_allclose(ours.pvalue, theirs.pvalue, 1e-6, err_msg=name)
    np.testing.assert_allclose(
        first.time_in_favour().estimate, -swapped.time_in_favour().estimate, atol=1e-12
    )
