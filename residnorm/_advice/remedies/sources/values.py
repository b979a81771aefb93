"""Reports on values with no model to change: predictions made elsewhere, tables and groups."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from residnorm._advice.remedies.recipe import Recipe
from residnorm._advice.remedies.sources.source import Line, Source, call, require, transformed
from residnorm._diagnosis.diagnosis import Diagnosis


class _Values(Source):
    """`y`, `time` and `cluster` stand for values, however they were given."""

    def __init__(self, diagnosis: Diagnosis, **names: object) -> None:
        fit = diagnosis.fit
        super().__init__(
            diagnosis, {"y": pd.Series(fit.observations.response, fit.observations.labels), **names}
        )
        self.ordering = {name: name for name in ("time", "cluster") if name in fit.origin.arguments}
        self.names["time"] = fit.time and fit.time.times
        self.names["cluster"] = fit.clusters and fit.clusters.codes


class Forecasts(_Values):
    def __init__(self, diagnosis: Diagnosis) -> None:
        fit = diagnosis.fit
        names: dict[str, object] = {"predicted": fit.predictions}
        self._predicted = "predicted"
        if "X" in fit.origin.arguments:
            # The estimator has predicted these rows once, and need not do so for every trial.
            estimator = SimpleNamespace(predict=lambda _: fit.predictions)
            names, self._predicted = {"fit": estimator, "X": None}, "fit.predict(X).ravel()"
        super().__init__(diagnosis, **names, scale=fit.claimed_scale)

    def line(self, recipe: Recipe) -> Line:
        require(recipe.changes_only("response", "keywords", "resolution"))
        require(not (recipe.response and recipe.keywords))
        code = {"predicted": transformed(recipe, self._predicted)}
        code |= {} if self.names["scale"] is None else {"scale": "scale"}
        for keyword, template in recipe.keywords:
            template = template.replace("predicted", self._predicted)
            code[keyword] = template.format(code.get(keyword, "1")).replace(" * 1 /", " /")
        code |= self.ordering | self.test_options(recipe)
        return Line(call("residnorm.diagnose", transformed(recipe, "y"), **code))


class OnItsDesign(_Values):
    """For a model whose call is not known: another response on the report's own design."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        observations = diagnosis.fit.observations
        require(observations.whiten is None and observations.row_scale is None)
        require(diagnosis.fit.generalized is None)
        super().__init__(diagnosis, report=SimpleNamespace(design=diagnosis.design))

    def line(self, recipe: Recipe) -> Line:
        require(recipe.changes_only("response", "resolution"))
        options = {"design": "report.design"} | self.ordering | self.test_options(recipe)
        return Line(call("residnorm.diagnose", transformed(recipe, "y"), **options))


class Table(Source):
    def __init__(self, diagnosis: Diagnosis) -> None:
        super().__init__(diagnosis, {"df": diagnosis.fit.origin.arguments["table"]})

    def line(self, recipe: Recipe) -> Line:
        require(recipe.changes_only("response", "resolution"))
        return Line(
            call(f"{transformed(recipe, 'df')}.normality.twoway", **self.test_options(recipe))
        )


class Multisample(Source):
    """The values are `y`, and their labels `groups`."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        fit = diagnosis.fit
        groups = np.full(fit.origin.n_given, np.nan)
        groups[fit.origin.positions] = fit.regressors.absorbed[0].codes
        super().__init__(diagnosis, {**fit.origin.arguments, "groups": groups})

    def line(self, recipe: Recipe) -> Line:
        require(recipe.changes_only("keywords"))
        ordering = {name: name for name in ("time", "cluster") if name in self.names}
        options = dict(recipe.keywords) | ordering | self.test_options(recipe)
        return Line(call("residnorm.multisample", "y", "groups", **options))
