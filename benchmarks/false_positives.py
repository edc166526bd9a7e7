"""False-positive rates and interval coverage of each matching method, with no treatment effect.

Prints the table of docs/matching.md. The whole run takes about half an hour on two cores.
"""

import argparse
import warnings

import joblib
import pandas as pd

import wrframe as wr

ENDPOINTS = ["death", "hospitalisation"]
COVARIATES = {"x1": 2.0, "x2": 2.0}
ARMS = [(85, 85), (110, 60), (60, 110)]
RECIPES = {
    "`nearest`": {"on": "risk_score"},
    "`optimal`": {"on": "risk_score", "method": "optimal"},
    "`rank`": {"on": "risk_score", "method": "rank"},
    "Mahalanobis `nearest`": {"on": list(COVARIATES)},
    "propensity `nearest`": {"on": "propensity_score"},
}
PERMUTATIONS = 199


def one_trial(n_treated, n_control, seed, recipes):
    warnings.simplefilter("ignore", wr.DataWarning)
    trial = (
        wr.simulate_trial(
            n_treated + n_control,
            covariates=COVARIATES,
            allocation=n_treated / n_control,
            seed=seed,
        )
        .wr.risk_score(list(COVARIATES), ENDPOINTS)
        .wr.propensity_score(list(COVARIATES), "trt", treated=1)
    )
    rows = []
    for name, recipe in recipes.items():
        for caliper in (None, 0.2):
            try:
                matched = trial.wr.match("trt", treated=1, caliper=caliper, **recipe)
            except wr.DataError:  # no pairs within the caliper; the table counts these trials
                continue
            counts = matched.wr.compare(ENDPOINTS).wr.counts()
            ratio = counts.win_ratio()
            covered = ratio.lower <= 1 <= ratio.upper
            rows.append(
                (
                    name,
                    caliper or "none",
                    "mcnemar",
                    counts.test().pvalue <= 0.05,
                    covered,
                    counts.n_pairs,
                )
            )
    plan = wr.Plan(ENDPOINTS, "trt", treated=1, matching=RECIPES["`nearest`"])
    analysis = trial.wr.analyze(plan)
    rejected = analysis.rerandomization_test(PERMUTATIONS, seed).pvalue <= 0.05
    rows.append(("`nearest`", "none", "re-randomization", rejected, None, len(analysis.pairs)))
    ratio = analysis.all_pairs.win_ratio()
    rows.append(
        (
            "all pairs",
            "",
            "u-statistic",
            analysis.all_pairs.test().pvalue <= 0.05,
            ratio.lower <= 1 <= ratio.upper,
            None,
        )
    )
    return [(f"{n_treated} v {n_control}", *row) for row in rows]


def main(n_trials, designs, recipes):
    calls = (
        joblib.delayed(one_trial)(*arms, design * n_trials + number, recipes)
        for design, arms in enumerate(ARMS)
        if design in designs
        for number in range(n_trials)
    )
    records = [row for rows in joblib.Parallel(n_jobs=-1)(calls) for row in rows]
    keys, measures = ["matching", "caliper", "test"], ["rejected", "covered", "pairs"]
    table = pd.DataFrame(records, columns=["arms", *keys, *measures]).astype(
        dict.fromkeys(measures, float)
    )
    print("| Matching | Caliper | Test |", " | ".join(table.arms.unique()), "|")
    for key, rows in table.groupby(keys, sort=False):
        cells = [
            f"{cell.rejected:.2%} / {cell.covered:.1%} / {cell.pairs:.0f}".replace(
                "nan%", "-"
            ).replace("nan", "-")
            for cell in rows.groupby("arms", sort=False)[measures].mean().itertuples()
        ]
        print("|", " | ".join([*map(str, key), *cells]), "|")
    print(
        "Trials without pairs:", len(designs) * n_trials * table.groupby(keys).ngroups - len(table)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--treated", type=int, choices=[n for n, _ in ARMS], help="one design only")
    parser.add_argument("--nearest-only", action="store_true")
    args = parser.parse_args()
    main(
        args.trials,
        [design for design, (n, _) in enumerate(ARMS) if args.treated in (None, n)],
        {"`nearest`": RECIPES["`nearest`"]} if args.nearest_only else RECIPES,
    )
