"""A statsmodels regression is refitted from its formula if it can be, and else on its arrays."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from residnorm._adapters.arch.refit import GarchRefitter
from residnorm._adapters.calls.arrays import Arrays
from residnorm._adapters.calls.code import call, literal
from residnorm._adapters.calls.data import CallData
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import response_of
from residnorm._adapters.formulas.data import FormulaData, FormulaFrame
from residnorm._adapters.formulas.editor import FormulaEditor
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.refit import RegressionRefitter
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refitter, require
from residnorm._inputs.options import Settings


class FormulaRefitter(RegressionRefitter[FormulaData]):
    """This writes `smf.ols(formula, frame).fit()` and its relatives."""

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        source: FormulaFrame,
        own: Call,
        results: Any = None,
        weights: str = "",
    ) -> None:
        """`weights` is the label of their column, for a fit that statsmodels did not make."""
        super().__init__(fit, settings, own, results)
        self._source, self._weights = source, weights

    def data(self, recipe: Recipe) -> FormulaData:
        return FormulaData(self.fit, recipe, self._source)

    def own_weights(self, data: FormulaData) -> str:
        return data.column(self._weights) if self._weights else self.own.weights

    def model(self, data: FormulaData, estimator: Call) -> tuple[str, str | None]:
        require(estimator.has_trials == self.own.has_trials, "its response would have to change")
        editor, keywords = FormulaEditor(data), estimator.keywords | estimator.per_row
        formula = editor.formula([*self.fit.regressors.absorbed, *data.edits.effects])
        keywords |= self.random.in_formula(data) if self.random else {}
        frame = data.frame(bool(estimator.per_row or self.random) or estimator.model == "GLS")
        return call(estimator.from_formula, literal(formula), frame, **keywords), editor.if_new(
            formula
        )


class ArrayRefitter(RegressionRefitter[CallData]):
    """This calls `sm.OLS(endog, exog).fit()` and its relatives on the objects themselves."""

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        endog: "pd.Series[float]",
        exog: pd.DataFrame,
        own: Call,
        results: Any = None,
    ) -> None:
        super().__init__(fit, settings, own, results)
        self._endog, self._exog = endog, exog

    def data(self, recipe: Recipe) -> CallData:
        names = {"fit": self.results, "row_scale": self.fit.observations.row_scale}
        return CallData(Edits(self.fit, recipe, len(self._endog)), names, self._fitted_values)

    def _fitted_values(self) -> Any:
        if self.results is not None:
            return self.results.fittedvalues
        observations = self.fit.observations
        scale = 1.0 if observations.row_scale is None else observations.row_scale
        whitened = (scale * observations.as_recorded)[None]
        return observations.as_recorded - observations.projection.project(whitened)[0] / scale

    def _given_labels(self) -> dict[str, Any]:
        """The user's label for each regressor's name, which is always text."""
        given = None if self.results is None else self.results.model.data.orig_exog
        return {str(label): label for label in getattr(given, "columns", ())}

    def model(self, data: CallData, estimator: Call) -> tuple[str, None]:
        edits, keywords = data.edits, estimator.keywords | estimator.per_row
        endog = data.passed(lambda: edits.on_rows(data.recipe.new_response(self._endog)))
        endog = data.on_rows("fit.model.data.orig_endog") if estimator.has_trials else endog
        arrays = Arrays(edits, self._exog)
        exog = data.passed(lambda: arrays.exog().rename(columns=self._given_labels()))
        # A fit of bare arrays is refitted on bare arrays.
        if self.results is not None and self.results.model.data.row_labels is None:
            endog, exog = (f"np.asarray({code})" for code in (endog, exog))
        keywords |= self.random.in_arrays(data, self._exog) if self.random else {}
        return call(f"sm.{estimator.model}", endog, exog, **keywords), None


def least_squares_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    """The refitters of a least-squares fit that statsmodels did not make."""
    yield GarchRefitter(fit)
    yield on_own_arrays(fit, settings)


def on_own_arrays(fit: Fit, settings: Settings) -> ArrayRefitter:
    """The refitter that gives statsmodels the response and the regressors as we read them."""
    observations, regressors = fit.observations, fit.regressors
    exog = pd.DataFrame(regressors.columns.T, observations.labels, regressors.names, copy=False)
    own = Call("OLS").weighted("" if observations.row_scale is None else "row_scale**2")
    return ArrayRefitter(fit, settings, response_of(fit), exog, own)
