"""Every option changes the result, and gives one result by every route.

A new option joins by one line in `OPTIONS`.
"""

import functools
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy
from cases import html_tables

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.endpoints.hierarchy import KINDS
from wrframe.reporting import canvas
from wrframe.reporting.strict_json import to_json

ARMS = {"arm": "trt", "treated": 1}
DEATH, HOSP = {"name": "death"}, {"name": "hosp", "type": "recurrent"}
SCORE = {"name": "score", "type": "continuous", "better": "higher"}
GAPPY, LEVEL, FIRST = SCORE | {"name": "gappy"}, SCORE | {"name": "level"}, {"name": "hosp"}
VISITS = SCORE | {"type": "visits", "columns": ["x2", "gappy"]}
BASE = {"endpoints": [DEATH, HOSP, SCORE], "horizon": 2.5}
BASES = {
    "all_pairs": BASE,
    "matched": BASE | {"matching": {"on": "x1"}},
    "regression": BASE | {"regression": {"covariates": ["x1"]}},
}
WEIGHTING = {"covariates": ["x1", "filled"]}
IMPUTE = {"column": "gappy", "covariates": ["x1"], "n": 3}
CUTTABLE = {"endpoints": [DEATH, HOSP, SCORE | {"visit": 0.3}]}
BY_MARGIN = DEATH | {"threshold": 1}
# The analysis, the option, and any keys that it needs beside it.
OPTIONS = [
    *((analysis, {"horizon": 1.0}, {}) for analysis in BASES),
    *((analysis, {"confidence_level": 0.9}, {}) for analysis in BASES),
    ("all_pairs", {"strata": "site"}, {}),
    ("all_pairs", {"weights": "equal"}, {"strata": "site"}),
    ("all_pairs", {"censoring": "ipcw"}, {}),
    ("all_pairs", {"adjust": ["x1"]}, {}),
    ("all_pairs", {"patient_weights": "w"}, {}),
    ("all_pairs", {"cluster": "clinic"}, {}),
    ("all_pairs", {"cluster": "clinic"}, {"imputation": "set"}),
    ("all_pairs", {"weighting": WEIGHTING}, {"imputation": "set"}),
    ("all_pairs", {"weighting": WEIGHTING | {"target": "all"}}, {"weighting": WEIGHTING}),
    ("all_pairs", {"test": "finkelstein-schoenfeld"}, {}),
    ("all_pairs", {"endpoints": [DEATH | {"threshold": 0.5}, HOSP, SCORE]}, {}),
    ("all_pairs", {"endpoints": [DEATH, HOSP | {"tiebreak": None}, SCORE]}, {}),
    ("all_pairs", {"endpoints": [DEATH, HOSP, SCORE | {"threshold": 1}]}, {}),
    ("matched", {"method": "wald"}, {}),
    ("matched", {"test": "exact"}, {}),
    ("matched", {"matching": {"on": "x1", "caliper": 0.02}}, {}),
    ("matched", {"matching": {"on": "x1", "method": "rank"}}, {}),
    ("matched", {"matching": {"on": "x1", "adjust": True}}, {}),
    ("matched", {"matching": {"on": "x1", "adjust": True, "exact": "site"}}, {}),
    ("all_pairs", {"all_pairs_method": "mover-wilson"}, {}),
    ("all_pairs", {"all_pairs_method": "mover-wilson"}, {"censoring": "ipcw", "cluster": "clinic"}),
    ("all_pairs", {"cluster": "clinic"}, {"strata": "clinic"}),
    ("all_pairs", {"test": "finkelstein-schoenfeld"}, {"imputation": "set"}),
    (
        "all_pairs",
        {"impute": [IMPUTE]},
        {"endpoints": [DEATH, GAPPY]},
    ),
    (
        "all_pairs",
        {"endpoints": [DEATH, FIRST | {"terminal": True}]},
        {"endpoints": [DEATH, FIRST], "censoring": "ipcw"},
    ),
    ("matched", {"matching": {"on": "x1", "ratio": 2}}, {}),
    (
        "matched",
        {"matching": {"on": "x1", "ratio": 2, "adjust": True}},
        {"matching": {"on": "x1", "ratio": 2}},
    ),
    *((analysis, {"alternative": "greater"}, {}) for analysis in ("all_pairs", "matched")),
    *((analysis, {"null": 0.8}, {}) for analysis in ("all_pairs", "matched")),
    *((analysis, {"endpoints": [DEATH, HOSP | {"threshold": 2}, SCORE]}, {}) for analysis in BASES),
    *(
        (analysis, {"endpoints": [DEATH, LEVEL | {"ratio": 1.25}]}, {"endpoints": [DEATH, LEVEL]})
        for analysis in BASES
    ),
    *(
        (analysis, {"endpoints": [DEATH, VISITS]}, {"endpoints": [DEATH, GAPPY]})
        for analysis in BASES
    ),
    ("regression", {"strata": "site"}, {}),
    ("regression", {"cluster": "clinic"}, {}),
    *((analysis, {"cutoff": 0.9, "entry": "entry"}, CUTTABLE) for analysis in BASES),
    *((analysis, {"censor_at": "1 + id / 200"}, CUTTABLE) for analysis in BASES),
    *(
        (
            analysis,
            {"endpoints": [BY_MARGIN | {"stop_if_both": True}, SCORE]},
            {"endpoints": [BY_MARGIN, SCORE]},
        )
        for analysis in BASES
    ),
    ("all_pairs", {"censoring_covariates": ["x1"]}, {"censoring": "ipcw"}),
    *(
        ("all_pairs", {"weighting": WEIGHTING | more}, {"weighting": WEIGHTING})
        for more in (
            {"trim": 0.3},
            {"splines": ["x1"]},
            {"covariates": ["gappy"], "missing": "indicator"},
        )
    ),
    ("all_pairs", {"weighting": {"on": "x2"}}, {}),
    *(
        (
            "all_pairs",
            {"impute": [IMPUTE | more]},
            {"impute": [IMPUTE], "endpoints": [DEATH, GAPPY]},
        )
        for more in ({"method": "ordinal"}, {"like_control": "x2 > -1", "control": 0})
    ),
]


