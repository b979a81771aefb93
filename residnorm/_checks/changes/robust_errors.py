"""Robust standard errors are a remedy that changes the intervals, and keeps the estimates.

The report's table has them from `estimates()`. These lines are for those who need a fit.
"""

import math

from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.remedy import Remedy
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe

_NOTE = (
    "They keep the estimates, and do not mend prediction intervals. Prefer the intervals of "
    "estimates(), which also allow for how few rows or clusters a coefficient rests on."
)
# Andrews (1991): the constant for Bartlett's kernel, and his cap on the correlation.
_BARTLETT, _MOST_CORRELATION = 1.1447, 0.97


def for_least_squares(fit: Fit) -> str:
    """The covariance to propose. HC3 divides by 1 - leverage, so no row may be fitted exactly."""
    projection = fit.observations.projection
    return "HC3" if projection.n == projection.n_rows else "HC1"


def for_spread(diagnosis: Diagnosis) -> list[Remedy]:
    """Robust errors, unless the fit has some already, or needs some that allow for dependence."""
    fit = diagnosis.fit
    if not fit.inference.is_plain or "dependence" in diagnosis.causes:
        return []
    # statsmodels computes HC0 for any model but least squares, whatever is asked.
    cov_type = "HC0" if fit.kind.has_family else for_least_squares(fit)
    return [Remedy("robust standard errors", Recipe(cov_type=cov_type), _NOTE)]


def for_dependence(diagnosis: Diagnosis) -> list[Remedy]:
    fit, finding = diagnosis.fit, diagnosis.findings["dependence"]
    time, clusters = fit.time, fit.clusters
    # These allow for some dependence already, which new ones might not.
    if fit.inference.clusters or fit.inference.cov_type == "HAC":
        return []
    if clusters is not None and (time is None or time.units or finding.is_within_clusters):
        name = f"standard errors clustered by {clusters.name}"
        return [Remedy(name, Recipe(cov_type="cluster"), _NOTE)]
    if time is None:
        return []
    n, rho = len(time.steps), min(abs(finding.effect), _MOST_CORRELATION)
    lags = finding.lag * math.ceil(_BARTLETT * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3))
    recipe = Recipe(cov_type="HAC", max_lag=max(min(lags, n // 4), 1))
    return [Remedy("HAC standard errors", recipe, _NOTE)]
