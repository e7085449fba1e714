"""Sampled indices beside those that a test function claims."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import DataWarning, InputError
from rgs_cvx.space.groups import Group
from rgs_cvx.space.laws import Uniform
from rgs_cvx.space.quantiles import Quantiles
from rgs_cvx.studies.input_variances import InputVariances
from rgs_cvx.studies.sampling import (
    MOST_INPUTS_WITH_TERMS,
    SCRAMBLINGS,
    Function,
    Sampled,
    estimates,
)

# Points in each scrambling, and values of the function in all.
FIRST_POINTS, MOST_POINTS, MOST_VALUES = 2**8, 2**15, 2**23
# A claim stands if it is this near to a sample, beyond both their errors. Formulas are often
# rounded to a few digits.
LEEWAY = 0.005
# A sample confirms a claim only once its own error is this small.
CONFIRMING_ERROR = 0.01
# A mismatch of this many sampling errors is no chance. It must show at two sizes in a row.
CLEAR_MISMATCH = 3.0
# If the variance itself is less sure than this, rare values decide it, and may have been missed.
MOST_DOUBT = 0.1
# The sampling error in a predictor's indices: a tenth of their largest error, within these limits.
ERROR_SHARE, FINEST_ERROR, COARSEST_ERROR = 0.1, 2e-4, 5e-3


class Truth(NamedTuple):
    """The indices that are claimed, to within ``error``; and the variance of the output."""

    first_order: Array
    total: Array
    terms: Mapping[Group, float] | None
    output: float
    error: float

    @property
    def has_few_terms(self) -> bool:
        return self.terms is not None and len(self.total) <= MOST_INPUTS_WITH_TERMS

    def _beside(self, found: Sampled) -> Iterator[tuple[str, float, float]]:
        """The name of each index, and its value here and there."""
        for kind in ("first_order", "total"):
            for a, pair in enumerate(zip(getattr(self, kind), getattr(found, kind), strict=True)):
                yield f"the {kind.replace('_', '-')} index of x{a}", *pair
        for group, index in (found.terms or {}).items():
            yield f"the index of {group}", (self.terms or {}).get(group, 0.0), index

    def worst(self, found: Sampled) -> tuple[str, float, float]:
        return max(self._beside(found), key=lambda row: abs(row[1] - row[2]))

    def exceeds(self, found: Sampled) -> bool:
        """Whether nothing has clearly more variance in the sample, as if that missed a tail."""
        room = LEEWAY + self.error + CLEAR_MISMATCH * (found.variances.error + found.doubt)
        ratio = self.output / found.variances.output
        return all(there - room <= here * ratio for _, here, there in self._beside(found))

    def estimates(
        self, function: Function, quantiles: Quantiles, seed: Sequence[int]
    ) -> Iterator[Sampled | None]:
        """Of as many of these indices as can be afforded."""
        d, with_terms = len(self.total), self.has_few_terms
        cost = 2**d if with_terms else d + 2
        most = int(np.clip(MOST_VALUES // (SCRAMBLINGS * cost), FIRST_POINTS, MOST_POINTS))
        return estimates(function, quantiles, seed, FIRST_POINTS, most, with_terms=with_terms)


def of_predictor(
    predict: Function, truth: Truth, quantiles: Quantiles, seed: Sequence[int]
) -> Sampled:
    """Its indices, so accurate that their error is the predictor's. A constant has only zeros."""
    for found in truth.estimates(predict, quantiles, seed):
        if found:
            _, claimed, sampled = truth.worst(found)
            aim = np.clip(ERROR_SHARE * abs(claimed - sampled), FINEST_ERROR, COARSEST_ERROR)
            if found.variances.error <= aim:
                break
    zeros = InputVariances(0 * truth.total, 0 * truth.total, 1.0)
    return found or Sampled(zeros, {} if truth.has_few_terms else None, 0.0)


def check_truth(name: str, function: Function, truth: Truth, quantiles: Quantiles) -> None:
    """Refuse indices that a sample refutes. Warn if it cannot confirm them, or the variance."""
    was_refuted, cure = False, "Check variances and inputs, or pass check=False."
    may_have_tails = not all(isinstance(law, Uniform) for law in quantiles.laws)
    for found in filter(None, truth.estimates(function, quantiles, [0])):
        which, claimed, sampled = truth.worst(found)
        excess, error = abs(claimed - sampled) - LEEWAY - truth.error, found.variances.error
        is_refuted = excess > CLEAR_MISMATCH * error and found.doubt <= MOST_DOUBT
        is_refuted &= not (may_have_tails and truth.exceeds(found))
        if is_refuted and was_refuted:
            raise InputError(
                f"The variances of {name} make {which} {claimed:.3g}, and a sample of the function "
                f"gives {sampled:.3g} ± {error:.1g}. {cure}"
            )
        was_refuted = is_refuted
        if excess <= error <= CONFIRMING_ERROR and found.doubt <= MOST_DOUBT:
            ratio = truth.output / found.variances.output
            if abs(ratio - 1) > CLEAR_MISMATCH * found.doubt + MOST_DOUBT:
                message = f"The variances of {name} are {ratio:.3g} times those of a sample. Its "
                warnings.warn(f"{message}indices are right, but not its sd.", DataWarning, 4)
            return
    message = f"A sample can neither confirm nor refute the variances of {name}, which may vary"
    warnings.warn(f"{message} only rarely or have heavy tails. {cure}", DataWarning, 4)
