"""Replicated experiments on functions with known indices."""

from __future__ import annotations

import inspect
import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from joblib import delayed
from tqdm import tqdm

from rgs_cvx._util.checks import MIN_ROWS, positive_number, whole_number
from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx._util.parallel import count_workers, in_parallel
from rgs_cvx.studies.checkpoints import Checkpoints
from rgs_cvx.studies.experiment import Design, Experiment, NoiseLaw
from rgs_cvx.studies.identity import settings_of
from rgs_cvx.studies.indicators import FAILED, Indicator, Measurement, StudyEstimator
from rgs_cvx.studies.known_functions import KnownFunction
from rgs_cvx.studies.summaries import SETTING

# Every fit is listed in memory before the first one runs.
MAX_FITS = 1_000_000
# A stored result records these quantiles. They avoid round numbers, where discrete laws jump.
LAW_LEVELS = (0.0013, 0.0917, 0.2891, 0.4987, 0.7079, 0.9103, 0.9987)


def run_study(
    estimators: Mapping[str, StudyEstimator],
    functions: KnownFunction | Sequence[KnownFunction],
    sizes: int | Sequence[int],
    noises: float | Sequence[float] = 0.0,
    replications: int = 100,
    *,
    design: Literal["lhs", "maximin", "optimised"] | Design = "lhs",
    noise_law: NoiseLaw | None = None,
    indicators: Mapping[str, Indicator] | None = None,
    selection_order: int = 3,
    test_set: bool = False,
    seed: int = 0,
    folder: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    verbose: bool = True,
) -> pd.DataFrame:
    """Fit every estimator to the same noisy samples, and measure it.

    Parameters
    ----------
    estimators : mapping
        Name -> any scikit-learn regressor, or anything with ``fit(X, y)`` that then has
        ``sobol_.terms``, or ``sobol_.first_order`` and ``sobol_.total``. It is copied for each fit.
        If its ``random_state`` is None, the copy is seeded; if its ``inputs`` is, the copy gets the
        function's. A function without any has inputs uniform on [0, 1]: give ``inputs=(0, 1)`` to
        this package's estimators then.
    functions : KnownFunction, or a list of them
        The functions to sample.
    sizes : int, or a list of them
        The number of runs in a sample.
    noises : float, or a list of them, default 0
        The standard deviation of the Gaussian noise added to the output, or the factor on the draws
        of ``noise_law``.
    replications : int, default 100
        The number of samples for each setting.
    design : {"lhs", "maximin", "optimised"} or callable, default "lhs"
        A random Latin hypercube, one whose points are then moved apart by swaps, that of `design`,
        or your own ``design(n, dimension, rng)``, which returns points of the unit cube. It applies
        to the runs and to the test set. The fresh points of the indicators are always "lhs".
    noise_law : callable, optional
        ``noise_law(X, rng)`` draws one number for each row of X. By default they are standard
        normal.
    indicators : mapping, optional
        Name -> ``indicator(model, function, X, y)``, which returns a number for a model that was
        fitted to X and y.
    selection_order : int, default 3
        "pSel_small" counts over all the small groups of up to this many inputs.
    test_set : bool, default False
        Pass a second sample of the same size to ``fit``, as ``X_test`` and ``y_test``.
    seed : int, default 0
        A sample depends only on this, the function's name, its size, design and replication.
    folder : path, optional
        Keep each fit's results there as it ends, and skip those already there.
    n_jobs : int, optional
        The number of workers for joblib, whose active backend is used.
    verbose : bool, default True
        Show progress on standard error.

    Returns
    -------
    DataFrame
        One row per number: function, n, noise, estimator, replication, indicator, value, term,
        truth and message. Among the indicators are the paper's "GE" (the summed squared error of
        the indices), "R2" and "ER", and "input_error", the summed squared error of the first-order
        and total indices. A fit that raised has one row, "failed", with its message. See
        `summarise_study` and `compare_study`.

    Raises
    ------
    InputError
        If ``folder`` holds results that were made with other settings.

    Warns
    -----
    DataWarning
        If any fit failed. A later call tries those again.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> estimators = {"fixed": rgs.RGSRegressor(inputs=(0, 1))}
    >>> function = rgs.KnownFunction.ishigami()
    >>> results = rgs.run_study(estimators, function, 20, replications=2, verbose=False)
    >>> rgs.summarise_study(results).query("indicator == 'GE'")["count"].tolist()
    [2]
    """
    by_name = _checked(estimators, functions)
    experiment = Experiment.of(seed, design, noise_law, indicators, selection_order, test_set)
    for name, estimator in estimators.items():
        if test_set and not _takes_test_set(estimator):
            raise InputError(f"The fit of {name!r} takes no X_test. Leave test_set out.")
    settings: list[Mapping[Any, Any]] = [
        by_name,
        dict.fromkeys(whole_number(n, "A size", MIN_ROWS) for n in _listed(sizes)),
        dict.fromkeys(positive_number(s, "A noise", or_zero=True) for s in _listed(noises)),
        estimators,
    ]
    count = whole_number(replications, "replications", 1) * math.prod(map(len, settings))
    if not 0 < count <= MAX_FITS:
        raise InputError(f"The study has {count} fits. Give from 1 to {MAX_FITS}.")
    workers, shared, asked = count_workers(n_jobs), experiment.key(), experiment.setup()
    # Replications come outermost, so that an interrupted study has some of every setting.
    keys = [
        {**dict(zip(SETTING, setting, strict=True)), "replication": replication, **shared}
        for replication, *setting in product(range(replications), *settings)
    ]
    prints = {name: _fingerprint(function) for name, function in by_name.items()}
    described = {name: settings_of(estimator) for name, estimator in estimators.items()}

    def setup(key: Mapping[str, Any]) -> dict[str, Any]:
        fingerprint, arguments = prints[key["function"]], described[key["estimator"]]
        return {**asked, **fingerprint, "settings": arguments}

    store = None if folder is None else Checkpoints(Path(folder))
    found = [store.read(key, setup(key)) if store else None for key in keys]
    pending = [(k, key) for k, key in enumerate(keys) if found[k] is None]
    calls = (
        delayed(_replicate)(
            k, experiment, estimators[key["estimator"]], by_name[key["function"]], key
        )
        for k, key in pending
    )
    done = count - len(pending)
    is_shown = verbose and sys.stderr is not None
    bar = tqdm(total=count, initial=done, unit="fit", disable=not is_shown, mininterval=1)
    # Threads restore the warning filters out of turn, so the user's are kept around them all.
    with bar, _without_findings():
        for k, result in in_parallel(calls, workers, ordered=False) if pending else ():
            found[k] = result
            if store and result[0].indicator != FAILED:
                store.write(keys[k], setup(keys[k]), result)
            bar.update()
    labels = [*SETTING, "replication"]
    rows = [
        (*(key[label] for label in labels), *measure)
        for key, result in zip(keys, found, strict=True)
        for measure in result or ()
    ]
    results = pd.DataFrame(rows, columns=[*labels, *Measurement._fields])
    _warn_of_failures(results, count)
    return results


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Sequence | np.ndarray) else [values]


