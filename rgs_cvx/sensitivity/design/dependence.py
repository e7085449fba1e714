"""Columns that are not independent, each with the cure that fits."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import MOST_LISTED, listed
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding
from rgs_cvx.sensitivity.design.relations import Relation, Relations
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical

# A weaker correlation is not worth a warning. It is a convention, and changes no index.
NOTABLE_CORRELATION = 0.3
# Correlation is common and does harm even when modest, so its test may err more than the others.
CORRELATION_FALSE_ALARMS = 5 * FALSE_ALARM_RATE
# More rows only slow the search for a relation.
MOST_ROWS = 500
# Runs this near in every column, as a share of its range, are one piece of evidence.
SAME_PLACE = 0.01
# Of the variance of a part. A sum that varies less is constant but for rounding.
CONSTANT_SUM = 0.15
LEAVE_OUT_OR_JOIN = (
    "If one is another output, leave it out of X. Otherwise declare them as one block (`blocks`)."
)


class _Columns:
    """The columns that vary, in the user's units."""

    def __init__(self, space: AnovaSpace, n_independent: int) -> None:
        order = np.lexsort(space.design[:, space.column_order].T)
        design = space.design[np.random.default_rng(0).permutation(order)[:MOST_ROWS]]
        constant, owner = space.constant_inputs(), dict[int, int]()
        for a, members in enumerate(space.members):
            owner |= {c: a for c in members if a not in constant and np.ptp(design[:, c])}
        self.positions = [c for c in space.column_order if c in owner]
        laws = [space.inputs.laws[c] for c in self.positions]
        self.is_ordered = [not isinstance(law, Categorical) for law in laws]
        self.table = design[:, self.positions]
        for k in np.flatnonzero(self.is_ordered):
            if np.isfinite(values := laws[k].from_unit(self.table[:, k])).all():
                self.table[:, k] = values
        self.owners = np.array([owner[c] for c in self.positions])
        self.n_independent, self.space = min(n_independent, _count_places(design)), space
        ranks = stats.rankdata(self.table, axis=0)
        self.correlation = np.corrcoef(ranks, rowvar=False) if len(owner) > 1 else np.ones((1, 1))

    def names(self, columns: list[int] | tuple[int, ...]) -> tuple[str, ...]:
        return tuple(
            self.space.inputs.columns[c] for c in sorted(self.positions[k] for k in columns)
        )

    def join(self, columns: list[int]) -> None:
        """Look no further among these, as if they were a block."""
        self.owners[np.isin(self.owners, self.owners[columns])] = self.owners[columns[0]]

    def strongest_correlation(self, columns: tuple[int, ...]) -> float:
        return max((abs(self.correlation[pair]) for pair in combinations(columns, 2)), default=0.0)

    def notable_correlation(self) -> float:
        """A rank correlation that matters, and that no pair would reach by chance."""
        pairs = max(len(self.owners) * (len(self.owners) - 1) / 2, 1)
        dof = max(self.n_independent - 2, 1)
        t = stats.t.isf(CORRELATION_FALSE_ALARMS / (2 * pairs), dof)
        # On a few rows the cap still reports a perfect correlation.
        return float(np.clip(t / np.hypot(t, dof**0.5), NOTABLE_CORRELATION, 0.99))

    def could_be_output(self, k: int) -> bool:
        """A column whose values mostly repeat is a setting of the design."""
        return 2 * len(np.unique(self.table[:, k])) > len(np.unique(self.table, axis=0))

    def counts_rows(self, k: int) -> bool:
        """Whether a column holds different whole numbers, with few of them left out."""
        c = self.positions[k]
        values = np.sort(self.space.inputs.laws[c].from_unit(self.space.design[:, c]))
        steps = np.diff(values).round(6) if self.is_ordered[k] else np.zeros(1)
        return bool(steps.min() > 0 and np.median(steps) == 1)


def _count_places(design: Array) -> int:
    """The rows, less those that nearly repeat an earlier one without being equal to it."""
    distances = cdist(design, design, "chebyshev")
    return int(np.sum(~np.tril((distances > 0) & (distances < SAME_PLACE)).any(axis=1)))


def dependence_findings(space: AnovaSpace, n_independent: int, swept: list[int]) -> list[Finding]:
    """``swept`` lists inputs that are dependent only in that they are varied one at a time."""
    columns = _Columns(space, n_independent)
    if (together := np.flatnonzero(np.isin(columns.owners, swept)).tolist()) != []:
        columns.join(together)
    if len(set(columns.owners)) < 2:
        return []
    return [*_one_hot(columns), *_relations(columns), *_correlated(columns)]


