"""Errors that are not normal may come from rounding, a pile or a few rows, or need a robust fit."""

from residnorm._advice.remedies.candidates.errors import has_plain_errors
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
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
    return _other_fits(diagnosis) + without_outliers(diagnosis)


def _other_fits(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["shape"]
    # Their standard errors allow for no ties, and would take the place of robust ones.
    if fit.kind.is_about_shape or not has_plain_errors(fit) or diagnosis.plain.is_discrete:
        return []
    if diagnosis.modes or diagnosis.plain.n_fit < _ROWS_FOR_A_COEFFICIENT * diagnosis.plain.rank:
        return []
    # They would need a dummy for each unit, and then take hundreds of times as long as the fit.
    if diagnosis.plain.units:
        return []
    if diagnosis.outlying:
        return [_ROBUST]
    return [_MEDIAN] if finding.skew else [_ROBUST, _MEDIAN] if finding.tails > 0 else []


def without_outliers(diagnosis: Diagnosis) -> list[Remedy]:
    """A comparison, for the rows that the report names. The report never advises it."""
    if not (named := diagnosis.apart or diagnosis.outlying):
        return []
    rows = tuple(sorted(named.rows.tolist()))
    note = "This only shows what those rows do to the fit. Check them against their source."
    return [Remedy(f"leaving out {counted(len(rows), 'outlying row')}", Recipe(dropped=rows), note)]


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
