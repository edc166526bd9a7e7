import itertools

import numpy as np
import pytest
from cases import SEVEN
from matplotlib import pyplot
from matplotlib.text import Text

import wrframe as wr

AWKWARD = ["<script>", "a & b", "$x_1$", r"$\nonsense$"]
LONG = [f"Time to first adjudicated hospitalisation for heart failure, type {n}" for n in range(8)]


def analysis_of(names, hazard_ratio=0.7):
    trial = wr.simulate_trial(
        300,
        hazards=dict.fromkeys(names, 0.05),
        hazard_ratios=hazard_ratio,
        covariates={"$z_1$": 1.5},
    ).round(1)
    trial["site"] = np.array(AWKWARD)[trial.id % 4]
    matching = {"on": "$z_1$", "exact": "site"}
    plan = wr.Plan(
        names, "trt", treated=1, strata="site", method="all", pairings=30, matching=matching
    )
    return trial.wr.analyze(plan)


def every_plot(analysis):
    for name in ("breakdown", "flow", "forest", "balance", "overlap", "pairings"):
        yield getattr(analysis.plot, name)
    for name in ("breakdown", "flow", "forest"):
        yield getattr(analysis.all_pairs.plot, name)
    yield lambda ax=None: analysis.pairs.wr.plot.forest(ax, by="site", estimand="net_benefit")
    yield analysis.pairs.wr.counts().plot.forest
    yield wr.power_curve([20, 50, 90], win_ratio=2, p_tie=0.3).wr.plot.power


def drawn_texts(ax):
    """The texts that are really drawn, which leaves out ticks beyond the axis."""
    ax.figure.draw_without_rendering()
    texts = [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else [])]
    for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
        low, high = sorted(axis.get_view_interval())
        texts += [
            axis.label,
            *(t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high),
        ]
    return [text for text in texts if text.get_text()]


@pytest.mark.parametrize(
    ("names", "hazard_ratio"),
    [(["death"], 1e-9), (SEVEN, 0.7), (LONG + AWKWARD, 0.7)],
    ids=["1, no losses", "7", "12"],
)
def test_no_text_is_clipped_or_overlaps(names, hazard_ratio):
    for plot in every_plot(analysis_of(names, hazard_ratio)):
        ax = plot()
        boxes = [(text, Text.get_window_extent(text)) for text in drawn_texts(ax)]
        assert ax.get_xlabel() or not ax.axison
        for text, box in boxes:
            assert ax.figure.bbox.padded(1).count_contains(box.corners()) == 4, text
        for (one, box), (other, next_box) in itertools.combinations(boxes, 2):
            assert not box.padded(-0.5).overlaps(next_box), (one, other)
        pyplot.close(ax.figure)


def test_every_plot_draws_on_the_axes_that_it_is_given():
    for plot in every_plot(analysis_of(["death"])):
        figure, ax = pyplot.subplots(figsize=(5, 4))
        assert plot(ax=ax) is ax
        assert drawn_texts(ax)
        assert list(figure.get_size_inches()) == [5, 4]
        pyplot.close(figure)


def test_labels_stay_as_typed():
    analysis = analysis_of(AWKWARD)
    for plot in (
        analysis.plot.breakdown,
        analysis.plot.flow,
        analysis.plot.balance,
        analysis.all_pairs.plot.forest,
    ):
        literal = [text.get_text() for text in drawn_texts(plot()) if not text.get_parse_math()]
        assert all(label in "\n".join(literal) for label in AWKWARD)
    page = analysis._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert "mathjax_ignore" in page


def test_a_forest_has_a_log_axis_and_arrows_for_limits_beyond_it():
    ax = wr.Counts(10, 3, 71).plot.forest()
    methods = [label.get_text() for label in ax.get_yticklabels()]
    arrows = {
        methods[line.get_ydata()[0]]: line.get_marker()
        for line in ax.lines
        if line.get_marker() in "<>"
    }
    assert ax.get_xscale() == "log"
    assert arrows == {"wald": "<", "fieller": ">"}


@pytest.mark.parametrize(
    "name", ["breakdown", "flow", "forest", "balance", "overlap", "pairings", "power"]
)
def test_a_plot_of_the_wrong_table_says_so(name):
    with pytest.raises(wr.DataError):
        getattr(wr.datasets.load_udca().wr.plot, name)()
