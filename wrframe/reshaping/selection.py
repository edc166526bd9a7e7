"""Keeping the rows of a table that have given values, and losing none in silence."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Labels
from wrframe.core.columns import Table
from wrframe.core.headers import header_key, respell_columns
from wrframe.core.labels import factorize, is_flag, is_slip, locate, yes_or_no
from wrframe.errors import DataError, confidential, few, quote, suggest, warn
from wrframe.expressions.expression import MOST_SLIP_CHECKS, Expression

BLANK = ""
Where: TypeAlias = Mapping[str, Labels] | str | None
_ANALYSIS_FLAG = re.compile(r"anl\d+fl")


def check_where(where: object, key: str = "where") -> dict[str, list[Any]]:
    """Return `where` as lists of values, by column. `key` is what the user calls it.

    An expression is checked, and gives its columns with no values.
    """
    if isinstance(where, str):
        return {name: [] for name in Expression.parse(where).columns}
    given = arguments.mapping(key, {} if where is None else where)
    for name, values in given.items():
        if any(pd.isna(value) is True for value in arguments.listed(values) or [values]):
            raise DataError(
                f'{key} has a missing value for {quote(name)}. To keep blanks, write "".'
            )
    return {
        arguments.text(f"Each column in {key}", name): arguments.labels(f"{key}'s {name}", values)
        for name, values in given.items()
    }


def _rows_with(table: Table, name: str, wanted: list[Any], key: str) -> tuple[Flags, Flags]:
    """Return the rows that have a wanted value, and those whose value may be a slip for one."""
    place, codes, labels = locate(table.column(name), wanted)
    if BLANK in wanted:
        place = np.where(codes < 0, wanted.index(BLANK), place)
    if absent := [value for position, value in enumerate(wanted) if not (place == position).any()]:
        fault = (
            f"{key} matches no row for {table.shown_labels(name, absent, len(labels))} in column "
            f"{quote(name)}.{confidential(f' {suggest(absent[0], labels)}')}"
        )
        if len(absent) == len(wanted):
            raise DataError(fault)
        warn(fault)
    if len(labels) * len(wanted) > MOST_SLIP_CHECKS:  # a list of ids, and no label that is typed
        return place >= 0, np.zeros(len(table), dtype=bool)
    slips = [any(is_slip(label, value) for value in wanted) for label in labels]
    blank_means_no = is_flag(name) or (
        {*map(yes_or_no, wanted)} == {1} and {*map(yes_or_no, labels)} <= {0, 1}
    )
    return place >= 0, (place < 0) & np.array([*slips, not blank_means_no])[codes]


def select_rows(table: Table, where: object, key: str = "where") -> Flags:
    """Return the rows in which an expression holds, or that have one of each column's values."""
    if isinstance(where, str):
        if not (kept := Expression.parse(where).holds(table, key)).any():
            raise DataError(f"{key} matches no row. Check its condition.")
        return kept
    conditions = check_where(where, key)
    matching_rows = {
        name: _rows_with(table, name, wanted, key) for name, wanted in conditions.items()
    }
    kept, nearly = np.ones((2, len(table)), dtype=bool)
    for matching, doubtful in matching_rows.values():
        kept &= matching
        nearly &= matching | doubtful
    if conditions and not kept.any():
        raise DataError(
            f"{key} matches no row: none has the values for {few(conditions)} together."
        )
    for name, (_, doubtful) in matching_rows.items():
        if (lost := nearly & doubtful).any():
            codes, labels = factorize(table.take(lost).column(name))
            held = [table.shown_labels(name, labels, len(labels))] if labels else []
            if (codes < 0).any():
                held.append("blank")
            warn(
                f"{key} leaves out rows of {table.who(lost)} in which {quote(name)} is "
                f"{' or '.join(held)}. If they belong, correct them, or list that value too (a "
                'blank as "").'
            )
    return np.asarray(kept)


def warn_of_unobserved_rows(rows: Table, what: str, chosen_by: Collection[str] = ()) -> None:
    """Warn of rows that CDISC's own columns mark as imputed, absent or not for analysis."""
    headers = {header_key(name): name for name in rows.headers if name not in chosen_by}
    flags = [name for name in rows.headers if _ANALYSIS_FLAG.fullmatch(header_key(name))]
    doubts = []
    for key, name in headers.items():
        if key == "dtype" or re.fullmatch("[a-z]{2}occur", key):
            codes, labels = factorize(rows.column(name))
            odd = [key == "dtype" or yes_or_no(label) == 0 for label in labels]
            values = few(label for label, is_odd in zip(labels, odd, strict=True) if is_odd)
            keep = '""' if key == "dtype" else '"Y"'
            doubts.append(
                (np.array([*odd, False])[codes], f"{name} = {values}", f"{name} = {keep}")
            )
    flagged = [locate(rows.column(name), ["Y"])[0] == 0 for name in flags]
    if flags and flagged[0].any() and not any(flag.all() for flag in flagged):
        doubts.append((~flagged[0], f"no {flags[0]}", f'{flags[0]} = "Y"'))
    for doubtful, fault, remedy in doubts:
        if doubtful.any():
            warn(
                f"{what} has rows with {fault} for {rows.who(doubtful)}, and they are used as "
                f"observed. To leave them out, choose the rows with {remedy}: by where in a join, "
                "by rows under [data], or before the call."
            )


def identifying(df: pd.DataFrame, where: object, id: str | None) -> dict[str, str]:
    """Return what a report prints in place of a selection's values, if they identify patients.

    The keys are the columns of a table of values, or the text of an expression.
    """
    conditions = check_where(where)
    table = Table(respell_columns(df, conditions), id if id in df.columns else None)
    if isinstance(where, str):
        return {where: Expression.parse(where).shown(table)}
    return {
        name: "withheld"
        for name, values in conditions.items()
        if name in table and table.identifies(name, values)
    }
