"""One look at a set of runs: what a fit should know of them, and what its user should."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from functools import cached_property
from itertools import combinations

import numpy as np

from rgs_cvx._util.checks import Array, Indices
from rgs_cvx._util.display import listed
from rgs_cvx.model.metamodel import Metamodel
from rgs_cvx.optim.links import Poisson
from rgs_cvx.optim.losses import SQUARED, Loss
from rgs_cvx.sensitivity.design import coverage, factorial
from rgs_cvx.sensitivity.design.aliases import TermSpaces, alias_findings
from rgs_cvx.sensitivity.design.clusters import Replicates, find_clusters, find_replicates
from rgs_cvx.sensitivity.design.dependence import dependence_findings
from rgs_cvx.sensitivity.design.findings import Finding
from rgs_cvx.sensitivity.design.levels import cells, level_codes
from rgs_cvx.sensitivity.design.outputs import wild_values
from rgs_cvx.sensitivity.design.polynomials import Polynomials, curvature_findings, hidden_findings
from rgs_cvx.sensitivity.indices import SobolIndices
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.groups import Group
from rgs_cvx.space.laws import Categorical, Law, Uniform
from rgs_cvx.space.sampling import even_shares, points_at

NOTHING_SELECTED = Finding(
    "nothing_selected",
    "Nothing is selected: the metamodel is constant and every index is reported as 0.",
    "Weaker penalties or more rows may reveal an effect.",
)
# After these, an index of the inputs concerned could be anything.
UNSETTLING = ("unseen_interactions", "unsampled_law")
# At so many points of the laws, a count is compared with those of the runs.
COUNT_POINTS = 4096


class Review:
    """The runs of ``space`` and their output.

    A pandas ``index`` names the rows, and ``groups`` numbers the runs that belong together.
    If some were left out, ``positions`` has those of the others among all.
    """

    def __init__(
        self,
        space: AnovaSpace,
        y: Array,
        index: object,
        groups: Indices | None,
        positions: Indices | None = None,
        output_name: str | None = None,
        loss: Loss = SQUARED,
    ) -> None:
        self.output_name, self.loss = output_name, loss
        self.positions = np.arange(len(y)) if positions is None else positions
        self.space, self.y, self.index, self.groups = space, y, index, groups
        self.levels, self.laws_changed = level_codes(space), False
        self.swept = coverage.swept_inputs(self.levels)

    @cached_property
    def clusters(self) -> Indices | None:
        return find_clusters(self.levels) if self.groups is None else self.groups

    @cached_property
    def terms(self) -> TermSpaces:
        return TermSpaces(self.levels, self.space.input_order)

    @cached_property
    def polynomials(self) -> Polynomials:
        return Polynomials(self.levels)

    @cached_property
    def hidden(self) -> list[Group]:
        return self.polynomials.hidden()

    @cached_property
    def exact_variances(self) -> dict[Group, float] | None:
        """The variance of every term, if the runs are a complete factorial."""
        weights = factorial.level_weights(self.space, self.levels)
        if not weights:
            return None
        return factorial.exact_variances(self.levels, weights, self.y, self.space.inputs.weights)

    def of_output(self, y: Array) -> "Review":
        """The same runs with another output."""
        other = copy(self)
        other.y, other.clusters = y, self.clusters
        vars(other).pop("exact_variances", None)
        return other

    def even_out_swept_laws(self) -> None:
        """In a sweep, how often a value occurs tells only how many steps the other inputs have."""
        inputs, laws = self.space.inputs, dict[int, Law]()
        for a in self.swept if inputs.weights is None else ():
            (c, *block), law = self.space.members[a], self.space.law(a)
            if c in inputs.undeclared and law and not block:
                is_labelled = isinstance(law, Categorical)
                labels = np.array(getattr(law, "labels", ()), dtype=object)
                laws[c] = Categorical(labels) if is_labelled else Uniform(law.low, law.high)
        self.space, self.laws_changed = self.space.under(laws), bool(laws)

    def redundant_groups(self) -> set[Group]:
        """The candidates that the runs cannot tell from others, of no higher order."""
        groups = self.space.groups
        mains = {group[0] for group in groups if len(group) == 1}
        unseen = {group for group in self.hidden if mains.issuperset(group)}
        hidden = {g for g in groups for k in (2, 3) if not unseen.isdisjoint(combinations(g, k))}
        return hidden | self.terms.redundant([g for g in groups if g not in hidden], self.y)

    def variance_ratio(self, model: Metamodel, sobol: SobolIndices) -> float:
        """Under a link, the metamodel's own values at the runs stand in for the output."""
        y = self.y if self.loss._slides or not sobol.ranked() else model(self.space.design)
        return coverage.variance_ratio(self.space, y, sum(sobol.variances.values()))

    def _ratio_of_counts(self, model: Metamodel) -> float:
        """The same for the expected count, which magnifies any rise beyond the runs."""
        if not (isinstance(self.loss, Poisson) and model.theta):
            return 0.0
        z = model(points_at(self.space, even_shares(self.space, COUNT_POINTS)))
        return coverage.variance_ratio(self.space, self.y, float(np.exp(z.clip(None, 300)).var()))

    def findings(
        self, model: Metamodel, sobol: SobolIndices, most_variance: float = coverage.MOST_VARIANCE
    ) -> list[Finding]:
        """What limits the indices of a fit to these runs."""
        space, names = self.space, self.space.inputs.names
        found = dependence_findings(space, self._count_independent, self.swept)
        # Dependent columns have aliases and empty cells too, but the cure is another.
        tangled = {name for f in found if f.kind != "correlated" for name in f.inputs}
        free = {a for a, name in enumerate(names) if name not in tangled}
        aliases = {
            group: kept
            for group, others in self.aliases(model, sobol).items()
            if (kept := [g for g in others if free >= {*g, *group}])
        }
        hidden = [group for group in self.hidden if free >= set(group)]
        curved = {
            g: s for g, s in self.polynomials.shared_curvature(self.y).items() if free >= {*g}
        }
        gaps = [
            *hidden_findings(hidden, names, laws_changed=self.laws_changed),
            *coverage.law_findings(space),
            *coverage.unlikely_law_findings(space),
        ]
        if not found and not gaps:  # these would explain it
            ratio = max(self.variance_ratio(model, sobol), self._ratio_of_counts(model))
            gaps += coverage.variance_findings(ratio, most_variance)
        return [
            *wild_values(self.y, self.index, positions=self.positions),
            *found,
            *alias_findings(aliases, [] if hidden else self.terms.saturating(), names),
            *curvature_findings(curved, names),
            *gaps,
            *_lookalike_categories(space),
            *[NOTHING_SELECTED] * (not sobol.ranked()),
            *(
                Finding(
                    "constant_input",
                    f"Input {names[a]!r} is constant in the data, so its indices are set to 0.",
                    inputs=(names[a],),
                )
                for a in sorted(space.constant_inputs())
            ),
        ]

    def _count_independent(self, left_out: list[int]) -> int:
        """The number of independent runs, as it would be without some inputs."""
        levels, clusters = np.delete(self.levels, left_out, axis=1), self.clusters
        if left_out and self.groups is None and clusters is not None:
            clusters = find_clusters(levels)
        return int((cells(levels) if clusters is None else clusters).max()) + 1

    def replicates(self, total: Array) -> Replicates:
        return find_replicates(self.levels, self.y, total, self.clusters)

    def aliases(self, model: Metamodel, sobol: SobolIndices) -> dict[Group, list[Group]]:
        components = model.components(self.space.design) if self.terms.own else {}
        return self.terms.aliases(components, sobol.terms)

    def doubts(self, model: Metamodel, sobol: SobolIndices, findings: list[Finding]) -> Array:
        """The share of the variance that each input could gain or lose, for all the runs show."""
        doubts, aliases = np.zeros(len(sobol.names)), self.aliases(model, sobol)
        for group, others in aliases.items():
            doubts[list(set().union(group, *others))] += sobol.terms[group]
        for group, share in self.polynomials.shared_curvature(self.y).items():
            doubts[list(group)] += share
        if not aliases:
            doubts[self.terms.saturating()] = np.inf
        for finding in findings:
            if finding.kind in UNSETTLING:
                doubts[[sobol.names.index(name) for name in finding.inputs]] = np.inf
        return doubts


def _lookalike_categories(space: AnovaSpace) -> Iterator[Finding]:
    for name, law in zip(space.inputs.columns, space.inputs.laws, strict=True):
        spellings = defaultdict(list)
        for label in law.labels if isinstance(law, Categorical) else ():
            plain = unicodedata.normalize("NFKC", str(label)).casefold()
            spellings["".join(plain.split()).rstrip(".")].append(str(label))
        if alike := [labels for labels in spellings.values() if len(labels) > 1]:
            message = f"In {name!r}, these count as different categories: {listed(alike)}."
            yield Finding("lookalike_categories", message, "Spell each one alike.", (name,))
