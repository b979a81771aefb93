"""For errors that are not normal: rounding, outlying rows, robust fits and other families."""

import numpy as np

from residnorm._advice.remedies.candidates.transforms import is_transformed
from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy
from residnorm._base.errors import counted
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import Pattern
from residnorm._diagnosis.shape import normality as shape
from residnorm._verdict.fitted import outlying_rows

_LARGEST_COUNT = 1000
# A row or two this far out are worth a look, even if more is wrong than they are.
_GROSS_OUTLIER, _MOST_GROSS_OUTLIERS = 1e-6, 2


def for_shape(diagnosis: Diagnosis) -> list[Remedy]:
    if rounded := diagnosis.rounded:
        note = "It changes the test, and not the fit."
        return [Remedy(f"resolution={rounded.unit:.6g}", Recipe(resolution=rounded.unit), note)]
    words = diagnosis.findings["shape"].shape
    robust = Remedy(
        "a robust fit", Recipe(estimator=Estimator.ROBUST), "It gives far rows less weight."
    )
    note = "It describes the median rather than the mean, and assumes no shape."
    median = Remedy("median regression", Recipe(estimator=Estimator.MEDIAN), note)
    if diagnosis.outlying:
        return [robust, *without_outliers(diagnosis)]
    fits = [median] if "skewed" in words else [robust, median] if "heavy" in words else []
    return fits + without_outliers(diagnosis)


def without_outliers(diagnosis: Diagnosis) -> list[Remedy]:
    model = diagnosis.behind("shape").shape_model
    # The rows of a mixed model's effects are its groups.
    if model.n_fit != diagnosis.plain.n_fit:
        return []
    if diagnosis.outlying:
        rows = diagnosis.outlying.rows
    else:
        places = outlying_rows(*shape.tested_residuals(model), _GROSS_OUTLIER)[0]
        rows = np.arange(model.n_fit)[model.tested_rows][places]
        if not 0 < len(rows) <= _MOST_GROSS_OUTLIERS:
            return []
    note = "Check those rows first: drop only what is wrongly recorded, and report it."
    name = f"leaving out {counted(len(rows), 'outlying row')}"
    return [Remedy(name, Recipe(dropped=tuple(sorted(rows.tolist()))), note)]


def for_piles(diagnosis: Diagnosis) -> list[Remedy]:
    values = " or ".join(f"{pile.value:g}" for pile in diagnosis.piles)
    note = (
        f"This is the part for the other rows. The second part is a logit of whether the response "
        f"is {values}. If the pile hides values beyond it, fit a censored (Tobit) model."
    )
    two_part = Remedy("a two-part model", Recipe(piles=diagnosis.piles), note)
    return [two_part, *families(diagnosis)]


def families(diagnosis: Diagnosis) -> list[Remedy]:
    """Those whose range holds the response, if the errors look like theirs."""
    fit, findings = diagnosis.fit, diagnosis.findings
    y = fit.observations.response
    if not fit.observations.is_recorded or is_transformed(fit.origin.response_name) or y.min() < 0:
        return []
    at_zero = any(pile.value == 0 for pile in diagnosis.piles)
    if y.max() <= 1 and (y.max() > 0.5 or at_zero):
        if np.isin(y, (0, 1)).all():
            return [Remedy("logistic regression", Recipe(estimator=Estimator.FRACTIONAL))]
        recipe = Recipe(estimator=Estimator.FRACTIONAL, cov_type="HC0")
        return [Remedy("a fractional logit", recipe, "If the response is a proportion.")]
    spreads = (
        findings["variance"].flagged and findings["variance"].pattern is not Pattern.VOLATILITY
    )
    if not (at_zero or spreads or "right-skewed" in findings["shape"].shape):
        return []
    note = "It models the log of the mean, and keeps the response's own scale."
    found = []
    is_count = y.max() < _LARGEST_COUNT and (y == y.round()).all() and y.min() <= 0.2 * y.mean()
    # Weights of least squares are relative, and a count model would take them for exposures.
    if is_count and fit.observations.row_scale is None:
        counts = "If the response is a count."
        found = [
            Remedy(
                "a negative binomial model", Recipe(estimator=Estimator.NEGATIVE_BINOMIAL), counts
            )
        ]
        if np.var(diagnosis.plain.residuals * diagnosis.plain.unit) < 2 * y.mean():
            found.insert(0, Remedy("a Poisson model", Recipe(estimator=Estimator.POISSON), counts))
    if y.min() > 0:
        return [*found, Remedy("a gamma model", Recipe(estimator=Estimator.GAMMA), note)]
    recipe = Recipe(estimator=Estimator.POISSON, cov_type="HC0")
    return found or [Remedy("Poisson pseudo-likelihood", recipe, note + " Zeros are allowed.")]
