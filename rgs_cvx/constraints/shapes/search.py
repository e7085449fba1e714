"""The search for the places where a function breaks a rule, on lines through a lattice."""

from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.memory import chunks
from rgs_cvx.constraints.shapes.expansion import Expansion
from rgs_cvx.constraints.shapes.lattice import Lattice
from rgs_cvx.constraints.shapes.line_rules import Curved, LineRule
from rgs_cvx.model.functionals import Functional, Probe
from rgs_cvx.model.metamodel import Metamodel

# The effort of the search: more misses fewer violations, and takes longer. Lines are chosen on the
# coarse cells, and measured on all the nodes.
LINES, COARSE_CELLS, CLIMBS = 512, 32, 2
# A search to a looser tolerance than this makes such a share of the effort.
LOOSE, LOOSE_EFFORT = 5e-3, 0.25
# Between the first lines, a function can rise by many times the threshold.
BOUND_REACH = 300
# The first of these lattices to show this share of the worst violation supplies the cuts.
SPARSE_CELLS, SPARSE_SHARE = (8, 16, 32, 64, 128), 0.7
# More cuts in a round mean fewer rounds, each with a larger problem.
MAX_STARTS, MAX_CUTS = 100, 80
# Cuts of one round keep this far apart in the coordinates; closer ones repeat each other.
# On a single line every peak is distinct.
SEPARATION, SEPARATION_ON_ONE_LINE = 0.1, 0.002


