"""Set-up shared by the tests and the docstring examples."""

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

import wrframe as wr

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def _sandbox(doctest_namespace, monkeypatch, tmp_path):
    doctest_namespace.update(wr=wr, pd=pd)
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")
