"""This writer repeats a GARCH fit of the arch package."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from residnorm._adapters.calls.code import call, literal, or_words, package, require
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import LOOSE, Line, Writer
from residnorm._inputs.options import Settings

_DISTRIBUTIONS = {"StudentsT": "t", "SkewStudent": "skewt", "GeneralizedError": "ged"}


def garch(recipe: Recipe, values: str, **keywords: str) -> str:
    """GARCH(1, 1) for values that another library modelled."""
    keywords |= dict(recipe.keywords)
    model = call(f"{package('arch')}.arch_model", values, **keywords, rescale="True")
    return f'{model}.fit(disp="off")'


def span_of(results: Any) -> tuple[int, int]:
    """The first row that was fitted, and the one after the last. A later fit moves the model's."""
    first, last = getattr(results, "_fit_indices", results.model._fit_indices)
    return int(first), int(last)


@or_words
def arch_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield VolatilityWriter(fit, settings)


class VolatilityWriter(Writer):
    """This writes `arch_model(...)`, around a constant, zero or autoregressive mean."""

    changes = ("keywords", "lags")
    tolerance = LOOSE

    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings, {"fit": (results := fit.origin.results)})
        model, volatility = results.model, results.model.volatility
        mean, process = type(model).__name__, type(volatility).__name__
        require(hasattr(results, "convergence_flag"), "its parameters were given, not estimated")
        is_known = mean in ("ConstantMean", "ZeroMean", "ARX", "LS")
        require(
            is_known and process in ("GARCH", "ARCH", "EGARCH"),
            f"residnorm cannot repeat {process} around {mean}",
        )
        require(model.constant or mean == "ZeroMean", "arch_model would add a constant")
        self._lags = sorted(set(np.ravel([] if model.lags is None else model.lags).tolist()))
        self._has_constant, self._hold_back = bool(model.constant), model.hold_back or 0

        own = {} if model.x is None else {"x": "fit.model.x"}
        if process == "EGARCH":
            own["vol"] = '"EGARCH"'
        elif volatility.power != 2:
            own["power"] = literal(volatility.power)
        own |= {order: str(getattr(volatility, order)) for order in "poq"}
        own["dist"] = literal(_DISTRIBUTIONS.get(type(model.distribution).__name__, "normal"))
        self._own = own | {"rescale": literal(bool(model.scale != 1))}

        first, last = span_of(results)
        first -= model._hold_back
        self._fitting = {"first_obs": literal(first)} if first else {}
        self._fitting |= {"last_obs": literal(last)} if last < len(results.resid) else {}
        self._fitting |= (
            {} if results.cov_type == "robust" else {"cov_type": literal(results.cov_type)}
        )

    def line(self, recipe: Recipe) -> Line:
        lags = sorted({*self._lags, *range(1, max(recipe.lags, default=0) + 1)})
        code = {} if self._has_constant else {"mean": '"Zero"'}
        if lags or "x" in self._own:
            is_run = lags == [*range(1, len(lags) + 1)]
            code = {"mean": '"ARX"', "lags": literal(len(lags) if is_run else lags)}
        if self._hold_back > max(lags, default=0):
            code["hold_back"] = literal(self._hold_back)
        code |= self._own
        for keyword, template in recipe.keywords:
            new = template.format(code[keyword])
            code[keyword] = (
                str(sum(map(int, new.split("+")))) if keyword in ("p", "o", "q") else new
            )
        model = call(f"{package('arch')}.arch_model", "fit.model.y", **code)
        return Line(call(f"{model}.fit", disp='"off"', **self._fitting))

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return np.isnan(results.resid), results.params, results.std_err
