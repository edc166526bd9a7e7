"""The ``.wr`` accessor. It only delegates: every step is a plain function, frame first."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

import pandas as pd

from wrframe.analysis.analyze import analyze
from wrframe.comparison import pair_table
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.compare import compare
from wrframe.core import arguments
from wrframe.core.arrays import Names
from wrframe.errors import DataError
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.matching.balance import balance
from wrframe.matching.match import match
from wrframe.models.propensity import propensity_score
from wrframe.models.risk import fit_risk_model, risk_score
from wrframe.reporting import plots
from wrframe.reshaping.adam import from_adtte
from wrframe.reshaping.date_columns import from_dates
from wrframe.reshaping.event_log import from_events
from wrframe.reshaping.long import from_long

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    step: Callable[Concatenate[pd.DataFrame, Arguments], Result],
) -> Callable[Concatenate[Accessor, Arguments], Result]:
    """Make a step a method, with the step's own signature and docstring."""

    @functools.wraps(step)
    def method(self: Accessor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return step(self._df, *args, **kwargs)

    return method


@pd.api.extensions.register_dataframe_accessor("wr")
class Accessor:
    """Win-ratio methods on any DataFrame, as ``df.wr``.

    Examples
    --------
    >>> pairs = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili").wr.compare(["death"])
    >>> pairs.wr.counts().n_pairs
    84
    """

    def __init__(self, df: pd.DataFrame) -> None:
        self._df = df

    from_long = _method(from_long)
    from_dates = _method(from_dates)
    from_events = _method(from_events)
    from_adtte = _method(from_adtte)

    risk_score = _method(risk_score)
    fit_risk_model = _method(fit_risk_model)
    propensity_score = _method(propensity_score)
    match = _method(match)
    balance = _method(balance)
    compare = _method(compare)
    all_pairs = _method(all_pairs)
    analyze = _method(analyze)

    counts = _method(pair_table.counts)
    test = _method(pair_table.test)
    win_ratio = _method(pair_table.win_ratio)
    net_benefit = _method(pair_table.net_benefit)
    win_odds = _method(pair_table.win_odds)
    breakdown = _method(pair_table.breakdown)
    summary = _method(pair_table.summary)

    @property
    def plot(self) -> FramePlots:
        """The plots of a pair table, of matched patients, or of a result table."""
        return FramePlots(self._df)


class FramePlots:
    """The plots under ``df.wr.plot``. Each takes and returns a matplotlib Axes."""

    def __init__(self, df: pd.DataFrame) -> None:
        self._df = df

    def _require(self, column: str, source: str) -> pd.DataFrame:
        if column not in self._df.columns or self._df.empty:
            raise DataError(f"This plot draws the table that {source} returns.")
        return self._df

    def _breakdown(self) -> pd.DataFrame:
        return self._df if "undecided" in self._df.columns else pair_table.breakdown(self._df)

    def breakdown(self, ax: Axes | None = None) -> Axes:
        """Draw wins, ties and losses by endpoint, from a pair table or its breakdown.

        Examples
        --------
        >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
        >>> ax = matched.wr.compare(["death", "varices"]).wr.plot.breakdown()
        """
        return plots.breakdown(self._breakdown(), ax)

    def flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow of pairs down the hierarchy, from a pair table or its breakdown.

        Examples
        --------
        >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
        >>> ax = matched.wr.compare(["death", "varices"]).wr.plot.flow()
        """
        return plots.flow(self._breakdown(), ax)

    def forest(
        self,
        ax: Axes | None = None,
        *,
        estimand: str = "win_ratio",
        by: Names | None = None,
        method: str | None = None,
        confidence_level: float | None = None,
    ) -> Axes:
        """Draw the intervals of a pair table, or the rows of any summary.

        Parameters
        ----------
        ax : Axes, optional
        estimand : {"win_ratio", "net_benefit", "win_odds"}, default "win_ratio"
        by, method, confidence_level
            For a pair table, as in `summary`. Without `by`, every method is drawn by default.

        Examples
        --------
        >>> ax = wr.Counts(10, 3, 71).summary("all").wr.plot.forest()
        """
        table = self._df
        if "estimand" not in table.columns:
            confidence_level = 0.95 if confidence_level is None else confidence_level
            method = method or (DEFAULT_METHOD if by else "all")
            table = pair_table.summary(table, method, confidence_level=confidence_level, by=by)
        elif (by, method, confidence_level) != (None, None, None):
            raise DataError("A summary is drawn as it is. Give these options to summary instead.")
        else:
            table = self._require("lower", "summary")
        arguments.choice("estimand", estimand, list(table["estimand"].unique()))
        return plots.forest(
            table[table["estimand"] == estimand], ax, confidence_level=confidence_level
        )

    def balance(self, covariates: Names | None = None, ax: Axes | None = None) -> Axes:
        """Draw the balance of `covariates` among matched patients, or a table from `balance`.

        Examples
        --------
        >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
        >>> ax = matched.wr.plot.balance(["stage", "bili"])
        """
        if covariates is not None:
            return plots.balance(balance(self._df, covariates), ax)
        return plots.balance(self._require("smd_after", "balance (or name the covariates)"), ax)

    def overlap(self, on: str = "risk_score", ax: Axes | None = None) -> Axes:
        """Draw the score `on` in each arm of the matched patients, paired and unpaired.

        Examples
        --------
        >>> matched = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili")
        >>> ax = matched.wr.plot.overlap("bili")
        """
        return plots.overlap(self._df, on, ax)

    def pairings(self, ax: Axes | None = None, *, observed: float | None = None) -> Axes:
        """Draw the table from ``pairing_sensitivity``, with a line at the `observed` win ratio.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> ax = analysis.pairing_sensitivity(50).wr.plot.pairings()
        """
        return plots.pairings(
            self._require("win_ratio", "pairing_sensitivity"), ax, observed=observed
        )

    def power(self, ax: Axes | None = None, *, target: float | None = None) -> Axes:
        """Draw the table from `power_curve`, with a line at the `target` power.

        Examples
        --------
        >>> curve = wr.power_curve(range(20, 301, 5), win_ratio=1.6, p_tie=0.2)
        >>> ax = curve.wr.plot.power(target=0.8)
        """
        return plots.power(self._require("exact_power", "power_curve"), ax, target=target)
