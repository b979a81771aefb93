"""This refits a GARCH model of the arch package, or fits one where another library had none."""

import importlib.util
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from residnorm._adapters.calls.edits import Edits
from residnorm._fit import kinds
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Estimator, Recipe
from residnorm._fit.refitter import LOOSE, Refit, Refitter, require
from residnorm._inputs.options import Settings

_DISTRIBUTIONS = {"StudentsT": "t", "SkewStudent": "skewt", "GeneralizedError": "ged"}


def garch(values: Any, fitting: Mapping[str, Any], **keywords: Any) -> Refit:
    require(importlib.util.find_spec("arch"), "it needs the arch package")

    def make() -> Any:
        model = importlib.import_module("arch").arch_model(values, **keywords)
        return model.fit(disp="off", **fitting)

    return Refit(make)


def span_of(results: Any) -> tuple[int, int]:
    """The first row that was fitted, and the one after the last. A later fit moves the model's."""
    first, last = getattr(results, "_fit_indices", results.model._fit_indices)
    return int(first), int(last)


def arch_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield VolatilityRefitter(fit.origin.results)


class VolatilityRefitter(Refitter):
    """This calls `arch_model` again, around a constant, zero or autoregressive mean."""

    changes = ("keywords", "lags")
    tolerance = LOOSE

    def __init__(self, results: Any) -> None:
        self._results, model, volatility = results, results.model, results.model.volatility
        mean, process = type(model).__name__, type(volatility).__name__
        require(hasattr(results, "convergence_flag"), "its parameters were given, not estimated")
        is_known = mean in ("ConstantMean", "ZeroMean", "ARX", "LS")
        is_known &= process in ("GARCH", "ARCH", "EGARCH")
        require(is_known, f"residnorm cannot repeat {process} around {mean}")
        require(model.constant or mean == "ZeroMean", "arch_model would add a constant")
        self._own = {order: getattr(volatility, order) for order in "poq"} | {
            "mean": "Constant" if model.constant else "Zero",
            "x": model.x,
            "vol": "EGARCH" if process == "EGARCH" else "GARCH",
            "power": getattr(volatility, "power", 2.0),
            "dist": _DISTRIBUTIONS.get(type(model.distribution).__name__, "normal"),
            "rescale": bool(model.scale != 1),
        }

    def refit(self, recipe: Recipe) -> Refit:
        results, model = self._results, self._results.model
        own_lags = set(np.ravel([] if model.lags is None else model.lags).tolist())
        lags = sorted({*own_lags, *range(1, max(recipe.lags, default=0) + 1)})
        keywords = recipe.new_keywords(self._own)
        is_new = {*lags} != own_lags or any(keywords[k] != self._own[k] for k, _ in recipe.keywords)
        require(is_new or recipe == Recipe(), "the fit has that already")
        if lags or model.x is not None:
            keywords |= {"mean": "ARX", "lags": lags or 0}
        if (model.hold_back or 0) > max(lags, default=0):
            keywords["hold_back"] = model.hold_back
        first, last = span_of(results)
        fitting = {"first_obs": first - model._hold_back, "last_obs": last}
        return garch(model.y, fitting | {"cov_type": results.cov_type}, **keywords)

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return np.isnan(results.resid), results.params, results.std_err


class GarchRefitter(Refitter):
    """This fits GARCH(1, 1) to a series model's errors, or with a regression's own regressors."""

    changes = ("estimator", "keywords")

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def unchanged(self) -> Refit:
        """It takes its data from the report, so there is nothing to repeat."""
        return Refit(lambda: self._fit.origin.results)

    def refit(self, recipe: Recipe) -> Refit:
        fit, observations, regressors = self._fit, self._fit.observations, self._fit.regressors
        require(recipe.estimator is Estimator.GARCH, "this kind of model has no such part")
        keywords = recipe.new_keywords({"rescale": True, "p": 1, "o": 0, "q": 1, "dist": "normal"})
        if fit.kind == kinds.SERIES:
            return garch(
                fit.origin.results.resid[-len(observations.labels) :], {}, mean="Zero", **keywords
            )
        is_plain = observations.row_scale is None and observations.whiten is None
        is_plain &= not (regressors.absorbed or np.any(observations.offset))
        require(is_plain and regressors.names, "GARCH cannot keep all of this fit")
        edits, varying = (
            Edits(fit, recipe, len(observations.labels)),
            np.ptp(regressors.columns, axis=1) > 0,
        )
        if varying.any():
            keywords |= {"mean": "LS", "x": edits.on_rows(regressors.columns[varying].T)}
        return garch(edits.on_rows(observations.as_recorded), {}, **keywords)
