"""The likeliest remedy, named without trying any."""

from residnorm._advice.impact.handled import handled
from residnorm._advice.impact.impact import Impact
from residnorm._advice.remedies.candidates.proposal import Proposal
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.kinds import Kind
from residnorm._fit.mixed_parts import ERRORS
from residnorm._report.upshot import poorly_clustered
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
_JACKKNIFE = (
    "Too few clusters carry the evidence on {}: take its standard error from refits that each "
    "leave out one cluster (CRV3 in pyfixest)."
)
_FOR_EFFECTS = (
    "Look for outlying groups, or a difference between groups that the formula lacks, in that "
    "part's plot(). Distrust the predicted effects, and normal limits for a new group."
)


def next_step(diagnosis: Diagnosis, impact: Impact) -> list[tuple[str, str]]:
    """A section of the report, or none if there is nothing to mend."""
    proposal, term = Proposal(diagnosis), poorly_clustered(diagnosis, impact)
    if proposal.remedies:
        text = _advice(diagnosis, proposal, errors_hold=not term)
    else:
        text = _in_words(diagnosis, proposal.kind)
    if term:
        text = f"{_JACKKNIFE.format(term)} {text}".strip()
    return [("Next step", text)] if text else []


def _advice(diagnosis: Diagnosis, proposal: Proposal, errors_hold: bool) -> str:
    options = [listed([remedy.name for remedy in option]) for option in proposal.advised]
    mended = handled(diagnosis)
    if mended and len(mended) == len(diagnosis.causes):
        lead = "The coefficients need none. " * errors_hold
        return f"{lead}For a better model, try {options[0]}. {_POINTER}"
    return f"Try {', or else '.join(options)}. {_POINTER}"


def _in_words(diagnosis: Diagnosis, kind: Kind) -> str:
    """Where no line of Python would make the change."""
    left = [cause for cause in diagnosis.causes if cause not in handled(diagnosis)]
    if left and diagnosis.fit.part:
        return "A part cannot be changed alone: see the report on the whole fit."
    if kind is kinds.MIXED and {"variance", "dependence"} & {*left}:
        return _FOR_MIXED_ERRORS
    if left == ["shape"] and diagnosis.findings["shape"].part not in ("", ERRORS):
        return _FOR_EFFECTS
    if left == ["shape"] and kind is kinds.GROUPS:
        return "Compare the groups by ranks, or transform the values."
    return next((_NO_CHANGE_OF_MODEL[cause] for cause in left if cause in _NO_CHANGE_OF_MODEL), "")
