"""The indices of linear combinations of metamodels that share their inputs' laws."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import Array
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.groups import Group
from rgs_cvx.space.sampling import even_shares, points_at

# The correlation of two terms is a weighted mean over this many quasi-random points.
POINTS = 4096
# Their normal scores are spread this much wider than the laws', so that they reach heavy tails.
WIDER = 1.3
# Each input takes this many values, since each costs a row of kernel values.
LEVELS = 512


def combined_variances(
    models: Sequence[Metamodel], variances: Sequence[Mapping[Group, float]], loadings: Array
) -> dict[Group, Array]:
    """Var f_v of each combination. ``loadings`` has a row per model and a column per combination.

    Components of different groups are uncorrelated, whatever their kernels. Those of one group have
    their exact ``variances``, and only their correlations are estimated.
    """
    space = models[0].space
    scores = ndtri((np.floor(LEVELS * even_shares(space, POINTS)) + 0.5) / LEVELS)
    points, ratios = points_at(space, ndtr(WIDER * scores)), np.exp((1 - WIDER**2) * scores**2 / 2)
    components, found = [model.components(points) for model in models], {}
    for group in set().union(*components):
        holders = [k for k, own in enumerate(components) if group in own]
        values = np.array([components[k][group] for k in holders])
        values *= np.sqrt(ratios[:, group].prod(axis=1))
        sds = np.sqrt([variances[k][group] for k in holders])
        values *= (sds / np.maximum(np.linalg.norm(values, axis=1), 1e-300))[:, None]
        covariance = values @ values.T
        np.fill_diagonal(covariance, sds**2)
        own = loadings[holders]
        found[group] = np.maximum(np.sum(own * (covariance @ own), axis=0), 0)
    return found
