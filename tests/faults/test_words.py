"""The rules of a true report that the audit of random plans does not reach."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysis.test_from_the_files import first_page, whole_report
from cases import warned

import wrframe as wr
from wrframe.analysis.parts.contents import SECTIONS
from wrframe.analysis.result import contents_of
from wrframe.analysis.schema.keys import SECTION_NAMES

ARMS = {"arm": "trt", "treated": 1}
Y = wr.Continuous("y", better="higher")


def trial(n=400, **design):
    return wr.simulate_trial(n, scores={"y": 0.6}, **design)


def gappy():
    return trial().assign(y=lambda df: df.y.mask(df.id % 100 < np.where(df.trt, 46, 22)))


def test_a_reversed_effect_changes_the_conclusion():
    case = {"name": "Turned", "endpoints": [replace(Y, better="lower")]}
    assert trial().wr.analyze(wr.Plan([Y], **ARMS)).sensitivity([case]).conclusion_changes[1]


def test_the_worst_case_of_a_stack_is_that_of_the_plan():
    df, step = gappy(), {"column": "y", "covariates": ["x1"], "n": 3}
    case = [{"name": "Worst", "missing": "worst_case"}]
    stack, plan = (
        df.wr.impute(arm="trt", **step),
        wr.Plan(["death", Y], **ARMS, imputation="imputation"),
    )
    planned = df.wr.analyze(wr.Plan(["death", Y], **ARMS, impute=[step])).sensitivity(case)
    figures = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(
        stack.wr.analyze(plan).sensitivity(case)[figures], planned[figures]
    )
    assert (
        "are not marked"
        in stack.drop(columns="y_imputed").wr.analyze(plan).sensitivity(case).note[1]
    )


@pytest.mark.parametrize(("rule", "ours", "theirs"), [("worst_case", -99, 99), ("worst", -99, -99)])
def test_each_missing_visit_counts_in_a_case(rule, ours, theirs):
    df = gappy()
    plan = wr.Plan([wr.Visits("seen", columns=["x1", "y"], better="higher")], **ARMS)
    by_hand = df.assign(y=df.y.fillna(df.trt.map({1: ours, 0: theirs}))).wr.all_pairs(Y, **ARMS)
    row = df.wr.analyze(plan).sensitivity([{"name": "Case", "missing": rule}]).iloc[1]
    assert row.estimate == pytest.approx(by_hand.win_ratio().estimate)


def test_a_subgroup_without_the_event_code_is_analysed():
    df = trial().assign(old=lambda df: df.id > 200)
    df["fate"] = np.where(df.death_event & df.old, "dead", np.where(df.id % 2, "well", "lost"))
    coded, plain = (
        data.wr.analyze(
            wr.Plan([wr.TimeToEvent("death", event="fate", event_code=code), Y], **ARMS)
        )
        for data, code in ((df, "dead"), (df.assign(fate=df.fate == "dead"), None))
    )
    assert coded.subgroups("old").estimate.tolist() == plain.subgroups("old").estimate.tolist()


def test_imputed_scores_are_counted_and_not_described():
    df, impute = gappy(), [{"column": "y", "covariates": ["x1", "death_event"], "n": 2}]
    visits = wr.Visits("seen", columns=["x1", "x2"], better="higher")
    analysis = df.wr.analyze(wr.Plan(["death", Y, visits], **ARMS, impute=impute))
    rows = analysis.tables()["outcomes"].set_index("Measure").iloc[:, 1:]
    assert rows.loc["Imputed"].tolist() == [str(n) for n in df.y.isna().groupby(df.trt).sum()[::-1]]
    assert rows.loc["Mean (SD)"].iloc[0].startswith(f"{df.y[df.trt == 1].mean():.2f}")
    assert re.search(
        r"y was imputed for 4\d\.\d% with trt = 1 and 2\d\.\d% with", first_page(analysis)
    )
    assert analysis.tables()["imputed"].Column.tolist() == ["y"]
    assert "baseline" not in analysis.tables()


def test_unequal_drop_out_is_on_the_first_page():
    df = trial(hazards={"death": 0.01}).assign(
        stop=lambda df: np.where(df.id % 100 < 30 + 35 * df.trt, 0.5, 9)
    )
    page = first_page(
        df.wr.censor("death", "stop").wr.analyze(wr.Plan(["death", Y], **ARMS, horizon=1))
    )
    assert re.search(
        r"Caution: follow-up ended before 1 for 6\d\.\d% with trt = 1 and [23]\d\.\d%", page
    )


def test_arms_without_overlap_are_the_gravest_caution():
    df = trial().assign(
        region=lambda df: np.where(df.trt, "North", "South"), x2=lambda df: df.x2 * (2 - df.trt)
    )
    plan = wr.Plan(
        ["death", Y],
        **ARMS,
        randomized=False,
        matching={"on": "x1"},
        baseline=["region", "x2"],
        pairings=0,
    )
    first, second = first_page(df.wr.analyze(plan)).split("Caution: ")[1:3]
    assert "region=North (no overlap)" in first
    assert "differ in spread" in second


def test_one_death_in_each_arm_is_no_caution():
    df = wr.simulate_trial(200, hazards={"death": 1e-9}, scores={"y": 0})
    for sign in (1, -1):
        dead = [df.index[df.trt == arm][0] for arm in (1, 0)]
        df.loc[dead, "death_event"], df.loc[dead, "death_time"] = 1, [1, 1 + sign / 10]
        assert "goes against" not in first_page(df.wr.analyze(wr.Plan(["death", Y], **ARMS)))


def test_small_strata_are_named_once_and_as_strata():
    df = trial(240).assign(site=lambda df: df.id % 20)
    text = whole_report(df.wr.analyze(wr.Plan(["death", Y], **ARMS, strata="site")))
    assert text.count("so few patients in each stratum's arms") == 1


def test_a_matched_cohort_is_described_by_its_matched_patients():
    plan = replace(wr.Plan.from_toml(wr.datasets.path("cohort.toml")), pairings=0, subgroups="sex")
    analysis = wr.analyze_file(plan)
    matched = analysis.patients.dropna(subset="matched_set").copy()
    matched["w"] = 1 / matched.groupby(["matched_set", "drug"]).drug.transform("size")
    by_hand = matched.wr.all_pairs(
        ["death", "stroke"],
        "drug",
        treated=1,
        horizon=1095,
        patient_weights="w",
        cluster="matched_set",
    )
    figures = ["estimate", "lower", "upper"]
    expected = by_hand.time_in_favour()[figures]
    pd.testing.assert_frame_equal(analysis.time_in_favour("matched")[figures], expected)
    assert analysis.tables()["time_in_favour"].iloc[-1, 1] == f"{expected.estimate.iloc[-1]:.1f}"
    text = whole_report(analysis)
    assert text.count("(crude, confounded)") == 1
    assert "exists already" not in text


def test_a_curve_is_true_of_any_label():
    plan = wr.Plan([wr.TimeToEvent("death", label="Overall survival")], **ARMS)
    assert (
        trial().wr.analyze(plan).plot.curve("death").get_ylabel() == "Patients with the event (%)"
    )


def test_a_failed_case_prints_no_level_of_a_covariate():
    df = trial().assign(doctor=lambda df: np.where(df.id == 1, "Zed", "Al"))
    case = {"name": "By doctor", "weighting": {"covariates": ["doctor"]}}
    text = whole_report(df.wr.analyze(wr.Plan([Y], **ARMS, sensitivity=[case])))
    assert "Not analysed" in text
    assert "Zed" not in text


def test_trimming_and_sets_with_one_arm_are_in_the_account():
    df = trial().assign(ps=lambda df: 2 * df.x1 + df.trt - 0.5, block=lambda df: df.id // 3)
    analysis = df.wr.analyze(
        wr.Plan([Y], **ARMS, randomized=False, weighting={"on": "ps", "trim": 0.1})
    )
    assert analysis.account().iloc[-1].tolist()[::3] == ["trimmed", (df.ps.abs() > np.log(9)).sum()]
    assert "describes those with a propensity from 0.1 to 0.9" in first_page(analysis)
    with warned("have only one arm"):
        account = df.wr.analyze(wr.Plan([Y], **ARMS, matched_set="block")).account()
    assert (
        account.set_index("status").total["unpaired"]
        == (df.groupby("block").trt.transform("nunique") == 1).sum()
    )


def test_sections_choose_and_order_a_report_and_leave_the_json_alone():
    assert {*SECTIONS, "methods"} == set(SECTION_NAMES)
    usual, chosen = (
        trial().wr.analyze(wr.Plan(["death", Y], **ARMS, sections=sections))
        for sections in (None, ["outcomes", "patients", "subgroups"])
    )
    with warned("no section 'subgroups'"):
        assert list(contents_of(chosen).document.sections) == [
            "Outcomes by arm",
            "Patients",
            "To repeat this run",
        ]
    assert contents_of(chosen).record().keys() == contents_of(usual).record().keys()
    assert chosen.tables().keys() == usual.tables().keys()
