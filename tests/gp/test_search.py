from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats

from rgs_cvx.gp.learner import Learner
from rgs_cvx.gp.search import moves
from rgs_cvx.gp.search.kernels import TrialKernels
from rgs_cvx.gp.search.transforms import BentResponse, OutputRange
from rgs_cvx.gp.search.trial import Trial
from rgs_cvx.space.anova import AnovaSpace


@pytest.mark.parametrize("search", ["scales", "transform", "direction", "variances"])
def test_each_search_has_the_gradient_of_its_objective(search, monkeypatch):
    X, y = sample(d=4)
    space = AnovaSpace.of(X, {1: "brownian"}, inputs={0: (0, 1), 2: stats.beta(2, 2)})
    learner, checked = Learner(space, y, np.linspace(0.5, 2, len(y)), space.groups), []
    y, response = learner.y, learner.response
    if search != "scales":
        response = BentResponse(y, response.precisions, 0.9 * y, 0.1, 1.0, OutputRange.of(y))
    trial = Trial.neutral(learner.kernels, response, 0.5)

    def checking(objective, start, *_):
        x = start.flat() - 0.3 * np.random.default_rng(0).random(len(start.flat()))

        def value(x):
            return objective(start.like(x))[0]

        numeric = [(value(x + h) - value(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
        assert_allclose(objective(start.like(x))[1].flat(), numeric, atol=1e-4)
        checked.append(len(x))
        return start, 0.0

    monkeypatch.setattr(moves, "minimised", checking)
    if search == "variances":
        moves.with_variances(replace(trial, members=[(0,), (3,), (0, 1), (1, 2, 3)]))
    else:
        (moves.with_direction if search == "direction" else moves.with_scales)(trial)
    assert checked == [{"scales": 11, "direction": 18}.get(search, 14)]


def test_interpolated_kernels_are_close_to_the_exact_ones():
    X, _ = sample(d=2)
    inputs = [stats.beta(2, 3), "empirical"]
    space, shape = AnovaSpace.of(X, "auto", inputs=inputs), np.log([[0.4] * 2, [0.3] * 2])
    trial = TrialKernels(space, [0, 1]).preferring([None, "log"])
    exact, (matrices, _) = space.changed(trial.exact(shape)), trial.at(shape)
    assert exact.column_coordinates() == {"x0": "units", "x1": "log"}
    for matrix, kernel, x in zip(matrices, exact.kernels, exact.design.T, strict=True):
        assert_allclose(matrix, kernel(x, x) / kernel.mean_diagonal, atol=2e-3)
