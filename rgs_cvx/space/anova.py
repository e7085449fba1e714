"""The ANOVA space: a centred kernel for each input, and their products over groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array, Indices, PerGroup, per_group, positive_number
from rgs_cvx._util.errors import InputError, unknown_name
from rgs_cvx._util.memory import limit_bytes, require_floats
from rgs_cvx.space.blocks import Blocks, JointKernel
from rgs_cvx.space.centring import CentredKernel
from rgs_cvx.space.columns import InputKey, InputTable, per_column
from rgs_cvx.space.coordinates import UnitScale, coordinate_of
from rgs_cvx.space.groups import Group, NamedGroup, as_group, by_size, make_groups, with_group_keys
from rgs_cvx.space.inputs import Inputs, InputsArgument
from rgs_cvx.space.kernels import (
    Kernel,
    KernelArgument,
    KernelChoice,
    KernelFunction,
    as_kernel,
    same_category,
)
from rgs_cvx.space.laws import Categorical, Law
from rgs_cvx.space.products import Products, group_product
from rgs_cvx.space.quadrature import Atoms

# Up to here a plain dict, which users can edit, costs little memory.
MAX_STORED_BYTES = 128e6
# Six inputs make 41 groups of up to three. The count, and so the cost, grows as their cube.
MOST_INPUTS_AT_ORDER_THREE = 6
AUTO = "auto"


class AnovaSpace:
    """The space of functions built on a design. Its methods take points on the unit scale.

    ``kernels`` comes with one entry per column, and is kept with one per input.
    """

    # The inputs in which a curvature or a slope is limited. None may have a normal score.
    curved: frozenset[int] = frozenset()

    def __init__(
        self,
        inputs: Inputs,
        design: Array,
        groups: Iterable[Group],
        kernels: Sequence[KernelChoice],
    ) -> None:
        listed = tuple(groups)
        self.inputs, self.design, self.groups = inputs, design, tuple(sorted(listed, key=by_size))
        # A sequence of values per group could then mean either order.
        self.reordered = listed != self.groups
        self.members = tuple(inputs.members.values())
        # Orders that do not depend on where the user put the columns.
        moments = np.array([design.mean(axis=0), design.var(axis=0)]).round(9).T.tolist()
        self.column_order = sorted(
            range(len(moments)), key=lambda c: (moments[c], inputs.columns[c])
        )
        firsts = [min(map(self.column_order.index, columns)) for columns in self.members]
        self.input_order: list[int] = np.argsort(firsts).tolist()
        is_open = [isinstance(entry, str) and entry == AUTO for entry in kernels]
        chosen = [as_kernel("matern" if o else k) for k, o in zip(kernels, is_open, strict=True)]
        for column, law in enumerate(inputs.laws):
            if isinstance(law, Categorical):
                chosen[column], is_open[column] = same_category, False
        # An open kernel is Matern, unless the adaptive procedure learns it.
        self.open_kernels = [a for a, m in enumerate(self.members) if len(m) == 1 and is_open[m[0]]]
        self.kernels = tuple(
            self._centred(chosen[m[0]], m[0]) if len(m) == 1 else self._joint(chosen, m)
            for m in self.members
        )

    def _joint(self, kernels: Sequence[KernelFunction], columns: Group) -> CentredKernel:
        for c in columns:
            name, law = getattr(kernels[c], "coordinate", None), self.inputs.laws[c]
            if name and not (name == "units" and np.isfinite(law.high - law.low)):
                raise InputError(
                    f"Column {self.inputs.columns[c]!r} is in a block, where it cannot have the "
                    f"coordinate {name!r}. Leave that out, and transform the column itself."
                )
            if getattr(kernels[c], "line", 0):
                raise InputError(
                    f"Column {self.inputs.columns[c]!r} is in a block, where its kernel cannot "
                    "have a line. Leave that out."
                )
        joint = JointKernel(tuple(kernels[c] for c in columns))
        return CentredKernel(
            joint, UnitScale(Atoms.of_sample(self.design[:, columns], self.inputs.weights))
        )

    def _centred(self, kernel: KernelFunction, column: int) -> CentredKernel:
        name = kernel.coordinate if isinstance(kernel, Kernel) else None
        try:
            return CentredKernel(kernel, coordinate_of(self.inputs.laws[column], name))
        except InputError as error:
            raise InputError(f"Input {self.inputs.columns[column]!r}: {error}") from None

    @classmethod
    def of(
        cls,
        X: InputTable,
        kernel: KernelArgument = "matern",
        max_order: int | None = None,
        inputs: InputsArgument = None,
        groups: Iterable[NamedGroup] | None = None,
        blocks: Blocks | None = None,
        most_inputs_at_order_three: int = MOST_INPUTS_AT_ORDER_THREE,
        weights: Array | None = None,
        centres: int | None = None,
        swaps: Iterable[tuple[InputKey, InputKey]] = (),
    ) -> AnovaSpace:
        """From a user's arguments. ``centres`` limits the size of the matrices, if it is given."""
        resolved = Inputs.of(X, inputs, blocks, weights).pooled(swaps)
        design, names, columns = resolved.design(X), resolved.names, resolved.columns
        if max_order is None and groups is None:
            max_order = 3 if len(names) <= most_inputs_at_order_three else 2
        listed = make_groups(names, min(len(design), centres or len(design)), max_order, groups)
        if isinstance(kernel, str) or callable(kernel):
            kernel = [kernel] * len(columns)
        return cls(resolved, design, listed, per_column(kernel, columns, "kernel", AUTO))

    def per_group(self, value: PerGroup | None, name: str, absent: float | None = None) -> Array:
        """A user's setting as one number per group. A mapping may name the inputs."""
        keyed = with_group_keys(value, self.inputs.names)
        values = per_group(keyed, self.groups, name, absent=absent)
        if self.reordered and not isinstance(value, Mapping) and np.ndim(keyed):
            raise InputError(
                f"groups is not ordered by size and then lexically, so a sequence for {name} is "
                "ambiguous. Give a mapping from group to value, or sort the groups."
            )
        return values

    def position(self, members: NamedGroup) -> int:
        """The position among the groups of the one with these inputs."""
        group = as_group(members, self.inputs.names)
        if group not in self.groups:
            raise unknown_name("group", group, self.groups)
        return self.groups.index(group)

    def constant_inputs(self) -> set[int]:
        """The inputs that do not vary in the design."""
        return {
            a
            for a, kernel in enumerate(self.kernels)
            if kernel.vanishes or not np.ptp(self.column(self.design, a), axis=0).any()
        }

    def column_kernels(self) -> list[KernelFunction]:
        """The kernel of each column, before centring."""
        found: dict[int, KernelFunction] = {}
        for columns, centred in zip(self.members, self.kernels, strict=True):
            kernel = centred.kernel
            factors = kernel.factors if isinstance(kernel, JointKernel) else [kernel]
            found.update(zip(columns, factors, strict=True))
        return [found[column] for column in sorted(found)]

    def column_coordinates(self) -> dict[str, str]:
        """Column name -> what its kernel sees, for the columns that are not categorical."""
        found = {}
        columns = zip(self.inputs.columns, self.inputs.laws, self.column_kernels(), strict=True)
        for name, law, kernel in columns:
            if not isinstance(law, Categorical):
                default = "units" if np.isfinite(law.high - law.low) else "cdf"
                found[name] = getattr(kernel, "coordinate", None) or default
        return found

    def law(self, a: int) -> Law | None:
        """The law of one input, unless it is a block."""
        return self.inputs.laws[self.members[a][0]] if len(self.members[a]) == 1 else None

    def column(self, points: Array, a: int) -> Array:
        """The values of one input: a vector, or for a block a matrix."""
        columns = self.members[a]
        return points[:, columns if len(columns) > 1 else columns[0]]

    def changed(
        self,
        kernels: Mapping[int, KernelChoice] | None = None,
        groups: Iterable[Group] | None = None,
        rows: Indices | None = None,
    ) -> AnovaSpace:
        """This space with some open kernels settled, other groups, or a subset of its rows."""
        space, centred = copy(self), list(self.kernels)
        for a, kernel in (kernels or {}).items():
            centred[a] = self._centred(as_kernel(kernel), self.members[a][0])
        space.kernels = tuple(centred)
        space.groups = self.groups if groups is None else tuple(groups)
        space.design = self.design if rows is None else self.design[rows]
        return space

    def with_kernels_of(self, sources: Iterable[int]) -> AnovaSpace:
        """Each input takes the kernel of its source, which has the same law."""
        space = copy(self)
        space.kernels = tuple(self.kernels[a] for a in sources)
        return space

    def at(self, design: Array) -> AnovaSpace:
        """This space on other points."""
        space = copy(self)
        space.design = design
        return space

    def curved_in(self, inputs: Iterable[int]) -> AnovaSpace:
        space = copy(self)
        space.curved = frozenset(inputs)
        return space

    def under(self, laws: Mapping[int, Law]) -> AnovaSpace:
        """This space with other laws for some columns outside blocks, on the same unit scale."""
        space = copy(self)
        # Symmetric inputs hold one law, and go on doing so.
        old = self.inputs.laws
        laws = {c: new for k, new in laws.items() for c, law in enumerate(old) if law is old[k]}
        every = tuple(laws.get(c, law) for c, law in enumerate(old))
        space.inputs = replace(self.inputs, laws=every)
        space.kernels = tuple(
            space._centred(centred.kernel, c) if c in laws else centred
            for (c, *_), centred in zip(self.members, self.kernels, strict=True)
        )
        return space

    def grams(
        self, points: Array, centres: Array | None = None, groups: Iterable[Group] | None = None
    ) -> Iterator[tuple[Group, Array]]:
        """Yield each group with its matrix of k_v(point, centre)."""
        groups = self.groups if groups is None else tuple(groups)
        factors = self.factors(points, centres, groups)
        return ((group, group_product(factors, group)) for group in groups)

    def factors(
        self, points: Array, centres: Array | None, groups: Iterable[Group]
    ) -> dict[int, Array]:
        """That matrix for each input of the groups. Without centres, it is among the points."""
        factors = {}
        for a in set().union(*groups):
            x = self.column(points, a)
            factors[a] = self.kernels[a](x, x if centres is None else self.column(centres, a))
        return factors

    def diagonal(self, a: int) -> Array:
        """That of one input's matrix on the design."""
        kernel = self.kernels[a]
        return kernel.diagonal_at(kernel.coordinate(self.column(self.design, a)))

    def products(self, points: Array | None = None, jitter: float = 0.0) -> Products:
        """Every group's matrix between ``points`` (by default the design) and the design."""
        rows = len(self.design if points is None else points)
        # Two more matrices are held while a factor or a product is made.
        size = (len(self.kernels) + 2) * rows * len(self.design)
        require_floats(size, f"Kernels at {rows} points", "Use fewer points")
        factors = np.zeros((len(self.kernels), rows, len(self.design)))
        for a in set().union(*self.groups):
            x = self.column(self.design, a)
            factors[a] = self.kernels[a](x if points is None else self.column(points, a), x)
        return Products(factors, self.groups, jitter)

    def omegas(
        self, centres: Array, groups: Iterable[Group] | None = None
    ) -> Iterator[tuple[Group, Array]]:
        """Yield each group with the matrix for which Var f_v = theta' Omega theta."""
        groups = self.groups if groups is None else tuple(groups)
        # Omega_v of section 6 is a product over the inputs, because they are independent.
        factors = {a: self.kernels[a].omega(self.column(centres, a)) for a in set().union(*groups)}
        return ((group, group_product(factors, group)) for group in groups)


