"""Functions whose shapes are known, each with the constraints that its user could state.

The first list served to develop the constrained procedure. The second was run only once, when it
was finished.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

from rgs_cvx import Bounds, Concave, Convex, Decreasing, Increasing


class Shaped(NamedTuple):
    """``formula`` takes the columns. Without ``laws`` they are uniform on [0, 1]."""

    name: str
    dimension: int
    formula: Callable[..., np.ndarray]
    constraints: list[Any]
    laws: Sequence[Any] = ()


def rising(*inputs: int) -> list[Increasing]:
    return [Increasing(a) for a in inputs]


def uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


DEVELOPMENT = [
    Shaped("step", 2, lambda a, b: np.tanh(12 * (a - 0.5)) + 0.5 * b, rising(0, 1)),
    Shaped(
        "two of five",
        5,
        lambda a, b, c, d, _: 2 * a**3 + np.log1p(9 * b) + 0.5 * np.sin(2 * np.pi * c) + a * d,
        rising(0, 1),
    ),
    Shaped(
        "saturation",
        3,
        lambda a, b, _: (1 + b) * a / (0.1 + a),
        [*rising(0, 1), Concave(0), Bounds(lower=0)],
    ),
    Shaped("hinge", 3, lambda a, b, _: np.maximum(a + b - 1, 0), [*rising(0, 1), Bounds(lower=0)]),
    Shaped(
        "five ramps",
        5,
        lambda a, b, c, d, e: (
            np.arctan(5 * a) + np.arctan(2 * b) + c + 2 * d**2 + 2 * expit(10 * e - 5)
        ),
        rising(0, 1, 2, 3, 4),
    ),
    Shaped(
        "bowl",
        3,
        lambda a, b, c: 4 * (a - 0.3) ** 2 + 3 * np.abs(b - 0.6) + a * c,
        [Convex(0), Convex(1)],
    ),
    Shaped(
        "decay",
        4,
        lambda a, b, c, _: np.exp(-5 * a) * (1 + b) + 0.2 * c,
        [Decreasing(0), Convex(0), *rising(1, 2)],
    ),
    Shaped(
        "dilution",
        3,
        lambda dose, flow, loss: np.sqrt(dose) / flow - loss,
        [Increasing(0), Concave(0), Decreasing(1), Decreasing(2)],
        [stats.loguniform(0.1, 10), stats.lognorm(0.3), stats.norm(0, 0.3)],
    ),
    Shaped("logarithm", 1, lambda a: np.log1p(20 * a), [Increasing(0), Concave(0)]),
    Shaped(
        "production",
        3,
        lambda a, b, c: a**0.3 * b**0.5 * c**0.2,
        [*rising(0, 1, 2), Bounds(lower=0)],
    ),
    Shaped(
        "dose response",
        4,
        lambda a, b, c, _: (1 + 0.5 * c) * a**4 / (a**4 + (0.2 + 0.3 * b) ** 4),
        [Increasing(0), Decreasing(1), Bounds(lower=0)],
    ),
    Shaped("bottleneck", 3, lambda a, b, c: np.minimum(a, 2 * b) + 0.3 * c, rising(0, 1, 2)),
    Shaped(
        "call option",
        3,
        lambda price, risk, _: (
            (price - 0.5) * ndtr((price - 0.5) / risk) + risk * stats.norm.pdf((price - 0.5) / risk)
        ),
        [*rising(0, 1), Convex(0)],
        [uniform(0, 1), uniform(0.02, 0.4), uniform(0, 1)],
    ),
    Shaped(
        "probability",
        4,
        lambda a, b, c, _: ndtr(6 * a + 3 * b - 2 * c - 3.5),
        [*rising(0, 1), Decreasing(2), Bounds(0, 1)],
    ),
    Shaped(
        "beam",
        4,
        lambda load, length, depth, stiffness: load * length**3 / (stiffness * depth**3),
        [*rising(0, 1), Decreasing(2), Decreasing(3)],
        [stats.lognorm(0.25), uniform(0.8, 1.2), uniform(0.8, 1.2), stats.norm(1, 0.08)],
    ),
    Shaped(
        "two steps and a wave",
        5,
        lambda a, b, c, d, _: (
            expit(20 * a - 6) + 2 * np.maximum(b - 0.5, 0) + 0.4 * np.cos(5 * c) * (1 + d)
        ),
        rising(0, 1),
    ),
]

HELD_OUT = [
    Shaped(
        "learning curve",
        2,
        lambda a, b: 1 - np.exp(-6 * a) * (1 - 0.6 * b),
        [*rising(0, 1), Concave(0)],
    ),
    Shaped(
        "queue",
        3,
        lambda load, spread, _: (1 + spread) * load / (1.15 - load),
        [*rising(0, 1), Convex(0), Bounds(lower=0)],
    ),
    Shaped(
        "tax",
        4,
        lambda a, b, c, _: (
            np.maximum(a - 0.3, 0) + 1.5 * np.maximum(a - 0.7, 0) - 0.4 * b + 0.3 * np.sin(4 * c)
        ),
        [Increasing(0), Convex(0), Decreasing(1)],
    ),
    Shaped(
        "series system",
        3,
        lambda a, b, c: (1 - np.exp(-4 * a)) * (1 - np.exp(-3 * b)) * (0.7 + 0.3 * c),
        [*rising(0, 1, 2), Bounds(0, 1)],
    ),
    Shaped(
        "distance",
        3,
        lambda a, b, c: np.hypot(a - 0.4, b - 0.6) + 0.2 * c,
        [Convex(0), Convex(1), Increasing(2)],
    ),
    Shaped(
        "staircase",
        5,
        lambda a, b, c, d, _: (
            expit(25 * a - 7) + expit(25 * a - 18) + np.sqrt(b) + (c - 0.5) * (d - 0.5)
        ),
        rising(0, 1),
    ),
    Shaped(
        "heat loss",
        4,
        lambda gap, layer, wind, area: area * gap / (layer + 1 / (1 + wind)),
        [Increasing(0), Decreasing(1), *rising(2, 3)],
        [stats.norm(20, 3), uniform(0.1, 1), stats.lognorm(0.5), uniform(0.9, 1.1)],
    ),
    Shaped(
        "crop yield",
        5,
        lambda water, feed, sun, heat, _: (
            np.minimum(2 * water, 1) + np.tanh(3 * feed) + 0.3 * sun - 2 * (heat - 0.6) ** 2
        ),
        [*rising(0, 1, 2), Concave(3)],
    ),
]
