"""Fractions, sweeps and complete factorials."""

import warnings
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import hadamard

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def table(name):
    frame = pd.read_csv(Path(__file__).parent / "tables" / f"{name}.csv")
    return frame.drop(columns="y"), frame.y


def grid(*counts):
    return np.array(list(product(*map(range, counts))), dtype=float)


def kinds(model):
    return [finding.kind for finding in model.findings_]


@pytest.mark.parametrize(
    ("name", "first_order", "total", "aliases"),
    [
        # 2 a + 1.5 b + 1.5 a b + e, and 4 a + 3 b + 2 c + d with noise
        ("salib_ff_16_runs", [16, 9, 0, 0, 4, 0, 0, 0], [25, 18, 0, 0, 4, 0, 0, 0], "e = a:b:f"),
        ("taguchi_L27", [16, 9, 4, 1, 0, 0], [16, 9, 4, 1, 0, 0], "c = a:b"),
        ("fractional_res4_aliased", [1, 1, 0, 0, 0, 0], [5, 5, 0, 0, 0, 0], "a:b = c:e"),
        ("fractional_factorial_aliased", [0, 0, 1, 0, 4], [0, 0, 1, 0, 4], "e = a:b"),
    ],
)
def test_a_fraction_credits_the_lowest_order_and_names_its_aliases(
    name, first_order, total, aliases
):
    X, y = table(name)
    variance = (sum(first_order) + sum(total)) / 2
    model = rgs.RGSRegressorCV(cv=2).fit(X[X.columns[::-1]], y)
    assert_allclose(model.sobol_.first_order[::-1], np.divide(first_order, variance), atol=0.005)
    assert_allclose(model.sobol_.total[::-1], np.divide(total, variance), atol=0.005)
    with pytest.warns(rgs.DataWarning, match=aliases):
        assert rgs.RGSRegressorCV(cv=2).fit(X, y).findings_[0].kind == "aliased"


def test_the_papers_procedures_take_the_lowest_order_too():
    model = rgs.RGSRegressorCV(procedure="gs", mus=[1e-3], gammas=[0.0], cv=2)
    model.fit(*table("fractional_res4_aliased"))
    assert model.support_ == ((0,), (1,), (0, 1))


def test_a_fixed_penalty_solves_the_problem_as_posed_and_names_the_aliases():
    X, y = table("fractional_factorial_aliased")
    model = rgs.RGSRegressor(0.01).fit(X, y)
    posed = rgs.solve_descent(rgs.Problem(rgs.anova_grams(X), y, 0.01))
    assert model.objective_ == pytest.approx(posed.objective)
    assert kinds(model) == ["aliased"]


def test_a_saturated_design_says_that_it_hides_interactions():
    generator = np.array([1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1])
    X = np.array([*(np.roll(generator, k) for k in range(11)), -np.ones(11)])
    assert np.array_equal(X.T @ X, 12 * np.eye(11))
    assert kinds(rgs.RGSRegressor(0.01).fit(X, X[:, 0] + X[:, 1])) == ["aliased"]


def test_an_interval_covers_both_readings_of_an_alias():
    X = hadamard(16)[:, [1, 2, 4, 3]]
    model = rgs.RGSRegressorCV(cv=2, interval_level=0.9, n_subsamples=1)
    intervals = model.fit(X, 2 * X[:, 3] + X[:, 2]).intervals_
    for interval in (intervals.total[0], intervals.total[3], intervals.terms[0, 1]):
        assert interval.low < 1e-9 and interval.high >= 0.8 - 1e-6
    assert intervals.total[2].low > 0.05


def test_a_sweep_cannot_show_interactions():
    model = rgs.RGSRegressorCV(inputs=(-1, 1), cv=3, interval_level=0.9, n_subsamples=1)
    with pytest.warns(rgs.DataWarning, match="cannot show the interactions 'a:b', 'a:c', 'b:c'"):
        model.fit(*table("oat_sweep"))
    assert {(interval.low, interval.high) for interval in model.intervals_.total} == {(0, 1)}
    assert "Warning: These runs cannot show" in str(model.sobol_)


def test_the_steps_of_a_sweep_are_no_law(tmp_path):
    X, y = table("oat_unequal_steps")
    # Off the centre, an interaction would look like main effects.
    X, y = X + 0.3 * X**2, y + 0.3 * (X**2).sum(axis=1)
    model = rgs.RGSRegressorCV(cv=3).fit(X, y)
    assert_allclose(model.sobol_.first_order, 1 / 3, atol=0.005)
    assert set(model.laws_.values()) == {"uniform on [-0.7, 1.3]"}
    rgs.save(model, tmp_path / "model.npz")
    assert rgs.load(tmp_path / "model.npz").findings_ == model.findings_
    declared = rgs.RGSRegressorCV(inputs={"a": "empirical"}, cv=3).fit(X, y)
    assert declared.laws_["a"].startswith("empirical")


