"""The criterion written in CVXPY, in two ways. Both work on standardised y.

Only the penalties are parameters, so that one compiled model serves a whole path.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx.optim.stack import GroupStack
from rgs_cvx.optim.standard import StandardForm


@dataclass(frozen=True)
class Formulation:
    """A CVXPY model of C, and how to read its answer."""

    criterion: cp.Expression
    constraints: list[cp.Constraint]  # the first defines the residual
    coordinates: Callable[[], Array]
    mu: cp.Parameter  # of each group of the stack, in units of sd(y)
    gamma: cp.Parameter


def literal(form: StandardForm, stack: GroupStack) -> Formulation:
    """The paper's formula, in theta. As ill-conditioned as the Gram matrices."""
    n, y, radius = form.n, form.y, form.radius
    mu, gamma = (cp.Parameter(len(stack.index), nonneg=True) for _ in range(2))
    penalised = list(enumerate(stack.index))
    groups = np.union1d(stack.index, np.flatnonzero(form.free))
    K, K_half = {}, {}
    for v in groups:
        values, vectors = form.spectrum(v)
        K[v], K_half[v] = (vectors.T * values) @ vectors, (vectors.T * np.sqrt(values)) @ vectors

    f0, residual = cp.Variable(), cp.Variable(n)
    theta = {v: cp.Variable(n) for v in groups}
    constraints = [residual == y - f0 - sum(K[v] @ theta[v] for v in groups)]
    criterion = (
        cp.sum_squares(residual) / n
        + sum(gamma[i] * cp.norm(K[v] @ theta[v]) / np.sqrt(n) for i, v in penalised if form.q[v])
        + sum(mu[i] * cp.norm(K_half[v] @ theta[v]) for i, v in penalised if form.p[v])
    )
    constraints += [
        cp.norm(K_half[v] @ theta[v]) <= radius[v] for v in groups if radius[v] < np.inf
    ]

    def coordinates() -> Array:
        solved = np.array([theta[v].value for v in stack.index])
        return stack.components(solved)[0]

    return Formulation(criterion, constraints, coordinates, mu, gamma)


def spectral(form: StandardForm, stack: GroupStack) -> Formulation:
    """The same criterion in the eigenbasis of each Gram matrix, where both norms are diagonal.

    The unknown of a group is x, with K theta = U (stretch * x).
    """
    n = form.n
    mu, gamma = (cp.Parameter(len(stack.index), nonneg=True) for _ in range(2))
    residual = cp.Variable(n)
    fitted = form.free_basis @ cp.Variable(form.free_basis.shape[1])
    criterion = cp.sum_squares(residual) / n
    balls, unknowns = [], []
    for row, v in enumerate(stack.index):
        values, vectors = form.spectrum(v)
        x = cp.Variable(len(values))
        # With a Hilbert norm in play, x is proportional to Lambda^(1/2) U' theta.
        stretch = np.ones(len(values)) if form.unbounded[v] else np.sqrt(values / values[0])
        fitted += (vectors.T * stretch) @ x
        if stack.q[row]:
            criterion += gamma[row] / np.sqrt(n) * cp.norm(cp.multiply(stretch, x))
        if stack.p[row]:
            criterion += mu[row] / np.sqrt(values[0]) * cp.norm(x)
        if stack.radius[row] < np.inf:
            reach = stack.radius[row] * np.sqrt(values[0])
            balls.append(cp.norm(x / max(reach, 1)) <= min(reach, 1))
        unknowns.append((stretch, x))

    def coordinates() -> Array:
        g = np.zeros_like(stack.values)
        for row, (stretch, x) in enumerate(unknowns):
            g[row, : len(stretch)] = stretch * x.value
        return g

    return Formulation(criterion, [residual == form.y - fitted, *balls], coordinates, mu, gamma)


FORMULATIONS = {"spectral": spectral, "literal": literal}
