"""This says which adapter serves which model, and why the others are refused."""

from collections.abc import Callable
from typing import Any

from residnorm._adapters import foreign, refusals
from residnorm._adapters.libraries import LIBRARIES, library_of
from residnorm._adapters.statsmodels import (
    anova,
    autoregression,
    common,
    ets,
    generalized,
    least_squares,
    mixed,
    state_space,
)
from residnorm._base.errors import InputError, UnsupportedModelError
from residnorm._fit.fit import Fit
from residnorm._inputs.values import omit_missing

_CATEGORIES = (
    "categories have no residuals to test. To check the mean, diagnose a Logit fit of one "
    "category, or of those above a cut, against the others"
)

# By the name of a statsmodels class, so that nothing is imported to look a model up. The
# nearest ancestor decides: a string is the reason for refusing it.
ADAPTERS: dict[str, Callable[[Any], Fit] | str] = {
    "OLS": least_squares.ordinary,
    "WLS": least_squares.weighted,
    "GLS": least_squares.generalized,
    "GLSAR": least_squares.autocorrelated,
    "GLM": generalized.glm,
    "Poisson": generalized.counts,
    "NegativeBinomial": generalized.counts,
    "NegativeBinomialP": generalized.counts,
    "ZeroInflatedPoisson": generalized.counts,
    "ZeroInflatedNegativeBinomialP": generalized.counts,
    "Logit": generalized.binary,
    "Probit": generalized.binary,
    "MixedLM": mixed.mixed_linear,
    "AutoReg": autoregression.autoregression,
    "MLEModel": state_space.kalman_filtered,
    "ETSModel": ets.exponential_smoothing,
    "QuantReg": refusals.QUANTILE,
    "RLM": refusals.RLM,
    "IV2SLS": refusals.STATSMODELS_IV,
    "VAR": refusals.VECTOR_AUTOREGRESSION,
    "_MultivariateOLS": refusals.MULTIVARIATE,
    "GEE": (
        "estimating equations assume no distribution. Diagnose a GLM of the same terms and "
        "family, and pass the groups as cluster="
    ),
    "GLMGam": "it is penalized. Diagnose a GLM with the same smooths as splines, such as bs(x, 5)",
    "GLSHet": "its weights were estimated from the residuals. Refit by WLS to take them as known",
    "UECM": "its residuals are those of the equivalent ARDL model. Fit and diagnose that",
    "PenalizedMixin": refusals.PENALIZED,
    "TheilGLS": refusals.PENALIZED,
    "CountModel": (
        "residnorm does not know its distribution. Diagnose a NegativeBinomial or "
        "ZeroInflatedPoisson fit of the same terms; for a hurdle, its Logit part too"
    ),
    "DiscreteModel": _CATEGORIES,
    "OrderedModel": _CATEGORIES,
    "BetaModel": (
        "residnorm does not know its distribution. To check the mean, diagnose a GLM of the "
        "same terms with the Binomial family"
    ),
    "PHReg": "it assumes no distribution. For durations with no censoring, diagnose a Gamma GLM",
}

# Objects that are not the plain fit of a model, though they may hold one.
DERIVED_RESULTS = {
    "STLForecastResults": (
        "its seasonal part was smoothed from the same data, which changes the shape of the "
        "errors. Fit a seasonal ARIMA or ETSModel, or for a rough check pass fit.model_result"
    ),
    "PredictionResults": (
        "it holds predictions. Pass the fit that made them, or to judge them as forecasts, the "
        "values that followed with predicted="
    ),
    "MultivariateTestResults": refusals.MANOVA_TESTS,
    "MANOVA": refusals.MANOVA,
    "AnovaResults": anova.RESULTS,
    "NewsResults": "it compares two fits. Pass one of them",
}


def _statsmodels_ancestors(instance: object) -> list[str]:
    return foreign.ancestors(instance, "statsmodels")


def is_model(data: object) -> bool:
    """Whether this is a model or its results, from any library, rather than data."""
    if library_of(data):
        return True
    if hasattr(data, "__len__") or hasattr(data, "__array__"):
        return False
    return bool(_statsmodels_ancestors(data)) or hasattr(data, "fit") or hasattr(data, "params")


def check_fitted(fit: Any) -> None:
    name = type(fit).__name__
    if library := library_of(fit):
        raise UnsupportedModelError(
            f"This {name} is from {library}, not statsmodels. Pass it to residnorm.diagnose."
        )
    if not _statsmodels_ancestors(fit):
        raise UnsupportedModelError(
            f"Cannot test a {name}, which is not from statsmodels or another library that "
            "residnorm knows. For a least-squares fit, pass the response and design=, with a "
            "column of ones if it has an intercept. For new rows, pass their values and predicted=."
        )
    for cls in _statsmodels_ancestors(getattr(fit, "_results", fit)):
        if cls in DERIVED_RESULTS:
            raise UnsupportedModelError(f"Cannot test this {cls}: {DERIVED_RESULTS[cls]}.")
    if hasattr(fit, "fit") and not hasattr(fit, "params"):
        raise InputError(f"This {name} model is not fitted. Pass the result of its fit().")
    if getattr(fit, "model", None) is None:
        raise UnsupportedModelError(
            f"Cannot test a {name}: it has no fitted model. Pass its residuals as a sample."
        )


def from_fit(fit: Any, nan_policy: str) -> Fit:
    if library := library_of(fit):
        return LIBRARIES[library](fit, nan_policy)
    if "AnovaRM" in _statsmodels_ancestors(fit):
        return anova.repeated_measures(fit, nan_policy)
    check_fitted(fit)
    known = (ADAPTERS[cls] for cls in _statsmodels_ancestors(fit.model) if cls in ADAPTERS)
    adapter = next(known, refusals.UNKNOWN)
    if isinstance(adapter, str):
        raise common.refusal(fit, adapter)
    if type(fit).__name__.startswith(("Regularized", "L1")) or getattr(fit, "regularized", False):
        is_generalized = adapter in (generalized.glm, generalized.counts, generalized.binary)
        raise common.refusal(
            fit, refusals.PENALIZED_GLM if is_generalized else refusals.REGULARIZED
        )
    if fit.model.endog is None:
        raise InputError(
            "The data of this fit were removed by remove_data(), so it has no residuals. "
            "Diagnose it before removing them, or refit it."
        )

    notes = omit_missing(common.count_missing(fit.model), common.subject(fit.model), nan_policy)
    notes += common.formula_notes(fit.model)
    return adapter(fit).noting(notes)
