"""The columns of a design, as the search for dependence sees them."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from rgs_cvx._util.checks import Array
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE
from rgs_cvx.sensitivity.design.relations import MOST_ROWS
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical

# A weaker correlation is not worth a warning. It is a convention, and changes no index.
NOTABLE_CORRELATION = 0.3
# Correlation is common and does harm even when modest, so its test may err more than the others.
CORRELATION_FALSE_ALARMS = 5 * FALSE_ALARM_RATE
# Runs this near in every column, as a share of its range, are one piece of evidence.
SAME_PLACE = 0.01

# The number of independent runs, once some inputs are left out.
RunCounter = Callable[[list[int]], int]


class Columns:
    """The columns that vary, in the user's units."""

    def __init__(self, space: AnovaSpace, count_runs: RunCounter) -> None:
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
        self.levels = np.array([len(np.unique(column)) for column in self.table.T])
        self.space, self._count_runs, self._aside = space, count_runs, list[int]()
        self._places = _count_places(design)
        self.n_independent = self._n_without = min(count_runs([]), self._places)
        ranks = stats.rankdata(self.table, axis=0)
        self.correlation = np.corrcoef(ranks, rowvar=False) if len(owner) > 1 else np.ones((1, 1))

    def names(self, columns: list[int] | tuple[int, ...]) -> tuple[str, ...]:
        return tuple(
            self.space.inputs.columns[c] for c in sorted(self.positions[k] for k in columns)
        )

    def join(self, columns: list[int]) -> None:
        """Look no further among these, as if they were a block."""
        self.owners[np.isin(self.owners, self.owners[columns])] = self.owners[columns[0]]

    def set_aside(self, k: int) -> None:
        """Go on as if a column had been left out."""
        self._aside += [a for a, m in enumerate(self.space.members) if m == (self.positions[k],)]
        self.owners[k] = -1
        self._n_without = min(self._count_runs(self._aside), self._places)

    def evidence_on(self, k: int) -> int:
        """The number of runs that test a relation for column k.

        A computed column repeats its values with its sources, and so makes runs seem related. Once
        it is set aside they count again, but no more often than column k takes a new value.
        """
        return max(self.n_independent, min(self._n_without, int(self.levels[k])))

    def are_independent(self, columns: tuple[int, ...]) -> bool:
        least = self.notable_correlation()
        return all(abs(self.correlation[pair]) < least for pair in combinations(columns, 2))

    def dependence(self, columns: tuple[int, ...]) -> float:
        """The log likelihood that their strongest correlation gains over none."""
        strongest = max(
            (self.correlation[pair] ** 2 for pair in combinations(columns, 2)), default=0
        )
        return float(-self.n_independent / 2 * np.log1p(-min(strongest, 1 - 1e-12)))

    def entropies(self, k: int, sources: tuple[int, ...]) -> dict[int, float]:
        """Of a column, and of each term of its linear regression on some others."""
        table = self.table[:, [k, *sources]]
        table = (table - table.mean(axis=0)) / np.ptp(table, axis=0)
        terms = table * [1, *np.linalg.lstsq(table[:, 1:], table[:, 0])[0]]
        with np.errstate(divide="ignore"):  # ties can make it -inf
            found = stats.differential_entropy(terms, method="vasicek")
        return dict(zip([k, *sources], found.tolist(), strict=True))

    def is_finer(self, k: int, sources: tuple[int, ...]) -> bool:
        """A function of several settings takes many more values than any of them."""
        return self.is_ordered[k] and self.levels[k] > 1.5 * self.levels[list(sources)].max()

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
