"""Weights and robust standard errors, for unequal variance."""

import math

import numpy as np

from residnorm._advice.remedies.candidates.transforms import is_one_column
from residnorm._advice.remedies.recipe import Estimator, Recipe, Remedy, Weights
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern
from residnorm._fit.regressors import Factor, Variable

_MOST_LEVELS_WEIGHTED = 12
# Weights from fewer rows than this flatten the tails, and make the intervals too short.
_LEAST_ROWS_FOR_A_WEIGHT = 20
_LEAST_SHARE_EXPLAINED = 0.1
_ESTIMATED = "The weights were estimated from these rows."


def for_variance(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["variance"]
    robust = robust_errors(diagnosis)
    if finding.pattern is Pattern.VOLATILITY:
        note = "It forecasts the spread. Needs the arch package."
        return [Remedy("a GARCH model", Recipe(estimator=Estimator.GARCH), note), *robust]
    spread = diagnosis.model.allowed.variance
    if spread is None or fit.predictions is not None:
        return robust
    if finding.pattern is Pattern.BY_GROUP:
        factors = [*fit.regressors.factors, *filter(None, [fit.clusters])]
        named = [factor for factor in factors if factor.name == finding.term]
        return [r for factor in named[:1] for r in _by_level(factor, spread.sigma)] + robust

    log_variance = 2 * np.log(spread.sigma)
    usable = list(filter(is_one_column, fit.regressors.variables))
    variables = [v for v in usable if v.name == finding.term]
    if finding.term == FITTED:
        closest = sorted(usable, key=lambda v: -abs(v.standardized() @ log_variance))
        variables = [diagnosis.plain.fitted, *closest[:1]]
    elif not variables and fit.time is not None and finding.term == fit.time.name:
        variables = [Variable(fit.time.name, fit.time.steps * 1.0)]
    return [r for variable in variables for r in smooth_weights(variable, log_variance)] + robust


def robust_errors(diagnosis: Diagnosis) -> list[Remedy]:
    """None if the fit has some already, which these would only displace."""
    fit = diagnosis.fit
    if (
        fit.inference.cov_type not in ("nonrobust", "fixed scale")
        or "dependence" in diagnosis.causes
    ):
        return []
    note = "They mend confidence intervals, but not prediction intervals."
    # statsmodels computes HC0 for any model but least squares, whatever is asked.
    cov_type = "HC3" if fit.generalized is None else "HC0"
    return [Remedy("robust standard errors", Recipe(cov_type=cov_type), note)]


def separate_variances(diagnosis: Diagnosis) -> list[Remedy]:
    """For `multisample`."""
    is_by_group = diagnosis.findings["variance"].pattern is Pattern.BY_GROUP
    return [Remedy("equal_var=False", Recipe(keywords=(("equal_var", "False"),)))] * is_by_group


def _by_level(factor: Factor, sigma: Floats) -> list[Remedy]:
    groups = factor.grouping
    if factor.size > _MOST_LEVELS_WEIGHTED or groups.sizes.min() < _LEAST_ROWS_FOR_A_WEIGHT:
        return []
    weights = groups.sizes / np.bincount(groups.codes, sigma**2)
    rows = np.unique(groups.codes, return_index=True)[1]
    levels = tuple(zip(rows.tolist(), (weights / weights.max()).tolist(), strict=True))
    recipe = Recipe(weights=(Weights(factor.name, levels=levels),))
    return [Remedy(f"a weight for each level of {factor.name}", recipe, _ESTIMATED)]


def smooth_weights(variable: Variable, log_variance: Floats) -> list[Remedy]:
    """The short formula that comes nearest to the fitted spread, unless it hardly follows it."""
    x, n = variable.values, len(log_variance)
    if not np.ptp(x):
        return []
    centred = log_variance - log_variance.mean()

    def fitted_to(values: Floats) -> tuple[float, float]:
        """The deviance left, and a round slope within a standard error of the best."""
        values = values - values.mean()
        slope = float(values @ centred / (values @ values))
        error = math.sqrt(2 / (values @ values))
        rounded = (round(slope, digits) for digits in range(300))
        slope = next((r for r in rounded if r and abs(r - slope) <= error), slope)
        return float(np.sum((centred - slope * values) ** 2)) / 2, slope

    left, slope = fitted_to(x)
    shifted = _shifted(x.mean(), x.std()) if abs(slope * x.mean()) > 10 else "{0}"
    options = [(left, f"np.exp({-slope:g} * {shifted})")]
    if x.min() > 0 and x.max() > 1.2 * x.min():
        left, slope = fitted_to(np.log(x))
        options.append((left - 1, f"{{0}} ** {-slope!r}"))
    if variable.distinct > 2:
        z = variable.standardized()
        curve, line, _ = np.linalg.lstsq(np.column_stack([z * z, z, z**0]), centred, rcond=None)[0]
        if abs(line) < 6 * abs(curve):
            centre = x.mean() - x.std() * line / (2 * curve)
            left, slope = fitted_to((x - centre) ** 2)
            template = f"np.exp({-slope:g} * {_shifted(centre, x.std())} ** 2)"
            options.append((left + math.log(n), template))
    if min(options)[0] > (1 - _LEAST_SHARE_EXPLAINED) * float(centred @ centred) / 2:
        return []
    term = "the fitted values" if variable.name == FITTED else variable.name
    recipe = Recipe(weights=(Weights(variable.name, min(options)[1]),))
    return [Remedy(f"weights from {term}", recipe, _ESTIMATED)]


def _shifted(centre: float, spread: float) -> str:
    centre = round(float(centre), 2 - math.floor(math.log10(spread)))
    return f"({{0}} {'-' if centre >= 0 else '+'} {abs(centre)!r})"
