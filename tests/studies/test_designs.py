from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import rgs_cvx as rgs


def designs(n, d, **options):
    seen = []

    class Recorder:
        def fit(self, X, y):
            seen.append(X)
            self.sobol_ = SimpleNamespace(terms={(0,): 1.0})

    function = rgs.KnownFunction.sobol_g([1] * d)
    rgs.run_study({"recorder": Recorder()}, function, n, replications=1, verbose=False, **options)
    return seen


@pytest.mark.parametrize(("n", "d"), [(10, 2), (50, 5), (200, 5), (40, 12)])
def test_maximin_is_a_latin_hypercube_that_beats_the_best_of_many_random_ones(n, d):
    (X,) = designs(n, d, design="maximin")
    assert (np.arange(n) == np.sort((X * n).astype(int), axis=0).T).all()
    random = [pdist(qmc.LatinHypercube(d, seed=seed).random(n)).min() for seed in range(100)]
    assert pdist(X).min() > np.quantile(random, 0.95 if n < 20 else 1)
    assert (designs(n, d, design="maximin")[0] == X).all()


def test_one_input_has_nothing_to_swap():
    assert (designs(10, 1, design="maximin")[0] == designs(10, 1)[0]).all()


def test_one_folder_keeps_the_designs_apart(tmp_path):
    fits = [designs(12, 2, design=d, folder=tmp_path) for d in ("lhs", "maximin") * 2]
    assert list(map(len, fits)) == [1, 1, 0, 0]


@pytest.mark.parametrize("design", ["sobol", None, ["lhs"]])
def test_an_unknown_design_is_refused(design):
    with pytest.raises(rgs.InputError, match="maximin"):
        designs(10, 2, design=design)
