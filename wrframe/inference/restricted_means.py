"""The restricted mean time in favour of treatment (Mao, Biometrics 2023;79:61-72).

With 1 - S_k an arm's incidence of the first event among states 1 to k, and S_0 = 1, state k's part
is the integral of S_k^T S_(k-1)^C - S_k^C S_(k-1)^T up to the horizon. The incidence is that of
Aalen and Johansen, since a less important event that ends follow-up keeps a patient out of state k.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.inference.survival import KaplanMeier


class FirstEvent(NamedTuple):
    """Each patient's time, and whether it is that of the event, or else of a competing one."""

    time: Floats
    event: Flags
    competing: Flags


class _Curve:
    """One arm's curve for one state, and what its patients do to an integral of it."""

    def __init__(self, first: FirstEvent, rows: Ints, weights: Floats) -> None:
        self._time, self._event = first.time[rows], first.event[rows]
        self._ended, self._weights = self._event | first.competing[rows], weights
        self.fit = fit = KaplanMeier.fit(self._time, self._ended, weights)
        place = np.searchsorted(fit.times, self._time[self._event])
        self._hazard = np.bincount(place, weights[self._event], len(fit.times)) / fit.at_risk
        self._steps = fit.survival[:-1] * self._hazard

    def at(self, times: Floats) -> Floats:
        """Return the share that has not had the event."""
        passed = np.searchsorted(self.fit.times, times, "right")
        return np.asarray(1 - np.append(0, self._steps.cumsum())[passed])

    def influence(self, grid: Floats, areas: Floats) -> Floats:
        """Return each patient's influence on an integral of S g, given g's area by step.

        It is w Σ [R(u) dM(u) / (n_u - d_u) - P(u-) G(u) dM1(u) / n_u]. P is the share with no event
        of either kind, G(u) the integral of g from u on, and R(u) the sum of G over the later steps
        of the incidence. M1 is the patient's martingale for the event, and M for either kind.
        """
        fit = self.fit
        beyond = np.append(areas[::-1].cumsum()[::-1], 0)[np.searchsorted(grid, fit.times)]
        later = np.append((self._steps * beyond)[::-1].cumsum()[::-1], 0)[1:]
        survivors = fit.at_risk - fit.events
        of_any = np.divide(later, survivors, out=np.zeros(len(later)), where=survivors > 1e-12)
        of_event = fit.survival[:-1] * beyond / fit.at_risk
        passed = np.searchsorted(fit.times, self._time, "right")

        def against_martingale(terms: Floats, jumps: Flags, hazard: Floats) -> Floats:
            expected = np.append(0, np.cumsum(terms * hazard))[passed]
            return np.asarray(jumps * np.append(0, terms)[passed] - expected)

        return self._weights * (
            against_martingale(of_any, self._ended, fit.events / fit.at_risk)
            - against_martingale(of_event, self._event, self._hazard)
        )


def times_in_favour(
    states: Sequence[FirstEvent], arms: Sequence[tuple[Ints, Floats]], horizon: float
) -> Iterator[tuple[float, Floats, Floats]]:
    """Give each state's part, and the treated and the control patients' influences on it.

    Each of the `arms` has its rows and their weights.
    """
    nobody = np.zeros_like(states[0].event)
    before = [_Curve(FirstEvent(states[0].time, nobody, nobody), *arm) for arm in arms]
    for state in states:
        now = [_Curve(state, *arm) for arm in arms]
        grid = np.unique(np.concatenate([[0, horizon], *(c.fit.times for c in now + before)]))
        areas_now, areas_before = (
            [np.diff(grid) * curve.at(grid[:-1]) for curve in curves] for curves in (now, before)
        )
        gained, lost = (now[arm].at(grid[:-1]) @ areas_before[1 - arm] for arm in (0, 1))
        yield (
            float(gained - lost),
            now[0].influence(grid, areas_before[1]) - before[0].influence(grid, areas_now[1]),
            before[1].influence(grid, areas_now[0]) - now[1].influence(grid, areas_before[0]),
        )
        before = now
