"""The ``sample_weight`` of a fit. A run of weight 0 is left out before anything else is done."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import MIN_ROWS, Array, Indices, finite_array
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.space.columns import InputTable, split_columns, take_rows
from rgs_cvx.space.inputs import Inputs
from rgs_cvx.space.matching import require_same_rows
from rgs_cvx.tuning.folds import Folds, given_folds, splits_of

# Runs whose weights differ by more than this factor cannot be fitted to the usual tolerance.
MAX_RATIO = 1e12


@dataclass(frozen=True)
class Weighting:
    """``kept`` says which runs count, unless all do. Their ``weights`` are None if all equal."""

    weights: Array | None = None
    kept: np.ndarray | None = None

    @classmethod
    def of(cls, sample_weight: ArrayLike | None, X: InputTable, y: ArrayLike) -> "Weighting":
        if sample_weight is None:
            return cls()
        weights, n = finite_array(sample_weight, "sample_weight"), len(split_columns(X)[0][0])
        if weights.shape != (n,):
            raise InputError(
                f"sample_weight has shape {weights.shape}. Give one for each of the {n} runs."
            )
        require_same_rows({"X": X, "y": y, "sample_weight": sample_weight})
        if (weights < 0).any():
            raise InputError(f"sample_weight is {weights.min():g} for a run. Give 0 or more.")
        if np.count_nonzero(kept := weights > 0) < min(MIN_ROWS, n):
            raise InputError(
                f"sample_weight is zero for nearly every run. Give at least {MIN_ROWS} a weight."
            )
        shares = weights[kept] / weights.max()
        if shares.min() < 1 / MAX_RATIO:
            raise InputError(
                f"The weights differ by more than a factor of {MAX_RATIO:g}. Set the least to 0."
            )
        return cls(shares / shares.mean() if np.ptp(shares) else None, None if kept.all() else kept)

    def rows(self, table: Any, name: str) -> Any:
        """The runs that count, in a table or a column of any kind."""
        if self.kept is None or table is None:
            return table
        for part in table.values() if isinstance(table, Mapping) else [table]:
            if (shape := np.shape(part))[:1] != self.kept.shape:
                raise InputError(f"{name} has shape {shape}. Give a row for each of the weights.")
        return take_rows(table, np.flatnonzero(self.kept))

    @property
    def positions(self) -> Indices | None:
        """Those of the runs that count, among all that were given."""
        return None if self.kept is None else np.flatnonzero(self.kept)

    def folds(self, points: Array, y: Array, cv: Folds, groups: Indices | None) -> Indices:
        """The fold of each run that counts, from a splitter or a list of splits.

        A list, or a splitter such as PredefinedSplit, knows the rows as they were given.
        """
        if self.kept is None:
            return given_folds(points, y, cv, groups)
        if hasattr(cv, "split"):
            with suppress(InputError, IndexError):
                return given_folds(points, y, cv, groups)
        # Each run that is left out has a neighbour to stand in for it.
        every, positions = np.maximum(np.cumsum(self.kept) - 1, 0), np.flatnonzero(self.kept)
        given = splits_of(points[every], y[every], cv, None if groups is None else groups[every])
        splits = ([np.flatnonzero(np.isin(positions, rows)) for rows in split] for split in given)
        return given_folds(
            points, y, [(train, test) for train, test in splits if len(test)], groups
        )


def weighted_law_findings(inputs: Inputs) -> list[Finding]:
    """Weights can be counts or precisions, and only counts belong in a law."""
    if inputs.weights is None or not inputs.undeclared:
        return []
    names = tuple(inputs.columns[c] for c in inputs.undeclared)
    message = (
        f"No law was given for {listed(names)}, so the runs supply one, with their weights. "
        "That is wrong if the weights only say how precise each run is."
    )
    cure = "Give the laws in inputs; 'empirical' confirms the weighted one."
    return [Finding("weighted_law", message, cure, names)]
