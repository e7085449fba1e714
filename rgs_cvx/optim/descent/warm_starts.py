"""Starting points over a grid of penalties."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx.optim.solution import Attempt


class _Known(NamedTuple):
    rows: Indices
    theta: Array
    residual: Array


class WarmStarts:
    """Guesses theta from the solutions so far, for a grid taken one gamma after another."""

    def __init__(self) -> None:
        self._gamma: Hashable = None
        self._mu: Hashable = None
        self._shape = (0, 0)
        # Solutions by mu: for the current gamma, and for the one before.
        self._current: dict[Hashable, _Known] = {}
        self._earlier: dict[Hashable, _Known] = {}

    def guess(self, mu: Hashable, gamma: Hashable) -> Array | None:
        """The last solution; if the previous gamma gave nearly the same, moved as that moved."""
        if gamma != self._gamma:
            self._gamma, self._earlier, self._current = gamma, self._current, {}
        beside = self._earlier.get(mu)
        if not self._current:
            return None if beside is None else self._theta(beside)
        last, corner = self._current[self._mu], self._earlier.get(self._mu)
        if beside and corner:
            across, along = (np.linalg.norm(s.residual - corner.residual) for s in (last, beside))
            # Extrapolate only over the clearly shorter step. A poor guess costs time, not accuracy.
            if across < along / 2:
                return self._theta(last) + self._theta(beside) - self._theta(corner)
        return self._theta(last)

    def record(self, mu: Hashable, attempt: Attempt) -> None:
        """Keep the solution for the penalties of the last guess."""
        rows = np.flatnonzero(attempt.theta.any(axis=1))
        self._mu, self._shape = mu, attempt.theta.shape
        self._current[mu] = _Known(rows, attempt.theta[rows], attempt.witness.u)

    def _theta(self, known: _Known) -> Array:
        theta = np.zeros(self._shape)
        theta[known.rows] = known.theta
        return theta
