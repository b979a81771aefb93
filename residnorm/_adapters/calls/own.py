"""These refitters repeat a call of residnorm's own, and so give a Report."""

import importlib
from collections.abc import Callable
from typing import Any

import pandas as pd

from residnorm._adapters.calls.code import call, line, options_as_given, settings_as_code
from residnorm._adapters.calls.edits import Edits
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.refitter import Refit, Refitter, require
from residnorm._inputs.options import Settings


class SameFit(Refitter):
    """This tests the user's fit again as it stands, with another option."""

    changes = ("resolution",)

    def __init__(self, fit: Fit, settings: Settings) -> None:
        self._fit, self._settings = fit, settings

    def refit(self, recipe: Recipe) -> Refit:
        fit, options = self._fit, settings_as_code(self._settings, recipe)
        how = call("residnorm.diagnose", "fit", **options_as_given(fit), **options)
        return Refit(line(how, {"fit": fit.origin.results, **fit.origin.check_options}), how)


class OwnCall(Refitter):
    """This calls `diagnose` with the arguments that a function makes from a recipe's edits."""

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        arguments: Callable[[Edits], tuple[Any, dict[str, Any]]],
        *changes: str,
    ) -> None:
        self._fit, self._settings, self._arguments = fit, settings, arguments
        self.changes = ("response", "resolution", *changes)

    def refit(self, recipe: Recipe) -> Refit:
        require(not (recipe.response and recipe.keywords), "that correction is on the old scale")
        fit, edits = self._fit, Edits(self._fit, recipe, len(self._fit.observations.labels))

        def make() -> Any:
            source, keywords = self._arguments(edits)
            keywords |= {name: edits.options[name] for name in fit.origin.check_options}
            keywords |= recipe.report_options(self._settings)
            return importlib.import_module("residnorm").diagnose(source, **keywords)

        return Refit(make)


def response_of(fit: Fit) -> "pd.Series[float]":
    """The response as it was recorded, under the fit's labels."""
    observations = fit.observations
    return pd.Series(observations.as_recorded, observations.labels, name=fit.origin.response_name)
