"""The worked examples: UDCA beside the paper's counts, and two simulated studies."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from wrframe import datasets
from wrframe.analysis.analyze import analyze_file
from wrframe.analysis.findings import effects, robustness
from wrframe.analysis.parts import first_page
from wrframe.analysis.parts.methods import rules
from wrframe.analysis.plan import Plan
from wrframe.analysis.result import Analysis, contents_of
from wrframe.comparison import pair_table
from wrframe.core.formats import format_measurement
from wrframe.inference.counts import Counts
from wrframe.inference.estimands import ESTIMANDS
from wrframe.inference.results import result_table
from wrframe.reporting import tables
from wrframe.reporting.blocks import (
    ESTIMATE,
    FULL_PVALUE,
    INTERVAL,
    PVALUE,
    Column,
    Listing,
    Style,
    TableBlock,
)
from wrframe.reporting.text import paragraph, to_text

# The preprint of Stat Methods Med Res 2022;31:1423-1438, by the number of endpoints.
_PUBLISHED = {
    1: ("Death", Counts(10, 3, 71)),
    2: ("Death, transplant", Counts(14, 6, 64)),
    7: ("All seven", Counts(36, 16, 32)),
}
_PAPER_METHODS = {
    "net_benefit": ("wald", "mover-ac", "mover-wilson"),
    "win_ratio": ("pocock", "wald", "wald-log", "fieller", "mover-ac", "mover-wilson"),
}


_NEXT = """Try next:
  wrframe example udca --report   write the whole analysis to udca.html
  wrframe example udca --full     reproduce the paper's tables, by every method
  wrframe example cohort          match a simulated cohort one to four
  wrframe plan plan.toml          start a plan for your own trial"""
_THREE_COUNTS = Style.of(format_measurement, "{} / {} / {}")


def _side_by_side(results: dict[str, Counts]) -> str:
    columns = []
    for heading, counts in results.items():
        cells = {"Wins / losses / ties": _THREE_COUNTS(counts.wins, counts.losses, counts.ties)}
        for estimand, methods in _PAPER_METHODS.items():
            name = ESTIMANDS[estimand].title
            for method in methods:
                estimate = getattr(counts, estimand)(method)
                cells[name] = ESTIMATE(estimate.estimate)
                cells[f"  {name} 95% CI, {method}"] = INTERVAL(estimate.lower, estimate.upper)
        for method in ("mcnemar", "pocock", "exact"):
            cells[f"p, {method}"] = FULL_PVALUE(counts.test(method).pvalue)
        columns.append(Column(heading, list(cells.values())))
    return to_text([TableBlock("", [Column("Endpoint", list(cells)), *columns])])


def _why_they_differ(analysis: Analysis) -> str:
    published = _PUBLISHED[len(analysis.plan.endpoints)][1].win_ratio().estimate
    ratios = robustness.pairings(contents_of(analysis).run)["win_ratio"]
    place = "inside" if ratios.min() <= published <= ratios.max() else "outside"
    return paragraph(
        "The paper gives its counts, but neither its pairs nor its matching recipe, so its pairs "
        "cannot be rebuilt from the patient data. Part 1 is one stated recipe, not tuned to agree; "
        "where counts coincide, the pairs need not. "
        "Many patients share a score, so even one recipe allows many equally good pairings: under "
        f"this one the seven-endpoint ratio ranges from {ratios.min():.2f} to {ratios.max():.2f}. "
        f"The published {published:.2f} lies {place} that range, above "
        f"{(ratios < published).mean():.0%} of the {len(ratios):,} pairings."
    )


def _three_answers(analysis: Analysis) -> str:
    run = contents_of(analysis).run
    arm = effects.regression_terms(run).iloc[0].rename({"win_ratio": "estimate"}).to_dict()
    rows = pd.DataFrame([*effects.raw_and_adjusted(run).values(), arm])
    names = [
        "The paper's method",
        "Adjusted for the gaps in risk",
        "Win regression, with no pairing",
    ]
    columns = [
        Column("Answer", names),
        *tables.estimate_columns(rows, "Win ratio"),
        Column.of("p", PVALUE, rows["pvalue"]),
    ]
    return to_text(
        [
            TableBlock(
                "Three answers on all seven endpoints, between patients of like risk:", columns
            )
        ]
    )


def _udca_in_full(analysis: Analysis) -> str:
    """Reproduce the paper's tables, given the seven-endpoint analysis."""
    plan, ours = analysis.plan, {}
    for depth, (heading, _) in _PUBLISHED.items():
        shorter = replace(plan, endpoints=plan.endpoints[:depth])
        pairs = (analysis if shorter == plan else analyze_file(shorter)).pairs
        assert pairs is not None
        ours[heading] = pair_table.counts(pairs)
    return "\n\n".join(
        [
            "The UDCA trial: ursodeoxycholic acid (trt = 1) against placebo (trt = 0)",
            "PART 1. FROM PATIENT DATA, by wrframe",
            paragraph(
                "For each hierarchy: a Cox score of stage and bilirubin for the time to its first "
                "event, then matching, closest pair first."
            ),
            _side_by_side(ours),
            _three_answers(analysis),
            "All seven endpoints, in full:",
            contents_of(analysis).text(),
            "PART 2. THE PAPER'S TABLE, recomputed from its published counts (no patient data)",
            _side_by_side(dict(_PUBLISHED.values())),
            paragraph(
                "The paper is Matsouaka, Stat Methods Med Res 2022;31:1423-1438. Its preprint, "
                "with Coles, misprints Pocock's upper limit on seven endpoints as 9.08. Its limit "
                "of 575.59 on death comes from rounding z to 1.96."
            ),
            "WHY THE TWO DIFFER",
            _why_they_differ(analysis),
        ]
    )


