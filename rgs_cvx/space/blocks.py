"""Named sets of columns: blocks of dependent inputs, and their joint kernel and law."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.groups import Group, NamedGroup, as_group
from rgs_cvx.space.kernels import KernelFunction

# The name of each block -> its columns.
Blocks: TypeAlias = Mapping[str, NamedGroup]


def merge_columns(columns: Sequence[str], blocks: Blocks | None) -> dict[str, Group]:
    """Input name -> its columns. A block stands where its first column does."""
    if blocks is None:
        blocks = {}
    if not isinstance(blocks, Mapping) or not all(isinstance(n, str) and n for n in blocks):
        raise InputError(f"blocks is {blocks!r}. Give a mapping such as {{'shape': ['a', 'b']}}.")
    members = {name: as_group(listed, columns) for name, listed in blocks.items()}
    taken = [column for group in members.values() for column in group]
    for column, name in enumerate(columns):
        if taken.count(column) > 1:
            raise InputError(
                f"Column {name!r} is in two blocks. Merge them, or take it out of one."
            )
        if column not in taken:
            if name in members:
                raise InputError(f"The block {name!r} is named like another input. Rename it.")
            members[name] = (column,)
    return dict(sorted(members.items(), key=lambda item: item[1]))


@dataclass(frozen=True)
class JointKernel:
    """The product of one kernel per column. Points have their columns along the last axis."""

    factors: tuple[KernelFunction, ...]

    def __call__(self, x: Array, z: Array) -> Array:
        product = self.factors[0](x[..., 0], z[..., 0])
        for column, factor in enumerate(self.factors[1:], 1):
            product = product * factor(x[..., column], z[..., column])
        return product
