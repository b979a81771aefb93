"""These writers repeat a call of residnorm's own that has no model to change, only values."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import pandas as pd

from residnorm._adapters.calls.code import (
    call,
    given_ordering,
    or_words,
    ordering_as_given,
    require,
    test_options,
    transformed,
)
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, Writer
from residnorm._inputs.options import Settings


class SameFitWriter(Writer):
    """This tests the user's fit again as it stands, with another option."""

    changes = ("resolution",)

    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings, {"fit": fit.origin.results, **given_ordering(fit)})
        self._ordering = ordering_as_given(fit)

    def line(self, recipe: Recipe) -> Line:
        options = self._ordering | test_options(self.settings, recipe)
        return Line(call("residnorm.diagnose", "fit", **options))


@or_words
def forecast_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield ForecastWriter(fit, settings)


class ForecastWriter(Writer):
    """This repeats a call on forecasts. Its names stand for values, however those were given."""

    changes = ("response", "keywords", "resolution")

    def __init__(self, fit: Fit, settings: Settings) -> None:
        observations = fit.observations
        names: dict[str, Any] = {
            "y": pd.Series(observations.response, observations.labels),
            "predicted": fit.predictions,
            "scale": fit.claimed_scale,
            "time": fit.time and fit.time.times,
            "cluster": fit.clusters and fit.clusters.codes,
        }
        self._predicted = "predicted"
        if fit.origin.results is not None:
            # The estimator has predicted these rows once, and need not do so for every trial.
            names |= {"fit": SimpleNamespace(predict=lambda _: fit.predictions), "X": None}
            self._predicted = "fit.predict(X).ravel()"
        super().__init__(fit, settings, names)
        self._ordering = {name: name for name in given_ordering(fit)}

    def line(self, recipe: Recipe) -> Line:
        require(not (recipe.response and recipe.keywords), "that correction is on the old scale")
        code = {"predicted": transformed(recipe, self._predicted)}
        code |= {} if self.fit.claimed_scale is None else {"scale": "scale"}
        for keyword, template in recipe.keywords:
            template = template.replace("predicted", self._predicted)
            code[keyword] = template.format(code.get(keyword, "1")).replace(" * 1 /", " /")
        code |= self._ordering | test_options(self.settings, recipe)
        return Line(call("residnorm.diagnose", transformed(recipe, "y"), **code))


@or_words
def table_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield TableWriter(fit, settings, {"df": fit.origin.arguments["table"]})


class TableWriter(Writer):
    """This is for a frame that is itself a two-way table."""

    changes = ("response", "resolution")

    def line(self, recipe: Recipe) -> Line:
        options = test_options(self.settings, recipe)
        return Line(call(f"{transformed(recipe, 'df')}.normality.twoway", **options))
