"""A value is taken from the row that was meant, and one plan gives one answer."""

import subprocess
import sys
import threading
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from cases import quiet, refused, warned

import wrframe as wr
from wrframe.cli import main
from wrframe.reporting import canvas, files

ARMS = {"arm": "trt", "treated": 1}
PATIENTS = pd.DataFrame({"id": [1, 2]})
LAB = pd.DataFrame(
    {
        "id": [1, 1, 2],
        "AVISIT": ["Baseline", "Week 12", "Baseline"],
        "ADY": [1, 84, 1],
        "ABLFL": ["Y", "", "Y"],
        "ANL01FL": ["", "Y", ""],
        "AVAL": [1.0, 1.5, 2.0],
        "CHG": [0, 0.5, 0],
    }
)


@pytest.mark.parametrize("table", [LAB, LAB.drop(columns="ABLFL")])
def test_a_baseline_row_that_stands_in_for_a_visit_is_named(table):
    with warned(r"is the baseline row for 1 patient \(2\)"):
        PATIENTS.wr.add_value(table, "y", value="CHG", time="ADY", at=85)


def test_a_change_between_two_units_is_refused():
    lab = LAB.assign(AVALU=["mg/dL", "umol/L", "mg/dL"])
    with refused("several units"):
        PATIENTS.wr.add_value(lab, "y", value="AVAL", where={"ADY": 84}, change_from={"ADY": 1})


def test_the_keys_that_pick_a_visit_do_not_bind_the_baseline():
    where = {"AVISIT": "Week 12", "ANL01FL": "Y"}
    with quiet():
        added = PATIENTS.wr.add_value(
            LAB, "y", value="AVAL", where=where, change_from={"ABLFL": "Y"}
        )
    np.testing.assert_equal(added.y.to_numpy(), [0.5, np.nan])


def test_rows_that_the_window_drops_are_not_warned_of():
    lab = LAB.assign(DTYPE=["LOCF", "", ""])
    with quiet():
        PATIENTS.wr.add_value(lab, "y", value="AVAL", time="ADY", at=85, window=14)


def test_recurrent_rows_with_starts_of_their_own_are_named():
    adtte = pd.DataFrame(
        {"USUBJID": "a", "PARAMCD": "HOSP", "AVAL": [100, 30, 200], "CNSR": [0, 0, 1]}
    )
    with warned("different values of STARTDT for 1 patient"):
        adtte.assign(STARTDT=[0, 100, 130]).wr.from_adtte(recurrent="HOSP")


@pytest.mark.parametrize("event_code", [None, "Y"])
def test_a_flag_that_is_blank_for_no_says_how_to_fill_it(event_code):
    df = pd.DataFrame({"trt": [1, 1, 0, 0], "t": [5, 9, 2, 9], "DTHFL": ["Y", None, "Y", None]})
    death = wr.TimeToEvent("death", "t", "DTHFL", event_code=event_code)
    with warned("If a blank means no event, fill it in"):
        assert df.wr.all_pairs(death, **ARMS).counts().wins == 1


def test_one_column_has_missing_codes_of_its_own():
    Path("a.csv").write_text("id,kccq,change,day\n1,-99,-99,ND\n2,NA,3,2020-01-02\n3,50,NA,NA\n")
    df = wr.read("a.csv", missing={"kccq": [-99], "day": "ND"})
    np.testing.assert_equal(
        df[["kccq", "change"]].to_numpy(float).T, [[np.nan, np.nan, 50], [-99, 3, np.nan]]
    )
    assert df.day.isna().tolist() == [True, False, True]
    with refused("missing names no column 'kcq'. Did you mean 'kccq'"):
        wr.read("a.csv", missing={"kcq": [-99]})
    with refused("missing must list codes"):
        wr.read("a.csv", missing=[{"kccq": -99}])


