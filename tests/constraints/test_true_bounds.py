"""Bounds against a dense grid in the user's units, over laws, coordinates, kernels and shapes."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
PROMISED = 1e-3
# Each with the stretch that the grid covers, which is all of the range or far into its tails.
LAWS = {
    "uniform from 0": (stats.uniform(0, 5), 0, 5),
    "log-uniform": (stats.loguniform(0.01, 10), 0.01, 10),
    "beta": (stats.beta(0.7, 3, loc=1), 1, 2),
    "bins with a gap": (stats.rv_histogram(([2, 0, 3], [0, 1, 2, 4]), density=False)(), 0, 4),
    "normal": (stats.norm(3, 2), -20, 26),
    "lognormal": (stats.lognorm(0.6), 0, 80),
    "circular": (stats.vonmises(0.5), -10, 10),
    "narrow binomial": (stats.binom(300, 0.5, loc=1), 1, 301),
    "small binomial": (stats.binom(6, 0.4, loc=1), 1, 7),
    "table with empty ends": (
        stats.rv_discrete(values=([1, 2, 4, 8, 20], [0, 0.3, 0.3, 0.4, 0]))(),
        1,
        20,
    ),
    "poisson": (stats.poisson(30), 0, 150),
    "rare poisson": (stats.poisson(0.7, loc=1), 1, 40),
    "geometric": (stats.geom(0.2), 1, 300),
    "two-sided": (stats.dlaplace(0.5), -120, 120),
}
SHAPES = [
    rgs.Increasing(0),
    rgs.Decreasing(0),
    rgs.Convex(0),
    rgs.Concave(0),
    rgs.Bounds(-0.8, 0.9),
]
COORDINATES = [None, "units", "log", "score"]


def dense(law, low, high):
    """Even in the units, in their logarithm and in probability."""
    steps = np.linspace(0, 1, 601)
    parts = [steps, np.geomspace(1e-10, 1, 201), (law.ppf(steps[1:-1]) - low) / (high - low)]
    return low + (high - low) * np.unique(np.concatenate(parts).round(12))


def worst(shape, x, lines):
    if isinstance(shape, rgs.Bounds):
        return max(lines.max() - shape.upper, shape.lower - lines.min())
    lines = lines if isinstance(shape, rgs.Increasing | rgs.Convex) else -lines
    if isinstance(shape, rgs.Increasing | rgs.Decreasing):
        return (np.maximum.accumulate(lines, axis=1) - lines).max()
    return max((f - convex_minorant((x - x[0]) / np.ptp(x), f)).max() for f in lines)


def convex_minorant(x, f):
    roof = [[0, f.max() + 1], [1, f.max() + 1]]
    corners = np.sort(ConvexHull(np.vstack([np.c_[x, f], roof])).vertices)
    corners = np.union1d(corners[corners < len(x)], [0, len(x) - 1])
    return np.interp(x, x[corners], f[corners])


def drawn_kernel(coordinate, rng):
    names = ["matern", "gaussian", "blend"] + ["brownian", "linear", "quadratic"] * (not coordinate)
    if (name := str(rng.choice(names))) not in names[:3]:
        return name
    share = 0.4 * (name == "blend")
    return rgs.Kernel(name, rng.choice([0.15, 0.3, 1]), share, coordinate, share)


def cannot_be_posed(name, coordinate, shape):
    law, low, _ = LAWS[name]
    if coordinate == "log" and (low < 0 or name == "poisson"):
        return "needs positive values"
    if name == "circular" and not isinstance(shape, rgs.Bounds):
        return "repeats at every turn"
    if isinstance(shape, rgs.Convex | rgs.Concave):
        if np.isinf(law.support()).any():
            return "finite range"
        if coordinate == "score" or (coordinate, name) == ("log", "narrow binomial"):
            return "cannot keep one curvature"
    return None


def check(name, coordinate, shape, rng):
    law, low, high = LAWS[name]
    shares = stats.qmc.LatinHypercube(2, seed=rng).random(14)
    X = np.c_[law.ppf(shares[:, 0]), shares[:, 1]]
    y = rng.choice([-1, 1]) * np.tanh(3 * (X[:, 0] - np.median(X[:, 0])) / X[:, 0].std())
    y = y * (1 + 0.3 * X[:, 1]) + 0.3 * X[:, 1] + 0.05 * rng.normal(size=len(X))
    kernels = [drawn_kernel(coordinate, rng), "gaussian"]
    model = rgs.RGSRegressor(0.004, inputs=[law, (0, 1)], kernel=kernels, constraints=[shape])
    if reason := cannot_be_posed(name, coordinate, shape):
        with pytest.raises(rgs.InputError, match=reason):
            model.fit(X, y)
        return
    model.fit(X, y)
    x, others = dense(law, low, high), np.linspace(0, 1, 5)
    lines = model.predict(np.c_[np.tile(x, 5), np.repeat(others, len(x))]).reshape(5, -1)
    (found,), (bound,), seen = model.violations_, model.violation_bounds_, worst(shape, x, lines)
    assert seen <= bound <= PROMISED * y.std(), (shape, kernels)
    assert found <= bound


@pytest.mark.parametrize("coordinate", COORDINATES)
@pytest.mark.parametrize("name", LAWS)
def test_a_bound_is_true_or_the_shape_is_refused(name, coordinate):
    rng = np.random.default_rng([list(LAWS).index(name), COORDINATES.index(coordinate)])
    for shape in (SHAPES[rng.integers(2)], SHAPES[2 + rng.integers(2)], SHAPES[4]):
        if (name, coordinate) != ("bins with a gap", "log") or shape not in SHAPES[2:4]:
            check(name, coordinate, shape, rng)


def test_a_coordinate_that_leaps_over_a_gap_gets_a_wide_bound_and_a_warning(monkeypatch):
    monkeypatch.setattr("rgs_cvx.constraints.shapes.splines.MAX_CELLS", 256)
    law, *ends = LAWS["bins with a gap"]
    x, grid, shape = law.ppf(np.linspace(0.05, 0.95, 12)), dense(law, *ends), rgs.Convex(0)
    kernel = rgs.Kernel("matern", coordinate="log")
    model = rgs.RGSRegressor(0.004, inputs=law, kernel=kernel, constraints=[shape])
    with pytest.warns(rgs.ConvergenceWarning, match="the proven limit is only"):
        model.fit(x[:, None], x**2)
    assert worst(shape, grid, model.predict(grid[:, None])[None]) <= model.violation_bounds_[0]


def test_a_count_gets_no_violation_that_its_model_lacks():
    law, shares = stats.poisson(30), stats.qmc.LatinHypercube(2, seed=1).random(36)
    X = np.c_[law.ppf(shares[:, 0]), shares[:, 1]]
    y = np.tanh((X[:, 0] - 30) / 5) + X[:, 1] + 0.005 * np.random.default_rng(0).normal(size=36)
    model = rgs.RGSRegressorCV(inputs=[law, (0, 1)], constraints=[rgs.Increasing(0)]).fit(X, y)
    x = np.arange(0, 200, 0.05)
    lines = np.array([model.predict(np.c_[x, 0 * x + other]) for other in (0, 0.5, 1)])
    seen = worst(rgs.Increasing(0), x, lines)
    assert model.violations_[0] == pytest.approx(seen, abs=1e-5)
    assert seen <= model.violation_bounds_[0] <= PROMISED * y.std()


def test_nothing_is_imposed_outside_the_range_of_a_law():
    """The CDF of this law starts at a quarter, and a line through the runs is negative before."""
    law, x = stats.poisson(0.7), np.arange(4.0).repeat(3)
    y = law.cdf(x) - law.pmf(x) / 2 - 0.2
    model = rgs.RGSRegressor(1e-5, inputs=law, kernel="linear", constraints=[rgs.Bounds(lower=0)])
    assert model.fit(x[:, None], y).predict(x[:, None]) == pytest.approx(y, abs=1e-3)


@pytest.mark.parametrize("law", [stats.vonmises(0.5), stats.vonmises(300, loc=2)], ids=range(2))
def test_a_shape_on_an_angle_is_refused_though_the_runs_lie_within_one_turn(law):
    x = law.ppf(np.linspace(0.1, 0.9, 9))
    with pytest.raises(rgs.InputError, match=r"repeats at every turn.*vonmises_line"):
        rgs.RGSRegressor(inputs=law, constraints=[rgs.Increasing(0)]).fit(x[:, None], x)
