"""What a reader needs to repeat the run."""

from __future__ import annotations

import hashlib
import platform
from importlib import metadata
from typing import Any

from wrframe.analysis.parts.base import Part
from wrframe.core.formats import format_confidence
from wrframe.reporting.blocks import Block, Bullets, Listing
from wrframe.version import __version__

_PACKAGES = ("pandas", "numpy", "scipy", "lifelines", "scikit-learn")


class ProvenancePart(Part):
    """Checksums, seeds, versions and the plan."""

    def _frame_checksum(self) -> str:
        # Fitted scores are left out, since their last digits can differ between machines.
        patients, read = self.run.patients, {self.run.table.id_column, *self.recipe.columns}
        table = patients[[name for name in patients.columns if name in read]]
        return hashlib.sha256(table.to_csv(index=False, lineterminator="\n").encode()).hexdigest()

    def sections(self) -> dict[str, list[Block]]:
        facts = [f"SHA-256 of {name}: {digest}" for name, digest in self.run.checksums.items()]
        if self.run.path is None:
            facts.append(
                f"SHA-256 of the columns that the plan reads, as CSV: {self._frame_checksum()}"
            )
        if self.recipe.matching is not None:
            facts.append(
                f"Seeds: {self.recipe.matching.seed} for matching, {self.plan.seed} for resampling"
            )
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES)
        facts.append(
            f"Versions: wrframe {__version__}, Python {platform.python_version()}, {versions}"
        )
        blocks: list[Block] = [
            Bullets(facts),
            "Save this plan as plan.toml, and run: wrframe analyze plan.toml --data FILE",
            Listing(self.plan.to_toml()),
        ]
        return {"To repeat this run": blocks}

    def record(self) -> dict[str, Any]:
        return {"confidence_level": self.plan.confidence_level, "warnings": self.run.warnings}

    def methods(self) -> list[str]:
        return [
            f"Intervals are {format_confidence(self.plan.confidence_level)}, and tests are "
            f"two-sided.",
            f"The software was wrframe {__version__}.",
        ]
