"""The methods, as a text to adapt for a manuscript. It cites by the keys of `REFERENCES`."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator

from wrframe.analysis.findings import outcomes, repeats
from wrframe.analysis.findings.sensitivity import planned_variants
from wrframe.analysis.parts.outcomes import drawn_endpoints
from wrframe.analysis.parts.patients import population
from wrframe.analysis.parts.pictures import has_maraca
from wrframe.analysis.parts.robustness import tipping_points
from wrframe.analysis.parts.words import labelled
from wrframe.analysis.results import ALL_PAIRS
from wrframe.analysis.run import Run
from wrframe.analysis.schema.matching import MatchingSettings
from wrframe.analysis.schema.models import WeightingSettings
from wrframe.analysis.settings import Settings
from wrframe.core import arguments
from wrframe.core.formats import format_confidence, listing, with_unit
from wrframe.endpoints.hierarchy import labels_of, rule_in_words, time_to_first
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import single_events, timed
from wrframe.inference.homogeneity import HOMOGENEITY_TESTS
from wrframe.inference.names import U_STATISTIC, interval_name, name_of_test
from wrframe.version import __version__

_ALGORITHMS = {
    "nearest": "closest pair first",
    "optimal": "forming as many pairs as possible at the least total squared distance",
    "rank": "by rank, after dropping the larger arm's surplus at random",
}
_STRATUM_WEIGHTS = {
    "cmh": "Cochran-Mantel-Haenszel weights",
    "pairs": "weights proportional to their pairs",
    "equal": "equal weights",
}
_TARGETS = {
    "overlap": "Overlap weights (Li et al. 2018)",
    "all": "Inverse-probability weights",
    "treated": "Weights for the effect on the treated",
}
_SPENDING = {"obrien-fleming": "O'Brien-Fleming", "pocock": "Pocock"}


def rules(run: Run) -> str:
    """List the endpoints in order, each run of them with its rule."""
    unit = run.plan.time_unit
    alike = itertools.groupby(run.settings.cut_endpoints, lambda e: rule_in_words(e, unit))
    return "; ".join(f"{listing(labels_of(same).values())} ({rule})" for rule, same in alike)


def _rests_on_ipcw(settings: Settings) -> bool:
    return settings.plan.censoring == "ipcw" and not settings.has_pairs


def _strategy(settings: Settings) -> str:
    """Name a plan's strategy for intercurrent events, in the terms of ICH E9(R1)."""
    if settings.plan.censor_at is None:
        copies = any(step.like_control for step in settings.imputations)
        return "treatment policy" + (
            ", with later missing scores like the controls'" if copies else ""
        )
    if _rests_on_ipcw(settings) or settings.imputations:
        return "hypothetical, which takes the event as unrelated to prognosis, given the covariates"
    return "while on treatment"


def _patients_and_endpoints(run: Run) -> Iterator[str]:
    settings = run.settings
    if condition := population(run):
        yield f"The population was the patients with {condition}."
    if settings.cutoff is not None:
        yield (
            "Follow-up was cut at the cutoff in today's data, which also hold events that were "
            "reported late."
        )
    cases = (
        [v for v in planned_variants(run)[1:] if _strategy(v.settings) != _strategy(settings)]
        if run.plan.sensitivity
        else []
    )
    if cases or _strategy(settings) != "treatment policy":
        yield f"The strategy for intercurrent events (ICH 2019) was {_strategy(settings)}."
        yield from (f'In "{case.name}" it was {_strategy(case.settings)}.' for case in cases)
    yield (
        "Pairs of one treated and one control patient were compared (Buyse 2010; Pocock et al. "
        f"2012) on these endpoints, in order, until one decided: {rules(run)}."
    )
    yield (
        "A pair that none decided was a tie. Unless stated, a missing value left its endpoint "
        "undecided."
    )
    if single_events(settings.endpoints) and not _rests_on_ipcw(settings):
        yield "Censored times were compared by Gehan's rule."


