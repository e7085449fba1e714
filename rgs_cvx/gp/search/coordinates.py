"""The coordinates that are worth trying for an input, judged from its law alone."""

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.errors import InputError
from rgs_cvx.space.coordinates import coordinate_of, has_logarithm
from rgs_cvx.space.laws import Law, UnboundedContinuous
from rgs_cvx.space.quadrature import Atoms

# Spreads, as shares of a coordinate's range. Below the first, the variance of a component would
# come from tails that no run reaches. Below the second, ranks are worth a trial.
LEAST_SPREAD, NARROW_SPREAD = 0.06, 0.4
# Coordinates that differ by less than this share of their spread are as good as one.
LEAST_DIFFERENCE = 0.01
PROBABILITIES = np.linspace(0.02, 0.98, 25)


def plausible_coordinates(law: Law) -> list[str]:
    """The names of one or more coordinates, the plainest first."""
    if isinstance(atoms := law.measure, Atoms):
        probes = atoms.nodes[np.searchsorted(np.cumsum(atoms.weights), PROBABILITIES)]
        if len(atoms.nodes) < 3:
            return ["units"]
    else:
        probes = law.unit_quantile(PROBABILITIES)
    found: dict[str, Array] = {}
    widest = 0.0
    for name in ("units", "log", "score"):
        if name == "log" and not (has_logarithm(law) and (law.low > 0 or law.high == np.inf)):
            continue
        if name == "score" and widest > NARROW_SPREAD and not isinstance(law, UnboundedContinuous):
            continue
        try:
            coordinate = coordinate_of(law, name)
        except InputError:
            continue
        t = coordinate.standardised(coordinate(probes))
        is_new = all(np.abs(t - other).max() > LEAST_DIFFERENCE for other in found.values())
        if is_new and coordinate.spread > LEAST_SPREAD:
            found[name] = t
            widest = max(widest, coordinate.spread)
    return list(found) or ["score"]
