"""Weights with covariates, and weights for drop-out that depends on covariates."""

from functools import partial

import numpy as np
from scipy.special import expit
from simulated import ARMS, ENDPOINTS, allocate, covers, options, outcomes, tabulate
from timing import isolated, times_as_long

IPCW = {"horizon": 2, "censoring": "ipcw"}


def weighted(slope, rng, n=600):
    """No effect. The higher the slope of the propensity, the poorer the overlap."""
    x1, x2 = rng.standard_normal((2, n))
    trt = (rng.random(n) < expit(slope * (x1 + x2))).astype(int)
    cohort = outcomes(rng, trt, 0.5 * (x1 + x2), 1).assign(x1=x1, x2=x2)
    cohort = cohort.wr.propensity_score(["x1", "x2"], **ARMS)

    def covered(adjust, **how):
        frame = cohort.wr.propensity_weights(**ARMS, **how)
        result = frame.wr.all_pairs(ENDPOINTS, **ARMS, patient_weights="weight", adjust=adjust)
        return covers(result.win_ratio())

    return {
        "Overlap %": covered(None, target="overlap"),
        "Overlap, adjusted %": covered(["x1", "x2"], target="overlap"),
        "All, adjusted %": covered(["x1", "x2"], target="all"),
        "All, trimmed and adjusted %": covered(["x1", "x2"], target="all", trim=0.1),
    }


def selective_trial(rng, n, slope):
    """No effect, and the sicker treated patients leave."""
    trt, x = allocate(rng, n // 2, n // 2), rng.standard_normal(n)
    leaves = rng.exponential(size=n) / (0.15 * np.exp(slope * x * trt))
    return outcomes(rng, trt, 0.7 * x, 1, censored_at=np.minimum(leaves, 3)).assign(x=x)


def drop_out(n, slope, rng):
    trial = selective_trial(rng, n, slope)
    plain, modelled = (
        trial.wr.all_pairs(ENDPOINTS, **ARMS, **IPCW, censoring_covariates=names).win_ratio()
        for names in (None, ["x"])
    )
    return {
        "Plain ratio": plain.estimate,
        "Plain %": covers(plain),
        "Ratio by covariates": modelled.estimate,
        "By covariates %": covers(modelled),
    }


def cost():
    trial = selective_trial(np.random.default_rng(0), 100_000, 0.7)
    for name in ("death_time", "admission_time"):
        trial[name] = np.ceil(365 * trial[name])
    run = partial(trial.wr.all_pairs, ENDPOINTS, **ARMS, horizon=730, censoring="ipcw")
    return times_as_long(
        lambda: run(censoring_covariates=["x"]).summary(), lambda: run().summary(), 5
    )


if __name__ == "__main__":
    args = options(__doc__, trials=2000)
    print("100,000 patients: {:.1f} times the plain IPCW, in {:.0f} MB".format(*isolated(cost)))
    studies = {
        "Good overlap": partial(weighted, 0.5),
        "Poor overlap": partial(weighted, 1.5),
        "Selective drop-out, 600 patients": partial(drop_out, 600, 0.7),
        "Selective drop-out, 200 patients": partial(drop_out, 200, 0.7),
        "Very selective drop-out, 600 patients": partial(drop_out, 600, 1.5),
    }
    tabulate(studies, args)
