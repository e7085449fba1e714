"""The ``inputs`` argument: a name and a law for each column."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import DataWarning, InputError, unknown_name
from rgs_cvx._util.plain import plain
from rgs_cvx.space.blocks import Blocks, merge_columns
from rgs_cvx.space.columns import (
    InputKey,
    InputTable,
    column_labels,
    column_position,
    column_types,
    holds_labels,
    label_column,
    numeric_column,
    per_column,
    split_columns,
)
from rgs_cvx.space.distributions import AnyDistribution, is_distribution, is_openturns, marginals
from rgs_cvx.space.groups import Group
from rgs_cvx.space.laws import (
    Categorical,
    Declared,
    Empirical,
    Law,
    Uniform,
    distribution_law,
    shared_law,
)
from rgs_cvx.space.matching import displaced, matched, numbered, respelled
from rgs_cvx.space.salib import SalibProblem, is_salib_problem, salib_entries, salib_sets

# A pair of bounds, a distribution, the probability of each label, "empirical" or "categorical".
# None leaves it to the column.
LawArgument: TypeAlias = (
    Sequence[float] | Array | AnyDistribution | Mapping[Any, float] | str | None
)
# One law for all the columns, or one for each. It has a single Sequence, of bounds or of laws, so
# that a type checker can read a mixed list.
InputsArgument: TypeAlias = (
    Sequence[float | LawArgument]
    | Array
    | AnyDistribution
    | Mapping[int, LawArgument]
    | SalibProblem
    | None
)
# The relative precision of the types that are coarser than a law's bounds.
COARSE_TYPES = {name: float(np.finfo(name).eps) for name in ("float16", "float32")}


@dataclass(frozen=True)
class Inputs:
    """The inputs of a model, and the map from a user's table to the kernels' scale."""

    columns: tuple[str, ...]
    laws: tuple[Law, ...]  # of the columns
    named: bool
    members: dict[str, Group]  # the columns of each input: one, unless it is a block
    sets: dict[str, Group] = field(default_factory=dict)  # SALib's groups, as positions of inputs
    undeclared: Group = ()  # the columns whose law was taken from their values by default
    labels: tuple[str, ...] = ()  # of the table's columns, as text, if they did not name the inputs
    weights: Array | None = None  # of the runs, with a mean of 1, if they are not all equal
    reads_seconds: bool = True  # but a model from an early file reads times as they are stored

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.members)

    @classmethod
    def of(
        cls, X: InputTable, inputs: Any, blocks: Blocks | None = None, weights: Array | None = None
    ) -> Inputs:
        """Resolve ``inputs`` and ``blocks`` against the design ``X``."""
        (columns, known), labels = split_columns(X), column_labels(X)
        names, entries = _entries(inputs, known, labels, len(columns))
        named, problem = known is not None, inputs if is_salib_problem(inputs) else None
        undeclared = tuple(c for c, entry in enumerate(entries) if entry is None)
        for position, dtype in enumerate(column_types(X, len(columns))):
            if entries[position] is None and dtype == "category":
                entries[position] = "categorical"
        laws = tuple(_law(*parts, weights) for parts in zip(entries, columns, names, strict=True))
        members = merge_columns(names, blocks)
        sets = salib_sets(problem, names, members)
        kept = () if named else tuple(map(str, labels))
        return cls(tuple(names), laws, named, members, sets, undeclared, kept, weights)

    @classmethod
    def declared(cls, inputs: Any, dimension: int | None = None) -> Inputs:
        """Resolve ``inputs`` where there is no table. Laws that would need one are refused."""
        names = None if dimension else _names_in(inputs)
        table = np.zeros((2, dimension or _count_of(inputs)))
        found = cls.of(dict(zip(names, table.T, strict=True)) if names else table, inputs)
        for name, law in zip(found.columns, found.laws, strict=True):
            if isinstance(law, Empirical | Categorical) and not isinstance(law, Declared):
                raise InputError(
                    f"Input {name!r} has no law to draw from, as there is no data. Give it a pair "
                    "of bounds, a distribution, or a mapping from label to probability."
                )
        return found

    def others(self, inputs: Any, design: Array) -> dict[int, Law]:
        """The laws that ``inputs`` gives to some of these columns, whose runs are ``design``."""
        is_by_place = is_salib_problem(inputs) and not {*inputs.get("names", ())} <= {*self.columns}
        names = None if is_by_place and not self.named else list(self.columns)
        entries = _entries(inputs, names, names or [], len(self.columns))[1]
        return {
            c: _law(entry, self.laws[c].from_unit(design[:, c]), self.columns[c], self.weights)
            for c, entry in enumerate(entries)
            if entry is not None
        }

    def pooled(self, pairs: Iterable[tuple[InputKey, InputKey]]) -> Inputs:
        """With one law for the two inputs of each pair. They then hold the same object."""
        classes = {c: [c] for c in range(len(self.columns))}
        for pair in pairs:
            names = [self.names[column_position(key, self.names)] for key in pair]
            columns = [c for name in names for c in self.members[name]]
            if len(columns) > 2 or names[0] == names[1]:
                raise InputError(f"Symmetric{pair} needs two different inputs, and no block.")
            joined = sorted({*classes[columns[0]], *classes[columns[1]]})
            classes |= dict.fromkeys(joined, joined)
        laws = list(self.laws)
        for c, alike in classes.items():
            if len(alike) > 1:
                own = {self.columns[k]: self.laws[k] for k in alike}
                laws[c] = shared_law(own) if c == alike[0] else laws[alike[0]]
        return replace(self, laws=tuple(laws))

    def described_laws(self) -> dict[str, str]:
        """Input name -> its law in words."""
        kind = "empirical" if self.weights is None else "weighted empirical"
        return {
            name: str(self.laws[group[0]])
            if len(group) == 1
            else f"joint {kind} law of {', '.join(self.columns[c] for c in group)}"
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
        return self.to_unit(columns)

    def points(self, X: InputTable, model: str = "the model") -> Array:
        """Map rows at which a function is wanted. Extrapolation gives a warning."""
        return self.to_unit(self.checked_columns(X, model))

    def checked_columns(self, X: InputTable, model: str) -> list[np.ndarray]:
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
        return columns

    def from_unit(self, points: Array) -> np.ndarray:
        """Points of the unit scale in the user's units."""
        columns = zip(self.laws, points.T, strict=True)
        return np.column_stack([law.from_unit(column) for law, column in columns])

    def to_unit(self, columns: Sequence[np.ndarray]) -> Array:
        """Columns in the user's units as points of the unit scale, without any check."""
        return np.column_stack(
            [law.to_unit(column) for law, column in zip(self.laws, columns, strict=True)]
        )

    def _columns(self, X: InputTable, model: str = "the model") -> list[np.ndarray]:
        columns = split_columns(X, plain if self.reads_seconds else _as_stored)[0]
        if len(columns) != len(self.columns):
            raise InputError(
                f"X has {len(columns)} features, but {model} is expecting {len(self.columns)} "
                f"features as input. It has {len(columns)} columns; give {list(self.columns)}."
            )
        types = column_types(X, len(columns))
        return [
            _values(columns[k], types[k], name, law)
            for k, name, law in zip(self._order(X), self.columns, self.laws, strict=True)
        ]

    def _order(self, X: InputTable) -> Sequence[int]:
        """Where each of the model's columns is in ``X``."""
        labels, as_given = column_labels(X), range(len(self.columns))
        texts = [respelled(str(label), self.columns) for label in labels]
        in_text = bool(labels) and all(isinstance(label, str) for label in labels)
        for known in (self.labels, self.columns):
            # The order of a mapping's keys means nothing.
            if isinstance(X, Mapping) and sorted(texts) == sorted(known):
                return [texts.index(name) for name in known]
        by_name = in_text and (self.named or set(texts) == set(self.columns))
        if by_name and tuple(texts) != self.columns:
            raise InputError(
                f"X has the columns {labels}. Give {list(self.columns)}, in that order."
            )
        if displaced(self.labels, texts):
            raise InputError(
                f"X has the columns {labels}. Give [{', '.join(self.labels)}], in that order, or "
                "an array, whose columns are taken as they come."
            )
        expected = self.columns if in_text else [str(k) for k in as_given]
        if tuple(texts) != self.labels and displaced(expected, texts):
            warnings.warn(
                f"The columns of X are called {labels}, which suggests another order. They are "
                f"taken as they come, for {list(self.columns)}. If that is right, give an array.",
                DataWarning,
                stacklevel=5,
            )
        return as_given


