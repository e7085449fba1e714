"""Other packages' estimators of Sobol indices, in the form that `run_study` takes."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import combinations
from math import comb
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

MAX_DEGREE, MAX_BASIS = 14, 4000
# The search stops after this many degrees in a row that do not lower the error.
PATIENCE = 3
# Points predicted at a time, so that their kernel matrix stays in the cache.
CHUNK = 512
# A normal score beyond which no mass is left in double precision.
FAR_TAIL = 9.0
# Where the likelihood's search starts: a length scale over the root of d, and a nugget.
STARTS = ((1.0, 1e-2), (4.0, 1e-3), (0.5, 1e-1), (2.0, 1e-4))


class SparseChaos:
    """OpenTURNS: LARS, and the total degree by corrected leave-one-out.

    ``inputs`` lists frozen SciPy laws; by default they are uniform on [0, 1]. Each input has the
    polynomials that are orthogonal under its law. On the development models, those beat
    polynomials in the logarithm of lognormal and log-uniform inputs.
    """

    def __init__(self, inputs: Sequence[Any] | None = None) -> None:
        self.inputs = inputs

    def fit(self, X: np.ndarray, y: np.ndarray) -> "SparseChaos":
        import openturns as ot

        ot.TBB.Disable()
        ot.Log.Show(ot.Log.NONE)
        d = X.shape[1]
        marginals, families = [ot.Uniform(0, 1)] * d, [ot.LegendreFactory()] * d
        if self.inputs is not None:
            marginals, self.maps = zip(*map(_standard_form, self.inputs), strict=True)
            families = [ot.StandardDistributionPolynomialFactory(law) for law in marginals]
        law = ot.JointDistribution(list(marginals))
        basis = ot.OrthogonalProductPolynomialFactory(families)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        least, best_degree = np.inf, 0
        for degree in range(1, MAX_DEGREE + 1):
            if comb(d + degree, d) > MAX_BASIS or degree > best_degree + PATIENCE:
                break
            algorithm = ot.FunctionalChaosAlgorithm(
                ot.Sample(self._standard(X)),
                ot.Sample(y[:, None]),
                law,
                ot.FixedStrategy(basis, comb(d + degree, d)),
                ot.LeastSquaresStrategy(selection),
            )
            algorithm.run()
            result = algorithm.getResult()
            error = min(result.getErrorHistory())
            if error < least:
                least, best_degree, self.result = error, degree, result

        exponents, variances = basis.getEnumerateFunction(), defaultdict(float)
        coefficients = np.ravel(self.result.getCoefficients())
        for index, coefficient in zip(self.result.getIndices(), coefficients, strict=True):
            if index:
                variances[tuple(np.flatnonzero(exponents(index)).tolist())] += coefficient**2
        total = sum(variances.values())
        self.sobol_ = SimpleNamespace(terms={g: v / total for g, v in variances.items()})
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        return np.ravel(self.result.getMetaModel()(self._standard(X)))

    def _standard(self, X: np.ndarray) -> np.ndarray:
        if self.inputs is None:
            return X
        return np.column_stack([to(x) for to, x in zip(self.maps, X.T, strict=True)])


def _standard_form(law: Any) -> tuple[Any, Callable[[np.ndarray], np.ndarray]]:
    """A law of OpenTURNS without location or scale, and the map from the input to it."""
    import openturns as ot

    name, shapes = law.dist.name, law.args[: law.dist.numargs]
    laws = {
        "uniform": ot.Uniform,
        "norm": ot.Normal,
        "lognorm": lambda s: ot.LogNormal(0, s),
        "loguniform": lambda low, high: ot.LogUniform(0, np.log(high / low)),
        "gamma": lambda shape: ot.Gamma(shape, 1),
        "gumbel_r": lambda: ot.Gumbel(1, 0),
        "triang": lambda mode: ot.Triangular(0, mode, 1),
        "truncnorm": lambda low, high: ot.TruncatedNormal(0, 1, low, min(high, FAR_TAIL)),
        "truncgumbel": lambda low, high: ot.TruncatedDistribution(
            ot.Gumbel(), ot.Interval(low, high)
        ),
    }
    standard = laws[name](*map(float, shapes))
    # Matching the quartiles undoes any location and scale.
    (low, high), ends = law.ppf([0.25, 0.75]), np.ravel(standard.computeQuantile([0.25, 0.75]))
    return standard, lambda x: ends[0] + (x - low) * (ends[1] - ends[0]) / (high - low)


class Kriging:
    """scikit-learn: Matérn 5/2, with a length scale for each input, a nugget and a constant mean.

    A study computes the indices of its mean predictor.
    """

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Kriging":
        d = X.shape[1]
        self.centre, self.scale = X.mean(axis=0), X.std(axis=0)
        signal = ConstantKernel(1, (1e-3, 1e6)) * Matern(np.ones(d), (1e-2, 1e5), nu=2.5)
        # A constant with a wide prior stands for an unknown mean, as in restricted likelihood.
        kernel = signal + WhiteKernel(1, (1e-8, 2)) + ConstantKernel(1e4, "fixed")
        self.process = GaussianProcessRegressor(kernel, optimizer=self._best, normalize_y=True)
        # An idle input, or a function without noise, ends at a bound.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.process.fit((X - self.centre) / self.scale, y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        chunks = np.array_split((X - self.centre) / self.scale, len(X) // CHUNK + 1)
        return np.concatenate([self.process.predict(chunk) for chunk in chunks])

    def _best(self, loss: Any, theta: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        """The library's own restarts are uniform within the bounds, where most are on a plateau."""
        d, rng, found = len(theta) - 2, np.random.default_rng(0), []
        for k, (length, nugget) in enumerate(STARTS):
            lengths = np.log(length * d**0.5) + (k > 1) * rng.normal(size=d)
            start = np.r_[np.log(length**2), lengths, np.log(nugget)]
            found.append(optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-7))
        best = min(found, key=lambda result: result.fun)
        return best.x, best.fun


