"""A regression with a formula is refitted by a line that the user could paste."""

from collections.abc import Mapping
from typing import Any

from residnorm._adapters.calls.code import call, line, literal
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.formulas.data import FormulaData
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.refit import RegressionRefitter
from residnorm._adapters.statsmodels.refit_data import RefitData
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refit, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.options import Settings


class FormulaRefitter(RegressionRefitter):
    """This writes `smf.ols(formula, frame).fit()` and its relatives."""

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        names: Mapping[str, Any],
        data: FormulaData,
        own: Call,
        results: Any = None,
    ) -> None:
        """`names` are what its lines call the user's objects."""
        super().__init__(fit, settings, own, results)
        self.names, self.formula_data = {**names, **fit.origin.check_options}, data

    def data(self, recipe: Recipe) -> RefitData:
        return _Line(self, recipe)


class _Line(RefitData):
    """These data are the user's own frame, under the names that the user knows."""

    def __init__(self, refitter: FormulaRefitter, recipe: Recipe) -> None:
        self._refitter, self._data, fit = refitter, refitter.formula_data, refitter.fit
        self.edits = edits = Edits(fit, recipe, self._data.size)
        self._rows = self._data.selection(edits)
        self._formula = self._data.formula(edits, [*fit.regressors.absorbed, *edits.effects])

    def model(self, estimator: Call) -> str:
        data, random = self._data, self._refitter.random
        require(estimator.has_trials == self._refitter.own.has_trials, "its response would change")
        keywords = estimator.keywords | estimator.per_row
        if random:
            keywords |= random.in_formula(data, self.edits.recipe, self._rows)
        has_arrays = bool(estimator.per_row or random) or estimator.model == "GLS"
        frame = data.frame(self.edits, self._rows, has_arrays)
        return call(estimator.from_formula, literal(self._formula), frame, **keywords)

    def weights(self, own: str) -> str:
        return self._data.weights(own, self.edits)

    def labels(self, factor: Factor | None) -> str:
        return self._data.place_of(factor).code

    def on_rows(self, code: str) -> str:
        return self._rows.of_array(code)

    def options_as_code(self) -> dict[str, str]:
        return self._data.options_as_code(self._rows)

    def refit(self, how: str) -> Refit:
        formula, options = self._data.if_new(self._formula), self._data.options(self.edits)
        return Refit(line(how, self._refitter.names), how, formula, options)
