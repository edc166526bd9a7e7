"""Round-off, event codes, and columns that cannot be what they claim."""

import pandas as pd
import pytest
from cases import duel, quiet, refused, warned

import wrframe as wr

CHANGE = wr.Continuous("y", better="higher")


@pytest.mark.parametrize(
    ("endpoint", "columns", "result"),
    [
        (CHANGE, {"y": [1.3 - 1.1, 0.3 - 0.1]}, "tie"),
        (CHANGE, {"y": [1e-13, 2e-13]}, "loss"),
        (CHANGE, {"y": [1.7e12 + 1, 1.7e12]}, "win"),
        (wr.Continuous("y", better="higher", threshold=0.1), {"y": [1e8 + 0.3, 1e8 + 0.2]}, "win"),
        ("d", {"d_time": [0.1 + 0.2, 0.3], "d_event": 1}, "tie"),
        ("d", {"d_time": [0.3, 0.1 + 0.2], "d_event": [0, 1]}, "win"),
        ("d", {"d_time": [1.7e9 + 1, 1.7e9], "d_event": 1}, "win"),
        (wr.TimeToEvent("d", horizon=0.3), {"d_time": [0.1 + 0.2, 9], "d_event": 1}, "loss"),
        (wr.Recurrent("h"), {"h_times": [(0.1 + 0.2,), (0.3,)], "h_followup": 9}, "tie"),
        (wr.Recurrent("h"), {"h_times": [(0.1 + 0.2,), ()], "h_followup": 0.3}, "loss"),
    ],
)
def test_round_off_never_decides_a_pair(endpoint, columns, result):
    assert duel(endpoint, **columns) == result


def test_what_round_off_leaves_of_zero_is_zero_and_an_outlier_blurs_nothing():
    df = pd.DataFrame({"trt": [1, 0, 0, 0, 0], "y": [0.1 + 0.2 - 0.3, 0, 0.001, 2, 1e15]})
    assert df.wr.all_pairs([CHANGE], "trt", treated=1).counts() == wr.Tally(0, 3, 1)


@pytest.mark.parametrize(
    ("values", "code"), [([1, 2], 2), (["alive", "dead"], "Dead"), ([1, 0], 0), ([0, 3], [2, 3])]
)
def test_event_code(values, code):
    with quiet():
        assert duel(wr.TimeToEvent("d", event_code=code), d_time=[9, 5], d_event=values) == "win"


def test_event_codes_that_may_be_wrong_are_named():
    df = pd.DataFrame({"trt": [1, 0, 0], "d_time": 5, "d_event": ["dead", "alive", "lost"]})
    with warned("'alive', 'lost' all count as censorings"):
        df.wr.all_pairs([wr.TimeToEvent("d", event_code="dead")], "trt", treated=1)
    with refused("'ded' never occurs"):
        df.wr.all_pairs([wr.TimeToEvent("d", event_code="ded")], "trt", treated=1)
    with refused(r"event_code.*\[\[endpoints\]\]"):
        df.wr.all_pairs(["d"], "trt", treated=1)


def test_counts_in_place_of_event_times():
    with refused("'h_times'.*counts.*Continuous"):
        duel(wr.Recurrent("h"), h_times=[0, 3], h_followup=9)
    with warned("'h_times'.*counts.*Continuous"):
        duel(wr.Recurrent("h"), h_times=["1", "3"], h_followup=9)


def test_an_event_after_death():
    df = pd.DataFrame(
        {
            "id": [7, 8],
            "trt": [1, 0],
            "death_time": 5,
            "death_event": [1, 0],
            "mi_time": 9,
            "mi_event": 1,
        }
    )
    with warned(r"'mi' has an event after 'death' for 1 patient \(7\)"):
        df.wr.all_pairs(["death", "mi"], "trt", treated=1)
    with quiet():
        df.wr.all_pairs(
            [wr.TimeToEvent("death or stroke", "death_time", "death_event"), "mi"], "trt", treated=1
        )


@pytest.mark.parametrize(("better", "words"), [("N", "'N' never occurs"), ("Y", "No other value")])
def test_a_flag_that_is_empty_for_no(better, words):
    with warned(f"{words}.*fill the empty cells"):
        duel(wr.Binary("DISCONFL", better=better), DISCONFL=["Y", None])
