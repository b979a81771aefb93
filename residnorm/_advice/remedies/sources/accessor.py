"""A regression that residnorm fitted itself, on the columns of `df`."""

from typing import Any

import numpy as np
import pandas as pd

from residnorm._advice.remedies.reach import MOST_DUMMIES
from residnorm._advice.remedies.recipe import Estimator, Recipe
from residnorm._advice.remedies.sources import formula_text as text
from residnorm._advice.remedies.sources.estimators import Call
from residnorm._advice.remedies.sources.formulas import Formula
from residnorm._advice.remedies.sources.regression import Selection
from residnorm._advice.remedies.sources.source import Line, call, literal, require
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.regressors import Factor
from residnorm._inputs.frames import is_label


class Accessor(Formula):
    """An argument that was given as values goes by its own name, and becomes a column."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        origin = diagnosis.fit.origin
        frame, given = origin.frame, origin.arguments
        assert frame is not None
        self._columns: dict[str, str] = {}
        absorbed = list(given.get("absorb", ()))
        self.absorb = [
            self._label(frame, key, "absorb" if len(absorbed) == 1 else f"absorb[{place}]")
            for place, key in enumerate(absorbed)
        ]
        self.labels = {
            name: self._label(frame, given[name], name)
            for name in ("weights", "time", "cluster")
            if name in given
        }
        names = {**origin.namespace, **given, "df": frame}
        names["absorb"] = absorbed[0] if len(absorbed) == 1 else absorbed
        data = call("df.assign", **self._columns) if self._columns else "df"
        formula = origin.formula or f"{text.quoted(origin.response_name)} ~ 1"
        super().__init__(diagnosis, names, Call("OLS"), formula, data)
        if "weights" in self.labels:
            self.own = self.own.weighted(f"{self.complete}[{literal(self.labels['weights'])}]")

    def _label(self, frame: pd.DataFrame, key: Any, name: str) -> Any:
        if not pd.api.types.is_list_like(key) or is_label(frame, key):
            return key
        if isinstance(key, pd.Series) and is_label(frame, key.name) and key.equals(frame[key.name]):
            return key.name
        label = name.replace("[", "_").rstrip("]")
        while label in frame.columns:
            label += "_"
        self._columns[label] = name
        return label

    def other_columns(self) -> set[str]:
        labels = [*self.absorb, self.labels.get("weights")]
        return {label for label in labels if isinstance(label, str)}

    def kept_rows(self) -> list[str]:
        left_out = np.delete(np.arange(self.origin.n_given), np.asarray(self.origin.positions))
        require(len(left_out) <= 1000)
        return [
            f"np.delete(np.arange(len(df)), {literal(left_out.tolist())})" if len(left_out) else ":"
        ]

    def places_of(self, name: str) -> list[str]:
        labels = [*self.absorb, *self.labels.values()]
        return super().places_of(name) + [f"{self.complete}[{literal(label)}]" for label in labels]

    def line(self, recipe: Recipe) -> Line:
        if recipe.cov_type and sum(factor.size for factor in self.effects(recipe)) > MOST_DUMMIES:
            return self.feols_line(recipe)
        if recipe.cov_type or recipe.estimator is not Estimator.SAME:
            return super().line(recipe)
        rows, absorb = self.selection(recipe), list(self.absorb)
        clusters, effects = self.fit.clusters, list[Factor]()
        if recipe.cluster_effects and clusters is not None:
            label = self.labels.get("cluster", clusters.name)
            is_known = is_label(self.frame, label) or label in self.frame.index.names
            absorb, effects = ([*absorb, label], []) if is_known else (absorb, [clusters])
        formula = self.formula(recipe, effects)
        options = {"absorb": literal(absorb if absorb[1:] else absorb[0])} if absorb else {}
        options |= {name: literal(label) for name, label in self.labels.items()}
        if recipe.unweighted or recipe.weights:
            options.pop("weights", None)
            options |= {k: rows.of_array(v) for k, v in self.weighted(recipe).per_row.items()}
        data = self.data_for(recipe, rows, has_arrays=False)
        options |= self.test_options(recipe)
        how = call(f"{data}.normality.diagnose", literal(formula), **options)
        return Line(how, self.if_new(formula))

    def feols_line(self, recipe: Recipe) -> Line:
        """pyfixest has both absorbed effects and robust standard errors."""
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
        if {*effects, *([clusters.name] if clusters else [])} & {*self.frame.index.names}:
            data += ".reset_index()"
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
