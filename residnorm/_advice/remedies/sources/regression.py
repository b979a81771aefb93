"""What formulas and arrays share: the rows, the weights, the estimator and its standard errors."""

import contextlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from residnorm._advice.remedies.recipe import Estimator, Recipe, Weights
from residnorm._advice.remedies.sources.estimators import Call, replacement
from residnorm._advice.remedies.sources.series import garch
from residnorm._advice.remedies.sources.source import (
    Line,
    Source,
    UnwritableError,
    call,
    literal,
    require,
)
from residnorm._base.arrays import Ints, lazy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._diagnosis.finding import FITTED
from residnorm._diagnosis.plain_names import Drift
from residnorm._fit.regressors import Factor

_MOST_GAPS = 0.05


@dataclass(frozen=True)
class Selection:
    """Code that picks from the fit's rows: an index for arrays, and the same for a frame."""

    index: str = ""
    method: str = ""

    def of_array(self, code: str) -> str:
        return f"np.asarray({code})[{self.index}]" if self.index else code

    def of_frame(self, code: str) -> str:
        return code + (self.method or f".iloc[{self.index}]") if self.index else code


class RegressionSource(Source):
    """Code for values covers the rows that the user's model kept, in their order."""

    fitted_values = "fit.fittedvalues"

    def __init__(self, diagnosis: Diagnosis, names: Mapping[str, Any], own: Call) -> None:
        given = {
            k: v for k, v in diagnosis.fit.origin.arguments.items() if k in ("time", "cluster")
        }
        super().__init__(diagnosis, {**names, **given})
        self.own, self.n = own, len(self.fit.observations.labels)

    @abstractmethod
    def response_values(self) -> str: ...

    @abstractmethod
    def term_values(self, name: str, recipe: Recipe) -> str: ...

    @abstractmethod
    def places_of(self, name: str) -> list[str]:
        """Code for whatever column or index might hold the labels with this name."""

    @abstractmethod
    def model_line(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        """The model, not yet fitted. The estimator's values are already on `rows`."""

    def line(self, recipe: Recipe) -> Line:
        rows = self.selection(recipe)
        if recipe.estimator is Estimator.GARCH:
            return self._garch(recipe, rows)
        estimator = replacement(self.weighted(recipe), recipe)
        if recipe.estimator is Estimator.RANDOM_INTERCEPTS:
            estimator = replace(estimator, per_row={"groups": self.cluster_values})
        require(estimator.model != "GLS" or not rows.index)
        per_row = {name: rows.of_array(code) for name, code in estimator.per_row.items()}
        model = self.model_line(recipe, replace(estimator, per_row=per_row), rows)
        fitting = {**estimator.fitting, **self.errors(recipe, estimator, rows)}
        how = call(f"{model.how}.{estimator.method}", **fitting)
        if recipe.resolution:
            tested = "fit" if recipe.changes_only("resolution") else how
            options = self.ordering_options(rows) | self.test_options(recipe)
            how = call("residnorm.diagnose", tested, **options)
        return Line(how, model.formula, self.ordering(rows))

    def _garch(self, recipe: Recipe, rows: Selection) -> Line:
        require(recipe.changes_only("estimator") and self.own.model == "OLS")
        varying = np.flatnonzero(np.ptp(self.fit.regressors.columns, axis=1)).tolist()
        require(not self.fit.regressors.absorbed and (not varying or "fit" in self.names))
        exog = rows.of_array(f"fit.model.exog[:, {varying}]")
        mean = {"x": exog, "mean": '"LS"'} if varying else {}
        return Line(garch(self.diagnosis, rows.of_array(self.response_values()), **mean))

    def weighted(self, recipe: Recipe) -> Call:
        own = self.own.weighted(None) if recipe.unweighted else self.own
        if not recipe.weights:
            return own
        factors = [self._weights(weights, recipe) for weights in recipe.weights]
        if own.weights_keyword in own.per_row:
            factors.insert(0, own.per_row[own.weights_keyword])
        return own.weighted(" * ".join(factors))

    def _weights(self, weights: Weights, recipe: Recipe) -> str:
        time = self.fit.time
        if weights.term == FITTED:
            require("fit" in self.names and not recipe.response)
            values = self.fitted_values
        elif weights.levels:
            require(self.has_all_rows)
            values = self.factor_values(weights.term)
            labels = np.asarray(self.run(values), object)
            pairs = ", ".join(f"{literal(labels[row])}: {w:.3g}" for row, w in weights.levels)
            is_labelled = hasattr(self.run(values), "map")
            mapped = (
                f"{values}.map({{{pairs}}})"
                if is_labelled
                else f"[*map({{{pairs}}}.get, {values})]"
            )
            return f"np.array({mapped}, float)"
        elif (
            time
            and weights.term == time.name
            and weights.term not in (self.fit.regressors.names or ())
        ):
            values = f"np.unique({self.time_values}, return_inverse=True)[1]"
        else:
            values = self.term_values(weights.term, recipe)
        return weights.template.format(values)

    def errors(self, recipe: Recipe, estimator: Call, rows: Selection) -> dict[str, str]:
        inference, results = self.fit.inference, self.origin.results
        if not estimator.takes_cov_type:
            require(not recipe.cov_type)
            return {}
        # Errors that allow for dependence are robust to unequal variance as well.
        is_kept = not recipe.cov_type or (
            recipe.cov_type == "HC0" and inference.cov_type != "nonrobust"
        )
        cov_type = inference.cov_type if is_kept else recipe.cov_type
        if cov_type == "nonrobust":
            return {}
        code = {"cov_type": literal(cov_type)}
        if cov_type == "cluster":
            is_one = not is_kept or len(inference.clusters) == 1
            groups = self.labels_like(inference.clusters[0]) if is_kept and is_one else ""
            groups = groups or ('fit.cov_kwds["groups"]' if is_kept else self.cluster_values)
            require(not recipe.lags or is_one)
            groups = rows.of_array(groups) + self._after_lags(recipe, estimator)
            code["cov_kwds"] = f'{{"groups": {groups}}}'
        elif cov_type == "HAC":
            code["cov_kwds"] = f'{{"maxlags": {inference.lags if is_kept else recipe.max_lag}}}'
        elif not cov_type.startswith("HC"):
            require(recipe.keeps_rows and not rows.index)
            code["cov_kwds"] = "dict(fit.cov_kwds)"
        if (is_kept and results.use_t) or (cov_type == "cluster" and not is_kept):
            code["use_t"] = "True"
        return code

    def _after_lags(self, recipe: Recipe, estimator: Call) -> str:
        """statsmodels does not drop from the clusters the rows that it drops from the data."""
        require(estimator.model != "GLSAR")
        if not recipe.lags:
            return ""
        require(not self.selection(recipe).index)
        clusters = self.cluster_values
        return f"[{clusters}.groupby({clusters}).cumcount() >= {max(recipe.lags)}]"

    @lazy
    def has_all_rows(self) -> bool:
        """False if the model has rows that the diagnosis lacks, such as those of zero weight."""
        return len(self.run(self.response_values())) == self.n

    def selection(self, recipe: Recipe) -> Selection:
        in_order = recipe.lags or recipe.season or recipe.cov_type == "HAC"
        in_order = in_order or recipe.estimator in (Estimator.AUTOREGRESSIVE, Estimator.GARCH)
        if in_order:
            time = self.fit.time
            assert time is not None
            starts = 1 if time.units is None else time.units.size
            earlier = time.earlier(1)
            gaps = np.count_nonzero(earlier < 0) - starts + len(recipe.dropped)
            require(recipe.cov_type == "HAC" or (gaps <= _MOST_GAPS * self.n and not recipe.piles))
            require(not (recipe.season and gaps))
            same_unit = True if time.units is None else np.diff(time.units.codes[time.order]) == 0
            if np.any((np.diff(time.order) < 0) & same_unit):
                require(not recipe.dropped and not recipe.piles)
                return self.sorted_by(self.time_values)
        if recipe.piles:
            y = self.response_values()
            tests = [f"{y} {'>' if p.is_floor else '<'} {literal(p.value)}" for p in recipe.piles]
            require(not recipe.dropped)
            mask = tests[0] if len(tests) == 1 else f"({tests[0]}) & ({tests[1]})"
            return Selection(mask, f"[{mask}]")
        if recipe.dropped:
            require(self.has_all_rows)
            return self.without(np.array(recipe.dropped))
        return Selection()

    def sorted_by(self, times: str) -> Selection:
        return Selection(f'np.argsort(np.asarray({times}), kind="stable")')

    def without(self, rows: Ints) -> Selection:
        return Selection(f"np.delete(np.arange({self.n}), {literal(rows.tolist())})")

    def labels_like(self, factor: Factor) -> str:
        """Code for values that group the rows as the factor does; empty if none is found."""
        places = [*self.places_of(factor.name), 'fit.cov_kwds["groups"]', "fit.model.groups"]
        for name in ("cluster", "time"):
            places += [name, *(f"np.asarray({name})[{rows}]" for rows in self.kept_rows())]
        codes = pd.factorize(factor.codes)[0]
        for code in places:
            with contextlib.suppress(Exception):
                if np.array_equal(pd.factorize(pd.Index(self.run(code)))[0], codes):
                    return code
        return ""

    def kept_rows(self) -> list[str]:
        """Code for the positions of the fit's rows among those that the user gave."""
        return [f"np.delete(np.arange({self.origin.n_given}), fit.model.data.missing_row_idx)"]

    def factor_values(self, name: str) -> str:
        factors = [*self.fit.regressors.factors, *filter(None, [self.fit.clusters])]
        for factor in factors:
            if factor.name == name and (code := self.labels_like(factor)):
                return code
        raise UnwritableError

    @lazy
    def cluster_values(self) -> str:
        code = self.labels_like(self.fit.clusters) if self.fit.clusters else ""
        require(code)
        return code

    @lazy
    def time_values(self) -> str:
        time = self.fit.time
        code = self.labels_like(Factor.of(time.name, time.times)) if time else ""
        require(code)
        return code

    def drift_values(self, drift: Drift, times: str) -> str:
        """From code for the times, which need not be numbers."""
        assert self.fit.time is not None
        if not drift.shift_after and self.fit.time.times.dtype.kind in "iuf":
            return times
        order = f"np.unique({times}, return_inverse=True)[1]"
        return f"np.where({order} < {drift.shift_after}, 0, 1)" if drift.shift_after else order

    def ordering_options(self, rows: Selection) -> dict[str, str]:
        """The user's `time` and `cluster`, as code."""
        options = {}
        for name in ("time", "cluster"):
            if (given := self.origin.arguments.get(name)) is None:
                continue
            if not pd.api.types.is_list_like(given):
                options[name] = literal(given)
            elif rows.index:
                options[name] = rows.of_array(getattr(self, f"{name}_values"))
            else:
                options[name] = name
        return options

    def ordering(self, rows: Selection) -> dict[str, Any]:
        """Dependence must not seem mended because the new fit has lost track of it."""
        if not self.has_all_rows:
            return {k: v for k, v in self.origin.arguments.items() if k in ("time", "cluster")}
        time, clusters = self.fit.time, self.fit.clusters
        kept = self.run(rows.of_array("everyone"), everyone=np.arange(self.n))
        options = {} if time is None else {"time": time.times[kept].rename(time.name)}
        if clusters is not None:
            options["cluster"] = pd.Index(clusters.codes[kept], name=clusters.name)
        return options
