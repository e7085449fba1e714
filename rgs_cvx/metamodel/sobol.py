"""Sobol indices of a metamodel."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rgs_cvx.checks import Array
from rgs_cvx.metamodel.function import Metamodel
from rgs_cvx.space.groups import Group, as_group, group_label
from rgs_cvx.space.variance import component_variances


@dataclass(frozen=True, eq=False)
class SobolIndices:
    """Shares of the metamodel's variance. All are 0 if nothing is selected.

    Attributes
    ----------
    names : tuple of str
    terms : mapping
        Group -> index, for every candidate group.
    variances : mapping
        Group -> variance of its component, in squared units of y.
    first_order, total : arrays
        One value per input, in column order.
    """

    names: tuple[str, ...]
    terms: Mapping[Group, float]
    variances: Mapping[Group, float] = field(repr=False)

    @property
    def first_order(self) -> Array:
        return np.array([self.closed_index(a) for a in range(len(self.names))])

    @property
    def total(self) -> Array:
        return np.array([self.total_index(a) for a in range(len(self.names))])

    def closed_index(self, inputs: Any) -> float:
        """The share explained by a set of inputs alone, their interactions included."""
        chosen = set(as_group(inputs, self.names))
        return min(sum((s for group, s in self.terms.items() if chosen >= set(group)), 0.0), 1.0)

    def total_index(self, inputs: Any) -> float:
        """The share of all the terms that involve any input of a set."""
        chosen = set(as_group(inputs, self.names))
        return min(sum((s for group, s in self.terms.items() if chosen & set(group)), 0.0), 1.0)

    def ranked(self) -> list[tuple[Group, float]]:
        """The selected terms and their indices, largest first."""
        return sorted(((g, s) for g, s in self.terms.items() if s > 0), key=lambda item: -item[1])

    def __str__(self) -> str:
        lines = [f"{index:.4f}  {group_label(group, self.names)}" for group, index in self.ranked()]
        return "\n".join(lines) or "No term is selected."


def from_variances(names: tuple[str, ...], variances: Mapping[Group, float]) -> SobolIndices:
    """The indices of components with these variances."""
    total = sum(variances.values()) or 1.0
    return SobolIndices(names, {group: v / total for group, v in variances.items()}, variances)


def exact_indices(model: Metamodel) -> SobolIndices:
    """Indices from the variances under the inputs' laws."""
    return _indices(model, component_variances(model.space, model.centres, model.theta))


def empirical_indices(model: Metamodel) -> SobolIndices:
    """Indices from the sample variances of the components over the design."""
    components = model.components(model.space.design)
    return _indices(model, {group: float(f.var(ddof=1)) for group, f in components.items()})


def _indices(model: Metamodel, selected: Mapping[Group, float]) -> SobolIndices:
    variances = {group: selected.get(group, 0.0) for group in model.space.groups}
    return from_variances(model.space.inputs.names, variances)
