"""One rule for labels, and no user's column replaced in silence."""

from pathlib import Path

import pandas as pd
import pytest
from cases import quiet, refused, udca_pairs, warned

import wrframe as wr

SCORE = [wr.Continuous("y", better="higher")]
FOUR = pd.DataFrame({"id": [1, 2, 3, 4], "trt": [1, 1, 0, 0], "y": [4, 3, 2, 1]})


@pytest.mark.parametrize(
    ("labels", "n_pairs"),
    [([1, "1"], 4), (["01", "1"], 4), (["1.0", 1], 4), ([" a", "A"], 4), (["1.1", "1.10"], 2)],
)
def test_the_spellings_of_a_stratum(labels, n_pairs):
    df = FOUR.assign(site=labels * 2)
    assert df.wr.all_pairs(SCORE, "trt", treated=1, strata="site").counts().n_pairs == n_pairs


def test_the_spellings_of_an_arm():
    assert (
        FOUR.assign(trt=["01", 1, "0", 0.0]).wr.all_pairs(SCORE, "trt", treated=1).counts().wins
        == 4
    )
    assert (
        FOUR.assign(trt=["0.50", "0.50", "0", "0"])
        .wr.all_pairs(SCORE, "trt", treated=0.5)
        .counts()
        .wins
        == 4
    )


def test_ids_that_may_be_one_patient_are_named():
    with warned("'001', '1'.*different patients"):
        FOUR.assign(id=["001", "1", "1.1", "1.10"]).wr.all_pairs(SCORE, "trt", treated=1)
    log = pd.DataFrame({"id": ["001", "1"], "t": [3, 9], "s": 0})
    with warned("'001', '1'"):
        log.wr.from_events(id="id", time="t", status="s", events={}, censored=0)


def test_a_stratum_called_na():
    Path("t.csv").write_text(FOUR.assign(region=["NA", "EU"] * 2).to_csv(index=False))
    with refused("'region' is missing.*missing="):
        wr.read("t.csv").wr.all_pairs(SCORE, "trt", treated=1, strata="region")


def test_a_users_column_is_not_replaced_in_silence():
    udca = wr.datasets.load_udca()
    own = udca.assign(risk_score=udca.bili, propensity_score=1.0, pair=0)
    for step in (
        lambda: own.wr.risk_score(["risk_score", "stage"], "death"),
        lambda: own.wr.propensity_score("bili", "trt", treated=1),
    ):
        with warned("exists already.*name="):
            step()
    with warned("'pair' exists already"):
        own.wr.match("trt", treated=1, on="bili")
    with quiet():
        assert own.wr.risk_score("risk_score", "death", name="fitted").risk_score.equals(udca.bili)
        again = udca.wr.risk_score("bili", "death").wr.risk_score(["bili", "stage"], "death")
        again.wr.match("trt", treated=1).wr.match("trt", treated=1, seed=1)


def test_a_missing_covariate_is_warned_of_once():
    with warned("No score") as caught:
        wr.datasets.load_udca().wr.risk_score("mayo_score", "death").wr.match(
            "trt", treated=1, caliper=0.2
        )
    assert len(caught) == 1


def test_a_pair_table_joined_to_itself():
    pairs = udca_pairs()
    with refused("used twice"):
        pd.concat([pairs, pairs]).set_index("pair").wr.counts()
    with warned("same two patients"):
        pd.concat([pairs, pairs]).drop(columns="pair").wr.counts()
