"""This refits a model of linearmodels, which keeps its data but not the user's frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters import foreign
from residnorm._adapters.calls.arrays import Arrays
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.calls.own import SameFit
from residnorm._fit.fit import Fit
from residnorm._fit.nesting import are_same
from residnorm._fit.recipe import TERMS, Recipe
from residnorm._fit.refitter import Refit, Refitter, require
from residnorm._fit.regressors import Factor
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


def linearmodels_refitters(fit: Fit, settings: Settings) -> Iterator[Refitter]:
    yield SameFit(fit, settings)
    yield LinearModelsRefitter(fit)
    # The results do not say whether this was asked for, so the refit with no change decides.
    if "RandomEffects" in foreign.ancestors(fit.origin.results.model, "linearmodels"):
        yield LinearModelsRefitter(fit, small_sample=True)


class LinearModelsRefitter(Refitter):
    """This makes a model of the same class, on the changed matrices."""

    changes = (
        *TERMS,
        *("response", "period_effects", "cov_type", "max_lag"),
        *("weights", "unweighted", "dropped", "piles"),
    )

    def __init__(self, fit: Fit, **fitting: Any) -> None:
        self._fit, results, model = fit, fit.origin.results, fit.origin.results.model
        kinds = foreign.ancestors(model, "linearmodels")
        self._is_panel, self._are_means = "_PanelModelBase" in kinds, "BetweenOLS" in kinds
        self._dependent, self._exog, self._weights = (
            part.dataframe if self._is_panel else part.pandas
            for part in (model.dependent, model.exog, model.weights)
        )
        # The weights lose their labels where rows were dropped.
        self._weights = self._weights.set_axis(self._exog.index)
        require(tuple(map(str, self._exog)) == fit.regressors.names, "it absorbs slopes")
        self._own: dict[str, Any] = {
            name: True for name in ("entity_effects", "time_effects") if getattr(model, name, False)
        }
        #: The model's keywords that are frames with its rows.
        self._frames = {}
        if getattr(model, "other_effects", False):
            self._frames["other_effects"] = model._other_effect_cats.dataframe
        if "AbsorbingLS" in kinds:
            require(not model._interaction_list, "it absorbs interactions")
            self._frames["absorb"] = model._absorb_inter.cat.set_axis(self._exog.index)
        elif kinds[0] == "IV2SLS":
            self._own |= {"endog": None, "instruments": None}
        else:
            require(self._is_panel or kinds[0] == "_OLS", f"residnorm cannot repeat {kinds[0]}")
        if self._are_means and fit.observations.row_scale is not None:
            fitting["reweight"] = True
        self._fitting = fitting | {"debiased": bool(results._debiased)}
        self._covariance = self._own_covariance(results)

    def _own_covariance(self, results: Any) -> dict[str, Any]:
        """The options of `fit`, but for the clusters. Only the estimator keeps them."""
        estimator = results._deferred_cov.__self__ if self._is_panel else results._cov_estimator
        kind = type(estimator).__name__
        require(kind in _COV_TYPES, f"residnorm cannot repeat its {kind}")
        kept = {
            n: getattr(estimator, f"_{n}", None) for n in ("kernel", "bandwidth", "group_debias")
        }
        options = {
            name: value for name, value in kept.items() if value is not None and value is not False
        }
        if self._is_panel and self._fit.regressors.absorbed:
            options |= {"auto_df": False, "count_effects": bool(estimator._extra_df)}
        return options | {"cov_type": _COV_TYPES[kind]}

    def refit(self, recipe: Recipe) -> Refit:
        fit, results, own = self._fit, self._fit.origin.results, dict(self._own)
        by_row = recipe.weights or recipe.dropped or recipe.piles
        require(fit.observations.is_recorded or not by_row, "its rows are differences or means")
        # A panel's kernel follows its own index, and its periods' effects are a keyword.
        edits = Edits(fit, replace(recipe, period_effects=False), len(self._exog), self._is_panel)
        exog = self._exog.set_axis(list(fit.regressors.names or ()), axis=1)
        arrays = Arrays(edits, exog)
        factors = [edits.new_weights(new, lambda: results.fitted_values) for new in recipe.weights]
        own |= self._time_effects() if recipe.period_effects else {}
        fitting = self._fitting | self._errors(edits)

        def make() -> Any:
            weights = self._weights.iloc[:, 0] ** (not recipe.unweighted)
            weights *= np.prod([factor() for factor in factors], axis=0)
            frames = self._frames | ({"weights": weights} if np.ptp(weights) else {})
            dependent = edits.on_rows(recipe.new_response(self._dependent))
            keywords = own | {name: edits.on_rows(frame) for name, frame in frames.items()}
            return type(results.model)(dependent, arrays.exog(), **keywords).fit(**fitting)

        return Refit(make, options=edits.options)

    def _level_of(self, factor: Factor) -> str:
        """The keyword that clusters by the level of the index that this is, if any."""
        labels = self._fit.observations.labels
        levels = (
            ["cluster_entity", "cluster_time"] if self._is_panel and not self._are_means else []
        )
        for place, keyword in enumerate(levels):
            if are_same(Factor.of("", labels.get_level_values(place)), factor):
                return keyword
        return ""

    def _time_effects(self) -> dict[str, Any]:
        fit = self._fit
        assert fit.time is not None
        can_have = hasattr(fit.origin.results.model, "time_effects") and not self._frames
        is_its_time = self._level_of(fit.time.periods) == "cluster_time"
        require(can_have and is_its_time, "it cannot take time effects")
        has_trend = any(fit.time.periods.fixes(v.values) for v in fit.regressors.variables)
        return {"time_effects": True, "drop_absorbed": has_trend}

    def _errors(self, edits: Edits) -> dict[str, Any]:
        fit, recipe = self._fit, edits.recipe
        if recipe.keeps_errors_of(fit.inference):
            return self._covariance | self._clustered(edits, fit.inference.clusters)
        if recipe.cov_type == "HAC":
            require(not self._are_means, "its rows are means")
            return {"cov_type": "kernel", "bandwidth": recipe.max_lag}
        if recipe.cov_type == "cluster" and fit.clusters is not None:
            return {"cov_type": "clustered"} | self._clustered(edits, [fit.clusters])
        return {"cov_type": "robust"}

    def _clustered(self, edits: Edits, clusters: Sequence[Factor]) -> dict[str, Any]:
        if all(levels := [self._level_of(factor) for factor in clusters]):
            return dict.fromkeys(levels, True)
        require(self._fit.observations.is_recorded, "its rows are differences or means")
        codes = {f"cluster {place}": factor.codes for place, factor in enumerate(clusters)}
        return {"clusters": edits.on_rows(pd.DataFrame(codes, self._exog.index))}

    def estimates(self, results: Any) -> tuple[Any, Any, Any]:
        return results.wresids, results.params, results.std_errors
