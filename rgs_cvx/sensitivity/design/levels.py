"""A design as levels: which runs have the same value of an input."""

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.space.anova import AnovaSpace

# On the unit scale. One level can be computed in two ways that differ in the last bits.
DIGITS = 12


def cells(columns: Array | Indices) -> Indices:
    """A number from 0 for each different row."""
    return np.unique(columns, axis=0, return_inverse=True)[1].ravel()


def level_codes(space: AnovaSpace) -> Indices:
    """The level of each input in each run. Levels are numbered in the order of their values."""
    design = space.design.round(DIGITS) + 0.0
    return np.column_stack([cells(design[:, columns]) for columns in space.members])


def indicators(codes: Indices) -> Array:
    """A column of 0 and 1 for each level."""
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)


def basis(columns: Array) -> Array:
    """Orthonormal columns with the same span. Entries are assumed to be about 1 in size."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-8]  # far from both rounding error and a single run's weight
