"""Distributions of each kind, with a function of each whose variance is known in closed form.

The function is affine on the kernels' scale: x itself if the law is bounded, and otherwise its CDF.
"""

import numpy as np
import pytest
from scipy import special, stats


def openturns():
    return pytest.importorskip("openturns")


def new(name="Normal"):
    if not hasattr(stats, name):
        pytest.skip(f"needs scipy.stats.{name}")
    return getattr(stats, name)


def of_bins(counts, bins):
    masses, middles = np.divide(counts, sum(counts)), np.add(bins[1:], bins[:-1]) / 2
    return masses @ (middles**2 + np.diff(bins) ** 2 / 12) - (masses @ middles) ** 2


def bounded(make, variance, values=(0.25, 0.5, 1.0)):
    return make, values, np.asarray, variance


def unbounded(make, cdf):
    # Values far apart, or the tolerance of a fit would show in its slope.
    return make, (0.1, 1.0, 3.0), cdf, 1 / 12


def poisson(make):
    masses = stats.poisson(2).pmf(np.arange(40))
    middles = np.cumsum(masses) - masses / 2
    return make, (0, 1, 4), lambda x: middles[x], (1 - np.sum(masses**3)) / 12


def discrete(family, **parameters):
    new("Binomial")
    return stats.make_distribution(family)(**parameters)


def table(values, masses):
    kind = getattr(openturns(), "FiniteDiscreteDistribution", None) or openturns().UserDefined
    return kind([[value] for value in values], masses)


COUNTS, BINS = [0, 3, 0, 0, 1, 2, 0], [-1, 0, 0.7, 0.8, 0.9, 1.5, 3, 4]
GAP = of_bins([3, 0, 7], [0, 1, 2, 4])
TRUNCATED = stats.truncnorm(-0.5, 1, 1, 2).var()
# Of the von Mises law with concentration 1 on one turn, by its Fourier series.
K = np.arange(1, 20)
VON_MISES = np.pi**2 / 3 + 4 * np.sum((-1) ** K * special.iv(K, 1) / K**2) / special.i0(1)
LAWS = {
    "bounds": bounded(lambda: (0, 2), 1 / 3),
    "norm": unbounded(lambda: stats.norm(1, 2), stats.norm(1, 2).cdf),
    "beta": bounded(lambda: stats.beta(2, b=3, scale=2), 0.16),
    "poisson": poisson(lambda: stats.poisson(2)),
    "shifted binom": bounded(lambda: stats.binom(5, 0.3, loc=0.1), 1.05, (0.1, 1.1, 4.1)),
    "histogram": bounded(
        lambda: stats.rv_histogram((COUNTS, BINS), density=False), of_bins(COUNTS, BINS)
    ),
    "frozen histogram": bounded(
        lambda: stats.rv_histogram((COUNTS, BINS), density=False)(scale=2),
        4 * of_bins(COUNTS, BINS),
    ),
    "table": bounded(lambda: stats.rv_discrete(values=([0.5, 1], [0.2, 0.8])), 0.04, (0.5, 1)),
    "Normal": unbounded(lambda: new()(mu=1, sigma=2), stats.norm(1, 2).cdf),
    "standard Normal": unbounded(lambda: new()(), special.ndtr),
    "scaled Normal": unbounded(lambda: 2 * new()(mu=-1, sigma=0.5) + 3, stats.norm(1).cdf),
    "Logistic": unbounded(lambda: 2 * new("Logistic")(), stats.logistic(0, 2).cdf),
    "Uniform": bounded(lambda: new("Uniform")(a=0, b=2), 1 / 3),
    "made beta": bounded(lambda: new("make_distribution")(stats.beta)(a=2, b=3), 0.04, (0.2, 0.7)),
    "truncated": bounded(lambda: new("truncate")(new()(mu=1, sigma=2), 0, 3), TRUNCATED),
    "mixture with a gap": bounded(
        lambda: new("Mixture")(
            [stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=4)], weights=[0.3, 0.7]
        ),
        GAP,
    ),
    "unbounded mixture": unbounded(
        lambda: new("Mixture")([new()(), new()(mu=3, sigma=1)]),
        lambda x: (special.ndtr(x) + special.ndtr(x - 3)) / 2,
    ),
    "affine": bounded(lambda: 2 - 3 * new("Uniform")(a=0, b=1), 0.75),
    "exp": unbounded(lambda: new("exp")(new()(sigma=2)), stats.lognorm(2).cdf),
    "log": unbounded(lambda: new("log")(stats.exp(new()())), special.ndtr),
    "abs": unbounded(lambda: new("abs")(new()(sigma=2)), stats.halfnorm(0, 2).cdf),
    "power": bounded(lambda: new("Uniform")(a=0, b=1) ** 3, 1 / 7 - 1 / 16),
    "order statistic": bounded(
        lambda: new("order_statistic")(stats.Uniform(a=0, b=1), r=2, n=4), 0.04
    ),
    "Binomial": bounded(lambda: new("Binomial")(n=5, p=0.3), 1.05, (0, 1, 4)),
    "made poisson": poisson(lambda: discrete(stats.poisson, mu=2)),
    "OT Normal": unbounded(lambda: openturns().Normal(1, 2), stats.norm(1, 2).cdf),
    "OT LogNormal": unbounded(lambda: openturns().LogNormal(), stats.lognorm(1).cdf),
    "OT Uniform": bounded(lambda: openturns().Uniform(0, 2), 1 / 3),
    "OT Beta": bounded(lambda: openturns().Beta(2, 3, 0, 2), 0.16),
    "OT Triangular": bounded(lambda: openturns().Triangular(0, 1, 3), 7 / 18),
    "OT truncated": bounded(
        lambda: openturns().TruncatedDistribution(
            openturns().Normal(1, 2), openturns().Interval(0, 3)
        ),
        TRUNCATED,
    ),
    "OT Histogram": bounded(lambda: openturns().Histogram(0, [1, 1, 2], [0.3, 0, 0.35]), GAP),
    "OT Mixture": bounded(
        lambda: openturns().Mixture(
            [openturns().Uniform(0, 1), openturns().Uniform(2, 4)], [0.3, 0.7]
        ),
        GAP,
    ),
    "OT VonMises": bounded(lambda: openturns().VonMises(3, 1), VON_MISES),
    "OT Binomial": bounded(lambda: openturns().Binomial(5, 0.3), 1.05, (0, 1, 4)),
    "OT Poisson": poisson(lambda: openturns().Poisson(2)),
    "OT table": bounded(lambda: table([1, 0.5], [0.8, 0.2]), 0.04, (0.5, 1)),
}


def made(name):
    make, *rest = LAWS[name]
    return make(), *rest
