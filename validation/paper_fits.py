"""One replication of the paper's study, under each of the choices that the paper leaves open.

The sparse fits are the slow part, so every rule of tuning chooses among the same ones.
"""

import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import rgs_cvx as rgs

G = rgs.KnownFunction.sobol_g()
PROCEDURES = ("gs", "ridge")
GROUPS = tuple(group for group in G.sobol.terms if len(group) <= 3)
TRUE_INDICES = np.array([G.sobol.terms[group] for group in GROUPS])
NOTABLE = TRUE_INDICES > 1e-4
TRUE_SUPPORT = tuple(group for group, notable in zip(GROUPS, NOTABLE, strict=True) if notable)
# The part of GE that is due to the groups of four and five inputs, which no fit has.
LEFT_OUT = sum(index**2 for group, index in G.sobol.terms.items() if group not in GROUPS)
# The last power of 1/2 in the grid of mu. The first is the one that the tables show in full.
DEPTHS = (6, 5, 7, 8)
SEED = 0

Support = tuple[tuple[int, ...], ...]
Point = tuple[float, ...]


def plain(n: int, rng: np.random.Generator) -> np.ndarray:
    return qmc.LatinHypercube(G.dimension, seed=rng).random(n)


def swapped(n: int, rng: np.random.Generator) -> np.ndarray:
    """The maximin design of `run_study`, as it is handed to an estimator."""
    drawn: list[np.ndarray] = []
    recorder = {"recorder": SimpleNamespace(fit=lambda X, _: drawn.append(X), sobol_=G.sobol)}
    seed = int(rng.integers(2**31))
    rgs.run_study(recorder, G, n, replications=1, design="maximin", seed=seed, verbose=False)
    return drawn[0]