def _terms(run: Run, how: MatchingSettings | WeightingSettings) -> str:
    details = []
    if how.splines:
        details.append(f"natural cubic splines for {labelled(run, how.splines)}")
    if how.missing == "indicator":
        seen = "" if run.plan.randomized else ", which balance only what was seen"
        details.append(f"indicators of missing values{seen}")
    if how.penalizer:
        details.append(f"a ridge penalty of {how.penalizer:g}")
    return labelled(run, how.covariates) + (f", with {listing(details)}" if details else "")


def _matching(run: Run, how: MatchingSettings) -> str:
    if how.on:
        score = ("the Mahalanobis distance of " if len(how.on) > 1 else "") + labelled(run, how.on)
    elif how.score == "propensity":
        score = f"the logit of a propensity score (a logistic regression on {_terms(run, how)})"
    else:
        outcome = time_to_first(timed(run.settings.score_endpoints))
        score = (
            f"a risk score (the linear predictor of a Cox model of {outcome} on "
            f"{_terms(run, how)}, fitted to all patients without the arm)"
        )
    algorithm = _ALGORITHMS[how.method]
    if how.caliper is not None:
        algorithm += f", within a caliper of {how.caliper:g} standard deviations"
    if how.exact:
        algorithm += f", and exactly on {labelled(run, how.exact)}"
    ratio = "one" if how.ratio == 1 else f"at most {how.ratio}, in rounds"
    return (
        f"Patients were matched one to {ratio}, without replacement, on {score}, {algorithm}. "
        f"Equal distances were settled at random (seed {how.seed})."
    )


def _matched(run: Run, shown: Collection[str]) -> Iterator[str]:
    if not run.settings.has_pairs:
        return
    plan, comparison, design = run.plan, run.results.matched, run.matched_design
    yield (
        _matching(run, run.settings.matching)
        if run.settings.matching
        else "The matches came with the data."
    )
    method = "every available method" if plan.method == "all" else interval_name(plan.method)
    yield (
        f"The matched intervals were by {method} and the p-values by the "
        f"{name_of_test(comparison.test().method)} test (Matsouaka 2022; Matsouaka and Coles, "
        "preprint)."
    )
    if "mover" in plan.method or plan.method == "all":
        yield "MOVER is the method of variance estimates recovery."
    if comparison.pairs.members is not None:
        yield (
            "Since pairs shared patients, their variance was clustered by both members, which is "
            "wrframe's own extension."
        )
    elif comparison.pairs.sets is not None:
        yield (
            "The sets were the independent units, which is wrframe's own extension of that "
            "interval."
        )
    if design.score is not None and (design.is_adjusted or "other_analyses" in shown):
        yield (
            "For the adjusted result, each pair was scored against its gap in "
            f"{labelled(run, [design.score])}, with a slope fitted within the arms. This "
            "Mantel-Haenszel adjustment is wrframe's own."
        )


def _weights(run: Run) -> Iterator[str]:
    plan, how = run.plan, run.settings.weighting
    if how is not None:
        source = (
            labelled(run, [how.on])
            if how.on
            else f"a logistic regression of the arm on {_terms(run, how)}"
        )
        trim = (
            f" They were 0 outside propensities from {how.trim:g} to {1 - how.trim:g}."
            if how.trim
            else ""
        )
        known = "" if plan.adjust else " The weights were taken as known."
        yield f"{_TARGETS[how.target]} came from {source}.{trim}{known}"
    elif plan.patient_weights:
        yield f"Patients were weighted by {labelled(run, [plan.patient_weights])}, taken as known."
    if plan.adjust and run.settings.is_weighted:
        yield (
            f"Since the weighted arms should not differ in {labelled(run, plan.adjust)}, the "
            "estimate and its variance were adjusted for what difference remained (Koch et al. "
            "1998)."
        )
    elif plan.adjust:
        yield (
            f"It was adjusted for {labelled(run, plan.adjust)} by randomization-based covariance "
            "analysis (Koch et al. 1998)."
        )


