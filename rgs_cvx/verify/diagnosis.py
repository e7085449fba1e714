"""Which other problem a wrong answer is optimal for."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from rgs_cvx._util.checks import Array
from rgs_cvx.optim.descent.sweeps import update_group
from rgs_cvx.optim.losses import Huber, Quantile
from rgs_cvx.optim.problem import Problem, variants_of
from rgs_cvx.optim.stack import row_norms
from rgs_cvx.optim.standard import StandardForm
from rgs_cvx.verify.certificate import certify
from rgs_cvx.verify.evaluation import evaluate

# Components below this share of ||y - mean(y)|| are what an inexact solver leaves of a zero.
DUST = 1e-6
# A later guess must have a gap this many times smaller; none is tried after a gap this small. Like
# the other thresholds in this file, they choose the explanation and never the verdict.
CLEARLY_BETTER, EXACT_FIT = 10, 1e-10


class Hypothesis(NamedTuple):
    """If the answer is optimal for ``problem``, ``message`` explains the mistake."""

    code: str
    message: str
    problem: Problem
    intercept: float
    theta: Array


def group_residuals(form: StandardForm, intercept: float, theta: Array) -> Array:
    """How far each component is from its best value given the rest, over ||y - mean(y)||."""
    stack = form.stack(np.arange(len(theta)))
    g = form.from_theta(stack, theta)
    z = g + stack.coordinates(evaluate(form, intercept, theta).residual)
    for row, basis in enumerate(stack.bases):
        g[row, : len(basis)] -= update_group(stack, row, z[row, : len(basis)], 0.0)[0]
    return row_norms(g) / np.sqrt(form.n)


def diagnose(problem: Problem, intercept: float, theta: Array, tol: float) -> dict[str, str]:
    """Code -> explanation, for each usual mistake under which the answer is certified optimal."""
    best: list[tuple[float, Hypothesis]] = []
    for_the_paper = _scalings, _intercepts, _fitted_factors, _jitters
    for family in (_variants, _scalings) if variants_of(problem) else for_the_paper:
        scored = [(_gap(guess, tol), guess) for guess in family(problem, intercept, theta)]
        fitting = sorted((pair for pair in scored if pair[0] <= 2 * tol), key=lambda pair: pair[0])
        # Later families have free parameters, so they must fit clearly better to take over.
        if fitting and (not best or fitting[0][0] < best[0][0] / CLEARLY_BETTER):
            best = fitting
        if best and best[0][0] <= EXACT_FIT:
            break
    # Reversed, so that of two guesses with one code the better one is kept.
    return {guess.code: guess.message for _, guess in reversed(best)}


def _gap(guess: Hypothesis, tol: float) -> float:
    answer = guess.intercept, guess.theta
    # One group's update lowers C by at least its squared length: a cheap way to say no.
    form = StandardForm(guess.problem)
    if form.is_plain and group_residuals(form, *answer).max() ** 2 > 2 * tol:
        return np.inf
    gap = certify(guess.problem, *answer).gap
    if gap == np.inf:
        return certify(guess.problem.replace(radius=guess.problem.radius * (1 + tol)), *answer).gap
    return gap


def _scalings(problem: Problem, intercept: float, theta: Array) -> Iterator[Hypothesis]:
    n, root = problem.n, problem.n**0.5
    factors = {
        "c_prime": (
            1 / n,
            1 / root,
            "the paper's C': pass it mu' = n mu and gamma' = sqrt(n) gamma",
        ),
        "c_prime_twice": (
            n,
            root,
            "n mu and sqrt(n) gamma, the penalties of C' under the loss of C",
        ),
        "mu_over_sqrt_n": (
            1 / root,
            1,
            "mu / sqrt(n): the solver expects sqrt(n) mu, as RKHSMetaMod's group lasso does",
        ),
        "mu_times_sqrt_n": (root, 1, "sqrt(n) mu in place of mu"),
        "half_loss": (2, 2, "a loss with a factor 1/2: pass it mu / 2 and gamma / 2"),
        "double_loss": (0.5, 0.5, "half of mu and gamma, as if the loss had a factor 2"),
        "summed_loss": (1 / n, 1 / n, "a loss that is not divided by n"),
        "half_summed_loss": (2 / n, 2 / n, "the loss ||residual||^2 / 2, not divided by n"),
        "gamma_times_sqrt_n": (1, root, "an empirical norm that is not divided by sqrt(n)"),
        "gamma_ignored": (1, 0, "gamma = 0: the empirical norm is ignored"),
    }
    tried = [np.concatenate([problem.mu, problem.gamma, problem.ridge])]
    for code, (mu_factor, gamma_factor, text) in factors.items():
        other = problem.replace(mu=mu_factor * problem.mu, gamma=gamma_factor * problem.gamma)
        other = other.replace(ridge=mu_factor * problem.ridge)
        penalties = np.concatenate([other.mu, other.gamma, other.ridge])
        if not any(np.array_equal(penalties, earlier) for earlier in tried):
            tried.append(penalties)
            yield Hypothesis(code, f"The answer is optimal for {text}.", other, intercept, theta)
    if np.isfinite(problem.radius).any():
        message = "The answer is optimal without the balls: radius is ignored."
        yield Hypothesis("ball_ignored", message, problem.replace(radius=None), intercept, theta)


def _variants(problem: Problem, intercept: float, theta: Array) -> Iterator[Hypothesis]:
    none, loss, given = np.full(len(problem.lower), np.inf), problem.loss, problem.sample_weight
    removals: dict[str, dict[str, Any]] = {
        "limits": {"lower": -none, "upper": none},
        "ridge": {"ridge": 0.0},
    }
    guesses = {
        f"{name}_ignored": (f"the problem without its {name}", removals.get(name, {name: None}))
        for name in variants_of(problem)
    }
    if np.isfinite(problem.lower).any() and np.isfinite(problem.upper).any():
        guesses["lower_ignored"] = "the problem without its lower limits", {"lower": -none}
        guesses["upper_ignored"] = "the problem without its upper limits", {"upper": none}
    for code, total in (
        {"sum": given.sum(), "mean": given.mean()}.items() if given is not None else ()
    ):
        changes = {"mu": problem.mu / total, "ridge": problem.ridge / total}
        text = f"weights that are not normalised: divide them by their {code} too"
        guesses[f"weights_{code}"] = text, {**changes, "gamma": problem.gamma / total**0.5}
    if isinstance(loss, Huber):
        for code, factor in {"threshold_halved": 0.5, "threshold_doubled": 2.0}.items():
            text = f"{factor:g} times Huber's threshold t: the loss is r^2, then 2 t |r| - t^2"
            guesses[code] = text, {"loss": Huber(factor * loss.threshold)}
    if isinstance(loss, Quantile):
        text = "the quantile at 1 - level: its sides are swapped, since r is y minus the fit"
        guesses["quantile_swapped"] = text, {"loss": Quantile(1 - loss.level)}
    for code, (text, changes) in guesses.items():
        message = f"The answer is optimal for {text}."
        yield Hypothesis(code, message, problem.replace(**changes), intercept, theta)


def _intercepts(problem: Problem, intercept: float, theta: Array) -> Iterator[Hypothesis]:
    form = StandardForm(problem)
    best = form.mean + form.scale * float(evaluate(form, form.mean, theta).residual.mean())
    message = f"theta is optimal but the intercept is not: it should be {best:.9g}."
    yield Hypothesis("wrong_intercept", message, problem, best, theta)
    for code, fixed, text in (
        ("no_intercept", 0.0, "a model without the intercept"),
        (
            "intercept_at_mean",
            float(problem.y.mean()),
            "an intercept fixed at mean(y), which must be refitted",
        ),
    ):
        # Equal, but for digits that a text file may have dropped.
        if abs(intercept - fixed) <= 1e-9 * problem.y.std():
            # Mirrored data have the same criterion, and 0 as their best intercept.
            mirror = np.array([1.0, -1.0])
            grams = {g: np.kron(np.outer(mirror, mirror), K) for g, K in problem.grams.items()}
            other = problem.replace(grams=grams, y=np.kron(mirror, problem.y - fixed))
            message = f"The answer is optimal for {text}."
            yield Hypothesis(code, message, other, 0.0, np.kron(mirror, theta) / 2)


class _Stationarity:
    """The optimality conditions of the selected groups, were the matrices K + jitter I.

    For each they read: residual = (p theta / hilbert norm + q component / its norm), up to the
    null space of K, which multiplying by K removes.
    """

    def __init__(self, problem: Problem, intercept: float, theta: Array) -> None:
        self.form = form = StandardForm(problem)
        point = evaluate(form, intercept, theta)
        self.theta, self.components, self.residual = (
            theta / form.scale,
            point.components,
            point.residual,
        )
        sizes = row_norms(point.components) / np.sqrt(form.n)
        # The direction of a much smaller component is mostly the solver's error.
        large = sizes > max(DUST, 1e-3 * sizes.max())
        # A huge theta can leave its squared norm negative by rounding.
        self.selected = np.flatnonzero(large & (np.vecdot(self.theta, self.components) > 0))
        # Generous, since without its jitter a group on its ball seems to be inside it.
        self.on_ball = point.hilbert_norms > 0.7 * form.radius

    def terms(self, jitter: Array) -> Array:
        """The residual, the mu term and the gamma term, shape (3, groups * n)."""
        form, rows = self.form, []
        components = self.components + jitter[:, None] * self.theta
        residual = self.residual - jitter @ self.theta
        for v in self.selected:
            theta, component = self.theta[v], components[v]
            pulls = [theta / np.sqrt(theta @ component), component / np.linalg.norm(component)]
            terms = np.array([residual, form.p[v] * pulls[0], form.q[v] * pulls[1]])
            terms = terms @ form.problem.grams.matrix(int(v)) / form.spectrum(v).largest
            if self.on_ball[v]:  # the ball's multiplier is unknown, and acts along the component
                normal = self.components[v] / np.linalg.norm(self.components[v])
                terms -= np.outer(terms @ normal, normal)
            rows.append(terms)
        return np.hstack(rows)


def _fitted_factors(problem: Problem, intercept: float, theta: Array) -> Iterator[Hypothesis]:
    conditions = _Stationarity(problem, intercept, theta)
    if not conditions.selected.size:
        return
    residual, *pulls = conditions.terms(np.zeros(len(theta)))
    factors = nnls(np.transpose(pulls), residual)[0]
    # A penalty with no pull has no factor to estimate.
    factors = np.where(np.abs(pulls).max(axis=1) > 1e-9 * np.abs(residual).max(), factors, 1.0)
    # Nearer to 1, a factor would print as 1 or next to it.
    off = [
        f"{x:.3g} {name}"
        for name, x in zip(("mu", "gamma"), factors, strict=True)
        if abs(x - 1) > 5e-3
    ]
    if off:
        other = problem.replace(mu=factors[0] * problem.mu, gamma=factors[1] * problem.gamma)
        message = f"The answer is optimal for other penalties: {' and '.join(off)}."
        yield Hypothesis("other_penalties", message, other, intercept, theta)


def _jitters(problem: Problem, intercept: float, theta: Array) -> Iterator[Hypothesis]:
    conditions = _Stationarity(problem, intercept, theta)
    if not conditions.selected.size:
        return
    largest = np.array([problem.grams.spectrum(v).largest for v in range(len(theta))])
    for unit, text in ((np.ones(len(theta)), ""), (largest, " times its largest eigenvalue")):

        def misfit(exponent: float, unit: Array = unit) -> float:
            residual, *pulls = conditions.terms(10**exponent * unit)
            return float(np.sum((residual - sum(pulls)) ** 2))

        # From rounding level up to the size of the matrices, by half decades.
        amount = 10 ** _argmin(
            misfit, np.log10(largest.max() / unit.max()) + np.arange(-13, 1, 0.5)
        )
        pairs = zip(problem.grams.items(), amount * unit, strict=True)
        other = problem.replace(grams={g: K + xi * np.eye(problem.n) for (g, K), xi in pairs})
        message = (
            f"The answer is optimal for jittered Gram matrices, with about {amount:.2g}{text} "
            "added to each diagonal. Jitter changes the problem."
        )
        yield Hypothesis("jitter", message, other, intercept, theta)


def _argmin(function: Callable[[float], float], grid: Array) -> float:
    best = float(min(grid, key=function))
    # The jitter must be sharp enough for the answer to be certified against it.
    options = {"xatol": 1e-7}
    return float(minimize_scalar(function, bounds=(best - 0.5, best + 0.5), options=options).x)
