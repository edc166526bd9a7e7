"""Kaplan-Meier estimates, by lifelines."""

from __future__ import annotations

import math

import numpy as np

from wrframe.core.arrays import Flags, Floats


def kaplan_meier(time: Floats, event: Flags) -> tuple[Floats, Floats]:
    """Return the times of the curve's steps, and the share that is event-free from each on."""
    from lifelines import KaplanMeierFitter

    curve = KaplanMeierFitter().fit(time, event).survival_function_
    return curve.index.to_numpy(dtype=float), curve.to_numpy()[:, 0]


def median_follow_up(time: Floats, event: Flags) -> float:
    """Return the median by the reverse Kaplan-Meier method; inf if it is not reached."""
    known = ~np.isnan(time)
    if not known.any():
        return math.nan
    steps, followed = kaplan_meier(time[known], ~event[known])
    return float(steps[followed <= 0.5 + 1e-12].min(initial=math.inf))
