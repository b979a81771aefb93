"""Fits with absorbed effects, by linearmodels and by pyfixest."""

import pandas as pd

from residnorm._advice.remedies.reach import PANEL_MODELS
from residnorm._advice.remedies.recipe import Estimator, Recipe
from residnorm._advice.remedies.sources.accessor import Accessor
from residnorm._advice.remedies.sources.arrays import Arrays
from residnorm._advice.remedies.sources.estimators import Call
from residnorm._advice.remedies.sources.regression import Selection
from residnorm._advice.remedies.sources.source import Line, call, require
from residnorm._diagnosis.diagnosis import Diagnosis


class LinearModels(Arrays):
    """Panel models, which keep their data but not the user's frame."""

    fitted_values = "fit.fitted_values.squeeze()"

    def __init__(self, diagnosis: Diagnosis) -> None:
        origin = diagnosis.fit.origin
        require(PANEL_MODELS & set(origin.lineage))
        require(not getattr(origin.results.model, "other_effects", False))
        is_weighted = origin.results.model.weights.dataframe.nunique().max() > 1
        own = Call("OLS").weighted("fit.model.weights.dataframe.squeeze()" if is_weighted else None)
        endog, exog = "fit.model.dependent.dataframe.squeeze()", "fit.model.exog.dataframe"
        super().__init__(diagnosis, {"fit": origin.results}, own, endog, exog)

    def model_line(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        require(recipe.estimator is Estimator.SAME and not recipe.cluster_effects)
        require(not (rows.index and estimator.per_row))
        model = self.origin.results.model
        effects = {
            e: "True" for e in ("entity_effects", "time_effects") if getattr(model, e, False)
        }
        exog = self.regressors(recipe)
        require(hasattr(self.run(exog), "index"))
        endog, exog = self.selected(self.response(recipe), rows), self.selected(exog, rows)
        return Line(call("type(fit.model)", endog, exog, **effects, **estimator.per_row))

    def errors(self, recipe: Recipe, estimator: Call, rows: Selection) -> dict[str, str]:
        is_weighted = self.fit.observations.row_scale is not None
        is_reweighted = is_weighted and "BetweenOLS" in self.origin.lineage
        return ({"reweight": "True"} if is_reweighted else {}) | self._covariance(recipe)

    def _covariance(self, recipe: Recipe) -> dict[str, str]:
        inference = self.fit.inference
        cov_type = recipe.cov_type or inference.cov_type
        if cov_type == "nonrobust":
            return {}
        if cov_type == "HAC":
            return {"cov_type": '"kernel"', "bandwidth": str(recipe.max_lag or inference.lags)}
        if cov_type != "cluster":
            require(cov_type.startswith("HC"))
            return {"cov_type": '"robust"'}
        clusters = self.fit.clusters
        groups = [clusters] if recipe.cov_type and clusters else inference.clusters
        # The fit's own labels, as differences have fewer rows than the model's data.
        labels = self.fit.observations.labels
        levels = {
            pd.factorize(labels.get_level_values(i))[0].tobytes(): by
            for i, by in enumerate(("entity", "time")[: labels.nlevels])
        }
        by = [levels.get(pd.factorize(group.codes)[0].tobytes()) for group in groups]
        require(by and all(by))
        return {"cov_type": '"clustered"', **{f"cluster_{name}": "True" for name in by}}


class Fixest(Accessor):
    """pyfixest keeps only the columns that it used, so the lines call the user's frame `df`."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        require(diagnosis.fit.origin.formula and diagnosis.fit.origin.frame is not None)
        super().__init__(diagnosis)

    def line(self, recipe: Recipe) -> Line:
        return self.feols_line(recipe)
