"""What a reader must know before trusting the result, with how grave each thing is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from wrframe.analysis.findings import baseline, effects, follow_up, outcomes, robustness
from wrframe.analysis.results import ALL_PAIRS, REGRESSION
from wrframe.analysis.run import Run, once
from wrframe.comparison.sequential import EARLY_SCORE, rests_on_early_score
from wrframe.core.arrays import Floats
from wrframe.core.formats import fixed, format_share, listing, with_unit
from wrframe.core.notes import Note, Notes
from wrframe.endpoints.hierarchy import event_name
from wrframe.endpoints.score import scores
from wrframe.endpoints.timed import timed
from wrframe.errors import for_reader
from wrframe.reporting.plots import USUAL_SMD_LIMIT, with_missing_rows
from wrframe.reporting.tables import term_name

_NOTABLE_GAP = 0.1  # between the arms' shares
_BEYOND_CHANCE = 2.5  # standard errors
_NOTABLE_SHARE = 0.2
_VARIANCE_RATIO_LIMIT = 2  # Rubin 2001
_MOST_NAMED = 6


class Gravity(IntEnum):
    """The lower, the earlier on the first page."""

    WRONG_TARGET = 0
    UNLIKE_ARMS = 1
    LOST_OUTCOMES = 2
    DOUBTFUL_NUMBER = 3
    TO_BEAR_IN_MIND = 4


class Caution(NamedTuple):
    """A kind of caution with its values, and its gravity."""

    gravity: Gravity
    note: Note


def _caution(gravity: Gravity, kind: str, *values: object) -> Caution:
    return Caution(gravity, Note(kind, values))


def _differ(counts: Sequence[int], sizes: Sequence[int]) -> bool:
    """Tell whether two arms' shares differ by much, and by more than chance would give."""
    if not all(sizes):
        return False
    pooled, gap = sum(counts) / sum(sizes), abs(counts[0] / sizes[0] - counts[1] / sizes[1])
    error = math.sqrt(pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[1]))
    return gap >= _NOTABLE_GAP and gap > _BEYOND_CHANCE * error


def _shares(run: Run, counts: Sequence[int], sizes: Sequence[int]) -> str:
    return run.by_arm(
        [format_share(n / max(size, 1)) for n, size in zip(counts, sizes, strict=True)]
    )


def _of_balance(run: Run) -> Iterator[Caution]:
    if run.plan.randomized or (planned := baseline.planned_balance(run)) is None:
        return  # a chance imbalance needs no alarm
    table, step = with_missing_rows(planned), "matching" if run.settings.has_pairs else "weighting"

    def worst(figure: str, size: Floats, limit: float) -> str:
        places = [place for place in np.argsort(-size) if size[place] > limit]
        named = [
            f"{term_name(run.settings.label(name))} "
            f"({fixed(value, 2) if math.isfinite(value) else 'no overlap'})"
            for name, value in table[["covariate", figure]].iloc[places[:_MOST_NAMED]].to_numpy()
        ]
        more = [f"{len(places) - _MOST_NAMED} more"] if len(places) > _MOST_NAMED else []
        return listing(named + more) if named else ""

    size = table["smd_after"].abs().to_numpy()
    if named := worst("smd_after", size, USUAL_SMD_LIMIT):
        gravity = Gravity.UNLIKE_ARMS if np.nanmax(size) > 0.25 else Gravity.DOUBTFUL_NUMBER
        kind = (
            "After {}, the standardised difference between the arms is still above {} for {}, so "
        )
        yield _caution(gravity, kind + "confounding may remain.", step, USUAL_SMD_LIMIT, named)
    with np.errstate(divide="ignore"):
        size = np.abs(np.log(table["variance_ratio_after"].to_numpy(dtype=float)))
    if named := worst("variance_ratio_after", size, math.log(_VARIANCE_RATIO_LIMIT)):
        kind = "After {}, the arms differ in spread: the variance ratio is far from 1 for {}."
        yield _caution(Gravity.UNLIKE_ARMS, kind, step, named)


