import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rgs_cvx as rgs

FOLDER = Path(__file__).parent / "expected"
SOLVERS = {"descent": rgs.solve_descent, "conic": rgs.solve_conic}
CERTIFIED = ["brownian_ball", "gaussian_singular", "matern", "matern_deep", "quadratic_weights"]


def load(name):
    case = json.loads((FOLDER / f"{name}.json").read_text())
    space = {"kernel": case["kernel"], "max_order": case["max_order"], "inputs": (0, 1)}
    grams = rgs.anova_grams(case["X"], **space)
    assert list(grams) == [tuple(group) for group in case["groups"]]
    return case, space, grams


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", CERTIFIED)
def test_certified_cases(name, solver):
    case, space, grams = load(f"certified_{name}")
    penalties = {key: case[key] for key in ("mu", "gamma", "radius")}
    solution = SOLVERS[solver](rgs.Problem(grams, case["y"], **penalties))
    assert rgs.mu_max(grams, case["y"]) == pytest.approx(case["mu_max_unit_weights"], rel=1e-12)
    assert solution.objective == pytest.approx(case["objective"], rel=1e-8)
    assert solution.lower_bound <= case["objective"] * (1 + 1e-12)
    assert solution.support == tuple(map(tuple, case["support"]))
    assert_allclose(solution.fitted, case["fitted"], atol=1e-4, rtol=0)

    model = rgs.RGSRegressor(solver=solver, **penalties, **space).fit(case["X"], case["y"])
    assert_allclose(model.predict(case["X"]), case["fitted"], atol=1e-4, rtol=0)
    for key, indices in (
        ("sobol_exact", model.sobol_),
        ("sobol_empirical", model.sobol_empirical_),
    ):
        if key in case:
            assert_allclose(list(indices.terms.values()), case[key], atol=1e-4, rtol=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kernel", ["brownian", "linear", "matern"])
def test_the_r_package(kernel, solver):
    case, _, grams = load(f"rkhsmetamod_{kernel}")
    groups, identity = list(grams), np.eye(len(case["y"]))
    jittered = {g: grams[g] + xi * identity for g, xi in zip(groups, case["jitter"], strict=True)}
    for entry in case["corners"]:
        assert_allclose(jittered[groups[entry["group_index"]]][:5, :5], entry["corner"], atol=1e-7)
    assert rgs.mu_max(grams, case["y"]) == pytest.approx(case["mu_max"], rel=1e-6)
    for fit in case["fits"]:
        solution = SOLVERS[solver](rgs.Problem(jittered, case["y"], fit["mu"], fit["gamma"]))
        parts = np.array([jittered[g] @ row for g, row in zip(groups, solution.theta, strict=True)])
        assert solution.objective == pytest.approx(fit["objective"], rel=1e-4)
        assert solution.objective <= fit["objective"] * (1 + 1e-8)
        assert solution.support == tuple(groups[v] for v in fit["support"])
        assert_allclose(parts, fit["fitted_by_group"], atol=1e-2, rtol=0)
        shares = parts.var(axis=1) / parts.var(axis=1).sum()
        assert_allclose(shares, fit["sobol_empirical"], atol=5e-3, rtol=0)
