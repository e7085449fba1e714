"""Many related outputs from the fits of a few principal components."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx.analysis.campaign import Campaign
from rgs_cvx.estimators.base import record_of
from rgs_cvx.report.results import Located, Output, Shared
from rgs_cvx.sensitivity.basis import Components
from rgs_cvx.sensitivity.combinations import combined_variances
from rgs_cvx.sensitivity.design.findings import Finding, worst_first
from rgs_cvx.sensitivity.design.outputs import wild_values
from rgs_cvx.sensitivity.design.review import NOTHING_SELECTED, Review
from rgs_cvx.sensitivity.design.score import LOW_Q2, low_q2_finding
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.sensitivity.intervals import Interval, SobolIntervals
from rgs_cvx.sensitivity.uncertainty import Misfit, make_intervals, widened
from rgs_cvx.space.groups import Group

# Components are added until no output lacks more than this share of its variance.
SMALL_LOSS = 1e-4
# One with a lower Q2 is left out as noise. After so many in a row, the rest is taken for noise too.
LEAST_Q2, PATIENCE = 0.05, 2
# Smaller indices come from the errors of the last components, and are set to 0.
LEAST_INDEX = SMALL_LOSS / 10
# A component speaks for an output's selection frequencies if it holds this share of its variance.
NOTABLE_SHARE = 0.01
# These findings of a component say nothing of an output.
OF_THE_COMPONENT = ("wild_output", "low_q2", "nothing_selected")
# These are taken from the first component alone.
OF_THE_SCORE = ("optimistic_q2", "rough_q2")


class SharedFit:
    """The fits of the components that the inputs can predict, for a family of outputs."""

    def __init__(self, campaign: Campaign, names: Sequence[str]) -> None:
        self.campaign, self.names = campaign, list(names)
        self.components = components = Components.of(campaign.runs.Y[self.names].to_numpy())
        tested = campaign.test and campaign.test.Y[self.names].to_numpy()
        self.fits: dict[int, Output] = {}
        for k, score in enumerate(components.scores.T):
            is_noise = k - max(self.fits, default=-1) > PATIENCE
            if is_noise or components.lost(list(range(k))).max() <= SMALL_LOSS:
                break
            y_test = None if tested is None else components.score(k, tested)
            output = campaign.of_output(f"component {k + 1}", score, y_test).fit()
            if output.q2 > LEAST_Q2 or output.sobol.is_exact:
                self.fits[k] = output
        self.lost = components.lost(list(self.fits))

    def outputs(self) -> dict[str, Output]:
        """Each output of the family, as a combination of the fits."""
        campaign, (means, sds, _, loadings) = self.campaign, self.components
        models, loadings = [o.model for o in self.fits.values()], loadings[list(self.fits)]
        metamodels = [record_of(model).metamodel for model in models]
        review, lead = campaign.review(models[0]), models[0].sobol_
        variances: dict[Group, Array] = {}
        if not lead.is_exact:
            own = [model.sobol_.variances for model in models]
            variances = combined_variances(metamodels, own, sds * loadings)
        held_out = means + sds * (np.array([m.held_out_[:, 1] for m in models]).T @ loadings)
        errors = (campaign.test or campaign.runs).Y[self.names].to_numpy() - held_out
        spreads = np.var(errors + held_out, axis=0)
        scores = 1 - np.divide(np.mean(errors**2, 0), spreads, np.ones(len(sds)), where=spreads > 0)
        if lead.intervals:
            fitted = np.array([f(f.space.design) for f in metamodels]).T @ loadings
            each = zip(metamodels, models, strict=True)
            doubts = np.max([review.doubts(f, m.sobol_, [*m.findings_]) for f, m in each], axis=0)
        others = {str(w): w for output in self.fits.values() for w in output.others}
        common, outputs = self._common_findings(), {}
        for j, name in enumerate(self.names):
            y, shares = campaign.runs.Y[name].to_numpy(), loadings[:, j] ** 2
            own_review = review.of_output(y)
            sobol = _indices(lead, own_review, {g: float(v[j]) for g, v in variances.items()})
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
                intervals = widened(_intervals(sobol, misfit, parts), doubts)
            ranked = worst_first(findings)
            caveats = tuple(finding.message for finding in ranked)
            sobol = replace(sobol, q2=q2, intervals=intervals, caveats=caveats)
            outputs[name] = Output(
                models[int(shares.argmax())],
                len(y),
                float(y.var(ddof=1)),
                [Located(finding) for finding in ranked],
                [*others.values()],
                Shared(models, sobol, replicates, float(self.lost[j])),
            )
        return outputs

    def _common_findings(self) -> list[Finding]:
        first, *rest = (output.model.findings_ for output in self.fits.values())
        found = [*first, *(f for own in rest for f in own if f.kind not in OF_THE_SCORE)]
        return list(dict.fromkeys(f for f in found if f.kind not in OF_THE_COMPONENT))

    def _wild(self, name: str) -> list[Finding]:
        tables = {"The output": self.campaign.runs, "The test output": self.campaign.test}
        return [
            finding
            for title, runs in tables.items()
            if runs
            for finding in wild_values(runs.Y[name].to_numpy(), runs.Y.index, title)
        ]


def _indices(lead: SobolIndices, review: Review, variances: dict[Group, float]) -> SobolIndices:
    """``lead`` are those of the first component, whose groups and design every output has."""
    least = LEAST_INDEX * sum(variances.values())
    kept = {group: variance for group, variance in variances.items() if variance >= least}
    if lead.is_exact:
        kept = review.exact_variances or {}
    sobol = from_variances(lead.names, dict.fromkeys(lead.terms, 0.0) | kept)
    return replace(sobol, sets=lead.sets, is_exact=lead.is_exact)


def _intervals(
    sobol: SobolIndices, misfit: Misfit, parts: Sequence[SobolIntervals | None]
) -> SobolIntervals:
    """From the output's own errors. A selection frequency is the largest among its ``parts``."""
    given = [part for part in parts if part]
    possible = {group for group, interval in given[0].terms.items() if interval.high}
    found = make_intervals(sobol, misfit, possible, [()], given[0].level)

    def merged(own: Interval, *others: Interval) -> Interval:
        return own._replace(selection_frequency=max(i.selection_frequency for i in others))

    return replace(
        found,
        terms={g: merged(own, *(p.terms[g] for p in given)) for g, own in found.terms.items()},
        first_order=tuple(map(merged, found.first_order, *(p.first_order for p in given))),
        total=tuple(map(merged, found.total, *(p.total for p in given))),
    )
