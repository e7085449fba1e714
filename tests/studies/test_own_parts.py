"""Regressors, designs, noises and indicators of the user's own; failures; and checked truths."""

import itertools
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import rgs_cvx as rgs
from rgs_cvx.studies.identity import digest_of

ISHIGAMI = rgs.KnownFunction.ishigami()
FIRST = rgs.KnownFunction("first", lambda X: X[:, 0], 7, {(0,): 1 / 12})


def study(estimator, function=ISHIGAMI, **options):
    settings = {"sizes": 30, "replications": 1, "verbose": False} | options
    return rgs.run_study({"it": estimator}, function, **settings)


def values(results, indicator):
    return results.loc[results["indicator"] == indicator, "value"].to_numpy()


class Predicts:
    def __init__(self, function):
        self.predict = function

    def fit(self, X, y):
        self.X, self.y = X, y


class Lists:
    """Selects x0 and wrongly x1, and lists zeros up to some order."""

    def __init__(self, order):
        self.order = order

    def fit(self, X, y):
        groups = (g for k in range(self.order) for g in itertools.combinations(range(7), k + 1))
        self.sobol_ = SimpleNamespace(terms=dict.fromkeys(groups, 0.0) | {(0,): 0.99, (1,): 0.01})


@pytest.mark.parametrize("d", [4, 8])
def test_the_indices_of_a_predictor_are_sampled_within_the_error_that_is_stated(d):
    truth, other = (rgs.KnownFunction.sobol_g(np.arange(d) * k + 0.5) for k in (1, 3))
    results = study(Predicts(other), truth)
    (error,) = values(results, "sampling_error")
    assert 0 < error <= 5e-3 and not values(results, "selected").size
    assert_allclose(values(results, "first_order"), other.first_order, atol=error)
    assert_allclose(values(results, "total"), other.total, atol=error)
    exact = sum((s - truth.sobol.terms[g]) ** 2 for g, s in other.sobol.terms.items())
    assert values(results, "GE").tolist() == pytest.approx([exact] * (d == 4), rel=0.05)


def test_scikit_learn_regressors_are_measured_under_the_laws_and_are_seeded():
    laws = [stats.norm(0, 1), stats.expon(0, 2)]
    line = rgs.KnownFunction("line", lambda X: X.sum(axis=1), 2, {(0,): 1, (1,): 4}, laws)
    results = study(LinearRegression(), line)
    assert_allclose(values(results, "total"), [0.2, 0.8], atol=5e-4)
    assert values(results, "L2_risk") < 1e-20 and values(results, "seconds") > 0
    flat = study(DummyRegressor(strategy="constant", constant=0), line)
    assert values(flat, "GE") == pytest.approx(0.68)
    assert values(flat, "L2_risk") == pytest.approx(5 + 2**2, rel=5e-3)
    trees = make_pipeline(ExtraTreesRegressor(2))
    assert values(study(trees), "GE") == values(study(trees), "GE")


def test_own_designs_noises_and_indicators_are_used():
    def diagonal(n, d, rng):
        return np.outer(np.linspace(0, 1, n), np.ones(d))

    own = {
        "spread": lambda model, function, X, y: np.ptp(X, axis=1).max(),
        "noise": lambda model, function, X, y: np.mean(model.y - function(model.X)),
    }
    options = {"design": diagonal, "noise_law": lambda X, rng: X[:, 0], "indicators": own}
    results = study(Predicts(ISHIGAMI), noises=3, **options)
    assert values(results, "spread") == 0 and values(results, "noise") == pytest.approx(1.5)
    assert values(results, "L2_risk") == 0 and values(results, "R2") < 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": lambda n, d, rng: rng.normal(size=(n, d))}, "unit cube"),
        ({"design": lambda n, d, rng: rng.random((d, n))}, "unit cube"),
        ({"noise_law": lambda X, rng: 1.0}, "for each row"),
        ({"noise_law": stats.t(3)}, "must be a function"),
        ({"indicators": [len]}, "must map names"),
        ({"indicators": {"GE": len}}, "one of ours"),
        ({"selection_order": 0}, "selection_order"),
    ],
)
def test_bad_parts_are_refused(options, message):
    with pytest.raises(rgs.InputError, match=message):
        study(Lists(1), FIRST, **options)


@pytest.mark.parametrize(("order", "small"), [(1, 6), (3, 62), (9, 126)])
def test_false_selection_is_counted_over_all_small_groups_whichever_are_listed(order, small):
    for listed in (0, 2, 3):
        assert values(study(Lists(listed), FIRST, selection_order=order), "pSel_small") == 1 / small


class Flaky(Lists):
    def fit(self, X, y):
        if X[0, 0] > 0.5:
            raise np.linalg.LinAlgError("not positive definite")
        super().fit(X, y)


