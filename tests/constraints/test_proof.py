"""``violation_bounds_`` must never lie below a true violation, and should lie close above it."""

import numpy as np
import pandas as pd
import pytest
from problems import KERNELS, sample
from scipy import stats
from scipy.interpolate import BSpline, make_interp_spline
from shapes import on_grid, violation

import rgs_cvx as rgs
from rgs_cvx.constraints.requirements import resolve
from rgs_cvx.constraints.shapes import proof, search, splines
from rgs_cvx.constraints.shapes.lattice import Lattice
from rgs_cvx.constraints.shapes.proof import proven_limits
from rgs_cvx.estimators.base import record_of
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace

PROMISED = 1e-3
SHAPES = [
    rgs.Increasing(0),
    rgs.Decreasing(1),
    rgs.Bounds(-0.5, 0.8),
    rgs.Convex(0),
    rgs.Concave(1),
]
SHORT = rgs.Kernel("blend", 0.1, 0.5)
LOG_UNIFORM = stats.loguniform(0.01, 1)
SPACES = [
    *((kernel, stats.uniform()) for kernel in [*KERNELS, SHORT]),
    (rgs.Kernel("blend", 0.1, 0.5, line=0.9), stats.beta(1, 9)),
    ("brownian", stats.beta(0.5, 2)),
    ("matern", stats.randint(0, 2)),
    (rgs.Kernel("matern", 0.5, coordinate="log"), LOG_UNIFORM),
    (rgs.Kernel("gaussian", 0.3, coordinate="score"), LOG_UNIFORM),
]


def runs_of(space):
    return Training(space, np.zeros(len(space.design)))


def free_fit(kernel, law, d=2):
    shares, y = sample(20, d)
    model = rgs.RGSRegressor(1e-3, inputs=law, kernel=kernel).fit(law.ppf(shares), y)
    return model, record_of(model).metamodel


def proven(metamodel, constraint, slack):
    """With no help from a search."""
    (need,) = resolve([constraint], runs_of(metamodel.space))
    return max(
        proven_limits(metamodel, r, need.axis, 0.0, slack, proof.Budget.of(100)).proven
        for r in need.rules
    )


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(
    ("kernel", "law"), SPACES, ids=lambda part: str(getattr(getattr(part, "dist", 0), "name", part))
)
def test_the_limit_lies_just_above_a_dense_grid_however_coarse_the_splines(kernel, law):
    model, metamodel = free_fit(kernel, law)
    values = on_grid(model, 201, ends=law.support())
    for constraint in SHAPES[:3] if getattr(kernel, "coordinate", None) == "score" else SHAPES:
        seen = violation(constraint, values)
        assert seen <= proven(metamodel, constraint, 100.0)
        assert seen <= proven(metamodel, constraint, 0.01)
        # The grid has only midpoints of chords, and misses the steep ends of other coordinates.
        if law.dist.name == "uniform" and not isinstance(constraint, rgs.Convex | rgs.Concave):
            assert proven(metamodel, constraint, 1e-3) < max(seen, 0) + 1e-2


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
@pytest.mark.parametrize(("kernel", "law"), SPACES[:3] + SPACES[5:9], ids=range(7))
def test_a_spline_errs_by_no_more_than_it_says(kernel, law):
    _, model = free_fit(kernel, law, d=3)
    every = {a: splines.Splines(model, a, in_units=False) for a in range(3)}
    every[0].measure_on(model.theta, every, np.inf)
    points = np.random.default_rng(0).random((4000, 3))
    rows = [
        centred(x, z)
        for centred, x, z in zip(model.space.kernels, points.T, model.centres.T, strict=True)
    ]
    for cells in (1, 8, 128):
        spline = every[0].spline(cells)
        knots = np.pad(spline.edges, spline.degree, mode="edge")
        wrong = [BSpline(knots, spline.control, spline.degree)(points[:, 0]) - rows[0], *rows[1:]]
        terms = (
            np.prod([wrong[a] for a in g], axis=0) @ t for g, t in model.theta.items() if 0 in g
        )
        assert np.abs(sum(terms)).max() <= spline.error
    assert spline.error < 1e-3


def test_the_constants_of_interpolation():
    t = np.linspace(0, 1, 2001)
    cardinal = np.vander(t, 4) @ np.linalg.inv(np.vander(splines._SHARES, 4))
    assert 1.8 < np.abs(cardinal).sum(axis=1).max() <= splines.CUBIC_NORM
    for cells in (1, 2, 4, 8, 16, 64):
        knots = np.pad(np.linspace(0, 1, cells + 1), 3, mode="edge")
        nodes = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
        basis = make_interp_spline(nodes, np.eye(len(nodes)), 3, knots)(t)
        assert np.abs(basis).sum(axis=1).max() <= splines.SPLINE_NORM


