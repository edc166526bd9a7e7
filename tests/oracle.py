"""Slow and obvious versions of the rules, written apart from the package's own."""

import hashlib
import itertools
import math

import numpy as np
import pandas as pd

import wrframe as wr

MASK = 2**64 - 1


def _exceeds(a, b, threshold):
    return a > b if threshold == 0 else a >= b + threshold * (1 - 1e-9)


def _outlasts(a, b, endpoint):
    def seen(patient):
        time, event = (patient[name] for name in endpoint.columns)
        if endpoint.horizon is not None and time > endpoint.horizon:
            return endpoint.horizon, False
        return time, bool(event)

    (time_a, event_a), (time_b, event_b) = seen(a), seen(b)
    censored_then = endpoint.threshold == 0 and time_a == time_b and not event_a
    return event_b and (censored_then or _exceeds(time_a, time_b, endpoint.threshold))


def _fewer_events(a, b, endpoint):
    times, follow_up = endpoint.columns
    window = min(a[follow_up], b[follow_up])
    ours, theirs = ([t for t in patient[times] if t <= window] for patient in (a, b))
    if len(ours) != len(theirs) or not ours or endpoint.tiebreak is None:
        return len(ours) < len(theirs)
    pick = max if endpoint.tiebreak == "last" else min
    return pick(ours) > pick(theirs)


def beats(a, b, endpoint):
    if any(pd.isna(patient[name]) is True for patient in (a, b) for name in endpoint.columns):
        return False
    if isinstance(endpoint, wr.TimeToEvent):
        return _outlasts(*((a, b) if endpoint.better == "later" else (b, a)), endpoint)
    if isinstance(endpoint, wr.Recurrent):
        return _fewer_events(a, b, endpoint)
    x, y = a[endpoint.columns[0]], b[endpoint.columns[0]]
    if isinstance(endpoint, wr.Binary):
        return x == endpoint.better != y
    if isinstance(endpoint, wr.Ordinal):
        return endpoint.order.index(x) > endpoint.order.index(y)
    return _exceeds(*((x, y) if endpoint.better == "higher" else (y, x)), endpoint.threshold)


def verdict(a, b, endpoints):
    """The deciding level: positive if a wins, negative if a loses, 0 for a tie."""
    for level, endpoint in enumerate(endpoints, 1):
        if beats(a, b, endpoint):
            return level
        if beats(b, a, endpoint):
            return -level
    return 0


def verdicts(ours, theirs, endpoints):
    rows, columns = ours.to_dict("records"), theirs.to_dict("records")
    table = [[verdict(a, b, endpoints) for b in columns] for a in rows]
    return np.array(table, dtype=int).reshape(len(rows), len(columns))


def priority(patient_id, seed):
    """The hash as docs/matching.md states it."""

    def mix(x):
        x = (x + 0x9E3779B97F4A7C15) & MASK
        x = ((x ^ (x >> 30)) * 0xBF58476D1CE4E5B9) & MASK
        x = ((x ^ (x >> 27)) * 0x94D049BB133111EB) & MASK
        return x ^ (x >> 31)

    try:
        word = int(patient_id) & MASK
    except ValueError:
        digest = hashlib.blake2b(patient_id.encode(), digest_size=8).digest()
        word = int.from_bytes(digest, "little")
    return mix(word ^ mix(seed))


def distances(df, on):
    """Every distance, in standard deviations or by Mahalanobis."""
    points = df[on].to_numpy(dtype=float)
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(points, rowvar=False)))
    gaps = points[:, None] - points[None]
    return np.sqrt(np.einsum("ijk,kl,ijl->ij", gaps, inverse, gaps))


def closest_first(df, on, caliper=None, exact=None, seed=0):
    """Sort every possible pair, and take each whose patients are both still free."""
    ids, trt, apart = df["id"].tolist(), df["trt"].tolist(), distances(df, on)
    group = df[exact].tolist() if exact else [0] * len(df)
    rank = [priority(patient, seed) for patient in ids]
    candidates = sorted(
        (round(apart[i, j] * 1e10), min(rank[i], rank[j]), max(rank[i], rank[j]), i, j)
        for i, j in itertools.product(range(len(df)), repeat=2)
        if trt[i] == 1 and trt[j] == 0 and group[i] == group[j]
    )
    taken, pairs = set(), set()
    for steps, _, _, i, j in candidates:
        if steps <= (math.inf if caliper is None else round(caliper * 1e10)) and not {i, j} & taken:
            taken |= {i, j}
            pairs.add(frozenset((ids[i], ids[j])))
    return pairs


def pairs_of(matched):
    return {frozenset(ids) for _, ids in matched.groupby("pair")["id"]}
