"""Families of related outputs, and the few principal components that make up each."""

from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import chunks

# Two outputs are related if their squared correlation is at least this.
RELATED = 0.8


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


class Components(NamedTuple):
    """Y = means + sds * (scores @ loadings), the largest component first.

    Each output is standardised, so one of little variance counts as much as any other. The scores
    have a variance of 1, so a squared loading is a share of an output's variance.
    """

    means: Array
    sds: Array
    scores: Array  # a column per component
    loadings: Array  # a row per component

    @classmethod
    def of(cls, Y: Array) -> "Components":
        means, sds, root = Y.mean(axis=0), Y.std(axis=0), np.sqrt(len(Y))
        left, sizes, right = np.linalg.svd((Y - means) / sds, full_matrices=False)
        # The decomposition leaves each sign open.
        signs = np.sign(right[np.arange(len(right)), np.abs(right).argmax(axis=1)])
        return cls(means, sds, root * left * signs, (signs * sizes / root)[:, None] * right)

    def score(self, k: int, Y: Array) -> Array:
        """Component ``k`` of other runs."""
        return (Y - self.means) / self.sds @ self.loadings[k] / (self.loadings[k] ** 2).sum()

    def lost(self, kept: list[int]) -> Array:
        """The share of each output's variance that lies outside these components."""
        return np.sum(np.delete(self.loadings, kept, axis=0) ** 2, axis=0)
