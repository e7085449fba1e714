"""An iterate of the oracle or of the interior-point method: its cost, its zeros and its witness."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.bounds.duality import Gradients, best_scaled_bound, dual_norms
from rgs_cvx.optim.bounds.screening import unproven_groups
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.problem import level_of
from rgs_cvx.optim.standard import StandardForm

# A dual norm within rounding of 1 counts as zero, so that mu = mu_max selects nothing.
TIE = 1 + 1e-12
# Selected groups have a dual norm of 1, or more. The 1% allows for an inexact u.
CLEARLY_ZERO = 0.99


@dataclass(frozen=True)
class Point:
    """All in standard units. ``b`` has the `Features` of the penalised groups that are in play.

    ``free`` is what costs nothing, at each site, and ``pooled`` the a of `form.pooled_gram`. The
    multipliers are ``u`` for the sites, ``price`` for the budget and ``forces`` for the caps.
    """

    form: StandardForm
    b: Mapping[int, Array]
    free: Array
    pooled: Array
    u: Array
    price: float = 0.0
    forces: Mapping[int, float] = field(default_factory=dict)
    n_iter: int = 0

    @classmethod
    def flat(cls, form: StandardForm) -> Point:
        """The fit without penalised groups for the paper's problem, and else only a first guess."""
        z = (level_of(form.problem) - form.mean) / form.scale * form.constant
        z[: form.n] = form.loss._link(form.loss._near(form.y))
        free, u = z - form.project(z), np.zeros(form.n_sites)
        u[: form.n] = form.weights * form.loss._pull(form.y, free[: form.n])
        return cls(form, {}, free, 0 * u, form.project(u))

    @cached_property
    def _pooled_values(self) -> Array:
        return self.form.pooled_gram @ self.pooled if self.pooled.any() else self.pooled

    @cached_property
    def values(self) -> Array:
        parts = (b @ self.form.features(v).at_sites for v, b in self.b.items())
        return sum(parts, self.free + self._pooled_values)

    def penalty(self, v: int) -> float:
        form, b = self.form, self.b[v]
        empirical = np.sqrt(form.features(v).values @ b**2)
        return float(form.p[v] * norm(b) + form.q[v] * empirical + form.ridge[v] * (b @ b))

    @cached_property
    def excesses(self) -> Array:
        """By how much each limited site misses its limits."""
        values = self.values[self.form.n :]
        return np.abs(values - np.clip(values, self.form.lower, self.form.upper))

    @property
    def breach(self) -> float:
        return float((self.excesses / self.form.sizes[self.form.n :]).max(initial=0.0))

    @property
    def charge(self) -> float:
        """What the excesses may have gained."""
        return float(self.excesses @ np.abs(self.u[self.form.n :]))

    @cached_property
    def objective(self) -> float:
        form = self.form
        loss = form.weights @ form.loss._value(form.y, self.values[: form.n])
        return float(loss + self.pooled @ self._pooled_values / 2 + sum(map(self.penalty, self.b)))

    def gap(self, bound: float) -> float:
        return self.form.relative_gap(self.objective + self.charge, min(bound, self.objective))

    def inside(self) -> Point:
        """The point with its groups scaled into their balls, their caps and the budget."""
        form, b = self.form, dict(self.b)
        for v in b:
            capped = norm(form.cap_roots[v] @ b[v]) / form.caps[v] if v in form.caps else 0.0
            b[v] = b[v] / max(1.0, norm(b[v]) / form.radius[v], capped)
        spent = sum(map(norm, b.values())) / (form.budget or 1.0)
        return replace(self, b={v: b_v / max(spent, 1.0) for v, b_v in b.items()})

    def _gradients(self, index: Indices, own: float = 0.0) -> Gradients:
        """The dual conditions of some groups, each given this multiple of its own values."""
        form, features = self.form, [self.form.features(v) for v in index.tolist()]
        w, values = np.zeros((2, len(index), max([1, *(len(f.values) for f in features)])))
        for row, (v, (at_sites, _, diagonal)) in enumerate(zip(index, features, strict=True)):
            added = own * (self.b[v] @ at_sites) / form.sizes**2 if own else 0.0
            pull = at_sites @ (self.u + added)
            if v in self.forces:
                pull -= form.cap_roots[v] @ self._cap_part(v) @ form.cap_roots[v]
            w[row, : len(pull)], values[row, : len(pull)] = pull, diagonal
        radius = np.minimum(form.radius[index], form.budget)
        return Gradients(w, values, form.p[index] + self.price, form.q[index], radius)

    def _cap_part(self, v: int) -> Array:
        return self.b[v] * self.forces[v] / self.form.caps[v]

    def dual_norms(self, index: Indices) -> Array:
        return dual_norms(self._gradients(index))

    def in_doubt(self, index: Indices) -> np.ndarray:
        """Which of these groups are not clearly zero."""
        norms = self.dual_norms(index)
        return norms >= CLEARLY_ZERO * min(norms.max(initial=0.0), 1.0)

    def _pays(self, v: int) -> bool:
        """Whether the multipliers pull on a group as much as it costs, as on any selected one."""
        pull, rounding = self.form.features(v).at_sites @ self.u, (TIE - 1) * self.objective
        return bool(pull @ self.b[v] > CLEARLY_ZERO * self.penalty(v) + rounding)

    def sparse(self) -> Point:
        """The point without the groups for which zero is optimal, given all the others."""
        index = np.array(list(self.b), dtype=np.intp)
        kept = index[(dual_norms(self._gradients(index, 1.0)) > TIE) & self.in_doubt(index)]
        # At mu = 0 the rounding in tiny eigenvalues can inflate a dual norm without limit.
        kept = np.array([v for v in kept.tolist() if self.form.p[v] or self._pays(v)], np.intp)
        forces = {v: force for v, force in self.forces.items() if v in kept}
        return replace(self, b={v: self.b[v] for v in kept.tolist()}, forces=forces)

    def violators(self, skipped: Indices, most: int) -> Indices:
        """Up to ``most`` other groups for which zero is not optimal, the worst first."""
        found = skipped[:0]
        while not found.size:
            doubtful = unproven_groups(self.form, self.u, skipped, 2 * most, self.price)[0]
            if not doubtful.size:
                break
            norms = self.dual_norms(doubtful)
            order = np.argsort(-norms, kind="stable")
            found, skipped = doubtful[order[norms[order] > TIE]], np.union1d(skipped, doubtful)
        return found[:most]

    def bound(self) -> tuple[float, Witness]:
        """The solver's own lower bound from the multipliers, and the witness for the checker."""
        form, n, u = self.form, self.form.n, self.u
        doubtful, screened = unproven_groups(form, u, price=self.price)
        gradients = self._gradients(index := np.union1d(doubtful, list(self.forces)).astype(int))
        w = np.where(form.weights > 0, form.weights, np.inf)
        conjugate = form.loss._conjugate(form.y, u[:n] / w)
        # Along t u, the parabola through 0 that has the conjugate's value and slope at t = 1.
        curved = 2 * float(form.weights @ form.loss._value(form.y, conjugate.z))
        ends = np.where(u[n:] == 0, 0.0, np.where(u[n:] > 0, form.lower, form.upper))
        caps = {v: self._cap_part(v) for v in self.forces}
        linear = float(form.weights @ conjugate.value + curved / 2 + u[n:] @ ends)
        linear -= sum(
            form.caps[v] * float(norm(form.cap_roots[v] @ part)) for v, part in caps.items()
        )
        curved += float(u @ form.pooled_gram @ u) if form.pooled.any() else 0.0
        bound, t, taus = best_scaled_bound(gradients, linear, curved, None, form.ridge[index])

        splits = np.zeros((len(index), n))
        with np.errstate(divide="ignore", invalid="ignore"):
            helped = np.where(
                gradients.values > 0, gradients.w / (1 / taus[:, None] + gradients.values), 0
            )
        for row in np.flatnonzero(taus):
            at_runs = form.features(index[row]).at_sites[:, :n]
            splits[row] = form.shares * (helped[row, : len(at_runs)] @ at_runs)
        unit = t * form.to_dual
        return bound - (self.price and self.price * form.budget), Witness(
            unit * u,
            np.array([*index.tolist(), *screened], dtype=np.intp),
            unit * np.vstack([splits, *screened.values()]),
            self.price * form.to_dual,
            {v: unit * part @ form.features(v).to_theta for v, part in caps.items()},
        )

    def answer(self) -> tuple[float, Array]:
        """The intercept and theta, in the user's units."""
        form, theta = self.form, np.zeros((len(self.form.p), self.form.n_sites))
        for v, b in self.b.items():
            theta[v] = b @ form.features(v).to_theta
        theta[form.pooled] = np.outer(0.5 / form.ridge[form.pooled], self.pooled)
        intercept, theta[form.free] = form.free_fit(self.free)
        return form.mean + form.scale * intercept, form.scale * theta


def dual_norms_of(form: StandardForm, dual: Array, price: float, index: Indices) -> Array:
    """From multipliers in the user's units. A zero group enters at this share of its penalties."""
    return replace(Point.flat(form), u=dual / form.to_dual, price=price / form.to_dual).dual_norms(
        index
    )