def _all_pairs(run: Run) -> Iterator[str]:
    plan, design = run.plan, run.results.all_pairs.design
    strata = (
        f" within strata of {labelled(run, plan.strata)}, pooled with "
        f"{_STRATUM_WEIGHTS[plan.weights]} (Dong et al. 2018)"
        if plan.strata
        else ""
    )
    crude = "crude, and so confounded, " if design.is_confounded else ""
    yield (
        f"The {crude}all-pairs analysis compared every treated patient with every control{strata}."
    )
    if design.is_confounded and run.results.primary != ALL_PAIRS:
        return
    if design.censoring == "ipcw":
        model = "within arms and strata"
        if design.censoring_covariates:
            model = f"in each arm by a Cox model on {labelled(run, design.censoring_covariates)}"
        yield (
            f"Complete cases at {with_unit(design.horizon or 0, plan.time_unit)} were weighted by "
            "the inverse probability of remaining uncensored (IPCW; compare Dong et al. 2020), "
            f"estimated {model}."
        )
    yield from _weights(run)
    scales = (
        "on the log scale for the win ratio and the inverse hyperbolic tangent scale for the net "
        "benefit"
    )
    if design.method != U_STATISTIC:
        scales = (
            "in the method of variance estimates recovery (MOVER), as wrframe extends it from "
            "Matsouaka 2022"
        )
    yield (
        f"Its intervals used the first-order U-statistic variance (Bebu and Lachin 2016), {scales}."
    )
    if design.cluster:
        yield (
            f"The variance allowed for clusters of {labelled(run, [design.cluster])}, with "
            "Student's t."
        )
    if design.test != U_STATISTIC:
        yield (
            f"Its p-values are from the {name_of_test(design.test)} test of the patients' scores "
            "(Finkelstein and Schoenfeld 1999)."
        )
    if monitoring := run.results.monitoring:
        fractions = listing(f"{fraction:g}" for fraction in monitoring.fractions)
        yield (
            f"The looks spent their error by the {_SPENDING[monitoring.spending]} function (Lan "
            f"and DeMets 1983) at the fractions {fractions}, with boundaries from their estimated "
            "correlation (Slud and Wei 1982). Only the primary result and its sensitivity analyses "
            "allow for the looks."
        )


def imputation_models(run: Run) -> dict[str, str]:
    """Describe the model of each column that the plan fills."""
    models = {}
    for step in run.settings.imputations:
        model = "a normal linear model" if step.method == "normal" else "a proportional odds model"
        covariates = arguments.listed(step.covariates)
        on = f"on {labelled(run, covariates)}" if covariates else "with no covariates"
        models[step.column] = f"{model} {on}, within each arm"
    return models


def _imputation(run: Run) -> Iterator[str]:
    deaths = {
        e.columns[1]: run.settings.labels[e.name] for e in single_events(run.settings.endpoints)
    }
    for step in run.settings.imputations:
        label = run.settings.label(step.column)
        yield (
            f"Missing values of {label} were imputed by {imputation_models(run)[step.column]} "
            f"(seed {step.seed})."
        )
        if step.unless in deaths:
            yield f"{label} was not imputed after the event of {deaths[step.unless]}."
        elif step.unless:
            where = (run.plan.labels or {}).get(step.unless, "the plan rules a value out")
            yield f"{label} was not imputed where {where}."
        if step.like_control:
            yield (
                f"After an intercurrent event, {label} was drawn from the control arm's model "
                "(Carpenter et al. 2013), which makes the interval somewhat wide."
            )
    if run.results.all_pairs.design.imputation:
        made = "" if run.settings.imputations else ", which were made elsewhere"
        yield f"Rubin's rules combined {len(run.data_sets):,} imputed data sets{made} (Rubin 1987)."


