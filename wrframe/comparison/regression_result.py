"""The result of a win regression."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Names
from wrframe.core.notes import Notes
from wrframe.errors import DataError, quote, suggest
from wrframe.frame import Frame, as_frame
from wrframe.inference.intervals import student_quantile
from wrframe.inference.results import ANY_DIFFERENCE, Significance
from wrframe.inference.significance import student_pvalue
from wrframe.reporting import tables
from wrframe.reporting.blocks import Block
from wrframe.reporting.display import Menu, Tabulated
from wrframe.reporting.forest import draw_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class WinRegression(Tabulated):
    """The result of `win_regression`.

    .. versionadded:: 0.2

    Attributes
    ----------
    n_patients : int
        The patients to whom the model was fitted.
    note : str
        The strata, clusters and horizon, and any caution.

    Examples
    --------
    >>> wr.datasets.load_udca().wr.win_regression(["death"], ["bili"], arm="trt", treated=1)
    Win regression of 170 patients. ...
    """

    def __init__(
        self,
        terms: list[str],
        coefficients: Floats,
        covariance: Floats,
        degrees_of_freedom: float,
        n_patients: int,
        note: str,
    ) -> None:
        self._terms, self._coefficients, self._covariance = terms, coefficients, covariance
        self._degrees_of_freedom, self.n_patients, self.note = degrees_of_freedom, n_patients, note

    def _blocks(self) -> list[Block]:
        return [
            tables.regression(self.summary(), f"Win regression of {self.n_patients:,} patients.")
        ]

    def summary(self, confidence_level: float = 0.95) -> Frame:
        """Tabulate each term's win ratio, per unit of the term and with the others held equal.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            ``term``, ``coefficient``, its ``se``, ``win_ratio``, ``lower``, ``upper``, ``pvalue``,
            ``note`` and ``confidence_level``. A factor's terms are named ``column=category``.

        Examples
        --------
        >>> fit = wr.datasets.load_udca().wr.win_regression(["death"], "bili", arm="trt", treated=1)
        >>> list(fit.summary().term)
        ['treated', 'bili']
        """
        confidence_level = arguments.fraction("confidence_level", confidence_level)
        beta = self._coefficients
        se = np.sqrt(np.diag(self._covariance))
        half = se * student_quantile(confidence_level, self._degrees_of_freedom)
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            table = {
                "term": self._terms,
                "coefficient": beta,
                "se": se,
                "win_ratio": np.exp(beta),
                "lower": np.exp(beta - half),
                "upper": np.exp(beta + half),
                "pvalue": [
                    student_pvalue(t, "two-sided", self._degrees_of_freedom) for t in beta / se
                ],
                "note": self.note,
                "confidence_level": confidence_level,
            }
        return as_frame(pd.DataFrame(table))

    def _test_of_arm(self, alternative: str, null: float) -> float:
        """Return the p-value of the first term against the win ratio `null`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = (self._coefficients[0] - math.log(null)) / np.sqrt(self._covariance[0, 0])
        return student_pvalue(statistic, alternative, self._degrees_of_freedom)

    def test(self, terms: Names | None = None) -> Significance:
        """Test jointly that some terms have no effect, by Wald's test.

        Parameters
        ----------
        terms : str or list of str, optional
            A factor's name stands for all its terms. By default, every term.

        Returns
        -------
        Significance
            Its statistic is chi-squared or, with clusters, F.

        Examples
        --------
        >>> fit = wr.datasets.load_udca().wr.win_regression(["death"], ["stage", "bili"])
        >>> fit.test(["stage", "bili"]).method
        'wald'
        """
        chosen: set[int] = set()
        for name in self._terms if terms is None else arguments.listed(terms):
            of_name = [
                n
                for n, term in enumerate(self._terms)
                if term == name or term.startswith(f"{name}=")
            ]
            if not of_name:
                raise DataError(f"There is no term {quote(name)}. {suggest(name, self._terms)}")
            chosen.update(of_name)
        if not (places := sorted(chosen)):
            raise DataError("terms is empty. Name at least one term.")
        se = np.sqrt(np.diag(self._covariance))[places]
        z = self._coefficients[places] / se
        correlation = self._covariance[np.ix_(places, places)] / np.outer(se, se)
        statistic = float(z @ np.linalg.solve(correlation, z))
        k = len(places)
        if self._degrees_of_freedom == math.inf:
            pvalue = scipy.special.chdtrc(k, statistic)
            note = f"Degrees of freedom: {k}."
        else:
            statistic /= k
            pvalue = scipy.special.fdtrc(k, self._degrees_of_freedom, statistic)
            note = f"F, with degrees of freedom {k} and {self._degrees_of_freedom:g}."
        return Significance(
            statistic, float(pvalue), "wald", ANY_DIFFERENCE, Notes(note, self.note)
        )

    @property
    def plot(self) -> RegressionPlots:
        """The plot: ``forest``."""
        return RegressionPlots(self)


class RegressionPlots(Menu):
    """The plot of a win regression.

    Examples
    --------
    >>> ax = wr.datasets.load_udca().wr.win_regression(["death"], ["stage", "bili"]).plot.forest()
    """

    def __init__(self, result: WinRegression) -> None:
        self._result = result

    def forest(
        self, ax: Axes | None = None, *, confidence_level: float = 0.95, estimand: str = "win_ratio"
    ) -> Axes:
        """Draw each term's win ratio, which is the only estimand that the model has."""
        arguments.choice("estimand for a win regression", estimand, ["win_ratio"])
        return draw_terms(self._result.summary(confidence_level), ax)
