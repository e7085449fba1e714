"""Variances of components, without the cancellation that theta' Omega theta can suffer."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.products import group_product

# The rounding to allow, as a share of the total variance. Less sends more groups the slow way.
RELATIVE_ACCURACY = 1e-10


def component_variances(
    space: AnovaSpace, centres: Array, theta: Mapping[Group, Array]
) -> dict[Group, float]:
    """Var f_v under the inputs' laws, for each group in ``theta``.

    A large theta makes the quadratic form lose twice as many digits as f_v itself. Where that
    matters, Omega = F'F is used one input at a time, which turns it into a sum of squares.
    """

    @cache
    def omega(a: int) -> Array:
        return space.kernels[a].omega(space.column(centres, a))

    @cache
    def factor(a: int) -> Array:
        return space.kernels[a].omega_factor(space.column(centres, a))

    def quadratic_forms(rows: Array, group: Group) -> tuple[Array, Array]:
        # Equation (7), as theta_v' Omega_v theta_v (section 6).
        matrix = group_product({a: omega(a) for a in group}, group)
        return np.vecdot(rows @ matrix, rows), EPS * (
            np.abs(rows) @ np.sqrt(matrix.diagonal())
        ) ** 2

    def summed(rows: Array, group: Group, allowance: float) -> float:
        values, errors = quadratic_forms(rows, group)
        unsafe = errors > allowance
        total = float(np.maximum(values[~unsafe], 0).sum())
        for row in rows[unsafe]:
            peeled = factor(group[0]) * row
            if len(group) == 1:
                total += float(np.sum(peeled.sum(axis=1) ** 2))
            else:
                total += summed(peeled, group[1:], allowance)
        return total

    variances: dict[Group, float] = {
        group: space.kernels[group[0]].variance(space.column(centres, group[0]), row)
        for group, row in theta.items()
        if len(group) == 1
    }
    rough = {g: quadratic_forms(row[None], g) for g, row in theta.items() if len(g) > 1}
    at_least = sum(variances.values())
    at_least += sum(max(float(value[0] - error[0]), 0.0) for value, error in rough.values())
    for group, (_, error) in rough.items():
        allowance = max(RELATIVE_ACCURACY * at_least, EPS * float(error[0]))
        variances[group] = summed(theta[group][None], group, allowance)
    return {group: variances[group] for group in theta}
