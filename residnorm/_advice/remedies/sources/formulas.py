"""A statsmodels fit made from a formula."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from residnorm._advice.remedies.candidates.mean import SPLINE_DF
from residnorm._advice.remedies.reach import MOST_DUMMIES
from residnorm._advice.remedies.recipe import Form, Recipe
from residnorm._advice.remedies.sources import formula_text as text
from residnorm._advice.remedies.sources.estimators import Call
from residnorm._advice.remedies.sources.regression import RegressionSource, Selection
from residnorm._advice.remedies.sources.source import Line, UnwritableError, call, literal, require
from residnorm._base.arrays import Ints, lazy
from residnorm._diagnosis.diagnosis import Diagnosis
from residnorm._fit.regressors import Factor, mentioned

_MOST_LAGGED_REGRESSORS = 8
_FORMS = {
    Form.LOG: "np.log({0})",
    Form.SMOOTH: f"bs({{0}}, df={SPLINE_DF})",
    Form.LABELS: "C({0})",
}


class Formula(RegressionSource):
    """`data` is code for the frame, with the rows that the fit left out."""

    def __init__(
        self, diagnosis: Diagnosis, names: Mapping[str, Any], own: Call, formula: str, data: str
    ) -> None:
        super().__init__(diagnosis, names, own)
        self.left, self.right = text.sides(formula)
        self.data = data
        self.frame: pd.DataFrame = self.run(data)

    @lazy
    def complete(self) -> str:
        """Code for the frame on the model's rows."""
        results, frame = self.origin.results, self.frame
        size = len(results.model.endog) if "statsmodels" in self.origin.lineage else self.n
        if len(frame) == size:
            return self.data
        names = sorted(mentioned(f"({self.left} + {self.right})") | self.other_columns())
        gappy = [name for name in names if name in frame.columns and frame[name].isna().any()]
        if len(frame.dropna(subset=gappy)) == size:
            return f"{self.data}.dropna(subset={literal(gappy)})"
        return f"{self.data}.iloc[{self.kept_rows()[0]}]"

    def other_columns(self) -> set[str]:
        """Those outside the formula whose gaps cost a row."""
        return set()

    def _outside(self, code: str) -> str:
        return text.as_python(code, self.frame.columns, lambda label: f"{self.complete}[{label}]")

    def response_values(self) -> str:
        return (
            "fit.model.endog" if "statsmodels" in self.origin.lineage else self._outside(self.left)
        )

    def term_values(self, name: str, recipe: Recipe) -> str:
        return self._outside(
            text.spelling(self.right, name) or self._spelt(self.terms(recipe), name)
        )

    def places_of(self, name: str) -> list[str]:
        rows = self.complete
        places = [f"{rows}[{literal(name)}]", f"{rows}.index.get_level_values({literal(name)})"]
        with contextlib.suppress(UnwritableError):
            places.append(self._outside(name))
        levels = range(self.frame.index.nlevels)
        return [*places, f"{rows}.index", *(f"{rows}.index.get_level_values({i})" for i in levels)]

    def sorted_by(self, times: str) -> Selection:
        index, time = super().sorted_by(times).index, self.fit.time
        if time is not None and time.units is None:
            if times == f"{self.complete}.index":
                return Selection(index, ".sort_index()")
            if times == f"{self.complete}[{literal(time.name)}]":
                return Selection(index, f".sort_values({literal(time.name)})")
        return Selection(index)

    def without(self, rows: Ints) -> Selection:
        by_position, labels = super().without(rows), self.fit.observations.labels
        with contextlib.suppress(UnwritableError):
            require(labels.is_unique)
            return Selection(by_position.index, f".drop(index={literal(labels[rows].tolist())})")
        return by_position

    def _spelt(self, right: str, name: str) -> str:
        if code := text.spelling(right, name):
            return code
        absorbed = [factor for factor in self.fit.regressors.absorbed if factor.name == name]
        require(absorbed)
        return f"C({self.in_formula(absorbed[0])})"

    def in_formula(self, factor: Factor) -> str:
        """A factor's labels, as code within a formula."""
        code, rows = self.labels_like(factor), self.complete
        if code == f"{rows}[{literal(factor.name)}]":
            return text.quoted(factor.name)
        require(code)
        if code.startswith(f"{rows}.index"):
            return self._any_column() + code[len(rows) :].replace('"', "'")
        require(rows == self.data)
        return code.replace('"', "'")

    def _any_column(self) -> str:
        """Inside a formula, the index is reached through a column."""
        used = [name for name in sorted(mentioned(f"({self.left})")) if name in self.frame.columns]
        require(used)
        return text.quoted(used[0])

    def terms(self, recipe: Recipe) -> str:
        """The right side, with the changes that need no order of the rows."""
        right = text.with_intercept(self.right) if recipe.intercept else self.right
        for name, form in recipe.forms:
            code = self._spelt(right, name)
            if form is Form.SQUARE:
                right += f" + I({self._centred(name, text.operand(code))}**2)"
            else:
                if form is not Form.LOG:
                    right = text.without_powers(right, code)
                right = text.replaced(right, code, _FORMS[form].format(text.operand(code)))
        for pair in recipe.products:
            right += " + " + ":".join(self._spelt(right, name) for name in pair)
        return right

    def _centred(self, name: str, code: str) -> str:
        """Far from zero, a variable and its square are all but collinear."""
        for variable in self.fit.regressors.variables:
            mean, spread = variable.values.mean(), variable.values.std()
            if variable.name == name and abs(mean) > 30 * spread:
                centre = float(f"{mean:.{int(np.log10(abs(mean) / spread)) + 2}g}")
                return f"({code} - {centre!r})"
        return code

    def formula(self, recipe: Recipe, effects: list[Factor]) -> str:
        """`effects` enter as dummies."""
        require(sum(factor.size for factor in effects) <= MOST_DUMMIES)
        left = recipe.response.format(text.operand(self.left)) if recipe.response else self.left
        right, added = self.terms(recipe), [f"C({self.in_formula(f)})" for f in effects]
        if recipe.cluster_effects:
            right = self._without_constants(right)
        if recipe.drift and (time := self.fit.time):
            code = self.drift_values(
                recipe.drift, self.in_formula(Factor.of(time.name, time.times))
            )
            added.append(code if code.isidentifier() else f"I({code})")
        if recipe.season:
            added.append(f"C(np.arange(len({self._any_column()})) % {recipe.season})")
        added += self._lags(recipe, left, right)
        return f"{left} ~ {' + '.join([right] * (right != '1' or not added) + added)}"

    def _without_constants(self, right: str) -> str:
        """Less the terms that the clusters' effects take up."""
        clusters, regressors = self.fit.clusters, self.fit.regressors
        assert clusters is not None
        first = np.unique(clusters.grouping.codes, return_index=True)[1][clusters.grouping.codes]
        parts = [(v.name, v.values) for v in regressors.variables]
        for name, values in [*parts, *((f.name, f.codes) for f in regressors.factors)]:
            if np.array_equal(values, values[first]):
                right = text.without_term(right, text.spelling(right, name))
        return right

    def _lags(self, recipe: Recipe, left: str, right: str) -> list[str]:
        time = self.fit.time
        if not recipe.lags or time is None:
            return []
        within = "" if time.units is None else f".groupby({self.in_formula(time.units)})"
        forms, codes, earlier = dict(recipe.forms), [left], time.earlier(1)
        for variable in self.fit.regressors.variables:
            steps = (variable.values - variable.values[earlier])[earlier >= 0]
            code = text.spelling(self.right, variable.name)
            # The lag of a trend is the trend again.
            if (
                code
                and steps.std() > 0.05 * abs(steps.mean())
                and not code.startswith(("bs(", "cr("))
            ):
                is_logged = forms.get(variable.name) is Form.LOG
                codes.append(f"np.log({text.operand(code)})" if is_logged else code)
        if len(codes[1:]) * len(recipe.lags) > min(_MOST_LAGGED_REGRESSORS, self.n / 10):
            codes = codes[:1]
        return [f"I({text.operand(c)}{within}.shift({lag}))" for c in codes for lag in recipe.lags]

    def effects(self, recipe: Recipe) -> list[Factor]:
        clusters = [self.fit.clusters] if recipe.cluster_effects and self.fit.clusters else []
        return [*self.fit.regressors.absorbed, *clusters]

    def data_for(self, recipe: Recipe, rows: Selection, has_arrays: bool) -> str:
        """The whole frame if that will do, as it keeps the user's own arrays in step."""
        is_plain = recipe.changes_only(
            "response",
            "products",
            "intercept",
            "cov_type",
            "max_lag",
            "estimator",
            "forms",
            "resolution",
        )
        is_plain &= all(form is not Form.SMOOTH for _, form in recipe.forms)
        return (
            self.data
            if is_plain and not (has_arrays or rows.index)
            else rows.of_frame(self.complete)
        )

    def model_line(self, recipe: Recipe, estimator: Call, rows: Selection) -> Line:
        formula = self.formula(recipe, self.effects(recipe))
        keywords = {**estimator.keywords, **estimator.per_row}
        if self.own.model == "MixedLM":
            added = [self._spelt(self.right, name) for name in recipe.random_slopes]
            if (slopes := " + ".join([self._random_terms(), *added])) != "1":
                keywords["re_formula"] = literal(slopes)
        data = self.data_for(recipe, rows, bool(estimator.per_row))
        how = call(estimator.from_formula, literal(formula), data, **keywords)
        return Line(how, self.if_new(formula))

    def if_new(self, formula: str) -> str | None:
        return None if formula == f"{self.left} ~ {self.right}" else formula

    def _random_terms(self) -> str:
        model = self.origin.results.model
        has_intercept = bool((model.exog_re[:, 0] == 1).all())
        slopes = model.data.exog_re_names[has_intercept:]
        return " + ".join([str(int(has_intercept)), *slopes])
