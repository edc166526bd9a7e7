"""The result of running a plan."""

from __future__ import annotations

import os
from pathlib import Path

import pandas as pd

from wrframe.analysis import source
from wrframe.analysis.parts.balance import BalancePart
from wrframe.analysis.parts.contents import Contents
from wrframe.analysis.parts.patients import PatientsPart
from wrframe.analysis.plots import AnalysisPlots
from wrframe.analysis.run import Run
from wrframe.core.arrays import Names
from wrframe.errors import DataError
from wrframe.frame import Frame, as_frame
from wrframe.inference.results import Printable, Significance
from wrframe.reporting import files
from wrframe.reporting.html import to_html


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

    def __init__(self, run: Run) -> None:
        self._run, self._contents = run, Contents(run)
        self.plan, self.patients, self.warnings = run.recipe.plan, run.patients, run.warnings
        self.pairs, self.all_pairs = run.pairs, run.all_pairs

    def __str__(self) -> str:
        return self._contents.text(slow=False)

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
        parts = {part.key: part.summary for part in self._contents.comparisons}
        return as_frame(pd.concat(parts, names=["analysis"]).reset_index(0).reset_index(drop=True))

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
        return as_frame(self._contents[PatientsPart].account.copy())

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
        return self._contents[BalancePart].table(covariates)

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
        return self._run.rematching.sensitivity(self._run.recipe.matched_test, n, seed, n_jobs)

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
        if obstacle := self._run.recipe.why_not_rerandomized:
            raise DataError(f"The re-randomization test does not apply: {obstacle}.")
        return self._run.rematching.rerandomize(
            self._run.matching.seed, n, seed, alternative, n_jobs
        )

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
        inputs = source.input_files(self._run.recipe, self._run.path)
        target = files.check_target(path, inputs, replaces=(".html", ".htm"))
        files.write_whole(target, to_html(self._contents.document()))
        return target

    @property
    def plot(self) -> AnalysisPlots:
        """The plots: breakdown, flow, forest, balance, overlap and pairings."""
        return AnalysisPlots(self._contents)


def contents_of(analysis: Analysis) -> Contents:
    """Return an analysis's parts, for the command line and the examples."""
    return analysis._contents