def test_a_sweep_with_replicates_and_a_category_is_still_a_sweep():
    rows = [(a, "base") for a in np.linspace(0, 3, 13)] + [(1.0, "low"), (1.0, "high")]
    X = pd.DataFrame([(*row, seed) for row in rows for seed in (1, 2)], columns=["a", "k", "seed"])
    model = rgs.RGSRegressorCV(cv=3).fit(X, X.a + X.k.map({"base": 0, "low": -1, "high": 1}))
    assert model.sobol_.first_order[1] == pytest.approx(2 / 3 / (2 / 3 + 3 / 4), abs=0.005)
    assert "unseen_interactions" in kinds(model)


@pytest.mark.parametrize(
    ("values", "law", "is_flagged"),
    [
        (np.linspace(0, 1, 4), (0, 1), True),
        (np.linspace(0, 1, 8), (0, 1), False),
        (np.linspace(0, 1, 4), "empirical", False),
        (np.linspace(0, 0.5, 40), (0, 1), True),
        (np.linspace(-1, 0.3, 40), stats.norm(), True),
        (np.array([0, 9]), stats.randint(0, 10), True),
        (np.arange(4), stats.randint(0, 4), False),
    ],
)
def test_a_law_must_be_backed_by_the_runs(values, law, is_flagged):
    rng = np.random.default_rng(0)
    X = np.column_stack([np.resize(values, 40), rng.random(40)])
    model = rgs.RGSRegressor(inputs=[law, (0, 1)]).fit(X, X.sum(axis=1))
    assert [(f.kind, f.inputs) for f in model.findings_] == [
        ("unsampled_law", ("x0",))
    ] * is_flagged


def brute_force(X, y):
    """Each term's index, from the variances of conditional means under independent columns."""
    frame = pd.DataFrame(X).assign(y=y)
    cells = frame.groupby(list(range(X.shape[1])), as_index=False).y.mean()
    cells["p"] = np.prod([cells[a].map(frame[a].value_counts() / len(y)) for a in frame][:-1], 0)
    cells["py"] = cells.p * (cells.y - cells.p @ cells.y)
    terms = {}
    for size in range(1, X.shape[1] + 1):
        for group in combinations(range(X.shape[1]), size):
            sums = cells.groupby(list(group))[["p", "py"]].sum()
            inside = sum(v for other, v in terms.items() if set(other) < set(group))
            terms[group] = (sums.py**2 / sums.p).sum() - inside
    return {group: v / sum(terms.values()) for group, v in terms.items()}


@pytest.mark.parametrize(("counts", "extra"), [((2, 2), 0), ((2, 2, 2), 0), ((3, 2, 2, 2), 9)])
def test_a_complete_factorial_gets_its_exact_indices(counts, extra):
    rng = np.random.default_rng(0)
    X = grid(*counts) ** 3
    y = rng.normal(size=len(X))
    rows = rng.permutation([*range(len(X)), *rng.integers(len(X), size=extra)])
    with warnings.catch_warnings(action="error"):
        model = rgs.RGSRegressorCV().fit(X[rows], y[rows])
    assert model.sobol_.terms == pytest.approx(brute_force(X[rows], y[rows]), abs=1e-12)
    assert model.sobol_.is_exact
    assert "complete factorial" in str(model.sobol_)


def test_a_gate_of_four_inputs_is_exact_whatever_q2_is():
    X = grid(2, 2, 2, 2, 2)
    model = rgs.RGSRegressorCV().fit(X, X[:, :4].prod(axis=1))
    assert_allclose(model.sobol_.first_order, [1 / 15] * 4 + [0], atol=1e-14)
    assert_allclose(model.sobol_.total, [8 / 15] * 4 + [0], atol=1e-14)
    assert model.q2_ < 0.5
    assert model.findings_ == ()


@pytest.mark.parametrize(
    "options", [{"inputs": (0, 3)}, {"max_order": 1}, {"procedure": "adaptive"}]
)
def test_a_factorial_is_not_exact_under_other_laws_or_a_chosen_metamodel(options):
    X = grid(4, 4)
    assert not rgs.RGSRegressorCV(cv=2, **options).fit(X, X[:, 0] + X[:, 1] ** 2).sobol_.is_exact


def test_replicates_reveal_that_a_factorial_is_only_noise():
    X = np.tile(grid(3, 3), (4, 1))
    model = rgs.RGSRegressorCV(cv=3).fit(X, np.random.default_rng(0).normal(size=36))
    assert model.n_distinct_ == 9
    assert "low_q2" in kinds(model)
