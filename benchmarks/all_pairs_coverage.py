"""Level and coverage of the all-pairs analysis, plain and adjusted.

Prints the table of docs/all-pairs.md.
"""

import functools
from functools import partial

import numpy as np
import pandas as pd
from simulated import ENDPOINTS, allocate, options, outcomes, repeat

import wrframe as wr

HORIZON, IMPUTATIONS = 3, 10
SCORE = [wr.Continuous("y", better="higher")]


def judge(truth=1, **results):
    found = {}
    for name, result in results.items():
        ratio = result.win_ratio()
        found |= {
            f"{name} covers": ratio.lower <= truth <= ratio.upper,
            f"{name} log": np.log(ratio.estimate),
        }
    return found


def both(trial, endpoints, truth=1, plain=None, **adjusted):
    compare = partial(trial.wr.all_pairs, endpoints, "trt", treated=1, **plain or {})
    return judge(truth, plain=compare(), adjusted=compare(**adjusted))


def _unequal_effects(rng, n, censored):
    """Treatment halves deaths and doubles admissions, so it matters which endpoint decides."""
    trt = allocate(rng, n, n)
    lost = rng.exponential(size=2 * n) / np.where(trt, 0.45, 0.15) if censored else HORIZON
    return outcomes(rng, trt, 0, 1, (0.2 * 0.5**trt, 0.3 * 2.0**trt), lost)


@functools.cache
def _full_follow_up_ratio():
    trial = _unequal_effects(np.random.default_rng(0), 100_000, censored=False)
    return trial.wr.all_pairs(ENDPOINTS, "trt", treated=1).win_ratio().estimate


def censoring(rng):
    trial = _unequal_effects(rng, 250, censored=True)
    return both(trial, ENDPOINTS, _full_follow_up_ratio(), {"horizon": HORIZON}, censoring="ipcw")


def covariates(slopes, rng):
    x, names = rng.standard_normal((170, len(slopes))), [f"x{n}" for n in range(len(slopes))]
    trial = outcomes(rng, allocate(rng, 85, 85), x @ slopes, 1)
    trial[names] = x
    return both(trial, ENDPOINTS, adjust=names)


def clusters(n_strata, rng):
    clinic = np.repeat(np.arange(20), rng.poisson(30, 20))
    stratum = clinic // (20 // n_strata)
    y = rng.normal(0, 0.05**0.5, 20)[clinic] + rng.normal(0, 0.95**0.5, len(clinic)) + stratum
    trial = pd.DataFrame({"trt": clinic % 2, "clinic": clinic, "stratum": stratum, "y": y})
    return both(trial, SCORE, plain={"strata": "stratum"}, cluster="clinic")


def imputation(rng):
    """A score is missing at random given a covariate, and is drawn from a Bayesian regression."""
    trt, x = allocate(rng, 100, 100), rng.standard_normal(200)
    y, design = x + rng.standard_normal(200), np.column_stack([np.ones(200), trt, x])
    seen = rng.logistic(size=200) < 1 + x * (2 * trt - 1)
    beta, (squares,), *_ = np.linalg.lstsq(design[seen], y[seen])
    completed = []
    for number in range(IMPUTATIONS):
        variance = squares / rng.chisquare(seen.sum() - 3)
        drawn = rng.multivariate_normal(
            beta, variance * np.linalg.inv(design[seen].T @ design[seen])
        )
        filled = np.where(seen, y, rng.normal(design @ drawn, variance**0.5))
        completed.append(pd.DataFrame({"id": range(200), "trt": trt, "y": filled, "set": number}))
    return judge(
        plain=completed[0].wr.all_pairs(SCORE, "trt", treated=1),
        adjusted=pd.concat(completed).wr.all_pairs(SCORE, "trt", treated=1, imputation="set"),
    )


STUDIES = {
    "Censoring three times as fast in one arm, 250 a side": censoring,
    "One strong covariate, 85 a side": partial(covariates, [1.2]),
    "Twelve covariates, 85 a side": partial(covariates, [0.8, 0.6, *[0] * 10]),
    "20 clusters of about 30, correlation 0.05": partial(clusters, 1),
    "The same clusters, within five strata": partial(clusters, 5),
    "A score missing for 30%, ten imputations": imputation,
}


def main(args):
    print(
        "| Design | Coverage, plain | Adjusted | Variance of the log ratio, adjusted over plain |"
    )
    for name, study in STUDIES.items():
        if args.only in name:
            trials = repeat(study, name, args)
            covered = (f"{trials[f'{kind} covers'].mean():.1%}" for kind in ("plain", "adjusted"))
            print(
                f"| {name} | {' | '.join(covered)} | "
                f"{trials['adjusted log'].var() / trials['plain log'].var():.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(options(__doc__, trials=4000))
