"""Expectations under a law on [0, 1], exact to rounding for kernels with a kink at x = z."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev, legendre

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx._util.memory import chunks
from rgs_cvx.space.kernels import KernelFunction

# Nodes in a panel: exact to degree 31, so that a smooth kernel needs few panels.
ORDER = 16
_ROOTS, _WEIGHTS = legendre.leggauss(ORDER)
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_ROOTS, ORDER - 1))
# On a part of a panel that is at most this share of it, a shorter rule is as exact.
NARROW, _NARROW_RULE = 1 / 12, legendre.leggauss(7)
# A quantile function with noise of its own never resolves; stop refining it here.
MAX_QUANTILE_PANELS = 600
# Chebyshev's points on [0, 1]. They include the ends, so that no kink can hide there.
_SHARES = (chebyshev.chebpts2(ORDER) + 1) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _SHARES - 1, ORDER - 1))
# With no more points or nodes than this, a plain sum is as quick as interpolation.
PLAIN_SUM = 128
# A measure keeps the rules around its first few small sets of points: under 1 MB.
MAX_KEPT_RULES, MAX_KEPT_POINTS = 2, 400
# The normal law has less than a rounding of its mass beyond this.
FAR_SCORE = 8.5
NO_KINKS = np.empty(0)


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

    @classmethod
    def of_sample(cls, sample: Array, weights: Array | None) -> Atoms:
        """Its distinct values or rows, at their frequencies."""
        nodes, places = np.unique(sample, axis=0, return_inverse=True)
        masses = np.bincount(places.ravel(), weights)
        return cls(nodes, masses / masses.sum())

    def rule(self, kinks: Array) -> tuple[Array, Array]:
        return self.nodes, self.weights

    def embedding(self, kernel: KernelFunction, x: Array) -> Array:
        nodes, weights = self.nodes, self.weights
        if nodes.ndim > 1 or min(len(x), len(nodes)) <= PLAIN_SUM:
            return _in_chunks(
                lambda part: kernel(part[:, None], nodes[None, :]) @ weights, x, len(nodes)
            )
        # Where x is not among the nodes, k(x, .) is smooth over them, and a polynomial stands in
        # for it. Other x go on to each half of the nodes, so the cost is N log N and not N^2.
        low, high = nodes.min(), nodes.max()
        values = kernel(x[:, None], (low * (1 - _SHARES) + high * _SHARES)[None, :])
        coefficients = values @ _TO_CHEBYSHEV.T
        local = 2 * (nodes - low) / ((high - low) or 1.0) - 1
        means = coefficients @ (chebyshev.chebvander(local, ORDER - 1) * weights[:, None]).sum(0)
        # The last coefficients bound the error, and their own rounding is a few EPS.
        rough = np.abs(coefficients[:, -2:]).sum(axis=1) > 8 * EPS * np.abs(values).max()
        rough |= (low < x) & (x < high)
        halves = zip(np.array_split(nodes, 2), np.array_split(weights, 2), strict=True)
        means[rough] = sum(Atoms(*half).embedding(kernel, x[rough]) for half in halves)
        return means


@dataclass(frozen=True)
class Panels:
    """A continuous measure, integrated over probabilities t by Gauss rules between ``edges``.

    Working in t rather than x keeps infinite and very peaked densities harmless. With a
    ``density``, t is not a probability but has that density.
    """

    edges: Array
    quantile: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    density: Callable[[Array], Array] = np.ones_like

    @classmethod
    def uniform(cls) -> Panels:
        return cls(np.linspace(0, 1, 3), np.asarray, np.asarray)

    @classmethod
    def of_law(
        cls, quantile: Callable[[Array], Array], cdf: Callable[[Array], Array], breaks: Array
    ) -> Panels:
        """``breaks`` are probabilities at which the quantile is known to have a kink or a jump."""
        interpolant = PiecewisePolynomial.resolving(quantile, np.array([0.0, 1.0]), breaks)
        return cls(interpolant.edges, interpolant, cdf)

    @classmethod
    def over_scores(
        cls,
        value: Callable[[Array], Array],
        score: Callable[[Array], Array],
        last: float,
        breaks: Array,
    ) -> Panels:
        """The law of ``value`` at a normal score, which is constant beyond ``last``.

        An endless tail is smooth in the score, and so needs far fewer panels than in probability.
        """
        edges = np.array([-FAR_SCORE, -last, -last / 2, 0, last / 2, last, FAR_SCORE])
        breaks = breaks[np.abs(breaks) < last]
        interpolant = PiecewisePolynomial.resolving(value, edges, breaks, _normal_density)
        return cls(interpolant.edges, interpolant, score, _normal_density)

    def refined(self, parts: int) -> Panels:
        """The same measure, with no panel wider than 1 / parts in x."""
        if parts not in self._refinements:
            cuts = self._probability(np.arange(1, parts) / parts)
            self._refinements[parts] = replace(self, edges=np.union1d(self.edges, cuts))
        return self._refinements[parts]

    def rule(self, kinks: Array) -> tuple[Array, Array]:
        nodes, weights = self._whole
        if not len(kinks):
            return nodes.ravel(), weights.ravel()
        edges = np.union1d(self.edges, self._probability(kinks))
        low, high = edges[:-1], edges[1:]
        narrow = high - low < NARROW * np.diff(self.edges)[_panel_of(self.edges, low)]
        wide_rule = self._gauss(low[~narrow], high[~narrow])
        narrow_rule = self._gauss(low[narrow], high[narrow], _NARROW_RULE)
        return np.append(wide_rule[0], narrow_rule[0]), np.append(wide_rule[1], narrow_rule[1])

    def embedding(self, kernel: KernelFunction, x: Array) -> Array:
        every_panel = Atoms(*self.rule(NO_KINKS))

        def integrate(part: Array) -> Array:
            nodes, weights = self._around(part)
            corrections = np.vecdot(kernel(part[:, None], nodes), weights)
            return every_panel.embedding(kernel, part) + corrections

        return _in_chunks(integrate, x, 3 * ORDER)

    def _around(self, x: Array) -> tuple[Array, Array]:
        """For each x, a rule that takes out the panel with the kink and integrates each side."""
        # Every kernel on this measure asks for the same few sets of points.
        if (found := self._kept.get(x.tobytes())) is None:
            t = self._probability(x)
            panel = _panel_of(self.edges, t)
            ends = np.column_stack([self.edges[panel], t, self.edges[panel + 1]])
            nodes, weights = self._gauss(ends[:, :2].ravel(), ends[:, 1:].ravel())
            found = (
                np.hstack([self._whole[0][panel], nodes.reshape(len(x), -1)]),
                np.hstack([-self._whole[1][panel], weights.reshape(len(x), -1)]),
            )
            if len(x) <= MAX_KEPT_POINTS and len(self._kept) < MAX_KEPT_RULES:
                self._kept[x.tobytes()] = found
        return found

    @cached_property
    def _whole(self) -> tuple[Array, Array]:
        return self._gauss(self.edges[:-1], self.edges[1:])

    @cached_property
    def _refinements(self) -> dict[int, Panels]:
        return {}

    @cached_property
    def _kept(self) -> dict[bytes, tuple[Array, Array]]:
        return {}

    def _probability(self, x: Array) -> Array:
        return np.clip(self.cdf(np.clip(x, 0, 1)), self.edges[0], self.edges[-1])

    def _gauss(
        self, low: Array, high: Array, rule: tuple[Array, Array] = (_ROOTS, _WEIGHTS)
    ) -> tuple[Array, Array]:
        nodes = _nodes(low, high, rule[0])
        return self.quantile(nodes), (high - low)[:, None] / 2 * rule[1] * self.density(nodes)


@dataclass(frozen=True)
class PiecewisePolynomial:
    """A stand-in for a slow function with values in [0, 1], such as a quantile of SciPy's."""

    edges: Array
    coefficients: Array

    @classmethod
    def resolving(
        cls,
        function: Callable[[Array], Array],
        edges: Array,
        breaks: Array,
        density: Callable[[Array], Array] = np.ones_like,
    ) -> PiecewisePolynomial:
        edges = np.union1d(edges, breaks)
        low, high = edges[:-1], edges[1:]
        starts: list[float] = []
        pieces: list[Array] = []
        while len(low):
            coefficients = function(_nodes(low, high)) @ _TO_COEFFICIENTS.T
            # The nodes leave the ends of a panel unseen, and a kink may hide there.
            ends = legendre.legval(np.array([-1.0, 1.0]), coefficients.T)
            probes = np.column_stack([low, high])
            # At a jump the function has two values. A few roundings inside, it has the right one.
            probes += 4 * EPS * np.isin(probes, breaks) * [1, -1]
            error = np.abs(ends - function(np.clip(probes, edges[0], edges[-1]))).max(axis=1)
            error += np.abs(coefficients[:, -2:]).sum(axis=1)
            # Split until the error is about 100 roundings, or adds only rounding to an integral.
            rough = (error > 2e-14) & (error * (high - low) * density((low + high) / 2) > 1e-15)
            if len(starts) + len(low) + rough.sum() > MAX_QUANTILE_PANELS + len(breaks):
                rough[:] = False
            starts.extend(low[~rough])
            pieces.extend(coefficients[~rough])
            middle = (low + high)[rough] / 2
            low, high = np.append(low[rough], middle), np.append(middle, high[rough])
        order = np.argsort(starts)
        return cls(np.append(np.array(starts)[order], edges[-1]), np.array(pieces)[order])

    def __call__(self, t: Array) -> Array:
        panel = _panel_of(self.edges, t)
        low, high = self.edges[panel], self.edges[panel + 1]
        local = 2 * (t - low) / (high - low) - 1
        return np.clip(legendre.legval(local, self.coefficients.T[:, panel], tensor=False), 0, 1)


def _normal_density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def _nodes(low: Array, high: Array, roots: Array = _ROOTS) -> Array:
    return low[:, None] + (high - low)[:, None] * (roots + 1) / 2


def _panel_of(edges: Array, t: Array) -> np.ndarray:
    return np.clip(np.searchsorted(edges, t, side="right") - 1, 0, len(edges) - 2)


def _in_chunks(function: Callable[[Array], Array], x: Array, width: int) -> Array:
    return np.concatenate([np.empty(0), *(function(x[rows]) for rows in chunks(len(x), width))])
