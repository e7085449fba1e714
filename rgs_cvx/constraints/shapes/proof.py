"""A proven upper limit on the violation of a rule, by branch and bound.

With a spline for each input, f on any line is an average of a few "control lines", and no worse
than the worst of them. The splines' errors are added. Cells that this leaves in doubt are halved.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx._util.checks import EPS, Array, Indices
from rgs_cvx._util.memory import WORKING_MATRICES, chunks, limit_bytes
from rgs_cvx.constraints.shapes.expansion import Expansion
from rgs_cvx.constraints.shapes.line_rules import Ceiling, Curved, LineRule
from rgs_cvx.constraints.shapes.splines import Spline, Splines, can_enclose
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.groups import Group

# The work that one proof may do for each run, in products of two numbers, and the fewest runs that
# count. It takes about as long as two default fits without constraints.
WORK_PER_RUN, LEAST_RUNS = 4e7, 40
# A kernel function's value costs as much as this many products.
KERNEL_COST = 30
# The most control lines at a time, and an ample figure for the memory of each.
MAX_LINES, BYTES_PER_LINE = 4_000_000, 400
# A matrix product is this many times faster than as many elementwise products.
MATRIX_SPEED = 12
# The true function is measured on this many of the worst control lines.
SAMPLED_LINES = 64


class ProvenLimits(NamedTuple):
    """The highest score is from ``found`` to ``proven``; the first was found at ``points``."""

    found: float
    proven: float
    points: Array


@dataclass
class Budget:
    """The work that a proof may still do. It is counted, not timed, so that results repeat."""

    left: float

    @classmethod
    def of(cls, n_runs: int) -> "Budget":
        return cls(WORK_PER_RUN * max(n_runs, LEAST_RUNS))


def proven_limits(
    model: Metamodel, rule: LineRule, axis: int | None, found: float, goal: float, work: Budget
) -> ProvenLimits:
    """Try to prove that no score exceeds ``goal``, given that a search ``found`` a lower one."""
    theta = {
        group: row for group, row in model.theta.items() if axis in (None, *group) and row.any()
    }
    points = np.tile(model.centres[0], (rule.points, 1))
    inputs = set().union(*theta)
    is_too_large = 8 * (len(inputs) + WORKING_MATRICES) * len(model.centres) ** 2 > limit_bytes()
    if is_too_large or not all(can_enclose(model, a) for a in inputs):
        return ProvenLimits(found, np.inf, points)
    # The greatest value of a sum of functions of different inputs is the sum of theirs.
    parts, seen, proven, whole = sorted(_connected(theta), key=len), 0.0, 0.0, rule
    if isinstance(rule, Ceiling):
        seen = rule.sign * model.intercept - rule.limit
        proven = seen + 4 * EPS * (abs(model.intercept) + abs(rule.limit)) * bool(parts)
        rule = replace(rule, limit=0.0)
    known = found - seen if len(parts) == 1 else -np.inf
    for done, part in enumerate(parts):
        share, slack = max(work.left, 0.0) / (len(parts) - done), 0.9 * (goal - found) / len(parts)
        bounding = _Bounding(model, part, rule, axis, points, slack, share)
        proven += bounding.run(known)
        seen += bounding.found
        work.left -= share - bounding.work + bounding.spline_work
    if work.left > 0 and proven > goal and found + (goal - found) / 10 < seen < (found + goal) / 2:
        # The slack was counted from too low a score.
        return min(
            ProvenLimits(seen, proven, points),
            proven_limits(model, whole, axis, seen, goal, work),
            key=lambda limits: limits.proven,
        )
    return ProvenLimits(seen, proven, points)


def _connected(theta: Mapping[Group, Array]) -> list[dict[Group, Array]]:
    """The terms, in sets that share no input."""
    parts: list[dict[Group, Array]] = []
    for group, row in theta.items():
        touched = [part for part in parts if not set().union(*part).isdisjoint(group)]
        parts = [part for part in parts if not any(part is other for other in touched)]
        parts.append({g: r for part in touched for g, r in part.items()} | {group: row})
    return parts


class _Bounding:
    """``cells`` are those still in doubt, with a column for each input but the axis.

    The place of the highest score that is found is written into ``points``.
    """

    def __init__(
        self,
        model: Metamodel,
        theta: Mapping[Group, Array],
        rule: LineRule,
        axis: int | None,
        points: Array,
        slack: float,
        work: float,
    ) -> None:
        self.model, self.theta, self.rule, self.points = model, theta, rule, points
        inputs = sorted(set().union(*theta))
        self.axis = inputs[0] if axis is None else axis
        self.others = [a for a in inputs if a != self.axis]
        self.families = {
            a: Splines(model, a, in_units=a == axis and isinstance(rule, Curved)) for a in inputs
        }
        for family in self.families.values():
            family.measure_on(theta, self.families, slack / 20)
        self.counts = dict.fromkeys(inputs, 1)
        self.splines = {a: family.spline(1) for a, family in self.families.items()}
        self.cells, self.limits = np.zeros((1, len(self.others)), np.intp), np.full(1, np.inf)
        # No refinement gets below the rounding of a function with huge coefficients.
        rounding = min(rule.points, 2) * sum(f.rounding for f in self.families.values())
        self.slack, self.work = max(slack, 2 * rounding), work
        self.spline_work = 0.0  # it counts against later proofs, and is small beside a whole budget
        self.found, self.most_lines = -np.inf, min(MAX_LINES, limit_bytes() / BYTES_PER_LINE)
        # Lines through the kinks of the Brownian kernel have half the rows, and a larger error.
        for a, family in self.families.items() if self._is_too_fine() else ():
            if family.degree == 2:
                family.degree = 1
                self.splines[a] = family.spline(1)

    def run(self, known: float) -> float:
        """A limit on the scores: within ``slack`` of the highest that is known, if work allows."""
        cleared, is_open, slack = -np.inf, True, self.slack
        # Differences have no margin to spare, so no cell clears until the errors are small.
        while (
            self.rule.points > 1 and self._error() > 0.7 * slack and (finer := self._finer(slack))
        ):
            before = dict(self.counts), dict(self.splines)
            for a in finer:
                self._halve(a)
            if self._is_too_fine():
                self.counts, self.splines = before
                break
        for k, a in enumerate(self.others):
            is_open = is_open and self._split(k, np.zeros(1), self.splines[a].edges)
        while is_open and len(self.cells) and (heights := self._heights()) is not None:
            self.limits = np.fmin(self.limits, heights + self._error())
            in_doubt = self.limits > max(known, self.found) + slack
            cleared = max(cleared, float(self.limits[~in_doubt].max(initial=-np.inf)))
            self.cells, self.limits = self.cells[in_doubt], self.limits[in_doubt]
            is_open = bool(in_doubt.any() and (finer := self._finer(slack)))
            for a in finer if is_open else ():
                starts = self.splines[a].edges[:-1]
                self._halve(a)
                if a != self.axis:
                    is_open = is_open and self._split(
                        self.others.index(a), starts, self.splines[a].edges
                    )
        return max(cleared, float(self.limits.max(initial=-np.inf)))

    def _is_too_fine(self) -> bool:
        """Whether the control lines of all the cells are more than the work allows."""
        lines = np.prod([len(self.splines[a].x) for a in self.others], dtype=float)
        return bool(lines > min(self.work / self._cost(), self.most_lines))

    def _error(self) -> float:
        # An inequality weighs the errors at its points by 1 in all, or by 2 if it is a difference.
        return min(self.rule.points, 2) * sum(spline.error for spline in self.splines.values())

    def _finer(self, slack: float) -> list[int]:
        """The inputs to refine next.

        While the errors matter, the largest go first. What is left then is the distance of the
        control lines from the function, to which every input adds.
        """
        errors = {
            a: s.error
            for a, s in self.splines.items()
            if self.counts[a] < self.families[a].most_cells
        }
        least = max(errors.values(), default=0.0) / 6 if self._error() > slack / 2 else 0.0
        return [a for a, error in errors.items() if error >= least]

    def _halve(self, a: int) -> None:
        self.counts[a] *= 2
        self.splines[a] = self.families[a].spline(self.counts[a])
        self.spline_work += KERNEL_COST * self.families[a].size(self.counts[a])

    def _cost(self) -> float:
        """Of one line."""
        nodes = len(self.splines[self.axis].x)
        each = len(self.theta) + len(self.others) + nodes / MATRIX_SPEED
        return len(self.model.centres) * each + 10 * self.rule.points * nodes

    def _split(self, column: int, starts: Array, edges: Array) -> bool:
        """Replace each cell by those between the new ``edges``, unless they are too many."""
        firsts = np.append(np.searchsorted(edges, starts), len(edges) - 1)
        first, sizes = firsts[self.cells[:, column]], np.diff(firsts)[self.cells[:, column]]
        if sizes.sum() > self.most_lines:
            return False
        self.cells, self.limits = (np.repeat(x, sizes, axis=0) for x in (self.cells, self.limits))
        self.cells[:, column] = np.arange(sizes.sum()) + np.repeat(
            first - (np.cumsum(sizes) - sizes), sizes
        )
        return True

    def _heights(self) -> Array | None:
        """The highest score of each cell's control lines; None if that is too much work."""
        others, cost = [self.splines[a] for a in self.others], self._cost()
        if (
            found := _control_lines(self.cells, others, min(self.work / cost, self.most_lines))
        ) is None:
            return None
        lines, members = found
        self.work -= cost * len(lines)
        control = Expansion(self.theta, {a: spline.control for a, spline in self.splines.items()})
        parts = chunks(
            len(lines), 4 * max(len(self.model.centres), len(self.splines[self.axis].x)), 64
        )
        heights = np.concatenate([self._scores(control, lines[p]).max(axis=1) for p in parts])
        self._sample(lines[np.argsort(heights)[-SAMPLED_LINES:]])
        for member in reversed(members):
            heights = heights[member].max(axis=1)
        return heights

    def _scores(self, function: Expansion, lines: Indices) -> Array:
        values = function.along(self.axis, function.rows(lines, self.others), len(lines))
        return self.rule.scores(values, self.splines[self.axis].x)

    def _sample(self, lines: Indices) -> None:
        true = Expansion(self.theta, {a: spline.samples for a, spline in self.splines.items()})
        scores = self._scores(true, lines)
        line, node = np.unravel_index(scores.argmax(), scores.shape)
        if scores[line, node] > self.found:
            self.found = float(scores[line, node])
            along = [int(node)] * self.rule.points
            if self.found > 0 and 0 < node < scores.shape[1] - isinstance(self.rule, Curved):
                along = self.rule.stencil(scores[line], self.splines[self.axis].x, int(node))[0]
            for a, nodes in zip(
                [self.axis, *self.others], [along, *lines[line, :, None]], strict=True
            ):
                self.points[:, self.model.space.members[a]] = (
                    self.splines[a].nodes[nodes].reshape(len(nodes), -1)
                )


def _control_lines(
    cells: Indices, splines: list[Spline], most: float
) -> tuple[Indices, list[Indices]] | None:
    """The distinct control lines of the cells, unless they are more than ``most``.

    They are spread out one input at a time. For each, the second result has a row of the positions
    to which every earlier line went.
    """
    shape = [len(spline.control) for spline in splines]
    if not shape:
        return cells, []
    if np.prod(shape, dtype=float) > np.iinfo(np.intp).max:
        return None
    keys, members = np.ravel_multi_index(tuple(cells.T), shape), []
    for k, spline in enumerate(splines):
        spread = keys[:, None] + np.arange(spline.degree + 1) * int(np.prod(shape[k + 1 :]))
        keys, places = np.unique(spread, return_inverse=True)
        if len(keys) > most:
            return None
        members.append(places.reshape(spread.shape))
    return np.column_stack(np.unravel_index(keys, shape)), members
