"""The distinct patients of each arm, from those who were read to those in the primary estimate."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wrframe.comparison.all_pairs_design import AllPairsDesign
from wrframe.core.arrays import Flags, Ints
from wrframe.core.columns import Arms, Table
from wrframe.core.ids import is_patient_header
from wrframe.core.labels import factorize, value_key
from wrframe.frame import Frame, as_frame

_PERSON = re.compile(r"name|initials|child|volunteer|individual", re.IGNORECASE)
_PLACE = re.compile(
    r"site|cent|clinic|hosp|ward|countr|region|stud|trial|practice|school", re.IGNORECASE
)


def patient_column(table: Table, design: AllPairsDesign, matches: str | None) -> str | None:
    """Return the column that names each row's patient, or None if every row is another patient."""
    cluster, id = design.cluster, table.id_column
    if cluster is not None:
        # A series of N-of-1 trials has each patient as a stratum, and may have no other id.
        is_series = list(design.strata) == [cluster] and id is None and not _PLACE.search(cluster)
        if cluster == id or is_series or is_patient_header(cluster) or _PERSON.fullmatch(cluster):
            return cluster
    if id is not None and matches is not None:
        largest_set = table.column(matches).value_counts().max()
        if table.column(id).nunique() <= largest_set:  # the ids only number each set's members
            return None
    return id


class Count(NamedTuple):
    """Distinct patients. One who had both treatments is in both arms, and once in the total."""

    treated: int
    control: int
    total: int

    @classmethod
    def of(cls, patient: Ints, arms: Arms, rows: Flags) -> Count:
        """Count the patients of some rows, given each row's."""
        groups = (rows & arms.treated, rows & arms.control, rows)
        return cls(*(len(pd.unique(patient[group])) for group in groups))

    @classmethod
    def of_labels(cls, labels: Sequence[Any], arms: Arms) -> Count:
        """Count patients who are known only by their arm's label. Some may have none."""
        by_arm = Counter(value_key(label) for label in labels if not pd.isna(label))
        ours, theirs = (
            sum(by_arm[value_key(label)] for label in arm)
            for arm in (arms.treated_labels, arms.control_labels)
        )
        return cls(ours, theirs, len(labels))

    def plus(self, other: Count, sign: int = 1) -> Count:
        """Add other patients, or take them away."""
        return Count(*(a + sign * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Account:
    """The patients of each status. Those `analysed` stand in the primary estimate, on `n_rows`."""

    statuses: dict[str, Count]
    losses: dict[str, Count]  # between the two arms and the primary estimate
    analysed: Count
    n_rows: int

    def to_frame(self) -> Frame:
        """Return the table of `Analysis.account`."""
        rows = [(status, *count) for status, count in self.statuses.items()]
        return as_frame(pd.DataFrame(rows, columns=["status", *Count._fields]))


def losses_of(patient: Ints, arms: Arms, steps: dict[str, Flags]) -> tuple[dict[str, Count], Flags]:
    """Count who goes at each step, given the rows that it removes, and return the rows left."""
    losses, left = {}, arms.either
    for status, removed in steps.items():
        before, left = Count.of(patient, arms, left), left & ~removed
        losses[status] = before.plus(Count.of(patient, arms, left), -1)
    return losses, left


def patient_numbers(table: Table, column: str | None) -> Ints:
    """Return a number for each row's patient."""
    own_numbers = np.arange(len(table))
    if column is None:
        return own_numbers
    codes = factorize(table.column(column))[0]
    return np.where(codes < 0, len(table) + own_numbers, codes)
