"""The likeliest remedy, named without trying any."""

from residnorm._checks.diagnosis import Diagnosis
from residnorm._impact.handled import handled
from residnorm._inputs.mixed_parts import ERRORS
from residnorm._remedies.candidates.proposal import Proposal
from residnorm._remedies.kinds import Kind
from residnorm._report.wording import listed

_POINTER = "remedies() refits and compares the options."
_NO_CHANGE_OF_MODEL = {
    "mean": "Look for the missing term in plot('fitted').",
    "variance": "Model the spread, or use intervals that allow for it.",
    "dependence": "Model the correlation, or use intervals that allow for it.",
    "shape": "Take prediction limits from the errors' own quantiles.",
    "zeros": "Model the zeros apart, with a hurdle model.",
}
_FOR_MIXED_ERRORS = (
    "MixedLM cannot model that. With 30 groups or more, take the fixed effects' intervals from "
    'OLS with cov_type="cluster" and cov_kwds={"groups": fit.model.groups}.'
)
_FOR_EFFECTS = (
    "Look for outlying groups, or a difference between groups that the formula lacks, in that "
    "part's plot(). Distrust the predicted effects, and normal limits for a new group."
)


def next_step(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    """A section of the report, or none if there is nothing to mend."""
    proposal = Proposal(diagnosis)
    if proposal.remedies:
        return [("Next step", f"{_advice(diagnosis, proposal)} {_POINTER}")]
    left = [cause for cause in diagnosis.causes if cause not in handled(diagnosis)]
    if left and proposal.kind is Kind.PART:
        return [("Next step", "A part cannot be changed alone: see the report on the whole fit.")]
    if proposal.kind is Kind.MIXED and {"variance", "dependence"} & {*left}:
        return [("Next step", _FOR_MIXED_ERRORS)]
    if left == ["shape"] and diagnosis.findings["shape"].part not in ("", ERRORS):
        return [("Next step", _FOR_EFFECTS)]
    if left == ["shape"] and proposal.kind is Kind.GROUPS:
        return [("Next step", "Compare the groups by ranks, or transform the values.")]
    texts = [_NO_CHANGE_OF_MODEL[cause] for cause in left if cause in _NO_CHANGE_OF_MODEL]
    return [("Next step", text) for text in texts[:1]]


def _advice(diagnosis: Diagnosis, proposal: Proposal) -> str:
    options = [listed([remedy.name for remedy in option]) for option in proposal.advised]
    mended = handled(diagnosis)
    if mended and len(mended) == len(diagnosis.causes):
        return f"The coefficients need none. For a better model, try {options[0]}."
    return f"Try {', or else '.join(options)}."
