"""The findings of an analysis, in a few plain sentences."""

from collections.abc import Iterator, Sequence
from itertools import compress, groupby

import numpy as np

from rgs_cvx._util.checks import Array
from rgs_cvx._util.display import listed
from rgs_cvx.report.learning_curve import verdict
from rgs_cvx.report.results import BasisCheck, Output, Results
from rgs_cvx.report.series import carrying
from rgs_cvx.sensitivity.listings import scale_sentence
from rgs_cvx.sensitivity.scatter import NOTABLE_NOISE
from rgs_cvx.space.groups import group_label

# A smaller share of the variance gets no mention, and no surface.
NOTABLE = 0.01
# Limits are given no smaller than this.
NEGLIGIBLE = 1e-4
# Inputs whose effects differ by less lead together.
TIE = 0.005
# A sentence names at most this many inputs, or stretches of a series.
MOST_NAMED = 4
# An output with more of the weight than this is named beside the aggregate.
MOSTLY = 0.9


def summary(results: Results) -> list[str]:
    """The inputs that matter, and how far that can be trusted."""
    varying = results.varying
    if len(varying) == 1:
        sentences = list(output_sentences(*next(iter(varying.items()))))
    else:
        scale = filter(None, [scale_sentence(results.aggregate)])
        sentences = [*scale, *_peak(results), _leaders(results), *_idle(results), _scores(results)]
        sentences += [*_as_independent(results.first), *_noisy_outputs(results)]
    if constant := [name for name in results.fitted if name not in varying]:
        verb = "is constant, and has" if len(constant) == 1 else "are constant, and have"
        sentences.append(f"{listed(constant)} {verb} no indices.")
    sentences += map(_basis, results.bases)
    return sentences + ([] if results.stages is None else [verdict(results)])


def output_sentences(name: str, output: Output) -> Iterator[str]:
    sobol = output.sobol
    names, shapley = sobol.names, output.shapley
    if not sobol.ranked():
        yield f"No input was found to have an effect on {name}."
        return
    subject = f"the {sobol.scale} of {name}" if sobol.scale else name
    is_noisy = output.noise >= NOTABLE_NOISE
    subject = f"the mean of {name}" if is_noisy else subject
    sharing = "interactions and correlations" if output.correlated else "interactions"
    first, *rest = np.argsort(-shapley, kind="stable")[:MOST_NAMED].tolist()
    others = [f"{names[a]} ({shapley[a]:.0%})" for a in rest if shapley[a] >= NOTABLE]
    yield (
        f"{names[first]} matters most: with its share of the {sharing}, it accounts for "
        f"{shapley[first]:.0%} of the variance of {subject}"
        + f", which is {shapley[first] * (1 - output.noise):.0%} of that of {name}" * is_noisy
        + "."
    ) + f" Next {'come' if len(others) > 1 else 'comes'} {_joined(others)}." * bool(others)
    yield from _as_independent(output)
    yield from noise_sentences(name, output)
    total = np.maximum(sobol.total, shapley)
    yield from _small(names, total, " of the variance of the mean" * is_noisy)
    joint = [(group, index) for group, index in sobol.ranked() if len(group) > 1]
    if (share := sum(index for _, index in joint)) >= NOTABLE:
        largest = f"{group_label(joint[0][0], names)} ({joint[0][1]:.1%})"
        yield f"Interactions hold {share:.0%} of the variance, and the largest is {largest}."
    elif len(names) > 1:
        yield f"The interactions that were found hold less than {NOTABLE:.0%} of the variance."
    if sobol.is_exact:
        yield "The runs are a complete factorial, so the indices are exact for its levels."
    else:
        trust = ", which is too little to trust the indices" * (not output.is_trusted)
        share_seen = np.clip(output.q2, 0, 0.999)  # never rounded up to all of it
        share_of = f"{share_seen:.1%} of the {_spread(output)}"
        yield f"The metamodel predicts {share_of} on unseen runs{trust}."


def _as_independent(output: Output) -> Iterator[str]:
    if not output.correlated and any(f.kind == "correlated" for f, *_ in output.findings):
        yield (
            "These shares take the inputs as independent. In the runs they are correlated, which "
            "changes the share of every input."
        )


def noise_sentences(name: str, output: Output) -> Iterator[str]:
    is_sure = not output.shared and output.model.noise_share_ is not None
    if output.noise >= NOTABLE_NOISE:
        kind = "noise between replicates" if is_sure else "noise, or detail that the runs miss"
        yield f"About {output.noise:.0%} of the variance of {name} is {kind}."
    if output.noise_inputs:
        yield (
            f"The {'noise' if is_sure else 'scatter of the runs'} varies with "
            f"{_joined(output.noise_inputs)}, which the indices of the mean do not show."
        )


def _noisy_outputs(results: Results) -> Iterator[str]:
    if noisy := [name for name, o in carrying(results).items() if o.noise >= NOTABLE_NOISE]:
        yield (
            f"The shares are of the variance of each output's mean. For {listed(noisy, 3)}, noise "
            f"holds up to {max(results.varying[name].noise for name in noisy):.0%} of the whole."
        )
    if drivers := dict.fromkeys(x for o in carrying(results).values() for x in o.noise_inputs):
        yield f"The scatter of some outputs varies with {_joined(list(drivers))}."


