"""The search judges each check allowing for the others that are flagged, until they settle.

The mean goes first, since a wrong one imitates both other faults and the reverse is rarer.
A second pass tests each again with what the later ones found, and drops it if they explain it.
"""

import math
from dataclasses import replace

from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.dependence import bias, cluster_slopes, sphericity
from residnorm._diagnosis.dependence import correlation as dependence
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.mean import curves as mean
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.variance import spread as variance
from residnorm._fit.repeated import RepeatedObservations

MODULES = {"mean": mean, "dependence": dependence, "variance": variance}
# Findings that still change after this many passes are going round in a circle.
_MOST_PASSES = 4


def search(model: Model, alpha: float) -> tuple[dict[str, Finding], Model]:
    """The three findings, and the model that allows for the flagged ones."""
    if isinstance(observations := model.fit.observations, RepeatedObservations):
        return _repeated(model, observations, alpha)
    return _in_turn(cluster_slopes.ahead_of_the_mean(model, alpha), alpha)


def _repeated(
    model: Model, observations: RepeatedObservations, alpha: float
) -> tuple[dict[str, Finding], Model]:
    """Sphericity is judged first, on the data as they are, since the ANOVA's tests rest on it."""
    found = sphericity.check(observations, alpha)
    if not found.pvalue <= alpha:
        findings, model = _in_turn(model, alpha)
        return findings | {"dependence": found}, model
    found = replace(found, flagged=True)
    findings = {name: Finding(check=name, reason=sphericity.WOULD_DISTORT) for name in MODULES}
    return findings | {"dependence": found}, sphericity.allow(model, observations)


def _in_turn(model: Model, alpha: float) -> tuple[dict[str, Finding], Model]:
    findings: dict[str, Finding] = {}
    judged_under: dict[str, Allowances] = {}
    outcomes, flagged = list[tuple[dict[str, Finding], Model]](), set[str]()
    for passes in range(_MOST_PASSES):
        before = model.allowed.names, flagged
        for name in MODULES:
            others = replace(model.allowed, **{name: None})
            is_new = judged_under.get(name) != others
            # Each refit moves the estimates a little. After two passes only a new cause counts.
            is_new &= passes < 2 or judged_under[name].names != others.names
            if is_new:
                rest, judged_under[name] = _without(model, name, findings, alpha), others
                findings[name] = replace(_judge(rest, name, alpha), allows_for=others.names)
            if name not in holm(findings, alpha):
                model = rest if is_new else model.allowing(**{name: None})
            elif is_new or name not in model.allowed.names:
                model, findings[name] = _allow(rest if is_new else model, findings[name], alpha)
        flagged = holm(findings, alpha)
        outcomes.append(({n: replace(f, flagged=n in flagged) for n, f in findings.items()}, model))
        if (model.allowed.names, flagged) == before:
            return outcomes[-1]
    # Two faults can each hide the other in turn, which is no reason to report neither.
    return max(outcomes, key=lambda outcome: len(outcome[1].allowed.names))


def _allow(model: Model, finding: Finding, alpha: float) -> tuple[Model, Finding]:
    """The model that allows for the finding, and the finding with the size that this shows."""
    if finding.check == "dependence":
        return dependence.allow(model, finding, alpha), finding
    model, effect = MODULES[finding.check].allow(model)
    return model, finding if math.isnan(effect) else replace(finding, effect=effect)


def _without(model: Model, name: str, findings: dict[str, Finding], alpha: float) -> Model:
    added, time = model.allowed.mean, model.fit.time
    by_date = model.allowed.dependence and time and time.is_shared
    if name == "mean" and (model.allowed.serial or by_date) and added and added.simplest:
        # A flexible trend soaks up serial correlation, and would then be confirmed by the
        # little that it left.
        simpler = model.allowing(mean=added.simplest, dependence=None)
        found = dependence.check(simpler, alpha) if by_date else findings["dependence"]
        model = dependence.allow(simpler, found, alpha)
    return model.allowing(**{name: None})


def _judge(model: Model, name: str, alpha: float) -> Finding:
    if name in model.fit.unchecked:
        return Finding(check=name, reason=model.fit.unchecked[name])
    if model.is_exhausted:
        why = NOTHING_LEFT if model.allowed.names else "too few rows"
        return Finding(check=name, reason=why)
    if name == "dependence":
        return dependence.check(model, alpha)
    finding: Finding = MODULES[name].check(model)
    if name == "mean" and model.fit.kind.is_out_of_sample and finding.pvalue <= alpha:
        return bias.against_wandering(model, finding)
    return finding


def holm(findings: dict[str, Finding], alpha: float) -> set[str]:
    """Checks that have not yet been made count toward the adjustment."""
    tested = sorted((f for f in findings.values() if f.tested), key=lambda f: f.pvalue)
    count, flagged = len(tested) + len(MODULES) - len(findings), set()
    for rank, finding in enumerate(tested):
        if finding.pvalue > alpha / (count - rank):
            break
        flagged.add(finding.check)
    return flagged
