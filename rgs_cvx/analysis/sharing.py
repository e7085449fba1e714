"""Many related outputs from the fits of a few typical ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.estimators.base import record_of
from rgs_cvx.report.results import Located, Output, Shared
from rgs_cvx.sensitivity.basis import SMALL_LOSS, Basis
from rgs_cvx.sensitivity.combinations import combined_variances
from rgs_cvx.sensitivity.design.findings import Finding, worst_first
from rgs_cvx.sensitivity.design.outputs import wild_values
from rgs_cvx.sensitivity.design.review import NOTHING_SELECTED, Review
from rgs_cvx.sensitivity.design.score import LOW_Q2, low_q2_finding
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.sensitivity.intervals import SobolIntervals
from rgs_cvx.sensitivity.tails import shares_beyond
from rgs_cvx.sensitivity.uncertainty import Misfit, block_errors, make_intervals
from rgs_cvx.space.groups import Group

# Smaller indices come from the errors of the fits and of the basis, and are set to 0.
LEAST_INDEX = SMALL_LOSS
# A fit speaks for an output's selection frequencies if its squared loading is at least this.
NOTABLE_SHARE = 0.01
# A run that decides a loading alone has a leverage of 1, up to rounding.
MOST_LEVERAGE = 0.999
# These findings of a fit say nothing of the outputs that it serves.
OF_THE_FIT = ("wild_output", "low_q2", "nothing_selected")
# These are taken from the first fit alone.
OF_THE_SCORE = ("optimistic_q2", "rough_q2")


class SharedFit:
    """The fits of the typical outputs of a family."""

    def __init__(self, campaign: Campaign, names: Sequence[str], basis: Basis) -> None:
        self.campaign, self.names, self.basis = campaign, list(names), basis
        tested = campaign.test and basis.typical_of(campaign.test.Y[self.names].to_numpy())
        self.fits = campaign.with_outputs(basis.typical, tested).fit_each()

    def outputs(self) -> dict[str, Output]:
        """Each output of the family, as a combination of the fits."""
        campaign, basis, models = self.campaign, self.basis, [fit.model for fit in self.fits]
        means, sds, loadings, lost = basis.means, basis.sds, basis.loadings, basis.lost
        metamodels = [record_of(model).metamodel for model in models]
        review, lead = campaign.review(models[0]), models[0].sobol_
        variances: dict[Group, Array] = {}
        if not lead.is_exact:
            own = [model.sobol_.variances for model in models]
            variances = combined_variances(metamodels, own, sds * loadings)
        held_out = means + sds * (np.array([m.held_out_[:, 1] for m in models]).T @ loadings)
        observed = (campaign.test or campaign.runs).Y[self.names].to_numpy()
        errors, spreads = observed - held_out, observed.var(axis=0)
        if not campaign.test:  # each run has had a say in the loadings, which this takes back
            leverages = np.minimum(basis.leverages, MOST_LEVERAGE)[:, None]
            errors += leverages / (1 - leverages) * sds * basis.residuals
        scores = 1 - np.divide(np.mean(errors**2, 0), spreads, np.ones(len(sds)), where=spreads > 0)
        if lead.intervals:
            fitted = np.array([f(f.space.design) for f in metamodels]).T @ loadings
            each = list(zip(metamodels, models, strict=True))
            tails = [
                shares_beyond(f, m.sobol_, review.of_output(y).variance_ratio(f, m.sobol_))
                for (f, m), y in zip(each, basis.typical.T, strict=True)
            ]
            blocks = [*map(block_errors, metamodels)]
            doubts = np.max([review.doubts(f, m.sobol_, [*m.findings_]) for f, m in each], axis=0)
        # Cutting off a share of the signal moves an index by at most about its root.
        cut = np.sqrt(np.minimum(lost, SMALL_LOSS))
        others = {str(w): w for output in self.fits for w in output.others}
        common, outputs = self._common_findings(), {}
        for j, name in enumerate(self.names):
            y, shares = campaign.runs.Y[name].to_numpy(), loadings[:, j] ** 2
            own_review = review.of_output(y)
            # Where the fits predict nothing, their loadings are chance.
            own_variances = {g: float(v[j]) for g, v in variances.items() if scores[j] > 0}
            sobol = _indices(lead, own_review, own_variances)
            replicates, q2, intervals = own_review.replicates(sobol.total), float(scores[j]), None
            findings = [*common, *self._wild(name), *[NOTHING_SELECTED] * (not sobol.ranked())]
            is_settled = sobol.is_exact and (replicates.noise_share or 0) < 1 - LOW_Q2
            if q2 < LOW_Q2 and not is_settled:
                is_wild = any(finding.kind == "wild_output" for finding in findings)
                findings.append(low_q2_finding(q2, len(y), replicates, is_wild))
            if lead.intervals:
                clusters = None if campaign.test else review.clusters
                misfit = Misfit.of(y - means[j] - sds[j] * fitted[:, j], errors[:, j], clusters)
                notable = np.flatnonzero(shares >= min(NOTABLE_SHARE, shares.max()))
                parts = [models[k].intervals_ for k in notable]
                of_lead = tails[int(shares.argmax())], blocks[int(shares.argmax())]
                intervals = _intervals(sobol, misfit, parts, of_lead, doubts + cut[j])
            ranked = worst_first(findings)
            caveats = tuple(finding.message for finding in ranked)
            sobol = replace(sobol, q2=q2, intervals=intervals, caveats=caveats)
            outputs[name] = Output(
                models[int(shares.argmax())],
                len(y),
                float(y.var(ddof=1)),
                [Located(finding) for finding in ranked],
                [*others.values()],
                Shared(models, sobol, replicates, float(lost[j])),
            )
        return outputs

    def _common_findings(self) -> list[Finding]:
        first, *rest = (output.model.findings_ for output in self.fits)
        found = [*first, *(f for own in rest for f in own if f.kind not in OF_THE_SCORE)]
        return list(dict.fromkeys(f for f in found if f.kind not in OF_THE_FIT))

    def _wild(self, name: str) -> list[Finding]:
        tables = {"The output": self.campaign.runs, "The test output": self.campaign.test}
        return [
            finding
            for title, runs in tables.items()
            if runs
            for finding in wild_values(runs.Y[name].to_numpy(), runs.Y.index, title)
        ]


def _indices(lead: SobolIndices, review: Review, variances: dict[Group, float]) -> SobolIndices:
    """``lead`` are those of the first fit, whose groups and design every output has."""
    least = LEAST_INDEX * sum(variances.values())
    kept = {group: variance for group, variance in variances.items() if variance >= least}
    if lead.is_exact:
        kept = review.exact_variances or {}
    sobol = from_variances(lead.names, dict.fromkeys(lead.terms, 0.0) | kept)
    return replace(sobol, sets=lead.sets, is_exact=lead.is_exact)


def _intervals(
    sobol: SobolIndices,
    misfit: Misfit,
    parts: Sequence[SobolIntervals | None],
    lead: tuple[dict[Group, float], dict[int, float]],
    doubts: Array,
) -> SobolIntervals:
    """From the output's own errors, and the tails and blocks of its ``lead`` fit.

    A subsample selects what any of its ``parts`` does.
    """
    given = [part.uncertainty for part in parts if part and part.uncertainty]
    possible = set(sobol.terms) - set(given[0].impossible)
    supports = [sum(own, ()) for own in zip(*(part.supports for part in given), strict=True)]
    return make_intervals(
        sobol, misfit, lead[0], possible, supports, given[0].level, doubts, lead[1]
    )