def _one_hot(columns: _Columns) -> Iterator[Finding]:
    """Columns of 0 and 1 that are never 1 together. One level may have been left out."""
    table, n = columns.table, columns.n_independent
    free = np.flatnonzero(np.isin(table, (0, 1)).all(axis=0)).tolist()
    binary = len(free)
    while free:
        found = [free.pop(0)]
        for k in free.copy():
            if not table[:, k] @ table[:, found].sum(axis=1):
                found.append(free.pop(free.index(k)))
        shares = table[:, found].mean(axis=0)
        # Each column must miss the rows of those before it.
        log_chance = len(table) * shares @ np.log1p(-(np.cumsum(shares) - shares))
        is_sure = log_chance * n / len(table) < np.log(FALSE_ALARM_RATE / binary**2)
        if len(set(columns.owners[found])) > 1 and (is_sure or np.isclose(shares.sum(), 1)):
            columns.join(found)
            yield Finding(
                "one_hot",
                f"{listed(columns.names(found))} are the one-hot code of a single factor, so "
                "their separate indices mean nothing.",
                "Replace them by one categorical column, or declare them as one block (`blocks`).",
                columns.names(found),
            )


def _relations(columns: _Columns) -> Iterator[Finding]:
    search = Relations(columns.table, columns.is_ordered, columns.n_independent)
    kept, tangled = np.ones(len(columns.owners), dtype=bool), []
    suspects = list(range(len(kept)))
    while found := [
        relation
        for k in suspects
        if kept[k] and (relation := search.of(k, kept & (columns.owners != columns.owners[k])))
    ]:
        suspects = [relation.target for relation in found]
        # The column to blame is the one without which the others are independent.
        relation = min(
            found,
            key=lambda r: (
                not columns.counts_rows(r.target),
                not _is_constant_sum(columns.table, r),
                round(columns.strongest_correlation(r.sources), 1),
                r.left,
            ),
        )
        target, members = relation.target, [relation.target, *relation.sources]
        name, sources = columns.names([target]), listed(columns.names(relation.sources))
        is_mutual = any(
            other.target in relation.sources and target in other.sources for other in found
        )
        if columns.counts_rows(target):
            kept[target] = False
            message = (
                f"{name[0]!r} numbers the runs in step with {sources}, and can take their indices."
            )
            yield Finding("record_number", message, "Leave it out of X.", name)
        elif _is_constant_sum(columns.table, relation):
            columns.join(members)
            total = columns.table[:, members].sum(axis=1).mean()
            yield Finding(
                "fractions",
                f"{listed(columns.names(members), 12)} sum to {total:.3g} in every run, so the "
                "split of the variance among them is arbitrary.",
                "Use independent ratios in their place, or declare them as one block (`blocks`).",
                columns.names(members),
            )
        elif columns.could_be_output(target) and (
            not is_mutual
            or (
                len(relation.sources) > 1
                and columns.strongest_correlation(relation.sources) < columns.notable_correlation()
            )
        ):
            kept[target] = False
            yield Finding(
                "computed_column",
                f"{name[0]!r} is {1 - relation.left:.0%} determined by {sources}, and can take "
                "their indices.",
                "If it is another output, or is computed from them, leave it out of X.",
                name,
            )
        else:
            columns.join(members)
            tangled += members
    columns.owners[~kept] = -1
    for owner in dict.fromkeys(columns.owners[tangled].tolist()):
        names = columns.names(np.flatnonzero(columns.owners == owner).tolist())
        if len(names) > 1 and owner >= 0:
            yield Finding(
                "dependent",
                f"Correlated inputs: {listed(names)} determine one another, so the split of the "
                "variance among them is arbitrary.",
                LEAVE_OUT_OR_JOIN,
                names,
            )


def _is_constant_sum(table: Array, relation: Relation) -> bool:
    parts = table[:, [relation.target, *relation.sources]]
    parts = parts / np.abs(parts).max()
    return relation.is_linear and parts.sum(axis=1).var() < CONSTANT_SUM * parts.var(axis=0).mean()


def _correlated(columns: _Columns) -> Iterator[Finding]:
    ordered = np.flatnonzero(columns.is_ordered & (columns.owners >= 0)).tolist()
    least = columns.notable_correlation()
    pairs = [
        (i, j)
        for i, j in combinations(sorted(ordered, key=columns.positions.__getitem__), 2)
        if abs(columns.correlation[i, j]) > least and columns.owners[i] != columns.owners[j]
    ]
    pairs.sort(key=lambda pair: -abs(columns.correlation[pair]))
    if pairs:
        shown = [
            f"{' and '.join(map(repr, columns.names(pair)))} ({columns.correlation[pair]:+.2f})"
            for pair in pairs[:MOST_LISTED]
        ]
        shown += [f"and {len(pairs) - MOST_LISTED} more"] * (len(pairs) > MOST_LISTED)
        yield Finding(
            "correlated",
            f"Correlated inputs, by rank correlation: {'; '.join(shown)}. Sobol indices assume "
            "independent inputs, so the split among these is not reliable.",
            LEAVE_OUT_OR_JOIN,
            columns.names(list(set().union(*pairs))),
        )
