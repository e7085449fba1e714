"""The paper's measures of an estimator, for one replication and over many."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.groups import Group, group_label
from rgs_cvx.studies.input_variances import InputVariances
from rgs_cvx.studies.known_functions import KnownFunction

# The paper's rho: true indices above it are the ones worth selecting.
NOTABLE_INDEX = 1e-4
# A normal variable lies within this many standard deviations of its mean 90% of the time.
NORMAL_90 = 1.645
KINDS = ("first_order", "total")
SETTING = ["function", "n", "noise", "estimator"]


class StudyEstimator(Protocol):
    """Anything that has ``sobol_.terms``, or ``sobol_.first_order`` and ``.total``, once fitted."""

    def fit(self, X: Array, y: Array, /) -> object: ...


class Measurement(NamedTuple):
    """One number. ``term`` and ``truth`` are set for those that concern one index."""

    indicator: str
    value: float
    term: str = ""
    truth: float | None = None


class Sample(NamedTuple):
    X: Array
    exact: Array
    y: Array


def measures(
    model: Any, function: KnownFunction, train: Sample, fresh: Sample
) -> list[Measurement]:
    """What can be measured of a fitted ``model``."""
    sobol = getattr(model, "sobol_", None)
    terms = dict(model.sobol_.terms) if hasattr(sobol, "terms") else None
    if terms is not None:
        inputs = range(function.dimension)
        first_order = [terms.get((a,), 0.0) for a in inputs]
        total = [sum(s for group, s in terms.items() if a in group) for a in inputs]
    elif all(np.shape(getattr(sobol, kind, ())) == (function.dimension,) for kind in KINDS):
        first_order, total = model.sobol_.first_order, model.sobol_.total
    else:
        raise InputError(
            f"{type(model).__name__} has no sobol_.terms after fit. A study needs that mapping "
            "from group to index, or sobol_.first_order and sobol_.total with one index per input."
        )
    of_fit = list(_of_fit(model, train, fresh))
    of_inputs = list(_of_inputs(model, function, first_order, total))
    if terms is None or isinstance(function.variances, InputVariances):
        return [*of_fit, *of_inputs]
    error, *of_terms = _of_terms(model, function, terms)
    return [error, *of_fit, *of_terms, *of_inputs]


def _of_fit(model: Any, train: Sample, fresh: Sample) -> Iterator[Measurement]:
    if hasattr(model, "predict"):
        on_train, on_fresh = (np.ravel(model.predict(sample.X)) for sample in (train, fresh))
        yield Measurement("R2", 1 - float(np.mean((fresh.y - on_fresh) ** 2) / fresh.y.var()))
        yield Measurement("ER", float(np.mean((train.exact - on_train) ** 2)))
        if (std := _prediction_std(model, fresh.X)) is not None:
            covered = np.abs(fresh.y - on_fresh) <= NORMAL_90 * std
            yield Measurement("prediction_covered", float(covered.mean()))
    if hasattr(model, "q2_"):
        yield Measurement("Q2", float(model.q2_))
    gaps = [getattr(model, name, None) for name in ("gap_", "selection_gap_")]
    if known := [float(gap) for gap in gaps if gap is not None]:
        yield Measurement("gap", max(known))


def _prediction_std(model: Any, X: Array) -> Array | None:
    if "return_std" not in inspect.signature(model.predict).parameters:
        return None
    try:
        return np.ravel(model.predict(X, return_std=True)[1])
    except (InputError, NotImplementedError):  # this way of fitting gives none
        return None


def _of_terms(
    model: Any, function: KnownFunction, terms: Mapping[Group, float]
) -> Iterator[Measurement]:
    """GE comes first."""
    true = function.sobol
    errors = [terms.get(g, 0.0) - true.terms.get(g, 0.0) for g in {**true.terms, **terms}]
    yield Measurement("GE", float(np.sum(np.square(errors))))
    notable = {group: index for group, index in true.terms.items() if index > NOTABLE_INDEX}
    selected = set(getattr(model, "support_", (group for group in terms if terms[group])))
    for name, groups in (("pSel_large", set(notable)), ("pSel_small", set(terms) - set(notable))):
        if groups:
            yield Measurement(name, len(groups & selected) / len(groups))
    intervals = getattr(model, "intervals_", None)
    for group, index in notable.items():
        values = {"index": terms.get(group, 0.0), "selected": group in selected}
        if intervals is not None:
            low, high = intervals.terms.get(group, (0.0, 0.0))[:2]
            values |= {"covered": low <= index <= high, "width": high - low}
        label = group_label(group, true.names)
        yield from (Measurement(name, float(value), label, index) for name, value in values.items())


def _of_inputs(
    model: Any, function: KnownFunction, first_order: list[float], total: list[float]
) -> Iterator[Measurement]:
    error, doubt = 0.0, getattr(function.variances, "error", 0.0)
    for kind, estimates in (("total", total), ("first_order", first_order)):
        intervals = getattr(getattr(model, "intervals_", None), kind, None)
        for a, index in enumerate(getattr(function, kind).tolist()):
            values = {kind: estimates[a]}
            if intervals is not None:
                low, high = intervals[a][:2]
                values[f"{kind}_width"] = high - low
                # A truth from sampling cannot judge an interval that is narrower than its error.
                if high - low >= 2 * doubt or not low - doubt <= index <= high + doubt:
                    values[f"{kind}_covered"] = low <= index <= high
            yield from (Measurement(name, float(v), f"x{a}", index) for name, v in values.items())
            error += (estimates[a] - index) ** 2
    yield Measurement("input_error", float(error))


def summarise_study(results: pd.DataFrame) -> pd.DataFrame:
    """Average a study over its replications.

    Parameters
    ----------
    results : DataFrame
        The table that `run_study` returns.

    Returns
    -------
    DataFrame
        One row per setting, indicator and term, with ``truth``, ``mean``, ``sd``, ``count`` and
        ``se``. ``sd`` is the spread over replications, which the paper calls an index's standard
        error. ``se`` is the Monte Carlo error of ``mean``.
    """
    keys = [*SETTING, "indicator", "term"]
    if not {*keys, "truth", "value"} <= set(getattr(results, "columns", ())):
        raise InputError("Give the table that run_study returns, with all its columns.")
    summary = results.groupby(keys, sort=False, as_index=False, dropna=False).agg(
        truth=("truth", "first"),
        mean=("value", "mean"),
        sd=("value", "std"),
        count=("value", "size"),
    )
    return summary.assign(se=summary["sd"] / np.sqrt(summary["count"]))
