"""Patterns for columns, laws with named parameters, and targets that hold labels."""

import json

import numpy as np
import pandas as pd
import pytest
from jobs import TABLES, read, values, write
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

pytestmark = pytest.mark.usefixtures("in_scratch")
NAMES = ["params_a", "params_b", "a*b", "x[1]", "x[2]", "x1", "t:k=2", "y1", "y2"]
RUNS = pd.DataFrame(np.random.default_rng(0).random((30, len(NAMES))), columns=NAMES)


def job_of(flags, frame=RUNS):
    return read(write("runs.csv", frame.to_csv(index=False)), *flags.split())[0]


@pytest.mark.parametrize(
    ("flags", "inputs", "targets"),
    [
        ("--target y? --inputs params_*", NAMES[:2], ["y1", "y2"]),
        ("--target Y* --inputs PARAMS_*,x1", [*NAMES[:2], "x1"], ["y1", "y2"]),
        ("--target y[1-2] --inputs *", NAMES[:-2], ["y1", "y2"]),
        ("--target y1 --ignore y* x*", [*NAMES[:3], "t:k=2"], ["y1"]),
        ("--target y* --ignore y2 --inputs a*b x[1]", ["a*b", "x[1]"], ["y1"]),
        ("--target y1 --inputs x[*]", ["x[1]", "x[2]"], ["y1"]),
        ("--target y* --inputs y2 x1 --ignore x*", ["x1", "y2"], ["y1"]),
        ("--target y1 --inputs params* --ignore *_b", ["params_a"], ["y1"]),
        ("--target y1 --inputs x* --groups x1", ["x[1]", "x[2]"], ["y1"]),
    ],
)
def test_patterns(flags, inputs, targets):
    roles = job_of(flags).roles
    assert (roles.inputs, roles.targets) == (inputs, targets)


@pytest.mark.parametrize("flag", ["--inputs", "--ignore", "--target"])
def test_a_pattern_that_matches_nothing_is_refused(flag):
    with pytest.raises(rgs.InputError, match=r"pattern in runs.csv: 'z\*'\. Use one of"):
        job_of(f"--target y1 {flag} z*")


@pytest.mark.parametrize(
    ("option", "law"),
    [
        ("x1=gumbel_r:loc=50,scale=8", stats.gumbel_r(50, 8)),
        ("x1=lognorm:s=0.5,scale=2", stats.lognorm(0.5, scale=2)),
        ("x1=lognorm:0.5,2", stats.lognorm(2, scale=np.exp(0.5))),
        ("x*=truncnorm:a=-1,b=inf", stats.truncnorm(-1, np.inf)),
        ("x1=binom:p=0.3,n=10", stats.binom(10, 0.3)),
        ("expon:scale=1e-3", stats.expon(scale=1e-3)),
    ],
)
def test_a_law_has_the_meaning_of_scipy_if_its_numbers_are_named(option, law):
    levels = [0.1, 0.5, 0.99]
    assert job_of(f"--target y1 --law {option}").laws["x1"].ppf(levels) == pytest.approx(
        law.ppf(levels)
    )


def test_a_column_with_a_law_may_hold_the_signs_of_the_option():
    assert job_of("--target y1 --law t:k=2=empirical").laws == {"t:k=2": "empirical"}
    assert job_of("--target y1 --law t:k=2=norm:loc=3").laws["t:k=2"].mean() == 3


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("norm:0,scale=2", "cannot be mixed. Write norm:loc=...,scale=..."),
        ("gumbel_r:50,8", "needs named numbers"),
        ("gamma:scale=2", "needs 'a'"),
        ("norm:mu=1", "takes only 'loc', 'scale'"),
        ("norm:loc=1,loc=2", "once each"),
        ("poisson:mu=1,scale=2", "takes only 'mu', 'loc'"),
        ("norm:loc=nan", "plain number"),
        ("unif:low=0,high=1", "'unif' is none"),
        ("describe:a=1", "'describe' is none"),
        ("norm:scale=-1", "not valid"),
    ],
)
def test_a_misspelt_law_is_refused(law, message, capsys):
    path = write("runs.csv", RUNS.to_csv(index=False))
    assert main(["analyze", path, "--target", "y1", "--law", f"x1={law}"]) == 2
    assert message in capsys.readouterr().err


