"""The first page is true, for random plans over every design.

WRFRAME_AUDIT_PLANS sets the number of plans, such as 1000. A failure names its seed, and
``draws.draw(seed)`` gives that study and its plan.
"""

import os
from unittest import mock

import pytest
from audit import claims, draws
from audit.recount import is_idle, recount, recount_case

import wrframe as wr
from wrframe.reporting.report import WRITERS

N_PLANS = int(os.environ.get("WRFRAME_AUDIT_PLANS", 2 * len(draws.DESIGNS)))


def finished_report(analysis):
    """Take the document that a format would be given, and so draw no figure."""
    writer = mock.Mock(return_value={})
    with mock.patch.dict(WRITERS, {".html": writer}):
        analysis.report("audit.html")
    return claims.Report(writer.call_args.args[0])


def faults_of(seed):
    df, keys = draws.draw(seed)
    analysis = wr.analyze(df, wr.Plan(**keys))
    report, truth = finished_report(analysis), recount(analysis, df, keys)
    boundary = analysis.looks().boundary.iloc[-1] if "monitoring" in keys else None
    cases = {
        case["name"]: recount_case(df, keys, case, boundary)
        for case in keys.get("sensitivity", ())
        if not is_idle(keys, case)
    }
    return report, [
        *claims.patients(report, truth, keys),
        *claims.shares(report, truth, keys),
        *claims.verdict(report, truth, keys),
        *claims.holds(report, truth, cases),
        *claims.one_value(report, truth, cases),
        *claims.said_once(report),
        *claims.no_ids(report),
    ]


def _name(seed):
    return f"{seed}-{draws.DESIGNS[seed % len(draws.DESIGNS)].__name__}"


@pytest.mark.parametrize("seed", range(N_PLANS), ids=_name)
def test_the_first_page_is_true(seed):
    report, faults = faults_of(seed)
    assert not faults, "\n".join([*faults, report.first_page])
