import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from problems import sample
from scipy import stats
from sklearn.model_selection import ShuffleSplit

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

X, y = sample(12, 2)
GRAMS = rgs.anova_grams(X, inputs=(0, 1))
PROBLEM = rgs.Problem(GRAMS, y, 0.01)
FRAME = pd.DataFrame(X, columns=["a", "b"])


def changed(array, index, value):
    copy = array.astype(object if isinstance(value, str) else float)
    copy[index] = value
    return copy


def tuned(**settings):
    return rgs.RGSRegressorCV(**settings).fit(X, y)


CASES = {
    "one value per row": lambda: rgs.Problem(GRAMS, y[:-1], 1),
    r"y contains NaN at index \[3\]": lambda: rgs.Problem(GRAMS, changed(y, 3, np.nan), 1),
    "y is constant": lambda: rgs.Problem(GRAMS, 0.3 + 1e-16 * y, 1),
    "range of y": lambda: rgs.Problem(GRAMS, 1e200 * y, 1),
    "Complex": lambda: rgs.Problem(GRAMS, 1j * y, 1),
    "mu is negative": lambda: rgs.Problem(GRAMS, y, -1),
    "gamma is negative": lambda: rgs.Problem(GRAMS, y, 1, [0, 0, -1]),
    "radius is negative": lambda: rgs.Problem(GRAMS, y, 1, 0, -1),
    "mu contains NaN or inf": lambda: rgs.Problem(GRAMS, y, np.inf),
    "radius contains NaN": lambda: rgs.Problem(GRAMS, y, 1, 0, np.nan),
    "each of the 3 groups": lambda: rgs.Problem(GRAMS, y, [1, 2]),
    r"no value for group \(1,\)": lambda: rgs.Problem(GRAMS, y, {(0,): 1}),
    r"Unknown group in radius: \(5,\)": lambda: rgs.Problem(GRAMS, y, 1, 0, {(5,): 1}),
    "non-empty mapping": lambda: rgs.Problem(list(GRAMS.values()), y, 1),
    "must be square": lambda: rgs.Problem({0: X}, y, 1),
    "same rows": lambda: rgs.Problem({0: np.eye(12), 1: np.eye(3)}, y, 1),
    "'k' is not symmetric": lambda: rgs.Problem({"k": np.tri(12)}, y, 1),
    "not positive semidefinite": lambda: rgs.Problem({0: np.diag([1.0] * 11 + [-1e-7])}, y, 1),
    "Too few rows: n_samples=2": lambda: rgs.RGSRegressor().fit(X[:2], y[:2]),
    "Too few rows to tune": lambda: rgs.RGSRegressorCV().fit(X[:9], y[:9]),
    "weight 0": lambda: rgs.mu_max(GRAMS, y, [1, 0, 1]),
    "tol must be positive": lambda: rgs.solve_descent(PROBLEM, 0),
    "max_iter must be": lambda: rgs.solve_descent(PROBLEM, max_iter=0),
    "one row per group": lambda: rgs.certify(PROBLEM, 0, np.zeros((12, 3))),
    "theta contains NaN": lambda: rgs.certify(PROBLEM, 0, np.full((3, 12), np.nan)),
    "single number": lambda: rgs.certify(PROBLEM, y, np.zeros((3, 12))),
    "conic solver 'osqp'.*CLARABEL": lambda: rgs.solve_conic(PROBLEM, solver="osqp"),
    "refused its options": lambda: rgs.solve_conic(PROBLEM, solver_options={"speed": 1}),
    "direct_solve_method.*Correct solver_options": lambda: rgs.solve_conic(
        PROBLEM, solver_options={"direct_solve_method": "guess"}
    ),
    "solver_options must map": lambda: rgs.solve_conic(PROBLEM, solver_options="verbose"),
    "problem is a dict. Build": lambda: rgs.solve_descent(GRAMS),
    "problem is a list. Build": lambda: rgs.certify([], 0, np.zeros((3, 12))),
    "random_state is -1.*Generator": lambda: tuned(random_state=-1),
    "`n_jobs` is 0": lambda: tuned(n_jobs=0),
    "takes no X_test": lambda: rgs.run_study(
        {"fixed": rgs.RGSRegressor()}, rgs.KnownFunction.ishigami(), 12, test_set=True
    ),
    "formulation 'x'.*spectral": lambda: rgs.solve_conic(PROBLEM, formulation="x"),
    "mus must be": lambda: rgs.solve_path(GRAMS, y, []),
    "kernel 'mattern'.*'matern'": lambda: rgs.anova_grams(X, "mattern"),
    "no length scale": lambda: rgs.Kernel("linear", 2),
    "from 0.005 to 100": lambda: rgs.Kernel("matern", 1e4),
    "kernel is not symmetric": lambda: rgs.anova_grams(X, lambda x, z: x + 2 * z),
    "kernel is not positive": lambda: rgs.anova_grams(X, lambda x, z: abs(x - z)),
    "elementwise": lambda: rgs.anova_grams(X, lambda x, z: min(x, z)),
    "kernel has 3 entries": lambda: rgs.anova_grams(X, ["matern"] * 3),
    "Reshape": lambda: rgs.anova_grams(y),
    "'x1' contains NaN in row 4": lambda: rgs.anova_grams(changed(X, (4, 1), np.nan)),
    "'x0' holds 'high' in row 2": lambda: rgs.anova_grams(changed(X, (2, 0), "high")),
    "A category is": lambda: rgs.anova_grams(changed(X, 0, np.nan), inputs="categorical"),
    "'x0' is .* outside the support": lambda: rgs.anova_grams(X, inputs=(0.5, 1)),
    r"outside the support.*poisson": lambda: rgs.anova_grams(X, inputs=stats.poisson(2)),
    "low below high": lambda: rgs.anova_grams(X, inputs=(1, 0)),
    "not valid": lambda: rgs.anova_grams(X, inputs=stats.norm(0, -1)),
    "frozen": lambda: rgs.anova_grams(X, inputs=[stats.norm, stats.norm]),
    "more than 20000 values": lambda: rgs.anova_grams(X, inputs=stats.randint(0, 10**9)),
    "input 'c'.*'a', 'b'": lambda: rgs.anova_grams(FRAME, inputs={"c": (0, 1)}),
    "'uniform'.*'empirical'": lambda: rgs.anova_grams(X, inputs="uniform"),
    "max_order must be": lambda: rgs.anova_grams(X, max_order=0),
    "Both max_order and groups": lambda: rgs.anova_grams(X, max_order=1, groups=[(0,)]),
    "each once": lambda: rgs.anova_grams(X, groups=[(0, 1), (1, 0)]),
    "ambiguous": lambda: rgs.RGSRegressor([1, 2], groups=[(1,), (0,)]).fit(X, y),
    r"need about .* GB.*max_order": lambda: rgs.anova_grams(np.zeros((20_000, 8))),
    "the limit is 100000": lambda: rgs.anova_grams(np.zeros((3, 40)), max_order=40),
    "in that order": lambda: rgs.RGSRegressor().fit(FRAME, y).predict(FRAME[["b", "a"]]),
    "has 1 columns": lambda: rgs.RGSRegressor().fit(X, y).predict(X[:, :1]),
    "solver 'fast'.*'descent'": lambda: rgs.RGSRegressor(solver="fast").fit(X, y),
    "procedure 'lasso'.*'gs'": lambda: tuned(procedure="lasso"),
    "cannot keep balls": lambda: tuned(procedure="ridge", radius=1),
    "has no lambda": lambda: tuned(procedure="gs", lambdas=[1]),
    "lambdas contains 0": lambda: tuned(lambdas=[0]),
    "exactly once": lambda: tuned(cv=ShuffleSplit(3, random_state=0)),
    "exceeds the 12 rows": lambda: tuned(cv=13),
    "both X_test and y_test": lambda: rgs.RGSRegressorCV().fit(X, y, X_test=X),
}


