"""The methods paragraph, written from the plan."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

from wrframe.analysis import sections
from wrframe.analysis.plan import Plan
from wrframe.analysis.wording import is_rerandomized, listing, time_to_first
from wrframe.endpoints import TimeToEvent
from wrframe.inference.results import format_level
from wrframe.version import __version__

_ALGORITHMS = {
    "nearest": "closest pair first",
    "optimal": "forming as many pairs as possible at the least total squared distance",
    "rank": "by rank, after dropping the larger arm's surplus at random",
}
_WEIGHTS = {
    "cmh": "Cochran-Mantel-Haenszel weights",
    "pairs": "weights proportional to their pairs",
    "equal": "equal weights",
}


def _score(plan: Plan, matching: Mapping[str, Any]) -> str:
    if "on" in matching:
        distance = "the Mahalanobis distance of " if len(matching["on"]) > 1 else ""
        return distance + listing(matching["on"])
    covariates = listing(matching["covariates"])
    if matching.get("penalizer"):
        covariates += f", with a ridge penalty of {matching['penalizer']:g}"
    if matching.get("score") == "propensity":
        return f"the logit of a propensity score (a logistic regression on {covariates})"
    outcome = time_to_first(sections.score_endpoints(matching, plan._hierarchy))
    return (
        f"a risk score (the linear predictor of a Cox model of {outcome} "
        f"on {covariates}, fitted to all patients without the arm)"
    )


def _matching(plan: Plan, matching: Mapping[str, Any]) -> list[str]:
    settings = sections.match_keywords(matching)
    how = _ALGORITHMS[settings["method"]]
    if settings["caliper"] is not None:
        how += f", within a caliper of {settings['caliper']:g} standard deviations"
    if settings["exact"]:
        how += f", and exactly on {listing(settings['exact'])}"
    sentences = [
        f"Patients were matched one to one, without replacement, on {_score(plan, matching)},",
        f"{how}.",
        f"Equal distances were settled at random (seed {settings['seed']}).",
    ]
    if plan.pairings:
        sentences.append(
            f"Matching was repeated under {plan.pairings:,} other seeds, as a sensitivity analysis."
        )
    if is_rerandomized(plan):
        within = " within the exact strata" if settings["exact"] else ""
        sentences.append(
            f"A re-randomization test permuted the arms{within} {plan.permutations:,} times, "
            "matching again each time."
        )
    return sentences


def methods_paragraph(plan: Plan) -> str:
    """Describe the analysis for a paper's methods section."""
    alike = itertools.groupby(plan._hierarchy, lambda endpoint: endpoint._rule())
    endpoints = "; ".join(f"{listing(e.name for e in run)} ({rule})" for rule, run in alike)
    sentences = [
        "Pairs of one treated and one control patient were compared on these endpoints, in order, "
        f"until one decided: {endpoints}.",
        "A pair that none decided was a tie, and a missing value left its endpoint undecided.",
    ]
    if any(isinstance(endpoint, TimeToEvent) for endpoint in plan.endpoints):
        sentences.append("Censored times were compared by Gehan's rule.")
    if plan.matching is not None:
        sentences += _matching(plan, plan.matching)
    elif plan.pair is not None:
        sentences.append(f"Matched pairs were taken from the column {plan.pair}.")
    if plan.matching is not None or plan.pair is not None:
        method = "every available method" if plan.method == "all" else f"the {plan.method} method"
        sentences.append(
            f"For matched pairs, intervals used {method} and p-values the {plan.test} test "
            "(see Matsouaka and Coles, Stat Methods Med Res 31(8), 2022)."
        )
    strata = (
        f" within strata of {listing(plan.strata)}, pooled with {_WEIGHTS[plan.weights]}"
        if plan.strata
        else ""
    )
    sentences += [
        f"The all-pairs analysis compared every treated patient with every control{strata}.",
        "Its intervals and tests used the first-order U-statistic variance, on the log scale for "
        "the win ratio and the inverse hyperbolic tangent scale for the net benefit.",
        f"Intervals are {format_level(plan.confidence_level)}, and tests are two-sided.",
        f"The software was wrframe {__version__}.",
    ]
    return " ".join(sentences)
