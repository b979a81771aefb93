"""These writers repeat a statsmodels regression, from its formula or from its arrays.

Other adapters use them too, for the estimators and standard errors that their own library lacks.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from residnorm._adapters.arch.writer import garch
from residnorm._adapters.calls.arrays import ArrayData
from residnorm._adapters.calls.code import (
    call,
    given_ordering,
    literal,
    ordering_as_given,
    require,
    test_options,
)
from residnorm._adapters.calls.data import ModelData, Selection
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.statsmodels.covariance import Covariance
from residnorm._adapters.statsmodels.estimators import Call, replacement
from residnorm._adapters.statsmodels.random_part import RandomPart
from residnorm._base.arrays import largest_magnitude
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import ANY_CHANGE, Estimator, Recipe
from residnorm._fit.writer import LOOSE, Line, Writer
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


class _RegressionWriter(Writer):
    """This writes the estimator, its weights and its standard errors, around a subclass's data."""

    changes = ANY_CHANGE

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        names: Mapping[str, Any],
        data: Any,
        own: Call,
        results: Any = None,
    ) -> None:
        """`results` are the user's, if statsmodels made them."""
        super().__init__(fit, settings, {**names, **given_ordering(fit)})
        self.data, self.own, self._ordering = data, own, ordering_as_given(fit)
        self._is_own_library = results is not None
        self._widening = _start_for_negative_binomial(results, own)
        self._covariance = Covariance() if results is None else Covariance.of(results)
        self.random = None if fit.random is None else RandomPart(fit, results)
        self.tolerance = LOOSE if own.is_iterative else self.tolerance

    @abstractmethod
    def model(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        """The model, not yet fitted. The estimator's values are already on `rows`."""

    def line(self, recipe: Recipe) -> Line:
        return self._line(recipe, self.own)

    def unchanged(self) -> Line:
        """An optimizer starts from the user's estimates, as another start may end elsewhere."""
        if not self.own.is_iterative or self.own.model == "GLSAR":
            return self.line(Recipe())
        start = "fit.params_object" if self.random else "np.asarray(fit.params)"
        return self._line(
            Recipe(), replace(self.own, fitting={**self.own.fitting, "start_params": start})
        )

    def estimates(self, results: Any) -> tuple[Any, Any, Any] | None:
        if not self._is_own_library:
            return None
        if self.random:
            return results.model.endog, results.fe_params, results.bse_fe
        return results.model.endog, results.params, results.bse

    def has_same_likelihood(self, results: Any, again: Any) -> bool:
        if not self._is_own_library or not self.own.is_iterative or self.own.model == "GLSAR":
            return False
        params = results.params_object if self.random else np.asarray(results.params)
        own, new = (float(fit.model.loglike(params)) for fit in (results, again))
        return math.isclose(own, new, rel_tol=1e-9) and bool(again.llf > results.llf + _HIGHER)

    def _line(self, recipe: Recipe, own: Call) -> Line:
        data: ModelData = self.data
        rows = data.selection(recipe)
        if recipe.estimator is Estimator.GARCH:
            return self._garch(recipe, rows)
        require(not recipe.keywords, "a regression has no such option")
        require(
            self.random or not (recipe.random_slopes or recipe.cluster_variance),
            "it is not a mixed model",
        )
        if recipe.weights or recipe.unweighted:
            own = own.weighted(data.weights(own.weights, recipe))
        if recipe.unweighted:
            own = replace(
                own, per_row={k: v for k, v in own.per_row.items() if k != "freq_weights"}
            )
        estimator = replacement(own, recipe)
        if recipe.estimator is Estimator.RANDOM_INTERCEPTS:
            estimator = replace(
                estimator, per_row={"groups": data.place_of(self.fit.clusters).code}
            )
        require(
            estimator.model != "GLS" or not (rows.index or recipe.lags),
            "its sigma covers every row",
        )
        per_row = {name: rows.of_array(code) for name, code in estimator.per_row.items()}
        model = self.model(recipe, replace(estimator, per_row=per_row), rows)
        fitting = estimator.fitting | self._covariance.keywords(data, recipe, estimator, rows)
        if estimator.model == "NegativeBinomial" and recipe.changes_only("estimator"):
            fitting |= self._widening
        how = call(f"{model.how}.{estimator.method}", **fitting)
        if self._may_overflow(recipe, rows):
            start = "np.linalg.lstsq(model.exog, fit.fittedvalues, rcond=None)[0]"
            how = f"(lambda model: {call('model.fit', start_params=start, **fitting)})({model.how})"
        if self.random and self.random.has_fixed_parameters:
            how = self.random.fitted_as_free(model.how, fitting, recipe)
        if recipe.resolution:
            options = data.ordering_code(self._ordering, rows)
            how = call("residnorm.diagnose", how, **options, **test_options(self.settings, recipe))
        is_lost = not estimator.takes_cov_type and self._covariance.cov_type != "nonrobust"
        caveat = "Its standard errors are its own, and not of your kind." if is_lost else ""
        return Line(how, model.formula, data.ordering(rows), caveat)

    def _may_overflow(self, recipe: Recipe, rows: Selection) -> bool:
        """Poisson starts each slope at 0.001, which is far too much for a large square."""
        is_poisson = self.own.model == "Poisson" and recipe.estimator is Estimator.SAME
        if not (is_poisson and (recipe.forms or recipe.products)) or rows.index or recipe.lags:
            return False
        return bool(largest_magnitude(self.fit.regressors.columns).max() ** 2 * 0.001 > 1)

    def _garch(self, recipe: Recipe, rows: Selection) -> Line:
        regressors = self.fit.regressors
        varying = [place for place, x in enumerate(regressors.columns) if x.min() < x.max()]
        is_plain = self.own.model == "OLS" and not regressors.absorbed
        require(
            is_plain
            and recipe.changes_only("estimator", "keywords")
            and (self._is_own_library or not varying),
            "GARCH cannot keep all of this fit",
        )
        exog = {"x": rows.of_array(f"fit.model.exog[:, {varying}]"), "mean": '"LS"'}
        return Line(garch(recipe, rows.of_array(self.data.response), **(exog if varying else {})))


class FormulaWriter(_RegressionWriter):
    """This writes `smf.ols(formula, frame).fit()` and its relatives."""

    data: FormulaData

    def model(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        data, fit = self.data, self.fit
        require(estimator.has_trials == self.own.has_trials, "its response would have to change")
        formula = data.formula(recipe, [*fit.regressors.absorbed, *data.new_effects(recipe)])
        keywords = estimator.keywords | estimator.per_row
        if self.random:
            keywords |= self.random.in_formula(data, recipe, rows)
        has_arrays = bool(estimator.per_row or self.random) or estimator.model == "GLS"
        frame = data.frame(recipe, rows, has_arrays)
        how = call(estimator.from_formula, literal(formula), frame, **keywords)
        return Line(how, data.if_new(formula))


class ArrayWriter(_RegressionWriter):
    """This writes `sm.OLS(endog, exog).fit()` and its relatives."""

    data: ArrayData

    def model(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        endog, exog = self.data.endog(recipe, rows), self.data.exog(recipe, rows)
        if estimator.has_trials != self.own.has_trials:
            endog = rows.of_array("fit.model.endog")
        keywords = estimator.keywords | estimator.per_row
        if self.random:
            keywords |= self.random.in_arrays(self.data, recipe, rows)
        return Line(call(f"sm.{estimator.model}", endog, exog, **keywords))
