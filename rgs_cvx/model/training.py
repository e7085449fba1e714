"""The runs that a model is fitted to, and their Gram matrices on any subset of the rows."""

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import compress

import numpy as np

from rgs_cvx._util.checks import Array, Indices, is_constant
from rgs_cvx._util.memory import limit_bytes
from rgs_cvx.model.posing import Posing
from rgs_cvx.optim.grams import Grams
from rgs_cvx.optim.losses import SQUARED, Loss, pulls_at_best_constant
from rgs_cvx.optim.problem import null_gradients
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group

# Of the memory limit. The rest is left to the solves themselves.
CACHE_SHARE = 0.1
# Per row, as a share of a matrix's mean diagonal: the few roundings that make it provably definite.
ROUNDING_JITTER = 1e-14


class Training:
    """A space, the output on its design, and the radius of each group's ball.

    ``jitter`` is the share of `Products.made_definite`. The ``redundant`` groups are held at zero.
    ``weights`` say how much each run counts in the ``loss``.
    """

    def __init__(
        self,
        space: AnovaSpace,
        y: Array,
        radius: Array | float = np.inf,
        jitter: float = 0.0,
        redundant: Collection[Group] = (),
        weights: Array | None = None,
        loss: Loss = SQUARED,
    ) -> None:
        self.weights, self.loss = np.ones(len(y)) if weights is None else weights, loss
        self.jitter, self.redundant = jitter, redundant
        self.space, self.y, self.every_row = space, y, np.arange(len(y))
        # Times a constant input, any term would pass for an interaction.
        constant = space.constant_inputs()
        idle = [bool(constant & set(g)) or g in redundant for g in space.groups]
        self.radius = np.where(idle, 0.0, radius)
        self._subsets: dict[bytes, Grams] = {}

    @property
    def is_least_squares(self) -> bool:
        """Whether the loss is the paper's."""
        return self.loss == SQUARED and not np.ptp(self.weights)

    @property
    def spread(self) -> float:
        """sd(y), with its outer quarters drawn in if the loss resists outliers; 1 under a link."""
        if not self.loss._slides:
            return 1.0
        drawn_in = np.clip(self.y, *np.quantile(self.y, [0.25, 0.75]))
        return float((self.y if self.loss == SQUARED or is_constant(drawn_in) else drawn_in).std())

    def weights_on(self, rows: Indices) -> Array:
        """Those of some rows, with a mean of 1."""
        return self.weights[rows] / self.weights[rows].mean()

    def on(self, space: AnovaSpace) -> "Training":
        """The same runs with other kernels."""
        return Training(space, self.y, self.radius, 0.0, self.redundant, self.weights, self.loss)

    def without(self, redundant: Collection[Group]) -> "Training":
        return Training(self.space, self.y, self.radius, 0.0, redundant, self.weights, self.loss)

    def at(self, rows: Indices) -> "Training":
        """Some of the runs."""
        space, weights = self.space.changed(rows=rows), self.weights_on(rows)
        return Training(space, self.y[rows], self.radius, 0.0, self.redundant, weights, self.loss)

    def among(self, groups: Iterable[Group], jitter: float) -> "Training":
        """The same runs with other groups, none of which is held at zero."""
        space = self.space.changed(groups=groups)
        return Training(space, self.y, jitter=jitter, weights=self.weights, loss=self.loss)

    @cached_property
    def grams(self) -> Grams:
        return Grams.checked(self.space.products().made_definite(self.jitter))

    def grams_on(self, rows: Indices) -> Grams:
        """The matrices of some rows. They are kept with their spectra while memory allows."""
        if len(rows) == len(self.y):
            return self.grams
        # Threads share this cache, and another may clear it at any time.
        if (found := self._subsets.get(rows.tobytes())) is None:
            every = [self.grams, *self._subsets.values()]
            if 8 * sum(grams.floats_held() for grams in every) > CACHE_SHARE * limit_bytes():
                self._subsets.clear()
                self.grams.spectra.clear()
            found = self._subsets[rows.tobytes()] = self.grams.on_rows(rows)
        return found

    def possible_groups(self) -> list[Group]:
        """Those that are not held at zero."""
        return list(compress(self.space.groups, self.radius > 0))

    def mu_max(self, rows: Indices, weights: Array) -> float:
        """`mu_max` on some rows, over the groups that a penalty can remove."""
        counted = (weights > 0) & (self.radius > 0)
        gradients = null_gradients(self.grams, self._pulls(rows), rows)
        return float(np.max(gradients[counted] / weights[counted], initial=0.0))

    def gamma_unit(self, rows: Indices) -> float:
        """Half of a gamma that removes every group: under least squares, sd(y)."""
        return float(np.sqrt(np.mean(self._pulls(rows) ** 2 / self.weights_on(rows))))

    def _pulls(self, rows: Indices) -> Array:
        """What stands in for y less its mean."""
        if self.is_least_squares:
            return self.y[rows] - self.y[rows].mean()
        return pulls_at_best_constant(self.loss, self.y[rows], self.weights_on(rows)) / 2

    def posing(self, rows: Indices, mu: Array, gamma: Array) -> Posing:
        """The sparse problem on some rows."""
        runs = self.space, self.space.design[rows], self.y[rows]
        grams = None if is_constant(self.y[rows]) else self.grams_on(rows)
        counted = self.weights_on(rows), self.loss
        return Posing(*runs, mu, gamma, self.radius, *counted, jitter=self.jitter, grams=grams)

    def ridge(self, weights: Mapping[Group, float], penalty: float) -> Posing:
        """The ridge regression on some groups, each penalised by ``penalty`` over its weight."""
        # A problem needs a group, even if that is held at zero.
        space = self.space.changed(groups=weights or self.space.groups[:1])
        ridge, none = penalty / np.array([*weights.values()] or [1.0]), np.zeros(len(space.groups))
        penalties = none, none, none + (np.inf if weights else 0.0)
        counted = self.weights, self.loss
        return Posing(
            space, space.design, self.y, *penalties, *counted, ridge, ROUNDING_JITTER * len(self.y)
        )

    def __getstate__(self) -> dict[str, object]:
        """Workers get no cached subsets: sending them costs more than computing them."""
        return {**vars(self), "_subsets": {}}
