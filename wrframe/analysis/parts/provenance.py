"""What a reader needs to repeat the run."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from importlib import metadata
from typing import Any

from wrframe.analysis.parts.base import Part
from wrframe.core.formats import format_confidence
from wrframe.reporting.blocks import Block, Bullets, Listing
from wrframe.reshaping.selection import identifying
from wrframe.version import __version__

_PACKAGES = ("pandas", "numpy", "scipy", "lifelines", "scikit-learn")


class ProvenancePart(Part):
    """Checksums, seeds, versions and the plan."""

    heading = "To repeat this run"

    def _frame_checksum(self) -> str:
        # Fitted scores are left out, since their last digits can differ between machines.
        how = self.settings.matching
        fitted = set(self.run.matched_design.on) if how and not how.on else set()
        patients = self.run.source.frame if self.plan.impute else self.run.patients
        read = {self.run.table.id_column, *self.settings.columns} - fitted
        table = patients[[name for name in patients.columns if name in read]]
        return hashlib.sha256(table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    @cached_property
    def _withheld(self) -> set[str]:
        """The columns whose values, as the plan lists them, identify patients."""
        source = self.run.source
        cases = (
            identifying(source.frame, case.get("where"), source.id)
            for case in self.plan.sensitivity or ()
        )
        return set(source.withheld).union(*cases)

    def _plan_text(self) -> str:
        """Return the plan, without any list of values that identify patients."""

        def withheld(value: Any, key: str = "") -> Any:
            if isinstance(value, list):
                return [withheld(item) for item in value]
            if not isinstance(value, Mapping):
                return value
            hidden = self._withheld if key in ("where", "rows", "change_from") else ()
            return {k: "withheld" if k in hidden else withheld(v, k) for k, v in value.items()}

        return replace(
            self.plan, data=withheld(self.plan.data), sensitivity=withheld(self.plan.sensitivity)
        ).to_toml()

    def blocks(self) -> list[Block]:
        facts = [
            f"SHA-256 of {path.name}: {digest}"
            for path, digest in self.run.source.checksums.items()
        ]
        if self.run.source.path is None:
            facts.append(
                f"SHA-256 of the columns that the plan reads, as CSV: {self._frame_checksum()}"
            )
        if self.settings.matching is not None:
            facts.append(
                f"Seeds: {self.settings.matching.seed} for matching, {self.plan.seed} for "
                "resampling"
            )
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
        facts.append(
            f"Versions: wrframe {__version__}, Python {platform.python_version()}, {versions}"
        )
        blocks: list[Block] = [
            Bullets(facts),
            "Save this plan as plan.toml beside its data, and run: wrframe analyze plan.toml "
            "--data FILE",
            Listing(self._plan_text()),
        ]
        return blocks

    def record(self) -> dict[str, Any]:
        return {
            "confidence_level": self.plan.confidence_level,
            "warnings": self.run.warnings,
            "alternative": self.plan.alternative,
            "null": self.plan.null,
        }

    def _sides(self) -> str:
        plan = self.plan
        if plan.alternative == "two-sided" and plan.null == 1:
            return ", and tests are two-sided"
        side = {"greater": "above", "less": "below"}.get(plan.alternative, "other than")
        how = (
            "two-sided"
            if plan.alternative == "two-sided"
            else f"one-sided at the level {(1 - plan.confidence_level) / 2:.6g}"
        )
        aim = " (non-inferiority)" * (plan.null < 1 and plan.alternative == "greater")
        return (
            f". The primary test was {how}, for a win ratio {side} {plan.null:g}{aim}. Tests of "
            "other hypotheses are two-sided"
        )

    def methods(self) -> list[str]:
        return [
            f"Intervals are {format_confidence(self.plan.confidence_level)}{self._sides()}.",
            f"The software was wrframe {__version__}.",
        ]
