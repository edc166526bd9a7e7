"""Each format holds the same numbers, and keeps text as text."""

import base64
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import docx
import openpyxl
import pytest
from cases import html_tables, refused, warned

import wrframe as wr
from wrframe.cli import main

HOSTILE = ["=1+1", r"\input{x}", "a\x07b & 50% #_~^", "[x] \u2265 \u03b2 \u6b7b", "<r>&</r>"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    reports = [
        word
        for suffix in ("html", "docx", "xlsx", "tex")
        for word in ("--report", f"{folder}/r.{suffix}")
    ]
    assert main(["example", "heart-failure", *reports]) == 0
    return folder


@pytest.fixture(scope="module")
def hostile():
    trial = wr.simulate_trial(60, hazards=dict.fromkeys(HOSTILE, 0.2))
    return trial.wr.analyze(
        wr.Plan(
            HOSTILE,
            "trt",
            treated=1,
            title=HOSTILE[1],
            treated_name=HOSTILE[0],
            control_name=HOSTILE[2],
        )
    )


def compiled(path):
    if not shutil.which("pdflatex"):
        (pytest.fail if os.environ.get("WRFRAME_NEEDS_PROGRAMS") else pytest.skip)("no pdflatex")
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", path.name],
        cwd=path.parent,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout
    return path.with_suffix(".pdf")


def printed_tables(folder):
    """The page's tables, less those that are folded away under a figure."""
    page = re.sub("(?s)<details>.*?</details>", "", (folder / "r.html").read_text())
    (folder / "printed.html").write_text(page)
    return list(html_tables(folder / "printed.html").values())


def test_word_has_the_pages_tables_with_headings_captions_and_sharp_figures(folder):
    file = docx.Document(folder / "r.docx")
    assert [
        [[cell.text.replace("\xa0", " ") for cell in row.cells] for row in table.rows]
        for table in file.tables
    ] == printed_tables(folder)
    styled = [(paragraph.style.name, paragraph.text) for paragraph in file.paragraphs]
    assert {("Heading 1", "Subgroups"), ("Caption", "Table 1. The account of patients.")} <= set(
        styled
    )
    assert len(file.inline_shapes) == (folder / "r.html").read_text().count("<img")
    assert all(part.image.px_width >= 2000 for part in file.part.package.image_parts)


def test_excel_stores_numbers_as_numbers(folder):
    book = openpyxl.load_workbook(folder / "r.xlsx")
    figures = (folder / "r.html").read_text().count("<img")
    assert sum(len(sheet._images) for sheet in book) == figures
    assert len(book.sheetnames) == 1 + len(html_tables(folder / "r.html")) + figures
    summary = wr.analyze_file(wr.datasets.path("heart_failure.toml")).summary()
    rows = list(book["2 The primary result"].values)
    assert rows[2] == (
        "Estimand",
        "Estimate",
        "95% CI, lower",
        "95% CI, upper",
        "Method",
        "p",
        "Test",
    )
    for row, expected in zip(
        rows[3:6], summary[["estimate", "lower", "upper", "pvalue"]].to_numpy(), strict=True
    ):
        assert [*row[1:4], row[5]] == pytest.approx(expected, rel=1e-14)
    assert list(book["3 Outcomes by arm"].values)[3][2:] == pytest.approx(
        (52, 52 / 314, 52, 52 / 318)
    )


def test_excel_shows_a_measurement_to_the_digits_of_the_page(folder):
    book = openpyxl.load_workbook(folder / "r.xlsx")
    median, horizon = book["3 Outcomes by arm"]["C9"], book["Figure 6, Results over follow-u"]["A4"]
    assert (median.value, median.number_format) == (pytest.approx(10.8), "#,##0.0")
    assert horizon.value == "90 days"


def test_latex_has_the_pages_tables_and_compiles(folder):
    tabulars = re.findall(r"(?s)\\toprule\n(.*?)\\bottomrule", (folder / "r.tex").read_text())
    found = [
        [
            row.replace("\\%", "%").replace("\\textless{}", "<").split(" & ")
            for row in re.findall(r"(.*) \\\\\n", text)
        ]
        for text in tabulars
    ]
    assert found == printed_tables(folder)
    assert (folder / "r-figure-1.pdf").read_bytes().startswith(b"%PDF")
    assert compiled(folder / "r.tex").exists()


def test_text_stays_text(hostile):
    shown = [name.replace("\x07", "\ufffd") for name in HOSTILE]
    cells = [
        cell
        for sheet in openpyxl.load_workbook(hostile.report("r.xlsx"))
        for row in sheet.iter_rows()
        for cell in row
    ]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert set(shown) <= {cell.value for cell in cells}
    with warned("font lacks"):
        file = docx.Document(hostile.report("r.docx"))
    assert set(shown) <= {
        cell.text for table in file.tables for row in table.rows for cell in row.cells
    }
    for svg in re.findall('base64,([^"]*)', hostile.report("r.html").read_text()):
        assert ElementTree.fromstring(base64.b64decode(svg)).tag.endswith("svg")
    with warned("pdfLaTeX has no"):
        path = hostile.report("a b.tex")
    assert r"\input" not in path.read_text()
    assert compiled(path).exists()


@pytest.mark.parametrize("name", ["r.pdf", "r.RTF", "r.doc", "r.xls"])
def test_other_document_formats_are_refused(hostile, name):
    with refused("Write .(tex|docx|xlsx)"):
        hostile.report(name)


def test_any_other_name_gives_html(hostile):
    assert hostile.report("report.v2").read_text().startswith("<!DOCTYPE html>")


def test_a_failed_write_leaves_the_old_files(hostile, monkeypatch):
    def full_after_one(_):
        monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))

    old = {Path(name): b"old" for name in ("r.tex", "r-figure-1.pdf")}
    for path, content in old.items():
        path.write_bytes(content)
    monkeypatch.setattr(os, "fsync", full_after_one)
    with refused("Cannot write"):
        hostile.report("r.tex")
    assert {path: path.read_bytes() for path in Path().iterdir()} == old
