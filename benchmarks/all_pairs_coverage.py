"""Coverage of the two all-pairs intervals: in small trials, and under each adjustment.

Prints tables of docs/validation.md.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr
from simulated import ARMS, ENDPOINTS, SCORE, allocate, covers, options, outcomes, tabulate

HORIZON = 3
RARE = (0.02, 0.06)  # about one control in six has an event


def by_method(result, truth=1):
    return {
        "U-statistic %": covers(result.win_ratio(), truth),
        "MOVER %": covers(result.win_ratio("mover-wilson"), truth),
    }


def score(sizes, difference, rng):
    trt = allocate(rng, *sizes)
    trial = pd.DataFrame({"trt": trt, "y": rng.normal(difference * trt)})
    p_win = ndtr(difference / 2**0.5)
    return by_method(trial.wr.all_pairs(SCORE, **ARMS), p_win / (1 - p_win))


def events(sizes, hazard_ratio, rates, rng):
    trial = outcomes(rng, allocate(rng, *sizes), 0, hazard_ratio, rates)
    return by_method(trial.wr.all_pairs(ENDPOINTS, **ARMS), 1 / hazard_ratio)


def small_strata(rng):
    trial = pd.DataFrame({"trt": np.arange(72) % 2, "site": np.arange(72) // 6})
    trial["y"] = rng.normal(trial.site)
    return by_method(trial.wr.all_pairs(SCORE, **ARMS, strata="site"))


def heavy_patient(rng):
    trial = pd.DataFrame({"trt": np.arange(80) % 2, "y": rng.normal(size=80), "weight": 1})
    trial.loc[0, "weight"] = 39
    return by_method(trial.wr.all_pairs(SCORE, **ARMS, patient_weights="weight"))


def both(trial, endpoints, truth=1, plain=None, **adjusted):
    compare = partial(trial.wr.all_pairs, endpoints, **ARMS, **plain or {})
    return {
        "Unadjusted %": covers(compare().win_ratio(), truth),
        **by_method(compare(**adjusted), truth),
    }


def _unequal_effects(rng, n, censored):
    """Treatment halves deaths and doubles admissions, so it matters which endpoint decides."""
    trt = allocate(rng, n, n)
    lost = rng.exponential(size=2 * n) / np.where(trt, 0.45, 0.15) if censored else HORIZON
    return outcomes(rng, trt, 0, 1, (0.2 * 0.5**trt, 0.3 * 2.0**trt), lost)


def _full_follow_up_ratio():
    trial = _unequal_effects(np.random.default_rng(0), 100_000, censored=False)
    return trial.wr.all_pairs(ENDPOINTS, "trt", treated=1).win_ratio().estimate


def censoring(truth, rng):
    trial = _unequal_effects(rng, 250, censored=True)
    return both(trial, ENDPOINTS, truth, {"horizon": HORIZON}, censoring="ipcw")


def covariates(slopes, rng, rates=(0.1, 0.3)):
    x, names = rng.standard_normal((170, len(slopes))), [f"x{n}" for n in range(len(slopes))]
    trial = outcomes(rng, allocate(rng, 85, 85), x @ slopes, 1, rates)
    trial[names] = x
    return both(trial, ENDPOINTS, adjust=names)


def clusters(n_strata, spread, rng):
    """`spread` is the standard deviation of the logarithm of the clusters' sizes."""
    clinic = np.repeat(np.arange(20), 1 + rng.poisson(29 * rng.lognormal(0, spread, 20)))
    stratum = clinic // (20 // n_strata)
    y = rng.normal(0, 0.05**0.5, 20)[clinic] + rng.normal(0, 0.95**0.5, len(clinic)) + stratum
    trial = pd.DataFrame({"trt": clinic % 2, "clinic": clinic, "stratum": stratum, "y": y})
    return both(trial, SCORE, plain={"strata": "stratum"}, cluster="clinic")


def n_of_1(rng):
    """Each of 15 patients has four periods on each treatment, and an effect of their own."""
    trial = pd.DataFrame({"trt": np.arange(120) % 2, "patient": np.arange(120) // 8})
    trial["y"] = rng.normal(rng.normal(size=15)[trial.patient] * trial.trt)
    return both(trial, SCORE, plain={"strata": "patient"}, cluster="patient")


STUDIES = {
    "A score, 6 v 6, ratio 11.7": partial(score, (6, 6), 2),
    "The same, 8 v 30": partial(score, (8, 30), 2),
    "Death and admission, 8 v 30, ratio 2.2": partial(events, (8, 30), 0.45, (0.1, 0.3)),
    "The same, 50 v 50": partial(events, (50, 50), 0.45, (0.1, 0.3)),
    "Twelve strata of 3 v 3, no effect": small_strata,
    "Rare events, 15 v 15, ratio 2.2": partial(events, (15, 15), 0.45, RARE),
    "Rare events, 50 v 50": partial(events, (50, 50), 0.45, RARE),
    "40 v 40, one patient with half an arm's weight": heavy_patient,
    "Censoring three times as fast in one arm, 250 a side": partial(
        censoring, _full_follow_up_ratio()
    ),
    "One strong covariate, 85 a side": partial(covariates, [1.2]),
    "Twelve covariates, 85 a side": partial(covariates, [0.8, 0.6, *[0] * 10]),
    "One covariate and very few events": partial(covariates, [1.2], rates=(0.003, 0.009)),
    "20 clusters of about 30, correlation 0.05": partial(clusters, 1, 0),
    "The same clusters, within five strata": partial(clusters, 5, 0),
    "20 clusters of very unequal sizes": partial(clusters, 1, 1),
    "15 N-of-1 trials of eight periods": n_of_1,
}

if __name__ == "__main__":
    tabulate(STUDIES, options(__doc__, trials=4000))
