"""How much of a metamodel's variance lies where no run reaches."""

from functools import cache

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.space.groups import Group
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.products import group_product

# Chance often gives the runs this many times less variance than the laws do.
USUAL_RATIO = 1.5


def shares_beyond(model: Metamodel, sobol: SobolIndices, ratio: float) -> dict[Group, float]:
    """The share of the variance that each component owes to going on past the extreme runs.

    That is the change in its mean square if it stopped there, summed over its inputs. A metamodel
    can also swing wide in a corner, which shows in the ``ratio`` of its variance to the runs'.
    """
    space, centres, total = model.space, model.centres, sum(sobol.variances.values()) or 1.0

    @cache
    def omega(a: int) -> Array:
        return space.kernels[a].omega(space.column(centres, a))

    found = dict.fromkeys(model.theta, 0.0)
    for a in set().union(*model.theta):
        if (law := space.law(a)) is None or isinstance(law, Categorical):
            continue
        kernel, runs = space.kernels[a], space.column(space.design, a)
        ends = kernel.coordinate(np.array([runs.min(), runs.max()]))
        nodes, weights = kernel.measure.rule(ends)
        # Rounding can leave an end of an empirical law just outside its own runs.
        outside = np.abs(nodes - nodes.clip(*ends)) > 1e-12
        masses = np.bincount(nodes[outside] > ends[1], weights[outside], 2)
        at, signed = np.append(nodes[outside], ends), np.append(weights[outside], -masses)
        table = kernel.at_coordinates(at, space.column(centres, a))
        for group in (group for group in model.theta if a in group and outside.any()):
            rows, others = table * model.theta[group], tuple(b for b in group if b != a)
            squares = rows.sum(axis=1) ** 2
            if others:
                rest = group_product({b: omega(b) for b in others}, others)
                squares = np.vecdot(rows @ rest, rows)
            found[group] += abs(float(signed @ squares)) / total
    excess = max(1 - USUAL_RATIO / max(ratio, USUAL_RATIO) - sum(found.values()), 0.0)
    return {group: share + excess * sobol.terms[group] for group, share in found.items()}