def _checked(estimators: object, functions: object) -> dict[str, KnownFunction]:
    if not isinstance(estimators, Mapping) or not all(
        isinstance(name, str) and hasattr(estimator, "fit")
        for name, estimator in estimators.items()
    ):
        raise InputError("estimators must map names to estimators, as {'ours': RGSRegressorCV()}.")
    listed = _listed(functions)
    if not all(isinstance(function, KnownFunction) for function in listed):
        raise InputError("functions must be KnownFunction objects, as KnownFunction.sobol_g().")
    by_name = {function.name: function for function in listed}
    if len(by_name) < len(listed):
        raise InputError("Two functions have the same name. Give each its own.")
    return by_name


def _takes_test_set(estimator: StudyEstimator) -> bool:
    arguments = inspect.signature(estimator.fit).parameters.values()
    return any(a.name == "X_test" or a.kind is a.VAR_KEYWORD for a in arguments)


def _fingerprint(function: KnownFunction) -> dict[str, Any]:
    """Numbers that change if the function, its indices or its laws do."""
    points = np.arange(1, 16 * function.dimension + 1) * (np.sqrt(5) - 1) / 2 % 1
    values = np.abs(function(function.quantiles(points.reshape(16, -1)))) / function.sd
    probe = float(values @ np.arange(1, 17) + function.sd + np.sum(function.total**2))
    if function.inputs is None:
        return {"probe": probe}
    levels = np.outer(LAW_LEVELS, np.ones(function.dimension))
    return {"probe": probe, "laws": function.quantiles(levels).T.tolist()}


def _without_findings() -> AbstractContextManager[None]:
    """A low Q2 or an empty selection is a result here, and the indicators show it."""
    return warnings.catch_warnings(action="ignore", category=DataWarning)


def _replicate(
    position: int, experiment: Experiment, *arguments: Any
) -> tuple[int, list[Measurement]]:
    with _without_findings():
        return position, experiment.measured(*arguments)


def _warn_of_failures(results: pd.DataFrame, count: int) -> None:
    if len(failures := results[results["indicator"] == FAILED]):
        first = failures.iloc[0]
        warnings.warn(
            f"{len(failures)} of the {count} fits failed, and are the rows whose indicator is "
            f"'failed'. The first is {first.estimator!r} on {first.function!r}, with "
            f"n = {first.n}, noise = {first.noise:g} and replication = {first.replication}: "
            + first.message,
            DataWarning,
            stacklevel=3,
        )
