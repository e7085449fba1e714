"""Sobol indices of a function of the metamodel, such as a probability, by quasi-Monte Carlo.

They come from its values on cubes, as `walsh` explains.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import listed
from rgs_cvx._util.memory import chunks
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.sensitivity.walsh import group_variances, walsh_coefficients
from rgs_cvx.space.groups import Group
from rgs_cvx.space.sampling import even_shares, points_at

# The cube has at most so many sides. Beyond that, the weakest inputs share one.
MOST_SIDES = 12
# Of the cubes, and of their corners in all.
MOST_CUBES, MOST_CORNERS = 2**13, 2**23
# A larger doubt in an index is stated, and a smaller index is the error of the sampling.
NOTABLE, LEAST_INDEX = 0.005, 1e-6


def response_indices(
    model: Metamodel, sobol: SobolIndices, response: Callable[[Array], Array], scale: str
) -> SobolIndices:
    """``sobol`` are the metamodel's own."""
    total = sobol.total
    ranked = sorted((a for a in model.space.input_order if total[a]), key=lambda a: -total[a])
    sides = [[a] for a in ranked[: MOST_SIDES - 1]]
    sides += [weakest] if (weakest := ranked[MOST_SIDES - 1 :]) else []

    def indices(squares: Array) -> SobolIndices:
        found = dict.fromkeys(sobol.terms, 0.0) | _variances(squares, sides, total)
        return from_variances(sobol.names, found)

    halves = _mean_squares(model, sides, response)
    whole, *parts = map(indices, [halves.mean(axis=0), *halves])
    caveats = sobol.caveats
    error = np.ptp([[part.first_order, part.total] for part in parts], axis=0).max() / 2
    if not error <= NOTABLE:
        caveats += (f"The indices of the {scale} are sampled, and may be off by {error:.2f}.",)
    if (
        len(weakest) > 1
        and (share := whole.total_index([sobol.names[a] for a in weakest])) > NOTABLE
    ):
        caveats += (
            f"Together, {listed([sobol.names[a] for a in weakest])} have a total index of "
            f"{share:.3f} on the {scale}. It is split among them as on the {sobol.scale}.",
        )
    return replace(whole, q2=sobol.q2, sets=sobol.sets, caveats=caveats, scale=scale)


def _mean_squares(
    model: Metamodel, sides: list[list[int]], response: Callable[[Array], Array]
) -> Array:
    """Those of the Walsh coefficients, on each half of the cubes."""
    space, count = model.space, min(MOST_CUBES, MOST_CORNERS >> len(sides))
    ends = [points_at(space, shares) for shares in np.hsplit(even_shares(space, count, 2), 2)]
    side_of = {a: k for k, side in enumerate(sides) for a in side}
    sums = np.zeros((2, *[2] * len(sides)))
    width = max(sums.size, 16 * len(model.centres))
    for half, rows in product(range(2), chunks(count // 2, width)):
        points = [np.split(end, 2)[half][rows] for end in ends]
        factors = {}
        for a, k in side_of.items():
            pair = [
                space.kernels[a](*(space.column(x, a) for x in (p, model.centres))) for p in points
            ]
            factors[a] = np.expand_dims(pair, [j for j in range(len(sides)) if j != k])
        z = np.full((*sums.shape[1:], len(points[0])), model.intercept)
        for group, theta in model.theta.items():
            if set(group) <= side_of.keys():
                z += reduce(np.multiply, (factors[a] for a in group)) @ theta
        sums[half] += np.sum(walsh_coefficients(response(z)) ** 2, axis=-1)
    return sums / (count // 2)


def _variances(squares: Array, sides: list[list[int]], total: Array) -> dict[Group, float]:
    variances = group_variances(squares)
    found, least = {}, LEAST_INDEX * variances.ravel()[1:].sum()
    for corner in np.argwhere(variances > least):
        used = [side for side, is_in in zip(sides, corner, strict=True) if is_in]
        for group in product(*used) if used else ():
            shares = (total[a] / total[side].sum() for a, side in zip(group, used, strict=True))
            found[tuple(sorted(group))] = float(variances[*corner] * np.prod([*shares]))
    return found
