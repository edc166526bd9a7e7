"""Data for the tests: the reference tables, and simulated trials made awkward."""

from pathlib import Path

import numpy as np
import pandas as pd

import wrframe as wr

ROOT = Path(__file__).parent.parent
SEVEN = ["death", "transplant", "progression", "varices", "ascites", "encephalopathy", "worsening"]
GRADES = ["poor", "fair", "good"]


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def coarse_trial(n, seed):
    """A trial with every kind of outcome, rounded until ties abound, and with gaps."""
    rng = np.random.default_rng(seed)
    trial = wr.simulate_trial(
        n,
        hazards={"death": 0.4, "hosp": 1.2},
        recurrent="hosp",
        scores={"score": 0.2, "grade": 0.0, "response": 0.3},
        allocation=rng.choice([0.5, 1, 1.5]),
        dropout=0.2,
        seed=seed,
    )
    for name in ("death_time", "hosp_time", "hosp_followup"):
        trial[name] = np.floor(trial[name] * 3)
    trial["hosp_times"] = [
        tuple(np.floor(np.array(t) * 3).tolist()[::-1]) for t in trial.hosp_times
    ]
    trial["score"] = trial.score.round(1)
    trial["grade"] = np.array(GRADES)[np.digitize(trial.grade, [-0.5, 0.5])]
    trial["response"] = np.where(trial.response > 0, "yes", "no")
    trial["site"] = rng.choice(["north", "south", "west"], n)
    for name in trial.columns.drop(["id", "trt", "entry", "x1", "x2", "site"]):
        trial[name] = trial[name].mask(rng.random(n) < 0.06)
    return trial


def random_hierarchy(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    endpoints = [
        wr.TimeToEvent("death", threshold=pick(0, 0, 2), horizon=pick(None, 4)),
        wr.TimeToEvent("first", "hosp_time", "hosp_event", better="earlier", threshold=pick(0, 1)),
        wr.Recurrent("hosp", tiebreak=pick("last", "first", None)),
        wr.Continuous("score", better=pick("higher", "lower"), threshold=pick(0, 0.2, 0.7)),
        wr.Ordinal("grade", order=GRADES),
        wr.Binary("answer", better=pick("yes", "no"), column="response"),
    ]
    return [endpoints[i] for i in rng.permutation(6)[: rng.integers(1, 7)]]


def udca_pairs():
    scored = wr.datasets.load_udca().wr.risk_score(["stage", "bili"], SEVEN)
    return scored.wr.match("trt", treated=1).wr.compare(SEVEN)
