"""The ``.wr`` accessor. It only delegates: every step is a plain function, frame first."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ClassVar, Concatenate, ParamSpec, TypeVar

import pandas as pd

from wrframe.analysis.analyze import analyze
from wrframe.comparison import pair_table
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.bias_analysis import hidden_bias
from wrframe.comparison.compare import compare
from wrframe.comparison.regression import win_regression
from wrframe.cutting.as_of import as_of
from wrframe.cutting.censor import censor
from wrframe.errors import DataError
from wrframe.frame_plots import FramePlots
from wrframe.matching.balance import balance
from wrframe.matching.baseline import baseline_table
from wrframe.matching.match import match
from wrframe.models.imputation import impute
from wrframe.models.propensity import propensity_score
from wrframe.models.risk import fit_risk_model, risk_score
from wrframe.models.weights import propensity_weights
from wrframe.reporting.display import Menu
from wrframe.reshaping.adam import from_adtte
from wrframe.reshaping.add_events import add_events
from wrframe.reshaping.add_value import add_value
from wrframe.reshaping.date_columns import from_dates
from wrframe.reshaping.event_log import from_events
from wrframe.reshaping.long import from_long

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _method(
    step: Callable[Concatenate[pd.DataFrame, Arguments], Result],
) -> Callable[Concatenate[Accessor, Arguments], Result]:
    """Make a step a method, with the step's own signature and docstring."""

    @functools.wraps(step)
    def method(self: Accessor, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return step(self._df, *args, **kwargs)
        except DataError as error:
            # The mistake is in the call, so the way through wrframe is noise.
            raise error.with_traceback(None) from None

    return method


@pd.api.extensions.register_dataframe_accessor("wr")
class Accessor(Menu):
    """Win-ratio methods on any DataFrame, as ``df.wr``.

    Examples
    --------
    >>> pairs = wr.datasets.load_udca().wr.match("trt", treated=1, on="bili").wr.compare(["death"])
    >>> pairs.wr.counts().n_pairs
    84
    """

    # Each stage starts with the call named here, and goes on in the order below.
    _stages: ClassVar[dict[str, str]] = {
        "from_long": "Data",
        "censor": "Follow-up",
        "risk_score": "Scores",
        "compare": "Analysis",
        "counts": "Results",
    }

    def __init__(self, df: pd.DataFrame) -> None:
        self._df = df

    from_long = _method(from_long)
    from_dates = _method(from_dates)
    from_events = _method(from_events)
    from_adtte = _method(from_adtte)
    add_value = _method(add_value)
    add_events = _method(add_events)

    censor = _method(censor)
    as_of = _method(as_of)
    impute = _method(impute)

    risk_score = _method(risk_score)
    fit_risk_model = _method(fit_risk_model)
    propensity_score = _method(propensity_score)
    propensity_weights = _method(propensity_weights)
    match = _method(match)
    balance = _method(balance)
    baseline_table = _method(baseline_table)
    compare = _method(compare)
    all_pairs = _method(all_pairs)
    win_regression = _method(win_regression)
    analyze = _method(analyze)

    counts = _method(pair_table.counts)
    adjusted_counts = _method(pair_table.adjusted_counts)
    test = _method(pair_table.test)
    win_ratio = _method(pair_table.win_ratio)
    net_benefit = _method(pair_table.net_benefit)
    win_odds = _method(pair_table.win_odds)
    win_probability = _method(pair_table.win_probability)
    components = _method(pair_table.components)
    breakdown = _method(pair_table.breakdown)
    summary = _method(pair_table.summary)
    hidden_bias = _method(hidden_bias)

    @property
    def plot(self) -> FramePlots:
        """Draw a pair table, matched patients, or a table of results."""
        return FramePlots(self._df)
