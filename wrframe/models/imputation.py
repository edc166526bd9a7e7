"""Multiple imputation of a score: whose values are filled, from which arm's model, in one stack."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Flags, Floats, Ints, Labels, Names
from wrframe.core.columns import Table, as_number
from wrframe.core.formats import format_share
from wrframe.core.labels import factorize, locate, value_key
from wrframe.core.new_columns import flagged, imputed_flag, not_due_flag
from wrframe.core.priority import Priorities
from wrframe.errors import DataError, collect_warnings, counted, few, plural, quote, remedy, warn
from wrframe.expressions.expression import with_expression
from wrframe.frame import Frame, as_frame
from wrframe.models.covariates import design_matrix, read_covariates
from wrframe.models.score_models import NormalModel, OrdinalModel

_MOST_BYTES = 2 * 1024**3
_USUAL_COUNT = 50
_FEW_VALUES = 7
_NOTABLE_SKEWNESS = 2.0
_ORDINAL = 'method="ordinal" fills in only values that were observed.'


@dataclass(frozen=True)
class ImputeSettings:
    """What to impute, and how. `impute` describes each."""

    column: str
    covariates: Names
    unless: str | None = None
    n: int = _USUAL_COUNT
    seed: int = 0
    method: str = "normal"
    order: Sequence[Any] | None = None
    like_control: str | None = None
    control: Labels = None

    def __post_init__(self) -> None:
        if arguments.text("column", self.column) in arguments.distinct(
            "covariates", self.covariates
        ):
            raise DataError(
                f"covariates lists {quote(self.column)}, which is the column to impute."
            )
        for name in ("unless", "like_control"):
            if getattr(self, name) is not None:
                arguments.text(name, getattr(self, name))
        arguments.choice("method", self.method, ("normal", "ordinal"))
        if self.order is not None:
            arguments.labels("order", arguments.ordered("order", self.order))
            if self.method != "ordinal":
                raise DataError('order is for categories, which need method="ordinal".')
        if self.control is not None and self.like_control is None:
            raise DataError("control would have no effect without like_control. Remove it.")
        arguments.whole("n", self.n, least=2)
        arguments.whole("seed", self.seed)


class _Fill(NamedTuple):
    """The rows that one arm's model fills."""

    rows: Ints
    model: NormalModel | OrdinalModel
    observed: Floats


def _terms(table: Table, how: ImputeSettings, known: Flags, arm: str) -> Floats:
    """Return the standardised covariates, if the `known` rows can bear them."""
    covariates = read_covariates(table, how.covariates) if arguments.listed(how.covariates) else []
    for covariate in covariates:
        table.refuse(
            np.isnan(covariate.values),
            f"The covariate {quote(covariate.name)} is missing",
            "Impute it first, fill it in, or leave it out.",
        )
    varying = [covariate for covariate in covariates if np.ptp(covariate.values)]
    n_terms = 1 + sum(len(c.by_level()) - (c.categories is not None) for c in varying)
    if known.sum() < n_terms + 3:  # so that the draws have a variance
        raise DataError(
            f"{quote(how.column)} has {plural(int(known.sum()), 'value')} in the arm {arm}, "
            f"too few for {plural(n_terms, 'term')}. Use fewer covariates."
        )
    if not varying:
        return np.empty((len(table), 0))
    matrix = design_matrix(varying, known)[0]
    table.refuse(
        np.isnan(matrix.sum(axis=1)),
        f"No patient of the arm {arm} with a value of {quote(how.column)} shares a covariate's "
        "level",
        "Merge that level with another.",
    )
    return np.asarray((matrix - matrix.mean(axis=0)) / matrix.std(axis=0))


def _is_categories(column: pd.Series[Any]) -> bool:
    if column.dtype in ("bool", "boolean", "category"):
        return True
    labels = [] if column.dtype.kind in "iuf" else factorize(column)[1]
    return bool(labels) and all(as_number(label) is None for label in labels)


def _ranks(table: Table, how: ImputeSettings) -> Floats:
    """Return numbers that put the values in order, with NaN where missing."""
    column = table.column(how.column)
    if how.order is not None:
        place, codes, _ = locate(column, list(how.order))
        fault = f"Column {quote(how.column)} has levels that are not in order=[{few(how.order)}]"
        table.refuse((place < 0) & (codes >= 0), fault, "Add them, or correct them.", column)
        return np.where(codes < 0, np.nan, place)
    if not _is_categories(column):
        return table.numbers(how.column)
    codes, labels = table.categories(how.column)
    if len(labels) > 2 and not getattr(column.dtype, "ordered", False):
        raise DataError(f"{quote(how.column)} holds categories. List them in order with order=.")
    return np.where(codes < 0, np.nan, codes)


def _numbers(table: Table, column: str) -> Floats:
    if _is_categories(table.column(column)):
        raise DataError(
            f"The normal model is for numeric scores, and {quote(column)} is none. {_ORDINAL}"
        )
    values = table.numbers(column)
    count = len(np.unique(values[~np.isnan(values)]))
    if np.isnan(values).any() and 0 < count <= _FEW_VALUES:
        warn(
            f"{quote(column)} has only {plural(count, 'distinct value')}, and its imputed values "
            f"will lie between and beyond them.{remedy(' ' + _ORDINAL)}"
        )
    return values


