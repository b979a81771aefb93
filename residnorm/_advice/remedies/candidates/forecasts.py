"""Predictions that were made elsewhere can be corrected, and so can the scale claimed for them.

A correction is itself an estimate. Errors that depend on one another hold less information than
their number suggests, and the errors along one forecast path hold about that of a single one.
"""

import numpy as np
import scipy

from residnorm._advice.remedies.candidates.variance import nearest_weights
from residnorm._advice.remedies.remedy import Remedy
from residnorm._base.arrays import Floats
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED, Pattern
from residnorm._fit.recipe import Recipe
from residnorm._fit.regressors import Variable

_NEW_ROWS = "It was fitted to these rows: confirm it on others."
# With fewer, the estimate of the dependence is too rough to say how much the errors tell.
_LEAST_INDEPENDENT_ERRORS = 10


def independent_errors(diagnosis: Diagnosis) -> float:
    """How many independent errors would estimate a bias as well as these do."""
    finding, clusters = diagnosis.findings["dependence"], diagnosis.fit.clusters
    n = diagnosis.plain.n_fit
    correlation = finding.effect if finding.flagged else diagnosis.row_order_correlation
    if correlation is None or not correlation > 0:
        return n
    if finding.flagged and finding.is_within_clusters and clusters is not None:
        sizes = clusters.grouping.sizes
        return float(n / (1 + (sizes @ sizes / n - 1) * correlation))
    # A sample's autocorrelation is too small by about this much.
    correlation = min(correlation + (1 + 3 * correlation) / n, 1)
    return n * (1 - correlation) / (1 + correlation)


def tell_too_little(diagnosis: Diagnosis) -> bool:
    """Whether their dependence leaves these errors unable to support any correction."""
    return independent_errors(diagnosis) < min(_LEAST_INDEPENDENT_ERRORS, diagnosis.plain.n_fit)


def for_mean(diagnosis: Diagnosis) -> list[Remedy]:
    if tell_too_little(diagnosis):
        return []
    errors, predicted, scale = _errors(diagnosis)
    bias = np.average(errors, weights=scale**-2)
    code = f"({{0}} {'+' if bias > 0 else '-'} {abs(bias):.4g})"
    found = [(_setting("removing the bias", "predicted", code), errors - bias)]
    for degree, curve in ((1, "line"), (2, "parabola")):
        if len(np.unique(predicted)) > 2 * degree + 2:
            fitted = np.polyfit(predicted, predicted + errors, degree, w=1 / scale)
            code = f"np.polyval([{', '.join(f'{c:.8g}' for c in fitted)}], {{0}})"
            remedy = _setting(f"recalibrating the predictions by a {curve}", "predicted", code)
            found.append((remedy, predicted + errors - np.polyval(fitted, predicted)))
    if diagnosis.findings["mean"].pattern is not Pattern.INTERCEPT:
        found = found[1:] + found[:1]
    if "dispersion" not in diagnosis.causes:
        return [remedy for remedy, _ in found]
    # The right scale depends on which correction is made.
    both = (remedy.then(_rescaled(diagnosis, left / scale)) for remedy, left in found)
    return [remedy for remedy in both if remedy]


def for_dispersion(diagnosis: Diagnosis) -> list[Remedy]:
    if tell_too_little(diagnosis) or "mean" in diagnosis.causes:
        return []
    errors, _, scale = _errors(diagnosis)
    return [_rescaled(diagnosis, errors / scale)]


def for_variance(diagnosis: Diagnosis) -> list[Remedy]:
    errors, predicted, scale = _errors(diagnosis)
    spread = diagnosis.model.allowed.variance
    if spread is None or diagnosis.findings["variance"].term != FITTED:
        return []
    nearest = nearest_weights(Variable("predicted", predicted), 2 * np.log(spread.sigma))
    if nearest is None or tell_too_little(diagnosis):
        return []
    template, weights = nearest
    factor = _factor(diagnosis, errors * np.sqrt(weights) / scale)
    code = f"{factor} * {{0}} / np.sqrt({template.format('predicted')})"
    return [_setting("a scale that follows the predictions", "scale", code)]


def _errors(diagnosis: Diagnosis) -> tuple[Floats, Floats, Floats]:
    """The errors, the predictions, and the claimed scale or else ones."""
    fit = diagnosis.fit
    assert fit.predictions is not None
    scale = np.ones(len(fit.predictions)) if fit.claimed_scale is None else fit.claimed_scale
    return fit.observations.response - fit.predictions, fit.predictions, scale


def _factor(diagnosis: Diagnosis, relative: Floats) -> str:
    """Their root mean square, widened so that normal 95% limits become Student's."""
    quantile = scipy.special.stdtrit(independent_errors(diagnosis), 0.975)
    return f"{np.sqrt(np.mean(relative**2)) * quantile / scipy.special.ndtri(0.975):.3g}"


def _rescaled(diagnosis: Diagnosis, relative: Floats) -> Remedy:
    factor = _factor(diagnosis, relative)
    return _setting(f"{factor} times the claimed scale", "scale", f"{factor} * {{0}}")


def _setting(name: str, keyword: str, code: str) -> Remedy:
    return Remedy(name, Recipe(keywords=((keyword, code),)), _NEW_ROWS)
