"""The same analysis on fewer runs, for the learning curve."""

from contextlib import suppress

import numpy as np

from rgs_cvx._util.errors import InputError
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.analysis.outputs import fit_outputs
from rgs_cvx.report.results import Results
from rgs_cvx.space.sampling import canonical_order
from rgs_cvx.tuning.folds import MIN_TUNING_ROWS, is_splitter, random_source

SHARES = (1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4)


def earlier_stages(campaign: Campaign, results: Results, separate: bool) -> list[Results]:
    """Each has the runs of the one before, and more. Related runs are added together."""
    review, template = campaign.review(results.first.model), campaign.template
    order = canonical_order(review.space, review.y)
    labels = np.argsort(order) if review.clusters is None else review.clusters
    # Numbered in the canonical order, so that the order of the rows does not matter.
    distinct = list(dict.fromkeys(labels[order].tolist()))
    drawn = random_source(template.random_state).permutation(distinct)
    # A splitter may know the rows by their positions.
    folds = 5 if is_splitter(template.cv) else template.cv
    plain = campaign.changed(interval_level=None, cv=folds)
    stages = []
    for count in sorted({round(share * len(drawn)) for share in SHARES} - {len(drawn)}):
        if len(rows := np.flatnonzero(np.isin(labels, drawn[:count]))) >= MIN_TUNING_ROWS:
            # So few runs may not allow the fit, as when they lack a category of the test set.
            with suppress(InputError):
                stages.append(fit_outputs(plain.at(rows), separate))
    return stages
