"""Data for the tests: the reference tables, and simulated trials made awkward."""

import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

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


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def side_columns(ax):
    """The figures written beside a plot's rows, by heading."""
    columns, cells = {}, []
    for text in ax.texts:
        if getattr(text, "xycoords", None) == "axes fraction":
            columns[text.get_text()], cells = cells, []
        elif hasattr(text, "xycoords"):
            cells.append(text.get_text())
    return columns


def forest_rows(ax):
    """The estimate, lower limit and upper limit that are drawn in each row."""
    rows = {
        line.get_ydata()[0]: [*line.get_xdata()] for line in ax.lines if line.get_marker() in "sD"
    }
    for line in ax.lines:
        if (
            line.get_marker() == "None"
            and line.get_linestyle() == "-"
            and line.get_ydata()[0] in rows
        ):
            rows[line.get_ydata()[0]] += list(line.get_xdata())
    return rows


def html_tables(path):
    """A page's tables, by caption, as rows of text."""

    def texts(pattern, markup):
        return [html.unescape(cell) for cell in re.findall(pattern, markup)]

    return {
        texts(r"<caption>(?:Table \d+\. )?(.*)</caption>", table)[0]: [
            texts("<t[hd][^>]*>([^<]*)</t[hd]>", row) for row in re.findall("<tr>.*</tr>", table)
        ]
        for table in re.findall("(?s)<table>.*?</table>", path.read_text(encoding="utf-8"))
    }


def warned(message):
    return pytest.warns(wr.DataWarning, match=message)


def refused(message):
    return pytest.raises(wr.DataError, match=message)


def quiet():
    return warnings.catch_warnings(action="error", category=wr.DataWarning)


def duel(endpoint, **columns):
    """The result of one treated patient against one control, the same matched and in all pairs."""
    df = pd.DataFrame({"pair": 1, "trt": [1, 0], **columns})
    result = df.wr.compare([endpoint], arm="trt", treated=1).result[0]
    tally = df.wr.all_pairs([endpoint], "trt", treated=1).counts()
    assert {"win": tally.wins, "loss": tally.losses, "tie": tally.ties}[result] == 1
    return result
