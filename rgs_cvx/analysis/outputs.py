"""Which outputs are fitted together and which alone, and the fits of them all."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, compress

import numpy as np

from rgs_cvx._util.checks import Indices
from rgs_cvx._util.errors import DataWarning
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.analysis.sharing import SharedFit
from rgs_cvx.report.results import BasisCheck, Output, Results, spread_over
from rgs_cvx.sensitivity.basis import Basis, beyond_common_parts, families
from rgs_cvx.sensitivity.noise import is_noise

# Up to this many related outputs, a basis would save little.
MOST_ALONE = 20
# An output that the basis serves this poorly is fitted alone: if it loses the first share of its
# variance, or a notable share that is so many times that of its nearest relative.
LARGE_LOSS, NOTABLE_LOSS, UNUSUAL_RATIO = 0.1, 1e-3, 3.0
# So many outputs of each basis are fitted alone too. A larger disagreement gets a warning.
CHECKS, LARGE_DISAGREEMENT = 3, 0.05
# These settings concern one output, in its own units, and mean nothing for a combination of fits.
OF_ONE_OUTPUT = ("constraints", "loss", "radius", "max_groups", "mus", "gammas")


def fit_outputs(campaign: Campaign, separate: bool) -> Results:
    every, varying = list(campaign.runs.Y), campaign.varying()
    settings = campaign.template.get_params(deep=False)
    is_shareable = not separate and all(settings[name] is None for name in OF_ONE_OUTPUT)
    sets = list(_shared(campaign, varying)) if is_shareable and len(varying) > MOST_ALONE else []
    shared = {name: output for own in sets for name, output in own.items()}
    # The ends of a series are often special, so the checks lie between them.
    checks = [spread_over(list(own), 2 * CHECKS + 1)[1::2] for own in sets]
    checked = set(chain(*checks))
    # If no output varies, fitting the first raises the error that says so.
    names = [name for name in varying or every[:1] if name not in shared or name in checked]
    alone = dict(zip(names, campaign.only(names).fit_each(), strict=True))
    # A checked output stays with its basis, or it would stand out from its neighbours.
    outputs = alone | shared
    bases = [_basis(own, {n: alone[n] for n in few}) for own, few in zip(sets, checks, strict=True)]
    for basis in (basis for basis in bases if basis.disagreement > LARGE_DISAGREEMENT):
        warning = DataWarning(
            f"An index from the shared basis differs by {basis.disagreement:.2f} from that of a "
            "separate fit, so at least one is that far off. Add runs, or compare with `separate`."
        )
        for name in basis.outputs:
            outputs[name] = replace(outputs[name], others=[*outputs[name].others, warning])
    fitted = {name: outputs.get(name) for name in every}
    return Results(fitted, bases, checks={name: alone[name] for name in checked})


def _shared(campaign: Campaign, names: list[str]) -> Iterator[dict[str, Output]]:
    """For each basis, the outputs that it serves well."""
    space, Y = campaign.plain_space(), campaign.runs.Y[names].to_numpy()
    (members, nearest), left = families(Y), np.ones(len(names), dtype=bool)

    def served(family: Indices, basis: Basis, is_served: np.ndarray) -> Iterator[dict[str, Output]]:
        if is_served.sum() > CHECKS + len(basis.loadings):
            left[family[is_served]] = False
            outputs = SharedFit(campaign, [names[j] for j in family], basis).outputs()
            yield dict(compress(outputs.items(), is_served))

    for family in (family for family in members if len(family) > MOST_ALONE):
        basis = Basis.of(Y[:, family], space)
        usual = UNUSUAL_RATIO * basis.lost[np.searchsorted(family, nearest[family])]
        yield from served(family, basis, basis.lost <= np.clip(usual, NOTABLE_LOSS, LARGE_LOSS))
    # Much noise hides a relation. Such outputs can share a basis if it leaves nothing but noise.
    if left.sum() > MOST_ALONE:
        family = np.flatnonzero(left)[is_noise(space, beyond_common_parts(Y[:, left]))]
        if len(family) > MOST_ALONE:
            basis = Basis.of(Y[:, family], space)
            is_noisy = (basis.lost > NOTABLE_LOSS) & is_noise(space, basis.residuals)
            yield from served(family, basis, is_noisy)


def _basis(shared: Mapping[str, Output], alone: Mapping[str, Output]) -> BasisCheck:
    changes = [
        getattr(output.sobol, kind) - getattr(shared[name].sobol, kind)
        for name, output in alone.items()
        for kind in ("first_order", "total")
    ]
    parts = [output.shared for output in shared.values() if output.shared]
    lost = max(part.lost_variance for part in parts)
    return BasisCheck(
        tuple(shared), len(parts[0].fits), lost, tuple(alone), float(np.abs(changes).max())
    )
