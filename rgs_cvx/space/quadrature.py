"""Expectations under a law on [0, 1], exact to rounding for kernels with a kink at x = z."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from rgs_cvx._util.checks import Array
from rgs_cvx.space.kernels import KernelFunction

# Nodes in a panel: exact to degree 31, so that a smooth kernel needs few panels.
ORDER = 16
_ROOTS, _WEIGHTS = legendre.leggauss(ORDER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1))
# A quantile function with noise of its own never resolves; stop refining it here.
MAX_QUANTILE_PANELS = 600


class Measure(Protocol):
    """A probability measure on [0, 1]."""

    def rule(self, kinks: Array) -> tuple[Array, Array]:
        """Nodes and weights for integrands that are smooth between ``kinks``."""

    def embedding(self, kernel: KernelFunction, x: Array) -> Array:
        """E k(x, U) for each x."""


@dataclass(frozen=True)
class Atoms:
    """A discrete measure: every integral is a finite sum."""

    nodes: Array
    weights: Array

    def rule(self, kinks: Array) -> tuple[Array, Array]:
        return self.nodes, self.weights

    def embedding(self, kernel: KernelFunction, x: Array) -> Array:
        return _in_chunks(
            lambda part: kernel(part[:, None], self.nodes[None, :]) @ self.weights,
            x,
            len(self.nodes),
        )


@dataclass(frozen=True)
class Panels:
    """A continuous measure, integrated over probabilities t by Gauss rules between ``edges``.

    Working in t rather than x keeps infinite and very peaked densities harmless.
    """

    edges: Array
    quantile: Callable[[Array], Array]
    cdf: Callable[[Array], Array]

    @classmethod
    def uniform(cls) -> Panels:
        return cls(np.linspace(0, 1, 3), np.asarray, np.asarray)

    @classmethod
    def of_law(cls, quantile: Callable[[Array], Array], cdf: Callable[[Array], Array]) -> Panels:
        interpolant = _PiecewisePolynomial.resolving(quantile)
        return cls(interpolant.edges, interpolant, cdf)

    def refined(self, parts: int) -> Panels:
        """The same measure, with no panel wider than 1 / parts in x."""
        cuts = self._probability(np.arange(1, parts) / parts)
        return Panels(np.union1d(self.edges, cuts), self.quantile, self.cdf)

    def rule(self, kinks: Array) -> tuple[Array, Array]:
        edges = np.union1d(self.edges, self._probability(kinks))
        nodes, weights = self._gauss(edges[:-1], edges[1:])
        return nodes.ravel(), weights.ravel()

    def embedding(self, kernel: KernelFunction, x: Array) -> Array:
        nodes, weights = self._gauss(self.edges[:-1], self.edges[1:])

        def integrate(part: Array) -> Array:
            by_panel = np.vecdot(kernel(part[:, None, None], nodes[None]), weights)
            t = self._probability(part)
            panel = _panel_of(self.edges, t)
            by_panel[np.arange(len(part)), panel] = 0
            total = by_panel.sum(axis=1)
            for low, high in ((self.edges[panel], t), (t, self.edges[panel + 1])):
                half_nodes, half_weights = self._gauss(low, high)
                total += np.vecdot(kernel(part[:, None], half_nodes), half_weights)
            return total

        return _in_chunks(integrate, x, nodes.size)

    def _probability(self, x: Array) -> Array:
        return np.clip(self.cdf(np.clip(x, 0, 1)), 0, 1)

    def _gauss(self, low: Array, high: Array) -> tuple[Array, Array]:
        return self.quantile(_nodes(low, high)), (high - low)[:, None] / 2 * _WEIGHTS


@dataclass(frozen=True)
class _PiecewisePolynomial:
    """A stand-in for a quantile function, which scipy may evaluate very slowly."""

    edges: Array
    coefficients: Array

    @classmethod
    def resolving(cls, function: Callable[[Array], Array]) -> _PiecewisePolynomial:
        low, high = np.array([0.0]), np.array([1.0])
        starts: list[float] = []
        pieces: list[Array] = []
        while len(low):
            coefficients = function(_nodes(low, high)) @ _TO_COEFFICIENTS.T
            # The nodes leave the ends of a panel unseen, and a kink may hide there.
            ends = legendre.legval(np.array([-1.0, 1.0]), coefficients.T)
            error = np.abs(ends - function(np.column_stack([low, high]))).max(axis=1)
            error += np.abs(coefficients[:, -2:]).sum(axis=1)
            # Split until the error is about 100 roundings, or adds only rounding to an integral.
            rough = (error > 2e-14) & (error * (high - low) > 1e-15)
            if len(starts) + len(low) + rough.sum() > MAX_QUANTILE_PANELS:
                rough[:] = False
            starts.extend(low[~rough])
            pieces.extend(coefficients[~rough])
            middle = (low + high)[rough] / 2
            low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        order = np.argsort(starts)
        return cls(np.append(np.array(starts)[order], 1.0), np.array(pieces)[order])

    def __call__(self, t: Array) -> Array:
        panel = _panel_of(self.edges, t)
        low, high = self.edges[panel], self.edges[panel + 1]
        local = 2 * (t - low) / (high - low) - 1
        return np.clip(legendre.legval(local, self.coefficients.T[:, panel], tensor=False), 0, 1)


def _nodes(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * (_ROOTS + 1) / 2


def _panel_of(edges: Array, t: Array) -> np.ndarray:
    return np.clip(np.searchsorted(edges, t, side="right") - 1, 0, len(edges) - 2)


def _in_chunks(function: Callable[[Array], Array], x: Array, width: int) -> Array:
    # 4 MB of kernel values at a time.
    size = max(1, 500_000 // width)
    return np.concatenate(
        [np.empty(0), *(function(x[i : i + size]) for i in range(0, len(x), size))]
    )
