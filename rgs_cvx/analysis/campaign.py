"""The runs of an analysis, and a fit to one of their outputs."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.base import clone

from rgs_cvx._util.checks import (
    Array,
    Indices,
    finite_array,
    is_constant,
    real_array,
    require_usual_range,
)
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.held import held_warnings
from rgs_cvx._util.labels import binary_codes
from rgs_cvx._util.memory import require_floats
from rgs_cvx._util.parallel import in_parallel, progress_bar
from rgs_cvx._util.plain import plain
from rgs_cvx.estimators.base import record_of
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.gp.learner import MAX_ROWS
from rgs_cvx.report.results import Located, Output
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import InputTable, column_labels, split_columns, take_rows
from rgs_cvx.space.matching import require_same_rows, row_index
from rgs_cvx.tuning.folds import group_codes

# The copies of Y that are held while it is standardised and decomposed.
COPIES_OF_OUTPUTS = 6


class RunFrames(NamedTuple):
    """``Y`` has the outputs under their names as text, and the index that names the rows."""

    X: InputTable
    Y: pd.DataFrame
    codes: Mapping[str, Mapping[str, float]] | None = None  # of the outputs that hold two labels

    @classmethod
    def of(
        cls, X: InputTable, Y: Any, fitted: "RunFrames | None" = None
    ) -> tuple["RunFrames", list[Hashable]]:
        """From a user's tables, which are a test set for any ``fitted`` runs.

        The labels of the outputs come too, as they were given.
        """
        suffix = "_test" if fitted else ""
        n, what = len(split_columns(X)[0][0]), f"Y{suffix}"
        labels, columns = _columns(Y, what)
        if not labels or len(set(map(str, labels))) < len(labels):
            raise InputError(f"{what} must have one or more columns, each with a name of its own.")
        job = f"{len(labels)} outputs of {n} runs"
        require_floats(COPIES_OF_OUTPUTS * n * len(labels), job, "Give fewer at a time")
        if fitted and len(labels) == fitted.Y.shape[1] == 1:
            labels = list(fitted.Y)
        values, codes = {}, dict(fitted.codes or {}) if fitted else {}
        for name, column in zip(map(str, labels), columns, strict=True):
            if not fitted and (words := _words(column)):
                codes[name] = binary_codes(name, words)
            if name in codes:
                column = [codes[name].get(cell, cell) for cell in plain(column)]
            values[name] = vector = finite_array(column, f"The output {name!r} of {what}")
            if vector.shape != (n,):
                raise InputError(
                    f"The output {name!r} of {what} has shape {vector.shape}, and X{suffix} has "
                    f"{n} rows. Give a row for each run, and a column for each output."
                )
            if n and not is_constant(vector):
                require_usual_range(vector, f"the output {name!r}")
        parts = (
            {f"the output {k!r}": v for k, v in Y.items()} if isinstance(Y, Mapping) else {what: Y}
        )
        require_same_rows({f"X{suffix}": X, **parts})
        index = row_index(Y) if row_index(X) is None else row_index(X)
        return cls(X, pd.DataFrame(values, index=index), codes), labels


def _words(values: Any) -> set[str]:
    """The labels among some values, unless there are numbers too."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "OUT":
        return set()
    cells = np.asarray(plain(values), dtype=object).ravel()
    is_text = any(isinstance(cell, str) for cell in cells)
    if not is_text or pd.notna(pd.to_numeric(cells, errors="coerce")).any():
        return set()
    return {str(cell) for cell in cells if isinstance(cell, str)}


def _columns(Y: Any, what: str) -> tuple[list[Any], list[Any]]:
    if labels := column_labels(Y):
        is_sample = hasattr(Y, "getDescription")
        return labels, list(np.asarray(Y).T) if is_sample else [Y[label] for label in labels]
    table = np.asarray(plain(Y), dtype=object) if _words(Y) else real_array(Y, what)
    if table.ndim not in (1, 2):
        raise InputError(f"{what} has shape {table.shape}. Give it the shape (runs, outputs).")
    columns, name = list(np.atleast_2d(table.T)), getattr(Y, "name", None)
    if len(columns) == 1:
        return ["y" if name is None else name], columns
    return [f"y{k}" for k in range(len(columns))], columns


