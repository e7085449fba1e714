"""The twelve engineering models that are kept out of the adaptive procedure's development.

The 24 models were fixed, in pairs of one kind, before any method ran on them. The coins
``default_rng(0).integers(2, size=12)`` split the pairs, which have the same place in both halves.
Those that do not come from UQTestFuns are textbook formulas, under laws of our own choosing.
"""

# Every argument of a formula is an array with one value per run.
# ruff: noqa: ANN001, ANN201

import numpy as np
from models import (
    Model,
    gumbel,
    lognormal,
    model,
    published,
    triangular,
    truncated_normal,
    uniform,
)
from scipy.stats import loguniform, norm


@model(
    "Plastic mechanism",
    "sum",
    m1=lognormal(120, 0.1),
    m2=lognormal(120, 0.1),
    m3=lognormal(120, 0.1),
    m4=lognormal(120, 0.1),
    wind=gumbel(50, 0.25),
    weight=norm(40, 6),
)
def plastic_mechanism(m1, m2, m3, m4, wind, weight):
    """Virtual work: the safety margin of one collapse mechanism of a frame."""
    return m1 + 2 * m2 + 2 * m3 + m4 - 5 * wind - 5 * weight


welch = published("Welch", "sum", "Welch20D")


sulfur = published("Sulfur", "product", "Sulfur")


@model(
    "Heat transfer",
    "product",
    velocity=loguniform(0.5, 5),
    diameter=uniform(0.02, 0.06),
    density=norm(990, 10),
    viscosity=lognormal(7e-4, 0.3),
    conductivity=norm(0.62, 0.03),
    capacity=norm(4180, 80),
    factor=lognormal(1, 0.12),
)
def heat_transfer(velocity, diameter, density, viscosity, conductivity, capacity, factor):
    """The Dittus-Boelter coefficient of a turbulent pipe flow, with a factor for its error."""
    reynolds, prandtl = (
        density * velocity * diameter / viscosity,
        capacity * viscosity / conductivity,
    )
    return factor * 0.023 * reynolds**0.8 * prandtl**0.4 * conductivity / diameter


flood = published("Flood", "ratio", "Flood")


@model(
    "Short column",
    "ratio",
    width=uniform(8, 12),
    depth=uniform(18, 25),
    strength=lognormal(5, 0.1),
    moment=gumbel(2000, 0.2),
    force=norm(500, 100),
)
def short_column(width, depth, strength, moment, force):
    """The plastic interaction of bending and compression in a rectangular section."""
    squash = width * depth * strength
    return 1 - 4 * moment / (squash * depth) - (force / squash) ** 2


@model(
    "Resonance",
    "peak",
    mass=norm(10, 0.8),
    stiffness=lognormal(4000, 0.15),
    damping=loguniform(0.05, 0.2),
    frequency=uniform(12, 28),
    force=gumbel(100, 0.15),
)
def resonance(mass, stiffness, damping, frequency, force):
    """The steady amplitude of a mass on a damped spring under a harmonic force."""
    ratio = frequency * np.sqrt(mass / stiffness)
    return force / stiffness / np.hypot(1 - ratio**2, 2 * damping * ratio)


@model(
    "River spill",
    "peak",
    mass=lognormal(500, 0.25),
    area=uniform(40, 60),
    velocity=truncated_normal(0.5, 0.07, 0.2, 0.8),
    dispersion=loguniform(20, 100),
    decay=loguniform(1e-6, 5e-5),
    time=uniform(8000, 12000),
)
def river_spill(mass, area, velocity, dispersion, decay, time):
    """Advection, dispersion and decay of a sudden spill: the concentration 5 km downstream."""
    spread = 4 * dispersion * time
    pulse = np.exp(-((5000 - velocity * time) ** 2) / spread) / np.sqrt(np.pi * spread)
    return mass / area * pulse * np.exp(-decay * time)


@model(
    "Yielding bar",
    "threshold",
    load=gumbel(60, 0.15),
    area=norm(250, 10),
    strength=lognormal(0.28, 0.08),
    modulus=norm(205, 8),
    hardening=uniform(0.08, 0.2),
)
def yielding_bar(load, area, strength, modulus, hardening):
    """The strain of a bar with a bilinear law, which softens beyond its yield stress."""
    stress = load / area
    return (np.minimum(stress, strength) + np.maximum(stress - strength, 0) / hardening) / modulus


@model(
    "Portal frame",
    "minimum",
    m1=lognormal(135, 0.15),
    m2=lognormal(135, 0.15),
    m3=lognormal(135, 0.15),
    m4=lognormal(135, 0.15),
    m5=lognormal(135, 0.15),
    wind=gumbel(50, 0.3),
    weight=norm(55, 9),
)
def portal_frame(m1, m2, m3, m4, m5, wind, weight):
    """Plastic collapse: the least margin of the sway, beam and combined mechanisms."""
    sway, beam = m1 + m2 + m4 + m5 - 5 * wind, m2 + 2 * m3 + m4 - 5 * weight
    return np.min([sway, beam, m1 + 2 * m3 + 2 * m4 + m5 - 5 * wind - 5 * weight], axis=0)


def _fragility(X: np.ndarray) -> np.ndarray:
    """A logistic probability of damage, in a weighted sum of twelve standardised conditions."""
    return 1 / (1 + np.exp(0.5 - X @ (1.6 * (-0.75) ** np.arange(12))))


fragility = Model("Fragility", "ridge", _fragility, [norm(), norm(), uniform(-1.7, 1.7)] * 4)


@model(
    "Storm overflow",
    "zeros",
    rain=gumbel(50, 0.35),
    curve_number=triangular(65, 80, 92),
    abstraction=uniform(0.05, 0.25),
    storage=uniform(10, 22),
)
def storm_overflow(rain, curve_number, abstraction, storage):
    """The runoff of the curve number method that a basin cannot hold, in mm."""
    retention = 25400 / curve_number - 254
    excess = np.maximum(rain - abstraction * retention, 0)
    return np.maximum(excess**2 / (excess + retention) - storage, 0)


MODELS = [
    plastic_mechanism,
    welch,
    sulfur,
    heat_transfer,
    flood,
    short_column,
    resonance,
    river_spill,
    yielding_bar,
    portal_frame,
    fragility,
    storm_overflow,
]
