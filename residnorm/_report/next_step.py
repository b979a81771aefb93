"""This module words the next step: the change that was tried, and what it leaves."""

from residnorm._advice.remedies.candidates.forecasts import tell_too_little
from residnorm._advice.remedies.trials import Remedies
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.recipe import LOG_LINKS
from residnorm._report.headline import checks_find


def next_step_text(diagnosis: Diagnosis, remedies: Remedies) -> str:
    """Empty for a clean report."""
    if not diagnosis.causes:
        return ""
    step, proposal = remedies.next_step, remedies.proposal
    if step.trial is not None and step.trial.after is not None:
        remedy, after = step.trial.remedy, step.trial.after
        is_new_link = remedy.recipe.estimator in LOG_LINKS and not diagnosis.fit.kind.has_family
        change = remedy.name + (" for the log of the mean" if is_new_link else "")
        text = f"With {change}, {checks_find(after, still=True)}. refit() makes that change."
        if {*after.causes} == {*diagnosis.causes}:
            return f"Box and Cox's interval rules out the present scale. {text}"
        return text
    if step.is_slow:
        return "Refits of this model are slow, so this report names none. remedies() tries them."
    if step.tried:
        changes = counted(step.tried, "change")
        return f"Of {changes} tried, none removes a cause without adding one; see remedies()."
    if not proposal.causes:
        return "No change was tried, since the findings rest on the rows named above."
    if diagnosis.fit.kind.is_out_of_sample and tell_too_little(diagnosis):
        return "These errors depend too much on one another to estimate a correction from."
    if diagnosis.fit.part:
        return "A part cannot be changed alone: see the report on the whole fit."
    return "No change to the model was found to try" + (
        "; see remedies()." if proposal.remedies else "."
    )
