"""Edits are what a recipe does to a regression's data, whichever library then fits them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from residnorm._base.arrays import Ints, lazy
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import FITTED, Estimator, Form, Recipe, Weights, applied
from residnorm._fit.refitter import NoRefitError, require
from residnorm._fit.regressors import Factor
from residnorm._inputs.values import has_labels

#: Beyond this, dummies are too slow for a remedy.
MOST_DUMMIES = 300
# Lags and filters take neighbouring rows for neighbouring times, which few may then not be.
_MOST_GAPS = 0.05
# This many standard deviations from zero, a variable and its square are all but collinear.
_FAR_FROM_ZERO = 30


class Edits:
    """These are one recipe's changes to a model of `size` rows, those of zero weight included."""

    def __init__(self, fit: Fit, recipe: Recipe, size: int, is_sorted: bool = False) -> None:
        """`is_sorted` says that the library puts the rows in order of time by itself."""
        self.fit, self.recipe, self.n = fit, recipe, len(fit.observations.labels)
        self.has_all_rows = size == self.n
        is_filtered = recipe.estimator in (Estimator.AUTOREGRESSIVE, Estimator.GARCH)
        needs_order = recipe.lags or recipe.season or recipe.cov_type == "HAC" or is_filtered
        self.is_reordered = bool(needs_order and not is_sorted and self._is_out_of_order())
        ways = [self.is_reordered, bool(recipe.piles), bool(recipe.dropped)]
        require(sum(ways) <= 1, "it would choose its rows in two ways")
        self.selects = any(ways)
        if self.selects:
            self.require_all_rows()

    def require_all_rows(self) -> None:
        """A change that is made row by row needs the report to have all of the model's rows."""
        require(self.has_all_rows, "the model has rows that the report lacks")

    def _is_out_of_order(self) -> bool:
        time, recipe = self.fit.time, self.recipe
        if time is None:
            raise NoRefitError("the fit has no order in time")
        require(not time.is_shared, "several of its rows share a time")
        starts = 1 if time.units is None else time.units.size
        gaps = np.count_nonzero(time.earlier(1) < 0) - starts + len(recipe.dropped)
        is_regular = gaps <= (0 if recipe.season else _MOST_GAPS * self.n) and not recipe.piles
        require(
            is_regular or (recipe.cov_type == "HAC" and not recipe.season), "its times have gaps"
        )
        same_unit = True if time.units is None else np.diff(time.units.codes[time.order]) == 0
        return bool(np.any((np.diff(time.order) < 0) & same_unit))

    @lazy
    def rows(self) -> Ints | slice:
        """The rows of the new fit, in its order."""
        if self.is_reordered and self.fit.time is not None:
            return np.argsort(self.fit.time.steps, kind="stable")
        if self.recipe.piles:
            return np.flatnonzero(~np.isin(self.fit.observations.as_recorded, self.recipe.piles))
        return np.delete(np.arange(self.n), self.recipe.dropped) if self.selects else slice(None)

    def on_rows(self, values: Any) -> Any:
        return values.iloc[self.rows] if has_labels(values) else np.asarray(values)[self.rows]

    @property
    def effects(self) -> list[Factor]:
        """The factors for which the recipe adds a mean at each level."""
        clusters, time = self.fit.clusters, self.fit.time
        wanted = [clusters] if self.recipe.cluster_effects else []
        wanted += [time.periods if time else None] if self.recipe.period_effects else []
        require(all(wanted), "the fit has no such times or clusters")
        return [*filter(None, wanted)]

    def new_weights(self, weights: Weights, fitted: Callable[[], Any] | None) -> Callable[[], Any]:
        """What computes one factor of the new weights, given what gives the fitted values."""
        fit, name, time = self.fit, weights.term, self.fit.time
        if name == FITTED:
            if fitted is None or self.recipe.response:
                raise NoRefitError("its fitted values are not known")
            return lambda: applied(weights.template, np.ravel(fitted()))
        self.require_all_rows()
        if weights.levels:
            codes = self.factor(name).codes
            by_level = {codes[row]: weight for row, weight in weights.levels}
            return lambda: pd.Series(codes).map(by_level).to_numpy()
        known = {time.name: 1.0 * time.periods.codes} if time and name == time.name else {}
        known |= {variable.name: variable.values for variable in fit.regressors.variables}
        require(name in known, f"{name} is not one of its regressors")
        is_logged = (name, Form.LOG) in self.recipe.forms
        return lambda: applied(weights.template, np.log(known[name]) if is_logged else known[name])

    def factor(self, name: str) -> Factor:
        known = [*self.fit.regressors.factors, *filter(None, [self.fit.clusters])]
        if (factor := next((f for f in known if f.name == name), None)) is None:
            raise NoRefitError(f"the fit has no factor {name}")
        return factor

    def centre(self, name: str) -> float:
        """A round number to take from a variable before it is squared, if it is far from zero."""
        for values in (v.values for v in self.fit.regressors.variables if v.name == name):
            if (distance := abs(values.mean()) / values.std()) > _FAR_FROM_ZERO:
                return float(f"{values.mean():.{int(np.log10(distance)) + 2}g}")
        return 0.0

    @property
    def options(self) -> dict[str, Any]:
        """The checks' options on the new rows. A fault must not seem mended by losing them."""
        fit, time, clusters = self.fit, self.fit.time, self.fit.clusters
        if not self.has_all_rows:
            return dict(fit.origin.check_options)
        options: dict[str, Any] = {name: own[self.rows] for name, own in fit.row_options.items()}
        if time is not None:
            options["time"] = time.times[self.rows].rename(time.name)
        if clusters is not None:
            options["cluster"] = clusters.labels[self.rows]
        return options
