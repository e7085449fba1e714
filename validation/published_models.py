"""Test models that others published, in pairs of like kind. A seeded coin splits each pair.

Those made by `published` come from UQTestFuns, which gives their references. The others are written
from the formulas in the sources named here. VLSE is Surjanovic and Bingham's Virtual Library of
Simulation Experiments, and duqling is Rumsey's R package.
"""

# ruff: noqa: ANN001, ANN201, ANN202

from itertools import combinations, product

import numpy as np
from models import Model, gumbel, lognormal, model, polynomial, published, uniform
from scipy import stats
from scipy.stats import norm

import rgs_cvx as rgs

UNIT = uniform(0, 1)


def unit_cube(count: int) -> dict[str, object]:
    return {f"x{k + 1}": UNIT for k in range(count)}


# duqling: the reproduction number of Ebola in Liberia.
@model(
    "Ebola",
    "physical",
    b1=uniform(0.1, 0.4),
    b2=uniform(0.1, 0.4),
    b3=uniform(0.05, 0.2),
    rho=uniform(0.41, 1),
    g1=uniform(0.0276, 0.1702),
    g2=uniform(0.081, 0.21),
    omega=uniform(0.25, 0.5),
    psi=uniform(0.0833, 0.7),
)
def ebola(b1, b2, b3, rho, g1, g2, omega, psi):
    return (b1 + b2 * rho * g1 / omega + b3 * psi / g2) / (g1 + psi)


# duqling, after Stellingwerf et al. (2004): the depth of an impact on a tile.
@model(
    "Crater",
    "physical",
    length=uniform(0.01, 20),
    width=uniform(0.01, 6),
    density=uniform(1e-4, 0.04),
    speed=uniform(730, 3200),
    least_speed=uniform(1500, 2500),
    strength=uniform(25, 77),
    tile=uniform(0.005, 0.0055),
)
def crater(length, width, density, speed, least_speed, strength, tile):
    projectile = (length / width) ** 0.45 * width * density**0.27
    excess = np.maximum(speed - least_speed, 0) ** (2 / 3)
    return 0.0195 * projectile * excess / strength**0.25 / tile ** (1 / 6)


# VLSE, after Bliznyuk et al. (2008): two spills in a channel, at the place 2.5 and the time 60.
@model(
    "Pollutant",
    "physical",
    mass=uniform(7, 13),
    diffusion=uniform(0.02, 0.12),
    place=uniform(0.01, 3),
    time=uniform(30.01, 30.295),
)
def pollutant(mass, diffusion, place, time):
    def spill(distance, age):
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return spill(2.5, 60) + spill(2.5 - place, 60 - time)


# VLSE, after Wu et al. (2001): the displacement of a beam of width 4 and thickness 2.
@model(
    "Cantilever",
    "physical",
    yielding=norm(4e4, 2e3),
    modulus=norm(2.9e7, 1.45e6),
    sideways=norm(500, 100),
    downwards=norm(1000, 100),
)
def cantilever(yielding, modulus, sideways, downwards):
    return 4 * 100**3 / (modulus * 8) * np.hypot(downwards / 4, sideways / 16)


# VLSE, after Park (1991). The first term is rewritten so as not to divide by x1.
@model("Park", "smooth", **unit_cube(4))
def park(x1, x2, x3, x4):
    return (np.sqrt(x1**2 + (x2 + x3**2) * x4) - x1) / 2 + (x1 + 3 * x4) * np.exp(1 + np.sin(x3))


# VLSE, after Gramacy and Lee (2009).
@model("Gramacy-Lee", "smooth", **unit_cube(6))
def gramacy_lee(x1, x2, x3, x4, x5, x6):
    return np.exp(np.sin((0.9 * (x1 + 0.48)) ** 10)) + x2 * x3 + x4


# Genz (1984), with weights that sum to 1.85 as in Barthelmann, Novak and Ritter (2000).
@model("Corner peak", "product", **unit_cube(5))
def corner_peak(x1, x2, x3, x4, x5):
    return (1 + 1.85 / 15 * (x1 + 2 * x2 + 3 * x3 + 4 * x4 + 5 * x5)) ** -6


