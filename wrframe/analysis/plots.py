"""The plots of an analysis."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wrframe.analysis.findings import baseline, effects
from wrframe.analysis.parts import outcomes, patients, pictures, result, robustness
from wrframe.analysis.run import Run
from wrframe.errors import collect_warnings
from wrframe.reporting import plots
from wrframe.reporting.curves import draw_looks
from wrframe.reporting.display import Menu

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AnalysisPlots(Menu):
    """The plots of an analysis. Each takes and returns a matplotlib Axes.

    Examples
    --------
    >>> analysis = wr.analyze_file(wr.datasets.path("udca.toml"))
    >>> analysis.plot.forest().get_xscale()
    'log'
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def breakdown(self, ax: Axes | None = None) -> Axes:
        """Draw wins, ties and losses by endpoint: of the matched pairs, else of all pairs."""
        return result.draw_breakdown(self._run, ax)

    def flow(self, ax: Axes | None = None) -> Axes:
        """Draw the flow down the hierarchy: of the matched pairs, else of all pairs."""
        return result.draw_flow(self._run, ax)

    def forest(self, ax: Axes | None = None, *, estimand: str = "win_ratio") -> Axes:
        """Draw each analysis's estimate."""
        return result.draw_analyses(self._run, ax, estimand)

    def balance(self, ax: Axes | None = None) -> Axes:
        """Draw the balance of the columns that the matching or the weighting uses."""
        table = patients.with_labels(self._run, baseline.balance(self._run))
        return plots.balance(table, ax, self._run.arm_names)

    def overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the matching score in each arm; of several columns, the first."""
        return patients.draw_overlap(self._run, ax)

    def pairings(self, ax: Axes | None = None) -> Axes:
        """Draw the win ratio over the plan's number of pairings, or else over 1,000."""
        return robustness.draw_pairings(self._run, ax)

    def maraca(self, ax: Axes | None = None) -> Axes:
        """Draw the whole hierarchy on one axis: times to events, and then at most one score.

        .. versionadded:: 0.3
        """
        return pictures.draw_maraca(self._run, ax)

    def categories(self, endpoint: str, ax: Axes | None = None) -> Axes:
        """Draw an ordinal endpoint, given by its name, as a stacked bar for each arm.

        .. versionadded:: 0.3
        """
        return pictures.draw_categories(self._run, endpoint, ax)

    def curve(self, endpoint: str, ax: Axes | None = None) -> Axes:
        """Draw a timed endpoint's curves, given its name, over the numbers at risk.

        .. versionadded:: 0.4
        """
        with collect_warnings(silent=True):  # the run itself has raised them
            return outcomes.draw_curve(self._run, endpoint, ax)

    def looks(self, ax: Axes | None = None) -> Axes:
        """Draw each look's statistic and its boundaries.

        .. versionadded:: 0.4
        """
        return draw_looks(effects.looks(self._run), ax)
