"""The ``inputs`` argument: a name and a law for each column."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import DataWarning, InputError, unknown_name
from rgs_cvx.space.blocks import Blocks, merge_columns
from rgs_cvx.space.columns import (
    InputTable,
    holds_labels,
    label_column,
    numeric_column,
    per_column,
    split_columns,
)
from rgs_cvx.space.groups import Group
from rgs_cvx.space.laws import (
    Categorical,
    Empirical,
    FrozenDistribution,
    Law,
    Uniform,
    is_frozen,
    scipy_law,
)
from rgs_cvx.space.salib import SalibProblem, is_salib_problem, salib_entries, salib_sets

# A pair of bounds, a distribution, "empirical" or "categorical". None leaves it to the column.
LawArgument: TypeAlias = Sequence[float] | Array | FrozenDistribution | str | None
# One law for all the columns, or one for each. It has a single Sequence, of bounds or of laws, so
# that a type checker can read a mixed list.
InputsArgument: TypeAlias = (
    Sequence[float | LawArgument]
    | Array
    | FrozenDistribution
    | Mapping[int, LawArgument]
    | SalibProblem
    | None
)


@dataclass(frozen=True)
class Inputs:
    """The inputs of a model, and the map from a user's table to the kernels' scale."""

    columns: tuple[str, ...]
    laws: tuple[Law, ...]  # of the columns
    named: bool
    members: dict[str, Group]  # the columns of each input: one, unless it is a block
    sets: dict[str, Group] = field(default_factory=dict)  # SALib's groups, as positions of inputs
    undeclared: Group = ()  # the columns whose law was taken from their values by default

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.members)

    @classmethod
    def of(cls, X: InputTable, inputs: Any, blocks: Blocks | None = None) -> Inputs:
        """Resolve ``inputs`` and ``blocks`` against the design ``X``."""
        columns, labels = split_columns(X)
        named, problem = labels is not None, None
        entries: list[LawArgument]
        if is_salib_problem(inputs):
            entries, problem = list(salib_entries(inputs)), inputs
            if "names" in inputs and labels:
                inputs = dict(zip(inputs["names"], entries, strict=True))
            else:
                if "names" in inputs and len(entries) == len(columns):
                    labels = [str(name) for name in inputs["names"]]
                inputs = entries
        names = labels or [f"x{position}" for position in range(len(columns))]
        if inputs is None or isinstance(inputs, str) or is_frozen(inputs) or _is_pair(inputs):
            inputs = [inputs] * len(columns)
        entries = per_column(inputs, names, "inputs", None)
        undeclared = tuple(c for c, entry in enumerate(entries) if entry is None)
        for position, dtype in enumerate(getattr(X, "dtypes", ())):
            if entries[position] is None and str(dtype) == "category":
                entries[position] = "categorical"
        laws = tuple(_law(*parts) for parts in zip(entries, columns, names, strict=True))
        members = merge_columns(names, blocks)
        sets = salib_sets(problem, names, members)
        return cls(tuple(names), laws, named, members, sets, undeclared)

    def described_laws(self) -> dict[str, str]:
        """Input name -> its law in words."""
        return {
            name: str(self.laws[group[0]])
            if len(group) == 1
            else f"joint empirical law of {', '.join(self.columns[c] for c in group)}"
            for name, group in self.members.items()
        }

    def design(self, X: InputTable) -> Array:
        """Map rows that are to be fitted. Values that a law cannot produce are refused."""
        columns = self._columns(X)
        for name, law, column in zip(self.columns, self.laws, columns, strict=True):
            if (impossible := law.impossible(column)).any():
                row = int(np.argmax(impossible))
                raise InputError(
                    f"Input {name!r} is {column[row]} in row {row}, outside the support of its "
                    f"law ({law}). Correct the law in inputs, or drop that row."
                )
        return self._to_unit(columns)

    def points(self, X: InputTable, model: str = "the model") -> Array:
        """Map rows at which a function is wanted. Extrapolation gives a warning."""
        columns = self._columns(X, model)
        beyond = [
            f"{name!r} ({law})"
            for name, law, column in zip(self.columns, self.laws, columns, strict=True)
            if law.outside(column).any()
        ]
        if beyond:
            warnings.warn(
                f"Extrapolation: some values lie outside the law of {', '.join(beyond)}. "
                "Declare wider bounds in inputs if they are expected.",
                DataWarning,
                stacklevel=3,
            )
        return self._to_unit(columns)

    def from_unit(self, points: Array) -> np.ndarray:
        """Points of the unit scale in the user's units."""
        columns = zip(self.laws, points.T, strict=True)
        return np.column_stack([law.from_unit(column) for law, column in columns])

    def _columns(self, X: InputTable, model: str = "the model") -> list[np.ndarray]:
        columns, labels = split_columns(X)
        if len(columns) != len(self.columns):
            raise InputError(
                f"X has {len(columns)} features, but {model} is expecting {len(self.columns)} "
                f"features as input. It has {len(columns)} columns; give {list(self.columns)}."
            )
        if (
            labels
            and (self.named or set(labels) == set(self.columns))
            and tuple(labels) != self.columns
        ):
            raise InputError(
                f"X has the columns {labels}. Give {list(self.columns)}, in that order."
            )
        return [
            (label_column if isinstance(law, Categorical) else numeric_column)(column, name)
            for name, law, column in zip(self.columns, self.laws, columns, strict=True)
        ]

    def _to_unit(self, columns: list[np.ndarray]) -> Array:
        return np.column_stack(
            [law.to_unit(column) for law, column in zip(self.laws, columns, strict=True)]
        )


def _is_pair(entry: object) -> bool:
    return (
        isinstance(entry, Sequence | np.ndarray)
        and len(entry) == 2
        and all(isinstance(end, numbers.Real) for end in entry)
    )


def _law(entry: Any, column: np.ndarray, name: str) -> Law:
    if entry is None or isinstance(entry, str):
        if entry == "categorical" or (entry is None and holds_labels(column, name)):
            return Categorical(label_column(column, name))
        if entry in (None, "empirical"):
            return Empirical(numeric_column(column, name))
        raise unknown_name(f"law for input {name!r}:", entry, ["empirical", "categorical"])
    if not (is_frozen(entry) or _is_pair(entry)):
        raise InputError(
            f"The law of input {name!r} is {entry!r}. Give a pair of bounds, a frozen "
            "scipy.stats distribution such as norm(0, 1), 'empirical' or 'categorical'."
        )
    try:
        return scipy_law(entry) if is_frozen(entry) else Uniform(*entry)
    except InputError as error:
        raise InputError(f"Input {name!r}: {error}") from None
