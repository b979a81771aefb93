"""Predictions that were made elsewhere can be corrected, and so can the scale claimed for them.

A correction is itself an estimate. Errors that depend on one another hold less information than
their number suggests, and the errors along one forecast path hold about that of a single one.
"""

import numpy as np
import scipy

from residnorm._base.arrays import Floats
from residnorm._checks.dependence.row_order import row_order_correlation
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.recipe import Recipe

_NEW_ROWS = "It was fitted to these rows: confirm it on others."
# With fewer, the estimate of the dependence is too rough to say how much the errors tell.
_LEAST_INDEPENDENT_ERRORS = 10


def independent_errors(diagnosis: Diagnosis) -> float:
    """How many independent errors would estimate a bias as well as these do."""
    finding, clusters = diagnosis.findings["dependence"], diagnosis.fit.clusters
    n = diagnosis.plain.n_fit
    correlation = finding.effect if finding.flagged else row_order_correlation(diagnosis)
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


def forecast_errors(diagnosis: Diagnosis) -> tuple[Floats, Floats, Floats]:
    """The errors, the predictions, and the claimed scale or else ones."""
    fit = diagnosis.fit
    assert fit.predictions is not None
    scale = np.ones(len(fit.predictions)) if fit.claimed_scale is None else fit.claimed_scale
    return fit.observations.response - fit.predictions, fit.predictions, scale


def scale_factor(diagnosis: Diagnosis, relative: Floats) -> str:
    """The root mean square of the errors, widened so that normal 95% limits become Student's."""
    quantile = scipy.special.stdtrit(independent_errors(diagnosis), 0.975)
    return f"{np.sqrt(np.mean(relative**2)) * quantile / scipy.special.ndtri(0.975):.3g}"


def rescaled(diagnosis: Diagnosis, relative: Floats) -> Remedy:
    factor = scale_factor(diagnosis, relative)
    return correction(f"{factor} times the claimed scale", "scale", f"{factor} * {{0}}")


def correction(name: str, keyword: str, code: str) -> Remedy:
    return Remedy(name, Recipe(keywords=((keyword, code),)), _NEW_ROWS)
