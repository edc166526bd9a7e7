"""The phrases that several parts share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import pandas as pd

from wrframe.analysis.results import MATCHED, REGRESSION
from wrframe.analysis.run import Run
from wrframe.comparison.adjustments import CARRIES, WEIGHTS_AS_KNOWN
from wrframe.comparison.data_set import EFFECTIVE_SIZES
from wrframe.core.formats import format_confidence, format_interval, format_number, listing
from wrframe.core.notes import Notes
from wrframe.inference.comparison import CONFOUNDED
from wrframe.reporting import tables
from wrframe.reporting.blocks import PVALUE, Column

# A caption, the first page or the methods say these once for every table.
_SAID_ELSEWHERE = (CARRIES, CONFOUNDED, EFFECTIVE_SIZES, WEIGHTS_AS_KNOWN)


def versus(run: Run) -> str:
    """Name the two arms, for a caption."""
    return "{} against {}".format(*run.arm_names)


def direction(run: Run) -> str:
    """Say what a higher estimate means, for an axis."""
    ours = run.arm_names[0]
    return f"higher favours {ours}" if run.plan.randomized else f"higher is better with {ours}"


def labelled(run: Run, columns: Iterable[str]) -> str:
    """List some columns by their labels."""
    return listing(map(run.settings.label, columns))


def title(run: Run, name: str) -> str:
    """Name one of the plan's results."""
    if name == MATCHED:
        return "Matched sets" if run.matched_design.has_sets else "Matched pairs"
    if name == REGRESSION:
        return "Win regression"
    return (
        "All pairs (crude, confounded)"
        if run.results.all_pairs.design.is_confounded
        else "All pairs"
    )


def whom(run: Run, *, pooled: bool = False) -> str:
    """Say whom a table or a figure describes. A `pooled` one has all the imputed data sets."""
    patients = "the two arms" if run.plan.randomized else "the two arms (crude, confounded)"
    if run.sample != "all":
        patients = f"the {run.sample} patients"
    is_of_one = run.describes_one_data_set and not pooled
    return f"{patients} in the first of the imputed data sets" if is_of_one else patients


def in_unit(run: Run, heading: str) -> str:
    """Add the unit of time, if it is known."""
    return f"{heading} ({run.plan.time_unit})" if run.plan.time_unit else heading


def with_interval(estimate: float, lower: float, upper: float, level: float, more: str = "") -> str:
    """Give an estimate with its interval, and `more` inside the same brackets."""
    value = "infinite" if estimate == math.inf else format_number(estimate)
    return f"{value} ({format_confidence(level)} CI {format_interval(lower, upper)}{more})"


def ratio_columns(rows: pd.DataFrame) -> list[Column]:
    """Show each row's shares, its win ratio with its interval, and its p-value."""
    ratio = tables.estimate_columns(rows, "Win ratio")
    return [*tables.share_columns(rows), *ratio, Column.of("p", PVALUE, rows["pvalue"])]


def row_notes(names: Sequence[str], notes: Iterable[str]) -> list[str]:
    """Return the notes under a table of results, without what the report says elsewhere."""
    return tables.notes_by_row(names, (Notes(note).without(*_SAID_ELSEWHERE) for note in notes))
