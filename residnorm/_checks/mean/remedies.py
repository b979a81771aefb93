"""A wrong mean is mended by terms: an intercept, a curve in a regressor, or an interaction."""

import math

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.changes.forecasts import (
    correction,
    forecast_errors,
    rescaled,
    tell_too_little,
)
from residnorm._checks.changes.scales import can_be_logged, is_one_column
from residnorm._checks.mean.terms import Pattern, products
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.extension import ALL
from residnorm._diagnosis.model import Model
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import is_nested
from residnorm._fit.periods import by_period, trends
from residnorm._fit.recipe import FITTED, SPLINE_DF, Form, Recipe, truncated_powers
from residnorm._fit.regressors import Variable

# Each coefficient of a spline needs about this many rows behind it.
_ROWS_FOR_A_COEFFICIENT = 3


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    finding, plain = diagnosis.findings["mean"], diagnosis.plain
    if finding.pattern is Pattern.INTERCEPT:
        return [Remedy("an intercept", Recipe(intercept=True))]
    if finding.term == FITTED:
        return _for_fitted(diagnosis)
    if finding.pattern is Pattern.PERIODS:
        return _for_periods(diagnosis.fit)
    names = finding.factors or (finding.term,)
    variables = [v for v in diagnosis.fit.regressors.variables if v.name in names]
    curves = _best_first(_curves(plain, variables))
    if finding.pattern is not Pattern.INTERACTION:
        return curves[:3]
    if variables[1:] and plain.spans(variables[0].values * variables[1].values):
        return curves[:2]
    # Where two regressors go together, their product stands in for a curve in either.
    return [_product(*names), *curves[:2]]


def _for_fitted(diagnosis: Diagnosis) -> list[Remedy]:
    """A curve in the fitted values points to no regressor, so curves and products compete."""
    plain, missing = diagnosis.plain, diagnosis.missing_terms[:1]
    if missing and missing[0].pattern is Pattern.PERIODS:
        return _for_periods(diagnosis.fit)
    variables = [part for term in missing for part in term.parts if isinstance(part, Variable)]
    without = _cost(plain, np.empty((0, plain.n_fit)))
    crossed = [
        (cost, _product(*(part.name for part in term.parts)))
        for term in products(plain, plain.residuals)[0]
        if (cost := _cost(plain, term.columns(plain)(ALL))) < without
    ]
    # One of each kind, and those first whose coefficients can still be read.
    curves = _best_first(_curves(plain, variables))
    splines = [remedy for remedy in curves if remedy.recipe.forms[0][1] is Form.SMOOTH]
    simple = [remedy for remedy in curves if remedy not in splines]
    return [*_best_first(crossed)[:1], *simple[:1], *splines[:1]]


def _product(first: str, second: str) -> Remedy:
    return Remedy(f"the interaction {first}:{second}", Recipe(products=((first, second),)))


def _best_first(options: list[tuple[float, Remedy]]) -> list[Remedy]:
    return [remedy for _, remedy in sorted(options, key=lambda option: option[0])]


def _for_periods(fit: Fit) -> list[Remedy]:
    """Fixed effects for the periods, unless they would take away any slope but a trend's."""
    assert fit.time is not None
    periods = fit.time.periods
    lost = list(by_period(fit, periods))
    lost += [f.name for f in fit.regressors.factors if f.size > 1 and is_nested(periods, f)]
    if set(lost) - set(trends(fit, periods)):
        return []
    note = f"They take the place of {', '.join(lost)}." if lost else ""
    return [Remedy(f"fixed effects for {periods.name}", Recipe(period_effects=True), note)]


def _curves(model: Model, variables: list[Variable]) -> list[tuple[float, Remedy]]:
    """The forms that the model does not have yet, each with its cost."""
    return [
        (_cost(model, columns), Remedy(title, Recipe(forms=((variable.name, form),))))
        for variable in filter(is_one_column, variables)
        for form, title, columns in _forms(model, variable)
        if not model.spans(columns[-1])
    ]


def _forms(model: Model, variable: Variable) -> list[tuple[Form, str, Floats]]:
    """Each with its name, and the columns that it adds."""
    if variable.distinct < 3:
        return []
    name, z = variable.name, variable.standardized()
    forms: list[tuple[Form, str, Floats]] = [(Form.SQUARE, f"the square of {name}", (z * z)[None])]
    if can_be_logged(variable):
        forms.append((Form.LOG, f"the log of {name}", np.log(variable.values)[None]))
    room = model.projection.df_resid / (_ROWS_FOR_A_COEFFICIENT + 1)
    if variable.distinct > 2 * SPLINE_DF and room > SPLINE_DF:
        forms.append((Form.SMOOTH, f"a spline in {name}", truncated_powers(z)))
    return forms


def _cost(model: Model, columns: Floats) -> float:
    """Schwarz's criterion, were these columns added."""
    basis, residuals = model.projection.project(model.transform(columns)), model.residuals
    left = residuals - np.linalg.lstsq(basis @ basis.T, basis @ residuals, rcond=None)[0] @ basis
    n = len(residuals)
    return n * math.log(max(float(left @ left), 1e-300)) + len(columns) * math.log(n)


def for_mixed(diagnosis: Diagnosis) -> list[Remedy]:
    """The terms for a mixed model, in which an interaction with the groups is a random effect."""
    random, pair = diagnosis.fit.random, diagnosis.findings["mean"].factors
    assert random is not None
    if random.groups.name not in pair:
        return for_mean(diagnosis)
    names = [name for name in pair if name != random.groups.name]
    return [Remedy(f"random effects of {name}", Recipe(random_slopes=(name,))) for name in names]


def for_forecasts(diagnosis: Diagnosis) -> list[Remedy]:
    if tell_too_little(diagnosis):
        return []
    errors, predicted, scale = forecast_errors(diagnosis)
    bias = np.average(errors, weights=scale**-2)
    code = f"({{0}} {'+' if bias > 0 else '-'} {abs(bias):.4g})"
    found = [(correction("removing the bias", "predicted", code), errors - bias)]
    for degree, curve in ((1, "line"), (2, "parabola")):
        if len(np.unique(predicted)) > 2 * degree + 2:
            fitted = np.polyfit(predicted, predicted + errors, degree, w=1 / scale)
            code = f"np.polyval([{', '.join(f'{c:.8g}' for c in fitted)}], {{0}})"
            remedy = correction(f"recalibrating the predictions by a {curve}", "predicted", code)
            found.append((remedy, predicted + errors - np.polyval(fitted, predicted)))
    if diagnosis.findings["mean"].pattern is not Pattern.INTERCEPT:
        found = found[1:] + found[:1]
    if "dispersion" not in diagnosis.causes:
        return [remedy for remedy, _ in found]
    # The right scale depends on which correction is made.
    both = (remedy.then(rescaled(diagnosis, left / scale)) for remedy, left in found)
    return [remedy for remedy in both if remedy]


REMEDIES = {
    **dict.fromkeys((*kinds.LEAST_SQUARES, kinds.GENERALIZED), for_mean),
    kinds.MIXED: for_mixed,
    kinds.FORECAST: for_forecasts,
}