def _marked(table: Table, text: str | None, key: str, among: Flags) -> Flags:
    """Return the rows that a column or an expression marks. Those `among` some must be known."""
    if text is None:
        return np.zeros(len(table), dtype=bool)
    marks = with_expression(table, text, key).indicator(text, f"{key} must be true or false.")
    table.refuse(among & np.isnan(marks), f"{quote(text)} is missing", "Fill it in.")
    return np.asarray(marks == 1)


def _control_arm(table: Table, arm: str, codes: Ints, control: Labels) -> int:
    own_codes = np.unique(codes[locate(table.column(arm), arguments.listed(control))[0] >= 0])
    if len(own_codes) != 1:
        raise DataError(
            f"like_control needs control, the one label of {quote(arm)} whose model fills those "
            f"patients. It is {quote(control)}."
        )
    return int(own_codes[0])


def _fills(table: Table, how: ImputeSettings, arm: str, among: Flags) -> dict[Any, _Fill]:
    """Fit a model in each arm that has values to fill, and return them by the arm's label."""
    order = Priorities.from_ids(table.unique_ids(arm)).order(how.seed)
    values = _ranks(table, how) if how.method == "ordinal" else _numbers(table, how.column)
    codes, labels = table.categories(arm)
    table.refuse(
        among & (codes < 0), f"The arm {quote(arm)} is missing", "Fill it in, or remove these rows."
    )
    among = among & ~flagged(table, not_due_flag(how.column))
    among &= ~_marked(table, how.unless, "unless", among)
    if how.like_control is not None:
        to_fill = among & np.isnan(values)
        borrowing = to_fill & _marked(table, how.like_control, "like_control", to_fill)
        codes = np.where(borrowing, _control_arm(table, arm, codes, how.control), codes)
    fills = {}
    for code, label in enumerate(labels):
        rows = order[(among & (codes == code))[order]]
        if (known := ~np.isnan(values[rows])).all():
            continue
        x, observed = _terms(table.take(rows), how, known, quote(label)), values[rows[known]]
        model: NormalModel | OrdinalModel
        if how.method == "ordinal":
            model = OrdinalModel.fit(x[known], observed, x[~known], rows[known])
        else:
            model = NormalModel.fit(x[known], observed, x[~known])
            third, second = (np.mean(model.residuals**power) for power in (3, 2))
            if abs(third) > _NOTABLE_SKEWNESS * second**1.5 + 1e-20:
                warn(
                    f"{quote(how.column)} is skewed, and the model is normal."
                    + remedy(f" Impute its logarithm instead, or use another model: {_ORDINAL}")
                )
        fills[label] = _Fill(rows[~known], model, observed)
    return fills


def _warn_of_stray_draws(column: str, draws: Floats, observed: Floats) -> None:
    """Warn of draws beyond the observed range, if they are more than a normal score would give."""
    distinct, counts = np.unique(observed, return_counts=True)
    if len(distinct) <= _FEW_VALUES:  # which has its own warning
        return
    beyond = np.array([np.mean(draws < distinct[0]), np.mean(draws > distinct[-1])])
    # A new value passes the extreme of n others once in n + 1. An end that many share is a bound.
    usual = np.where(counts[[0, -1]] > counts.mean() + 2, 0.01, 0.02 + 6 / len(observed))
    if (beyond > usual).any():
        warn(
            f"The normal model drew {counted(format_share(beyond.sum()))} of the imputed values of "
            f"{quote(column)} outside the range that was observed.{remedy(' ' + _ORDINAL)}"
        )


def _stack(df: pd.DataFrame, count: int, name: str) -> pd.DataFrame:
    if (size := count * (int(df.memory_usage().sum()) + 9 * len(df))) > _MOST_BYTES:
        raise DataError(
            f"{count:,} data sets would take {size / 1024**3:,.1f} GiB, and the limit is "
            f"{_MOST_BYTES // 1024**3} GiB. Lower n, or keep only the columns that the analysis "
            "needs."
        )
    # In place, since each copy would take as much memory again.
    stack = df.take(np.tile(np.arange(len(df)), count))
    stack.index = pd.RangeIndex(len(stack))
    stack[name] = np.repeat(np.arange(1, count + 1), len(df))
    return stack


def _draw(
    stack: pd.DataFrame, how: ImputeSettings, data_sets: Iterable[tuple[Ints, dict[Any, _Fill]]]
) -> tuple[Any, Flags]:
    """Return the stack's column with its gaps filled, and which they were."""
    is_ordinal = how.method == "ordinal"
    drawn: Any = np.arange(len(stack)) if is_ordinal else Table(stack).numbers(how.column)
    is_imputed = np.zeros(len(stack), dtype=bool)
    streams: dict[Any, np.random.Generator] = {}
    observed = {}
    for rows, fills in data_sets:
        for label, fill in fills.items():
            # One stream for each column and arm, so that no other changes its draws.
            if label not in streams:
                words = (zlib.crc32(str(key).encode()) for key in (how.column, value_key(label)))
                streams[label] = np.random.default_rng([int(how.seed), *words])
            draws = fill.model.draw(streams[label])
            drawn[rows[fill.rows]] = rows[draws.astype(np.int64)] if is_ordinal else draws
            is_imputed[rows[fill.rows]] = True
            observed[label] = fill.observed
    if is_ordinal:
        return stack[how.column].array.take(drawn), is_imputed
    if observed:
        _warn_of_stray_draws(how.column, drawn[is_imputed], np.concatenate([*observed.values()]))
    return drawn, is_imputed


