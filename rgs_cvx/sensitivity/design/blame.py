"""Which column of a relation is computed from the others, if the runs can tell."""

from rgs_cvx.sensitivity.design.columns import Columns
from rgs_cvx.sensitivity.design.relations import Relation, Relations

# Two readings of one relation are told apart if their log likelihoods differ by this much.
CLEAR_EVIDENCE = 2.0
# How many sources that may be outputs themselves are passed over, in the search for plainer ones.
MOST_PASSED_OVER = 3


def plainest(search: Relations, columns: Columns, k: int) -> Relation | None:
    """A relation that gives column k: if possible, from columns that look like real inputs."""
    allowed, n = (
        (columns.owners >= 0) & (columns.owners != columns.owners[k]),
        columns.evidence_on(k),
    )
    if columns.owners[k] < 0 or not (first := search.of(k, allowed, n)):
        return None

    def is_plain(relation: Relation) -> bool:
        return relation.left < 2 * first.left + 0.01 and columns.are_independent(relation.sources)

    coarser = allowed & (columns.levels < columns.levels[k])
    if coarser.sum() > 1 and (other := search.of(k, coarser, n)) and is_plain(other):
        return other
    other, ties = first, (columns.correlation**2).sum(axis=1)
    for _ in range(MOST_PASSED_OVER):
        if not other or is_plain(other):
            break
        allowed[max(other.sources, key=ties.__getitem__)] = False
        other = search.of(k, allowed, n)
    return other if other and is_plain(other) else first


def blamed(columns: Columns, found: list[Relation]) -> tuple[Relation, list[int]]:
    """The likeliest of some relations, and those of its sources that could as well be its target.

    The column to blame is the one without which the others are independent.
    """
    best = min(
        found,
        key=lambda r: (
            not columns.is_finer(r.target, r.sources),
            columns.dependence(r.sources),
            r.left,
        ),
    )
    target, sources = best.target, best.sources
    is_joint = len(sources) > 1 and columns.are_independent(sources)
    if is_joint and columns.is_finer(target, sources):
        return best, []
    mutual = [other for other in found if other.target in sources and target in other.sources]
    if not columns.could_be_output(target) or (mutual and not is_joint):
        return best, list(sources)
    most = columns.dependence(sources) + CLEAR_EVIDENCE
    tied = [best, *(other for other in mutual if columns.dependence(other.sources) < most)]
    if best.is_linear and len(tied) > 1:
        # A sum of independent terms has more entropy than any of them.
        entropies = columns.entropies(target, sources)
        least = max(entropies[r.target] for r in tied) - columns.n_independent**-0.5
        tied = [other for other in tied if entropies[other.target] >= least]
    return tied[0], [other.target for other in tied[1:]]
