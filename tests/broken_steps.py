"""Break each step of the default procedure in turn, and name a test that notices.

Run ``python tests/broken_steps.py``, with the names of some steps or none for all. It takes ten
minutes, and fails if a broken step goes unnoticed.
"""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from rgs_cvx.gp import learner, lesson
from rgs_cvx.gp.search import pruning
from rgs_cvx.tuning.adaptive import constrained, fitting, guide, low_rank, steps

SELECT, REFIT, PENALTIES = steps.Steps.select, steps.Steps.refit, steps.sparse_penalties


def unchanged(first, *_):
    return first


def selecting_all(self, regression):
    fit = SELECT(self, regression)
    theta = dict.fromkeys(regression.multiples, np.ones(len(regression.typical)))
    return replace(fit, metamodel=replace(fit.metamodel, theta=theta))


# Step -> the owner of a name, that name, and what replaces it.
BREAKS = {
    "kernels": (learner, "with_scales", unchanged),
    "coordinates": (learner, "with_coordinates", unchanged),
    "variances of groups": (learner, "with_variances", unchanged),
    "pruning": (learner, "supported", pruning.visible),
    "unseen interactions": (pruning, "UNSEEN_SHARE", -1.0),
    "transform": (learner.Learner, "_transformed", lambda _: None),
    "directions": (learner, "with_direction", unchanged),
    "linear regression": (learner, "from_regression", unchanged),
    "quadratic regression": (learner, "quadratic", lambda *_: None),
    "check of the guide": (lesson, "GUIDE_MARGIN", np.inf),
    "check of the copy": (guide, "COPY_MARGIN", np.inf),
    "outliers": (lesson, "outliers", lambda _, residuals: np.full(len(residuals), False)),
    "rounds of outliers": (lesson, "MAX_ROUNDS", 1),
    "weights": (lesson, "precisions_of", np.ones_like),
    "selection": (steps.Steps, "select", selecting_all),
    "penalties": (steps, "sparse_penalties", lambda *given: PENALTIES(*given) / 3),
    "refit": (steps.Steps, "refit", lambda self, own: REFIT(self, own.at(3 * own.noise))),
    "noise for a proof": (steps, "provable", lambda solve, noise, _: (solve(noise)[0], noise)),
    "noise under limits": (steps.Steps, "with_noise", lambda _, regression, floor=0: regression),
    "idle limits": (constrained, "if_met", lambda *_: None),
    "thinning": (fitting.Fitting, "thinned", lambda _, copy, needs: copy),
    "noise of dropped groups": (steps.Regression, "keeping", steps.Regression.among),
    "averaging": (guide.Guide, "averaged", unchanged),
    "variances of many rows": (low_rank, "UPDATES", 0),
    "weak terms": (low_rank, "overlooked", lambda *_: {}),
}


def pytest_configure():
    setattr(*BREAKS[os.environ["BROKEN_STEP"]])


def noticed_by(step):
    folder = Path(__file__).parent
    command = [sys.executable, "-m", "pytest", "-xq", "-n0", "--tb=no", "-p", "broken_steps"]
    environment = os.environ | {"BROKEN_STEP": step, "PYTHONPATH": str(folder)}
    for tests in ("tuning/test_steps.py", "tuning"):  # the quick ones first
        done = subprocess.run(
            [*command, folder / tests], env=environment, capture_output=True, text=True, check=False
        )
        if found := re.search(r"^FAILED (\S+)", done.stdout, re.MULTILINE):
            break
    print(f"{step}: {found[1] if found else 'NOT NOTICED'}", flush=True)
    return found


if __name__ == "__main__":
    sys.exit(not all([*map(noticed_by, sys.argv[1:] or BREAKS)]))
