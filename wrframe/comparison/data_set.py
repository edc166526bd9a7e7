"""One completed data set after its pairs were compared, and the guard on its weights."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wrframe.comparison.contest import Advance, Contest
from wrframe.comparison.sample import StratifiedArms, Stratum
from wrframe.core.arrays import Floats
from wrframe.core.formats import fixed
from wrframe.core.notes import note
from wrframe.endpoints.base import Endpoint
from wrframe.endpoints.rule import Outcome, had_any_event
from wrframe.endpoints.timed import adverse_events
from wrframe.errors import counted, grave, remedy, warn
from wrframe.inference.censoring_by_risk import WeightsByRisk
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import Influence
from wrframe.inference.ustatistics import SampleSize

LEAST_EFFECTIVE_SIZE = 3
_SMALL_EFFECTIVE_SIZE = 10
_SMALL_EFFECTIVE_SHARE = 0.2
EFFECTIVE_SIZES = "After weighting, the effective sizes are {} treated and {} control patients."
OUT_OF_RANGE = "Adjusting takes a share outside 0 to 1. Use fewer covariates."


class EffectiveSize(NamedTuple):
    """How many patients of equal weight one arm is worth."""

    size: float
    n_patients: int
    is_reduced: bool  # by the patients' weights, beyond what the strata's weights do

    def is_under(self, limit: float) -> bool:
        """Tell whether the weights have left it under a limit."""
        return self.is_reduced and self.size < limit


@dataclass(frozen=True)
class ComparedData:
    """One completed data set after its pairs were compared. Contests go by stratum number."""

    sample: StratifiedArms
    outcomes: Sequence[Outcome]
    contests: Mapping[int, Contest]
    note: str = ""
    terminal: Sequence[int] = ()  # with a horizon, the lower endpoints that end follow-up

    def only(self, number: int) -> ComparedData:
        """Return one stratum as a data set of its own."""
        contest = self.contests[number]
        sample = replace(self.sample, strata=[contest.stratum])
        return replace(self, sample=sample, contests={number: contest})

    @cached_property
    def effective_sizes(self) -> list[EffectiveSize]:
        """Each arm's effective size, if weights or IPCW make some pairs count more than others."""
        contests = self.contests.values()
        if not any(contest.is_weighted for contest in contests):
            return []
        sizes = []
        for arm in (0, 1):
            strata = np.array([contest.stratum.weight for contest in contests], dtype=float)
            counts = np.array([len(contest.stratum.rows[arm]) for contest in contests])
            squares = np.array(
                [contest.weights[arm].scaled @ contest.weights[arm].scaled for contest in contests]
            )
            # Kish's (Σw)² / Σw², where w is the stratum's weight times the patient's share of it.
            weighted, unweighted = strata.sum() ** 2 / (np.array([squares, 1 / counts]) @ strata**2)
            sizes.append(EffectiveSize(weighted, counts.sum(), weighted < unweighted * (1 - 1e-12)))
        return sizes

    def check_effective_sizes(self) -> str:
        """Warn of an arm that rests on a few heavy patients, and return a note of both sizes."""
        for name, arm in zip(("treated", "control"), self.effective_sizes, strict=False):
            if arm.is_under(max(_SMALL_EFFECTIVE_SIZE, _SMALL_EFFECTIVE_SHARE * arm.n_patients)):
                sizes = counted(f"{fixed(arm.size, 1)} of its {arm.n_patients:,} patients")
                warn(
                    grave(
                        f"The weights leave the {name} arm an effective size of {sizes}, so the "
                        "result rests on a few of them and its interval may be too narrow."
                        + remedy(
                            " Use overlap weights, set trim for propensity weights or, for IPCW, "
                            "choose an earlier horizon."
                        )
                    )
                )
        shown = [fixed(arm.size, 1) for arm in self.effective_sizes]
        return note(EFFECTIVE_SIZES, *shown) if shown else ""

    def pool(self, each: Callable[[Stratum], Influence]) -> Linearisation:
        """Pool the estimates of `each` stratum. A few heavy patients give no covariance."""
        pooled = self.sample.pool(each)
        if any(arm.is_under(LEAST_EFFECTIVE_SIZE) for arm in self.effective_sizes):
            why = f"The weights leave an arm an effective size under {LEAST_EFFECTIVE_SIZE}."
            return Linearisation.undefined(pooled.why_undefined or why, pooled.mean)
        return pooled

    def size(self, endpoints: Sequence[Endpoint], *, has_score_tests: bool) -> SampleSize:
        """Return what the intervals of a comparison on some endpoints must know of the sample."""
        sample, events = self.sample, None
        if len(adverse_events(endpoints)) == len(endpoints):
            had_event = had_any_event(self.outcomes, len(sample.weights))
            ours, theirs = (int(had_event[rows].sum()) for rows in sample.rows_by_arm)
            events = ours, theirs
        lone = [
            min(map(len, stratum.rows)) == 1 and not sample.has_sampled_strata
            for stratum in sample.strata
        ]
        return SampleSize(
            sample.units_by_arm,
            sample.leverage if sample.cluster is None else None,
            math.inf if sample.covariates is not None else 2 * sum(map(len, sample.rows_by_arm)),
            sample.shortfall,
            float(np.average(lone, weights=[stratum.weight for stratum in sample.strata])),
            events,
            has_score_tests,
            len(sample.strata),
        )

    def on(self, outcomes: Sequence[Outcome], advance: Advance) -> ComparedData:
        """Compare the same pairs, with the same weights, on other outcomes."""
        contests = {
            number: Contest.play(contest.stratum, contest.weights, outcomes, advance)
            for number, contest in self.contests.items()
        }
        return replace(self, outcomes=outcomes, contests=contests)

    def _slopes(self) -> list[Floats]:
        """Return how the coefficients of each arm's model of censoring move the pooled shares."""
        slopes = [
            [
                weights.slopes(shares, contest.influence.value)
                for weights, shares in zip(contest.weights, contest.treated_shares, strict=True)
                if isinstance(weights, WeightsByRisk)
            ]
            for contest in self.contests.values()
        ]
        return list(np.tensordot([stratum.weight for stratum in self.sample.strata], slopes, 1))

    def unchecked_shares(self) -> Linearisation:
        """Return the shares won and lost, which covariates may have pushed out of their range."""
        if not isinstance(next(iter(self.contests.values())).weights[0], WeightsByRisk):
            return self.pool(lambda stratum: self.contests[stratum.number].influence)
        slopes = self._slopes()

        def with_the_model(stratum: Stratum) -> Influence:
            # The strata share the coefficients, so through them a patient moves every stratum.
            # Pooling will multiply this by the weight of the patient's own.
            contest = self.contests[stratum.number]
            added = [
                weights.on_coefficients @ slope / stratum.weight
                for weights, slope in zip(contest.weights, slopes, strict=True)
                if isinstance(weights, WeightsByRisk)
            ]
            return replace(contest.influence, by_unit=contest.influence.by_unit + np.vstack(added))

        return self.pool(with_the_model)

    def shares(self) -> Linearisation:
        """Return the shares won and lost."""
        shares = self.unchecked_shares()
        if self.sample.covariates is not None and ((shares.mean < 0) | (shares.mean > 1)).any():
            return Linearisation.undefined(OUT_OF_RANGE, np.full(2, np.nan))
        return shares
