import json
from types import SimpleNamespace

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs

LAWS = [stats.norm(1, 1), stats.norm(2, 1)]


def product(X):
    return X.prod(axis=1)


# The components of x z are 2 (x - 1), z - 2 and their product over 2.
WITH_TERMS = rgs.KnownFunction("xz", product, 2, {(0,): 4, (1,): 1, (0, 1): 1}, LAWS)
WITHOUT_TERMS = rgs.KnownFunction("xz", product, 2, rgs.InputVariances([4, 1], [5, 2], 6), LAWS)


class Guess:
    def __init__(self, inputs=None):
        self.inputs = inputs

    def fit(self, X, y):
        self.sobol_ = SimpleNamespace(terms={(0,): 0.5, (0, 1): 0.5})


def study(estimator, function, **options):
    settings = {"sizes": 30, "replications": 1, "verbose": False, **options}
    results = rgs.run_study({"it": estimator}, function, **settings)
    return results.query("indicator != 'seconds'").reset_index(drop=True)


def values(results, indicator):
    return results.loc[results["indicator"] == indicator, "value"].tolist()


def assert_indices(function, first_order, total, output):
    error = function.variances.error
    assert 0 < error <= 1e-3
    assert_allclose([function.first_order, function.total], [first_order, total], atol=2 * error)
    assert function.sd**2 == pytest.approx(output, rel=3e-3)


def test_qmc_finds_the_indices_of_a_sum_of_24_normal_inputs_far_from_zero():
    sds = 0.8 ** np.arange(24)
    laws = [stats.norm(1e6, sd) for sd in sds]
    function = rgs.KnownFunction.from_qmc("sum", lambda X: X.sum(axis=1), 24, laws)
    shares = sds**2 / np.sum(sds**2)
    assert_indices(function, shares, shares, np.sum(sds**2))


@pytest.mark.parametrize(
    "laws",
    [
        [stats.lognorm(0.2), stats.lognorm(0.3, scale=5), stats.lognorm(0.4)],
        [stats.bernoulli(0.7), stats.randint(1, 7), stats.gumbel_r(3), stats.loguniform(1, 5)],
    ],
)
def test_qmc_finds_the_indices_of_a_product(laws):
    function = rgs.KnownFunction.from_qmc("product", product, len(laws), laws)
    means, variances = np.transpose([law.stats() for law in laws])
    squares = means**2 + variances
    output = squares.prod() - means.prod() ** 2
    first_order = variances * means.prod() ** 2 / means**2
    total = variances * squares.prod() / squares
    assert_indices(function, first_order / output, total / output, output)


def test_qmc_on_the_unit_cube_matches_closed_forms_and_depends_on_its_seed_alone():
    exact = rgs.KnownFunction.ishigami()
    found, again, other = (rgs.KnownFunction.from_qmc("i", exact, 3, seed=s) for s in (0, 0, 1))
    assert_indices(found, exact.first_order, exact.total, exact.sd**2)
    assert found.total.tolist() == again.total.tolist() != other.total.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tol": 1e-9}, "known only to .* Raise max_points or tol"),
        ({"function": lambda X: 0 * X[:, 0] + 0.1}, "constant"),
        ({"function": lambda X: X}, "one value per row"),
        ({"function": lambda X: np.nan * X[:, 0]}, "The output of f"),
        ({"function": 3}, "cannot be called"),
        ({"inputs": "empirical"}, "no law to draw from"),
        ({"inputs": {0: stats.norm()}}, "'x1' has no law"),
        ({"inputs": [stats.norm()] * 3}, "3 entries for 2"),
        ({"max_points": 100}, "max_points"),
        ({"tol": 0}, "tol"),
    ],
)
def test_qmc_refuses(change, message):
    arguments = {"function": product, "dimension": 2, "inputs": LAWS, "max_points": 4096}
    with pytest.raises(rgs.InputError, match=message):
        rgs.KnownFunction.from_qmc("f", **arguments | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rgs.InputVariances([2, 1], [1, 1], 3), "out of order"),
        (lambda: rgs.InputVariances([1, 1], [4, 1], 3), "out of order"),
        (lambda: rgs.InputVariances([1], [1, 1], 3), "one variance per input"),
        (lambda: rgs.KnownFunction("f", product, 3, WITHOUT_TERMS.variances), "for 2 inputs"),
        (lambda: rgs.KnownFunction("f", product, 2, {(0,): 1}, "categorical"), "no law"),
        (lambda: WITH_TERMS.quantiles([[0.5, 1.5]]), "unit cube"),
        (lambda: WITHOUT_TERMS.sobol, "not known. Use its first_order and total"),
    ],
)
def test_a_bad_function_is_refused(make, message):
    with pytest.raises(rgs.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "inputs",
    [
        [stats.norm(1, 2), (2, 6)],
        {1: (2, 6), 0: ot.Normal(1, 2)},
        ot.JointDistribution([ot.Normal(1, 2), ot.Uniform(2, 6)]),
        {"num_vars": 2, "names": ["a", "b"], "bounds": [[1, 2], [2, 6]], "dists": ["norm", "unif"]},
    ],
)
def test_the_laws_come_in_the_forms_that_the_estimators_take(inputs):
    function = rgs.KnownFunction("f", product, 2, {(0,): 1}, inputs, check=False)
    assert_allclose(function.quantiles([[stats.norm.cdf(1), 0.25]]), [[3, 3]])
    assert np.isfinite(function.quantiles([[0, 0], [1, 1]])).all()
    assert values(study(rgs.RGSRegressor(), function), "R2")[0] > 0.7


