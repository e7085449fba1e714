import base64
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shapes import violation

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

pytestmark = pytest.mark.usefixtures("in_scratch")


def analyze(*flags):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((30, 2)), columns=["a<b>", "c"])
    y = np.tanh(12 * (frame["a<b>"] - 0.5)) - frame.c**2 + 0.1 * rng.normal(size=30)
    frame.assign(y=y).to_csv("runs.csv", index=False)
    return main(
        ["analyze", "runs.csv", "--target", "y", "--law", "unif:0,1", "--folds", "3", *flags]
    )


def test_the_flags_constrain_the_saved_model_and_the_json_has_the_proofs(capsys):
    flags = "--increasing a<b> --decreasing C --concave c,c --bounds -1.9, --json --save m.npz"
    assert analyze(*flags.split()) == 0
    result, model = json.loads(capsys.readouterr().out)["outputs"]["y"], rgs.load("m.npz")
    wanted = [rgs.Increasing("a<b>"), rgs.Decreasing("c"), rgs.Concave("c"), rgs.Bounds(-1.9)]
    assert model.constraints == wanted
    assert [
        row["violation_bound"] for row in result["constraints"]
    ] == model.violation_bounds_.tolist()
    assert result["free_q2"] == model.free_q2_ > 0.9
    line = pd.DataFrame({"a<b>": np.linspace(0, 1, 300), "c": 0.5})
    assert violation(rgs.Increasing(0), model.predict(line)) <= model.violation_bounds_[0] < 1e-3


def test_the_report_draws_the_free_fit_and_the_text_names_a_contradiction(capsys):
    assert analyze("--convex", "a<b>", "--report", "r.html") == 0
    text, page = " ".join(capsys.readouterr().out.split()), Path("r.html").read_text("utf-8")
    assert "The runs contradict Convex(input='a<b>')" in text
    assert "holds everywhere to within" in text
    assert "With and without the constraints" in page
    assert "a<b>" not in page
    curves = re.findall(r'alt="Main effect[^"]*"[^>]*base64,([^"]*)"', page)
    assert [b">free<" in base64.b64decode(curve) for curve in curves] == [True, True]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--increasing y", "input after --increasing"),
        ("--bounds 1", "two numbers with a comma"),
        ("--bounds 0,5,1,5", "two numbers with a comma"),
        ("--bounds nan,1", "finite"),
        ("--bounds ,", "no limit"),
        ("--bounds 2,1", "Swap them"),
        ("--convex c --block pair=c,a<b>", "cannot move alone"),
        ("--convex c --solver descent", "descent solver cannot"),
    ],
)
def test_a_bad_constraint_is_bad_input(flags, message, capsys):
    assert analyze(*flags.split()) == 2
    assert message in capsys.readouterr().err
