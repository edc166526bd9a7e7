"""The result of running a plan."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wrframe import arguments
from wrframe.analysis import report, sections, wording
from wrframe.analysis.figures import AnalysisPlots
from wrframe.analysis.plan import Plan
from wrframe.analysis.resampling import Rematching
from wrframe.columns import Arms, Table
from wrframe.comparison import pair_table
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.endpoints import read_outcomes
from wrframe.errors import DataError, collect_warnings
from wrframe.inference.results import Printable, Significance
from wrframe.labels import factorize
from wrframe.matching.balance import balance
from wrframe.matching.match import Matcher
from wrframe.types import Flags, Frame, Names, as_frame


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
        pair = self.patients[self.plan.pair or "pair"].where(self._paired)
        return self.patients.assign(pair=pair, is_treated=self._arms.as_column())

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
        wanted = wording.is_rerandomized(plan)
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