def anova_grams(
    X: InputTable,
    kernel: KernelArgument = "matern",
    max_order: int | None = None,
    inputs: InputsArgument = None,
    *,
    groups: Iterable[NamedGroup] | None = None,
    blocks: Blocks | None = None,
    X_new: InputTable | None = None,
    jitter: float = 0.0,
) -> Mapping[Group, Array]:
    r"""Build the Gram matrix of each group of inputs.

    .. math::

        (K_v)_{ij} = \prod_{a \in v} k_{0a}(x_{ia}, x_{ja}), \qquad
        k_{0a}(x, z) = k_a(x, z) - \frac{E\, k_a(x, U) \; E\, k_a(z, U)}{E\, k_a(U, V)}

    U and V are independent draws from the law of input a. This centring gives every component a
    mean of zero, and makes the components uncorrelated.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        The inputs, one run a row.
    kernel : str, Kernel or callable, or a list or mapping of them, default "matern"
        The kernel of all the columns, or of each; see `Kernel` for the names. Columns left out of a
        mapping get "matern". A function ``k(x, z)`` has arguments in [0, 1], and works elementwise
        on arrays that broadcast together.
    max_order : int, optional
        The most inputs in a group. By default 3 for up to six inputs, and 2 for more.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        The probability law of the inputs: one for all the columns, or one per column, in a list or
        by name. A law is a pair of bounds (uniform), a distribution of SciPy or OpenTURNS,
        a mapping from label to probability, "empirical" (the column's own values) or "categorical".
        By default, text and pandas ``category`` columns are categorical, and the others empirical.
    groups : list of groups, optional
        The candidate groups, in place of ``max_order``. Each lists its inputs by name or by
        position from 0.
    blocks : mapping, optional
        Name -> columns that depend on one another. They become one input, at the place of the first
        of them, with the product of their kernels and the joint law of their rows.
    X_new : array or DataFrame of shape (m, d), optional
        Return the m x n matrices between these rows and those of X, to predict with.
    jitter : float, default 0
        The paper's xi, added to each diagonal unless ``X_new`` is given. It changes the problem,
        and our solvers do not need it.

    Returns
    -------
    mapping
        Group -> matrix. A group is a sorted tuple of input positions, and groups are ordered by
        size, then lexically. Up to 128 MB it is a dict. Beyond that it is read-only and builds each
        matrix on request: pass it on as it is, so that the solvers hold only the matrices they
        need.

    Raises
    ------
    InputError
        If a value lies outside its law, a setting cannot be used, or there are too many groups.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Sections 2.1 and 5.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> grams = rgs.anova_grams([[0.1, 0.9], [0.5, 0.2], [0.8, 0.4]], inputs=(0, 1))
    >>> list(grams), grams[0, 1].shape
    ([(0,), (1,), (0, 1)], (3, 3))
    """
    jitter = positive_number(jitter, "jitter", or_zero=True)
    space = AnovaSpace.of(X, kernel, max_order, inputs, groups, blocks)
    if X_new is None:
        return _stored_if_small(space.products(jitter=jitter))
    return _stored_if_small(space.products(space.inputs.points(X_new)))


