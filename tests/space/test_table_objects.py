"""Mappings, masks, float32, pandas indexes, and column names as numbers or in another case."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from problems import sample
from scipy import stats
from sklearn.model_selection import cross_val_score

import rgs_cvx as rgs

pytestmark = pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
X, y = sample(20)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])


def regressor(**settings):
    return rgs.RGSRegressor(**{"inputs": (0, 1), "max_order": 1, **settings})


def test_a_dict_of_columns_is_the_same_as_a_frame():
    frame = FRAME.assign(k=["p", "q"] * 10, code=pd.Categorical([3, 3, 9, 9] * 5))
    columns = {
        "a": X[:, 0],
        "b": list(X[:, 1]),
        "c": frame.c,
        "k": list(frame.k),
        "code": frame.code,
    }
    model, twin = (regressor(inputs={"b": (0, 1)}).fit(table, y) for table in (columns, frame))
    assert (model.laws_, model.n_features_in_) == (twin.laws_, 5)
    assert list(model.feature_names_in_) == list(frame)
    assert_equal(model.predict(dict(reversed(columns.items()))), twin.predict(frame))
    assert_equal(rgs.anova_grams(columns, X_new=columns), rgs.anova_grams(frame, X_new=frame))
    assert not hasattr(model.set_params(inputs=None).fit(X, y), "feature_names_in_")
    with pytest.raises(rgs.InputError, match="X has the columns"):
        twin.predict({name * 2: column for name, column in columns.items()})
    for bad in ({}, {"a": [1, 2], "b": [1]}, {"a": 1.0}, {"a": X}):
        with pytest.raises(rgs.InputError, match="one value per run"):
            rgs.anova_grams(bad)


def test_float32_values_at_a_bound_are_at_the_bound():
    exact = np.array([[0.1, 0.7], [0.05, 0.9], [0.0, 0.7]])
    laws = [(0, 0.1), stats.rv_discrete(values=([0.7, 0.9], [0.5, 0.5]))]
    expected, single = rgs.anova_grams(exact, inputs=laws)[0, 1], exact.astype("f4")
    mixed = pd.DataFrame({"a": single[:, 0], "b": exact[:, 1]})
    for table in (single, mixed, dict(mixed)):
        assert_allclose(rgs.anova_grams(table, inputs=laws, X_new=table)[0, 1], expected, atol=1e-8)
    for beyond in (single.astype(float), single * np.float32([1.00001, 1])):
        with pytest.raises(rgs.InputError, match=r"'x0' .* outside the support"):
            rgs.anova_grams(beyond, inputs=laws)


GRAMS = rgs.anova_grams(X, max_order=1)
USES = {
    "y": (y, lambda v: regressor().fit(X, v)),
    "integer y": (np.arange(20), lambda v: rgs.Problem(GRAMS, v, 0.1)),
    "X": (X, lambda v: regressor().fit(v, y)),
    "rows of X": (X, lambda v: rgs.anova_grams(list(v))),
    "column": (X[:, 0], lambda v: rgs.anova_grams({"a": v})),
    "labels": (np.array(["p", "q"] * 10, dtype=object), lambda v: rgs.anova_grams({"a": v})),
    "predict": (X, lambda v: regressor().fit(X, y).predict(v)),
    "score": (y, lambda v: regressor().fit(X, y).score(X, v)),
    "X_test": (X, lambda v: rgs.RGSRegressorCV().fit(X, y, X_test=v, y_test=y)),
    "y_test": (y, lambda v: rgs.RGSRegressorCV().fit(X, y, X_test=X, y_test=v)),
    "groups": (np.arange(20.0) // 2, lambda v: rgs.RGSRegressorCV().fit(X, y, groups=v)),
    "matrix": (GRAMS[0,], lambda v: rgs.Problem({0: v}, y, 0.1)),
    "theta": (np.zeros((3, 20)), lambda v: rgs.certify(rgs.Problem(GRAMS, y, 0.1), 0.0, v)),
}


@pytest.mark.parametrize("name", USES)
def test_a_masked_value_is_treated_as_nan(name):
    values, use = USES[name]
    mask, messages = (np.arange(values.size) == 4).reshape(values.shape), []
    for holed in (np.ma.array(values, mask=mask), np.where(mask, np.nan, values)):
        with pytest.raises(ValueError, match=r"NaN|nan") as caught:
            use(holed)
        messages.append((caught.type, str(caught.value)))
    assert messages[0] == messages[1]


def test_an_empty_mask_changes_nothing():
    model = regressor().fit(np.ma.array(X), np.ma.array(y, mask=False))
    assert_equal(model.predict(X), regressor().fit(X, y).predict(X))


def test_rows_are_never_paired_against_their_index_in_silence():
    series, model = pd.Series(y), regressor().fit(FRAME, y)
    for call in (
        lambda other: regressor().fit(FRAME, other),
        lambda other: regressor().fit(dict(FRAME), other),
        lambda other: rgs.RGSRegressorCV().fit(FRAME, y, groups=other),
        lambda other: rgs.RGSRegressorCV().fit(X, series, groups=other),
        lambda other: model.score(FRAME, other),
        lambda other: rgs.anova_grams({"a": FRAME.a, "b": other}),
        lambda other: rgs.RGSRegressorCV().fit(X, y, X_test=FRAME, y_test=other),
    ):
        with pytest.raises(rgs.InputError, match="in another order"):
            call(series.sort_values())
    with pytest.warns(rgs.DataWarning, match="paired by position"):
        shifted = regressor().fit(FRAME, series.set_axis(range(1, 21)))
    assert_equal(shifted.predict(FRAME), model.predict(FRAME))
    shuffled = FRAME.sort_values("b")
    assert_equal(
        cross_val_score(regressor(), shuffled, series[shuffled.index], cv=2),
        cross_val_score(regressor(), X[shuffled.index], y[shuffled.index], cv=2),
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"inputs": {1: (0, 1)}},
        {"kernel": {1: "linear"}},
        {"groups": [(1,)], "max_order": None},
        {"blocks": {"u": [0, 1]}},
        {"radius": {1: 0.5}},
        {"constraints": [rgs.Increasing(1)]},
        {"constraints": [rgs.ForceOut(1)]},
    ],
    ids=str,
)
def test_a_number_that_is_a_name_and_another_position_is_refused(settings):
    with pytest.raises(
        rgs.InputError, match=r"'x0' for the column called 1 or 'x1' for .* position"
    ):
        regressor(**settings).fit(pd.DataFrame(X, columns=[1, 2, 3]), y)


def test_numbers_as_names_work_where_they_have_one_meaning():
    plain = regressor(kernel={1: "linear"}).fit(X, y)
    for labels, key in (
        ([0, 1, 2], 1),
        ([2, 1, 0], 1),
        ([10.0, 20.0, 30.0], 20),
        ([1, 2, 3], "x1"),
    ):
        frame = pd.DataFrame(X, columns=labels)
        model = regressor(kernel={key: "linear"}).fit(frame, y)
        assert_equal(model.predict(frame), plain.predict(X))
        assert_equal(model.predict(dict(frame[labels[::-1]])), plain.predict(X))
        assert_equal(model.sobol_.to_salib()["ST"], plain.sobol_.total)
        assert repr(model.sobol_) == repr(plain.sobol_)
        with pytest.raises(rgs.InputError, match="in that order"):
            model.predict(frame[labels[::-1]])
    with pytest.raises(rgs.InputError, match="a name or a position"):
        model.sobol_.total_index(2)
    with pytest.warns(rgs.DataWarning, match="suggests another order"):
        plain.predict(pd.DataFrame(X)[[2, 1, 0]])


def test_a_salib_problem_is_matched_to_numbers_as_names():
    problem = {"names": ["1", "0"], "bounds": [[0, 2], [-1, 1]]}
    grams = rgs.anova_grams(pd.DataFrame(X[:, :2]), inputs=problem)
    assert_equal(grams, rgs.anova_grams(X[:, :2], inputs=[(-1, 1), (0, 2)]))


@pytest.mark.parametrize(
    "settings",
    [
        lambda a, b: {"inputs": {b: (-0.1, 1), a: "empirical"}},
        lambda a, b: {
            "inputs": {"names": [b, a, "c"], "bounds": [[-0.1, 1], [0, 1], [0, 1]], "groups": "ggh"}
        },
        lambda a, b: {"kernel": {b: "linear"}, "radius": {a: 0.1}},
        lambda a, b: {"groups": [a, (a, b)], "max_order": None},
        lambda a, b: {"blocks": {"u": [a, b]}},
        lambda a, b: {"constraints": [rgs.Decreasing(a), rgs.ForceOut(b)]},
    ],
    ids=["laws", "SALib", "kernel and radius", "groups", "blocks", "constraints"],
)
def test_a_name_is_found_in_another_letter_case(settings):
    model, twin = (regressor(**settings(*names)).fit(FRAME, y) for names in ("AB", "ab"))
    assert (model.sobol_.names, model.sobol_.sets) == (twin.sobol_.names, twin.sobol_.sets)
    assert_equal(model.predict(FRAME.rename(columns=str.upper)), twin.predict(FRAME))
    assert model.sobol_.total_index("C") == twin.sobol_.total[-1]


def test_names_that_differ_only_in_case_need_their_own_spelling():
    frame = FRAME.set_axis(["dt", "dT", "c"], axis=1)
    model = regressor().fit(frame, y)
    assert [model.sobol_.total_index(name) for name in frame] == list(model.sobol_.total)
    with pytest.raises(rgs.InputError, match="'DT'"):
        model.sobol_.total_index("DT")
    for columns in (["dT", "dt", "c"], ["DT", "dT", "c"], ["C", "dT", "dt"]):
        with pytest.raises(rgs.InputError, match="in that order"):
            model.predict(frame.set_axis(columns, axis=1))
    with pytest.raises(rgs.InputError, match="names a column twice"):
        regressor(inputs={"c": (0, 1), "C": (0, 2)}).fit(frame, y)


def test_known_values_take_a_dict_and_refuse_a_reordered_series():
    points = {"a": [0.2, 0.8], "b": [0.5, 0.5], "c": [0.1, 0.9]}
    model = regressor(constraints=[rgs.KnownValues(points, [1.0, -1.0])]).fit(FRAME, y)
    assert_allclose(model.predict(points), [1, -1], atol=1e-6)
    with pytest.raises(rgs.InputError, match="in another order"):
        rgs.KnownValues(pd.DataFrame(points), pd.Series([-1.0, 1.0], index=[1, 0]))
