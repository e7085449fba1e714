"""Problems built backwards from a chosen optimum, so that their truth depends on no solver.

Choose the residual u, and for each group two numbers rho1 and rho2. Then
theta = (rho1 K + rho2 I)^-1 u solves the paper's optimality system for the penalties
gamma' = 2 rho1 ||K theta|| and mu' = 2 rho2 ||K^(1/2) theta||, and y is the sum of the parts.
"""

from collections.abc import Mapping

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.problem import Problem
from rgs_cvx.space.groups import Group


def plant(
    grams: Mapping[Group, Array],
    roles: str,
    rng: np.random.Generator,
    *,
    mu: bool = True,
    gamma: bool = True,
    noise: float = 0.3,
    margin: float = 1.3,
    scale: float = 1.0,
) -> tuple[Problem, tuple[float, Array]]:
    """A problem and its optimal intercept and theta.

    ``roles`` has a letter for each group: "a" active, "b" active on its ball, "t" active but
    tiny, "z" zero with penalties ``margin`` times those at which it would enter. Without
    ``mu`` the matrices must be invertible.
    """
    n = len(next(iter(grams.values())))
    u = rng.normal(size=n)
    # A residual with some of every group in it keeps the penalties of comparable size.
    for K in grams.values():
        pull = K @ rng.normal(size=n)
        u += pull / pull.std()
    u = noise * scale * (u - u.mean()) / u.std()

    theta, mus, gammas = np.zeros((len(grams), n)), np.zeros(len(grams)), np.zeros(len(grams))
    radii = np.full(len(grams), np.inf)
    for v, (K, role) in enumerate(zip(grams.values(), roles, strict=True)):
        rho1, rho2 = gamma * rng.uniform(0.2, 1), mu * np.trace(K) * rng.uniform(0.05, 0.2)
        direction = np.linalg.solve(rho1 * K + rho2 * np.eye(n), u)
        component = K @ direction
        hilbert = np.sqrt(direction @ component)
        # The penalties do not depend on the length of theta, which is therefore free to choose.
        mus[v], gammas[v] = 2 * rho2 * hilbert / n, 2 * rho1 * np.linalg.norm(component) / n**0.5
        if role == "z":
            mus[v], gammas[v] = margin * mus[v], margin * gammas[v]
            continue
        size = (1e-5 if role == "t" else rng.uniform(0.5, 1.5)) * scale
        length = size / np.sqrt(np.mean(component**2))
        theta[v] = length * direction
        if role == "b":  # the ball's multiplier makes up for the lower mu
            radii[v], mus[v] = length * hilbert, mus[v] / 3
    intercept = 2.0 * scale
    y = intercept + sum(K @ row for K, row in zip(grams.values(), theta, strict=True)) + u
    return Problem(grams, y, mus, gammas, radii), (intercept, theta)
