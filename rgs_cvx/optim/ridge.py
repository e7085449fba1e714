"""Ridge regression: problems in which a group has no other penalty, and so all act as one."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.checker.claims import Witness
from rgs_cvx.optim.grams import Grams, Stored
from rgs_cvx.optim.problem import Problem
from rgs_cvx.optim.solution import Attempt, Solution, make_solution
from rgs_cvx.optim.standard import StandardForm

POOL = "the sum of the kernels"


def ridge_fits(gram: Array, y: Array, lambdas: Array) -> tuple[Array, Array]:
    """Minimise ``||y - f0 - K a||^2 / n + lambda a' K a`` for each lambda.

    With K the sum of the Gram matrices of a support, theta_v = a for every group in it.
    Returns the intercepts and the coefficients, one row per lambda.
    """
    means = gram.mean(axis=0)
    values, vectors = np.linalg.eigh(gram - means - means[:, None] + means.mean())
    # The ridge estimator of Proc. rdg (section 5.2), with the intercept centred out.
    shrunk = (y - y.mean()) @ vectors / (np.maximum(values, 0) + len(y) * lambdas[:, None])
    coefficients = shrunk @ vectors.T
    coefficients -= coefficients.mean(axis=1, keepdims=True)
    return y.mean() - coefficients @ means, coefficients


def can_pool(problem: Problem) -> bool:
    others = problem.mu.any() or problem.gamma.any() or problem.caps or problem.budget < np.inf
    return bool(problem.ridge.all() and not others and np.isin(problem.radius, [0, np.inf]).all())


def shares_of(problem: Problem) -> Array:
    """Each group's theta as a multiple of that of the `pooled` problem."""
    return problem.ridge.min() / problem.ridge * (problem.radius > 0)


def pooled(problem: Problem) -> Problem:
    """A problem of one group with the same optimum, if `can_pool`."""
    pairs = zip(problem.grams.groups, shares_of(problem).tolist(), strict=True)
    total = problem.grams.summed({group: share for group, share in pairs if share})
    grams = Grams((POOL,), Stored(total[None]))
    radius = problem.radius.max()
    return problem.replace(grams=grams, mu=0, gamma=0, radius=radius, ridge=problem.ridge.min())


def apart(problem: Problem, solution: Solution, tol: float) -> Solution:
    """The answer to the `pooled` problem, judged as one to the problem itself."""
    if not can_pool(problem) or set(solution.support) - {POOL}:
        return solution
    theta, witness = (
        np.outer(shares_of(problem), solution.theta[0]),
        Witness.bare(solution.dual, problem.n),
    )
    attempt = Attempt(theta, witness, 0.0, solution.n_iter, solution.intercept)
    return make_solution(StandardForm(problem), attempt, tol)
