"""These writers repeat a time-series model of statsmodels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.arch.writer import garch
from residnorm._adapters.calls.code import call, literal, require, transformed
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.writer import LOOSE, Line, UnwritableError, Writer
from residnorm._inputs.options import Settings

_NO_SUCH_PART = "this kind of model has no such part"
_DEFAULT_FITTING = {"method": "lbfgs", "maxiter": 50, "cov_type": "opg"}


class ErrorsWriter(Writer):
    """This fits GARCH to the errors of the user's model, which it leaves as it is."""

    changes = ("estimator", "keywords")

    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings, {"fit": fit.origin.results})

    def unchanged(self) -> Line:
        return Line("fit")

    def line(self, recipe: Recipe) -> Line:
        require(recipe.estimator is Estimator.GARCH, _NO_SUCH_PART)
        errors = f"fit.resid[-{len(self.fit.observations.labels)}:]"
        return Line(garch(recipe, errors, mean='"Zero"'))


class SeriesWriter(Writer):
    """This writes the user's time-series model again.

    `lags` lengthen its autoregression, and `max_lag` its moving average.
    """

    changes = ("response", "season", "lags", "max_lag")
    tolerance = LOOSE

    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings, {"fit": (results := fit.origin.results)})
        model = results.model
        kinds = foreign.ancestors(model, "statsmodels")
        self._kind = next((kind for kind in kinds if kind in (*_MODELS, "ARDL")), kinds[0])
        require(self._kind in _MODELS, f"residnorm cannot repeat a {self._kind} fit")
        self._own = {name: getattr(model, name) for name in _MODELS[self._kind][1]}
        if self._kind == "AutoReg":
            self._own["deterministic"] = model.deterministic is not None
        self._fitting = _fitting(results, self._kind)
        self._endog = "fit.model.data.orig_endog"
        self._endog += ".squeeze()" if isinstance(model.data.orig_endog, pd.DataFrame) else ""
        # ARIMA's exog holds the trend as well, which the new model adds again.
        exog = (
            ("_input_exog", model._input_exog)
            if self._kind == "ARIMA"
            else ("data.orig_exog", model.data.orig_exog)
        )
        self._exog = {} if exog[1] is None else {"exog": f"fit.model.{exog[0]}"}

    def line(self, recipe: Recipe) -> Line:
        constructor, _, keywords = _MODELS[self._kind]
        endog = transformed(recipe, self._endog)
        model = call(constructor, endog, **keywords(self._own, recipe), **self._exog)
        return Line(call(f"{model}.fit", **self._fitting))

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return results.model.endog[-int(results.nobs) :], results.params, results.bse


def _fitting(results: Any, kind: str) -> dict[str, str]:
    """The options of `fit`."""
    if kind == "AutoReg":
        # It forgets its cov_type, but plain errors are a multiple of these.
        ratios = np.diagonal(results.cov_params_default) / np.diagonal(
            results.normalized_cov_params
        )
        require(np.allclose(ratios, ratios[:1], atol=0), "AutoReg does not keep its cov_type")
        return {"use_t": "True"} if results.use_t else {}
    settings, details = (
        getattr(results, "mle_settings", None),
        getattr(results, "fit_details", None),
    )
    require(
        settings or hasattr(details, "minimize_results"),
        "its parameters were not estimated by likelihood",
    )
    require(not getattr(results, "_has_fixed_params", False), "some of its parameters were fixed")
    if kind == "ETSModel":
        return {"disp": "0"}
    kept = {"cov_type": results.cov_type}
    if settings:
        kept |= {"method": settings["optimizer"], "maxiter": settings["maxiter"]}
    options = {name: value for name, value in kept.items() if value != _DEFAULT_FITTING[name]}
    if kind == "ARIMA":
        search = {name: options.pop(name) for name in ("method", "maxiter") if name in options}
        options |= {"method_kwargs": search} if search else {}
        options |= {} if settings else {"method": "innovations_mle"}
    else:
        options["disp"] = False
    return {name: literal(value) for name, value in options.items()}


