from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy import stats
from scipy.optimize import minimize

from rgs_cvx.gp.learner import Learner
from rgs_cvx.gp.search import moves
from rgs_cvx.gp.search.kernels import TrialKernels
from rgs_cvx.gp.search.scoring import scores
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
    trial = Trial.neutral(learner.kernels, response)

    def checking(trial, signal):
        prior = trial.prior
        x = trial.point.flat() - 0.3 * np.random.default_rng(0).random(len(prior.units))

        def loss_and_gradient(x):
            tried = replace(trial, point=trial.point.like(x))
            (gram, changes), (charge, pull, _) = signal(tried.point), prior(x)
            fit = tried.posterior(gram)
            assert_allclose(fit.loss, tried.fit.loss)
            gradient, information = scores(tried, fit, changes)
            assert np.linalg.eigvalsh(information).min() > -1e-8
            return fit.loss + charge, gradient + pull

        steps = 1e-5 * np.eye(len(x))
        numeric = [
            (loss_and_gradient(x + h)[0] - loss_and_gradient(x - h)[0]) / 2e-5 for h in steps
        ]
        assert_allclose(loss_and_gradient(x)[1], numeric, atol=1e-4)
        checked.append(len(x))
        return trial

    monkeypatch.setattr(moves, "likeliest", checking)
    if search == "variances":
        moves.with_variances(replace(trial, members=[(0,), (3,), (0, 1), (1, 2, 3)]))
    else:
        (moves.with_direction if search == "direction" else moves.with_scales)(trial)
    assert checked == [{"scales": 14, "direction": 21}.get(search, 17)]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_ends_near_the_optimum_of_a_general_minimiser(seed):
    rng = np.random.default_rng(seed)
    X = rng.random((60, 3))
    y = np.sin(4 * X[:, 0]) * (1 + X[:, 1]) + 0.1 * rng.normal(size=60)
    space = AnovaSpace.of(X, "auto", inputs=(0, 1))
    learner = Learner(space, y, np.ones(60), space.groups)
    start = Trial.neutral(learner.kernels, learner.response)
    found, prior = moves.with_scales(start), start.prior

    def loss(x):
        return replace(start, point=start.point.like(x)).fit.loss + prior(x)[0]

    assert found.loss == pytest.approx(loss(found.point.flat()))
    best = minimize(loss, found.point.flat(), method="L-BFGS-B", bounds=prior.bounds.T)
    # Within what one parameter costs when it is off by two standard errors.
    assert found.loss < best.fun + 2 < loss(start.point.flat()) - 10


def test_interpolated_kernels_are_close_to_the_exact_ones():
    X, _ = sample(d=2)
    inputs = [stats.beta(2, 3), "empirical"]
    space, shape = AnovaSpace.of(X, "auto", inputs=inputs), np.log([[0.4] * 2, [0.3] * 2, [0.2, 3]])
    trial = TrialKernels(space, [0, 1]).preferring([None, "log"])
    exact, (matrices, _) = space.changed(trial.exact(shape)), trial.at(shape)
    assert exact.column_coordinates() == {"x0": "units", "x1": "log"}
    for matrix, kernel, x in zip(matrices, exact.kernels, exact.design.T, strict=True):
        assert_allclose(matrix, kernel(x, x) / kernel.mean_diagonal, atol=2e-3)
