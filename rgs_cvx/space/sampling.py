"""Well spread points of the inputs' laws."""

import numpy as np
from scipy.stats import qmc

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.quadrature import Atoms
from rgs_cvx.space.quantiles import atoms_at


def even_shares(space: AnovaSpace, count: int, copies: int = 1) -> Array:
    """Quasi-random probabilities, ``copies`` times a column per input, whatever their order."""
    ranks = np.argsort(space.input_order)
    sobol = qmc.Sobol(copies * len(ranks), seed=0).random_base2(int(np.ceil(np.log2(count))))
    return sobol[:count, np.concatenate([copies * ranks + k for k in range(copies)])]


def points_at(space: AnovaSpace, shares: Array) -> Array:
    """The quantiles of each input at those probabilities, on the unit scale."""
    points = np.empty((len(shares), space.design.shape[1]))
    for a, column in enumerate(shares.T):
        law = space.law(a)
        if isinstance(atoms := (law or space.kernels[a]).measure, Atoms):
            values = atoms_at(atoms, column)
        else:
            assert law
            values = law.unit_quantile(column)
        points[:, space.members[a]] = values.reshape(len(shares), -1)
    return points


def canonical_order(space: AnovaSpace, y: Array) -> Indices:
    """An order of the rows that is the same however the rows and the columns came."""
    return np.lexsort((y, *space.design[:, space.column_order].T))