# VLSE, after Kuschel and Rackwitz (1997). The Weibull law has a coefficient of variation of 2%.
@model(
    "Steel column",
    "tails",
    yielding=lognormal(400, 35 / 400),
    dead=norm(5e5, 5e4),
    live=gumbel(6e5, 0.15),
    other=gumbel(6e5, 0.15),
    breadth=lognormal(300, 0.01),
    thickness=lognormal(20, 0.1),
    height=lognormal(300, 1 / 60),
    deflection=norm(30, 10),
    modulus=stats.weibull_min(63.4, scale=211_880),
)
def steel_column(yielding, dead, live, other, breadth, thickness, height, deflection, modulus):
    load, area = dead + live + other, breadth * thickness
    buckling = np.pi**2 * modulus * area * height**2 / (2 * 7500**2)
    return yielding - load / area * (0.5 + deflection / height * buckling / (buckling - load))


def _error_factor_two(mean: float) -> object:
    return lognormal(mean, np.expm1((np.log(2) / 1.645) ** 2) ** 0.5)


# Iman (1987): the frequency of the top event of a fault tree.
@model(
    "Fault tree",
    "tails",
    **{
        f"x{k}": _error_factor_two(mean)
        for k, mean in enumerate([2, 3, 1e-3, 2e-3, 4e-3, 5e-3, 3e-3], 1)
    },
)
def fault_tree(x1, x2, x3, x4, x5, x6, x7):
    second = x3 * x4 + x3 * x5 + x4 * x5 + x5 * x6 + x4 * x7 + x6 * x7
    return x1 * (x3 + x4) * (x5 + x6) + x2 * second


# Liu, Chen and Sudjianto (2006).
@model("Chi-square ratio", "tails", x1=stats.chi2(10), x2=stats.chi2(13.978))
def chi_square_ratio(x1, x2):
    return x1 / x2


# Saltelli et al., Global Sensitivity Analysis: The Primer (2008), section 1.2.
weighted_sum = polynomial(
    "Products of normals",
    "tails",
    [norm(0, k) for k in range(1, 5)] + [norm(k / 2, k) for k in range(1, 5)],
    np.zeros(8),
    {(k, k + 4): 1 for k in range(4)},
)
# The formulas of Linkletter et al. (2006) and Saltelli et al. (2004), under laws of our choosing.
lognormal_sum = polynomial(
    "Linkletter, lognormal", "tails", [stats.lognorm(1)] * 10, [*0.2 / 2 ** np.arange(8), 0, 0]
)
student_sum = polynomial(
    "Portfolio, Student", "tails", [stats.t(5, 0, sd) for sd in (4, 2, 1)], [500, 400, 100]
)

# Saltelli et al. (2008), Engelund and Rackwitz (1993), and Rackwitz (2001).
saltelli_linear = polynomial(
    "Saltelli linear", "many", [uniform(3**k / 2, 3 ** (k + 1) / 2) for k in range(20)], [1] * 20
)
exponential_sum = polynomial("Sum of exponentials", "many", [stats.expon()] * 20, [1] * 20)
rackwitz = polynomial("Sum of lognormals", "many", [lognormal(1, 0.2)] * 40, [1] * 40)


def _high_dimensional(X: np.ndarray) -> np.ndarray:
    weights = np.arange(1, X.shape[1] + 1) / X.shape[1]
    return 3 + (X**3 - 5 * X) @ weights + np.log((X**2 + X**4) @ weights / 3)


# The high-dimensional example of UQLab's sensitivity manual (Marelli et al.), with 30 inputs.
uqlab = Model("UQLab 30", "many", _high_dimensional, [uniform(1, 2 + (k == 19)) for k in range(30)])


def sobol_levitan() -> Model:
    """VLSE, with the 20 rates of Moon et al. (2012). It is a product, so its indices are exact."""
    weak = [0.4228, 0.3077, 0.2169, 0.1471, 0.0951, 0.0577, 0.0323, 0.0161, 0.0068, 0.0021]
    rates = np.r_[2 - 0.05 * np.arange(10), weak]
    squares = rates / 2 / np.tanh(rates / 2)  # of each factor, over its squared mean
    scale = np.prod(np.expm1(rates) / rates) ** 2
    parts = squares - 1, squares.prod() * (1 - 1 / squares), squares.prod() - 1
    exact = rgs.InputVariances(*(scale * part for part in parts))
    return Model("Sobol-Levitan 20", "sparse", lambda X: np.exp(X @ rates), [UNIT] * 20, exact)


