from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from problems import KERNELS, sample
from scipy import integrate, stats

import rgs_cvx as rgs
from rgs_cvx.space.products import definite

POINTS = np.array([0.0, 0.13, 0.4, 0.77, 1.0])
CLOSED_FORMS = {
    "brownian": (lambda x: 1 + x - x**2 / 2, 4 / 3),
    "linear": (lambda x: 1 + x / 2, 5 / 4),
    "quadratic": (lambda x: 1 + x + x**2 / 3, 29 / 18),
    "matern": (
        lambda x: 2 - (1 + x) * np.exp(-2 * x) - (2 - x) * np.exp(2 * x - 2),
        (1 + 5 * np.exp(-2)) / 2,
    ),
}


def k0(x, centres, **space):
    (matrix,) = rgs.anova_grams(centres[:, None], X_new=np.reshape(x, (-1, 1)), **space).values()
    return matrix


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_uniform_centring_matches_closed_forms(name):
    mean, total = CLOSED_FORMS[name]
    plain = rgs.Kernel(name)(POINTS[:, None], POINTS)
    expected = plain - np.outer(mean(POINTS), mean(POINTS)) / total
    assert_allclose(k0(POINTS, POINTS, kernel=name, inputs=(0, 1)), expected, atol=5e-15, rtol=0)


def test_length_scale_and_own_kernel_match_a_closed_form():
    scale = 0.02
    mean = scale * (2 - np.exp(-POINTS / scale) - np.exp((POINTS - 1) / scale))
    total = 2 * scale * (1 - scale * (1 - np.exp(-1 / scale)))

    def exponential(x, z):
        return np.exp(-np.abs(x - z) / scale)

    expected = exponential(POINTS[:, None], POINTS) - np.outer(mean, mean) / total
    assert_allclose(k0(POINTS, POINTS, kernel=exponential, inputs=(0, 1)), expected, atol=1e-14)
    assert rgs.Kernel("gaussian", 0.5)(0.0, 0.25) == pytest.approx(np.exp(-0.25))
    assert rgs.Kernel("matern", 0.5)(0.0, 0.25) == pytest.approx(2 * np.exp(-1))


def test_a_kernel_that_is_centred_already_is_left_alone():
    def cosine(x, z):
        return np.cos(2 * np.pi * (x - z))

    centred = k0(POINTS, POINTS, kernel=cosine, inputs=(0, 1))
    assert_allclose(centred, cosine(POINTS[:, None], POINTS), atol=1e-14)


def test_a_kernel_too_rough_to_centre_exactly_says_so_and_stays_psd():
    X, y = sample(40, 1)
    with pytest.warns(rgs.DataWarning, match="accurate to about"):
        grams = rgs.anova_grams(X, lambda x, z: np.maximum(0.3 - abs(x - z), 0), inputs=(0, 1))
    assert rgs.solve_descent(rgs.Problem(grams, y, 0.01)).converged


def expectation(function, law, kinks):
    """Tanh-sinh quadrature in probability, cut at the kinks."""
    edges = np.unique([0, 1, *law.cdf(kinks)])
    s = np.linspace(-3.1, 3.1, 249)
    u, du = np.tanh(np.pi / 2 * np.sinh(s)), np.cosh(s) / np.cosh(np.pi / 2 * np.sinh(s)) ** 2
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (u + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * du * np.pi / 4 * (s[1] - s[0])).ravel()
    return np.tensordot(weights, function(law.ppf(np.clip(t, 1e-300, 1 - 1e-16))), axes=1)


CONTINUOUS = {
    "uniform": (stats.uniform(-2, 5), []),
    "arcsine": (stats.beta(0.5, 0.5), []),
    "peaked": (stats.beta(40, b=200, loc=3), []),
    "triangular": (stats.triang(0.3, 1, 2), [1.6]),
    "loguniform": (stats.loguniform(1, 1000), []),
    "truncated": (stats.truncnorm(-1, 2), []),
    "gap": (stats.rv_histogram(([1, 0, 3], [0.0, 1, 2, 3]))(), [1.5]),
    "normal": (stats.norm(1, 2), []),
    "lognormal": (stats.lognorm(0.5), []),
}


