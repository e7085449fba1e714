import base64
import io
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

NAMES = [r"$\oops$ <i>", "_load", "kind"]
rng = np.random.default_rng(0)
RUNS = pd.DataFrame(
    dict(
        zip(NAMES, [rng.uniform(10, 20, 60), rng.uniform(0, 2, 60), list("pqr") * 20], strict=True)
    )
)
Y = RUNS.iloc[:, 0] * RUNS["_load"] + 9 * (RUNS["kind"] == "q")


@pytest.fixture(scope="module")
def model():
    settings = {"inputs": [(10, 20), (0, 2), "categorical"], "interval_level": 0.9}
    return rgs.RGSRegressorCV(**settings, n_subsamples=2, cv=3).fit(RUNS, Y)


def drawn(plot, *arguments, **options):
    ax = Figure(layout="constrained").subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return ax


def test_bars_and_whiskers_are_the_indices_and_their_intervals(model):
    ax, order = drawn(rgs.plot_indices, model), np.argsort(-model.sobol_.total)
    expected = [*model.sobol_.first_order[order], *model.sobol_.total[order]]
    assert_allclose([bar.get_width() for bar in ax.patches], expected)
    assert_allclose(ax.lines[-1].get_xdata(), model.sobol_.shapley[order])
    whiskers = np.array(ax.collections[-1].get_segments())[:, :, 0]
    assert_allclose(whiskers, np.array(model.intervals_.total)[order, :2])
    by_term = drawn(rgs.plot_indices, model.sobol_, terms=True).patches
    assert_allclose([bar.get_width() for bar in by_term], [s for _, s in model.sobol_.ranked()])


def test_the_map_holds_the_second_order_indices(model):
    values = drawn(rgs.plot_interactions, model).images[0].get_array()
    assert values.max() == values[0, 2] == values[2, 0] == model.sobol_.terms[0, 1]


def test_effects_are_conditional_means_in_the_users_units(model):
    x, mean = drawn(rgs.plot_main_effect, model, "_load").lines[0].get_data()
    assert (x[0], x[-1]) == (0, 2)
    assert_allclose(mean, 15 * x + 3, atol=0.02)
    ax = drawn(rgs.plot_main_effect, model, "kind")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list("pqr")
    assert_allclose(ax.lines[0].get_ydata(), [15, 24, 15], atol=0.02)
    mesh = drawn(rgs.plot_surface, model, ("kind", 0)).collections[0].get_array()
    assert_allclose(mesh, np.linspace(10, 20, 40)[:, None] + [0, 9, 0], atol=0.02)
    contours = drawn(rgs.plot_surface, model, (1, 0), interaction_only=True).collections[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((-5, 5), abs=0.02)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_unbounded_laws_blocks_and_empty_models_can_be_drawn():
    settings = {"inputs": {0: stats.norm(15, 3)}, "blocks": {"rest": NAMES[1:]}}
    model = rgs.RGSRegressor(**settings).fit(RUNS, Y)
    x = drawn(rgs.plot_main_effect, model, 0).lines[0].get_xdata()
    assert_allclose(x[[0, -1]], stats.norm(15, 3).ppf([0.01, 0.99]))
    assert drawn(rgs.plot_surface, model, (0, "rest")).collections[0].get_array().shape == (60, 40)
    empty = rgs.RGSRegressorCV().fit(np.ones((12, 2)), np.arange(12))
    for plot in (rgs.plot_indices, rgs.plot_interactions, rgs.plot_path, rgs.plot_tuning):
        assert drawn(plot, empty).texts[0].get_text().startswith("No")
    with pytest.raises(rgs.InputError, match="fitted RGSRegressorCV"):
        rgs.plot_held_out(model)


def test_the_path_is_that_of_the_solver():
    model = rgs.RGSRegressor(0.05, 0.1, max_order=1).fit(RUNS, Y)
    factors, sizes = drawn(rgs.plot_path, model).lines[0].get_data()
    weakest = rgs.RGSRegressor(0.05 * factors[-1], 0.1, max_order=1).fit(RUNS, Y)
    assert sizes[0] == 0
    assert sizes[-1] == pytest.approx(weakest.predict_components(RUNS)[1,].std(), rel=1e-3)
    path = rgs.solve_path(rgs.anova_grams(RUNS), Y, [1, 0.1], [0, 0.1])
    norms = drawn(rgs.plot_path, path, gamma=0).lines[0].get_ydata()
    assert norms[0] == path[2].hilbert_norms.max()
    with pytest.raises(rgs.InputError, match="Choose one with gamma"):
        rgs.plot_path(path)


def test_the_cross_of_the_tuning_surface_is_at_its_best_point():
    noisy = Y + np.random.default_rng(1).normal(size=60)
    for settings, slack in (({"mus": [1, 0.1, 0.01], "gammas": [0, 0.5]}, 1e-5), ({}, 1.0)):
        model = rgs.RGSRegressorCV(cv=3, **settings).fit(RUNS, noisy)
        ax = drawn(rgs.plot_tuning, model)
        values, (column, row) = ax.images[0].get_array(), ax.lines[0].get_xydata()[0].astype(int)
        assert values[row, column] <= values.min() + slack < values.max()
    observed, predicted = drawn(rgs.plot_held_out, model).lines[1].get_data()
    assert 1 - np.mean((observed - predicted) ** 2) / noisy.var(ddof=0) == pytest.approx(model.q2_)


def test_the_report_is_self_contained_and_keeps_names_as_text(tmp_path):
    hostile = '</title><script>alert("y")</script>'
    runs = RUNS.assign(**{"温度\x07": RUNS["_load"] ** 2, hostile: Y, "flat": 1})
    runs.to_csv(tmp_path / "runs.csv")
    options = ["--target", hostile, "--target", "flat", "--report", str(tmp_path / "out.html")]
    assert main(["analyze", str(tmp_path / "runs.csv"), *options, "--folds", "2"]) == 0
    tags, words = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), words.append
    parser.feed((tmp_path / "out.html").read_text("utf-8"))
    assert not {"script", "i", "link", "a"} & {name for name, _ in tags}
    for expected in (
        hostile,
        NAMES[0],
        "Correlated inputs",
        "Certificate",
        "empirical, 60",
        "Undefined",
    ):
        assert expected in "".join(words)
    texts = []
    for source in [dict(attributes)["src"] for name, attributes in tags if name == "img"]:
        svg = base64.b64decode(re.fullmatch(r"data:image/svg\+xml;base64,(.*)", source)[1])
        texts.append("".join(ElementTree.fromstring(svg).itertext()))
    assert len(texts) >= 8
    assert NAMES[0] in texts[0]
