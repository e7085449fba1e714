"""The losses for probabilities and counts. The metamodel is then a link of the output's mean."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlog1py, xlogy

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import cp
from rgs_cvx.optim.checker.rational import Exact, exps, logs
from rgs_cvx.optim.losses import SQUARED, Conjugate, Huber, Loss, Quantile

# A mean that is nearer than this to an end of its range is taken to be so near, to keep z finite.
NEAREST = 1e-300
# Of a formula below, in roundings. NumPy's exp and log are within a few.
ROUNDINGS = 4.0


class Link(Loss):
    """Minus the log likelihood of an output whose mean is the `_mean` of z."""

    _slides = False

    @abstractmethod
    def _variance(self, z: Array) -> Array:
        """That of y, which is also the second derivative of the loss."""

    def _pull(self, y: Array, z: Array | float) -> Array:
        return y - self._mean(z)

    def _rescaled(self, unit: float) -> tuple[Loss, float]:
        return self, 1.0

    def _near(self, y: Array) -> Array:
        return (y + y.mean()) / 2

    def _size(self, y: Array, z: Array) -> Array:
        return ROUNDINGS * (1 + np.abs(z) + np.abs(_log(y)))

    def _errors(self, y: Array, z: Array) -> Array:
        return self._pull(y, z) / self._variance(z).mean()

    def _deviance(self, y: Array, z: Array) -> Array:
        return 2 * (self._value(y, z) - self._conjugate(y, 0 * y).value)


@dataclass(frozen=True)
class Logistic(Link):
    """The loss for pass or fail, given as 1 or 0, and for shares between those.

    It is ``log(1 + exp(z)) - y z``, so the metamodel z is the log of the odds. Its components,
    ``sobol_`` and the limits of constraints are on that scale. ``predict`` gives the probability,
    and ``sobol_response_`` the indices of that.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> model = rgs.RGSRegressor(inputs=(0, 1), loss=rgs.Logistic()).fit(X, X[:, 0] > 0.5)
    >>> model.predict([[0.0], [0.5], [1.0]]).round(1)
    array([0. , 0.5, 1. ])
    """

    _range, _scale, _response = (0.0, 1.0), "log odds", "probability"

    def _mean(self, z: Array | float) -> Array:
        return expit(z)

    def _link(self, mean: Array | float) -> Array:
        return logit(mean)

    def _variance(self, z: Array) -> Array:
        return expit(z) * expit(-z)

    def _value(self, y: Array, z: Array) -> Array:
        return (1 - y) * np.logaddexp(0, z) + y * np.logaddexp(0, -z)

    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression:
        return cp.logistic(z) - cp.multiply(y, z)

    def _pulls(self, y: Array) -> tuple[Array, Array]:
        return y - 1, y

    def _conjugate(self, y: Array, u: Array) -> Conjugate:
        p, q = y - u, (1 - y) + u
        rarer = np.minimum(p, q).clip(0)  # the other has lost its digits
        entropy = -xlogy(rarer, rarer) - xlog1py(1 - rarer, -rarer)
        p, q = p.clip(NEAREST), q.clip(NEAREST)
        return Conjugate(entropy, np.log(p) - np.log(q), 1 / (p * q))

    def _exact_values(self, y: Exact, z: Exact) -> Exact:
        low, high = exps(-np.abs(z))
        return np.array([logs(1 + low)[0], logs(1 + high)[1]]) + np.maximum(z, 0) - y * z

    def _exact_conjugate(self, y: Exact, u: Exact) -> Exact:
        return -(p := y - u) * logs(p)[1] - (1 - p) * logs(1 - p)[1]


@dataclass(frozen=True)
class Poisson(Link):
    """The loss for counts, and for rates that are 0 or more.

    It is ``exp(z) - y z - y + y log(y)``, so the metamodel z is the log of the expected count. Its
    components, ``sobol_`` and the limits of constraints are on that scale. ``predict`` gives the
    expected count, and ``sobol_response_`` the indices of that.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.linspace(0, 1, 7)[:, None]
    >>> model = rgs.RGSRegressor(mu=0.05, inputs=(0, 1), loss=rgs.Poisson())
    >>> model.fit(X, [1, 2, 4, 8, 16, 32, 64]).predict([[0.5]]).round()
    array([8.])
    """

    _range, _scale, _response = (0.0, np.inf), "log of the expected count", "expected count"

    def _mean(self, z: Array | float) -> Array:
        return np.exp(z)

    def _link(self, mean: Array | float) -> Array:
        return np.log(mean)

    def _variance(self, z: Array) -> Array:
        return np.exp(z)

    def _value(self, y: Array, z: Array) -> Array:
        above = z - _log(y)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(y > 0, y * (np.expm1(above) - above), np.exp(z))

    def _atom(self, y: Array, z: cp.Expression) -> cp.Expression:
        # In this form the cones hold numbers near 1, however large the counts.
        usual = np.where(y > 0, y, y[y > 0].min())
        above = z - np.log(usual)
        return cp.multiply(usual, cp.exp(above)) - cp.multiply(y, above + 1)

    def _pulls(self, y: Array) -> tuple[float, Array]:
        return -np.inf, y

    def _conjugate(self, y: Array, u: Array) -> Conjugate:
        mean, counts = (y - u).clip(NEAREST), np.where(y > 0, y, 1.0)
        ratio = np.where(np.abs(u) < y / 2, np.log1p((-u / counts).clip(-0.5)), _log(mean / counts))
        return Conjugate(u * (_log(y) - 1) - (y - u) * ratio, np.log(mean), 1 / mean)

    def _exact_values(self, y: Exact, z: Exact) -> Exact:
        return exps(z) + y * (logs(y) - z - 1)

    def _exact_conjugate(self, y: Exact, u: Exact) -> Exact:
        return y * logs(y)[0] - u - (y - u) * logs(y - u)[1]


# By the names that the command and the files give them.
LOSSES: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (Huber, Quantile, Logistic, Poisson)
}


def link_of(scale: str | None) -> Loss:
    """A loss whose metamodel is on this scale."""
    return next((loss for loss in (Logistic(), Poisson()) if loss._scale == scale), SQUARED)


def _log(y: Array) -> Array:
    """0 at 0, where it is multiplied by y."""
    return np.log(np.where(y > 0, y, 1.0))
