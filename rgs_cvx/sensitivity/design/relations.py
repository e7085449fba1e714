"""Whether a column can be computed from others: a sparse regression that chance would not give."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, comb

from rgs_cvx._util.checks import Array
from rgs_cvx.sensitivity.design.findings import FALSE_ALARM_RATE
from rgs_cvx.sensitivity.design.levels import cells, indicators

# The shares of a column's variance that may be left. A linear relation is held to more, since a
# loose one is a plain correlation. It still allows for fractions that were rounded to one digit.
LINEAR_LEFT, NONLINEAR_LEFT = 0.1, 0.3
# These bound the cost of a search.
MOST_LINEAR_TERMS, MOST_NONLINEAR_TERMS, MOST_COLUMNS_IN_PRODUCTS = 40, 15, 40
# More rows only slow the search.
MOST_ROWS = 500
# Up to this many values, a column acts through one term for each.
FEW_LEVELS = 12
# What an exact relation leaves, in a file with six digits.
EXACT = 1e-10


class Relation(NamedTuple):
    """``left`` is the share of the target's variance that its sources do not predict."""

    target: int
    sources: tuple[int, ...]
    left: float
    is_linear: bool


class Effect(NamedTuple):
    """How often chance would give as much, and the largest share of variance that it could have."""

    chance: float
    largest: float
    unexplained: float  # by the other columns


class Regressors(NamedTuple):
    """Standardised functions of the columns; ``uses`` has a row for each and a mark per column."""

    values: Array
    uses: np.ndarray


class Relations:
    """Searches among the columns of ``table``."""

    def __init__(self, table: Array, is_ordered: list[bool]) -> None:
        self.z = _standardised(table)
        d = table.shape[1]
        codes = [cells(column) for column in table.T]
        self.few_levels = [levels.max() < min(FEW_LEVELS, len(table) / 2) for levels in codes]
        self.linear = Regressors(self.z[:, is_ordered], np.eye(d, dtype=bool)[is_ordered])
        terms: list[tuple[Array, tuple[int, ...]]] = []
        for c, z in enumerate(self.z.T):
            if self.few_levels[c] or not is_ordered[c]:
                terms += [(values, (c,)) for values in indicators(codes[c]).T]
            if is_ordered[c]:
                # Chebyshev's polynomials, which are nearly uncorrelated.
                angle = np.arccos(np.clip(2 * (z - z.min()) / np.ptp(z) - 1, -1, 1))
                terms += [(np.cos(k * angle), (c,)) for k in range(1, min(codes[c].max(), 4) + 1)]
        ordered = np.flatnonzero(is_ordered).tolist() if d <= MOST_COLUMNS_IN_PRODUCTS else []
        terms += [(self.z[:, a] * self.z[:, b], (a, b)) for a, b in combinations(ordered, 2)]
        uses = np.zeros((len(terms), d), dtype=bool)
        for row, (_, columns) in zip(uses, terms, strict=True):
            row[list(columns)] = True
        self.nonlinear = Regressors(
            _standardised(np.transpose([values for values, _ in terms])), uses
        )

    def of(self, target: int, allowed: np.ndarray, n: int) -> Relation | None:
        """Any relation of ``target`` to the ``allowed`` columns, if ``n`` rows are independent."""
        for terms, most, limit in (
            (self.linear, MOST_LINEAR_TERMS, LINEAR_LEFT),
            (self.nonlinear, MOST_NONLINEAR_TERMS, NONLINEAR_LEFT),
        ):
            usable = ~terms.uses[:, ~allowed].any(axis=1)
            if self.few_levels[target]:  # a factor that is a product of others is an alias
                usable &= terms.uses.sum(axis=1) == 1
            values, z = terms.values[:, usable], self.z[:, target]
            chosen = self._significant(values, z, most, limit, n)
            if chosen and (left := _left_when_held_out(values[:, chosen], z)) < limit:
                sources = np.flatnonzero(terms.uses[usable][chosen].any(axis=0))
                return Relation(target, tuple(sources.tolist()), left, terms is self.linear)
        return None

    def effect(self, column: int, target: int) -> Effect:
        """That of ``column`` on ``target``, beyond what the other columns tell of it."""
        (values, uses), z = self.nonlinear, self.z[:, target]
        own, rest = (values[:, ~uses[:, target] & (uses[:, column] == k)] for k in (True, False))
        known = rest[:, self._significant(rest, z, MOST_NONLINEAR_TERMS, 1.0, len(z))]
        left, own = (part - known @ np.linalg.lstsq(known, part)[0] for part in (z, own))
        unexplained, dof = float(np.mean(left**2)), len(z) - 2 - known.shape[1]
        if unexplained < EXACT:
            return Effect(1.0, 0.0, 0.0)
        shares = (left @ own) ** 2 / np.maximum(np.vecdot(own.T, own.T), EXACT) / (left @ left)
        chance = betainc(dof / 2, 0.5, max(1 - shares.max(), 0)) * len(shares)
        largest = unexplained * (np.sqrt(shares.max()) + 2 / np.sqrt(dof)) ** 2
        return Effect(float(chance), float(largest), unexplained)

    def _significant(self, values: Array, z: Array, most: int, limit: float, n: int) -> list[int]:
        """The useful terms of a forward selection, if chance cannot explain their fit."""
        count, chosen = values.shape[1], list[int]()
        rest, residual, path = values.copy(), z.copy(), []
        while len(chosen) < min(most, count, n - 3) and residual @ residual > EXACT * len(z):
            lengths = np.einsum("ij,ij->j", rest, rest)
            gains = (residual @ rest) ** 2 / np.maximum(lengths, EXACT)
            chosen.append(best := int(np.argmax(gains * (lengths > EXACT))))
            direction = rest[:, best] / np.sqrt(max(lengths[best], EXACT))
            residual -= direction * (direction @ residual)
            rest -= np.outer(direction, direction @ rest)
            path.append(float(residual @ residual) / len(z))
        if not path or path[-1] > limit:
            return []

        def log_chance(size: int, left: float) -> float:
            """For unrelated columns, over every choice of so many terms and every target."""
            tail = betainc((n - 1 - size) / 2, size / 2, np.clip(left, EXACT, 1))
            # Where that underflows, its leading term still ranks the choices.
            log_tail = np.log(tail) if tail else (n - 1 - size) / 2 * np.log(max(left, EXACT))
            return float(log_tail + np.log(comb(count, size) * size * self.z.shape[1]))

        chances = [log_chance(size, left) for size, left in enumerate(path, 1)]
        chosen, least = chosen[: int(np.argmin(chances)) + 1], min(chances)
        for term in chosen[::-1] if least < np.log(FALSE_ALARM_RATE) else ():
            if others := [other for other in chosen if other != term]:
                left = z - values[:, others] @ np.linalg.lstsq(values[:, others], z)[0]
                if (chance := log_chance(len(others), float(left @ left) / len(z))) < least:
                    chosen, least = others, chance
        return chosen if least < np.log(FALSE_ALARM_RATE) else []


def _standardised(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)  # so that no square overflows
    return centred / np.maximum(centred.std(axis=0), 1e-300)


def _left_when_held_out(values: Array, z: Array) -> float:
    """By leaving out one row at a time: a single extreme row must not make a relation."""
    basis = np.linalg.qr(np.column_stack([np.ones(len(z)), values]))[0]
    leverage = np.sum(basis**2, axis=1)
    if leverage.max() > 1 - EXACT:
        return 1.0
    return float(np.mean(((z - basis @ (z @ basis)) / (1 - leverage)) ** 2))
