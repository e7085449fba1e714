"""The distributions of SciPy and OpenTURNS as laws, against analytic moments."""

import pickle

import numpy as np
import pandas as pd
import pytest
from known_laws import LAWS, made, openturns
from numpy.testing import assert_allclose
from scipy import special, stats

import rgs_cvx as rgs
from rgs_cvx.space.quadrature import Atoms

# These designs are too small to back their laws.
pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.DataWarning", "ignore:The runs of")


def first_index(law, values, output):
    """The index of x in output(x) + u, with u uniform on [0, 1], by a fit that is all but exact."""
    x, u = np.tile(values, 2), np.repeat([0.0, 1.0], len(values))
    model = rgs.RGSRegressor(1e-11, inputs=[law, (0, 1)], kernel="linear", max_order=1, tol=1e-5)
    return model.fit(np.c_[x, u], output(x) + u).sobol_.first_order[0]


@pytest.mark.parametrize("name", LAWS)
def test_an_index_has_its_analytic_value(name):
    law, values, output, variance = made(name)
    assert first_index(law, values, output) == pytest.approx(variance / (variance + 1 / 12), 1e-7)


def test_a_histogram_of_many_bins_is_integrated_to_rounding():
    rng = np.random.default_rng(0)
    counts, bins = rng.integers(0, 3, 200), np.linspace(0, 1, 201)
    x = np.array([0.1234, 0.5, 0.9])
    # For 1 + min(x, z), the mean over a bin is that of a quadratic spline.
    integral = np.minimum(bins, x[:, None]) ** 2 / 2 + x[:, None] * np.maximum(bins - x[:, None], 0)
    masses, middles = counts / counts.sum(), bins[:-1] + 1 / 400
    mean = 1 + 200 * np.diff(integral) @ masses
    total = 1 + masses @ np.minimum.outer(middles, middles) @ masses - masses @ masses / 1200
    law = stats.rv_histogram((counts, bins))(loc=5, scale=2)
    gram = rgs.anova_grams(5 + 2 * x[:, None], "brownian", inputs=law)[0,]
    assert_allclose(gram, 1 + np.minimum.outer(x, x) - np.outer(mean, mean) / total, atol=1e-13)


def test_a_circular_law_gives_the_index_of_its_angle_in_any_turn():
    rng, law = np.random.default_rng(1), stats.vonmises(1.0, loc=3.0)
    X = np.c_[law.rvs(60, random_state=rng), rng.random(60)]
    assert law.cdf(X[:, 0]).min() < -0.1
    y = np.sin(X[:, 0] - 3) + 2 * X[:, 1]
    kernels = [rgs.Kernel("matern", 0.3), "linear"]
    model = rgs.RGSRegressor(1e-5, inputs=[law, (0, 1)], kernel=kernels, max_order=1).fit(X, y)
    variance = (1 - special.iv(2, 1) / special.iv(0, 1)) / 2
    assert model.sobol_.first_order[0] == pytest.approx(variance / (variance + 1 / 3), abs=0.01)
    assert_allclose(model.predict(X + np.array([4 * np.pi, 0])), model.predict(X), atol=1e-8)


class Doubled(stats.rv_continuous):
    def _cdf(self, x):
        return 2 * special.ndtr(x)


class Endless(stats.rv_continuous):
    def _cdf(self, x):
        return 0.5 + x + x**3


class Heavy(stats.rv_discrete):
    def _pmf(self, k):
        return np.full(np.shape(k), 0.5)


@pytest.mark.parametrize(
    "law", [Doubled()(), Endless()(), Doubled(a=-9, b=9)(), Heavy(a=0, b=3)()], ids=range(4)
)
def test_any_other_cdf_that_leaves_the_unit_interval_is_refused(law):
    with pytest.raises(rgs.InputError, match="does not stay between 0 and 1"):
        rgs.anova_grams([[0.0], [1.0], [2.0]], inputs=law)


@pytest.mark.parametrize(
    "kernel",
    [
        rgs.Kernel("matern"),
        rgs.Kernel("gaussian", 0.005),
        lambda x, z: np.maximum(0.3 - abs(x - z), 0),
    ],
    ids=["smooth", "narrow", "kinked"],
)
def test_the_fast_sum_over_many_values_is_the_plain_sum(kernel):
    rng = np.random.default_rng(0)
    nodes, weights = np.sort(rng.random(1200) ** 4), rng.dirichlet(np.ones(1200))
    x = np.r_[nodes[::3], np.linspace(-0.5, 1.5, 300)]
    plain = kernel(x[:, None], nodes) @ weights
    assert_allclose(Atoms(nodes, weights).embedding(kernel, x), plain, atol=2e-15, rtol=0)


