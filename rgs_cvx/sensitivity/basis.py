"""Families of related outputs, and the few typical ones that make up each."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.stats import zscore

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import chunks
from rgs_cvx.sensitivity.noise import is_noise
from rgs_cvx.space.anova import AnovaSpace

# Two outputs are related if their squared correlation is at least this.
RELATED = 0.8
# A basis grows until no output lacks more than this share of its variance, noise apart.
SMALL_LOSS = 1e-5
# If so many principal components reach that, the outputs are taken as they are.
MOST_WITHOUT_NOISE = 15
# Otherwise, after so many in a row that look like noise, the rest is taken for noise too.
PATIENCE = 2


def families(Y: Array) -> tuple[list[Indices], Indices]:
    """The sets of columns that chains of related ones join; and each column's nearest other."""
    Z = Y - Y.mean(axis=0)
    Z /= np.linalg.norm(Z, axis=0)
    labels, nearest = np.arange(Z.shape[1]), np.empty(Z.shape[1], dtype=np.intp)
    for part in chunks(len(labels), len(labels)):
        squares = (Z[:, part].T @ Z) ** 2
        np.fill_diagonal(squares[:, part], 0)
        nearest[part] = squares.argmax(axis=1)
        for column, relatives in enumerate(squares >= RELATED, part.start):
            labels[np.isin(labels, labels[relatives])] = labels[column]
    return [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)], nearest


class Basis(NamedTuple):
    """Y = means + sds * (typical @ loadings + residuals).

    Each output is standardised, so one of little variance counts as much as any other. ``typical``
    has a few of them, freed of noise. Principal components would be fewer, but lose the form of an
    output, such as a product, from which a fit gains.
    """

    means: Array
    sds: Array
    readers: Array  # the typical outputs, as combinations of all the standardised ones
    typical: Array  # a column each
    loadings: Array  # a row each
    residuals: Array

    @classmethod
    def of(cls, Y: Array, space: AnovaSpace) -> "Basis":
        means, sds = Y.mean(axis=0), Y.std(axis=0)
        Z = (Y - means) / sds
        scores, sizes, directions = np.linalg.svd(Z, full_matrices=False)
        parts = sizes[:, None] * directions / np.sqrt(len(Z))
        kept = _signal(scores, parts, space)
        # Each pivot is the output of which those before it leave most.
        triangle, pivots = qr(parts[kept], mode="r", pivoting=True)
        count = max(int(np.sum(triangle.diagonal() ** 2 > SMALL_LOSS)), 1)
        readers = directions[kept].T @ directions[kept][:, pivots[:count]]
        loadings = np.linalg.lstsq(typical := Z @ readers, Z)[0]
        return cls(means, sds, readers, typical, loadings, Z - typical @ loadings)

    def typical_of(self, Y: Array) -> Array:
        """The typical outputs of other runs."""
        return (Y - self.means) / self.sds @ self.readers

    @property
    def lost(self) -> Array:
        """The share of each output's variance that the basis leaves out."""
        return np.mean(self.residuals**2, axis=0)

    @property
    def leverages(self) -> Array:
        """Those of the runs, in the regression that gives the loadings."""
        return 1 / len(self.typical) + np.sum(np.linalg.qr(self.typical)[0] ** 2, axis=1)


def _signal(scores: Array, parts: Array, space: AnovaSpace) -> list[int]:
    """The principal components that are not noise. ``parts`` squared are shares of the outputs."""
    if np.sum(parts[MOST_WITHOUT_NOISE:] ** 2, axis=0).max() <= SMALL_LOSS:
        return list(range(len(parts)))
    kept: list[int] = []
    for k in np.flatnonzero(~is_noise(space, scores)).tolist():
        if k - max(kept, default=-1) <= PATIENCE:
            kept.append(k)
    return kept or [0]


def beyond_common_parts(Y: Array) -> Array:
    """The standardised outputs, less the components that independent columns would not have."""
    scores, sizes, directions = np.linalg.svd(zscore(Y), full_matrices=False)
    # The edge of Marchenko and Pastur's law.
    return scores * np.where(sizes > np.sqrt(Y.shape).sum(), 0, sizes) @ directions
