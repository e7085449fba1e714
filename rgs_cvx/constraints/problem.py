"""The problem with extra convex constraints, as data.

A constraint at points off the design is a linear functional of f. Its representer joins the
design points as a further "site", so the solution is optimal over the whole RKHS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.bounds.duality import Gradients, best_scaled_bound, dual_norms
from rgs_cvx.optim.spectrum import decompose
from rgs_cvx.optim.standard import StandardForm

# How closely an answer must meet the constraints that are imposed on it.
# It is looser than what the conic solver is asked for, which leaves room for rounding in theta.
FEASIBILITY = 1e-7


class Features(NamedTuple):
    """Orthonormal coordinates b of one group's functions, with Hilbert norm ||b||.

    The values at the sites are ``at_sites @ b``, those at the design have norm
    ``||singular * b||``, and the coefficients of the sites are ``to_theta @ b``.
    """

    at_sites: Array
    singular: Array
    to_theta: Array

    @classmethod
    def of(cls, gram: Array, n: int) -> "Features":
        """From the Gram matrix of the sites, of which the first n are the design."""
        seen = np.flatnonzero(gram.diagonal() > 0)
        if not seen.size:
            return cls(np.zeros((len(gram), 0)), np.zeros(0), np.zeros((len(gram), 0)))
        values, rows = decompose(gram[np.ix_(seen, seen)])
        vectors = np.zeros((len(gram), len(values)))
        vectors[seen] = rows.T
        _, singular, rotation = np.linalg.svd(vectors[:n] * np.sqrt(values))
        at_sites = (vectors * np.sqrt(values)) @ rotation.T
        at_sites[:n, n:] = 0
        padded = np.pad(singular, (0, len(values) - len(singular)))
        return cls(at_sites, padded, (vectors / np.sqrt(values)) @ rotation.T)


class Cap(NamedTuple):
    """||root @ b|| <= limit, for the group in position ``group``."""

    group: int
    root: Array
    limit: float


class Multipliers(NamedTuple):
    """Any estimate of the dual variables."""

    u: Array
    functionals: Array
    budget: float
    caps: Sequence[Array]


@dataclass(frozen=True)
class ConstrainedProblem:
    """A problem in standard form, with more constraints.

    Functional j has the value ``on_constant[j] * f0 + sum_v at_sites[n + j] @ b_v``. It equals
    ``limits[j]`` where ``equal[j]``, and is at most that elsewhere; the limit may be infinite.
    """

    form: StandardForm
    features: Mapping[int, Features]
    on_constant: Array
    limits: Array
    equal: np.ndarray
    budget: float = np.inf
    caps: Sequence[Cap] = field(default_factory=tuple)

    def restricted_to(self, groups: Sequence[int]) -> "ConstrainedProblem":
        return replace(self, features={v: self.features[v] for v in groups})

    def values(self, b: Mapping[int, Array]) -> Array:
        """The sum of the components at every site."""
        start = np.zeros(self.form.n + len(self.limits))
        return sum((self.features[v].at_sites @ b_v for v, b_v in b.items()), start)

    def penalty(self, b: Mapping[int, Array]) -> float:
        p, q, norm = self.form.p, self.form.q, np.linalg.norm
        return float(
            sum(p[v] * norm(b[v]) + q[v] * norm(self.features[v].singular * b[v]) for v in b)
        )

    def objective(self, intercept: float, b: Mapping[int, Array]) -> float:
        residual = self.form.y - intercept - self.values(b)[: self.form.n]
        return float(residual @ residual) / 2 + self.penalty(b)

    def excesses(self, intercept: float, b: Mapping[int, Array]) -> Array:
        """By how much each functional misses its limit; negative where it has slack."""
        over = self.on_constant * intercept + self.values(b)[self.form.n :] - self.limits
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
        form, bounded = self.form, np.isfinite(self.limits)
        signed = np.where(
            self.equal, multipliers.functionals, np.maximum(multipliers.functionals, 0)
        )
        weights = np.where(bounded, signed, 0.0)
        price = max(multipliers.budget, 0.0) if self.budget < np.inf else 0.0
        # The intercept is free, so its coefficient in the Lagrangian must vanish.
        u = multipliers.u + (self.on_constant @ weights - multipliers.u.sum()) / form.n
        linear = float(u @ form.y - weights[bounded] @ self.limits[bounded])

        rank = max([1, *(len(features.singular) for features in self.features.values())])
        w, values = np.zeros((2, len(form.p), rank))
        for v, (at_sites, singular, _) in self.features.items():
            w[v, : len(singular)] = np.concatenate([u, -weights]) @ at_sites
            values[v, : len(singular)] = singular**2
        for cap, eta in zip(self.caps, multipliers.caps, strict=True):
            w[cap.group, : cap.root.shape[1]] -= eta @ cap.root
            linear -= cap.limit * float(np.linalg.norm(eta))
        gradients = Gradients(
            w, values, form.p + price, form.q, np.minimum(form.radius, self.budget)
        )
        bound = best_scaled_bound(gradients, linear, float(u @ u))[0]
        return max(bound - (price * self.budget if price else 0.0), 0.0), dual_norms(gradients)
