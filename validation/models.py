"""What the models of the benchmarks are made of: laws, and true indices that are computed once."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import uqtestfuns
from pages import RESULTS, remembered
from scipy import stats

import rgs_cvx as rgs

TOLERANCE, MAX_POINTS = 1e-3, 2**23


@dataclass(frozen=True)
class Model:
    name: str
    kind: str
    function: Callable[[np.ndarray], np.ndarray]
    laws: Sequence[Any]
    variances: rgs.InputVariances | None = None  # if they are known exactly
    degree: int | None = None  # if it is a linear or a quadratic function
    design: np.ndarray | None = None  # if it comes with its runs

    def known(self) -> rgs.KnownFunction:
        """With its true indices, which are kept in validation/results/."""
        return self._known

    @cached_property
    def _known(self) -> rgs.KnownFunction:
        d, laws = len(self.laws), list(self.laws)
        if self.variances:
            return rgs.KnownFunction(self.name, self.function, d, self.variances, laws)

        def measure() -> list[Any]:
            found = rgs.KnownFunction.from_qmc(
                self.name, self.function, d, laws, tol=TOLERANCE, max_points=MAX_POINTS
            ).variances
            return [found.first_order.tolist(), found.total.tolist(), found.output, found.error]

        path = RESULTS / "truths" / f"{self._digest()}.json"
        variances = rgs.InputVariances(*remembered(path, measure))
        return rgs.KnownFunction(self.name, self.function, d, variances, laws, check=False)

    def _digest(self) -> str:
        """Changes with the formula and the laws, so that no stale truth is read."""
        U = np.random.default_rng(0).random((len(self.laws), 64))
        X = np.column_stack([law.ppf(u) for law, u in zip(self.laws, U, strict=True)])
        text = " ".join(f"{value:.6g}" for value in (*X.ravel(), *self.function(X)))
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def model(name: str, kind: str, **laws: Any) -> Callable[[Callable[..., np.ndarray]], Model]:
    """Decorates a formula whose arguments are the inputs, by name."""

    def wrap(formula: Callable[..., np.ndarray]) -> Model:
        def function(X: np.ndarray) -> np.ndarray:
            return formula(**dict(zip(laws, X.T, strict=True)))

        return Model(name, kind, function, list(laws.values()))

    return wrap


def published(name: str, kind: str, constructor: str, *dimension: int) -> Model:
    """A function of UQTestFuns under its default laws. That package gives the references."""
    function = getattr(uqtestfuns, constructor)(*dimension)
    laws = [_LAWS[m.distribution](*m.parameters) for m in function.prob_input.marginals]
    return Model(name, kind, function, laws)


def polynomial(
    name: str,
    kind: str,
    laws: Sequence[Any],
    slopes: Sequence[float],
    second: dict[tuple[int, int], float] | None = None,
    design: np.ndarray | None = None,
) -> Model:
    """``second`` has the coefficients of squares and products. They need symmetric laws."""
    linear, A = np.array(slopes, dtype=float), np.zeros((len(laws), len(laws)))
    for (a, b), coefficient in (second or {}).items():
        A[a, b] = coefficient
    means, variances, kurtoses = np.array([law.stats("mvk") for law in laws]).T
    pairs = (A + A.T - 2 * np.diag(A.diagonal())) ** 2 * np.outer(variances, variances)
    first = (linear + (A + A.T) @ means) ** 2 * variances
    first += (A.diagonal() * variances) ** 2 * (kurtoses + 2)
    exact = rgs.InputVariances(first, first + pairs.sum(axis=0), first.sum() + pairs.sum() / 2)

    def function(X: np.ndarray) -> np.ndarray:
        return X @ linear + np.sum(X @ A * X, axis=1)

    return Model(name, kind, function, laws, exact, 2 if second else 1, design)


def uniform(low: float, high: float) -> Any:
    return stats.uniform(low, high - low)


def triangular(low: float, mode: float, high: float) -> Any:
    return stats.triang((mode - low) / (high - low), low, high - low)


def truncated_normal(mu: float, sigma: float, low: float, high: float = np.inf) -> Any:
    return stats.truncnorm((low - mu) / sigma, (high - mu) / sigma, mu, sigma)


def lognormal(mean: float, cv: float) -> Any:
    """By its mean and its coefficient of variation, as are `gumbel` and `gamma`."""
    return stats.lognorm(np.log1p(cv**2) ** 0.5, scale=mean / np.hypot(1, cv))


def gumbel(mean: float, cv: float) -> Any:
    scale = mean * cv * 6**0.5 / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def gamma(mean: float, cv: float) -> Any:
    return stats.gamma(cv**-2, scale=mean * cv**2)


class _TruncatedGumbel(stats.rv_continuous):
    """SciPy's frozen laws have no truncated Gumbel."""

    def _argcheck(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return low < high

    def _get_support(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return low, high

    def _pdf(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return np.exp(-x) * _gumbel_cdf(x) / (_gumbel_cdf(high) - _gumbel_cdf(low))

    def _cdf(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return (_gumbel_cdf(x) - _gumbel_cdf(low)) / (_gumbel_cdf(high) - _gumbel_cdf(low))

    def _ppf(self, p: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return -np.log(-np.log((1 - p) * _gumbel_cdf(low) + p * _gumbel_cdf(high)))


def _gumbel_cdf(x: np.ndarray) -> np.ndarray:
    return np.exp(-np.exp(-x))


def _truncated_gumbel(mode: float, scale: float, low: float, high: float) -> Any:
    family = _TruncatedGumbel(name="truncgumbel")
    return family((low - mode) / scale, (high - mode) / scale, mode, scale)


_LAWS: dict[str, Callable[..., Any]] = {
    "uniform": uniform,
    "normal": stats.norm,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gumbel": stats.gumbel_r,
    "triangular": lambda low, high, mode: triangular(low, mode, high),
    "trunc-normal": truncated_normal,
    "trunc-gumbel": _truncated_gumbel,
}
