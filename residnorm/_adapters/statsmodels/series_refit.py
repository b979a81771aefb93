"""This refits a time-series model of statsmodels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from residnorm._adapters import foreign
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import LOOSE, NoRefitError, Refit, Refitter, require

_NO_SUCH_PART = "this kind of model has no such part"
_DEFAULT_FITTING = {"method": "lbfgs", "maxiter": 50, "cov_type": "opg"}


class SeriesRefitter(Refitter):
    """This makes the user's time-series model again.

    `lags` lengthen its autoregression, and `max_lag` its moving average.
    """

    changes = ("response", "season", "lags", "max_lag")
    tolerance = LOOSE

    def __init__(self, results: Any) -> None:
        self._model, kinds = results.model, foreign.ancestors(results.model, "statsmodels")
        self._kind = next((kind for kind in kinds if kind in (*_KEYWORDS, "ARDL")), kinds[0])
        require(self._kind in _KEYWORDS, f"residnorm cannot repeat a {self._kind} fit")
        self._fitting = _fitting(results, self._kind)

    def refit(self, recipe: Recipe) -> Refit:
        model, data = self._model, self._model.data
        keywords = _KEYWORDS[self._kind](model, recipe)
        # ARIMA's exog holds the trend as well, which the new model adds again.
        if (exog := model._input_exog if self._kind == "ARIMA" else data.orig_exog) is not None:
            keywords["exog"] = exog
        endog = data.orig_endog.squeeze()
        make = type(model) if self._kind in ("AutoReg", "ETSModel") else model.clone
        return Refit(
            lambda: make(recipe.new_response(endog), **keywords).fit(**self._fitting),
            needs_errors=self._kind != "ETSModel",
        )

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return results.model.endog[-int(results.nobs) :], results.params, results.bse


def _fitting(results: Any, kind: str) -> dict[str, Any]:
    """The options of `fit`."""
    if kind == "AutoReg":
        # It forgets its cov_type, but plain errors are a multiple of these.
        ratios = np.diagonal(results.cov_params_default) / np.diagonal(
            results.normalized_cov_params
        )
        require(np.allclose(ratios, ratios[:1], atol=0), "AutoReg does not keep its cov_type")
        return {"use_t": results.use_t}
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
        return {"disp": 0}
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
    return options


def _autoregression(model: Any, recipe: Recipe) -> dict[str, Any]:
    require(not recipe.max_lag, _NO_SUCH_PART)
    present = list(model.ar_lags or [])
    short = next(lag for lag in range(1, len(present) + 2) if lag not in present) - 1
    seasonal = [recipe.season, recipe.season + 1] if recipe.season else []
    lags = sorted({*present, *(short + lag for lag in recipe.lags), *seasonal})
    require(lags != present or not recipe.season, "the fit has that already")
    own = {name: getattr(model, name) for name in ("trend", "seasonal", "period", "deterministic")}
    is_held_back = (model.hold_back or 0) > max(lags, default=0)
    return own | {"lags": lags or 0, "hold_back": model.hold_back if is_held_back else None}


def _orders(model: Any, recipe: Recipe) -> dict[str, Any]:
    (p, d, q), (big_p, big_d, big_q, period) = model.order, model.seasonal_order
    changes: dict[str, Any] = {}
    if recipe.lags or recipe.max_lag:
        require(np.isscalar(p) and np.isscalar(q), "its orders are lists of lags")
        changes["order"] = (p + len(recipe.lags), d, q + recipe.max_lag)
    if recipe.season:
        is_open = period in (0, recipe.season) and np.isscalar(big_p) and np.isscalar(big_q)
        require(is_open, "it has another seasonal part")
        # A difference would take out the constant, which the model then refuses to fit.
        may_difference = not period and model.trend in (None, "n")
        orders = (0, 1, 1) if may_difference else (big_p + 1, big_d, max(big_q, 1))
        changes["seasonal_order"] = (*orders, recipe.season)
    return changes


def _smoothing(model: Any, recipe: Recipe) -> dict[str, Any]:
    require(not (recipe.lags or recipe.max_lag), _NO_SUCH_PART)
    if recipe.season and model.seasonal:
        raise NoRefitError("it has a seasonal part already")
    require(model.initialization_method != "known", "its initial states were given")
    parts = {
        name: getattr(model, name)
        for name in ("error", "trend", "damped_trend", "initialization_method")
    }
    if recipe.season or model.seasonal:
        parts["seasonal"] = model.seasonal or "add"
        parts["seasonal_periods"] = recipe.season or model.seasonal_periods
    # On a new scale, and most of all a log, the parts add.
    if recipe.response:
        parts = {name: "add" if part == "mul" else part for name, part in parts.items()}
    # The model adds bounds of no width for the parts that it lacks.
    bounds = {name: tuple(ends) for name, ends in model.bounds.items() if ends[0] != ends[1]}
    return parts | {"bounds": bounds or None}


def _components(model: Any, recipe: Recipe) -> dict[str, Any]:
    require(not recipe.max_lag, _NO_SUCH_PART)
    require(not (recipe.season and model.seasonal), "it has a seasonal part already")
    changes = {"autoregressive": model.ar_order + len(recipe.lags)} if recipe.lags else {}
    return changes | ({"seasonal": recipe.season} if recipe.season else {})


#: For each class, what gives the new model's keywords. A clone needs only those that change.
_KEYWORDS: dict[str, Callable[[Any, Recipe], dict[str, Any]]] = {
    "AutoReg": _autoregression,
    "ARIMA": _orders,
    "SARIMAX": _orders,
    "ETSModel": _smoothing,
    "UnobservedComponents": _components,
}
