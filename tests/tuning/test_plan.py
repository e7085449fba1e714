"""What is decided before a fit, and that the output says so."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from problems import sample

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.tuning.plan import Plan, make_plan

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def plan(n=30, d=4, weighted=False, aliased=False, factorial=False, **settings):
    model = rgs.RGSRegressorCV(inputs=(0, 1), **settings)
    options = model._options(has_weights=weighted)
    space = model._space(np.random.default_rng(0).random((n, d)), options, None)
    return make_plan(options, space, aliased=aliased, factorial=factorial)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"weighted": True, "loss": rgs.Huber(1), "max_groups": 2},
        {"constraints": [rgs.Ball(1)], "radius": 1, "kernel": "matern"},
        {"max_order": 3},
        {"max_order": 2, "d": 2},
        {"max_order": 2, "d": 31},
        {"groups": [0, 1, (0, 1)], "d": 2},
        {"max_centres": 30},
    ],
    ids=str,
)
def test_these_options_leave_the_plan_as_it_is(settings):
    assert plan(**settings) == Plan("adaptive", guided=True)


@pytest.mark.parametrize(
    ("settings", "expected", "said"),
    [
        ({"n": 601}, ("adaptive", False, None), "more than 600 runs"),
        ({"n": 1001, "weighted": True}, ("adaptive", False, 1000), "low rank"),
        ({"max_centres": 20, "solver": "conic"}, ("adaptive", True, None), "stay exact"),
        ({"aliased": True}, ("adaptive", False, None), "cannot show"),
        ({"max_order": 2}, ("adaptive", False, None), "rule out"),
        ({"radius": 1}, ("adaptive", True, None), "kernels that are learned"),
        ({"factorial": True, "procedure": "adaptive"}, ("adaptive", True, None), "exact ones"),
        ({"factorial": True, "procedure": "gs"}, ("gs", False, None), "exact ones"),
        ({"mus": [1]}, ("ridge", False, None), "So the procedure is 'ridge'"),
        ({"loss": rgs.Quantile()}, ("gs", False, None), "not a quantile"),
        ({"procedure": "paper", "radius": 1}, ("gs", False, None), "cannot keep balls"),
    ],
    ids=str,
)
def test_each_departure_is_explained(settings, expected, said):
    found = plan(**settings)
    assert (found.procedure, found.guided, found.centres) == expected and not found.exact
    assert len(found.notes) == 1 and said in found.notes[0] and said in str(found)


def test_what_the_user_asks_for_needs_no_note():
    assert plan(procedure="paper") == Plan("ridge")
    assert plan(n=601, guided=False) == Plan("adaptive")
    assert plan(factorial=True) == Plan("adaptive", guided=True, exact=True)


def test_a_factorial_keeps_its_exact_indices_until_an_option_binds():
    X = np.array([*itertools.product([0.0, 1, 2], repeat=3)])
    y = X[:, 0] + X[:, 1] * X[:, 2]
    free = rgs.RGSRegressorCV(cv=2).fit(X, y)
    idle = {"max_groups": 7, "loss": rgs.Huber(50), "constraints": [rgs.Bounds(-9, 19)]}
    same = rgs.RGSRegressorCV(cv=2, **idle).fit(X, y, sample_weight=1 + 1e-9 * X[:, 0])
    assert same.sobol_.is_exact and np.allclose(same.sobol_.total, free.sobol_.total)
    for binding in ({"max_groups": 2}, {"constraints": [rgs.ForceOut((1, 2))]}):
        model = rgs.RGSRegressorCV(cv=2, **binding).fit(X, y)
        assert not model.sobol_.is_exact and not model.sobol_.terms[1, 2]
        assert "not the exact ones" in model.notes_[-1]


def test_the_result_is_frozen_and_is_what_is_saved(tmp_path):
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, max_order=1).fit(*sample())
    assert model.result_.sobol is model.sobol_ and model.result_.tuning.plan is model.plan_
    with pytest.raises(AttributeError):
        model.result_.gap = 0.0
    q2, model.q2_ = model.q2_, 7.0
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    assert (loaded.q2_, loaded.plan_, loaded.notes_) == (q2, model.plan_, model.notes_)


def test_a_summary_of_many_outputs_says_whose_method_ran_and_what_was_left_out():
    X, y = sample()
    result = rgs.analyze(X, np.add.outer(y, range(5)), inputs=(0, 1), cv=2, max_order=1)
    text = " ".join(str(result).split())
    assert "For 5 of 5 fits, the method is ours, not the paper's" in text
    assert text.count("No guide is sought") == 1


def test_the_command_says_whose_method_ran_and_what_each_gap_proves(tmp_path, capsys):
    X = 0.1 + np.random.default_rng(0).random((30, 2))
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": X[:, 0] ** 2 / X[:, 1]})
    table.to_csv(path := tmp_path / "runs.csv", index=False)

    def printed(*flags):
        assert main(["analyze", str(path), "--target", "y", "--folds", "2", *flags]) == 0
        return " ".join(capsys.readouterr().out.split())

    ours = printed()
    assert "ours, not the paper's: a ridge regression on the predictions of a Gaussian" in ours
    assert "for the paper's criterion on 3 of 3 groups, which only screens the inputs" in ours
    assert "predictions, which gives the metamodel" in ours
    text = printed("--max-order", "1")
    assert "No guide is sought" in text and "which selects the groups" in text
    found = json.loads(printed("--procedure", "paper", "--json"))["outputs"]["y"]
    assert (found["procedure"], found["method"][:11], found["notes"]) == (
        "ridge",
        "the paper's",
        [],
    )
