"""False positives of the interaction tests, and of several doses.

No design has an effect. Prints a table of docs/validation.md.
"""

from functools import partial

import numpy as np
import pandas as pd
from simulated import ARMS, ENDPOINTS, SCORE, options, outcomes, tabulate

import wrframe as wr


def verdict(pvalue):
    return {"False positives %": pvalue < 0.05, "No p-value %": np.isnan(pvalue)}


def interaction(trial, **keys):
    analysis = trial.wr.analyze(wr.Plan(SCORE, **ARMS, **keys))
    return verdict(analysis.subgroups("level").p_interaction[0])


def clustered(n_clusters, n_levels, is_within, rng):
    clinic = np.repeat(np.arange(n_clusters), rng.poisson(30, n_clusters))
    level = clinic // 2 % n_levels if is_within else rng.integers(n_levels, size=len(clinic))
    y = rng.normal(rng.normal(0, 0.05**0.5, n_clusters)[clinic], 0.95**0.5)
    trial = pd.DataFrame({"trt": clinic % 2, "clinic": clinic, "level": level, "y": y})
    return interaction(trial.assign(id=trial.index), cluster="clinic")


def with_gaps(rng, n):
    trial = pd.DataFrame({"id": range(n), "trt": np.arange(n) % 2, "x": rng.normal(size=n)})
    y = rng.normal(trial.x)
    trial["y"] = np.where(rng.logistic(size=n) < 1.2 + trial.x, y, np.nan)
    return trial.assign(level=rng.integers(3, size=n))


def imputed_interaction(rng):
    how = {"column": "y", "covariates": ["x"], "n": 5, "seed": int(rng.integers(2**31))}
    return interaction(with_gaps(rng, 300), impute=[how])


def imputed_score_test(rng):
    stack = with_gaps(rng, 200).wr.impute("y", "x", arm="trt", n=5, seed=int(rng.integers(2**31)))
    result = stack.wr.all_pairs(SCORE, **ARMS, imputation="imputation")
    return verdict(result.test("finkelstein-schoenfeld").pvalue)


def doses(n_clusters, rng):
    dose = np.arange(400) % 4
    clinic = np.arange(400) % (n_clusters or 1)
    trial = outcomes(rng, dose, rng.normal(0, 0.3, 400)[clinic], 1).assign(clinic=clinic)
    compare = partial(trial.wr.all_pairs, ENDPOINTS, "trt", control=0)
    cluster = "clinic" if n_clusters else None
    table = wr.jointly({dose: compare(treated=dose, cluster=cluster) for dose in (1, 2, 3)})
    return verdict(table.joint_pvalue.min())


def studies():
    return {
        "Interaction, 20 clusters within five levels": partial(clustered, 20, 5, True),
        "Interaction, 40 clusters within five levels": partial(clustered, 40, 5, True),
        "Interaction, 20 clusters within two levels": partial(clustered, 20, 2, True),
        "Interaction, 20 clusters across five levels": partial(clustered, 20, 5, False),
        "Interaction, three levels and five imputations": imputed_interaction,
        "Finkelstein-Schoenfeld with five imputations": imputed_score_test,
        "Any of three doses, 100 patients an arm": partial(doses, 0),
        "Any of three doses, ten clusters an arm": partial(doses, 40),
    }


if __name__ == "__main__":
    tabulate(studies(), options(__doc__, trials=6000))
