"""These writers repeat a call on a sample `y`, with or without its `design`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.arrays import ArrayData
from residnorm._adapters.calls.code import (
    call,
    or_words,
    ordering_as_given,
    require,
    test_options,
    transformed,
)
from residnorm._adapters.statsmodels.estimators import Call
from residnorm._adapters.statsmodels.writer import ArrayWriter
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import Recipe
from residnorm._fit.writer import Line, Writer
from residnorm._inputs.options import Settings


@or_words
def sample_writers(fit: Fit, settings: Settings) -> Iterator[Writer]:
    """Our own call; and statsmodels', for new terms, weights and estimators."""
    names, n = fit.origin.arguments, len(fit.observations.labels)
    y, design = names["y"], names.get("design")
    is_array = isinstance(y, pd.Series | np.ndarray) and y.ndim == 1 and y.dtype.kind in "iuf"
    whole = "y" if is_array else "np.ravel(y).astype(float)"
    kept = whole
    is_series = is_array and isinstance(y, pd.Series)
    if fit.origin.n_given > n:
        kept = "y.dropna()" if is_series else f"{whole}[~np.isnan({whole})]"
    labels = fit.observations.labels
    endog = (kept, pd.Series(0.0, labels) if is_series else np.empty(n))
    exog = (f"np.ones((len({kept}), 1))", None) if design is None else ("design", design)
    data = ArrayData(fit, endog, exog, kept=f"~np.isnan({whole})")
    is_matrix = (
        isinstance(design, np.ndarray | pd.DataFrame)
        and design.shape == fit.regressors.columns.shape[::-1]
    )
    is_in_step = not (is_series and isinstance(design, pd.DataFrame)) or y.index.equals(
        design.index
    )
    has_arrays = design is None or (is_matrix and is_in_step and fit.origin.n_given == n)
    yield SampleWriter(fit, settings, names, data, whole, has_arrays)
    require(has_arrays, "its design is not a matrix with the same rows")
    yield ArrayWriter(fit, settings, names, data, Call("OLS"))


class SampleWriter(Writer):
    """This writes `residnorm.diagnose(y, ...)`, which gives a Report."""

    changes = ("response", "dropped", "piles", "resolution")

    def __init__(
        self,
        fit: Fit,
        settings: Settings,
        names: Any,
        data: ArrayData,
        whole: str,
        can_select: bool,
    ) -> None:
        """`whole` is code for the values as numbers, gaps included."""
        super().__init__(fit, settings, names)
        self._data, self._whole, self._can_select = data, whole, can_select
        self._has_design, self._ordering = "design" in names, ordering_as_given(fit)

    def line(self, recipe: Recipe) -> Line:
        data, rows = self._data, self._data.selection(recipe)
        require(self._can_select or not rows.index, "its design covers every row")
        whole = transformed(recipe, self._whole if recipe.response else "y")
        options = {"design": data.exog(recipe, rows)} if self._has_design else {}
        options |= data.ordering_code(self._ordering, rows) | test_options(self.settings, recipe)
        values = data.endog(recipe, rows) if rows.index else whole
        return Line(call("residnorm.diagnose", values, **options))