PASSES = RUNS.x1 + 0.2 * RUNS.y1 > 0.6
LABELLED = RUNS[["x1", "y1"]].assign(y=np.where(PASSES, "pass", "fail"))


def test_two_labels_are_0_and_1_in_the_runs_and_in_a_test_set():
    frame = LABELLED.copy()
    frame.loc[:2, "y"] = ["crashed", "NA", frame.y[2].upper()]
    path, test = write("runs", frame.to_csv(index=False)), write("test", LABELLED[PASSES].to_csv())
    job, said, _ = read(
        path, *["--target", "y", "--missing", "crashed", "--drop-missing", "--test"], test
    )
    assert values(job)["y"] == PASSES[2:].tolist()
    assert set(job.test.frame().y) == {1}
    assert "'fail' as 0 and 'pass' as 1" in said.lower()


def test_more_labels_are_refused_without_advice_to_ignore_the_target():
    with pytest.raises(
        rgs.InputError, match=r"'laminar', 'mixed', 'slug'. A target must be numeric"
    ):
        read(TABLES / "class_target.csv", "--target", "y")
    with pytest.raises(rgs.InputError, match="'oops' is not a usable value") as caught:
        job_of("--target y", LABELLED.assign(y=["oops", *range(29)]))
    assert "ignore" not in str(caught.value)


def test_labels_give_the_indices_of_their_numbers_in_python_and_in_the_command(capsys):
    X, options = LABELLED[["x1", "y1"]], {"cv": 2, "guided": False}
    expected = rgs.analyze(X, PASSES * 1.0, **options).aggregate.total
    for y in (LABELLED.y, LABELLED[["y"]].astype("category"), LABELLED.y.tolist()):
        with pytest.warns(rgs.DataWarning, match="'fail' as 0 and 'pass' as 1"):
            assert rgs.analyze(X, y, **options).aggregate.total == pytest.approx(expected)
    path = write("runs", LABELLED.to_csv(index=False))
    assert main(["analyze", path, *["--target", "y", "--folds", "2", "--unguided", "--json"]]) == 0
    total = json.loads(capsys.readouterr().out)["outputs"]["y"]["total"]
    assert list(total.values()) == pytest.approx(expected, abs=1e-6)
    with pytest.warns(rgs.DataWarning):
        result = rgs.analyze(X, LABELLED.y, X_test=X, Y_test=LABELLED.y.to_numpy(), **options)
    assert result.models["y"].held_out_[:, 0].tolist() == PASSES.tolist()
    with pytest.raises(rgs.InputError, match="must be numeric"):
        rgs.analyze(X, [*"abc"] * 10)


@pytest.mark.parametrize(
    "labels", [("No", "Partial"), ("+", "-"), ("1st", "2nd"), ("crack", "none")]
)
def test_any_two_labels_will_do(labels):
    text = "a,y\n" + "".join(f"0.{k},{labels[k > 3]}\n" for k in range(1, 7))
    assert values(read(write("runs", text), "--target", "y")[0])["y"] == [0, 0, 0, 1, 1, 1]


def test_a_constant_test_set_is_called_that(capsys):
    runs = "a,y\n" + "".join(f"0.{k},{k * k}\n" for k in range(1, 10)) * 2
    test = write("test", "a,y\n" + "".join(f"0.{k},4\n" for k in range(1, 10)) * 2)
    assert main(["analyze", write("runs", runs), "--target", "y", "--test", test]) == 2
    assert "The test set's y is constant" in capsys.readouterr().err
