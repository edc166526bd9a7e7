"""The result of an all-pairs analysis."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from wrframe.comparison.all_pairs_comparison import AllPairsComparison
from wrframe.comparison.components import components_table, views_of_all_pairs
from wrframe.comparison.explanation import explain_pair
from wrframe.comparison.time_in_favour import time_in_favour_table
from wrframe.comparison.tipping_point import tipping_table
from wrframe.endpoints.hierarchy import labels_of
from wrframe.errors import few, warn
from wrframe.frame import Frame, as_frame
from wrframe.inference.comparison import EstimandMethods
from wrframe.inference.names import U_STATISTIC
from wrframe.inference.results import Significance, Tally
from wrframe.inference.score_tests import PERMUTATION
from wrframe.reporting import plots, tables
from wrframe.reporting.blocks import Block
from wrframe.reporting.display import Menu, Tabulated
from wrframe.reporting.flowcharts import draw_pair_flow
from wrframe.reporting.forest import draw_forest, row_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AllPairs(Tabulated, EstimandMethods):
    """The result of `all_pairs`. Counts are raw; ratios carry the strata and every adjustment.

    Examples
    --------
    >>> wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
    All pairs. 7,224 pairs: 660 wins, 308 losses, 6,256 ties
    ...
    """

    def __init__(self, comparison: AllPairsComparison) -> None:
        self._counted = comparison

    @property
    def _comparison(self) -> AllPairsComparison:
        return self._counted

    def _blocks(self) -> list[Block]:
        comparison, design = self._counted, self._counted.design
        within = f" within {few(design.strata)}" if design.strata else ""
        by_endpoint = tables.breakdown(
            comparison.breakdown_without_unknown,
            labels_of(design.endpoints),
            notes=design.breakdown_notes,
        )
        estimates = tables.summary(
            comparison.summary(), tables.shares_in_words(comparison.shares.mean, comparison.tally)
        )
        return [f"All pairs{within}. {comparison.tally}", by_endpoint, estimates]

    def counts(self) -> Tally:
        """Count wins, losses and ties, unweighted.

        Examples
        --------
        >>> wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1).counts()
        7,224 pairs: 660 wins, 308 losses, 6,256 ties
        """
        return self._counted.tally

    def test(
        self,
        method: str = U_STATISTIC,
        alternative: str = "two-sided",
        *,
        null: float = 1.0,
        n: int = 9999,
        seed: int = 0,
    ) -> Significance:
        """Test for no difference between the arms.

        Parameters
        ----------
        method : {"u-statistic", "finkelstein-schoenfeld", "permutation"}, default "u-statistic"
            The first tests the log ratio, and agrees with its interval. The other two score each
            patient against all others in the stratum, and suit a small trial or one with no wins or
            no losses: Finkelstein and Schoenfeld's test takes the total score as normal, and the
            permutation test shuffles the arms. They allow strata and a horizon, and the first of
            the two allows imputations.
        alternative : {"two-sided", "greater", "less"}, default "two-sided"
            ``"greater"`` means that the treated arm wins more often.
        null : float, default 1
            The win ratio under the null hypothesis. For non-inferiority, give the margin, such as
            0.8, with ``alternative="greater"``.

            .. versionadded:: 0.2
        n, seed : int, default 9999 and 0
            The number of shuffles for the permutation test, and their seed.

            .. versionadded:: 0.2

        Returns
        -------
        Significance

        Raises
        ------
        DataError
            If a test on the patients' scores is asked of an adjusted analysis, or with a `null`.

        See Also
        --------
        AllPairs.homogeneity_test : Tests that the strata agree.

        References
        ----------
        - Bebu I, Lachin JM. Large sample inference for a win ratio analysis of a composite outcome
          based on prioritized components. Biostatistics 2016;17:178-187.
        - Finkelstein DM, Schoenfeld DA. Combining mortality and longitudinal measures in clinical
          trials. Stat Med 1999;18:1341-1354.

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> round(result.test("finkelstein-schoenfeld").pvalue, 2)
        0.17
        """
        comparison = self._counted
        if (n, seed) != (comparison.design.shuffles, comparison.design.seed):
            if method != PERMUTATION:
                warn("n and seed have no effect, since only the permutation test is random.")
            comparison = replace(
                comparison, design=replace(comparison.design, shuffles=n, seed=seed)
            )
        return comparison.test(method, alternative, null)

    def summary(
        self, method: str = U_STATISTIC, test: str = U_STATISTIC, confidence_level: float = 0.95
    ) -> Frame:
        """Tabulate estimates, intervals and two-sided p-values, each on its own scale.

        Parameters
        ----------
        method : {"u-statistic", "mover-wilson", "all"}
            MOVER suits a small trial, or one with rare events. "all" lists the default alone.
        test : {"u-statistic", "finkelstein-schoenfeld", "permutation"}
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            With the columns of `Counts.summary`.

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death"], "trt", treated=1)
        >>> list(result.summary().estimand)
        ['win_ratio', 'net_benefit', 'win_odds']
        """
        return self._counted.summary(method, test, confidence_level)

    def breakdown(self) -> Frame:
        """Count the pairs that each endpoint decided.

        Returns
        -------
        DataFrame
            ``endpoint``, ``wins``, ``losses``, ``undecided`` and ``cumulative_win_ratio``.
            ``p_win`` and ``p_loss`` are the endpoint's shares, weighted as the ratio is, but before
            any adjustment for covariates. ``unknown`` is the part of ``undecided`` that censoring
            or a missing value left open, on this endpoint or a higher one; the rest are true ties.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> result = udca.wr.all_pairs(["death", "transplant"], "trt", treated=1)
        >>> result.breakdown().iloc[:, :5].round(2)
             endpoint  wins  losses  undecided  cumulative_win_ratio
        0       death   660     308       6256                  2.14
        1  transplant   384     315       5557                  1.68
        """
        return as_frame(self._counted.breakdown.copy())

    def components(
        self,
        estimand: str = "net_benefit",
        *,
        confidence_level: float = 0.95,
        method: str | None = None,
    ) -> Frame:
        """Show which endpoints drive the result, as `wrframe.components` does, and each alone.

        Every view carries the whole analysis's strata, weights, IPCW, clusters and covariates.

        .. versionadded:: 0.3

        Examples
        --------
        >>> colon = wr.datasets.load_colon()
        >>> arms = {"arm": "rx", "treated": "Lev+5FU", "control": "Obs"}
        >>> result = colon.wr.all_pairs(["death", "recurrence"], **arms)
        >>> result.components().query("endpoint == 'recurrence'")[["view", "estimate"]].round(3)
                   view  estimate
        1  contribution     0.027
        3    cumulative     0.146
        5         alone     0.182
        """
        views = views_of_all_pairs(self._counted)
        return components_table(self._counted, views, estimand, method, confidence_level)

    def time_in_favour(self, *, confidence_level: float = 0.95) -> Frame:
        """Compute the time gained up to the horizon, by endpoint.

        It is how much longer a treated patient is in a better state than a control, less the
        reverse. A patient's state is their most important event so far, so the first row is the
        difference in restricted mean survival. Scores, margins and good events play no part.

        .. versionadded:: 0.3

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            A row per timed ``endpoint``, then ``total``: ``estimate``, ``lower``, ``upper``,
            ``pvalue``, ``se`` and ``note``, in the unit of the times.

        Raises
        ------
        DataError
            If there is no horizon or no adverse event, or an arm is not followed to the horizon.

        See Also
        --------
        AllPairs.components : The same question, in shares of pairs.

        References
        ----------
        - Mao L. On restricted mean time in favor of treatment. Biometrics 2023;79:61-72.

        Examples
        --------
        >>> result = wr.datasets.load_colon().wr.all_pairs(
        ...     ["death", "recurrence"], "rx", treated="Lev+5FU", control="Obs", horizon=1826
        ... )
        >>> result.time_in_favour().estimate.round().tolist()
        [111.0, 104.0, 216.0]
        """
        return time_in_favour_table(self._counted, confidence_level)

    def tipping_point(
        self,
        endpoint: str,
        shifts: Sequence[float] | None = None,
        *,
        confidence_level: float = 0.95,
    ) -> Frame:
        """Find how far the treated arm's imputed scores must shift for the result to be lost.

        .. versionadded:: 0.3

        Parameters
        ----------
        endpoint : str
            The name of a `Continuous` endpoint. Its imputed values are those flagged in
            ``<column>_imputed`` or, without that column, those that differ between the data sets.
        shifts : list of float, optional
            What to add to them, in the score's units. By default they go against the observed
            effect.
        confidence_level : float, default 0.95

        Returns
        -------
        DataFrame
            The win ratio at each ``shift``. ``tipping_shift``, the same in every row, is the shift
            nearest to 0 at which the interval holds the null or has crossed it. It is NaN, with a
            ``note``, if the interval holds it already or no shift does.

        Raises
        ------
        DataError
            If the analysis has no imputations, or no such endpoint.

        See Also
        --------
        wrframe.impute : Makes the imputations.

        References
        ----------
        - Yan X, Lee S, Li N. Missing data handling methods in medical device clinical trials. J
          Biopharm Stat 2009;19:1085-1098.

        Examples
        --------
        >>> trial = wr.simulate_trial(200, scores={"y": {"difference": 8, "sd": 10, "visit": 2}})
        >>> stack = trial.wr.impute("y", [], arm="trt", n=5)
        >>> score = wr.Continuous("y", better="higher")
        >>> result = stack.wr.all_pairs([score], "trt", treated=1, imputation="imputation")
        >>> result.tipping_point("y", [0, -5]).estimate.is_monotonic_decreasing
        True
        """
        return tipping_table(self._counted, endpoint, shifts, confidence_level)

    def patient_scores(self) -> Frame:
        """Give the shares of their own pairs that each patient won and lost.

        .. versionadded:: 0.2

        Returns
        -------
        DataFrame
            ``id``, ``is_treated``, ``won`` and ``lost``, each from the patient's own side.
            Opponents count by their weights, and imputations are averaged. A patient without
            opponents has missing shares.

        Examples
        --------
        >>> df = pd.DataFrame({"id": list("abc"), "trt": [1, 0, 0], "walk": [300, 250, 400]})
        >>> walk = wr.Continuous("walk", better="higher")
        >>> df.wr.all_pairs([walk], "trt", treated=1).patient_scores()
          id  is_treated  won  lost
        0  a        True  0.5   0.5
        1  b       False  0.0   1.0
        2  c       False  1.0   0.0
        """
        won, lost = self._counted.mean_shares_by_patient().T
        patients = {"id": self._counted.ids, "is_treated": self._counted.sample.is_treated}
        return as_frame(pd.DataFrame(patients | {"won": won, "lost": lost}))

    def explain(self, treated_id: Hashable, control_id: Hashable) -> Frame:
        """Follow one pair down the hierarchy.

        .. versionadded:: 0.4

        Parameters
        ----------
        treated_id, control_id : label
            The two patients.

        Returns
        -------
        DataFrame
            A row per ``endpoint``, with the ``treated`` and ``control`` values as compared, the
            ``result`` (``win``, ``loss``, ``tie`` or ``not reached``) and its ``reason``.

        Examples
        --------
        >>> result = wr.datasets.load_udca().wr.all_pairs(["death", "varices"], "trt", treated=1)
        >>> result.explain(1, 2).result.tolist()
        ['tie', 'tie']
        """
        return explain_pair(self._counted, treated_id, control_id, in_strata=True)

    def homogeneity_test(self) -> Significance:
        """Test that the strata share one win ratio, by Cochran's Q on the log ratios.

        With clusters or imputations it is an F test, or NaN with a note if clusters are too few.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> result = udca.wr.all_pairs(["varices"], "trt", treated=1, strata="stage")
        >>> result.homogeneity_test().method
        'cochran-q'
        """
        return self._counted.homogeneity_test()

    def by_stratum(self, confidence_level: float = 0.95, *, estimand: str = "win_ratio") -> Frame:
        """Tabulate each stratum's own estimate.

        Parameters
        ----------
        confidence_level : float, default 0.95
        estimand : {"win_ratio", "net_benefit", "win_odds", "win_probability"}, default "win_ratio"
            .. versionadded:: 0.2

        Returns
        -------
        DataFrame
            The strata's columns, ``n_treated``, ``n_control`` and ``weight``; the columns of
            `summary`; ``homogeneity_pvalue``, the test of the win ratios, in every row; and the
            shares ``p_win`` and ``p_loss``.

        Examples
        --------
        >>> udca = wr.datasets.load_udca()
        >>> result = udca.wr.all_pairs(["varices"], "trt", treated=1, strata="stage")
        >>> result.by_stratum()[["stage", "n_treated", "n_control"]]
           stage  n_treated  n_control
        0      0         30         23
        1      1         56         61
        """
        return self._counted.by_stratum(confidence_level, estimand)

    @property
    def plot(self) -> AllPairsPlots:
        """The plots: ``breakdown``, ``flow`` and ``forest``."""
        return AllPairsPlots(self._counted)


class AllPairsPlots(Menu):
    """The plots of an all-pairs result. Each takes and returns a matplotlib Axes.

    Examples
    --------
    >>> udca = wr.datasets.load_udca()
    >>> result = udca.wr.all_pairs(["death", "varices"], "trt", treated=1, strata="stage")
    >>> axes = result.plot.breakdown(), result.plot.flow(), result.plot.forest()
    """

    def __init__(self, comparison: AllPairsComparison) -> None:
        self._counted = comparison
        self._labels = labels_of(comparison.design.endpoints)

    def breakdown(self, ax: Axes | None = None) -> Axes:
        """Draw the wins, ties and losses at each endpoint."""
        return plots.breakdown(self._counted.breakdown_without_unknown, ax, self._labels)

    def flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow of pairs down the hierarchy."""
        return draw_pair_flow(self._counted.breakdown_without_unknown, ax, self._labels)

    def forest(
        self, ax: Axes | None = None, *, confidence_level: float = 0.95, estimand: str = "win_ratio"
    ) -> Axes:
        """Draw the estimate of each stratum, and of all."""
        strata = self._counted.by_stratum(confidence_level, estimand)
        overall = pd.DataFrame([vars(self._counted.estimate(estimand, None, confidence_level))])
        labels = row_labels(strata) if len(strata) > 1 else []
        table = pd.concat([strata.head(len(labels)), overall.drop(columns="se")])
        return draw_forest(table, ax, labels=[*labels, "All pairs"])
