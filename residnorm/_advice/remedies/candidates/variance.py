"""Unequal variance is met by weights, or by standard errors that allow for it."""

import math

import numpy as np

from residnorm._advice.remedies.candidates import errors, series
from residnorm._advice.remedies.candidates.transforms import is_one_column, spans_a_ratio
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern
from residnorm._fit.quantile_observations import QuantileObservations
from residnorm._fit.recipe import Recipe, Weights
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
    robust = errors.for_spread(diagnosis)
    if diagnosis.findings["variance"].pattern is Pattern.VOLATILITY:
        return [series.garch(diagnosis, "It forecasts the spread."), *robust]
    fit, spread = diagnosis.fit, diagnosis.model.allowed.variance
    # On a weighted fit, more weights could only repeat its own, or undo them.
    if spread is None or fit.observations.row_scale is not None:
        return robust
    # Estimated weights are never quite right, and need robust errors as well.
    if errors.has_plain_errors(fit) and not robust:
        return []
    cov_type = errors.for_least_squares(fit) if robust else ""
    return [
        Remedy(name, Recipe(weights=(weights,), cov_type=cov_type), _ESTIMATED)
        for name, weights in _weights(diagnosis, spread.sigma)
    ] + robust


def for_own_weights(diagnosis: Diagnosis) -> list[Remedy]:
    """The fit's standard errors take its weights as known, which these are not."""
    observations = diagnosis.fit.observations
    if isinstance(observations, QuantileObservations) and observations.has_class_weights:
        note = "To catch more of the rare class, lower the threshold on its probability instead."
        return [Remedy("the fit without its class weights", Recipe(unweighted=True), note)]
    if diagnosis.estimated_weights is None or not errors.has_plain_errors(diagnosis.fit):
        return []
    recipe = Recipe(unweighted=True, cov_type=errors.for_least_squares(diagnosis.fit))
    return [Remedy("robust standard errors in place of the weights", recipe)]


def separate_variances(diagnosis: Diagnosis) -> list[Remedy]:
    """For `multisample`."""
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
