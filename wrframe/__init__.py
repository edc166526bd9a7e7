"""Win-ratio analysis of clinical trials, inside pandas.

Importing the package adds the ``.wr`` accessor to every DataFrame. The names in ``__all__`` are the
public interface; the modules behind them may move.

Examples
--------
>>> endpoints = ["death", "transplant", "progression", "varices"]
>>> pairs = (
...     wr.datasets.load_udca()
...     .wr.risk_score(["stage", "bili"], endpoints)
...     .wr.match("trt", treated=1)
...     .wr.compare(endpoints)
... )
>>> list(pairs.wr.summary().estimand)
['win_ratio', 'net_benefit', 'win_odds']
"""

from wrframe import accessor as accessor
from wrframe import datasets
from wrframe.analysis.analyze import analyze, analyze_file
from wrframe.analysis.plan import Plan
from wrframe.analysis.result import Analysis
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.comparison.bias_analysis import hidden_bias
from wrframe.comparison.compare import compare
from wrframe.comparison.joint import jointly
from wrframe.comparison.pair_table import (
    adjusted_counts,
    breakdown,
    components,
    counts,
    net_benefit,
    summary,
    test,
    win_odds,
    win_probability,
    win_ratio,
)
from wrframe.comparison.regression import win_regression
from wrframe.comparison.regression_result import WinRegression
from wrframe.comparison.sequential import sequentially
from wrframe.cutting.as_of import as_of
from wrframe.cutting.censor import censor
from wrframe.endpoints.binary import Binary
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.ordinal import Ordinal
from wrframe.endpoints.recurrent import Recurrent
from wrframe.endpoints.time_to_event import TimeToEvent
from wrframe.endpoints.visits import Visits
from wrframe.errors import DataError, DataWarning
from wrframe.frame import Frame
from wrframe.inference.counts import Counts
from wrframe.inference.results import Estimate, Significance, Tally
from wrframe.matching.balance import balance
from wrframe.matching.baseline import baseline_table
from wrframe.matching.match import match
from wrframe.models.imputation import impute
from wrframe.models.propensity import propensity_score
from wrframe.models.risk import fit_risk_model, risk_score
from wrframe.models.weights import propensity_weights
from wrframe.planning.enumeration import operating_characteristics
from wrframe.planning.find_size import find_sample_size
from wrframe.planning.simulation import simulate_power
from wrframe.planning.sizing import power, power_curve, sample_size
from wrframe.planning.sizing_all_pairs import power_all_pairs, sample_size_all_pairs
from wrframe.planning.trial import simulate_trial
from wrframe.reading.read import read
from wrframe.reshaping.adam import from_adtte
from wrframe.reshaping.add_events import add_events
from wrframe.reshaping.add_value import add_value
from wrframe.reshaping.date_columns import from_dates
from wrframe.reshaping.event_log import from_events
from wrframe.reshaping.long import from_long
from wrframe.version import __version__

__all__ = [
    "AllPairs",
    "Analysis",
    "Binary",
    "Continuous",
    "Counts",
    "DataError",
    "DataWarning",
    "Estimate",
    "Frame",
    "Ordinal",
    "Plan",
    "Recurrent",
    "Significance",
    "Tally",
    "TimeToEvent",
    "Visits",
    "WinRegression",
    "__version__",
    "add_events",
    "add_value",
    "adjusted_counts",
    "all_pairs",
    "analyze",
    "analyze_file",
    "as_of",
    "balance",
    "baseline_table",
    "breakdown",
    "censor",
    "compare",
    "components",
    "counts",
    "datasets",
    "find_sample_size",
    "fit_risk_model",
    "from_adtte",
    "from_dates",
    "from_events",
    "from_long",
    "hidden_bias",
    "impute",
    "jointly",
    "match",
    "net_benefit",
    "operating_characteristics",
    "power",
    "power_all_pairs",
    "power_curve",
    "propensity_score",
    "propensity_weights",
    "read",
    "risk_score",
    "sample_size",
    "sample_size_all_pairs",
    "sequentially",
    "simulate_power",
    "simulate_trial",
    "summary",
    "test",
    "win_odds",
    "win_probability",
    "win_ratio",
    "win_regression",
]
