"""False alarms on ordinary designs, and the honesty of Q2 on designs whose runs are related."""

import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from SALib.sample import morris, sobol
from scipy import stats

import rgs_cvx as rgs

ORDINARY_DESIGNS, REPLICATIONS, FRESH_POINTS = 500, 12, 3000
# These describe the fit, and not the design.
NO_ALARM = {"low_q2", "nothing_selected"}
LAWS = [stats.uniform(), stats.uniform(10, 5), stats.norm(), stats.lognorm(1), stats.expon()]
LAWS += [stats.loguniform(1, 1000), stats.randint(0, 2), stats.randint(1, 6)]
Function = Callable[[np.ndarray], np.ndarray]


def weights(U: np.ndarray) -> np.ndarray:
    return 1 / np.arange(1, U.shape[1] + 1)


def scores(U: np.ndarray) -> np.ndarray:
    return stats.norm.ppf(U) @ weights(U)


def g_function(U: np.ndarray) -> np.ndarray:
    a = np.arange(U.shape[1]) ** 2
    return np.prod((np.abs(4 * U - 2) + a) / (1 + a), axis=1)


def ishigami(U: np.ndarray) -> np.ndarray:
    a, b, c = np.pi * (2 * U.T[:3] - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def smooth(U: np.ndarray) -> np.ndarray:
    return np.sin(4 * U[:, 0]) + U @ weights(U) + 2 * U[:, 0] * U[:, -1]


OUTPUTS: list[Function] = [
    smooth,
    g_function,
    lambda U: np.exp(scores(U)),
    lambda U: np.exp(2 * scores(U)),
    lambda U: -U[:, 0] / U[:, -1] ** 0.8 - U[:, 1],
    lambda U: (1 + 3 * U @ weights(U)) ** -5.0,
    lambda U: np.exp(-20 * (U - 0.5) ** 2 @ weights(U)),
    lambda U: np.maximum(scores(U), 0),
]


def ordinary(seed: int) -> tuple[np.ndarray, np.ndarray, list | None, float]:
    """Inputs, output, declared laws and variance on fresh points. Half are Latin hypercubes."""
    rng = np.random.default_rng(seed)
    n, d = int(rng.choice([15, 20, 30, 50, 80, 120])), int(rng.integers(2, 11))
    U = stats.qmc.LatinHypercube(d, seed=rng).random(n) if seed % 2 else rng.random((n, d))
    laws = [LAWS[k] for k in rng.integers(len(LAWS), size=d) * (rng.random() < 0.5)]
    X = np.column_stack([law.ppf(u) for law, u in zip(laws, U.T, strict=True)])
    function = OUTPUTS[rng.integers(len(OUTPUTS))]
    y = function(U)
    y += rng.choice([0, 0.1]) * y.std() * rng.normal(size=n)
    if rng.random() < 0.5:
        return X, y, laws, function(rng.random((FRESH_POINTS, d))).var()
    X = X.round(rng.choice([2, 8]))
    return X, y, None, function(U[rng.integers(n, size=(FRESH_POINTS, d)), np.arange(d)]).var()


def alarms(seed: int) -> tuple[set[str], bool, bool]:
    """The kinds of finding; whether the runs hold under half of the variance; if that is said."""
    X, y, laws, variance = ordinary(seed)
    with warnings.catch_warnings(action="ignore"):
        model = rgs.RGSRegressorCV(inputs=laws).fit(X, y)
    is_told = any("times the variance" in str(said) for said in model.findings_ + model.notes_)
    return {finding.kind for finding in model.findings_} - NO_ALARM, variance > 2 * y.var(), is_told


def replicated(points: int, d: int, seed: int) -> np.ndarray:
    """The last column is a seed, on which no output depends."""
    rng = np.random.default_rng(seed)
    U = np.repeat(stats.qmc.LatinHypercube(d, seed=rng).random(points), 4, axis=0)
    return np.c_[U, rng.random(4 * points) if seed % 2 else np.tile(np.arange(4) / 3, points)]


def salib_problem(d: int) -> dict:
    return {"num_vars": d, "names": [f"x{a}" for a in range(d)], "bounds": [[0, 1]] * d}


def trajectories(count: int, d: int, levels: int, seed: int) -> np.ndarray:
    return morris.sample(salib_problem(d), count, num_levels=levels, seed=seed)


def saltelli(count: int, d: int, seed: int) -> np.ndarray:
    return sobol.sample(salib_problem(d), count, calc_second_order=False, seed=seed)


DESIGNS: dict[str, tuple[int, Callable[[int], np.ndarray]]] = {
    "Latin hypercube, 40 points": (4, lambda s: stats.qmc.LatinHypercube(4, seed=s).random(40)),
    "15 points, 4 replicates": (4, lambda seed: replicated(15, 4, seed)),
    "40 points, 4 replicates": (4, lambda seed: replicated(40, 4, seed)),
    "Morris, 20 trajectories, 4 levels": (4, lambda seed: trajectories(20, 4, 4, seed)),
    "Morris, 20 trajectories, 10 levels": (6, lambda seed: trajectories(20, 6, 10, seed)),
    "Saltelli, N = 8": (6, lambda seed: saltelli(8, 6, seed)),
    "Saltelli, N = 32": (4, lambda seed: saltelli(32, 4, seed)),
}


def scored(design: str, function: Function, seed: int) -> tuple[float, float, bool, bool]:
    """Q2; the score on fresh points; whether a warning doubts Q2; whether one is false."""
    (d, draw), rng = DESIGNS[design], np.random.default_rng([seed, 1])
    X = draw(seed)
    fresh = rng.random((FRESH_POINTS, X.shape[1]))
    noise = 0.1 * function(fresh[:, :d]).std()
    y, truth = (function(U[:, :d]) + noise * rng.normal(size=len(U)) for U in (X, fresh))
    with warnings.catch_warnings(action="ignore"):
        model = rgs.RGSRegressorCV(inputs=(0, 1)).fit(X, y)
    kinds = {finding.kind for finding in model.findings_}
    doubting = {kind for kind in kinds if kind.endswith("q2")} | kinds & {"unsampled_law"}
    return model.q2_, model.score(fresh, truth), bool(doubting), bool(kinds - doubting - NO_ALARM)


def honesty() -> None:
    print("design | flagged | Q2 - fresh: mean if flagged | mean if not | largest if not | others")
    for design in DESIGNS:
        calls = (
            delayed(scored)(design, function, seed)
            for function in (smooth, g_function, ishigami)
            for seed in range(REPLICATIONS)
        )
        q2, fresh, flagged, false = np.transpose(Parallel(-1)(calls))
        warned, silent = (q2 - fresh)[flagged == 1], (q2 - fresh)[flagged == 0]
        summaries = [(np.mean, warned), (np.mean, silent), (np.max, silent)]
        figures = [
            f"{summary(excess):+.2f}" if excess.size else "" for summary, excess in summaries
        ]
        print(design, f"{flagged.sum():.0f}", *figures, f"{false.sum():.0f}", sep=" | ", flush=True)


def false_alarms() -> None:
    found = Parallel(-1)(delayed(alarms)(seed) for seed in range(ORDINARY_DESIGNS))
    kinds, missed, told = zip(*found, strict=True)
    print(dict(Counter(kind for own in kinds for kind in own)))
    print(f"{sum(map(bool, kinds))} of {len(found)} ordinary designs get a warning")
    print(f"{sum(missed)} hold under half of the true variance")
    print(
        f"{sum(told)} are told so in a note or a warning, {np.dot(missed, np.int_(told))} rightly"
    )


if __name__ == "__main__":
    honesty()
    false_alarms()
