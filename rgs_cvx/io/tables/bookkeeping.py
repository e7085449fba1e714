"""Columns that keep the books of a design: they number its runs, label them, or give their type.

Each is known by what it does among the other columns. A name counts only where that cannot tell.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.sensitivity.design.levels import cells
from rgs_cvx.sensitivity.design.relations import FEW_LEVELS, MOST_ROWS, Effect, Relations

# Numbers from 0 or 1 count the runs if they leave out no more than a fifth, as failures would.
LEAST_DENSITY = 0.8
# Fewer different numbers than this may as well be the levels of a factor.
FEWEST_NUMBERS = 6
# Keeping a row number costs a warning, and losing an input costs the answer. So a column stays if
# its effect is as unlikely as this by chance, or if it could hold this share of the variance.
CHANCE_OF_AN_EFFECT, NOTABLE_SHARE = 0.01, 0.05
# Against a name such as id, the effect must be evident.
CHANCE_AGAINST_A_NAME = 1e-4
# The replicates of a run may have numbers of their own, which then follow no grid exactly.
RUN_NUMBER = re.compile(r"\W*run[ _.-]?(id|no|nr|num|number)?\W*", re.IGNORECASE)
# In mixtures and crossed designs, the type of a point follows no one rule.
POINT_TYPE = re.compile(r"(pt|point)[ _.-]?type|cent(er|re)[ _.-]?pt", re.IGNORECASE)
# More outputs only slow the search for an effect.
MOST_OUTPUTS = 8


class Column(NamedTuple):
    """``numbers`` is None for text. A column that the user asks for is not open to doubt.

    One that ``is_named`` has the name of a run number, and a different whole number in each row.
    """

    texts: list[str]
    numbers: Array | None
    is_open: bool
    is_named: bool


class Books:
    """The candidate inputs of a table, with its outputs."""

    def __init__(self, columns: Mapping[str, Column], outputs: Sequence[Array]) -> None:
        numbers = {name: c.numbers for name, c in columns.items() if c.numbers is not None}
        self.counters = {name for name, values in numbers.items() if _counts(values)}
        # Failed runs are passed over. An input that is often empty says nothing of the runs.
        known = {n: v for n, v in numbers.items() if np.isfinite(v).mean() >= LEAST_DENSITY}
        is_whole = np.isfinite([*known.values(), *outputs]).all(axis=0)
        rows = np.flatnonzero(is_whole) if known or outputs else np.empty(0, np.intp)
        self.count, self.outputs = len(rows), [y[rows] for y in outputs]
        self.numbers = {name: values[rows] for name, values in known.items()}
        self.texts = {n: [c.texts[row] for row in rows] for n, c in columns.items()}
        self.codes = {
            name: pd.factorize(self.numbers.get(name, np.array(texts)), sort=True)[0]
            for name, texts in self.texts.items()
            if name in known or name not in numbers
        }
        self.levels = {name: len(set(codes.tolist())) for name, codes in self.codes.items()}
        self.varying = [name for name, count in self.levels.items() if count > 1]
        self.open = {name for name, column in columns.items() if column.is_open}
        self.named = {name for name, column in columns.items() if column.is_named}

    def left_out(self) -> Iterator[tuple[str, str]]:
        """Each column that is no input, with what it is."""
        for test in (self._identifying, self._numbering, self._labelling, self._typing):
            for name in [name for name in self.varying if name in self.open]:
                if kind := test(name):
                    self.varying.remove(name)
                    yield name, kind

    def doubtful(self) -> list[str]:
        """The columns that are left, and give each run a number."""
        numbering = self._numberings()
        # If most columns do that, they are the levels of a Latin hypercube.
        is_design = len(numbering) > len(self.varying) / 2
        doubted = self.named | (set() if is_design else {*numbering} & self.open)
        return [name for name in self.varying if name in doubted]

    def _numberings(self) -> list[str]:
        counters = [name for name in self.varying if name in self.counters]
        return [name for name in counters if self.levels[name] == self.count]

    def _others(self, name: str) -> list[str]:
        """Those that could be inputs, which text that seldom repeats cannot."""
        others = (other for other in self.varying if other != name)
        return [o for o in others if o in self.numbers or self.levels[o] <= self.count / 2]

    def _settings(self, name: str) -> list[str]:
        """The coarser columns that keep their value wherever this one does."""
        codes, count = self.codes[name], self.levels[name]
        return [
            other
            for other in self._others(name)
            if self.levels[other] < count and _determines(codes, self.codes[other])
        ]

    def _identifying(self, name: str) -> str | None:
        if name not in self.named:
            return None
        is_input = any(effect.chance < CHANCE_AGAINST_A_NAME for effect in self._effects(name))
        return None if is_input else "row number"

    def _numbering(self, name: str) -> str | None:
        if name not in self.counters or not self._others(name):
            return None
        settings = self._settings(name)
        grid = [other for other in settings if self.levels[other] <= FEW_LEVELS]
        follows_grid = len(grid) > 1 and (self._is_grid(name, grid) or self._follows(name, grid))
        if self.levels[name] < self.count:
            # A run that is measured at several steps keeps its number in each.
            is_known = follows_grid or (settings and RUN_NUMBER.fullmatch(name))
            return "run number" if is_known and self.levels[name] >= FEWEST_NUMBERS else None
        if follows_grid:
            return "row number"
        # Real inputs are sorted too, but then the output depends on them.
        is_design = len(self._numberings()) > max(len(self.varying) / 2, 2)
        if (np.diff(self.numbers[name]) < 0).any() or is_design or self.count < FEWEST_NUMBERS:
            return None
        may_matter = any(
            chance < CHANCE_OF_AN_EFFECT or largest > NOTABLE_SHARE
            for chance, largest, _ in self._effects(name)
        )
        return None if may_matter else "row number"

    def _is_grid(self, name: str, settings: list[str]) -> bool:
        """Whether it has one value for each combination of their levels."""
        combinations = np.prod([self.levels[other] for other in settings], dtype=float)
        return bool(self.levels[name] == self._joint(settings).max() + 1 == combinations)

    def _follows(self, name: str, others: list[str]) -> bool:
        search = self._relations([name, *others])
        relation = search and search.of(0, np.arange(1 + len(others)) > 0, len(search.z))
        return bool(relation and len(relation.sources) > 1)

    def _effects(self, name: str) -> Iterator[Effect]:
        """Its effect on each output, beyond that of the other columns."""
        rising = {other for other, values in self.numbers.items() if _is_in_order(values)}
        outputs = self.outputs[:: len(self.outputs) // MOST_OUTPUTS + 1]
        for y in outputs if self.count >= FEWEST_NUMBERS else []:
            # A column that rises with it stands in for it only if y follows that one better.
            others = [
                other
                for other in self._others(name)
                if not {name, other} <= rising
                or self._effect(other, y).chance < CHANCE_OF_AN_EFFECT
            ]
            effect = self._effect(name, y, others)
            # The runs may have been sorted by the output, and then numbered.
            if not (name in rising and _is_in_order(y) and effect.unexplained < 0.5):
                yield effect

    def _effect(self, name: str, y: Array, others: list[str] | None = None) -> Effect:
        names = [name, *(self._others(name) if others is None else others)]
        # Ranks are safe from codes of failure, and the values keep an exact fit exact.
        searches = (self._relations(names, values) for values in (y, rankdata(y)))
        effects = [search.effect(0, len(names)) for search in searches if search]
        return Effect(*np.min(effects, axis=0)) if effects else Effect(1.0, 0.0, 0.0)

    def _relations(self, names: list[str], *more: Array) -> Relations | None:
        table = np.column_stack([*(self.numbers.get(n, self.codes[n]) for n in names), *more])
        table = table[np.sort(np.random.default_rng(0).permutation(len(table))[:MOST_ROWS])]
        is_ordered = [name in self.numbers for name in names] + [True] * len(more)
        return Relations(table.astype(float), is_ordered) if np.ptp(table, axis=0).all() else None

    def _joint(self, names: list[str]) -> Indices:
        return cells(np.column_stack([self.codes[name] for name in names]))

    def _labelling(self, name: str) -> str | None:
        """A text for each combination of some settings, or a character for each setting."""
        lengths, is_text = set(map(len, self.texts[name])), name not in self.numbers
        if not (is_text or len(lengths) == 1) or len(settings := self._settings(name)) < 2:
            return None
        # More than this many combinations show that the settings vary apart from one another.
        are_crossed = self.levels[name] > 1 + sum(self.levels[other] - 1 for other in settings)
        could_spell = len(lengths) == 1 and 2 <= min(lengths) <= len(settings)
        if not ((is_text and are_crossed) or (could_spell and self._spells(name, settings))):
            return None
        is_complete = _determines(self._joint(settings), self.codes[name])
        return f"a label for the settings of {listed(settings)}" if is_complete else None

    def _spells(self, name: str, settings: list[str]) -> bool:
        places = [pd.factorize(np.array(place))[0] for place in zip(*self.texts[name], strict=True)]
        return all(
            any(_determines(p, self.codes[s]) and _determines(self.codes[s], p) for s in settings)
            for p in places
        )

    def _typing(self, name: str) -> str | None:
        """Corner, axial or centre: the type of a point follows how many settings are central."""
        factors = [o for o in self._others(name) if o in self.numbers and 3 <= self.levels[o] <= 5]
        is_type = bool(POINT_TYPE.fullmatch(name))
        if len(factors) > 1 and not is_type:
            central = np.sum([_is_central(self.codes[other]) for other in factors], axis=0)
            # On so many different points, a real input would not agree with that by chance.
            is_sure = self._joint(factors).max() + 1 >= len(set(central.tolist())) + 3
            is_type = is_sure and _determines(central, self.codes[name])
        return "the type of each point of the design" if is_type else None


def _is_central(codes: Indices) -> Array:
    """A failed run can take an outer level away, and then the median tells the centre."""
    return np.asarray(codes == (np.median(codes) if codes.max() % 2 else codes.max() / 2))


def _counts(numbers: Array) -> bool:
    """Whether these are nearly all of the whole numbers from 0 or 1 up to some end."""
    values = np.unique(numbers[np.isfinite(numbers)])
    if not len(values) or (values % 1).any():
        return False
    return bool(values[0] in (0, 1) and len(values) >= LEAST_DENSITY * values[-1])


def _is_in_order(numbers: Array) -> bool:
    """Whether they only rise or only fall, and do so from most rows to the next."""
    steps = np.diff(numbers)
    return bool(((steps >= 0).all() or (steps <= 0).all()) and steps.astype(bool).mean() > 0.5)


def _determines(codes: Indices, others: Indices) -> bool:
    """Whether runs that agree in the first agree in the second."""
    last = np.empty(codes.max() + 1, np.intp)
    last[codes] = others
    return bool((last[codes] == others).all())
