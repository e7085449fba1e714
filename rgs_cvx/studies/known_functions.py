"""Functions whose Sobol indices are known."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, special

from rgs_cvx._util.checks import Array, finite_array, flag, positive_number, whole_number
from rgs_cvx._util.errors import InputError
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.space.groups import Group, by_size
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.quantiles import Quantiles
from rgs_cvx.studies.input_variances import InputVariances
from rgs_cvx.studies.sampling import CHUNK, MAX_POINTS, estimates
from rgs_cvx.studies.truth import Truth, check_truth

# A product has 2^d components, about a million at this limit.
MAX_PRODUCT_INPUTS = 20
# A smaller share of the variance is taken for the rounding error of a zero.
NEGLIGIBLE_INDEX = 1e-14
# Limits on time and memory: 80 MB of values, evaluated a chunk at a time.
MAX_GRID_POINTS, MAX_NODES, GRID_CHUNK = 10_000_000, 48, 200_000


class Marginal(Protocol):
    """The law of one input in UQTestFuns."""

    @property
    def distribution(self) -> str: ...

    def icdf(self, probabilities: Array, /) -> Array: ...


class UQInput(Protocol):
    """The laws of all the inputs in UQTestFuns."""

    @property
    def marginals(self) -> Sequence[Marginal]: ...


class UQTestFunction(Protocol):
    """What is read of a function of UQTestFuns, which is an optional dependency."""

    @property
    def name(self) -> str: ...

    @property
    def prob_input(self) -> UQInput: ...

    def __call__(self, X: Array, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class KnownFunction:
    """A test function with known Sobol indices, of independent inputs.

    Parameters
    ----------
    name : str
        Labels its rows in a study, and seeds its samples.
    function : callable
        From an array of shape (n, dimension) to one of shape (n,).
    dimension : int
        The number of inputs.
    variances : mapping or InputVariances
        Group -> variance of its ANOVA component. Groups left out have none. Or, if the components
        are not known, the first-order and total variances.
    inputs : optional
        The laws of the inputs, in any form that `RGSRegressor` takes, except those that need data.
        ``function`` then takes points in the inputs' own units. Default: uniform on [0, 1].
    check : bool, default True
        Compare ``variances`` with a sample of the function, of some ten thousand values or more.
        Turn it off for a slow function.

    Raises
    ------
    InputError
        If the sample refutes an index. There is a `DataWarning` if it cannot confirm them.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> function = rgs.KnownFunction.product("xz", [lambda x: x, lambda z: z])
    >>> function([[0.5, 0.5]]), function.sobol.first_order.round(2)
    (array([0.25]), array([0.43, 0.43]))
    """

    name: str
    function: Callable[[Array], Array] = field(repr=False)
    dimension: int
    variances: Mapping[Group, float] | InputVariances = field(repr=False)
    inputs: InputsArgument = field(default=None, repr=False)
    check: bool = field(default=True, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        whole_number(self.dimension, "dimension", 1)
        quantiles = self._quantiles  # refuses a bad law now, and not in the middle of a study
        self._require_form()
        if flag(self.check, "check"):
            check_truth(self.name, self, self._truth, quantiles)

    def _require_form(self) -> None:
        inputs = set(range(self.dimension))
        if isinstance(self.variances, InputVariances):
            if (count := len(self.variances.total)) != self.dimension:
                raise InputError(f"variances is for {count} inputs. Give {self.dimension}.")
            return
        for group in self.variances:
            if not (
                isinstance(group, tuple) and group and list(group) == sorted(inputs & {*group})
            ):
                raise InputError(f"variances has the key {group!r}. Give sorted tuples of columns.")
        values = finite_array(list(self.variances.values()), "variances")
        if (values < 0).any() or not values.any():
            raise InputError("variances must be 0 or more, and not all 0.")

    def __call__(self, X: ArrayLike) -> Array:
        """Evaluate the function, without noise.

        Parameters
        ----------
        X : array of shape (n, dimension)
            Points in the units of ``inputs``, or of the unit cube if there are none.

        Returns
        -------
        array of shape (n,)
            Its values.
        """
        return _evaluate(self.name, self.function, self._points(X, "X"))

    def quantiles(self, probabilities: ArrayLike) -> Array:
        """Map points of the unit cube to the inputs' own units.

        Parameters
        ----------
        probabilities : array of shape (n, dimension)
            Numbers from 0 to 1.

        Returns
        -------
        array of shape (n, dimension)
            The quantiles of each input's law. Uniform points become a sample of the laws.
        """
        points = self._points(probabilities, "probabilities")
        if ((points < 0) | (points > 1)).any():
            raise InputError("Some probabilities lie outside [0, 1]. Give points of the unit cube.")
        return self._quantiles(points)

    @cached_property
    def _quantiles(self) -> Quantiles:
        return Quantiles(self.inputs, self.dimension)

    @cached_property
    def _truth(self) -> Truth:
        known = self.variances
        if isinstance(known, InputVariances):
            return Truth(self.first_order, self.total, None, known.output, known.error)
        sobol = self.sobol
        return Truth(sobol.first_order, sobol.total, sobol.terms, self.sd**2, 0.0)

    def _points(self, given: ArrayLike, name: str) -> Array:
        points = finite_array(given, name)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(f"{name} has shape {points.shape}; give (rows, {self.dimension}).")
        return points

    @property
    def sobol(self) -> SobolIndices:
        """The true indices of all the groups. It raises `InputError` if they are not known."""
        if isinstance(self.variances, InputVariances):
            raise InputError(
                f"The terms of {self.name} are not known. Use its first_order and total."
            )
        return from_variances(tuple(f"x{a}" for a in range(self.dimension)), self.variances)

    @property
    def first_order(self) -> Array:
        """The true first-order index of each input."""
        if isinstance(self.variances, InputVariances):
            return self.variances.first_order / self.variances.output
        return self.sobol.first_order

    @property
    def total(self) -> Array:
        """The true total index of each input."""
        if isinstance(self.variances, InputVariances):
            return self.variances.total / self.variances.output
        return self.sobol.total

    @property
    def sd(self) -> float:
        """The standard deviation of the output."""
        if isinstance(self.variances, InputVariances):
            return self.variances.output**0.5
        return float(sum(self.variances.values())) ** 0.5

    @classmethod
    def from_qmc(
        cls,
        name: str,
        function: Callable[[Array], Array],
        dimension: int,
        inputs: InputsArgument = None,
        *,
        tol: float = 1e-3,
        max_points: int = 2**20,
        seed: int = 0,
    ) -> KnownFunction:
        """Estimate the first-order and total indices of any cheap function by quasi-Monte Carlo.

        It uses pick-and-freeze estimators on eight independent scramblings of Sobol' points, and
        doubles the points until the 99% confidence interval of every index is within ``tol``.

        Parameters
        ----------
        name : str
            Its label in a study.
        function : callable
            From an array of shape (n, dimension) to one of shape (n,). It may have kinks and jumps.
        dimension : int
            The number of inputs.
        inputs : optional
            Their laws, as for `KnownFunction`.
        tol : float, default 1e-3
            The largest error allowed in an index.
        max_points : int, default 2**20
            The most points in a scrambling, at least 4096. Each costs ``dimension + 2`` values.
        seed : int, default 0
            Seeds the scramblings.

        Returns
        -------
        KnownFunction
            Its ``variances`` is an `InputVariances`, with the error that was reached. The indices
            of its terms are not known, so it has ``first_order`` and ``total`` but no ``sobol``.

        Raises
        ------
        InputError
            If ``tol`` is missed, or the function does not vary.

        Examples
        --------
        >>> import rgs_cvx as rgs
        >>> from scipy.stats import norm
        >>> function = rgs.KnownFunction.from_qmc("sum", lambda X: X @ [1, 2], 2, norm())
        >>> function.first_order.round(2)
        array([0.2, 0.8])
        """
        dimension, tol = whole_number(dimension, "dimension", 1), positive_number(tol, "tol")
        if not callable(function):
            raise InputError("function cannot be called. Give a function of an array of points.")
        sizes = CHUNK, min(whole_number(max_points, "max_points", CHUNK), MAX_POINTS)
        checked, quantiles = partial(_evaluate, name, function), Quantiles(inputs, dimension)
        for sampled in estimates(checked, quantiles, whole_number(seed, "seed", 0), *sizes):
            if sampled and sampled.variances.error <= tol:
                break
        if sampled is None:
            raise InputError(
                f"{name} is constant on a whole sample, so it has no indices. Check the function "
                "and its laws, or raise max_points if it varies only rarely."
            )
        if (found := sampled.variances).error > tol:
            raise InputError(
                f"The indices of {name} are known only to {found.error:.1e}, above tol = {tol:g}. "
                "Raise max_points or tol, and check that the output's tails are not too heavy."
            )
        return cls(name, function, dimension, found, inputs, check=False)

    @classmethod
    def sobol_g(cls, coefficients: Sequence[float] = (0.2, 0.6, 0.8, 100, 100)) -> KnownFunction:
        """Make Sobol's g-function, the product over the inputs of ``(|4 x - 2| + c) / (1 + c)``.

        Parameters
        ----------
        coefficients : sequence of float
            The c of each input, at least 0. A larger one makes the input matter less. The default
            is that of the paper's section 6.

        Returns
        -------
        KnownFunction
            With indices in closed form.
        """
        c = finite_array(coefficients, "coefficients")
        if c.ndim != 1 or (c < 0).any():
            raise InputError("coefficients must be a list of numbers, none of them negative.")
        name = f"g({', '.join(f'{value:g}' for value in c)})"
        return cls(
            name,
            partial(_sobol_g, c),
            len(c),
            _of_product(c * 0 + 1, (1 + c) ** -2 / 3),
            check=False,
        )

    @classmethod
    def ishigami(cls, a: float = 7.0, b: float = 0.1) -> KnownFunction:
        """Make ``sin z0 + a sin^2 z1 + b z2^4 sin z0``, with z uniform on [-pi, pi].

        Parameters
        ----------
        a : float, default 7
            The size of the effect of z1.
        b : float, default 0.1
            The size of the interaction of z0 and z2.

        Returns
        -------
        KnownFunction
            With indices in closed form. It maps its inputs from [0, 1] to z.
        """
        fourth = b * np.pi**4
        variances = {(0,): (1 + fourth / 5) ** 2 / 2, (1,): a**2 / 8, (0, 2): 8 * fourth**2 / 225}
        return cls(f"ishigami({a:g}, {b:g})", partial(_ishigami, a, b), 3, variances, check=False)

    @classmethod
    def product(cls, name: str, factors: Sequence[Callable[[Array], Array]]) -> KnownFunction:
        """Make the product of one function per input.

        Parameters
        ----------
        name : str
            Its label in a study.
        factors : sequence of callables
            Up to 20 functions on [0, 1], each elementwise on an array. They may have kinks and
            jumps.

        Returns
        -------
        KnownFunction
            With indices from the quadrature of each factor.
        """
        means = np.array([_mean(factor) for factor in factors])
        spreads = [_mean(f, centre) for f, centre in zip(factors, means, strict=True)]
        variances = _of_product(means, np.array(spreads))
        return cls(name, partial(_product, tuple(factors)), len(factors), variances, check=False)

    @classmethod
    def from_uqtestfuns(cls, function: UQTestFunction, tol: float = 1e-4) -> KnownFunction:
        """Wrap a function of the UQTestFuns package, through the quantiles of its inputs.

        Parameters
        ----------
        function : UQTestFuns function
            Such as ``uqtestfuns.Piston()``. It must be smooth, with one output and at most ten
            inputs.
        tol : float, default 1e-4
            The most by which a coarser grid may move an index.

        Returns
        -------
        KnownFunction
            With indices from Gauss quadrature on a full grid.

        Raises
        ------
        InputError
            If there are too many inputs, or ``tol`` is missed.
        """
        if not hasattr(function, "prob_input") or getattr(function, "output_dimension", 1) != 1:
            raise InputError("Give a UQTestFuns function with one output, as uqtestfuns.Piston().")
        marginals = function.prob_input.marginals
        on_cube = partial(_through_quantiles, function, marginals)
        uniform = [marginal.distribution == "uniform" for marginal in marginals]
        # The 1e-9 keeps an exact root from being rounded down. Five nodes allow ten inputs.
        nodes = min(int(MAX_GRID_POINTS ** (1 / len(uniform)) + 1e-9), MAX_NODES)
        cure = "Give its variances to KnownFunction, or use KnownFunction.product or .from_qmc."
        if nodes < 5:
            raise InputError(f"{function.name} has too many inputs for a full grid. {cure}")
        fine, coarse = (_on_grid(on_cube, uniform, size) for size in (nodes, nodes - 1))
        change = float(np.abs(fine / fine.sum() - coarse / coarse.sum()).max())
        if not change <= positive_number(tol, "tol"):
            raise InputError(
                f"The indices of {function.name} move by {change:.1e} between two grids, above "
                f"tol = {tol:g}. {cure}"
            )
        return cls(function.name, on_cube, len(uniform), _by_group(fine), check=False)


def _evaluate(name: str, function: Callable[[Array], Array], points: Array) -> Array:
    values = finite_array(function(points), f"The output of {name}")
    if values.size != len(points):
        raise InputError(
            f"{name} gives shape {values.shape} for {len(points)} points. Return one value per row."
        )
    return values.reshape(len(points))


def _sobol_g(c: Array, X: Array) -> Array:
    return np.prod((np.abs(4 * X - 2) + c) / (1 + c), axis=1)


def _ishigami(a: float, b: float, X: Array) -> Array:
    z = np.pi * (2 * X.T - 1)
    return np.sin(z[0]) * (1 + b * z[2] ** 4) + a * np.sin(z[1]) ** 2


def _product(factors: Sequence[Callable[[Array], Array]], X: Array) -> Array:
    return np.prod([factor(x) for factor, x in zip(factors, X.T, strict=True)], axis=0)


def _through_quantiles(function: UQTestFunction, marginals: Sequence[Marginal], X: Array) -> Array:
    return function(np.column_stack([m.icdf(x) for m, x in zip(marginals, X.T, strict=True)]))


def _mean(factor: Callable[[Array], Array], centre: float | None = None) -> float:
    """The mean of a factor, or of its squared distance from ``centre``."""

    def integrand(x: float) -> float:
        value = float(factor(np.array([x]))[0])
        return value if centre is None else (value - centre) ** 2

    # Breakpoints and a high limit on subdivisions help the rule to find kinks and jumps.
    return integrate.quad(integrand, 0, 1, points=np.arange(1, 16) / 16, limit=500, epsabs=1e-12)[0]


def _of_product(means: Array, variances: Array) -> dict[Group, float]:
    if len(means) > MAX_PRODUCT_INPUTS:
        raise InputError(f"A product can have at most {MAX_PRODUCT_INPUTS} inputs.")
    table = np.ones(())
    for mean, variance in zip(means, variances, strict=True):
        table = np.multiply.outer(table, [mean**2, variance])
    table.flat[0] = 0
    return _by_group(table)


def _on_grid(function: Callable[[Array], Array], uniform: list[bool], size: int) -> Array:
    """The variance of each component, in a table with an axis (absent, present) per input."""
    x, legendre = special.roots_legendre(size)
    z, hermite = special.roots_hermitenorm(size)
    # Other laws are smooth functions of a normal score, not of a probability.
    # A probability that rounds to 0 or 1 would have an infinite quantile.
    scores = np.clip(special.ndtr(z), 1e-15, 1 - 1e-15)
    nodes = np.array([(x + 1) / 2 if flat else scores for flat in uniform])
    shape, inputs = (size,) * len(uniform), np.arange(len(uniform))
    values = np.empty(size ** len(uniform))
    for start in range(0, len(values), GRID_CHUNK):
        flat_index = np.arange(start, min(start + GRID_CHUNK, len(values)))
        values[flat_index] = function(
            nodes[inputs, np.transpose(np.unravel_index(flat_index, shape))]
        )
    table = values.reshape(shape)
    for flat in uniform:
        roots = np.sqrt(legendre / 2 if flat else hermite / hermite.sum())
        basis = np.linalg.qr(roots[:, None], mode="complete")[0]  # the first is the constant
        table = np.tensordot(table, roots[:, None] * basis, axes=(0, 0))
    table = table**2
    for _ in uniform:
        table = np.stack([table[0], table[1:].sum(axis=0)], axis=-1)
    table.flat[0] = 0
    return table


def _by_group(table: Array) -> dict[Group, float]:
    present = np.argwhere(table > NEGLIGIBLE_INDEX * table.sum())
    found = {tuple(np.flatnonzero(row).tolist()): float(table[tuple(row)]) for row in present}
    return {group: found[group] for group in sorted(found, key=by_size)}
