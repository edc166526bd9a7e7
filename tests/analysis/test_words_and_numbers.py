"""The words follow the test, a number reads the same everywhere, and a report is whole."""

import ast
import inspect
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pytest
from cases import ROOT, html_tables, refused, warned

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.inference.survival import median_follow_up
from wrframe.reading.sas_stata_spss import _restore_decimals
from wrframe.reporting import blocks
from wrframe.reporting.text import to_text

ARMS = {"arm": "trt", "treated": 1}
SCORE = [wr.Continuous("y", better="higher")]


def words(analysis):
    return " ".join(contents_of(analysis).text().split())


def test_the_verdict_follows_the_plans_test():
    df = wr.simulate_trial(200, hazard_ratios=0.7, seed=172).eval("high = x1 > 0.8")
    plan = wr.Plan(
        ["death", "hospitalisation"], **ARMS, strata="high", test="finkelstein-schoenfeld"
    )
    text = words(df.wr.analyze(plan))
    assert "1.508 (95% CI 1.024 to 2.222; p = 0.25), which does not show a difference" in text
    assert "the test weighs the strata by their pairs" in text


def test_three_pairs_that_all_won_show_no_difference():
    df = pd.DataFrame({"pair": [1, 1, 2, 2, 3, 3], "trt": [1, 0] * 3, "y": [1, 0] * 3})
    text = words(df.wr.analyze(wr.Plan(SCORE, **ARMS, pair="pair")))
    assert (
        "1.474 to inf; p = 0.083), which does not show a difference. The interval and the test"
        in text
    )


@pytest.mark.parametrize(
    ("cell", "text", "pattern"),
    [
        (blocks.SHARE(5 / 16), "31.3%", "0.0%"),
        (blocks.SHARE(2000 / 2001), ">99.9%", '[>0.999]">99.9%";0.0%'),
        (blocks.ESTIMATE(1.0005), "1.001", "0.000"),
        (blocks.PVALUE(0.0499), "0.0499", "0.0000"),
        (blocks.PVALUE(0.049999), "0.049999", "0.000000"),
        (blocks.MEAN_AND_SD(0.004, 0.002), "0.00400 (0.00200)", "0.00000"),
        (blocks.MEAN_AND_SD(-0.02, 14), "0.0 (14.0)", "0.0;0.0"),
        (blocks.COUNT(2.5), "3", "#,##0"),
    ],
)
def test_a_number_reads_the_same_on_the_page_and_in_excel(cell, text, pattern):
    assert (str(cell), cell.pattern(0)) == (text, pattern)


def test_the_median_follow_up_is_the_middle_of_a_flat_stretch():
    assert median_follow_up(np.array([10.0, 20, 30, 40]), np.zeros(4, dtype=bool)) == 25


def test_names_stay_as_typed_and_in_natural_order():
    df = wr.simulate_trial(300)
    df = df.assign(
        wald=df.x1,
        site="Site " + (df.id % 3 * 4 + 2).astype(str),
        size=np.where(df.x2 > 0, ">50", "<=50"),
    )
    plan = wr.Plan(
        ["death"], **ARMS, adjust="wald", strata="site", regression={"covariates": ["size"]}
    )
    found = df.wr.analyze(plan)
    in_order = ["Site 2", "Site 6", "Site 10"]
    assert (
        list(found.subgroups("site").level) == list(found.all_pairs.by_stratum().site) == in_order
    )
    assert "covariates (wald)" in found.win_ratio().note
    assert "size = >50" in words(found)


def test_a_matched_subgroup_shows_the_patients_analysed():
    df = wr.simulate_trial(300, allocation=0.2).assign(group="all")
    plan = wr.Plan(
        ["death"], **ARMS, matching={"on": "x1"}, subgroups="group", permutations=0, pairings=0
    )
    tables = html_tables(df.wr.analyze(plan).report("r.html"))
    (table,) = (rows for caption, rows in tables.items() if re.match("Matched.*subgroups", caption))
    assert table[1][:3] == ["group: all", "50", "50"]