def _of_lost_outcomes(run: Run) -> Iterator[Caution]:
    treated, matched = run.account.statuses["compared"].treated, run.account.analysed.treated
    if run.settings.has_pairs and matched < (1 - _NOTABLE_GAP) * treated:
        kind = (
            "The matching left out {:,} of the {:,} treated patients, so the result describes only "
            "those who had a match."
        )
        yield _caution(Gravity.DOUBTFUL_NUMBER, kind, treated - matched, treated)
    events = follow_up.planned_intercurrent_events(run)
    if any(events.n_hidden):
        kind = "Ending follow-up at the intercurrent event hid later events of {}: {}."
        named = listing(map(event_name, events.terminal), "or")
        yield _caution(Gravity.UNLIKE_ARMS, kind, named, run.by_arm(events.n_hidden))
    if events.emptied:
        kind = "Ending follow-up at the intercurrent event removed every event of {}."
        yield _caution(Gravity.UNLIKE_ARMS, kind, listing(map(event_name, events.emptied)))
    if timed(run.settings.endpoints):
        time, counts, sizes = follow_up.left_early(run)
        if _differ(counts, sizes):
            kind = "Follow-up ended before {} for {}. If those who left were unlike the rest, the "
            values = with_unit(time, run.plan.time_unit), _shares(run, counts, sizes)
            yield _caution(Gravity.LOST_OUTCOMES, kind + "result is biased.", *values)
    for score in {score.columns: score for score in scores(run.settings.endpoints)}.values():
        gaps = outcomes.observed(run)[score.name][1]
        sizes = [int(np.sum(arm & ~gaps.not_due)) for arm in run.cohort.arms]
        for verb, rows in (("imputed", gaps.imputed), ("missing", gaps.missing)):
            counts = [int(np.sum(arm & rows)) for arm in run.cohort.arms]
            if (differ := _differ(counts, sizes)) or sum(counts) > _NOTABLE_SHARE * sum(sizes):
                gravity = Gravity.LOST_OUTCOMES if differ else Gravity.TO_BEAR_IN_MIND
                label = run.settings.labels[score.name]
                yield _caution(
                    gravity, "{} was {} for {}.", label, verb, _shares(run, counts, sizes)
                )


def _of_the_estimate(run: Run) -> Iterator[Caution]:
    results = run.results
    if (
        results.looks
        and results.looks[-1].fraction < 1
        and rests_on_early_score(results.all_pairs.design)
    ):
        yield Caution(Gravity.WRONG_TARGET, Note(EARLY_SCORE))
    if results.primary != REGRESSION and not results.verdict.is_confounded:
        for part in Notes(results.as_judged(results.primary).row()["note"]).parts:
            if part.is_grave:
                yield Caution(Gravity.DOUBTFUL_NUMBER, part)
    for message in run.distinct_warnings:
        if message.is_grave:
            yield _caution(Gravity.DOUBTFUL_NUMBER, for_reader(message))


def _of_components(run: Run) -> Iterator[Caution]:
    """Name an endpoint that clearly opposes the result, and outranks the one that drives it."""
    if (
        len(run.settings.endpoints) < 2
        or run.results.comparison(run.results.names[0]).design.is_confounded
    ):
        return
    rows = effects.planned_components(run).query("view == 'contribution'")
    total = rows["estimate"].sum()
    towards = np.sign(total) * rows["estimate"].to_numpy()
    for place, row in enumerate(rows.to_dict("records")[: towards.argmax()]):
        is_clear = row["lower"] > 0 or row["upper"] < 0
        is_large = run.results.verdict.direction and -towards[place] >= abs(total) / 10
        if towards[place] < 0 and (is_clear or is_large):
            kind = (
                "A more important endpoint goes against the overall result: {} decided {} of the "
            )
            kind += "pairs for {} and {} for {}."
            won, lost = (format_share(max(row[side], 0)) for side in ("p_win", "p_loss"))
            label, (ours, theirs) = run.settings.labels[row["endpoint"]], run.arm_names
            gravity = Gravity.LOST_OUTCOMES if is_clear else Gravity.TO_BEAR_IN_MIND
            yield _caution(gravity, kind, label, won, ours, lost, theirs)


def _of_censoring(run: Run) -> Iterator[Caution]:
    if robustness.censoring_matters(run) and (check := robustness.censoring_check(run)):
        kind = (
            "The result depends on censoring or on the length of follow-up: allowing for censoring "
        )
        kind += "(IPCW) up to {} puts the {}win ratio outside its interval."
        whose = "" if run.results.primary == ALL_PAIRS else "all-pairs "
        yield _caution(
            Gravity.DOUBTFUL_NUMBER, kind, with_unit(check["horizon"], run.plan.time_unit), whose
        )


def _of_pairings(run: Run) -> Iterator[Caution]:
    if (share := robustness.share_of_other_conclusions(run)) >= _NOTABLE_GAP:
        spread = robustness.pairing_range(robustness.pairings(run))
        kind = (
            "The conclusion depends on how equally close patients were paired: {} of the other "
            "pairings change it, and their win ratios run from {} to {}."
        )
        ends = fixed(spread["min"], 2), fixed(spread["max"], 2)
        yield _caution(Gravity.LOST_OUTCOMES, kind, format_share(share), *ends)


@once
def quick_cautions(run: Run) -> list[Caution]:
    """Return those that take no further comparison, the gravest first."""
    cautions = [*_of_the_estimate(run), *_of_balance(run), *_of_lost_outcomes(run)]
    return sorted(cautions, key=lambda caution: caution.gravity)


@once
def cautions(run: Run) -> list[Caution]:
    """Return them all, the gravest first."""
    every = [*quick_cautions(run), *_of_components(run), *_of_censoring(run), *_of_pairings(run)]
    return sorted(every, key=lambda caution: caution.gravity)
