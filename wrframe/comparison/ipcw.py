"""Who was followed to the horizon, and the checks that censoring weights need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from wrframe.comparison.sample import StratifiedArms
from wrframe.core.arrays import Flags, Floats, Ints
from wrframe.core.columns import Table
from wrframe.core.formats import listing
from wrframe.core.notes import note
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.hierarchy import labels_of
from wrframe.endpoints.rule import Outcome
from wrframe.endpoints.timed import Timed, single_events
from wrframe.errors import DataError, quote, warn
from wrframe.inference.censoring import CensoringWeights, final_censoring
from wrframe.inference.influence import CaseWeights

_SMALL_ARM = 20
_LARGE_GROWTH = 10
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

    def weights(
        self, sample: StratifiedArms, name: Callable[[Ints, int], str]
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
        arms = [CensoringWeights.redistribute(*columns(rows)) for s in strata for rows in s.rows]
        _warn_of_fragile_weights(arms)
        return {s.number: (arms[2 * n], arms[2 * n + 1]) for n, s in enumerate(strata)}


def _warn_of_fragile_weights(arms: Sequence[CensoringWeights]) -> None:
    """Warn where few patients stand in for the censored."""
    if len(arms) > 2 and any(len(arm.scaled) < _SMALL_ARM and len(arm.censored) for arm in arms):
        warn(
            f"IPCW is estimated in small strata, with fewer than {_SMALL_ARM} patients in an arm, "
            "so its interval may be too narrow. Merge strata, or use adjust in their place."
        )
    growth = max((arm.growth.max() for arm in arms), default=1)
    if growth > _LARGE_GROWTH:
        warn(
            f"IPCW makes some patients count {growth:.0f} times, over tenfold, since few were "
            "followed to the horizon. The result rests on them: choose an earlier horizon."
        )