class LeastSquares:
    """A linear or a full quadratic regression. ``inputs`` is as for `SparseChaos`.

    Its terms are orthonormal under the laws, so that its indices are exact.
    """

    def __init__(self, degree: int, inputs: Sequence[Any] | None = None) -> None:
        self.degree, self.inputs = degree, inputs

    def fit(self, X: np.ndarray, y: np.ndarray) -> "LeastSquares":
        d, laws = X.shape[1], self.inputs or [stats.uniform()] * X.shape[1]
        means, variances, skews, kurtoses = np.array([law.stats("mvsk") for law in laws]).T
        Z = (X - means) / np.sqrt(variances)
        groups, columns = [(a,) for a in range(d)], [*Z.T]
        if self.degree == 2:
            pairs = list(combinations(range(d), 2))
            groups += groups + pairs
            columns += [*((Z**2 - skews * Z - 1) / np.sqrt(kurtoses + 2 - skews**2)).T]
            columns += [Z[:, a] * Z[:, b] for a, b in pairs]
        squares = np.linalg.lstsq(np.column_stack([*columns, np.ones(len(y))]), y)[0][:-1] ** 2
        terms = defaultdict(float)
        for group, square in zip(groups, squares, strict=True):
            terms[group] += square / squares.sum()
        self.sobol_ = SimpleNamespace(terms=dict(terms))
        return self


class Hdmr:
    """SALib's HDMR at its defaults, which fit up to order 2. It needs 300 runs or more."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Hdmr":
        from SALib.analyze import hdmr

        d = X.shape[1]
        problem = {"num_vars": d, "names": [str(a) for a in range(d)], "bounds": [[0, 1]] * d}
        np.random.seed(1)  # noqa: NPY002 (its bootstrap ignores the argument `seed`)
        result = hdmr.analyze(problem, X, y)
        groups = [tuple(map(int, term.split("/"))) for term in result["Term"]]
        self.sobol_ = SimpleNamespace(terms=dict(zip(groups, result["Sa"], strict=True)))
        return self
