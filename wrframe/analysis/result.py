"""The result of running a plan."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wrframe.analysis import source
from wrframe.analysis.designs import AnyComparison
from wrframe.analysis.export import export
from wrframe.analysis.findings import baseline, effects, outcomes, repeats, robustness, sensitivity
from wrframe.analysis.parts.contents import Contents
from wrframe.analysis.plots import AnalysisPlots
from wrframe.analysis.run import Run
from wrframe.comparison.adjustments import Adjustments
from wrframe.comparison.all_pairs_result import AllPairs
from wrframe.comparison.bias_analysis import hidden_bias
from wrframe.comparison.explanation import explain_pair
from wrframe.core import arguments
from wrframe.core.arrays import Names
from wrframe.core.labels import locate
from wrframe.errors import DataError, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import EstimandMethods, Inference
from wrframe.inference.estimands import estimand_of
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import Significance, Tally
from wrframe.reporting.blocks import Block
from wrframe.reporting.display import Tabulated
from wrframe.reporting.report import check_report_path, write_report


class Analysis(Tabulated, EstimandMethods):
    """The result of `analyze`.

    The estimands, `test`, `counts`, `breakdown` and `components` answer for the primary
    analysis: the matched one if there are pairs, and otherwise all pairs.

    Attributes
    ----------
    plan : Plan
    patients : DataFrame
        One row per patient, with the score and the pair if the plan matches.
    pairs : DataFrame or None
        The pair table; None if the plan has neither matching nor a pair column.
    all_pairs : AllPairs
    regression : WinRegression or None
        None if the plan has no ``[regression]``.
    warnings : list of str
        Every warning that the run raised.

    Examples
    --------
    >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
    >>> len(analysis.patients), len(analysis.pairs)
    (170, 84)
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._contents = Contents(run)
        self.plan = run.settings.plan
        results = run.results
        self.patients = as_frame(results.patients.copy())
        self.pairs = None if results.pairs is None else as_frame(results.pairs.copy())
        self.regression = results.regression
        self.warnings = run.warnings
        # It is what all_pairs would give, which knows nothing of how the plan reads it.
        comparison, reading = results.all_pairs, Inference(method=U_STATISTIC, test=U_STATISTIC)
        neutral = replace(comparison.design, **vars(reading), shuffles=Adjustments.shuffles, seed=0)
        is_neutral = neutral == comparison.design
        self.all_pairs = AllPairs(comparison if is_neutral else replace(comparison, design=neutral))

    def __reduce__(self) -> tuple[type[Analysis], tuple[Run]]:
        return Analysis, (self._run,)  # the parts' blocks hold functions, and are made again

    def _blocks(self) -> list[Block]:
        return self._contents.console(slow=False)

    def summary(self) -> Frame:
        """Tabulate the matched and the all-pairs result side by side.

        Returns
        -------
        DataFrame
            ``analysis`` (``matched`` or ``all_pairs``), then the columns of `Counts.summary`. If
            one result is crude and the study was not randomized, ``confounded`` marks it.

        Examples
        --------
        >>> summary = wr.analyze_file(wr.datasets.path("udca.toml")).summary()
        >>> summary.query("analysis == 'all_pairs'").estimate.round(3).tolist()
        [2.063, 0.194, 1.481]
        """
        results = self._run.results
        summaries = {name: results.comparison(name).summary() for name in results.names}
        table = pd.concat(summaries, names=["analysis"]).reset_index(0).reset_index(drop=True)
        if results.all_pairs.design.is_confounded:
            table["confounded"] = table["analysis"] == "all_pairs"
        return as_frame(table)

    @property
    def _comparison(self) -> AnyComparison:
        return self._run.results.comparison(self._run.results.names[0])

    def test(
        self,
        method: str | None = None,
        alternative: str | None = None,
        *,
        null: float | None = None,
    ) -> Significance:
        """Test the primary analysis for no difference, or against a margin.

        .. versionadded:: 0.2

        Parameters
        ----------
        method : str, optional
            By default, the plan's test.
        alternative, null : optional
            As for `wrframe.test`; by default, the plan's.

        Returns
        -------
        Significance

        Examples
        --------
        >>> round(wr.analyze_file(wr.datasets.path("udca.toml")).test().pvalue, 3)
        0.004
        """
        return self._comparison.test(method, alternative, null)

    def counts(self) -> Tally:
        """Count the primary analysis's wins, losses and ties, unweighted.

        .. versionadded:: 0.2

        Examples
        --------
        >>> wr.analyze_file(wr.datasets.path("udca.toml")).counts()
        84 pairs: 34 wins, 14 losses, 36 ties
        """
        return self._comparison.tally

    def breakdown(self) -> Frame:
        """Count the pairs that each endpoint decided in the primary analysis.

        .. versionadded:: 0.2

        Returns
        -------
        DataFrame
            With the columns of `wrframe.breakdown`.

        Examples
        --------
        >>> wr.analyze_file(wr.datasets.path("udca.toml")).breakdown().wins.tolist()
        [8, 5, 11, 5, 3, 0, 2]
        """
        return as_frame(self._comparison.breakdown.copy())

    def components(
        self,
        estimand: str = "net_benefit",
        *,
        confidence_level: float | None = None,
        method: str | None = None,
    ) -> Frame:
        """Show which endpoints drive the primary result, as `wrframe.components` does.

        .. versionadded:: 0.3

        Examples
        --------
        >>> table = wr.analyze_file(wr.datasets.path("udca.toml")).components()
        >>> table.view.unique().tolist()
        ['contribution', 'cumulative', 'alone']
        """
        return effects.components(self._run, estimand, method, confidence_level)

    def time_in_favour(
        self, analysis: str = "all_pairs", *, confidence_level: float | None = None
    ) -> Frame:
        """Compute the time gained up to the horizon, as `AllPairs.time_in_favour` does.

        With ``analysis="matched"`` it is that of the matched patients, by their weights and with
        their sets as clusters.

        .. versionadded:: 0.3

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("heart_failure.toml"))
        >>> list(analysis.time_in_favour().endpoint)
        ['DEATH', 'admission', 'total']
        """
        return effects.time_in_favour(self._run, analysis, self._level(confidence_level))

    def subgroups(self, columns: Names | None = None, *, estimand: str = "win_ratio") -> Frame:
        """Repeat the plan's analyses within each level of some factors, one factor at a time.

        Patients are matched afresh within a level, on the whole trial's score. A level that cannot
        be analysed gets a row with a note, and so do the patients whose level is missing.

        .. versionadded:: 0.2

        Parameters
        ----------
        columns : str or list of str, optional
            By default, the plan's ``subgroups``. A factor may have up to 50 levels.
        estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"

        Returns
        -------
        DataFrame
            A row per ``analysis``, ``factor`` and ``level``: its patients, paired or not
            (``n_treated``, ``n_control``); ``wins``, ``losses`` and ``ties``; ``estimate``,
            ``lower`` and ``upper``; ``p_interaction``, by the ``interaction_test``; ``p_win``,
            ``p_loss``, ``pvalue`` and ``note``; and the patients who stand in a pair
            (``treated_analysed``, ``control_analysed``). The ``overall_`` columns hold the whole
            trial's result, for the forest plot.

        Raises
        ------
        DataError
            If no column is named, or one is absent or has too many levels.

        See Also
        --------
        AllPairs.by_stratum : The strata that are pooled into the all-pairs result.

        Examples
        --------
        >>> table = wr.analyze_file(wr.datasets.path("udca.toml")).subgroups(["stage"])
        >>> table[["analysis", "level", "n_treated", "n_control"]]
            analysis level  n_treated  n_control
        0    matched     0         30         23
        1    matched     1         56         61
        2  all_pairs     0         30         23
        3  all_pairs     1         56         61
        >>> ax = table.wr.plot.forest()
        """
        return repeats.subgroups(self._run, columns, estimand)

    def over_time(
        self, horizons: Sequence[float] | None = None, *, estimand: str = "win_ratio"
    ) -> Frame:
        """Repeat the plan's analyses with follow-up cut at each of several horizons.

        The pairs stay as they were matched. Scores measured at one visit are not cut.

        .. versionadded:: 0.2

        Parameters
        ----------
        horizons : list of float, optional
            By default, the plan's ``horizons``. Each takes the place of the plan's ``horizon``.
        estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"

        Returns
        -------
        DataFrame
            A row per ``analysis`` and ``horizon``: ``p_win``, ``p_loss``, ``estimate``, ``lower``,
            ``upper``, the counts, and a ``note``. Draw it with ``.wr.plot.over_time()`` and
            ``.wr.plot.shares()``.

        Raises
        ------
        DataError
            If no horizon is named, or no endpoint is timed.

        See Also
        --------
        wrframe.all_pairs : Takes one `horizon`, and IPCW for the censoring before it.

        Examples
        --------
        >>> table = wr.analyze_file(wr.datasets.path("udca.toml")).over_time([730, 1460])
        >>> table.horizon.tolist()
        [730, 1460, 730, 1460]
        """
        return repeats.over_time(self._run, horizons, estimand)

    def arms(self, estimand: str = "win_ratio", *, confidence_level: float | None = None) -> Frame:
        """Compare each label of ``treated`` with control over all pairs, as `wrframe.jointly` does.

        .. versionadded:: 0.3

        Examples
        --------
        >>> plan = wr.Plan(["death"], "rx", treated=["Lev", "Lev+5FU"], control="Obs")
        >>> list(wr.datasets.load_colon().wr.analyze(plan).arms().label)
        ['Lev', 'Lev+5FU']
        """
        return repeats.arms(self._run, estimand, self._level(confidence_level))

    def sensitivity(
        self,
        cases: Sequence[Mapping[str, Any]] | None = None,
        *,
        estimand: str = "win_ratio",
        confidence_level: float | None = None,
    ) -> Frame:
        """Run the plan again with something changed, once for each case.

        The score and the pairs stay as they are, unless a case changes the matching or the
        patients.

        .. versionadded:: 0.3

        Parameters
        ----------
        cases : list of dict, optional
            At most 200. Each has a ``name``, and any of ``thresholds``, ``order``, ``missing``,
            ``where`` and the keys of the plan's design, such as ``horizon``; ``False`` removes a
            key. By default they are the plan's cases or, if it has none, a standard set.
        estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"
        confidence_level : float, optional
            By default, the plan's.

        Returns
        -------
        DataFrame
            A row per ``analysis`` and ``name``, the plan as written first: ``estimate``, ``lower``,
            ``upper``, ``pvalue``, the counts, ``prespecified`` and ``conclusion_changes``. A case
            that cannot be computed has its reason in ``note``.

        Raises
        ------
        DataError
            If a case has an unknown key, or would not be a valid plan.

        See Also
        --------
        Analysis.tipping_point, Analysis.hidden_bias : Two other checks on the result.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("heart_failure.toml"))
        >>> list(analysis.sensitivity([{"name": "Margin 10", "thresholds": {"kccq": 10}}]).name)
        ['As planned', 'Margin 10']
        """
        run = self._run
        estimand_of(estimand)
        self._level(confidence_level)
        if cases is not None:  # a plan checks them
            variants = sensitivity.variants_of(
                run, replace(self.plan, sensitivity=cases).sensitivity or ()
            )
        elif self.plan.sensitivity:
            variants = sensitivity.planned_variants(run)
        else:
            variants = sensitivity.variants_of(run, sensitivity.standard_cases(run))
        return sensitivity.sensitivity_table(variants, estimand, confidence_level)

    def tipping_point(
        self,
        endpoint: str,
        shifts: Sequence[float] | None = None,
        *,
        confidence_level: float | None = None,
    ) -> Frame:
        """Shift the treated arm's imputed scores, as `AllPairs.tipping_point` does.

        The result is lost where the interval holds the plan's ``null``.

        .. versionadded:: 0.3

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("heart_failure_imputed.toml"))
        >>> len(analysis.tipping_point("kccq", [0, -20]))
        2
        """
        return robustness.tipping_point(self._run, endpoint, shifts, self._level(confidence_level))

    def account(self) -> Frame:
        """Account for every patient.

        Returns
        -------
        DataFrame
            ``treated``, ``control`` and ``total`` for each ``status``: ``read``, which splits into
            ``excluded`` (if the plan has a population), ``other_arm`` and ``compared``; and, if
            there are pairs, ``compared`` split into ``no_score``, ``unpaired`` and ``paired``.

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
        return self._run.account.to_frame()

    def balance(self, covariates: Names | None = None) -> Frame:
        """Compare the arms before and after matching or weighting, as `wrframe.balance` does.

        Parameters
        ----------
        covariates : str or list of str, optional
            By default, every column that the plan's matching, or else its weighting, uses.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> list(wr.analyze_file(wr.datasets.path("udca.toml")).balance().covariate)
        ['risk_score', 'stage', 'bili']
        """
        return baseline.balance(self._run, covariates)

    def baseline_table(self, columns: Names | None = None) -> Frame:
        """Describe each arm at baseline, as `wrframe.baseline_table` does.

        .. versionadded:: 0.3

        Parameters
        ----------
        columns : str or list of str, optional
            By default the plan's ``baseline``, or else its covariates.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> table = wr.analyze_file(wr.datasets.path("udca.toml")).baseline_table()
        >>> table["sample"].unique().tolist()
        ['all', 'matched']
        """
        return baseline.baseline_table(self._run, columns)

    def hidden_bias(
        self, gammas: Sequence[float] | None = None, *, confidence_level: float | None = None
    ) -> Frame:
        """Bound the matched result's p-value under hidden bias, as `wrframe.hidden_bias` does.

        .. versionadded:: 0.3

        Examples
        --------
        >>> wr.analyze_file(wr.datasets.path("udca.toml")).hidden_bias().tipping_gamma[0].round(3)
        np.float64(1.269)
        """
        if self.pairs is None:
            raise DataError("Hidden bias needs matches, and this plan has none.")
        return hidden_bias(self.pairs, gammas, confidence_level=self._level(confidence_level))

    def conventional(self) -> Frame:
        """Give each endpoint's conventional result: a hazard or rate ratio, or a difference.

        .. versionadded:: 0.4

        Returns
        -------
        DataFrame
            A row per ``sample`` (``matched``, ``weighted`` or ``all``) and ``endpoint``, with its
            ``measure``, ``estimate``, ``lower``, ``upper`` and ``pvalue``.

        Examples
        --------
        >>> table = wr.analyze_file(wr.datasets.path("heart_failure.toml")).conventional()
        >>> table.measure.tolist()
        ['hazard_ratio', 'rate_ratio', 'mean_difference']
        """
        return as_frame(outcomes.conventional(self._run).copy())

    def looks(self) -> Frame:
        """Set the plan's looks so far against their boundaries, as `wrframe.sequentially` does.

        .. versionadded:: 0.4

        Examples
        --------
        >>> looks = {"fractions": [0.5, 1], "cutoffs": ["1991-06-30"]}
        >>> keys = {"entry": "entry_date", "time_unit": "days", "monitoring": looks}
        >>> plan = wr.Plan(["death"], "trt", treated=1, **keys)
        >>> wr.datasets.load_udca().wr.analyze(plan).looks().crossed.tolist()
        [False]
        """
        return as_frame(effects.looks(self._run).copy())

    def explain(self, treated_id: Hashable, control_id: Hashable) -> Frame:
        """Follow one pair down the hierarchy, as `AllPairs.explain` does.

        .. versionadded:: 0.4

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> len(analysis.explain(analysis.pairs.treated_id[0], analysis.pairs.control_id[0]))
        7
        """
        comparison, pairs = self._run.results.all_pairs, self._run.results.pairs
        table = explain_pair(comparison, treated_id, control_id, in_strata=pairs is None)
        if pairs is not None:
            members = (
                locate(pairs[c], [id])[0] == 0
                for c, id in (("treated_id", treated_id), ("control_id", control_id))
            )
            if not np.logical_and(*members).any():
                warn("These two patients were not matched with each other.")
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Give every table that a report can show, as the text that it shows.

        .. versionadded:: 0.4

        Returns
        -------
        dict of DataFrame
            By a lasting key, such as ``"baseline"`` for Table 1. The manual lists them.

        Examples
        --------
        >>> tables = wr.analyze_file(wr.datasets.path("cohort.toml")).tables()
        >>> tables["baseline"].Variable[0]
        'Age, mean (SD)'
        """
        return self._contents.tables()

    def export(self, folder: str | os.PathLike[str]) -> Path:
        """Write the data as analysed to plain CSV files, which hold the patients' ids.

        ``patients.csv`` has the two arms after any cut and up to the plan's horizon, with each
        patient's ``weight`` and the shares of their own pairs ``won`` and ``lost`` in the primary
        analysis. ``events.csv`` has a row per recurrent event, and ``pairs.csv`` any pair table.

        .. versionadded:: 0.4

        Examples
        --------
        >>> folder = wr.analyze_file(wr.datasets.path("udca.toml")).export("udca")
        >>> sorted(path.name for path in folder.iterdir())
        ['events.csv', 'pairs.csv', 'patients.csv']
        """
        return export(self._run, folder)

    def _level(self, confidence_level: float | None) -> float:
        if confidence_level is None:
            return self.plan.confidence_level
        return arguments.fraction("confidence_level", confidence_level)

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
            ``pvalue``, and the ``seed`` with which `match` gives it. If the plan adjusts, so do
            the estimates, by the one slope of the reported pairing.

        Examples
        --------
        >>> spread = wr.analyze_file(wr.datasets.path("udca.toml")).pairing_sensitivity(200)
        >>> bool(spread.win_ratio.max() > 1.3 * spread.win_ratio.min())
        True
        """
        return robustness.rematching(self._run).sensitivity(n, seed, n_jobs)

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
            Its statistic is McNemar's Z, on the raw counts.

        Raises
        ------
        DataError
            If the plan has no matching, is not randomized, or matches on a propensity score.

        See Also
        --------
        Analysis.pairing_sensitivity : Matches again under other seeds.

        Examples
        --------
        >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
        >>> analysis.rerandomization_test(999).pvalue < 0.05
        True
        """
        if reason := self._run.settings.why_not_rerandomized:
            raise DataError(f"The re-randomization test does not apply: {reason}.")
        return robustness.rematching(self._run).rerandomize(
            self._run.matched_design.how.seed, n, seed, alternative, n_jobs
        )

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole analysis as a report, in the format that the suffix names.

        Parameters
        ----------
        path : str or Path
            ``.docx`` gives Word, ``.xlsx`` Excel, and ``.tex`` LaTeX with its figures beside it.
            Other document formats, such as ``.pdf``, are refused, and any other name gives HTML. An
            existing file is replaced only if it has one of those suffixes, or ``.html``.

        Returns
        -------
        Path

        Examples
        --------
        >>> plan = wr.Plan(["death", "varices"], "trt", treated=1)
        >>> wr.datasets.load_udca().wr.analyze(plan).report("udca.html").name
        'udca.html'
        """
        target = check_report_path(
            path, source.input_files(self._run.settings, self._run.source.path)
        )
        write_report(self._contents.document, target)
        return target

    @property
    def plot(self) -> AnalysisPlots:
        """The plots. Enter it by itself for their list."""
        return AnalysisPlots(self._run)


def contents_of(analysis: Analysis) -> Contents:
    """Return an analysis's parts, for the command line and the examples."""
    return analysis._contents
