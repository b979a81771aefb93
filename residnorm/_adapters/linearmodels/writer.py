"""This writer repeats a fit of linearmodels, which keeps its data but not the user's frame."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.calls.arrays import ArrayData
from residnorm._adapters.calls.code import (
    call,
    given_ordering,
    keeps_own_errors,
    literal,
    or_words,
    require,
)
from residnorm._adapters.calls.data import Selection
from residnorm._adapters.calls.values import SameFitWriter
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import TERMS, Recipe
from residnorm._fit.regressors import Factor
from residnorm._fit.writer import Line, Writer
from residnorm._inputs.options import Settings

#: The `cov_type` that gives each class of estimator.
_COV_TYPES = {
    "HomoskedasticCovariance": "unadjusted",
    "HeteroskedasticCovariance": "robust",
    "ClusteredCovariance": "clustered",
    "KernelCovariance": "kernel",
    "DriscollKraay": "kernel",
    "ACCovariance": "autocorrelated",
}
_LEVELS = ("cluster_entity", "cluster_time")


@or_words
def linearmodels_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    yield SameFitWriter(fit, settings)
    yield LinearModelsWriter(fit, settings)
    # The results do not say whether this was asked for, so the line for no change decides.
    if "RandomEffects" in foreign.ancestors(fit.origin.results.model, "linearmodels"):
        yield LinearModelsWriter(fit, settings, small_sample="True")


class LinearModelsWriter(Writer):
    """This writes `type(fit.model)(dependent, exog, ...).fit(...)`."""

    changes = (
        *TERMS,
        "response",
        "period_effects",
        "cov_type",
        "max_lag",
        "weights",
        "unweighted",
        "dropped",
        "piles",
    )

    def __init__(self, fit: Fit, settings: Settings, **fitting: str) -> None:
        results = fit.origin.results
        super().__init__(fit, settings, {"fit": results, **given_ordering(fit)})
        model = results.model
        kinds = foreign.ancestors(model, "linearmodels")
        self._is_panel = "_PanelModelBase" in kinds
        holder = "dataframe" if self._is_panel else "pandas"
        dependent, exog = (getattr(part, holder) for part in (model.dependent, model.exog))
        require(tuple(map(str, exog.columns)) == fit.regressors.names, "it absorbs slopes")
        endog = (f"fit.model.dependent.{holder}.squeeze()", dependent.iloc[:, 0])
        self._data = ArrayData(fit, endog, (f"fit.model.exog.{holder}", exog))
        self._data.fitted = "fit.fitted_values.squeeze()"
        is_weighted = np.ptp(getattr(model.weights, holder).to_numpy()) > 0
        self._weights = f"fit.model.weights.{holder}.squeeze()" if is_weighted else ""
        self._effects = [e for e in ("entity_effects", "time_effects") if getattr(model, e, False)]
        self._arguments = ("None", "None") if kinds[0] == "IV2SLS" else ()
        #: The model's keywords that are frames with its rows.
        self._frames = {}
        if getattr(model, "other_effects", False):
            self._frames["other_effects"] = "fit.model._other_effect_cats.dataframe"
        if "AbsorbingLS" in kinds:
            require(not model._interaction_list, "it absorbs interactions")
            self._frames["absorb"] = f"fit.model._absorb_inter.cat.set_axis({self._data.index})"
        else:
            require(
                self._is_panel or kinds[0] in ("IV2SLS", "_OLS"),
                f"residnorm cannot repeat {kinds[0]}",
            )
        self._has_entities = "BetweenOLS" not in kinds
        if not self._has_entities and fit.observations.row_scale is not None:
            fitting["reweight"] = "True"
        if not self._is_panel or not results._debiased:
            fitting["debiased"] = literal(bool(results._debiased))
        self._fitting, self._covariance = fitting, self._own_covariance(results)

    def _own_covariance(self, results: Any) -> dict[str, str]:
        """The estimator, unlike the results, still knows its clusters and its kernel."""
        model, path = (
            results.model,
            "_deferred_cov.__self__" if self._is_panel else "_cov_estimator",
        )
        estimator = results._deferred_cov.__self__ if self._is_panel else results._cov_estimator
        kind = type(estimator).__name__
        require(kind in _COV_TYPES, f"residnorm cannot repeat its {kind}")
        cov_type, self._clusters = _COV_TYPES[kind], ""
        code = (
            {} if self._is_panel and cov_type == "unadjusted" else {"cov_type": literal(cov_type)}
        )
        for name in ("kernel", "bandwidth", "group_debias"):
            if (value := getattr(estimator, f"_{name}", None)) not in (None, False) or (
                name == "bandwidth" and value is not None
            ):
                code[name] = literal(value)
        clusters = self.fit.inference.clusters
        if clusters and all(levels := [self._level_of(factor) for factor in clusters]):
            code |= dict.fromkeys(levels, "True")
        elif clusters:
            require(self.fit.observations.is_recorded, "it does not keep the clusters of its rows")
            values = f"np.reshape(fit.{path}._clusters, (-1, {len(clusters)})).T"
            columns = f"**dict(zip({literal(['first', 'second'][: len(clusters)])}, {values}))"
            self._clusters = f"{self._data.index}.to_frame()[[]].assign({columns})"
        if self._effects or "other_effects" in self._frames:
            counted = bool(estimator._extra_df)
            given = getattr(estimator, "_clusters", None)
            given = (
                {}
                if given is None or not clusters
                else {"clusters": np.reshape(given, (len(given), -1))}
            )
            if counted != model._determine_df_adjustment(cov_type, **given):
                code |= {"auto_df": "False", "count_effects": literal(counted)}
        return code

    def _level_of(self, clusters: Factor) -> str:
        """The keyword that clusters by the level of the index that these are, if any."""
        labels, codes = self.fit.observations.labels, pd.factorize(clusters.codes)[0]
        count = 2 if self.fit.observations.is_recorded else int(self._has_entities)
        for level in range(count if self._is_panel else 0):
            if np.array_equal(pd.factorize(labels.get_level_values(level))[0], codes):
                return _LEVELS[level]
        return ""

    def line(self, recipe: Recipe) -> Line:
        data = self._data
        by_row = recipe.weights or recipe.dropped or recipe.piles
        require(
            self.fit.observations.is_recorded or not by_row, "its rows are differences or means"
        )
        # A panel's kernel follows its own index, so nothing is sorted.
        rows = (
            data.selection(recipe)
            if not self._is_panel or recipe.dropped or recipe.piles
            else Selection()
        )
        keywords = dict.fromkeys(self._effects, "True")
        if recipe.period_effects:
            keywords |= self._time_effects(*data.new_effects(recipe))
            recipe = replace(recipe, period_effects=False)
        keywords |= {name: rows.of_frame(code) for name, code in self._frames.items()}
        if weights := data.weights(self._weights, recipe):
            if recipe.weights:
                weights = f"({data.response} * 0 + {weights})"
            keywords["weights"] = rows.of_frame(weights)
        endog, exog = data.endog(recipe, rows), data.exog(recipe, rows, needs_labels=True)
        model = call("type(fit.model)", endog, exog, *self._arguments, **keywords)
        how = call(f"{model}.fit", **self._fitting, **self._errors(recipe, rows))
        return Line(how, None, data.ordering(rows))

    def _time_effects(self, periods: Factor) -> dict[str, str]:
        model, variables = self.fit.origin.results.model, self.fit.regressors.variables
        can_have = hasattr(model, "time_effects") and not self._frames
        require(can_have and self._level_of(periods) == _LEVELS[1], "it cannot take time effects")
        has_trend = any(periods.fixes(variable.values) for variable in variables)
        return {"time_effects": "True"} | ({"drop_absorbed": "True"} if has_trend else {})

    def _errors(self, recipe: Recipe, rows: Selection) -> dict[str, str]:
        if keeps_own_errors(self.fit, recipe):
            return self._covariance | (
                {"clusters": rows.of_frame(self._clusters)} if self._clusters else {}
            )
        if recipe.cov_type == "HAC":
            require(self._has_entities, "its rows are means")
            return {"cov_type": '"kernel"', "bandwidth": str(recipe.max_lag)}
        if recipe.cov_type != "cluster":
            return {"cov_type": '"robust"'}
        if self.fit.clusters and (level := self._level_of(self.fit.clusters)):
            return {"cov_type": '"clustered"', level: "True"}
        require(self.fit.observations.is_recorded, "its rows are differences or means")
        codes = f"np.unique({self._data.place_of(self.fit.clusters).code}, return_inverse=True)[1]"
        clusters = f"{self._data.index}.to_frame()[[]].assign(cluster={codes})"
        return {"cov_type": '"clustered"', "clusters": rows.of_frame(clusters)}

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return results.wresids, results.params, results.std_errors