def _autoregression(own: dict[str, Any], recipe: Recipe) -> dict[str, str]:
    require(not recipe.max_lag, _NO_SUCH_PART)
    present = list(own["ar_lags"] or [])
    short = next(lag for lag in range(1, len(present) + 2) if lag not in present) - 1
    seasonal = [recipe.season, recipe.season + 1] if recipe.season else []
    lags = sorted({*present, *(short + lag for lag in recipe.lags), *seasonal})
    keywords = {"lags": literal(len(lags) if lags == [*range(1, len(lags) + 1)] else lags)}
    if (own["hold_back"] or 0) > max(lags, default=0):
        keywords["hold_back"] = literal(own["hold_back"])
    if own["trend"] != "c":
        keywords["trend"] = literal(own["trend"])
    if own["seasonal"]:
        keywords |= {"seasonal": "True", "period": literal(own["period"])}
    return keywords | ({"deterministic": "fit.model.deterministic"} if own["deterministic"] else {})


def _orders(own: dict[str, Any], recipe: Recipe) -> dict[str, str]:
    (p, d, q), (big_p, big_d, big_q, period) = own["order"], own["seasonal_order"]
    changes = {}
    if recipe.lags or recipe.max_lag:
        require(np.isscalar(p) and np.isscalar(q), "its orders are lists of lags")
        changes["order"] = literal((p + len(recipe.lags), d, q + recipe.max_lag))
    if recipe.season:
        is_open = period in (0, recipe.season) and np.isscalar(big_p) and np.isscalar(big_q)
        require(is_open, "it has another seasonal part")
        # A difference would take out the constant, which the model then refuses to fit.
        may_difference = not period and own["trend"] in (None, "n")
        orders = (0, 1, 1) if may_difference else (big_p + 1, big_d, max(big_q, 1))
        changes["seasonal_order"] = literal((*orders, recipe.season))
    return changes


def _smoothing(own: dict[str, Any], recipe: Recipe) -> dict[str, str]:
    require(not (recipe.lags or recipe.max_lag), _NO_SUCH_PART)
    if recipe.season and own["seasonal"]:
        raise UnwritableError("it has a seasonal part already")
    require(own["initialization_method"] != "known", "its initial states were given")
    parts = {name: own[name] for name in ("error", "trend", "damped_trend")}
    if recipe.season or own["seasonal"]:
        parts["seasonal"] = own["seasonal"] or "add"
        parts["seasonal_periods"] = recipe.season or own["seasonal_periods"]
    if own["initialization_method"] != "estimated":
        parts["initialization_method"] = own["initialization_method"]
    # On a new scale, and most of all a log, the parts add.
    if recipe.response:
        parts = {name: "add" if part == "mul" else part for name, part in parts.items()}
    keywords = {name: literal(part) for name, part in parts.items() if part}
    # The model adds bounds of no width for the parts that it lacks.
    bounds = {name: tuple(ends) for name, ends in own["bounds"].items() if ends[0] != ends[1]}
    return keywords | ({"bounds": literal(bounds)} if bounds else {})


def _components(own: dict[str, Any], recipe: Recipe) -> dict[str, str]:
    require(not recipe.max_lag, _NO_SUCH_PART)
    require(not (recipe.season and own["seasonal"]), "it has a seasonal part already")
    changes = {"autoregressive": literal(own["ar_order"] + len(recipe.lags))} if recipe.lags else {}
    return changes | ({"seasonal": literal(recipe.season)} if recipe.season else {})


_Keywords = Callable[[dict[str, Any], Recipe], dict[str, str]]
_ORDERS = ("fit.model.clone", ("order", "seasonal_order", "trend"), _orders)
#: For each class: what makes the new model, the attributes to read, and what writes its keywords.
_MODELS: dict[str, tuple[str, tuple[str, ...], _Keywords]] = {
    "AutoReg": (
        "sm.tsa.AutoReg",
        ("ar_lags", "hold_back", "trend", "seasonal", "period"),
        _autoregression,
    ),
    "ARIMA": _ORDERS,
    "SARIMAX": _ORDERS,
    "ETSModel": (
        "sm.tsa.ETSModel",
        (
            "error",
            "trend",
            "damped_trend",
            "seasonal",
            "seasonal_periods",
            "initialization_method",
            "bounds",
        ),
        _smoothing,
    ),
    "UnobservedComponents": ("fit.model.clone", ("ar_order", "seasonal"), _components),
}
