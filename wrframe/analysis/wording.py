"""An analysis in words: the sentences and tables that the terminal and the report share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from wrframe.analysis import sections
from wrframe.analysis.plan import Plan
from wrframe.comparison import pair_table
from wrframe.endpoints import Endpoint
from wrframe.errors import plural
from wrframe.inference.intervals import NO_EFFECT
from wrframe.inference.results import format_interval, format_level, format_number, state_pvalue
from wrframe.inference.ustatistics import PERMUTATION_TEST
from wrframe.reporting import tables

if TYPE_CHECKING:
    from wrframe.analysis.analysis import Analysis

ANALYSIS_NAMES = {"matched": "Matched pairs", "all_pairs": "All pairs"}
_STATUSES = {
    "read": "Read",
    "other_arm": "In another arm",
    "compared": "In the two arms",
    "no_score": "Without a score",
    "unpaired": "Unpaired",
    "paired": "Paired",
}


def listing(items: Iterable[object], last: str = "and") -> str:
    """Join items as prose does."""
    *most, final = map(str, items)
    return f"{', '.join(most)} {last} {final}" if most else final


def arm_names(analysis: Analysis) -> tuple[str, str]:
    """Name the treated and the control arm. A bare code needs its column to mean anything."""

    def name(labels: list[object]) -> str:
        if all(isinstance(label, str) for label in labels):
            return listing(labels, "or")
        codes = (f"{label:g}" if isinstance(label, float) else label for label in labels)
        return f"{analysis.plan.arm} = {listing(codes, 'or')}"

    plan, arms = analysis.plan, analysis._arms
    return (
        plan.treated_name or name(arms.treated_labels),
        plan.control_name or name(arms.control_labels),
    )


def why_not_rerandomized(plan: Plan) -> str:
    """Say what rules the re-randomization test out, or return nothing."""
    if plan.matching is None:
        return "the plan has no matching to repeat"
    if not plan.randomized:
        return "the plan declares the study not randomized"
    if "propensity_score" in sections.match_keywords(plan.matching)["on"]:
        return "a propensity score is not blind to the arm"
    return ""


def is_rerandomized(plan: Plan) -> bool:
    """Tell whether the plan asks for the re-randomization test, and may have it."""
    return bool(plan.permutations) and not why_not_rerandomized(plan)


def time_to_first(endpoints: Sequence[Endpoint]) -> str:
    """Name the outcome of a Cox model."""
    first = "the first of " if len(endpoints) > 1 else ""
    return f"the time to {first}{listing(endpoint.name for endpoint in endpoints)}"


def result_sentences(analysis: Analysis) -> list[str]:
    """State each result in a sentence that names both arms and the direction."""
    ours, theirs = arm_names(analysis)
    ratios = analysis.summary().query("estimand == 'win_ratio'").drop_duplicates("analysis")
    sentences = []
    for row in ratios.to_dict("records"):
        total, ratio = row["wins"] + row["losses"] + row["ties"], row["estimate"]
        pairs = (
            f"{total:,} matched"
            if row["analysis"] == "matched"
            else f"all {total:,} treated-control"
        )
        name = "win ratio"
        if row["analysis"] == "all_pairs" and analysis.plan.strata:
            pairs, name = f"{pairs} same-stratum", "weighted win ratio"
        level = format_level(analysis.plan.confidence_level)
        if math.isnan(ratio) or ratio == NO_EFFECT["win_ratio"]:
            verdict = "favours neither arm"
        else:
            verdict = f"favours {ours if ratio > 1 else theirs}"
            if row["lower"] <= 1 <= row["upper"]:
                verdict += ", though the interval includes 1"
            elif math.isnan(row["lower"]):
                verdict += ", though its uncertainty is unknown"
        sentences.append(
            f"In {pairs} pairs, the treated arm ({ours}) did better than the control arm "
            f"({theirs}) in {row['wins']:,} and worse in {row['losses']:,}: the {name} is "
            f"{'infinite' if ratio == math.inf else format_number(ratio)} ({level} CI "
            f"{format_interval(row['lower'], row['upper'])}; {state_pvalue(row['pvalue'])}), "
            f"which {verdict}."
        )
    return sentences


def account_view(analysis: Analysis) -> pd.DataFrame:
    """Word the account of patients."""
    account = analysis.account()
    view = {"Patients": [_STATUSES[status] for status in account["status"]]}
    for name in ("treated", "control", "total"):
        view[name.title()] = [f"{count:,}" for count in account[name]]
    return pd.DataFrame(view)


def pairing_range(spread: pd.DataFrame) -> dict[str, float]:
    """Return the lowest, median and highest win ratio over the pairings that have one."""
    ratios = np.sort(spread["win_ratio"].dropna().to_numpy())
    ends = (ratios[0], np.median(ratios), ratios[-1]) if len(ratios) else (math.nan,) * 3
    return dict(zip(("min", "median", "max"), map(float, ends), strict=True))


def rerandomization_sentence(analysis: Analysis) -> str:
    """Set the re-randomization p-value beside the paired test's, or say why there is none."""
    plan, tested = analysis.plan, analysis._rerandomized
    if tested is None or analysis.pairs is None:
        return f"No re-randomization test: {why_not_rerandomized(plan) or 'the plan turns it off'}."
    paired = pair_table.test(analysis.pairs, plan.test)
    return (
        f"Re-randomization test: {state_pvalue(tested.pvalue)}, beside "
        f"{state_pvalue(paired.pvalue)} for the {plan.test} test. {tested.note}"
    )


