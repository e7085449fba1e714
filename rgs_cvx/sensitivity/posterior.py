"""Draws of the Sobol indices from the posterior of a Gaussian-process ANOVA model.

Each group is expanded in orthonormal features, so that the variance of a drawn component is a sum
of squares. The variances of the groups and of the noise are drawn too, by Metropolis steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from rgs_cvx._util.checks import Array
from rgs_cvx._util.memory import WORKING_MATRICES
from rgs_cvx.model.training import Training
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.adaptive.evidence import factorised, loss_and_amplitude
from rgs_cvx.tuning.adaptive.learning import (
    MAX_CANDIDATES,
    NOISE_BOUNDS,
    group_prior,
    learn_on,
    learning_floats,
    learning_rows,
)
from rgs_cvx.tuning.folds import canonical_order

# More features follow rougher components, and more sweeps steady the quantiles. Both cost time.
FEATURES_PER_INPUT, FEATURES_PER_GROUP = 48, 300
BURN_IN, SWEEPS, DRAWS_PER_SWEEP = 10, 60, 25
# Half of the prior on a group's log variance is flat over this range, so that a group which the
# first step overlooked can still appear.
FLAT_RANGE = (-20.0, 0.0)
# Proposals of several sizes suit both sharp and flat posteriors. They affect only the mixing.
STEP_SIZES, DECAY_STEP = (0.7, 2.0, 6.0), 0.25
# A normal prior on the log decay. Below 0 it leans to kernels rougher than the learned ones.
DECAY_CENTRE, DECAY_SPREAD = -0.2, 0.4


class Posterior(NamedTuple):
    """``draws`` has a row of indices per draw and a column per modelled group."""

    groups: list[Group]
    draws: Array
    noise_share: float  # of the variance of y
    n_rows: int
    possible: set[Group]  # the groups that could have an effect, modelled or not


def posterior_floats(space: AnovaSpace) -> int:
    """The numbers held by `index_draws`. It makes five copies of the features."""
    n, count = len(space.design), min(len(space.groups), MAX_CANDIDATES + 2 * len(space.kernels))
    return learning_floats(space) + 5 * count * FEATURES_PER_GROUP * n + WORKING_MATRICES * n**2


def index_draws(training: Training, rng: np.random.Generator) -> Posterior:
    space, y, learned = training.space, training.y, learn_on(training, training.every_row)
    if not learned.expected:
        return Posterior([], np.empty((1, 0)), 0.0, len(y), set())
    ranked = sorted(learned.expected, key=lambda group: -learned.expected[group])
    singles = [group for group in ranked if len(group) == 1]
    groups = list(dict.fromkeys([*learned.variances, *singles, *ranked[:MAX_CANDIDATES]]))
    order = canonical_order(space, y)
    space, y = space.changed(learned.kernels, rows=order), (y[order] - y.mean()) / y.std()
    of_input = cache(lambda a: space.kernels[a].features(space.column(space.design, a)))
    expansions = [
        _tensor_features([of_input(a) for a in space.input_order if a in group]) for group in groups
    ]
    rows = learning_rows(space, y)
    chain = _Chain(
        [_Expansion(values, functions[rows]) for values, functions in expansions], y[rows], rng
    )
    expected = np.log([learned.expected[group] for group in groups])
    start = np.log([learned.variances.get(group, learned.noise / len(y)) for group in groups])
    features = np.hstack([functions for _, functions in expansions])
    firsts = np.cumsum([0, *(len(values) for values, _ in expansions[:-1])])
    draws, shares = [], []
    for spectrum, noise, amplitude in chain.states(start, np.log(learned.noise), expected):
        squares = spectrum[:, None] * _draws(features * np.sqrt(spectrum), noise, y, rng) ** 2
        parts = np.add.reduceat(squares, firsts)
        draws.append((parts / parts.sum(axis=0)).T)
        shares.append(noise * amplitude)
    return Posterior(groups, np.vstack(draws), float(np.mean(shares)), len(y), set(ranked))


class _Expansion(NamedTuple):
    """A group's kernel: eigenvalues, and orthonormal functions at the rows."""

    values: Array
    functions: Array

    def spectrum(self, log_variance: float, log_decay: float) -> Array:
        """The eigenvalues raised to a power, which makes the kernel rougher or smoother."""
        powers = self.values ** np.exp(log_decay)
        return np.exp(log_variance) * powers / powers.sum()

    def gram(self, log_variance: float, log_decay: float) -> Array:
        scaled = self.functions * np.sqrt(self.spectrum(log_variance, log_decay))
        return scaled @ scaled.T


