"""Predictions at many points, which come from tables, against those at a few."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.space import tabulated

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
KERNELS = [
    rgs.Kernel("matern"),
    rgs.Kernel("matern", 0.01),
    rgs.Kernel("gaussian", 80),
    rgs.Kernel("gaussian", 0.05),
    rgs.Kernel("matern", 0.04, coordinate="score"),
    rgs.Kernel("blend", 0.7, 0.01, "log", 0.3),
    rgs.Kernel("blend", 3, 0.5, "units", 0.9),
]


@pytest.mark.parametrize("kernel", [*KERNELS, "brownian"], ids=str)
def test_many_rows_give_what_a_few_do(kernel, monkeypatch):
    rng = np.random.default_rng(0)
    X, T = (
        np.c_[rng.uniform(1, top, (n, 3)), rng.integers(1, 4, n)]
        for n, top in ((25, 2), (2500, 2.5))
    )
    laws = [(1, 2), "empirical", stats.lognorm(0.5), stats.randint(1, 4)]
    model = rgs.RGSRegressor(1e-3, 0, kernel=kernel, inputs=laws).fit(X, X.prod(axis=1))
    few = np.concatenate([model.predict(part) for part in np.split(T, 2)])
    if kernel in KERNELS:
        monkeypatch.setattr(tabulated, "direct_rows", None)
    assert_allclose(model.predict(T), few, atol=1e-10, rtol=0)
    assert_allclose(model.intercept_ + sum(model.predict_components(T).values()), few, atol=1e-10)


def test_memory_grows_with_the_rows_only_by_the_answer():
    X = np.random.default_rng(0).random((200_000, 4))
    model, peaks = rgs.RGSRegressor(0.01, max_order=1, inputs=(0, 1)).fit(X[:10], X[:10].sum(1)), []
    for rows in (100_000, 200_000):
        tracemalloc.start()
        model.predict(X[:rows])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 1.5 * 8 * 100_000
