"""Running a plan, and what comes of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wrframe import arguments
from wrframe.analysis import report, sections, source, wording
from wrframe.analysis.plan import Plan
from wrframe.analysis.resampling import Rematching
from wrframe.columns import Arms, Table
from wrframe.comparison import pair_table
from wrframe.comparison.all_pairs import all_pairs
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.comparison.compare import COLUMNS, compare
from wrframe.endpoints import read_outcomes
from wrframe.errors import DataError, collect_warnings, warn
from wrframe.inference.results import Printable, Significance
from wrframe.labels import factorize
from wrframe.matching.balance import balance
from wrframe.matching.match import Matcher, match
from wrframe.matching.scores import propensity_score, risk_score
from wrframe.reporting import plots
from wrframe.types import Flags, Frame, Names, as_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Printable):
    """The result of `analyze`.

    Attributes
    ----------
    plan : Plan
    patients : DataFrame
        One row per patient, with the score and the pair if the plan matches.
    pairs : DataFrame or None
        The pair table; None if the plan has neither matching nor a pair column.
    all_pairs : AllPairs
    warnings : list of str
        Every warning that the run raised.

    Examples
    --------
    >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
    >>> len(analysis.patients), len(analysis.pairs)
    (170, 84)
    """

    plan: Plan
    patients: Frame
    pairs: Frame | None
    all_pairs: AllPairs
    warnings: list[str]
    _id: str | None
    _arms: Arms
    _path: Path | None = None
    _checksums: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return wording.analysis_text(self)

    def summary(self) -> Frame:
        """Tabulate the matched and the all-pairs result side by side.

        Returns
        -------
        DataFrame
            ``analysis`` (``matched`` or ``all_pairs``), then the columns of `Counts.summary`.

        Examples
        --------
        >>> summary = wr.analyze_file(wr.datasets.path("udca.toml")).summary()
        >>> summary.query("analysis == 'all_pairs'").estimate.round(3).tolist()
        [2.063, 0.194, 1.481]
        """
        plan, parts = self.plan, {}
        if self.pairs is not None:
            parts["matched"] = pair_table.summary(
                self.pairs, plan.method, plan.test, plan.confidence_level
            )
        parts["all_pairs"] = self.all_pairs.summary(confidence_level=plan.confidence_level)
        return as_frame(pd.concat(parts, names=["analysis"]).reset_index(0).reset_index(drop=True))

    @property
    def _table(self) -> Table:
        return Table(self.patients, self._id)

    @cached_property
    def _paired(self) -> Flags:
        return self._arms.either & (factorize(self.patients[self.plan.pair or "pair"])[0] >= 0)

    def account(self) -> Frame:
        """Account for every patient.

        Returns
        -------
        DataFrame
            ``treated``, ``control`` and ``total`` for each ``status``: ``read``, which splits into
            ``other_arm`` and ``compared``; and, if there are pairs, ``compared`` split into
            ``no_score``, ``unpaired`` and ``paired``.

        Examples
        --------
        >>> wr.analyze_file(wr.datasets.path("udca.toml")).account()
              status  treated  control  total
        0       read       86       84    170
        1  other_arm        0        0      0
        2   compared       86       84    170
        3   no_score        0        0      0
        4   unpaired        2        0      2
        5     paired       84       84    168
        """
        arms = self._arms
        groups = {
            "read": np.ones_like(arms.either),
            "other_arm": ~arms.either,
            "compared": arms.either,
        }
        if self.pairs is not None:
            scored = arms.either
            if self.plan.matching is not None:
                scored = np.isin(np.arange(len(scored)), self._rematching.matcher.rows)
            groups |= {
                "no_score": arms.either & ~scored,
                "unpaired": scored & ~self._paired,
                "paired": self._paired,
            }
        rows = [
            (status, (among & arms.treated).sum(), (among & arms.control).sum(), among.sum())
            for status, among in groups.items()
        ]
        return as_frame(pd.DataFrame(rows, columns=["status", "treated", "control", "total"]))

    @property
    def _matching(self) -> dict[str, Any]:
        if self.plan.matching is None:
            raise DataError("This needs a plan with matching, and this plan has none.")
        return sections.match_keywords(self.plan.matching)

    def balance(self, covariates: Names | None = None) -> Frame:
        """Compare the arms before and after matching, as `wrframe.balance` does.

        Parameters
        ----------
        covariates : str or list of str, optional
            By default, every column that the plan's matching uses.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> list(wr.analyze_file(wr.datasets.path("udca.toml")).balance().covariate)
        ['risk_score', 'stage', 'bili']
        """
        if covariates is None:
            named = (
                self._matching["on"],
                (self.plan.matching or {}).get("covariates"),
                self._matching["exact"],
            )
            covariates = list(dict.fromkeys(n for names in named for n in arguments.listed(names)))
        return balance(self._as_matched, covariates, id=self._id)

    @property
    def _as_matched(self) -> pd.DataFrame:
        """The patients with the columns that `match` writes, whoever paired them."""
        if self.pairs is None:
            raise DataError("This needs pairs, and the plan has neither matching nor pair.")
        is_treated = pd.arrays.BooleanArray(self._arms.treated, mask=~self._arms.either)
        pair = self.patients[self.plan.pair or "pair"].where(self._paired)
        return self.patients.assign(pair=pair, is_treated=is_treated)

    @cached_property
    def _rematching(self) -> Rematching:
        keywords = {key: value for key, value in self._matching.items() if key != "seed"}
        with collect_warnings(silent=True):  # the run itself has raised them
            matcher = Matcher.prepare(self._table, self._arms, **keywords)
            return Rematching(
                matcher, read_outcomes(self.plan._hierarchy, self._table.take(matcher.rows))
            )

    def pairing_sensitivity(
        self, n: int = 1000, seed: int = 0, *, n_jobs: int | None = None
    ) -> Frame:
        """Match again under other seeds, to show how much the result owes to tie-breaking.

        Parameters
        ----------
        n : int, default 1000
        seed : int, default 0
        n_jobs : int, optional
            joblib's workers; -1 for all cores. The answer is the same for any number.

        Returns
        -------
        DataFrame
            One row per pairing: ``wins``, ``losses``, ``ties``, ``win_ratio``, ``net_benefit``,
            ``pvalue``, and the ``seed`` with which `match` gives it.

        Examples
        --------
        >>> spread = wr.analyze_file(wr.datasets.path("udca.toml")).pairing_sensitivity(200)
        >>> bool(spread.win_ratio.max() > 1.3 * spread.win_ratio.min())
        True
        """
        return self._rematching.sensitivity(self.plan.test, n, seed, n_jobs)

    def rerandomization_test(
        self,
        n: int = 9999,
        seed: int = 0,
        *,
        alternative: str = "two-sided",
        n_jobs: int | None = None,
    ) -> Significance:
        """Test by permuting the arms, within exact strata, and matching again each time.

        Unlike the paired tests, it holds its level when the arms are paired in full. It needs a
        randomized trial and a score that is blind to the arm, and does not correct the intervals.

        Parameters
        ----------
        n : int, default 9999
            The permutations. The smallest possible p is 1 / (n + 1).
        seed : int, default 0
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
        n_jobs : int, optional
            joblib's workers; -1 for all cores. The answer is the same for any number.

        Returns
        -------
        Significance
            Its statistic is McNemar's Z.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> analysis.rerandomization_test(999).pvalue < 0.05
        True
        """
        if obstacle := wording.why_not_rerandomized(self.plan):
            raise DataError(f"The re-randomization test does not apply: {obstacle}.")
        return self._rematching.rerandomize(self._matching["seed"], n, seed, alternative, n_jobs)

    @cached_property
    def _rerandomized(self) -> Significance | None:
        """The re-randomization test, if the plan asks for it."""
        plan = self.plan
        wanted = plan.permutations and not wording.why_not_rerandomized(plan)
        return self.rerandomization_test(plan.permutations, plan.seed) if wanted else None

    @cached_property
    def _pairings(self) -> Frame | None:
        """The sensitivity to the pairing, if the plan asks for it."""
        plan = self.plan
        wanted = plan.pairings and plan.matching is not None
        return self.pairing_sensitivity(plan.pairings, plan.seed) if wanted else None

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole analysis as one self-contained HTML file.

        Parameters
        ----------
        path : str or Path
            An existing ``.html`` file is replaced; no other file is.

        Returns
        -------
        Path

        Examples
        --------
        >>> plan = wr.Plan(["death", "varices"], "trt", treated=1)
        >>> wr.datasets.load_udca().wr.analyze(plan).report("udca.html").name
        'udca.html'
        """
        return report.write(self, path)

    @property
    def plot(self) -> AnalysisPlots:
        """The plots: breakdown, flow, forest, balance, overlap and pairings."""
        return AnalysisPlots(self)


