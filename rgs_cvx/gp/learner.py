"""Learning from the runs by penalised likelihood, and what must be shown to keep each choice."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import WORKING_MATRICES
from rgs_cvx.gp.covariance import Covariance
from rgs_cvx.gp.search.kernels import TrialKernels
from rgs_cvx.gp.search.moves import (
    from_regression,
    with_coordinates,
    with_direction,
    with_scales,
    with_variances,
)
from rgs_cvx.gp.search.parameters import NOISE_BOUNDS
from rgs_cvx.gp.search.pruning import INPUT_EVIDENCE, supported, visible
from rgs_cvx.gp.search.quadratic import quadratic
from rgs_cvx.gp.search.transforms import SOFTNESS, BentResponse, OutputRange, Response
from rgs_cvx.gp.search.trial import Trial
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.sampling import canonical_order

# Each evaluation of the likelihood costs the cube of the rows. The later fit uses them all.
MAX_ROWS = 600
# The groups that take part, and those of them that can get a variance of their own. More can find
# weaker terms, and each costs a matrix.
MAX_CANDIDATES, MAX_FREE = 64, 30
# Fast oscillation can pass for noise. So the search starts again from this length scale if it finds
# this much noise.
SHORT_START, SUSPECT_NOISE = 0.1, 0.25
# The log likelihood that must be gained by a transform, and by freeing the groups' variances.
TRANSFORM_EVIDENCE, FREEDOM_EVIDENCE = 3.0, 7.0
# A transform is learned from at least this many runs between the extremes of y.
LEAST_BETWEEN = 10
# A steep direction can be turned to fit almost anything, so it must gain this share of its Occam
# factor. Its prior is too wide to charge the whole.
DIRECTION_CHARGE = 0.5
# No direction is sought once the leave-one-out error is below the first share of the variance, and
# no transform below the second.
SMALL_ERROR, NO_ERROR = 1e-3, 1e-6
# The other groups take up much of the variance of those left out. This share of it is noise.
LOST_SHARE = 0.3


class Learner:
    """Learns from at most ``most`` rows of ``space``, among ``groups``; y must vary.

    ``aliased`` says that some groups were left out because these can stand in for them. The noise
    of each run is in inverse proportion to its precision, and is ``noise`` at 1 if that is known.
    """

    def __init__(
        self,
        space: AnovaSpace,
        y: Array,
        precisions: Array,
        groups: Sequence[Group],
        *,
        aliased: bool = False,
        most: int = MAX_ROWS,
        noise: float | None = None,
    ) -> None:
        rows, rank = learning_rows(space, y, most), np.argsort(space.input_order)
        self.space, self.y = space.changed(rows=rows), (y[rows] - y.mean()) / y.std()
        self.response = Response(self.y, precisions[rows], noise=noise and noise / y.var())
        self.rows, self.unit = rows, float(y.var())
        # A search can magnify rounding, so it sums in an order that the user did not choose.
        self.groups = sorted(groups, key=lambda group: (len(group), sorted(rank[list(group)])))
        used = set().union(*groups)
        self.inputs, self.aliased = [a for a in space.input_order if a in used], aliased
        self.kernels = TrialKernels(self.space, self.inputs)
        slot = {a: k for k, a in enumerate(self.kernels.order)}
        self._groups = {tuple(sorted(slot[a] for a in group)): group for group in self.groups}

    @cached_property
    def plain(self) -> Trial:
        """A process for y itself, with the groups that the runs support."""
        tied = self._tied(self._scales, MAX_CANDIDATES)
        free = with_variances(self._tied(self._scales, MAX_FREE))
        gain = min(tied.fit.loss, self._scales.fit.loss) - free.fit.loss - FREEDOM_EVIDENCE
        found, rival = supported(free if self.aliased or gain > 0 else tied), self._regression
        is_noise = not found.members and rival.evidence < INPUT_EVIDENCE - found.fit.loss
        if is_noise or self._lead <= max(gain, 0):
            return found
        # Among inputs that are alike, a weak one is more likely unlucky than idle.
        return visible(rival if rival.members else self._tied(rival, MAX_CANDIDATES))

    @cached_property
    def plain_error(self) -> float:
        """Its mean squared leave-one-out error, as a share of the variance."""
        return self.plain.smoothed().error

    def richer(self) -> Trial | None:
        """A process with a transform of y or with a direction, if the runs speak for one."""
        if self.plain_error < NO_ERROR:
            return None
        best = self._transformed() or self._scales
        charge = TRANSFORM_EVIDENCE * (best is not self._scales)
        if len(self.kernels.learned) > 1 and best.smoothed().error > SMALL_ERROR:
            slanted = with_direction(best)
            cost = DIRECTION_CHARGE * max(slanted.occam - best.occam, 0)
            if best.loss - slanted.loss > cost:
                best, charge = slanted, charge + cost
        # Free variances, or a regression, may explain the same gain. With a floor, the likelihoods
        # are of other runs.
        is_matched = len(best.response.y) == len(self.y) and (
            best.fit.loss + charge > self.plain.fit.loss
            or self._scales.loss - best.loss - charge < self._lead
        )
        return None if best is self._scales or is_matched else best

    def like(self, guide: Trial) -> Trial:
        """A process for values that ``guide`` predicted, which need no evidence of their own."""
        kernels = self.kernels.preferring([axis.name for axis in guide.kernels.axes])
        found = with_scales(Trial.neutral(kernels, self.response))
        return self._tied(found, MAX_CANDIDATES)

    def covariance(self, trial: Trial) -> Covariance:
        """The groups of a process that `plain` or `like` gave."""
        groups = [self._groups[members] for members in trial.members or ()]
        shares = softmax(trial.point.weights).tolist() if groups else []
        kernels, noise = trial.kernels.exact(trial.point.shape), float(np.exp(trial.point.noise))
        return Covariance(kernels, dict(zip(groups, shares, strict=True)), noise)

    @cached_property
    def _scales(self) -> Trial:
        found = with_coordinates(with_scales(Trial.neutral(self.kernels, self.response)))
        if np.exp(found.point.noise) > SUSPECT_NOISE and self.kernels.learned:
            short = with_scales(Trial.neutral(found.kernels, self.response, SHORT_START))
            found = min(found, short, key=lambda trial: trial.loss)
        return found

    @cached_property
    def _regression(self) -> Trial:
        """The rival of that process with the most evidence."""
        members = [group for group in self._groups if len(group) <= 2]
        surface = quadratic(self._scales, members) if len(members) <= MAX_CANDIDATES else None
        rivals = filter(None, [from_regression(self._scales), surface])
        return max(rivals, key=lambda trial: trial.evidence)

    @property
    def _lead(self) -> float:
        return max(self._regression.evidence - self._scales.evidence, 0)

    def _transformed(self) -> Trial | None:
        y, precisions, limits = self.y, self.response.precisions, OutputRange.of(self.y)
        if np.sum((y.min() < y) & (y < y.max())) < LEAST_BETWEEN:
            return None
        sign = 1.0 if np.mean(y**3) > 0 else -1.0
        # Runs that lie on a floor or a ceiling say only that the process is beyond it.
        inside = limits.inside(y)
        if inside.all():
            kernels, (anchors, noise_sd, _) = self._scales.kernels, self._scales.smoothed()
            response = BentResponse(y, precisions, anchors, SOFTNESS * noise_sd, sign, limits)
        else:
            kernels = TrialKernels(self.space.changed(rows=np.flatnonzero(inside)), self.inputs)
            span = float(np.min(sign * y)), float(np.max(sign * y))
            response = BentResponse(
                y[inside], precisions[inside], y[inside], 0.0, sign, limits, span
            )
        # A product of powers is a sum on these scales.
        kernels = kernels.preferring(["log"] * len(kernels.learned))
        trial = with_coordinates(with_scales(Trial.neutral(kernels, response)))
        if inside.all() and trial.loss > self._scales.loss - TRANSFORM_EVIDENCE:
            return None
        # Without noise, the runs were their own anchors already.
        return with_scales(trial.reanchored()) if response.softness**2 > SMALL_ERROR else trial

    def _tied(self, first: Trial, most: int) -> Trial:
        """The likeliest groups, with the variances that the first step gives them."""
        scales, noise = np.exp(first.point.weights), np.exp(first.point.noise)
        members = list(self._groups)
        shares = np.array([scales[list(m)].prod() for m in members])
        shares /= np.expm1(np.log1p(scales).sum())
        if self.aliased:  # the first step may have credited a group that is left out
            matrices = first.kernels.at(first.point.shape)[0]
            shares = np.maximum(shares, _apparent_shares(matrices, self.y, members))
        ranked = np.argsort(-shares, kind="stable")[: max(most, 2 * len(scales))]
        # A variance far below that of the noise's mean could not be seen.
        chosen = np.union1d(ranked[shares[ranked] > noise / len(self.y) / 100], ranked[:1])
        kept = min(shares[chosen].sum(), 1.0)
        noise = min((noise + LOST_SHARE * (1 - kept)) / kept, NOISE_BOUNDS[1])
        point = first.point._replace(weights=np.log(shares[chosen]), noise=np.log(noise))
        return replace(first, point=point, members=[members[v] for v in chosen])


def learning_floats(space: AnovaSpace) -> int:
    """The numbers held by a `Learner`: a few matrices for each input, and one per candidate."""
    inputs = len(space.kernels)
    matrices = 7 * inputs + min(len(space.groups), max(MAX_CANDIDATES, 2 * inputs))
    return (matrices + 2 * WORKING_MATRICES) * min(len(space.design), MAX_ROWS) ** 2


def learning_rows(space: AnovaSpace, y: Array, most: int = MAX_ROWS) -> Indices:
    """At most so many rows, chosen and ordered whatever order they came in."""
    order = canonical_order(space, y)
    # Evenly spaced ranks could fall in step with a factorial design.
    rows = order[np.sort(np.random.default_rng(0).permutation(len(y))[:most])]
    return rows if np.ptp(y[rows]) else np.append(rows, np.argmax(np.abs(y - y[rows[0]])))


def _apparent_shares(matrices: Array, y: Array, members: list[tuple[int, ...]]) -> Array:
    """For each group alone, the multiple of its matrix that is nearest to y y'."""
    products = (np.prod(matrices[list(inputs)], axis=0) for inputs in members)
    return np.array([y @ K @ y / (np.vdot(K, K) or 1.0) for K in products])
