import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
import uqtestfuns
from numpy.testing import assert_allclose
from scipy.stats import qmc
from sklearn.linear_model import LinearRegression

import rgs_cvx as rgs

G = rgs.KnownFunction.sobol_g()
FORMATS = Path(__file__).parents[1] / "formats"


def study(estimators=None, **options):
    estimators = estimators or {"fixed": rgs.RGSRegressor(0.01, inputs=(0, 1), max_order=2)}
    settings = {"functions": G, "sizes": 20, "noises": 0.1, "replications": 3, "verbose": False}
    results = rgs.run_study(estimators, **{**settings, **options})
    return results.query("indicator != 'seconds'").reset_index(drop=True)


@pytest.mark.parametrize(
    "make",
    [
        rgs.KnownFunction.sobol_g,
        lambda: rgs.KnownFunction.ishigami(5, 0.2),
        lambda: rgs.KnownFunction.product("jump", [np.exp, lambda x: 1.0 * (x < 0.3), np.cos]),
        lambda: rgs.KnownFunction.from_uqtestfuns(uqtestfuns.Portfolio3D()),
    ],
)
def test_known_indices_match_pick_and_freeze(make):
    function = make()
    A, B = np.hsplit(qmc.Sobol(2 * function.dimension, seed=0).random(2**15), 2)
    assert function(A).std() == pytest.approx(function.sd, rel=5e-3)
    for a in range(function.dimension):
        mixed = np.where(np.arange(function.dimension) == a, B, A)
        total = np.mean((function(A) - function(mixed)) ** 2) / 2 / function.sd**2
        first = 1 - np.mean((function(B) - function(mixed)) ** 2) / 2 / function.sd**2
        assert function.sobol.total[a] == pytest.approx(total, abs=5e-3)
        assert function.sobol.first_order[a] == pytest.approx(first, abs=5e-3)


def test_quadrature_gives_the_analytic_indices_or_refuses():
    numeric = rgs.KnownFunction.from_uqtestfuns(uqtestfuns.Ishigami())
    assert numeric.variances == pytest.approx(rgs.KnownFunction.ishigami(7, 0.1).variances)
    with pytest.raises(rgs.InputError, match="between two grids"):
        rgs.KnownFunction.from_uqtestfuns(uqtestfuns.GenzContinuous(2), tol=1e-6)
    with pytest.raises(rgs.InputError, match="too many inputs"):
        rgs.KnownFunction.from_uqtestfuns(uqtestfuns.Welch20D())


class Guess:
    """Predicts the truth plus 0.5, and claims fixed indices."""

    def fit(self, X, y):
        assert_allclose(np.sort((X * len(X)).astype(int), axis=0).T, [np.arange(len(X))] * 5)
        self.sobol_ = SimpleNamespace(terms={(0,): 0.75, (3,): 0.25, (4,): 0.0, (3, 4): 0.0})

    def predict(self, X):
        return G(X) + 0.5


def test_the_indicators_follow_their_definitions():
    results = study({"guess": Guess()}, sizes=2000, noises=0.2, replications=4)
    means = rgs.summarise_study(results).set_index(["indicator", "term"])
    true = np.array(list(G.sobol.terms.values()))
    expected = {
        "GE": np.sum((true - np.pad([0.75, 0, 0, 0.25], (0, 27))) ** 2),
        "ER": 0.25,
        "pSel_large": 1 / 7,
        "L2_risk": 0.25,
        "pSel_small": 1 / 18,
    }
    for indicator, value in expected.items():
        assert means.loc[(indicator, ""), "mean"] == pytest.approx(value)
    r2 = results.query("indicator == 'R2'")["value"]
    assert r2.mean() == pytest.approx(1 - 0.29 / (G.sd**2 + 0.04), abs=0.02)
    assert means.loc[("R2", ""), "se"] == pytest.approx(r2.std() / 2)
    assert means.loc[("index", "x0"), ["mean", "truth"]].tolist() == pytest.approx(
        [0.75, 0.4326], 1e-3
    )


def test_a_replication_does_not_depend_on_what_else_is_run():
    few, many = study(), study(sizes=[15, 20], noises=[0, 0.1], replications=4)
    part = many.query("n == 20 and noise == 0.1 and replication < 3").reset_index(drop=True)
    pd.testing.assert_frame_equal(few, part)
    assert few.query("indicator == 'GE'")["value"].nunique() == 3
    assert not few.equals(study(seed=1))