def _udca_plan() -> Plan:
    plan = Plan.from_toml(datasets.path("udca.toml"))
    return replace(plan, regression={"covariates": ["risk_score"]})


def _udca_in_brief(analysis: Analysis) -> str:
    run = contents_of(analysis).run
    results = {
        "wrframe, from the patient data": run.results.matched.row(),
        "  adjusted for the gaps in risk": effects.raw_and_adjusted(run)["adjusted"],
        "The paper, from its counts": _PUBLISHED[7][1]._comparison.row(),
    }
    rows = result_table(list(results.values()))
    columns = [
        Column("Result", list(results)),
        Column.of(
            "Wins / losses / ties", _THREE_COUNTS, rows["wins"], rows["losses"], rows["ties"]
        ),
        *tables.estimate_columns(rows, "Win ratio"),
        Column.of("p", PVALUE, rows["pvalue"]),
    ]
    why = (
        "The paper (Stat Methods Med Res 2022;31:1423-1438) does not give its pairs. Many "
        "patients share a risk score, so there are many equally good pairings."
    )
    introduction = [
        next(first_page.patients_in_words(run)),
        "They are paired on a risk score of stage and bilirubin.",
    ]
    return to_text(
        [
            "The UDCA trial: ursodeoxycholic acid against placebo in primary biliary cirrhosis",
            first_page.comparison_in_words(run, "matched"),
            " ".join([*introduction, f"Rules: {rules(run)}."]),
            tables.breakdown(
                run.results.matched.breakdown,
                run.settings.labels,
                "Each pair is decided by the first endpoint that tells its two patients apart:",
            ),
            TableBlock("Beside the published result:", columns, [why]),
            Listing(_NEXT),
        ]
    )


class Example(NamedTuple):
    """An example's plan, and how to tell its story: in brief, and in full."""

    plan: Callable[[], Plan]
    brief: Callable[[Analysis], str]
    full: Callable[[Analysis], str]


def _simulated(what: str, file: str) -> Example:
    def tell(analysis: Analysis, *, full: bool = False) -> str:
        contents = contents_of(analysis)
        opening = (
            f"A SIMULATED {what}: no patient here is real. To study or copy its plan, see "
            f"wrframe.datasets.path({file!r})."
        )
        if not full:
            return to_text([opening, *contents.console()])
        document = contents.document_of("all")
        return to_text([opening, *document.opening, *itertools.chain(*document.sections.values())])

    return Example(lambda: Plan.from_toml(datasets.path(file)), tell, partial(tell, full=True))


EXAMPLES = {
    "udca": Example(_udca_plan, _udca_in_brief, _udca_in_full),
    "heart-failure": _simulated(
        "heart-failure trial, in four ADaM-shaped files", "heart_failure.toml"
    ),
    "cohort": _simulated("observational cohort", "cohort.toml"),
}