@pytest.mark.parametrize(
    "kernel", [*map(rgs.Kernel, KERNELS), SHORT, rgs.Kernel("gaussian", 0.1)], ids=str
)
def test_cubics_follow_a_kernel_as_closely_as_its_roughness_says(kernel):
    width, shares = kernel.length_scale / 20, np.linspace(0, 1, 101)
    cardinal = np.vander(shares, 4) @ np.linalg.inv(np.vander(splines._SHARES, 4))
    centres = 0.5 + width * np.linspace(-9, 9, 901)
    exact, known = (kernel(0.5 + width * s[:, None], centres) for s in (shares, splines._SHARES))
    smooth, at_kink = splines.Roughness.of(kernel).errors(np.array(width))
    allowed = smooth + at_kink * ((centres > 0.5) & (centres < 0.5 + width)) + 1e-13
    assert (np.abs(cardinal @ known - exact).max(axis=0) <= allowed).all()


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(
    "constraint", [rgs.Increasing(0), rgs.Convex(0), rgs.Bounds(lower=-0.25)], ids=str
)
def test_a_narrow_dip_between_the_points_of_the_search_is_not_missed(constraint, d):
    """Second differences of the Brownian kernel are a tent, which is 0 outside its centres."""
    space = AnovaSpace.of(sample(10, d)[0], "brownian", inputs=(0, 1))
    middle, width, depth = np.array([0.3137, 0.7071])[:d], 3e-4, 0.5
    # Two tents of opposite signs have a mean of 0, which leaves the centring out of it.
    offsets, weights = np.arange(-1, 4) * width, np.array([-1, 2, 0, -2, 1]) / width
    places = np.indices([5] * d).reshape(d, -1).T
    theta = {tuple(range(d)): -depth * weights[places].prod(axis=1)}
    model = Metamodel(space, middle + offsets[places], 0.0, theta)
    assert model(middle[None])[0] == pytest.approx(-depth, rel=1e-2)

    (need,) = resolve([constraint], runs_of(space))
    lattice = Lattice(space, space.design, space.design[:0], need.tol)
    found, _ = search.ViolationSearch(model, need.rules[0], need.axis, lattice).run(need.tol)
    limits = proven_limits(
        model, need.rules[0], need.axis, found, max(found, 0) + 1e-2, proof.Budget.of(100)
    )
    # With one input the fall is from 0; with two, some line falls from one tent into the other.
    truth = {rgs.Bounds: depth - 0.25, rgs.Convex: 2 * depth, rgs.Increasing: d * depth}[
        type(constraint)
    ]
    assert found < 1e-2
    assert limits.found == pytest.approx(truth, rel=2e-2)
    assert limits.proven >= 0.999 * truth


def test_a_smooth_dip_far_from_the_runs_is_not_missed():
    space = AnovaSpace.of(sample(10, 3)[0], rgs.Kernel("gaussian", 0.02), inputs=(0, 1))
    middle = np.array([[0.3137, 0.7071, 0.1234]])
    model = Metamodel(space, middle, 0.0, {(0, 1, 2): np.array([-0.01])})
    depth = -model(middle)[0]
    assert depth <= proven(model, rgs.Increasing(0), 1e-3) < depth + 2e-3


def test_what_the_proof_finds_and_the_search_missed_is_imposed(monkeypatch):
    X, y = sample(20, 3)
    model = rgs.RGSRegressor(
        0.002, inputs=(0, 1), kernel="gaussian", constraints=[rgs.Increasing(2)]
    )
    monkeypatch.setattr(search.ViolationSearch, "_first_lines", lambda self: self._through(X[:1]))
    assert (
        violation(rgs.Increasing(2), on_grid(model.fit(X, y), 31, 3))
        <= model.violation_bounds_[0]
        <= PROMISED * y.std()
    )


@pytest.mark.parametrize(
    "kernel", ["matern", "gaussian", ["brownian", "brownian", "quadratic", "linear"]], ids=str
)
def test_three_inputs_may_interact_with_the_constrained_one(kernel):
    X = np.random.default_rng(0).integers(5, size=(40, 4)) / 4
    y = X[:, 0] * (X[:, 1] + X[:, 2] + X[:, 3] - 0.8)
    groups = [(0, 1), (0, 2), (0, 3), (0,), (1,), (2,), (3,)]
    free = rgs.RGSRegressor(3e-4, inputs=(0, 1), kernel=kernel, groups=groups).fit(X, y)
    assert violation(rgs.Increasing(0), on_grid(free, 11, 4)) > 1e-2 * y.std()
    model = free.set_params(constraints=[rgs.Increasing(0)]).fit(X, y)
    assert {(0, 1), (0, 2), (0, 3)} <= set(model.support_)
    assert (
        violation(rgs.Increasing(0), on_grid(model, 11, 4))
        <= model.violation_bounds_[0]
        <= PROMISED * y.std()
    )


