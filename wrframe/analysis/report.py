"""What the HTML report says, section by section."""

from __future__ import annotations

import hashlib
import os
import platform
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe.analysis import sections, source, wording
from wrframe.analysis.methods import methods_paragraph
from wrframe.analysis.plan import Plan
from wrframe.analysis.wording import ANALYSIS_NAMES
from wrframe.endpoints import first_event
from wrframe.errors import DataError, collect_warnings, plural
from wrframe.inference.intervals import normal_quantile
from wrframe.inference.results import format_interval, format_level, format_number, state_pvalue
from wrframe.matching.scores import fit_risk_model
from wrframe.reporting import files, page, plots, tables
from wrframe.reporting.page import Block, Bullets, Grid, Listing, Picture
from wrframe.version import __version__

if TYPE_CHECKING:
    from wrframe.analysis.analysis import Analysis

_PACKAGES = ("pandas", "numpy", "scipy", "lifelines", "scikit-learn")
_MOST_STRATA_DRAWN = 30


def _outcomes(analysis: Analysis) -> list[Block]:
    arms, rows = analysis._arms, []
    for endpoint in analysis.plan._hierarchy:
        values, form = endpoint._observed(analysis._table.take(arms.either))
        cells = []
        for arm in (arms.treated, arms.control):
            own = values[arm[arms.either]]
            known = own[~np.isnan(own)]
            parts = (
                [form.format(total=known.sum(), mean=known.mean(), median=np.median(known))]
                if len(known)
                else []
            )
            if len(known) < len(own):
                parts.append(f"{len(own) - len(known):,} missing")
            cells.append("; ".join(parts))
        rows.append([endpoint.name, *cells])
    heads = [f"Treated (n = {arms.treated.sum():,})", f"Control (n = {arms.control.sum():,})"]
    view = pd.DataFrame(rows, columns=["Endpoint", *heads])
    return [Grid("All patients of the two arms, paired or not.", view)]


def _by_endpoint(analysis: Analysis) -> list[Block]:
    blocks: list[Block] = []
    for name, table in wording.breakdowns(analysis).items():
        title = ANALYSIS_NAMES[name]
        caption = f"{title}: counts and percentages of {tables.pairs_in(table):,} pairs."
        if name == "all_pairs" and analysis.plan.strata:
            caption += " The ratios are weighted over the strata; the counts are not."
        blocks.append(Grid(caption, tables.breakdown_view(table)))
        caption = f"{title}: how each endpoint splits the pairs that reach it."
        blocks.append(Picture(caption, partial(plots.breakdown, table)))
        if name == "matched" or analysis.pairs is None:
            blocks.append(Picture(f"{title}: the flow down the hierarchy.", analysis.plot.flow))
    return blocks


def _strata(analysis: Analysis) -> list[Block]:
    level, result = analysis.plan.confidence_level, analysis.all_pairs
    table, tested = result.by_stratum(level), result.homogeneity_test()
    view = tables.summary_view(table, level).drop(columns=["Estimand", "Method", "Test"])
    view.insert(0, "Stratum", plots.row_labels(table))
    view.insert(1, "Weight", [f"{weight:.1%}" for weight in table["weight"]])
    blocks: list[Block] = [
        Grid("All pairs: the win ratio in each stratum.", view),
        Bullets(list(dict.fromkeys(filter(None, table["note"])))),
        f"Cochran's Q test of homogeneity: {state_pvalue(tested.pvalue)}. {tested.note}",
    ]
    if len(table) <= _MOST_STRATA_DRAWN:
        blocks.append(
            Picture(
                "The win ratio by stratum.", partial(result.plot.forest, confidence_level=level)
            )
        )
    return blocks


def _estimates(analysis: Analysis) -> list[Block]:
    blocks: list[Block] = []
    for name, rows in analysis.summary().groupby("analysis", sort=False):
        view = tables.summary_view(rows, analysis.plan.confidence_level)
        blocks += [Grid(f"{ANALYSIS_NAMES[str(name)]}.", view), Bullets(tables.notes(rows))]
    blocks += wording.permutation_sentence(analysis)
    blocks.append(
        Picture("The win ratio. An arrow marks a limit beyond the axis.", analysis.plot.forest)
    )
    return blocks + (_strata(analysis) if analysis.plan.strata else [])


