"""Sobol indices of a metamodel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import Array
from rgs_cvx._util.deferred import pd
from rgs_cvx._util.display import Listing, as_html, as_text
from rgs_cvx._util.errors import InputError
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals, Uncertainty
from rgs_cvx.sensitivity.listings import caveat_listings, input_listing, term_listing
from rgs_cvx.sensitivity.salib_result import salib_result
from rgs_cvx.space.groups import Group, NamedGroup, as_group, group_label
from rgs_cvx.space.variance import component_variances


@dataclass(frozen=True, eq=False, repr=False)
class SobolIndices:
    r"""The shares of a metamodel's variance that are due to each group of inputs.

    .. math::

        S_v = \frac{\operatorname{Var} f_v}{\sum_w \operatorname{Var} f_w}

    They sum to 1, or are all 0 if nothing is selected. Get them as ``sobol_`` of a fitted
    estimator. They print as tables, in a notebook too.

    Attributes
    ----------
    names : tuple of str
        The names of the inputs, in column order.
    terms : mapping
        Group -> index, for every candidate group; 0 if it is not selected. A group is a sorted
        tuple of input positions.
    variances : mapping
        Group -> variance of its component, in squared units of y; 0 if it is not selected.
    q2 : float or None
        The held-out score of a tuned model.
    intervals : SobolIntervals or None
        The intervals, if they were asked for.
    sets : mapping
        The groups of a SALib problem: name -> positions of its inputs.
    is_exact : bool
        Whether they come from the runs of a complete factorial, and not from the metamodel.
        ``terms`` then has the groups of every order.
    caveats : tuple of str
        The message of each `Finding` of the fit, the worst first. They are printed too.
    scale : str or None
        Under `Logistic` or `Poisson`, what they are the indices of, such as "log odds" or
        "probability". Tables and plots name it. None if that is simply the output.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Section 3, equations (7) and (8).

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> sobol = rgs.KnownFunction.ishigami().sobol
    >>> sobol.first_order.round(2), sobol.total.round(2)
    (array([0.31, 0.44, 0.  ]), array([0.56, 0.44, 0.24]))
    >>> round(sobol.closed_index(["x0", "x2"]), 2)
    0.56
    """

    names: tuple[str, ...]
    terms: Mapping[Group, float]
    variances: Mapping[Group, float]
    q2: float | None = None
    intervals: SobolIntervals | None = None
    sets: Mapping[str, Group] = field(default_factory=dict)
    is_exact: bool = False
    caveats: tuple[str, ...] = ()
    scale: str | None = None

    @property
    def first_order(self) -> Array:
        """The share that each input explains alone, in column order."""
        return np.array([self.closed_index(name) for name in self.names])

    @property
    def total(self) -> Array:
        """The share of each input with all its interactions, in column order."""
        return np.array([self.total_index(name) for name in self.names])

    @property
    def shapley(self) -> Array:
        """The share of each input if every term is split evenly among its inputs, in column order.

        These Shapley effects sum to 1. They assume that the inputs, or blocks, are independent.
        `propagate` gives those of correlated inputs.
        """
        shares = np.zeros(len(self.names))
        for group, index in self.terms.items():
            shares[list(group)] += index / len(group)
        return shares

    def closed_index(self, inputs: NamedGroup) -> float:
        """Compute the share that a set of inputs explains without the others.

        Parameters
        ----------
        inputs : int, str or list of them
            The inputs, by name or by position from 0.

        Returns
        -------
        float
            The sum of the indices of the groups inside the set.
        """
        chosen = set(as_group(inputs, self.names))
        return min(sum((s for group, s in self.terms.items() if chosen >= set(group)), 0.0), 1.0)

    def total_index(self, inputs: NamedGroup) -> float:
        """Compute the share in which any input of a set takes part.

        Parameters
        ----------
        inputs : int, str or list of them
            The inputs, by name or by position from 0.

        Returns
        -------
        float
            The sum of the indices of the groups that hold any of them.
        """
        chosen = set(as_group(inputs, self.names))
        return min(sum((s for group, s in self.terms.items() if chosen & set(group)), 0.0), 1.0)

    def closed_interval(self, inputs: NamedGroup) -> Interval:
        """Give the interval of `closed_index`, for a fit with ``interval_level``.

        Parameters
        ----------
        inputs : int, str or list of them
            The inputs, by name or by position from 0.

        Returns
        -------
        Interval
            At the level of the fit's other intervals.
        """
        return self._uncertainty().closed(self.terms, as_group(inputs, self.names))

    def total_interval(self, inputs: NamedGroup) -> Interval:
        """Give the interval of `total_index`, for a fit with ``interval_level``.

        Parameters
        ----------
        inputs : int, str or list of them
            The inputs, by name or by position from 0.

        Returns
        -------
        Interval
            At the level of the fit's other intervals.
        """
        return self._uncertainty().total(self.terms, as_group(inputs, self.names))

    def _uncertainty(self) -> Uncertainty:
        if not (self.intervals and self.intervals.uncertainty):
            raise InputError("These indices have no intervals for sets. Fit with interval_level.")
        return self.intervals.uncertainty

    def ranked(self) -> list[tuple[Group, float]]:
        """List the selected terms, largest first.

        Returns
        -------
        list of (group, float)
            Each group with its index.
        """
        return sorted(((g, s) for g, s in self.terms.items() if s > 0), key=lambda item: -item[1])

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the indices by input.

        Returns
        -------
        DataFrame
            A row per input, with ``first_order`` and ``total``, and last ``shapley``. Intervals add
            columns such as ``total_low``.
        """
        frame = pd.DataFrame(input_columns(self), index=pd.Index(self.names, name="input"))
        return frame.rename_axis(columns=self.scale)

    def terms_frame(self) -> pd.DataFrame:
        """Tabulate the indices by selected term, largest first.

        Returns
        -------
        DataFrame
            A row per term, with ``inputs``, ``order``, ``index`` and the fields of any `Interval`.
        """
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
        return pd.DataFrame(
            rows, index=pd.Index(labels, name="term"), columns=pd.Index(columns, name=self.scale)
        )

    def to_salib(self) -> dict[str, Any]:
        """Lay the indices out as SALib's Sobol analysis does.

        Returns
        -------
        dict
            ``names``, ``S1``, ``ST`` and ``S2``, which is NaN on and below its diagonal. If the
            SALib problem had groups, there is one entry per SALib group. ``S1_conf``, ``ST_conf``
            and ``S2_conf`` are NaN. If SALib is installed, this is its ``ResultDict``, with the
            methods ``to_df`` and ``plot``. Under a link it also has ``scale``.
        """
        sets = self.sets or {name: (a,) for a, name in enumerate(self.names)}
        owner = {a: k for k, members in enumerate(sets.values()) for a in members}
        second = np.where(np.tri(len(sets)), np.nan, 0.0)
        for group, index in self.ranked():
            if {*group} <= owner.keys() and len(pair := sorted({owner[a] for a in group})) == 2:
                second[*pair] += index
        named = [[self.names[a] for a in members] for members in sets.values()]
        result = salib_result(
            list(sets),
            S1=np.array([self.closed_index(members) for members in named]),
            ST=np.array([self.total_index(members) for members in named]),
            S2=second,
        )
        result.update({"scale": self.scale} if self.scale else {})
        return result

    def __repr__(self) -> str:
        return "\n\n".join(map(as_text, self._listings()))

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._listings()))

    def _listings(self) -> list[Listing]:
        score = [] if self.q2 is None else [Listing([], f"Held-out Q2: {self.q2:.3f}")]
        return [
            input_listing(self),
            term_listing(self),
            *score,
            *caveat_listings(self, self.caveats),
        ]


