"""Columns that determine one another, and outputs that are not what they seem."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.sensitivity.design.outputs import wild_values

pytestmark = pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")


def found(X, y=None, **options):
    y = np.sin(np.arange(len(X))) if y is None else y
    model = rgs.RGSRegressor(max_order=1, **options).fit(X, y)
    return [(finding.kind, finding.inputs) for finding in model.findings_]


def random_frame(n=60, names="abc"):
    return pd.DataFrame(np.random.default_rng(0).random((n, len(names))), columns=list(names))


@pytest.mark.parametrize(
    ("parts", "whole", "digits"), [(8, 1, 8), (8, 1, 2), (3, 100, 0), (2, 1, 3)]
)
def test_fractions_of_a_whole_are_named_even_after_rounding(parts, whole, digits):
    shares = np.random.default_rng(1).dirichlet(np.ones(parts), 60)
    fractions = pd.DataFrame(whole * shares).round(digits).add_prefix("p")
    X = random_frame().join(fractions)
    assert found(X) == [("fractions", tuple(fractions))]
    assert found(X, blocks={"mix": list(fractions)}) == []


@pytest.mark.parametrize("drop_first", [False, True])
@pytest.mark.parametrize("levels", [3, 6])
def test_a_one_hot_code_is_named(levels, drop_first):
    labels = np.random.default_rng(1).permutation(np.arange(90) % levels)
    code = pd.get_dummies(labels, prefix="m", drop_first=drop_first, dtype=float)
    assert found(random_frame(90).join(code)) == [("one_hot", tuple(code))]


def test_the_cure_for_a_one_hot_code_gives_the_right_indices():
    rows = np.array(list(product(range(3), repeat=3)))
    X = pd.DataFrame(np.c_[np.eye(3)[rows[:, 0]], rows[:, 1:]], columns=["p", "q", "r", "a", "b"])
    y = 2 * rows[:, 0] + rows[:, 1]
    model = rgs.RGSRegressorCV(blocks={"m": ["p", "q", "r"]}, cv=2).fit(X, y)
    assert model.sobol_.total == pytest.approx([0.8, 0.2, 0])
    assert model.findings_ == ()


@pytest.mark.parametrize("kept", [slice(None), np.arange(60) % 7 > 0])
def test_a_record_number_in_step_with_a_grid_is_named(kept):
    cells = product(["x", "y", "z"], [1, 10, 100, 1000], range(5))
    X = pd.DataFrame(cells, columns=["k", "a", "b"]).assign(record=np.arange(1001, 1061))
    assert found(X[kept].sample(frac=1, random_state=0)) == [("record_number", ("record",))]


@pytest.mark.parametrize(
    "other",
    [
        lambda X: X.a + 2 * X.b,
        lambda X: X.a * np.exp(2 * X.b),
        lambda X: np.cos(6 * X.a),
        lambda X: (X.a - 0.5) * (X.b - 0.5),
    ],
)
def test_another_output_is_named_and_not_its_inputs(other):
    X = random_frame()
    X.insert(1, "other", other(X))
    with pytest.warns(rgs.DataWarning, match="another output.*leave it out"):
        assert found(X) == [("computed_column", ("other",))]


def test_columns_that_determine_each_other_are_named_together():
    X = random_frame()
    assert found(X.assign(feet=X.b / 0.3048)) == [("dependent", ("b", "feet"))]
    X["metal"] = np.resize(["iron", "lead", "tin", "zinc"], 60)
    X["density"] = X.metal.map({"iron": 7.9, "lead": 11.3, "tin": 7.3, "zinc": 7.1})
    assert found(X) == [("dependent", ("metal", "density"))]


def test_one_extreme_row_makes_no_relation():
    X = random_frame()
    X.loc[0, ["a", "b"]] = 1000
    assert found(X) == []


def test_categories_that_look_alike_are_named():
    X = random_frame().assign(
        k=np.resize(["Steel", "steel.", "cast iron", "cast  iron", "tin"], 60)
    )
    with pytest.warns(
        rgs.DataWarning, match=r"\['Steel', 'steel.'\], \['cast  iron', 'cast iron'\]"
    ):
        assert found(X) == [("lookalike_categories", ("k",))]


@pytest.mark.parametrize(
    ("values", "rows"),
    [
        (-9999, [3]),
        (-9999, range(45)),
        (1e30, [3, 7]),
        (0, [3, 7, 9]),
        (140, [3]),
        ([1e12, -9999, 3e15], [3, 7, 9]),
    ],
)
def test_failure_codes_and_wild_values_are_named_with_their_rows(values, rows):
    y = 10 + 4 * np.random.default_rng(0).random(60)
    y[list(rows)] = values
    (finding,) = wild_values(y, None)
    assert finding.rows == tuple(rows)


def test_a_code_of_nines_is_named_even_near_the_other_values():
    y = np.append(np.linspace(0, 5000, 50), -999)
    assert next(wild_values(y, None)).rows == (50,)


def test_a_wild_value_comes_first_and_is_named_by_the_index():
    X = random_frame(30).assign(fixed=1.0).set_axis(pd.Index(range(2, 32), name="line"))
    y = (X.a + X.b).mask(X.index == 9, -9999)
    with pytest.warns(rgs.DataWarning) as caught:
        model = rgs.RGSRegressorCV(cv=2).fit(X, y)
    assert [str(warning.message) for warning in caught] == list(map(str, model.findings_))
    assert "-9999 in line 9," in model.findings_[0].message
    assert model.findings_[-1].kind == "constant_input"
    assert not any("another kernel" in str(finding) for finding in model.findings_)
    tested = rgs.RGSRegressorCV().fit(X, X.a + X.b, X_test=X, y_test=y)
    assert tested.findings_[0].message.startswith("The test output is -9999")


@pytest.mark.parametrize(
    "law", [stats.lognorm(1), stats.lognorm(3), stats.cauchy(), stats.pareto(1), stats.poisson(0.5)]
)
def test_skewed_and_heavy_tailed_outputs_are_seldom_called_wild(law):
    samples = law.rvs((300, 40), random_state=0).astype(float)
    assert sum(bool(list(wild_values(y, None))) for y in samples) <= 3


def test_a_step_in_the_output_is_not_wild():
    x = np.random.default_rng(0).random((60, 2))
    assert not list(wild_values(30 * (x[:, 0] > 0.85) + x[:, 1], None))


def test_ordinary_designs_seldom_get_a_warning():
    rng, alarms = np.random.default_rng(0), 0
    for seed in range(100):
        X = stats.qmc.LatinHypercube(rng.integers(2, 7), seed=seed).random(rng.integers(12, 50))
        X = (rng.random(X.shape) if seed % 2 else X).round(2)
        alarms += bool(found(X, np.exp(4 * X[:, 0] * X[:, 1]), kernel="linear"))
    assert alarms <= 2


def test_a_function_of_some_settings_is_named_though_its_values_repeat():
    wall, roof, wind = np.array(list(product([2, 3, 5, 8], [1, 2, 4], range(6)))).T
    X = pd.DataFrame({"wall": wall, "roof": roof, "surface": wall + 2 * roof, "wind": wind})
    assert found(X) == [("computed_column", ("surface",))]
    # Where the settings behind it determine one another, they are all offered as one block.
    assert found(X.assign(height=8 / roof)) == [
        ("dependent", ("wall", "roof", "surface", "height"))
    ]


def settings(seed, levels):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 6, (90, 6)) if levels else 1 + 4 * rng.random((90, 6))
    return pd.DataFrame(values, columns=list("abcdef"))


@pytest.mark.parametrize("seed", range(4))
def test_other_outputs_do_not_hide_one_another(seed):
    """The first two repeat their values together, which makes the runs seem to be replicates."""
    X = settings(seed, levels=True)
    X = X.assign(battery=3 * X.e + 0.3 * X.f, oil=0.2 * X.e + 2 * X.f)
    X["mass"] = np.sqrt(X.b * X.c * X.d) + X.e / 2 + X.f / 2
    assert sorted(found(X)) == [("computed_column", (name,)) for name in ("battery", "mass", "oil")]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("levels", [False, True])
def test_no_input_is_blamed_for_an_output_that_nearly_repeats_it(levels, seed):
    X = settings(seed, levels)
    X = X.assign(
        near=X.a + 0.1 * X.e, p=X[list("bcdf")] @ [1, 1, 2, 1], q=X[list("bcdf")] @ [2, 1, 1, 1]
    )
    named = dict(map(reversed, found(X)))
    assert named.pop(("p",)) == named.pop(("q",)) == "computed_column"
    assert named in ({("near",): "computed_column"}, {("a", "near"): "dependent"})


@pytest.mark.parametrize("is_corner_run", [False, True])
def test_a_metamodel_that_swings_wide_of_the_runs_is_flagged(is_corner_run):
    """The variance of a b c is 1, and most of it lies in the corners."""
    X = np.random.default_rng(0).uniform(-1, 1, (400, 3))
    y = np.sqrt(27) * X.prod(axis=1)
    rows = np.flatnonzero(is_corner_run | (np.abs(y) < 1))[:80]
    model = rgs.RGSRegressor(1e-6, kernel="linear", inputs=(-1, 1)).fit(X[rows], y[rows])
    said = [f.message for f in model.findings_ if f.kind == "excess_variance"]
    expected = f"Under the laws, the metamodel has {1 / y[rows].var():.1f} times the variance"
    assert [text[: len(expected)] for text in said] == [expected] * (not is_corner_run)


def test_runs_that_miss_the_tail_of_an_unbounded_law_are_flagged():
    """The product of two standard normal inputs has a variance of 1."""
    X = np.random.default_rng(0).normal(size=(400, 2))
    y = X.prod(axis=1)
    rows = np.flatnonzero(np.abs(y) < 0.8)[:80]
    model = rgs.RGSRegressor(1e-6, kernel="linear", inputs=[stats.norm()] * 2).fit(X[rows], y[rows])
    assert "excess_variance" in [finding.kind for finding in model.findings_]