def test_a_cell_hidden_under_a_merged_one_is_missing():
    from odf import opendocument, table, text

    def cell(value, kind=table.TableCell, **span):
        made = kind(valuetype="string", **span)
        made.addElement(text.P(text=value))
        return made

    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    for cells in (
        [cell("id"), cell("y")],
        [cell("1"), cell("5", numberrowsspanned=2)],
        [cell("2"), cell("7", table.CoveredTableCell)],
    ):
        sheet.addElement(row := table.TableRow())
        for one in cells:
            row.addElement(one)
    book.spreadsheet.addElement(sheet)
    book.save("a.ods")
    with warned("'B3' are merged"):
        assert wr.read("a.ods").y.isna().tolist() == [False, True]


def test_a_plan_takes_the_row_number_for_an_id():
    trial = wr.simulate_trial(60).drop(columns="id")
    trial.to_csv("a.csv", index=False)
    plan = wr.Plan(["death"], **ARMS, matching={"on": "x1"})
    assert wr.analyze_file(plan, "a.csv").counts() == trial.wr.analyze(plan).counts()


def test_a_name_that_ends_in_study_is_no_study_day():
    stays = pd.DataFrame({"id": [1], "t": [2], "unit": "months"})
    with quiet():
        PATIENTS.assign(months_on_study=9).wr.add_events(
            stays, "a", time="t", followup="months_on_study"
        )
    with warned("unit of time"):
        PATIENTS.assign(EOSDY=9).wr.add_events(stays, "a", time="t", followup="EOSDY")


def test_lifelines_fits_a_plans_risk_score():
    run = "wr.analyze_file(wr.datasets.path('udca.toml'))"
    code = f"import sys, wrframe as wr; {run}; print(*sys.modules)"
    assert "lifelines" in subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.parametrize(("permutations", "n"), [(199, 199), (0, 9999)])
def test_the_permutation_test_follows_the_plan(permutations, n):
    trial = wr.simulate_trial(60)
    plan = wr.Plan(["death"], **ARMS, test="permutation", permutations=permutations, seed=7)
    expected = trial.wr.all_pairs(["death"], **ARMS).test("permutation", n=n, seed=7)
    assert trial.wr.analyze(plan).test().pvalue == expected.pvalue


def test_a_horizon_may_be_a_timedelta():
    udca, year = wr.datasets.load_udca(), pd.Timedelta(days=365)
    expected = udca.wr.all_pairs(["worsening"], **ARMS, horizon=365).counts()
    assert udca.wr.all_pairs(["worsening"], **ARMS, horizon=year).counts() == expected
    assert udca.wr.all_pairs(wr.TimeToEvent("worsening", horizon=year), **ARMS).counts() == expected
    assert udca.wr.analyze(wr.Plan(["worsening"], **ARMS, horizon=year)).counts() == expected


def test_figures_of_reports_ignore_the_users_style_and_leave_it_alone():
    def render():
        return canvas.render(lambda ax: ax.plot([1, 2]), "png")

    plain = render()
    with matplotlib.style.context("dark_background"):
        before = dict(matplotlib.rcParams), list(warnings.filters)
        assert render() == plain
        threads = [threading.Thread(target=render) for _ in range(4)]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, threads))
        assert (dict(matplotlib.rcParams), warnings.filters) == before


def test_an_interrupt_leaves_the_old_files(monkeypatch, tmp_path):
    targets = [tmp_path / name for name in "ab"]
    files.write_whole(dict.fromkeys(targets, b"old"))
    rename = Path.replace

    def interrupted(draft, target):
        rename(draft, target)
        if draft.suffix == ".tmp":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        files.write_whole(dict.fromkeys(targets, b"new"))
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == [b"old", b"old"]


def test_messages_give_a_remedy_that_works(capsys):
    Path("a.toml").write_bytes(
        'title = "é"\narm = "a"\ntreated = 1\nendpoints = ["d"]'.encode("cp1252")
    )
    with warned("Save it as UTF-8"):
        wr.Plan.from_toml("a.toml")
    Path("a.por").write_text("x")
    with refused("Save it from SPSS as .sav"):
        wr.read("a.por")
    main(["sample-size", "--all-pairs", "--win-ratio", "1.5", "--p-tie", "0.1", "--power", "0.9"])
    assert "That is an odd number, so equal arms take 418" in capsys.readouterr().out
