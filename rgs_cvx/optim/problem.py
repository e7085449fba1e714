"""The ridge-group-sparse problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, fields
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rgs_cvx._util.checks import (
    Array,
    GroupKey,
    Indices,
    Key,
    PerGroup,
    finite_array,
    output_vector,
    per_group,
    positive_number,
)
from rgs_cvx._util.deferred import Deferred, cp
from rgs_cvx._util.errors import InputError
from rgs_cvx.optim import arguments
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.losses import SQUARED, Loss, loss_of, require_in_range

conic_model = Deferred("rgs_cvx.optim.conic.model")  # it imports this file

PER_GROUP = ("mu", "gamma", "radius", "ridge")
Fact = TypeVar("Fact")


@dataclass(frozen=True, init=False, eq=False)
class Problem:
    r"""The ridge-group-sparse problem: to minimise the paper's criterion, or a variant of it.

    .. math::

        C(f_0, \theta) = \frac{1}{n} \Big\| y - f_0 - \sum_v K_v \theta_v \Big\|^2
        + \frac{1}{\sqrt{n}} \sum_v \gamma_v \| K_v \theta_v \|
        + \sum_v \mu_v \| K_v^{1/2} \theta_v \|

    The unknowns are the intercept :math:`f_0` and one vector :math:`\theta_v` per group, optionally
    within the balls :math:`\| K_v^{1/2} \theta_v \| \le r_v`. Both penalties set whole groups to
    zero. The arguments are checked and copied, and the copies are read-only.

    The keyword arguments give the variants. The matrices then have a row for each *site*: the n
    runs, and then m linear functionals that have limits, such as values or slopes. With
    :math:`z = c f_0 + \sum_v K_v \theta_v` and weights :math:`w` that sum to 1, the criterion is

    .. math::

        \sum_{i \le n} w_i \ell(y_i, z_i) + \sum_v \Big[
        \gamma_v \Big( \sum_{i \le n} w_i (K_v \theta_v)_i^2 \Big)^{1/2}
        + \mu_v \| K_v^{1/2} \theta_v \| + \lambda_v \| K_v^{1/2} \theta_v \|^2 \Big]

    Parameters
    ----------
    grams : mapping
        Group -> symmetric positive semidefinite matrix of shape (n + m, n + m), as from
        `anova_grams`. Any hashable keys will do. Their order is the order of the groups.
    y : array of shape (n,)
        The output of each run.
    mu : float, or one per group (sequence or mapping)
        The penalty on the Hilbert norms, which measure size and roughness. `mu_max` gives its
        scale.
    gamma : float, or one per group, default 0
        The penalty on the empirical norms, which measure size over the runs.
    radius : float, or one per group, optional
        The radii of the balls. None, ``inf`` and a group left out of a mapping all mean no ball.
    loss : Huber, Quantile, Logistic or Poisson, optional
        The loss :math:`\ell`. By default, the squared residual.
    sample_weight : array of shape (n,), optional
        How much each run counts, in the loss and in the empirical norms. Only the ratios matter.
    ridge : float, or one per group, default 0
        The penalty :math:`\lambda_v` on the squared Hilbert norms.
    lower, upper : arrays of shape (m,), optional
        The limits on z at the last m sites, infinite where there is none. They may be equal.
    constant : array of shape (n + m,), optional
        What each site gives for the function 1: 1 for a value, 0 for a slope. By default all 1.
    budget : float, optional
        A limit on the sum of the Hilbert norms.
    caps : mapping, optional
        Group -> ``(Omega, limit)``, for the constraint ``theta_v @ Omega @ theta_v <= limit``.

    Attributes
    ----------
    grams : mapping
        Group -> matrix.
    y : array of shape (n,)
        The output.
    mu, gamma, radius, ridge : arrays of shape (groups,)
        One value per group. ``radius`` is ``inf`` for a group without a ball.
    loss, sample_weight
        As given, or None. The weights are not scaled to sum to 1.
    lower, upper, constant : arrays
        In full, also if they were left out.
    budget : float
        ``inf`` if there is none.
    caps : dict
        Empty if there are none.

    Raises
    ------
    InputError
        If a matrix is not symmetric and positive semidefinite, y is constant or outside the range
        of the loss, a penalty is negative, a lower limit is above its upper one, or the shapes
        disagree.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Equation (17), with the balls of (16). The penalties of its
    equation (18) are n mu and sqrt(n) gamma.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> problem = rgs.Problem(grams, y, mu=rgs.mu_max(grams, y) / 8)
    >>> problem
    <Problem: 7 groups, 30 rows>
    """

    grams: Grams
    y: Array
    mu: Array
    gamma: Array
    radius: Array
    loss: Loss | None
    sample_weight: Array | None
    ridge: Array
    lower: Array
    upper: Array
    constant: Array
    budget: float
    caps: dict[GroupKey, tuple[Array, float]]

    def __init__(
        self,
        grams: Mapping[Key, ArrayLike],
        y: ArrayLike,
        mu: PerGroup,
        gamma: PerGroup = 0.0,
        radius: PerGroup | None = None,
        *,
        loss: Loss | None = None,
        sample_weight: ArrayLike | None = None,
        ridge: PerGroup = 0.0,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        constant: ArrayLike | None = None,
        budget: float | None = None,
        caps: Mapping[Key, tuple[ArrayLike, float]] | None = None,
    ) -> None:
        matrices = Grams.checked(grams)
        n, lower, upper = arguments.runs_and_limits(matrices.n_rows, y, lower, upper)
        is_unlimited = budget is None or (isinstance(budget, float) and budget == np.inf)
        self._set(
            grams=matrices,
            y=output_vector(y, n),
            mu=mu,
            gamma=gamma,
            radius=radius,
            loss=None if loss_of(loss) == SQUARED else loss_of(loss),
            sample_weight=None if sample_weight is None else arguments.weights(sample_weight, n),
            ridge=ridge,
            lower=lower,
            upper=upper,
            constant=arguments.constant(constant, matrices.n_rows),
            budget=np.inf if is_unlimited else positive_number(budget, "budget", or_zero=True),
            caps=arguments.caps(caps, matrices),
            _facts={},
        )
        require_in_range(loss_of(loss), self.y)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if name in PER_GROUP:
                absent = np.inf if name == "radius" else None
                value = per_group(value, self.groups, name, absent=absent)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    @property
    def groups(self) -> tuple[GroupKey, ...]:
        """The groups, in the order of the rows of theta."""
        return self.grams.groups

    @property
    def n(self) -> int:
        """The number of runs."""
        return len(self.y)

    def replace(self, **changes: object) -> Problem:
        """Make a problem with some arguments changed.

        Parameters
        ----------
        **changes
            New values for any arguments of `Problem`.

        Returns
        -------
        Problem
            The new problem. Unless ``grams`` changes, it shares the eigendecompositions made so
            far.
        """
        if not changes.keys() <= set(PER_GROUP):
            # What was left out stays so, since its size may no longer suit.
            kept = {field.name: getattr(self, field.name) for field in fields(self)}
            limits = "lower", "upper"
            left_out = [*limits * (not self.lower.size), *["ridge"] * (not self.ridge.any())]
            for name in left_out + ["constant"] * bool((self.constant == 1).all()):
                del kept[name]
            return Problem(**{**kept, **changes})
        problem = copy(self)  # on the same matrices, the other arguments need no new check
        problem._set(**changes)
        return problem

    def to_cvxpy(self) -> cp.Problem:
        """Write the problem in CVXPY, as the oracle does.

        Returns
        -------
        cvxpy.Problem
            Its optimal value is that of the criterion. Its variables are standardised, so for theta
            and a gap use `solve_conic`.

        Warns
        -----
        DataWarning
            If y is so far from unit scale that a solver's default tolerances cannot be trusted.

        Examples
        --------
        >>> import numpy as np
        >>> import rgs_cvx as rgs
        >>> problem = rgs.Problem({"a": np.eye(4)}, [3, -3, 3, -3], mu=1)
        >>> round(float(problem.to_cvxpy().solve()), 5)
        5.0
        """
        return conic_model.whole_problem(self)

    def __repr__(self) -> str:
        described = [f"{len(self.groups)} groups", f"{self.n} rows", *variants_of(self)]
        return f"<Problem: {', '.join(described)}>"


# What takes a problem beyond the paper's.
VARIANTS: dict[str, Callable[[Problem], object]] = {
    "loss": lambda problem: problem.loss,
    "sample_weight": lambda p: p.sample_weight is not None and np.ptp(p.sample_weight),
    "ridge": lambda problem: problem.ridge.any(),
    "limits": lambda problem: problem.lower.size,
    "constant": lambda problem: (problem.constant[: problem.n] != 1).any(),
    "budget": lambda problem: problem.budget < np.inf,
    "caps": lambda problem: problem.caps,
}


def variants_of(problem: Problem) -> list[str]:
    return [name for name, is_present in VARIANTS.items() if is_present(problem)]


def shared(compute: Callable[[Problem], Fact]) -> Callable[[Problem], Fact]:
    """For a figure that the penalties do not affect: it is computed once along a whole path."""

    @wraps(compute)
    def recalled(problem: Problem) -> Fact:
        facts = vars(problem)["_facts"]
        if compute.__name__ not in facts:
            facts[compute.__name__] = compute(problem)
        return facts[compute.__name__]

    return recalled


@shared
def run_shares(problem: Problem) -> Array:
    """The weights w, which sum to 1."""
    given = problem.sample_weight
    weights = np.ones(problem.n) if given is None else given / given.max()
    return weights / weights.sum()


@shared
def level_of(problem: Problem) -> float:
    """A rough intercept for a fit without groups: usually the mean of y."""
    c, loss = problem.constant[: problem.n], loss_of(problem.loss)
    return float((c * loss._link(loss._near(problem.y))).sum() / (c @ c or 1.0))


def origin_of(problem: Problem) -> float:
    """The intercept that can be taken from y and from every site, to keep their digits."""
    return level_of(problem) if loss_of(problem.loss)._slides else 0.0


@shared
def site_sizes(problem: Problem) -> Array:
    """How large each site is beside a value of f, so that its units change nothing."""
    n, sizes = problem.n, np.ones(problem.grams.n_rows)
    if problem.lower.size:
        diagonals, c = problem.grams.diagonals, np.abs(problem.constant[n:])
        usual = diagonals[:, :n].mean(axis=1, keepdims=True)
        spread = np.sqrt(
            (diagonals[:, n:] / np.where(usual > 0, usual, np.inf)).max(axis=0).clip(0)
        )
        # The weights of a difference may sum to 0 only roughly.
        sizes[n:] = np.where(c > spread / 1000, c, np.where(spread > 0, spread, 1.0))
    return sizes


def require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise InputError(f"problem is a {kind}. Build one with Problem(grams, y, mu, gamma).")


def checked_theta(problem: Problem, theta: ArrayLike, name: str = "theta") -> Array:
    """A finite copy of ``theta`` with one row per group."""
    require_problem(problem)
    array, shape = finite_array(theta, name), (len(problem.groups), problem.grams.n_rows)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; give one row per group: {shape}.")
    return array


def checked_intercept(intercept: ArrayLike) -> float:
    """The intercept as one finite float."""
    array = finite_array(intercept, "intercept")
    if array.size != 1:
        raise InputError(f"intercept has shape {array.shape}; give a single number.")
    return float(array.item())


def mu_max(grams: Mapping[Key, ArrayLike], y: ArrayLike, weights: PerGroup | None = None) -> float:
    r"""Find the smallest mu that selects nothing when gamma is 0.

    .. math::

        \mu_{\max} = \max_v \frac{2 \| K_v^{1/2} (y - \bar y) \|}{n \omega_v}

    Useful values of mu are fractions of it.

    Parameters
    ----------
    grams : mapping
        Group -> its Gram matrix, of shape (n, n), as from `anova_grams`.
    y : array of shape (n,)
        The output of each run.
    weights : float, or one per group, optional
        The :math:`\omega_v`, all above 0, if group v is penalised by ``mu * weights[v]``. By
        default 1.

    Returns
    -------
    float
        That mu, on the scale of `Problem`.

    References
    ----------
    S. Huet and M.-L. Taupin, "Metamodel construction for sensitivity analysis", ESAIM: Proceedings
    and Surveys 60, 2017, 27-69. Section 5.2, whose value is n times ours.

    Examples
    --------
    >>> import numpy as np
    >>> import rgs_cvx as rgs
    >>> X = np.random.default_rng(0).random((30, 3))
    >>> y = 2 * X[:, 0] + X[:, 2]
    >>> grams = rgs.anova_grams(X, inputs=(0, 1))
    >>> top = rgs.mu_max(grams, y)
    >>> [rgs.solve_descent(rgs.Problem(grams, y, mu)).support for mu in (top, 0.9 * top)]
    [(), ((0,),)]
    """
    checked = Grams.checked(grams)
    output = output_vector(y, checked.n_rows)
    weight = per_group(weights, checked.groups, "weights", absent=1.0)
    if (weight == 0).any():
        raise InputError("No mu removes a group of weight 0. Give weights above 0.")
    return float(np.max(null_gradients(checked, output, np.arange(len(output))) / weight))


def null_gradients(grams: Grams, y: Array, rows: Indices) -> Array:
    """2 ||K_v^(1/2) (y - mean(y))|| / n for each group, where y belongs to ``rows``."""
    centred = np.zeros(grams.n_rows)
    centred[rows] = y - y.mean()
    # Under a large offset the first mean is off by its own rounding.
    centred[rows] -= centred[rows].mean()
    # The largest of these is mu_max of section 5.2, on the scale of (17).
    return 2 * np.sqrt(grams.quadratic_forms(centred)) / len(y)
