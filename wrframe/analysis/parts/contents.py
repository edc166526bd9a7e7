"""The parts in their order, gathered into text, a record and a document."""

from __future__ import annotations

from typing import Any, TypeVar, cast

from wrframe.analysis.parts.all_pairs import AllPairsPart
from wrframe.analysis.parts.balance import BalancePart
from wrframe.analysis.parts.base import Part
from wrframe.analysis.parts.comparison import ComparisonPart
from wrframe.analysis.parts.first_event import FirstEventPart
from wrframe.analysis.parts.matched import MatchedPart
from wrframe.analysis.parts.outcomes import OutcomesPart
from wrframe.analysis.parts.patients import PatientsPart
from wrframe.analysis.parts.provenance import ProvenancePart
from wrframe.analysis.parts.resampling import ResamplingPart
from wrframe.analysis.run import Run
from wrframe.errors import collect_warnings, plural
from wrframe.reporting.blocks import Block, Bullets, Document
from wrframe.reporting.text import to_text

PARTS: tuple[type[Part], ...] = (
    PatientsPart,
    OutcomesPart,
    MatchedPart,
    ResamplingPart,
    AllPairsPart,
    FirstEventPart,
    BalancePart,
    ProvenancePart,
)
_LAST_SECTIONS = ("Sensitivity to the pairing", "Warnings", "Methods", "To repeat this run")

SomePart = TypeVar("SomePart", bound=Part)


class Contents:
    """One run's parts."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self._every_part = {kind: kind(run) for kind in PARTS}
        self.parts = [part for part in self._every_part.values() if part.applies]

    def __getitem__(self, kind: type[SomePart]) -> SomePart:
        return cast("SomePart", self._every_part[kind])

    @property
    def comparisons(self) -> list[ComparisonPart]:
        """The matched part, if there are pairs, and the all-pairs part. The first is primary."""
        return [part for part in self.parts if isinstance(part, ComparisonPart)]

    def _headline(self) -> list[Block]:
        return [sentence for part in self.parts for sentence in part.headline()]

    def text(self, *, slow: bool = True) -> str:
        """Set the analysis in plain text, with or without the parts that take long."""
        parts = [part for part in self.parts if slow or not part.is_slow]
        return to_text([*self._headline(), *(block for part in parts for block in part.console())])

    def record(self) -> dict[str, Any]:
        """Return all that ``wrframe analyze --json`` prints. Parts may share a key."""
        record: dict[str, Any] = {"matched": None, "all_pairs": None}
        for part in self.parts:
            for key, value in part.record().items():
                record[key] = record[key] | value if record.get(key) else value
        return record

    def document(self) -> Document:
        """Return the report."""
        sections: dict[str, list[Block]] = {}
        with collect_warnings(silent=True) as raised:
            for part in self.parts:
                for heading, blocks in part.sections().items():
                    sections.setdefault(heading, []).extend(blocks)
        opening, warnings = self._headline(), list(dict.fromkeys(self.run.warnings + raised))
        if warnings:
            opening.append(f"The run raised {plural(len(warnings), 'warning')}, listed below.")
        sections["Warnings"] = [Bullets(warnings) if warnings else "There were no warnings."]
        sections["Methods"] = [" ".join(text for part in self.parts for text in part.methods())]
        for heading in _LAST_SECTIONS:
            sections[heading] = sections.pop(heading, [])
        return Document(self.run.recipe.plan.title, opening, sections)
