"""The manual and the notebooks are run as a reader would run them."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import nbformat
import pytest
from cases import ROOT
from nbclient import NotebookClient

import wrframe as wr
from wrframe.analysis.schema.keys import SECTION_NAMES
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.analysis.schema.models import RegressionSettings, WeightingSettings
from wrframe.cli import main
from wrframe.endpoints.hierarchy import KINDS
from wrframe.reading.options import ReadOptions
from wrframe.reshaping.layouts import LAYOUTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def blocks(page, *languages):
    found = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"))
    return [(language, code) for language, code in found if language in languages]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python", "pycon")], ids=lambda p: p.name
)
def test_python_examples_run_and_print_what_the_page_shows(page):
    names, runner = {}, doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for language, code in blocks(page, "python", "pycon"):
        if language == "python":
            exec(code, names)
        else:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert runner.run(example, clear_globs=False).failed == 0
            names = example.globs
    assert names["wr"] is wr


def test_the_plan_and_the_commands_in_the_manual_run():
    page = ROOT / "docs" / "plans.md"
    Path("udca.toml").write_text(blocks(page, "toml")[0][1])
    Path("udca2.csv").write_bytes(wr.datasets.path("udca2.csv").read_bytes())
    commands = [line for _, code in blocks(page, "sh") for line in code.splitlines()]
    assert {
        main(shlex.split(line, comments=True)[1:]) for line in commands if "example" not in line
    } == {0}


def test_the_tutorials_plan_gives_the_result_of_its_steps():
    page = ROOT / "docs" / "tutorial.md"
    Path("plan.toml").write_text(blocks(page, "toml")[0][1])
    Path("udca.csv").write_bytes(wr.datasets.path("udca.csv").read_bytes())
    assert main(shlex.split(blocks(page, "sh")[0][1])[1:]) == 0
    assert Path("report.docx").exists()
    assert f"\n{wr.analyze_file('plan.toml').win_ratio():.2f}\n" in page.read_text()


def _imputed(trial):
    died_before = trial.assign(died=(trial.death_event == 1) & (trial.death_time <= 90))
    stack = died_before.wr.impute("kccq", ["x1", "x2"], arm="arm", unless="died")
    kccq = wr.Continuous("kccq", better="higher", threshold=5)
    endpoints = ["death", wr.Recurrent("admission", tiebreak="first"), kccq]
    how = {"strata": "severe", "horizon": 90, "imputation": "imputation"}
    return stack.wr.all_pairs(endpoints, "arm", treated="drug", **how).test().pvalue


def _pooled(trial):
    walk = wr.Visits("walk", list(trial.filter(like="walk_")), better="higher", threshold=30)
    endpoints = ["death", wr.Recurrent("admission", tiebreak=None), walk]
    result = trial.wr.all_pairs(endpoints, "trt", treated=1, strata="severe")
    return result.test("finkelstein-schoenfeld").pvalue


def _door(trial):
    rank = trial.door.astype(str).map({"died": 0, "two harms": 1, "one harm": 2, "no harm": 3})
    higher = wr.Continuous("rank", better="higher")
    return trial.assign(rank=rank).wr.all_pairs([higher], "trt", treated=1).test().pvalue


def _non_inferior(trial):
    result = trial.wr.all_pairs(["death", "admission"], "trt", treated=1, horizon=365)
    return result.test(alternative="greater", null=0.8).pvalue


def _ventilator_free(trial):
    known = trial[(trial.death_time > 28) | (trial.death_event == 1)]
    assert len(known) < len(trial)
    died = trial.death_time.le(28).astype(float).where(trial.id.isin(known.id))
    endpoints = [
        wr.Binary("died", better=0, stop_if_both=True),
        wr.Continuous("ventilated", better="lower"),
    ]
    return trial.assign(died=died).wr.all_pairs(endpoints, "trt", treated=1).test().pvalue


def _out_of_hospital(trial):
    days = [
        min(end, 180) - sum(min(start + 6, end, 180) - start for start in starts if start < 180)
        if end >= 180 or died
        else None
        for end, died, starts in trial[["death_time", "death_event", "admission_times"]].to_numpy()
    ]
    endpoints = [
        wr.TimeToEvent("death", stop_if_both=True),
        wr.Continuous("days", better="higher", threshold=3),
    ]
    return (
        trial.assign(days=days).wr.all_pairs(endpoints, "trt", treated=1, horizon=180).test().pvalue
    )


@pytest.mark.parametrize(
    ("number", "by_steps", "words"),
    [
        (0, _imputed, "Imputed values"),
        (1, _pooled, "Each arm against control"),
        (2, _door, "The win probability"),
        (3, _non_inferior, "non-inferior"),
        (4, _ventilator_free, "Days of ventilation"),
        (5, _out_of_hospital, "days_out"),
    ],
)
def test_a_recipe_runs_the_test_that_it_describes(number, by_steps, words):
    page, names = ROOT / "docs" / "recipes.md", {}
    exec(blocks(page, "python")[0][1], names)
    Path("plan.toml").write_text(blocks(page, "toml")[number][1])
    analysis = wr.analyze_file("plan.toml")
    assert analysis.test().pvalue == pytest.approx(by_steps(names["trial"]))
    assert words in analysis.report("report.html").read_text()


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def printed(notebook):
    """What the cells print, the text of their results, and how many figures they draw."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    stdout = "".join(output.text for output in outputs if output.get("name") == "stdout")
    results = [o.data["text/plain"] for o in outputs if o.output_type == "execute_result"]
    # pandas 3 writes a missing text as NaN, where pandas 2 has None.
    words = " ".join([stdout, *results]).replace("None", "NaN").split()
    return words, sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_a_notebook_runs_and_its_saved_output_is_current(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    saved = printed(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert printed(notebook) == saved
    assert saved[1] > 0


def reference_entries():
    text = "\n".join(path.read_text() for path in (ROOT / "docs" / "api").glob("*.rst"))
    return {
        name.rpartition(".")[2]
        for name in re.findall(r"(?m)^\.\. (?:auto\w+|py:\w+):: (\S+)", text)
    }


def public(item):
    return [name for name in dir(item) if not name.startswith("_")]


def test_the_reference_has_every_name_method_and_plot():
    udca = wr.datasets.load_udca()
    analysis = udca.wr.analyze(wr.Plan(["death"], "trt", treated=1, regression={}))
    plots = [owner.plot for owner in (udca.wr, analysis, analysis.all_pairs, analysis.regression)]
    names = {*wr.__all__, *wr.datasets.__all__, *(type(plot).__name__ for plot in plots)} - {
        "datasets"
    }
    assert names == reference_entries()
    overview, figures = (
        (ROOT / "docs" / name).read_text() for name in ("reference.md", "reports.md")
    )
    assert [name for name in public(udca.wr) if f"`.wr.{name}`" not in overview] == []
    assert [name for plot in plots for name in public(plot) if f"`{name}`" not in figures] == []
    assert [name for name in SECTION_NAMES if f"`{name}`" not in figures] == []


def test_the_manual_has_every_plan_key_command_and_flag(capsys):
    tables = [
        wr.Plan,
        MatchingSettings,
        WeightingSettings,
        RegressionSettings,
        ReadOptions,
        *KINDS.values(),
    ]
    steps = [
        wr.add_value,
        wr.add_events,
        *(layout.reshaper for layout in LAYOUTS.values() if layout.reshaper),
    ]
    keys = {key for item in tables + steps for key in inspect.signature(item).parameters}
    page = (ROOT / "docs" / "plans.md").read_text()
    assert [
        key
        for key in keys - {"df", "table", "adtte", "file"}
        if not re.search(rf"`\[*{key}\]*`", page)
    ] == []
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"(?m)^    (\w[\w-]+)", capsys.readouterr().out)
    assert len(commands) == 5
    for command in commands:
        with pytest.raises(SystemExit):
            main([command, "--help"])
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `{command}")]
        assert [
            flag
            for flag in re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out)
            if flag not in row + "--help"
        ] == []


def test_statistical_functions_cite_their_sources():
    not_statistical = (
        "wrframe.reading",
        "wrframe.reshaping",
        "wrframe.cutting",
        "wrframe.analysis",
        "wrframe.planning.trial",
    )
    functions = [
        item
        for name in wr.__all__
        if inspect.isfunction(item := getattr(wr, name))
        and not item.__module__.startswith(not_statistical)
    ]
    assert len(functions) > 20
    assert [
        (f.__name__, h)
        for f in functions
        for h in ("Raises", "See Also", "References")
        if f"{h}\n---" not in inspect.getdoc(f)
    ] == []