@pytest.mark.parametrize("header", ["Id", "RANDNO", "kit"])
def test_a_report_holds_no_id_under_any_header(header):
    df = wr.simulate_trial(24, scores={"y": 1}).assign(**{header: [f"ZQ{n}" for n in range(24)]})
    plan = wr.Plan(
        SCORE, **ARMS, subgroups=header, data={"where": {header: [*df[header][:20], "ZQ99"]}}
    )
    assert "ZQ" not in df.wr.analyze(plan).report("r.html").read_text()


def test_strata_that_are_patients_are_numbered():
    eyes = wr.simulate_trial(24, scores={"y": 1}).assign(
        id=[f"ZQ{n // 2}" for n in range(24)], trt=[0, 1] * 12
    )
    report = eyes.wr.analyze(wr.Plan(SCORE, **ARMS, pair="id", strata="id")).report("r.html")
    assert "ZQ" not in report.read_text()


def test_a_long_forest_becomes_several_figures():
    df = wr.simulate_trial(900, scores={"y": 1}).eval("a = id % 30").eval("b = id // 30 % 30")
    document = contents_of(df.wr.analyze(wr.Plan(SCORE, **ARMS, subgroups=["a", "b"]))).document
    figures = [b for b in document.sections["Subgroups"] if isinstance(b, blocks.FigureBlock)]
    assert [figure.caption[-12:] for figure in figures] == [f"Part {n} of 3." for n in (1, 2, 3)]


def test_latex_leaves_the_users_own_figure_and_never_mixes_runs(monkeypatch):
    analysis = wr.simulate_trial(40).wr.analyze(wr.Plan(["death"], **ARMS))
    Path("a-figure-1.pdf").write_text("mine")
    with refused("a-figure-1.pdf: it exists already"):
        analysis.report("a.tex")
    analysis.report("b.tex")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    rename = Path.replace

    def fail_at_the_second(self, target):
        if self.suffix == ".tmp" and target.name == "b-figure-2.pdf":
            raise PermissionError(13, "In use")
        return rename(self, target)

    monkeypatch.setattr(Path, "replace", fail_at_the_second)
    with refused("In use"):
        wr.simulate_trial(60).wr.analyze(analysis.plan).report("b.tex")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_word_has_its_own_date_its_mode_and_page_numbers():
    file = zipfile.ZipFile(
        wr.simulate_trial(40).wr.analyze(wr.Plan(["death"], **ARMS)).report("a.docx")
    )
    assert b"2013-" not in file.read("docProps/core.xml")
    assert re.search(rb'"compatibilityMode"[^>]*w:val="15"', file.read("word/settings.xml"))
    assert b"PAGEREF section0" in file.read("word/document.xml")


def test_a_score_is_blank_for_those_who_do_not_reach_its_visit():
    design = {"dropout": 0.35, "binary": {"b": {"control": 0.3, "treated": 0.4, "visit": 0.5}}}
    df = wr.simulate_trial(300, scores={"y": {"difference": 8, "sd": 22, "visit": 1}}, **design)
    assert list(df.y.isna()) == list(df.death_time < 1)
    assert list(df.b.isna()) == list(df.death_time < 0.5)
    with warned("still have 'y', so the power is too high"):
        wr.simulate_power(wr.Plan(SCORE, **ARMS), 50, n_trials=2, scores={"y": 1}, **design)


def test_limits_are_checked_before_any_work(monkeypatch):
    monkeypatch.delattr("wrframe.analysis.results.designs_of")
    df = wr.simulate_trial(50_001)
    with refused("the limit is 50"):
        df.wr.analyze(wr.Plan(["death"], **ARMS, subgroups="x1"))
    with refused("Win regression would compare"):
        df.wr.analyze(wr.Plan(["death"], **ARMS, regression={}))


