"""The interior-point method, against the conic solver on the very same inequalities."""

import numpy as np
import pytest
from problems import KERNELS, sample

import rgs_cvx as rgs
from rgs_cvx.constraints import relaxation, solver
from rgs_cvx.constraints.interior import path
from rgs_cvx.optim.conic.backend import Backend


@pytest.fixture
def solved(monkeypatch):
    """Each problem that a fit solved, with its answer. None may need the conic solver."""
    found = []

    def recorded(problem, **settings):
        found.append((problem, solver.solve_program(problem, **settings)))
        return found[-1][1]

    monkeypatch.setattr(relaxation, "solve_program", recorded)
    monkeypatch.setattr(solver, "Backend", lambda: pytest.fail("It fell back on Clarabel."))
    return found


def assert_agrees_with_the_oracle(problem, answer):
    oracle = solver.solve_program(problem, 1e-8, Backend(), is_rough=False)
    assert answer.gap <= 1e-8
    assert answer.objective == pytest.approx(oracle.objective, rel=1e-7)
    assert np.array_equal(answer.hilbert_norms > 0, oracle.hilbert_norms > 0)


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("seed", range(15))
def test_random_sparse_problems(seed, solved):
    rng, (X, y) = np.random.default_rng(seed), sample(15, 2, seed)
    X[-3:] = X[:3] if seed % 2 else X[-3:]
    choices = [
        rgs.Increasing(0, tol=0.01),
        rgs.Concave(1, tol=0.01),
        rgs.Bounds(-0.5, 0.6, tol=0.01),
    ]
    model = rgs.RGSRegressor(
        10 ** rng.uniform(-4, -1),
        rng.choice([0, 0.02]),
        inputs=(0, 1),
        kernel=KERNELS[seed % 5],
        constraints=[choices[seed % 3], rgs.KnownValues([[0.4, 0.6]], [0.1])],
        loss=rng.choice([None, rgs.Huber(0.1), rgs.Quantile(0.3)]),
    )
    model.fit(X, y, rng.random(15) + 0.1 if rng.random() < 0.5 else None)
    assert_agrees_with_the_oracle(*solved[-1])


def test_a_ridge_problem(solved):
    X, y = sample(20, 2)
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, constraints=[rgs.Bounds(-1, 1.1)]).fit(X, y)
    ridges = [pair for pair in solved if pair[0].priors is not None and len(pair[0].targets) > 20]
    assert model.gap_ <= 1e-8
    assert_agrees_with_the_oracle(*min(ridges, key=lambda pair: pair[1].gap))


def test_the_conic_solver_takes_over_where_it_falls_short(monkeypatch):
    X, y = sample(15, 2)
    model = rgs.RGSRegressor(0.004, inputs=(0, 1), loss=rgs.Huber(0.2))
    expected = model.fit(X, y).objective_
    monkeypatch.setattr(path, "MAX_STEPS", 2)
    assert model.fit(X, y).objective_ == pytest.approx(expected, rel=1e-8)
    monkeypatch.setattr(solver, "MAX_FALLBACK_ENTRIES", 0)
    with pytest.warns(rgs.ConvergenceWarning, match="gap"):
        model.fit(X, y)
    assert model.objective_ * (1 - model.gap_) <= expected < model.objective_
