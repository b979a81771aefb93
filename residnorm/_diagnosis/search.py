"""Judge each check allowing for the others that are flagged, until the findings settle.

The mean goes first, since a wrong one imitates both other faults and the reverse is rarer.
A second pass tests each again with what the later ones found, and drops it if they explain it.
"""

import math
from dataclasses import replace

from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.dependence import correlation as dependence
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.mean import curves as mean
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.variance import spread as variance

MODULES = {"mean": mean, "dependence": dependence, "variance": variance}
_MOST_PASSES = 4


def search(model: Model, alpha: float) -> tuple[dict[str, Finding], Model]:
    """The three findings, and the model that allows for the flagged ones."""
    findings: dict[str, Finding] = {}
    judged_under: dict[str, Allowances] = {}
    outcomes, flagged = list[tuple[dict[str, Finding], Model]](), set[str]()
    for passes in range(_MOST_PASSES):
        before = model.allowed.names, flagged
        for name, module in MODULES.items():
            others = replace(model.allowed, **{name: None})
            is_new = judged_under.get(name) != others
            # Each refit moves the estimates a little. After two passes only a new cause counts.
            is_new &= passes < 2 or judged_under[name].names != others.names
            if is_new:
                rest, judged_under[name] = _without(model, name), others
                findings[name] = replace(_judge(rest, name), allows_for=others.names)
            if name not in holm(findings, alpha):
                model = rest if is_new else model.allowing(**{name: None})
            elif is_new or name not in model.allowed.names:
                model, effect = module.allow(rest if is_new else model)
                if not math.isnan(effect):
                    findings[name] = replace(findings[name], effect=effect)
        flagged = holm(findings, alpha)
        outcomes.append(({n: replace(f, flagged=n in flagged) for n, f in findings.items()}, model))
        if (model.allowed.names, flagged) == before:
            return outcomes[-1]
    # Two faults can each hide the other in turn, which is no reason to report neither.
    return max(outcomes, key=lambda outcome: len(outcome[1].allowed.names))


def _without(model: Model, name: str) -> Model:
    added = model.allowed.mean
    if name == "mean" and model.allowed.serial and added and added.simplest:
        # A flexible trend soaks up serial correlation, and would then be confirmed by the
        # little that it left.
        model = dependence.allow(model.allowing(mean=added.simplest, dependence=None))[0]
    return model.allowing(**{name: None})


def _judge(model: Model, name: str) -> Finding:
    if name in model.fit.unchecked:
        return Finding(check=name, reason=model.fit.unchecked[name])
    if model.is_exhausted:
        why = NOTHING_LEFT if model.allowed.names else "too few rows"
        return Finding(check=name, reason=why)
    finding: Finding = MODULES[name].check(model)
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