def composite(d: int, axial: float, centres: int) -> np.ndarray:
    corners = list(product([-1, 1], repeat=d))
    return np.vstack([corners, axial * np.eye(d), -axial * np.eye(d), np.zeros((centres, d))])


def box_behnken(d: int, centres: int) -> np.ndarray:
    axes = np.eye(d)
    edges = [s * a + t * b for a, b in combinations(axes, 2) for s in (-1, 1) for t in (-1, 1)]
    return np.vstack([edges, np.zeros((centres, d))])


def surface(name: str, design: np.ndarray, slopes: list, squares: list, products: list) -> Model:
    """A fitted quadratic, taken as the truth, and uniform laws over the range of its design."""
    d, reach = design.shape[1], design.max()
    second = {(a, a): value for a, value in enumerate(squares)}
    second |= dict(zip(combinations(range(d), 2), products, strict=True))
    return polynomial(name, "surface", [uniform(-reach, reach)] * d, slopes, second, design)


# Derringer and Suich (1980); Box and Behnken (1960); Vining and Myers (1990), whose own design was
# the full factorial.
TYRE = composite(3, 1.633, 6)
abrasion = surface(
    "Tyre abrasion", TYRE, [16.49, 17.88, 10.91], [-4.01, -3.45, -1.57], [5.13, 7.13, 7.88]
)
modulus = surface(
    "Tyre modulus", TYRE, [268.15, 246.5, 139.48], [-83.55, -124.79, 199.17], [69.38, 94.13, 104.38]
)
four_factors = surface(
    "Box-Behnken example",
    box_behnken(4, 3),
    [1.93, -1.96, 1.13, -3.68],
    [-1.42, -4.33, -2.24, -2.58],
    [-1.68, -3.83, 0.95, -1.68, -2.62, -4.25],
)
printing = surface(
    "Printing ink", box_behnken(3, 3), [177, 109.4, 131.5], [32, -22.4, -29.1], [66, 75.5, 43.6]
)


def _both(kind: str, *named: tuple) -> tuple[Model, ...]:
    return tuple(published(name, kind, *made) for name, *made in named)


PAIRS = [
    _both("physical", ("OTL circuit", "OTLCircuit"), ("Wing weight", "WingWeight")),
    (ebola, published("Undamped oscillator", "physical", "UndampedOscillator")),
    (crater, published("Robot arm", "physical", "RobotArm")),
    (pollutant, cantilever),
    (park, published("Dette curved", "smooth", "DetteCurved")),
    (gramacy_lee, published("Dette 8", "smooth", "Dette8D")),
    _both("smooth", ("Lim", "LimNonPoly"), ("Franke", "Franke1")),
    _both("smooth", ("Dette exponential", "DetteExp"), ("Rosenbrock", "Rosenbrock", 4)),
    (corner_peak, published("Bratley", "product", "BratleyD", 6)),
    _both("product", ("Gaussian peak", "GenzGaussian", 4), ("Product peak", "GenzProductPeak", 4)),
    _both("product", ("Sobol G*", "SobolGStar", 6), ("Oscillatory", "GenzOscillatory", 3)),
    _both("sparse", ("Friedman 10", "Friedman10D"), ("Linkletter sine", "LinkletterSine")),
    _both("sparse", ("OTL circuit 20", "OTLCircuit20D"), ("Piston 20", "Piston20D")),
    (published("Morris 30", "sparse", "MorrisM", 30), sobol_levitan()),
    (steel_column, fault_tree),
    (chi_square_ratio, weighted_sum),
    (lognormal_sum, student_sum),
    (saltelli_linear, exponential_sum),
    (rackwitz, uqlab),
    (abrasion, modulus),
    (four_factors, printing),
]
_COINS = np.random.default_rng(0).integers(2, size=len(PAIRS))
HALVES = {
    half: [pair[coin ^ side] for pair, coin in zip(PAIRS, _COINS, strict=True)]
    for side, half in enumerate(["development", "untouched"])
}
