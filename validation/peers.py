"""Other packages' estimators of Sobol indices, in the form that `run_study` takes."""

from collections import defaultdict
from math import comb
from types import SimpleNamespace

import numpy as np

MAX_DEGREE, MAX_BASIS = 14, 4000
# The search stops after this many degrees in a row that do not lower the error.
PATIENCE = 3


class SparseChaos:
    """OpenTURNS: Legendre chaos, LARS, and the total degree by corrected leave-one-out."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "SparseChaos":
        import openturns as ot

        ot.TBB.Disable()
        ot.Log.Show(ot.Log.NONE)
        d = X.shape[1]
        law = ot.JointDistribution([ot.Uniform(0, 1)] * d)
        basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * d)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        least, best_degree = np.inf, 0
        for degree in range(1, MAX_DEGREE + 1):
            if comb(d + degree, d) > MAX_BASIS or degree > best_degree + PATIENCE:
                break
            algorithm = ot.FunctionalChaosAlgorithm(
                ot.Sample(X),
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
        return np.ravel(self.result.getMetaModel()(X))


class Hdmr:
    """SALib's HDMR at its defaults, which fit up to order 2. It needs 300 runs or more."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> "Hdmr":
        from SALib.analyze import hdmr

        d = X.shape[1]
        problem = {"num_vars": d, "names": [str(a) for a in range(d)], "bounds": [[0, 1]] * d}
        result = hdmr.analyze(problem, X, y, seed=1)
        groups = [tuple(map(int, term.split("/"))) for term in result["Term"]]
        self.sobol_ = SimpleNamespace(terms=dict(zip(groups, result["Sa"], strict=True)))
        return self
