"""The algebra of many second-order cones at once. A cone without a tail is a number above 0."""

import numpy as np

from rgs_cvx._util.checks import Array, Indices


class Cones:
    """A vector holds the head of every cone, and then the tails, of these lengths, of the first."""

    def __init__(self, count: int, tails: Indices) -> None:
        self.count, self._tails, self._starts = count, tails, np.cumsum(tails) - tails
        self.signs = np.repeat([1.0, -1.0], [count, tails.sum()])
        self.identity = np.maximum(self.signs, 0)

    def spread(self, numbers: Array) -> Array:
        """A vector that has each cone's number throughout that cone."""
        return np.concatenate(
            [numbers[: self.count], numbers[: len(self._tails)].repeat(self._tails)]
        )

    def _tail_sums(self, x: Array) -> Array:
        sums = np.zeros(self.count)
        sums[: len(self._tails)] = np.add.reduceat(x[self.count :], self._starts)
        return sums

    def dot(self, a: Array, b: Array) -> Array:
        terms = a * b
        return terms[: self.count] + self._tail_sums(terms)

    def normalised(self, x: Array) -> tuple[Array, Array]:
        """x scaled so that head^2 - ||tail||^2 is 1 in each cone, and the scales."""
        heads, tails = x[: self.count], np.sqrt(self._tail_sums(x * x))
        sizes = np.sqrt(heads - tails) * np.sqrt(heads + tails)
        return x / self.spread(sizes), sizes

    def boosted(self, w: Array, x: Array) -> Array:
        """x under the hyperbolic rotation that takes the identity to a normalised w."""
        heads = self.dot(w, x)
        moved = x + w * self.spread((x[: self.count] + heads) / (1 + w[: self.count]))
        moved[: self.count] = heads
        return moved

    def product(self, a: Array, b: Array) -> Array:
        both = self.spread(a) * b + self.spread(b) * a
        both[: self.count] = self.dot(a, b)
        return both

    def quotient(self, a: Array, squared_sizes: Array, b: Array) -> Array:
        """The x whose `product` with a is b."""
        heads = self.dot(self.signs * a, b) / squared_sizes
        x = (b - self.spread(heads) * a) / self.spread(a)
        x[: self.count] = heads
        return x

    def rate(self, unit: Array, sizes: Array, step: Array) -> float:
        """One over the length at which a step from a `normalised` point leaves the cones."""
        moved = self.boosted(self.signs * unit, step)
        beyond = np.sqrt(self._tail_sums(moved * moved)) - moved[: self.count]
        return float((beyond / sizes).max(initial=0.0))


class Scaling:
    """The matrix W with W y = W^-1 x, for points x and y inside the cones.

    In each cone W^-2 is (2 v v' - J) / ``variances``, where J holds the cones' ``signs``.
    """

    def __init__(self, cones: Cones, x: Array, y: Array) -> None:
        self.cones, self._x, self._y = cones, cones.normalised(x), cones.normalised(y)
        (x_unit, x_sizes), (y_unit, y_sizes) = self._x, self._y
        overlap = np.sqrt(2 + 2 * cones.dot(x_unit, y_unit))
        self.v = (cones.signs * x_unit + y_unit) / cones.spread(overlap)
        self.variances, self._products = x_sizes / y_sizes, x_sizes * y_sizes
        self._spread = cones.spread(np.sqrt(self.variances))
        self._middle = self._times(y)

    def _times(self, y: Array) -> Array:
        return self.cones.boosted(self.cones.signs * self.v, y) * self._spread

    def _over(self, x: Array) -> Array:
        return self.cones.boosted(self.v, x) / self._spread

    def correction(self, aim: float, dx: Array, dy: Array) -> Array:
        """What dy must gain for the products to reach ``aim``, were the step near (dx, dy)."""
        cones = self.cones
        wanted = aim * cones.identity - cones.product(self._over(dx), self._times(dy))
        return self._over(cones.quotient(self._middle, self._products, wanted))

    def rate(self, dx: Array, dy: Array) -> float:
        return max(self.cones.rate(*self._x, dx), self.cones.rate(*self._y, dy))
