"""From a tuned fit to its result: its score, its indices, and what limits them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rgs_cvx.constraints.fitter import Fitter
from rgs_cvx.estimators.result import FitResult, Tuning
from rgs_cvx.estimators.weighting import weighted_law_findings
from rgs_cvx.gp.covariance import tempered
from rgs_cvx.optim.losses import outliers
from rgs_cvx.sensitivity.design.clusters import Replicates
from rgs_cvx.sensitivity.design.coverage import variance_findings
from rgs_cvx.sensitivity.design.findings import Finding, TestSetFinding
from rgs_cvx.sensitivity.design.outputs import wild_values
from rgs_cvx.sensitivity.design.review import Review
from rgs_cvx.sensitivity.design.score import contradiction_findings, score_findings
from rgs_cvx.sensitivity.indices import SobolIndices, from_variances
from rgs_cvx.sensitivity.intervals import UNCONSTRAINED_ENDS, SobolIntervals
from rgs_cvx.sensitivity.tails import shares_beyond
from rgs_cvx.sensitivity.uncertainty import Misfit, block_errors, make_intervals, subsample_supports
from rgs_cvx.space.groups import Group
from rgs_cvx.tuning.folds import Seed, random_source
from rgs_cvx.tuning.interface import Targets, Tuned
from rgs_cvx.tuning.plan import Plan
from rgs_cvx.tuning.runner import Runner

NOT_EXACT = (
    "The indices are those of the metamodel, and not the exact ones of the factorial, since these "
    "know no constraint, loss or limit on the groups."
)
# Up to this multiple of the runs' variance, the intervals hold the doubt and a note tells of it.
ALARMING_VARIANCE = 8.0
IN_THE_INTERVALS = "Intervals allow for that."


class IntervalRequest(NamedTuple):
    level: float
    n_subsamples: int
    seed: Seed
    run: Runner


@dataclass(frozen=True)
class Assessment:
    plan: Plan
    tuned: Tuned
    fitter: Fitter
    review: Review
    targets: Targets

    def result(
        self, max_groups: int | None, test_index: object, request: IntervalRequest | None
    ) -> FitResult:
        """A pandas ``test_index`` names the rows of a test set."""
        tuned, targets, review, chosen = self.tuned, self.targets, self.review, self.tuned.chosen
        record, notes = tuned.fit.unpooled(self.fitter.tol), self.plan.notes + tuned.notes
        result = FitResult.of(record, review, chosen["mu"], chosen["gamma"])
        sobol, exact = result.sobol, review.exact_variances if self.plan.exact else None
        if exact and self._allows(exact, max_groups):
            whole = from_variances(sobol.names, dict.fromkeys(result.groups, 0.0) | exact)
            sobol = replace(whole, sets=sobol.sets, is_exact=True)
        elif exact:
            notes += (NOT_EXACT,)
        replicates = review.replicates(sobol.total)
        findings = self._findings(sobol, replicates, test_index)
        if (ratio := review.variance_ratio(record.metamodel, sobol)) <= ALARMING_VARIANCE:
            notes += tuple(f"{f.message} {IN_THE_INTERVALS}" for f in variance_findings(ratio))
        intervals = self._intervals(sobol, findings, request) if request else None
        tuning = Tuning(
            plan=self.plan,
            procedure=self.plan.procedure,
            notes=notes,
            q2=targets.q2(tuned.held_out),
            free_q2=targets.q2(tuned.alternatives.free) if tuned.alternatives else None,
            q2_method=self._q2_method(),
            held_out=np.column_stack([targets.y, targets.loss._mean(tuned.held_out)]),
            cv_results=tuned.results,
            lambda_=chosen.get("lambda"),
            mu_weights=tuned.mu_weights,
            lambda_weights=tuned.lambda_weights,
            selection_gap=tuned.selection_gap,
            jitter=record.jitter,
            approximation=tuned.approximation,
            output_transform=tuned.guidance.transform,
            ridges=tuned.guidance.directions,
            guide_outputs=tuned.guidance.outputs,
            n_distinct=replicates.n_distinct,
            noise_share=replicates.noise_share,
            intervals=intervals,
        )
        sobol = replace(sobol, q2=tuning.q2, intervals=intervals)
        findings += weighted_law_findings(review.space.inputs)
        return replace(result, sobol=sobol, tuning=tuning).with_findings(findings)

    def _allows(self, variances: Mapping[Group, float], max_groups: int | None) -> bool:
        """Whether no option binds, in the fit or on terms of these variances."""
        training, terms = self.fitter.training, [g for g, variance in variances.items() if variance]
        held = set(training.space.groups) - set(training.possible_groups())
        return not (
            self.tuned.is_bound
            or len(terms) > (max_groups or len(terms))
            or not (held - set(training.redundant)).isdisjoint(terms)
            or any(
                not need.radius.get(g, 1) or variances[g] > need.caps.get(g, np.inf)
                for need in self.fitter.requirements
                for g in terms
            )
        )

    def _q2_method(self) -> str:
        targets = self.targets
        method = f"nested {targets.folds.max() + 1}-fold cross-validation"
        if targets.clusters is not None:
            method += f" over {targets.clusters.max() + 1} clusters of runs"
        method = self.tuned.test_set_use if targets.is_test_set else method
        count = int(targets.outliers(self.tuned.held_out).sum())
        return method + f", without {count} outlier{'s' * (count > 1)}" * bool(count)

    def _findings(
        self, sobol: SobolIndices, replicates: Replicates, test_index: object
    ) -> list[Finding]:
        tuned, targets, model = self.tuned, self.targets, self.tuned.fit.metamodel
        found = self.review.findings(model, sobol, ALARMING_VARIANCE)
        if targets.is_test_set:
            wild = wild_values(targets.y, test_index, "The test output")
            found += [TestSetFinding(*finding) for finding in wild]
        found += score_findings(tuned.held_out, model, sobol, targets, replicates, found)
        if tuned.alternatives:
            names = [need.name for need in self.fitter.requirements]
            found += contradiction_findings(names, tuned.held_out, tuned.alternatives, targets)
        return found

    def _intervals(
        self, sobol: SobolIndices, findings: list[Finding], request: IntervalRequest
    ) -> SobolIntervals:
        tuned, targets, training = self.tuned, self.targets, self.fitter.training
        rng = np.random.default_rng(random_source(request.seed).randint(2**31))
        count, model = request.n_subsamples, tuned.fit.metamodel
        supports = subsample_supports(training, tuned.reselect, request.run, count, rng)
        in_sample = training.loss._errors(training.y, model(training.space.design))
        in_sample *= np.sqrt(tempered(training.weights))
        held_out = np.sqrt(targets.weights) * training.loss._errors(targets.y, tuned.held_out)
        usual, clusters = ~targets.outliers(tuned.held_out), targets.clusters
        misfit = Misfit.of(
            in_sample[~outliers(training.loss, in_sample)],
            held_out[usual],
            None if clusters is None else clusters[usual],
        )
        needs = self.fitter.requirements
        possible = {g for g in training.possible_groups() if all(n.radius.get(g, 1) for n in needs)}
        beyond = shares_beyond(model, sobol, self.review.variance_ratio(model, sobol))
        others = request.level, self.review.doubts(model, sobol, findings), block_errors(model)
        intervals = make_intervals(sobol, misfit, beyond, possible, supports, *others)
        return replace(intervals, caveat=UNCONSTRAINED_ENDS * bool(needs))
