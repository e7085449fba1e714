"""A curve whose variance sits in a few of its steps."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rgs_cvx as rgs

TIMES = np.arange(40)
PULSE = np.exp(-(((TIMES - 25) / 4) ** 2))


@pytest.fixture(scope="module")
def result():
    X = rgs.design({"early": (0, 1), "main": (0, 1)}, 20)
    Y = np.outer(X["early"], 0.01 + 0 * TIMES) + np.outer(X["main"], 3 * PULSE + 1e-4 * TIMES)
    return rgs.analyze(
        X, {f"t={t}": y for t, y in zip(TIMES, Y.T, strict=True)}, inputs=(0, 1), cv=2
    )


def test_the_summary_leads_with_the_steps_that_carry_the_variance(result):
    first, second, *_ = result.summary
    assert "from t=22 to t=28. It peaks at t=25" in first and "main accounts for 100%" in first
    assert re.fullmatch(r".* is main for all \d+ outputs that carry the variance\.", second)


def test_checked_steps_keep_the_indices_of_their_basis(result):
    checked = [name for name in result.models if name in result.lost_variance]
    assert len(checked) == 3
    assert all(result.outputs[name] is not result.models[name].sobol_ for name in checked)


def test_the_variance_is_stacked_by_input_in_the_units_of_the_output(result):
    ax = rgs.plot_outputs(result, Figure().subplots(), kind="variance")
    top = max(layer.get_paths()[0].vertices[:, 1].max() for layer in ax.collections)
    assert_allclose(top, 9 / 12, rtol=0.1)
    assert [text.get_text() for text in ax.get_legend().texts] == ["main"]


def test_the_report_shows_the_curves_and_the_steps_that_are_asked_for(result, tmp_path):
    result.write_report(tmp_path / "page.html", detail=["t=24"])
    page = (tmp_path / "page.html").read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", page) == ["The curves", "All the outputs", "t=24"]
    with pytest.raises(rgs.InputError, match="output"):
        result.write_report(tmp_path / "page.html", detail=["t=99"])