def _entries(
    inputs: Any, names: list[str] | None, labels: list[Any], count: int
) -> tuple[list[str], list[LawArgument]]:
    """The name of each column, and what ``inputs`` says of it."""
    entries: list[LawArgument]
    if is_salib_problem(inputs):
        entries = list(salib_entries(inputs))
        if "names" in inputs and names:
            inputs = dict(zip(inputs["names"], entries, strict=True))
        elif "names" in inputs and len(entries) == count:
            order = matched(inputs["names"], labels)
            names = [str(list(inputs["names"])[k]) for k in order]
            inputs = [entries[k] for k in order]
        else:
            inputs = entries
    elif is_openturns(inputs) and inputs.getDimension() > 1:
        entries = marginals(inputs)
        inputs = [entries[k] for k in matched(inputs.getDescription(), labels)]
    names = numbered(names or [f"x{position}" for position in range(count)], labels)
    if inputs is None or isinstance(inputs, str) or is_distribution(inputs) or _is_pair(inputs):
        inputs = [inputs] * count
    return names, per_column(inputs, names, "inputs", None)


def _as_stored(values: Any) -> Any:
    """As files of formats 1 to 5 were fitted: NumPy's times are counts, and others are refused."""
    if isinstance(values, list | tuple):
        return [_as_stored(item) for item in values]
    if (stored := np.asarray(values)).dtype.kind not in "mM":
        return plain(values) if np.ma.isMaskedArray(values) else values
    warnings.warn(
        "This model was saved before times were read as seconds, so it takes the counts that "
        f"{stored.dtype} stores. Give them the unit that its runs had, or fit the model again.",
        DataWarning,
        stacklevel=2,
    )
    return np.where(np.isnan(plain(values)), np.nan, stored.astype(float))[()]


