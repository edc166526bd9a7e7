"""Interim looks under no effect, and the power of the sizes that find_sample_size gives."""

from dataclasses import replace

from planning import R_TRIAL
from simulated import options
from timing import run_r, seconds, times_as_long

import wrframe as wr

EVENTS = wr.Plan(["death", "hospitalisation"], "trt", treated=1)
KCCQ = wr.Continuous("kccq", better="higher", threshold=5)
WITH_SCORE = replace(EVENTS, endpoints=[*EVENTS.endpoints, KCCQ])
MONITORING, LOOKS = {"fractions": [0.4, 0.7, 1]}, [1.5, 2.2, 3]
REGIONS = {"region": {"A": {"share": 0.3, "relative_hazard": 2}, "B": {"share": 0.7}}}
BUYSETEST = """
cat(system.time(capture.output(powerBuyseTest(
  trt ~ tte(t1, status = "e1") + tte(t2, status = "e2"), sim = draw, power = 0.8,
  n.rep = c(1000, 10), max.sample.size = 2000, scoring.rule = "Gehan",
  method.inference = "u-statistic", trace = 0)))[["elapsed"]])
"""


def kccq(difference):
    score = {"difference": difference, "sd": 20, "visit": 0.5, "correlation": -0.4}
    return {"scores": {"kccq": score}}


NO_EFFECT = {
    "Events only": (EVENTS, 400, {}),
    "With a score": (WITH_SCORE, 400, kccq(0)),
    "Strata and covariates": (
        replace(EVENTS, strata="region", adjust=["x1", "x2"]),
        400,
        {"strata": REGIONS},
    ),
    "IPCW": (replace(EVENTS, horizon=1, censoring="ipcw"), 400, {"dropout": 0.1}),
    "Finkelstein-Schoenfeld": (replace(EVENTS, test="finkelstein-schoenfeld"), 400, {}),
    "Events only, in a small trial": (EVENTS, 40, {}),
}
SIZED = {
    "Two events": (EVENTS, {"hazard_ratios": 0.7}),
    "Heavy drop-out, 2 to 1": (EVENTS, {"hazard_ratios": 0.6, "dropout": 0.7, "allocation": 2}),
    "A score, strata, covariates and a late effect": (
        replace(WITH_SCORE, strata="region", adjust=["x1", "x2"]),
        {"hazard_ratios": 0.6, "delay": 0.5, "strata": REGIONS, **kccq(5)},
    ),
    "Matched pairs": (
        replace(EVENTS, matching={"covariates": ["x1", "x2"]}),
        {"hazard_ratios": 0.6},
    ),
    "A margin of 0.7, with no effect": (replace(EVENTS, null=0.7, alternative="greater"), {}),
    "Three looks by Pocock": (
        replace(EVENTS, monitoring=MONITORING | {"spending": "pocock"}),
        {"hazard_ratios": 0.6, "looks": LOOKS},
    ),
}


def false_crossings(args):
    print("| Design | Patients | Cross the upper boundary |")
    for name, (plan, n, model) in NO_EFFECT.items():
        monitored = replace(plan, monitoring=MONITORING)
        how = {"looks": LOOKS, "n_trials": args.trials, "n_jobs": args.jobs}
        power = wr.simulate_power(monitored, n, **how, **model).power[0]
        print(f"| {name} | {n} | {power:.1%} |", flush=True)


def sizes(args):
    print("| Design | Patients | Power in 4,000 other trials |")
    for name, (plan, model) in SIZED.items():
        n = int(wr.find_sample_size(plan, n_jobs=args.jobs, **model).n_patients[0])
        check = wr.simulate_power(plan, n, n_trials=4000, seed=1, n_jobs=args.jobs, **model)
        print(f"| {name} | {n:,} | {check.power[0]:.1%} |", flush=True)


def speed(_):
    ours = seconds(lambda: wr.find_sample_size(EVENTS, hazard_ratios=0.7), 2)
    print(f"find_sample_size: {ours:.1f} s")
    if peer := run_r("BuyseTest", R_TRIAL + BUYSETEST, wr.simulate_trial(2)):
        print(f"  {peer[0]}: {peer[1][0]:.1f} s, {peer[1][0] / ours:.1f} times as long")
    trial = wr.simulate_trial(2000)
    one, three = (
        replace(EVENTS, entry="entry", monitoring=MONITORING | {"cutoffs": cutoffs})
        for cutoffs in (LOOKS[:1], LOOKS)
    )
    ratio = times_as_long(lambda: trial.wr.analyze(three), lambda: trial.wr.analyze(one))
    print(f"A plan with three looks takes {ratio:.1f} times as long as with one")


if __name__ == "__main__":
    chosen = options(__doc__, 6000)
    for study in (speed, false_crossings, sizes):
        if chosen.only in study.__name__:
            study(chosen)
