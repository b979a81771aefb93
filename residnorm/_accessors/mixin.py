"""The mixin gives statsmodels results their normality methods."""

from __future__ import annotations

import functools
from typing import Any, Unpack

from residnorm._accessors.keywords import FitKurtosisOptions, FitOptions
from residnorm._analyses.anscombe_glynn import anscombe_glynn
from residnorm._analyses.diagnose import diagnose
from residnorm._base.errors import InputError
from residnorm._core.design.moments import B2Moments
from residnorm._inputs.accepted import FittedModel
from residnorm._inputs.parameter_docs import shared_parameters
from residnorm._report.report import Report
from residnorm._verdict.kurtosis import KurtosisResult


class NormalityMixin:
    """This adds three methods to a statsmodels results class. For one fit, use `with_normality`."""

    @shared_parameters
    def normality(self, **options: Unpack[FitOptions]) -> Report:
        """Check this fit's errors: their mean, variance, dependence and normality.

        Parameters
        ----------
        time, cluster
        tests, alpha, method, n_resamples, rng, nan_policy, resolution, progress

        Returns
        -------
        Report

        See Also
        --------
        residnorm.diagnose : The same, for any fit.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.stackloss.load_pandas()
        >>> fit = residnorm.with_normality(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
        >>> fit.normality(tests="core").reject
        False
        """
        return diagnose(self, **options)

    @shared_parameters
    def b2_moments(self, order: int = 3) -> B2Moments:
        """Moments of the residuals' kurtosis b2 under normal errors, on this fit's design.

        Parameters
        ----------
        order

        Returns
        -------
        B2Moments

        See Also
        --------
        residnorm.Design.b2_moments : The same, for any design.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.stackloss.load_pandas()
        >>> fit = residnorm.with_normality(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
        >>> round(fit.b2_moments().mean, 3)
        2.713
        """
        from residnorm._adapters.registry import from_fit

        return from_fit(self, "omit").observations.design.b2_moments(order)

    @shared_parameters
    def anscombe_glynn(self, **options: Unpack[FitKurtosisOptions]) -> KurtosisResult:
        """Test the residuals' kurtosis b2, from its exact moments, with no simulation.

        Parameters
        ----------
        alternative, nan_policy, resolution, rng

        Returns
        -------
        KurtosisResult

        See Also
        --------
        residnorm.anscombe_glynn : The same, for any fit.

        Examples
        --------
        >>> import residnorm, statsmodels.api as sm
        >>> data = sm.datasets.stackloss.load_pandas()
        >>> fit = residnorm.with_normality(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
        >>> round(fit.anscombe_glynn().pvalue, 2)
        0.46
        """
        return anscombe_glynn(self, **options)


def with_normality(fit: FittedModel) -> Any:
    """The same results, with the methods of `NormalityMixin` added.

    The new object is a shallow copy: it shares its model and data with `fit`, which is not
    changed. It can be pickled.

    Parameters
    ----------
    fit : statsmodels results
        A fitted model.

    Returns
    -------
    results
        Of a subclass of both the fit's class and `NormalityMixin`.

    See Also
    --------
    diagnose : Takes the fit as it is.

    Examples
    --------
    >>> import residnorm, statsmodels.api as sm
    >>> data = sm.datasets.longley.load_pandas()
    >>> fit = residnorm.with_normality(sm.OLS(data.endog, sm.add_constant(data.exog)).fit())
    >>> fit.normality().reject, round(fit.b2_moments().mean, 3), int(fit.df_resid)
    (False, 2.554, 9)
    """
    from residnorm._adapters.registry import check_fitted, is_model

    if isinstance(fit, NormalityMixin):
        return fit
    if not is_model(fit):
        raise InputError(
            f"with_normality takes fitted statsmodels results; got {type(fit).__name__}."
        )
    check_fitted(fit)
    base: type = type(fit)
    return _copy_as(_extended(base), fit)


# Saved fits name this function, and must still open if the private modules move.
with_normality.__module__ = "residnorm"


def _copy_as(cls: type, source: object) -> Any:
    twin: Any = object.__new__(cls)
    vars(twin).update(vars(source))
    return twin


def _detached(holder: Any) -> Any:
    """A copy with its own results, model and data objects, which share their arrays.

    The copy module would evaluate the formula again, far from the names that it uses.
    """
    twin = _copy_as(type(holder), holder)
    for name, part in vars(holder).items():
        if name in ("_results", "model", "data") and hasattr(part, "__dict__"):
            vars(twin)[name] = _detached(part)
        elif isinstance(part, dict | list):
            vars(twin)[name] = part.copy()
    return twin


@functools.cache
def _extended(base: type) -> type:
    def reduce(self: object, protocol: int) -> tuple[Any, ...]:
        # The class exists only at run time, so a pickle holds the plain results.
        return with_normality, (_copy_as(base, self),)

    def remove_data(self: Any) -> None:
        # The data are shared with the original results, which must keep them.
        own = _detached(_copy_as(base, self))
        own.remove_data()
        vars(self).update(vars(own))

    def members(self: object) -> list[str]:
        return [*dir(_copy_as(base, self)), "normality", "b2_moments", "anscombe_glynn"]

    return type(
        base.__name__,
        (NormalityMixin, base),
        {"__reduce_ex__": reduce, "__dir__": members, "remove_data": remove_data},
    )
