"""The steps along the central path."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import EPS, Array, Indices
from rgs_cvx.optim.interior.cones import Cones, Scaling
from rgs_cvx.optim.interior.factor import Factor
from rgs_cvx.optim.interior.program import Groups, Rows
from rgs_cvx.optim.point import Point
from rgs_cvx.optim.rounds import Rounds
from rgs_cvx.optim.solution import Attempt
from rgs_cvx.optim.standard import StandardForm

# The checker judges the result, so these constants affect speed and not what is proven.
MAX_STEPS, STRIDE = 100, 30
# The error need not fall at first. Below this, so many steps that fail to halve it end the method.
NEAR_THE_END, PATIENCE = 1e-5, 4
# The share of the way to the edge of a cone that a step may go.
TO_BOUNDARY = 0.98
# Of each cone and its multiplier at the start, where a constant fit costs half for each run; or the
# cost of a norm, if more. Too large a start costs a step or two, and too small a one can diverge.
FIRST_PRODUCT = 10.0
# The error to aim at, as a share of the tolerance: at first, and if that leaves the gap open.
ACCURACY_SHARES = (1e-2, 1e-4)


def solve_interior(form: StandardForm, tol: float, max_iter: int = sys.maxsize) -> Attempt:
    """The answer to any problem, before it is checked."""
    steps = iter(range(max_iter))
    runs = [partial(_followed, share * tol, steps) for share in ACCURACY_SHARES]
    return Rounds(runs, STRIDE).solve(form, tol)


class _State(NamedTuple):
    """The unknowns, or a step in them. ``y`` has the multipliers of the cones."""

    b: Array
    t: Array
    free: Array
    u: Array
    y: Array


class _Path:
    """The cones hold each norm, then the room under each ceiling, then that at each bound on u."""

    def __init__(self, form: StandardForm, index: Indices) -> None:
        self.form, self.rows = form, Rows(form)
        self.groups, sites = Groups(form, index, self.rows.sites), self.rows.sites
        self.basis, self.pool = form.free_basis[sites], form.pooled_gram[np.ix_(sites, sites)]
        k = len(self.groups.costs)
        count = k + len(self.groups.ceilings) + len(self.rows.ends)
        self.cones = Cones(count, self.groups.tails)
        edges = 0, k, k + len(self.groups.ceilings), count, None
        self.of_t, self.of_ceilings, self.of_u, self.of_b = map(slice, edges, edges[1:])
        self._origin = np.zeros(len(self.cones.signs))
        self._origin[k:count] = np.append(self.groups.ceilings, -self.rows.signs * self.rows.ends)
        b, free = np.zeros(len(self.groups.ridge)), np.zeros(self.basis.shape[1])
        at = _State(b, self.groups.start, free, self.rows.start, 0 * self._origin)
        first = (self.groups.costs * at.t).max(initial=FIRST_PRODUCT)
        at.y[:count] = first / (self._origin + self._in_cones(at))[:count]
        self._factor: Factor | None = None
        self._move_to(at)

    def _in_cones(self, at: _State) -> Array:
        groups, rows = self.groups, self.rows
        parts = at.t, -groups.limited @ at.t, rows.signs * at.u[rows.bounded], groups.lift @ at.b
        return np.concatenate(parts)

    def _move_to(self, at: _State) -> None:
        """Compute what the optimality conditions lack there, and an ``error`` from that."""
        rows, groups, y = self.rows, self.groups, at.y
        self.at, self.x = at, self._origin + self._in_cones(at)
        pooled = self.pool @ at.u
        values = at.b @ groups.at_rows + self.basis @ at.free + pooled
        targets, self.softness = rows.targets(at.u)
        self.on_rows = values - targets - rows.gathered(rows.signs * y[self.of_u])
        self.on_b = 2 * groups.ridge * at.b - groups.at_rows @ at.u - groups.lower @ y[self.of_b]
        self.on_t = groups.costs - y[self.of_t] + y[self.of_ceilings] @ groups.limited
        self.on_free = at.u @ self.basis
        objective = rows.weights @ rows.loss._value(rows.y, values[: len(rows.y)])
        objective += groups.costs @ at.t + groups.ridge @ at.b**2 + at.u @ pooled / 2
        pairs = (self.on_rows, at.u), (self.on_b, at.b), (self.on_t, at.t), (self.on_free, at.free)
        gap = self.x @ y + sum(np.abs(lack) @ np.abs(unknown) for lack, unknown in pairs)
        unmet = np.abs(self.on_rows / rows.sizes).max()
        self.error = float(max(gap / max(objective, self.form.floor), unmet))

    def advance(self) -> None:
        """One step of the predictor and the corrector."""
        at, scaling = self.at, Scaling(self.cones, self.x, self.at.y)
        self._factorise(scaling)
        step, length = self._direction(scaling, -at.y), 1.0
        if self.cones.count:
            dx = self._in_cones(step)
            length = 1 / max(scaling.rate(dx, step.y), 1.0)
            aim = (1 - length) ** 3 * float(self.x @ at.y) / self.cones.count
            step = self._direction(scaling, scaling.correction(aim, dx, step.y) - at.y)
            length = 1 / max(scaling.rate(self._in_cones(step), step.y) / TO_BOUNDARY, 1.0)
        self._move_to(_State(*(old + length * move for old, move in zip(at, step, strict=True))))

    def _factorise(self, scaling: Scaling) -> None:
        """Of Newton's equations, with b eliminated.

        A cone's Hessian is a multiple of I, less terms in its head and in a = 2 v' dx / variance.
        So (du, a) have a definite matrix, and (dt, the ceilings' prices, the free part) its border.
        """
        rows, groups, variances = self.rows, self.groups, scaling.variances
        m, k = len(rows.sites), len(groups.costs)
        softness = self.softness + rows.gathered(1 / variances[self.of_u])
        if k or self._factor is None:  # without norms, only the diagonal changes
            self._precision = groups.precision(variances[:k])
            self._along = groups.directions(scaling.v[self.of_b])
            moved = self._precision.solved(self._along)
            across, own = -(moved @ groups.at_rows), moved @ self._along.T
            matrix = np.block([[groups.kernel(self._precision), across.T], [across, own]])
            self._factor = Factor(matrix, softness[: 0 if k else rows.n_settled])
        self._root = self._factor.shifted(np.append(softness, variances[:k] / 2))

        size = k + len(groups.ceilings)
        self._border = np.zeros((m + k, size + self.basis.shape[1]))
        self._border[m:, :k], self._border[:m, size:] = -np.diag(scaling.v[:k]), self.basis
        corner = np.zeros((self._border.shape[1],) * 2)
        corner[k:size, :k], corner[:k, k:size] = -groups.limited, -groups.limited.T
        corner[range(size), range(size)] = np.append(1 / variances[:k], variances[k:size])
        self._border = lapack.dtrtrs(self._root, self._border, lower=1)[0]
        schur = corner - self._border.T @ self._border
        # A free direction that no row sees stays where it is.
        unseen = size + np.arange(self.basis.shape[1])
        schur[unseen, unseen] -= EPS * np.abs(schur[unseen, unseen]).max(initial=0.0) or 1.0
        self._units = np.sqrt(np.abs(schur).max(axis=0, initial=0.0))
        self._schur = schur / self._units / self._units[:, None]

    def _direction(self, scaling: Scaling, g: Array) -> _State:
        """Newton's step, where the multipliers of the cones move by g - W^-2 dx."""
        rows, groups, variances, v = self.rows, self.groups, scaling.variances, scaling.v
        m, k, size = len(rows.sites), len(groups.costs), self.of_ceilings.stop
        pull = groups.lower @ g[self.of_b] - self.on_b
        alone = self._precision.solved(pull)
        first = np.append(-alone @ groups.at_rows, self._along @ alone)
        first[:m] += rows.gathered(rows.signs * g[self.of_u]) - self.on_rows
        first = lapack.dtrtrs(self._root, first, lower=1)[0]
        second = np.concatenate(
            [self.on_t - g[:k], (variances * g[: len(variances)])[k:size], -self.on_free]
        )
        second = np.linalg.solve(self._schur, (second - first @ self._border) / self._units)
        second /= self._units
        first = lapack.dtrtrs(self._root, first - self._border @ second, lower=1, trans=1)[0]

        b = self._precision.solved(pull + groups.at_rows @ first[:m] - first[m:] @ self._along)
        step = _State(b, second[:k], second[size:], first[:m], g)
        a = np.append(first[m:], np.zeros(self.cones.count - k))
        dx = self._in_cones(step)
        dx[:k] *= -1
        y = g - v * self.cones.spread(a) - dx / self.cones.spread(variances)
        y[k:size] = second[k:size]
        return step._replace(y=y)

    def point(self, at: _State, n_iter: int) -> Point:
        form, groups = self.form, self.groups
        u, prices = (
            np.bincount(self.rows.sites, at.u, form.n_sites).astype(float),
            at.y[self.of_ceilings],
        )
        return Point(
            form,
            {v: at.b[places] for v, places in groups.places.items()},
            form.free_basis @ at.free,
            u * form.pooled.any(),
            u,
            float(prices[-1]) if form.budget < np.inf and groups.places else 0.0,
            dict(zip(groups.caps, prices.tolist(), strict=False)),
            n_iter,
        )


@np.errstate(all="ignore")
def _followed(
    accuracy: float, steps: Iterator[int], form: StandardForm, index: Indices, _: float
) -> Point:
    """The first iterate within ``accuracy``, or else the best before the steps stop helping."""
    path = _Path(form, index)
    best, least, idle, n_iter = path.at, np.inf, 0, 0
    with suppress(np.linalg.LinAlgError):
        for _ in islice(steps, MAX_STEPS):
            n_iter += 1
            path.advance()
            idle = idle + 1 if NEAR_THE_END > least < 2 * path.error else 0
            if path.error < least:
                best, least = path.at, path.error
            if least <= accuracy or idle == PATIENCE or not np.isfinite(path.error):
                break
    return path.point(best, n_iter)
