"""The next step is the first change that, when tried, removes a cause and adds none."""

from collections.abc import Callable
from dataclasses import dataclass

from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._advice.remedies.cost import is_quick
from residnorm._advice.remedies.remedy import Remedy
from residnorm._advice.remedies.trial import Trial
from residnorm._diagnosis.diagnosis import Diagnosis

# Each further try makes the report slower, and a change that passes by chance likelier.
MOST_TRIED = 3


@dataclass(frozen=True)
class NextStep:
    """This is the outcome of the report's trials. `trial` is None if no change qualified."""

    trial: Trial | None = None
    tried: int = 0
    #: Of those, how many could not be refitted and checked.
    failed: int = 0
    #: The likeliest change that is left was not tried, since that would be slow.
    is_slow: bool = False


def next_step(
    diagnosis: Diagnosis, proposal: Proposal, try_out: Callable[[Remedy], Trial]
) -> NextStep:
    candidates, failed = proposal.steps[:MOST_TRIED], 0
    for tried, remedy in enumerate(candidates):
        if not is_quick(diagnosis.fit, remedy.recipe):
            return NextStep(tried=tried, is_slow=True)
        if _qualifies(trial := try_out(remedy), {*diagnosis.causes}):
            return NextStep(trial, tried + 1)
        failed += trial.after is None
    return NextStep(tried=len(candidates), failed=failed)


def _qualifies(trial: Trial, causes: set[str]) -> bool:
    if (after := trial.after) is None:
        return False
    # These findings need no simulation, and often settle it.
    if any(finding.flagged and name not in causes for name, finding in after.searched.items()):
        return False
    # With much data no cause ever goes, so a scale that is clearly better need remove none.
    # Box and Cox's interval, which says so, needs independent errors.
    is_better_scale = trial.remedy.rules_out_scale and "dependence" not in causes
    return {*after.causes} < causes or ({*after.causes} == causes and is_better_scale)
