import numpy as np
import pandas as pd
import pytest
from cases import quiet, refused, warned

import wrframe as wr

PATIENTS = pd.DataFrame({"id": [3, 1, 2], "end": [50, 100, 80]}, index=[7, 7, 8])
VISITS = pd.DataFrame(
    {
        "USUBJID": ["001", "001", "003", "009"],
        "AVISIT": ["Day 1", "Day 90", "day 90", "Day 1"],
        "CHG": [0, 5, -2, 1],
    }
)
STAYS = pd.DataFrame({"id": [1, 3, 1], "day": [60, 50, 9]})


def test_a_value_finds_its_patient_under_any_spelling():
    found = PATIENTS.wr.add_value(VISITS, "kccq", value="CHG", where={"AVISIT": "Day 90"})
    pd.testing.assert_frame_equal(found, PATIENTS.assign(kccq=[-2, 5, np.nan]))


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]", "category"])
def test_text_ids_find_their_patients_however_they_are_stored(dtype):
    patients = pd.DataFrame({"id": ["c", "a", "b", "d"]}, dtype=dtype)
    scores = pd.DataFrame({"id": pd.Series(["x", "b", "c", "y", "A "], dtype=dtype), "y": range(5)})
    with pytest.warns(wr.DataWarning, match=r"2 patients \('x', 'y'\)"):
        found = patients.wr.add_value(scores, "y", value="y")
    np.testing.assert_array_equal(found.y, [2, 4, 1, np.nan])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (None, r"several rows for 1 patient \('001'\).*differ in 'AVISIT', 'CHG'"),
        ({"AVISIT": "Day90"}, "matches no row for 'Day90'.*Did you mean"),
        ({"AVISIT": "Day 1", "CHG": 5}, "together"),
    ],
)
def test_bad_joins(where, message):
    with refused(message):
        PATIENTS.wr.add_value(VISITS, "kccq", value="CHG", where=where)


def test_a_where_on_an_empty_column_says_that_it_has_no_values():
    with refused("matches no row for 'Y'.*There are none"):
        PATIENTS.wr.add_value(VISITS.assign(FLAG=None), "kccq", value="CHG", where={"FLAG": "Y"})


def test_events_lose_no_patient():
    with quiet():
        found = PATIENTS.wr.add_events(STAYS, "h", time="day", followup="end")
    assert found.iloc[:, 2:].to_numpy().tolist() == [
        [(50,), 50, 50, 1],
        [(9, 60), 100, 9, 1],
        [(), 80, 80, 0],
    ]


@pytest.mark.parametrize(
    ("row", "message", "count"),
    [
        ((2, 81), r"after the end of follow-up.*1 patient \(2\)", 3),
        ((9, 1), r"1 patient \(9\) whom the patient table lacks", 3),
        ((1, 9), "repeated exactly", 4),
    ],
)
def test_odd_event_rows_are_named(row, message, count):
    with warned(message):
        found = PATIENTS.wr.add_events(
            pd.concat([STAYS, pd.DataFrame([row], columns=["id", "day"])]),
            "h",
            time="day",
            followup="end",
        )
    assert found.h_times.map(len).sum() == count


def test_events_and_censorings_are_not_taken_for_each_other():
    with refused("CNSR = 0"):
        PATIENTS.wr.add_events(STAYS.assign(CNSR=[0, 1, 0]), "h", time="day", followup="end")
    with warned("add_events"):
        STAYS.assign(code=1).wr.from_events(
            id="id", time="day", status="code", events={"h": 1}, censored=0, recurrent="h"
        )


def test_a_population_and_a_recurrent_parameter():
    rows = [
        ("a", "OS", 30, 0),
        ("a", "HF", 9, 0),
        ("a", "HF", 4, 0),
        ("b", "OS", 90, 1),
        ("b", "HF", 70, 1),
        ("c", "OS", 5, 0),
    ]
    adtte = pd.DataFrame(rows, columns=["USUBJID", "PARAMCD", "AVAL", "CNSR"])
    adsl = pd.DataFrame({"USUBJID": list("abcd"), "ITTFL": ["Y", "Y", None, "N"]})
    with quiet():
        found = wr.from_adtte(adtte, adsl, population="ITTFL", recurrent="HF")
    assert found[["id", "OS_time", "HF_times", "HF_followup", "HF_time"]].to_numpy().tolist() == [
        ["a", 30, (4, 9), 30, 4],
        ["b", 90, (), 70, 70],
    ]
