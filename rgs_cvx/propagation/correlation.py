"""The correlation matrix of the inputs' normal scores: as a user gives it, or from the runs."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.sparse.csgraph import connected_components

from rgs_cvx._util.checks import Array, finite_array, real_number
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.columns import column_labels, column_position
from rgs_cvx.space.laws import Categorical

CorrelationArgument: TypeAlias = ArrayLike | Mapping[tuple[Any, Any], float] | str | None

# A matrix that was printed or computed is symmetric, and has its diagonal, to within this.
ROUNDING = 1e-8
# The chance that some independent inputs are taken to be correlated.
FALSE_ALARM_RATE = 0.01
# An estimate is kept this far from singular.
LEAST_EIGENVALUE = 1e-3


def has_score(space: AnovaSpace, a: int) -> bool:
    return (law := space.law(a)) is not None and not isinstance(law, Categorical)


def correlation_matrix(given: CorrelationArgument, space: AnovaSpace) -> Array:
    """Checked, with a row for each input."""
    names = space.inputs.names
    if given is None:
        return np.eye(len(names))
    if isinstance(given, str):
        if given != "runs":
            raise InputError(f"correlation is {given!r}. Give a matrix, some pairs, or 'runs'.")
        return _of_runs(space)
    R = _of_pairs(given, names) if isinstance(given, Mapping) else _of_table(given, names)
    faults = {
        "differs from its mirror image. Give a symmetric matrix": np.abs(R - R.T) > ROUNDING,
        "is not 1. Give correlations, not covariances": np.diag(abs(R.diagonal() - 1) > ROUNDING),
        "is not between -1 and 1. Correct it": np.abs(R) > 1 + ROUNDING,
    }
    for fault, cells in faults.items():
        for a, b in np.argwhere(cells):
            raise InputError(
                f"The correlation of {names[a]!r} and {names[b]!r}, {R[a, b]:g}, {fault}."
            )
    R = (R + R.T) / 2
    np.fill_diagonal(R, 1)
    for a in np.flatnonzero(np.count_nonzero(R, axis=0) > 1).tolist():
        if not has_score(space, a):
            raise InputError(
                f"{names[a]!r} is categorical or a block, so it has no normal score. Set its "
                "correlations to 0."
            )
    values, vectors = np.linalg.eigh(R)
    if values[0] <= ROUNDING:
        involved = listed([names[a] for a in np.flatnonzero(np.abs(vectors[:, 0]) > 0.1)])
        cause = "make one a function of the others" if values[0] > -ROUNDING else "cannot all hold"
        raise InputError(
            f"The correlation matrix is not positive definite: its least eigenvalue is "
            f"{values[0]:.2g}. The correlations among {involved} {cause}. Weaken some of them."
        )
    return R


def _of_pairs(pairs: Mapping[Any, Any], names: tuple[str, ...]) -> Array:
    R = np.full((len(names),) * 2, np.nan)
    for pair, value in pairs.items():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(
                f"correlation has the key {pair!r}. Give pairs, as {{('a', 'b'): 0.5}}."
            )
        R[*(column_position(key, names) for key in pair)] = real_number(value, "A correlation")
    R = np.where(np.isnan(R), R.T, R)
    return np.where(np.isnan(R), np.eye(len(R)), R)


def _of_table(table: Any, names: tuple[str, ...]) -> Array:
    """A DataFrame goes by its labels, and may leave inputs out."""
    R, labels = finite_array(table, "correlation"), column_labels(table)
    size = len(labels or names)
    if R.shape != (size, size):
        raise InputError(
            f"correlation has shape {R.shape}. Give a row and a column for each of {listed(names)}."
        )
    columns = [column_position(label, names) for label in labels] or list(range(size))
    index = list(getattr(table, "index", ()))
    rows = (
        [column_position(x, names) for x in index] if {*index} == {*labels} and index else columns
    )
    whole = np.eye(len(names))
    whole[np.ix_(rows, columns)] = R
    return whole


def _of_runs(space: AnovaSpace) -> Array:
    """Inputs that no chain of significant correlations joins are taken to be independent."""
    points, d = np.unique(space.design, axis=0), len(space.kernels)
    scores, n = np.zeros((d, len(points))), len(points)
    for a in (a for a in range(d) if has_score(space, a)):
        _, places, counts = np.unique(space.column(points, a), False, True, True)
        edges = stats.norm.ppf(np.append(0, np.cumsum(counts)) / n)
        scores[a] = (-np.diff(stats.norm.pdf(edges)) * n / counts)[places]
    # Each score is the mean over its value's slice. That shrinks a covariance by both variances.
    variances = np.maximum(np.mean(scores**2, axis=1), 1e-12)
    R = scores @ scores.T / n / np.outer(variances, variances)
    least = stats.norm.isf(FALSE_ALARM_RATE / max(d * (d - 1), 1))
    is_clear = np.abs(R) * np.sqrt(n * np.outer(variances, variances)) > least
    families = connected_components(is_clear)[1]
    R = np.where(families[:, None] == families, R.clip(-1, 1), 0.0)
    np.fill_diagonal(R, 1)
    if (lowest := np.linalg.eigvalsh(R)[0]) < LEAST_EIGENVALUE:
        R += (LEAST_EIGENVALUE - lowest) / (1 - lowest) * (np.eye(d) - R)
    return R
