"""Fits with absorbed effects, by linearmodels and by pyfixest."""

from residnorm._checks.diagnosis import Diagnosis
from residnorm._remedies.recipe import Estimator, Recipe
from residnorm._remedies.sources.accessor import Accessor
from residnorm._remedies.sources.arrays import Arrays
from residnorm._remedies.sources.estimators import Call
from residnorm._remedies.sources.regression import Selection
from residnorm._remedies.sources.source import Line, call, literal, require


class LinearModels(Arrays):
    """Panel models, which keep their data but not the user's frame."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        origin = diagnosis.fit.origin
        require(
            {"PanelOLS", "PooledOLS", "RandomEffects", "FirstDifferenceOLS"} & set(origin.lineage)
        )
        require(not getattr(origin.results.model, "other_effects", False))
        is_weighted = diagnosis.fit.observations.row_scale is not None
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
        inference = self.fit.inference
        cov_type = recipe.cov_type or inference.cov_type
        if cov_type == "nonrobust":
            return {}
        if cov_type == "HAC":
            return {"cov_type": '"kernel"', "bandwidth": str(recipe.max_lag or inference.lags)}
        if cov_type != "cluster":
            require(cov_type.startswith("HC"))
            return {"cov_type": '"robust"'}
        codes = (
            [self.cluster_values] if recipe.cov_type else map(self.labels_like, inference.clusters)
        )
        levels = {
            f"{self.endog}.index.get_level_values({i})": by
            for i, by in enumerate(("entity", "time"))
        }
        by = [levels.get(code) for code in codes]
        require(all(by))
        return {"cov_type": '"clustered"', **{f"cluster_{name}": "True" for name in by}}


class Fixest(Accessor):
    """pyfixest keeps only the columns that it used, so the lines call the user's frame `df`."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        require(diagnosis.fit.origin.formula and diagnosis.fit.origin.frame is not None)
        super().__init__(diagnosis)

    def line(self, recipe: Recipe) -> Line:
        require(recipe.estimator is Estimator.SAME and not (recipe.resolution or recipe.season))
        require(recipe.keeps_rows)
        inference, clusters = self.fit.inference, self.fit.clusters
        effects = [*self.absorb, *([clusters.name] if recipe.cluster_effects and clusters else [])]
        formula = self.formula(recipe, []) + f" | {' + '.join(effects)}" * bool(effects)
        data, options = self.data, {}
        if weights := self.weighted(recipe).per_row.get("weights"):
            is_new = bool(recipe.weights)
            data = call(f"{self.complete}.assign", weight_=weights) if is_new else data
            options["weights"] = literal("weight_" if is_new else self.labels["weights"])
        cov_type = recipe.cov_type or inference.cov_type
        if cov_type == "cluster":
            groups = [clusters] if recipe.cov_type and clusters else inference.clusters
            options["vcov"] = f'{{"CRV1": {literal("+".join(g.name for g in groups))}}}'
        else:
            require(cov_type == "nonrobust" or cov_type.startswith("HC"))
            options["vcov"] = '"iid"' if cov_type == "nonrobust" else '"hetero"'
        how = call('__import__("pyfixest").feols', literal(formula), data, **options)
        is_new = bool(self.if_new(self.formula(recipe, []))) or recipe.cluster_effects
        return Line(how, formula if is_new else None, self.ordering(Selection()))
