"""The local search for the likeliest parameters, by Fisher's scoring with damped steps."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from rgs_cvx._util.checks import Array
from rgs_cvx.gp.posterior import Dense, Effects
from rgs_cvx.gp.search.parameters import Parameters, Prior
from rgs_cvx.gp.search.trial import Trial

# A search ends when a step promises less than this much log likelihood. A parameter that is off by
# one standard error costs 0.5.
MAX_STEPS, LEAST_GAIN = 40, 0.3
# The longest step, in the usual uncertainty of each parameter.
LONGEST = 4.0
# Of the finite differences in the bends.
BEND_STEP = 1e-6

# Gives the covariance of the signal, and a function that yields what its derivatives do to a fit,
# in the order of the parameters. Both last until the next call.
Changes = Callable[[Dense], Iterable[Effects]]
Signal = Callable[[Parameters], tuple[Array, Changes]]


def likeliest(trial: Trial, signal: Signal) -> Trial:
    """Levenberg and Marquardt's method: steps are damped more after one that disappoints."""
    prior = trial.prior
    x, damping = np.clip(trial.point.flat(), *prior.bounds), 1.0
    best, least, promised, gradient, information = x, np.inf, np.inf, 0 * x, prior.metric
    for _ in range(MAX_STEPS):
        tried = replace(trial, point=trial.point.like(x))
        (gram, changes), (charge, pull, stiffness) = signal(tried.point), prior(x)
        fit = tried.posterior(gram)
        gain = least - fit.loss - charge
        if promised < np.inf:
            damping *= max(1 / 3, 1 - (2 * gain / promised - 1) ** 3) if gain > 0 else 4
        if gain > 0:
            best, least = x, fit.loss + charge
            if gain < LEAST_GAIN:
                break
            gradient, information = scores(tried, fit, changes)
            gradient, information = gradient + pull, information + stiffness
        while True:
            step = _step(best, gradient, information + damping * prior.metric, prior)
            if not np.abs(step / prior.units).max() > LONGEST:
                break
            damping *= 2
        x, promised = best + step, -float(step @ (gradient + information @ step / 2))
        if not promised > LEAST_GAIN:
            break
    occam = prior.narrowing(information, stiffness)
    return replace(trial, point=trial.point.like(best), loss=least, occam=occam)


def _step(x: Array, gradient: Array, curvature: Array, prior: Prior) -> Array:
    """Newton's step. A parameter that would pass a bound stops there, and the others go again."""
    step, free = np.zeros(len(x)), np.full(len(x), True)
    low, high = prior.bounds - x
    while free.any():
        pull = gradient + curvature @ (step * ~free)
        step[free] = -lapack.dgesv(curvature[free][:, free], pull[free])[2]
        if not (stopped := (step < low) | (step > high)).any():
            break
        step, free = np.clip(step, low, high), free & ~stopped
    return step


def scores(trial: Trial, fit: Dense, changes: Changes) -> tuple[Array, Array]:
    """The gradient of the loss of ``fit``, and the average information, which acts as its Hessian.

    The information needs only the derivatives' images of the coefficients (Gilmour, Thompson and
    Cullis, Biometrics 51, 1995).
    """
    point, slopes, weights = trial.point, fit.slopes, fit.coefficients
    # The noise level and then each bend move the outputs and the noise of the runs.
    steps = np.vstack([0 * point.bends, BEND_STEP * np.eye(len(point.bends))])
    at, *nearby = (np.array(trial.response.at(point.bends + step)) for step in steps)
    moves = np.array([at * [[0], [1]], *((other - at) / BEND_STEP for other in nearby)])
    outputs, noises = moves[:, 0], moves[:, 1] * np.exp(point.noise)
    gradient = noises @ slopes.diagonal() + outputs @ weights / fit.amplitude
    table = np.vstack([*changes(fit), np.c_[gradient, noises * weights - 2**0.5 * outputs]])
    gradient, images = table[:, 0], table[:, 1:]
    if trial.response.noise:  # then a larger share of noise is a smaller amplitude
        gradient[-1] += fit.strain
        images[-1] -= at[0] - fit.intercept
        return gradient, images @ fit.precision @ images.T / 2 / fit.amplitude
    # The amplitude is at its likeliest, so a change along the outputs themselves costs nothing.
    along = images @ weights / np.sqrt(fit.amplitude * (len(weights) - 1))
    information = images @ fit.precision @ images.T - np.outer(along, along)
    return gradient, information / 2 / fit.amplitude