@functools.cache
def trial(stacked):
    df = wr.simulate_trial(
        240,
        hazards={"death": 0.2, "hosp": 0.5},
        hazard_ratios=0.7,
        recurrent="hosp",
        scores={"score": 0.3},
        allocation=0.5,
        dropout=0.1,
        seed=3,
    )
    df = df.assign(site=np.where(df.x2 > 0.5, "north", "south"), clinic=df.id % 12, everyone="yes")
    df = df.assign(
        w=1 + df.id % 3,
        filled=df.x2,
        level=np.exp(df.score / 3),
        gappy=df.score.where(df.id % 5 > 0),
    )
    if not stacked:
        return df
    noise = np.random.default_rng(0).normal(size=(3, len(df))) * (df.id % 4 == 0).to_numpy()
    return pd.concat(
        [df.assign(set=n, score=df.score + e, filled=df.x2 + 3 * e) for n, e in enumerate(noise)],
        ignore_index=True,
    )


def among(keys, *names):
    return {name: keys[name] for name in names if name in keys}


def by_steps(analysis, keys, call):
    """The result without a plan: `call(name, frame, ...)` runs one step."""
    df, level = trial("imputation" in keys), keys.get("confidence_level", 0.95)
    endpoints = [
        KINDS[e.get("type", "time_to_event")](**{k: v for k, v in e.items() if k != "type"})
        for e in keys["endpoints"]
    ]
    if "cutoff" in keys:
        df = call("as_of", df, endpoints, keys["cutoff"], entry=keys["entry"])
    if "censor_at" in keys:
        df = call("censor", df, endpoints, keys["censor_at"])
    shared = among(keys, "horizon", "strata", "cluster")
    if analysis == "regression":
        fit = call("win_regression", df, endpoints, **keys["regression"], **ARMS, **shared)
        return fit.summary(level).loc[0, ["win_ratio", "lower", "upper", "pvalue"]].tolist()
    if analysis == "matched":
        how = dict(keys["matching"])
        if how.pop("adjust", False):
            shared |= {"adjust": how["on"], "strata": how.get("exact")}
        pairs = call("compare", call("match", df, **ARMS, **how), endpoints, **shared)
        ratio = call("win_ratio", pairs, keys.get("method", "mover-wilson"), level)
        tested = call(
            "test", pairs, keys.get("test", "mcnemar"), **among(keys, "alternative", "null")
        )
        return [ratio.estimate, ratio.lower, ratio.upper, tested.pvalue]
    for how in keys.get("impute", ()):
        df = call("impute", df, arm="trt", **how)
        shared["imputation"] = "imputation"
    if how := keys.get("weighting"):
        sets = [own for _, own in df.groupby("set" if "set" in df else "everyone")]
        if model := among(how, "covariates", "splines", "missing"):
            sets = [call("propensity_score", data_set, **model, **ARMS) for data_set in sets]
        weighing = among(how, "target", "trim", "on")
        df = pd.concat([call("propensity_weights", each, **ARMS, **weighing) for each in sets])
        shared["patient_weights"] = "weight"
    shared |= among(keys, "weights", "censoring", "adjust", "patient_weights", "imputation")
    shared |= among(keys, "censoring_covariates")
    result = call("all_pairs", df, endpoints, **ARMS, **shared)
    ratio = result.win_ratio(keys.get("all_pairs_method", "u-statistic"), level)
    tested = result.test(keys.get("test", "u-statistic"), **among(keys, "alternative", "null"))
    return [ratio.estimate, ratio.lower, ratio.upper, tested.pvalue]


def function(name, df, *args, **keywords):
    return getattr(wr, name)(df, *args, **keywords)


def accessor(name, df, *args, **keywords):
    return getattr(df.wr, name)(*args, **keywords)


