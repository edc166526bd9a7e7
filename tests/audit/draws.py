"""Random studies and their plans. A plan is a dict of its keys, so that a recount can read it."""

import numpy as np
import pandas as pd

TREATED, CONTROL = "drug", "placebo"
PAIR_TESTS = ["mcnemar", "exact", "mid-p", "pocock"]
SCORE_TESTS = ["finkelstein-schoenfeld", "permutation"]
OVERLAP = {"covariates": ["age", "marker"], "target": "overlap"}


def pick(rng, options):
    return options[rng.integers(len(options))]


def _outcomes(rng, df, benefit):
    """Add outcomes with tied times. `benefit` is each row's, and the score's may differ from it."""
    n = len(df)
    risk = np.exp(0.4 * df["marker"] - benefit)
    death, stay = (np.ceil(rng.exponential(mean / risk)) for mean in (pick(rng, [30, 200]), 15))
    end = np.where(rng.random(n) < 0.3, rng.integers(3, 24, n), 24)
    gain = benefit * pick(rng, [1, 1, 1, -1])
    df["death_time"], df["death_event"] = np.minimum(death, end), (death <= end).astype(int)
    df["stay_time"] = np.minimum(stay, df["death_time"])
    df["stay_event"] = (stay <= df["death_time"]).astype(int)
    df["walk"] = np.round(50 + 10 * (gain - 0.4 * df["marker"] + rng.normal(size=n)))
    df["well"] = (rng.random(n) < 0.5 + 0.25 * np.tanh(benefit)).astype(int)
    return df


def _patients(rng, is_treated, lift=0):
    n = len(is_treated)
    df = pd.DataFrame(
        {
            "id": np.arange(1001, 1001 + n),
            "arm": np.where(is_treated, TREATED, CONTROL),
            "age": rng.integers(40, 85, n),
            "marker": rng.normal(size=n) + pick(rng, [0, 0.4]) * is_treated,
            "sex": rng.choice(["F", "M"], n),
            "site": rng.choice(["North", "South", "West"], n),
            "eligible": rng.choice(["Y", "N"], n, p=[0.85, 0.15]),
        }
    )
    effect = pick(rng, [-0.9, -0.4, 0, 0.4, 0.6, 0.9])
    return _outcomes(rng, df, (effect + lift) * is_treated)


def _two_arms(rng, controls_per_treated=1):
    n_treated = rng.integers(25, 60)
    n_controls = int(n_treated * controls_per_treated * rng.uniform(0.8, 1.3))
    return _patients(rng, rng.permutation(n_treated + n_controls) < n_treated)


def _endpoints(rng):
    death = {"name": "death", "threshold": pick(rng, [0, 0, 3])}
    walk = {"name": "walk", "type": "continuous", "better": pick(rng, ["higher"] * 3 + ["lower"])}
    walk["threshold"] = pick(rng, [0, 5])
    stay, well = {"name": "stay"}, {"name": "well", "type": "binary", "better": 1}
    return pick(rng, [[death, stay, walk], [death, walk], [death, well, walk], [well, walk]])


def plain(rng):
    keys = {"test": pick(rng, ["u-statistic", *SCORE_TESTS])}
    return _two_arms(rng), keys | pick(rng, [{}, {"all_pairs_method": "mover-wilson"}])


def strata(rng):
    keys = {"strata": ["site"], "weights": pick(rng, ["cmh", "pairs", "equal"])}
    return _two_arms(rng), keys | {"test": pick(rng, ["u-statistic", *SCORE_TESTS])}


def opposed_strata(rng):
    """One large stratum goes against many small ones, so a score test and the ratio may part."""
    site = np.repeat(np.arange(11), [120] + [12] * 10)
    is_treated = np.arange(len(site)) % 2 == 0
    df = _patients(rng, is_treated).assign(site=[f"Site {number}" for number in site])
    df = _outcomes(rng, df, is_treated * np.where(site == 0, 1, -1.1) * pick(rng, [1, -1]))
    keys = {"strata": ["site"], "weights": pick(rng, ["cmh", "equal"])}
    return df, keys | {"test": pick(rng, SCORE_TESTS)}


def given_weights(rng):
    df = _two_arms(rng)
    df["weight_given"] = rng.choice([0, 0.5, 1, 3], len(df), p=[0.1, 0.3, 0.3, 0.3])
    return df, {"patient_weights": "weight_given", "randomized": pick(rng, [True, False])}


def propensity_weights(rng):
    df = _two_arms(rng, 1.5)
    df["age"] = df["age"].mask(rng.random(len(df)) < pick(rng, [0, 0.3]))
    weighting = OVERLAP | {"target": pick(rng, ["overlap", "all", "treated"])}
    return df, {"weighting": weighting, "randomized": False}


