"""A wrong mean is mended by terms: an intercept, a curve in a regressor, or an interaction."""

import math

import numpy as np

from residnorm._advice.estimates.estimates import estimates_of
from residnorm._advice.remedies.candidates.transforms import can_be_logged, is_one_column
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern
from residnorm._diagnosis.mean.curves import MissingTerm
from residnorm._diagnosis.mean.periods import by_period, trends
from residnorm._diagnosis.model import Model
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import is_nested
from residnorm._fit.recipe import SPLINE_DF, Form, Recipe
from residnorm._fit.regressors import Variable

# A coefficient for each value, or a spline's, needs about this many rows behind it.
_ROWS_FOR_A_COEFFICIENT = 3


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    finding = diagnosis.findings["mean"]
    pattern, names = finding.pattern, finding.factors or (finding.term,)
    if pattern is Pattern.INTERCEPT:
        return [Remedy("an intercept", Recipe(intercept=True))]
    # A curve in the fitted values points to no regressor, so one is sought.
    if finding.term == FITTED:
        terms = [t for t in estimates_of(diagnosis).missing_terms if _gains(diagnosis.plain, t)]
        if not terms:
            return []
        pattern, names = terms[0].pattern, tuple(part.name for part in terms[0].parts)
    if pattern is Pattern.PERIODS:
        return _for_periods(diagnosis.fit)
    variables = [v for v in diagnosis.fit.regressors.variables if v.name in names]
    curves = _curves(diagnosis.plain, variables)
    if pattern is Pattern.INTERACTION:
        first, second = names
        product = Remedy(f"the interaction {first}:{second}", Recipe(products=((first, second),)))
        if variables[1:] and diagnosis.plain.spans(variables[0].values * variables[1].values):
            return curves[:2]
        # Where two regressors go together, their product stands in for a curve in either.
        return [product, *curves[:2]]
    if pattern is Pattern.IDENTIFIER and is_one_column(variables[0]):
        labels = Remedy(f"C({names[0]})", Recipe(forms=((names[0], Form.LABELS),)))
        curves = [remedy for remedy in curves if remedy != labels][:2]
        # Every value of a label repeats, where some of a measurement do not.
        repeats = np.unique(variables[0].values, return_counts=True)[1].min() > 1
        return [labels, *curves] if repeats else curves or [labels]
    return curves[:3]


def _for_periods(fit: Fit) -> list[Remedy]:
    """None where the effects would take away a slope, other than that of a trend."""
    assert fit.time is not None
    periods = fit.time.periods
    lost = list(by_period(fit, periods))
    lost += [f.name for f in fit.regressors.factors if f.size > 1 and is_nested(periods, f)]
    if set(lost) - set(trends(fit, periods)):
        return []
    note = f"They take the place of {', '.join(lost)}." if lost else ""
    return [Remedy(f"fixed effects for {periods.name}", Recipe(period_effects=True), note)]


def _gains(model: Model, term: MissingTerm) -> bool:
    """The best of many products may still not be worth its coefficients."""
    if term.pattern is not Pattern.INTERACTION:
        return True
    return _cost(model, term.added.columns) < _cost(model, np.empty((0, model.n_fit)))


def _curves(model: Model, variables: list[Variable]) -> list[Remedy]:
    """The forms that the model does not have yet, best first."""
    options = [
        (_cost(model, columns), Remedy(title, Recipe(forms=((variable.name, form),))))
        for variable in filter(is_one_column, variables)
        for form, title, columns in _forms(model, variable)
        if not model.spans(columns[-1])
    ]
    return [remedy for _, remedy in sorted(options, key=lambda option: option[0])]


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
        knots = np.quantile(z, np.linspace(0, 1, SPLINE_DF - 1)[1:-1])
        basis = np.vstack([z**2, z**3, np.maximum(z - knots[:, None], 0) ** 3])
        forms.append((Form.SMOOTH, f"a spline in {name}", basis))
    elif 3 < variable.distinct <= min(2 * SPLINE_DF, model.n_fit / _ROWS_FOR_A_COEFFICIENT):
        forms.append((Form.LABELS, f"C({name})", 1.0 * (z == np.unique(z)[2:, None])))
    return forms


def _cost(model: Model, columns: Floats) -> float:
    """Schwarz's criterion, were these columns added."""
    basis, residuals = model.projection.project(model.transform(columns)), model.residuals
    left = residuals - np.linalg.lstsq(basis @ basis.T, basis @ residuals, rcond=None)[0] @ basis
    n = len(residuals)
    return n * math.log(max(float(left @ left), 1e-300)) + len(columns) * math.log(n)
