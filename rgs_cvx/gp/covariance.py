"""The covariance of the runs: a weighted sum of the groups' kernels, and each run's noise."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group, by_size
from rgs_cvx.space.kernels import Kernel

# The variance of a group that is needed although the runs do not show it.
UNLEARNED_SHARE = 0.01

# Group -> the multiple of its kernel in the covariance.
Multiples = dict[Group, float]


@dataclass(frozen=True)
class Covariance:
    """Variances are shares of the signal's, for kernels scaled to a mean diagonal of 1.

    ``noise`` is that of a run of precision 1.
    """

    kernels: dict[int, Kernel]
    variances: dict[Group, float]
    noise: float

    def including(self, groups: Iterable[Group]) -> "Covariance":
        """With these groups too. Those that were not learned get a small variance."""
        return replace(self, variances=dict.fromkeys(groups, UNLEARNED_SHARE) | self.variances)

    def on(self, space: AnovaSpace) -> tuple[AnovaSpace, Multiples]:
        """``space`` with the kernels of these groups, and the groups' `multiples_of`."""
        used = set().union(*self.variances)
        space = space.changed({a: k for a, k in self.kernels.items() if a in used})
        return space, multiples_of(space, self.variances)


NOISE_ALONE = Covariance({}, {}, 1.0)


def multiples_of(space: AnovaSpace, variances: Mapping[Group, float]) -> Multiples:
    """The multiple of each group's kernel whose process has the given variance."""
    sizes = {a: space.kernels[a].mean_diagonal for a in set().union(*variances)}
    groups = sorted(variances, key=by_size)
    return {g: variances[g] / float(np.prod([sizes[a] for a in g])) for g in groups}


def gram_of(space: AnovaSpace, multiples: Multiples) -> Array:
    """The covariance of the signal on the design."""
    return space.changed(groups=multiples).products().summed(multiples)


def precisions_of(weights: Array) -> Array:
    """The weights over their geometric mean, which a few extreme ones hardly move."""
    return weights / np.exp(np.log(weights).mean())


def tempered(weights: Array) -> Array:
    """How much each run's held-out error counts, with a mean of 1.

    However precise a run, that error holds the model's own, which is taken to be like the noise of
    a typical run.
    """
    shares = 1 / (1 + 1 / precisions_of(weights))
    return shares / shares.mean()
