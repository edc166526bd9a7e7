"""The parts in their order, gathered into a document or into text for a terminal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from wrframe.analysis.findings import cautions
from wrframe.analysis.findings.provenance import plan_text, provenance
from wrframe.analysis.findings.robustness import censoring_matters, share_of_other_conclusions
from wrframe.analysis.parts import (
    first_page,
    outcomes,
    patients,
    pictures,
    repeats,
    result,
    robustness,
)
from wrframe.analysis.parts.methods import methods, rules
from wrframe.analysis.parts.references import cited_in
from wrframe.analysis.record import record
from wrframe.analysis.results import REGRESSION
from wrframe.analysis.run import Run
from wrframe.analysis.schema.keys import SECTION_NAMES
from wrframe.errors import collect_warnings, few, for_reader, plural, warn
from wrframe.reporting.blocks import Block, Bullets, Document, Listing, said_once, tables_in
from wrframe.reporting.text import to_text

_UNBLINDED = (
    "UNBLINDED. This report shows interim results by arm, and is for the monitoring committee "
    "alone."
)


def _guide(run: Run) -> list[Block]:
    return [
        "Each pair holds one patient of the treated arm ({}) and one of the control arm ({}). The "
        "two are compared on the most important endpoint that tells them apart. The pair is a win "
        "if the treated patient did better, a loss if worse, and otherwise a tie.".format(
            *run.arm_names
        ),
        Bullets(
            [
                "The win ratio is the number of pairs won for each pair lost; 1 means no "
                "difference.",
                "The net benefit is the share of pairs won less the share lost; 0 means no "
                "difference.",
                "The win odds are like the win ratio, but count each tie as half a win and half a "
                "loss, and so lie nearer to 1.",
            ]
        ),
    ]


def _always(run: Run) -> bool:
    return True


def _on_request(run: Run) -> bool:
    return False


def _unless_by_regression(run: Run) -> bool:
    return run.results.primary != REGRESSION


def _if_imbalanced(run: Run) -> bool:
    return any(caution.note.kind.startswith("After {}") for caution in cautions.quick_cautions(run))


def _if_matched_again(run: Run) -> bool:
    is_asked_for = run.settings.matching and run.plan.permutations and run.plan.randomized
    return bool(is_asked_for) or share_of_other_conclusions(run) > 0


class Section(NamedTuple):
    """One topic of a report. It has no `blocks` where it does not apply to the plan."""

    heading: str
    blocks: Callable[[Run], list[Block]]
    is_default: Callable[[Run], bool] = _always


SECTIONS = {
    "looks": Section("Interim looks", result.looks),
    "patients": Section("Patients", patients.account),
    "baseline": Section("Baseline characteristics", patients.baseline_characteristics),
    "follow_up": Section("Follow-up", patients.length_of_follow_up, _on_request),
    "intercurrent_events": Section("Intercurrent events", patients.intercurrent_events),
    "result": Section("The primary result", result.primary),
    "components": Section("What drives the result", result.components, _unless_by_regression),
    "outcomes": Section("Outcomes by arm", outcomes.by_arm),
    "curves": Section("Events over time", outcomes.curves),
    "pictures": Section("The outcomes in pictures", pictures.pictures, _on_request),
    "flow": Section(
        "Flow charts", lambda run: patients.flow(run) + result.pair_flow(run), _on_request
    ),
    "other_analyses": Section("Other analyses", result.other_analyses),
    "all_pairs": Section("All pairs", result.all_pairs, _on_request),
    "strata": Section("Strata", result.strata, _on_request),
    "arms": Section("Each arm against control", repeats.arms),
    "regression": Section("Win regression", result.regression),
    "time_in_favour": Section("Time in favour", result.time_in_favour, _unless_by_regression),
    "subgroups": Section("Subgroups", repeats.subgroups),
    "over_time": Section("Results over follow-up", repeats.over_time),
    "first_event": Section("Time to first event", outcomes.first_event, _on_request),
    "sensitivity": Section("Sensitivity analyses", repeats.sensitivity),
    "missing_scores": Section("Missing scores", robustness.missing_scores),
    "hidden_bias": Section("Hidden bias", robustness.hidden_bias, _on_request),
    "balance": Section("Balance", patients.balance, _if_imbalanced),
    "censoring": Section("Check on censoring", robustness.censoring, censoring_matters),
    "pairings": Section("Sensitivity to the pairing", robustness.pairings, _if_matched_again),
    "guide": Section("How to read the results", _guide, _on_request),
}
_ONLY_IN_REPORTS = {"baseline", "outcomes", "curves", "pictures", "flow", "balance", "guide"}
# Printing an analysis at the prompt passes over those that compare or match again and again.
_SLOW = {"components", "time_in_favour", "missing_scores", "censoring", "pairings"}


class Contents:
    """One run's parts."""

    def __init__(self, run: Run) -> None:
        self.run = run

    def _sections(self, asked: Any, skipped: set[str]) -> dict[str, list[Block]]:
        """Return the blocks of each section that is asked for, or is a default, and applies."""
        names = [
            name
            for name in (SECTION_NAMES if asked in (None, "all") else asked)
            if name not in skipped
        ]
        sections: dict[str, list[Block]] = {}
        with collect_warnings(silent=True):  # the run itself has raised them
            for name in names:
                if name == "methods":
                    sections[name] = []
                    continue
                is_wanted = asked is not None or SECTIONS[name].is_default(self.run)
                if is_wanted and (blocks := SECTIONS[name].blocks(self.run)):
                    sections[name] = blocks
        return sections

    def _first_page(self, shown_cautions: Sequence[cautions.Caution]) -> list[Block]:
        run = self.run
        is_interim = bool(run.results.looks) and run.results.looks[-1].fraction < 1
        with collect_warnings(silent=True):
            primary, *others = first_page.results_in_words(run)
            return [
                *([_UNBLINDED] if is_interim else []),
                f"{first_page.introduction(run)} {primary}",
                *others,
                *first_page.look_in_words(run),
                *map(first_page.caution_in_words, shown_cautions),
                *first_page.small_sample_results(run),
                *first_page.robustness_in_words(run),
            ]

    def _figure(self) -> list[Block]:
        is_sound = not self.run.results.comparison(self.run.results.names[0]).design.is_confounded
        return result.breakdown(self.run) if is_sound else []

    def console(self, *, slow: bool = True) -> list[Block]:
        """Return the blocks for a terminal or a notebook, with or without the slow parts."""
        run = self.run
        sections = self._sections(run.plan.sections, _ONLY_IN_REPORTS | (set() if slow else _SLOW))
        opening = self._first_page(cautions.cautions(run) if slow else cautions.quick_cautions(run))
        body = [block for blocks in sections.values() for block in blocks]
        return said_once([[*opening, f"Rules: {rules(run)}.", *self._figure(), *body]])[0]

    def text(self) -> str:
        """Set the analysis in plain text."""
        return to_text(self.console())

    def record(self) -> dict[str, Any]:
        """Return all that ``wrframe analyze --json`` prints."""
        return record(self.run)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the text of every table that a report can show, by its key."""
        blocks = [block for blocks in self._sections("all", set()).values() for block in blocks]
        return {table.key: table.to_frame() for table in tables_in([*self._figure(), *blocks])}

    def _provenance(self) -> list[Block]:
        facts = provenance(self.run)
        lines = [f"SHA-256 of {file['name']}: {file['sha256']}" for file in facts["files"]]
        if facts["frame"]:
            lines.append(f"SHA-256 of the columns that the plan reads, as CSV: {facts['frame']}")
        versions = ", ".join(f"{name} {number}" for name, number in facts["versions"].items())
        return [
            Bullets([*lines, f"Versions: {versions}"], is_small=True),
            "Save this plan as plan.toml beside its data, and run: wrframe analyze plan.toml "
            "--data FILE",
            Listing(plan_text(self.run)),
        ]

    @cached_property
    def document(self) -> Document:
        """The report, from which every format is written. It holds no patient's id."""
        return self.document_of(self.run.plan.sections)

    def document_of(self, asked: Any) -> Document:
        """Return the report with "all" sections, with those listed, or with the default ones."""
        run = self.run
        chosen, all_cautions = self._sections(asked, set()), cautions.cautions(run)
        if asked not in (None, "all") and (absent := [n for n in asked or () if n not in chosen]):
            warn(
                f"The report has no section {few(absent)}, since it would say nothing of this plan."
            )
        sections: dict[str, Sequence[Block]] = {}
        for name, blocks in chosen.items():
            if name == "methods":
                with collect_warnings(silent=True):
                    sections["Methods"] = text = methods(run, chosen)
                sections["References"] = [Bullets(cited_in(" ".join(text)), is_small=True)]
            else:
                sections[SECTIONS[name].heading] = blocks
        opening = self._first_page(all_cautions[: first_page.MOST_CAUTIONS])
        # A grave warning is among the cautions already.
        remarks = list(map(first_page.caution_in_words, all_cautions[first_page.MOST_CAUTIONS :]))
        remarks += [for_reader(text) for text in run.distinct_warnings if not text.is_grave]
        if remarks := list(dict.fromkeys(remarks)):
            opening.append(f"The end of the report lists {plural(len(remarks), 'lesser warning')}.")
            sections["Warnings"] = [Bullets(remarks)]
        opening, *bodies = said_once([[*opening, *self._figure()], *sections.values()])
        sections = dict(zip(sections, bodies, strict=True)) | {
            "To repeat this run": self._provenance()
        }
        mark = " (unblinded)" if opening[0] == _UNBLINDED else ""
        return Document(run.plan.title + mark, opening, sections)
