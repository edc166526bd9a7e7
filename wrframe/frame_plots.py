"""The plots under ``df.wr.plot``, which find out what kind of table they are given."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from wrframe.comparison import pair_table
from wrframe.comparison.bias_analysis import hidden_bias
from wrframe.core import arguments
from wrframe.core.arrays import Labels, Names
from wrframe.errors import DataError
from wrframe.inference.intervals import DEFAULT_METHOD
from wrframe.matching.balance import balance
from wrframe.matching.match import score_matched_on
from wrframe.matching.samples import BeforeAndAfter
from wrframe.reporting import plots
from wrframe.reporting.curves import (
    draw_hidden_bias,
    draw_looks,
    draw_over_time,
    draw_power,
    draw_shares,
    draw_tipping_point,
)
from wrframe.reporting.display import Menu
from wrframe.reporting.flowcharts import draw_pair_flow
from wrframe.reporting.forest import FAVOURS_TREATMENT, draw_forest, draw_subgroups, draw_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _rows_of(table: pd.DataFrame, estimand: str) -> pd.DataFrame:
    held = list(table["estimand"].unique())
    if estimand == "win_ratio" and len(held) == 1:  # the default gives way to the table's own
        return table
    arguments.choice("estimand, for this table,", estimand, held)
    return table[table["estimand"] == estimand]


def _meaning(table: pd.DataFrame) -> str:
    """Say what a higher estimate means, unless the table holds a confounded result."""
    is_confounded = "confounded" in table and table["confounded"].any()
    return "the crude result is confounded" if is_confounded else FAVOURS_TREATMENT


class FramePlots(Menu):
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
        return draw_pair_flow(self._breakdown(), ax)

    def forest(
        self,
        ax: Axes | None = None,
        *,
        estimand: str = "win_ratio",
        by: Names | None = None,
        method: str | None = None,
        confidence_level: float | None = None,
    ) -> Axes:
        """Draw the intervals of a pair table, the rows of any summary, or subgroups.

        Parameters
        ----------
        ax : Axes, optional
        estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"
            A table that holds only one is drawn with that one.
        by, method, confidence_level
            For a pair table, as in `summary`. Without `by`, every method is drawn by default, under
            a title that says which to report. Any table of results with an ``estimate`` is drawn as
            it is.

        Examples
        --------
        >>> ax = wr.Counts(10, 3, 71).summary("all").wr.plot.forest()
        """
        table = self._df
        if "estimand" not in table.columns and "term" not in table.columns:
            confidence_level = 0.95 if confidence_level is None else confidence_level
            method = method or (DEFAULT_METHOD if by else "all")
            table = pair_table.summary(table, method, confidence_level=confidence_level, by=by)
        elif (by, method, confidence_level) != (None, None, None):
            raise DataError("A summary is drawn as it is. Give these options to summary instead.")
        elif "estimand" not in table.columns:
            arguments.choice("estimand for a win regression", estimand, ["win_ratio"])
            return draw_terms(self._require("coefficient", "summary"), ax)
        else:
            table = self._require("lower", "summary")
        table = _rows_of(table, estimand)
        if "p_interaction" in table.columns:
            return draw_subgroups(table, ax, meaning=_meaning(table))
        meaning = _meaning(table)
        is_by_method = "method" in table.columns and table["method"].nunique() == len(table) > 1
        if is_by_method and table["estimate"].nunique() == 1:
            meaning += f".\nOne estimate by each method: report {DEFAULT_METHOD}, the default."
        return draw_forest(table, ax, meaning=meaning)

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

    def overlap(
        self,
        on: str | None = None,
        ax: Axes | None = None,
        *,
        arm: str | None = None,
        treated: Labels = None,
        control: Labels = None,
        pair: str | None = None,
        matched_set: str | None = None,
        id: str | None = None,
    ) -> Axes:
        """Draw a score in each arm, before matching or with the unmatched patients set apart.

        Parameters
        ----------
        on : str, optional
            By default the score that was matched on, or else the risk or propensity score.
        ax : Axes, optional
        arm, treated, control, pair, matched_set, id : optional
            As for `wrframe.balance`.

            .. versionadded:: 0.3

        Examples
        --------
        >>> ax = wr.datasets.load_udca().wr.plot.overlap("bili", arm="trt", treated=1)
        """
        samples = BeforeAndAfter.read(
            self._df,
            id=id,
            arm=arm,
            treated=treated,
            control=control,
            pair=pair,
            matched_set=matched_set,
        )
        name = on or score_matched_on(self._df)
        is_matched = samples.weights > 0 if samples.after else None
        return plots.overlap(samples.table.numbers(name), samples.is_treated, is_matched, name, ax)

    def hidden_bias(self, ax: Axes | None = None) -> Axes:
        """Draw the table from `wrframe.hidden_bias`, or that of a pair table.

        .. versionadded:: 0.3

        Examples
        --------
        >>> ax = pd.DataFrame({"result": ["win"] * 34 + ["loss"] * 14}).wr.plot.hidden_bias()
        """
        if "result" in self._df.columns:
            return draw_hidden_bias(hidden_bias(self._df), ax)
        return draw_hidden_bias(self._require("tipping_gamma", "hidden_bias"), ax)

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
        """Draw the table from `power_curve` or `simulate_power`, and the `target` power.

        Examples
        --------
        >>> curve = wr.power_curve(range(20, 301, 5), win_ratio=1.6, p_tie=0.2)
        >>> ax = curve.wr.plot.power(target=0.8)
        """
        return draw_power(
            self._require("power", "power_curve or simulate_power"), ax, target=target
        )

    def over_time(self, ax: Axes | None = None) -> Axes:
        """Draw the estimate and its band, from the table of `Analysis.over_time`.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> ax = analysis.over_time([730, 1095, 1460]).wr.plot.over_time()
        """
        return draw_over_time(self._require("horizon", "over_time"), ax, _meaning(self._df))

    def shares(self, ax: Axes | None = None) -> Axes:
        """Draw the shares of pairs won and lost, from the table of `Analysis.over_time`.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> ax = analysis.over_time([730, 1095, 1460]).wr.plot.shares()
        """
        return draw_shares(self._require("horizon", "over_time"), ax)

    def looks(self, ax: Axes | None = None) -> Axes:
        """Draw each look's statistic and boundaries, from the table of `sequentially`.

        .. versionadded:: 0.4

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> ax = wr.sequentially([result], [0.5, 1]).wr.plot.looks()
        """
        return draw_looks(self._require("boundary", "sequentially"), ax)

    def tipping_point(self, ax: Axes | None = None) -> Axes:
        """Draw the win ratio at each shift, from the table of `AllPairs.tipping_point`.

        .. versionadded:: 0.3

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("heart_failure_imputed.toml"))
        >>> ax = analysis.tipping_point("kccq", [0, -20]).wr.plot.tipping_point()
        """
        return draw_tipping_point(
            self._require("tipping_shift", "tipping_point"), ax, _meaning(self._df)
        )
