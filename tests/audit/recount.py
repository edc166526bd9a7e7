"""What a plan's first page should say, by plain loops over the patients.

The package supplies what is random or fitted: who was matched with whom, propensity weights and
imputed values. It also supplies the p-values that need a variance, and the estimates under IPCW or
adjustment, which the tests of the numerical core hold to their references. Nothing here reads a
part of the report.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from audit.draws import CONTROL, PAIR_TESTS, SCORE_TESTS, TREATED
from scipy import stats

import wrframe as wr

MATCHES = {"matching", "pair", "matched_set"}
WEIGHTS = {"weighting", "patient_weights"}
FOR_ALL_PAIRS_ONLY = {"strata", "weights", "censoring", "adjust", "cluster", "all_pairs_method"}
STRATUM_WEIGHTS = {
    "cmh": lambda treated, control: treated * control / (treated + control),
    "pairs": lambda treated, control: treated * control,
    "equal": lambda treated, control: 1,
}
BEYOND_ANY_SCORE = 1e6


def _time_and_event(patient, name, horizon):
    time, event = patient[f"{name}_time"], patient[f"{name}_event"]
    return (time, event) if time <= horizon else (horizon, 0)


def _beats(one, other, endpoint, horizon):
    name, margin = endpoint["name"], endpoint.get("threshold", 0)
    if "type" not in endpoint:
        (time, event), (other_time, other_event) = (
            _time_and_event(patient, name, horizon) for patient in (one, other)
        )
        lead = time - other_time
        return other_event and (lead >= margin if margin else lead > 0 or (lead == 0 and not event))
    lead = (one[name] - other[name]) * (-1 if endpoint["better"] == "lower" else 1)
    return lead > 0 and lead >= margin


def result(one, other, keys):
    """1 if `one` wins, -1 if `other` does, and 0 for a tie."""
    horizon = keys.get("horizon", math.inf)
    for endpoint in keys["endpoints"]:
        if _beats(one, other, endpoint, horizon):
            return 1
        if _beats(other, one, endpoint, horizon):
            return -1
        patients = (_time_and_event(p, endpoint["name"], horizon) for p in (one, other))
        if endpoint.get("stop_if_both") and all(event for _, event in patients):
            break
    return 0


def _groups(rows, column):
    groups = defaultdict(list)
    for row in rows:
        groups[row.get(column)].append(row)
    return list(groups.values())


def _arms(rows):
    return [[row for row in rows if row["arm"] == arm] for arm in (TREATED, CONTROL)]


def _compare_groups(groups, keys, group_weight):
    """Return the shares won and lost, and the counts of wins, losses and ties."""
    shares, counts, total = np.zeros(3), np.zeros(3), 0
    for treated, controls in map(_arms, groups):
        sums = np.zeros(3)
        for one, other in itertools.product(treated, controls):
            place = {1: 0, -1: 1, 0: 2}[result(one, other, keys)]
            sums[place] += one["weight"] * other["weight"]
            counts[place] += 1
        if sums.sum():
            weight = group_weight(len(treated), len(controls))
            shares += weight * sums / sums.sum()
            total += weight
    return shares[:2] / total, counts


def _score_statistic(groups, keys):
    """Finkelstein and Schoenfeld's Z."""
    total = variance = 0
    for rows in groups:
        scores = [sum(result(one, other, keys) for other in rows) for one in rows]
        treated = [s for s, row in zip(scores, rows, strict=True) if row["arm"] == TREATED]
        if 0 < len(treated) < (n := len(rows)):
            total += sum(treated)
            variance += len(treated) * (n - len(treated)) / (n * (n - 1)) * np.dot(scores, scores)
    return total / math.sqrt(variance or 1)


def _from_tails(greater, less, keys):
    both = min(1, 2 * min(greater, less))
    return {"two-sided": both, "greater": greater, "less": less}[keys["alternative"]]


