"""Which rows train, which choose the penalties, and which give the final score."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from rgs_cvx._util.checks import MIN_ROWS, Array, Indices, whole_number
from rgs_cvx._util.errors import InputError
from rgs_cvx._util.plain import plain
from rgs_cvx.space.columns import label_column

Rows = tuple[int, ...]

# Two rows in each of the five default folds.
MIN_TUNING_ROWS = 10
# A fit flatters its own error, but seldom by this factor; and a smaller error alarms nobody.
UNFOUND_RATIO, UNFOUND_ERROR = 50.0, 0.1
# The folds are then this many times as many, if the runs allow it.
MORE_FOLDS = 4


class Splitter(Protocol):
    """A scikit-learn splitter, such as ``KFold``."""

    def split(self, X: Array, y: Array, /) -> Iterable[tuple[Indices, Indices]]: ...


# A number of folds, a splitter, or the (train, test) rows of each split.
Folds: TypeAlias = int | Splitter | Iterable[tuple[ArrayLike, ArrayLike]]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


class Search(NamedTuple):
    """One run of a tuning procedure.

    It chooses on ``splits`` of (training rows, validation rows), refits on ``train``, and is
    scored on ``scored``, rows whose outputs it never sees.
    """

    train: Rows
    splits: tuple[tuple[Rows, Rows], ...]
    scored: Rows


def as_rows(mask: np.ndarray) -> Rows:
    return tuple(np.flatnonzero(mask).tolist())


def random_source(seed: Seed) -> np.random.RandomState:
    if isinstance(seed, np.random.Generator):
        return np.random.RandomState(seed.bit_generator)
    try:
        return check_random_state(seed)
    except ValueError:
        raise InputError(
            f"random_state is {seed!r}. Give a whole number from 0 to 2**32 - 1, a NumPy Generator "
            "or RandomState, or None."
        ) from None


def assign_folds(
    points: Array, y: Array, cv: Folds, random_state: Seed, clusters: Indices | None, split: int = 1
) -> Indices:
    """The fold of each row, whatever order the rows came in. A cluster stays in one fold.

    Each of the ``cv`` folds is ``split`` into so many, as far as it can be. So are the repeats of a
    point, if they are more than one of the ``cv`` folds should hold.
    """
    count = whole_number(cv, "cv", 2)
    if count > len(y):
        raise InputError(f"cv={count} exceeds the {len(y)} rows. Use fewer folds.")
    # Repeats of a point get one rank: a twin in the training rows would flatter the score.
    rank = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    if clusters is not None:
        first = np.full(clusters.max() + 1, len(y))
        np.minimum.at(first, clusters, np.argsort(np.lexsort((y, rank))))
        rank = np.unique(first[clusters], return_inverse=True)[1]
    elif rank.max() + 1 < max(count, MIN_TUNING_ROWS):
        rank = np.argsort(np.lexsort((y, rank)))
    elif split > 1:
        # Without the centre of a composite design, the other runs cannot find its curvature.
        is_large = np.bincount(rank)[rank] > len(y) / count
        apart = np.argsort(np.lexsort((y, rank))) * is_large
        rank = np.unique(np.c_[rank, apart], axis=0, return_inverse=True)[1].ravel()
    return random_source(random_state).permutation(rank.max() + 1)[rank] % (count * split)


def leave_too_few(q2: float, own_error: float) -> bool:
    """Whether the folds err so much more than the final fit seems to, that they did not find it."""
    return 1 - q2 > max(UNFOUND_RATIO * own_error, UNFOUND_ERROR)


def is_splitter(cv: Folds) -> bool:
    """Whether the user gave the splits, and not only their number."""
    return not isinstance(cv, str) and (hasattr(cv, "split") or hasattr(cv, "__iter__"))


def splits_of(
    points: Array, y: Array, cv: Folds, groups: Indices | None
) -> list[tuple[Indices, Indices]]:
    try:
        return list(check_cv(cv).split(points, y, *[groups] * (groups is not None)))
    except (TypeError, ValueError) as error:
        cure = "Pass `groups` to fit if it needs them." if groups is None else "Use fewer folds."
        raise InputError(f"cv cannot split these rows: {error} {cure}") from None


def given_folds(points: Array, y: Array, cv: Folds, groups: Indices | None) -> Indices:
    """The fold of each row, from a scikit-learn splitter or a list of splits."""
    splits = splits_of(points, y, cv, groups)
    held_out = np.sort(np.concatenate([np.empty(0, int), *(test for _, test in splits)]))
    complementary = all(len(np.union1d(train, test)) == len(y) for train, test in splits)
    if len(splits) < 2 or not complementary or not np.array_equal(held_out, np.arange(len(y))):
        raise InputError(
            "cv must hold out each row exactly once and train on all the others, as KFold does. "
            "For a single split, pass X_test and y_test to fit."
        )
    folds = np.empty(len(y), dtype=int)
    for fold, (_, test) in enumerate(splits):
        folds[test] = fold
    if groups is not None and len(set(zip(groups, folds, strict=True))) > groups.max() + 1:
        raise InputError(
            "cv puts runs of one of the `groups` in different folds. Give a number of folds, or a "
            "splitter such as GroupKFold."
        )
    return folds


def group_codes(groups: ArrayLike, n_rows: int) -> Indices:
    """The user's label for each run, as numbers from 0."""
    labels = np.asarray(plain(groups), dtype=object)
    if labels.shape != (n_rows,):
        raise InputError(
            f"The `groups` of fit have shape {labels.shape}. Give one label for each of the "
            f"{n_rows} runs. Candidate groups of inputs go to the constructor."
        )
    code_of: dict[object, int] = {}
    codes = [code_of.setdefault(label, len(code_of)) for label in label_column(labels, "groups")]
    if len(code_of) < 2:
        raise InputError("All the runs have the same label in `groups`. Give at least two.")
    return np.array(codes)


def nested_searches(folds: np.ndarray) -> list[Search]:
    """The search on all rows, then one without each fold.

    The inner folds are the remaining outer ones, so that two searches share each training set.
    """

    def search(kept: np.ndarray) -> Search:
        inner = folds
        if len(np.unique(folds[kept])) == 1:
            inner = np.cumsum(kept) > kept.sum() / 2
        splits = tuple(
            (as_rows(kept & (inner != fold)), as_rows(kept & (inner == fold)))
            for fold in np.unique(inner[kept])
        )
        if min(len(train) for train, _ in splits) < MIN_ROWS:
            raise InputError(
                f"Too few rows: a fold would train on under {MIN_ROWS}. Use more rows or folds."
            )
        return Search(as_rows(kept), splits, as_rows(~kept))

    return [search(folds >= 0), *(search(folds != fold) for fold in np.unique(folds))]


def held_out_searches(n_rows: int, test_folds: np.ndarray) -> list[Search]:
    """The search on the whole test set, then one without each of its folds."""
    train = tuple(range(n_rows))
    masks = [test_folds >= 0, *(test_folds != fold for fold in np.unique(test_folds))]
    return [Search(train, ((train, as_rows(kept)),), as_rows(~kept)) for kept in masks]
