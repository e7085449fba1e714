"""The bound of a problem must hold for any multipliers, or its gap proves nothing."""

import numpy as np
import pytest
from problems import sample

import rgs_cvx as rgs
from rgs_cvx.constraints.problem import ConstrainedProblem, Multipliers


@pytest.mark.parametrize("seed", range(4))
def test_no_multipliers_give_a_bound_above_the_optimum(seed, monkeypatch):
    calls, original = [], ConstrainedProblem.lower_bound
    monkeypatch.setattr(
        ConstrainedProblem, "lower_bound", lambda *a: (calls.append(a), original(*a))[1]
    )
    X, y = sample(15, 2, seed)
    constraints = [
        rgs.Bounds(upper=0.5),
        rgs.KnownValues([[0.1, 0.9]], [-0.3]),
        rgs.NormBudget(3),
        rgs.VarianceCap(0, 0.03),
        rgs.Ball({(0, 1): 1}),
    ]
    model = rgs.RGSRegressor(0.002, 0.02, inputs=(0, 1), constraints=constraints).fit(X, y)
    # Earlier rounds bound other relaxations; the answer belongs to the last.
    final = [call for call in calls if call[0] is calls[-1][0]]
    problem, exact = max(final, key=lambda call: original(*call)[0])
    optimum, rng = model.objective_ / problem.form.to_criterion, np.random.default_rng(seed)
    assert original(problem, exact)[0] == pytest.approx(optimum, rel=1e-8)
    for size in np.tile([1e-6, 1e-3, 0.1, 10], 25):

        def moved(value, size=size):
            return value + size * rng.normal(size=np.shape(value)) * (rng.random() < 0.5)

        other = Multipliers(*map(moved, exact[:2]), [moved(eta) for eta in exact.caps])
        assert original(problem, other)[0] <= optimum * (1 + 1e-9)
