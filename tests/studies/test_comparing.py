"""Paired differences, tables and figures, on results that are written out here."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import rgs_cvx as rgs

BASE, OTHER = np.array([10.0, 20, 30, 40]), np.array([9.0, 17, 30, 44 - 8])


def results(names=("base", "other"), indicators=("GE",), sizes=(50,), scale=1.0):
    rows = [
        ("f", n, 0.1, name, k, indicator, scale * value * 50 / n, "", 20.0, "")
        for n in sizes
        for name, values in zip(names, (BASE, OTHER), strict=True)
        for indicator in indicators
        for k, value in enumerate(values)
    ]
    columns = "function n noise estimator replication indicator value term truth message"
    return pd.DataFrame(rows, columns=columns.split())


def test_differences_are_paired_and_each_indicator_has_its_own_direction():
    wins = {"GE": 7 / 8, "R2": 1 / 8, "index": 3 / 8, "covered": np.nan, "a": 7 / 8, "b": 1 / 8}
    table = results(indicators=wins).sample(frac=1, random_state=0)
    for given in (table, pd.read_csv(io.StringIO(table.to_csv()))):
        found = rgs.compare_study(given, "base", higher_is_better=["b"]).set_index("indicator")
        assert_allclose(found.loc[list(wins), "win_rate"], list(wins.values()))
        row = found.loc["GE", ["difference", "se", "count", "mean", "baseline_mean", "failed"]]
        assert row.tolist() == pytest.approx([-2, np.std([1, 3, 0, 4], ddof=1) / 2, 4, 23, 25, 0])


def test_what_cannot_be_paired_is_refused():
    for message, arguments in {
        "estimator": (results(), "bass"),
        "twice": (pd.concat([results()] * 2), "base"),
        "shares a result": (results()[:4], "base"),
        "run_study returns": (rgs.summarise_study(results()), "base"),
    }.items():
        with pytest.raises(rgs.InputError, match=message):
            rgs.compare_study(*arguments)


def test_tables_round_to_the_error_and_escape_names():
    table = results(names=("a|b_*\n", r"50% \x & [$y]"))
    assert rgs.tabulate_study(table).splitlines() == [
        r"| function | n | noise | a\|b\_\*\\n | 50% \\x \& \[\$y\] |",
        "|---|--:|--:|--:|--:|",
        "| f | 50 | 0.1 | 25.0 ± 6.5 | 23.0 ± 6.1 |",
    ]
    paired = rgs.compare_study(results(("base", r"50% \x & [$y]"), scale=1e-7), "base")
    assert rgs.tabulate_study(paired, format="latex").splitlines()[2:5:2] == [
        r"function & n & noise & 50\% \textbackslash{}x \& {[}\$y{]} \\",
        r"f & 50 & 0.1 & $(-2.00 \pm 0.91) \times 10^{-7}$ (wins 88\%) \\",
    ]
    assert rgs.tabulate_study(table.query("replication == 0")).endswith("| 10 | 9 |")


def test_a_figure_has_a_line_for_each_setting_and_bars_of_one_standard_error():
    table = results(names=("_$a$", "b"), sizes=(100, 50))
    ax = rgs.plot_study(table, ax=Figure().subplots())
    line, _, (bars,) = ax.containers[0]
    assert line.get_xydata().tolist() == [[50, 25], [100, 12.5]]
    assert_allclose(bars.get_segments()[0][:, 1], 25 + np.array([-1, 1]) * BASE.std(ddof=1) / 2)
    assert [text.get_text() for text in ax.get_legend().texts] == [r" _\$a\$", "b"]
    assert ax.get_title() == "f, noise = 0.1"
    ax = rgs.plot_study(rgs.compare_study(table, "b"), x="noise", ax=Figure().subplots())
    assert [line.get_ydata().tolist() for line, *_ in ax.containers] == [[1], [2]]
    assert ax.get_legend().texts[0].get_text().endswith("n = 100")
    with pytest.raises(rgs.InputError, match="indicator"):
        rgs.plot_study(table, "ge")
