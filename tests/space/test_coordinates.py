import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.space.anova import AnovaSpace

CASES = [
    (stats.norm(3, 2), "units"),
    (stats.gumbel_r(), "units"),
    (stats.laplace(), "units"),
    (stats.lognorm(0.8), "log"),
    (stats.expon(), "log"),
    (stats.loguniform(1e-20, 1), "log"),
    (stats.triang(0.3, 1, 2), "log"),
    (stats.cauchy(), "score"),
    (stats.beta(0.5, 4), "score"),
    (stats.poisson(4, 1), "units"),
    (stats.poisson(4, 1), "log"),
    (stats.binom(9, 0.2), "score"),
]


def rule(law):
    if hasattr(law, "pmf"):
        values = np.arange(law.support()[0], min(law.support()[1], 25) + 1)
        return values, law.pmf(values)
    scores = np.linspace(-7.5, 7.5, 60_001)
    return law.ppf(stats.norm.cdf(scores)), stats.norm.pdf(scores) * (scores[1] - scores[0])


@pytest.mark.parametrize(("law", "coordinate"), CASES)
def test_centring_and_variances_match_brute_force_quadrature(law, coordinate):
    X = law.rvs((12, 1), random_state=0).repeat(2, axis=0)
    settings = {"kernel": rgs.Kernel("blend", 0.2, 0.3, coordinate), "inputs": law}
    values, weights = rule(law)
    K = rgs.anova_grams(X, X_new=values[:, None], **settings)[0,]
    assert_allclose(weights @ K, 0, atol=1e-8)
    assert_allclose(rgs.anova_omegas(X, **settings)[0,], K.T * weights @ K, atol=1e-8)
    assert np.linalg.eigvalsh(rgs.anova_grams(X, **settings)[0,])[0] > -1e-13


def test_a_coordinate_is_the_same_as_transforming_the_column():
    rng = np.random.default_rng(0)

    def gram(x, law, coordinate=None):
        kernel = rgs.Kernel("matern", 0.3, coordinate=coordinate)
        return rgs.anova_grams(x[:, None], kernel, inputs=law)[0,]

    u, z = rng.uniform(-30, 2, 15), rng.normal(size=15)
    decades = stats.loguniform(np.exp(-30), np.exp(2))
    assert_allclose(gram(np.exp(u), decades, "log"), gram(u, (-30, 2)), atol=1e-12)
    assert_allclose(gram(np.exp(u), "empirical", "log"), gram(u, "empirical"), atol=1e-12)
    normal = gram(z, stats.norm(), "units")
    for coordinate in ("log", "score"):
        assert_allclose(gram(np.exp(z), stats.lognorm(1), coordinate), normal, atol=1e-10)


def test_coordinates_that_do_not_exist_are_refused():
    X = np.random.default_rng(0).normal(size=(10, 2))
    log = rgs.Kernel("matern", coordinate="log")
    with pytest.raises(rgs.InputError, match=r"'x0'.*needs positive values"):
        rgs.anova_grams(X, log)
    with pytest.raises(rgs.InputError, match="in a block"):
        rgs.anova_grams(np.exp(X), log, blocks={"both": [0, 1]})
    units = rgs.Kernel("matern", coordinate="units")
    with pytest.raises(rgs.InputError, match="in a block"):
        rgs.anova_grams(X, units, inputs=stats.norm(), blocks={"both": [0, 1]})
    with pytest.raises(rgs.InputError, match="brownian kernel has no coordinate"):
        rgs.Kernel("brownian", coordinate="log")
    with pytest.raises(rgs.InputError, match=r"coordinate.*'rank'"):
        rgs.Kernel("matern", coordinate="rank")


def test_a_kernel_without_a_coordinate_has_the_text_that_stored_studies_know():
    text = "Kernel(name='matern', length_scale=0.5, roughness=0.0)"
    assert repr(rgs.Kernel("matern", 0.5)) == text
    assert "coordinate='log'" in repr(rgs.Kernel("matern", 0.5, coordinate="log"))


def fit(X, y, inputs):
    return rgs.RGSRegressorCV(inputs=inputs, cv=3).fit(X, y)


@pytest.mark.parametrize("inputs", [stats.norm(), None])
def test_linear_and_bilinear_functions_of_normal_inputs_are_exact(inputs):
    X = np.random.default_rng(0).normal(size=(60, 6))
    line, saddle = fit(X, X @ np.arange(6), inputs), fit(X, X[:, 0] * X[:, 1] + X[:, 2], inputs)
    assert min(line.q2_, saddle.q2_) > 0.999
    if inputs:
        assert_allclose(line.sobol_.total, np.arange(6) ** 2 / 55, atol=1e-4)
        assert_allclose(saddle.sobol_.total, [0.5, 0.5, 0.5, 0, 0, 0], atol=1e-3)


