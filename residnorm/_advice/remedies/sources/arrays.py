"""A fit made from arrays, and a sample with or without a design."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._advice.remedies.reach import MOST_DUMMIES
from residnorm._advice.remedies.recipe import Form, Recipe
from residnorm._advice.remedies.sources.estimators import Call
from residnorm._advice.remedies.sources.regression import RegressionSource, Selection
from residnorm._advice.remedies.sources.source import Line, call, literal, require, transformed
from residnorm._diagnosis.diagnosis import Diagnosis


class Arrays(RegressionSource):
    """`endog` and `exog` are code. The regressors keep their places, and so their names."""

    def __init__(
        self, diagnosis: Diagnosis, names: Mapping[str, Any], own: Call, endog: str, exog: str
    ) -> None:
        super().__init__(diagnosis, names, own)
        self.endog, self.exog = endog, exog
        self.columns = list(self.fit.regressors.names or ())
        self._is_frame = isinstance(self.run(exog), pd.DataFrame)

    def response_values(self) -> str:
        return self.endog

    def _column(self, name: str) -> str:
        require(name in self.columns)
        place = self.columns.index(name)
        if self._is_frame:
            return f"{self.exog}[{literal(self.run(self.exog).columns[place])}]"
        return f"{self.exog}[:, {place}]"

    def term_values(self, name: str, recipe: Recipe) -> str:
        code = self._column(name)
        return f"np.log({code})" if (name, Form.LOG) in recipe.forms else code

    def places_of(self, name: str) -> list[str]:
        index = f"{self.endog}.index"
        levels = range(self.fit.observations.labels.nlevels)
        places = [self._column(name)] if name in self.columns else []
        return [*places, index, *(f"{index}.get_level_values({level})" for level in levels)]

    def regressors(self, recipe: Recipe) -> str:
        require(not (recipe.lags or recipe.random_slopes))
        logged = {n: self.term_values(n, recipe) for n, form in recipe.forms if form is Form.LOG}
        added: dict[str, str] = {}
        blocks: list[str] = []
        for name, form in recipe.forms:
            x = self._column(name)
            if form is Form.SQUARE:
                added[f"{name}_squared"] = f"{x} ** 2"
            elif form is Form.SMOOTH:
                blocks.append(f"np.vander(({x} - {x}.mean()) / {x}.std(), 6)[:, :-2]")
            elif form is Form.LABELS:
                blocks.append(_dummies(x, 2))
        for a, b in recipe.products:
            added[f"{a}_{b}"] = f"{self.term_values(a, recipe)} * {self.term_values(b, recipe)}"
        if recipe.drift:
            added["drift"] = self.drift_values(recipe.drift, f"np.asarray({self.time_values})")
        if recipe.cluster_effects:
            require(self.fit.clusters and self.fit.clusters.size <= MOST_DUMMIES)
            blocks.append(_dummies(self.cluster_values, 1))
        if recipe.season:
            require(not self.selection(recipe).index)
            blocks.append(_dummies(f"(np.arange(len({self.endog})) % {recipe.season})", 1))

        exog, changed = self.exog, logged | added
        if changed and self._is_frame and all(isinstance(c, str) for c in self.run(exog).columns):
            pairs = ", ".join(f"{literal(name)}: {code}" for name, code in changed.items())
            exog = f"{exog}.assign(**{{{pairs}}})"
        else:
            blocks[:0] = added.values()
            if logged:
                require(len(self.columns) <= 12)
                columns = [self.term_values(name, recipe) for name in self.columns]
                return _with_constant(_stacked([*columns, *blocks]), recipe)
        return _with_constant(_stacked([exog, *blocks]), recipe)

    def response(self, recipe: Recipe) -> str:
        return transformed(recipe, self.endog)

    def selected(self, code: str, rows: Selection) -> str:
        return rows.of_frame(code) if hasattr(self.run(code), "iloc") else rows.of_array(code)

    def model_line(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        endog = self.selected(self.response(recipe), rows)
        exog = self.selected(self.regressors(recipe), rows)
        keywords = {**estimator.keywords, **estimator.per_row}
        if self.own.model == "MixedLM":
            keywords["exog_re"] = rows.of_array("fit.model.exog_re")
        return Line(call(f"sm.{estimator.model}", endog, exog, **keywords))


def _dummies(code: str, first: int) -> str:
    return f"1.0 * np.equal.outer(np.asarray({code}), np.unique({code})[{first}:])"


def _stacked(blocks: list[str]) -> str:
    return f"np.column_stack([{', '.join(blocks)}])" if blocks[1:] else blocks[0]


def _with_constant(exog: str, recipe: Recipe) -> str:
    return f"sm.add_constant({exog}, prepend=False)" if recipe.intercept else exog


class Sample(Arrays):
    """The values are `y`, and their design is `design`."""

    def __init__(self, diagnosis: Diagnosis, names: Mapping[str, Any]) -> None:
        y, n = names["y"], len(diagnosis.fit.observations.labels)
        is_array = isinstance(y, pd.Series | np.ndarray) and y.ndim == 1 and y.dtype.kind in "iuf"
        endog = self._whole = "y" if is_array else "np.ravel(y).astype(float)"
        if len(y) > n:
            endog = "y.dropna()" if isinstance(y, pd.Series) else f"{endog}[~np.isnan({endog})]"
        exog = "design" if "design" in names else f"np.ones((len({endog}), 1))"
        super().__init__(diagnosis, names, Call("OLS"), endog, exog)
        # The user may have changed the values since.
        now = np.asarray(self.run(self._whole), np.float64)[self.origin.positions]
        is_undone = diagnosis.rounding is not None and diagnosis.rounding.undone
        require(is_undone or np.array_equal(now, self.fit.observations.response))

    def kept_rows(self) -> list[str]:
        return [f"~np.isnan({self._whole})"]

    def line(self, recipe: Recipe) -> Line:
        if not recipe.changes_only("response", "dropped", "piles", "resolution"):
            require(self.exog != "design" or np.ndim(self.names["design"]) == 2)
            return super().line(recipe)
        rows = self.selection(recipe)
        whole = transformed(recipe, self._whole if recipe.response else "y")
        values = self.selected(self.response(recipe), rows) if rows.index else whole
        options = {"design": self.selected("design", rows)} if self.exog == "design" else {}
        options |= self.ordering_options(rows) | self.test_options(recipe)
        return Line(call("residnorm.diagnose", values, **options))


class Features(Arrays):
    """scikit-learn's least squares, as statsmodels' on what the last step of `fit` sees of `X`."""

    fitted_values = "fit.predict(X)"

    def __init__(self, diagnosis: Diagnosis) -> None:
        fit, given = diagnosis.fit, diagnosis.fit.origin.arguments
        require(len(fit.observations.labels) == fit.origin.n_given)
        model = "fit.best_estimator_" if hasattr(fit.origin.results, "best_estimator_") else "fit"
        names = {"fit": fit.origin.results, "X": given["X"], "y": given["y"]}
        names |= {"weights": given.get("weights")}
        steps = getattr(getattr(names["fit"], "best_estimator_", names["fit"]), "steps", ())
        self._features = f"{model}[:-1].transform(X)" if steps[1:] else "X"
        own = Call("OLS").weighted("weights" if "weights" in given else None)
        RegressionSource.__init__(self, diagnosis, names, own)
        self._features = self._as_numbers(self._features, pd.DataFrame)
        has_intercept = "Intercept" in (fit.regressors.names or ())
        exog = f"sm.add_constant({self._features})" if has_intercept else self._features
        endog = "X[y]" if isinstance(given["y"], str) else self._as_numbers("y", pd.Series)
        super().__init__(diagnosis, names, own, endog, exog)
        require(np.allclose(np.asarray(self.run(exog), float).T, fit.regressors.columns))

    def _as_numbers(self, code: str, labelled: type) -> str:
        values = self.run(code)
        if hasattr(values, "toarray"):
            return f"{code}.toarray()"
        if isinstance(values, labelled | np.ndarray) and np.asarray(values).dtype.kind in "iuf":
            return code
        return f"np.asarray({code}, float)" if labelled is pd.DataFrame else f"np.ravel({code})"

    def _column(self, name: str) -> str:
        if self._is_frame and name in self.run(self._features).columns:
            return f"{self._features}[{literal(name)}]"
        return super()._column(name)