def test_a_discrete_law_does_not_cost_the_square_of_its_values():
    sizes = []

    def kernel(x, z):
        sizes.append(np.broadcast(x, z).size)
        return np.exp(-abs(x - z))

    rgs.anova_omegas([[0], [9], [5000]], kernel, inputs=stats.randint(0, 10_000))
    assert sum(sizes) < 10_000**2 / 10


def test_a_joint_distribution_of_openturns_is_matched_by_name_or_by_position():
    ot, X = openturns(), np.random.default_rng(0).random((6, 2))
    joint = ot.JointDistribution([ot.Uniform(0, 2), ot.Normal(1, 3)])
    laws = [(0, 2), stats.norm(1, 3)]
    frame = pd.DataFrame(X, columns=["a", "b"])
    assert_allclose(
        rgs.anova_grams(frame, inputs=joint)[0, 1], rgs.anova_grams(X, inputs=laws)[0, 1]
    )
    joint.setDescription(["b", "a"])
    runs = frame.assign(a=laws[1].ppf(frame["a"]))
    model = pickle.loads(pickle.dumps(rgs.RGSRegressor(inputs=joint).fit(runs, X[:, 0])))
    expected = rgs.RGSRegressor(inputs=laws[::-1]).fit(runs, X[:, 0]).predict(runs)
    assert_allclose(model.predict(runs), expected, atol=1e-7)
    unnamed = ot.JointDistribution([ot.Uniform(0, 1), ot.Uniform(0, 2)])
    for names, highs in ((["x1", "x2"], (1, 2)), (["x1", "x0"], (2, 1))):
        model = rgs.RGSRegressor(inputs=unnamed).fit(frame.set_axis(names, axis=1), X[:, 0])
        assert list(model.laws_.values()) == [f"uniform on [0, {high}]" for high in highs]
    for table, inputs, message in (
        (frame.rename(columns={"b": "c"}), joint, "neither by name nor by position"),
        (X, ot.Normal([0, 0], ot.CovarianceMatrix([[1, 0.5], [0.5, 1]])), "dependent copula"),
        (X, [joint, (0, 1)], "2 variables"),
        (X, ot.Normal(3), "3 entries for 2 columns"),
        (X, ot.Mixture([ot.Normal(), ot.Dirac(0)]), "neither continuous nor discrete"),
    ):
        with pytest.raises(rgs.InputError, match=message):
            rgs.anova_grams(table, inputs=inputs)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's new-style distributions")
def test_new_style_mistakes_are_refused():
    for law, message in (
        (stats.Normal(mu=[0, 1], sigma=1), "not valid for one input"),
        (stats.Normal(mu=0, sigma=-1), "not valid for one input"),
        (stats.Normal, "with its parameters"),
        (stats.Binomial(n=3, p=0.5), "is 0.5 in row 1, outside the support"),
    ):
        with pytest.raises(rgs.InputError, match=message):
            rgs.anova_grams([[0], [0.5], [1]], inputs=[law])


@pytest.mark.parametrize("loc", [0.1, -2.9, 1e6 + 0.3])
@pytest.mark.parametrize(
    "make",
    [
        lambda loc: stats.poisson(3, loc=loc),
        lambda loc: stats.dlaplace(0.7, loc),
        lambda loc: stats.randint(0, 9, loc=loc),
        lambda loc: stats.rv_discrete(values=(np.arange(7), np.full(7, 1 / 7)))(loc=loc),
    ],
    ids=["poisson", "dlaplace", "randint", "table"],
)
def test_a_fractional_shift_of_a_discrete_law_changes_nothing(make, loc):
    counts = np.arange(7.0)[:, None]
    expected = rgs.anova_grams(counts, inputs=make(0))[0,]
    for values in (counts + loc, (counts + loc).round(1)):  # as computed, and as typed
        assert_allclose(rgs.anova_grams(values, inputs=make(loc))[0,], expected, atol=1e-9)
    with pytest.raises(rgs.InputError, match="outside the support"):
        rgs.anova_grams(counts + loc + 0.01, inputs=make(loc))
