"""Which outputs are fitted together and which alone, and the fits of them all."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from joblib import delayed

from rgs_cvx._util.errors import DataWarning
from rgs_cvx._util.parallel import in_parallel, progress_bar
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.analysis.sharing import SMALL_LOSS, SharedFit
from rgs_cvx.report.results import Basis, Output, Results, spread_over
from rgs_cvx.sensitivity.basis import families

# Up to this many related outputs, a basis would save little.
MOST_ALONE = 20
# An output that the basis serves this poorly is fitted alone: if it loses the first share of its
# variance, or a notable share that is so many times that of its nearest relative.
LARGE_LOSS, NOTABLE_LOSS, UNUSUAL_RATIO = 0.1, 10 * SMALL_LOSS, 3.0
# So many outputs of each basis are fitted alone too. A larger disagreement gets a warning.
CHECKS, LARGE_DISAGREEMENT = 3, 0.05
# These settings concern one output, in its own units, and mean nothing for a component.
OF_ONE_OUTPUT = ("constraints", "loss", "radius", "max_groups", "mus", "gammas")


def fit_outputs(campaign: Campaign, separate: bool) -> Results:
    every, varying = list(campaign.runs.Y), campaign.varying()
    settings = campaign.template.get_params(deep=False)
    is_shareable = not separate and all(settings[name] is None for name in OF_ONE_OUTPUT)
    sets = list(_shared(campaign, varying)) if is_shareable else []
    shared = {name: output for own in sets for name, output in own.items()}
    # The ends of a series are often special, so the checks lie between them.
    checks = [spread_over(list(own), 2 * CHECKS + 1)[1::2] for own in sets]
    checked = set(chain(*checks))
    # If no output varies, fitting the first raises the error that says so.
    names = [name for name in varying or every[:1] if name not in shared or name in checked]
    outputs = shared | dict(zip(names, _alone(campaign, names), strict=True))
    bases = [
        _basis(own, {n: outputs[n] for n in few}) for own, few in zip(sets, checks, strict=True)
    ]
    for basis in (basis for basis in bases if basis.disagreement > LARGE_DISAGREEMENT):
        warning = DataWarning(
            f"An index from the shared basis differs by {basis.disagreement:.2f} from that of a "
            "separate fit, so at least one is that far off. Add runs, or compare with `separate`."
        )
        for name in basis.outputs:
            outputs[name] = replace(outputs[name], others=[*outputs[name].others, warning])
    return Results({name: outputs.get(name) for name in every}, bases)


def _shared(campaign: Campaign, names: Sequence[str]) -> Iterator[dict[str, Output]]:
    """For each large family, the outputs that its basis serves well."""
    if len(names) <= MOST_ALONE:
        return
    members, nearest = families(campaign.runs.Y[list(names)].to_numpy())
    for family in (family for family in members if len(family) > MOST_ALONE):
        fit = SharedFit(campaign, [names[j] for j in family])
        usual = np.maximum(
            UNUSUAL_RATIO * fit.lost[np.searchsorted(family, nearest[family])], NOTABLE_LOSS
        )
        if (served := fit.lost <= np.minimum(usual, LARGE_LOSS)).sum() > CHECKS:
            pairs = zip(fit.outputs().items(), served, strict=True)
            yield dict(item for item, is_served in pairs if is_served)


def _alone(campaign: Campaign, names: Sequence[str]) -> Iterator[Output]:
    """The first fit shares out its folds, which also checks the memory; the others go whole."""
    template, serial = campaign.template, campaign.changed(n_jobs=1, verbose=False)
    is_shown = template.verbose and len(names) > 1
    with progress_bar("Outputs", len(names), is_shown) as bar:
        calls = (delayed(serial.of_output(name).fit)() for name in names[1:])
        yield campaign.of_output(names[0]).fit()
        bar.update()
        for output in in_parallel(calls, template.n_jobs, ordered=True):
            output.model.set_params(n_jobs=template.n_jobs, verbose=template.verbose)
            yield output
            bar.update()


def _basis(shared: Mapping[str, Output], alone: Mapping[str, Output]) -> Basis:
    changes = [
        getattr(output.sobol, kind) - getattr(shared[name].sobol, kind)
        for name, output in alone.items()
        for kind in ("first_order", "total")
    ]
    parts = [output.shared for output in shared.values() if output.shared]
    lost = max(part.lost_variance for part in parts)
    return Basis(
        tuple(shared), len(parts[0].fits), lost, tuple(alone), float(np.abs(changes).max())
    )
