"""Users call Anscombe and Glynn's test here, when they want the kurtosis alone."""

from __future__ import annotations

from typing import Literal

from residnorm._fit.design import DesignLike
from residnorm._inputs.accepted import FittedModel, Values
from residnorm._inputs.options import Resolution, Rng, checked_keywords, one_of, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._inputs.values import not_testable
from residnorm._sources.generalized.residuals import quantile_fitted
from residnorm._verdict.fitted import Fitted
from residnorm._verdict.kurtosis import ALTERNATIVES, KurtosisResult, curve_obstacle, kurtosis_test
from residnorm._verdict.rounding.entry import allow_for_rounding


@checked_keywords
@shared_parameters
def anscombe_glynn(
    data: FittedModel | Values,
    *,
    design: DesignLike | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    nan_policy: Literal["omit", "raise"] = "omit",
    resolution: Resolution = None,
    rng: Rng = 0,
) -> KurtosisResult:
    """Test the kurtosis b2 of residuals, from its exact moments on their design.

    Needs no simulation. Below the lower 5% point, the approximation overstates significance.

    Parameters
    ----------
    data : fitted model or one-dimensional array_like
        A fit, a sample, or a response on `design`.
    design, alternative, nan_policy, resolution, rng

    Returns
    -------
    KurtosisResult

    See Also
    --------
    Design.b2_moments : The moments alone.
    diagnose : Every test, and the other checks.

    References
    ----------
    Anscombe and Glynn (1983), Biometrika 70, 227-234.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.stackloss.load_pandas()
    >>> result = residnorm.anscombe_glynn(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
    >>> round(result.statistic, 3), round(result.moments.mean, 3), round(result.pvalue, 2)
    (3.107, 2.713, 0.46)
    """
    from residnorm._analyses.arguments import read_fit

    one_of(alternative, "alternative", ALTERNATIVES)
    settings = read_options({"nan_policy": nan_policy, "resolution": resolution, "rng": rng})
    fit = read_fit(data, design, nan_policy)
    if fit.kind.has_family:
        fitted: Fitted = quantile_fitted(fit, settings)[2]
        if why := fit.why_unchecked("shape"):
            raise not_testable(fitted.subject, why)
    elif resolution is None:
        fitted = Fitted(fit.observations, fit.observations.residuals())
    else:
        fitted = Fitted(*allow_for_rounding(fit.observations, settings)[:2])
    result = kurtosis_test(fitted.residuals, fitted.errors, alternative, fitted.notes)
    if obstacle := curve_obstacle(result.moments):
        raise not_testable(f"The kurtosis of {fitted.projection.n} residuals", obstacle)
    return result
