"""Data frames, categories, blocks and SALib's conventions."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from problems import sample
from SALib import ProblemSpec
from SALib.analyze import sobol as salib_analysis
from SALib.sample import sobol as salib_design
from SALib.util import read_param_file, scale_samples
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rgs_cvx as rgs
from rgs_cvx.space.salib import salib_entries

LAWS = [
    ("unif", [1, 3]),
    ("logunif", [1, 100]),
    ("triang", [1, 3, 0.25]),
    ("triang", [3, 0.5]),
    ("norm", [1, 2]),
    ("truncnorm", [0, 1, 0.2, 0.5]),
    ("lognorm", [1, 0.5]),
    ("weibull", [2, 3]),
    ("weibull", [2, 3, 1]),
]


@pytest.mark.filterwarnings("ignore:Two-value format")
@pytest.mark.parametrize(("dist", "bounds"), LAWS)
def test_each_law_has_the_quantiles_that_salib_samples(dist, bounds, tmp_path):
    (path := tmp_path / "params").write_text(f"a {' '.join(map(str, bounds))} NA {dist}")
    problem, levels = rgs.read_parameter_file(path), np.linspace(0.01, 0.99, 9)
    (law,) = salib_entries(problem)
    law = stats.uniform(1, 2) if law == (1, 3) else law
    theirs = {"num_vars": 1, "names": ["a"], "bounds": [bounds], "dists": [dist]}
    assert_allclose(law.ppf(levels), scale_samples(levels[:, None].copy(), theirs)[:, 0])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("extra", [["", ""], [" G", " NA"], [" NA norm", " H unif"]])
def test_parameter_files_read_as_salib_reads_them(delimiter, extra, tmp_path):
    text = f"Q1 0.5 2{extra[0]}\n#x 0 1{extra[0]}\nrate -1e-2 3{extra[1]}\n".replace(" ", delimiter)
    (path := tmp_path / "params").write_text(text)
    theirs = read_param_file(str(path), delimiter)
    assert rgs.read_parameter_file(path) == theirs
    path.write_bytes(("# a 'note', here\n\n" + text).replace("\n", "\r\n").encode("utf-16"))
    assert rgs.read_parameter_file(path) == theirs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,low,high\na,0,1", "Line 1 .* no header"),
        ("a 0 1\nb 2", "Line 2"),
        ("# nothing", "no parameter"),
        ("a 0 1 NA gamma", "'weibull'"),
        ("a 0 1 NA truncnorm", "do not fit"),
        ("a 0 1\na 0 1", "distinct names"),
        ("a;1,000;2,500", "decimals or thousands"),
    ],
)
def test_a_bad_parameter_file_is_refused(text, message, tmp_path):
    (path := tmp_path / "params").write_text(text)
    with pytest.raises(rgs.InputError, match=message):
        rgs.read_parameter_file(path)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("groups", [None, ["v", "u", "v", "w"]])
def test_results_under_salib_keys_match_its_sobol_analysis(groups):
    def f(X):
        return X[:, 0] * X[:, 1] + X[:, 2] * X[:, 0] + 2 * X[:, 3]

    problem = {
        "num_vars": 4,
        "names": list("abcd"),
        "bounds": [[-1, 2], [0, 2, 0.25], [0.5, 3], [0, 1, 0.2, 0.5]],
        "dists": ["unif", "triang", "logunif", "truncnorm"],
        "groups": groups,
    }
    design = salib_design.sample(problem, 2**13, seed=1)
    theirs = salib_analysis.analyze(problem, f(design), num_resamples=2, seed=1)
    X = design[:: len(design) // 2**13][:60]
    model = rgs.RGSRegressorCV(inputs=problem, cv=2).fit(X, f(X))
    ours = model.sobol_.to_salib()
    assert ours["names"] == (["v", "u", "w"] if groups else list("abcd"))
    for key in ("S1", "ST", "S2"):
        assert_allclose(ours[key], theirs[key], atol=5e-3)


def dependent_runs():
    rng = np.random.default_rng(0)
    a, c = rng.random((2, 70))
    frame = pd.DataFrame({"a": a, "c": c, "b": a**2 + 0.1 * rng.random(70), "k": list("pq") * 35})
    return frame, frame.a - frame.b + (frame.k == "p") / 4, frame.c - 0.5


@pytest.mark.filterwarnings("error::rgs_cvx.DataWarning")
@pytest.mark.parametrize("model", [rgs.RGSRegressor(1e-6), rgs.RGSRegressorCV(cv=3)])
def test_a_block_gets_the_index_of_its_joint_law(model):
    frame, joint, alone = dependent_runs()
    model = clone(model).set_params(blocks={"shape": ["b", "a", "k"]}, inputs={"c": (0, 1)})
    model.fit(frame, joint + alone / 2 + joint * alone)
    variances = np.array(
        [joint.var(ddof=0), (0.5 + joint.mean()) ** 2 / 12, joint.var(ddof=0) / 12]
    )
    assert model.sobol_.names == ("shape", "c")
    assert_allclose(list(model.sobol_.terms.values()), variances / variances.sum(), atol=0.01)
    assert model.laws_["shape"] == "joint empirical law of a, b, k"
    assert model.predict_components(frame)[0,].mean() == pytest.approx(0, abs=1e-9)


def test_block_matrices_equal_plain_sums_over_the_rows():
    X = dependent_runs()[0][["a", "b"]].to_numpy()
    distance = np.abs(X[:, None] - X) / np.ptp(X, axis=0)
    k = np.prod((1 + 2 * distance) * np.exp(-2 * distance), axis=2)
    k -= np.outer(k.mean(axis=0), k.mean(axis=0)) / k.mean()
    assert_allclose(rgs.anova_grams(X, blocks={"ab": [0, 1]})[0,], k, atol=1e-14)
    assert_allclose(rgs.anova_omegas(X, blocks={"ab": [0, 1]})[0,], k @ k / 70, atol=1e-14)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blocks": {"u": ["a", "b"], "v": ["b", "c"]}}, "'b' is in two blocks"),
        ({"blocks": {"c": ["a", "b"]}}, "named like another input"),
        ({"blocks": [["a", "b"]]}, "Give a mapping"),
        ({"blocks": {"u": ["a", "d"]}}, "'a', 'c', 'b'"),
        ({"blocks": {"u": ["a", "b"]}, "constraints": [rgs.Increasing("a")]}, "cannot move alone"),
    ],
)
def test_bad_blocks_are_refused(settings, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.RGSRegressor(**settings).fit(*dependent_runs()[:2])


def test_text_and_category_columns_are_categorical_and_identifiers_are_refused():
    frame, y, _ = dependent_runs()
    frame = frame[["a", "k"]].assign(code=pd.Categorical([3, 9] + [1] * 68))
    laws = rgs.RGSRegressor().fit(frame, y).laws_
    assert [law.split(",")[0] for law in laws.values()] == ["empirical", *["categorical"] * 2]
    for column, message in (
        ([f"run {i}" for i in range(70)], "like an identifier"),
        (["1,5", "2,5"] * 35, "'1,5' in row 0"),
        (["p", None] * 35, "row 1"),
    ):
        with pytest.raises(rgs.InputError, match=message):
            rgs.RGSRegressor().fit(frame.assign(other=column), y)


def test_names_reach_the_frames_and_the_displays():
    X, y = sample(40)
    frame = pd.DataFrame(X, columns=["<b>a</b>", "$b$", "c"])
    model = rgs.RGSRegressorCV(cv=2, interval_level=0.9, n_subsamples=2).fit(frame, y)
    sobol = model.sobol_
    assert sobol.to_frame().loc["c", ["total", "total_high"]].tolist() == [
        sobol.total[2],
        model.intervals_.total[2].high,
    ]
    assert sobol.terms_frame().loc["$b$:c", "index"] == sobol.terms[1, 2]
    assert f"{sobol.total[0]:.3f}" in repr(sobol).splitlines()[1]
    assert f"Q2: {model.q2_:.3f}" in str(sobol)
    assert "&lt;b&gt;a" in sobol._repr_html_()
    assert "$b$" not in sobol._repr_html_()


def test_many_inputs_are_displayed_by_their_active_terms():
    X = np.random.default_rng(0).random((40, 18))
    text = str(rgs.RGSRegressor(0.05, max_order=1).fit(X, X[:, 11]).sobol_)
    assert "17 more inputs have index 0" in text
    assert len(text.splitlines()) < 8


def test_pipelines_searches_clones_and_pickles():
    X, y = sample(40)
    tuned = make_pipeline(StandardScaler(), rgs.RGSRegressorCV(cv=2)).fit(X, y)
    plain = clone(tuned[-1]).fit(X, y)
    assert_allclose(pickle.loads(pickle.dumps(tuned)).predict(X), plain.predict(X), atol=1e-6)
    pipeline = make_pipeline(rgs.RGSRegressor(inputs=(0, 1)))
    search = GridSearchCV(pipeline, {"rgsregressor__mu": [0.1, 1e-3]}, cv=3).fit(X, y)
    assert search.best_params_ == {"rgsregressor__mu": 1e-3}
    search = GridSearchCV(rgs.RGSRegressorCV(inputs=(0, 1), cv=2), {"max_order": [1, 2]}, cv=2)
    assert search.fit(*sample(80)).best_params_ == {"max_order": 2}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_salib_makes_its_own_frames_and_plots_from_our_result(count, monkeypatch):
    X, y = sample(20)
    sobol = rgs.RGSRegressor().fit(X[:, :count], y).sobol_
    result = sobol.to_salib()
    total, first, *second = result.to_df()
    assert total["ST"].to_dict() == dict(zip(sobol.names, sobol.total, strict=True))
    assert first["S1_conf"].isna().all()
    if count > 1:
        assert second[0]["S2"].iloc[0] == sobol.terms[0, 1]
        assert salib_analysis.to_df(result)[1].equals(first)
    axes = result.plot(Figure().subplots(1, 3))
    assert [bar.get_height() for bar in axes[1].patches] == list(sobol.first_order)
    assert pickle.loads(pickle.dumps(result)).to_df()[0].equals(total)
    monkeypatch.setitem(sys.modules, "SALib.util", None)
    assert type(plain := sobol.to_salib()) is dict
    assert list(plain) == list(result)


def test_a_problem_spec_of_salib_takes_our_result_as_its_analysis():
    X, y = sample(20)
    spec = ProblemSpec({"names": list("abc"), "bounds": [[0, 1]] * 3}).set_samples(X).set_results(y)
    sobol = rgs.RGSRegressor(inputs=spec).fit(X, y).sobol_
    spec.analyze(lambda problem, X, Y: sobol.to_salib())
    assert spec.to_df()[0]["ST"].to_dict() == dict(zip("abc", sobol.total, strict=True))
    image = spec.heatmap(index="S1", ax=Figure().subplots()).images[0]
    assert_allclose(image.get_array()[0], sobol.first_order)