class ViolationSearch:
    """One rule along ``axis``; without an axis the rule is on values, and any input serves.

    A line has a node for each of the other inputs that matter.
    """

    def __init__(
        self, model: Metamodel, rule: LineRule, axis: int | None, lattice: Lattice
    ) -> None:
        self.model, self.rule, self.lattice, space = model, rule, lattice, model.space
        theta = {group: row for group, row in model.theta.items() if axis in (None, *group)}
        used = set().union(*theta)
        involved = [a for a in space.input_order if a in used]
        self.axis = next(iter(involved), 0) if axis is None else axis
        self.others, self.nodes = [a for a in involved if a != self.axis], lattice.nodes(self.axis)
        self.level = model.intercept * (axis is None)
        self.function = Expansion(
            theta, {a: lattice.table(model, a) for a in (self.axis, *self.others)}
        )
        self.effort = 1.0 if lattice.tol < LOOSE else LOOSE_EFFORT

    def run(self, threshold: float) -> tuple[float, list[Functional]]:
        """The highest score found, and inequalities that are violated beyond ``threshold``."""
        anchors = self.lattice.anchors
        coarse, lines = np.flatnonzero(self.nodes.levels <= COARSE_CELLS), self._first_lines()
        nodes = np.arange(len(self.nodes.levels))
        # The top of a hill can lie between the coarse nodes, so a careful search climbs again.
        stages = [coarse, nodes] if self.effort == 1 and self.rule.points == 1 else [coarse]
        for along in stages if self.others else ():
            scores = self._scan(lines, along)[1]
            # A peak far below both the threshold and the highest will climb above neither.
            least = min(threshold, float(scores.max()))
            least = least / 10 if self.rule.points > 1 else least - BOUND_REACH * threshold
            peaks = self._peaks(lines, along, scores, least, int(self.effort * MAX_STARTS))
            lines = self._climbed(lines, along, scores, peaks) if peaks else lines[:1]
        lines = np.unique(np.vstack([lines, self._through(anchors)]), axis=0)
        values, scores = self._scan(lines, nodes)
        if (worst := float(scores.max())) <= threshold:
            return worst, []
        # Differences that share their points chain into stronger ones, so sparse nodes come first.
        for cells in SPARSE_CELLS if self.rule.points > 1 else ():
            sparse = np.flatnonzero(self.nodes.levels <= cells)
            seen = self.rule.scores(values[:, sparse], self.nodes.values[sparse])
            if seen.max() > max(SPARSE_SHARE * worst, 2 * threshold):
                nodes, scores = sparse, seen
                break
        cuts = self._cuts(lines, nodes, scores, threshold)
        if len(anchors):
            # Inequalities among the anchors themselves expose a conflict with them at once.
            lines = self._through(anchors)
            nodes = np.unique(self.lattice.nearest(anchors, self.axis))
            cuts += self._cuts(lines, nodes, self._scan(lines, nodes)[1], threshold)
        return worst, cuts

    def _cuts(
        self, lines: Indices, nodes: Indices, scores: Array, threshold: float
    ) -> list[Functional]:
        x, cuts = self.nodes.values[nodes], []
        axis = self.axis if self.rule.points > 1 else None
        # Each limits a value, a rise or a curvature, so that its price has the natural sign.
        side = self.rule.sign if axis is None else -self.rule.sign
        lower, upper = (-np.inf, self.rule.limit) if side > 0 else (0.0 - self.rule.limit, np.inf)
        bases = self.lattice.points(lines, self.others)
        for line, node in self._peaks(lines, nodes, scores, threshold, MAX_CUTS):
            chosen, weights = self.rule.stencil(scores[line], x, node)
            points = np.tile(bases[line], (len(chosen), 1))
            points[:, self.model.space.members[self.axis]] = x[chosen].reshape(len(chosen), -1)
            cuts.append(Functional([Probe(points, side * weights, axis)], lower=lower, upper=upper))
        return cuts

    def _scan(self, lines: Indices, nodes: Indices) -> tuple[Array, Array]:
        """The values and the scores on each line at each of these nodes."""
        tables = self.function.tables
        function = replace(self.function, tables={**tables, self.axis: tables[self.axis][nodes]})
        parts = (lines[rows] for rows in chunks(len(lines), 4 * len(self.model.centres)))
        values = self.level + np.vstack(
            [function.along(self.axis, function.rows(p, self.others), len(p)) for p in parts]
        )
        return values, self.rule.scores(values, self.nodes.values[nodes])

    def _through(self, points: Array) -> Indices:
        columns = [self.lattice.nearest(points, a) for a in self.others]
        return np.array(columns, dtype=np.intp).reshape(len(columns), len(points)).T

    def _first_lines(self) -> Indices:
        """Lines that fill the range, its faces and its corners, and pass through the centres."""
        counts = np.array([len(self.lattice.nodes(a).levels) for a in self.others], dtype=np.intp)
        if np.prod(counts, dtype=float) <= (most := int(self.effort * LINES)):
            return np.indices(tuple(counts)).reshape(len(counts), int(counts.prod())).T
        shares = np.random.default_rng(len(self.model.centres)).random((most, len(counts)))
        # Stretched and clipped, so that nearly a quarter of the coordinates lie on a face.
        shares = np.vstack([np.clip(1.3 * shares - 0.15, 0, 1), shares[: most // 8].round()])
        lines = (shares * (counts - 1)).round().astype(np.intp)
        return np.unique(np.vstack([lines, self._through(self.model.centres[-most:])]), axis=0)

    def _climbed(
        self, lines: Indices, nodes: Indices, scores: Array, peaks: list[tuple[int, int]]
    ) -> Indices:
        """The line of each peak, moved one input at a time to where its inequality is worst."""
        function, x = self.function, self.nodes.values[nodes]
        stencils = (self.rule.stencil(scores[line], x, node) for line, node in peaks)
        on_axis = np.array([w @ function.tables[self.axis][nodes[k]] for k, w in stencils])
        lines = lines[[line for line, _ in peaks]]
        # A bound also weighs the terms without the axis, so its sign is taken out of the stencil.
        sign = self.rule.sign if self.rule.points == 1 else 1.0
        rows = function.rows(lines, self.others) | {self.axis: sign * on_axis}
        for column, a in [*enumerate(self.others)] * CLIMBS:
            heights = sign * function.along(a, rows, len(lines))
            places = self.lattice.nodes(a).places
            # Each stays on its own hill, so that one round finds many of them.
            is_near = np.abs(places - places[lines[:, [column]]]) <= SEPARATION
            lines[:, column] = np.where(is_near, heights, -np.inf).argmax(axis=1)
            rows[a] = function.tables[a][lines[:, column]]
        return lines

    def _peaks(
        self, lines: Indices, nodes: Indices, scores: Array, threshold: float, most: int
    ) -> list[tuple[int, int]]:
        """The highest (line, node) pairs above ``threshold``, kept apart from each other."""
        is_peak = scores > threshold
        if isinstance(self.rule, Curved):  # rounding can score the ends, which no chord passes
            is_peak[:, [0, -1]] = False
        is_peak[:, 1:] &= scores[:, 1:] > scores[:, :-1]
        is_peak[:, :-1] &= scores[:, :-1] >= scores[:, 1:]
        line, node = np.nonzero(is_peak)
        order = np.argsort(-scores[line, node], kind="stable")
        line, node = line[order], node[order]
        others = (self.lattice.nodes(a).places[lines[line, k]] for k, a in enumerate(self.others))
        places = np.array([self.nodes.places[nodes[node]], *others])
        separation = SEPARATION if self.others else SEPARATION_ON_ONE_LINE
        peaks: list[tuple[int, int]] = []
        left = np.arange(len(line))
        while left.size and len(peaks) < most:
            peaks.append((int(line[left[0]]), int(node[left[0]])))
            is_apart = (np.abs(places - places[:, :1]) > separation).any(axis=0)
            left, places = left[is_apart], places[:, is_apart]
        return peaks
