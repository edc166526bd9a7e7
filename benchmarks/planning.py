"""Enumeration beside sampling, and simulation on one core and on two."""

from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from timing import isolated, run_r, seconds

import wrframe as wr
from wrframe.inference import intervals

TABLES = Path(__file__).parent.parent / "tests" / "reference" / "paper_simulation.csv"


def enumerate_at(n_pairs):
    return seconds(lambda: wr.operating_characteristics(n_pairs, 0.35, 0.3), 1)


def sample(n_pairs, p_win, p_loss, draws=10_000):
    """The baseline: the same intervals on sampled tables, which gives about two decimals."""
    chances = [p_win, p_loss, 1 - p_win - p_loss]
    wins, losses, _ = np.random.default_rng(0).multinomial(n_pairs, chances, draws).T
    for estimand, methods in intervals.METHODS.items():
        for method in methods:
            intervals.interval(estimand, method, wins, losses, n_pairs, 0.95)


def busy(_):
    return sum(number * number for number in range(40_000_000))


def machine_ceiling():
    """How much two workers speed up a plain loop here: shared or virtual cores give less than 2."""
    one, two = (
        seconds(lambda j=jobs: joblib.Parallel(j)(map(joblib.delayed(busy), range(4))), 2)
        for jobs in (1, 2)
    )
    return one / two


R_TRIAL = """
draw <- function(n.C, n.T) {
  trt <- rep(0:1, c(n.C, n.T)); n <- n.C + n.T
  risk <- 1.5^(rnorm(n) + rnorm(n)) * 0.7^trt
  death <- rexp(n, 0.1 * risk); stay <- rexp(n, 0.3 * risk); end <- pmin(death, runif(n, 2, 3))
  data.table::data.table(trt, t1 = end, e1 = 1 * (death <= end),
                         t2 = pmin(stay, end), e2 = 1 * (stay <= end))
}
"""
POWER = """
once <- function() system.time(powerBuyseTest(
  trt ~ tte(t1, status = "e1") + tte(t2, status = "e2"), sim = draw, sample.size = 200,
  n.rep = 300, scoring.rule = "Gehan", method.inference = "u-statistic", trace = 0))
cat(min(sapply(1:3, function(n) once()[["elapsed"]])) / 300)
"""
ALL_PAIRS = wr.Plan(["death", "hospitalisation"], "trt", treated=1)


def simulation():
    from lifelines import CoxPHFitter

    def per_trial(plan, n=300, repeats=3):
        return (
            seconds(lambda: wr.simulate_power(plan, 400, hazard_ratios=0.7, n_trials=n), repeats)
            / n
        )

    trial, ours = wr.simulate_trial(400), per_trial(ALL_PAIRS)
    print(f"simulate_power, all pairs, 400 patients: {ours * 1e3:.1f} ms a trial")
    if peer := run_r("BuyseTest", R_TRIAL + POWER, trial):
        print(f"  {peer[0]}: {peer[1][0] * 1e3:.1f} ms, {peer[1][0] / ours:.1f} times as long")
    matched = replace(ALL_PAIRS, matching={"covariates": ["x1", "x2"]})
    columns = ["x1", "x2", "hospitalisation_time", "hospitalisation_event"]

    def per_fit():
        return (
            seconds(lambda: [CoxPHFitter().fit(trial[columns], *columns[2:]) for _ in range(15)], 1)
            / 15
        )

    # In turns of about equal length, so that a busy spell of the machine falls on both alike.
    ours, fit = np.median([(per_trial(matched, 100, 1), per_fit()) for _ in range(20)], axis=0)
    print(
        f"  matched: {ours * 1e3:.1f} ms a trial, {fit / ours:.1f} trials in the time of "
        f"lifelines' fit"
    )


def formula():
    """The all-pairs formula's power beside that of 4,000 simulated trials."""
    score = wr.Plan([wr.Continuous("y", better="higher")], "trt", treated=1)
    for name, (plan, n, design) in {
        "Hazard ratio 0.8, 1,200 patients": (ALL_PAIRS, 1200, {"hazard_ratios": 0.8}),
        "Hazard ratio 0.5, 160 patients": (ALL_PAIRS, 160, {"hazard_ratios": 0.5}),
        "The same, allocated 3 to 1": (ALL_PAIRS, 160, {"hazard_ratios": 0.5, "allocation": 3}),
        "The same, allocated 1 to 3": (ALL_PAIRS, 160, {"hazard_ratios": 0.5, "allocation": 1 / 3}),
        "Heavy drop-out, 600 patients": (ALL_PAIRS, 600, {"hazard_ratios": 0.7, "dropout": 0.7}),
        "One score, 0.8 SD, 50 patients": (score, 50, {"scores": {"y": 0.8}}),
    }.items():
        row = wr.simulate_power(plan, n, n_trials=4000, n_jobs=-1, **design).iloc[0]
        ratio, p_tie = row.p_win / row.p_loss, max(row.p_tie, 0)
        power = wr.power_all_pairs(
            n, win_ratio=ratio, p_tie=p_tie, allocation=design.get("allocation", 1)
        )
        print(f"| {name} | {ratio:.2f} | {p_tie:.0%} | {power:.1%} | {row.power:.1%} |")


def main():
    designs = list(
        pd.read_csv(TABLES)[["n", "p_win", "p_loss"]].drop_duplicates().itertuples(index=False)
    )
    exact = seconds(lambda: [wr.operating_characteristics(*design) for design in designs], 2)
    sampled = seconds(lambda: [sample(*design) for design in designs], 1)
    print(f"the paper's {len(designs)} designs: {exact:.1f} s, {exact / sampled:.2f} x sampling")
    for n_pairs in (1000, 3000):
        took, peak = isolated(enumerate_at, n_pairs)
        print(f"operating_characteristics, {n_pairs:,} pairs: {took:.1f} s, {peak:.0f} MB")
    plan = wr.Plan(
        ["death", "hospitalisation"], "trt", treated=1, matching={"covariates": ["x1", "x2"]}
    )
    one, two = (
        seconds(lambda j=jobs: wr.simulate_power(plan, 400, hazard_ratios=0.7, n_jobs=j), 2)
        for jobs in (1, 2)
    )
    print(f"simulate_power, 1,000 trials of 400: {two:.1f} s on two workers, {one / two:.2f} x one")
    print(f"a plain Python loop: {machine_ceiling():.2f} times as fast on two workers as on one")


if __name__ == "__main__":
    main()
    simulation()
    formula()
