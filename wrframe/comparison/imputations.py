"""Splitting a stack of completed data sets."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wrframe.core.arrays import Ints
from wrframe.core.columns import Table
from wrframe.core.labels import factorize
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, quote, warn


def split_imputations(table: Table, imputation: str, design: Sequence[Ints]) -> list[Ints]:
    """Return each data set's rows, patient by patient in one order.

    `design` holds what no imputation may change: the arm, the stratum and the cluster.
    """
    number = table.groups([imputation], "imputation")
    if number.max() < 1:
        raise DataError(
            f"Column {quote(imputation)} has one value, and imputation needs two data sets or "
            f"more. Stack them, or leave it out."
        )
    if table.id_column is None:
        raise DataError("Imputations need a column that identifies patients. Name it with id=.")
    patient = factorize(table.ids())[0]
    sets = [np.flatnonzero(number == n) for n in range(number.max() + 1)]
    for rows in sets:
        table.take(rows).unique_ids()
    if (absent := np.bincount(patient)[patient] < len(sets)).any():
        raise DataError(
            f"The imputations hold different patients: some of them lack {table.who(absent)}. "
            "Each completed data set needs the same patients."
        )
    sets = [rows[np.argsort(patient[rows])] for rows in sets]
    for codes in design:
        if (differs := codes != codes[sets[0]][patient]).any():
            raise DataError(
                f"The arm, stratum or cluster differs between imputations for "
                f"{table.who(differs)}. Keep these the same in every data set."
            )
    return sets


def warn_of_incomplete_set(imputation: str, outcomes: Sequence[Sequence[Outcome]]) -> None:
    """Warn if the original data seem to be stacked with the completed ones."""
    if len({sum(int(outcome.is_missing.sum()) for outcome in each) for each in outcomes}) > 1:
        warn(
            f"Some data sets of {quote(imputation)} have more missing outcomes than others. If one "
            "is the original data, such as number 0, remove it."
        )