@pytest.mark.parametrize(
    "call",
    [
        lambda: wr.sample_size(win_ratio=2, p_tie=0.1, alpha=1e-300),
        lambda: wr.sample_size_all_pairs(win_ratio=2, p_tie=0.1, allocation=1e300),
        lambda: wr.simulate_trial(10, allocation=1e308),
        lambda: wr.simulate_trial(40).wr.analyze(wr.Plan(["death"], **ARMS)).report("a" * 300),
    ],
)
def test_an_extreme_argument_gets_a_message(call):
    with refused("alpha must|allocation must|too long"):
        call()


def test_other_frames_and_files_are_called_what_they_are():
    with refused(r"not a pyarrow Table. Convert it with .to_pandas"):
        wr.all_pairs(pyarrow.table({"a": [1]}), "death", **ARMS)
    Path("adsl.ndjson").write_text('{"name": "ADSL"}\n[1]')
    with refused("Dataset-JSON"):
        wr.read("adsl.ndjson")


def test_durations_and_day_numbers_are_times():
    df = pd.DataFrame({"id": [1, 2], "trt": [1, 0], "last": [30, 40], "died": [None, 12]})
    days = df.wr.from_dates(id="id", start=0, end="last", events={"death": "died"})
    assert list(days.death_time) == [30, 12]
    durations = days.assign(death_time=pd.to_timedelta(days.death_time, "D"))
    assert durations.wr.all_pairs(wr.TimeToEvent("death", threshold=18), **ARMS).counts().wins == 1


@pytest.mark.parametrize("width", [4, 5, 6])
def test_a_short_sas_number_gets_its_decimals_back(width):
    typed = np.array([0.3, 0.1, -12.75, 123.4, 7, np.nan])
    cut = (typed.view(np.uint64) >> np.uint64(64 - 8 * width) << np.uint64(64 - 8 * width)).view(
        float
    )
    np.testing.assert_array_equal(_restore_decimals(cut, width, ".sas7bdat"), typed)


def test_every_keyword_that_a_message_offers_exists():
    public = [
        getattr(wr, name)
        for name in wr.__all__
        if name not in ("DataError", "DataWarning", "Frame")
    ]
    public += [member for _, member in inspect.getmembers(wr.AllPairs, inspect.isfunction)]
    known = {
        name for item in filter(callable, public) for name in inspect.signature(item).parameters
    }
    offered = set()
    for path in (ROOT / "wrframe").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(call, ast.Call) and re.search(
                "warn$|DataError|refuse$", ast.unparse(call.func)
            ):
                texts = (own.value for own in ast.walk(call) if isinstance(own, ast.Constant))
                offered.update(*(re.findall(r"\b([a-z_]+)=", str(text)) for text in texts))
    assert len(offered) > 15
    assert offered <= known


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([-0.66821, 0.00074, 0.71193], "0.0 (-0.7 to 0.7)"),
        ([63, 69, 76], "69 (63 to 76)"),
        ([10, 20, 30.5], "20.0 (10.0 to 30.5)"),
    ],
)
def test_a_median_and_its_quartiles_share_their_decimals(values, text):
    q1, median, q3 = values
    df = pd.DataFrame({"trt": [1] * 5 + [0] * 5, "x": [q1 - 1, q1, median, q3, 9e3] * 2})
    assert text in str(df.wr.baseline_table("x", "trt", treated=1))


def test_only_what_the_plan_imputes_is_said_to_be_as_observed():
    plan = wr.Plan.from_toml(wr.datasets.path("heart_failure_imputed.toml"))
    plan = replace(plan, impute=[plan.impute[0] | {"n": 2}], sensitivity=None)
    sections = contents_of(wr.analyze_file(plan)).document.sections
    noted = [name for name, blocks in sections.items() if "that were observed" in to_text(blocks)]
    assert noted == ["Outcomes by arm"]
