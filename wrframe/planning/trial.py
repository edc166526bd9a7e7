"""Simulated patient-level trial data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wrframe.core import arguments
from wrframe.core.arrays import Floats, Names
from wrframe.errors import DataError, few
from wrframe.frame import Frame, as_frame
from wrframe.reshaping.event_times import EventTimes
from wrframe.reshaping.patients import event_columns

_HAZARDS = {"death": 0.1, "hospitalisation": 0.3}
_COVARIATES = {"x1": 1.5, "x2": 1.5}
_MOST_ROWS = 50_000_000  # of patients, and of recurrent events


def _numbers(name: str, given: object, check: Callable[[str, Any], float]) -> dict[str, float]:
    return {
        arguments.text(f"Each name in {name}", key): check(f"{name}[{key!r}]", value)
        for key, value in arguments.mapping(name, given).items()
    }


def _waiting_times(rng: np.random.Generator, rate: Floats) -> Floats:
    with np.errstate(divide="ignore", over="ignore"):  # a rate of 0 means never
        return rng.exponential(size=len(rate)) / rate


def _repeats(rng: np.random.Generator, first: Floats, end: Floats, rate: Floats) -> pd.Series[Any]:
    """Continue a Poisson process from each patient's first event to the end of follow-up."""
    remaining = np.maximum(end - first, 0)
    if (rate * remaining).sum() > _MOST_ROWS:
        raise DataError(
            f"These hazards would give over {_MOST_ROWS:,} recurrent events, the limit."
        )
    later = np.repeat(np.arange(len(end)), rng.poisson(rate * remaining))
    times = np.minimum(first[later] + rng.random(len(later)) * remaining[later], end[later])
    started = np.flatnonzero(first <= end)
    return EventTimes.of(
        np.append(started, later), np.append(first[started], times), len(end)
    ).as_tuples()


def simulate_trial(
    n_patients: int,
    *,
    hazards: Mapping[str, float] | None = None,
    hazard_ratios: Mapping[str, float] | float = 1.0,
    fatal: Names | None = None,
    recurrent: Names = (),
    scores: Mapping[str, float] | None = None,
    covariates: Mapping[str, float] | None = None,
    frailty: float = 0.0,
    allocation: float = 1.0,
    accrual: float = 1.0,
    follow_up: float = 2.0,
    dropout: float = 0.0,
    seed: int = 0,
) -> Frame:
    """Simulate a randomized trial with constant hazards.

    Times and rates share one unit of your choice; the defaults read as years.

    Parameters
    ----------
    n_patients : int
        In both arms together.
    hazards : dict, default {"death": 0.1, "hospitalisation": 0.3}
        Each endpoint's event rate for a control with average covariates.
    hazard_ratios : dict or float, default 1
        Treated against control, per endpoint or for all, given the covariates and the frailty.
    fatal : str or list of str, optional
        The endpoints that end follow-up; by default ``death``, if there is one.
    recurrent : str or list of str, optional
        The endpoints that can happen again. They also get ``_times`` and ``_followup``.
    scores : dict, optional
        Continuous outcomes, each with its treatment effect in standard deviations. They are
        normal, measured for everyone, and independent of all else.
    covariates : dict, default {"x1": 1.5, "x2": 1.5}
        Independent standard normal covariates, each with its hazard ratio per standard deviation.
    frailty : float, default 0
        The variance of an unobserved gamma factor, of mean 1, on all of a patient's hazards. It
        correlates the endpoints, and draws the observed hazard ratios toward 1.
    allocation : float, default 1
        Treated patients per control.
    accrual, follow_up : float, default 1 and 2
        Patients enter evenly over `accrual`, and the trial ends `follow_up` after that.
    dropout : float, default 0
        The rate of loss to follow-up.
    seed : int, default 0

    Returns
    -------
    DataFrame
        ``id``, ``trt`` (1 treated, 0 control), ``entry``, the covariates, the scores, and
        ``<name>_time`` and ``<name>_event``, with times counted from entry.

    Examples
    --------
    >>> trial = wr.simulate_trial(300, hazard_ratios={"death": 0.7}, allocation=2)
    >>> trial.trt.value_counts().to_dict()
    {1: 200, 0: 100}
    """
    n = arguments.whole("n_patients", n_patients, least=2)
    if n > _MOST_ROWS:
        raise DataError(f"n_patients is limited to {_MOST_ROWS:,}.")
    rates = _numbers("hazards", _HAZARDS if hazards is None else hazards, arguments.positive)
    if not isinstance(hazard_ratios, Mapping):
        hazard_ratios = dict.fromkeys(rates, hazard_ratios)
    effects = _numbers("hazard_ratios", hazard_ratios, arguments.positive)
    slopes = _numbers(
        "covariates", _COVARIATES if covariates is None else covariates, arguments.positive
    )
    shifts = _numbers("scores", scores or {}, arguments.number)
    ending = (
        [name for name in rates if name == "death"] if fatal is None else arguments.listed(fatal)
    )
    repeating = arguments.listed(recurrent)
    for where, names in (
        ("hazard_ratios", list(effects)),
        ("fatal", ending),
        ("recurrent", repeating),
    ):
        arguments.known_keys(f"{where}, which takes names from hazards", names, rates)
    if both := set(ending) & set(repeating):
        raise DataError(f"{few(sorted(both))} cannot be both fatal and recurrent.")
    arguments.distinct("The columns of the trial", ["id", "trt", "entry", *slopes, *shifts])
    for name, value in (
        ("frailty", frailty),
        ("accrual", accrual),
        ("follow_up", follow_up),
        ("dropout", dropout),
    ):
        arguments.non_negative(name, value)
    arguments.positive("accrual + follow_up", accrual + follow_up)
    n_treated = round(n * arguments.positive("allocation", allocation) / (1 + allocation))
    if not 0 < n_treated < n:
        raise DataError(f"allocation={allocation:g} leaves one arm of {n} patients empty.")

    rng = np.random.default_rng(arguments.whole("seed", seed))
    trt = (rng.permutation(n) < n_treated).astype(np.int64)
    columns: dict[str, Any] = {
        "id": np.arange(1, n + 1),
        "trt": trt,
        "entry": np.sort(rng.uniform(0, accrual, n)),
    }
    risk = rng.gamma(1 / frailty, frailty, n) if frailty else np.ones(n)
    for name, ratio in slopes.items():
        columns[name] = rng.standard_normal(n)
        risk = risk * ratio ** columns[name]
    columns |= {name: rng.standard_normal(n) + shift * trt for name, shift in shifts.items()}
    own_rates = {name: rate * risk * effects.get(name, 1.0) ** trt for name, rate in rates.items()}
    waits = {name: _waiting_times(rng, rate) for name, rate in own_rates.items()}
    lost = _waiting_times(rng, np.full(n, float(dropout)))
    end = np.min(
        [accrual + follow_up - columns["entry"], lost, *(waits[name] for name in ending)], axis=0
    )
    for name, wait in waits.items():
        columns |= event_columns(name, np.minimum(wait, end), wait <= end)
        if name in repeating:
            columns[f"{name}_times"] = _repeats(rng, wait, end, own_rates[name])
            columns[f"{name}_followup"] = end
    return as_frame(pd.DataFrame(columns))
