import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

FAST = ["--max-order", "1", "--folds", "3"]


def table(path, seed=0, **extra):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.random((30, 2)), columns=["a", "b"])
    frame.assign(y=frame.a + 2 * frame.b, **extra).to_csv(path)
    return str(path)


def test_json_has_the_analytic_indices_and_notes_stay_on_stderr(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("rgs_cvx._util.parallel.PROGRESS_DELAY_SECONDS", 0)
    arguments = [table(tmp_path / "runs.csv"), "--target", "y", "--law", "unif:0,1", *FAST]
    assert main(["analyze", *arguments, "--json"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)["outputs"]["y"]
    assert result["first_order"] == pytest.approx({"a": 0.2, "b": 0.8}, abs=2e-3)
    assert result["total"] == result["first_order"] == result["shapley"]
    assert result["terms"][0] == {"inputs": ["b"], "index": result["total"]["b"]}
    assert result["q2"] > 0.99
    assert "row number" in err
    assert "Tuning" in err


def test_the_output_names_the_coordinates_and_the_transform(tmp_path, capsys):
    frame = pd.DataFrame(np.exp(np.random.default_rng(0).normal(size=(30, 2))), columns=["a", "b"])
    frame.assign(y=frame.a / frame.b).to_csv(path := tmp_path / "runs.csv", index=False)

    def printed(*flags):
        assert main(["analyze", str(path), "--target", "y", "--folds", "2", *flags]) == 0
        return capsys.readouterr().out

    result = json.loads(printed("--json"))["outputs"]["y"]
    assert (result["coordinates"], result["ridges"]) == ({"a": "log", "b": "log"}, [])
    text = printed()
    assert "inputs  logarithm" in text
    assert f"learned through {result['output_transform']}" in text
    assert json.loads(printed("--json", "--unguided"))["outputs"]["y"]["output_transform"] is None


def test_the_text_shows_laws_q2_and_gap_and_escapes_names(tmp_path, capsys):
    path = table(tmp_path / "runs.csv", **{"\x1b[2Jkind": ["p", "q"] * 15})
    assert (
        main(["analyze", path, "--target", "y", "--law", "a=norm:0.5,0.3", "--quiet", *FAST]) == 0
    )
    out = capsys.readouterr().out
    for expected in (
        "norm(loc=0.5, scale=0.3)",
        "empirical",
        "categorical",
        "nested 3-fold",
        "gap",
    ):
        assert expected in out
    assert out.index("\n  b ") < out.index("\n  a ")
    assert "\x1b" not in out


def test_several_outputs_with_a_test_set(tmp_path, capsys):
    extra = {"z": lambda frame: 3 * frame.a, "flat": 1.0}
    path, test = table(tmp_path / "runs.csv", **extra), table(tmp_path / "test.csv", 1, **extra)
    targets = ["--target", "y", "--target", "z", "--target", "flat"]
    assert (
        main(["analyze", path, *targets, "--test", test, "--law", "unif:0,1", "--json", *FAST]) == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert list(result["outputs"]["flat"]) == ["undefined"]
    assert result["outputs"]["z"]["q2_method"].startswith("test set")
    y, z = pd.read_csv(path)[["y", "z"]].var()
    assert result["aggregate"]["total"]["a"] == pytest.approx((0.2 * y + z) / (y + z), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--target z", "'a', 'b', 'y'"),
        ("--target flat", "undefined"),
        ("--target y --kernel rbf", "'gaussian'"),
        ("--target y --law a=beta:1,2", "'triang'"),
        ("--target y --law a=norm:1", "do not fit"),
        ("--target y --law unif:0,0.5", "outside the support"),
        ("--target y --inputs y", "both a target and an input"),
        ("--target y --test nowhere.csv", "Cannot read"),
        ("--target y --delimiter ;;", "one character"),
    ],
)
def test_bad_input_exits_with_two(tmp_path, capsys, options, message):
    assert main(["analyze", table(tmp_path / "runs.csv", flat=1.0), *options.split()]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err


def test_the_demo_recovers_the_true_indices(capsys):
    assert main(["demo", "--quiet"]) == 0
    out = capsys.readouterr().out
    rows = [line.split() for line in out.splitlines() if "uniform on" in line]
    assert [row[3] for row in rows[:3]] == ["0.433", "0.243", "0.192"]
    assert all(abs(float(row[1]) - float(row[3])) < 0.1 for row in rows)
    assert "They agree" in out


def test_two_values_suggest_the_logistic_loss_and_weights_count_trials(tmp_path, capsys):
    trials = np.arange(30) % 4
    frame = pd.read_csv(table(tmp_path / "runs.csv", trials=trials), index_col=0)
    frame.assign(y=np.where(frame.y > 1.5, "pass", "fail")).to_csv(path := tmp_path / "runs.csv")
    arguments = ["analyze", str(path), "--target", "y", "--sample-weight", "trials", *FAST]
    assert main(arguments) == 0 and "--loss logistic" in capsys.readouterr().err

    model = str(tmp_path / "model.npz")
    assert (
        main([*arguments, "--loss", "logistic", "--json", "--save", model, "--learning-curve"]) == 0
    )
    out, err = capsys.readouterr()
    result = json.loads(out)["outputs"]["y"]
    expected = rgs.RGSRegressorCV(max_order=1, cv=3, loss=rgs.Logistic())
    expected.fit(frame[["a", "b"]], frame.y > 1.5, sample_weight=trials)
    assert [*result["total"].values()] == pytest.approx(expected.sobol_.total, abs=1e-4)
    assert (result["scale"], result["rows"]) == ("log odds", 22) and "--loss" not in err
    assert main(["predict", model, str(path), "--json"]) == 0
    predictions = json.loads(capsys.readouterr().out)["predictions"]["y"]
    assert predictions == pytest.approx(expected.predict(frame[["a", "b"]]), abs=1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--loss", "logistic"], "in line 2, and under Logistic()"),
        (["--loss", "huber"], "as in huber:0.2"),
        (["--loss", "quantile:2"], "level"),
        (["--sample-weight", "y"], "--sample-weight takes one column"),
        (["--sample-weight", "w"], "Give 0 or more"),
    ],
)
def test_a_wrong_loss_or_weight_is_refused(tmp_path, capsys, flags, message):
    path = table(tmp_path / "runs.csv", w=np.arange(30) % 3 - 1)
    assert main(["analyze", path, "--target", "y", *flags]) == 2
    assert message in capsys.readouterr().err


def test_the_text_says_where_a_shape_binds_and_what_it_costs(tmp_path, capsys):
    x = np.linspace(0, 10, 30)
    pd.DataFrame({"a": x[np.arange(30) * 7 % 30]}).eval("y = sin(a / 4)").to_csv(tmp_path / "r.csv")
    assert (
        main(["analyze", str(tmp_path / "r.csv"), "--target", "y", "--increasing", "a", *FAST]) == 0
    )
    found = re.search(r"binds where a is ([\d.]+).*, and costs (\S+)", capsys.readouterr().out)
    place, cost = map(float, found.groups())
    # No rising function loses less than the isotonic regression.
    least = np.mean((isotonic_regression(y := np.sin(x / 4)).x - y) ** 2) / y.var()
    assert 1.5 * np.pi < place <= 10 and least < cost < 0.25
