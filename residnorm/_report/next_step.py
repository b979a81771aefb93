"""This module words the next step: the change that was tried, and what it leaves."""

from residnorm._advice.remedies.trials import Remedies
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._report.headline import checks_find
from residnorm._report.views import Section

_HEADING = "Next step"


def next_step_section(diagnosis: Diagnosis, remedies: Remedies) -> Section | None:
    if not diagnosis.causes:
        return None
    trial = remedies.next_step.trial
    if trial is None or trial.after is None:
        return Section(f"{_HEADING}: none", _why_none(diagnosis, remedies))
    change = trial.remedy.name + trial.remedy.gloss
    if {*trial.after.causes} == {*diagnosis.causes}:
        outcome = "It fits clearly better (Box–Cox test), though the same checks fail"
    else:
        outcome = f"With it, {checks_find(trial.after, only=True)}"
    return Section(f"{_HEADING}: {change}", f"{outcome}. refit() makes it.")


def _why_none(diagnosis: Diagnosis, remedies: Remedies) -> str:
    step, proposal = remedies.next_step, remedies.proposal
    if step.is_slow:
        return "Trying changes to this fit is slow, so that is left to remedies()."
    if step.failed == step.tried > 0:
        return "No change could be refitted and checked: remedies() says why."
    if step.tried == 1:
        return "The one new model tried removed no cause, or added one; see remedies()."
    if step.tried:
        return f"Each of {step.tried} new models removed no cause, or added one; see remedies()."
    if not proposal.causes or proposal.has_rows_apart:
        return "The results rest on the named rows: check those against their source first."
    others = "; remedies() has other options" if proposal.remedies else ""
    return (
        diagnosis.why_no_change or f"There is no change of model to try for these findings{others}."
    )
