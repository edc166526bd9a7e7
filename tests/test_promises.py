"""Each file in tests/stored/ named interface-*.json holds a release's public interface.

Whatever it lists must still be there, in the same order and with the same defaults.
"""

import contextlib
import inspect
import io
import json
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT

import wrframe as wr
from wrframe.cli import main

COMMANDS = {
    "analyze": ["plan.toml"],
    "counts": ["5", "2", "1"],
    "sample-size": ["--win-ratio", "2", "--p-tie", "0.2"],
}


def printed(*args):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(args)
    return out.getvalue()


def parameters(function):
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def key_paths(value, path=""):
    if isinstance(value, list) and value:
        return key_paths(value[0], path)
    if isinstance(value, dict):
        return [found for key, item in value.items() for found in key_paths(item, f"{path}/{key}")]
    return [path]


def surface():
    udca, data = wr.datasets.load_udca(), wr.datasets.path("udca2.csv")
    text = wr.datasets.path("udca.toml").read_text().replace("udca2.csv", data.as_posix())
    Path("plan.toml").write_text(f'strata = "stage"\npermutations = 9\npairings = 9\n{text}')
    analysis = wr.analyze_file("plan.toml")
    pairs, everyone = analysis.pairs, analysis.all_pairs
    regression = udca.wr.win_regression(["death", "worsening"], ["bili"], arm="trt", treated=1)
    imputed = wr.analyze_file(wr.datasets.path("heart_failure_imputed.toml"))
    owners = {
        "wr": {name: getattr(wr, name) for name in wr.__all__},
        "datasets": {name: getattr(wr.datasets, name) for name in wr.datasets.__all__},
    }
    for name, item in {
        "accessor": udca.wr,
        "plot": udca.wr.plot,
        "Analysis": analysis,
        "Analysis.plot": analysis.plot,
        "AllPairs": everyone,
        "AllPairs.plot": everyone.plot,
        "WinRegression": regression,
        "WinRegression.plot": regression.plot,
        "Plan": analysis.plan,
        "Counts": pairs.wr.counts(),
        "Tally": everyone.counts(),
        "Estimate": everyone.win_ratio(),
        "Significance": everyone.test(),
        "TimeToEvent": wr.TimeToEvent("death"),
    }.items():
        owners[name] = {member: getattr(item, member) for member in dir(item) if member[0] != "_"}
    found = {f"names of {owner}": list(members) for owner, members in owners.items()}
    results = (wr.Frame, wr.Analysis, wr.AllPairs, wr.WinRegression)
    not_built_by_users = (*results, wr.DataError, wr.DataWarning)
    for owner, members in owners.items():
        for name, item in members.items():
            if callable(item) and item not in not_built_by_users:
                found[f"arguments of {owner}.{name}"] = parameters(item)
    frames = {
        "patients": analysis.patients,
        "pairs": pairs,
        "summary": pairs.wr.summary(),
        "breakdown": pairs.wr.breakdown(),
        "all-pairs summary": everyone.summary(),
        "all-pairs breakdown": everyone.breakdown(),
        "by_stratum": everyone.by_stratum(),
        "patient_scores": everyone.patient_scores(),
        "regression summary": regression.summary(),
        "Analysis.summary": analysis.summary(),
        "subgroups": analysis.subgroups(["stage"]),
        "over_time": analysis.over_time([365, 730]),
        "account": analysis.account(),
        "balance": analysis.balance(),
        "pairing_sensitivity": analysis.pairing_sensitivity(2),
        "power_curve": wr.power_curve([9], win_ratio=2, p_tie=0.1),
        "operating_characteristics": wr.operating_characteristics(9, 0.3, 0.2),
        "components": everyone.components(),
        "hidden_bias": analysis.hidden_bias(),
        "baseline_table": analysis.baseline_table(),
        "sensitivity": analysis.sensitivity([{"name": "Early", "horizon": 730}]),
        "jointly": wr.jointly({"UDCA": everyone}),
        "sets": udca.wr.match("trt", treated=1, on="bili", ratio=2).wr.compare(["death"]),
        "time_in_favour": imputed.time_in_favour(),
        "tipping_point": imputed.tipping_point("kccq", [0]),
        "simulate_trial": wr.simulate_trial(9),
        "simulate_power": wr.simulate_power(wr.Plan(["death"], "trt", treated=1), 99, n_trials=2),
    }
    monitored = wr.analyze_file(ROOT / "tests" / "stored" / "plan-monitored.toml")
    frames |= {
        "looks": monitored.looks(),
        "conventional": monitored.conventional(),
        "explain": everyone.explain(*pairs.loc[0, ["treated_id", "control_id"]]),
        "find_sample_size": wr.find_sample_size(analysis.plan, pilot=udca, win_ratio=2),
    }
    found["names of the tables"] = [*analysis.tables(), *imputed.tables(), *monitored.tables()]
    found |= {f"columns of {name}": list(frame.columns) for name, frame in frames.items()}
    for command in (*COMMANDS, "plan", "example"):
        found[f"flags of {command}"] = sorted(
            set(re.findall(r"--[a-z][a-z-]+", printed(command, "-h")))
        )
    for command, args in COMMANDS.items():
        found[f"JSON of {command}"] = sorted(
            key_paths(json.loads(printed(command, *args, "--json")))
        )
    return found


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "stored").glob("interface-*.json")), ids=lambda p: p.stem
)
def test_a_released_interface_still_stands(path):
    today = surface()
    for what, released in json.loads(path.read_text()).items():
        # A default may become None, which then stands for the plan's choice or the old default.
        released = [
            none if (none := re.sub("=.*", "=None", item)) in today[what] else item
            for item in released
        ]
        assert [item for item in released if item not in today[what]] == [], what
        if what.startswith("columns"):
            assert [name for name in today[what] if name in released] == released, what
        if what.startswith("arguments"):
            positional = [item for item in released if item.startswith("POSITIONAL")]
            assert today[what][: len(positional)] == positional, what
            assert all("=" in item for item in today[what] if item not in released), what


