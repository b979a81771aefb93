"""Rounding explains a rejection if the verdict passes once it is undone."""

from dataclasses import replace

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.formatting import pvalue_phrase
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.remedy import Remedy
from residnorm._diagnosis.scores import DECISIVE_PVALUE, least_of
from residnorm._fit.mixed_parts import ERRORS
from residnorm._fit.recipe import Recipe
from residnorm._verdict.rounding.entry import allow_for_rounding
from residnorm._verdict.verdict import pvalue_if_passing

# Below this step, in standard deviations, rounding moves no statistic.
_LEAST_COARSENESS_BLAMED = 0.01


def explain(diagnosis: Diagnosis) -> Explanation | None:
    # In a mixed model only the errors are rounded, and the other parts must pass as they are.
    errors = diagnosis.of_errors
    if [f.part for f in diagnosis.shapes if f.flagged] not in ([""], [ERRORS]):
        return None
    rounding, shape = errors.rounding, errors.findings["shape"]
    if rounding is None or rounding.unit is None or rounding.undone or not shape.flagged:
        return None
    # Noise can tip a close call by chance; a grid too fine to distort gets no credit for it.
    is_close_call = not rounding.distorts and shape.pvalue >= DECISIVE_PVALUE
    if is_close_call or rounding.coarseness < _LEAST_COARSENESS_BLAMED:
        return None
    if (pvalue := _pvalue_unrounded(errors, rounding.unit)) is None:
        return None
    others = [p.verdict for p in diagnosis.parts.values() if p is not errors]
    pvalues = [pvalue, *(verdict.pvalue for verdict in others if not verdict.obstacle)]
    unit, passes = f"{rounding.unit:.6g}", pvalue_phrase(least_of(min(pvalues), len(pvalues)))
    note = "It changes the test, and not the fit."
    return Explanation(
        check="shape",
        cause=f"rounding to {unit}",
        phrase=f"rounding to {unit}",
        restores_normality=True,
        clause=f"rounding to {unit} accounts for the rejection",
        notes=(
            f"Rounding causes the rejection: with resolution={unit} there is no evidence "
            f"against normality ({passes}).",
        ),
        remedies=(Remedy(f"resolution={unit}", Recipe(resolution=rounding.unit), note),),
    )


def _pvalue_unrounded(diagnosis: Diagnosis, unit: float) -> float | None:
    """The shape's p-value once rounding to this unit is undone; None if it still rejects."""
    fit, settings = diagnosis.fit, diagnosis.settings
    undone = replace(settings, resolution=unit)
    observations, residuals, rounding = allow_for_rounding(fit.observations, undone)
    # Past two standard deviations a unit, any shape would pass.
    if rounding.coarseness > 2:
        return None
    plain = Model(replace(fit, observations=observations), residuals)
    tested, errors = diagnosis.residuals_under(plain.allowing(**diagnosis.model.allowed.by_check))
    return pvalue_if_passing(tested, plain.noise, errors, settings)
