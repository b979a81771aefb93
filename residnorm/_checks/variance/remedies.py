"""Unequal variance is met by weights, or by standard errors that allow for it."""

import math

import numpy as np

from residnorm._base.arrays import Floats
from residnorm._checks.changes import robust_errors
from residnorm._checks.changes.forecasts import (
    correction,
    forecast_errors,
    scale_factor,
    tell_too_little,
)
from residnorm._checks.changes.garch import for_a_series, garch
from residnorm._checks.changes.scales import is_one_column, spans_a_ratio
from residnorm._checks.changes.trials import for_trials
from residnorm._checks.variance.spread import Pattern
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit import kinds
from residnorm._fit.recipe import FITTED, Recipe, Weights
from residnorm._fit.regressors import Factor, Variable

# More would make a line too long to read.
_MOST_LEVELS_WEIGHTED = 12
# Weights from fewer rows than this flatten the tails, and make the intervals too short.
_LEAST_ROWS_FOR_A_WEIGHT = 20
# Of the log of the fitted variance: a formula that explains less does not follow it.
_LEAST_SHARE_EXPLAINED = 0.1
# A larger exponent is taken about the mean, so that the weights cannot overflow.
_LARGEST_EXPONENT = 10
_ESTIMATED = "The weights were estimated from these rows, so the standard errors are robust ones."


def for_variance(diagnosis: Diagnosis) -> list[Remedy]:
    robust = robust_errors.for_spread(diagnosis)
    if diagnosis.findings["variance"].pattern is Pattern.VOLATILITY:
        return [garch(diagnosis, "It forecasts the spread."), *robust]
    fit, spread = diagnosis.fit, diagnosis.model.allowed.spread
    # On a weighted fit, more weights could only repeat its own, or undo them.
    if spread is None or fit.observations.row_scale is not None:
        return robust
    # Estimated weights are never quite right, and need robust errors as well.
    if fit.inference.is_plain and not robust:
        return []
    cov_type = robust_errors.for_least_squares(fit) if robust else ""
    return [
        Remedy(name, Recipe(weights=(weights,), cov_type=cov_type), _ESTIMATED)
        for name, weights in _weights(diagnosis, spread.sigma)
    ] + robust


def separate_variances(diagnosis: Diagnosis) -> list[Remedy]:
    """The option of `multisample` that gives each group its own variance."""
    if diagnosis.findings["variance"].pattern is not Pattern.BY_GROUP:
        return []
    return [Remedy("equal_var=False", Recipe(keywords=(("equal_var", "False"),)))]


def _weights(diagnosis: Diagnosis, sigma: Floats) -> list[tuple[str, Weights]]:
    fit, finding = diagnosis.fit, diagnosis.findings["variance"]
    if finding.pattern is Pattern.BY_GROUP:
        factors = [*fit.regressors.factors, *filter(None, [fit.clusters])]
        factor = next((factor for factor in factors if factor.name == finding.term), None)
        return [] if factor is None else _by_level(factor, sigma)

    log_variance, found = 2 * np.log(sigma), []
    usable = list(filter(is_one_column, fit.regressors.variables))
    variables = [v for v in usable if v.name == finding.term]
    if finding.term == FITTED:
        closest = sorted(usable, key=lambda v: -abs(v.standardized() @ log_variance))
        variables = [diagnosis.plain.fitted, *closest[:1]]
    elif not variables and fit.time is not None and finding.term == fit.time.name:
        variables = [Variable(fit.time.name, fit.time.steps * 1.0)]
    for variable in variables:
        if nearest := nearest_weights(variable, log_variance):
            term = "the fitted values" if variable.name == FITTED else variable.name
            found.append((f"weights from {term}", Weights(variable.name, nearest[0])))
    return found


def _by_level(factor: Factor, sigma: Floats) -> list[tuple[str, Weights]]:
    groups = factor.grouping
    if factor.size > _MOST_LEVELS_WEIGHTED or groups.sizes.min() < _LEAST_ROWS_FOR_A_WEIGHT:
        return []
    weights = groups.sizes / np.bincount(groups.codes, sigma**2)
    rows = np.unique(groups.codes, return_index=True)[1]
    levels = tuple(zip(rows.tolist(), (weights / weights.max()).tolist(), strict=True))
    return [(f"a weight for each level of {factor.name}", Weights(factor.name, levels=levels))]


