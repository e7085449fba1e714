"""The map from probabilities to the inputs' own units."""

from collections.abc import Sequence

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.inputs import Inputs, InputsArgument
from rgs_cvx.space.laws import Categorical, DistributionLaw, Law
from rgs_cvx.space.quadrature import Atoms


def atoms_at(atoms: Atoms, probabilities: Array) -> Array:
    return atoms.nodes[np.searchsorted(np.cumsum(atoms.weights)[:-1], probabilities)]


def quantiles_of(law: Law, probabilities: Array) -> np.ndarray:
    if isinstance(law, DistributionLaw):
        # At 0 and 1, a quantile can be infinite or outside a discrete law.
        return law.distribution.quantile(np.clip(probabilities, EPS, 1 - EPS))
    if isinstance(law.measure, Atoms):
        return law.from_unit(atoms_at(law.measure, probabilities))
    return law.from_unit(probabilities)


def is_numeric(law: Law) -> bool:
    return not isinstance(law, Categorical) or not any(isinstance(x, str) for x in law.labels)


class Quantiles:
    """The quantile function of each input. Without ``inputs``, they are uniform on [0, 1]."""

    def __init__(self, inputs: InputsArgument, dimension: int) -> None:
        declared = Inputs.declared((0, 1) if inputs is None else inputs, dimension)
        self.laws: Sequence[Law] = declared.laws
        for name, law in zip(declared.columns, self.laws, strict=True):
            if not is_numeric(law):
                raise InputError(f"A test function takes numbers. Number the labels of {name!r}.")

    def __call__(self, probabilities: Array) -> Array:
        return np.column_stack([*map(quantiles_of, self.laws, probabilities.T)]).astype(float)