def _peak(results: Results) -> Iterator[str]:
    """Where a series has its variance."""
    if not results.is_series:
        return
    names, variances = list(results.varying), results.variances
    output = results.varying[peak := names[variances.argmax()]]
    first, last = np.searchsorted(np.cumsum(variances), np.array([0.05, 0.95]) * variances.sum())
    sentence = (
        f"Nine tenths of the variance lie from {names[first]} to {names[last]}. It peaks at "
        f"{peak}, with a standard deviation of {variances.max() ** 0.5:.3g}"
    )
    leader = f". There, {_leader(output, TIE)} accounts for {output.shapley.max():.0%} of it"
    yield sentence + leader * bool(output.is_trusted and output.shapley.any()) + "."


def _spread(output: Output) -> str:
    """What Q2 is a share of."""
    return "deviance" if output.sobol.scale else "variance"


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _small(names: Sequence[str], total: Array, where: str) -> Iterator[str]:
    if small := [name for name, index in zip(names, total, strict=True) if index < NOTABLE]:
        verb = "accounts" if len(small) == 1 else "each account"
        if (more := len(small) - MOST_NAMED) > 1:
            small = [*small[:MOST_NAMED], f"{more} more inputs"]
        yield f"{_joined(small)} {verb} for less than {NOTABLE:.0%}{where}."


def _idle(results: Results) -> Iterator[str]:
    totals = [
        np.maximum(o.sobol.total, o.shapley) for o in results.varying.values() if o.is_trusted
    ]
    which = " that is predicted well" * (len(totals) < len(results.varying))
    if totals:
        yield from _small(results.aggregate.names, np.max(totals, 0), f" of every output{which}")


def _leaders(results: Results) -> str:
    """Which input has the largest Shapley effect on which outputs."""
    outputs, is_series = list(carrying(results)), results.is_series
    which = " that carry the variance" * (len(outputs) < len(results.varying))
    # Along a series, a near tie is only the point where one input overtakes another.
    leaders = [_leader(results.varying[name], 0 if is_series else TIE) for name in outputs]
    if len(set(leaders)) == 1:
        return f"The input that matters most is {leaders[0]} for all {len(outputs)} outputs{which}."
    pairs = list(zip(leaders, outputs, strict=True))
    runs = [(leader, [o for _, o in own]) for leader, own in groupby(pairs, lambda p: p[0])]
    if is_series and len(runs) <= MOST_NAMED:
        parts = [
            f"{leader} from {own[0]} to {own[-1]}" if own[1:] else f"{leader} at {own[0]}"
            for leader, own in runs
        ]
    else:
        led = {leader: [o for own, o in pairs if own == leader] for leader in leaders}
        parts = [
            f"{leader} for {f'{len(own)} outputs' if own[2:] else _joined(own)}"
            for leader, own in sorted(led.items(), key=lambda item: -len(item[1]))
        ]
    rest = ["others for the rest"] * (len(parts) > MOST_NAMED)
    return f"The input that matters most is {'; '.join([*parts[:MOST_NAMED], *rest])}."


def _leader(output: Output, margin: float) -> str:
    names, effects = output.sobol.names, output.shapley
    tied = list(compress(names, effects >= effects.max() - margin))
    return " or ".join(tied[:MOST_NAMED]) if output.is_trusted and effects.any() else "unclear"


def _scores(results: Results) -> str:
    scores = {name: output.q2 for name, output in carrying(results).items()}
    among = ", of the steps that carry the variance" * (len(scores) < len(results.varying))
    worst = min(scores, key=scores.__getitem__)
    low = sum(not output.is_trusted for output in results.varying.values())
    return (
        f"Q², the share of the {_spread(results.first)} that is predicted on unseen runs, is "
        f"lowest for {worst}{among}: {scores[worst]:.3f}."
    ) + f" For {low} of the outputs it is too low to trust the indices." * bool(low)


def _basis(basis: BasisCheck) -> str:
    lost, change = (max(x, NEGLIGIBLE) for x in (100 * basis.lost_variance, basis.disagreement))
    return (
        f"{len(basis.outputs)} outputs share a basis of {basis.size} fit{'s' * (basis.size > 1)}, "
        f"and none loses more than {lost:.2g}% of its variance. Fitting "
        f"{_joined(basis.checked)} alone changed no index by more than {change:.2g}."
    )


def aggregate_caveat(results: Results) -> str:
    """Outputs in different units cannot be averaged, and one of them then decides the mean."""
    variances = {name: output.variance for name, output in results.varying.items()}
    largest = max(variances, key=variances.__getitem__)
    share = variances[largest] / (sum(variances.values()) or 1.0)
    most = f" {largest} holds {share:.0%} of the weight." * (len(variances) > 1 and share > MOSTLY)
    return f"This makes sense if the outputs have the same unit.{most}"
