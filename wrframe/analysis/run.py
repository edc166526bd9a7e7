"""Running a plan."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wrframe.analysis import sections, source
from wrframe.analysis.analysis import Analysis
from wrframe.analysis.plan import Plan
from wrframe.columns import Table
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.compare import COLUMNS, compare
from wrframe.errors import DataError, collect_warnings, warn
from wrframe.matching.match import match
from wrframe.matching.scores import propensity_score, risk_score
from wrframe.types import Frame, as_frame


def _match(df: pd.DataFrame, plan: Plan, matching: Mapping[str, Any], id: str | None) -> Frame:
    arms: dict[str, Any] = {"treated": plan.treated, "control": plan.control, "id": id}
    keywords, penalizer = sections.match_keywords(matching), matching.get("penalizer", 0.0)
    if matching.get("score") == "propensity":
        df = propensity_score(df, matching["covariates"], plan.arm, penalizer=penalizer, **arms)
    elif "covariates" in matching:
        outcome = sections.score_endpoints(matching, plan._hierarchy)
        df = risk_score(df, matching["covariates"], outcome, penalizer=penalizer, id=id)
    return match(df, plan.arm, **arms, **keywords)


def _run(df: pd.DataFrame, plan: Plan, warnings: list[str], *, raw: bool) -> Analysis:
    patients, id = source.patient_table(plan, df, raw=raw)
    arms, endpoints = (
        Table(patients, id).arms(plan.arm, plan.treated, plan.control),
        plan._hierarchy,
    )
    keywords: dict[str, Any] = {
        "arm": plan.arm,
        "treated": plan.treated,
        "control": plan.control,
        "id": id,
    }
    unmatched = all_pairs(
        patients,
        endpoints,
        strata=plan.strata,
        weights=plan.weights,
        max_pairs=plan.max_pairs,
        **keywords,
    )
    pairs = None
    if plan.matching is not None:
        patients = _match(patients, plan, plan.matching, id)
        shared = [name for name in plan.matching.get("exact", ()) if name not in COLUMNS]
        pairs = compare(patients, endpoints, id=id, keep=shared)
    elif plan.pair is not None:
        pairs = compare(patients, endpoints, pair=plan.pair, **keywords)
    if plan.strata and pairs is not None and not set(plan.strata) <= set(pairs.columns):
        warn("strata hold for all pairs only. To match within them, list them in exact as well.")
    return Analysis(plan, as_frame(patients.copy()), pairs, unmatched, warnings, id, arms)


def _as_plan(plan: Plan | str | os.PathLike[str]) -> Plan:
    if isinstance(plan, str | os.PathLike):
        return Plan.from_toml(plan)
    if not isinstance(plan, Plan):
        raise DataError(
            f"plan must be a wr.Plan or a plan file's path, not a {type(plan).__name__}."
        )
    return plan


def analyze(df: pd.DataFrame, plan: Plan | str | os.PathLike[str]) -> Analysis:
    """Run a plan on a frame.

    Parameters
    ----------
    df : DataFrame
        One row per patient, or data in the plan's layout.
    plan : Plan or path

    Returns
    -------
    Analysis

    Examples
    --------
    >>> plan = wr.Plan(["death", "varices"], "trt", treated=1, matching={"covariates": ["bili"]})
    >>> wr.datasets.load_udca().wr.analyze(plan).summary().analysis.unique().tolist()
    ['matched', 'all_pairs']
    """
    with collect_warnings() as warnings:
        return _run(df, _as_plan(plan), warnings, raw=False)


def analyze_file(
    plan: Plan | str | os.PathLike[str], data: str | os.PathLike[str] | None = None
) -> Analysis:
    """Run a plan on a file, so that the analysis also holds the file's warnings and checksum.

    Parameters
    ----------
    plan : Plan or path
    data : path, optional
        The file, in place of the one that the plan names.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> wr.analyze_file(wr.datasets.path("udca.toml")).all_pairs.counts()
    Tally(wins=2717, losses=1317, ties=3190)
    """
    with collect_warnings() as warnings:
        plan = _as_plan(plan)
        files = source.data_files(plan, None if data is None else Path(data).expanduser())
        if "path" not in files:
            raise DataError("The plan names no data. Add path under [data], or give --data FILE.")
        analysis = _run(source.read_file(plan, files["path"]), plan, warnings, raw=True)
    checksums = {file.name: source.checksum(file) for file in files.values()}
    return replace(analysis, _path=files["path"].absolute(), _checksums=checksums)
