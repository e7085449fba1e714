"""The map from the unit cube to a test function's inputs."""

import numpy as np

from rgs_cvx._util.checks import EPS, Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.inputs import Inputs, InputsArgument
from rgs_cvx.space.laws import DistributionLaw, Uniform


class Quantiles:
    """The quantile function of each input. Without ``inputs``, they are uniform on [0, 1]."""

    def __init__(self, inputs: InputsArgument, dimension: int) -> None:
        # Only laws that are taken from data would read this table, and those are refused.
        resolved = Inputs.of(np.zeros((2, dimension)), (0, 1) if inputs is None else inputs)
        self.laws = resolved.laws
        for name, law in zip(resolved.columns, self.laws, strict=True):
            if not isinstance(law, Uniform | DistributionLaw):
                raise InputError(
                    f"Input {name!r} has no law to draw from, as a test function has no data. "
                    "Give it a pair of bounds or a distribution."
                )

    def __call__(self, probabilities: Array) -> Array:
        columns = [
            # At 0 and 1, a quantile can be infinite or outside a discrete law.
            law.distribution.quantile(np.clip(p, EPS, 1 - EPS))
            if isinstance(law, DistributionLaw)
            else law.from_unit(p)
            for law, p in zip(self.laws, probabilities.T, strict=True)
        ]
        return np.column_stack(columns).astype(float)