def _pair_pvalue(wins, losses, keys):
    null, decided = keys.get("null", 1), wins + losses
    chance = null / (1 + null)
    if not decided:
        return 1
    if keys["test"] in ("exact", "mid-p"):
        binomial = stats.binom(decided, chance)
        spared = binomial.pmf(wins) / 2 if keys["test"] == "mid-p" else 0
        return _from_tails(binomial.sf(wins - 1) - spared, binomial.cdf(wins) - spared, keys)
    share = wins / decided if keys["test"] == "pocock" else chance
    z = (wins / decided - chance) / (math.sqrt(share * (1 - share) / decided) or 1e-300)
    return _from_tails(stats.norm.sf(z), stats.norm.cdf(z), keys)


def _distinct(rows, keys):
    """Count the patients: treated, controls, and all. In an N-of-1 trial each is in both arms."""
    has_periods = "cluster" in keys and keys.get("strata") == [keys["cluster"]]
    column = keys["cluster"] if has_periods else "id"
    return tuple(len({row[column] for row in some}) for some in (*_arms(rows), rows))


@dataclass
class Recount:
    """The primary result. Patients are counted as (treated, controls, all)."""

    read: tuple
    compared: tuple
    analysed: tuple
    n_rows: int
    counts: np.ndarray
    shares: np.ndarray | None  # None where only the numerical core knows them
    ratio: float
    pvalue: float
    conclusion: int | None  # 1 or -1 for a ratio above or below the null; None without a test
    is_crude: bool


def _rows_of(analysis, keys):
    """Return the analysed rows, each with a weight, and the column of their matches."""
    patients = analysis.patients
    column = keys.get("pair") or keys.get("matched_set")
    if "matching" in keys:
        column = "matched_set" if keys["matching"].get("ratio", 1) > 1 else "pair"
    if column:
        return patients[patients[column].notna()].assign(weight=1).to_dict("records"), column
    if "weighting" not in keys:
        patients = patients.assign(weight=patients.get(keys.get("patient_weights"), 1))
    return patients[patients["weight"] > 0].to_dict("records"), None


def population(df, keys):
    df = df[df["eligible"] == "Y"] if "data" in keys else df
    return df[df["entry"] <= _cutoff(keys)] if "entry" in keys else df


def _cutoff(keys):
    return (
        keys["monitoring"]["cutoffs"][-1] if "monitoring" in keys else keys.get("cutoff", math.inf)
    )


def _cut(row, keys):
    """Return a patient as they stood at the cutoff, or at the time when they stopped."""
    at = min(
        _cutoff(keys) - row["entry"],
        row["stop"] if "censor_at" in keys and row["stop"] > 0 else math.inf,
    )
    for name in ("death", "stay"):
        row[f"{name}_time"], row[f"{name}_event"] = _time_and_event(row, name, at)
    return row | {"walk": row["walk"] if at >= 9 else math.nan, "weight": 1}


