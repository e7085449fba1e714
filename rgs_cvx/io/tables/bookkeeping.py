"""Columns that keep the books of a design: they number its runs, label them, or give their type.

Each is known by what it does among the other columns. A name counts only where that cannot tell.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.levels import cells
from rgs_cvx.sensitivity.design.relations import FEW_LEVELS, MOST_ROWS, Relations

# Numbers from 0 or 1 count the runs if they leave out no more than a fifth, as failures would.
LEAST_DENSITY = 0.8
# Fewer different numbers than this may as well be the levels of a factor.
FEWEST_NUMBERS = 6
# Keeping a row number costs a warning, and losing an input costs the answer. So a column stays if
# its effect is as unlikely as this by chance, or if it could hold this share of the variance.
CHANCE_OF_AN_EFFECT, NOTABLE_SHARE = 0.01, 0.05
# More outputs only slow the search for an effect.
MOST_OUTPUTS = 8


class Column(NamedTuple):
    """``numbers`` is NaN where a cell holds none. One that the user asks for is not open."""

    texts: list[str]
    numbers: Array
    is_named_so: bool = False
    is_open: bool = True

    @property
    def is_numeric(self) -> bool:
        return bool(np.isfinite(self.numbers).all())

    @property
    def codes(self) -> Indices:
        return cells(self.numbers) if self.is_numeric else pd.factorize(np.array(self.texts))[0]

    def on(self, rows: Indices) -> "Column":
        return self._replace(texts=[self.texts[row] for row in rows], numbers=self.numbers[rows])


class Books:
    """The candidate inputs of a table, with its outputs, in the runs that have them all."""

    def __init__(self, columns: Mapping[str, Column], outputs: Sequence[Array]) -> None:
        self.columns, self.outputs = dict(columns), outputs
        self.codes = {name: column.codes for name, column in columns.items()}
        self.levels = {name: len(set(codes.tolist())) for name, codes in self.codes.items()}
        self.counters = [name for name, column in columns.items() if _counts(column.numbers)]

    def left_out(self) -> Iterator[tuple[str, str]]:
        """Each column that is no input, with what it is."""
        for test in (self._numbering, self._labelling, self._typing):
            for name in [name for name, column in self.columns.items() if column.is_open]:
                if self.levels[name] > 1 and (kind := test(name)):
                    del self.columns[name]
                    yield name, kind

    def doubtful(self) -> list[str]:
        """The columns that are left, and give each run a number."""
        numbering = [
            name
            for name, column in self.columns.items()
            if name in self.counters and self.levels[name] == len(column.texts) >= FEWEST_NUMBERS
        ]
        # If most columns do that, they are the levels of a Latin hypercube.
        is_design = len(numbering) > len(self.columns) / 2
        return [name for name in numbering if self.columns[name].is_open and not is_design]

    def _others(self, name: str) -> list[str]:
        return [other for other in self.columns if other != name and self.levels[other] > 1]

    def _settings(self, name: str) -> list[str]:
        """The coarser columns that keep their value wherever this one does."""
        codes, count = self.codes[name], self.levels[name]
        return [
            other
            for other in self._others(name)
            if self.levels[other] < count and _determines(codes, self.codes[other])
        ]

    def _numbering(self, name: str) -> str | None:
        if name not in self.counters or not (others := self._others(name)):
            return None
        column, settings = self.columns[name], self._settings(name)
        if repeats := self.levels[name] < len(column.texts):
            # A run that is measured at several steps keeps its number in each.
            if self.levels[name] < FEWEST_NUMBERS or not settings:
                return None
            if column.is_named_so:
                return "run number"
        elif column.is_named_so:
            return "row number"
        # It follows the order of a grid.
        grid = [other for other in settings if self.levels[other] <= FEW_LEVELS]
        if len(grid) > 1 and (self._is_grid(name, grid) or self._follows(name, grid)):
            return "run number" if repeats else "row number"
        # Real inputs are sorted too, but then the output depends on them.
        alike = [o for o in others if o in self.counters and self.levels[o] == self.levels[name]]
        is_design = len(alike) >= max(len(others) / 2, 2)
        if (np.diff(column.numbers) > 0).all() and column.numbers[0] <= 1 and not is_design:
            is_short = len(column.texts) < FEWEST_NUMBERS
            return "row number" if is_short or not self._may_matter(name, others) else None
        return None

    def _is_grid(self, name: str, settings: list[str]) -> bool:
        """Whether it has one value for each combination of their levels."""
        combinations = np.prod([self.levels[other] for other in settings], dtype=float)
        return bool(self.levels[name] == self._joint(settings).max() + 1 == combinations)

    def _follows(self, name: str, others: list[str]) -> bool:
        search = self._relations([name, *others])
        relation = search and search.of(0, np.arange(1 + len(others)) > 0, len(search.z))
        return bool(relation and len(relation.sources) > 1)

    def _may_matter(self, name: str, others: list[str]) -> bool:
        """Whether a column that rises with the rows may tell more of an output than the others."""
        if any(_is_in_order(self.columns[other].numbers) for other in others):
            return False  # the runs were sorted and then numbered
        for y in self.outputs[:: len(self.outputs) // MOST_OUTPUTS + 1]:
            # Ranks are safe from codes of failure, and the values keep an exact fit exact.
            searches = (self._relations([name, *others], values) for values in (y, rankdata(y)))
            if not (effects := [s.effect(0, len(others) + 1) for s in searches if s]):
                continue
            chance, largest, unexplained = np.min(effects, axis=0)
            is_rank = _is_in_order(y) and unexplained < 0.5
            if not is_rank and (chance < CHANCE_OF_AN_EFFECT or largest > NOTABLE_SHARE):
                return True
        return False

    def _relations(self, names: list[str], *more: Array) -> Relations | None:
        columns = [self.columns[name] for name in names]
        table = np.column_stack([*(c.numbers if c.is_numeric else c.codes for c in columns), *more])
        table = table[np.sort(np.random.default_rng(0).permutation(len(table))[:MOST_ROWS])]
        is_ordered = [column.is_numeric for column in columns] + [True] * len(more)
        return Relations(table.astype(float), is_ordered) if np.ptp(table, axis=0).all() else None

    def _joint(self, names: list[str]) -> Indices:
        return cells(np.column_stack([self.codes[name] for name in names]))

    def _labelling(self, name: str) -> str | None:
        """A text for each combination of some settings, or a character for each setting."""
        column, settings = self.columns[name], self._settings(name)
        if len(settings) < 2:
            return None
        # More than this many combinations show that the settings vary apart from one another.
        are_crossed = self.levels[name] > 1 + sum(self.levels[other] - 1 for other in settings)
        is_label = are_crossed and not np.isfinite(column.numbers).all()
        if not (is_label or self._spells(column.texts, settings)):
            return None
        is_complete = _determines(self._joint(settings), self.codes[name])
        return f"a label for the settings of {listed(settings)}" if is_complete else None

    def _spells(self, texts: list[str], settings: list[str]) -> bool:
        if {len(text) for text in texts} - set(range(2, len(settings) + 1)) or len(
            {*map(len, texts)}
        ) > 1:
            return False
        places = [pd.factorize(np.array(place))[0] for place in zip(*texts, strict=True)]
        return all(
            any(_determines(p, self.codes[s]) and _determines(self.codes[s], p) for s in settings)
            for p in places
        )

    def _typing(self, name: str) -> str | None:
        """Corner, axial or centre: the type of a point follows how many settings are central."""
        factors = [
            other
            for other in self._others(name)
            if self.columns[other].is_numeric and self.levels[other] in (3, 5)
        ]
        if len(factors) < 2:
            return None
        central = np.sum(
            [self.codes[other] == self.levels[other] // 2 for other in factors], axis=0
        )
        # On so many different points, a real input would not agree with that by chance.
        is_sure = self._joint(factors).max() + 1 >= len(set(central.tolist())) + 3
        if is_sure and _determines(central, self.codes[name]):
            return "the type of each point of the design"
        return None


def _counts(numbers: Array) -> bool:
    """Whether these are nearly all of the whole numbers from 0 or 1 up to some end."""
    values = np.unique(numbers)
    is_whole = np.isfinite(values).all() and not (values % 1).any()
    return bool(is_whole and values[0] >= 0 and len(values) >= LEAST_DENSITY * values[-1])


def _is_in_order(numbers: Array) -> bool:
    """Whether they only rise or only fall, and do so from most rows to the next."""
    steps = np.diff(numbers)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and steps.astype(bool).mean() > 0.5)


def _determines(codes: Indices, others: Indices) -> bool:
    """Whether runs that agree in the first agree in the second."""
    last = np.empty(codes.max() + 1, np.intp)
    last[codes] = others
    return bool((last[codes] == others).all())
