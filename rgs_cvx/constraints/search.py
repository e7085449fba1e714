"""The search for the places where a function breaks a rule.

It scans lines parallel to one input. Kernels are products, so the values on all the lines
cost a single matrix product.
"""

from itertools import product

import numpy as np
from scipy.stats import qmc

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.line_rules import LineRule
from rgs_cvx.constraints.sites import Functional
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.space.laws import Categorical

# The effort of the search: more of each misses fewer violations, and takes longer. Lines are chosen
# on the coarse nodes and measured on the fine ones. Counts of 2^k + 1 give nested grids.
COARSE_NODES, FINE_NODES = 65, 513
# The first of these grids to show this share of the worst violation supplies the cuts.
SPARSE_NODES, SPARSE_SHARE = (9, 17, 33, 65, 129), 0.3
# A power of 2, which keeps a Sobol sequence balanced.
LINES = 2048
# The effort of the local search around the worst lines.
STARTS, TRIALS_PER_START, REFINEMENTS = 48, 12, 6
# More cuts in a round mean fewer rounds, each with a larger conic program.
MAX_CUTS = 60
# Cuts of one round keep this far apart on the unit scale; closer ones repeat each other.
# On a single line every peak is distinct.
SEPARATION, SEPARATION_ON_ONE_LINE = 0.08, 0.002


