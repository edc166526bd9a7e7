"""Tests on each patient's score: wins less losses against everyone else in the stratum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from wrframe.core import arguments
from wrframe.core.arrays import Ints
from wrframe.core.workers import run_batches
from wrframe.inference.estimates import Linearisation
from wrframe.inference.influence import Influence
from wrframe.inference.results import Significance
from wrframe.inference.significance import ALTERNATIVES, monte_carlo_test, student_pvalue

FINKELSTEIN_SCHOENFELD, PERMUTATION = "finkelstein-schoenfeld", "permutation"
# Batches decide the random streams, so changing this changes every seeded result.
_SCORES_PER_BATCH = 2_000_000


def _total_and_variance(strata: Sequence[tuple[Ints, Ints]]) -> Linearisation:
    """Return the treated patients' total score, whose variance is Σ n_t n_c / (n (n - 1)) ΣU²."""
    total, variance = 0.0, 0.0
    for treated, control in strata:
        scores = np.concatenate([treated, control]).astype(float)
        n = len(scores)
        total += int(treated.sum())
        variance += len(treated) * len(control) / (n * (n - 1)) * float(scores @ scores)
    return Linearisation([Influence(np.array([total]), np.sqrt([[variance]]), np.arange(1))])


def finkelstein_schoenfeld(
    data_sets: Sequence[Sequence[tuple[Ints, Ints]]], alternative: str
) -> Significance:
    """Test from each stratum's treated and control scores (Stat Med 1999;18:1341-1354).

    Rubin's rules combine the totals and the variances of several data sets.
    """
    combined = Linearisation.over_imputations(list(map(_total_and_variance, data_sets)))
    total, se, degrees_of_freedom = combined.on_scale(combined.mean.item(), [1])
    pvalue = student_pvalue(total / se, alternative, degrees_of_freedom)
    if math.isnan(se):
        return Significance(
            0.0, 1.0, FINKELSTEIN_SCHOENFELD, alternative, "Every score is 0, so p is 1."
        )
    return Significance(total / se, pvalue, FINKELSTEIN_SCHOENFELD, alternative)


def _shuffled_totals(
    strata: Sequence[tuple[Ints, Ints]], rng: np.random.Generator, size: int
) -> Ints:
    totals = np.zeros(size, dtype=np.int64)
    for treated, control in strata:
        scores = np.sort(
            np.concatenate([treated, control])
        )  # sorted, so that row order plays no part
        totals += rng.permuted(np.tile(scores, (size, 1)), axis=1)[:, : len(treated)].sum(axis=1)
    return totals


def permutation_test(
    strata: Sequence[tuple[Ints, Ints]], alternative: str, n: int, seed: int
) -> Significance:
    """Set the treated arm's total score among its values when the arms are shuffled in strata."""
    arguments.choice("alternative", alternative, ALTERNATIVES)
    batches = run_batches(
        partial(_shuffled_totals, strata),
        repeats=arguments.whole("n", n, least=1),
        batch=max(1, _SCORES_PER_BATCH // sum(len(ours) + len(theirs) for ours, theirs in strata)),
        seed=seed,
        n_jobs=None,
        label="Permuting",
    )
    observed = sum(int(treated.sum()) for treated, _ in strata)
    return monte_carlo_test(
        np.concatenate([[observed], *batches]).astype(float), PERMUTATION, alternative
    )
