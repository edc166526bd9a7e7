"""False positives, coverage and power of matched sets, and the choice of score in a cohort.

Prints tables of docs/validation.md.
"""

from functools import partial

from scipy.special import logit
from simulated import ARMS, ENDPOINTS, covers, options, outcomes, tabulate

import wrframe as wr

# With one hazard ratio on both endpoints, the win ratio at equal risk is its reciprocal.
HAZARD_RATIO = 0.5
COVARIATES = ["x0", "x1"]


def cohort(rng, n, share_treated, hazard_ratio, selection=(0.6, 0.45)):
    """Two covariates raise the hazards, and the log odds of treatment by `selection`."""
    x = rng.standard_normal((n, 2))
    trt = (rng.logistic(size=n) < x @ selection + logit(share_treated)).astype(int)
    patients = outcomes(rng, trt, x @ [0.8, 0.6], hazard_ratio)
    patients[COVARIATES] = x
    return patients.wr.propensity_score(COVARIATES, **ARMS)


def sets(n, share_treated, ratio, rng):
    found = {}
    for hazard_ratio in (1, HAZARD_RATIO):
        patients = cohort(rng, n, share_treated, hazard_ratio)
        match = partial(patients.wr.match, **ARMS, on="propensity_score", ratio=ratio)
        within, anywhere = match(caliper=0.2), match()
        tables = {
            "caliper": within.wr.compare(ENDPOINTS),
            "adjust": anywhere.wr.compare(ENDPOINTS, adjust="propensity_score"),
            "neither": anywhere.wr.compare(ENDPOINTS),
        }
        found["Sets"] = tables["caliper"].treated_id.nunique()
        for name, table in tables.items():
            rejects = table.wr.test().pvalue < 0.05
            if hazard_ratio == 1:
                found[f"False positives, {name} %"] = rejects
            else:
                found[f"Coverage, {name} %"] = covers(table.wr.win_ratio(), 1 / hazard_ratio)
                found[f"Power, {name} %"] = rejects
    return dict(sorted(found.items()))


def choice_of_score(on, rng):
    """Treatment follows one covariate strongly, so the two scores differ."""
    patients = cohort(rng, 2000, 0.3, HAZARD_RATIO, selection=(1.2, 0))
    plan = wr.Plan(ENDPOINTS, **ARMS, matching={"covariates": COVARIATES})
    scored = patients.assign(risk_score=patients.wr.analyze(plan).patients.risk_score)
    ratio = scored.wr.match(**ARMS, on=on, caliper=0.2).wr.compare(ENDPOINTS).wr.win_ratio()
    return {"Mean win ratio": ratio.estimate, "Coverage %": covers(ratio, 1 / HAZARD_RATIO)}


STUDIES = {
    **{f"1:{k}, 600 patients": partial(sets, 600, 0.11, k) for k in (1, 2, 4)},
    "1:10, 1,500 patients": partial(sets, 1500, 0.04, 10),
    "1:3, 170 patients": partial(sets, 170, 0.11, 3),
    "1:10, 500 patients": partial(sets, 500, 0.035, 10),
    "The risk score": partial(choice_of_score, "risk_score"),
    "The propensity score": partial(choice_of_score, "propensity_score"),
    "Both scores": partial(choice_of_score, ["risk_score", "propensity_score"]),
}

if __name__ == "__main__":
    tabulate(STUDIES, options(__doc__, trials=2000))
