"""A law must be the same after every route that copies it.

SciPy keeps state in a law that was used, and in its class. So each route gets a new law, and each
law is written and read in processes of its own.
"""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import numpy as np
import pytest
from joblib.externals.loky import get_reusable_executor
from known_laws import LAWS, made, new
from scipy import stats
from sklearn.base import clone

import rgs_cvx as rgs

# These hold functions or classes without a name, which only cloudpickle can send.
NEED_CLOUDPICKLE = {"made beta", "made poisson", "power", "exp", "log"}
NOT_PLAIN_DATA = {"power", "OT VonMises"}
EXACT = {"kernel": "linear", "max_order": 1, "tol": 1e-3}
ONE_CANDIDATE = {"procedure": "gs", "mus": [1e-7], "gammas": [0], "cv": 2, **EXACT}


@pytest.fixture(scope="module")
def afresh():
    """Calls a function in a new process. A fork server saves each the time of its imports."""
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    context = multiprocessing.get_context(method)
    heavy = ["pytest", "openturns", "rgs_cvx.analysis.analyze", "rgs_cvx.io.saved_model"]
    context.set_forkserver_preload(heavy)
    with ProcessPoolExecutor(
        1, context, warnings.simplefilter, ["ignore"], max_tasks_per_child=1
    ) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


def runs(name):
    _, values, output, _ = LAWS[name]
    x, u = np.tile(values, 6), np.repeat(np.linspace(0, 1, 6), len(values))
    return np.c_[x, u], output(x) + u


def unfitted(name):
    return rgs.RGSRegressor(1e-7, inputs=[made(name)[0], (0, 1)], **EXACT)


def answers(model, name):
    """The first index, and the largest error of a prediction."""
    X, y = runs(name)
    return model.sobol_.first_order[0], np.abs(model.predict(X) - y).max()


def truth(name):
    variance = made(name)[-1]
    return pytest.approx((variance / (variance + 1 / 12), 0), abs=1e-4)


def copied_and_written(name, path):
    result = rgs.analyze(*runs(name), inputs=unfitted(name).inputs, **ONE_CANDIDATE)
    copies = [result.models["y"], clone(unfitted(name)).fit(*runs(name))]
    dumps = cloudpickle.dumps if name in NEED_CLOUDPICKLE else pickle.dumps
    model = unfitted(name).fit(*runs(name))
    if name not in NOT_PLAIN_DATA:
        rgs.save(model, path)
    return [answers(copy, name) for copy in copies], [dumps(unfitted(name)), dumps(model)]


def read(name, pickles, path):
    first, fitted = map(pickle.loads, pickles)
    models = [fitted, first.fit(*runs(name))]
    if name not in NOT_PLAIN_DATA:
        rgs.save(first, again := path.with_name("again.npz"))
        models += [rgs.load(path), clone(rgs.load(again)).fit(*runs(name))]
    return [answers(model, name) for model in models]


@pytest.mark.parametrize("name", LAWS)
def test_a_law_survives_clone_analyze_pickle_and_save(name, afresh, tmp_path):
    expected, path = truth(name), tmp_path / "model.npz"
    found, pickles = afresh(copied_and_written, name, path)
    found += afresh(read, name, pickles, path)
    assert found == [expected] * len(found)


def in_workers(names):
    found = []
    try:
        for name in names:
            (X, y), laws = runs(name), unfitted(name).inputs
            result = rgs.analyze(X, np.c_[y, y], inputs=laws, n_jobs=2, **ONE_CANDIDATE)
            found.append([answers(model, name) for model in result.models.values()])
    finally:  # or this process would wait minutes for its idle workers
        get_reusable_executor().shutdown(kill_workers=True)
    return found


def test_every_law_survives_the_way_to_workers_and_back(afresh):
    new("Binomial"), pytest.importorskip("openturns")
    assert afresh(in_workers, list(LAWS)) == [[truth(name)] * 2 for name in LAWS]


@pytest.mark.filterwarnings("ignore::rgs_cvx.DataWarning")
def test_a_normal_law_that_was_spoiled_before_it_came_is_mended(tmp_path):
    law = made("Normal")[0]
    law.__class__ = type(stats.Normal())  # what a copy gives where this package is not loaded
    assert law.cdf(1.0) != 0.5
    model = rgs.RGSRegressor(1e-7, inputs=[law, (0, 1)], **EXACT).fit(*runs("Normal"))
    rgs.save(model, tmp_path / "model.npz")
    assert answers(clone(rgs.load(tmp_path / "model.npz")).fit(*runs("Normal")), "Normal") == truth(
        "Normal"
    )
