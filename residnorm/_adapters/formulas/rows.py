"""This writes as code the rows of a model with a formula: their times, clusters and weights.

Code for values covers the rows that the user's model kept, in their order.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import literal, mapping, options_as_given
from residnorm._adapters.calls.edits import Edits
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import FITTED, Drift, Weights
from residnorm._fit.refitter import NoRefitError, require
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

# A line that lists more rows than this is past pasting.
_MOST_ROWS_LISTED = 1000


@dataclass(frozen=True, eq=False)
class Selection:
    """A selection picks some of the fit's rows, or orders them. The default leaves them be."""

    #: Code that indexes an array; and for a frame, a method that reads better, if there is one.
    index: str = ""
    method: str = ""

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
        self.size, self.has_all_rows = size, size == self.n
        self.kept = kept or self._listed_rows()
        self._own_places = list(places) if self.has_all_rows else []
        self._given = fit.origin.check_options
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
    def term_values(self, name: str) -> str:
        """Code for a regressor's values."""

    @abstractmethod
    def columns_for(self, name: str) -> Iterator[Place]:
        """The columns that might hold the labels with this name."""

    def place_of(self, wanted: Factor | Timeline | None) -> Place:
        if wanted is None:
            raise NoRefitError("the fit has no such times or clusters")
        if (place := self._find(wanted)) is None:
            raise NoRefitError(f"a line cannot reach the values of {wanted.name}")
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

    def selection(self, edits: Edits) -> Selection:
        """Code for the rows of the new fit."""
        recipe, labels, time = edits.recipe, self.fit.observations.labels, self.fit.time
        if edits.is_reordered and time is not None:
            place = self._times_in_order(time)
            method = ".sort_index()" if place.code == self.index else ""
            method = method if place.column is None else f".sort_values({literal(place.column)})"
            index = f'np.argsort(np.asarray({place.code}), kind="stable")'
            return Selection(index, "" if time.units else method)
        if recipe.piles:
            y = self.response
            tests = [f"{y} {'>' if p.is_floor else '<'} {literal(p.value)}" for p in recipe.piles]
            mask = tests[0] if len(tests) == 1 else f"({tests[0]}) & ({tests[1]})"
            return Selection(mask, f"[{mask}]")
        if not recipe.dropped:
            return Selection()
        rows, method = list(recipe.dropped), ""
        if self.index and labels.is_unique and labels.inferred_type in ("integer", "string"):
            method = f".drop(index={literal(labels[rows].tolist())})"
        return Selection(f"np.delete(np.arange({self.n}), {literal(rows)})", method)

    def _times_in_order(self, time: Timeline) -> Place:
        """Their place, if a line can sort them: text such as "10" and "9" it cannot."""
        ranks = np.unique(np.asarray(time.times), return_inverse=True)[1]
        require((ranks == time.periods.codes).all(), f"{time.name} does not sort in order of time")
        return self.place_of(time)

    def drift(self, drift: Drift, times: str) -> str:
        """Code for a trend or a shift, from that for the times, which need not be numbers."""
        assert self.fit.time is not None
        if not drift.shift_after and self.fit.time.times.dtype.kind in "iuf":
            return times
        self._times_in_order(self.fit.time)
        order = f"np.unique({times}, return_inverse=True)[1]"
        return f"np.where({order} < {drift.shift_after}, 0, 1)" if drift.shift_after else order

    def weights(self, own: str, edits: Edits) -> str:
        """The fit's `own` weights, as the recipe changes them; empty for none."""
        factors = [own] if own and not edits.recipe.unweighted else []
        return " * ".join(factors + [self._weights(new, edits) for new in edits.recipe.weights])

    def _weights(self, weights: Weights, edits: Edits) -> str:
        fit, time, recipe = self.fit, self.fit.time, edits.recipe
        if weights.levels:
            place = self.place_of(edits.factor(weights.term))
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
            values = self.term_values(weights.term)
        return weights.template.format(values)

    def options_as_code(self, rows: Selection) -> dict[str, str]:
        """The checks' options that the user gave, as code for the selected rows."""
        wanted = {"time": self.fit.time, "cluster": self.fit.clusters}
        return {
            name: rows.of_array(self.place_of(wanted.get(name)).code)
            if rows.index and code == name
            else code
            for name, code in options_as_given(self.fit).items()
        }


def _holds(values: Any, wanted: Factor | Timeline) -> bool:
    """Whether these are the times, or labels that group the rows as the factor does."""
    if np.ndim(values) != 1:
        return False
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(wanted, Timeline):
        return bool(index.equals(wanted.times))
    return np.array_equal(pd.factorize(index)[0], pd.factorize(wanted.codes)[0])
