"""False positives, coverage and power of the raw, the adjusted and the regression result.

Prints a table of docs/validation.md. The Cox score is fitted afresh in each trial, by the
package's quick solver, which a test holds to lifelines.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from simulated import ENDPOINTS, allocate, covers, options, outcomes, repeat

import wrframe as wr
from wrframe.core.columns import Table
from wrframe.models.risk import risk_data

# With one hazard ratio on both endpoints, the win ratio at equal risk is its reciprocal.
HAZARD_RATIO = 0.55
PERMUTATIONS = 99


@dataclass(frozen=True)
class Design:
    arms: tuple = (85, 85)
    slopes: tuple = (0.8, 0.6)
    rates: tuple = (0.1, 0.3)
    shape: str = "normal"
    on: str | tuple = "risk_score"
    method: str = "nearest"
    caliper: float | None = None


DESIGNS = {
    "85 v 85, `nearest`": Design(),
    "85 v 85, caliper 0.2": Design(caliper=0.2),
    "85 v 85, `optimal`": Design(method="optimal"),
    "110 v 60, `nearest`": Design((110, 60)),
    "110 v 60, `rank`": Design((110, 60), method="rank"),
    "Strong score, `optimal`": Design(slopes=(1.5, 1), method="optimal"),
    "Ten idle covariates more": Design(slopes=(0.8, 0.6, *[0] * 10)),
    "20 v 20": Design((20, 20)),
    "400 v 400": Design((400, 400)),
    "Very few events": Design(rates=(0.005, 0.015)),
    "Four distinct scores": Design(shape="binary"),
    "`exact` on five sites": Design(shape="sites"),
    "Skewed score": Design(shape="skewed"),
    "Risk not linear in the score": Design(shape="bent"),
    "Mahalanobis": Design(on=("x0", "x1")),
    "Confounded, propensity, caliper 0.2": Design(
        shape="confounded", on="propensity_score", caliper=0.2
    ),
    "Confounded, propensity, no caliper": Design(shape="confounded", on="propensity_score"),
}


def draw(rng, design, hazard_ratio):
    n, trt = sum(design.arms), allocate(rng, *design.arms)
    x, site = rng.standard_normal((n, len(design.slopes))), rng.integers(5, size=n)
    if design.shape == "binary":
        x = np.sign(x)
    elif design.shape == "skewed":
        x = rng.exponential(size=x.shape) - 1
    elif design.shape == "confounded":
        trt = (rng.logistic(size=n) < x @ [0.6, 0.3] - 0.4).astype(int)
    log_hazard = x @ design.slopes
    if design.shape == "bent":
        log_hazard = 2 * np.maximum(log_hazard, 0) - 0.8
    elif design.shape == "sites":
        log_hazard += 0.5 * (site - 2)
    trial = outcomes(rng, trt, log_hazard, hazard_ratio, design.rates).assign(site=site)
    names = [f"x{number}" for number in range(x.shape[1])]
    trial[names] = x
    if design.on == "propensity_score":
        return trial.wr.propensity_score(names, "trt", treated=1)
    data = risk_data(Table(trial), names, ENDPOINTS, 0)
    offset = 3 * site if design.shape == "sites" else 0  # a score that each site shifts
    return trial.assign(risk_score=data.scores(data.solve()) + offset)


def one_trial(design, hazard_ratio, rng):
    exact, truth = ["site"] * (design.shape == "sites"), 1 / hazard_ratio
    score = design.on if isinstance(design.on, str) else "risk_score"
    matching = {"on": design.on, "method": design.method, "caliper": design.caliper, "exact": exact}
    found = {}
    try:
        trial = draw(rng, design, hazard_ratio)
        pairs = trial.wr.match("trt", treated=1, **matching).wr.compare(
            ENDPOINTS, adjust=score, strata=exact
        )
        for name, counts in (("raw", pairs.wr.counts()), ("adjusted", pairs.wr.adjusted_counts())):
            ratio = counts.win_ratio()
            found |= {
                f"{name} rejects": counts.test().pvalue < 0.05,
                f"{name} covers": covers(ratio, truth),
            }
        if truth == 1 and design.on == "risk_score" and design.method == "nearest":
            plan = wr.Plan(ENDPOINTS, "trt", treated=1, matching=matching)
            tested = trial.wr.analyze(plan).rerandomization_test(
                PERMUTATIONS, int(rng.integers(2**31))
            )
            found["re-randomization rejects"] = tested.pvalue <= 0.05
        terms = ["x0", "x1"] if design.on == "propensity_score" else [score]
        fit = (
            trial.wr.win_regression(ENDPOINTS, terms, arm="trt", treated=1, strata=exact)
            .summary()
            .iloc[0]
        )
        found |= {
            "regression rejects": fit.pvalue < 0.05,
            "regression covers": covers(fit, truth),
        }
    except wr.DataError:  # such as separation; the last column counts these trials
        found["refused"] = 1
    return found


def main(args):
    def cell(rates, measure, names=("raw", "adjusted", "regression")):
        values = (rates.get(f"{name} {measure}") for name in names)
        return "/".join("-" if value is None else f"{100 * value:.1f}" for value in values)

    print("| Design | False positives | Re-randomization | Coverage | Power | Refused |")
    for name, design in DESIGNS.items():
        if args.only in name:
            null, effect = (
                repeat(partial(one_trial, design, ratio), f"{name} {ratio}", args)
                for ratio in (1, HAZARD_RATIO)
            )
            refused = sum(
                trials["refused"].sum() for trials in (null, effect) if "refused" in trials
            )
            null, effect = null.mean(), effect.mean()
            cells = (
                cell(null, "rejects"),
                cell(null, "rejects", ["re-randomization"]),
                cell(effect, "covers"),
                cell(effect, "rejects"),
            )
            print(f"| {name} | {' | '.join(cells)} | {refused:.0f} |", flush=True)


if __name__ == "__main__":
    main(options(__doc__, trials=2000))
