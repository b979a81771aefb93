"""`diagnose` gives the report on one sample or one fitted model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from residnorm._base.errors import InputError
from residnorm._checks.registry import CHECK_OPTIONS, with_options
from residnorm._fit.design import DesignLike
from residnorm._fit.fit import Fit
from residnorm._fit.ordering import RowValues
from residnorm._inputs.accepted import Data, Factors, FittedModel, Matrix, Values
from residnorm._inputs.options import Options, Settings, also_taking, read_options
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report
from residnorm._sources.registry import diagnosis_of

_SETTING_OF = {"tests": "test_names", "rng": "seed"}


@also_taking(CHECK_OPTIONS)
@shared_parameters
def diagnose(
    source: FittedModel | Report | str | Values | None = None,
    /,
    data: Data | None = None,
    *,
    design: DesignLike | None = None,
    absorb: Factors | None = None,
    weights: RowValues = None,
    predicted: RowValues = None,
    scale: RowValues = None,
    X: Matrix | None = None,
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
    source : fitted model, Report, str or one-dimensional array_like
        A fit, a least-squares formula or a column of `data`, or values. A report, such as
        `Report.refit` may give, keeps its own options but for those given here.
    data : DataFrame, optional
        The frame of a formula or a column.
    design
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
    time, cluster
    tests, alpha, method, n_resamples, rng, nan_policy, resolution, progress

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
    from residnorm._analyses.arguments import read_call

    settings, for_checks = read_options(options), {"time": time, "cluster": cluster, **options}
    given: dict[str, object] = {
        "data": data,
        "design": design,
        "absorb": absorb,
        "weights": weights,
    }
    given |= {"predicted": predicted, "scale": scale, "X": X, "y": y}
    if isinstance(source, Report):
        if extra := [name for name, value in given.items() if value is not None]:
            raise InputError(f"A report has its own data, so {extra[0]}= does not go with it.")
        return _again(source, for_checks)
    fit = read_call(source, settings.nan_policy, **given)
    return report_on(fit, settings, for_checks)


def _again(report: Report, options: dict[str, Any]) -> Report:
    diagnosis, given = report._diagnosis, read_options(options)
    fit = diagnosis.fit
    fields = (_SETTING_OF.get(name, name) for name in options if name in Options.__annotations__)
    settings = replace(diagnosis.settings, **{name: getattr(given, name) for name in fields})
    new = {
        name: value
        for name in CHECK_OPTIONS
        if (value := options.get(name)) is not None
        and not _is_same_label(value, fit.origin.check_options.get(name))
    }
    if settings == diagnosis.settings and not new:
        return report
    # Such a report no longer holds the values as they were recorded, or is not of a whole fit.
    if (diagnosis.rounding and diagnosis.rounding.undone) or fit.part or fit.groups:
        raise InputError(
            "This report cannot be made again with other options. Give them to the call that "
            "made it."
        )
    return report_on(diagnosis._given, settings, new)


def _is_same_label(value: object, known: object) -> bool:
    return isinstance(value, str) and isinstance(known, str) and value == known


def report_on(fit: Fit, settings: Settings, options: Mapping[str, Any], **grid: Any) -> Report:
    """`options` may hold the checks' own. `grid` says how to undo the rounding of one group."""
    return Report(diagnosis_of(with_options(fit, options), settings, **grid))