def _hazard_ratio(analysis: Analysis) -> list[Block]:
    timed, arms = sections.score_endpoints({}, analysis.plan._hierarchy), analysis._arms
    if not timed:
        return ["There is no hazard ratio: no endpoint is a time to an adverse event."]
    time, event = first_event(timed, analysis._table.take(arms.either))
    data = pd.DataFrame(
        {"treated": arms.treated[arms.either], "first_time": time, "first_event": event}
    )
    data = data.dropna()
    events = [int(data["first_event"][data["treated"] == arm].sum()) for arm in (True, False)]
    seen = f"{events[0]:,} treated and {events[1]:,} control patients had an event"
    try:
        fit = fit_risk_model(data, "treated", "first").summary.iloc[0]
    except DataError:
        return [f"The hazard ratio has no finite estimate: {seen}."]
    level = analysis.plan.confidence_level
    ratio, lower, upper = np.exp(
        fit["coef"] + np.array([0, -1, 1]) * normal_quantile(level) * fit["se(coef)"]
    )
    return [
        f"The conventional hazard ratio is {format_number(ratio)} ({format_level(level)} CI "
        f"{format_interval(lower, upper)}; {state_pvalue(fit['p'])}). Unlike a win ratio, it "
        "favours the treated arm when it is below 1.",
        f"It comes from an unadjusted, unstratified Cox model of {wording.time_to_first(timed)}, "
        f"in {len(data):,} patients; {seen}.",
    ]


def _balance(analysis: Analysis) -> list[Block]:
    if analysis.plan.matching is None:
        return []
    table = analysis.balance()
    view = pd.DataFrame({"Covariate": table["covariate"]})
    for name, heading in (
        ("smd", "SMD"),
        ("treated_mean", "Treated mean"),
        ("control_mean", "Control mean"),
        ("variance_ratio", "Variance ratio"),
    ):
        for when in ("before", "after") if name == "smd" else ("after",):
            view[f"{heading} {when}"] = [
                "" if np.isnan(v) else f"{round(v, 3) + 0.0:.3f}" for v in table[f"{name}_{when}"]
            ]
    return [
        Grid(
            "Standardised mean differences (SMD) are in SDs of all treated patients.",
            view,
        ),
        Picture("Balance before and after matching.", partial(plots.balance, table)),
        Picture("Overlap of the two arms.", analysis.plot.overlap),
    ]


def _sensitivity(analysis: Analysis) -> list[Block]:
    if analysis.plan.matching is None:
        return []
    blocks: list[Block] = [wording.sensitivity_sentence(analysis)]
    if analysis._pairings is not None and wording.varies(analysis._pairings):
        blocks.append(
            Picture(
                "The win ratio when equal distances are settled otherwise.", analysis.plot.pairings
            )
        )
    return [*blocks, wording.rerandomization_sentence(analysis)]


def _provenance(analysis: Analysis) -> list[Block]:
    plan = analysis.plan
    facts = [f"SHA-256 of {name}: {digest}" for name, digest in analysis._checksums.items()]
    if not facts:
        facts.append(
            f"SHA-256 of the columns that the plan reads, as CSV: {_frame_checksum(analysis)}"
        )
    if plan.matching is not None:
        facts.append(
            f"Seeds: {analysis._matching['seed']} for matching, {plan.seed} for resampling"
        )
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
    facts.append(f"Versions: wrframe {__version__}, Python {platform.python_version()}, {versions}")
    return [
        Bullets(facts),
        "Save this plan as plan.toml, and run: wrframe analyze plan.toml --data FILE",
        Listing(plan.to_toml()),
    ]


def _frame_checksum(analysis: Analysis) -> str:
    # Fitted scores are left out, since their last digits can differ between machines.
    read = {analysis._table.id_column, *source.plan_columns(analysis.plan)}
    table = analysis.patients[[name for name in analysis.patients.columns if name in read]]
    return hashlib.sha256(table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()


def check_target(path: str | os.PathLike[str], plan: Plan, data: Path | None) -> Path:
    """Return where a report may be written."""
    return files.check_target(path, source.input_files(plan, data), replaces=(".html", ".htm"))


def write(analysis: Analysis, path: str | os.PathLike[str]) -> Path:
    """Write the report."""
    target = check_target(path, analysis.plan, analysis._path)
    ours, theirs = wording.arm_names(analysis)
    with collect_warnings(silent=True) as raised:
        content: dict[str, list[Block]] = {
            "Patients": [
                Grid(f"Treated: {ours}. Control: {theirs}.", wording.account_view(analysis))
            ],
            "Outcomes by arm": _outcomes(analysis),
            "Wins and losses by endpoint": _by_endpoint(analysis),
            "Estimates": _estimates(analysis),
            "Time to first event": _hazard_ratio(analysis),
            "Balance": _balance(analysis),
            "Sensitivity to the pairing": _sensitivity(analysis),
        }
        warnings = list(dict.fromkeys(analysis.warnings + raised))
        content |= {
            "Warnings": [Bullets(warnings) if warnings else "There were no warnings."],
            "Methods": [methods_paragraph(analysis.plan)],
            "To repeat this run": _provenance(analysis),
        }
        lead = wording.result_sentences(analysis)
        if warnings:
            lead.append(f"The run raised {plural(len(warnings), 'warning')}, listed below.")
        html = page.render(analysis.plan.title, lead, content)
    files.write_whole(target, html)
    return target