@pytest.fixture
def blank_figures(monkeypatch):
    """Figures have tests of their own, and would take most of the time here."""
    render = canvas.render
    blank = functools.cache(lambda format: render(lambda ax: None, format))
    monkeypatch.setattr(canvas, "render", lambda draw, format: blank(format))


def text_of(path):
    if path.suffix == ".docx":
        return re.sub("<[^>]+>", "", zipfile.ZipFile(path).read("word/document.xml").decode())
    if path.suffix == ".xlsx":
        return zipfile.ZipFile(path).read("xl/sharedStrings.xml").decode()
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize(("analysis", "option", "beside"), OPTIONS, ids=str)
def test_an_option_changes_the_result_and_reaches_the_end(analysis, option, beside, blank_figures):
    without = BASES[analysis] | beside
    keys = without | option
    expected = by_steps(analysis, keys, function)
    assert np.isfinite(expected).all()
    assert expected != pytest.approx(by_steps(analysis, without, function), rel=1e-4)
    assert by_steps(analysis, keys, accessor) == expected

    plan = wr.Plan(**ARMS, **keys, permutations=0, pairings=0)
    Path("plan.toml").write_text(plan.to_toml())
    result = trial("imputation" in keys).wr.analyze("plan.toml")
    record = json.loads(to_json(contents_of(result).record()))[analysis]
    limits = ["estimate", "lower", "upper"]
    if analysis == "regression":
        rows = [record["terms"][0] | {"estimate": record["terms"][0]["win_ratio"]}]
        assert rows[0]["pvalue"] == pytest.approx(expected[3])
    else:
        assert result.test().pvalue == pytest.approx(expected[3])
        tables = result.summary(), result.subgroups("everyone"), result.over_time(keys["horizon"])
        rows = [table[table.analysis == analysis].iloc[0] for table in tables]
        rows.append(result.sensitivity([{"name": "Same", "max_pairs": 1e9}]).iloc[1])
        rows += [vars(result.win_ratio()), record["estimates"][0]]
    for row in rows:
        assert [row[name] for name in limits] == pytest.approx(expected[:3])
    sentence = r"{:.3f} \(9\d\\?% CI {:.3f} to {:.3f}".format(*expected)
    for suffix in ("html", "docx", "xlsx", "tex"):
        assert re.search(sentence, text_of(result.report(f"report.{suffix}"))), suffix


def test_the_clusters_limit_the_degrees_of_freedom_of_imputations():
    same = pd.concat([trial(False).assign(set=n) for n in range(2)])
    ratio = same.wr.all_pairs(["death"], **ARMS, cluster="clinic", imputation="set").win_ratio()
    quantile = np.log(ratio.upper / ratio.estimate) / (ratio.se / ratio.estimate)
    assert quantile == pytest.approx(2.228139)  # Student's t on 12 - 2 degrees of freedom


def test_the_interaction_of_matched_net_benefits_uses_the_spread_of_the_pairs():
    df, plan = trial(False), wr.Plan(**ARMS, **BASES["matched"])
    means, variances = [], []
    for _, own in df.groupby("site"):
        scores = own.wr.analyze(plan).pairs.result.map({"win": 1, "loss": -1, "tie": 0}).astype(int)
        means.append(scores.mean())
        variances.append(scores.var(ddof=0) / len(scores))
    expected = 2 * scipy.stats.norm.sf(abs(means[0] - means[1]) / np.sqrt(sum(variances)))
    table = df.wr.analyze(plan).subgroups("site", estimand="net_benefit")
    assert table.p_interaction[0] == pytest.approx(expected)


def test_every_format_has_the_interaction_the_notes_and_the_shares(blank_figures):
    result = trial(False).wr.analyze(wr.Plan(**ARMS, **BASE, subgroups="site"))
    table = result.subgroups()
    assert abs(table.p_interaction[0] - 0.5) > 0.02
    (shown,) = (v for k, v in html_tables(result.report("r.html")).items() if "subgroups" in k)
    assert float(shown[1][shown[0].index("Interaction p")]) == round(table.p_interaction[0], 2)
    for suffix in ("html", "docx", "xlsx", "tex"):
        assert "by its interaction p" in text_of(result.report(f"r.{suffix}"))
    (sheet,) = (sheet for sheet in openpyxl.load_workbook("r.xlsx") if "Subgroups" in sheet.title)
    won = sheet[4][[cell.value for cell in sheet[3]].index("Won")]
    assert (won.value, won.number_format) == (pytest.approx(table.p_win[0]), "0.0%")


@pytest.mark.parametrize("treated", [0, 1])
def test_the_check_on_censoring_cautions_on_either_side(treated):
    df = wr.simulate_trial(
        3000, hazards={"death": 0.5}, hazard_ratios=0.5, scores={"y": -1}, dropout=1, seed=0
    )
    plan = wr.Plan(
        ["death", wr.Continuous("y", better="higher")], "trt", treated=treated, horizon=2
    )
    assert "Caution: the result depends on censoring" in contents_of(df.wr.analyze(plan)).text()
