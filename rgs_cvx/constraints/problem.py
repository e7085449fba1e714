"""The problem with extra convex constraints, or with another loss, as data.

A constraint at points off the design is a linear functional of f. Its representer joins the
design points as a further "site", so the solution is optimal over the whole RKHS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.bounds.duality import Gradients, best_scaled_bound, dual_norms
from rgs_cvx.optim.losses import Slopes
from rgs_cvx.optim.standard import StandardForm

# How closely an answer must meet the constraints that are imposed on it.
# It is looser than what a solver is asked for, which leaves room for rounding in theta.
FEASIBILITY = 1e-7


class Features(NamedTuple):
    """Orthonormal coordinates b of one group's functions, with Hilbert norm ||b||.

    The values at the sites are ``at_sites @ b``. If it was made for an empirical norm, those at
    the design have norm ``||singular * b||``.
    """

    at_sites: Array
    singular: Array
    pivots: Indices
    triangle: Array
    rotation: Array | None
    gram: Array

    @classmethod
    def of(cls, gram: Array, n: int | None) -> "Features":
        """From the Gram matrix of the sites; an empirical norm is over the first ``n``.

        The pivoted Cholesky factor ends where what is left is at rounding level.
        """
        factor, order, rank, _ = lapack.dpstrf(gram, lower=1)
        lower, at_sites = np.tril(factor[:, :rank]), np.empty((len(gram), rank))
        at_sites[order - 1] = lower
        singular, rotation = np.zeros(rank), None
        if n and rank:
            _, values, rotation = np.linalg.svd(at_sites[:n])
            singular[: len(values)], at_sites = values, at_sites @ rotation.T
            at_sites[:n, n:] = 0
        return cls(at_sites, singular, order[:rank] - 1, lower[:rank], rotation, gram)

    def theta(self, b: Array) -> Array:
        """The coefficients of the sites, for a vector b or for each column of a matrix."""
        plain = b if self.rotation is None else self.rotation.T @ b
        theta = np.zeros((len(self.at_sites), *b.shape[1:]))
        theta[self.pivots] = solve_triangular(self.triangle, plain, trans="T", lower=True)
        return theta


class Cap(NamedTuple):
    """||root @ b|| <= limit, for the group in position ``group``."""

    group: int
    root: Array
    limit: float


class Multipliers(NamedTuple):
    """Any estimate of the dual variables. At a run, that of its site is the slope of the loss."""

    sites: Array
    budget: float = 0.0
    caps: Sequence[Array] = ()


class Iterate(NamedTuple):
    """What a solver ends with. ``zero`` has the groups that it takes to be 0, with their norms."""

    intercept: float
    b: dict[int, Array]
    zero: dict[int, float]
    multipliers: Multipliers
    value: float
    status: str


@dataclass(frozen=True)
class ConstrainedProblem:
    """A problem in standard form, with more constraints and any of the built-in losses.

    Site j has the value ``on_constant[j] * f0 + sum_v at_sites[j] @ b_v``. The first n are runs,
    which the ``loss`` draws to their ``targets``. Each of the others equals its target where
    ``equal``, and is at most that elsewhere; it may be infinite. With ``priors``, the penalty is
    that of ridge regression: the sum of ``||b_v||^2 / (2 priors[v])``.
    """

    form: StandardForm
    features: Mapping[int, Features]
    on_constant: Array
    targets: Array
    loss: Slopes
    equal: np.ndarray
    priors: Array | None = None
    budget: float = np.inf
    caps: Sequence[Cap] = field(default_factory=tuple)

    def restricted_to(self, groups: Sequence[int]) -> "ConstrainedProblem":
        return replace(self, features={v: self.features[v] for v in groups})

    def multiplier_range(self) -> tuple[Array, Array]:
        """The least and the greatest multiplier of each site."""
        n = self.form.n
        low, high = np.zeros((2, len(self.targets)))
        low[:n], high[:n] = self.loss.low, self.loss.high
        low[n:][np.isfinite(self.targets[n:])], high[n:][self.equal] = -np.inf, np.inf
        return low, high

    def admits_a_constant(self) -> bool:
        """Whether one meets every functional. If so, the constraints cannot conflict."""
        shares, limits = self.on_constant[self.form.n :], self.targets[self.form.n :]
        values = limits / np.where(shares, shares, 1.0)
        lowest = values[(shares < 0) | self.equal].max(initial=-np.inf)
        return bool(lowest <= values[shares > 0].min(initial=np.inf))

    def residuals(self, intercept: float, b: Mapping[int, Array]) -> Array:
        """Each target less the value at its site."""
        parts = (self.features[v].at_sites @ b_v for v, b_v in b.items())
        return self.targets - sum(parts, intercept * self.on_constant)

    def penalty(self, b: Mapping[int, Array]) -> float:
        p, q, norm = self.form.p, self.form.q, np.linalg.norm
        if self.priors is not None:
            return float(sum(b[v] @ b[v] / self.priors[v] for v in b)) / 2
        return float(
            sum(p[v] * norm(b[v]) + q[v] * norm(self.features[v].singular * b[v]) for v in b)
        )

    def objective(self, intercept: float, b: Mapping[int, Array]) -> float:
        residuals = self.residuals(intercept, b)[: self.form.n]
        return float(self.loss.half_losses(residuals).sum()) + self.penalty(b)

    def excesses(self, intercept: float, b: Mapping[int, Array]) -> Array:
        """By how much each functional misses its limit; negative where it has slack."""
        over = -self.residuals(intercept, b)[self.form.n :]
        return np.where(self.equal, np.abs(over), over)

    def infeasibility(self, intercept: float, b: Mapping[int, Array]) -> float:
        """The largest violation: of functionals and caps in sd(y), of norms as a share."""
        norms = {v: float(np.linalg.norm(b_v)) for v, b_v in b.items()}
        return max(
            float(self.excesses(intercept, b).max(initial=0.0)),
            sum(norms.values()) / self.budget - 1,
            *(norm / float(self.form.radius[v]) - 1 for v, norm in norms.items()),
            *(
                float(np.linalg.norm(c.root @ b[c.group])) - c.limit
                for c in self.caps
                if c.group in b
            ),
        )

    def lower_bound(self, multipliers: Multipliers) -> tuple[float, Array]:
        """The Lagrangian bound from any multipliers, and each group's dual norm there."""
        form, alpha = self.form, self._admissible(multipliers.sites)
        price = max(multipliers.budget, 0.0) if self.budget < np.inf else 0.0
        linear = float(alpha @ np.where(alpha == 0, 0.0, self.targets))
        quadratic = self.loss.softness * float(alpha[: form.n] @ alpha[: form.n])

        rank = 1 + max([0, *(len(features.singular) for features in self.features.values())])
        w, values = np.zeros((2, len(form.p), rank))
        for v, features in self.features.items():
            size = len(features.singular)
            w[v, :size], values[v, :size] = alpha @ features.at_sites, features.singular**2
            # What the factor leaves of the matrix counts too, unless nothing could outweigh it.
            if form.p[v] or self.priors is not None:
                w[v, -1] = np.sqrt(max(alpha @ features.gram @ alpha - w[v] @ w[v], 0.0))
        for cap, eta in zip(self.caps, multipliers.caps, strict=True):
            w[cap.group, : cap.root.shape[1]] -= eta @ cap.root
            linear -= cap.limit * float(np.linalg.norm(eta))
        radius = np.minimum(form.radius, self.budget)
        if self.priors is None:
            gradients = Gradients(w, values, form.p + price, form.q, radius)
            bound, norms = best_scaled_bound(gradients, linear, quadratic)[0], dual_norms(gradients)
        else:
            pull, norms = np.maximum(np.linalg.norm(w, axis=1) - price, 0), np.ones(len(w))
            length = np.minimum(self.priors * pull, radius)
            bound = linear - quadratic / 2 - float(length @ (pull - length / self.priors / 2))
        return max(bound - (price * self.budget if price else 0.0), 0.0), norms

    def _admissible(self, alpha: Array) -> Array:
        """Multipliers in range, with which the intercept, being free, leaves the Lagrangian."""
        (low, high), n = self.multiplier_range(), self.form.n
        alpha, shares = np.clip(alpha, low, high), self.on_constant[:n]
        if not (excess := float(self.on_constant @ alpha)):
            return alpha
        room = np.minimum((alpha - low if excess > 0 else high - alpha)[:n], abs(excess) / shares)
        if shares @ room < abs(excess):
            return np.zeros_like(alpha)
        alpha[:n] -= room * (excess / (shares @ room))
        return alpha