def input_columns(sobol: SobolIndices) -> dict[str, ArrayLike]:
    """Those of `SobolIndices.to_frame`."""
    columns: dict[str, ArrayLike] = {"first_order": sobol.first_order, "total": sobol.total}
    for kind in ("first_order", "total") if sobol.intervals else ():
        parts = zip(
            Interval._fields, zip(*getattr(sobol.intervals, kind), strict=True), strict=True
        )
        columns |= {f"{kind}_{name}": values for name, values in parts}
    return columns | {"shapley": sobol.shapley}


def from_variances(names: tuple[str, ...], variances: Mapping[Group, float]) -> SobolIndices:
    """The indices of components with these variances."""
    # The components are uncorrelated, so their variances add up: equation (7).
    total = sum(variances.values()) or 1.0
    return SobolIndices(names, {group: v / total for group, v in variances.items()}, variances)


def exact_indices(model: Metamodel) -> SobolIndices:
    """Indices from the variances under the inputs' laws."""
    return _indices(model, component_variances(model.space, model.centres, model.theta))


def empirical_indices(model: Metamodel) -> SobolIndices:
    """Indices from the sample variances of the components over the design."""
    components = model.components(model.space.design)
    # Equation (8).
    weights = model.space.inputs.weights
    return _indices(model, {g: float(np.cov(f, aweights=weights)) for g, f in components.items()})


def _indices(model: Metamodel, selected: Mapping[Group, float]) -> SobolIndices:
    variances = {group: selected.get(group, 0.0) for group in model.space.groups}
    inputs = model.space.inputs
    return replace(from_variances(inputs.names, variances), sets=inputs.sets)
