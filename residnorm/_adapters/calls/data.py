"""This writes a regression's data as code: its rows, times and clusters, and new weights.

Formulas and arrays share all this. Code for values covers the rows that the user's model kept,
in their order.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import given_ordering, literal, mapping, require
from residnorm._base.arrays import Ints, Mask
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import FITTED, Drift, Estimator, Recipe, Weights
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline
from residnorm._fit.writer import UnwritableError

#: Beyond this, dummies are too slow for a line that is offered as a remedy.
MOST_DUMMIES = 300
# Lags and filters take neighbouring rows for neighbouring times, which few may then not be.
_MOST_GAPS = 0.05
# A line that lists more rows than this is past pasting.
_MOST_ROWS_LISTED = 1000
# This many standard deviations from zero, a variable and its square are all but collinear.
_FAR_FROM_ZERO = 30


@dataclass(frozen=True, eq=False)
class Selection:
    """A selection picks some of the fit's rows, or orders them. The default leaves them be."""

    #: Code that indexes an array; and for a frame, a method that reads better, if there is one.
    index: str = ""
    method: str = ""
    rows: Ints | Mask | slice | None = None

    def of_array(self, code: str) -> str:
        return f"np.asarray({code})[{self.index}]" if self.index else code

    def of_frame(self, code: str) -> str:
        return code + (self.method or f".iloc[{self.index}]") if self.index else code


@dataclass(frozen=True, eq=False)
class Place:
    """A place is where a line can find a factor's labels, or the times."""

    code: str
    #: What the code gives, on the fit's rows.
    values: Any
    #: The label of a column, or the position of an index level, if it is one.
    column: str | None = None
    level: int | None = None


