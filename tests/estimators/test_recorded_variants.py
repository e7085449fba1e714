"""Every variant keeps its recorded answer, and exposes the problem that gave it."""

import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recorded_variants import FILE, NAMES, POINTS, X, Y, answers, fitted

import rgs_cvx as rgs

RECORDED = json.loads(FILE.read_text())
# These impose a shape wherever a search finds it broken, and agree only to a few of its tolerances.
SEARCHED = ("decreasing", "bounds", "increasing")


@pytest.fixture(scope="module", params=NAMES)
def named(request):
    return request.param, fitted(request.param)


def test_the_recorded_answer_is_kept(named):
    name, model = named
    found, recorded = answers(model), RECORDED[name]
    is_searched = any(word in name for word in SEARCHED)
    assert found["support"] == recorded["support"]
    # Without noise, the objective only reflects how little noise the proof had to assume.
    if "without noise" not in name:
        rel = 1e-3 if is_searched else 1e-6
        assert found["objective"] == pytest.approx(recorded["objective"], rel=rel)
    assert_allclose(
        found["predictions"], recorded["predictions"], atol=3e-3 if is_searched else 1e-4
    )


def test_the_oracle_solves_the_exposed_problem_to_the_same_objective(named):
    model = named[1]
    problem, solution = model.problem_, model.solution_
    assert (solution.objective, solution.gap) == (model.objective_, model.gap_)
    assert rgs.solve_conic(problem).objective == pytest.approx(model.objective_, rel=3e-8)
    assert rgs.certify(problem, solution.intercept, solution.theta).gap <= 1e-8
    if not getattr(model, "approximation_", None):
        assert solution.support == model.support_
        assert_allclose(solution.fitted[: len(X)], model.predict(X), atol=1e-7)


def test_a_loaded_model_rebuilds_its_problem_or_says_why_not(named, tmp_path):
    name, model = named
    assert pickle.loads(pickle.dumps(model)).problem_.groups == model.problem_.groups
    rgs.save(model, tmp_path / "model.npz")
    loaded = rgs.load(tmp_path / "model.npz")
    if model.problem_.lower.size or "low rank" in name:
        assert not hasattr(loaded, "solution_")
        with pytest.raises(rgs.InputError, match=r"loaded from a file.*Fit it again"):
            _ = loaded.problem_
    else:
        assert rgs.solve(loaded.problem_).objective == pytest.approx(model.objective_, rel=1e-7)
        assert_allclose(loaded.solution_.theta, model.solution_.theta, rtol=1e-9)
    assert_allclose(loaded.predict(POINTS), model.predict(POINTS))


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("settings", [{}, {"max_centres": 20}, {"procedure": "ridge", "mus": [9]}])
def test_an_empty_support_gives_a_problem_with_radius_zero(settings):
    noise = np.repeat([-1.0, 1.0], len(X) // 2)  # each point has both
    model = rgs.RGSRegressorCV(inputs=(0, 1), cv=2, **settings).fit(np.vstack([X[::2]] * 2), noise)
    assert model.support_ == ()
    assert not model.problem_.radius.any()
    assert rgs.solve_conic(model.problem_).objective == pytest.approx(noise.var(), rel=1e-9)
    assert model.objective_ == pytest.approx(noise.var(), rel=1e-9)


def test_terms_of_the_users_own_leave_no_problem():
    model = rgs.RGSRegressor(0.01, inputs=(0, 1), max_order=1).cvxpy_model(X, Y)
    fit = model.solve(constraints=[model.hilbert_norm(0) ** 2 <= 1])
    assert (fit.problem_, fit.solution_) == (None, None)
    assert model.solve().solution_.converged
    assert not hasattr(rgs.RGSRegressor(), "problem_")
