"""Covariate columns to a matrix of numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints, Names
from wrframe.core.columns import DECLARE_MISSING, Table, as_number
from wrframe.core.labels import natural_order
from wrframe.errors import DataError, confidential, few, quote, remedy, warn
from wrframe.models.fitting import few_terms

_MOST_CATEGORIES = 200
_MOST_NUMERIC_CATEGORIES = 10
_UNKNOWN = re.compile(r"n[./]?[adkr]\.?|unk|not done|missing|\W+", re.IGNORECASE)
_COLLINEAR = 1e-10  # the share of a column's variance that the earlier ones leave unexplained


@dataclass(frozen=True)
class Covariate:
    """One covariate: numbers, or codes that stand for `categories`. NaN where missing."""

    name: str
    values: Floats
    categories: list[object] | None = None
    shown_in: Sequence[int] = ()  # the order in which to show the categories

    def by_level(self, *, among: Flags | None = None) -> list[tuple[object, Floats]]:
        """Return the numbers, or each level that occurs `among` the rows with its 0/1 column."""
        if self.categories is None:
            return [(None, self.values)]
        present = set(np.unique(self.values if among is None else self.values[among]).tolist())
        return [
            (self.categories[code], np.where(np.isnan(self.values), np.nan, self.values == code))
            for code in self.shown_in
            if code in present
        ]

    def columns(self, *, among: Flags | None = None) -> dict[str, Floats]:
        """Return the same columns by name."""
        return {
            self.name if level is None else f"{self.name}={level}": values
            for level, values in self.by_level(among=among)
        }


def _check_text(table: Table, name: str, codes: Ints, categories: list[object]) -> None:
    """Name numbers that a stray cell has turned into text: each would become a category."""
    numeric = np.array([as_number(category) is not None for category in categories], dtype=bool)
    padded = any(re.match(r"0\d", str(category)) for category in categories)
    if padded or numeric.sum() < 2 or numeric.mean() < 0.5:
        return
    many = numeric.sum() > _MOST_NUMERIC_CATEGORIES and numeric.mean() > 0.5
    as_categories = "If it holds categories, write them as words, or use astype('category')."
    if numeric.all():
        if many:
            raise DataError(
                f"Covariate {quote(name)} holds numbers as text. Store them as numbers, as "
                f"pd.to_numeric does. {as_categories}"
            )
        return
    words = [category for category, number in zip(categories, numeric, strict=True) if not number]
    stray = np.append(~numeric, False)[codes]
    fault = f"Covariate {quote(name)} has text among its numbers"
    remedy = f"If a value is unknown, leave it empty or {DECLARE_MISSING}. {as_categories}"
    if many or any(_UNKNOWN.fullmatch(str(word).strip()) for word in words):
        table.refuse(stray, fault, remedy, table.column(name))
    if not all(re.search(r"\d", str(word)) for word in words):  # "3b" and "4+" are categories
        warn(f"{fault}, {few(words)} for {table.who(stray)}, so each value is a category. {remedy}")


def _covariate(table: Table, name: str) -> Covariate:
    column = table.column(name)
    categorical = isinstance(column.dtype, pd.CategoricalDtype)
    held = pd.api.types.infer_dtype(column) if column.dtype == object else ""
    numeric = held in ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
    if numeric or (not categorical and column.dtype.kind in "biufmM"):
        return Covariate(name, table.numbers(name))
    codes, categories = table.categories(name)
    if not categorical:
        _check_text(table, name, codes, categories)
    if len(categories) > _MOST_CATEGORIES:
        raise DataError(
            f"Covariate {quote(name)} has {len(categories):,} levels, and the limit is "
            f"{_MOST_CATEGORIES}. Merge levels, or leave it out."
        )
    return Covariate(
        name, np.where(codes < 0, np.nan, codes), categories, natural_order(categories, column)
    )


def read_covariates(table: Table, covariates: Names) -> list[Covariate]:
    """Check the covariates. Text and categorical columns have levels; the rest are numbers."""
    names = arguments.distinct("covariates", covariates)
    if not names:
        raise DataError("covariates is empty. Name at least one column.")
    return [_covariate(table, name) for name in names]


def complete_rows(table: Table, covariates: list[Covariate], fate: str = "") -> Flags:
    """Return the rows that have every covariate, and warn of the others."""
    gaps = {covariate.name: np.isnan(covariate.values) for covariate in covariates}
    missing: Flags = np.any(list(gaps.values()), axis=0)
    lacking = few(name for name, gap in gaps.items() if gap.any())
    if missing.all():
        raise DataError(
            f"No patient has every covariate. Missing values are in: {lacking}."
            + ("" if fate else ' Give the score missing="indicator".')
        )
    if missing.any():
        who = f"{table.who(missing)}, for a missing value in {lacking}"
        warn(
            f"{fate} {who}."
            if fate
            else f"No score for {who}. They stay unpaired, and get no weight."
            + remedy(' To keep them, give the score missing="indicator".')
        )
    return ~missing


def _stack(columns: list[tuple[str, Floats]], fitted: Flags | slice) -> tuple[Floats, list[str]]:
    """Return named columns as a matrix and its names, unless they are collinear where `fitted`."""
    matrix = np.column_stack([values for _, values in columns])
    names = [name for name, _ in columns]
    refuse_collinear(matrix[fitted], names)
    return matrix, names


def design_matrix(covariates: list[Covariate], fitted: Flags) -> tuple[Floats, list[str]]:
    """Return a model's columns and their names. Each first level is the reference."""
    columns: list[tuple[str, Floats]] = []
    for covariate in covariates:
        values = covariate.values[fitted]
        if values.min() == values.max():
            raise DataError(
                f"Covariate {quote(covariate.name)} is constant, so it cannot tell patients "
                "apart." + remedy(" Leave it out.")
            )
        terms = list(covariate.columns(among=fitted).items())
        if covariate.categories is not None:
            # A level that the model never saw has no coefficient, and so no score.
            reference = f"{covariate.name}={covariate.categories[int(values.min())]}"
            unseen = ~np.isin(covariate.values, np.unique(values))
            terms = [
                (name, np.where(unseen, np.nan, dummy))
                for name, dummy in terms
                if name != reference
            ]
        columns += terms
    return _stack(columns, fitted)