@pytest.mark.parametrize("kernel", ["matern", "brownian", rgs.Kernel("gaussian", 0.3)], ids=str)
@pytest.mark.parametrize("name", CONTINUOUS)
def test_centring_and_omega_under_continuous_laws(name, kernel):
    law, kinks = CONTINUOUS[name]
    centres = law.ppf([0.05, 0.31, 0.6, 0.97])
    space = {"kernel": kernel, "inputs": law}

    def moments(x):
        rows = np.column_stack([np.ones(len(x)), k0(x, centres, **space)])
        return rows[:, :, None] * rows[:, None, :]

    expected = expectation(moments, law, [*centres, *kinks])
    assert_allclose(expected[0, 1:], 0, atol=2e-14)
    omega = rgs.anova_omegas(centres[:, None], **space)[(0,)]
    assert_allclose(omega, expected[1:, 1:], atol=2e-14, rtol=0)


@pytest.mark.parametrize(
    "law",
    [
        stats.binom(6, 0.3),
        stats.poisson(3, loc=2),
        stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3]))(loc=1),
    ],
    ids=["binomial", "poisson", "table"],
)
def test_centring_under_discrete_laws(law):
    atoms = np.arange(0, 60, 0.5)
    atoms = atoms[law.pmf(atoms) > 0]
    rows = k0(atoms, atoms[:3], inputs=law)
    assert_allclose(law.pmf(atoms) @ rows, 0, atol=1e-14)
    omega = rgs.anova_omegas(atoms[:3, None], inputs=law)[(0,)]
    assert_allclose(omega, (rows.T * law.pmf(atoms)) @ rows, atol=1e-14)


@pytest.mark.parametrize("entry", ["empirical", "categorical", None])
def test_observed_laws_centre_on_the_sample(entry):
    X = np.array([[3.0], [3.0], [4.0], [9.0], [9.0], [9.0]])
    gram = rgs.anova_grams(X, inputs=entry)[(0,)]
    assert_allclose(gram.sum(axis=0), 0, atol=1e-14)
    assert np.linalg.matrix_rank(gram, 1e-10) == 2
    assert_allclose(rgs.anova_omegas(X, inputs=entry)[(0,)], gram @ gram / 6, atol=1e-15)


@pytest.mark.parametrize("kernel", KERNELS)
def test_large_gram_matrices_are_psd_to_rounding(kernel):
    X, _ = sample(300, 1)
    values = np.linalg.eigvalsh(rgs.anova_grams(X, kernel, inputs=stats.beta(2, 0.7))[(0,)])
    assert values[0] > -1e-13 * values[-1]


def test_components_are_centred_and_orthogonal_with_the_variances_reported():
    laws = [stats.beta(2, 3), stats.uniform(1, 2), stats.triang(0.5)]
    U, y = sample(10, 3, seed=3)
    X = np.column_stack([law.ppf(u) for law, u in zip(laws, U.T, strict=True)])
    model = rgs.RGSRegressor(0, inputs=laws, radius=0.3).fit(X, y)
    roots, weights = np.polynomial.legendre.leggauss(8)
    nodes, masses = [], []
    for law, column in zip(laws, X.T, strict=True):
        edges = np.unique([*law.support(), law.median(), *column])
        half = np.diff(edges)[:, None] / 2
        nodes.append((edges[:-1, None] + half * (roots + 1)).ravel())
        masses.append((half * weights).ravel() * law.pdf(nodes[-1]))
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, 3)
    mass = np.einsum("i,j,k->ijk", *masses).ravel()
    parts = model.predict_components(grid)
    assert len(parts) == 7
    for group, values in parts.items():
        assert mass @ values == pytest.approx(0, abs=1e-8)
        assert mass @ values**2 == pytest.approx(model.sobol_.variances[group], rel=1e-7)
    for first, second in combinations(parts.values(), 2):
        assert mass @ (first * second) == pytest.approx(0, abs=1e-8)


