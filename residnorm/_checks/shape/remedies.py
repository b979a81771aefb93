"""Errors that are not normal call for a robust fit, or for another distribution."""

from residnorm._checks.changes import robust_errors
from residnorm._checks.changes.garch import for_a_series
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.recipe import Estimator, Recipe

# With 4 to 6, the intervals of these fits cover 2 to 6 points less than those of least squares.
_ROWS_FOR_A_COEFFICIENT = 10
ROBUST_FIT = Remedy(
    "a robust fit", Recipe(estimator=Estimator.ROBUST), "It gives far rows less weight."
)
_MEDIAN = Remedy(
    "median regression",
    Recipe(estimator=Estimator.MEDIAN),
    "It describes the median rather than the mean, and assumes no shape.",
)


def for_shape(diagnosis: Diagnosis) -> list[Remedy]:
    finding = diagnosis.findings["shape"]
    if not suits_other_fits(diagnosis):
        return []
    return [_MEDIAN] if finding.skew else [ROBUST_FIT, _MEDIAN] if finding.tails > 0 else []


def suits_other_fits(diagnosis: Diagnosis) -> bool:
    fit, plain = diagnosis.fit, diagnosis.plain
    # Their standard errors allow for no ties, and would take the place of robust ones.
    if fit.kind != kinds.REGRESSION or not fit.inference.is_plain or plain.is_discrete:
        return False
    # They would need a dummy for each unit, and then take hundreds of times as long as the fit.
    return plain.n_fit >= _ROWS_FOR_A_COEFFICIENT * plain.rank and not plain.units


def for_innovations(diagnosis: Diagnosis) -> list[Remedy]:
    """The other distributions that a fit of the arch package can assume."""
    student = Remedy("Student's t errors", Recipe(keywords=(("dist", '"t"'),)))
    skewed = Remedy("skewed t errors", Recipe(keywords=(("dist", '"skewt"'),)))
    if diagnosis.fit.assumed:
        return [skewed]
    return [skewed, student] if diagnosis.findings["shape"].skew else [student, skewed]


REMEDIES = {
    **dict.fromkeys(kinds.LEAST_SQUARES, for_shape),
    kinds.GENERALIZED: robust_errors.for_spread,
    kinds.SERIES: for_a_series,
    kinds.VOLATILITY: for_innovations,
}