class AnalysisPlots:
    """The plots of an analysis. Each takes and returns a matplotlib Axes.

    Examples
    --------
    >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
    >>> analysis.plot.forest().get_xscale()
    'log'
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def _breakdown(self) -> Frame:
        pairs = self._analysis.pairs
        return (
            self._analysis.all_pairs.breakdown() if pairs is None else pair_table.breakdown(pairs)
        )

    def breakdown(self, ax: Axes | None = None) -> Axes:
        """Draw wins, ties and losses by endpoint: of the matched pairs, else of all pairs."""
        return plots.breakdown(self._breakdown(), ax)

    def flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow down the hierarchy: of the matched pairs, else of all pairs."""
        return plots.flow(self._breakdown(), ax)

    def forest(self, ax: Axes | None = None) -> Axes:
        """Draw the matched and the all-pairs win ratio."""
        ratios = self._analysis.summary().query("estimand == 'win_ratio'")
        labels = [
            f"{wording.ANALYSIS_NAMES[name]}, {method}"
            for name, method in zip(ratios["analysis"], ratios["method"], strict=True)
        ]
        return plots.forest(ratios, ax, labels=labels, level=self._analysis.plan.confidence_level)

    def balance(self, ax: Axes | None = None) -> Axes:
        """Draw the balance of the columns that the matching uses."""
        return plots.balance(self._analysis.balance(), ax)

    def overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the matching score in each arm; of several columns, the first."""
        analysis = self._analysis
        return plots.overlap(analysis._as_matched, analysis._matching["on"][0], ax)

    def pairings(self, ax: Axes | None = None) -> Axes:
        """Draw the win ratio over the plan's number of pairings, or else over 1,000."""
        analysis = self._analysis
        spread = (
            analysis.pairing_sensitivity() if analysis._pairings is None else analysis._pairings
        )
        observed = float(self._breakdown()["cumulative_win_ratio"].iloc[-1])
        return plots.pairings(spread, ax, observed=observed)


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
