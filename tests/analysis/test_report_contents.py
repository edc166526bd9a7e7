"""Which number stands where in the report, and what it says of it."""

import hashlib
import itertools
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import SEVEN, html_tables
from lifelines import CoxPHFitter, KaplanMeierFitter
from matplotlib import pyplot

import wrframe as wr
from wrframe.analysis.result import contents_of
from wrframe.reporting.blocks import FigureBlock


def table(path, caption):
    (found,) = [rows for name, rows in html_tables(path).items() if caption in name]
    return found


def opening(analysis):
    return " ".join(
        block for block in contents_of(analysis).document.opening if isinstance(block, str)
    )


def figure(analysis, caption):
    blocks = itertools.chain(*contents_of(analysis).document.sections.values())
    return next(b for b in blocks if isinstance(b, FigureBlock) and caption in b.caption).draw(
        pyplot.subplots()[1]
    )


def cells(row):
    return [
        f"{row.p_win:.1%}",
        f"{row.p_loss:.1%}",
        f"{row.estimate:.3f}",
        f"{row.lower:.3f} to {row.upper:.3f}",
    ]


@pytest.fixture(scope="module")
def udca(tmp_path_factory):
    plan = wr.Plan.from_toml(wr.datasets.path("udca.toml"))
    analysis = wr.analyze_file(
        replace(
            plan,
            regression={"covariates": "risk_score"},
            permutations=0,
            pairings=0,
            sections="all",
        )
    )
    return analysis, analysis.report(tmp_path_factory.mktemp("udca") / "r.html")


@pytest.fixture(scope="module")
def heart(tmp_path_factory):
    analysis = wr.analyze_file(
        replace(wr.Plan.from_toml(wr.datasets.path("heart_failure.toml")), sections="all")
    )
    return analysis, analysis.report(tmp_path_factory.mktemp("heart") / "r.html")


def test_the_tables_of_a_matched_trial(udca):
    analysis, path = udca
    assert table(path, "account")[::2] == [
        ["Patients", "UDCA", "placebo", "Total"],
        ["Unmatched", "2", "0", "2"],
    ]
    assert table(path, "Outcomes")[:2] == [
        ["Endpoint", "Measure", "UDCA (n = 84)", "placebo (n = 84)"],
        ["death", "Patients with the event", "6 (7.1%)", "10 (11.9%)"],
    ]
    assert table(path, "splits the pairs")[1] == [
        "death",
        "8 (9.5%)",
        "3 (3.6%)",
        "73 (86.9%)",
        "73",
        "2.667",
    ]
    assert table(path, "Matched pairs, UDCA against placebo: estimates")[1] == [
        "Win ratio",
        "2.429",
        "1.321 to 4.500",
        "MOVER with Wilson limits",
        "0.004",
        "McNemar",
    ]
    assert table(path, "Other analyses")[1:] == [
        ["Matched pairs, adjusted", "40.2%", "16.7%", "2.414", "1.309 to 4.486", "0.004"],
    ]
    assert table(path, "Win regression")[1] == [
        "UDCA against placebo",
        "0.743",
        "0.265",
        "2.103",
        "1.250 to 3.537",
        "0.005",
    ]
    row = analysis.balance().iloc[2]
    values = row[
        [
            "smd_before",
            "smd_after",
            "treated_mean_after",
            "control_mean_after",
            "variance_ratio_after",
        ]
    ]
    assert table(path, "Balance")[3] == ["bili", *(f"{value:.3f}" for value in values)]
    assert "mover-wilson" not in path.read_text()


def test_follow_up_and_the_check_on_censoring(udca):
    analysis, path = udca
    arms = [analysis.patients[analysis.patients.trt == arm] for arm in (1, 0)]
    medians = [
        KaplanMeierFitter().fit(df.death_time, 1 - df.death_event).median_survival_time_
        for df in arms
    ]
    paired = [df[df.pair.notna()] for df in arms]
    fits = (KaplanMeierFitter().fit(df.death_time, 1 - df.death_event) for df in paired)
    shown = [f"{fit.median_survival_time_:,.0f}" for fit in fits]
    assert table(path, "Follow-up for")[1] == ["Median (days)", *shown]
    checked = analysis.patients.wr.all_pairs(
        SEVEN, "trt", treated=1, horizon=min(medians), censoring="ipcw"
    ).win_ratio()
    assert table(path, "allowing for censoring")[1][3] == f"{checked.estimate:.3f}"
    assert "Caution" not in opening(analysis)


def test_the_kaplan_meier_curves_and_those_at_risk(udca):
    analysis, _ = udca
    ax = figure(analysis, "death: Kaplan-Meier")
    texts, ticks = [text.get_text() for text in ax.texts], ax.get_xticks()
    for line, arm, name in zip(ax.lines, (1, 0), ("UDCA", "placebo"), strict=True):
        df = analysis.patients[analysis.patients.trt == arm].dropna(subset="pair")
        free = np.prod(
            [
                1
                - ((df.death_time == t) & (df.death_event == 1)).sum() / (df.death_time >= t).sum()
                for t in set(df.death_time)
            ]
        )
        assert (line.get_label(), line.get_ydata()[-1]) == (name, pytest.approx(100 * (1 - free)))
        assert texts[texts.index(name) + 1 :][: len(ticks)] == [
            str((df.death_time >= tick).sum()) for tick in ticks
        ]


