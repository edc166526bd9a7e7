"""The proper names of the methods and tests, for readers who do not know their keys."""

from __future__ import annotations

import re

ANALYSIS_TITLES = {"matched": "Matched pairs", "all_pairs": "All pairs"}
_INTERVALS = {
    "mover-wilson": "MOVER with Wilson limits",
    "mover-ac": "MOVER with Agresti-Coull limits",
    "wald": "Wald",
    "wald-log": "Wald on the log scale",
    "pocock": "Pocock",
    "fieller": "Fieller",
    "score": "Score",
    "exact": "Clopper-Pearson",
    "u-statistic": "U-statistic",
}
_TESTS = {
    "mcnemar": "McNemar",
    "pocock": "Pocock",
    "exact": "Exact binomial",
    "mid-p": "Mid-p binomial",
    "u-statistic": "U-statistic",
    "finkelstein-schoenfeld": "Finkelstein-Schoenfeld",
    "permutation": "Permutation",
}
_KEYS_IN_NOTES = re.compile(
    r"\b(mover-wilson|mover-ac|wald-log|wald|pocock|fieller|finkelstein-schoenfeld|u-statistic)\b"
)


def interval_name(method: str) -> str:
    """Name an interval method."""
    return _INTERVALS.get(method, method)


def name_of_test(method: str) -> str:
    """Name a test, without the word "test"."""
    return _TESTS.get(method, method)


def with_proper_names(note: str) -> str:
    """Return a result's note with proper names in place of keys."""
    return _KEYS_IN_NOTES.sub(lambda key: (_TESTS | _INTERVALS)[key[0]], note)