@pytest.mark.parametrize("declared", [True, False])
def test_each_input_gets_the_coordinate_in_which_it_acts(declared):
    laws = [stats.loguniform(1e-8, 1e-2), stats.loguniform(0.05, 1)]
    X = np.column_stack([law.rvs(50, random_state=k) for k, law in enumerate(laws)])
    model = fit(X, X[:, 0] / (1e-5 + X[:, 0]) + X[:, 1], laws if declared else None)
    assert model.coordinates_ == {"x0": "log", "x1": "units"}
    assert model.q2_ > 0.999


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize("law", [stats.cauchy(), stats.lognorm(2), stats.pareto(1.2), stats.norm()])
def test_heavy_tails_and_far_points_stay_sane(law):
    rng = np.random.default_rng(1)
    X = law.rvs((50, 2), random_state=rng)
    y = law.cdf(X) @ [2, 1] + 0.05 * rng.normal(size=50)
    model = fit(X, y, law)
    assert_allclose(model.sobol_.total, [0.8, 0.2], atol=0.04)
    far = model.predict([[sign * 10.0**k, X[0, 1]] for k in range(0, 300, 3) for sign in (-1, 1)])
    # A line goes on past the runs, but only as far as the law has any mass.
    assert np.abs(far - y.mean()).max() < 10 * np.ptp(y)
    assert abs(model.predict([[law.ppf(0.999), X[0, 1]]])[0] - y.mean()) < 2 * np.ptp(y)


@pytest.mark.parametrize("name", ["matern", "gaussian", "blend"])
@pytest.mark.parametrize("law", [stats.lognorm(1.5), stats.norm(), stats.poisson(4)], ids=range(3))
def test_a_nearly_flat_kernel_is_centred_without_losing_its_digits(name, law):
    """Near 0 each kernel is 1 - a r^2, whose centred form is 2 a times a product of two lines."""
    x = law.ppf(np.linspace(0.03, 0.97, 20))
    kernel = rgs.Kernel(name, 100, 0.5 * (name == "blend"), "units")
    grams = rgs.anova_grams(x[:, None], kernel, inputs=law)
    gram, lines = grams[0,], np.outer(x - law.mean(), x - law.mean())
    assert_allclose(gram / gram.max(), lines / lines.max(), atol=5e-3)
    assert np.linalg.eigvalsh(gram)[0] > -1e-13 * gram.max()
    assert rgs.solve_descent(rgs.Problem(grams, x, rgs.mu_max(grams, x) / 2)).support == ((0,),)


def test_taking_out_the_level_of_a_kernel_changes_only_its_rounding(monkeypatch):
    x, kernel = np.linspace(0, 1, 9), rgs.Kernel("blend", 0.7, 0.3)

    def facts():
        centred = AnovaSpace.of(x[:, None], kernel, inputs=stats.beta(2, 3)).kernels[0]
        parts = centred(x, x), centred.diagonal_at(x), centred.mean_shares(x), centred.omega(x)
        return np.append(np.vstack(parts), centred.mean_diagonal)

    plain = facts()
    monkeypatch.setattr("rgs_cvx.space.centring.NEARLY_FLAT", np.inf)
    assert_allclose(facts(), plain, atol=1e-14)


def test_below_an_empirical_law_the_logarithm_does_not_plunge():
    X = np.random.default_rng(0).uniform(0.01, 1, (40, 1))
    model = rgs.RGSRegressorCV().fit(X, np.log(X[:, 0]))
    below = model.predict([[X.min() / 2], [1e-9], [0.0], [-5.0]]) - np.log(X.min())
    assert model.coordinates_ == {"x0": "log"}
    assert_allclose(below, [-0.5, -1, -1, -1], atol=0.01)


@pytest.mark.parametrize(("law", "name"), CASES[:4])
def test_a_line_takes_its_share_of_the_centred_kernel(law, name):
    x, weights = rule(law)
    t = np.log(x) if name == "log" else x
    X = law.ppf([[0.1], [0.4], [0.95]])
    scores = ((np.log(X) if name == "log" else X) - weights @ t)[:, 0]
    plain, mixed = (
        AnovaSpace.of(X, rgs.Kernel("blend", 0.3, 0.5, name, line), inputs=law) for line in (0, 0.7)
    )
    line = np.outer(scores, scores) / (weights @ (t - weights @ t) ** 2)
    expected = 0.3 * plain.products()[0,] + 0.7 * plain.kernels[0].mean_diagonal * line
    assert_allclose(mixed.products()[0,], expected, rtol=1e-5)
    assert_allclose(mixed.diagonal(0), expected.diagonal(), rtol=1e-5)


def test_only_a_blend_outside_a_block_has_a_line():
    with pytest.raises(rgs.InputError, match="Only the kernel 'blend'"):
        rgs.Kernel("matern", line=0.5)
    with pytest.raises(rgs.InputError, match="cannot have a line"):
        rgs.anova_grams(np.eye(3), rgs.Kernel("blend", line=0.5), blocks={"b": [0, 1]})
