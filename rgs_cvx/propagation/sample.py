"""A quasi-random sample of the metamodel's output, and the errors of the figures taken from it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from rgs_cvx._util.checks import Array
from rgs_cvx._util.parallel import progress_bar
from rgs_cvx.propagation.copula import Copula

# The spread among so many independent samples gives the sampling error. Each grows by batches.
SCRAMBLINGS, BATCH = 8, 2**13
# It grows until so many values lie on the rarer side of a threshold, up to the second figure.
ENOUGH_HITS, MOST_BATCHES = 1000, 16
# Fewer values than this beyond a point say too little of the tail there.
LEAST_HITS = 10
# The metamodel's error is drawn at about so many points, which stand for all the others.
STRATA = 800


def scramblings(dimension: int, seed: Sequence[int]) -> list[Any]:
    return [
        stats.qmc.Sobol(dimension, seed=s) for s in np.random.default_rng(seed).spawn(SCRAMBLINGS)
    ]


class OutputSample:
    """``values`` has a row for each scrambling. ``function`` takes points of the unit scale."""

    def __init__(
        self,
        function: Callable[[Array], Array],
        copula: Copula,
        threshold: float | None,
        seed: int,
        verbose: bool,
    ) -> None:
        self._copula, self._seed, self.threshold = copula, seed, threshold
        self.values, batches = np.empty((SCRAMBLINGS, 0)), self._batches()
        most = 1 if threshold is None else MOST_BATCHES
        with progress_bar("Sample", most, verbose, "batch") as bar:
            while self.values.shape[1] < most * BATCH and self.hits < ENOUGH_HITS:
                found = [function(copula.points(scores)) for scores in next(batches)]
                self.values = np.hstack([self.values, found])
                bar.update()

    def _batches(self) -> Iterator[Array]:
        engines = scramblings(len(self._copula.inputs), [self._seed])
        while True:
            yield np.array([self._copula.scores(engine.random(BATCH)) for engine in engines])

    @property
    def hits(self) -> int:
        """The number of values on the rarer side of the threshold."""
        above = 0 if self.threshold is None else int(np.sum(self.values > self.threshold))
        return min(above, self.values.size - above)

    def figures(self, levels: Array) -> tuple[Array, Array]:
        """The mean, sd, quantiles and any probability; and their standard errors."""

        def of(values: Array) -> Array:
            above = [] if self.threshold is None else [np.mean(values > self.threshold)]
            return np.r_[values.mean(), values.std(), np.quantile(values, levels), above]

        return of(self.values), np.std([*map(of, self.values)], axis=0, ddof=1) / SCRAMBLINGS**0.5

    def strata(self) -> tuple[Array, Array]:
        """Weighted points that stand for the sample, evenly spaced in the output's score."""
        size = self.values.size
        edges = np.unique(np.round(size * ndtr(np.linspace(1, -1, STRATA) * ndtri(0.1 / size))))
        chosen = np.argsort(self.values, axis=None)[((edges[:-1] + edges[1:]) / 2).astype(int)]
        rows, columns = np.unravel_index(chosen, self.values.shape)
        scores = np.empty((len(chosen), len(self._copula.inputs)))
        for k, batch in zip(range(columns.max() // BATCH + 1), self._batches(), strict=False):
            own = columns // BATCH == k
            scores[own] = batch[rows[own], columns[own] % BATCH]
        return self._copula.points(scores), np.diff(edges) / size


def weighted_figures(
    values: Array, weights: Array, levels: Array, threshold: float | None
) -> Array:
    """Those of `OutputSample.figures`, in a form that moves smoothly with the values."""
    order, mean = np.argsort(values), weights @ values
    shares = np.cumsum(weights[order]) - weights[order] / 2
    above = [] if threshold is None else [1 - np.interp(threshold, values[order], shares, 0, 1)]
    sd = np.sqrt(weights @ (values - mean) ** 2)
    return np.r_[mean, sd, np.interp(levels, shares, values[order]), above]
