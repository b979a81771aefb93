"""A few outliers can pass for a curve or a skew. The report names them from `Diagnosis.named`."""

from residnorm._base.errors import counted
from residnorm._checks.shape.remedies import ROBUST_FIT, suits_other_fits
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.explanation import Explanation
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Recipe


def explain(diagnosis: Diagnosis) -> Explanation | None:
    """The named rows, with remedies that are only comparisons and never the next step."""
    if not (rows := tuple(sorted(diagnosis.named.positions.tolist()))):
        return Explanation() if diagnosis.named else None
    note = "This only shows what those rows do to the fit. Check them against their source."
    without = Remedy(
        f"leaving out {counted(len(rows), 'outlying row')}", Recipe(dropped=rows), note
    )
    return Explanation(
        remedies=(ROBUST_FIT, without) if suits_other_fits(diagnosis) else (without,)
    )
