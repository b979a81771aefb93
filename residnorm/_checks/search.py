"""The search judges each check allowing for the others that are flagged, until they settle.

The mean goes first, since a wrong one imitates both other faults and the reverse is rarer.
A second pass tests each again with what the later ones found, and drops it if they explain it.
"""

from dataclasses import replace

from residnorm._checks.check import SearchedCheck
from residnorm._checks.registry import searched_checks
from residnorm._diagnosis.allowances import Allowances
from residnorm._diagnosis.finding import NOTHING_LEFT, Finding
from residnorm._diagnosis.model import Model

# Findings that still change after this many passes are going round in a circle.
_MOST_PASSES = 4


def search(model: Model, alpha: float) -> tuple[dict[str, Finding], Model]:
    """The findings of the searched checks, and the model that allows for the flagged ones."""
    checks = searched_checks(model.fit)
    for check in checks:
        model = check.before_the_search(model, alpha)
    findings: dict[str, Finding] = {}
    judged_under: dict[str, Allowances] = {}
    outcomes, flagged = list[tuple[dict[str, Finding], Model]](), set[str]()
    for passes in range(_MOST_PASSES):
        before = model.allowed.names, flagged
        for check in checks:
            name = check.name
            others = model.allowed.changing(**{name: None})
            is_new = judged_under.get(name) != others
            # Each refit moves the estimates a little. After two passes only a new cause counts.
            is_new &= passes < 2 or judged_under[name].names != others.names
            if is_new:
                rest, judged_under[name] = check.to_test(model, findings, alpha), others
                findings[name] = replace(_tested(check, rest, alpha), allows_for=others.names)
            if name not in holm(findings, alpha, len(checks) - len(findings)):
                model = rest if is_new else model.allowing(**{name: None})
            elif is_new or name not in model.allowed.names:
                model, findings[name] = check.allow(
                    rest if is_new else model, findings[name], alpha
                )
        flagged = holm(findings, alpha)
        outcomes.append(({n: replace(f, flagged=n in flagged) for n, f in findings.items()}, model))
        if (model.allowed.names, flagged) == before:
            return outcomes[-1]
    # Two faults can each hide the other in turn, which is no reason to report neither.
    return max(outcomes, key=lambda outcome: len(outcome[1].allowed.names))


def _tested(check: SearchedCheck, model: Model, alpha: float) -> Finding:
    reason = model.fit.why_unchecked(check.name)
    if not reason and model.is_exhausted:
        reason = NOTHING_LEFT if model.allowed.names else "too few rows"
    return Finding(check=check.name, reason=reason) if reason else check.test(model, alpha)


def holm(findings: dict[str, Finding], alpha: float, to_come: int = 0) -> set[str]:
    """The checks that Holm's method flags. Those that are still `to_come` count toward it."""
    tested = sorted((f for f in findings.values() if f.tested), key=lambda f: f.pvalue)
    flagged = set()
    for rank, finding in enumerate(tested):
        if finding.pvalue > alpha / (len(tested) + to_come - rank):
            break
        flagged.add(finding.check)
    return flagged
