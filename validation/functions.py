"""The test functions of the comparisons. The adaptive procedure was developed on the first five."""

from functools import cache, partial

import numpy as np
import uqtestfuns

import rgs_cvx as rgs


def _slice(function: object, a: int, x: np.ndarray) -> np.ndarray:
    base = np.full((1, function.input_dimension), 0.25)
    points = np.repeat(base, len(x), axis=0)
    points[:, a] = x
    return function(points) / function(base)


def as_product(name: str, function: object) -> rgs.KnownFunction:
    """A UQTestFuns function on the unit cube that is a product, up to a constant factor."""
    factors = [partial(_slice, function, a) for a in range(function.input_dimension)]
    return rgs.KnownFunction.product(name, factors)


def _steps(X: np.ndarray) -> np.ndarray:
    jump, kink = np.sign(X[:, 0] - 0.5), np.abs(4 * X[:, 1] - 2) - 1
    return jump + kink + 2 * (X[:, 2] - 0.5) + 4 * kink * (X[:, 3] - 0.5)


def _named(name: str, function: rgs.KnownFunction) -> rgs.KnownFunction:
    return rgs.KnownFunction(name, function.function, function.dimension, function.variances)


@cache
def development() -> list[rgs.KnownFunction]:
    smooth = rgs.KnownFunction.from_uqtestfuns
    return [
        _named("g-function", rgs.KnownFunction.sobol_g()),
        _named("Ishigami", rgs.KnownFunction.ishigami()),
        _named("Friedman", smooth(uqtestfuns.Friedman6D())),
        _named("Piston", smooth(uqtestfuns.Piston())),
        rgs.KnownFunction("Steps", _steps, 12, {(0,): 1, (1,): 1 / 3, (2,): 1 / 3, (1, 3): 4 / 9}),
    ]


@cache
def held_out() -> list[rgs.KnownFunction]:
    smooth = rgs.KnownFunction.from_uqtestfuns
    return [
        _named("OTL circuit", smooth(uqtestfuns.OTLCircuit())),
        _named("Wing weight", smooth(uqtestfuns.WingWeight())),
        as_product("Sobol-Levitan", uqtestfuns.SobolLevitan(15)),
        as_product("Genz continuous", uqtestfuns.GenzContinuous(4)),
        as_product("Genz discontinuous", uqtestfuns.GenzDiscontinuous(3)),
    ]


def noise_of(function: rgs.KnownFunction) -> float:
    """A quarter of the output's sd, about as in the paper; rounded, as it names stored results."""
    return float(f"{function.sd / 4:.3g}")
