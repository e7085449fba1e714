"""The paper's measures of an estimator, for one replication and over many."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.groups import group_label
from rgs_cvx.studies.known_functions import KnownFunction

# The paper's rho: true indices above it are the ones worth selecting.
NOTABLE_INDEX = 1e-4
SETTING = ["function", "n", "noise", "estimator"]


class StudyEstimator(Protocol):
    """Anything that has ``sobol_.terms``, a mapping from group to index, after it is fitted."""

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
    if not hasattr(getattr(model, "sobol_", None), "terms"):
        raise InputError(
            f"{type(model).__name__} has no sobol_.terms after fit. A study needs that mapping "
            "from group to index."
        )
    true, terms = function.sobol, dict(model.sobol_.terms)
    errors = [terms.get(g, 0.0) - true.terms.get(g, 0.0) for g in {**true.terms, **terms}]
    found = [Measurement("GE", float(np.sum(np.square(errors))))]
    if hasattr(model, "predict"):
        on_train, on_fresh = (np.ravel(model.predict(sample.X)) for sample in (train, fresh))
        found += [
            Measurement("R2", 1 - float(np.mean((fresh.y - on_fresh) ** 2) / fresh.y.var())),
            Measurement("ER", float(np.mean((train.exact - on_train) ** 2))),
        ]
    if hasattr(model, "q2_"):
        found.append(Measurement("Q2", float(model.q2_)))
    gaps = [getattr(model, name, None) for name in ("gap_", "selection_gap_")]
    if known := [float(gap) for gap in gaps if gap is not None]:
        found.append(Measurement("gap", max(known)))

    notable = {group: index for group, index in true.terms.items() if index > NOTABLE_INDEX}
    selected = set(getattr(model, "support_", (group for group in terms if terms[group])))
    for name, groups in (("pSel_large", set(notable)), ("pSel_small", set(terms) - set(notable))):
        if groups:
            found.append(Measurement(name, len(groups & selected) / len(groups)))
    intervals = getattr(model, "intervals_", None)
    for group, index in notable.items():
        values = {"index": terms.get(group, 0.0), "selected": group in selected}
        if intervals is not None:
            low, high = intervals.terms.get(group, (0.0, 0.0))[:2]
            values |= {"covered": low <= index <= high, "width": high - low}
        label = group_label(group, true.names)
        found += [Measurement(name, float(value), label, index) for name, value in values.items()]
    for a, index in enumerate(true.total.tolist()):
        values = {"total": sum(s for group, s in terms.items() if a in group)}
        if intervals is not None:
            low, high = intervals.total[a][:2]
            values |= {"total_covered": low <= index <= high, "total_width": high - low}
        found += [
            Measurement(name, float(value), true.names[a], index) for name, value in values.items()
        ]
    return found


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
