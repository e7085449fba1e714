"""The ANOVA space: a centred kernel for each input, and their products over groups."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from functools import reduce
from typing import Any

import numpy as np

from rgs_cvx.checks import Array, Indices, positive_number
from rgs_cvx.memory import require_floats
from rgs_cvx.space.centring import CentredKernel
from rgs_cvx.space.columns import per_column
from rgs_cvx.space.groups import Group, make_groups
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.kernels import as_kernel, same_category
from rgs_cvx.space.laws import Categorical
from rgs_cvx.space.products import Products

MAX_STORED_BYTES = 128e6
AUTO = "auto"


class AnovaSpace:
    """The space of functions built on a design X. Its methods take points on the unit scale."""

    def __init__(
        self,
        X: Any,
        kernel: Any = "matern",
        max_order: int | None = None,
        inputs: Any = None,
        groups: Iterable[Any] | None = None,
        most_inputs_at_order_three: int = 6,
    ) -> None:
        self.inputs = Inputs.of(X, inputs)
        self.design = self.inputs.design(X)
        names = self.inputs.names
        if max_order is None and groups is None:
            max_order = 3 if len(names) <= most_inputs_at_order_three else 2
        self.groups = make_groups(names, len(self.design), max_order, groups)
        if isinstance(kernel, str) or callable(kernel):
            kernel = [kernel] * len(names)
        entries = per_column(kernel, names, "kernel", AUTO)
        # An open kernel is Matern, unless the adaptive procedure learns it.
        self.open_kernels = [
            a
            for a, (entry, law) in enumerate(zip(entries, self.inputs.laws, strict=True))
            if isinstance(entry, str) and entry == AUTO and not isinstance(law, Categorical)
        ]
        self.kernels = tuple(self._centred(a, entry) for a, entry in enumerate(entries))

    def _centred(self, a: int, entry: Any) -> CentredKernel:
        law = self.inputs.laws[a]
        kernel = as_kernel("matern" if isinstance(entry, str) and entry == AUTO else entry)
        return CentredKernel(same_category if isinstance(law, Categorical) else kernel, law.measure)

    def named_kernels(self) -> dict[str, Any]:
        """Input name -> kernel, for the inputs that are not categorical."""
        pairs = zip(self.inputs.names, self.kernels, strict=True)
        return {name: k.kernel for name, k in pairs if k.kernel is not same_category}

    def column(self, points: Array, a: int) -> Array:
        """The values of one input."""
        return points[:, a]

    def changed(
        self,
        kernels: Mapping[int, Any] | None = None,
        groups: Iterable[Group] | None = None,
        rows: Indices | None = None,
    ) -> "AnovaSpace":
        """This space with some other kernels, other groups, or a subset of its rows."""
        space, kernels = copy(self), kernels or {}
        space.kernels = tuple(
            self._centred(a, kernels[a]) if a in kernels else kernel
            for a, kernel in enumerate(self.kernels)
        )
        space.groups = self.groups if groups is None else tuple(groups)
        space.design = self.design if rows is None else self.design[rows]
        return space

    def grams(
        self, points: Array, centres: Array | None = None, groups: Iterable[Group] | None = None
    ) -> Iterator[tuple[Group, Array]]:
        """Yield each group with its matrix of k_v(point, centre)."""
        groups = self.groups if groups is None else tuple(groups)
        factors = {}
        for a in set().union(*groups):
            column = points[:, a]
            factors[a] = self.kernels[a](column, column if centres is None else centres[:, a])
        return _multiplied(factors, groups)

    def products(self, points: Array | None = None, jitter: float = 0.0) -> Products:
        """Every group's matrix between ``points`` (by default the design) and the design."""
        rows = len(self.design if points is None else points)
        require_floats(len(self.kernels) * rows * len(self.design), f"Kernels at {rows} points")
        factors = np.zeros((len(self.kernels), rows, len(self.design)))
        for a in set().union(*self.groups):
            column = self.design[:, a]
            factor = self.kernels[a](column if points is None else points[:, a], column)
            # A user's kernel may be symmetric only to rounding.
            factors[a] = (factor + factor.T) / 2 if points is None else factor
        return Products(factors, self.groups, jitter)

    def omegas(
        self, centres: Array, groups: Iterable[Group] | None = None
    ) -> Iterator[tuple[Group, Array]]:
        """Yield each group with the matrix for which Var f_v = theta' Omega theta."""
        groups = self.groups if groups is None else tuple(groups)
        factors = {a: self.kernels[a].omega(centres[:, a]) for a in set().union(*groups)}
        return _multiplied(factors, groups)


def _multiplied(
    factors: Mapping[int, Array], groups: Iterable[Group]
) -> Iterator[tuple[Group, Array]]:
    """Yield each group with the elementwise product of its inputs' matrices."""
    for group in groups:
        yield group, reduce(np.multiply, (factors[a] for a in group))


def anova_grams(
    X: Any,
    kernel: Any = "matern",
    max_order: int | None = None,
    inputs: Any = None,
    *,
    groups: Iterable[Any] | None = None,
    X_new: Any = None,
    jitter: float = 0.0,
) -> Mapping[Group, Array]:
    """The Gram matrix of each group.

    Up to 128 MB of matrices come as a dict. Beyond that the mapping is read-only and builds a
    matrix when asked for it, so that the solvers hold only those of the selected groups.

    Parameters
    ----------
    X : array or data frame of shape (n, d)
    kernel : name, Kernel or function k(x, z); or one per column (list or mapping)
    max_order : int
        The largest group. By default 3 for up to six inputs, and 2 for more.
    inputs : the laws
        A pair of bounds for all columns, one entry per column (list or mapping), or a SALib
        problem. An entry is a pair of bounds, a frozen ``scipy.stats`` distribution,
        "empirical" (the default) or "categorical".
    groups : list of groups, instead of ``max_order``
    X_new : array of shape (m, d)
        Return the m x n cross-Gram matrices between these rows and those of X.
    jitter : float
        The paper's xi, added to each diagonal. It changes the problem and is never needed.
        Cross-Gram matrices do not get it.

    Examples
    --------
    >>> grams = anova_grams([[0.1, 0.9], [0.5, 0.2], [0.8, 0.4]], inputs=(0, 1))
    >>> list(grams), grams[0, 1].shape
    ([(0,), (1,), (0, 1)], (3, 3))
    """
    jitter = positive_number(jitter, "jitter", or_zero=True)
    space = AnovaSpace(X, kernel, max_order, inputs, groups)
    if X_new is None:
        return _stored_if_small(space.products(jitter=jitter))
    return _stored_if_small(space.products(space.inputs.points(X_new)))


def _stored_if_small(products: Products) -> Mapping[Group, Array]:
    if len(products) * products.factors[0].nbytes > MAX_STORED_BYTES:
        return products
    return {group: matrix.copy() for group, matrix in products.items()}


def anova_omegas(
    X: Any,
    kernel: Any = "matern",
    max_order: int | None = None,
    inputs: Any = None,
    *,
    groups: Iterable[Any] | None = None,
) -> Mapping[Group, Array]:
    """The matrix Omega_v of each group, with ``Var f_v = theta_v @ Omega_v @ theta_v``.

    The arguments are those of `anova_grams`.
    """
    space = AnovaSpace(X, kernel, max_order, inputs, groups)
    factors = [kernel.omega(x) for kernel, x in zip(space.kernels, space.design.T, strict=True)]
    return _stored_if_small(Products(np.array(factors), space.groups))