def test_straight_pieces_stand_in_for_a_brownian_kernel_with_many_kinks(monkeypatch):
    model, metamodel = free_fit("brownian", stats.uniform(), d=3)
    monkeypatch.setattr(proof, "MAX_LINES", 30**2)
    seen = violation(rgs.Increasing(0), on_grid(model, 41, 3))
    assert seen <= proven(metamodel, rgs.Increasing(0), 1e-3) < seen + 0.2


def test_bounds_on_a_sum_are_proven_in_many_inputs():
    X = np.random.default_rng(0).random((40, 12))
    y = np.sin(4 * X).sum(axis=1)
    model = rgs.RGSRegressor(0.01, inputs=(0, 1), max_order=1, constraints=[rgs.Bounds(upper=8)])
    model.fit(X, y)
    parts = model.predict_components(np.tile(np.linspace(0, 1, 2001)[:, None], 12)).values()
    excess = model.intercept_ + sum(part.max() for part in parts) - 8
    assert len(parts) > 8
    assert -1e-6 < excess <= model.violation_bounds_[0] <= PROMISED * y.std()


def test_nothing_is_claimed_of_a_users_kernel():
    X = sample(15, 2)[0]
    y = X[:, 0] + X[:, 1]
    kernels = [lambda x, z: np.exp(-((x - z) ** 2)), "matern"]
    constraints = [rgs.Increasing(0), rgs.Increasing(1), rgs.NormBudget(50)]
    model = rgs.RGSRegressor(
        0.01, inputs=(0, 1), kernel=kernels, max_order=1, constraints=constraints
    )
    with pytest.warns(rgs.ConvergenceWarning, match=r"Increasing\(input=0\).*no limit could be"):
        model.fit(X, y)
    assert model.violation_bounds_[0] == np.inf
    assert (model.violation_bounds_[1:] <= PROMISED * y.std()).all()


def test_a_proof_that_runs_out_of_work_gives_the_wider_limit(monkeypatch):
    monkeypatch.setattr(proof, "WORK_PER_RUN", 500)
    X = sample(20, 3)[0]
    y = X.prod(axis=1)
    model = rgs.RGSRegressor(1e-4, inputs=(0, 1), constraints=[rgs.Increasing(2)])
    with pytest.warns(rgs.ConvergenceWarning, match="the proven limit is only"):
        model.fit(X, y)
    assert PROMISED * y.std() < model.violation_bounds_[0] < np.inf


def test_convexity_is_in_the_users_units_under_a_logarithm():
    x = LOG_UNIFORM.ppf(np.linspace(0.02, 0.98, 20))[:, None]
    y, kernel = np.sqrt(x[:, 0]), rgs.Kernel("gaussian", coordinate="log")

    def fit(constraint):
        model = rgs.RGSRegressor(1e-4, inputs=LOG_UNIFORM, kernel=kernel, constraints=[constraint])
        values = on_grid(model.fit(x, y), 1001, 1, (0.01, 1))
        assert violation(constraint, values) <= model.violation_bounds_[0] <= PROMISED * y.std()
        return model.score(x, y)

    # A root is concave in its units, and convex in their logarithm.
    assert fit(rgs.Concave(0)) > 0.99 > 0.96 > fit(rgs.Convex(0))
    kernel = rgs.Kernel("gaussian", coordinate="score")
    with pytest.raises(rgs.InputError, match="normal score"):
        fit(rgs.Concave(0))


def test_shapes_and_bounds_hold_at_every_row_of_a_block():
    shares, _ = sample(24, 3)
    frame = pd.DataFrame({"u": shares[:, 1], "v": shares[:, 1] + shares[:, 2], "x": shares[:, 0]})
    y = frame.x * (frame.v - 0.7) + frame.u
    model = rgs.RGSRegressor(1e-3, inputs=[(0, 1), (0, 2), (0, 1)], blocks={"pair": ["u", "v"]})
    lines = frame.loc[np.tile(np.arange(24), 101)].assign(x=np.repeat(np.linspace(0, 1, 101), 24))
    checks = rgs.Increasing(0), rgs.Bounds(0.1, 1.2)
    free = model.fit(frame, y).predict(lines).reshape(101, 24)
    model.set_params(constraints=[rgs.Increasing("x"), checks[1]]).fit(frame, y)
    values = model.predict(lines).reshape(101, 24)
    for check, bound in zip(checks, model.violation_bounds_, strict=True):
        assert violation(check, values) <= bound <= PROMISED * y.std() < violation(check, free)
    for name in ("pair", "u"):
        with pytest.raises(rgs.InputError, match="cannot move alone"):
            model.set_params(constraints=[rgs.Increasing(name)]).fit(frame, y)
