"""What a notebook shows."""

import re

import pandas as pd
from cases import SEVEN, refused, udca_pairs

import wrframe as wr


def test_results_show_as_tables():
    udca = wr.datasets.load_udca()
    result = udca.wr.all_pairs(SEVEN, "trt", treated=1)
    assert re.findall("<td>(.*)</td>", result.win_ratio()._repr_html_())[::2] == [
        "2.063",
        "U-statistic",
    ]
    assert re.search("<td[^>]*>Win ratio</td><td[^>]*>2.063</td>", result._repr_html_())


def test_the_accessor_and_its_plots_list_what_they_offer():
    accessor = pd.DataFrame().wr
    for menu in (accessor, accessor.plot):
        header, *lines = repr(menu).splitlines()
        listed = [line[header.index("Call") :].split()[0] for line in lines]
        assert sorted(listed) == [name for name in dir(menu) if name[0] != "_"]


def test_a_mistake_shows_the_users_line_and_the_message():
    with refused("no column") as raised:
        wr.all_pairs(wr.datasets.load_udca(), "deth", "trt", treated=1)
    (shown,) = raised.value._render_traceback_()
    line, message = shown.splitlines()
    assert '"deth"' in line
    assert message.startswith("DataError: There is no column 'deth_time'")


def test_a_forest_of_several_methods_says_what_it_is():
    assert "One estimate by each method" in udca_pairs().wr.plot.forest().get_xlabel()
