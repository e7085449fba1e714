"""Sobol indices of a metamodel."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import pd
from rgs_cvx._util.display import Listing, as_html, as_text
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
from rgs_cvx.sensitivity.listings import input_listing, term_listing
from rgs_cvx.space.groups import Group, as_group, group_label
from rgs_cvx.space.variance import component_variances


@dataclass(frozen=True, eq=False, repr=False)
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
    q2 : float or None
        The held-out score of a tuned model.
    intervals : SobolIntervals or None
    sets : mapping
        The groups of a SALib problem: name -> positions of its inputs.
    """

    names: tuple[str, ...]
    terms: Mapping[Group, float]
    variances: Mapping[Group, float]
    q2: float | None = None
    intervals: SobolIntervals | None = None
    sets: Mapping[str, Group] = field(default_factory=dict)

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

    def to_frame(self) -> Any:
        """A DataFrame with a row per input: first_order, total, and any intervals of each."""
        columns: dict[str, Any] = {"first_order": self.first_order, "total": self.total}
        for kind in ("first_order", "total") if self.intervals else ():
            parts = zip(
                Interval._fields, zip(*getattr(self.intervals, kind), strict=True), strict=True
            )
            columns |= {f"{kind}_{name}": values for name, values in parts}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="input"))

    def terms_frame(self) -> Any:
        """A DataFrame with a row per selected term, largest first, and any intervals."""
        columns = ["inputs", "order", "index", *(Interval._fields if self.intervals else ())]
        rows = [
            (
                tuple(self.names[a] for a in group),
                len(group),
                index,
                *(self.intervals.terms[group] if self.intervals else ()),
            )
            for group, index in self.ranked()
        ]
        labels = [group_label(group, self.names) for group, _ in self.ranked()]
        return pd.DataFrame(rows, index=pd.Index(labels, name="term"), columns=columns)

    def to_salib(self) -> dict[str, Any]:
        """``names``, ``S1``, ``ST`` and ``S2`` as SALib's Sobol analysis lays them out.

        ``S2`` is NaN on and below its diagonal. If the SALib problem had groups, there is one
        entry per group.
        """
        sets = self.sets or {name: (a,) for a, name in enumerate(self.names)}
        owner = {a: k for k, members in enumerate(sets.values()) for a in members}
        second = np.where(np.tri(len(sets)), np.nan, 0.0)
        for group, index in self.ranked():
            if {*group} <= owner.keys() and len(pair := sorted({owner[a] for a in group})) == 2:
                second[*pair] += index
        return {
            "names": list(sets),
            "S1": np.array([self.closed_index(members) for members in sets.values()]),
            "ST": np.array([self.total_index(members) for members in sets.values()]),
            "S2": second,
        }

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables()))

    def _tables(self) -> list[Listing]:
        score = [] if self.q2 is None else [Listing([], f"Held-out Q2: {self.q2:.3f}")]
        return [input_listing(self), term_listing(self), *score]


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
    inputs = model.space.inputs
    return replace(from_variances(inputs.names, variances), sets=inputs.sets)
