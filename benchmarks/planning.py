"""Enumeration beside sampling, and simulation on one core and on two."""

from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from timing import isolated, seconds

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
        seconds(lambda j=jobs: wr.simulate_power(plan, 400, hazard_ratios=0.7, n_jobs=j), 1)
        for jobs in (1, 2)
    )
    print(f"simulate_power, 1,000 trials of 400: {two:.0f} s on two workers, {one / two:.2f} x one")
    print(f"a plain Python loop: {machine_ceiling():.2f} times as fast on two workers as on one")


if __name__ == "__main__":
    main()
