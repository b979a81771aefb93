"""The next step is the first change that, when tried, removes a cause and adds none."""

from collections.abc import Callable
from dataclasses import dataclass

from residnorm._advice.remedies.cost import is_quick
from residnorm._advice.remedies.proposal import Proposal
from residnorm._advice.remedies.trial import Trial
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy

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
    """With much data no cause ever goes, so a clearly better scale counts too.

    It yields only to another scale that does remove one.
    """
    causes, better_scale, trials = {*diagnosis.causes}, None, list[Trial]()
    for remedy in proposal.steps[:MOST_TRIED]:
        if better_scale and not remedy.recipe.response:
            continue
        if not is_quick(diagnosis, remedy.recipe):
            return NextStep(better_scale, len(trials), is_slow=True)
        trials.append(trial := try_out(remedy))
        if (left := _causes_left(trial, causes)) is None:
            continue
        if left < causes:
            return NextStep(trial, len(trials))
        # Box and Cox's interval needs independent errors.
        if remedy.rules_out_scale and "dependence" not in causes:
            better_scale = better_scale or trial
    return NextStep(better_scale, len(trials), sum(trial.after is None for trial in trials))


def _causes_left(trial: Trial, causes: set[str]) -> set[str] | None:
    """None if the trial failed, or adds a cause."""
    if (after := trial.after) is None:
        return None
    # These findings need no simulation, and often settle it.
    if any(finding.flagged and name not in causes for name, finding in after.searched.items()):
        return None
    return {*after.causes} if {*after.causes} <= causes else None
