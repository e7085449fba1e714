"""Columns that are not independent, each with the cure that fits."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import MOST_LISTED, listed
from rgs_cvx.sensitivity.design.columns import Columns, RunCounter
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE, Finding
from rgs_cvx.sensitivity.design.relations import Relation, Relations
from rgs_cvx.space.anova import AnovaSpace

# Of the variance of a part. A sum that varies less is constant but for rounding.
CONSTANT_SUM = 0.15
LEAVE_OUT_OR_JOIN = (
    "If one is another output, leave it out. Otherwise declare them as one block (`blocks`)."
)
# Two readings of one relation are told apart if their log likelihoods differ by this much.
CLEAR_EVIDENCE = 2.0
# How many sources that may be outputs themselves are passed over, in the search for plainer ones.
MOST_PASSED_OVER = 3


def dependence_findings(
    space: AnovaSpace, count_runs: RunCounter, swept: list[int]
) -> list[Finding]:
    """``swept`` lists inputs that are dependent only in that they are varied one at a time."""
    columns = Columns(space, count_runs)
    if (together := np.flatnonzero(np.isin(columns.owners, swept)).tolist()) != []:
        columns.join(together)
    if len(set(columns.owners)) < 2:
        return []
    return [*_one_hot(columns), *_relations(columns), *_correlated(columns)]


def _one_hot(columns: Columns) -> Iterator[Finding]:
    """Columns of 0 and 1 that are never 1 together. One level may have been left out."""
    table, n = columns.table, columns.n_independent
    free = np.flatnonzero(np.isin(table, (0, 1)).all(axis=0)).tolist()
    binary = len(free)
    while free:
        found = [free.pop(0)]
        for k in free.copy():
            if not table[:, k] @ table[:, found].sum(axis=1):
                found.append(free.pop(free.index(k)))
        shares = table[:, found].mean(axis=0)
        # Each column must miss the rows of those before it.
        log_chance = len(table) * shares @ np.log1p(-(np.cumsum(shares) - shares))
        is_sure = log_chance * n / len(table) < np.log(FALSE_ALARM_RATE / binary**2)
        if len(set(columns.owners[found])) > 1 and (is_sure or np.isclose(shares.sum(), 1)):
            columns.join(found)
            yield Finding(
                "one_hot",
                f"{listed(columns.names(found))} are the one-hot code of a single factor, so "
                "their separate indices mean nothing.",
                "Replace them by one categorical column, or declare them as one block (`blocks`).",
                columns.names(found),
            )


def _relations(columns: Columns) -> Iterator[Finding]:
    search, every = Relations(columns.table, columns.is_ordered), range(len(columns.owners))
    suspects, cleared, tangled, computed = list(every), set[int](), list[int](), list[Relation]()
    while found := [
        r for k in suspects if k not in cleared and (r := plainest(search, columns, k))
    ]:
        evidence = [columns.evidence_on(k) for k in every]
        if counts := [r for r in found if columns.counts_rows(r.target)]:
            relation = min(counts, key=lambda r: r.left)
            columns.set_aside(relation.target)
            yield _record_number(columns, relation)
        elif sums := [r for r in found if _is_constant_sum(columns.table, r)]:
            relation = min(sums, key=lambda r: r.left)
            columns.join(members := [relation.target, *relation.sources])
            yield _fractions(columns, members)
        else:
            relation, rivals = blamed(columns, found)
            if rivals:
                columns.join(members := [relation.target, *rivals])
                tangled += members
                # Any other source is now determined by those, and is innocent all the same.
                cleared |= set(relation.sources) - set(rivals)
            else:
                columns.set_aside(relation.target)
                computed.append(relation)
        suspects = [r.target for r in found]
        suspects += [k for k in every if k not in suspects and columns.evidence_on(k) > evidence[k]]
    for relation in reversed(computed):
        target, *sources = members = [relation.target, *relation.sources]
        is_among_tangled = not columns.could_be_output(target) and not set(sources).isdisjoint(
            tangled
        )
        if is_among_tangled and (columns.owners[sources] >= 0).all():  # one more setting of a shape
            columns.owners[target] = columns.owners[sources[0]]
            columns.join(members)
            tangled += members
        else:
            yield _computed(columns, relation)
    for owner in dict.fromkeys(columns.owners[tangled].tolist()):
        names = columns.names(np.flatnonzero(columns.owners == owner).tolist())
        if len(names) > 1 and owner >= 0:
            yield Finding(
                "dependent",
                f"Correlated inputs: {listed(names)} determine one another, so the split of the "
                "variance among them is arbitrary.",
                LEAVE_OUT_OR_JOIN,
                names,
            )


def _record_number(columns: Columns, relation: Relation) -> Finding:
    name, sources = columns.names([relation.target]), listed(columns.names(relation.sources))
    message = f"{name[0]!r} numbers the runs in step with {sources}, and can take their indices."
    return Finding("record_number", message, "Leave it out.", name)


def _fractions(columns: Columns, members: list[int]) -> Finding:
    total = columns.table[:, members].sum(axis=1).mean()
    return Finding(
        "fractions",
        f"{listed(columns.names(members), 12)} sum to {total:.3g} in every run, so the split of "
        "the variance among them is arbitrary.",
        "Use independent ratios in their place, or declare them as one block (`blocks`).",
        columns.names(members),
    )


def _computed(columns: Columns, relation: Relation) -> Finding:
    name, sources = columns.names([relation.target]), listed(columns.names(relation.sources))
    return Finding(
        "computed_column",
        f"{name[0]!r} is {1 - relation.left:.0%} determined by {sources}, and can take their "
        "indices.",
        "If it is another output, or is computed from them, leave it out.",
        name,
    )


def _is_constant_sum(table: Array, relation: Relation) -> bool:
    parts = table[:, [relation.target, *relation.sources]]
    parts = parts / np.abs(parts).max()
    return relation.is_linear and parts.sum(axis=1).var() < CONSTANT_SUM * parts.var(axis=0).mean()


def _correlated(columns: Columns) -> Iterator[Finding]:
    ordered = np.flatnonzero(columns.is_ordered & (columns.owners >= 0)).tolist()
    least = columns.notable_correlation()
    pairs = [
        (i, j)
        for i, j in combinations(sorted(ordered, key=columns.positions.__getitem__), 2)
        if abs(columns.correlation[i, j]) > least and columns.owners[i] != columns.owners[j]
    ]
    pairs.sort(key=lambda pair: -abs(columns.correlation[pair]))
    if pairs:
        shown = [
            f"{' and '.join(map(repr, columns.names(pair)))} ({columns.correlation[pair]:+.2f})"
            for pair in pairs[:MOST_LISTED]
        ]
        shown += [f"and {len(pairs) - MOST_LISTED} more"] * (len(pairs) > MOST_LISTED)
        yield Finding(
            "correlated",
            f"Correlated inputs, by rank correlation: {'; '.join(shown)}. Sobol indices assume "
            "independent inputs. So the split among these is not reliable, and the shares and "
            "Shapley effects of all the inputs differ from those under the correlation.",
            f"For those, set `correlation` to 'runs' in analyze or propagate. {LEAVE_OUT_OR_JOIN}",
            columns.names(list(set().union(*pairs))),
        )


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
