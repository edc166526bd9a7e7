"""Imputation: its coverage, its agreement with mice, and the cost of a tipping point."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr
from simulated import ARMS, SCORE, allocate, covers, options, tabulate
from timing import run_r, seconds

import wrframe as wr

DIFFERENCE, N_COMPARED = 0.6, 1000
MICE = f"""
for (arm in 0:1) {{
  own <- d[d$trt == arm, c("x", "y")]
  cat(as.matrix(mice(own, m = {N_COMPARED}, method = c("", "norm"), maxit = 1, seed = 1 + arm,
                     printFlag = FALSE)$imp$y), "")
}}
"""


def trial_of(rng, n, by_covariate=True):
    """About 27% of the scores are missing.

    `by_covariate`, they tend to be the treated arm's low scores and the controls' high ones.
    """
    trt, x = allocate(rng, n // 2, n // 2), rng.standard_normal(n)
    y = rng.normal(x + DIFFERENCE * trt)
    is_seen = rng.logistic(size=n) < (1.2 + x * (2 * trt - 1) if by_covariate else 1)
    return pd.DataFrame({"id": range(n), "trt": trt, "x": x, "y": np.where(is_seen, y, np.nan)})


def imputed(trial, n, seed=0, endpoints=SCORE):
    stack = trial.wr.impute("y", ["x"], arm="trt", n=n, seed=seed)
    return stack.wr.all_pairs(endpoints, **ARMS, imputation="imputation")


def coverage(n, by_covariate, rng):
    truth = 2 * ndtr(DIFFERENCE / 2) - 1  # the difference of two scores has a variance of 4
    trial = trial_of(rng, n, by_covariate)
    result = imputed(trial, 20, int(rng.integers(2**31)))
    return {
        "Left undecided %": covers(trial.wr.all_pairs(SCORE, **ARMS).net_benefit(), truth),
        "Imputed %": covers(result.net_benefit(), truth),
        "Imputed, MOVER %": covers(result.net_benefit("mover-wilson"), truth),
    }


SHAPES = {
    "Seven categories": lambda y: np.clip(np.round(y), -3, 3),
    "A third at a ceiling": lambda y: np.minimum(y, 0.9),
    "Log-normal": np.exp,
    "Binary": lambda y: np.where(np.isnan(y), np.nan, y > 0),
}


def ordinal(shape, rng):
    """The truth is the net benefit of 200,000 pairs with nothing missing."""
    ours, theirs = shape(np.random.default_rng(0).normal([[DIFFERENCE], [0]], 2**0.5, (2, 200_000)))
    trial = trial_of(rng, 200)
    trial["y"] = shape(trial.y)
    seed = int(rng.integers(2**31))
    stack = trial.wr.impute("y", ["x"], arm="trt", n=20, seed=seed, method="ordinal")
    benefit = stack.wr.all_pairs(SCORE, **ARMS, imputation="imputation").net_benefit()
    truth = np.sign(ours - theirs).mean()
    return {"Truth": truth, "Estimate": benefit.estimate, "Ordinal %": covers(benefit, truth)}


def beside_mice():
    trial = trial_of(np.random.default_rng(0), 200)
    if not (peer := run_r("mice", MICE, trial)):
        return
    stack = trial.merge(pd.DataFrame({"set": range(N_COMPARED)}), how="cross")
    gaps = stack[stack.y.isna()].sort_values(["trt", "set", "id"]).index  # as R printed them
    stack.loc[gaps, "y"] = peer[1]
    theirs = stack.wr.all_pairs(SCORE, **ARMS, imputation="set").net_benefit()
    ours = imputed(trial, N_COMPARED).net_benefit()
    each = [
        own.wr.all_pairs(SCORE, **ARMS).net_benefit().estimate for _, own in stack.groupby("set")
    ]
    error = np.std(each) * (2 / N_COMPARED) ** 0.5
    for name, found in (("wrframe", ours), (peer[0], theirs)):
        print(f"{name}: net benefit {found.estimate:.4f}, standard error {found.se:.4f}")
    print(f"  the simulation error of their difference is {error:.4f}")


def speed():
    trial = wr.simulate_trial(2000, hazard_ratios=0.8)
    trial[["trt", "x", "y"]] = trial_of(np.random.default_rng(0), 2000)[["trt", "x", "y"]]
    endpoints = ["death", "hospitalisation", *SCORE]
    one = seconds(lambda: trial.wr.all_pairs(endpoints, **ARMS).summary(), 9)
    shifts = np.linspace(0, -4, 20)
    took = seconds(lambda: imputed(trial, 50, endpoints=endpoints).tipping_point("y", shifts), 1)
    print(f"50 imputations and 20 shifts, 2,000 patients: {took:.1f} s, {took / one:.0f} analyses")
    took = seconds(lambda: trial.wr.impute("y", ["x"], arm="trt", method="ordinal"), 2)
    print(f"50 ordinal imputations, 2,000 patients: {took:.1f} s, {took / one:.0f} analyses")


if __name__ == "__main__":
    args = options(__doc__, trials=4000)
    for part in (beside_mice, speed):
        if args.only in part.__name__:
            part()
    studies = {f"{n} patients": partial(coverage, n, True) for n in (80, 200)}
    studies["200, missing completely at random"] = partial(coverage, 200, False)
    studies |= {f"Ordinal: {name}": partial(ordinal, shape) for name, shape in SHAPES.items()}
    tabulate(studies, args)
