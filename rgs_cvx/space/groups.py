"""Groups of inputs: sorted tuples of 0-based columns, ordered by size and then lexically."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any, TypeAlias

from rgs_cvx._util.checks import whole_number
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.memory import require_sparse_fit
from rgs_cvx.space.columns import InputKey, column_position

Group: TypeAlias = tuple[int, ...]
# A group as a user gives it: one input or several, in any order.
NamedGroup: TypeAlias = InputKey | Iterable[InputKey]


def by_size(group: Group) -> tuple[int, Group]:
    """The key that puts groups in their order."""
    return len(group), group


def as_group(members: NamedGroup, names: Sequence[str]) -> Group:
    """The group of one input or several, given by name or position."""
    if isinstance(members, str) or not isinstance(members, Iterable):
        members = [members]
    positions = sorted(column_position(member, names) for member in members)
    if not positions or len(set(positions)) < len(positions):
        raise InputError(f"The group {members!r} must list one or more inputs, each once.")
    return tuple(positions)


def make_groups(
    names: Sequence[str], n_rows: int, max_order: int | None, groups: Iterable[NamedGroup] | None
) -> tuple[Group, ...]:
    """The listed groups, or else all those of up to ``max_order`` inputs."""
    if groups is not None:
        if max_order is not None:
            raise InputError("Both max_order and groups are given. Give one of them.")
        if isinstance(groups, str) or not isinstance(groups, Iterable):
            raise InputError(f"groups is {groups!r}. Give a list such as [(0,), (1,), (0, 1)].")
        listed = [as_group(group, names) for group in groups]
        if not listed or len(set(listed)) < len(listed):
            raise InputError("groups must list one or more groups, each once.")
        require_sparse_fit(len(listed), n_rows, len(names))
        return tuple(listed)
    orders = range(1, min(whole_number(max_order, "max_order", 1), len(names)) + 1)
    require_sparse_fit(sum(math.comb(len(names), order) for order in orders), n_rows, len(names))
    return tuple(group for order in orders for group in combinations(range(len(names)), order))


def with_group_keys(value: Any, names: Sequence[str]) -> Any:
    """A per-group setting, with the keys of a mapping turned into groups."""
    if not isinstance(value, Mapping):
        return value
    keyed = {as_group(key, names): entry for key, entry in value.items()}
    if len(keyed) < len(value):
        raise InputError(f"{value!r} names a group twice. Give each group one value.")
    return keyed


def group_label(group: Group, names: Sequence[str]) -> str:
    """A group as people write it: ``b:r``."""
    return ":".join(names[position] for position in group)