def adjusted(rng):
    options = [{"adjust": ["marker"]}, {"adjust": ["marker", "age"], "strata": ["sex"]}]
    return _two_arms(rng), pick(rng, options)


def ipcw(rng):
    endpoints = [{"name": "death"}, {"name": "stay"}]
    return _two_arms(rng), {"censoring": "ipcw", "horizon": 18, "endpoints": endpoints}


def clusters(rng):
    df = _two_arms(rng)
    per_arm = pick(rng, [1, 4, 10])
    df["clinic"] = rng.integers(per_arm, size=len(df)) + 100 * (df["arm"] == TREATED)
    return df, {"cluster": "clinic"} | pick(rng, [{}, {"adjust": ["marker"]}])


def n_of_1(rng):
    """A row is a period, and the patient is both the stratum and the cluster."""
    n_patients, n_periods = rng.integers(8, 20), pick(rng, [4, 6])
    df = _patients(rng, np.arange(n_patients * n_periods) % 2 == 0).assign(eligible="Y")
    column = pick(rng, ["patient", "name"])
    df[column] = np.repeat([f"Person-{number}" for number in range(n_patients)], n_periods)
    return df, {"strata": [column], "cluster": column}


def imputed(rng):
    df = _two_arms(rng)
    lost = np.where(df["arm"] == TREATED, pick(rng, [0.1, 0.3]), 0.1)
    df["walk"] = df["walk"].mask(rng.random(len(df)) < lost)
    step = {"column": "walk", "covariates": ["marker"], "n": 3}
    test = pick(rng, ["u-statistic", "finkelstein-schoenfeld"])
    return df, {"impute": [step], "test": test}


def crude(rng):
    return _two_arms(rng), {"randomized": False}


def _matching(rng):
    scores = [{"on": ["marker"]}, {"covariates": ["age", "marker"], "score": "propensity"}]
    return pick(rng, scores) | pick(rng, [{}, {"caliper": 0.2}, {"exact": ["sex"]}])


def matched_pairs(rng):
    keys = {"matching": _matching(rng), "randomized": pick(rng, [True, False])}
    if rng.random() < 0.2:
        keys["matching"]["adjust"] = True
    else:
        keys |= {"test": pick(rng, PAIR_TESTS), "method": pick(rng, ["mover-wilson", "exact"])}
    return _two_arms(rng, 1.3), keys


def matched_sets(rng):
    keys = {"matching": _matching(rng) | {"ratio": pick(rng, [2, 3])}, "randomized": False}
    return _two_arms(rng, 2.5), keys


def given_pairs(rng):
    n_pairs = rng.integers(25, 70)
    df = _patients(rng, np.arange(2 * n_pairs) % 2 == 0).assign(eligible="Y")
    df["couple"] = np.arange(len(df)) // 2
    keys = {"pair": "couple", "test": pick(rng, PAIR_TESTS)}
    return df, keys | {"randomized": pick(rng, [True, False])}


def given_sets(rng):
    n_sets = rng.integers(15, 40)
    sizes = np.column_stack(
        [rng.integers(1, pick(rng, [2, 3]), n_sets), rng.integers(1, 4, n_sets)]
    )
    df = _patients(rng, np.repeat(np.tile([True, False], n_sets), sizes.ravel()))
    df["block"] = np.repeat(np.arange(n_sets), sizes.sum(axis=1))
    return df.assign(eligible="Y"), {"matched_set": "block", "randomized": False}


def shared_controls(rng):
    """Sets made with replacement: a control has a row, under one id, in each of their sets."""
    n_sets, n_controls, ratio = rng.integers(25, 50), pick(rng, [8, 30]), pick(rng, [1, 2])
    df = _patients(rng, np.arange(n_sets + n_controls) < n_sets).assign(eligible="Y")
    rows = [
        [number, *(n_sets + rng.choice(n_controls, ratio, replace=False))]
        for number in range(n_sets)
    ]
    df = df.iloc[np.ravel(rows)].reset_index(drop=True)
    df["block"] = np.arange(len(df)) // (1 + ratio)
    return df, {"matched_set": "block", "randomized": False}


def trimmed(rng):
    df = _two_arms(rng, 1.5)
    df["age"] = df["age"].mask(rng.random(len(df)) < 0.2)
    weighting = OVERLAP | {"trim": 0.25, "missing": pick(rng, ["drop", "indicator"])}
    weighting |= {"splines": pick(rng, [[], ["marker"]])}
    return df, {"weighting": weighting, "randomized": False}


def censoring_by_covariates(rng):
    df, keys = ipcw(rng)
    return df, keys | {"censoring_covariates": ["marker"]}


