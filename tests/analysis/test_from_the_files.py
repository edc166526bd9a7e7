"""A plan derives, cuts and looks, and a second programmer can check it."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import SEVEN, quiet, refused, warned

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.cli import main
from wrframe.reporting.text import to_text

ARMS = {"arm": "trt", "treated": 1}
Y = {"name": "y", "type": "continuous", "better": "higher", "visit": 1}


def first_page(analysis):
    return " ".join(b for b in contents_of(analysis).document.opening if isinstance(b, str))


def whole_report(analysis):
    document = contents_of(analysis).document_of("all")
    blocks = [*document.opening, *(b for blocks in document.sections.values() for b in blocks)]
    return " ".join(to_text(blocks).split())


def test_a_plan_starts_from_dates_flags_and_codes():
    Path("adsl.csv").write_text(
        "USUBJID,ARM,AGE,RANDDT,DTHDT,EOSDT,DTHFL\nAnn,A,70,2024-01-01,2024-01-10,,Y\nBo,A,50,2024-02-01,,2024-03-01,\nCy,B,60,2024-01-01,,2024-01-31,\nDi,B,17,2024-01-01,,2024-01-31,\nEd,B,40,2024-01-01,,2024-01-31,\n"
    )
    Path("ce.csv").write_text(
        "USUBJID,IN1,IN2,NIGHTS\nBo,2024-01-20,2024-02-05,2\nBo,2024-02-09,,3\n"
    )
    Path("plan.toml").write_text(
        """
        id = "USUBJID"
        arm = "ARM"
        treated = "A"
        endpoints = [
            {name = "death", time = "days", event = "died"}, {name = "stay", type = "recurrent"}
        ]
        [data]
        path = "adsl.csv"
        where = "AGE >= 18 and USUBJID != 'Ed'"
        [data.derive]
        long = "first_known(nights, 0) > 4"
        died = "DTHFL == 'Y'"
        days = "first_known(DTHDT, EOSDT) - RANDDT + 1"
        [[data.add]]
        type = "events"
        path = "ce.csv"
        name = "stay"
        derive = {a = "IN1 - RANDDT + 1 if IN1 >= RANDDT else None", b = "IN2 - RANDDT + 1"}
        time = ["a", "b"]
        followup = "days"
        [[data.add]]
        type = "value"
        path = "ce.csv"
        name = "nights"
        value = "NIGHTS"
        combine = "sum"
        """
    )
    with quiet():
        analysis = wr.analyze_file("plan.toml")
    assert analysis.patients[["days", "died", "stay_times", "long"]].to_numpy().tolist() == [
        [10, True, (), False],
        [30, False, (5, 9), True],
        [31, False, (), False],
    ]
    text = whole_report(analysis)
    assert "first_known(DTHDT, EOSDT) - RANDDT + 1" in text
    assert "'Ed'" not in text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": {"derive": {"a": "__import__('os')"}}}, "Cannot derive 'a'"),
        ({"data": {"derive": {"a": "b", "b": "a"}}}, "form a circle"),
        ({"data": {"where": "x1.mean() > 0"}}, r"\[data\]"),
        ({"censor_at": "open('a')"}, "censor_at"),
        ({"sections": ["subgroup"]}, "Did you mean 'subgroups'"),
        ({"monitoring": {"fractions": [0.5]}}, "rise to 1"),
        (
            {"monitoring": {"fractions": [1], "cutoffs": [1, 2]}, "entry": "entry"},
            "only 1 fractions",
        ),
        ({"monitoring": {"fractions": [1]}, "matching": {"on": "x1"}}, "is for all pairs"),
        ({"monitoring": {"fractions": [1]}, "null": 0.8}, "cannot test against null"),
    ],
)
def test_a_plan_is_refused_when_it_is_read(keys, message):
    with refused(message):
        wr.Plan(["death"], **ARMS, **keys)


@pytest.mark.parametrize(
    ("derive", "message"), [({"x1": "x2"}, "would replace"), ({"a": "death_tme"}, "'death_time'")]
)
def test_a_derivation_that_the_data_rule_out_is_named(derive, message):
    with refused(message):
        wr.simulate_trial(20).wr.analyze(wr.Plan(["death"], **ARMS, data={"derive": derive}))


def trial():
    score = {"difference": 0.5, "sd": 1, "visit": 1}
    df = wr.simulate_trial(400, hazards={"death": 0.3}, scores={"y": score}, accrual=2)
    return df.assign(y=df.y.mask(df.id % 5 == 0), stop=(df.id % 7 / 4).where(df.id % 3 == 0))


def test_nothing_from_after_the_cutoff_leaks_in():
    df = trial()
    impute = [{"column": "y", "covariates": ["x1"], "unless": "died", "n": 2}]
    plan = wr.Plan(["death", Y], **ARMS, impute=impute, cutoff=1.6, entry="entry")
    plan = replace(plan, data={"derive": {"died": "death_event == 1"}})
    later = df.entry + df.death_time > 1.6
    other_future = df.assign(
        death_event=df.death_event.mask(later, 1), y=df.y.mask(df.entry > 0.6, 99)
    )
    with quiet():
        ours, theirs = (data.wr.analyze(plan) for data in (df, other_future))
    assert ours.win_ratio() == theirs.win_ratio()
    assert ours.account().set_index("status").total["not_entered"] == (df.entry > 1.6).sum()
    assert f"y was not yet due for {df.entry.between(0.6, 1.6).sum()} patients" in first_page(ours)
    with warned("unless reads 'died', which may tell what happened after the cut"):
        df.assign(died=df.death_event).wr.analyze(replace(plan, data={}))


def test_a_plan_counts_the_event_of_unless_up_to_the_visit():
    df, impute = trial(), [{"column": "y", "covariates": ["x1"], "unless": "death_event", "n": 2}]
    with quiet():
        stack = df.wr.analyze(wr.Plan(["death", Y], **ARMS, impute=impute, horizon=1)).patients
    assert (stack.y.isna() == ((stack.death_event == 1) & (stack.death_time < 1))).all()


def test_the_deaths_that_a_cut_hides_are_on_the_first_page():
    df = trial()
    cases = [{"name": "Policy", "censor_at": False}, {"name": "If not", "censoring": "ipcw"}]
    analysis = df.wr.analyze(
        wr.Plan(["death"], **ARMS, censor_at="stop + 0.1", horizon=2, sensitivity=cases)
    )
    hidden = (df.death_event == 1) & df.death_time.between(df.stop + 0.1, 2)
    ours, theirs = hidden.groupby(df.trt).sum()[::-1]
    assert f"later events of death: {ours} with trt = 1 and {theirs} with trt = 0" in first_page(
        analysis
    )
    assert (
        'while on treatment. In "Policy" it was treatment policy. In "If not" it was hypothetical'
        in whole_report(analysis)
    )
    uncut = df.wr.all_pairs("death", **ARMS, horizon=2).win_ratio()
    assert analysis.sensitivity().estimate[1] == uncut.estimate


def udca_plan(n_looks, **keys):
    cutoffs = ["1990-12-31", "1992-03-31", "1993-06-30"][:n_looks]
    monitoring = {"fractions": [0.4, 0.7, 1], "cutoffs": cutoffs}
    return wr.Plan(
        SEVEN, **ARMS, entry="entry_date", time_unit="days", monitoring=monitoring, **keys
    )


def test_the_committees_report_follows_the_boundary():
    plan = udca_plan(2, sensitivity=[{"name": "Two", "order": SEVEN[:6]}])
    analysis = wr.datasets.load_udca().wr.analyze(plan)
    page, looks = first_page(analysis), analysis.looks()
    assert analysis.test().pvalue < 0.05
    assert contents_of(analysis).record()["verdict"] == {
        "rejects": False,
        "favours": None,
        "reason": None,
    }
    assert page.startswith("UNBLINDED")
    assert "look 2 of 3. Z is 2.26, and the boundary of 2.44 is not crossed" in page
    assert "(98.55% CI 0.945 to 4.302; p = 0.024), which does not show" in page
    assert "conditional power is 90.0%" in page
    assert analysis.sensitivity().lower[0] == pytest.approx(looks.lower[1])
    assert analysis.sensitivity().confidence_level.nunique() == 1
    assert tomllib.loads(plan.to_toml())["monitoring"]["cutoffs"] == list(looks.cutoff)


def test_the_last_look_names_an_earlier_crossing():
    df = wr.simulate_trial(600, hazard_ratios=0.3)
    monitoring = {"fractions": [0.7, 1], "cutoffs": [2.5, 3]}
    analysis = df.wr.analyze(wr.Plan(["death"], **ARMS, entry="entry", monitoring=monitoring))
    assert "Look 1 had already crossed its upper boundary." in first_page(analysis)
    assert "UNBLINDED" not in first_page(analysis)


def test_the_heart_failure_result_follows_from_its_export(capsys):
    main(["analyze", str(wr.datasets.path("heart_failure.toml")), "--export", "out", "--json"])
    printed = capsys.readouterr()
    assert "hold the patients' ids" in printed.err
    patients, events = (pd.read_csv(f"out/{name}.csv") for name in ("patients", "events"))
    times = events.groupby("id").time.agg(list)

    def result(a, b):
        for sign, one, other in ((1, a, b), (-1, b, a)):
            if other.DEATH_event and (one.DEATH_time, -one.DEATH_event) > (other.DEATH_time, -1):
                return sign
        shared = min(a.admission_followup, b.admission_followup)
        ours, theirs = ([t for t in times.get(p.id, []) if t <= shared] for p in (a, b))
        lead = len(theirs) - len(ours) or max(ours, default=0) - max(theirs, default=0)
        return np.sign(lead or (a.kccq - b.kccq if abs(a.kccq - b.kccq) >= 5 - 1e-9 else 0))

    sums = np.zeros(2)
    for _, region in patients.groupby("REGION"):
        ours, theirs = (list(region[region.is_treated == arm].itertuples()) for arm in (1, 0))
        results = np.array([[result(a, b) for b in theirs] for a in ours])
        sums += [np.sum(results == side) / len(region) for side in (1, -1)]
        assert [a.won for a in ours] == pytest.approx((results == 1).mean(axis=1))
    record = json.loads(printed.out)
    assert sums[0] / sums[1] == pytest.approx(record["all_pairs"]["estimates"][0]["estimate"])
    assert len(record["provenance"]["files"]) == 4


def test_an_export_of_imputations_or_of_sets_holds_each_patients_shares():
    impute = [{"column": "y", "covariates": ["x1"], "n": 2}]
    df = trial().sample(frac=1, random_state=0)
    for keys in ({"impute": impute}, {"matching": {"on": "x1", "ratio": 2}}):
        analysis = df.wr.analyze(wr.Plan(["death", Y], **ARMS, **keys))
        treated = pd.read_csv(analysis.export(str(len(str(keys)))) / "patients.csv").query(
            "trt == 1"
        )
        assert treated.won.mean() / treated.lost.mean() == pytest.approx(
            analysis.win_ratio().estimate
        )
