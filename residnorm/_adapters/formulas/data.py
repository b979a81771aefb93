"""The data of a model with a formula are its frame's columns, which a line can name."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import line, literal, mapping
from residnorm._adapters.calls.data import CallData
from residnorm._adapters.calls.edits import Edits
from residnorm._adapters.formulas import text
from residnorm._base.arrays import Ints, lazy
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import FITTED, Form, Recipe, Weights
from residnorm._fit.refitter import require
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline
from residnorm._inputs.frames import is_label

_LOOKS_AT_NEIGHBOURS = re.compile(r"\b(shift|lag|diff|pct_change|cumsum|rolling|ewm|arange)\s*\(")


@dataclass(frozen=True, kw_only=True, eq=False)
class FormulaFrame:
    """This is a model's formula with its frame, and what a line calls them."""

    formula: str
    frame: pd.DataFrame
    #: Code for the frame; empty if it is not the user's own.
    code: str
    #: The fit's rows in the frame, and the number of the model's, with those of zero weight.
    positions: Ints
    size: int
    names: Mapping[str, Any]
    #: Columns outside the formula in which a gap costs a row too.
    other_columns: Sequence[str] = ()
    #: Code for the response and the fitted values, where the user's model keeps them.
    response: str = ""
    fitted: str = ""

    @lazy
    def columns(self) -> set[str]:
        return {label for label in self.frame.columns if isinstance(label, str)}

    @lazy
    def used(self) -> set[str]:
        """The names in the formula."""
        return set().union(*map(text.names_in, text.sides(self.formula)))

    @lazy
    def gappy(self) -> list[str] | None:
        """The columns whose gaps cost the model its rows; None if it lost others too."""
        frame, used = self.frame, sorted((self.used | {*self.other_columns}) & self.columns)
        gappy = [
            label
            for label in used
            if len(frame) > self.size and frame[label].isna().to_numpy().any()
        ]
        return gappy if frame[gappy].notna().all(axis=1).sum() == self.size else None

    @lazy
    def needs_all_rows(self) -> bool:
        """Whether its terms would change, or fall out of step, on other rows."""
        outside = (self.names.get(name) for name in self.used - self.columns)
        by_row = (np.ndarray, pd.Series, pd.DataFrame, list)
        has_rows = any(
            isinstance(x, by_row) and np.shape(x)[:1] == (len(self.frame),) for x in outside
        )
        return has_rows or bool(_LOOKS_AT_NEIGHBOURS.search(self.formula))