@dataclass(frozen=True)
class Campaign:
    """``template`` holds the settings of every fit, and ``groups`` labels runs that go together."""

    runs: RunFrames
    test: RunFrames | None
    groups: Any
    template: RGSRegressorCV
    weights: Any = None

    def varying(self) -> list[str]:
        return [name for name, y in self.runs.Y.items() if not is_constant(y.to_numpy())]

    def changed(self, **settings: Any) -> "Campaign":
        return replace(self, template=clone(self.template).set_params(**settings))

    def at(self, rows: Indices) -> "Campaign":
        """Some of the runs."""
        groups, weights = (
            t if t is None else take_rows(t, rows) for t in (self.groups, self.weights)
        )
        runs = RunFrames(*(take_rows(table, rows) for table in self.runs[:2]))
        return replace(self, runs=runs, groups=groups, weights=weights)

    def only(self, names: Sequence[str]) -> "Campaign":
        """Some of the outputs."""
        test = self.test and RunFrames(self.test.X, self.test.Y[list(names)])
        return replace(self, runs=RunFrames(self.runs.X, self.runs.Y[list(names)]), test=test)

    def with_outputs(self, Y: Array, Y_test: Array | None) -> "Campaign":
        """Other outputs of the same runs."""
        test = self.test and RunFrames(self.test.X, pd.DataFrame(Y_test, self.test.Y.index))
        return replace(
            self, runs=RunFrames(self.runs.X, pd.DataFrame(Y, self.runs.Y.index)), test=test
        )

    def fit_each(self) -> list[Output]:
        """The first fit shares out its folds, which also checks the memory; the others go whole."""
        template, serial = self.template, self.changed(n_jobs=1, verbose=False)
        first, *rest = self.runs.Y
        with progress_bar("Outputs", 1 + len(rest), template.verbose and bool(rest)) as bar:
            outputs = [self.only([first])._fit()]
            bar.update()
            calls = (delayed(serial.only([name])._fit)() for name in rest)
            for output in in_parallel(calls, template.n_jobs, ordered=True):
                output.model.set_params(n_jobs=template.n_jobs, verbose=template.verbose)
                outputs.append(output)
                bar.update()
        return outputs

    def _fit(self) -> Output:
        """The fit of the only output. Its warnings are kept, and not given."""
        (X, Y, _), model = self.runs, clone(self.template)
        test = {"X_test": self.test.X, "y_test": self.test.Y.iloc[:, 0]} if self.test else {}
        with held_warnings() as held:
            model.fit(X, Y.iloc[:, 0], groups=self.groups, sample_weight=self.weights, **test)
        said = {str(finding) for finding in model.findings_}
        others = {str(warning): warning for warning in held if str(warning) not in said}
        findings = [Located(finding) for finding in model.findings_]
        y, sobol = record_of(model).sparse_step.y, model.sobol_
        variance = sum(sobol.variances.values()) if sobol.scale else y.var(ddof=1)
        return Output(model, len(y), float(variance), findings, [*others.values()])

    def plain_space(self) -> AnovaSpace:
        """The inputs under their laws, with the Matern kernel. Each fit gives the warnings."""
        X, model = self.runs.X, self.template
        with held_warnings():
            return AnovaSpace.of(
                X, "matern", model.max_order, model.inputs, blocks=model.blocks, centres=MAX_ROWS
            )

    def review(self, model: RGSRegressorCV) -> Review:
        """That of the runs, under the laws of one of their fits."""
        record, Y = record_of(model), self.runs.Y
        codes = None if self.groups is None else group_codes(self.groups, len(Y))
        return Review(record.metamodel.space, record.sparse_step.y, Y.index, codes)
