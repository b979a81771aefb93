"""A regression with no formula is refitted on its own arrays, and has no line to paste."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.arch.refit import GarchRefitter
from residnorm._adapters.calls.arrays import Arrays
from residnorm._adapters.calls.code import call, line
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import response_of
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.refit import RegressionRefitter
from residnorm._adapters.statsmodels.refit_data import RefitData
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import NoRefitError, Refit, Refitter, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.options import Settings


class ArrayRefitter(RegressionRefitter):
    """This calls `sm.OLS(endog, exog).fit()` and its relatives."""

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
        self.endog, self.exog = endog, exog

    @classmethod
    def of_least_squares(cls, fit: Fit, settings: Settings) -> Iterator[Refitter]:
        """The refitters of a least-squares fit that statsmodels did not make."""
        observations, regressors = fit.observations, fit.regressors
        exog = pd.DataFrame(regressors.columns.T, observations.labels, regressors.names, copy=False)
        own = Call("OLS").weighted("" if observations.row_scale is None else "row_scale**2")
        yield GarchRefitter(fit)
        yield cls(fit, settings, response_of(fit), exog, own)

    def data(self, recipe: Recipe) -> RefitData:
        return _Objects(self, recipe)

    def fitted_values(self) -> Any:
        if self.results is not None:
            return self.results.fittedvalues
        scale = self.fit.observations.row_scale
        scale = np.ones(len(self.endog)) if scale is None else scale
        return (
            self.endog
            - self.fit.observations.projection.project((scale * self.endog.to_numpy())[None])[0]
            / scale
        )


class _Objects(RefitData):
    """These data are objects, each made when the call is run and bound to a name of its own."""

    def __init__(self, refitter: ArrayRefitter, recipe: Recipe) -> None:
        self._refitter, self.edits = refitter, Edits(refitter.fit, recipe, len(refitter.endog))
        self._arrays = Arrays(self.edits, refitter.exog, refitter.fitted_values)
        self._makers: dict[str, Callable[[], Any]] = {}

    def _bound(self, make: Callable[[], Any]) -> str:
        self._makers[name := f"value_{len(self._makers)}"] = make
        return f"{name}()"

    def model(self, estimator: Call) -> str:
        refitter, edits, recipe = self._refitter, self.edits, self.edits.recipe
        endog = self._bound(lambda: edits.on_rows(recipe.new_response(refitter.endog)))
        endog = self.on_rows("fit.model.data.orig_endog") if estimator.has_trials else endog
        exog, keywords = self._bound(self._arrays.exog), estimator.keywords | estimator.per_row
        # A fit of bare arrays is refitted on bare arrays.
        if refitter.results is not None and refitter.results.model.data.row_labels is None:
            endog, exog = (f"np.asarray({code})" for code in (endog, exog))
        if refitter.random:
            keywords |= self._random_part()
        return call(f"sm.{estimator.model}", endog, exog, **keywords)

    def _random_part(self) -> dict[str, str]:
        model, exog, recipe = self._refitter.results.model, self._refitter.exog, self.edits.recipe
        require(not recipe.cluster_variance, "a new variance component needs a formula")
        require(
            {*recipe.random_slopes} <= {*exog}, "that slope is not one column of its regressors"
        )
        require(not (model.k_vc and self.edits.selects), "its variance components cover every row")
        keywords = {"groups": self.on_rows("fit.model.groups")}
        blocks = [model.exog_re] if model.k_re else []
        if blocks := blocks + [exog[name] for name in recipe.random_slopes]:
            keywords["exog_re"] = self.on_rows(self._bound(lambda: np.column_stack(blocks)))
        return keywords | ({"exog_vc": "fit.model.exog_vc"} if model.k_vc else {})

    def weights(self, own: str) -> str:
        factors = [own] if own and not self.edits.recipe.unweighted else []
        factors += [self._bound(self._arrays.weights)] if self.edits.recipe.weights else []
        return " * ".join(factors)

    def labels(self, factor: Factor | None) -> str:
        if factor is None or not self.edits.has_all_rows:
            raise NoRefitError("the fit has no such clusters for all of its rows")
        return self._bound(lambda: factor.codes)

    def on_rows(self, code: str) -> str:
        return f"on_rows({code})" if self.edits.selects else code

    def options_as_code(self) -> dict[str, str]:
        return {name: f"options[{name!r}]" for name in self.edits.fit.origin.check_options}

    def refit(self, how: str) -> Refit:
        refitter, options = self._refitter, self.edits.options
        names = {"fit": refitter.results, "row_scale": refitter.fit.observations.row_scale}
        names |= {"on_rows": self.edits.on_rows, "options": options, **self._makers}
        return Refit(line(how, names), options=options)
