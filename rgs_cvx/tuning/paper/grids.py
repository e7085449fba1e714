"""The grids of mu, gamma and lambda, and how they extend."""

from __future__ import annotations

from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import penalty_grid


@dataclass(frozen=True)
class Grid:
    """A window onto a ladder of values that runs from the strongest penalty to the weakest.

    The values of a ``relative`` grid are multiples of a scale taken from the training rows.
    """

    ladder: tuple[float, ...]
    start: int
    stop: int
    relative: bool = True
    with_zero: bool = False
    stride: int = 1

    @property
    def values(self) -> tuple[float, ...]:
        return self.ladder[self.start : self.stop] + (0.0,) * self.with_zero

    def extended(self, best: float) -> Grid:
        """The grid, reaching further if ``best`` is at an edge."""
        if not self.ladder:
            return self
        if best == self.ladder[self.start] and self.start > 0:
            return replace(self, start=max(self.start - self.stride, 0))
        if best == self.ladder[self.stop - 1]:
            return replace(self, stop=min(self.stop + self.stride, len(self.ladder)))
        return self

    def unless_given(self, values: ArrayLike | None, name: str) -> Grid:
        """This grid, or the user's values as they are."""
        if values is None:
            return self
        ladder = tuple(sorted(set(penalty_grid(values, name).tolist()), reverse=True))
        return Grid(ladder, 0, len(ladder), relative=False)


# Multiples of mu_max: 2^0 to 2^-10 at first, then down to 2^-20.
MU = Grid(tuple(2.0**-k for k in range(21)), 0, 11, stride=2)
# Multiples of sd(y): 0 and 2^-3 to 2^-6 at first, then from 1 to 2^-14.
GAMMA = Grid(tuple(2.0**-k for k in range(15)), 3, 7, with_zero=True)
# Multiples of the mean diagonal of the support's Gram matrix: 1 to 1e-8, then from 100 to 1e-10.
LAMBDA = Grid(tuple(10.0 ** (-k / 2) for k in range(-4, 21)), 4, 21, stride=2)