def test_a_failed_fit_is_recorded_counted_and_tried_again(tmp_path, monkeypatch):
    estimators = {"ok": Lists(1), "flaky": Flaky(1), "nan": Predicts(lambda X: np.nan * X[:, 0])}
    run = partial(rgs.run_study, estimators, FIRST, 30, 0, 8, folder=tmp_path, verbose=False)
    with pytest.warns(rgs.DataWarning, match=r"of the 24 fits failed.* on 'first', with n = 30"):
        results = run()
    failures = results.query("indicator == 'failed' and estimator == 'flaky'")
    assert set(failures["message"]) == {"LinAlgError: not positive definite"} and len(failures) < 8
    summary = rgs.summarise_study(results)
    counts = summary.groupby("estimator")["failed"].max()
    assert counts.to_dict() == {"flaky": len(failures), "nan": 8, "ok": 0}
    paired = rgs.compare_study(results, "flaky").query("indicator == 'GE'")
    assert paired[["count", "failed"]].to_numpy().tolist() == [[8 - len(failures), len(failures)]]
    assert "(8 failed)" in rgs.tabulate_study(summary)
    legend = rgs.plot_study(results, ax=Figure().subplots()).get_legend()
    assert legend.texts[-1].get_text() == "nan (8 failed)"
    monkeypatch.delattr(Flaky, "fit")
    with pytest.warns(rgs.DataWarning, match="8 of the 24"):
        run()


def test_a_folder_never_serves_results_of_other_parts(tmp_path):
    def noise(freedom):
        law = stats.t(freedom)
        return lambda X, rng: law.rvs(len(X), random_state=rng)

    def run(freedom=3, **options):
        options = {"noises": 1, "noise_law": noise(freedom)} | options
        model = Predicts(ISHIGAMI)
        model.sobol_ = ISHIGAMI.sobol
        stored, fresh = (study(model, folder=where, **options) for where in (tmp_path, None))
        pd.testing.assert_frame_equal(*(r.query("indicator != 'seconds'") for r in (stored, fresh)))
        return values(stored, "seconds")

    assert run() == run() != run(4)
    first = run(indicators={"own": lambda *_: 1})
    assert first == run(indicators={"own": lambda *_: 1}) == run()
    assert first != run(indicators={"own": lambda *_: 2})
    with pytest.raises(rgs.InputError, match="other settings"):
        run(selection_order=2)


def helper(x):
    return x and helper(x - 1)


def test_functions_that_differ_have_different_digests():
    def calling(inner):
        return lambda: inner()

    def functions():
        made = [calling(lambda: 1), calling(lambda: 2), calling(np.sin), calling(np.cos), helper]
        made += [stats.t(3).rvs, stats.t(4).rvs, partial(helper, 1), partial(helper, x=2)]
        return [*made, lambda x: np.min(x), lambda x: np.max(x), lambda k=1: k, lambda k=2: k]

    digests = list(map(digest_of, functions()))
    assert len(set(digests)) == len(digests) and digests == list(map(digest_of, functions()))


def products(X):
    return (X[:, 0] - 0.5) * (X[:, 1] - 0.5) + (X[:, 2] - 0.5) * (X[:, 3] - 0.5)


@pytest.mark.parametrize(
    ("function", "d", "variances", "which"),
    [
        (lambda X: X[:, 0], 2, {(1,): 50.0}, "first-order index of x"),
        (lambda X: X[:, 0], 9, {(0,): 0.08, (8,): 0.003}, "index of x"),
        (products, 4, {(0, 2): 1 / 144, (1, 3): 1 / 144}, r"index of \("),
        (ISHIGAMI, 3, rgs.InputVariances([4.35, 6.13, 0], [4.35, 6.13, 0], 13.84), "total index"),
    ],
)
def test_false_variances_are_refused(function, d, variances, which):
    with pytest.raises(rgs.InputError, match=which):
        rgs.KnownFunction("false", function, d, variances)
    with pytest.raises(rgs.InputError, match="index"):
        rgs.KnownFunction("false", function, d, variances, stats.beta(1, 1))
    assert rgs.KnownFunction("false", function, d, variances, check=False).sd > 0


@pytest.mark.filterwarnings("error")
def test_true_variances_pass_and_what_a_sample_cannot_settle_is_only_warned_of():
    rgs.KnownFunction("rounded", ISHIGAMI, 3, {(0,): 4.35, (1,): 6.1, (0, 2): 3.4})
    rgs.KnownFunction("products", products, 4, {(0, 1): 1 / 144, (2, 3): 1 / 144})
    with pytest.warns(rgs.DataWarning, match="not its sd"):
        rgs.KnownFunction("shares", ISHIGAMI, 3, ISHIGAMI.sobol.terms)
    for sd in (1, 3, 4):
        laws = [law := stats.lognorm(sd), stats.norm(0, law.std())]
        variances = {(0,): law.var(), (1,): law.var()}
        with pytest.warns(match="neither confirm") if sd > 1 else np.errstate():
            rgs.KnownFunction("tail", lambda X: X.sum(axis=1), 2, variances, laws)


def test_a_folder_tells_one_solver_from_another(tmp_path):
    def run(tol):
        model = Lists(1)
        model.solver = lambda problem: rgs.solve(problem, tol)
        return study(model, FIRST, folder=tmp_path)

    assert run(1e-8).equals(run(1e-8))
    with pytest.raises(rgs.InputError, match="other settings"):
        run(1e-3)
