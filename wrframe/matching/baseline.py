"""The table of baseline characteristics: a paper's Table 1."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Labels, Names
from wrframe.core.columns import Table
from wrframe.core.new_columns import imputed_flag
from wrframe.errors import DataError
from wrframe.frame import Frame, as_frame
from wrframe.inference.quantiles import quantiles
from wrframe.inference.results import result_table
from wrframe.matching.balance import balance_of, is_binary, moments
from wrframe.matching.samples import BeforeAndAfter
from wrframe.models.covariates import Covariate, read_covariates
from wrframe.reporting.blocks import TableBlock
from wrframe.reporting.html import to_fragment
from wrframe.reporting.table_one import Group, Line, Statistic, table_one_block
from wrframe.reporting.tables import in_order_of_size
from wrframe.reporting.text import to_text

ARMS = ("treated", "control")
_FIGURES = ("count", "percent", "mean", "sd", "median", "q1", "q3")
_NO_AND_YES = (("no", "yes"), ("n", "y"), ("false", "true"), ("0", "1"), ("absent", "present"))
_MOST_GRADES = 7  # as on the modified Rankin scale
_LEAST_PATIENTS_A_GRADE = 3
_YEARS = (1850, 2100)
_MOST_SKEWNESS = 1  # the usual bound of "moderately skewed"


class BaselineTable(pd.DataFrame):
    """A frame that prints as a journal's table. Whatever is made from it is a plain frame."""

    # The printed lines need more than the rows hold, so they are kept, with the rows they are of.
    _metadata = ["_printed"]  # noqa: RUF012
    _printed: tuple[pd.DataFrame, list[Group], list[Line]] | None = None

    def _block(self) -> TableBlock | None:
        """Return the journal's table, unless the frame has been changed since."""
        if self._printed is None or not self._printed[0].equals(self):
            return None
        names = self.attrs.get("names", {})
        return table_one_block(*self._printed[1:], "", names.get("arms", ARMS), names.get("labels"))

    def as_printed(self) -> pd.DataFrame:
        """Return the text of the journal's table, to save with ``to_csv`` or ``to_excel``."""
        if (block := self._block()) is None:
            raise DataError("This table has been changed. Call baseline_table again, with labels.")
        return block.to_frame()

    def __repr__(self) -> str:
        block = self._block()
        return super().__repr__() if block is None else to_text([block])

    def _repr_html_(self) -> str | None:
        block = self._block()
        return None if block is None else to_fragment([block])


def _describe(values: Floats, weights: Floats, is_level: bool) -> dict[str, float]:
    """Sum up one arm's values. Those outside the sample have weight 0."""
    known = (weights > 0) & ~np.isnan(values)
    row = {"n": known.sum(), "missing": (weights > 0).sum() - known.sum()}
    row |= dict.fromkeys(_FIGURES, math.nan)
    if not known.any():
        return row
    mean, variance = moments(values, weights, binary=False)
    if is_binary(values):
        row |= {"count": values[known].sum(), "percent": 100 * mean}
    if not is_level:
        quartiles = quantiles(values, weights, [0.5, 0.25, 0.75])
        row |= dict(zip(_FIGURES[2:], [mean, math.sqrt(variance), *quartiles], strict=True))
    return row


def _statistic(values: Floats) -> Statistic:
    """Choose how to sum up numbers by their shape. A few whole numbers are grades, as ECOG's."""
    if is_binary(values):
        return "count"
    values = values[~np.isnan(values)]
    distinct = np.unique(values)
    if (distinct % 1 == 0).all():
        if len(distinct) <= min(_MOST_GRADES, len(values) / _LEAST_PATIENTS_A_GRADE):
            return "heading"
        if _YEARS[0] <= distinct[0] and distinct[-1] <= _YEARS[1]:
            return "year"
    standardised = (values - values.mean()) / (values.std() or 1)
    return "median" if abs(np.mean(standardised**3)) > _MOST_SKEWNESS else "mean"


def _printed_lines(
    covariate: Covariate, table: Table
) -> Iterator[tuple[str | None, Statistic, Floats]]:
    """Give the level, the statistic and the values of each line that a variable takes."""
    values = covariate.values
    if covariate.categories is None:
        yield None, (statistic := _statistic(values)), values
        if statistic == "heading":
            for grade in np.unique(values[~np.isnan(values)]):
                yield f"{grade:.0f}", "count", np.where(np.isnan(values), np.nan, values == grade)
        return
    levels = covariate.by_level()
    spelt = {str(level).strip().lower(): members for level, members in levels}
    for no, yes in _NO_AND_YES:
        if len(levels) == 2 and spelt.keys() == {no, yes}:
            yield None, "count", spelt[yes]
            return
    if not getattr(table.column(covariate.name).dtype, "ordered", False):
        levels = [levels[place] for place in in_order_of_size([level for level, _ in levels])]
    yield None, "heading", np.full(len(values), np.nan)
    for level, members in levels:
        yield str(level), "count", members


def _without_imputed(covariate: Covariate, table: Table) -> Covariate:
    if (flag := imputed_flag(covariate.name)) not in table:
        return covariate
    return replace(covariate, values=np.where(table.numbers(flag) == 1, np.nan, covariate.values))


def _weights_by_sample(samples: Sequence[BeforeAndAfter]) -> dict[str, Floats]:
    after = {str(sample.after): sample.weights for sample in samples if sample.after}
    return {"all": np.ones(len(samples[0].weights)), **after}


