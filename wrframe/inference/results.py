"""The result types, and how they print."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core.arrays import Floats
from wrframe.core.formats import (
    fixed,
    format_confidence,
    format_interval,
    format_number,
    format_pvalue,
    in_notebook,
    state_pvalue,
)
from wrframe.core.notes import Notes
from wrframe.errors import plural
from wrframe.frame import Frame, as_frame
from wrframe.inference.estimands import ESTIMANDS
from wrframe.inference.names import interval_name, name_of_test

ANY_DIFFERENCE = "any difference"  # the alternative of a chi-squared or F test, which has no sides


class Printable(ABC):
    """A result of a few figures: a line at the prompt, and a table of one row in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    @abstractmethod
    def _figures(self) -> dict[str, str]:
        """Return the result's cells by their headings."""

    def _repr_html_(self) -> str:
        table = pd.DataFrame([self._figures()]).to_html(index=False, border=0)
        remark = html.escape(getattr(self, "note", ""))
        return in_notebook(f"{table}<p><small>{remark}</small></p>" if remark else table)


@dataclass(frozen=True, repr=False)
class Estimate(Printable):
    """An estimate with its confidence interval.

    Attributes
    ----------
    estimand : str
        ``win_ratio``, ``net_benefit``, ``win_odds`` or ``win_probability``.
    estimate, lower, upper : float
        NaN where undefined and inf where unbounded.
    method : str
    confidence_level : float
    note : str
        Explains a boundary case; otherwise empty.
    se : float or None
        The standard error on the estimand's own scale, for all pairs only.

    Examples
    --------
    >>> print(wr.Counts(36, 16, 32).net_benefit())
    Net benefit 0.238 (95% CI 0.072 to 0.388, mover-wilson)
    >>> f"{wr.Counts(36, 16, 32).win_ratio():.2f}"
    '2.25 (95% CI 1.26 to 4.04)'
    """

    estimand: str
    estimate: float
    lower: float
    upper: float
    method: str
    confidence_level: float
    note: str = ""
    se: float | None = None

    def __str__(self) -> str:
        line = (
            f"{ESTIMANDS[self.estimand].title} {format_number(self.estimate)} "
            f"({format_confidence(self.confidence_level)} CI "
            f"{format_interval(self.lower, self.upper)}, {self.method})"
        )
        return f"{line}\n{self.note}".rstrip()

    def __format__(self, specification: str) -> str:
        """Write the estimate and its limits in a format such as ``.2f``."""
        if not specification:
            return str(self)
        value, lower, upper = (
            format(number, specification) for number in (self.estimate, self.lower, self.upper)
        )
        return f"{value} ({format_confidence(self.confidence_level)} CI {lower} to {upper})"

    def _figures(self) -> dict[str, str]:
        return {
            ESTIMANDS[self.estimand].title: format_number(self.estimate),
            f"{format_confidence(self.confidence_level)} CI": format_interval(
                self.lower, self.upper
            ),
            "Method": interval_name(self.method),
        }


@dataclass(frozen=True, repr=False)
class Significance(Printable):
    """The outcome of a test.

    Attributes
    ----------
    statistic, pvalue : float
    method, alternative : str
    note : str
        Explains a boundary case or a simulation error; otherwise empty.

    Examples
    --------
    >>> print(wr.Counts(36, 16, 32).test())
    mcnemar test: statistic 2.774, p = 0.00555 (two-sided)
    """

    statistic: float
    pvalue: float
    method: str
    alternative: str = "two-sided"
    note: str = ""

    def __str__(self) -> str:
        line = (
            f"{self.method} test: statistic {format_number(self.statistic)}, "
            f"{state_pvalue(self.pvalue)} ({self.alternative})"
        )
        return f"{line}\n{self.note}".rstrip()

    def _figures(self) -> dict[str, str]:
        return {
            "Test": name_of_test(self.method),
            "Statistic": format_number(self.statistic),
            "p": format_pvalue(self.pvalue),
            "Alternative": self.alternative,
        }


@dataclass(frozen=True, repr=False)
class Tally(Printable):
    """Wins, losses and ties, with no inference attached.

    All-pairs counts come as a bare tally: their pairs share patients, so the formulas for matched
    pairs would give intervals that are far too narrow.

    Examples
    --------
    >>> print(wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1).counts())
    7,224 pairs: 660 wins, 308 losses, 6,256 ties
    """

    wins: int
    losses: int
    ties: int

    @property
    def n_pairs(self) -> int:
        """The number of pairs."""
        return self.wins + self.losses + self.ties

    def __str__(self) -> str:
        losses = "1 loss" if self.losses == 1 else f"{self.losses:,} losses"
        counts = f"{plural(self.wins, 'win')}, {losses}, {plural(self.ties, 'tie')}"
        return f"{plural(self.n_pairs, 'pair')}: {counts}"

    def _figures(self) -> dict[str, str]:
        counts = {
            "Pairs": self.n_pairs,
            "Wins": self.wins,
            "Losses": self.losses,
            "Ties": self.ties,
        }
        return {
            name: fixed(count, 0 if count % 1 == 0 else 2, ",") for name, count in counts.items()
        }


def shares_of_tally(tally: Tally) -> Floats:
    """Return the shares of the pairs that were won and lost."""
    return np.array([tally.wins / tally.n_pairs, tally.losses / tally.n_pairs])


def result_table(rows: Sequence[Mapping[Any, Any]], leading: Sequence[str] = ()) -> Frame:
    """Make a table of results, with the `leading` columns first."""
    table = pd.DataFrame(rows)
    for name in ("note", "level"):
        if name in table:  # as objects, labels keep their types and notes their parts
            table[name] = pd.Series([row.get(name) for row in rows], dtype=object)
    return as_frame(table[[*leading, *table.columns.drop(list(leading))]] if leading else table)


def summary_row(tally: Tally, estimate: Estimate, test: Significance) -> dict[str, Any]:
    """Lay an estimate and its test out as a row of the table that every ``summary`` returns."""
    return {
        "estimand": estimate.estimand,
        "method": estimate.method,
        "estimate": estimate.estimate,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "test": test.method,
        "pvalue": test.pvalue,
        "wins": tally.wins,
        "losses": tally.losses,
        "ties": tally.ties,
        "note": Notes(estimate.note, test.note),
        "confidence_level": estimate.confidence_level,
    }
