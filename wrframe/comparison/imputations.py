"""Splitting a stack of completed data sets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.labels import factorize
from wrframe.core.new_columns import flagged, imputed_flag
from wrframe.core.roundoff import tolerance
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.measured import Measured
from wrframe.endpoints.rule import Outcome
from wrframe.errors import DataError, few, quote, warn


def split_imputations(
    table: Table, imputation: str, design: Sequence[Ints], arm: str, cluster: str | None
) -> list[Ints]:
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
        table.take(rows).check_patients(arm, cluster)
    if cluster == table.id_column:  # two eyes are told apart by their arms, and then by their order
        keys = pd.DataFrame(np.column_stack([patient, *design]))
        keys["occurrence"] = keys.groupby([number, *keys.columns]).cumcount()
        patient = np.array(keys.groupby(list(keys.columns)).ngroup(), dtype=np.int64)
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


def warn_of_incomplete_set(
    imputation: str, tables: Sequence[Table], outcomes: Sequence[Sequence[Outcome]]
) -> None:
    """Warn if the original data seem to be stacked with the completed ones."""
    remedy = "If one is the original data, such as number 0, remove it."
    if len({sum(int(outcome.is_missing.sum()) for outcome in each) for each in outcomes}) > 1:
        warn(
            f"Some data sets of {quote(imputation)} have more missing outcomes than others. "
            f"{remedy}"
        )
        return
    gaps = np.array([table.count_missing() for table in tables])
    fewest, second_most, most = np.sort(gaps, axis=0)[[0, -2, -1]]
    if (stands_out := (most > second_most) & (second_most == fewest)).any():
        names = [
            name for name, differs in zip(tables[0].headers, stands_out, strict=True) if differs
        ]
        label = tables[int(gaps[:, stands_out.argmax()].argmax())].column(imputation).iloc[0]
        warn(
            f"The data set {quote(label)} of {quote(imputation)} has more missing values in "
            f"{few(names)} than the others. {remedy}"
        )


def differs_between_data_sets(stack: Table, name: str, imputation: str | None, arm: str) -> Flags:
    """Return the rows of a stack whose patient has several values in a column."""
    keys = pd.DataFrame({"id": stack.ids().array, "arm": stack.column(arm).array})
    # Two eyes of one arm are told apart by their order.
    number = stack.groups([imputation] if imputation else [], None)
    keys["eye"] = keys.groupby([number, "id", "arm"], observed=True).cumcount()
    values = pd.Series(factorize(stack.column(name))[0])
    by_patient = values.groupby([keys[key] for key in keys], observed=True)
    return np.asarray(by_patient.transform("nunique") > 1)


class Imputed(NamedTuple):
    """A score's values, with a row for each data set, and which of them were imputed."""

    values: Floats
    flags: Flags
    are_flagged: bool  # or else known by their differing between the data sets
    beside: Mapping[str, Floats]  # the other visits of any endpoint that reads the column

    @classmethod
    def read(cls, column: str, endpoints: Sequence[Endpoint], tables: Sequence[Table]) -> Imputed:
        """Read a column, and its flags if it has any."""
        beside = {
            name: np.array([endpoint._read(table, name) for table in tables])
            for endpoint in readers_of(column, endpoints).values()
            for name in endpoint.columns
        }
        values = beside.pop(column)
        if (flag := imputed_flag(column)) in tables[0]:
            flags = [flagged(table, flag) for table in tables]
            return cls(values, np.array(flags), True, beside)
        differs = np.fmax.reduce(values) - np.fmin.reduce(values) > tolerance(values[0])
        return cls(values, np.broadcast_to(differs, values.shape), False, beside)


def readers_of(column: str, endpoints: Sequence[Endpoint]) -> dict[int, Measured]:
    """Return the endpoints that read a column of measurements, by their place."""
    return {
        place: endpoint
        for place, endpoint in enumerate(endpoints)
        if isinstance(endpoint, Measured) and column in endpoint.columns
    }
