"""Diagnose one sample or one fitted model."""

from dataclasses import replace
from typing import Any, Literal, Unpack

from residnorm._analyses.arguments import read_call, read_fit
from residnorm._base.arrays import Floats
from residnorm._checks.diagnosis import Diagnosis
from residnorm._checks.fitted import Fitted
from residnorm._checks.generalized import GeneralizedDiagnosis, quantile_fitted
from residnorm._checks.kurtosis import ALTERNATIVES, KurtosisResult, curve_obstacle, kurtosis_test
from residnorm._inputs.fit import Fit
from residnorm._inputs.observations import Observations
from residnorm._inputs.options import (
    Options,
    Resolution,
    Rng,
    Settings,
    checked_keywords,
    one_of,
    read_options,
)
from residnorm._inputs.ordering import RowValues, with_ordering
from residnorm._inputs.values import not_testable
from residnorm._report.report import Report
from residnorm._rounding.entry import allow_for_rounding


@checked_keywords
def diagnose(
    source: Any = None,
    /,
    data: Any = None,
    *,
    design: Any = None,
    absorb: Any = None,
    weights: RowValues = None,
    predicted: RowValues = None,
    scale: RowValues = None,
    X: Any = None,
    y: RowValues = None,
    time: RowValues = None,
    cluster: RowValues = None,
    **options: Unpack[Options],
) -> Report:
    """Check a model's errors: their mean, variance, dependence and normality.

    The p-values are right for the design. The call takes one of these forms::

        diagnose(fit)                                   # statsmodels, linearmodels, pyfixest, arch
        diagnose(formula, data=frame, absorb=, weights=)
        diagnose(values, design=)                       # a sample, or a response
        diagnose(values, predicted=, scale=)            # forecasts
        diagnose(estimator, X=, y=)                     # scikit-learn

    Parameters
    ----------
    source : fitted model, str or one-dimensional array_like
        A fit, a least-squares formula or a column of `data`, or values.
    data : DataFrame, optional
        The frame of a formula or a column. Without `source`, it is the fit or the values.
    design : Design or array_like of shape (n, p), optional
        The values are then the response or its residuals: both give the same result. A matrix
        is used as given, with no intercept added.
    absorb : label, array_like, or a list of them, optional
        With `data`: factors that have a fixed effect for each level.
    weights : label or array_like, optional
        With `data`: inverse variances, as in WLS. With an estimator: its ``sample_weight``.
    predicted : label or array_like, optional
        Predictions that were not fitted to these rows. A bias counts under the `mean` check.
    scale : float, label or array_like, optional
        The standard deviation claimed for the errors of the predictions, which the
        `dispersion` check and `Report.impact` judge as it stands.
    X, y : array_like, optional
        The rows for a fitted scikit-learn regressor or pipeline. The result is exact for least
        squares on its training rows. Otherwise it is that of `predicted`, and the rows must
        be new to the estimator.
    time, cluster : label or array_like, optional
        A column, an index level, or a value for each row. They let the checks look for serial
        and within-cluster correlation. Without them, a time index, a (unit, time) index,
        absorbed factors and the groups of ``cov_type="cluster"`` are used.
    tests : str or list of str, default "omnibus"
        "core", "omnibus", "all", or names from `available_tests`. The verdict does not
        depend on it.
    method : {"auto", "simulated"}
        "auto" uses tables where the residuals cannot be told from a plain sample.
    alpha : float, default 0.05
        The level of the verdict, the Q-Q band and the outlier test.
    n_resamples : int, optional
        Simulated draws. By default up to 9,999, fewer once the answer is clear, and from a
        large-sample approximation from 5,000 rows. A number is always drawn in full.
    rng : int, Generator or None, default 0
        Results repeat by default; None draws fresh entropy.
    nan_policy : {"omit", "raise"}
    resolution : float or "auto", optional
        The unit that the response was rounded to; "auto" finds the grid, if there is one.
    progress : bool, optional
        By default a bar appears after two seconds.

    Returns
    -------
    Report

    Raises
    ------
    NotTestableError
        If the data are constant, too few, or fitted perfectly.
    UnsupportedModelError
        If the model's residuals have no known null distribution.

    See Also
    --------
    Report : What the result holds.
    multisample : Many small samples, tested together.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.grunfeld.load_pandas().data
    >>> fit = sm.OLS.from_formula("invest ~ value + capital + C(firm)", data).fit()
    >>> report = residnorm.diagnose(fit)
    >>> report.reject, report.shape
    (True, 'heavy-tailed')
    >>> residnorm.diagnose("invest ~ value + capital", data=data, absorb="firm").design
    Design(n=220, df_resid=207)

    Forecasts of the Nile's flow by its first 50 years' mean, with their standard deviation:

    >>> flow = sm.datasets.nile.load_pandas().data.volume
    >>> past, future = flow[:50], flow[50:]
    >>> residnorm.diagnose(future, predicted=past.mean(), scale=past.std()).causes
    ('mean', 'dispersion')
    """
    settings = read_options(options)
    given = {"data": data, "design": design, "absorb": absorb, "weights": weights}
    given |= {"predicted": predicted, "scale": scale, "X": X, "y": y}
    fit = read_call(source, settings.nan_policy, **given)
    return report_on(with_ordering(fit, time, cluster), settings)


@checked_keywords
def anscombe_glynn(
    data: Any,
    *,
    design: Any = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    nan_policy: Literal["omit", "raise"] = "omit",
    resolution: Resolution = None,
    rng: Rng = 0,
) -> KurtosisResult:
    """Test the kurtosis b2 of residuals, from its exact moments on their design.

    Needs no simulation. Below the lower 5% point, the approximation overstates significance.

    Parameters
    ----------
    data, design, nan_policy, resolution, rng
        As in `diagnose`. `rng` matters only with `resolution`.
    alternative : {"two-sided", "greater", "less"}
        "greater" means heavy tails.

    Returns
    -------
    KurtosisResult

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
    one_of(alternative, "alternative", ALTERNATIVES)
    settings = read_options({"nan_policy": nan_policy, "resolution": resolution, "rng": rng})
    fit = read_fit(data, design, nan_policy)
    if fit.generalized is not None:
        fitted: Fitted = quantile_fitted(fit, settings)[2]
        if why := fit.unchecked.get("shape"):
            raise not_testable(fitted.subject, why)
    elif resolution is None:
        fitted = Fitted(fit.observations, fit.observations.residuals())
    else:
        fitted = Fitted(*allow_for_rounding(fit.observations, settings)[:2])
    result = kurtosis_test(fitted.residuals, fitted.errors, alternative, fitted.notes)
    if obstacle := curve_obstacle(result.moments):
        raise not_testable(f"The kurtosis of {fitted.projection.n} residuals", obstacle)
    return result


def observe(data: Any, design: Any, nan_policy: str) -> Observations:
    return read_fit(data, design, nan_policy).observations


def report_on(
    fit: Fit, settings: Settings, column_unit: Floats | None = None, key: int = 0
) -> Report:
    """For one group of a column, `column_unit` and `key` undo rounding as `.summary` does."""
    if fit.generalized is not None:
        return Report(GeneralizedDiagnosis(fit, settings))
    observations, residuals, rounding = allow_for_rounding(
        fit.observations, settings, column_unit=column_unit, key=key
    )
    return Report(Diagnosis(replace(fit, observations=observations), residuals, settings, rounding))
