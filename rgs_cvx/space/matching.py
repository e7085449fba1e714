"""Rows and columns that could be matched by label or by position. The two must not disagree."""

import numbers
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rgs_cvx._util.errors import DataWarning, InputError


class NumberedName(str):
    """The name, such as "x0", of a column that the user's table calls by a whole number.

    The number goes wherever the name goes, so that it is never mistaken for a position.
    """

    number: int

    @classmethod
    def of(cls, name: str, number: int) -> "NumberedName":
        made = cls(name)
        made.number = int(number)
        return made


def numbered(names: Sequence[str], labels: Sequence[Any]) -> list[str]:
    """``names`` with the whole numbers among ``labels``, unless these are just the positions."""
    if [str(label) for label in labels] == [str(k) for k in range(len(labels))]:
        return list(names)
    return [
        NumberedName.of(name, int(label)) if _is_whole(label) else name
        for name, label in zip(names, labels, strict=True)
    ]


def _is_whole(label: Any) -> bool:
    return isinstance(label, numbers.Real) and float(label).is_integer()


def respelled(name: str, known: Sequence[str]) -> str:
    """The one of ``known`` that differs from ``name`` in letter case at most; or else ``name``."""
    alike = [other for other in known if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def displaced(known: Sequence[str], given: Sequence[str]) -> bool:
    """Whether some label is in both lists, but not at the same place."""
    return any(new != old and new in known for old, new in zip(known, given, strict=False))


def matched(variables: Iterable[Any], labels: Sequence[Any]) -> Sequence[int]:
    """For each column, which of the named ``variables`` it is: by name, or else by position."""
    known = [str(name) for name in variables]
    given = [respelled(str(label), known) for label in labels]
    if sorted(known) == sorted(set(given)):
        return [known.index(label) for label in given]
    # OpenTURNS calls unnamed variables X0, X1, ..., which says nothing about columns x1, x2, ...
    if displaced(known, given) and known != [f"X{k}" for k in range(len(known))]:
        raise InputError(
            f"`inputs` has the variables {known} and X has the columns {list(labels)}, so they "
            "match neither by name nor by position. Give both the same names."
        )
    return range(len(known))


def require_same_rows(parts: Mapping[str, Any]) -> None:
    """Compare the pandas indexes of things whose rows are about to be paired by position."""
    indexes = [
        (name, index) for name, part in parts.items() if (index := row_index(part)) is not None
    ]
    for name, index in indexes[1:]:
        first, reference = indexes[0]
        if len(index) != len(reference) or index.equals(reference):
            continue
        if set(index) == set(reference):
            raise InputError(
                f"The index of {name} has the labels of {first} in another order, so their rows "
                "could be paired by label or by position. Sort them alike with .loc or "
                ".sort_index(), or pair them by position with .to_numpy()."
            )
        # Pairing by label is impossible, so there is one reading; but it may be a slip.
        warnings.warn(
            f"The index of {name} differs from that of {first}. Their rows are paired by "
            "position. If that is right, say so with .to_numpy().",
            DataWarning,
            stacklevel=4,
        )


def row_index(part: Any) -> Any:
    """The pandas index of a table or a column, if it has one."""
    if isinstance(part, Mapping):
        return next((index for index in map(row_index, part.values()) if index is not None), None)
    # A list has an `index` too, which is a method.
    index = getattr(part, "index", None)
    return index if hasattr(index, "equals") else None
