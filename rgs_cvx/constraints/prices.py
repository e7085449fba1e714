"""The rate at which the optimum changes with the limits of each requirement."""

from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.constraints.relaxation import Relaxation, Relaxed
from rgs_cvx.constraints.requirements import Requirement
from rgs_cvx.model.record import FitRecord
from rgs_cvx.optim.prices import norm_prices
from rgs_cvx.space.groups import Group

# A limit with this much slack, in sd(y), does not bind, whatever is left of its multiplier.
CLEAR_SLACK = 1e-5


def unpriced(fit: FitRecord, needs: list[Requirement]) -> FitRecord:
    """With the prices of requirements that did not have to be imposed."""
    prices = [
        need.own.prices(imposed=False)
        if need.own
        else np.zeros(len(need.values) + len(need.norm_limits))
        for need in needs
    ]
    return replace(
        fit, prices=tuple(prices), price_points=(fit.metamodel.centres[:0],) * len(needs)
    )


def priced(fit: FitRecord, relaxation: Relaxation, answer: Relaxed) -> FitRecord:
    needs, posing, limits = list(relaxation.requirements), answer.posing, relaxation.limits()
    fit = unpriced(fit, needs)
    prices, points = list(fit.prices), list(fit.price_points)
    units = posing.sites().units[: len(limits)]
    duals = answer.dual[posing.n_runs :][: len(limits)] / units * (answer.slacks < CLEAR_SLACK) + 0
    for k, need in enumerate(needs):
        if own := [j for j, limit in enumerate(limits) if limit.owner is need]:
            prices[k] = duals[own]
        if own and need.rules:
            stencils = (limits[j].functional.probes[0].points for j in own)
            points[k] = np.array([np.median(stencil, axis=0) for stencil in stencils])
        if need.own and need in relaxation.imposed:
            prices[k] = need.own.prices(imposed=True)
    for k, found in _of_norms(fit, relaxation, answer).items():
        prices[k] = found
    return replace(fit, prices=tuple(prices), price_points=tuple(points))


def _of_norms(fit: FitRecord, relaxation: Relaxation, answer: Relaxed) -> dict[int, Array]:
    """Where several limit the same norm, the first of the tightest gets its price.

    It is NaN for a limit of 0, which is posed by leaving groups out, and without a proven answer.
    """
    needs, posing = relaxation.requirements, answer.posing
    tables = {k: need.norm_limits for k, need in enumerate(needs) if need.norm_limits}
    if not tables:
        return {}
    is_known = fit.solution is not None
    found = {
        k: {key: 0.0 if limit and is_known else np.nan for key, limit in table.items()}
        for k, table in tables.items()
    }
    problem = fit.problem()
    rates = norm_prices(problem, fit.solution) if problem and fit.solution else {}
    for (kind, group), (posed, rate) in rates.items():
        images: list[Group] = [group, *(mirror.group(group) for mirror in posing.mirrors)]
        keys = ((k, (kind, image)) for image in images for k in tables)
        if owner := next((pair for pair in keys if tables[pair[0]].get(pair[1]) == posed), None):
            found[owner[0]][owner[1]] += rate
    return {k: np.array([*own.values()]) for k, own in found.items()}
