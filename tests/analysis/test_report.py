import base64
import hashlib
import html
import os
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from cases import SEVEN, coarse_trial, random_hierarchy
from playwright.sync_api import sync_playwright

import wrframe as wr
from wrframe.errors import for_reader

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")
SCRIPT = "<script>document.title='run'</script>"


def words(path):
    return html.unescape(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")))


@pytest.fixture(scope="module")
def udca_report(tmp_path_factory):
    analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
    return analysis.report(tmp_path_factory.mktemp("report") / "udca.html")


def test_the_report_holds_what_is_needed_to_repeat_it(udca_report):
    data = wr.datasets.path("udca2.csv")
    assert hashlib.sha256(data.read_bytes()).hexdigest() in words(udca_report)
    assert str(data.parent) not in words(udca_report)
    Path("plan.toml").write_text(
        html.unescape(re.search("(?s)<pre>(.*)</pre>", udca_report.read_text())[1])
    )
    assert (
        wr.analyze_file("plan.toml", data).report("again.html").read_text()
        == udca_report.read_text()
    )


def test_the_hazard_ratio_is_that_of_r():
    plan = wr.Plan(SEVEN, "trt", treated=1, sections=["first_event"])
    udca_report = wr.datasets.load_udca().wr.analyze(plan).report("report.html")
    # coxph(Surv(time, event) ~ trt) on the first of the seven endpoints
    assert "hazard ratio is 0.491 (95% CI 0.302 to 0.799; p = 0.004)" in words(udca_report)


@pytest.mark.parametrize(("treated", "ratio"), [(1, "2.063"), (0, "0.485")])
def test_the_opening_sentence_follows_the_direction(treated, ratio):
    analysis = wr.datasets.load_udca().wr.analyze(wr.Plan(SEVEN, "trt", treated=treated))
    assert re.search(f"ratio is {ratio} .* favours trt = 1", words(analysis.report("report.html")))


@pytest.mark.parametrize(
    ("change", "options", "expected"),
    [
        ({"death_event": 0}, {"matching": {"on": "x1"}}, "favours neither arm"),
        ({"death_event": lambda d: 1 - d.trt}, {"strata": "site"}, "no finite estimate"),
        (
            {"twin": lambda d: d.groupby("trt").cumcount().where(lambda k: k < 9)},
            {"pair": "twin"},
            "In 9 matched pairs",
        ),
        ({}, {"matching": {"covariates": "x1", "score": "propensity"}}, "not blind to the arm"),
        ({}, {"matching": {"on": ["x1", "x2"], "method": "optimal"}}, "Mahalanobis"),
    ],
)
def test_awkward_analyses_still_give_a_report(change, options, expected):
    plan = wr.Plan(["death"], "trt", treated=1, permutations=19, pairings=5, **options)
    analysis = coarse_trial(80, 0).assign(**change).wr.analyze(plan)
    text = words(analysis.report("report.html"))
    assert expected in text
    assert analysis.warnings
    assert for_reader(analysis.warnings[-1]).partition(". ")[0] in text


def test_the_checksum_of_a_frame_follows_its_values():
    trial, plan = (
        coarse_trial(80, 0),
        wr.Plan(max(map(random_hierarchy, range(9)), key=len), "trt", treated=1),
    )
    frames = (trial, trial.copy(), trial.assign(score=trial.score.mask(trial.id == 1, 9)))
    first, same, changed = (
        re.findall("[0-9a-f]{64}", words(df.wr.analyze(plan).report("r.html"))) for df in frames
    )
    assert first == same != changed


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        (pytest.fail if os.environ.get("WRFRAME_NEEDS_PROGRAMS") else pytest.skip)("no browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


def visit(browser, path):
    page, requests = browser.new_page(viewport={"width": 800, "height": 900}), []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: requests.append(message.text))  # as for a blocked request
    page.goto(path.as_uri(), wait_until="networkidle")
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")
    assert page.evaluate(
        "[...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )
    return page


def test_the_report_in_a_browser(browser, udca_report):
    page = visit(browser, udca_report)
    assert re.search(
        r"\(UDCA\).*\(placebo\).*2\.429.*favours UDCA", page.locator("header p").first.inner_text()
    )
    assert (page.locator("figure img").count(), page.locator("table").count()) == (5, 8)
    page.locator("summary").first.click()
    table = page.locator("details table").first
    first_row = wr.analyze_file(wr.datasets.path("udca.toml")).breakdown().iloc[0]
    cells = table.locator("tbody tr").first.locator("td").all_inner_texts()
    counts = [str(first_row[name]) for name in ("wins", "losses", "undecided")]
    assert [cell.split()[0] for cell in cells[:4]] == ["death", *counts]


def test_labels_appear_as_typed_in_a_browser(browser):
    names = [SCRIPT, "a & b", "$x_1$", "W" * 90]
    trial = wr.simulate_trial(80, hazards=dict.fromkeys(names, 0.2))
    trial = trial.assign(
        trt=trial.trt.map({1: "<b>drug</b>", 0: "{{ 7 * 7 }}"}), id="<i>" + trial.id.astype(str)
    )
    trial.loc[0, "a & b_time"] = pd.NA
    plan = wr.Plan(names, "trt", treated="<b>drug</b>", title=f"</title>{SCRIPT}")
    page = visit(browser, trial.wr.analyze(plan).report("report.html"))
    assert page.title() == plan.title
    assert page.locator("script, b, i").count() == 0
    for label in (*names, "<b>drug</b>", "{{ 7 * 7 }}"):
        assert label in page.inner_text("body")
    assert "<i>1" not in page.inner_text("body")
    svg = base64.b64decode(page.locator("img").first.get_attribute("src").split(",")[1]).decode()
    assert ">$x_1$<" in svg
    assert ">a &amp; b<" in svg
