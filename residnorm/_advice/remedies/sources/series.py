"""A time-series model of statsmodels."""

import importlib.util

import numpy as np
import pandas as pd

from residnorm._advice.remedies.recipe import Estimator, Recipe
from residnorm._advice.remedies.sources.source import (
    Line,
    Source,
    call,
    literal,
    require,
    transformed,
)
from residnorm._diagnosis.diagnosis import Diagnosis

_DISTRIBUTIONS = {"StudentsT": "t", "SkewStudent": "skewt", "GeneralizedError": "ged"}


def garch(diagnosis: Diagnosis, values: str, **keywords: str) -> str:
    """With Student's errors, if the tails stay heavy when the spread is allowed for."""
    require(importlib.util.find_spec("arch"))
    if "heavy" in diagnosis.findings["shape"].shape:
        keywords["dist"] = '"t"'
    return _arch_fit(values, keywords)


def _arch_fit(values: str, keywords: dict[str, str]) -> str:
    model = call('__import__("arch").arch_model', values, **keywords, rescale="True")
    return f'{model}.fit(disp="off")'


class Series(Source):
    """`lags` lengthen the autoregression, and `max_lag` the moving average."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        super().__init__(diagnosis, {"fit": diagnosis.fit.origin.results})
        self._model = self.origin.results.model

    def line(self, recipe: Recipe) -> Line:
        if recipe.estimator is Estimator.GARCH:
            require(recipe.changes_only("estimator"))
            errors = f"fit.resid[-{len(self.fit.observations.labels)}:]"
            return Line(garch(self.diagnosis, errors, mean='"Zero"'))
        if recipe.resolution:
            require(recipe.changes_only("resolution"))
            return Line(call("residnorm.diagnose", "fit", **self.test_options(recipe)))
        require(recipe.changes_only("response", "season", "lags", "max_lag"))
        given = self._model.data.orig_endog
        endog = "fit.model.data.orig_endog" + ".squeeze()" * isinstance(given, pd.DataFrame)
        endog = transformed(recipe, endog)
        has_exog = self._model.data.orig_exog is not None
        exog = {"exog": "fit.model.data.orig_exog"} if has_exog else {}
        lineage = self.origin.lineage
        if "AutoReg" in lineage:
            require("ARDL" not in lineage and not recipe.max_lag)
            return Line(
                call("sm.tsa.AutoReg", endog, **self._autoregression(recipe), **exog) + ".fit()"
            )
        if "ETSModel" in lineage:
            return Line(call("sm.tsa.ETSModel", endog, **self._smoothing(recipe)) + ".fit(disp=0)")
        if "ARIMA" in lineage:
            # Its exog holds the trend as well, which the new model adds again.
            exog = {"exog": "fit.model._input_exog"} if self._model._input_exog is not None else {}
        changes = self._orders(recipe) if "SARIMAX" in lineage else self._components(recipe)
        fitting = "" if "ARIMA" in lineage else "disp=False"
        return Line(call("fit.model.clone", endog, **exog, **changes) + f".fit({fitting})")

    def _autoregression(self, recipe: Recipe) -> dict[str, str]:
        model = self._model
        require(model.deterministic is None)
        own = list(model.ar_lags or [])
        short = next(lag for lag in range(1, len(own) + 2) if lag not in own) - 1
        seasonal = [recipe.season, recipe.season + 1] if recipe.season else []
        lags = sorted({*own, *(short + lag for lag in recipe.lags), *seasonal})
        keywords = {"lags": literal(len(lags) if lags == [*range(1, len(lags) + 1)] else lags)}
        if model.trend != "c":
            keywords["trend"] = literal(model.trend)
        if model.seasonal:
            keywords |= {"seasonal": "True", "period": literal(model.period)}
        return keywords

    def _orders(self, recipe: Recipe) -> dict[str, str]:
        (p, d, q), (big_p, big_d, big_q, period) = self._model.order, self._model.seasonal_order
        changes = {}
        if recipe.lags or recipe.max_lag:
            require(isinstance(p, int) and isinstance(q, int))
            changes["order"] = literal((p + len(recipe.lags), d, q + recipe.max_lag))
        if recipe.season:
            require(
                period in (0, recipe.season) and isinstance(big_p, int) and isinstance(big_q, int)
            )
            # A difference would take out the constant, which the model then refuses to fit.
            may_difference = not period and self._model.trend in (None, "n")
            orders = (0, 1, 1) if may_difference else (big_p + 1, big_d, max(big_q, 1))
            changes["seasonal_order"] = literal((*orders, recipe.season))
        return changes

    def _smoothing(self, recipe: Recipe) -> dict[str, str]:
        model = self._model
        require(not (recipe.lags or recipe.max_lag or (recipe.season and model.has_seasonal)))
        parts = {name: getattr(model, name) for name in ("error", "trend", "damped_trend")}
        if recipe.season or model.has_seasonal:
            parts["seasonal"] = model.seasonal or "add"
            parts["seasonal_periods"] = recipe.season or model.seasonal_periods
        # On a new scale, and most of all a log, the parts add.
        if recipe.response:
            parts = {name: "add" if part == "mul" else part for name, part in parts.items()}
        return {name: literal(part) for name, part in parts.items() if part}

    def _components(self, recipe: Recipe) -> dict[str, str]:
        require("UnobservedComponents" in self.origin.lineage and not recipe.max_lag)
        changes = {}
        if recipe.lags:
            changes["autoregressive"] = literal(self._model.ar_order + len(recipe.lags))
        if recipe.season:
            require(not self._model.seasonal)
            changes["seasonal"] = literal(recipe.season)
        return changes


class Volatility(Source):
    """A GARCH fit of the arch package, around a constant, zero or autoregressive mean."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        super().__init__(diagnosis, {"fit": diagnosis.fit.origin.results})
        self._model = model = self.origin.results.model
        require(type(model).__name__ in ("ConstantMean", "ZeroMean", "ARX", "LS"))
        require(type(model.volatility).__name__ in ("GARCH", "ARCH", "EGARCH"))

    def line(self, recipe: Recipe) -> Line:
        require(recipe.changes_only("keywords", "lags"))
        model, volatility = self._model, self._model.volatility
        code = {} if model.x is None else {"x": "fit.model.x"}
        if recipe.lags or model.lags is not None or code:
            lags = int(
                np.max([*np.ravel(model.lags if model.lags is not None else 0), *recipe.lags])
            )
            code |= {"mean": '"ARX"', "lags": str(lags)}
        elif not model.constant:
            code["mean"] = '"Zero"'
        if type(volatility).__name__ == "EGARCH":
            code["vol"] = '"EGARCH"'
        elif volatility.power != 2:
            code["power"] = literal(volatility.power)
        code |= {order: str(getattr(volatility, order)) for order in "poq"}
        code["dist"] = literal(_DISTRIBUTIONS.get(type(model.distribution).__name__, "normal"))
        for keyword, template in recipe.keywords:
            code[keyword] = literal(self.run(template.format(code[keyword])))
        return Line(_arch_fit("fit.model.y", code))
