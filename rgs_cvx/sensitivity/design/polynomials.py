"""What the runs can show of the terms of a low polynomial: lines, squares and products.

Each line is an input's standardised rank, so on independent inputs every term has a mean square of
about 1, and no two are correlated. A term that is left with none is hidden, and two that take the
same values are aliased. Inputs without repeated values pass, and are not examined.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.aliases import LEAST_INDEX, NEARLY_SAME
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.space.groups import Group, by_size, group_label

# A mean square below this is 0 but for rounding.
NOTHING = 1e-12


class Polynomials:
    def __init__(self, levels: Indices) -> None:
        tied = [a for a in range(levels.shape[1]) if 0 < levels[:, a].max() < len(levels) - 1]
        ranks = (rankdata(levels[:, a]) - (len(levels) + 1) / 2 for a in tied)
        self._lines = {a: rank / rank.std() for a, rank in zip(tied, ranks, strict=True)}

    def hidden(self) -> list[Group]:
        """The smallest interactions, of two or three inputs, that add nothing on the runs."""
        found: set[Group] = {
            pair for pair in combinations(self._lines, 2) if not self._term(*pair).any()
        }
        # A product of three is hidden if in every run one of them is at its centre.
        centred = [a for a, line in self._lines.items() if not line.all()]
        squares = np.array([self._lines[a] ** 2 for a in centred])
        for k, a in enumerate(centred):
            later = squares[k + 1 :]
            for b, c in np.argwhere(np.triu((squares[k] * later) @ later.T == 0, 1)) + k + 1:
                if found.isdisjoint(combinations(triple := (a, centred[b], centred[c]), 2)):
                    found.add(triple)
        return sorted(found, key=by_size)

    def shared_curvature(self, y: Array) -> dict[Group, float]:
        """Sets of inputs whose squares are aliased, with the share of y's variance along each."""
        squares, shares = {a: self._term(a, a) for a in self._lines}, {}
        while squares:
            _, square = next(iter(squares.items()))
            same = [a for a, own in squares.items() if np.mean(own * square) ** 2 > NEARLY_SAME]
            share = float(np.mean(square * y) ** 2 / (y.var() or 1.0))
            if len(same) > 1 and share >= LEAST_INDEX:
                shares[tuple(same)] = share
            squares = {a: own for a, own in [*squares.items()][1:] if a not in same}
        return shares

    def _term(self, a: int, b: int) -> Array:
        """What the product of two lines adds to those lines, with a mean square of 1; or zeros."""
        product = self._lines[a] * self._lines[b]
        lower = np.column_stack([np.ones(len(product)), self._lines[a], self._lines[b]])
        left = product - lower @ np.linalg.lstsq(lower, product)[0]
        return left / left.std() if left.var() > NOTHING else 0 * left


def hidden_findings(
    groups: Sequence[Group], names: Sequence[str], *, laws_changed: bool
) -> Iterator[Finding]:
    if groups:
        involved = tuple(names[a] for a in sorted(set().union(*groups)))
        terms = listed([group_label(group, names) for group in groups])
        cause, count = "one input varies only while the other is fixed", "several"
        if len(groups[0]) > 2:
            cause, count = "no run moves three of those inputs from their centres", "three or more"
        laws = " Steps are no law, so undeclared laws are taken as uniform." * laws_changed
        yield Finding(
            "unseen_interactions",
            f"These runs cannot show the interactions {terms}: {cause}. The indices assume that "
            f"there are none.{laws}",
            f"Add runs that change {count} inputs at once, such as a Latin hypercube.",
            involved,
        )


def curvature_findings(shares: dict[Group, float], names: Sequence[str]) -> Iterator[Finding]:
    for group, share in shares.items():
        involved = tuple(names[a] for a in group)
        yield Finding(
            "aliased",
            f"A curvature holds {share:.0%} of the variance, and these runs cannot say whose it "
            f"is: {listed(involved)} leave their centres only together.",
            "Add runs that move one of them at a time from the centre, as in a composite design.",
            involved,
        )
