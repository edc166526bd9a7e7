"""Who was followed to the horizon, and the checks that censoring weights need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wrframe.comparison.sample import StratifiedArms
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.formats import listing
from wrframe.core.new_columns import flagged
from wrframe.core.notes import note
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import labels_of
from wrframe.endpoints.rule import Outcome, just_above
from wrframe.endpoints.timed import TERMINAL_SHARE, Timed, at_cut_flag, single_events
from wrframe.errors import DataError, grave, quote, remedy, warn
from wrframe.inference.censoring import CensoringWeights, final_censoring
from wrframe.inference.censoring_by_risk import RiskSets, WeightsByRisk
from wrframe.inference.influence import CaseWeights
from wrframe.models.cox_solver import PartialLikelihood, maximise

_SMALL_ARM = 20
_LARGE_GROWTH = 10
_RIDGE = 1 / 4  # of the penalty β'β/8, since a binary covariate often separates the censored
TERMINAL = "IPCW takes {} as terminal: it ends follow-up, and is no censoring."


@dataclass(frozen=True)
class FollowUp:
    """Each patient's time on the first endpoint, and whether all is known up to the horizon."""

    time: Floats
    is_complete: Flags
    horizon: float
    note: str

    @classmethod
    def read(
        cls,
        table: Table,
        endpoints: Sequence[Endpoint],
        outcomes: Sequence[Outcome],
        terminal: Sequence[Timed],
        horizon: float,
        among: Flags,
    ) -> FollowUp:
        """Judge by the first endpoint's uncut time, and by `terminal` events, `among` some rows."""
        if not single_events(endpoints[:1]):
            raise DataError(
                f"censoring='ipcw' needs a time to event as the first endpoint, and "
                f"{quote(endpoints[0].name)} is none. Put one first, or use censoring='gehan'."
            )
        first = single_events(endpoints)[0]
        _refuse_cut_at_events(table, single_events(endpoints))
        time, event = first._with_horizon(horizon)._follow_up(table)
        if (unknown := np.isnan(time) & among).any():
            warn(
                f"IPCW takes as censored at entry {table.who(unknown)} without {quote(first.name)}."
            )
        survivors = ~event & (time >= horizon)
        is_complete = event | survivors
        ended = np.zeros(len(table), dtype=bool)
        for endpoint in terminal:
            ended |= endpoint._with_horizon(horizon)._follow_up(table)[1] & ~np.isnan(time)
        is_complete |= ended
        stopped = [~o.is_complete for o in outcomes[1:] if o.follow_up is not None]
        if stopped and (early := among & survivors & ~ended & np.any(stopped, axis=0)).any():
            warn(
                f"A lower endpoint stops before the horizon for {table.who(early)} who reached it "
                f"on {quote(first.name)}. IPCW does not correct for that."
            )
        names = list(labels_of(terminal).values())
        remark = note(TERMINAL, listing(names)) if names else ""
        return cls(np.nan_to_num(time, nan=-1), is_complete, horizon, remark)

    def _by_risk(self, sample: StratifiedArms, x: Floats, arm: int) -> list[WeightsByRisk]:
        """Fit one arm's Cox model of being censored, with a baseline for each stratum."""
        cells, censored = [stratum.rows[arm] for stratum in sample.strata], ~self.is_complete
        weights = sample.weights / sample.weights[sample.rows_by_arm[arm]].mean()
        # Complete patients leave the risk set before the censorings of their day.
        order = np.where(censored, just_above(self.time), self.time)
        strata = [PartialLikelihood(x[r], order[r], censored[r], weights[r]) for r in cells]
        if (fit := maximise(strata, _RIDGE * np.eye(x.shape[1]))) is None:
            raise DataError("The model of censoring has no fit. Transform any extreme covariate.")
        beta, information = fit
        sets = (RiskSets.of(weights[r], x[r], beta, self.time[r], censored[r]) for r in cells)
        return [WeightsByRisk.of_model(risk_sets, information) for risk_sets in sets]

    def weights(
        self, sample: StratifiedArms, name: Callable[[Ints, int], str], covariates: Floats | None
    ) -> dict[int, tuple[CaseWeights, CaseWeights]]:
        """Return each stratum's two arms' weights. `name` words an arm, given its rows."""
        strata = sample.strata

        def columns(rows: Ints) -> tuple[Floats, Floats, Flags]:
            return sample.weights[rows], self.time[rows], self.is_complete[rows]

        ends = [
            (time, arm, rows)
            for stratum in strata
            for arm, rows in enumerate(stratum.rows)
            if (time := final_censoring(*columns(rows)[1:])) is not None
        ]
        if ends:
            time, arm, rows = min(ends, key=lambda end: end[0])
            raise DataError(
                f"IPCW cannot reach the horizon {self.horizon:g}: in {name(rows, arm)}, follow-up "
                f"ends with a censoring. The latest horizon that works is {max(time, 0):.12g}. "
                "Choose one no later, or use fewer strata."
            )
        arms: list[CensoringWeights | WeightsByRisk]
        if covariates is None:
            arms = [
                CensoringWeights.redistribute(*columns(rows)) for s in strata for rows in s.rows
            ]
        else:
            by_arm = (self._by_risk(sample, covariates, arm) for arm in (0, 1))
            arms = [weights for both in zip(*by_arm, strict=True) for weights in both]
        _warn_of_fragile_weights([weights.growth for weights in arms])
        return {s.number: (arms[2 * n], arms[2 * n + 1]) for n, s in enumerate(strata)}


def _warn_of_fragile_weights(growths: Sequence[Floats]) -> None:
    """Warn where few stand in for the censored, given how each arm's and stratum's weights grew."""
    if len(growths) > 2 and any(len(arm) < _SMALL_ARM and not arm.all() for arm in growths):
        warn(
            grave(
                f"IPCW is estimated in small strata, with fewer than {_SMALL_ARM} patients in an "
                "arm, so its interval may be too narrow."
                + remedy(" Merge strata, or use adjust in their place.")
            )
        )
    if (growth := max(arm.max() for arm in growths)) > _LARGE_GROWTH:
        warn(
            grave(
                f"IPCW makes some patients count {growth:.0f} times, over tenfold, since few were "
                "followed to the horizon. The result rests on them"
                + remedy(": choose an earlier horizon")
                + "."
            )
        )


def _refuse_cut_at_events(table: Table, endpoints: Sequence[Timed]) -> None:
    for endpoint in endpoints:
        if (at_cut := flagged(table, at_cut_flag(endpoint))).any():
            n_events = endpoint._with_horizon(None)._follow_up(table)[1].sum()
            if at_cut.sum() >= TERMINAL_SHARE * n_events - 1e-9:
                raise DataError(
                    f"Follow-up was cut at the events of {quote(endpoint.name)}, so censoring is "
                    "the outcome itself, and IPCW cannot allow for it. Cut at another time, or use "
                    "censoring='gehan'."
                )
