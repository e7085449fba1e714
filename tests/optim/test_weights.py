import numpy as np
import pytest
from numpy.testing import assert_allclose
from problems import sample
from scipy.optimize import brentq

import rgs_cvx as rgs


@pytest.mark.parametrize("delta", [0.3, 1, 20])
@pytest.mark.parametrize("kernel", ["matern", "brownian", "linear"])
def test_critical_rates_solve_the_defining_equation(kernel, delta):
    grams = rgs.anova_grams(sample()[0], kernel)
    for K, rate in zip(grams.values(), rgs.critical_rates(grams, delta), strict=True):
        w = np.linalg.eigvalsh(K).clip(0) / 30

        def excess(t, w=w):
            return np.sqrt(5 / 30 * np.minimum(t * t, w).sum()) - delta * t * t

        assert rate == pytest.approx(brentq(excess, 1e-6, 10, xtol=1e-14))


def test_the_schemes_and_the_theoretical_penalties():
    grams = rgs.anova_grams(sample(n=60)[0], "brownian")
    rates = rgs.critical_rates(grams)
    assert_allclose(rgs.penalty_weights(grams, "unit"), 1)
    assert_allclose(rgs.penalty_weights(grams, "order")[0], [1, 1, 1, 2, 2, 2, 3])
    assert_allclose(rgs.penalty_weights(grams, "rates"), (rates / rates.max()) ** np.c_[[2, 1]])
    mu, gamma = rgs.theoretical_penalties(grams, 0.5)
    assert rates[-1] < np.sqrt(3 / 60) < rates[0]
    assert_allclose(gamma[[0, -1]], [0.5 * rates[0], 0.5 * np.sqrt(3 / 60)])
    assert_allclose(mu, gamma**2 / 0.5)
    with pytest.raises(rgs.InputError, match="'order', 'rates'"):
        rgs.penalty_weights(grams, "rate")
    with pytest.raises(rgs.InputError, match="not tuples"):
        rgs.penalty_weights({"k": np.eye(3)}, "order")


@pytest.mark.parametrize("scheme", ["order", "rates"])
def test_a_scheme_reaches_the_tuned_fit(scheme):
    X, y = sample()
    model = rgs.RGSRegressorCV(procedure="gs", weights=scheme, mus=[0.01], gammas=[0.02]).fit(X, y)
    omega, zeta = rgs.penalty_weights(rgs.anova_grams(X), scheme)
    assert_allclose(
        model.predict(X), rgs.RGSRegressor(0.01 * omega, 0.02 * zeta).fit(X, y).predict(X)
    )


@pytest.mark.parametrize("most", [1, 2, 4])
def test_at_most_q_groups_is_the_edge_of_the_path(most):
    X, y = sample(noise=0.3)
    model = rgs.RGSRegressor(gamma=0.001, max_groups=most).fit(X, y)
    assert len(model.support_) == most
    assert len(rgs.RGSRegressor(0.99 * model.mu_, 0.001).fit(X, y).support_) > most
    assert_allclose(rgs.RGSRegressor(0.1, max_groups=7).fit(X, y).mu_, 0.1)


@pytest.mark.filterwarnings("ignore:Q2 is")
@pytest.mark.parametrize("procedure", ["gs", "ridge", "adaptive"])
def test_tuning_keeps_to_max_groups(procedure):
    X, y = sample(noise=0.02)
    gammas = None if procedure == "adaptive" else [0]
    free, capped = (
        rgs.RGSRegressorCV(procedure=procedure, gammas=gammas, cv=3, max_groups=q).fit(X, y)
        for q in (None, 2)
    )
    assert len(free.support_) > 2 >= len(capped.support_) > 0


def test_max_groups_that_cannot_be_met_is_an_error():
    X, y = sample()
    with pytest.raises(rgs.InputError, match="have mu = 0"):
        rgs.RGSRegressor([0, 0, 1, 1, 1, 1, 1], max_groups=1, kernel="linear").fit(X, y)
    with pytest.raises(rgs.InputError, match="larger mus"):
        rgs.RGSRegressorCV(mus=[1e-4], gammas=[0], max_groups=1).fit(X, y)