def varies(spread: pd.DataFrame) -> bool:
    """Tell whether the pairings differ in their counts."""
    return len(spread[["wins", "losses", "ties"]].drop_duplicates()) > 1


def sensitivity_sentence(analysis: Analysis) -> str:
    """State the range of results over equally good pairings."""
    spread = analysis._pairings
    if spread is None:
        return "No range over pairings: the plan turns it off."
    if not varies(spread):
        return f"Over {plural(len(spread), 'pairing')} under other seeds, the counts do not vary."
    low, median, high = map(format_number, pairing_range(spread).values())
    alpha = 1 - analysis.plan.confidence_level
    return (
        f"Over {len(spread):,} equally good pairings, the win ratio ranges from {low} to {high} "
        f"(median {median}), and p is below {alpha:.3g} in {(spread['pvalue'] < alpha).mean():.1%}."
    )


def permutation_sentence(analysis: Analysis) -> list[str]:
    """Give the Finkelstein-Schoenfeld test where the U-statistic one is undefined or shaky."""
    if not analysis.all_pairs.test().note:
        return []
    pvalue = analysis.all_pairs.test(PERMUTATION_TEST).pvalue
    return [f"Finkelstein-Schoenfeld test: {state_pvalue(pvalue)}."]


def breakdowns(analysis: Analysis) -> dict[str, pd.DataFrame]:
    """Return the table by endpoint of each analysis that was run."""
    matched = {} if analysis.pairs is None else {"matched": pair_table.breakdown(analysis.pairs)}
    return {**matched, "all_pairs": analysis.all_pairs.breakdown()}


def analysis_text(analysis: Analysis, *, resample: bool = False) -> str:
    """Set the analysis in plain text; with `resample`, also what takes long to compute."""
    summary, level = analysis.summary(), analysis.plan.confidence_level
    parts = [
        *map(tables.paragraph, result_sentences(analysis)),
        tables.to_text(account_view(analysis)),
    ]
    for name, breakdown in breakdowns(analysis).items():
        parts.append(f"{ANALYSIS_NAMES[name]}\n{tables.to_text(tables.breakdown_view(breakdown))}")
        parts.append(tables.summary_text(summary[summary["analysis"] == name], level))
        if name == "all_pairs":
            parts += permutation_sentence(analysis)
        elif resample and analysis.plan.matching is not None:
            remarks = rerandomization_sentence(analysis), sensitivity_sentence(analysis)
            parts.append("\n".join(map(tables.paragraph, remarks)))
    return "\n\n".join(parts)