def _of_outcomes(run: Run, shown: Collection[str]) -> Iterator[str]:
    if timed(run.settings.endpoints) and (
        "follow_up" in shown or not run.plan.horizon or run.settings.cutoff
    ):
        yield (
            "Median follow-up was estimated by the reverse Kaplan-Meier method (Schemper and Smith "
            "1996)."
        )
    if "outcomes" in shown:
        measures = set(outcomes.conventional_of_cohort(run)["measure"])
        kinds = {
            "a Cox model with Efron's handling of ties": "hazard_ratio" in measures,
            "a proportional rates model with a robust variance (Lin et al. 2000)": "rate_ratio"
            in measures,
            "a difference between the arms": scores(run.settings.endpoints),
        }
        yield (
            "Each endpoint was also analysed by itself, by "
            f"{listing([k for k, used in kinds.items() if used], 'or')}."
        )
    competed = {
        e[0]._repeats and len(e) == 1
        for e in drawn_endpoints(run)
        if outcomes.competing_with(run, e)
    }
    if "curves" in shown and False in competed:
        yield "Cumulative incidence allowed for competing events (Aalen and Johansen 1978)."
    if "curves" in shown and True in competed:
        yield "The mean number of events allowed for competing events (Ghosh and Lin 2000)."
    if "pictures" in shown and has_maraca(run):
        yield "A maraca plot showed the whole hierarchy (Karpefors et al. 2023)."


def _of_further_analyses(run: Run, shown: Collection[str]) -> Iterator[str]:
    plan, settings = run.plan, run.settings
    if settings.regression:
        terms = listing(["treatment", *map(settings.label, settings.regression.covariates)])
        yield (
            f"A proportional win-fractions model (Mao and Wang 2021) had the terms {terms}, and "
            "assumes that the win ratio does not change with follow-up."
        )
    if "time_in_favour" in shown:
        yield (
            "The restricted mean time in favour of treatment (Mao 2023) came from each arm's "
            "incidence curves."
        )
    if "arms" in shown:
        yield (
            "Each treated arm was also compared with control, with simultaneous limits from the "
            "largest of their correlated statistics."
        )
    if "subgroups" in shown:
        rows = repeats.planned_subgroups(run)
        tests = rows["interaction_test"][rows["analysis"] == run.results.names[0]].unique()
        afresh = (
            ", with matching done afresh on the whole study's score" if settings.matching else ""
        )
        yield (
            "The analysis was repeated within each level of "
            f"{labelled(run, plan.subgroups or ())}{afresh}. Interactions were tested by "
            f"{listing(map(HOMOGENEITY_TESTS.get, tests), 'or')} on the log win ratios, with no "
            "allowance for multiplicity."
        )
    if "missing_scores" in shown and tipping_points(run):
        yield "A tipping-point analysis shifted the treated arm's imputed values."
    if (
        settings.has_pairs
        and not plan.randomized
        and run.results.verdict.direction
        and plan.null == 1
        and run.results.matched.pairs.members is None
    ):
        yield "Sensitivity to an unmeasured confounder was bounded as in Rosenbaum 2002."
    if "censoring" in shown:
        yield (
            "As a check, all pairs were compared again with weights for censoring (compare Dong et "
            "al. 2020)."
        )
    if "pairings" in shown and settings.is_rerandomized:
        within = " within the exact strata" if settings.matching and settings.matching.exact else ""
        yield (
            f"A re-randomization test permuted the arms{within} {plan.permutations:,} times, "
            "matching again each time."
        )


def _level(run: Run) -> Iterator[str]:
    plan = run.plan
    level = f"Unless stated, intervals are {format_confidence(plan.confidence_level)}"
    if plan.alternative == "two-sided" and plan.null == 1:
        yield f"{level}, and tests are two-sided."
    else:
        side = {"greater": "above", "less": "below"}.get(plan.alternative, "other than")
        how = (
            "two-sided"
            if plan.alternative == "two-sided"
            else f"one-sided at the level {(1 - plan.confidence_level) / 2:.6g}"
        )
        aim = " (non-inferiority)" if plan.null < 1 and plan.alternative == "greater" else ""
        yield (
            f"{level}. The primary test was {how}, for a win ratio {side} {plan.null:g}{aim}. "
            "Tests of other hypotheses are two-sided."
        )
    yield f"The software was wrframe {__version__}."


def methods(run: Run, shown: Collection[str]) -> list[str]:
    """Return the paragraphs. They describe the first page and the sections that are `shown`."""
    paragraphs = (
        _patients_and_endpoints(run),
        _matched(run, shown),
        itertools.chain(_all_pairs(run), _imputation(run)),
        itertools.chain(_of_outcomes(run, shown), _of_further_analyses(run, shown), _level(run)),
    )
    return list(filter(None, map(" ".join, paragraphs)))
