"""The sentences, the learning curve and the page."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.report.results import series_places

X = pd.DataFrame(np.random.default_rng(0).random((48, 3)), columns=[*"abc"])
A, B, C = np.sqrt(12) * (X.to_numpy() - 0.5).T
# The shares are 4, 1, 1 and 0.01 in 6.01.
Y = pd.Series(2 * A + B + A * B + 0.1 * B * C, name="y")
FAST = {"inputs": (0, 1), "max_order": 2, "cv": 2, "guided": False}


@pytest.fixture(scope="module")
def result():
    return rgs.analyze(X, Y, learning_curve=True, **FAST)


def test_the_sentences_give_the_shapley_effects(result):
    first, idle, joint, *_ = result.summary
    assert re.fullmatch(
        r"a matters most: .* 75% of the variance of y. Next comes b \(25%\).", first
    )
    assert idle == "c accounts for less than 1%."
    assert joint == "Interactions hold 17% of the variance, and the largest is a:b (16.6%)."


def test_a_tie_has_no_single_leader():
    found = rgs.analyze(X, {"u": A + B, "v": C}, **FAST)
    assert found.summary[0] == "The input that matters most is a or b for u; c for v."
    cells = rgs.plot_outputs(found, Figure().subplots(), kind="shapley").images[0].get_array()
    assert_allclose(np.sort(cells), [[0, 0.5, 0.5], [0, 0, 1]], atol=1e-3)
    with pytest.raises(rgs.InputError, match="learning_curve=True"):
        found.learning_curve()


def test_the_learning_curve_ends_at_the_result(result):
    curve = result.learning_curve().loc["y"]
    assert curve.index.unique("runs").tolist() == [12, 18, 24, 36, 48]
    assert curve.loc[48, "total"].tolist() == result.outputs["y"].total.tolist()
    assert result.summary[-1].startswith("Are 48 runs enough? They seem to be: from 24 runs on")
    lines = {line.get_label(): line for line in rgs.plot_learning_curve(result).lines}
    assert_allclose(lines["b"].get_ydata(), curve.xs("b", level="input")["total"])
    assert_allclose(lines["Q²"].get_ydata(), curve.xs("b", level="input")["q2"])


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(
    ("runs", "noise", "answer"),
    [
        (48, 1.0, "Not to fix the indices"),
        (48, 9.0, "Not to trust"),
        (11, 0, "There is no telling"),
    ],
)
def test_too_few_runs_are_not_called_enough(runs, noise, answer, tmp_path, capsys):
    y = 2 * A + B + noise * np.random.default_rng(1).normal(size=48)
    X.assign(y=y)[:runs].to_csv(path := tmp_path / "runs.csv", index=False)
    flags = "--target y --max-order 1 --folds 2 --unguided --quiet --json --learning-curve"
    assert main(["analyze", str(path), *flags.split()]) == 0
    curve = json.loads(capsys.readouterr().out)["outputs"]["y"]["learning_curve"]
    assert curve["verdict"].startswith(f"Are {runs} runs enough? {answer}")


def test_the_page_opens_with_the_findings_and_draws_what_matters(result, tmp_path, monkeypatch):
    for slow in ("plot_path", "plot_tuning"):
        monkeypatch.setattr(f"rgs_cvx.report.html.output.{slow}", lambda *_, **__: None)
    result.write_report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.index(result.summary[0]) < page.index("<img")
    images = dict(re.findall(r'alt="(.*?)".*?base64,(.*?)"', page))
    assert result.outputs["y"].terms[1, 2] > 0
    assert [name for name in images if name.startswith("Surface")] == ["Surface of a:b"]
    drawn = [base64.b64decode(images[f"Main effect of {name}"]).decode() for name in "ab"]
    ticks = [re.findall(r'id="ytick.*?>([^<>]+)</text>', svg, re.DOTALL) for svg in drawn]
    assert ticks[0] == ticks[1] != []
    with pytest.raises(rgs.InputError, match="missing"):
        result.write_report(tmp_path / "missing" / "page.html")


def test_the_band_of_a_main_effect_holds_the_truth_and_follows_the_noise():
    def band(noise, seed):
        y = np.sin(5 * X.a) + B + noise * np.random.default_rng(seed).normal(size=48)
        model = rgs.RGSRegressorCV(**FAST | {"max_order": 1}).fit(X, y)
        ax = rgs.plot_main_effect(model, "a", Figure().subplots(), level=0.9)
        corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
        low, high = corners.min(), corners.max()
        truth = np.sin(5 * low.index.to_numpy())
        return np.mean((low <= truth) & (truth <= high)), np.mean(high - low) / noise

    covered, widths = np.transpose([band(noise, k) for k, noise in enumerate([0.03, 0.3] * 3)])
    assert covered.mean() > 0.8
    # Least squares with p coefficients would give 3.29 sqrt(p / 48), and p is from 3 to 11.
    assert ((widths > 0.8) & (widths < 1.58)).all()


@pytest.mark.parametrize(
    ("pattern", "numbers", "is_series"),
    [
        ("t={:.1f} s", np.linspace(-1, 5, 13), True),
        ("{:.1e}", np.logspace(-5, 7, 13), True),
        ("y{}", range(12), False),
        ("y{}", [1, 0, *range(2, 13)], False),
        ("x{0}_z{0}", range(13), False),
    ],
)
def test_only_a_rising_number_makes_a_series(pattern, numbers, is_series):
    places = series_places([pattern.format(number) for number in numbers])
    assert places == pytest.approx(numbers) if is_series else places is None
