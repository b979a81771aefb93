"""This writes as code the data of a model that was made from arrays, with no formula."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import literal, mapping, require, transformed
from residnorm._adapters.calls.data import MOST_DUMMIES, ModelData, Place, Selection
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import SPLINE_DF, Form, Recipe


class ArrayData(ModelData):
    """This writes a response and its regressors, which keep their places. New ones follow."""

    def __init__(
        self, fit: Fit, endog: tuple[str, Any], exog: tuple[str, Any], **details: Any
    ) -> None:
        """`endog` and `exog` are each code, and what it gives."""
        super().__init__(fit, len(endog[1]), **details)
        (self._endog, response), (self._exog, matrix) = endog, exog
        self._is_series = isinstance(response, pd.Series | pd.DataFrame)
        self._is_frame = isinstance(matrix, pd.DataFrame)
        self.index = f"{self.response}.index" if self._is_series else ""
        labels = list(matrix.columns) if self._is_frame else []
        self._is_named = tuple(labels) == fit.regressors.names and len(set(labels)) == len(labels)
        self._is_named &= self._is_frame
        by_position = f"{self._exog}.iloc" if self._is_frame else self._exog
        self._names = fit.regressors.names or ()
        self._columns = [
            f"{self._exog}[{literal(name)}]" if self._is_named else f"{by_position}[:, {place}]"
            for place, name in enumerate(self._names)
        ]

    @property
    def response(self) -> str:
        return self._endog

    def column(self, name: str) -> str:
        require(name in self._names, f"{name} is not one column of its regressors")
        return self._columns[self._names.index(name)]

    def term_values(self, name: str, recipe: Recipe) -> str:
        code = self.column(name)
        return f"np.log({code})" if (name, Form.LOG) in recipe.forms else code

    def columns_for(self, name: str) -> Iterator[Place]:
        if name in self._names:
            yield Place(self.column(name), self.fit.regressors.columns[self._names.index(name)])

    def endog(self, recipe: Recipe, rows: Selection) -> str:
        code = transformed(recipe, self.response)
        return rows.of_frame(code) if self._is_series else rows.of_array(code)

    def exog(self, recipe: Recipe, rows: Selection, needs_labels: bool = False) -> str:
        require(not recipe.lags, "lags need a model that was made from a formula")
        logged = {n: self.term_values(n, recipe) for n, form in recipe.forms if form is Form.LOG}
        added, dummies = self._added(recipe), self._dummies(recipe, rows)
        if self._is_named:
            changed = logged | {_unused(name, self._names): code for name, code in added.items()}
            blocks = [f"{self._exog}.assign(**{mapping(changed)})" if changed else self._exog]
        elif logged:
            blocks = [*(self.term_values(name, recipe) for name in self._names), *added.values()]
        else:
            blocks = [self._exog, *added.values()]
        blocks += dummies
        is_whole = len(blocks) == 1 and (self._is_named or not logged)
        code = blocks[0] if is_whole else f"np.column_stack([{', '.join(blocks)}])"
        code = f"sm.add_constant({code}, prepend=False)" if recipe.intercept else code
        if is_whole and self._is_frame:
            return rows.of_frame(code)
        require(not needs_labels, "its library needs a name for each new column")
        return rows.of_array(code)

    def _added(self, recipe: Recipe) -> dict[str, str]:
        """The new columns, by name."""
        added = {}
        for name, form in recipe.forms:
            if form is Form.SQUARE:
                added[f"{name}_squared"] = f"{self.centred(name, self.column(name))} ** 2"
            elif form is Form.SMOOTH:
                added |= {f"{name}_spline{i}": code for i, code in enumerate(self._spline(name), 1)}
        for a, b in recipe.products:
            added[f"{a}_{b}"] = f"{self.term_values(a, recipe)} * {self.term_values(b, recipe)}"
        if recipe.drift:
            times = self.place_of(self.fit.time).code
            added["drift"] = self.drift(recipe.drift, f"np.asarray({times})")
        return added

    def _spline(self, name: str) -> list[str]:
        """With the variable itself, these truncated powers span what bs() would."""
        x, values = self.column(name), self.fit.regressors.columns[self._names.index(name)]
        knots = np.unique(np.quantile(values, np.linspace(0, 1, SPLINE_DF - 1)[1:-1]))
        centre, spread = f"{values.mean():.10g}", f"{values.std():.3g}"
        powers = [f"(({x} - {centre}) / {spread}) ** {power}" for power in (2, 3)]
        inner = (knot for knot in knots if values.min() < knot < values.max())
        return powers + [f"np.maximum(({x} - {knot:.10g}) / {spread}, 0) ** 3" for knot in inner]

    def _dummies(self, recipe: Recipe, rows: Selection) -> list[str]:
        factors = []
        for factor in self.new_effects(recipe):
            factors.append(self.place_of(factor).code)
            require(factor.size <= MOST_DUMMIES, "it would need too many dummies")
        if recipe.season:
            require(not rows.index, "its rows are not in order of time")
            factors.append(f"(np.arange(len({self.response})) % {recipe.season})")
        return [
            f"1.0 * np.equal.outer(np.asarray({code}), np.unique({code})[1:])" for code in factors
        ]


def _unused(name: str, names: tuple[str, ...]) -> str:
    while name in names:
        name += "_"
    return name