def nearest_weights(variable: Variable, log_variance: Floats) -> tuple[str, Floats] | None:
    """The short formula that comes nearest to the fitted spread, as code and as values."""
    x = variable.values
    if not np.ptp(x):
        return None
    centred = log_variance - log_variance.mean()

    def slope_on(values: Floats) -> float:
        """A round one, within a standard error of the best."""
        values = values - values.mean()
        slope, error = float(values @ centred / (values @ values)), math.sqrt(2 / (values @ values))
        rounded = (round(slope, digits) for digits in range(300))
        return next((r for r in rounded if r and abs(r - slope) <= error), slope)

    # Each has its price in log-likelihood, its code, and the log of the variance that it implies.
    slope = slope_on(x)
    is_far = abs(slope * x.mean()) > _LARGEST_EXPONENT
    code, shifted = _shifted(x, x.mean()) if is_far else ("{0}", x)
    options = [(0.0, f"np.exp({-slope:g} * {code})", slope * shifted)]
    if spans_a_ratio(x):
        slope = slope_on(np.log(x))
        options.append((0.0, f"{{0}} ** {-slope!r}", slope * np.log(x)))
    if variable.distinct > 2:
        z = variable.standardized()
        curve, line, _ = np.linalg.lstsq(np.column_stack([z * z, z, z**0]), centred, rcond=None)[0]
        # The parabola turns within three standard deviations of the mean.
        if abs(line) < 3 * abs(2 * curve):
            code, shifted = _shifted(x, x.mean() - x.std() * line / (2 * curve))
            slope = slope_on(shifted**2)
            template = f"np.exp({-slope:g} * {code} ** 2)"
            options.append((math.log(len(x)), template, slope * shifted**2))
    _, template, implied = min(options, key=lambda o: o[0] + len(x) / 2 * np.var(centred - o[2]))
    if np.var(centred - implied) > (1 - _LEAST_SHARE_EXPLAINED) * np.var(centred):
        return None
    return template, np.exp(-implied)


def _shifted(x: Floats, centre: float) -> tuple[str, Floats]:
    centre = round(float(centre), 2 - math.floor(math.log10(x.std())))
    return f"({{0}} {'-' if centre >= 0 else '+'} {abs(centre)!r})", x - centre


def for_generalized(diagnosis: Diagnosis) -> list[Remedy]:
    return for_trials(diagnosis, "variance") + robust_errors.for_spread(diagnosis)


def for_volatility(diagnosis: Diagnosis) -> list[Remedy]:
    terms = {"q": "another GARCH lag", "o": "an asymmetric term", "p": "another ARCH lag"}
    return [Remedy(name, Recipe(keywords=((order, "{0} + 1"),))) for order, name in terms.items()]


def for_forecasts(diagnosis: Diagnosis) -> list[Remedy]:
    errors, predicted, scale = forecast_errors(diagnosis)
    spread = diagnosis.model.allowed.spread
    if spread is None or diagnosis.findings["variance"].term != FITTED:
        return []
    nearest = nearest_weights(Variable("predicted", predicted), 2 * np.log(spread.sigma))
    if nearest is None or tell_too_little(diagnosis):
        return []
    template, weights = nearest
    factor = scale_factor(diagnosis, errors * np.sqrt(weights) / scale)
    code = f"{factor} * {{0}} / np.sqrt({template.format('predicted')})"
    return [correction("a scale that follows the predictions", "scale", code)]


REMEDIES = {
    **dict.fromkeys(kinds.LEAST_SQUARES, for_variance),
    kinds.GROUPS: separate_variances,
    kinds.GENERALIZED: for_generalized,
    kinds.SERIES: for_a_series,
    kinds.VOLATILITY: for_volatility,
    kinds.FORECAST: for_forecasts,
}
