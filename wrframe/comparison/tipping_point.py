"""How much worse the treated arm's missing scores would have to be to lose the result."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from wrframe.comparison.all_pairs_comparison import AllPairsComparison, tally_and_shares
from wrframe.comparison.contest import Advance
from wrframe.comparison.imputations import Imputed, readers_of
from wrframe.core import arguments
from wrframe.core.columns import Table
from wrframe.core.new_columns import imputed_flag
from wrframe.core.notes import Notes
from wrframe.core.workers import progress
from wrframe.endpoints.continuous import Continuous
from wrframe.endpoints.measured import Measured
from wrframe.errors import DataError, few, quote, suggest, warn
from wrframe.frame import Frame
from wrframe.inference.comparison import Comparison
from wrframe.inference.estimands import RATIO
from wrframe.inference.results import result_table

_USUAL_STEPS = 10
_BISECTIONS = 10
_FEW_DISTINCT = 20
_MOST_SHIFTS = 200


def _usual_step(spread: float) -> float:
    """Return 1, 2 or 5 times a power of ten, so that ten steps span about two SDs or more."""
    power = 10 ** math.floor(math.log10(spread / 5))
    return float(next(power * digit for digit in (1, 2, 5, 10) if power * digit >= spread / 7))


@dataclass(frozen=True)
class _Shifting:
    """An imputed analysis, to be run again with a shift added to some values of one column."""

    comparison: AllPairsComparison
    endpoint: Continuous
    imputed: Imputed
    advance: Advance

    @property
    def readers(self) -> dict[int, Measured]:
        """Every endpoint that the shift changes, by its place."""
        return readers_of(self.endpoint.columns[0], self.comparison.design.endpoints)

    def at(self, shift: float) -> Comparison:
        """Return the result with the treated arm's imputed values shifted."""
        comparison, imputed = self.comparison, self.imputed
        if shift == 0:
            return comparison
        values = imputed.values + shift * (imputed.flags & comparison.sample.is_treated)
        data_sets = []
        for number, data in enumerate(comparison.data_sets):
            outcomes = list(data.outcomes)
            columns = {name: visit[number] for name, visit in imputed.beside.items()}
            for place, endpoint in self.readers.items():
                # A factor has no meaning below 0.
                least = -np.inf if endpoint.ratio is None else np.finfo(float).tiny
                columns[self.endpoint.columns[0]] = np.maximum(values[number], least)
                outcomes[place] = endpoint._outcome(Table(pd.DataFrame(columns)))
            data_sets.append(data.on(outcomes, self.advance))
        tally, shares = tally_and_shares(comparison.design, data_sets)
        return replace(comparison, tally=tally, shares=shares, data_sets=data_sets)


def _imputed_score(comparison: AllPairsComparison, name: str) -> tuple[Continuous, Imputed]:
    endpoints = {endpoint.name: endpoint for endpoint in comparison.design.endpoints}
    if comparison.design.imputation is None:
        raise DataError(
            "A tipping point needs imputations. Fill the score with impute, and name the stack "
            "with imputation=."
        )
    if name not in comparison.imputed:
        raise DataError(
            f"{quote(name)} is no Continuous endpoint of this analysis. "
            f"{suggest(name, comparison.imputed)}"
        )
    endpoint = endpoints[name]
    assert isinstance(endpoint, Continuous)
    imputed = comparison.imputed[name]
    if (
        not imputed.are_flagged
        and len(np.unique(imputed.values[~np.isnan(imputed.values)])) <= _FEW_DISTINCT
    ):
        warn(
            f"The imputed values of {quote(name)} are taken to be those that differ between the "
            "data sets. It has few distinct values, so some may be missed. Flag them in a column "
            f"{quote(imputed_flag(endpoint.columns[0]))}."
        )
    if unshifted := [
        other.name
        for other in endpoints.values()
        if endpoint.columns[0] in other.columns and not isinstance(other, Measured)
    ]:
        warn(f"{few(unshifted)} reads the same column as categories, which no shift changes.")
    return endpoint, imputed


