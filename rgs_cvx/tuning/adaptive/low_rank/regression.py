"""The regression of y on some groups' features, compressed without loss to a few rows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert, lapack

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.evidence import factorised
from rgs_cvx.tuning.adaptive.selection import JITTER, SELECTION_NOISE, Weights

# Of the variances. They settle to about 1% in these, or else are on their way to 0.
UPDATES = 8


class Posterior(NamedTuple):
    """Under prior variances ``weights`` for the coefficients of each group, and ``noise``."""

    weights: Array
    noise: float
    coefficients: Array
    freedoms: Array  # the effective number of coefficients of each group


class Regression:
    """A QR factorisation keeps every sum of squares of the residual, in a row per feature."""

    def __init__(self, features: Mapping[Group, Array], y: Array) -> None:
        self.n, self.groups = len(y), list(features)
        self.owners = np.repeat(np.arange(len(features)), [F.shape[1] for F in features.values()])
        table = np.column_stack([np.ones(len(y)), *features.values(), y])
        triangle = np.asarray(np.linalg.qr(table, mode="r"))
        # The intercept fits the first row. The others are turned to be orthogonal to constants.
        rows = helmert(len(triangle)).T @ triangle[1:, 1:]
        self.features, self.y = rows[:, :-1], rows[:, -1]
        self._products = self.features.T @ self.features
        # The matrices are singular by design, and rounding in their null spaces would hide the gap.
        self.jitter = JITTER * len(self.y)

    def posterior(self, weights: Array, noise: float) -> Posterior:
        sd = np.sqrt(weights[self.owners])
        factor = factorised(self._products * np.outer(sd, sd), noise)
        root = lapack.dtrtri(factor, lower=1)[0]
        coefficients = sd * (root.T @ (root @ (sd * (self.y @ self.features))))
        freedoms = self._sums(np.clip(1 - noise * np.vecdot(root.T, root.T), 0, 1))
        return Posterior(weights, noise, coefficients, freedoms)

    def likeliest(self, start: Weights, noise: float) -> Posterior:
        """The variances of the largest marginal likelihood, by MacKay's fixed-point updates."""
        found, sizes = self.posterior(np.array([*start.values()]), noise), self.sizes()
        for _ in range(UPDATES):
            squares = self._sums(found.coefficients**2)
            # The tiny terms leave a group that the runs do not see with a weight above 0.
            weights = (squares + 1e-12 * found.weights / 2) / (found.freedoms + 1e-12)
            residual = self.y - self.features @ found.coefficients
            noise = float(residual @ residual) / max(self.n - 1 - found.freedoms.sum(), 1)
            found = self.posterior(weights, max(noise, SELECTION_NOISE[0] * float(weights @ sizes)))
        return found

    def sizes(self) -> Array:
        """The trace of each group's matrix."""
        return self._sums(self._products.diagonal())

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.owners, values).astype(float)

    def problem(self, mu: Array) -> Problem:
        """The paper's problem for the matrices F F' on all the rows, up to a constant factor."""
        blocks = (self.features[:, self.owners == v] for v in range(len(self.groups)))
        shifts, unit = self.jitter * self.sizes() / len(self.y), np.eye(len(self.y))
        each = zip(self.groups, blocks, shifts, strict=True)
        grams = {group: F @ F.T + shift * unit for group, F, shift in each}
        return Problem(grams, self.y, mu * self.n / len(self.y))
