"""`censor` and `as_of`, against a patient-by-patient version."""

import numpy as np
import pandas as pd
import pytest
from cases import coarse_trial, quiet, refused, warned

import wrframe as wr

ARMS = {"arm": "trt", "treated": 1}
SCORE = wr.Continuous("score", better="higher", visit=3)
ENDPOINTS = ["death", wr.Recurrent("hosp"), SCORE]


def cut_one(patient, at):
    patient = dict(patient)
    if patient["death_time"] > at:
        patient["death_time"] = at
        patient["death_event"] *= 0
    if isinstance(patient["hosp_times"], tuple) and not np.isnan(patient["hosp_followup"]):
        patient["hosp_times"] = tuple(t for t in patient["hosp_times"] if not t > at)
    if patient["hosp_followup"] > at:
        patient["hosp_followup"] = at
    if at < 3:
        patient["score"] = np.nan
    return patient


@pytest.mark.parametrize("seed", range(5))
def test_each_patient_is_cut_at_their_own_time(seed):
    trial = coarse_trial(60, seed)
    trial["stop"] = np.random.default_rng(seed).choice([0, 1, 2, 3, 5, np.nan], 60)
    before = trial.copy()
    cut = trial.wr.censor(ENDPOINTS, "stop")
    expected = pd.DataFrame([cut_one(row, row["stop"]) for row in trial.to_dict("records")])
    columns = ["death_time", "death_event", "hosp_times", "hosp_followup", "score"]
    pd.testing.assert_frame_equal(cut[columns], expected[columns])
    pd.testing.assert_frame_equal(trial, before)
    assert not (cut.hosp_time > cut.stop).any()


def test_a_cut_after_all_follow_up_changes_nothing():
    trial = coarse_trial(60, 0)
    pd.testing.assert_frame_equal(trial.wr.censor(ENDPOINTS, 99), trial)
    pd.testing.assert_frame_equal(trial.wr.as_of(ENDPOINTS, 99, entry="entry"), trial)


def test_a_cut_event_takes_the_commonest_code_that_is_no_event():
    df = pd.DataFrame(
        {"t": [1, 9, 9, 2, 3, 4], "s": ["dead", "dead", "liver", "lost", "well", "well"]}
    )
    df["trt"] = [0, 1] * 3
    endpoints = [wr.TimeToEvent(code, "t", "s", event_code=code) for code in ("dead", "liver")]
    cut = df.wr.censor(endpoints, 5)
    assert cut.s.tolist() == ["dead", "well", "well", "lost", "well", "well"]
    assert cut.wr.all_pairs(endpoints, **ARMS).counts().wins == 3
    with refused("no code for a censoring"):
        df.head(3).wr.censor(endpoints, 5)


@pytest.mark.parametrize(
    ("unit", "days"), [("days", 1), ("weeks", 7), ("months", 30.4375), ("years", 365.25)]
)
def test_a_date_cuts_at_the_time_since_entry(unit, days):
    df = pd.DataFrame({"start": ["2024-01-01", "2024-03-01", "2024-03-02"], "a_event": 1})
    cut = df.assign(a_time=100 / days).wr.as_of(
        ["a"], "2024-03-01", entry="start", unit=unit, first_day=1
    )
    assert (cut.a_time * days).tolist() == pytest.approx([61, 1])
    assert cut.a_event.tolist() == [0, 0]


def test_what_a_cut_lacks_is_named():
    udca = wr.datasets.load_udca()
    with refused("needs the unit"):
        udca.wr.as_of(["death"], "1990-12-31", entry="entry_date")
    with refused("'bili' needs visit"):
        udca.wr.censor(wr.Continuous("bili", better="lower"), 5)
    with refused("entry 'entry_date' is missing"):
        udca.assign(entry_date=udca.entry_date.shift()).wr.as_of(
            "death", "1990-12-31", entry="entry_date", unit="days"
        )