def _side(comparison: Comparison, confidence_level: float) -> int:
    """Return 1 if the win ratio's interval lies above the null, -1 if below, and otherwise 0."""
    ratio, null = comparison.estimate(RATIO, None, confidence_level), comparison.design.null
    return int(ratio.lower > null) - int(ratio.upper < null)


def _usual_shifts(shifting: _Shifting, is_lost: Callable[[float], bool]) -> list[float]:
    """Return shifts against the observed effect, which go far enough to lose it if any does."""
    comparison, values = shifting.comparison, shifting.imputed.values
    is_ahead = not comparison.estimate().estimate < comparison.design.null
    direction = 1 if is_ahead == shifting.endpoint._lower_is_better else -1
    step = direction * _usual_step(float(np.nanstd(values)) or 1)
    # Beyond this, every shifted value loses or wins against every other.
    readers = shifting.readers.values()
    span = np.nanmax(values) - np.nanmin(values) + max(reader.threshold for reader in readers)
    farthest = span * max(reader.ratio or 1 for reader in readers) + abs(step)
    if not is_lost(step * _USUAL_STEPS) and is_lost(direction * farthest):
        while not is_lost(step * _USUAL_STEPS):
            step *= 2
    return [float(f"{step * number:.12g}") + 0.0 for number in range(_USUAL_STEPS + 1)]


def _tipping_shift(shifts: Sequence[float], is_lost: Callable[[float], bool]) -> float:
    """Return the shift nearest to 0 that loses the result, refined by bisection on either side."""
    tipping = []
    for side in (-1, 1):
        on_side = sorted((shift for shift in shifts if shift * side > 0), key=abs)
        for kept, lost in itertools.pairwise([0.0, *on_side]):
            if is_lost(lost):
                for _ in range(_BISECTIONS):
                    middle = (kept + lost) / 2
                    kept, lost = (kept, middle) if is_lost(middle) else (middle, lost)
                tipping.append(lost)
                break
    return min(tipping, key=abs, default=math.nan)


def tipping_table(
    comparison: AllPairsComparison,
    name: str,
    shifts: Sequence[float] | None,
    confidence_level: float,
) -> Frame:
    """Return the table of `AllPairs.tipping_point`."""
    confidence_level = arguments.fraction("confidence_level", confidence_level)
    asked = [arguments.number("Each of shifts", shift) for shift in arguments.listed(shifts)]
    if shifts is not None and not 1 <= len(asked) <= _MOST_SHIFTS:
        raise DataError(f"shifts must list from 1 to {_MOST_SHIFTS} numbers, not {len(asked):,}.")
    runs = (len(asked) or _USUAL_STEPS) + _BISECTIONS
    with progress(
        2 * runs * comparison.tally.n_pairs * len(comparison.data_sets), "Shifting"
    ) as advance:
        shifting = _Shifting(comparison, *_imputed_score(comparison, name), advance)
        observed = _side(comparison, confidence_level)

        @cache
        def run(shift: float) -> tuple[dict[str, Any], bool]:
            shifted = shifting.at(shift)
            return shifted.row(RATIO, confidence_level), _side(
                shifted, confidence_level
            ) != observed

        def is_lost(shift: float) -> bool:
            return bool(observed) and run(shift)[1]

        asked = asked or _usual_shifts(shifting, is_lost)
        rows: list[dict[str, Any]] = [{"shift": shift} | run(shift)[0] for shift in asked]
        tipping = _tipping_shift(asked, is_lost)
    why = ""
    if not observed:
        why = "The interval holds the null with no shift, so there is no result to lose."
    elif not (shifting.imputed.flags & comparison.sample.is_treated).any():
        why = "No treated patient has an imputed value, so no shift changes the result."
    elif math.isnan(tipping):
        why = f"No shift{'' if shifts is None else ' among these'} loses the result."
    shared = {"tipping_shift": tipping, "endpoint": name, "null": comparison.design.null}
    rows = [row | shared | {"note": Notes(why, row["note"])} for row in rows]
    return result_table(
        rows, ("shift", "estimand", "estimate", "lower", "upper", "pvalue", "tipping_shift")
    )
