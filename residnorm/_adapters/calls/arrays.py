"""This makes a recipe's changes to a model's regressors, as objects."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.edits import MOST_DUMMIES, Edits
from residnorm._base.arrays import Floats
from residnorm._fit.recipe import Form, truncated_powers
from residnorm._fit.refitter import require
from residnorm._fit.regressors import Factor, Variable


class Arrays:
    """These are the regressors of a model with no formula. New ones follow its own."""

    def __init__(self, edits: Edits, exog: pd.DataFrame) -> None:
        """`exog` has the regressors under the fit's names."""
        self._edits, self._exog, recipe = edits, exog, edits.recipe
        require(not recipe.lags, "lags need a model that was made from a formula")
        require(not (recipe.season and edits.selects), "its rows are not in order of time")
        require(
            all(f.size <= MOST_DUMMIES for f in edits.effects), "it would need too many dummies"
        )
        named = [name for name, _ in recipe.forms] + [n for pair in recipe.products for n in pair]
        for name in named:
            require([*exog].count(name) == 1, f"{name} is not one column of its regressors")
        if edits.effects or recipe.drifts:
            edits.require_all_rows()

    def column(self, name: str) -> Floats:
        values = self._exog[name].to_numpy()
        return np.asarray(
            np.log(values) if (name, Form.LOG) in self._edits.recipe.forms else values
        )

    def exog(self) -> pd.DataFrame:
        edits, recipe, exog = self._edits, self._edits.recipe, self._exog.copy()
        for name in (name for name, form in recipe.forms if form is Form.LOG):
            exog[name] = self.column(name)
        for name, values in self._added():
            while name in exog:
                name += "_"
            exog[name] = values
        return pd.DataFrame(edits.on_rows(exog))

    def _added(self) -> Iterator[tuple[str, Any]]:
        edits, recipe, time = self._edits, self._edits.recipe, self._edits.fit.time
        for name, form in recipe.forms:
            if form is Form.SQUARE:
                yield f"{name}_squared", (self.column(name) - edits.centre(name)) ** 2
            elif form is Form.SMOOTH:
                powers = truncated_powers(Variable(name, self.column(name)).standardized())
                yield from ((f"{name}_spline{k}", x) for k, x in enumerate(powers, start=1))
        for first, second in recipe.products:
            yield f"{first}_{second}", self.column(first) * self.column(second)
        if recipe.drifts and time is not None:
            order, shift = time.periods.codes, recipe.shift_after
            trend = time.times if time.times.dtype.kind in "iuf" else order
            yield "drift", np.asarray(order >= shift if shift else trend, np.float64)
        seasons = (
            [Factor("season", np.arange(len(self._exog)) % recipe.season)] if recipe.season else []
        )
        for factor in edits.effects + seasons:
            codes = np.unique(factor.codes)[1:]
            levels = codes if factor.levels is None else factor.levels[codes]
            for code, level in zip(codes, levels, strict=True):
                yield f"{factor.name}[T.{level}]", 1.0 * (factor.codes == code)
        if recipe.intercept:
            yield "const", 1.0