def _tensor_features(expansions: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The leading eigenvalues and eigenfunctions of a product of kernels."""

    def times(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        values = np.outer(left[0], right[0][:FEATURES_PER_INPUT] / right[0].sum())
        kept = np.argsort(-values, axis=None, kind="stable")[:FEATURES_PER_GROUP]
        i, j = np.unravel_index(kept, values.shape)
        return values[i, j], left[1][:, i] * right[1][:, j]

    constant: tuple[Array, Array] = np.ones(1), np.ones((len(expansions[0][1]), 1))
    return reduce(times, expansions, constant)


@dataclass(frozen=True)
class _Chain:
    """Metropolis steps on the log variance and log decay of each group, and on the log noise."""

    expansions: list[_Expansion]
    y: Array
    rng: np.random.Generator

    def states(
        self, start: Array, noise: float, expected: Array
    ) -> Iterator[tuple[Array, float, float]]:
        """Yield every feature's prior variance, the noise and their amplitude, after each sweep."""
        rng, states = self.rng, np.column_stack([start, np.zeros(len(start))])
        grams = [e.gram(*state) for e, state in zip(self.expansions, states, strict=True)]
        for sweep in range(BURN_IN + SWEEPS):
            K = np.sum(grams, axis=0)
            loss = self._loss(K, noise)
            for v, expansion in enumerate(self.expansions):
                trial = states[v] + [rng.choice(STEP_SIZES) * rng.normal(), 0]
                reshaped = rng.random() < 0.5
                if reshaped:
                    trial = states[v] + rng.normal(size=2) * [STEP_SIZES[0] / 2, DECAY_STEP]
                slack = (
                    rng.exponential() + _prior(states[v], expected[v]) - _prior(trial, expected[v])
                )
                if slack == -np.inf:
                    continue
                gram = (
                    expansion.gram(*trial) if reshaped else grams[v] * np.exp(trial - states[v])[0]
                )
                moved = K + (gram - grams[v])
                if (trial_loss := self._loss(moved, noise)) - loss < slack:
                    states[v], grams[v], K, loss = trial, gram, moved, trial_loss
            for size in STEP_SIZES:
                other = noise + size / 3 * rng.normal()
                inside = NOISE_BOUNDS[0] <= np.exp(other) <= NOISE_BOUNDS[1]
                if inside and (trial_loss := self._loss(K, other)) - loss < rng.exponential():
                    noise, loss = other, trial_loss
            if sweep >= BURN_IN:
                spectra = [e.spectrum(*s) for e, s in zip(self.expansions, states, strict=True)]
                amplitude = loss_and_amplitude(factorised(K, np.exp(noise)), self.y)[1]
                yield np.concatenate(spectra), float(np.exp(noise)), amplitude

    def _loss(self, K: Array, log_noise: float) -> float:
        return loss_and_amplitude(factorised(K, np.exp(log_noise)), self.y)[0]


def _prior(state: Array, expected: float) -> float:
    """Minus the log prior density of a group's log variance and log decay."""
    log_variance, log_decay = state
    # Variances are shares of the signal's, so e^3 is far beyond any plausible one.
    if log_variance > FLAT_RANGE[1] + 3:
        return np.inf
    flat = (FLAT_RANGE[0] <= log_variance <= FLAT_RANGE[1]) / (FLAT_RANGE[1] - FLAT_RANGE[0])
    student = np.exp(-group_prior(log_variance - expected)[0]) / (np.pi * np.sqrt(3))
    return float(((log_decay - DECAY_CENTRE) / DECAY_SPREAD) ** 2 / 2 - np.log(flat + student))


def _draws(features: Array, noise: float, y: Array, rng: np.random.Generator) -> Array:
    """Posterior draws of w, one a column, where y = f0 + features @ w + noise.

    Each is a draw from the prior, corrected by the fit to what it leaves of y.
    """
    n, centred = len(y), features - features.mean(axis=0)
    factor = factorised(centred @ centred.T, noise)
    amplitude = loss_and_amplitude(factor, y)[1] * (n - 1) / rng.chisquare(n - 1, DRAWS_PER_SWEEP)
    prior = np.sqrt(amplitude) * rng.normal(size=(features.shape[1], DRAWS_PER_SWEEP))
    errors = np.sqrt(amplitude * noise) * rng.normal(size=(n, DRAWS_PER_SWEEP))
    left = y[:, None] - centred @ prior - errors
    return prior + centred.T @ cho_solve((factor, True), left - left.mean(axis=0))