def test_the_tables_of_a_stratified_trial(heart):
    analysis, path = heart
    patients, by_endpoint = analysis.patients, analysis.breakdown()
    won, lost = by_endpoint.p_win.sum(), by_endpoint.p_loss.sum()
    assert f"in {won:.1%} and worse in {lost:.1%}: the win ratio is {won / lost:.3f}" in opening(
        analysis
    )
    assert table(path, "splits the pairs")[2][5:7] == [
        f"{by_endpoint.p_win[1]:.1%}",
        f"{by_endpoint.p_loss[1]:.1%}",
    ]
    assert table(path, "account")[2] == ["Outside the population", "6", "2", "8"]
    died = (patients.DEATH_event == 1) & (patients.DEATH_time <= 365)
    assert [row[1:] for row in table(path, "Outcomes")[-2:]] == [
        [name, *map(str, (patients.kccq.isna() & who).groupby(patients.TRT01P).sum())]
        for name, who in (("No value: died", died), ("Missing", ~died))
    ]
    level = analysis.subgroups().iloc[1]
    assert table(path, "subgroups")[2][:7] == [
        "Diabetes: Y",
        str(level.n_treated),
        str(level.n_control),
        *cells(level),
    ]
    assert table(path, "each horizon")[1] == [
        "90 days",
        *cells(analysis.over_time().iloc[0]),
    ]
    asia = analysis.subgroups("REGION").iloc[1]
    assert table(path, "each stratum")[2][2:6] == cells(asia)


def test_the_first_event_may_be_a_recurrent_one(heart):
    analysis, path = heart
    df = analysis.patients
    time = np.minimum(df.DEATH_time, df.admission_time)
    first = pd.DataFrame(
        {
            "drug": df.TRT01P == "Drug",
            "t": time.clip(upper=365),
            "e": (df.DEATH_event + df.admission_event > 0) & (time <= 365),
        }
    )
    assert (
        f"hazard ratio is {CoxPHFitter().fit(first, 't', 'e').hazard_ratios_['drug']:.3f}"
        in path.read_text()
    )


def test_ids_go_to_the_console_and_every_file_has_a_checksum(heart):
    analysis, path = heart
    assert "SIM-0005" in analysis.warnings[0]
    assert "SIM-" not in path.read_text()
    for name in ("adsl", "adtte", "adce", "adqs"):
        assert (
            hashlib.sha256(wr.datasets.path(f"heart_failure_{name}.csv").read_bytes()).hexdigest()
            in path.read_text()
        )


def observed(**keys):
    trial = wr.simulate_trial(600, covariates={"x1": 3})
    trial["trt"] = (np.random.default_rng(0).logistic(size=600) < -1.5 * trial.x1).astype(int)
    return trial.wr.analyze(
        wr.Plan(
            ["death", "hospitalisation"],
            "trt",
            treated=1,
            randomized=False,
            pairings=0,
            sections="all",
            **keys,
        )
    )


@pytest.mark.parametrize(
    "keys", [{}, {"matching": {"on": "x1", "caliper": 0.2}}, {"regression": {"covariates": "x1"}}]
)
def test_a_crude_result_of_an_observational_study_is_marked_and_no_headline(keys):
    analysis = observed(**keys)
    crude = f"{analysis.all_pairs.win_ratio().estimate:.3f}"
    path = analysis.report("r.html")
    assert crude not in opening(analysis)
    assert "favours" not in path.read_text()
    tables = html_tables(path).items()
    places = [f"{caption} {row[0]}" for caption, rows in tables for row in rows if crude in row]
    assert places
    assert all("confounded" in place for place in places)
    assert "confounded" in analysis.summary().wr.plot.forest().get_xlabel()
    whom = "the matched patients" if "matching" in keys else "the two arms (crude, confounded)"
    assert f"In {whom}, the hazard ratio" in path.read_text()


def test_a_weighted_result_is_the_headline():
    analysis = observed(weighting={"covariates": "x1"})
    assert re.search(
        f"propensity weights.*{analysis.win_ratio().estimate:.3f}.*is associated with",
        opening(analysis),
    )
    assert table(analysis.report("r.html"), "after weighting.")[1][2] == "0.000"


@pytest.mark.parametrize(
    ("hazard_ratio", "randomized", "verdict"),
    [
        (0.3, True, "which favours trt = 1."),
        (3, False, "so trt = 0 is associated with better outcomes."),
        (1, True, "p = 0.29), which does not show a difference."),
    ],
)
def test_a_verdict_is_no_stronger_than_its_interval(hazard_ratio, randomized, verdict):
    plan = wr.Plan(
        ["death"],
        "trt",
        treated=1,
        randomized=randomized,
        matching={"on": "x1", "adjust": True},
        permutations=9,
        pairings=2,
    )
    assert verdict in opening(wr.simulate_trial(600, hazard_ratios=hazard_ratio).wr.analyze(plan))


def test_a_result_that_censoring_turns_round_is_cautioned():
    trial = wr.simulate_trial(
        1500, hazards={"death": 0.5}, hazard_ratios=0.4, scores={"y": -1}, dropout=0.6
    )
    plan = wr.Plan(["death", wr.Continuous("y", better="higher")], "trt", treated=1, horizon=2)
    assert "Caution" in opening(trial.wr.analyze(plan))
    analysis = trial.wr.analyze(replace(plan, horizon=50, sections=["censoring"]))
    assert re.search("could not be computed.*latest horizon", analysis.report("r.html").read_text())
