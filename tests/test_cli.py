import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wrframe as wr
from wrframe.cli import main


@pytest.fixture
def run(capsys):
    def run(*args):
        code = main([str(arg) for arg in args])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def plan():
    shutil.copy(wr.datasets.path("udca2.csv"), ".")
    text = wr.datasets.path("udca.toml").read_text()
    Path("plan.toml").write_text("permutations = 199\npairings = 50\n" + text)
    return Path("plan.toml")


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_example_says_which_table_is_which():
    done = subprocess.run(
        [sys.executable, "-m", "wrframe", "example", "udca", "--full", "--report"],
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "Wrote udca.html\n")
    ours, published = " ".join(done.stdout.split()).split("PART 2. THE PAPER'S TABLE")
    for words in ("FROM PATIENT DATA", "34 / 14 / 36", "Re-randomization test: p = "):
        assert words in ours
    for words in ("10 / 3 / 71 14 / 6 / 64 36 / 16 / 32", "1.309 to 4.487", "2.25 lies inside"):
        assert words in published
    assert Path("udca.html").stat().st_size > 10_000


def test_the_first_command_is_one_screen_that_leads_with_the_answer(run):
    lines = run("example", "udca")[1].splitlines()
    assert len(lines) <= 40
    assert "the win ratio is 2.429" in " ".join(lines[:4])
    assert any(re.search(r"The paper.* 36 / 16 / 32 +2.250", line) for line in lines)


def test_counts(run):
    assert "2.250  1.263 to 4.036" in run("counts", 36, 16, 32)[1]
    rows = strict(run("counts", 5, 0, 15, "--method", "all", "--json")[1])["estimates"]
    ratios = {row["method"]: row for row in rows if row["estimand"] == "win_ratio"}
    assert (ratios["score"]["upper"], ratios["wald"]["upper"]) == ("inf", None)


def test_sample_size(run):
    design = ["sample-size", "--net-benefit", 0.2, "--p-tie", 0.2]
    assert run(*design)[1].startswith("155 pairs")
    assert strict(run(*design, "--exact", "--json")[1])["power"] >= 0.8


def test_analyze_prints_json_and_finds_data_beside_the_plan(run, plan, monkeypatch):
    plan = plan.absolute()
    monkeypatch.chdir("/")
    result = strict(run("analyze", plan, "--json")[1])
    assert [result["matched"][key] for key in ("wins", "losses", "ties")] == [34, 14, 36]
    assert [result["all_pairs"][key] for key in ("wins", "losses", "ties")] == [2717, 1317, 3190]
    assert result["matched"]["rerandomization"]["n"] == 199
    assert result["matched"]["pairing_sensitivity"]["n"] == 50
    assert result["patients"]["unpaired"] == {"treated": 2, "control": 0, "total": 2}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("", "", "Over 50 equally good pairings"),
        ("", "", "From 199 permutations"),
        ("permutations = 199", "randomized = false", "not randomized"),
    ],
)
def test_the_plan_controls_the_resampling(run, plan, old, new, words):
    plan.write_text(plan.read_text().replace(old, new))
    assert words in " ".join(run("analyze", plan)[1].split())


def test_resampling_that_is_turned_off_is_not_reported(run, plan):
    plan.write_text(re.sub("(permutations|pairings) = .*", r"\1 = false", plan.read_text()))
    assert not re.search("pairings|Re-randomization", run("analyze", plan)[1])


def test_warnings_go_to_standard_error(run, plan):
    Path("titled.csv").write_text("Final export\n" + Path("udca2.csv").read_text())
    _, out, err = run("analyze", plan, "--data", "titled.csv")
    assert out == run("analyze", plan)[1]
    assert err.startswith("warning: Row 2 is read as the header")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "", "empty"),
        (lambda text: text[:-30], "truncated"),
        (lambda text: text.replace('"stage"', '"bili"'), "duplicate headers"),
        (lambda text: text + text.splitlines()[1], "duplicate rows"),
        (
            lambda text: text.replace("1,1,1,1,5.1", "1,0,1,1,5.1", 1),
            "arm 'trt' changes within a patient",
        ),
        (lambda text: text.replace("1890", "lost", 1), "'lost' for patient 2 (row 2)"),
    ],
)
def test_bad_data_exit_2_with_the_cause(run, plan, damage, words):
    Path("bad.csv").write_text(damage(Path("udca2.csv").read_text()))
    code, out, err = run("analyze", plan, "--data", "bad.csv", "--report", "report.html")
    assert (code, out) == (2, "")
    assert words in err
    assert not Path("report.html").exists()


@pytest.mark.parametrize(
    "args",
    [
        ("counts", -1, 2, 3),
        ("analyze", "absent.toml"),
        ("analyze", "udca2.csv"),
        ("sample-size", "--p-tie", 0.2),
        ("plan", "plan.toml"),
    ],
)
def test_other_bad_input_exits_2(run, plan, args):
    code, out, err = run(*args)
    assert (code, out, err[:7]) == (2, "", "error: ")


@pytest.mark.parametrize(
    "target", ["udca2.csv", "plan.toml", "link.html", "absent/report.html", "."]
)
def test_a_report_never_replaces_an_input(run, plan, target):
    os.link("udca2.csv", "link.html")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run("analyze", plan, "--report", target)[0] == 2
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_failed_write_leaves_the_old_report(run, plan, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    Path("report.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert run("analyze", plan, "--report", "report.html")[0] == 2
    assert Path("report.html").read_text() == "old"
    assert len(list(Path().iterdir())) == 3


def test_a_replaced_report_stays_private(run, plan):
    Path("report.html").touch(0o600)
    assert run("analyze", plan, "--report", "report.html")[0] == 0
    assert Path("report.html").stat().st_mode & 0o777 == 0o600


def test_running_out_of_memory_is_a_message(run, plan, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("wrframe.cli.analyze_file", exhausted)
    code, _, err = run("analyze", plan)
    assert (code, "not enough memory" in err) == (2, True)