class ModelData(ABC):
    """This writes the data of one model. `size` counts its rows, those of zero weight included."""

    #: Code for the fitted values and for the row labels; empty if there is none.
    fitted = ""
    index = ""

    def __init__(self, fit: Fit, size: int, places: Sequence[Place] = (), kept: str = "") -> None:
        """`places` are the library's own. `kept` is code for its rows among those it was given."""
        self.fit, self.n = fit, len(fit.observations.labels)
        self.has_all_rows = size == self.n
        self.kept = kept or self._listed_rows()
        self._own_places = list(places) if self.has_all_rows else []
        self._given = given_ordering(fit)
        self._found: dict[Factor | Timeline, Place | None] = {}

    def _listed_rows(self) -> str:
        origin = self.fit.origin
        if origin.positions is None or not 0 < origin.n_given - self.n <= _MOST_ROWS_LISTED:
            return ""
        left_out = np.delete(np.arange(origin.n_given), origin.positions)
        return f"np.delete(np.arange({origin.n_given}), {literal(left_out.tolist())})"

    @property
    @abstractmethod
    def response(self) -> str:
        """Code for the response's values."""

    @abstractmethod
    def term_values(self, name: str, recipe: Recipe) -> str:
        """Code for a regressor's values."""

    @abstractmethod
    def columns_for(self, name: str) -> Iterator[Place]:
        """The columns that might hold the labels with this name."""

    def new_effects(self, recipe: Recipe) -> list[Factor]:
        """The factors for which the recipe adds a mean at each level."""
        clusters, time = self.fit.clusters, self.fit.time
        wanted = [clusters] if recipe.cluster_effects else []
        wanted += [time.periods if time else None] if recipe.period_effects else []
        require(all(wanted), "the fit has no such times or clusters")
        return [*filter(None, wanted)]

    def place_of(self, wanted: Factor | Timeline | None) -> Place:
        if wanted is None:
            raise UnwritableError("the fit has no such times or clusters")
        if (place := self._find(wanted)) is None:
            raise UnwritableError(f"a line cannot reach the values of {wanted.name}")
        return place

    def _find(self, wanted: Factor | Timeline) -> Place | None:
        if wanted not in self._found:
            matches = (p for p in self._places(wanted.name) if _holds(p.values, wanted))
            self._found[wanted] = next(matches, None)
        return self._found[wanted]

    def _places(self, name: str) -> Iterator[Place]:
        labels, origin = self.fit.observations.labels, self.fit.origin
        yield from self.columns_for(name)
        for level in range(labels.nlevels if self.index else 0):
            code = f"{self.index}.get_level_values({level})" if labels.nlevels > 1 else self.index
            yield Place(code, labels.get_level_values(level), level=level)
        yield from self._own_places
        for argument, given in self._given.items() if self.has_all_rows else ():
            if not pd.api.types.is_list_like(given):
                continue
            yield Place(argument if hasattr(given, "shape") else f"np.asarray({argument})", given)
            if self.kept and len(given) == origin.n_given:
                code = f"np.asarray({argument})[{self.kept}]"
                yield Place(code, np.asarray(given)[origin.positions])
            if self.index and isinstance(given, pd.Series) and given.index.is_unique:
                yield Place(f"{argument}.loc[{self.index}]", given.reindex(labels))

    def __getstate__(self) -> dict[str, Any]:
        """A saved report has only the places that were found."""
        fit, time = self.fit, self.fit.time
        groups = fit.random.groups if fit.random else None
        factors = [fit.clusters, time.units if time else None, groups]
        for wanted in filter(
            None, [time, *factors, *fit.inference.clusters, *fit.regressors.factors]
        ):
            self._find(wanted)
        return {**vars(self), "_own_places": [], "_given": {}, "_frame": None}

    def selection(self, recipe: Recipe) -> Selection:
        """The rows that the recipe keeps, in order of time if it needs them so."""
        is_filtered = recipe.estimator in (Estimator.AUTOREGRESSIVE, Estimator.GARCH)
        needs_order = recipe.lags or recipe.season or recipe.cov_type == "HAC" or is_filtered
        if needs_order and (in_order := self._in_order(recipe)):
            return in_order
        require(not (recipe.piles and recipe.dropped), "it leaves out rows in two ways")
        if recipe.piles:
            y, values = self.response, self.fit.observations.response
            tests = [f"{y} {'>' if p.is_floor else '<'} {literal(p.value)}" for p in recipe.piles]
            mask = tests[0] if len(tests) == 1 else f"({tests[0]}) & ({tests[1]})"
            return Selection(mask, f"[{mask}]", ~np.isin(values, [p.value for p in recipe.piles]))
        if recipe.dropped:
            require(self.has_all_rows, "the model has rows that the report lacks")
            index = f"np.delete(np.arange({self.n}), {literal(list(recipe.dropped))})"
            labels, method = self.fit.observations.labels, ""
            if self.index and labels.is_unique and labels.inferred_type in ("integer", "string"):
                method = f".drop(index={literal(labels[list(recipe.dropped)].tolist())})"
            return Selection(index, method, np.delete(np.arange(self.n), recipe.dropped))
        return Selection()

    def _in_order(self, recipe: Recipe) -> Selection | None:
        """None if the rows are in order already."""
        if (time := self.fit.time) is None:
            raise UnwritableError("the fit has no order in time")
        require(not time.is_shared, "several of its rows share a time")
        starts = 1 if time.units is None else time.units.size
        gaps = np.count_nonzero(time.earlier(1) < 0) - starts + len(recipe.dropped)
        most_gaps = 0 if recipe.season else _MOST_GAPS * self.n
        is_regular = gaps <= most_gaps and not recipe.piles
        require(
            is_regular or (recipe.cov_type == "HAC" and not recipe.season), "its times have gaps"
        )
        same_unit = True if time.units is None else np.diff(time.units.codes[time.order]) == 0
        if not np.any((np.diff(time.order) < 0) & same_unit):
            return None
        require(not (recipe.dropped or recipe.piles), "it would both sort rows and leave some out")
        place, order = self.place_of(time), self._sorted_rows(time)
        method = "" if time.units else self.sorting_method(place)
        return Selection(f'np.argsort(np.asarray({place.code}), kind="stable")', method, order)

    def _sorted_rows(self, time: Timeline) -> Ints:
        order = np.argsort(
            time.times.astype(object) if time.times.dtype.kind == "O" else time.times, kind="stable"
        )
        times = np.asarray(time.times)[order]
        is_rising = pd.Index(times).is_monotonic_increasing
        steps = np.diff(time.steps[order])
        require(
            is_rising and (time.units is not None or (steps > 0).all()),
            f"{time.name} does not sort in order of time",
        )
        return np.asarray(order)

    def sorting_method(self, times: Place) -> str:
        return ""

    def drift(self, drift: Drift, times: str) -> str:
        """From code for the times, which need not be numbers."""
        assert self.fit.time is not None
        if not drift.shift_after and self.fit.time.times.dtype.kind in "iuf":
            return times
        self._sorted_rows(self.fit.time)
        order = f"np.unique({times}, return_inverse=True)[1]"
        return f"np.where({order} < {drift.shift_after}, 0, 1)" if drift.shift_after else order

    def centred(self, name: str, code: str) -> str:
        """A variable, about a round centre if it is far from zero."""
        for variable in self.fit.regressors.variables:
            if variable.name != name:
                continue
            mean, spread = variable.values.mean(), variable.values.std()
            if abs(mean) > _FAR_FROM_ZERO * spread:
                centre = float(f"{mean:.{int(np.log10(abs(mean) / spread)) + 2}g}")
                return f"({code} - {centre!r})"
        return code

    def weights(self, own: str, recipe: Recipe) -> str:
        """The fit's `own` weights, as the recipe changes them; empty for none."""
        factors = [own] if own and not recipe.unweighted else []
        return " * ".join(factors + [self._weights(weights, recipe) for weights in recipe.weights])

    def _weights(self, weights: Weights, recipe: Recipe) -> str:
        fit, time = self.fit, self.fit.time
        if weights.levels:
            factors = [*fit.regressors.factors, *filter(None, [fit.clusters])]
            place = self.place_of(next((f for f in factors if f.name == weights.term), None))
            labels = pd.Index(place.values, tupleize_cols=False)
            table = mapping({labels[row]: f"{weight:.3g}" for row, weight in weights.levels})
            if hasattr(place.values, "map"):
                return f"np.array({place.code}.map({table}), float)"
            return f"np.array([*map({table}.get, {place.code})], float)"
        if weights.term == FITTED:
            require(self.fitted and not recipe.response, "a line cannot reach its fitted values")
            values = self.fitted
        elif time and weights.term == time.name and time.name not in (fit.regressors.names or ()):
            values = f"np.unique({self.place_of(time).code}, return_inverse=True)[1]"
        else:
            values = self.term_values(weights.term, recipe)
        return weights.template.format(values)

    def ordering_code(self, given: dict[str, str], rows: Selection) -> dict[str, str]:
        """The user's `time` and `cluster`, as code for the selected rows."""
        wanted = {"time": self.fit.time, "cluster": self.fit.clusters}
        return {
            name: rows.of_array(self.place_of(wanted[name]).code)
            if rows.index and code == name
            else code
            for name, code in given.items()
        }

    def ordering(self, rows: Selection) -> dict[str, Any]:
        """Dependence must not seem mended because the new fit has lost track of it."""
        if not self.has_all_rows:
            return dict(self._given)
        time, clusters = self.fit.time, self.fit.clusters
        kept = slice(None) if rows.rows is None else rows.rows
        options = {} if time is None else {"time": time.times[kept].rename(time.name)}
        if clusters is not None:
            options["cluster"] = pd.Index(clusters.codes[kept], name=clusters.name)
        return options


def _holds(values: Any, wanted: Factor | Timeline) -> bool:
    """Whether these are the times, or labels that group the rows as the factor does."""
    if np.ndim(values) != 1:
        return False
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(wanted, Timeline):
        return bool(index.equals(wanted.times))
    return np.array_equal(pd.factorize(index)[0], pd.factorize(wanted.codes)[0])
