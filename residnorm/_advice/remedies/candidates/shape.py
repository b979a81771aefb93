"""Errors that are not normal may come from rounding, a pile or a few rows, or need a robust fit."""

from residnorm._advice.remedies.candidates.errors import has_plain_errors
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit import kinds
from residnorm._fit.recipe import Estimator, Recipe

# With 4 to 6, the intervals of these fits cover 2 to 6 points less than those of least squares.
_ROWS_FOR_A_COEFFICIENT = 10
_ROBUST = Remedy(
    "a robust fit", Recipe(estimator=Estimator.ROBUST), "It gives far rows less weight."
)
_MEDIAN = Remedy(
    "median regression",
    Recipe(estimator=Estimator.MEDIAN),
    "It describes the median rather than the mean, and assumes no shape.",
)


def for_shape(diagnosis: Diagnosis) -> list[Remedy]:
    finding = diagnosis.findings["shape"]
    if diagnosis.modes or not _suits_other_fits(diagnosis):
        return []
    return [_MEDIAN] if finding.skew else [_ROBUST, _MEDIAN] if finding.tails > 0 else []


def _suits_other_fits(diagnosis: Diagnosis) -> bool:
    fit, plain = diagnosis.fit, diagnosis.plain
    # Their standard errors allow for no ties, and would take the place of robust ones.
    if fit.kind is not kinds.REGRESSION or not has_plain_errors(fit) or plain.is_discrete:
        return False
    # They would need a dummy for each unit, and then take hundreds of times as long as the fit.
    return plain.n_fit >= _ROWS_FOR_A_COEFFICIENT * plain.rank and not plain.units


def for_rows(diagnosis: Diagnosis) -> list[Remedy]:
    """Comparisons, for the outliers that the report names. Neither is ever the next step."""
    rows = tuple(sorted(diagnosis.named.positions.tolist()))
    note = "This only shows what those rows do to the fit. Check them against their source."
    without = Remedy(
        f"leaving out {counted(len(rows), 'outlying row')}", Recipe(dropped=rows), note
    )
    return [_ROBUST, without] if _suits_other_fits(diagnosis) else [without]


def for_rounding(diagnosis: Diagnosis) -> list[Remedy]:
    assert diagnosis.rounded is not None
    unit, note = diagnosis.rounded.unit, "It changes the test, and not the fit."
    return [Remedy(f"resolution={unit:.6g}", Recipe(resolution=unit), note)]


def two_part(diagnosis: Diagnosis) -> Remedy:
    values = " or ".join(f"{pile.value:g}" for pile in diagnosis.piles)
    note = (
        f"This is the part for the other rows. The second part is a logit of whether the response "
        f"is {values}. If the pile hides values beyond it, fit a censored (Tobit) model."
    )
    return Remedy("a two-part model", Recipe(piles=diagnosis.piles), note)
