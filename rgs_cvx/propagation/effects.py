"""First-order, total and Shapley effects under a copula, by quasi-Monte Carlo.

Each is a difference of Var E[f | X_u] between two sets u. That is estimated from a point and from
others that keep its inputs in u and draw the rest anew (Goda, 2021). Shapley effects take the
inputs in a random order (Song, Nelson and Staum, 2016).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.parallel import progress_bar
from rgs_cvx.propagation.copula import Copula
from rgs_cvx.propagation.sample import SCRAMBLINGS, scramblings

# The standard error to reach, and the most values of the metamodel to spend on that.
AIM, MOST_VALUES = 0.003, 2**21
# The points that are mixed at a time, and the most that are drawn to find so many in an event.
BATCH, MOST_DRAWN = 2**11, 2**16


@dataclass(frozen=True)
class Effects:
    """Those of ``function``, of scores. If it marks an event, ``rate`` is how often that is."""

    function: Callable[[Array], Array]
    copula: Copula
    rate: float | None
    seed: int
    verbose: bool

    def first_and_total(self) -> tuple[Array, Array]:
        """Both for every input, end to end; and their standard errors."""
        return self._settled(self._of_ends, 2, "Indices")

    def shapley(self) -> tuple[Array, Array]:
        return self._settled(self._of_orders, 1, "Shapley effects")

    def _gain(self, value: Array, before: Array, after: Array) -> Array:
        """In the mean, what is gained by keeping more inputs. Outside an event it is 0."""
        return (after - before) * (1.0 if self.rate else value - (before + after) / 2)

    def _of_ends(self, z: Array, other: Array, _: Array, ends: Array, rng: Any) -> Array:
        (value, base), d = ends, z.shape[1]
        sums = np.empty((2, d))
        for k in range(d):
            order = np.roll(np.arange(d), -k)[None]
            (alone,) = self.copula.mixtures(z, other, order, [1], rng)
            (without,) = self.copula.mixtures(z, other, np.roll(order, -1), [d - 1], rng)
            sums[0, k] = self._gain(value, base, self.function(alone)).sum()
            sums[1, k] = self._gain(value, self.function(without), value).sum()
        return sums.ravel()

    def _of_orders(self, z: Array, other: Array, keys: Array, ends: Array, rng: Any) -> Array:
        (value, base), order = ends, np.argsort(keys)
        mixed = self.copula.mixtures(z, other, order, range(1, z.shape[1]), rng)
        gains = [
            self._gain(value, *pair) for pair in pairwise([base, *map(self.function, mixed), value])
        ]
        return np.bincount(order.T.ravel(), np.ravel(gains)).astype(float)

    def _settled(self, summed: Callable[..., Array], kinds: int, title: str) -> tuple[Array, Array]:
        copula, d = self.copula, len(self.copula.inputs)
        require_floats(4 * BATCH * d**2, f"The effects of {d} inputs", "Fit fewer inputs")
        size = min(2 ** int(np.log2(1.5 * BATCH / (self.rate or 1.0))), MOST_DRAWN)
        cost = SCRAMBLINGS * size * (1 + (self.rate or 1.0) * (kinds * d + 1))
        engines, rng = scramblings(3 * d, [self.seed, kinds]), np.random.default_rng(self.seed)
        sums, variances = np.zeros((SCRAMBLINGS, kinds * d)), np.zeros(SCRAMBLINGS)
        rounds = max(int(MOST_VALUES / cost), 1)
        with progress_bar(title, rounds * SCRAMBLINGS, self.verbose, "batch") as bar:
            for _ in range(rounds):
                for k, engine in enumerate(engines):
                    first, second, keys = np.hsplit(engine.random(size), 3)
                    value = self.function(z := copula.scores(first))
                    if (used := value != 0 if self.rate else np.full(size, True)).any():
                        other = copula.scores(second[used])
                        ends = np.array([value[used], self.function(other)])
                        sums[k] += summed(z[used], other, keys[used], ends, rng)
                        variances[k] += self._gain(ends[0], ends[1], ends[0]).sum()
                    bar.update()
                with np.errstate(all="ignore"):  # the event may not have occurred yet
                    found = sums.sum(axis=0) / variances.sum()
                    errors = stats.sem(sums - np.outer(variances, found)) / variances.mean()
                if errors.max() <= AIM:
                    break
        whole = np.zeros((2, kinds, len(copula.space.kernels)))
        whole[..., copula.inputs] = np.reshape([found.clip(0, 1), errors], (2, kinds, d))
        return whole[0].ravel(), whole[1].ravel()
