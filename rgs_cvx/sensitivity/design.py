"""Features of a design that limit what its indices mean."""

import warnings
from itertools import combinations

import numpy as np
from scipy import stats

from rgs_cvx._util.errors import DataWarning
from rgs_cvx.space.anova import AnovaSpace
from rgs_cvx.space.laws import Categorical

# A warning needs a correlation that is large enough to matter, and that independent inputs would
# show, in any pair, this seldom. Both are conventions, and change no index.
NOTABLE_CORRELATION = 0.3
FALSE_ALARM_RATE = 0.01


def warn_about_design(space: AnovaSpace) -> None:
    """Warn of constant and of correlated inputs."""
    names, constant = space.inputs.names, space.constant_inputs()
    for a in sorted(constant):
        warnings.warn(
            f"Input {names[a]!r} is constant in the data, so its indices are set to 0.",
            DataWarning,
            stacklevel=4,
        )
    names, owner = space.inputs.columns, {c: a for a, m in enumerate(space.members) for c in m}
    ordered = [
        c
        for c, law in enumerate(space.inputs.laws)
        if owner[c] not in constant
        and np.ptp(space.design[:, c])
        and not isinstance(law, Categorical)
    ]
    if len(ordered) < 2:
        return
    correlation = np.corrcoef(stats.rankdata(space.design[:, ordered], axis=0), rowvar=False)
    pairs = list(combinations(range(len(ordered)), 2))
    by_chance = stats.norm.isf(FALSE_ALARM_RATE / (2 * len(pairs))) / np.sqrt(len(space.design) - 1)
    # On a few rows by_chance exceeds 1; the cap still reports a perfect correlation.
    listed = [
        f"{names[ordered[i]]!r} and {names[ordered[j]]!r} ({correlation[i, j]:+.2f})"
        for i, j in pairs
        if abs(correlation[i, j]) > max(NOTABLE_CORRELATION, min(by_chance, 0.99))
        and owner[ordered[i]] != owner[ordered[j]]
    ]
    if listed:
        warnings.warn(
            f"Correlated inputs, by rank correlation: {'; '.join(listed)}. Sobol indices assume "
            "independent inputs, so the split among these is not reliable. Declare them as one "
            "block (`blocks`) to get one index for them together.",
            DataWarning,
            stacklevel=4,
        )
