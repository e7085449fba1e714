"""Many related outputs, whose indices are known at every step."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rgs_cvx as rgs
from rgs_cvx.cli.main import main
from rgs_cvx.estimators.base import record_of
from rgs_cvx.sensitivity.basis import Basis, families
from rgs_cvx.sensitivity.combinations import combined_variances
from rgs_cvx.sensitivity.noise import is_noise
from rgs_cvx.space.anova import AnovaSpace

pytestmark = pytest.mark.filterwarnings("ignore:.*Q2 may be too high")
RUNS, TIMES = 40, np.linspace(0, 1, 300)
X = np.random.default_rng(0).random((RUNS, 3))
FAST = {"inputs": (0, 1), "max_order": 2, "cv": 2, "guided": False}
# The steps span twelve decades.
SIZES = 10 ** (12 * TIMES - 9)
WEIGHTS = np.array([np.cos(2 * TIMES), np.sin(2 * TIMES), TIMES**2])
SHARES = WEIGHTS**2 / np.sum(WEIGHTS**2, axis=0)
TOTALS = (SHARES[:2] + SHARES[2]).T


def curves(X):
    """Three uncorrelated terms of variance 1, with weights that change in time."""
    a, b = np.sqrt(12) * (X[:, :2] - 0.5).T
    return SIZES * (5 + np.column_stack([a, b, a * b]) @ WEIGHTS)


def steps_of(result, kind="total"):
    return np.array([getattr(result.outputs[name], kind) for name in list(result.outputs)[:300]])


@pytest.fixture(scope="module")
def counted():
    """The curves and an unrelated output; and the number of fits that they took."""
    fits, fit = [], rgs.RGSRegressorCV.fit
    Y = pd.DataFrame(curves(X), columns=[f"t{k}" for k in range(300)]).assign(cost=1e9 * X[:, 2])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rgs.RGSRegressorCV, "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
        return rgs.analyze(X, Y, **FAST), len(fits)


def test_every_step_has_its_own_indices_whatever_its_size(counted):
    result, fits = counted
    assert_allclose(steps_of(result)[:, :2], TOTALS, atol=1e-3)
    assert_allclose(steps_of(result, "shapley")[:, :2], (SHARES[:2] + SHARES[2] / 2).T, atol=1e-3)
    assert_allclose(result.outputs["cost"].total, [0, 0, 1], atol=1e-3)
    assert fits == 3 + 3 + 1  # the basis, the checks and the unrelated output
    assert result.models.keys() | result.lost_variance.keys() == result.outputs.keys()


def test_the_text_is_short_and_the_json_is_whole(counted):
    result, _ = counted
    assert len(repr(result).splitlines()) < 45
    data = json.loads(result.to_json())
    (basis,) = data["bases"]
    assert (len(basis["outputs"]), basis["size"]) == (300, 3)
    assert {*basis["checked"], "cost"} == result.models.keys()
    assert data["outputs"]["t7"].keys() == data["outputs"]["cost"].keys()
    assert data["outputs"]["t7"]["lost_variance"] == result.lost_variance["t7"] < 1e-12


def test_noise_is_left_out_and_counted_as_lost():
    rng, clean = np.random.default_rng(1), curves(X)[:, ::10]
    Y = clean + 0.1 * clean.std(axis=0) * rng.normal(size=clean.shape)
    result = rgs.analyze(X, Y, **FAST, interval_level=0.9, n_subsamples=1)
    assert np.mean([*result.lost_variance.values()]) == pytest.approx(0.01, rel=0.3)
    shared = [result.outputs[name] for name in result.lost_variance]
    assert np.mean([1 - sobol.q2 for sobol in shared]) == pytest.approx(0.012, rel=0.4)
    limits = np.array([[i[:2] for i in s.intervals.total[:2]] for s in result.outputs.values()])
    # The steps share their errors, so the coverage of one sample is only a rough check.
    assert np.mean((limits[..., 0] <= TOTALS[::10]) & (TOTALS[::10] <= limits[..., 1])) > 0.7
    widths = np.ptp(limits, axis=2).mean(axis=1)
    alone = np.flatnonzero([name in result.models for name in result.outputs])
    assert widths[alone + 1].mean() == pytest.approx(widths[alone].mean(), rel=0.4)


def test_a_test_set_scores_every_step():
    X_test = np.random.default_rng(2).random((30, 3))
    Y, Y_test = curves(X)[:, ::10], curves(X_test)[:, ::10]
    Y_test[:, 1] += 0.5 * Y_test[:, 1].std()
    result = rgs.analyze(X, Y, X_test=X_test, Y_test=Y_test, **FAST)
    scores = [sobol.q2 for sobol in result.outputs.values()]
    assert_allclose(scores, [1, 0.75] + [1] * 28, atol=1e-3)


def test_a_step_with_an_effect_of_its_own_keeps_it():
    Y, special = curves(X)[:, ::10], SIZES[30] * 0.3 * np.sqrt(12) * X[:, 2]
    Y[:, 3] += special
    result = rgs.analyze(X, Y, X_test=X, Y_test=Y, **FAST)
    expected = 0.09 / (0.09 + np.sum(WEIGHTS[:, 30] ** 2))
    assert_allclose(steps_of(result)[:, 2], expected * (np.arange(30) == 3), atol=2e-3)


def test_a_basis_that_disagrees_with_separate_fits_says_so(monkeypatch):
    def mistaken(*arguments):
        return {group: 3 * v if group == (0,) else v for group, v in right(*arguments).items()}

    right, Y = combined_variances, curves(X)[:, ::10]
    monkeypatch.setattr("rgs_cvx.analysis.sharing.combined_variances", mistaken)
    with pytest.warns(rgs.DataWarning, match=r"differs by 0\.2\d from that of a separate fit"):
        rgs.analyze(X, Y, X_test=X, Y_test=Y, **FAST)


@pytest.mark.parametrize("options", [{"separate": True}, {"max_groups": 1}])
def test_outputs_are_fitted_alone_on_request_or_for_a_setting_of_their_own(options):
    x, Y = X[:12, :1], X[:12, :1] + TIMES[:21]
    result = rgs.analyze(x, Y, X_test=x, Y_test=Y, kernel="linear", **FAST, **options)
    assert (len(result.models), result.lost_variance) == (21, {})


def test_the_command_summarises_a_series_and_reports_it(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X, columns=["<a>", "b", "c"]).to_csv("X.csv", index=False)
    np.savetxt("Y.txt", curves(X)[:, :200:5] / SIZES[:200:5])
    flags = "--law unif:0,1 --max-order 2 --folds 2 --unguided --quiet --report page.html"
    flags += " --detail y7"
    assert main(["analyze", "X.csv", "--outputs", "Y.txt", *flags.split()]) == 0
    out, err = capsys.readouterr()
    # The two inputs have equal effects at pi / 8, which lies between these steps.
    assert TIMES[115] < np.pi / 8 < TIMES[120]
    assert "is <a> from y1 to y24; b from y25 to y40." in out
    assert "Targets: 40 columns, from y1 to y40." in err
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<a>" not in page
    assert page.index("&lt;a&gt; from y1 to y24") < page.index("<img")
    assert re.search('alt="(.*?)"', page)[1].startswith("The output of each run")
    assert "<h2>y7</h2>" in page and re.search(r"For \d of \d fits", out)


def test_chains_of_related_outputs_form_a_family():
    a, b, c = np.linalg.qr(stats.zscore(X))[0].T
    turning = [np.cos(angle) * a + np.sin(angle) * b for angle in np.linspace(0, 3, 10)]
    members, nearest = families(np.column_stack([c, *turning, -1e6 * c]))
    assert ([m.tolist() for m in members], nearest[0]) == ([[0, 11], [*range(1, 11)]], 11)


def test_a_basis_is_a_few_of_the_outputs_without_their_noise():
    clean, space = curves(X), AnovaSpace.of(X)
    assert_allclose(np.max(Basis.of(clean, space).typical.T @ stats.zscore(clean), axis=1), RUNS)
    Y = clean + 0.2 * clean.std(axis=0) * np.random.default_rng(3).normal(size=(RUNS, 300))
    basis = Basis.of(Y, space)
    kept = basis.means + basis.sds * (basis.typical_of(Y) @ basis.loadings)
    assert_allclose(basis.lost, np.var(Y - kept, axis=0) / Y.var(axis=0))
    assert len(basis.loadings) == 3
    assert np.mean(np.var(clean - kept, axis=0) / clean.var(axis=0)) < 0.2**2 / 5


def test_noise_passes_for_noise_and_functions_of_the_inputs_do_not():
    space, Z = AnovaSpace.of(X), 2 * X - 1
    assert 0.96 < is_noise(space, np.random.default_rng(1).normal(size=(RUNS, 1000))).mean() < 1
    signals = [np.sin(20 * X[:, 0]), Z.prod(axis=1), np.sin(9 * X).sum(axis=1), np.sign(Z[:, 1])]
    assert not is_noise(space, np.transpose(signals)).any()


def test_steps_that_sink_into_noise_still_share_and_are_not_trusted():
    rng, fading = np.random.default_rng(1), np.exp(-7 * TIMES[::3])
    Y = np.outer(stats.zscore(X[:, 0]), fading) + 0.1 * rng.normal(size=(RUNS, 100))
    with pytest.warns(rgs.DataWarning):
        result = rgs.analyze(X, np.column_stack([Y, np.sin(9 * X[:, 2])]), **FAST)
    assert len(result.models) < 15
    assert_allclose(result.outputs["y100"].total, [0, 0, 1], atol=0.01)
    scores = np.array([sobol.q2 for sobol in result.outputs.values()][:100])
    expected = fading**2 / (fading**2 + 0.01)
    assert np.abs(scores - expected)[:20].max() < 0.1
    # An estimate from the same runs would be 0.05 too high where there is only noise.
    assert -0.1 < scores[70:].mean() < 0
    assert re.search(r"x0 for \d+ outputs; .*x2 for y100", result.summary[1])


@pytest.mark.parametrize("law", [stats.uniform(), stats.lognorm(0.5), "empirical"])
def test_a_combination_of_metamodels_has_the_variances_of_brute_force(law):
    def nodes(shares):
        return np.sort(x, axis=0) if law == "empirical" else law.ppf(shares)

    x = X[:, :2] if law == "empirical" else law.ppf(X[:, :2])
    outputs = {"matern": np.sin(3 * x[:, 0]) * x[:, 1], "gaussian": x[:, 0] * x[:, 1] ** 2}
    models = [rgs.RGSRegressor(kernel=k, inputs=law, mu=1e-4).fit(x, y) for k, y in outputs.items()]
    a, b = nodes(np.tile((np.arange(150)[:, None] + 0.5) / 150, 2)).T
    grid = np.column_stack([np.repeat(a, len(b)), np.tile(b, len(a))])
    table = (models[0].predict(grid) - 0.7 * models[1].predict(grid)).reshape(len(a), -1)
    own = [table.mean(axis=1).var(), table.mean(axis=0).var()]
    metamodels = [record_of(model).metamodel for model in models]
    loadings = np.array([[1], [-0.7]])
    found = combined_variances(metamodels, [m.sobol_.variances for m in models], loadings)
    shares = np.ravel([found[group] for group in [(0,), (1,), (0, 1)]]) / table.var()
    assert_allclose(shares, np.array([*own, table.var() - sum(own)]) / table.var(), atol=3e-3)
