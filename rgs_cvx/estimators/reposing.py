"""The problem of a model that was loaded from a file, posed again from what the file keeps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx.constraints.kinds import Custom, KnownValues, Linear, Mean
from rgs_cvx.constraints.relaxation import Relaxation
from rgs_cvx.constraints.requirements import resolve
from rgs_cvx.model.record import FitRecord
from rgs_cvx.model.training import Training
from rgs_cvx.optim.losses import drawn_in, loss_of
from rgs_cvx.optim.solve import judged
from rgs_cvx.optim.standard import StandardForm

# The share within which the stored answer must have its stored objective, and be optimal.
AGREEMENT = 1e-6
AT_SITES = Custom, KnownValues, Linear, Mean


class NotSavedError(InputError, AttributeError):
    """To `hasattr`, the attribute is absent."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"This model was loaded from a file, which {cause}. So its problem_ and solution_ "
            "cannot be rebuilt. Fit it again, or keep it with pickle."
        )


def reposed(record: FitRecord, attributes: Mapping[str, Any]) -> FitRecord:
    """``record`` with its problem, and with its own answer to that as judged by the checker."""
    model, step, outputs = record.metamodel, record.sparse_step, attributes.get("guide_outputs_")
    if attributes.get("approximation_"):
        raise NotSavedError("does not keep the reduced problem of a low-rank fit")
    y = step.y if outputs is None else outputs
    if len(model.centres) > len(y):
        raise NotSavedError("does not keep the limits at the points that its constraints added")
    space, loss = model.space.at(model.centres), loss_of(attributes["loss"])
    near = drawn_in(loss, y, model(model.centres))
    training = Training(space, near, weights=space.inputs.weights, loss=loss)
    training = training if outputs is None else Training(space, y)
    if (multiples := attributes.get("lambda_weights_")) is None:
        posing = training.posing(training.every_row, step.mu, step.gamma)
        posing = replace(posing, radius=step.radius)
    else:
        posing = training.ridge({g: 1 / m for g, m in multiples.items()}, attributes["lambda_"])
        radii = space.per_group(attributes["radius"], "radius", absent=np.inf)
        own = [space.groups.index(group) for group in posing.space.groups]
        posing = replace(posing, radius=np.minimum(posing.radius, radii[own]))
    given = zip(attributes["constraints"] or (), attributes["prices_"], strict=True)
    # Limits at sites have a price only if they were imposed, and then most have added centres.
    kept = [c for c, prices in given if prices.any() or not isinstance(c, AT_SITES)]
    if any(isinstance(constraint, Custom) for constraint in kept):
        raise NotSavedError("does not keep the function of a Custom constraint")
    needs = resolve(kept, Training(model.space, step.y, loss=loss))
    imposed = [need for need in needs if not any(value.probes for value in need.values)]
    posing = Relaxation(posing, None, needs, imposed).posed().bare()

    form, tol = StandardForm(posing.problem()), attributes["tol"]
    theta = replace(model, space=posing.space).dense_theta()
    theta = np.pad(theta, [(0, 0), (0, form.n_sites - len(y))])
    solution = judged(form, (model.intercept, theta), tol)
    error = abs(solution.objective / record.objective - 1)
    if not (error <= AGREEMENT and solution.gap <= max(AGREEMENT, 10 * (record.gap or 0.0))):
        raise NotSavedError("holds an answer that does not solve the problem that it describes")
    return replace(record, posed=posing, solution=solution)