def test_samples_follow_the_laws_and_estimators_without_laws_get_them():
    seen = []

    class Recorder(Guess):
        def fit(self, X, y):
            seen.append((self.inputs, X))
            super().fit(X, y)

    given = Recorder()
    study(given, WITH_TERMS)
    study(Recorder("empirical"), WITH_TERMS)
    study(given, rgs.KnownFunction("xz", product, 2, {(0,): 1}, check=False))
    (laws, X), (own, _), (none, U) = seen
    assert (laws, own, none, given.inputs) == (LAWS, "empirical", None, None)
    assert_allclose(X, stats.norm.ppf(U) + np.array([1, 2]))


def test_unknown_terms_are_not_scored():
    full, partial = study(Guess(), WITH_TERMS), study(Guess(), WITHOUT_TERMS)
    assert set(partial["indicator"]) == {"first_order", "total", "input_error"}
    shared = full[full["indicator"].isin(partial["indicator"])].reset_index(drop=True)
    pd.testing.assert_frame_equal(shared, partial)
    error = np.sum((np.array([0.5, 0, 1, 0.5]) - np.array([4, 1, 5, 2]) / 6) ** 2)
    assert values(partial, "input_error") == pytest.approx([error])


def test_an_estimator_may_give_only_the_indices_of_the_inputs_and_their_intervals():
    class ByInput:
        def __init__(self, total):
            self.sobol_ = SimpleNamespace(first_order=[4 / 6, 0], total=total)
            self.intervals_ = SimpleNamespace(
                first_order=[(0.6, 0.7), (0, 0.1)], total=[(0, 0.5), (0.2, 0.4)]
            )

        def fit(self, X, y):
            pass

    results = study(ByInput([5 / 6, 2 / 6]), WITH_TERMS)
    expected = {
        "GE": [],
        "input_error": [1 / 36],
        "first_order_covered": [1, 0],
        "first_order_width": [0.1, 0.1],
        "total_covered": [0, 1],
        "total_width": [0.5, 0.2],
    }
    for indicator, numbers in expected.items():
        assert values(results, indicator) == pytest.approx(numbers)
    with pytest.raises(rgs.InputError, match="one index per input"):
        study(ByInput([1.0]), WITH_TERMS)


def test_the_coverage_of_predictions_counts_the_error_and_the_noise():
    class Calibrated(Guess):
        def predict(self, X, return_std=False):
            mean = product(X) + 3 * (X[:, 0] - 1)
            return (mean, np.full(len(X), 5.0)) if return_std else mean

    class Declining(Guess):
        def predict(self, X, return_std=False):
            if return_std:
                raise rgs.InputError("There is none.")
            return product(X)

    results = study(Calibrated(), WITHOUT_TERMS, sizes=2000, noises=4)
    assert values(results, "prediction_covered") == pytest.approx([0.9], abs=0.015)
    assert values(study(Declining(), WITHOUT_TERMS), "prediction_covered") == []


def test_a_folder_resumes_under_the_same_laws_and_refuses_others(tmp_path):
    def with_laws(inputs):
        # The second input is idle, so only the record of the laws can tell these apart.
        return rgs.KnownFunction("first", lambda X: X[:, 0], 2, {(0,): 1 / 12}, inputs)

    first = study(Guess(), with_laws([(0, 1), stats.norm(0, 1e-9)]), folder=tmp_path)
    (path,) = tmp_path.iterdir()
    assert json.loads(path.read_text())["version"] == 2
    again = study(Guess(), with_laws([stats.uniform(), ot.Normal(0, 1e-9)]), folder=tmp_path)
    pd.testing.assert_frame_equal(first, again)
    for inputs in (None, [(0, 1), stats.norm(0, 2e-9)]):
        with pytest.raises(rgs.InputError, match="other laws"):
            study(Guess(), with_laws(inputs), folder=tmp_path)


def test_worker_processes_get_the_laws():
    alone, shared = (study(rgs.RGSRegressor(), WITHOUT_TERMS, n_jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone, shared)