def _stored_if_small(products: Products) -> Mapping[Group, Array]:
    needed = len(products) * products.factors[0].nbytes
    if needed > min(MAX_STORED_BYTES, limit_bytes() - 2 * products.factors.nbytes):
        return products
    return {group: matrix.copy() for group, matrix in products.items()}


def anova_omegas(
    X: InputTable,
    kernel: KernelArgument = "matern",
    max_order: int | None = None,
    inputs: InputsArgument = None,
    *,
    groups: Iterable[NamedGroup] | None = None,
    blocks: Blocks | None = None,
) -> Mapping[Group, Array]:
    r"""Build the matrices that give the variance of each component.

    .. math::

        \operatorname{Var} f_v = \theta_v^T \Omega_v \theta_v, \qquad
        (\Omega_v)_{ij} = \prod_{a \in v} E\, k_{0a}(U_a, x_{ia})\, k_{0a}(U_a, x_{ja})

    Give the same arguments as to `anova_grams`, less ``X_new`` and ``jitter``. The Sobol index of a
    group is its variance divided by the sum over all groups.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        The inputs, one run a row.
    kernel : str, Kernel or callable, or a list or mapping of them, default "matern"
        The kernel of all the columns, or of each; see `Kernel` for the names. Columns left out of a
        mapping get "matern". A function ``k(x, z)`` has arguments in [0, 1], and works elementwise
        on arrays that broadcast together.
    max_order : int, optional
        The most inputs in a group. By default 3 for up to six inputs, and 2 for more.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        The probability law of the inputs: one for all the columns, or one per column, in a list or
        by name. A law is a pair of bounds (uniform), a distribution of SciPy or OpenTURNS,
        a mapping from label to probability, "empirical" (the column's own values) or "categorical".
        By default, text and pandas ``category`` columns are categorical, and the others empirical.
    groups : list of groups, optional
        The candidate groups, in place of ``max_order``. Each lists its inputs by name or by
        position from 0.
    blocks : mapping, optional
        Name -> columns that depend on one another. They become one input, at the place of the first
        of them, with the product of their kernels and the joint law of their rows.

    Returns
    -------
    mapping
        Group -> matrix of shape (n, n), in the order of `anova_grams`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (7) and section 6.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> theta = rgs.solve_descent(rgs.Problem(grams, y, mu=0.001)).theta
    >>> omegas = rgs.anova_omegas(X, inputs=(0, 1))
    >>> print(f"{theta[0] @ omegas[0,] @ theta[0]:.1f}")  # the variance of 2 x0 is 1/3
    0.3
    """
    space = AnovaSpace.of(X, kernel, max_order, inputs, groups, blocks)
    factors = [
        kernel.omega(space.column(space.design, a)) for a, kernel in enumerate(space.kernels)
    ]
    return _stored_if_small(Products(np.array(factors), space.groups))
