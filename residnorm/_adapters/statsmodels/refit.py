"""This refits a statsmodels regression, with data from its formula or from its arrays.

Other adapters use it too, for the estimators and standard errors that their own library lacks.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from residnorm._adapters.calls.code import call, settings_as_code
from residnorm._adapters.calls.data import CallData
from residnorm._adapters.statsmodels.covariance import Covariance
from residnorm._adapters.statsmodels.estimators import Call, replacement
from residnorm._adapters.statsmodels.random_part import RandomPart
from residnorm._base.arrays import largest_magnitude
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import ANY_CHANGE, Estimator, Recipe
from residnorm._fit.refitter import LOOSE, Refit, Refitter, require
from residnorm._inputs.options import Settings

# Newton's method reaches alpha from below, but from above it can step past zero. This start adds a
# hundredth to the variance of a mean count. docs/methods/remedies.md has the measurement.
_FIRST_EXCESS = 0.01
# In log-likelihood: a gain that is more than an optimizer's last digits.
_HIGHER = 1e-6


def _start_for_negative_binomial(results: Any, own: Call) -> dict[str, str]:
    """Keywords that start from a log-linear fit, since the default start often fails."""
    link = getattr(getattr(results, "family", None), "link", None)
    if results is None or (own.model != "Poisson" and type(link).__name__.lower() != "log"):
        return {}
    alpha = _FIRST_EXCESS / max(float(results.model.endog.mean()), 1)
    return {"start_params": f"[*fit.params, {alpha:.1g}]", "method": '"newton"'}


_Data = TypeVar("_Data", bound=CallData)


class RegressionRefitter(Refitter, Generic[_Data]):
    """This chooses the estimator, its weights and its standard errors, for a subclass's data."""

    changes = ANY_CHANGE

    def __init__(self, fit: Fit, settings: Settings, own: Call, results: Any) -> None:
        """`results` are the user's, if statsmodels made them, and otherwise None."""
        self.fit, self.settings, self.own, self.results = fit, settings, own, results
        self._covariance = Covariance() if results is None else Covariance.of(results)
        self.random = None if fit.random is None else RandomPart(fit, results)
        self.tolerance = LOOSE if own.is_iterative else self.tolerance

    @abstractmethod
    def data(self, recipe: Recipe) -> _Data:
        """The data with the recipe's changes."""

    @abstractmethod
    def model(self, data: _Data, estimator: Call) -> tuple[str, str | None]:
        """The model, not yet fitted, and any new formula."""

    def own_weights(self, data: _Data) -> str:
        return self.own.weights

    def refit(self, recipe: Recipe) -> Refit:
        return self._refit(recipe, self.own)

    def unchanged(self) -> Refit:
        """An optimizer starts from the user's estimates, as another start may end elsewhere."""
        if not self.own.is_iterative or self.own.model == "GLSAR":
            return self.refit(Recipe())
        start = "fit.params_object" if self.random else "np.asarray(fit.params)"
        return self._refit(
            Recipe(), replace(self.own, fitting={**self.own.fitting, "start_params": start})
        )

    def estimates(self, results: Any) -> tuple[Any, Any, Any] | None:
        if self.results is None:
            return None
        if self.random:
            return results.model.endog, results.fe_params, results.bse_fe
        return results.model.endog, results.params, results.bse

    def has_same_likelihood(self, results: Any, again: Any) -> bool:
        if self.results is None or not self.own.is_iterative or self.own.model == "GLSAR":
            return False
        params = results.params_object if self.random else np.asarray(results.params)
        own, new = (float(fit.model.loglike(params)) for fit in (results, again))
        return math.isclose(own, new, rel_tol=1e-9) and bool(again.llf > results.llf + _HIGHER)

    def _refit(self, recipe: Recipe, own: Call) -> Refit:
        is_garch = recipe.estimator is Estimator.GARCH
        require(not (is_garch or recipe.keywords), "a regression has no such option")
        needs_groups = recipe.random_slopes or recipe.cluster_variance
        require(self.random or not needs_groups, "it is not a mixed model")
        data = self.data(recipe)
        if (weights := data.weights(self.own_weights(data))) != own.weights:
            own = own.weighted(weights)
        if recipe.unweighted:
            own = replace(
                own, per_row={k: v for k, v in own.per_row.items() if k != "freq_weights"}
            )
        estimator = replacement(own, recipe)
        if recipe.estimator is Estimator.RANDOM_INTERCEPTS:
            estimator = replace(estimator, per_row={"groups": data.labels(self.fit.clusters)})
        is_whole = not (data.edits.selects or recipe.lags)
        require(estimator.model != "GLS" or is_whole, "its sigma covers every row")
        per_row = {name: data.on_rows(code) for name, code in estimator.per_row.items()}
        model, formula = self.model(data, replace(estimator, per_row=per_row))
        fitting = estimator.fitting | self._covariance.keywords(data, estimator)
        if estimator.model == "NegativeBinomial" and recipe.changes_only("estimator"):
            fitting |= _start_for_negative_binomial(self.results, self.own)
        how = call(f"{model}.{estimator.method}", **fitting)
        if is_whole and self._may_overflow(recipe):
            start = "np.linalg.lstsq(model.exog, fit.fittedvalues, rcond=None)[0]"
            how = f"(lambda model: {call('model.fit', start_params=start, **fitting)})({model})"
        if self.random and self.random.has_fixed_parameters:
            how = self.random.fitted_as_free(model, fitting, recipe)
        if recipe.resolution:
            options = data.options_as_code() | settings_as_code(self.settings, recipe)
            how = call("residnorm.diagnose", how, **options)
        is_lost = not estimator.takes_cov_type and self._covariance.cov_type != "nonrobust"
        caveat = "Its standard errors are its own, and not of your kind." if is_lost else ""
        return replace(data.refit(how, formula), caveat=caveat)

    def _may_overflow(self, recipe: Recipe) -> bool:
        """Poisson starts each slope at 0.001, which is far too much for a large square."""
        is_poisson = self.own.model == "Poisson" and recipe.estimator is Estimator.SAME
        if not (is_poisson and (recipe.forms or recipe.products)):
            return False
        return bool(largest_magnitude(self.fit.regressors.columns).max() ** 2 * 0.001 > 1)
