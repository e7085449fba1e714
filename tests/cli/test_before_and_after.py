"""One study through the command: design, analyze and propagate."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from rgs_cvx.cli.main import main

LAWS = "# inputs\na=unif:0,1\n\n b = norm: 0, 1\nk=categorical:p=0.25,q=0.75\nm=categorical:1,2\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("laws.txt").write_text(LAWS)


def printed(words, capsys):
    capsys.readouterr()
    assert main(words.split()) == 0
    return capsys.readouterr().out


def test_the_laws_are_typed_once_from_the_design_to_the_decision(capsys):
    printed("design 20 --laws laws.txt --output first.csv", capsys)
    more = printed("design 12 --laws laws.txt --existing first.csv", capsys)
    runs = pd.concat([pd.read_csv("first.csv"), pd.read_csv(io.StringIO(more))])
    assert runs["k"].value_counts().to_dict() == {"q": 24, "p": 8} and runs["m"].sum() == 48
    runs.assign(y=runs.a + runs.b + (runs.k == "p") + runs.m).to_csv("runs.csv", index=False)
    text = printed(
        "analyze runs.csv --target y --laws laws.txt --folds 3 --save m.npz --json", capsys
    )
    found = json.loads(text)["outputs"]["y"]
    assert not found["findings"] and found["laws"]["m"] == "categorical: 1 0.5, 2 0.5"
    fixed = "--law k=categorical:q --law m=categorical:2 --law a=categorical:0.5"
    text = printed(f"propagate m.npz {fixed} --threshold 3.5 --quantile 0.5 --json", capsys)
    figures = json.loads(text)["figures"]
    assert figures["probability"]["value"] == pytest.approx(0.1587, abs=1e-3)
    assert figures["quantile 0.5"]["value"] == pytest.approx(2.5, abs=1e-3)
    text = printed("propagate m.npz --correlation a,b=0.5 --plot law.svg", capsys)
    assert "inputs are correlated" in text and "<svg" in Path("law.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("design 5", "Declare the inputs"),
        ("design 5 --law unif:0,1", "names no input"),
        ("design 5 --law a=empirical", "no law to draw from"),
        ("design 5 --law k=categorical:a,a", "each once"),
        ("design 5 --law k=categorical:a=0.5,b", "each with its probability"),
        ("design 5 --law k=categorical:a,@b", "formula"),
        ("design 5 --laws laws.txt --output laws.txt", "exists"),
        ("design 5 --laws none.txt", "none.txt"),
        ("propagate laws.txt", "not a saved"),
        ("propagate m.npz --plot law.txt", "End its name"),
    ],
)
def test_bad_input_is_refused(words, message, capsys):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err and Path("laws.txt").read_text() == LAWS
