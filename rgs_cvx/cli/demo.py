"""``rgs-cvx demo``: the paper's test function, and the two solvers side by side."""

import json
from argparse import Namespace

import numpy as np
from scipy.stats import qmc

from rgs_cvx._util.display import ROUNDING_LEVEL, Listing, as_text, relative
from rgs_cvx.estimators.regressor_cv import RGSRegressorCV
from rgs_cvx.optim.conic.oracle import solve_conic
from rgs_cvx.optim.descent.solver import solve_descent
from rgs_cvx.optim.problem import Problem
from rgs_cvx.report.json_data import indices_json, output_json
from rgs_cvx.report.results import Located, Output
from rgs_cvx.report.text import output_text
from rgs_cvx.space.anova import anova_grams
from rgs_cvx.studies.known_functions import KnownFunction

# A quick fit. Both solvers stop at a gap of 1e-8, so they must agree within ten times that.
ROWS, NOISE, AGREEMENT = 100, 0.05, 1e-7


def run(arguments: Namespace) -> bool:
    function, rng = KnownFunction.sobol_g(), np.random.default_rng(arguments.seed)
    X = qmc.LatinHypercube(function.dimension, seed=rng).random(ROWS)
    y = function(X) + NOISE * rng.normal(size=ROWS)
    model = RGSRegressorCV(inputs=(0, 1), random_state=arguments.seed, verbose=not arguments.quiet)
    findings = [Located(finding) for finding in model.fit(X, y).findings_]
    output = Output(model, ROWS, float(y.var()), findings)

    grams = anova_grams(X, model.kernels_, inputs=(0, 1), groups=list(model.mu_weights_))
    mu = {group: model.mu_ * weight for group, weight in model.mu_weights_.items()}
    problem = Problem(grams, y, mu, model.gamma_)
    oracle, descent = solve_conic(problem), solve_descent(problem)
    difference = abs(descent.objective - oracle.objective) / oracle.objective
    agree = bool(difference <= AGREEMENT)
    solvers = {
        name: {"objective": s.objective, "gap": s.gap, "support": s.support}
        for name, s in (("conic", oracle), ("descent", descent))
    }
    if arguments.json:
        outputs, truth = {"y": output_json(output)}, indices_json(function.sobol)
        result = {"outputs": outputs, "true": truth, "solvers": solvers, "agree": agree}
        print(json.dumps(result, indent=2, allow_nan=False))
        return agree

    rows = [["solver", "objective", "gap", "groups"]]
    for name, s in (("conic (oracle)", oracle), ("descent", descent)):
        rows.append([name, f"{s.objective:.12f}", relative(s.gap), str(len(s.support))])
    print(f"Sobol's g-function in 5 inputs, with noise of sd {NOISE}.\n")
    print(output_text("y", output, {}, function.sobol))
    print("\nBoth solvers on the sparse problem that chose the terms\n")
    print(as_text(Listing(rows)))
    print(
        f"\n  They {'agree' if agree else 'DISAGREE'}: objectives within "
        f"{max(difference, ROUNDING_LEVEL):.1e}, fitted "
        f"values within {np.abs(oracle.fitted - descent.fitted).max():.1e}, "
        f"{'the same support' if oracle.support == descent.support else 'different supports'}."
    )
    return agree
