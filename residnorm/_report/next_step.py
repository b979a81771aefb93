"""The report's next step names the likeliest remedy, without trying any.

It points to `remedies()` only if all that it names are rows there. Other advice is in words.
"""

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.estimates.method import periods_with_effects
from residnorm._advice.impact.handled import handled
from residnorm._advice.remedies.candidates.errors import has_plain_errors
from residnorm._advice.remedies.candidates.mean import for_mean
from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._report import advice_words
from residnorm._report.formatting import label_text
from residnorm._report.plain_names import rows_text

_POINTER = "remedies() refits and compares the options."


def next_step(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    """A section of the report, or none if there is nothing to mend."""
    text = _text(diagnosis)
    return [("Next step", text)] if text else []


def _text(diagnosis: Diagnosis) -> str:
    if diagnosis.apart:
        rows = f"Check {rows_text(diagnosis.apart.labels)} against the source of the data"
        return f"{rows}, before any change to the model. {_lone_cluster(diagnosis)}".strip()
    proposal, tests = Proposal(diagnosis), advice_words.other_tests(diagnosis)
    is_handled = set(diagnosis.causes) <= set(handled(diagnosis))
    intervals = tests or _intervals(diagnosis)
    parts = [_lone_cluster(diagnosis), *advice_words.before_any_change(diagnosis)]
    if intervals and (tests or is_handled or _do_errors_lead(diagnosis, proposal)):
        parts += [intervals, _changes(proposal, "For a better model, try")]
    else:
        kept = intervals and f"If you keep this model, {intervals[0].lower()}{intervals[1:]}"
        parts += [_changes(proposal, "Try"), kept]
    is_unknown = "mean" in diagnosis.causes and not periods_with_effects(diagnosis)
    if not any(parts) or (is_unknown and not proposal.steps):
        parts.append(advice_words.without_a_change(diagnosis))
    return " ".join(filter(None, parts))


def _do_errors_lead(diagnosis: Diagnosis, proposal: Proposal) -> bool:
    # Where the periods' effects would take away a slope, only the intervals can allow for them.
    mean = diagnosis.findings["mean"]
    is_left = mean.flagged and mean.pattern is Pattern.PERIODS and not for_mean(diagnosis)
    return is_left or proposal.starts_with_errors or not proposal.steps


def _changes(proposal: Proposal, lead: str) -> str:
    if not proposal.steps:
        return ""
    steps = [", or else ".join(remedy.name for remedy in step) for step in proposal.steps]
    text = f"{lead} {', and then '.join(steps)}."
    has_rows = all(proposal.has_line(remedy) for step in proposal.steps for remedy in step)
    return f"{text} {_POINTER}" if has_rows else text


def _intervals(diagnosis: Diagnosis) -> str:
    """Whether to take the intervals from `estimates()`, where they would do better."""
    fit, causes, estimates = diagnosis.fit, {*diagnosis.causes}, estimates_of(diagnosis)
    left = causes - {*handled(diagnosis), "mean"}
    # A generalized model's own errors rest on its distribution; those of least squares hardly do.
    if not fit.kind.has_family or not has_plain_errors(fit):
        left -= {"shape"}
    if periods_with_effects(diagnosis) and has_plain_errors(fit):
        left.add("mean")
    if (not left and has_plain_errors(fit)) or np.isnan(estimates.robust.df).all():
        return ""
    if "dependence" in causes and "dependence" not in estimates.allows_for:
        return ""
    if left:
        return "Take the robust intervals from estimates()."
    if estimates.outdo_printed:
        return "Take the robust intervals from estimates(), in place of the printed ones."
    is_handled = bool(causes) and causes == {*handled(diagnosis)}
    return "The coefficients need none." if is_handled and not estimates.rests_on else ""


def _lone_cluster(diagnosis: Diagnosis) -> str:
    """With one treated cluster, the data hold no estimate of how much such a cluster varies."""
    if not diagnosis.causes and not diagnosis.fit.inference.clusters:
        return ""
    estimates = estimates_of(diagnosis)
    if estimates.method is None or not estimates.method.clusters:
        return ""
    for place, lone in estimates.rests_on.items():
        if lone.factor is not None and not lone.is_own_effect:
            term, factor = label_text(estimates.terms[place]), label_text(lone.factor)
            return (
                f"For {term}, which rests on {factor} {label_text(lone.label)} alone, permute the "
                f"treatment: give it to each other {factor} in turn, and see where the real "
                "estimate ranks."
            )
    return ""