def test_variances_survive_a_theta_so_large_that_the_quadratic_form_fails():
    X, y = sample(40, 2, noise=0.3)
    space = {"kernel": "gaussian", "inputs": (0, 1), "groups": [(0,), (0, 1)]}
    with pytest.warns(rgs.ConvergenceWarning, match="rank rule"):
        model = rgs.RGSRegressor(0, 1e-4, **space).fit(X, y)
    assert np.abs(model.theta_).max() > 1e6
    roots, weights = np.polynomial.legendre.leggauss(30)
    grid = np.stack(np.meshgrid(roots, roots), axis=-1).reshape(-1, 2) / 2 + 0.5
    for group, values in model.predict_components(grid).items():
        expected = np.outer(weights, weights).ravel() @ values**2 / 4
        assert model.sobol_.variances[group] == pytest.approx(expected, rel=1e-6)


def test_extrapolation_uses_the_true_centring():
    with pytest.warns(rgs.DataWarning, match="Extrapolation"):
        value = k0(1.4, np.array([0.3]), kernel="matern", inputs=(0, 1))
    kernel, (mean, total) = rgs.Kernel("matern"), CLOSED_FORMS["matern"]
    outside = integrate.quad(lambda u: kernel(1.4, u), 0, 1)[0]
    assert value.item() == pytest.approx(kernel(1.4, 0.3) - outside * mean(0.3) / total)


def test_groups_kernels_per_input_and_jitter():
    X, _ = sample(6, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    grams = rgs.anova_grams(frame, {"c": "linear"}, groups=[("c", "a"), 2, (0,)])
    assert list(grams) == [(0,), (2,), (0, 2)]
    assert_allclose(grams[0, 2], rgs.anova_grams(X)[(0,)] * rgs.anova_grams(X, "linear")[(2,)])
    assert list(rgs.anova_grams(X, max_order=2)) == [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]
    assert len(rgs.anova_grams(X, max_order=9)) == 7
    assert_allclose(rgs.anova_grams(X, jitter=0.5)[0, 1] - rgs.anova_grams(X)[0, 1], np.eye(6) / 2)


@pytest.mark.parametrize(
    ("dist", "bounds", "quantiles"),
    [
        ("unif", [1, 3], [1.2, 2, 2.8]),
        ("logunif", [1, 100], [1.5849, 10, 63.0957]),
        ("triang", [1, 3, 0.25], [1.3162, 1.7753, 2.4523]),
        ("triang", [2, 0.25], [0.3162, 0.7753, 1.4523]),
        ("norm", [1, 2], [-1.5631, 1, 3.5631]),
        ("truncnorm", [0, 1, 0.2, 0.5], [0.0793, 0.3858, 0.8005]),
        ("lognorm", [1, 0.5], [1.4322, 2.7183, 5.1592]),
        ("weibull", [2, 3], [0.9738, 2.4977, 4.5523]),
    ],
)
def test_salib_laws(dist, bounds, quantiles):
    from rgs_cvx.space.salib import salib_entries

    (law,) = salib_entries({"num_vars": 1, "names": ["a"], "bounds": [bounds], "dists": [dist]})
    law = stats.uniform(law[0], law[1] - law[0]) if dist == "unif" else law
    assert_allclose(law.ppf([0.1, 0.5, 0.9]), quantiles, atol=1e-4)


def test_a_salib_problem_is_matched_to_columns_by_name():
    X, _ = sample(6, 2)
    problem = {"num_vars": 2, "names": ["b", "a"], "bounds": [[0, 2], [-1, 1]], "outputs": ["y"]}
    by_name = rgs.anova_grams(pd.DataFrame(X, columns=["a", "b"]), inputs=problem)
    assert_allclose(by_name[0, 1], rgs.anova_grams(X, inputs=[(-1, 1), (0, 2)])[0, 1])


@pytest.mark.parametrize("points", [[0, 1, 2], [1, 0, 2], [0, 0, 2, 1, 2, 0]])
def test_a_jitter_makes_the_matrix_of_mirrored_runs_definite(points):
    # A centre and two mirror images, between which rounding left an eigenvalue of -1e-11.
    K = np.array([[1, 0.5, 0.5], [0.5, 1, 1 + 1e-11], [0.5, 1 + 1e-11, 1]])[np.ix_(points, points)]
    assert 0 < np.linalg.eigvalsh(definite(K, 1e-12, len(K)))[0] < 3e-10
