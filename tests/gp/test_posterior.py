"""Both forms of the process, against the plain formulas of kriging with an unknown mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space

from rgs_cvx.gp.posterior import Compressed, Dense, LowRank

N = 12


def kriging(K, noise, y, cross, prior):
    """The mean and the covariance at new points, from the bordered system."""
    system = np.block([[K + np.diag(noise), np.ones((len(y), 1))], [np.ones(len(y)), 0]])
    bordered = np.column_stack([cross, np.ones(len(cross))])
    solved = np.linalg.solve(system, bordered.T).T
    return solved @ np.append(y, 0), prior - solved @ bordered.T


@pytest.fixture(params=[(form, m) for form in ("dense", "low rank") for m in (4, 20)], ids=str)
def case(request):
    form, count = request.param
    rng = np.random.default_rng(count)
    F, new = rng.normal(size=(N, count)) + 0.5, rng.normal(size=(3, count))
    variances, precisions = rng.uniform(0.1, 2, count), 10 ** rng.uniform(-2, 2, N)
    y, noise = 5 + F[:, 0] + rng.normal(size=N), 0.3 / precisions
    K, cross, prior = (a * variances @ b.T for a, b in ((F, F), (new, F), (new, new)))
    if form == "dense":
        return Dense(K, noise, y), cross, (K, noise, y, cross, prior)
    return LowRank(Compressed(F, y, precisions), variances, 0.3), new, (K, noise, y, cross, prior)


def test_the_loss_is_the_likelihood_of_the_contrasts_at_its_best_amplitude(case):
    found, _, (K, noise, y, *_) = case
    contrasts = null_space(np.ones((1, N)))

    def loss(amplitude):
        covariance = amplitude * contrasts.T @ (K + np.diag(noise)) @ contrasts
        return -stats.multivariate_normal(cov=covariance).logpdf(y @ contrasts)

    constant = (N - 1) * (1 + np.log(2 * np.pi)) / 2 - np.log(N) / 2
    assert found.loss + constant == pytest.approx(loss(found.amplitude))
    assert loss(found.amplitude) < min(loss(found.amplitude * f) for f in (0.999, 1.001))


def test_means_variances_and_residuals(case):
    found, at, (K, noise, y, cross, prior) = case
    mean, covariance = kriging(K, noise, y, cross, prior)
    assert_allclose(found.mean(at), mean)
    assert_allclose(found.variance(at, prior.diagonal()), found.amplitude * covariance.diagonal())
    assert_allclose(found.residuals, y - kriging(K, noise, y, K, K)[0], atol=1e-10)


def test_leaving_out_a_run_is_fitting_without_it(case):
    found, _, (K, noise, y, *_) = case
    for i in range(N):
        rest = np.arange(N) != i
        mean, variance = kriging(K[rest][:, rest], noise[rest], y[rest], K[[i]][:, rest], K[i, i])
        assert found.left_out()[i] == pytest.approx(y[i] - mean[0])
        assert found.left_out_variance()[i] == pytest.approx(
            found.amplitude * (variance[0, 0] + noise[i])
        )


def test_draws_have_the_law_of_the_posterior(case):
    found, at, parts = case
    mean, covariance = kriging(*parts)
    draws = found.draws(at, parts[-1], 40_000, np.random.default_rng(0))
    white = np.linalg.solve(np.linalg.cholesky(found.amplitude * covariance), (draws - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.03)
    assert_allclose(np.cov(white), np.eye(3), atol=0.03)


def test_the_noise_grows_only_as_far_as_rounding_demands():
    K, y = np.ones((3, 3)) - 1e-9 * np.eye(3), np.arange(3.0)
    assert_allclose(Dense(K, 3e-12, y).noise, 3e-9)
    assert_allclose(Dense(K, 0.1, y).noise, 0.1)