def fill_stack(
    df: pd.DataFrame, how: ImputeSettings, arm: str, name: str, id: str | None, among: Flags
) -> Frame:
    """Fill the rows `among` some in each data set. A frame that is no stack yet becomes one."""
    table = Table(df, id)
    if table.id_column is None:
        raise DataError("Imputations need a column that identifies patients. Name it with id=.")
    if (flag := imputed_flag(how.column)) in table:
        raise DataError(
            f"The column {quote(flag)} exists already. Start from the data before imputation, or "
            "rename it."
        )
    if name in table:
        number = table.groups([name], "imputation")
        sets = [np.flatnonzero(number == arm_number) for arm_number in range(number.max() + 1)]
        if table.ids().is_unique:
            raise DataError(
                f"The column {quote(name)} exists already, and numbers no stack. Choose another "
                "with name=."
            )
        if how.n not in (len(sets), _USUAL_COUNT):
            raise DataError(
                f"n is {how.n}, but {quote(name)} numbers {len(sets)} data sets already. Leave n "
                "out."
            )
        each = (_fills(table.take(rows), how, arm, among[rows]) for rows in sets)
        stack = df.copy(deep=False)
    else:
        stack = _stack(df, int(how.n), name)
        sets = list(np.arange(len(stack)).reshape(int(how.n), -1))
        each = (fills for fills in [_fills(table, how, arm, among)] * len(sets))
    stack[how.column], stack[flag] = _draw(stack, how, zip(sets, each, strict=True))
    return as_frame(stack)


def impute(
    df: pd.DataFrame,
    column: str,
    covariates: Names,
    *,
    arm: str,
    unless: str | None = None,
    n: int = 50,
    seed: int = 0,
    name: str = "imputation",
    id: str | None = None,
    method: str = "normal",
    order: Sequence[Any] | None = None,
    like_control: str | None = None,
    control: Labels = None,
) -> Frame:
    """Fill a score's missing values several times, from a model in each arm.

    It assumes that the values are missing at random, given the covariates and the arm. Call it
    again on its result to fill another column of the same stack. A score that `as_of` found not yet
    due stays empty.

    .. versionadded:: 0.3

    Parameters
    ----------
    df : DataFrame
        One row per patient.
    column : str
        The score.
    covariates : str or list of str
        Columns without missing values, such as the score at baseline.
    arm : str
        The column that holds the arm. Each of its labels has a model of its own.
    unless : str, optional
        A column or an expression that is true for the patients who are neither fitted nor filled,
        such as those who died before the score was due.
    n : int, default 50
        The number of data sets. Their stack may take up to 2 GiB, and making it as much again.
    seed : int, default 0
        With the ids, it decides the draws. Row order does not.
    name : str, default "imputation"
        The column that numbers the data sets.
    id : str, optional
        The patient's id; by default the column ``id``.
    method : {"normal", "ordinal"}, default "normal"
        A linear model, or a proportional odds model that fills in only values that were observed.
        The second suits categories, and scores that are bounded or skewed.

        .. versionadded:: 0.4
    order : list, optional
        For more than two categories in words, all of them in order.
    like_control, control : optional
        A column or an expression, and a label of `arm`. The missing values of the patients whom it
        marks are drawn from that arm's model ("copy reference"), and the interval is then somewhat
        wide.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        The completed data sets, stacked, with `name` and ``<column>_imputed``.

    Raises
    ------
    DataError
        If the model does not suit the column, a covariate is missing, or an arm has too few values.

    See Also
    --------
    all_pairs : Takes the stack, with `imputation`.
    AllPairs.tipping_point : Asks what follows if the values are not missing at random.

    References
    ----------
    - Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley; 1987.
    - Carpenter JR, Roger JH, Kenward MG. Analysis of longitudinal trials with protocol deviation.
      J Biopharm Stat 2013;23:1352-1371.

    Examples
    --------
    >>> score = {"difference": 1, "sd": 2, "visit": 1}
    >>> trial = wr.simulate_trial(100, scores={"y": score}, dropout=0.2)
    >>> stack = trial.wr.impute("y", ["x1"], arm="trt", unless="death_event", n=20)
    >>> len(stack), int(stack.query("death_event == 0").y.isna().sum())
    (2000, 0)
    """
    how = ImputeSettings(column, covariates, unless, n, seed, method, order, like_control, control)
    with collect_warnings():  # once, and not for each data set
        return fill_stack(
            df, how, arm, arguments.text("name", name), id, np.ones(len(Table(df)), dtype=bool)
        )