def _staggered(rng):
    df = _two_arms(rng)
    df["entry"], df["stop"] = rng.integers(0, 20, len(df)), rng.choice([6, 12, np.nan], len(df))
    walk = {"name": "walk", "type": "continuous", "better": "higher", "visit": 9}
    death = {"name": "death", "threshold": 3, "stop_if_both": pick(rng, [True, False])}
    return df, {"endpoints": [death, {"name": "stay"}, walk], "entry": "entry"}


def cut(rng):
    df, keys = _staggered(rng)
    return df, keys | pick(
        rng, [{"cutoff": 17}, {"censor_at": "stop"}, {"cutoff": 25, "censor_at": "stop"}]
    )


def looks(rng):
    df, keys = _staggered(rng)
    cutoffs = [17, 30, 50][: rng.integers(1, 4)]
    return df, keys | {"monitoring": {"fractions": [0.5, 0.8, 1], "cutoffs": cutoffs}}


DESIGNS = [
    *(trimmed, censoring_by_covariates, cut, looks),
    *(plain, strata, opposed_strata, given_weights, propensity_weights, adjusted, ipcw),
    *(clusters, n_of_1, imputed, crude),
    *(matched_pairs, matched_sets, given_pairs, given_sets, shared_controls),
]


def _cases(rng, df, keys):
    """Return up to three cases that make valid plans."""
    names = [endpoint["name"] for endpoint in keys["endpoints"]]
    has_given_matches = "pair" in keys or "matched_set" in keys
    is_weighted = "weighting" in keys or "patient_weights" in keys
    has_periods = "cluster" in keys and keys.get("strata") == [keys["cluster"]]
    takes_adjustments = keys.get("test") not in SCORE_TESTS and not has_periods
    cases = {
        "Reversed order": {"order": names[::-1]},
        "Lower level": {"confidence_level": 0.8},
    }
    if "censoring" in keys:
        cases = {"By Gehan": {"censoring": False}, "Earlier": {"horizon": 9}}
    elif "impute" not in keys:
        cases["First endpoint"] = {"order": names[:1]}
    if "walk" in names:
        cases["Wide margin"] = {"thresholds": {"walk": 15}}
        turned = {"higher": "lower", "lower": "higher"}[keys["endpoints"][-1]["better"]]
        cases["Turned round"] = {"endpoints": [keys["endpoints"][-1] | {"better": turned}]}
    if "walk" in names and df["walk"].isna().any():
        cases["Worst case"] = {"missing": "worst_case"}
    if not has_given_matches and not has_periods:
        cases["Women"] = {"where": {"sex": "F"}}
    if takes_adjustments and names[0] == "death" and "censoring" not in keys:
        cases["Weighted for censoring"] = {"censoring": "ipcw"}
    if takes_adjustments and "strata" not in keys and "cluster" not in keys:
        cases["Within sex"] = {"strata": ["sex"]}
    if "matching" in keys:
        cases["Overlap weights"] = {"weighting": OVERLAP}
        cases["Tight caliper"] = {"matching": {"caliper": 0.05}}
    if "weighting" in keys:
        cases["Matched instead"] = {"weighting": False, "matching": {"on": ["marker"]}}
    if "horizon" not in keys or is_weighted:
        cases.pop("Weighted for censoring", None)
    chosen = rng.permutation(list(cases))[: rng.integers(4)]
    return [{"name": str(name)} | cases[name] for name in chosen]


def draw(seed):
    """Return a study and the keys of its plan. The seeds take the designs in turn."""
    rng = np.random.default_rng(seed)
    df, design = DESIGNS[seed % len(DESIGNS)](rng)
    keys = {"arm": "arm", "treated": TREATED, "control": CONTROL, "endpoints": _endpoints(rng)}
    keys |= {"permutations": 199, "pairings": 10} | design
    keys["confidence_level"] = pick(rng, [0.95, 0.95, 0.9])
    keys["alternative"] = pick(rng, ["two-sided", "two-sided", "greater", "less"])
    if keys.get("test") not in SCORE_TESTS and "monitoring" not in keys and rng.random() < 0.3:
        keys["null"] = pick(rng, [0.6, 0.8, 1.25])
    if keys["endpoints"][0]["name"] == "death" and rng.random() < 0.5:
        keys.setdefault("horizon", 18)
    if "impute" not in keys and "pair" not in keys and "matched_set" not in keys:
        df["walk"] = df["walk"].mask(rng.random(len(df)) < pick(rng, [0, 0.15]))
    if rng.random() < 0.3:
        keys["data"] = {"where": {"eligible": "Y"}}
    if cases := _cases(rng, df, keys):
        keys["sensitivity"] = cases
    return df, keys