def _printed(
    samples: Sequence[BeforeAndAfter], covariates: Sequence[Covariate], observed_only: bool
) -> tuple[list[Group], list[Line]]:
    """Work out the journal's table of some samples of the same patients."""
    table, is_treated = samples[0].table, samples[0].is_treated
    arms, by_sample = (is_treated, ~is_treated), _weights_by_sample(samples)
    groups = [
        Group(
            sample,
            tuple(int(np.sum(weights[arm] > 0)) for arm in arms),
            any(len(np.unique(weights[arm & (weights > 0)])) > 1 for arm in arms),
        )
        for sample, weights in by_sample.items()
    ]
    lines = []
    for covariate in covariates:
        observed = _without_imputed(covariate, table) if observed_only else covariate
        missing = np.isnan(covariate.values)
        gaps = {"imputed": np.isnan(observed.values) & ~missing, "missing": missing}
        shown = list(_printed_lines(observed, table))
        shown += [(name, "count", who.astype(float)) for name, who in gaps.items() if who.any()]
        for level, statistic, values in shown:
            figures = [
                [_describe(values, weights * arm, level is not None) for arm in arms]
                for weights in by_sample.values()
            ]
            smds = [
                balance_of(values, is_treated, weights)["smd_after"]
                for weights in by_sample.values()
            ]
            lines.append(Line(covariate.name, level, statistic, figures, smds))
    return groups, lines


def table_one(
    samples: Sequence[BeforeAndAfter],
    columns: Names,
    caption: str,
    arms: Sequence[str],
    labels: Mapping[str, str],
) -> TableBlock:
    """Return a report's Table 1: all patients, beside each sample. It counts imputed values."""
    covariates = read_covariates(samples[0].table, columns)
    groups, lines = _printed(samples, covariates, observed_only=True)
    return table_one_block(groups, lines, caption, arms, labels)


def describe(samples: BeforeAndAfter, columns: Names, *, observed_only: bool = False) -> Frame:
    """Return the table of `baseline_table`. If `observed_only`, an imputed value is missing."""
    covariates = read_covariates(samples.table, columns)
    groups, lines = _printed([samples], covariates, observed_only)
    if observed_only:
        covariates = [_without_imputed(covariate, samples.table) for covariate in covariates]
    rows = []
    by_sample = _weights_by_sample([samples])
    for (sample, weights), covariate in itertools.product(by_sample.items(), covariates):
        for level, values in covariate.by_level():
            smd = balance_of(values, samples.is_treated, weights)["smd_after"]
            for arm, among in zip(ARMS, (samples.is_treated, ~samples.is_treated), strict=True):
                label = {"sample": sample, "variable": covariate.name, "level": level, "arm": arm}
                figures = _describe(values, weights * among, level is not None)
                rows.append(label | figures | {"smd": smd})
    table = BaselineTable(result_table(rows))
    table._printed = pd.DataFrame(table, copy=True), groups, lines
    table.attrs["names"] = {"is_weighted": groups[-1].is_weighted}
    return as_frame(table)


def baseline_table(
    df: pd.DataFrame,
    columns: Names,
    arm: str | None = None,
    *,
    treated: Labels = None,
    control: Labels = None,
    patient_weights: str | None = None,
    pair: str | None = None,
    matched_set: str | None = None,
    id: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> Frame:
    """Describe each arm at baseline, before and after matching or weighting.

    The table prints as a journal's does, and its method ``as_printed()`` gives that text as a frame
    to save. A yes or no takes one line, up to seven whole numbers are categories, and a variable
    whose skewness exceeds 1 shows its median in place of its mean. There are no p-values, which
    would only measure the size of the sample.

    .. versionadded:: 0.3

    Parameters
    ----------
    df : DataFrame
        One row per patient: matched, weighted or neither.
    columns : str or list of str
        Text and categorical columns give a row per level. A 0/1 column gives the count of 1.
    arm, treated, control : optional
        The arms, for a frame that has no column ``is_treated``.
    patient_weights : str, optional
        A column of weights.
    pair, matched_set : str, optional
        A column of matches that were made elsewhere. In a set, a control weighs its treated
        patients over its controls.
    id : str, optional
        The column that names patients in messages.
    labels : dict, optional
        What to call each column in the printed table.

        .. versionadded:: 0.4

    Returns
    -------
    DataFrame
        A row per ``sample`` (``all``, then ``matched`` or ``weighted``), ``variable``, ``level``
        and ``arm`` (``treated`` or ``control``). ``n``, ``missing`` and ``count`` are numbers of
        patients: with a value, without one, and at the level. ``percent``, ``mean``, ``sd``,
        ``median``, ``q1`` and ``q3`` carry the weights. ``smd`` is that of `balance`, in standard
        deviations of the treated arm. With unequal weights a quantile is the least value whose
        cumulative weight reaches its share, or the midpoint with the next where it equals it.

    Raises
    ------
    DataError
        If the arms cannot be told, or a column holds neither numbers nor categories.

    See Also
    --------
    balance : The standardised differences alone, with variance ratios.

    References
    ----------
    - Stuart EA. Matching methods for causal inference: a review and a look forward. Stat Sci
      2010;25:1-21.

    Examples
    --------
    >>> table = wr.datasets.load_udca().wr.baseline_table(["stage", "bili"], "trt", treated=1)
    >>> table.query("variable == 'stage'")[["arm", "n", "count"]]
           arm   n  count
    0  treated  86   56.0
    1  control  84   61.0
    """
    samples = BeforeAndAfter.read(
        df,
        id=id,
        arm=arm,
        treated=treated,
        control=control,
        patient_weights=patient_weights,
        pair=pair,
        matched_set=matched_set,
    )
    named = {} if labels is None else arguments.mapping("labels", labels)
    table = describe(samples, columns)
    table.attrs["names"]["labels"] = {
        name: arguments.text("a label", label) for name, label in named.items()
    }
    return table
