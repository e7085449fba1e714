"""Terms that have the same values on the runs, as in a fractional factorial."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import MOST_LISTED
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.sensitivity.design.levels import basis, cells, indicators
from rgs_cvx.space.groups import Group, group_label

# Aliases of a higher order exist in every fraction, and are seldom believed.
HIGHEST_ORDER = 3
# The numbers to factorise for one order. Far larger designs than any fraction are left alone.
MOST_ENTRIES = 2e7
# Two directions are one if their squared cosine is above this.
SAME = 1 - 1e-8
# A fitted component also holds a little of its lower-order terms.
NEARLY_SAME = 0.98
# Smaller terms are not worth a warning.
LEAST_INDEX = 0.01
# For each term, the lowest orders first.
MOST_NAMED = 3


class TermSpaces:
    """For each term with few levels, what it adds on the runs to the terms inside it."""

    def __init__(self, levels: Indices, order: Sequence[int]) -> None:
        """``order`` lists the inputs, and settles ties."""
        self.n_points, counts = cells(levels).max() + 1, (levels.max(axis=0) + 1).tolist()
        self.rank = {a: rank for rank, a in enumerate(order)}
        self.own: dict[Group, Array] = {}
        # With more levels, even the cells of a pair could not all have a run.
        few = [a for a, count in enumerate(counts) if 1 < count**2 <= self.n_points]
        if len(few) < 3 or math.prod(counts) == self.n_points:
            return
        for size in range(1, HIGHEST_ORDER + 1):
            if math.comb(len(few), size) * 2**size * len(levels) > MOST_ENTRIES:
                break
            nominal = {g: math.prod(counts[a] for a in g) for g in combinations(few, size)}
            groups = [group for group, count in nominal.items() if count <= self.n_points]
            if sum(nominal[group] for group in groups) * len(levels) > MOST_ENTRIES:
                break
            for group in groups:
                inside = (self.own[g] for k in range(1, size) for g in combinations(group, k))
                lower = basis(np.hstack([np.ones((len(levels), 1)), *inside]))
                codes = np.ravel_multi_index(tuple(levels[:, group].T), [counts[a] for a in group])
                whole = indicators(codes)
                self.own[group] = basis(whole - lower @ (lower.T @ whole))

    def redundant(self, candidates: Sequence[Group], y: Array) -> set[Group]:
        """The candidates that lower orders can stand in for, and all but one of equal terms."""
        redundant: set[Group] = set()
        kept: list[Group] = []
        for size in range(1, HIGHEST_ORDER + 1):
            groups = [g for g in candidates if len(g) == size and g in self.own]
            covered = self._covered(groups, kept, candidates)
            winners = self._best_of_equals([g for g in groups if g not in covered], y)
            redundant |= set(groups) - set(winners)
            kept += winners
            # A term with too many cells to compare goes with any covered one inside it.
            redundant |= {
                g
                for g in candidates
                if g not in self.own and not covered.isdisjoint(combinations(g, size))
            }
        return redundant

    def _covered(
        self, groups: list[Group], lower: list[Group], candidates: Collection[Group]
    ) -> set[Group]:
        if not lower:
            return set()
        stacked = np.hstack([self.own[g] for g in lower])
        owners = np.repeat(np.arange(len(lower)), [self.own[g].shape[1] for g in lower])
        covered, allowed = set(), set(candidates)
        for group in groups:
            own = self.own[group]
            cosines, shared = own.T @ stacked, [np.zeros((own.shape[1], 1))]
            for k in np.flatnonzero(np.bincount(owners, np.sum(cosines**2, axis=0)) > SAME):
                directions, sizes, _ = np.linalg.svd(cosines[:, owners == k], full_matrices=False)
                shared.append(directions[:, sizes**2 > SAME])
            if not own.size:
                covered |= {group} if allowed >= set(combinations(group, len(group) - 1)) else set()
            elif basis(np.hstack(shared)).shape[1] == own.shape[1]:
                covered.add(group)
        return covered

    def _best_of_equals(self, groups: list[Group], y: Array) -> list[Group]:
        """Among equal interactions, the one whose inputs have the largest effects of their own."""
        y, probe = (y - y.mean()) / y.std(), np.sin(np.arange(len(y)) ** 2.0)

        def weakness(group: Group) -> tuple[float, list[int]]:
            # The floor lets one active input count beside an idle one.
            shares = [np.sum((y @ self.own[a,]) ** 2) / len(y) + 1e-6 for a in group]
            return round(-np.log(shares).sum(), 6), sorted(self.rank[a] for a in group)

        # Only equal spaces keep equally much of an irregular vector.
        equals = defaultdict(list)
        for group in groups:
            kept = round(float(np.sum((probe @ self.own[group]) ** 2)), 10)
            equals[kept if len(group) > 1 and kept else group].append(group)
        return [min(rivals, key=weakness) for rivals in equals.values()]

    def aliases(
        self, components: Mapping[Group, Array], indices: Mapping[Group, float]
    ) -> dict[Group, list[Group]]:
        """For each notable term of a fit, the others that could give the same values."""
        found = {}
        for group in sorted(components, key=lambda group: -indices[group]):
            if group in self.own and indices[group] >= LEAST_INDEX:
                values = components[group] - components[group].mean()
                least = NEARLY_SAME * (values @ values)
                found[group] = [
                    other
                    for other, own in self.own.items()
                    if other != group and np.sum((values @ own) ** 2) > least
                ]
        return {group: others for group, others in found.items() if others}

    def saturating(self) -> list[int]:
        """The inputs whose main effects together can fit any output, if they do."""
        mains = {group[0]: own for group, own in self.own.items() if len(group) == 1}
        rank = basis(np.hstack(list(mains.values()))).shape[1] if mains else 0
        return list(mains) if mains and rank >= self.n_points - 1 else []


def alias_findings(
    aliases: Mapping[Group, list[Group]], saturating: list[int], names: Sequence[str]
) -> Iterator[Finding]:
    cure = "Add runs that separate them, such as the rest of the factorial."
    if aliases:
        chains = [
            " = ".join(group_label(g, names) for g in [group, *others[:MOST_NAMED]])
            + " = ..." * (len(others) > MOST_NAMED)
            for group, others in list(aliases.items())[:MOST_LISTED]
        ]
        chains += [f"and {len(aliases) - MOST_LISTED} more"] * (len(aliases) > MOST_LISTED)
        involved = set().union(*aliases, *(g for others in aliases.values() for g in others))
        message = (
            f"These runs cannot tell aliased terms apart: {'; '.join(chains)} (the indices "
            "credit the first of each)."
        )
        yield Finding("aliased", message, cure, tuple(names[a] for a in sorted(involved)))
    elif saturating:
        message = (
            "Main effects alone can fit these runs, so every interaction is aliased with them."
        )
        yield Finding("aliased", message, cure, tuple(names[a] for a in saturating))
