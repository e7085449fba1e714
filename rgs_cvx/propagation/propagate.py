"""The entry point: other laws for a fitted model, and what to warn of."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from rgs_cvx._util.checks import Array, flag, real_number, whole_number
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx.estimators.base import BaseRGS, effect_error_of, noise_of, record_of
from rgs_cvx.optim.losses import Quantile
from rgs_cvx.propagation.copula import Copula
from rgs_cvx.propagation.correlation import CorrelationArgument, correlation_matrix
from rgs_cvx.propagation.question import Question
from rgs_cvx.propagation.result import Propagation
from rgs_cvx.sensitivity.design.coverage import WIDEST_STRETCH
from rgs_cvx.sensitivity.indices import exact_indices
from rgs_cvx.sensitivity.prediction_error import EffectError
from rgs_cvx.sensitivity.scatter import NOTABLE_NOISE
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.inputs import InputsArgument
from rgs_cvx.space.laws import Categorical, Law
from rgs_cvx.space.quadrature import Atoms
from rgs_cvx.space.quantiles import is_numeric

# A new law may put this much more of its probability beyond the runs than the fitted one did.
FURTHER = 0.01
LEVELS = (np.arange(4000) + 0.5) / 4000
DEPENDENT = ("correlated", "dependent", "fractions", "computed_column", "one_hot")


def propagate(
    model: BaseRGS,
    inputs: InputsArgument = None,
    correlation: CorrelationArgument = None,
    threshold: float | None = None,
    *,
    seed: int = 0,
    verbose: bool = True,
) -> Propagation:
    """Find the law of a fitted model's output, and what drives it, with no new fit.

    Parameters
    ----------
    model : RGSRegressor or RGSRegressorCV
        A fitted estimator. The output is what its ``predict`` gives.
    inputs : law, list or mapping of laws, or SALib problem dict, optional
        Other laws, in the forms that the estimators take. An input that is left out keeps the law
        of the fit. ``{value: 1}`` holds an input at one value.
    correlation : matrix, mapping or "runs", optional
        The correlations of the inputs' normal scores, under a Gaussian copula: a matrix, a
        DataFrame by name, or pairs as in ``{("a", "b"): 0.7}``. "runs" estimates them from the runs
        of the fit. By default the inputs are independent.
    threshold : float, optional
        Adds the probability of an output above it. The indices are then those of that event.
    seed : int, default 0
        The same seed gives the same figures.
    verbose : bool, default True
        Show the progress of long work on standard error.

    Returns
    -------
    Propagation
        The mean, the standard deviation, quantiles, the probability and the indices.

    Raises
    ------
    InputError
        If a law or the correlation matrix cannot be used.

    Warns
    -----
    DataWarning
        If a law reaches where there are no runs.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = rgs.design({"a": (0, 1), "b": (0, 1)}, 20)
    >>> model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(X, X.a + X.b)
    >>> round(rgs.propagate(model, threshold=1.6).probability, 2)
    0.08
    >>> rgs.propagate(model, inputs={"b": (0.25, 0.75)}).total.round(2)
    array([0.8, 0.2])
    """
    if not (isinstance(model, BaseRGS) and model.__sklearn_is_fitted__()):
        raise InputError(f"This is no fitted estimator of ours, but a {type(model).__name__}.")
    model = copy(model)  # the figures come later, and must not follow a later fit
    metamodel, name = record_of(model).metamodel, model.output_name_ or "y"
    space, link = metamodel.space, model._link()
    laws, matrix = _new_laws(space, inputs), correlation_matrix(correlation, space)
    copula = Copula(metamodel, laws, matrix)
    warned = [*_beyond_the_runs(copula)]
    if correlation is None and any(finding.kind in DEPENDENT for finding in model.findings_):
        warned.append(
            "The inputs are dependent in the runs, and are taken as independent here. That reaches "
            "where there are no runs. Give `correlation`, such as 'runs'."
        )
    for message in warned:
        warnings.warn(message, DataWarning, stacklevel=2)
    question = Question(
        metamodel,
        link,
        exact_indices(metamodel) if model.sobol_.is_exact else model.sobol_,
        partial(_error_of, model),
        f"the {link._response} of {name}" if link._scale else name,
        copula,
        matrix,
        None if threshold is None else real_number(threshold, "threshold"),
        whole_number(seed, "seed", 0),
        flag(verbose, "verbose"),
        (*warned, *_caveats(model, correlation, matrix)),
    )
    return Propagation(question)


def _error_of(model: BaseRGS) -> EffectError | None:
    """A process describes the mean, and so says nothing of a fitted quantile."""
    error = None if isinstance(model.loss, Quantile) else effect_error_of(model)
    return error if error and error.posterior else None


def _new_laws(space: AnovaSpace, inputs: InputsArgument) -> dict[int, Law]:
    old, owners = space.inputs, {c: a for a, own in enumerate(space.members) for c in own}
    given = old.others(inputs, space.design)
    for c, law in given.items():
        name, fitted = old.columns[c], old.laws[c]
        if space.law(owners[c]) is None:
            raise InputError(
                f"{name!r} is in a block, whose law is that of its runs. Leave it out."
            )
        if isinstance(fitted, Categorical):
            atoms = law.measure
            if not isinstance(atoms, Atoms) or fitted.outside(law.from_unit(atoms.nodes)).any():
                raise InputError(
                    f"{name!r} is categorical. Give it a mapping from {listed(fitted.labels)} to "
                    "their probabilities."
                )
        elif not is_numeric(law):
            raise InputError(f"{name!r} is a number. Give it a law of numbers, not of labels.")
    return {owners[c]: law for c, law in given.items()}


def _beyond_the_runs(copula: Copula) -> Iterator[str]:
    """An input that seems inert can have an effect out there, so each new law is looked at."""
    space, fitted = copula.space, copy(copula)
    fitted.laws = {}
    for a in copula.laws:
        law, runs = space.law(a), np.unique(space.column(space.design, a))
        assert law
        new, old = (
            _unseen(of.on_unit_scale(a, LEVELS), runs, isinstance(law, Categorical))
            for of in (copula, fitted)
        )
        if new > old + FURTHER:
            yield (
                f"{new:.0%} of the new law of {space.inputs.names[a]!r} lies where there are no "
                "runs, so the metamodel is a guess there. Add runs, as with `design`."
            )


def _unseen(values: Array, runs: Array, is_label: bool) -> float:
    """The share of some values that lie beyond the runs, or inside a wide stretch without any."""
    is_wide = np.r_[True, is_label | (np.diff(runs) > WIDEST_STRETCH * np.ptp(runs)), True]
    below, above = (np.searchsorted(runs, values + shift) for shift in (-1e-9, 1e-9))
    return float(np.mean((below == above) & is_wide[below]))


def _caveats(model: BaseRGS, correlation: object, matrix: Array) -> Iterator[str]:
    if isinstance(correlation, str):
        names, n = (
            model.sobol_.names,
            len(np.unique(record_of(model).metamodel.space.design, axis=0)),
        )
        pairs = [
            f"{names[a]} and {names[b]} {matrix[a, b]:+.2f}"
            for a, b in np.argwhere(np.triu(matrix, 1))
        ]
        yield (
            f"The correlations are estimated from the runs, each to about {n**-0.5:.2f} or better, "
            f"which the errors leave out: {'; '.join(pairs[:6])}{'; ...' * bool(pairs[6:])}."
            if pairs
            else "The runs show no clear correlation, so the inputs are taken as independent."
        )
    if (noise := noise_of(model)).share >= NOTABLE_NOISE:
        yield (
            f"This is the law of the mean output. Single runs scatter around it with a standard "
            f"deviation of about {noise.sd:.2g}, which these figures leave out."
        )
    yield from (finding.message for finding in model.findings_ if finding.kind != "correlated")
