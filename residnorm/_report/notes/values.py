"""Notes on the values say what piles, rounding, pairs and small samples hide."""

from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._report.formatting import pvalue_phrase
from residnorm._verdict.verdict import BatteryVerdict

#: Below this, the verdict finds Gumbel or Laplace errors less than half of the time.
LITTLE_POWER_BELOW_DF = 30


def from_reading(diagnosis: Diagnosis) -> list[str]:
    """What was noted as the data were read, less advice on a grid that has since been tried."""
    notes, rounding = diagnosis.fitted.notes, diagnosis.rounding
    if rounding is None or diagnosis.fit.kind is kinds.SAMPLE or not rounding.distorts:
        return list(notes)
    # If `resolution` would remove the rejection, another note says so.
    is_tried = diagnosis.findings["shape"].flagged and not diagnosis.parts
    return [note for note in notes if not (is_tried and note in rounding.advice)]


def piles(diagnosis: Diagnosis) -> list[str]:
    return [
        f"{counted(pile.count, 'value')} ({pile.share:.0%}) are exactly {pile.value:g}, the "
        f"{'least' if pile.is_floor else 'greatest'}. No transformation can spread such a pile."
        for pile in diagnosis.piles
    ]


def rounding(diagnosis: Diagnosis) -> list[str]:
    if (rounded := diagnosis.rounded) is None:
        return []
    return [
        f"Rounding causes the rejection: with resolution={rounded.unit:.6g} there is no evidence "
        f"against normality ({pvalue_phrase(rounded.pvalue)})."
    ]


def pairs(diagnosis: Diagnosis) -> list[str]:
    verdict = diagnosis.verdict
    if not isinstance(verdict, BatteryVerdict) or not verdict.fixes("skewness"):
        return []
    return ["The residuals come in pairs of opposite sign, so they cannot show skewness."]


def little_power(diagnosis: Diagnosis) -> list[str]:
    df = diagnosis.fitted.projection.df_resid
    if df >= LITTLE_POWER_BELOW_DF or diagnosis.causes or diagnosis.named or diagnosis.deciding:
        return []
    if not any(finding.tested for finding in diagnosis.findings.values()):
        return []
    return [f"With {df} residual degrees of freedom, the sample is too small to detect much."]