class FormulaData(CallData):
    """These data are named by the frame's columns and index wherever they can be."""

    def __init__(self, fit: Fit, recipe: Recipe, source: FormulaFrame) -> None:
        fitted = line(source.fitted, source.names) if source.fitted else None
        super().__init__(Edits(fit, recipe, source.size), source.names, fitted)
        self.source, self.columns = source, source.columns
        self.left, self.right = text.sides(source.formula)
        self._added: dict[str, str] = {}

    @lazy
    def whole(self) -> str:
        return self.source.code or self.passed(lambda: self.source.frame)

    @lazy
    def complete(self) -> str:
        """Code for the rows of the frame that the model kept."""
        source = self.source
        if source.gappy is None:
            self.edits.require_all_rows()
            return self.passed(lambda: source.frame.iloc[source.positions])
        return (
            f"{self.whole}.dropna(subset={literal(source.gappy)})" if source.gappy else self.whole
        )

    def column(self, label: str) -> str:
        return f"{self.complete}[{literal(label)}]"

    def may_overflow(self, code: str) -> bool:
        """Whether this code uses a column of integers that cannot hold its own squares."""
        for label in text.names_in(code) & self.columns:
            values = self.source.frame[label]
            if pd.api.types.is_integer_dtype(values):
                largest = np.iinfo(getattr(values.dtype, "numpy_dtype", values.dtype)).max
                if values.astype(float).abs().max() ** 2 > largest:
                    return True
        return False

    def new_column(self, name: str, code: str) -> str:
        """Add a column to the frame, and give its label."""
        while is_label(self.source.frame, name) or self._added.get(name, code) != code:
            name += "_"
        self._added[name] = code
        return name

    def column_of(self, wanted: Factor | Timeline | None) -> str | None:
        if wanted is None:
            return None
        term, source = text.spelling(self.right, wanted.name), self.source
        named = [wanted.name, term and text.column_of(term), *source.other_columns]
        found = (label for label in named if label in self.columns)
        return next(
            (c for c in found if _holds(source.frame[c].iloc[source.positions], wanted)), None
        )

    def level_of(self, wanted: Factor | Timeline | None) -> int | None:
        """The level of the index that holds a factor or the times, if one does."""
        labels = self.fit.observations.labels
        levels = range(labels.nlevels if wanted and self.fit.origin.keeps_labels else 0)
        return next(
            (k for k in levels if wanted and _holds(labels.get_level_values(k), wanted)), None
        )

    def labels(self, wanted: Factor | Timeline | None) -> str:
        if (label := self.column_of(wanted)) is not None:
            return self.column(label)
        if (level := self.level_of(wanted)) is not None:
            return f"{self.complete}.index.get_level_values({level})"
        return super().labels(wanted)

    def _values_of(self, term: str) -> str:
        """Code for a term of the formula that is a plain column; else empty."""
        label = term and text.column_of(term)
        return self.column(label) if label in self.columns else ""

    def _weights(self, weights: Weights) -> str:
        if weights.levels and (label := self.column_of(self.edits.factor(weights.term))):
            labels = self.source.frame[label].iloc[self.source.positions].array
            table = mapping({labels[row]: f"{weight:.3g}" for row, weight in weights.levels})
            return f"np.array({self.column(label)}.map({table}), float)"
        values = self._values_of(text.spelling(self.right, weights.term))
        if weights.term == FITTED and not self.recipe.response:
            values = self.source.fitted
        is_plain = values and not weights.levels
        return weights.template.format(values) if is_plain else super()._weights(weights)

    @lazy
    def rows(self) -> str:
        recipe = self.recipe
        if recipe.dropped:
            return f"np.delete(np.arange({self.edits.n}), {literal(list(recipe.dropped))})"
        if recipe.piles and (y := self.source.response or self._values_of(self.left)):
            tests = [f"{y} != {literal(value)}" for value in recipe.piles]
            return tests[0] if len(tests) == 1 else f"({tests[0]}) & ({tests[1]})"
        return self.passed(lambda: self.edits.rows)

    def _selected(self, frame: str) -> str:
        """The frame on the rows of the new fit, by the method that reads best."""
        labels, time, dropped = (
            self.fit.observations.labels,
            self.fit.time,
            list(self.recipe.dropped),
        )
        if dropped and labels.is_unique and labels.inferred_type in ("integer", "string"):
            return f"{frame}.drop(index={literal(labels[dropped].tolist())})"
        is_sortable = time is not None and not time.units and time.times.dtype.kind in "iufM"
        if self.edits.is_reordered and is_sortable and (label := self.column_of(time)):
            return f"{frame}.sort_values({literal(label)})"
        if self.recipe.piles and not self.rows.endswith("()"):
            return f"{frame}[{self.rows}]"
        return f"{frame}.iloc[{self.rows}]"

    def frame(self, has_arrays: bool) -> str:
        """The whole frame if that will do. `has_arrays` if the call has values for each row."""
        edits, recipe = self.edits, self.recipe
        has_arrays |= bool(self._added)
        if self.source.needs_all_rows:
            is_in_step = not edits.selects and (not has_arrays or self.source.gappy == [])
            require(is_in_step, "its formula depends on the other rows of its frame")
        uses_rows = edits.effects or recipe.drifts or recipe.season or recipe.lags
        uses_rows = uses_rows or any(form is Form.SMOOTH for _, form in recipe.forms)
        is_whole = self.source.needs_all_rows or not (uses_rows or has_arrays or edits.selects)
        frame = self.whole if is_whole else self.complete
        frame = f"{frame}.assign(**{mapping(self._added)})" if self._added else frame
        return self._selected(frame) if edits.selects else frame

    @lazy
    def options(self) -> dict[str, Any]:
        """They are given by name where the frame has them, which holds on any rows."""
        options, names = self.edits.options, self.fit.observations.labels.names
        for option, wanted in (("time", self.fit.time), ("cluster", self.fit.clusters)):
            if (label := self.column_of(wanted)) is not None:
                options[option] = label
            elif (level := self.level_of(wanted)) is not None and isinstance(names[level], str):
                options[option] = names[level]
        return options


def _holds(values: Any, wanted: Factor | Timeline) -> bool:
    """Whether these are the times, or labels that group the rows as the factor does."""
    if np.ndim(values) != 1:
        return False
    index = pd.Index(values, tupleize_cols=False)
    if isinstance(wanted, Timeline):
        return bool(index.equals(wanted.times))
    return np.array_equal(pd.factorize(index)[0], pd.factorize(wanted.codes)[0])
