"""The plots of an analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wrframe.analysis import wording
from wrframe.comparison import pair_table
from wrframe.reporting import plots
from wrframe.types import Frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wrframe.analysis.analysis import Analysis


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
