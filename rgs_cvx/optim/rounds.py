"""Solving on a growing set of groups, until a bound that covers them all closes the gap."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rgs_cvx._util.checks import Indices
from rgs_cvx._util.errors import InfeasibleError, SolverError
from rgs_cvx.optim.checker.claims import FEASIBILITY, Witness
from rgs_cvx.optim.point import Point
from rgs_cvx.optim.solution import Attempt
from rgs_cvx.optim.standard import StandardForm

# Solves for some of the penalised groups, given an estimate of the optimum over a constant's loss.
Run = Callable[[StandardForm, Indices, float], Point]

# An answer without exact zeros is returned only if it alone meets the tolerance, or if its gap is
# this many times smaller.
WORTH_DUST = 10.0
# A multiplier of a limit below this share of the largest is what an inexact solver leaves of a 0.
NEGLIGIBLE_MULTIPLIER = 1e-13


@dataclass
class Rounds:
    """Tries the ``runs`` in turn. The working set grows by at least ``stride`` groups at a time.

    It carries over to the next problem, which may differ only in its penalties.
    """

    runs: Sequence[Run]
    stride: int
    index: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))

    def solve(self, form: StandardForm, tol: float) -> Attempt:
        flat, every = Point.flat(form), np.flatnonzero(form.penalised)
        index, runs, size = self.index[form.penalised[self.index]], list(self.runs), 1.0
        bound, witness, n_iter = 0.0, Witness.bare(0 * flat.u, form.n), 0
        found, failures = [(flat, 1.0)], list[Exception]()

        def shortcoming(candidate: tuple[Point, float]) -> tuple[float, float]:
            point, handicap = candidate
            # Half of each tolerance is left for rounding.
            gap = point.gap(bound) / (tol / 2)
            rank = handicap * gap * WORTH_DUST if gap > 1 else handicap
            return max(point.breach / (FEASIBILITY / 2), 1.0), rank

        if form.is_plain or len(every) > self.stride:
            entering = flat.violators(index[:0], self.stride)
            if form.is_plain and not entering.size:
                runs, (bound, witness) = [], flat.bound()
        else:
            entering = every
        index = self.index = self._grown(form, index if index.size else entering)
        while runs:
            try:
                point = _admissible(runs[0](form, index, size))
            except (InfeasibleError, SolverError) as error:
                if len(index) < len(whole := self._grown(form, every)) and not form.is_plain:
                    index = self.index = whole
                elif isinstance(error, InfeasibleError) and min(map(shortcoming, found))[0] > 1:
                    raise
                else:
                    failures.append(error)
                    runs.pop(0)
                continue
            n_iter += point.n_iter
            found += [(point.sparse().inside(), 1.0), (point.inside(), WORTH_DUST)]
            if (entering := point.violators(self.index, max(self.stride, len(self.index)))).size:
                index = self.index = self._grown(form, np.union1d(self.index, entering))
                continue
            bound, witness = max(point.bound(), (bound, witness), key=lambda pair: pair[0])
            if min(map(shortcoming, found)) == (1, 1):
                break
            # Without the groups that are clearly zero, the next solve is better conditioned.
            index = self.index[point.in_doubt(self.index)]
            size = 2 * min(found, key=shortcoming)[0].objective / form.n
            runs.pop(0)
        if len(failures) == len(self.runs) and len(found) == 1:
            raise failures[0]
        intercept, theta = min(reversed(found), key=shortcoming)[0].answer()
        return Attempt(theta, witness, bound, n_iter, None if form.is_plain else intercept)

    def _grown(self, form: StandardForm, index: Indices) -> Indices:
        """The next working set; past half of the groups, all of them."""
        if 2 * len(index) > np.count_nonzero(form.penalised):
            index = np.flatnonzero(form.penalised)
        return np.array([v for v in sorted(index.tolist()) if form.traces[v] > 0], dtype=np.intp)


def _admissible(point: Point) -> Point:
    """The point with its multipliers in their ranges."""
    form, n, u = point.form, point.form.n, point.u.copy()
    if form.is_plain:
        return replace(point, u=form.project(u))
    for_runs = (np.where(form.weights > 0, end, 0.0) for end in form.loss._pulls(form.y))
    u[:n] = np.clip(u[:n], *(form.weights * end for end in for_runs))
    sizes = np.abs(u) * form.sizes
    is_idle = np.isinf(np.where(u[n:] > 0, form.lower, form.upper))
    u[n:][is_idle | (sizes[n:] < NEGLIGIBLE_MULTIPLIER * sizes.max())] = 0
    return replace(point, u=u, price=max(point.price, 0.0))
