"""What a fitted model would have been at other penalties or length scales."""

from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.threads import threads_for
from rgs_cvx.estimators.base import BaseRGS, record_of
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.gp.covariance import gram_of, multiples_of
from rgs_cvx.gp.learner import learning_rows
from rgs_cvx.gp.posterior import Dense
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.path import solve_path
from rgs_cvx.optim.problem import null_gradients
from rgs_cvx.space.groups import Group
from rgs_cvx.space.kernels import LENGTH_SCALES, WITHOUT_SCALE, Kernel

# The path goes on to a mu this many times below the chosen one. A figure needs no tight gap.
PATH_POINTS, PATH_BEYOND, PATH_TOLERANCE = 20, 4.0, 1e-4
# Odd counts put the fitted model at the centre of the map.
LAMBDA_FACTORS, SCALE_FACTORS = 10.0 ** np.linspace(-2, 2, 17), 2.0 ** np.linspace(-2, 2, 9)


def path_through(model: BaseRGS) -> tuple[Array, dict[Group, Array]]:
    """Multiples of the model's mu, and the sd over the design of each component at each."""
    record = record_of(model)
    is_variant = model.loss or record.metamodel.space.inputs.weights is not None
    if is_variant or model.constraints or model.status_ is not None:
        raise InputError(
            "A path would ignore this model's constraints, weights or loss. Plot one of solve_path."
        )
    if getattr(model, "approximation_", None):
        raise InputError("A path needs the exact matrices. Fit the model with max_centres=None.")
    y, groups, mu, gamma, radius = record.sparse_step
    if not mu.any():
        if model.support_:
            raise InputError(
                "The model has mu = 0, which has no multiples. Plot one of solve_path."
            )
        return np.empty(0), {}
    grams = Grams.checked(
        record.metamodel.space.changed(groups=groups).products().made_definite(record.jitter)
    )
    top = np.max(null_gradients(grams, y, np.arange(len(y)))[mu > 0] / mu[mu > 0])
    factors = np.geomspace(max(top, 1.0), min(top, 1.0) / PATH_BEYOND or 1.0, PATH_POINTS)
    path = solve_path(
        grams,
        y,
        factors,
        [1.0],
        mu_weights=mu,
        gamma_weights=gamma,
        radius=radius,
        tol=PATH_TOLERANCE,
    )
    thetas = {v: np.array([s.theta[v] for s in path]) for v in range(len(groups))}
    return factors, {
        groups[v]: (theta @ grams.matrix(v)).std(axis=1)
        for v, theta in thetas.items()
        if theta.any()
    }


def likelihood_surface(model: RGSRegressorCV) -> tuple[Array, Array, Array]:
    """Lambdas, factors of the length scales, and the loss of log likelihood at each pair.

    The variances of the selected groups are held at those of the adaptive fit.
    """
    assert model.lambda_ is not None and model.lambda_weights_ is not None
    record = record_of(model)
    y = record.sparse_step.y if model.guide_outputs_ is None else model.guide_outputs_
    space = record.metamodel.space.changed(groups=model.support_)
    if model.guide_outputs_ is not None:
        space = space.at(record.metamodel.centres[: len(y)])
    rows = learning_rows(space, y)
    precisions = space.inputs.weights if model.guide_outputs_ is None else None
    noise = len(y) / (1.0 if precisions is None else precisions[rows])
    unit = multiples_of(space, dict.fromkeys(model.support_, 1.0))
    variances = {group: 1 / weight / unit[group] for group, weight in model.lambda_weights_.items()}
    scalable = {
        a: centred.kernel
        for a, centred in enumerate(space.kernels)
        if isinstance(centred.kernel, Kernel) and centred.kernel.name not in WITHOUT_SCALE
    }
    lambdas, losses, standard = model.lambda_ * LAMBDA_FACTORS, [], (y[rows] - y.mean()) / y.std()
    with threads_for(len(rows)):
        for factor in SCALE_FACTORS:
            kernels = {
                a: replace(k, length_scale=float(np.clip(factor * k.length_scale, *LENGTH_SCALES)))
                for a, k in scalable.items()
            }
            trial = space.changed(kernels, rows=rows)
            K = gram_of(trial, multiples_of(trial, variances))
            losses.append([Dense(K, noise * x, standard).loss for x in lambdas])
    return lambdas, SCALE_FACTORS, np.array(losses) - np.min(losses)