def test_the_stored_plan_of_a_whole_trial_opens_whole_and_runs():
    path = ROOT / "tests" / "stored" / "plan-whole-trial.toml"
    plan = wr.Plan.from_toml(path)
    assert tomllib.loads(plan.to_toml()) == tomllib.loads(path.read_text())
    analysis = wr.analyze_file(replace(plan, file=wr.datasets.path("heart_failure.toml")))
    assert analysis.account().set_index("status").total["compared"] == 441


@pytest.mark.parametrize(
    ("name", "ratio", "unknown"),
    [("udca_pairs", 34 / 14, np.nan), ("udca_pairs_adjusted", 2.414160, 36)],
)
def test_a_stored_pair_table_opens_whole(name, ratio, unknown):
    last = wr.read(ROOT / "tests" / "stored" / f"{name}.csv").wr.breakdown().iloc[-1]
    assert [last.cumulative_win_ratio, last.unknown] == pytest.approx([ratio, unknown], nan_ok=True)


@pytest.mark.parametrize("name", ["pivotal", "existing-sets", "cohort", "monitored", "trimmed"])
def test_a_stored_plan_opens_whole_and_runs_with_its_cases(name):
    path = ROOT / "tests" / "stored" / f"plan-{name}.toml"
    written = tomllib.loads(path.read_text())
    assert tomllib.loads(wr.Plan.from_toml(path).to_toml()) == written
    table = wr.analyze_file(path).sensitivity(written.get("sensitivity", []))
    assert table.name.nunique() > len(written.get("sensitivity", []))
    assert np.isfinite(table.estimate[table.prespecified]).all()


def test_a_stored_table_of_sets_keeps_its_weights_without_its_ties():
    sets = wr.read(ROOT / "tests" / "stored" / "colon_sets_sized.csv")
    lost, won = (
        (sets.result == result).groupby(sets.matched_set).mean().sum() for result in ("loss", "win")
    )
    assert sets[sets.result != "tie"].wr.win_ratio().estimate == pytest.approx(won / lost)


def test_a_stored_table_of_sets_opens_whole():
    sets = wr.read(ROOT / "tests" / "stored" / "colon_sets.csv")
    ratio = sets.wr.win_ratio()
    assert [ratio.lower, ratio.upper] == pytest.approx([1.1834456, 2.5268825])
    assert sets.wr.hidden_bias([1.25]).pvalue[0] == pytest.approx(0.0292264, abs=1e-7)


def test_a_stored_pair_table_keeps_its_horizon_and_its_score():
    ratio = wr.read(ROOT / "tests" / "stored" / "udca_pairs_horizon.csv").wr.win_ratio()
    assert ratio.estimate == pytest.approx(2.414160)  # nobody is followed so long
    assert "horizon of 1900" in ratio.note
    assert "risk_score" in ratio.note