@pytest.mark.parametrize("message", CASES)
def test_the_error_names_the_cause(message):
    with pytest.raises(rgs.InputError, match=message):
        CASES[message]()


def test_the_callers_arrays_are_neither_changed_nor_kept():
    inputs, output, mu, start = X.copy(), y.copy(), np.full(3, 0.01), np.ones((3, 12))
    grams = {group: K.copy() for group, K in GRAMS.items()}
    arrays = [inputs, output, mu, start, *grams.values()]
    before = [array.copy() for array in arrays]
    problem, model = rgs.Problem(grams, output, mu), rgs.RGSRegressor(mu).fit(inputs, output)
    objective, predicted = rgs.solve_descent(problem, warm_start=start).objective, model.predict(X)
    rgs.solve_conic(problem)
    rgs.certify(problem, 0, start)
    for array, original in zip(arrays, before, strict=True):
        assert np.array_equal(array, original)
        array[...] = 0
    assert rgs.solve_descent(problem).objective == pytest.approx(objective)
    assert np.array_equal(model.predict(X), predicted)


def test_heavy_libraries_load_only_when_used():
    heavy = {"cvxpy", "pandas", "sklearn", "matplotlib"}
    script = (
        f"import sys, rgs_cvx; rgs_cvx.Problem, rgs_cvx.certify; print({heavy} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_a_default_fit_and_a_descent_do_not_load_cvxpy():
    script = (
        "import sys, numpy as np, rgs_cvx as rgs; X = np.random.default_rng(0).random((15, 2)); "
        "rgs.RGSRegressorCV().fit(X, X[:, 0]); "
        "rgs.solve_path(rgs.anova_grams(X), X[:, 0], [0.01]); "
        "print({'cvxpy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize("verbose", [False, True])
def test_a_windowed_program_needs_no_standard_error(verbose, monkeypatch, capsys):
    X = np.random.default_rng(0).random((12, 2))
    monkeypatch.setattr("rgs_cvx._util.parallel.PROGRESS_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert rgs.analyze(X, X, cv=2, guided=False, verbose=verbose).outputs["y0"].total[0] > 0.99
    ishigami = rgs.KnownFunction.ishigami()
    assert len(rgs.run_study({"e": rgs.RGSRegressor()}, ishigami, 12, 0, 1, verbose=verbose))
    assert main(["analyze", "no such file"]) == 2
    assert capsys.readouterr().out == ""