@pytest.mark.parametrize(
    ("divisor", "unit"), [(30.4375, "days"), (365.25, "days"), (1, "weeks"), (1, "years")]
)
def test_times_in_another_unit_are_named(divisor, unit):
    udca = wr.datasets.load_udca()
    with quiet():
        udca.wr.as_of("death", "1990-12-31", entry="entry_date", unit="days")
    with warned("may not be in the stated unit"):
        udca.assign(death_time=udca.death_time / divisor).wr.as_of(
            "death", "1990-12-31", entry="entry_date", unit=unit
        )


def test_a_score_that_is_not_due_is_never_taken_as_missing():
    trial = wr.simulate_trial(200, scores={"y": 0.5}, hazards={"death": 1e-9})
    tie, worst = (
        wr.Continuous("y", better="higher", visit=0.5, missing=rule) for rule in ("tie", "worst")
    )
    early = trial.wr.as_of(tie, 1, entry="entry")
    assert early.y_not_due.tolist() == (trial.entry > 0.5).tolist()
    with quiet():
        assert (
            early.wr.all_pairs(worst, **ARMS).counts() == early.wr.all_pairs(tie, **ARMS).counts()
        )
    assert not early.wr.impute("y", ["x1"], arm="trt", n=2).y_imputed.any()
    stopped = trial.wr.censor(tie, "1 - entry")
    assert stopped.wr.impute("y", ["x1"], arm="trt", n=2).y.notna().all()


def test_a_cut_at_an_event_does_not_make_it_terminal():
    endpoints = ["death", "hospitalisation"]
    cut = wr.simulate_trial(300).wr.censor(
        endpoints, "hospitalisation_time if hospitalisation_event else None"
    )
    with refused("cut at the events of 'hospitalisation'"):
        cut.wr.all_pairs(endpoints, **ARMS, horizon=1, censoring="ipcw")


def test_two_who_died_can_tie():
    colon, arms = wr.datasets.load_colon(), {"arm": "rx", "treated": "Lev+5FU", "control": "Obs"}
    for stop, counts in ((True, (39_992, 25_763)), (False, (44_337, 28_515))):
        death = wr.TimeToEvent("death", threshold=365, stop_if_both=stop)
        tally = colon.wr.all_pairs([death, "recurrence"], **arms).counts()
        assert (tally.wins, tally.losses) == counts


def test_a_score_that_decides_between_the_dead_is_named():
    df = pd.DataFrame({"id": [1, 2, 3], "trt": [1, 0, 0], "died": [1, 1, 1], "days": [2, 9, None]})
    days = wr.Continuous("days", better="lower")
    with warned("both patients of a pair died, 'days' can still decide"):
        assert df.wr.all_pairs([wr.Binary("died", better=0), days], **ARMS).counts().wins == 1
    with quiet():
        result = df.wr.all_pairs([wr.Binary("died", better=0, stop_if_both=True), days], **ARMS)
    assert result.breakdown()[["undecided", "unknown"]].to_numpy().tolist() == [[2, 0], [2, 0]]
    explained = result.explain(1, 2)
    assert explained[["treated", "control", "result"]].to_numpy().tolist() == [
        [1, 1, "tie"],
        [2, 9, "not reached"],
    ]


@pytest.mark.parametrize("seed", range(5))
def test_an_explanation_follows_the_plain_rule(seed):
    from cases import random_hierarchy
    from oracle import verdicts

    trial, endpoints = coarse_trial(14, seed), random_hierarchy(seed)
    ours, theirs = trial[trial.trt == 1], trial[trial.trt == 0]
    result = trial.wr.all_pairs(endpoints, **ARMS)
    for (i, j), level in np.ndenumerate(verdicts(ours, theirs, endpoints)):
        expected = ["tie"] * len(endpoints)
        if level:
            rest = ["not reached"] * (len(endpoints) - abs(level))
            expected[abs(level) - 1 :] = ["win" if level > 0 else "loss", *rest]
        assert result.explain(ours.id.iloc[i], theirs.id.iloc[j]).result.tolist() == expected
