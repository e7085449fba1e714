"""The steps along the central path."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import SolverError
from rgs_cvx.constraints.interior.components import Components
from rgs_cvx.constraints.interior.factor import Factor
from rgs_cvx.constraints.problem import ConstrainedProblem, Iterate, Multipliers

# The gap judges the result, so these constants affect speed and not what is proven.
MAX_STEPS = 80
# The error need not fall at first. Below this, so many steps without a new least end the method.
NEAR_THE_END, PATIENCE = 1e-5, 5
# The share of the way to a bound that a step may go, and the most that a variance may grow by.
TO_BOUNDARY, MAX_GROWTH = 0.99, 10.0


def applies_to(problem: ConstrainedProblem) -> bool:
    groups, form = list(problem.features), problem.form
    is_limited = problem.caps or problem.budget < np.inf or (form.radius[groups] < np.inf).any()
    is_penalised = problem.priors is not None or (form.p[groups] > 0).all()
    return bool(is_penalised and not is_limited and np.isfinite(problem.targets).all())


class _Step(NamedTuple):
    alpha: Array
    intercept: float
    distances: Array
    prices: Array


class _Path:
    """Each bound on alpha, and then each variance, has a distance from its limit and a price.

    Their products go to 0 together.
    """

    def __init__(self, problem: ConstrainedProblem) -> None:
        self.problem, self.groups = problem, Components(problem)
        low, high = problem.multiplier_range()
        below, above = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
        self.sites = np.append(below, above)
        self.signs = np.repeat([1, -1], [len(below), len(above)])
        self.softness = problem.loss.softness * (np.arange(len(low)) < problem.form.n)
        product = self.groups.typical_product()
        self.alpha, self.intercept = np.where(high == 0, -product, 0.0), 0.0
        distances = self.signs * (self.alpha[self.sites] - np.append(low[below], high[above]))
        self.distances = np.append(distances, product / self.groups.costs)
        self.prices = product / self.distances
        self.bounds = len(self.sites)
        if not self.groups.costs.size:
            n = problem.form.n
            self._factor = Factor(self._matrix(), n if self.bounds and self.sites.min() >= n else 0)
        self._respond()

    def _respond(self) -> None:
        problem, variances = self.problem, self.distances[self.bounds :]
        self.response = self.groups.at(self.alpha, variances)
        self.residuals = problem.targets - self.intercept * problem.on_constant
        self.residuals -= self.response.values
        # Of the conditions on the variances: x (cost - price) = size.
        self.unpaid = variances * self.groups.costs - self.response.sizes

    def _on_sites(self, values: Array) -> Array:
        return np.bincount(self.sites, values, len(self.alpha)).astype(float)

    def error(self) -> float:
        """About the relative gap, or the infeasibility if that is larger."""
        problem, bounds = self.problem, self.bounds
        losses = problem.loss.half_losses(self.residuals[: problem.form.n])
        objective = max(losses.sum() + problem.penalty(self.response.b), problem.form.floor)
        products = self.distances * self.prices
        pushed = self.residuals + self._on_sites(self.signs * self.prices[:bounds])
        mismatch = np.abs(pushed - self.softness * self.alpha)
        gap = (products.sum() + mismatch @ np.abs(self.alpha)) / objective
        return float(max(gap, mismatch.max(), self._imbalance()))

    def _imbalance(self) -> float:
        """How far the conditions on the variances are from holding, as a share of their terms."""
        variances, prices = self.distances[self.bounds :], self.prices[self.bounds :]
        return float(
            np.abs((self.unpaid / variances - prices) / self.groups.costs).max(initial=0.0)
        )

    def advance(self) -> None:
        """One step of Mehrotra's predictor and corrector."""
        self._factorise()
        products = self.distances * self.prices
        step = self._direction(np.zeros_like(products))
        if products.size:
            length = self._length(step, 1.0)
            left = (self.distances + length * step.distances) @ (self.prices + length * step.prices)
            aim = products.mean() * min(left / products.sum(), 1.0) ** 2
            step = self._direction(aim - length * step.distances * step.prices)
        length = self._length(step, TO_BOUNDARY)
        self.alpha = self.alpha + length * step.alpha
        self.intercept += length * step.intercept
        growth = length * step.distances / self.distances
        # As a group vanishes, a linear step would swing the ratio of its two variances wildly.
        own = np.array([(j - 1, j) for j in self.groups.zetas.values()], np.intp).reshape(-1, 2)
        pairs = self.bounds + own
        sizes = self.distances[pairs] * self.groups.costs[own]
        shrinking = np.fmin(np.vecdot(growth[pairs], sizes) / sizes.sum(axis=1), 0)[:, None]
        growth[pairs] += shrinking * (growth[pairs] - shrinking)
        self.distances = self.distances * (1 + growth)
        self.prices = self.prices + length * step.prices
        self._respond()

    def _matrix(self) -> Array:
        kernel = self.groups.kernel(self.distances[self.bounds :])
        np.fill_diagonal(kernel, kernel.diagonal() + self.softness)
        return kernel

    def _factorise(self) -> None:
        response, bounds = self.response, self.bounds
        if len(self.distances) > bounds:  # the kernel changes with the variances
            self._factor = Factor(self._matrix(), 0)
        self._factor.shift(self._on_sites(self.prices[:bounds] / self.distances[:bounds]))
        self._border = np.vstack([response.by_variance, self.problem.on_constant])
        self._solved = self._factor.solve(self._border.T)
        self._schur = self._border @ self._solved
        self._schur[:-1, :-1] += response.curvature + np.diag(
            (self.distances * self.prices)[bounds:]
        )

    def _direction(self, aims: Array) -> _Step:
        """Newton's step to where each product of a distance and its price has its aim."""
        bounds, distances = self.bounds, self.distances
        pushed = self.residuals + self._on_sites(self.signs * (aims / distances)[:bounds])
        alone = self._factor.solve(pushed - self.softness * self.alpha)
        wanted = np.append(self.unpaid - aims[bounds:], -self.problem.on_constant @ self.alpha)
        scales = np.sqrt(np.abs(self._schur.diagonal()))
        balanced = self._schur / np.outer(scales, scales)
        growth = np.linalg.solve(balanced, (self._border @ alone - wanted) / scales) / scales
        alpha = alone - self._solved @ growth
        moves = np.append(self.signs * alpha[self.sites], distances[bounds:] * growth[:-1])
        prices = (aims - self.prices * (distances + moves)) / distances
        return _Step(alpha, float(growth[-1]), moves, prices)

    def _length(self, step: _Step, share: float) -> float:
        rates = step.distances / self.distances
        falling = -min(rates.min(initial=0.0), (step.prices / self.prices).min(initial=0.0))
        return 1 / max(1.0, falling / share, rates[self.bounds :].max(initial=0.0) / MAX_GROWTH)

    def iterate(self, status: str) -> Iterate:
        problem, b, zero = self.problem, self.response.b, {}
        for v, i in self.groups.etas.items():
            # A group is zero if the margin of its dual condition is larger than it is itself.
            size = float(np.abs(problem.features[v].at_sites @ b[v]).max())
            if self.prices[self.bounds + i] / self.groups.costs[i] > size:
                zero[v] = size
        value = problem.objective(self.intercept, b)
        return Iterate(self.intercept, b, zero, Multipliers(self.alpha), value, status)


@np.errstate(all="ignore")
def solve_interior(problem: ConstrainedProblem, accuracy: float) -> Iterate:
    """The first iterate within ``accuracy``, or else the best before the steps stop helping."""
    path, least, idle, best = _Path(problem), np.inf, 0, None
    for _ in range(MAX_STEPS):
        try:
            path.advance()
        except np.linalg.LinAlgError:
            break
        if (error := path.error()) <= accuracy:
            return path.iterate("optimal")
        idle += least < NEAR_THE_END
        if error < least:
            best, least, idle = path.iterate("optimal_inaccurate"), error, 0
        if idle > PATIENCE or not np.isfinite(error):
            break
    if best is None:
        raise SolverError("The interior-point method returned no iterate.")
    return best
