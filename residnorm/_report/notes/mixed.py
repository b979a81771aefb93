"""The shape of a mixed model is that of several parts. These notes say how they interact."""

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.mixed.diagnosis import MixedDiagnosis
from residnorm._fit.mixed_parts import ERRORS

# With fewer values, the tests of shape miss even a skewness of one about half of the time.
_FEW_EFFECTS = 30


def notes(diagnosis: Diagnosis) -> list[str]:
    if not isinstance(diagnosis, MixedDiagnosis):
        return []
    flagged = {finding.part for finding in diagnosis.shapes if finding.flagged}
    found = [
        f"The {coarse} include averages of the {fine}, and may owe their shape to those."
        for coarse, fine in diagnosis.nested
        if {coarse, fine} <= flagged
    ]
    effects = [part for part in diagnosis.parts.values() if part.fit.part != ERRORS]
    if diagnosis.parts[ERRORS].verdict.obstacle and flagged:
        found.append("The errors could not be tested apart, so the departure may be theirs.")
    few = [
        part.fitted.projection.n
        for part in effects
        if not part.verdict.obstacle and part.fit.part not in flagged
    ]
    if few and min(few) < _FEW_EFFECTS and not diagnosis.causes:
        found.append(f"With {min(few)} random effects, only a gross departure of theirs can show.")
    return found