def independent_columns(covariance: Floats) -> list[int]:
    """Return the columns that the earlier ones do not determine, of a scaled covariance."""
    residual = covariance
    kept = []
    for position in range(len(covariance)):
        if (pivot := residual[position, position]) > _COLLINEAR:
            kept.append(position)
            residual = residual - np.outer(residual[position], residual[position]) / pivot
    return kept


def refuse_collinear(matrix: Floats, names: list[str]) -> None:
    """Refuse a column that the ones before it determine. No column may be constant."""
    kept = independent_columns(np.atleast_2d(np.corrcoef(matrix, rowvar=False)))
    for position, name in enumerate(names):
        if position not in kept:
            raise DataError(
                f"{few_terms([name])} is collinear with {few_terms(names[:position])}: it adds "
                "nothing to them. Leave one out."
            )


def mean_filled_design(table: Table, names: Names) -> tuple[Floats, list[str]]:
    """Return standardised columns and their names, with the mean in place of a missing value."""
    columns: list[tuple[str, Floats]] = []
    for covariate in read_covariates(table, names):
        missing = np.isnan(covariate.values)
        if missing.all():
            raise DataError(
                f"Covariate {quote(covariate.name)} is missing for everyone. Leave it out."
            )
        if missing.any():
            warn(
                f"Covariate {quote(covariate.name)} is missing for {table.who(missing)}. They take "
                f"the mean of both arms."
            )
        its_matrix, own_names = design_matrix([covariate], ~missing)
        its_matrix = np.nan_to_num(its_matrix - np.nanmean(its_matrix, axis=0))
        columns += zip(own_names, its_matrix.T / its_matrix.std(axis=0)[:, None], strict=True)
    return _stack(columns, slice(None))


def refuse_empty_cell(
    covariates: list[Covariate], fitted: Flags, outcome: Flags, lack: str
) -> None:
    """Refuse a level in which `outcome` never occurs, since its coefficient would be infinite."""
    for covariate in covariates:
        values = covariate.values[fitted]
        ends = values.min(), values.max()
        if covariate.categories is None and not ((values == ends[0]) | (values == ends[1])).all():
            continue
        for code in np.setdiff1d(values, values[outcome[fitted]]):
            category = (
                f"{code:g}"
                if covariate.categories is None
                else quote(covariate.categories[int(code)])
            )
            raise DataError(
                f"Level{confidential(f' {category}')} of covariate {quote(covariate.name)} has "
                f"{lack}, so its coefficient is infinite. Merge it with another level, leave the "
                "covariate out, or set a penalizer such as 0.1."
            )
