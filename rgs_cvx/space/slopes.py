"""Where a metamodel has a derivative along an input, and the centres that carry one."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.kernels import Kernel
from rgs_cvx.space.laws import BoundedLaw, UnboundedContinuous

# Of the length scale and of the law's width. Its square, and rounding over it, are both near 1e-10.
STEP = 1e-5
# The slopes of a smooth coordinate on the two sides of a point agree to this share.
SMOOTH = 0.01


def slope_stencil(space: AnovaSpace, a: int, point: Array) -> tuple[Array, Array, float]:
    """Four points, weights that give the slope in the coordinate, and that coordinate's own slope.

    A function can only be stored on centres. Two central differences are combined so that their
    errors cancel at the point itself, where a Matern kernel has no third derivative.
    """
    centred, law, name = space.kernels[a], space.law(a), space.inputs.names[a]
    if not isinstance(law, BoundedLaw | UnboundedContinuous):
        raise InputError(
            f"Input {name!r} is a block, is categorical or has endless whole values, so nothing "
            "has a derivative along it. Limit differences of values instead."
        )
    if type(centred.kernel) is not Kernel or centred.kernel.name == "brownian":
        raise InputError(
            f"The kernel of input {name!r} is too rough for a derivative, or is not known to have "
            "one. Use a built-in kernel other than 'brownian', or limit differences of values."
        )
    x, *quartiles = law.from_unit(np.array([space.column(point[None], a)[0], 0.25, 0.75]))
    step = STEP * 2 * (np.ptp(quartiles) or 1.0)
    with np.errstate(all="ignore"):
        for _ in range(3):
            near = x + step * np.arange(-2, 3)
            t = centred.coordinate(unit := law.to_unit(near))
            step *= min(1, STEP * centred.kernel.length_scale / (t[3] - t[2]))
        left, right = np.diff(t[::2]) / np.diff(near[::2])
    if not abs(left - right) < SMOOTH * right:
        raise InputError(
            f"At {name} = {x:g} the coordinate of the kernel has a kink or is cut off, so there is "
            "no derivative. Move the point, or give the kernel the coordinate 'units'."
        )
    inner, outer = 2 / (near[3] - near[1]), 1 / (near[4] - near[0])
    weights, around = np.array([outer, -inner, inner, -outer]), [0, 1, 3, 4]
    points, rate = np.tile(point, (4, 1)), float(weights @ (t[around] - t[2]))
    points[:, space.members[a][0]] = unit[around]
    return points, weights / rate, rate
