"""The runs to make, before there is any data."""

from __future__ import annotations

import numpy as np

from rgs_cvx._util.checks import Array, whole_number
from rgs_cvx._util.deferred import pd
from rgs_cvx._util.display import listed
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.columns import InputTable, column_labels
from rgs_cvx.space.hypercubes import optimised, spread_out
from rgs_cvx.space.inputs import Inputs, InputsArgument
from rgs_cvx.space.laws import Discrete, Law
from rgs_cvx.space.quadrature import Atoms
from rgs_cvx.space.quantiles import quantiles_of

# The searches compare every pair of runs.
MOST_RUNS = 5000


def design(
    inputs: InputsArgument, n: int, existing: InputTable | None = None, seed: int = 0
) -> pd.DataFrame:
    """Plan runs: an optimised Latin hypercube under the laws of the inputs.

    Each input has one run in each of n slices of equal probability, so every label or whole value
    gets its share of the runs, to within one. Give the same ``inputs`` to `analyze` afterwards.

    Parameters
    ----------
    inputs : list or mapping of laws, or SALib problem dict
        A law for each input, as in `RGSRegressorCV`: a pair of bounds, a distribution, or a mapping
        from label to probability. The inputs are taken to be independent.
    n : int
        The number of new runs. With any that exist, at most 5000.
    existing : array or DataFrame, optional
        Runs that were made already. The new ones fill the slices that these left empty, and keep
        away from them. Other columns of a DataFrame, such as outputs, are ignored.
    seed : int, default 0
        The same seed gives the same runs.

    Returns
    -------
    DataFrame
        The new runs, with a column for each input, in its own units.

    Examples
    --------
    >>> import rgs_cvx as rgs
    >>> runs = rgs.design({"width": (1, 3), "alloy": {"steel": 0.75, "brass": 0.25}}, 20)
    >>> runs["alloy"].value_counts().to_dict(), int((runs["width"] < 2).sum())
    ({'steel': 15, 'brass': 5}, 10)
    """
    declared, n = Inputs.declared(inputs), whole_number(n, "n", 1)
    laws, rng = declared.laws, np.random.default_rng(whole_number(seed, "seed", 0))
    old = np.empty((0, len(laws))) if existing is None else _on_unit_scale(declared, existing)
    if (total := n + len(old)) > MOST_RUNS:
        raise InputError(
            f"A design has at most {MOST_RUNS} runs, and this has {total}. So many need no "
            "optimising: draw them with scipy.stats.qmc.Sobol."
        )
    if len(old):
        columns = [_filled(law, unit, total, rng) for law, unit in zip(laws, old.T, strict=True)]
        shares = spread_out(np.column_stack(columns), rng, fixed=len(old))[len(old) :]
    else:
        shares = optimised(n, len(laws), rng)
        # A slice that two values share goes to the one that has its middle.
        is_discrete = [isinstance(law.measure, Atoms) for law in laws]
        shares = np.where(is_discrete, (np.floor(n * shares) + 0.5) / n, shares)
    values = map(_values, laws, shares.T)
    return pd.DataFrame(dict(zip(map(str, declared.columns), values, strict=True))).infer_objects()


def _on_unit_scale(declared: Inputs, existing: InputTable) -> Array:
    labels = column_labels(existing)
    if declared.named and labels:
        if missing := [name for name in declared.columns if name not in labels]:
            raise InputError(f"existing lacks {listed(missing)}. Give it a column for each input.")
        existing = {name: existing[name] for name in declared.columns}  # type: ignore[call-overload,index]
    return declared.design(existing)


def _filled(law: Law, unit: Array, total: int, rng: np.random.Generator) -> Array:
    """The probabilities of some runs, and then of new ones, spread evenly over the empty slices.

    All the runs at one discrete value get one probability, so that they count as close together.
    """
    count, middles = total - len(unit), (np.arange(total) + 0.5) / total
    if isinstance(atoms := law.measure, Atoms):
        ends = np.cumsum(atoms.weights)
        old = np.abs(atoms.nodes - unit[:, None]).argmin(axis=1)
        owners, places = np.searchsorted(ends[:-1], middles), ends - atoms.weights / 2
        ranks = np.arange(total) - np.searchsorted(owners, owners)
        empty = places[owners[ranks >= np.bincount(old, minlength=len(ends))[owners]]]
        taken = places[old]
    else:
        taken = np.clip(law.unit_cdf(unit), 0, 1)
        free = np.setdiff1d(np.arange(total), np.minimum(total * taken, total - 1).astype(int))
        empty = (free + rng.random(len(free))) / total
    chosen = empty[((np.arange(count) + 0.5) * len(empty) / count).astype(int)]
    return np.append(taken, rng.permutation(chosen))


def _values(law: Law, shares: Array) -> np.ndarray:
    values = quantiles_of(law, shares)
    return values.astype(int) if isinstance(law, Discrete) and not (values % 1).any() else values
