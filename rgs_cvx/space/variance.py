"""Variances of components, without the cancellation that theta' Omega theta can suffer."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.products import group_product

# The rounding to allow, as a share of the total variance. Less sends more groups the slow way.
RELATIVE_ACCURACY = 1e-10
# The roundings in a quadratic form add up like independent errors. We have seen five of these.
ROUNDINGS = 10.0
# The slow way leaves this share of an Omega to a quadratic form.
SMALL_REST = 1e-11


def component_variances(
    space: AnovaSpace, centres: Array, theta: Mapping[Group, Array]
) -> dict[Group, float]:
    """Var f_v under the inputs' laws, for each group in ``theta``.

    A large theta makes the quadratic form lose twice as many digits as f_v itself. Where that
    matters, Omega = A'A + R is used one input at a time: a sum of squares, and a tiny rest.
    """

    @cache
    def omega(a: int) -> Array:
        return space.kernels[a].omega(space.column(centres, a))

    @cache
    def split(a: int) -> tuple[Array, Array]:
        _, order, rank, _ = lapack.dpstrf(omega(a), tol=SMALL_REST * omega(a).diagonal().mean())
        return space.kernels[a].split_omega(space.column(centres, a), order[: max(rank, 1)] - 1)

    def quadratic_forms(rows: Array, group: Group) -> tuple[Array, Array]:
        # Equation (7), as theta_v' Omega_v theta_v (section 6).
        matrix = group_product({a: omega(a) for a in group}, group)
        return np.vecdot(rows @ matrix, rows), ROUNDINGS * EPS * (rows**2 @ matrix.diagonal())

    def summed(rows: Array, group: Group, allowance: float) -> float:
        values, errors = quadratic_forms(rows, group)
        total, rows = np.maximum(values[errors <= allowance], 0).sum(), rows[errors > allowance]
        if len(rows):
            (head, rest), others = split(group[0]), group[1:]
            matrix = group_product({a: omega(a) for a in others} | {group[0]: rest}, group)
            total += max(np.vdot(rows @ matrix, rows), 0.0)
            if others:
                total += sum(summed(head * row, others, allowance) for row in rows)
            else:
                total += np.sum((rows @ head.T) ** 2)
        return float(total)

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