def _values(column: np.ndarray, dtype: str, name: str, law: Law) -> np.ndarray:
    if isinstance(law, Categorical):
        return label_column(column, name)
    values = numeric_column(column, name)
    return law.restored(values, COARSE_TYPES[dtype]) if dtype in COARSE_TYPES else values


def _names_in(inputs: Any) -> list[str] | None:
    if is_openturns(inputs):
        return column_labels(inputs) or None
    names = list(inputs.get("names", ())) if is_salib_problem(inputs) else column_labels(inputs)
    return names if all(isinstance(name, str) for name in names) else None


def _count_of(inputs: Any) -> int:
    if is_salib_problem(inputs) or is_openturns(inputs):
        return inputs.getDimension() if is_openturns(inputs) else len(salib_entries(inputs))
    is_listed = isinstance(inputs, Sequence | Mapping | np.ndarray) and len(inputs) > 0
    if not is_listed or isinstance(inputs, str) or _is_pair(inputs):
        raise InputError("inputs must say how many there are: give a list or a mapping of laws.")
    return len(inputs)


def _is_pair(entry: object) -> bool:
    return (
        isinstance(entry, Sequence | np.ndarray)
        and len(entry) == 2
        and all(isinstance(plain(end), numbers.Real) for end in entry)
    )


def _law(entry: Any, column: np.ndarray, name: str, weights: Array | None) -> Law:
    if entry is None or isinstance(entry, str):
        if entry == "categorical" or (entry is None and holds_labels(column, name)):
            return Categorical(label_column(column, name), (), weights)
        if entry in (None, "empirical"):
            return Empirical(numeric_column(column, name).copy(), weights)
        raise unknown_name(f"law for input {name!r}:", entry, ["empirical", "categorical"])
    if not (is_distribution(entry) or _is_pair(entry) or isinstance(entry, Mapping)):
        raise InputError(
            f"The law of input {name!r} is {entry!r}. Give a pair of bounds, a distribution with "
            "its parameters (a frozen scipy.stats one such as norm(0, 1), a new-style one, or one "
            "of OpenTURNS), a mapping from label to probability, 'empirical' or 'categorical'."
        )
    try:
        if isinstance(entry, Mapping):
            return Declared.of(entry)
        return distribution_law(entry) if is_distribution(entry) else Uniform(*plain(entry))
    except InputError as error:
        raise InputError(f"Input {name!r}: {error}") from None
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"The law of input {name!r} cannot be evaluated ({error}). Check its parameters, or "
            "give another law."
        ) from error
