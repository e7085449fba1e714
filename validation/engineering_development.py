"""The twelve engineering models on which the adaptive procedure is developed.

Each has a partner of its kind in the held-out half. Those that do not come from UQTestFuns are
textbook formulas, under laws of our own choosing.
"""

# Every argument of a formula is an array with one value per run.
# ruff: noqa: ANN001, ANN201

import numpy as np
from models import (
    Model,
    gamma,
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
    "Heat loss",
    "sum",
    wall=lognormal(0.35, 0.2),
    roof=lognormal(0.2, 0.25),
    floor=uniform(0.2, 0.4),
    window=triangular(1.1, 1.6, 2.8),
    glazed=uniform(20, 40),
    bridges=gamma(15, 0.4),
    air_changes=lognormal(0.5, 0.35),
    inside=norm(20, 1),
    outside=norm(-2, 3),
    gains=uniform(300, 900),
)
def heat_loss(wall, roof, floor, window, glazed, bridges, air_changes, inside, outside, gains):
    """The steady heat balance of a house, in W: conduction and ventilation, less free gains."""
    conduction = wall * (180 - glazed) + window * glazed + 90 * roof + 60 * floor + bridges
    return (conduction + 0.34 * 400 * air_changes) * (inside - outside) - gains


def _project_cost(X: np.ndarray) -> np.ndarray:
    """Nine items as quantity times unit price, with an overhead rate and a lump sum for delays."""
    return np.sum(X[:, :9] * X[:, 9:18], axis=1) * (1 + X[:, 18]) + X[:, 19]


project_cost = Model(
    "Project cost",
    "sum",
    _project_cost,
    [
        *(triangular(0.85 * q, q, 1.4 * q) for q in 100 * 0.65 ** np.arange(9)),
        *(lognormal(1, cv) for cv in (0.1, 0.25, 0.15) * 3),
        uniform(0.08, 0.2),
        gamma(15, 0.7),
    ],
)


@model(
    "Ingested dose",
    "product",
    source=lognormal(20, 0.4),
    dilution=loguniform(0.02, 0.2),
    intake=lognormal(1.4, 0.35),
    days=triangular(180, 350, 365),
    absorbed=uniform(0.5, 1),
    mass=truncated_normal(70, 14, 35, 130),
)
def ingested_dose(source, dilution, intake, days, absorbed, mass):
    """The usual equation of exposure assessment for the daily dose from drinking water."""
    return source * dilution * intake * days / 365 * absorbed / mass


@model(
    "Beam deflection",
    "product",
    width=lognormal(0.15, 0.05),
    height=lognormal(0.3, 0.05),
    span=lognormal(5, 0.01),
    modulus=lognormal(3e10, 0.15),
    load=lognormal(1e4, 0.2),
)
def beam_deflection(width, height, span, modulus, load):
    """Euler-Bernoulli: the midspan of a simply supported beam under a uniform load."""
    return 5 * load * span**4 / (32 * modulus * width * height**3)


borehole = published("Borehole", "ratio", "Borehole")


shaft = published("Reducer shaft", "ratio", "RSSpeedReducerShaft")


oscillator = published("Damped oscillator", "peak", "DampedOscillator")


@model(
    "Plume",
    "peak",
    emission=lognormal(100, 0.25),
    wind=truncated_normal(5, 1.5, 2, 10),
    direction=norm(0, 0.12),
    height=uniform(30, 60),
    lateral=loguniform(0.08, 0.2),
    vertical=loguniform(0.04, 0.1),
    distance=uniform(800, 1200),
)
def plume(emission, wind, direction, height, lateral, vertical, distance):
    """The Gaussian plume's concentration on the ground, with spreads linear in the distance."""
    across, up = lateral * distance, vertical * distance
    offset = (distance * np.sin(direction) / across) ** 2 + (height / up) ** 2
    return emission / (np.pi * wind * across * up) * np.exp(-offset / 2)


@model(
    "Pipe transition",
    "threshold",
    velocity=uniform(0.6, 1.6),
    diameter=norm(0.05, 0.003),
    viscosity=lognormal(2.2e-5, 0.25),
    roughness=loguniform(1e-5, 1e-3),
    critical=triangular(2000, 2300, 3000),
    length=uniform(90, 110),
)
def pipe_transition(velocity, diameter, viscosity, roughness, critical, length):
    """Darcy-Weisbach head loss. The friction jumps from 64 / Re to Haaland's at a critical Re."""
    reynolds = velocity * diameter / viscosity
    turbulent = (1.8 * np.log10((roughness / diameter / 3.7) ** 1.11 + 6.9 / reynolds)) ** -2
    friction = np.where(reynolds < critical, 64 / reynolds, turbulent)
    return friction * length / diameter * velocity**2 / 19.62


@model(
    "Bolted joint",
    "minimum",
    bolt=lognormal(860, 0.08),
    ultimate=lognormal(430, 0.08),
    strength=lognormal(300, 0.1),
    thickness=uniform(8, 12),
    width=norm(100, 3),
    edge=triangular(25, 40, 50),
    hole=uniform(21, 23),
    load=gumbel(1.2e5, 0.12),
)
def bolted_joint(bolt, ultimate, strength, thickness, width, edge, hole, load):
    """The margin of two bolts' weakest mode: shear, bearing, net section or gross section."""
    shear, bearing = 2 * 0.6 * bolt * 245, 2 * 2.5 * edge / (3 * hole) * ultimate * 20 * thickness
    net, gross = 0.9 * (width - hole) * thickness * ultimate, width * thickness * strength
    return np.min([shear, bearing, net, gross], axis=0) - load


@model(
    "Reactor conversion",
    "ridge",
    rate=loguniform(0.003, 0.03),
    temperature=norm(350, 8),
    time=gamma(100, 0.35),
)
def reactor_conversion(rate, temperature, time):
    """A first-order reaction with an Arrhenius rate: a ridge in log rate, 1 / T and log time."""
    return -np.expm1(-rate * np.exp(9000 * (1 / 350 - 1 / temperature)) * time)


@model(
    "Sediment transport",
    "zeros",
    depth=lognormal(1, 0.3),
    slope=loguniform(5e-4, 2e-3),
    grain=lognormal(0.013, 0.25),
    density=norm(2.65, 0.05),
    critical=uniform(0.035, 0.06),
    width=triangular(15, 20, 30),
)
def sediment_transport(depth, slope, grain, density, critical, width):
    """The bed load of Meyer-Peter and Müller, which is zero below a critical Shields stress."""
    excess = np.maximum(depth * slope / ((density - 1) * grain) - critical, 0)
    return 8 * excess**1.5 * np.sqrt(9.81 * (density - 1) * grain**3) * width


MODELS = [
    heat_loss,
    project_cost,
    ingested_dose,
    beam_deflection,
    borehole,
    shaft,
    oscillator,
    plume,
    pipe_transition,
    bolted_joint,
    reactor_conversion,
    sediment_transport,
]
