"""From a table of runs to the indices of all its outputs, in one call."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from rgs_cvx._util.checks import flag
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import DataWarning, InputError, unknown_name
from rgs_cvx._util.labels import coding_note
from rgs_cvx.analysis.campaign import Campaign, RunFrames
from rgs_cvx.analysis.outputs import fit_outputs
from rgs_cvx.analysis.result import Analysis
from rgs_cvx.analysis.stages import earlier_stages
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.estimators.weighting import Weighting
from rgs_cvx.propagation.correlation import CorrelationArgument, correlation_matrix
from rgs_cvx.propagation.propagate import propagate
from rgs_cvx.space.columns import InputTable
from rgs_cvx.space.groups import Group, NamedGroup, as_group
from rgs_cvx.space.inputs import Inputs, InputsArgument


def analyze(
    X: InputTable,
    Y: ArrayLike | Mapping[Any, ArrayLike],
    *,
    inputs: InputsArgument = None,
    sets: Mapping[str, NamedGroup] | None = None,
    groups: ArrayLike | None = None,
    X_test: InputTable | None = None,
    Y_test: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    separate: bool = False,
    learning_curve: bool = False,
    sample_weight: ArrayLike | None = None,
    correlation: CorrelationArgument = None,
    **settings: object,
) -> Analysis:
    """Compute the Sobol indices of one output or of many, as ``rgs-cvx analyze`` does.

    Each output gets the fit of `RGSRegressorCV`. More than 20 related ones, such as the steps of a
    curve, share the fits of a few typical ones.

    Parameters
    ----------
    X : array or DataFrame of shape (n, d)
        The inputs, one run a row.
    Y : array, Series, DataFrame or mapping of columns, of shape (n,) or (n, outputs)
        The outputs. The columns of an array are named "y0", "y1" and so on, and a single one "y".
        An output of two labels is 0 and 1, in their alphabetical order, with a warning.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        The probability law of the inputs, as in `RGSRegressorCV`.
    sets : mapping, optional
        Name -> inputs whose closed and total index are added to the text, the JSON and the report.
        By default they are the groups of a SALib problem.
    groups : array of shape (n,), optional
        A label for each run, as in `RGSRegressorCV.fit`. Runs with the same label are held out
        together.
    X_test, Y_test : tables like X and Y, optional
        A test set, which takes the place of the folds.
    separate : bool, default False
        Fit every output alone, however many there are. Constraints, ``loss``, ``radius``,
        ``max_groups``, ``mus``, ``gammas``, ``sample_weight`` and ``correlation`` imply it.
    learning_curve : bool, default False
        Repeat the analysis on five smaller sets of the runs, to show whether there are enough.
    sample_weight : array of shape (n,), optional
        How much each run counts, as in `RGSRegressorCV.fit`.
    correlation : matrix, mapping or "runs", optional
        Add the Shapley effects under these correlations of the inputs, as in `propagate`. "runs"
        takes them from X.
    **settings
        Any other arguments of `RGSRegressorCV`, such as ``interval_level``, ``constraints`` or
        ``n_jobs``, but not its candidate ``groups``. They apply to every output.

    Returns
    -------
    Analysis
        The indices of each output, with their tables and report.

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or the job is past a size limit.

    Warns
    -----
    ConvergenceWarning, DataWarning
        As a fit does. Among many outputs, one warning stands for the others of its kind.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 2))
    >>> result = rgs.analyze(X, {"sum": X.sum(axis=1), "first": X[:, 0]}, inputs=(0, 1))
    >>> result.outputs["sum"].total.round(1), result.outputs["first"].total.round(1)
    (array([0.5, 0.5]), array([1., 0.]))
    """
    separate, learning_curve = flag(separate, "separate"), flag(learning_curve, "learning_curve")
    runs, labels = RunFrames.of(X, Y)
    template = _template(inputs, settings)
    campaign = Campaign(runs, _test_runs(X_test, Y_test, runs), groups, template, sample_weight)
    weighting = Weighting.of(sample_weight, X, runs.Y)
    separate |= weighting.weights is not None or weighting.kept is not None
    named_sets = _sets(sets, X, template)
    if correlation is not None:
        correlation_matrix(correlation, campaign.plain_space())  # refuses a bad one before any fit
    results = fit_outputs(campaign, separate := separate or correlation is not None)
    if correlation is not None:
        under = partial(propagate, correlation=correlation, verbose=template.verbose)
        found = {n: replace(o, correlated=under(o.model)) for n, o in results.varying.items()}
        results = replace(results, fitted={**results.fitted, **found})
    results = replace(results, sets=results.first.sobol.sets if sets is None else named_sets)
    if learning_curve:
        counted = campaign if weighting.positions is None else campaign.at(weighting.positions)
        stages = earlier_stages(counted, results, separate)
        results = replace(results, stages=stages)
    results = replace(results, notes=[coding_note(*pair) for pair in (runs.codes or {}).items()])
    for warning in [*map(DataWarning, results.notes), *results.distinct_warnings()]:
        warnings.warn(warning, stacklevel=2)
    if constant := [name for name in results.fitted if name not in results.varying]:
        message = f"Constant outputs have no indices: {listed(constant)}."
        warnings.warn(message, DataWarning, stacklevel=2)
    return Analysis(results, campaign, labels)


def _template(inputs: InputsArgument, settings: dict[str, Any]) -> RGSRegressorCV:
    known = RGSRegressorCV().get_params()
    for name in settings.keys() - known.keys():
        raise unknown_name("setting", name, known)
    # Every fit needs the splits, and a generator gives them once.
    settings = settings | {k: list(v) for k, v in settings.items() if isinstance(v, Iterator)}
    if isinstance(settings.get("constraints"), list | tuple) and not settings["constraints"]:
        del settings["constraints"]
    return RGSRegressorCV(inputs=inputs, **settings)


def _test_runs(X: InputTable | None, Y: Any, runs: RunFrames) -> RunFrames | None:
    if X is None and Y is None:
        return None
    if X is None or Y is None:
        raise InputError("A test set needs both X_test and Y_test. Give both, or neither.")
    test = RunFrames.of(X, Y, runs)[0]
    if missing := [name for name in runs.Y if name not in test.Y]:
        raise InputError(f"Y_test lacks {listed(missing)}. Give it the columns of Y, by name.")
    return test


def _sets(sets: object, X: InputTable, template: RGSRegressorCV) -> dict[str, Group]:
    if sets is None:
        return {}
    if not isinstance(sets, Mapping):
        raise InputError(f"sets is {sets!r}. Give a mapping such as {{'size': ['a', 'b']}}.")
    names = Inputs.of(X, template.inputs, template.blocks, None).names if sets else ()
    return {str(name): as_group(members, names) for name, members in sets.items()}
