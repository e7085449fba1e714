"""Penalty weights, and the critical rates of the paper's theory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array, Key, positive_number, whole_number
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx.optim.grams import Grams

SCHEMES = ("unit", "order", "rates")


def critical_rates(grams: Mapping[Key, ArrayLike], delta: float = 1.0) -> Array:
    r"""Estimate how hard each group's component is to learn from n runs.

    .. math::

        \nu_v = \inf \Big\{ t > 0 : \sqrt{\tfrac{5}{n} \textstyle\sum_k \min(t^2, w_k)}
        \le \Delta t^2 \Big\}

    The eigenvalues :math:`w_k` of :math:`K_v / n` stand in for those of the kernel under the laws.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    delta : float, default 1
        The constant :math:`\Delta`, which the paper leaves open.

    Returns
    -------
    array of shape (groups,)
        The critical rate of each group.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equations (11) and (12).
    """
    checked, delta = Grams.checked(grams), positive_number(delta, "delta")
    n, rates = checked.n_rows, []
    # Equations (11) and (12), squared: sum(min(t^2, w)) <= level t^4.
    level, counts = n * delta**2 / 5, np.arange(n + 1)
    for K in checked.values():
        values = np.maximum(np.linalg.eigvalsh(K), 0) / n
        # The sum is the least, over k, of k t^2 plus all but the k largest eigenvalues.
        tails = np.append(np.cumsum(values)[::-1], 0.0)
        # nu^2 is then the least, over k, of the root of a quadratic in t^2.
        rates.append(np.min(counts + np.sqrt(counts**2 + 4 * level * tails)) / (2 * level))
    return np.sqrt(rates)


def penalty_weights(grams: Mapping[Key, ArrayLike], scheme: str) -> tuple[Array, Array]:
    r"""Compute weights that penalise some groups more than others.

    Group v is then penalised by :math:`\mu \omega_v` and :math:`\gamma \zeta_v`, where
    :math:`\omega_v = \zeta_v^2`.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    scheme : {"unit", "order", "rates"}
        "unit" gives 1. "order" makes omega the number of inputs in the group. "rates" makes zeta
        the `critical_rates`, divided by the largest.

    Returns
    -------
    omega, zeta : arrays of shape (groups,)
        The ``mu_weights`` and ``gamma_weights`` for `solve_path`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Section 5.2.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> grams = rgs.anova_grams([[0.1, 0.9], [0.5, 0.2], [0.8, 0.4]], inputs=(0, 1))
    >>> rgs.penalty_weights(grams, "order")[0]
    array([1., 1., 2.])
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
    grams: Mapping[Key, ArrayLike], c: float, *, n_inputs: int | None = None, delta: float = 1.0
) -> tuple[Array, Array]:
    r"""Compute the penalties under which the paper proves its rate of convergence.

    .. math::

        \mu_v = c \lambda_v^2, \qquad \gamma_v = c \lambda_v, \qquad
        \lambda_v = \max\big(\nu_v, \sqrt{d / n}\big)

    The :math:`\nu_v` are the `critical_rates`.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    c : float
        A constant above 0, in the units of y. The theory does not give its value.
    n_inputs : int, optional
        The number d of inputs. By default, those that the groups mention.
    delta : float, default 1
        As in `critical_rates`.

    Returns
    -------
    mu, gamma : arrays of shape (groups,)
        The penalties, for `Problem`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (13) and Corollary 4.2.
    """
    checked, c = Grams.checked(grams), positive_number(c, "c")
    if n_inputs is None:
        n_inputs = len(set().union(*_tuples(checked)))
    floor = np.sqrt(whole_number(n_inputs, "n_inputs", 1) / checked.n_rows)
    levels = np.maximum(critical_rates(checked, delta), floor)  # (13)
    return c * levels**2, c * levels  # Corollary 4.2


def _tuples(grams: Grams) -> tuple[Any, ...]:
    if not all(isinstance(group, tuple) for group in grams.groups):
        raise InputError(
            "The keys of grams are not tuples of inputs, so their orders are unknown. "
            "Use anova_grams, or give the weights or n_inputs yourself."
        )
    return grams.groups
