"""Penalty weights, and the critical rates of the paper's theory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, positive_number, whole_number
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.optim.grams import Grams

SCHEMES = ("unit", "order", "rates")


def critical_rates(grams: Mapping[Any, ArrayLike], delta: float = 1.0) -> Array:
    """The critical rate nu_v of each group, from the eigenvalues w of ``K_v / n``.

    It is the least t with ``sqrt(5 / n * sum(min(t^2, w))) <= delta * t^2``.
    """
    checked, delta = Grams.checked(grams), positive_number(delta, "delta")
    n, rates = checked.n_rows, []
    level, counts = n * delta**2 / 5, np.arange(n + 1)
    for K in checked.values():
        values = np.maximum(np.linalg.eigvalsh(K), 0) / n
        # The sum is the least, over k, of k t^2 plus all but the k largest eigenvalues.
        tails = np.append(np.cumsum(values)[::-1], 0.0)
        rates.append(np.min(counts + np.sqrt(counts**2 + 4 * level * tails)) / (2 * level))
    return np.sqrt(rates)


def penalty_weights(grams: Mapping[Any, ArrayLike], scheme: str) -> tuple[Array, Array]:
    """The weights (omega, zeta) of mu and of gamma, one per group; omega is zeta squared.

    "unit" is 1. "order" has omega = the number of inputs in the group. "rates" has
    zeta = `critical_rates`, divided by the largest.
    """
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise unknown_name("scheme of weights", scheme, SCHEMES)
    checked = Grams.checked(grams)
    if scheme == "rates":
        rates = critical_rates(checked)
        # A zero matrix fits nothing, and must not count as unpenalised.
        zeta = np.divide(rates, rates.max(), out=np.ones_like(rates), where=rates > 0)
        return zeta**2, zeta
    sizes = [len(group) for group in _tuples(checked)] if scheme == "order" else [1] * len(checked)
    return np.array(sizes, dtype=float), np.sqrt(sizes)


def theoretical_penalties(
    grams: Mapping[Any, ArrayLike], c: float, *, n_inputs: int | None = None, delta: float = 1.0
) -> tuple[Array, Array]:
    """The (mu, gamma) of the paper's corollary on rates: ``c l_v^2`` and ``c l_v``.

    Here ``l_v = max(nu_v, sqrt(n_inputs / n))``. The theory does not give the constant c, which
    has the units of y. By default ``n_inputs`` counts the inputs that the groups mention.
    """
    checked, c = Grams.checked(grams), positive_number(c, "c")
    if n_inputs is None:
        n_inputs = len(set().union(*_tuples(checked)))
    floor = np.sqrt(whole_number(n_inputs, "n_inputs", 1) / checked.n_rows)
    levels = np.maximum(critical_rates(checked, delta), floor)
    return c * levels**2, c * levels


def _tuples(grams: Grams) -> tuple[Any, ...]:
    if not all(isinstance(group, tuple) for group in grams.groups):
        raise InputError(
            "The keys of grams are not tuples of inputs, so their orders are unknown. "
            "Use anova_grams, or give the weights or n_inputs yourself."
        )
    return grams.groups