def greedy(n: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube built one run at a time, by the method of maximinLHS in R's package lhs.

    The free strata are shuffled into candidates, and the one farthest from the runs so far is kept.
    """
    cells = np.repeat(np.arange(n)[:, None], G.dimension, axis=1)
    for k in range(n):
        cells[k:] = rng.permuted(cells[k:], axis=0)
        best = k + int(cdist(cells[k:], cells[:k]).min(axis=1).argmax()) if k else 0
        cells[[k, best]] = cells[[best, k]]
    return (cells + rng.random(cells.shape)) / n


DESIGNS = {"plain": plain, "swapped": swapped, "greedy": greedy}


class Case(NamedTuple):
    design: str
    kernel: str
    n: int
    noise: float
    replication: int

    def sample(self, role: int) -> tuple[np.ndarray, np.ndarray]:
        """The runs to fit (0), to tune (1) or to score (2). Plain ones are those of `run_study`."""
        name = zlib.crc32(G.name.encode())
        rng = np.random.default_rng([SEED, name, self.n, self.replication, role])
        X = DESIGNS[self.design](self.n, rng)
        return X, G(X) + self.noise * rng.normal(size=self.n)


class Grid(NamedTuple):
    """The values ``base ** -k`` for k from first to last, which may extend within limits."""

    base: float
    first: int
    last: int
    limits: tuple[int, int] | None = None
    stride: int = 1
    with_zero: bool = False

    @property
    def values(self) -> list[float]:
        # Rounding lets grids of different bases share their points.
        powers = [float(f"{self.base**-k:.14e}") for k in range(self.first, self.last + 1)]
        return powers + [0.0] * self.with_zero

    def extended(self, best: float) -> "Grid":
        if self.limits and best == self.values[0]:
            return self._replace(first=max(self.first - self.stride, self.limits[0]))
        if self.limits and best == self.values[self.last - self.first]:
            return self._replace(last=min(self.last + self.stride, self.limits[1]))
        return self


# The library's grids, as docs/method/procedures.md gives them.
LAMBDAS = Grid(10**0.5, 0, 16, (-4, 20), stride=2)
OUR_GRIDS = {
    "gs": (Grid(2, 0, 10, (0, 20), stride=2), Grid(2, 3, 6, (0, 14), with_zero=True)),
    "ridge": (Grid(2, 0, 12, (0, 20), stride=2), Grid(2, 1, 5, (0, 14), with_zero=True), LAMBDAS),
}
ONLY_ZERO = Grid(2, 0, -1, with_zero=True)
HALF_STEPS = Grid(2**0.5, 4, 16), Grid(2**0.5, 1, 10, with_zero=True)
FINE_LAMBDAS = Grid(10**0.125, -16, 80)


class Fit(NamedTuple):
    intercept: float
    theta: np.ndarray  # a row per group
    gap: float  # of the sparse fit behind it


class Fits:
    """The sparse fits and ridge refits of one case, each made once and on demand.

    Penalties are in the library's units: mu_max, the sd of y, and the mean diagonal of a support.
    """

    def __init__(self, case: Case) -> None:
        (X, self.y), (X_test, self.y_test), (X_fresh, self.y_fresh) = map(case.sample, range(3))
        options = {"kernel": case.kernel, "inputs": (0, 1)}
        self.grams, self.exact = rgs.anova_grams(X, **options), G(X)
        self.on_train, self.on_test, self.on_fresh, self.omegas = (
            np.array([matrices[group] for group in GROUPS])
            for matrices in (
                self.grams,
                rgs.anova_grams(X, X_new=X_test, **options),
                rgs.anova_grams(X, X_new=X_fresh, **options),
                rgs.anova_omegas(X, **options),
            )
        )
        self.mu_max = rgs.mu_max(self.grams, self.y)
        self.solutions: dict[Point, rgs.Solution] = {}
        self._sparse_errors: dict[Point, float] = {}
        self._ridge_errors: dict[Support, dict[float, float]] = {}

    def solve(self, mus: Grid, gammas: Grid) -> list[Point]:
        """The points of the grids, once they all have a sparse fit."""
        points = list(product(mus.values, gammas.values))
        paths: dict[Point, list[float]] = {}
        for gamma in gammas.values:
            if missing := tuple(mu for mu in mus.values if (mu, gamma) not in self.solutions):
                paths.setdefault(missing, []).append(gamma)
        for mu, gamma in paths.items():
            penalties = self.mu_max * np.array(mu), self.y.std() * np.array(gamma)
            path = rgs.solve_path(self.grams, self.y, *penalties)
            self.solutions.update(zip(product(mu, gamma), path, strict=True))
        return points

    def sparse(self, point: Point) -> Fit:
        solution = self.solutions[point]
        return Fit(solution.intercept, solution.theta, solution.gap)

    def ridge(self, support: Support, penalty: float, gap: float = 0.0) -> Fit:
        (intercept,), (theta,) = self._refits(support, [penalty])
        return Fit(intercept, np.outer([group in support for group in GROUPS], theta), gap)

    def _refits(self, support: Support, penalties: list[float]) -> tuple[np.ndarray, np.ndarray]:
        gram = _summed(self.on_train, support)
        means = gram.mean(axis=0)
        values, vectors = np.linalg.eigh(gram - means - means[:, None] + means.mean())
        ridges = (np.trace(gram) or 1.0) * np.array(penalties)[:, None]
        thetas = (self.y - self.y.mean()) @ vectors / (np.maximum(values, 0) + ridges) @ vectors.T
        thetas -= thetas.mean(axis=1, keepdims=True)
        return self.y.mean() - thetas @ means, thetas

    def sparse_error(self, point: Point) -> float:
        if point not in self._sparse_errors:
            self._sparse_errors[point] = _error(self.sparse(point), self.on_test, self.y_test)
        return self._sparse_errors[point]

    def ridge_errors(self, support: Support) -> dict[float, float]:
        """The test error at every lambda that some grid has."""
        if support not in self._ridge_errors:
            penalties = sorted({*FINE_LAMBDAS.values, *Grid(LAMBDAS.base, -4, 20).values})
            intercepts, thetas = self._refits(support, penalties)
            predictions = intercepts[:, None] + thetas @ _summed(self.on_test, support).T
            errors = np.mean((predictions - self.y_test) ** 2, axis=1)
            self._ridge_errors[support] = dict(zip(penalties, errors.tolist(), strict=True))
        return self._ridge_errors[support]

    def search(self, *grids: Grid) -> tuple[Point, list[Point]]:
        """The best point, with a lambda if there are three grids, and every (mu, gamma) tried."""
        while True:
            points = self.solve(*grids[:2])
            if len(grids) == 2:
                errors = {point: self.sparse_error(point) for point in points}
            else:
                tables = {p: self.ridge_errors(self.solutions[p].support) for p in points}
                errors = {(*p, k): tables[p][k] for p, k in product(points, grids[2].values)}
            tied = min(errors.values()) * (1 + 1e-6) + 1e-14 * self.y_test.var()
            best = next(point for point, error in errors.items() if error <= tied)
            wider = tuple(map(Grid.extended, grids, best))
            if wider == grids:
                return best, points
            grids = wider

    def at(self, point: Point) -> Fit:
        if len(point) == 2:
            return self.sparse(point)
        solution = self.solutions[point[:2]]
        return self.ridge(solution.support, point[2], solution.gap)

    def tuned(self, *grids: Grid) -> Fit:
        return self.at(self.search(*grids)[0])

    def tuned_on(self, support: Support) -> Fit:
        """The refit of a given support, with the best lambda of the library's widest grid."""
        penalties = Grid(LAMBDAS.base, -4, 20).values
        return self.ridge(support, min(penalties, key=self.ridge_errors(support).__getitem__))

    def measures(self, fit: Fit) -> dict[str, Any]:
        exact = np.vecdot(_by_group(self.omegas, fit.theta), fit.theta)
        empirical = _by_group(self.on_train, fit.theta).var(axis=1, ddof=1)
        indices, others = (v / (v.sum() or 1.0) for v in (exact, empirical))
        return {
            "R2": 1 - _error(fit, self.on_fresh, self.y_fresh) / self.y_fresh.var(),
            "ER": _error(fit, self.on_train, self.exact),
            "GE": global_error(indices),
            "GE empirical": global_error(others),
            "test error": _error(fit, self.on_test, self.y_test),
            "gap": fit.gap,
            "indices": indices.tolist(),
            "indices empirical": others.tolist(),
            "selected": fit.theta.any(axis=1).tolist(),
        }


def _summed(matrices: np.ndarray, support: Support) -> np.ndarray:
    return sum((matrices[GROUPS.index(group)] for group in support), np.zeros_like(matrices[0]))


def _by_group(matrices: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return (matrices @ theta[:, :, None])[:, :, 0]


def _error(fit: Fit, matrices: np.ndarray, y: np.ndarray) -> float:
    return float(np.mean((fit.intercept + _by_group(matrices, fit.theta).sum(axis=0) - y) ** 2))


def global_error(indices: np.ndarray) -> float:
    return float(np.sum((indices - TRUE_INDICES) ** 2) + LEFT_OUT)


def short_grids(procedure: str, depth: int) -> tuple[Grid, ...]:
    """The library's grids, but for mu: the paper's 1/2, 1/4, ..., stopped at ``depth``."""
    return Grid(2, 1, depth), *OUR_GRIDS[procedure][1:]


def support_rules(fits: Fits, with_half_steps: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """Other ways for the ridge procedure to get its support and its lambda."""
    mus, gammas, _ = OUR_GRIDS["ridge"]
    best, points = fits.search(*OUR_GRIDS["ridge"])
    proposed = dict.fromkeys(fits.solutions[point].support for point in points)
    made: dict[str, Callable[[], Fit]] = {
        "gamma 0": lambda: fits.tuned(mus, ONLY_ZERO, LAMBDAS),
        "fine lambda": lambda: fits.tuned(mus, gammas, FINE_LAMBDAS),
        "third of lambda": lambda: fits.at((*best[:2], best[2] / 3)),
        "true support": lambda: fits.tuned_on(TRUE_SUPPORT),
    }
    if with_half_steps:
        made["half steps"] = lambda: fits.tuned(*HALF_STEPS, LAMBDAS)
    yield from ((rule, fits.measures(make())) for rule, make in made.items())
    oracle = min((fits.measures(fits.tuned_on(s)) for s in proposed), key=lambda m: m["GE"])
    # The last group of the true support is that of three inputs, whose index is small.
    counts = {
        "supports": len(proposed),
        "proposed": TRUE_SUPPORT in proposed or TRUE_SUPPORT[:-1] in proposed,
        "chosen": fits.solutions[best[:2]].support in (TRUE_SUPPORT, TRUE_SUPPORT[:-1]),
    }
    yield "best proposed", oracle | counts


def replicate(case: Case) -> Iterable[dict[str, Any]]:
    """The measures of each procedure and rule. Other kernels than Matérn get the main rule only."""
    fits, is_main = Fits(case), case.kernel == "matern"
    for procedure in reversed(PROCEDURES):  # the larger grid first, for its warm starts
        rules = {"our grids": OUR_GRIDS[procedure]} if is_main else {}
        rules |= {f"depth {k}": short_grids(procedure, k) for k in DEPTHS[: None if is_main else 1]}
        for rule, grids in rules.items():
            yield {"procedure": procedure, "rule": rule, **fits.measures(fits.tuned(*grids))}
    if is_main and case.design == "greedy":
        for rule, found in support_rules(fits, with_half_steps=case.n <= 100):
            yield {"procedure": "ridge", "rule": rule, **found}


def by_library(case: Case) -> Iterable[dict[str, Any]]:
    """The indices that `RGSRegressorCV` gives under the rules that it can follow."""
    (X, y), (X_test, y_test) = case.sample(0), case.sample(1)
    top = rgs.mu_max(rgs.anova_grams(X, case.kernel, inputs=(0, 1)), y)
    rules = {f"depth {DEPTHS[0]}": top * np.array(Grid(2, 1, DEPTHS[0]).values)}
    rules |= {"our grids": None} if case.kernel == "matern" else {}
    for procedure, (rule, mus) in product(PROCEDURES, rules.items()):
        model = rgs.RGSRegressorCV(procedure=procedure, mus=mus, kernel=case.kernel, inputs=(0, 1))
        with warnings.catch_warnings(action="ignore", category=rgs.DataWarning):  # of a low Q2
            model.fit(X, y, X_test=X_test, y_test=y_test)
        yield {
            "procedure": procedure,
            "rule": rule,
            "indices": [model.sobol_.terms[group] for group in GROUPS],
            "indices empirical": [model.sobol_empirical_.terms[group] for group in GROUPS],
        }