def test_an_interrupted_study_resumes(tmp_path, monkeypatch, capsys):
    whole, real, calls = study(), rgs.RGSRegressor.fit, []

    def failing_third(self, X, y):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(self, X, y)

    monkeypatch.setattr(rgs.RGSRegressor, "fit", failing_third)
    with pytest.raises(KeyboardInterrupt):
        study(folder=tmp_path)
    pd.testing.assert_frame_equal(study(folder=tmp_path, verbose=True), whole, check_exact=True)
    assert len(calls) == 4
    assert "3/3" in capsys.readouterr().err


def test_stored_results_are_never_passed_off_as_another_study(tmp_path):
    study(folder=tmp_path, replications=1)
    other = rgs.KnownFunction(G.name, lambda X: 2 * G(X), 5, G.variances, check=False)
    for change in ({"estimators": {"fixed": rgs.RGSRegressor(0.02)}}, {"functions": other}):
        with pytest.raises(rgs.InputError, match="other settings or another function"):
            study(folder=tmp_path, **change)
    (path,) = tmp_path.iterdir()
    text = path.read_text()
    for damaged, message in (
        (text[:99], "damaged"),
        (text.replace('"version": 2', '"version": 3'), "newer"),
    ):
        path.write_text(damaged)
        with pytest.raises(rgs.InputError, match=message):
            study(folder=tmp_path)


def test_a_study_repeats_a_custom_constraint_and_tells_it_from_another(tmp_path):
    def estimators(limit, weights=(1,)):
        custom = rgs.Custom(lambda model: [model.intercept <= limit])
        linear = rgs.Linear(np.full((1, 5), 0.5), weights, upper=9)
        return {"limited": rgs.RGSRegressor(0.01, max_order=1, constraints=[custom, linear])}

    first = study(folder=tmp_path, estimators=estimators(0.5))
    assert first.equals(study(folder=tmp_path, estimators=estimators(0.5)))
    for other in (estimators(0.6), estimators(0.5, [1 + 1e-12])):
        with pytest.raises(rgs.InputError, match="other settings"):
            study(folder=tmp_path, estimators=other)


@pytest.mark.parametrize("version", [1, 2])
def test_each_version_of_the_folder_is_read(version, tmp_path, monkeypatch):
    folder = shutil.copytree(FORMATS / f"study_v{version}", tmp_path / "study")
    monkeypatch.setattr(rgs.RGSRegressor, "fit", None)
    (path,) = folder.iterdir()
    stored = [
        row[1]
        for row in json.loads(path.read_text())["measures"]
        if row[0] not in ("seconds", "top")
    ]
    assert study(folder=folder, replications=1)["value"].tolist() == stored


def test_an_old_count_of_small_groups_is_never_averaged_with_a_new_one(tmp_path):
    folder = shutil.copytree(FORMATS / "study_v1", tmp_path / "study")
    counts = rgs.summarise_study(study(folder=folder)).set_index("indicator")["count"]
    assert counts[["GE", "pSel_small_listed", "pSel_small", "L2_risk"]].tolist() == [3, 1, 2, 2]


def test_a_local_dask_cluster_gives_the_same_results():
    from distributed import Client

    estimators = {"tuned": rgs.RGSRegressorCV(inputs=(0, 1), max_order=2)}
    own = {
        "estimators": {
            "line": LinearRegression(),
            "own": rgs.RGSRegressor(solver=lambda p: rgs.solve(p)),
        },
        "functions": rgs.KnownFunction.ishigami(),
        "design": lambda n, d, rng: rng.random((n, d)),
        "noise_law": lambda X, rng: rng.standard_t(3, len(X)),
        "indicators": {"top": lambda model, function, X, y: y.max()},
    }
    alone = pd.concat([study(estimators, test_set=True), study(**own)])
    cluster = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, joblib.parallel_config(backend="dask"):
        shared = pd.concat([study(estimators, test_set=True, n_jobs=-1), study(**own, n_jobs=-1)])
        assert any(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())
    pd.testing.assert_frame_equal(alone, shared, check_exact=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": [rgs.RGSRegressor()]}, "must map names"),
        ({"functions": np.sin}, "KnownFunction"),
        ({"functions": [G, G]}, "same name"),
        ({"sizes": []}, "0 fits"),
        ({"noises": -1}, "noise"),
        ({"replications": 10**7}, "Give from 1 to"),
    ],
)
def test_a_bad_study_is_refused(options, message):
    with pytest.raises(rgs.InputError, match=message):
        study(**options)
