"""The logistic and Poisson losses against known probabilities and rates.

Each published model of up to ten inputs is standardised and cut at three standard deviations, and
then gives the log odds or the log rate. Every fit is kept in validation/results/links/.
"""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from models import Model
from pages import PAGES, RESULTS, remembered, study_arguments, table, write_section
from published_models import HALVES
from scipy.special import expit
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

import rgs_cvx as rgs

MOST_INPUTS, FRESH_POINTS, LEVEL = 10, 4000, 0.9


class Kind(NamedTuple):
    loss: Any
    runs: int
    level: float
    spread: float
    shape: float | None = None  # of a gamma factor on each rate


KINDS = {
    "Pass or fail": Kind(rgs.Logistic(), 200, 0.0, 2.5),
    "Rare failures": Kind(rgs.Logistic(), 300, -3.0, 2.0),
    "Small counts": Kind(rgs.Poisson(), 100, 0.5, 0.8),
    "Overdispersed counts": Kind(rgs.Poisson(), 100, 2.0, 0.8, 3.0),
    "Large counts": Kind(rgs.Poisson(), 100, 4.0, 1.0),
}


def peers(kind: Kind, d: int) -> dict[str, Any]:
    """The simpler and the richer of scikit-learn's models."""
    if kind.loss == rgs.Logistic():
        kernels = (ConstantKernel() * RBF(scales) for scales in (1.0, np.ones(d)))
        models = [make_pipeline(StandardScaler(), GaussianProcessClassifier(k)) for k in kernels]
    else:
        alphas = {"alpha": 10.0 ** np.arange(-4, 2)}
        regression = partial(GridSearchCV, PoissonRegressor(solver="newton-cholesky"), alphas)
        models = [make_pipeline(f, regression()) for f in (StandardScaler(), SplineTransformer())]
    return dict(zip(("simple", "rich"), models, strict=True))


def link_of(model: Model, kind: Kind) -> Callable[[np.ndarray], np.ndarray]:
    values = model.function(draw(model, FRESH_POINTS, np.random.default_rng(0)))
    mean, sd = values.mean(), values.std()
    return lambda X: kind.level + kind.spread * np.clip((model.function(X) - mean) / sd, -3, 3)


def draw(model: Model, count: int, rng: np.random.Generator) -> np.ndarray:
    return np.column_stack([law.ppf(rng.random(count)) for law in model.laws])


def sample(model: Model, kind: Kind, seed: int) -> tuple[np.ndarray, ...]:
    """Runs and their outputs; fresh points and their true means."""
    rng, is_binary = np.random.default_rng([25, seed]), kind.loss == rgs.Logistic()
    X, fresh = draw(model, kind.runs, rng), draw(model, FRESH_POINTS, rng)
    means, truth = ((expit if is_binary else np.exp)(link_of(model, kind)(x)) for x in (X, fresh))
    means *= rng.gamma(kind.shape, 1 / kind.shape, len(X)) if kind.shape else 1
    return X, rng.binomial(1, means) if is_binary else rng.poisson(means), fresh, truth


def error(predictions: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((predictions - truth) ** 2)) / truth.std())


def of_rivals(model: Model, kind: Kind, seed: int) -> dict[str, float]:
    X, y, fresh, truth = sample(model, kind, seed)
    squared = rgs.RGSRegressorCV(inputs=list(model.laws)).fit(X, y).predict(fresh)
    is_binary = kind.loss == rgs.Logistic()
    found = {"squared": error(squared.clip(0, 1 if is_binary else None), truth)}
    for name, peer in peers(kind, X.shape[1]).items():
        peer.fit(X, y)
        found[name] = error(
            peer.predict_proba(fresh)[:, 1] if is_binary else peer.predict(fresh), truth
        )
    return found


def of_ours(model: Model, kind: Kind, seed: int) -> dict[str, float]:
    (X, y, fresh, truth), laws = sample(model, kind, seed), list(model.laws)
    fit = rgs.RGSRegressorCV(inputs=laws, loss=kind.loss, interval_level=LEVEL, n_subsamples=1)
    fit.fit(X, y)
    known = rgs.KnownFunction.from_qmc("", link_of(model, kind), len(laws), laws, tol=5e-3)
    true = np.append(known.variances.first_order, known.variances.total) / known.variances.output
    low, high = np.array([*fit.intervals_.first_order, *fit.intervals_.total])[:, :2].T
    return {
        "ours": error(fit.predict(fresh), truth),
        "covered": float(np.mean((low - 5e-3 <= true) & (true <= high + 5e-3))),
        "width": float(np.mean(high - low)),
        "warned": any(finding.kind == "low_q2" for finding in fit.findings_),
        "index error": float(np.abs(fit.sobol_.total - true[len(laws) :]).max()),
    }


def measured(model: Model, name: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    found: dict[str, float] = {}
    for part in (of_rivals, of_ours):
        path = RESULTS / "links" / f"{part.__name__} {model.name} {name} {seed}.json"
        found |= dict(remembered(path, lambda part=part: part(model, KINDS[name], seed).items()))
    return found


def main() -> None:
    arguments = study_arguments(__doc__, PAGES / "links.md", 2)
    rivals = {"squared": "Squared loss", "simple": "Simpler peer", "rich": "Richer peer"}
    errors = [["Half", "Output", "Our error", *(f"Over {r.lower()}" for r in rivals.values())]]
    errors[0].append("Over squared loss, if the inputs are bounded")
    trust = [["Half", "Output", "Coverage", "Mean width", "Warned", "Index error if not warned"]]
    for (half, every), name in product(HALVES.items(), KINDS):
        models = [m for m in every if len(m.laws) <= MOST_INPUTS and m.design is None]
        tasks = product(models, range(arguments.replications))
        fits = Parallel(arguments.jobs)(delayed(measured)(m, name, seed) for m, seed in tasks)
        of = {key: np.array([fit[key] for fit in fits]) for key in fits[0]}
        ratios = [np.log(of["ours"] / of[key]).reshape(len(models), -1).mean(1) for key in rivals]
        ratios.append(ratios[0][[np.isfinite([u.support() for u in m.laws]).all() for m in models]])
        cells = [f"{np.exp(r.mean()):.2f} ({np.sum(r < 0)} of {len(r)})" for r in ratios]
        errors.append([half, name, f"{np.exp(np.log(of['ours']).mean()):.2f}", *cells])
        quiet = of["index error"][~of["warned"]]
        shares = (
            f"{of['covered'].mean():.0%}",
            f"{of['width'].mean():.2f}",
            f"{of['warned'].mean():.0%}",
        )
        trust.append([half, name, *shares, f"{np.median(quiet):.2f}" if quiet.size else ""])
    write_section(arguments.page, "errors", table(errors))
    write_section(arguments.page, "trust", table(trust))


if __name__ == "__main__":
    main()
