"""The table of baseline characteristics: a paper's Table 1."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats, Labels, Names
from wrframe.frame import Frame, as_frame
from wrframe.inference.results import result_table
from wrframe.matching.balance import balance_of, is_binary, moments
from wrframe.matching.samples import BeforeAndAfter
from wrframe.models.covariates import read_covariates
from wrframe.reporting.baseline_block import baseline_block
from wrframe.reporting.blocks import TableBlock
from wrframe.reporting.html import to_fragment
from wrframe.reporting.text import to_text

ARMS = ("treated", "control")
_FIGURES = ("count", "percent", "mean", "sd", "median", "q1", "q3")


class BaselineTable(pd.DataFrame):
    """A frame that prints as a journal's table. Whatever is made from it is a plain frame."""

    def _block(self) -> TableBlock | None:
        """Return the journal's table, unless the frame has been changed out of its shape."""
        try:
            return baseline_block(self, **self.attrs.get("names", {}))
        except (KeyError, TypeError, ValueError):
            return None

    def __repr__(self) -> str:
        block = self._block()
        return super().__repr__() if block is None else to_text([block])

    def _repr_html_(self) -> str | None:
        block = self._block()
        return None if block is None else to_fragment([block])


def quantiles(values: Floats, weights: Floats, shares: Sequence[float]) -> Floats:
    """Interpolate between the middles of the weights. With equal weights this is R's default."""
    order = np.lexsort((weights, values))
    middles = np.cumsum(weights[order]) - weights[order] / 2
    places = middles[0] + np.array(shares) * (middles[-1] - middles[0])
    return np.asarray(np.interp(places, middles, values[order]))


def _describe(values: Floats, weights: Floats, is_level: bool) -> dict[str, float]:
    """Sum up one arm's values. Those outside the sample have weight 0."""
    known = (weights > 0) & ~np.isnan(values)
    row = {"n": known.sum(), "missing": (weights > 0).sum() - known.sum()} | dict.fromkeys(
        _FIGURES, math.nan
    )
    if not known.any():
        return row
    mean, variance = moments(values, weights, binary=False)
    if is_binary(values):
        row |= {"count": values[known].sum(), "percent": 100 * mean}
    if not is_level:
        quartiles = quantiles(values[known], weights[known], [0.5, 0.25, 0.75])
        row |= dict(zip(_FIGURES[2:], [mean, math.sqrt(variance), *quartiles], strict=True))
    return row


def describe(samples: BeforeAndAfter, columns: Names) -> Frame:
    """Return the table of `baseline_table`."""
    weights = {"all": np.ones(len(samples.weights))}
    weights |= {samples.after: samples.weights} if samples.after else {}
    covariates = read_covariates(samples.table, columns)
    rows = []
    for (sample, own), covariate in itertools.product(weights.items(), covariates):
        for level, values in covariate.by_level():
            smd = balance_of(values, samples.is_treated, own)["smd_after"]
            for arm, among in zip(ARMS, (samples.is_treated, ~samples.is_treated), strict=True):
                label = {"sample": sample, "variable": covariate.name, "level": level, "arm": arm}
                rows.append(
                    label | _describe(values, own * among, level is not None) | {"smd": smd}
                )
    table = BaselineTable(result_table(rows))
    table.attrs["names"] = {
        "is_weighted": bool(np.ptp(samples.weights[samples.weights > 0]))
        if samples.after
        else False
    }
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
) -> Frame:
    """Describe each arm at baseline, before and after matching or weighting.

    The table prints as a journal's does. It has no p-values, which would only measure the size of
    the sample.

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

    Returns
    -------
    DataFrame
        A row per ``sample`` (``all``, then ``matched`` or ``weighted``), ``variable``, ``level``
        and ``arm`` (``treated`` or ``control``). ``n``, ``missing`` and ``count`` are numbers of
        patients: with a value, without one, and at the level. ``percent``, ``mean``, ``sd``,
        ``median``, ``q1`` and ``q3`` carry the weights. ``smd`` is that of `balance`.

    Raises
    ------
    DataError
        If the arms cannot be told, or a column holds neither numbers nor categories.

    See Also
    --------
    balance : The standardised differences alone, with variance ratios.

    References
    ----------
    - Austin PC. Balance diagnostics for comparing the distribution of baseline covariates between
      treatment groups in propensity-score matched samples. Stat Med 2009;28:3083-3107.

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
    return describe(samples, columns)