class ViolationSearch:
    """One rule along ``axis``; without an axis the rule is on values, and any input serves."""

    def __init__(self, model: Metamodel, rule: LineRule, axis: int | None, anchors: Array) -> None:
        self.model, self.rule, self.anchors = model, rule, anchors
        self.laws = model.space.inputs.laws
        self.groups = [group for group in model.theta if axis is None or axis in group]
        involved = sorted(set().union(*self.groups))
        self.axis = next(iter(involved), 0) if axis is None else axis
        self.others = [a for a in involved if a != self.axis]
        self.rng = np.random.default_rng(len(model.centres))

    def run(self, threshold: float) -> tuple[float, list[Functional]]:
        """The largest violation found, and inequalities that are violated beyond ``threshold``."""
        coarse = self._nodes(COARSE_NODES, self.model.centres)
        lines = self._first_lines()
        scores = self._scan(lines, coarse)[1]
        starts = [line for line, _ in self._peaks(lines, coarse, scores, -np.inf, STARTS)]
        lines = np.vstack(
            [self._refined(lines[sorted(set(starts))], coarse), self._inside(self.anchors)]
        )
        worst, cuts = self._cuts(lines, self._nodes(FINE_NODES, self.model.centres), threshold)
        # Cuts that share their points chain into stronger ones, so sparse nodes are preferred.
        for count in SPARSE_NODES:
            nodes = self._nodes(count, self.model.space.design)
            seen, sparse_cuts = self._cuts(lines, nodes, threshold)
            if seen > max(SPARSE_SHARE * worst, 2 * threshold):
                cuts = sparse_cuts
                break
        if len(anchors := self._inside(self.anchors)):
            # Inequalities among the anchors themselves expose a conflict with them at once.
            cuts += self._cuts(anchors, self._allowed(anchors[:, self.axis]), threshold)[1]
        return max(worst, 0.0), cuts

    def _cuts(self, lines: Array, nodes: Array, threshold: float) -> tuple[float, list[Functional]]:
        if not len(nodes):
            return 0.0, []
        values, scores = self._scan(lines, nodes)
        cuts = []
        for line, node in self._peaks(lines, nodes, scores, threshold, MAX_CUTS):
            chosen, weights = self.rule.stencil(values[line], nodes, node)
            points = np.tile(lines[line], (len(chosen), 1))
            points[:, self.axis] = nodes[chosen]
            cuts.append(Functional(points, weights, self.rule.limit))
        return float(scores.max()), cuts

    def _scan(self, lines: Array, nodes: Array) -> tuple[Array, Array]:
        """The values and the scores on each line at each node."""
        model, kernels = self.model, self.model.space.kernels
        factors = {a: kernels[a](lines[:, a], model.centres[:, a]) for a in self.others}
        along = np.zeros((len(lines), len(model.centres)))
        level = np.full(len(lines), model.intercept)
        for group in self.groups:
            term = np.broadcast_to(model.theta[group], along.shape)
            for a in set(group) - {self.axis}:
                term = term * factors[a]
            if self.axis in group:
                along += term
            else:
                level += term.sum(axis=1)
        values = along @ kernels[self.axis](model.centres[:, self.axis], nodes) + level[:, None]
        return values, self.rule.scores(values, nodes)

    def _nodes(self, count: int, centres: Array) -> Array:
        """Positions along the axis. Kernels have their kinks at the centres."""
        grid = self._from_share(self.axis, np.linspace(0, 1, count))
        known = np.vstack([centres, self.anchors])[:, self.axis]
        return self._allowed(np.concatenate([grid, known]))

    def _allowed(self, nodes: Array) -> Array:
        """The distinct nodes that are within range, in order."""
        if isinstance(self.laws[self.axis], Categorical):
            return np.unique(nodes[nodes >= 0])
        return np.unique(nodes[(nodes >= 0) & (nodes <= 1)])

    def _from_share(self, a: int, share: Array) -> Array:
        law = self.laws[a]
        if isinstance(law, Categorical):
            return np.minimum(np.floor(share * len(law.labels)), len(law.labels) - 1)
        return share

    def _inside(self, points: Array) -> Array:
        top = [self._from_share(a, np.ones(1))[0] for a in range(len(self.laws))]
        return points[((points >= 0) & (points <= top)).all(axis=1)]

    def _first_lines(self) -> Array:
        """Lines that fill the range, its faces and its corners, and pass through the centres."""
        count = len(self.others)
        if count <= 2:
            # With few other inputs, a full grid takes no more than LINES lines.
            side = np.linspace(0, 1, (1, 257, 41)[count])
            shares = np.array(list(product(side, repeat=count)))
        else:
            filling = qmc.Sobol(count, seed=self.rng).random(LINES)
            corners = np.unique(filling.round(), axis=0)
            # Stretched and clipped, so that nearly a quarter of the coordinates lie on a face.
            shares = np.vstack([np.clip(1.3 * filling - 0.15, 0, 1), corners])
        # Other inputs stay at their first design value, so that the lines are valid points.
        lines = np.tile(self.model.centres[0], (len(shares), 1))
        for column, a in enumerate(self.others):
            lines[:, a] = self._from_share(a, shares[:, column])
        return np.vstack([lines, self._inside(self.model.centres)]) if count else lines

    def _refined(self, lines: Array, nodes: Array) -> Array:
        """Move each line uphill by a random search with shrinking steps."""
        movable = [a for a in self.others if not isinstance(self.laws[a], Categorical)]
        # About the spacing of the first lines, which is much finer on a full grid.
        step = 0.02 if len(movable) <= 2 else 0.2
        for _ in range(REFINEMENTS * max(len(movable) - 1, 1) if movable else 0):
            trials = np.repeat(lines[:, None], TRIALS_PER_START, axis=1)
            moves = self.rng.normal(size=(len(lines), TRIALS_PER_START - 1, len(movable)))
            # Leaving some inputs unmoved lets a line slide along a face.
            moves *= self.rng.random(moves.shape) < 0.7
            trials[:, 1:, movable] = np.clip(trials[:, 1:, movable] + step * moves, 0, 1)
            heights = self._scan(trials.reshape(-1, lines.shape[1]), nodes)[1].max(axis=1)
            lines = trials[np.arange(len(lines)), heights.reshape(len(lines), -1).argmax(axis=1)]
            # In all the step shrinks by 0.6^REFINEMENTS, about 20 times, in any dimension.
            step *= 0.6 ** (1 / max(len(movable) - 1, 1))
        return lines

    def _peaks(
        self, lines: Array, nodes: Array, scores: Array, threshold: float, most: int
    ) -> list[tuple[int, int]]:
        """The highest (line, node) pairs above ``threshold``, kept apart from each other."""
        padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=-np.inf)
        is_peak = (scores > threshold) & (scores > padded[:, :-2]) & (scores >= padded[:, 2:])
        line, node = np.nonzero(is_peak)
        places = np.column_stack([lines[line][:, self.others], nodes[node]])
        heights = scores[line, node]
        separation = SEPARATION if self.others else SEPARATION_ON_ONE_LINE
        peaks: list[tuple[int, int]] = []
        while len(heights) and len(peaks) < most:
            top = int(np.argmax(heights))
            peaks.append((int(line[top]), int(node[top])))
            apart = np.abs(places - places[top]).max(axis=1) > separation
            line, node, places, heights = line[apart], node[apart], places[apart], heights[apart]
        return peaks