def recount(analysis, df, keys):
    """Recount the primary result of `analysis`, which ran the plan of `keys` on `df`."""
    rows, matches = _rows_of(analysis, keys)
    if "entry" in keys:
        rows = [_cut(row, keys) for row in population(df, keys).to_dict("records")]
    if matches:
        data_sets = [_groups(rows, matches)]
        group_weight = lambda treated, control: treated  # noqa: E731
    else:
        stratum = keys.get("strata", [None])[0]
        data_sets = [_groups(some, stratum) for some in _groups(rows, "imputation")]
        group_weight = STRATUM_WEIGHTS[keys.get("weights", "cmh")]
    each = [_compare_groups(groups, keys, group_weight) for groups in data_sets]
    shares, counts = (np.mean(values, axis=0) for values in zip(*each, strict=True))
    is_adjusted = keys.get("matching", {}).get("adjust")
    if is_adjusted or (not matches and keys.keys() & {"adjust", "censoring"}):
        shares, ratio = None, analysis.win_ratio().estimate
    else:
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = float(shares[0] / shares[1])

    pvalue, lead = analysis.test().pvalue, ratio - keys.get("null", 1)
    if matches and keys.get("test") in PAIR_TESTS:
        pvalue = _pair_pvalue(*counts[:2].astype(int).tolist(), keys)
    elif not matches and keys.get("test") in SCORE_TESTS:
        statistics = [_score_statistic(groups, keys) for groups in data_sets]
        lead = np.mean(statistics)
        if keys["test"] == "finkelstein-schoenfeld" and len(data_sets) == 1:
            pvalue = _from_tails(stats.norm.sf(lead), stats.norm.cdf(lead), keys)
    alpha = (1 - keys["confidence_level"]) / (1 if keys["alternative"] == "two-sided" else 2)
    if "monitoring" in keys:  # a case is held to the plan's boundary, unless it has its own level
        boundary = keys.get("boundary") or analysis.looks().boundary.iloc[-1]
        alpha = stats.norm.sf(boundary) * (2 if keys["alternative"] == "two-sided" else 1)
    conclusion = None if math.isnan(pvalue) else int(np.sign(lead)) if pvalue < alpha else 0

    return Recount(
        *(_distinct(some.to_dict("records"), keys) for some in (df, population(df, keys))),
        _distinct(rows, keys),
        sum(map(len, data_sets[0])),
        counts,
        shares,
        ratio,
        pvalue,
        conclusion,
        not keys.get("randomized", True) and not keys.keys() & (MATCHES | WEIGHTS),
    )


def is_idle(keys, case):
    """Tell whether a case changes only what the primary analysis does not use."""
    return bool(keys.keys() & MATCHES) and case.keys() - {"name"} <= FOR_ALL_PAIRS_ONLY


def _worst_case(df, keys):
    """Give a missing score the worst value if treated, and else the best, unless they died."""
    first, walk = keys["endpoints"][0], keys["endpoints"][-1]
    is_missing = df["walk"].isna()
    if "entry" in keys:  # a score that a stop removed is missing, and one that is not due is not
        rows = pd.DataFrame([_cut(row, keys) for row in df.to_dict("records")], df.index)
        df = df.assign(
            **rows[["death_time", "death_event", "stay_time", "stay_event"]], stop=np.nan
        )
        df, is_missing = df.assign(walk=rows["walk"]), rows["walk"].isna()
    if first["name"] == "death":
        is_missing &= (df["death_event"] == 0) | (df["death_time"] > keys.get("horizon", math.inf))
    worst = BEYOND_ANY_SCORE * (1 if walk["better"] == "lower" else -1)
    extremes = pd.Series(np.where(df["arm"] == TREATED, worst, -worst), df.index)
    return df.assign(walk=df["walk"].mask(is_missing, extremes))


def recount_case(df, keys, case, boundary=None):
    """Write a case out as a plan of its own, and recount that. None if it cannot be run."""
    changes = {
        key: value
        for key, value in case.items()
        if key not in ("name", "order", "thresholds", "where", "missing")
    }
    if "matching" in changes:
        changes["matching"] = keys.get("matching", {}) | changes["matching"]
    changes["sensitivity"] = False
    if "missing" in case:
        df, changes["impute"] = _worst_case(df, keys), False
    if case.get("weighting"):  # a case that brings weights is judged by its weighted result
        changes |= dict.fromkeys([*MATCHES, "test", "method"], False)
    if changes.get("censoring") is False:
        changes["censoring_covariates"] = False
    keys = {k: v for k, v in (keys | changes).items() if v is not False or k == "randomized"}
    endpoints = {endpoint["name"]: endpoint for endpoint in keys["endpoints"]}
    for name, margin in case.get("thresholds", {}).items():
        endpoints[name] = endpoints[name] | {"threshold": margin}
    keys["endpoints"] = [endpoints[name] for name in case.get("order", endpoints)]
    for column, value in case.get("where", {}).items():
        df = df[df[column] == value]
    try:
        held_to = {} if "confidence_level" in case else {"boundary": boundary}
        return recount(wr.analyze(df, wr.Plan(**keys)), df, keys | held_to)
    except wr.DataError:
        return None
