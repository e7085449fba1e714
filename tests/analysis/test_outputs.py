"""`analyze` on a few outputs: what it takes, what it returns and where it runs."""

import json
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

import rgs_cvx as rgs
from rgs_cvx.cli.main import main

X = pd.DataFrame(np.random.default_rng(0).random((24, 2)).round(6), columns=["a", "b"])
Y = pd.DataFrame({"q": X.a + 2 * X.b, "p": 10 * X.a})
FAST = {"inputs": (0, 1), "max_order": 1, "cv": 2}


@pytest.fixture(scope="module")
def result():
    return rgs.analyze(X, Y, **FAST)


def test_each_output_has_its_own_fit_and_the_aggregate_weighs_by_variance(result):
    assert list(result.outputs) == list(result.models) == ["q", "p"]
    assert_allclose([s.total for s in result.outputs.values()], [[0.2, 0.8], [1, 0]], atol=1e-3)
    assert_equal(result.outputs["q"].total, rgs.RGSRegressorCV(**FAST).fit(X, Y.q).sobol_.total)
    assert result.aggregate.total[1] == pytest.approx(0.8 * Y.q.var() / Y.var().sum(), abs=1e-4)
    assert "p holds 9" in repr(result)
    assert result.lost_variance == {}


def test_the_frame_has_a_row_for_each_output_and_input(result):
    frame = result.to_frame()
    assert frame.index.tolist() == [("q", "a"), ("q", "b"), ("p", "a"), ("p", "b")]
    assert_allclose(frame["shapley"], [0.2, 0.8, 1, 0], atol=1e-3)
    assert frame.loc[("p", "b"), "q2"] == result.models["p"].q2_


def test_the_command_prints_what_the_call_returns(result, tmp_path, capsys):
    X.join(Y).to_csv(path := tmp_path / "runs.csv", index=False)
    flags = "--target q --target p --law unif:0,1 --max-order 1 --folds 2 --quiet"
    assert main(["analyze", str(path), *flags.split(), "--json"]) == 0
    printed, own = json.loads(capsys.readouterr().out), json.loads(result.to_json())
    assert printed["summary"] == own["summary"] == result.summary
    for name in Y:
        assert list(printed["outputs"][name]) == list(own["outputs"][name])
        assert printed["outputs"][name]["total"] == pytest.approx(own["outputs"][name]["total"])


@pytest.mark.parametrize(
    ("given", "labels"),
    [
        (Y.q.to_numpy(), ["y"]),
        (Y.q, ["q"]),
        (Y.to_numpy(), ["y0", "y1"]),
        (Y.set_axis([0.5, 1.5], axis=1), [0.5, 1.5]),
        ({"only": Y.q.tolist()}, ["only"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Q2 may be too high")
def test_outputs_keep_their_labels(given, labels):
    found = rgs.analyze(X, given, X_test=X, Y_test=given, **FAST)
    assert list(found.outputs) == labels
    assert_allclose(found.to_frame().loc[labels[0], "total"], [0.2, 0.8], atol=1e-3)


def test_a_constant_output_has_no_indices_and_stops_nothing():
    with pytest.warns(rgs.DataWarning, match="Constant outputs have no indices: 'start'"):
        found = rgs.analyze(X, {"start": np.full(24, 0.1), "p": Y.p}, **FAST)
    assert np.isnan(found.outputs["start"].total).all()
    assert_allclose(found.aggregate.total, [1, 0], atol=1e-3)
    assert "undefined" in json.loads(found.to_json())["outputs"]["start"]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (Y.T.to_numpy(), {}, "Give a row for each run"),
        (np.ones((24, 2, 2)), {}, r"shape \(runs, outputs\)"),
        (Y[[]], {}, "one or more columns"),
        (Y[["p", "p"]], {}, "a name of its own"),
        (Y.mask(Y.q > 2), {}, "'q' of Y contains NaN"),
        (Y * [1, 1e200], {}, "range of the output 'p'"),
        (0 * Y, {}, "constant"),
        (Y[::-1], {}, "order"),
        (Y, {"cvs": 2}, "Unknown setting 'cvs'"),
        (Y, {"X_test": X}, "both X_test and Y_test"),
        (Y, {"X_test": X, "Y_test": Y[["q"]]}, "Y_test lacks 'p'"),
        (Y, {"sets": {"s": ["z"]}}, "'z'"),
        (Y, {"separate": "no"}, "separate"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, options, message):
    with pytest.raises(rgs.InputError, match=message):
        rgs.analyze(X, given, **options)


def noisy_results(**options):
    """Three outputs, two of which get a warning."""
    noise = np.random.default_rng(1).normal(size=(24, 2))
    with warnings.catch_warnings(record=True, action="always") as said:
        found = rgs.analyze(X, {"q": Y.q, "r": noise[:, 0], "s": noise[:, 1]}, **FAST, **options)
    return found.to_frame(), [str(w.message) for w in said if w.category is rgs.DataWarning]


def test_threads_give_each_output_its_own_warnings():
    frame, said = noisy_results()
    assert {"For 'r'", "For 's'"} <= {text[:7] for text in said}
    with joblib.parallel_config(backend="threading"):
        shared = noisy_results(n_jobs=2)
    assert (frame.equals(shared[0]), said) == (True, shared[1])


def test_outputs_and_folds_run_on_a_local_dask_cluster():
    from distributed import Client

    def executed():
        return sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())

    frame, said = noisy_results()
    low_rank = rgs.RGSRegressorCV(**FAST, max_centres=12)
    held_out = low_rank.fit(X, Y.q).held_out_
    cluster = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, joblib.parallel_config(backend="dask"):
        assert_equal(low_rank.set_params(n_jobs=-1).fit(X, Y.q).held_out_, held_out)
        for_folds = executed()
        shared = noisy_results(n_jobs=-1)
        assert executed() > 2 * for_folds > 0
    assert (frame.equals(shared[0]), said) == (True, shared[1])
