"""This writes as code the data of a model with a formula: a new formula, and its frame."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from residnorm._adapters.calls.code import literal
from residnorm._adapters.calls.edits import MOST_DUMMIES, Edits
from residnorm._adapters.formulas import text
from residnorm._adapters.formulas.rows import ModelData, Place, Selection
from residnorm._adapters.quoting import as_term
from residnorm._base.arrays import Ints
from residnorm._fit.fit import Fit
from residnorm._fit.recipe import SPLINE_DF, Form, Recipe
from residnorm._fit.refitter import require
from residnorm._fit.regressors import Factor
from residnorm._fit.timeline import Timeline

# With more, the lags of the regressors would crowd the model, and the response alone is lagged.
_MOST_LAGGED_REGRESSORS = 8
_ROWS_PER_LAG = 10
# A variable whose steps vary by less than this share of their mean is a trend.
_STEADY = 0.05
_LOOKS_AT_NEIGHBOURS = re.compile(r"\b(shift|lag|diff|pct_change|cumsum|rolling|ewm|arange)\s*\(")


class FormulaData(ModelData):
    """This edits a formula. `whole` is code for its frame, and `complete` for the rows it kept."""

    #: Code for the response, where the user's model keeps it.
    endog = ""

    def __init__(
        self,
        fit: Fit,
        formula: str,
        frame: tuple[str, pd.DataFrame],
        positions: Ints,
        size: int,
        namespace: Mapping[str, Any],
        other_columns: Sequence[Any] = (),
        **details: Any,
    ) -> None:
        """`positions` are the fit's rows in the frame. A gap in `other_columns` costs a row too."""
        super().__init__(fit, size, **details)
        (self.whole, self._frame), self._positions = frame, positions
        self.left, self.right = text.sides(formula)
        used = text.names_in(self.left) | text.names_in(self.right)
        self.columns = {label for label in self._frame.columns if isinstance(label, str)}
        self._others = [label for label in other_columns if label in self.columns]
        self._known = {"np", *namespace}
        self.used_columns = sorted((used & self.columns) | {*self._others})
        self.complete = self._complete_rows(size)
        self.index = f"{self.complete}.index" if fit.origin.keeps_labels else ""
        # Such terms would change, or fall out of step, on fewer rows or in another order.
        self._needs_whole_frame = bool(_LOOKS_AT_NEIGHBOURS.search(formula)) or any(
            isinstance(item, np.ndarray | pd.Series | pd.DataFrame | list)
            and np.shape(item)[:1] == (len(self._frame),)
            for name, item in namespace.items()
            if name in used - self.columns
        )

    def _complete_rows(self, size: int) -> str:
        frame = self._frame
        if len(frame) == size:
            return self.whole
        gappy = [label for label in self.used_columns if frame[label].isna().to_numpy().any()]
        if frame[gappy].notna().all(axis=1).sum() == size:
            return f"{self.whole}.dropna(subset={literal(gappy)})"
        require(self.kept, "a line cannot list the rows that it left out")
        return f"{self.whole}.iloc[{self.kept}]"

    def column(self, label: Any) -> str:
        return f"{self.complete}[{literal(label)}]"

    def outside(self, code: str) -> str:
        return text.as_python(code, self.columns, self.column, self._known)

    @property
    def response(self) -> str:
        return self.endog or self.outside(self.left)

    def term_values(self, name: str) -> str:
        return self.outside(self.spelt(name))

    def columns_for(self, name: str) -> Iterator[Place]:
        code = text.spelling(self.right, name)
        named = [label for label in self._frame.columns if str(label) == name]
        for label in dict.fromkeys([*named, code and text.column_of(code), *self._others]):
            if label in self.columns:
                yield Place(self.column(label), self._frame[label].iloc[self._positions], label)

    def function(self, name: str) -> str:
        """A formula looks among the columns first, so one of them can hide a function."""
        if name == "I" and name in self.columns:
            return self.function("np") + ".positive"
        require(name not in self.columns, f"the column {name} hides the function of that name")
        return name

    def spelt(self, name: str) -> str:
        """A regressor or a factor, as a term."""
        if code := text.spelling(self.right, name):
            return code
        absorbed = next((f for f in self.fit.regressors.absorbed if f.name == name), None)
        require(absorbed, f"{name} is not a term of its formula")
        return self.dummies(absorbed)

    def dummies(self, factor: Factor | None) -> str:
        return f"{self.function('C')}({self.in_formula(factor)})"

    def in_formula(self, wanted: Factor | Timeline | None) -> str:
        """A factor's labels, or the times, as code within a formula."""
        place = self.place_of(wanted)
        if place.column is not None:
            return self._term(place.column)
        if place.level is not None:
            return f"{self._any_column()}.index{place.code.removeprefix(self.index)}"
        is_reachable = place.code.isidentifier() and place.code not in self.columns
        require(is_reachable and self.complete == self.whole, "a formula cannot reach those labels")
        return place.code

    def _term(self, label: str) -> str:
        if (term := as_term(label)) != label:
            self.function("Q")
        return term

    def _any_column(self) -> str:
        """Inside a formula, the index is reached through a column."""
        used = sorted(text.names_in(self.left) & self.columns)
        require(used, "its response is not a column")
        return self._term(used[0])

    def formula(self, edits: Edits, effects: Sequence[Factor] = ()) -> str:
        """The new formula, in which these `effects` enter as dummies."""
        recipe = edits.recipe
        require(sum(f.size for f in effects) <= MOST_DUMMIES, "it would need too many dummies")
        left, right = self.left, self._terms(edits)
        if recipe.response:
            self.function("np")
            left = re.sub(r"^I\b", self.function("I"), recipe.response).format(text.operand(left))
        added = [self.dummies(factor) for factor in effects]
        for factor in edits.effects:
            right = self._without_constants(right, factor)
        if recipe.drift:
            code = self.drift(recipe.drift, self.in_formula(self.fit.time))
            added.append(code if code.isidentifier() else f"{self.function('I')}({code})")
        if recipe.season:
            steps = f"np.arange(len({self._any_column()}))"
            added.append(f"{self.function('C')}({steps} % {recipe.season})")
        added += self._lags(recipe, left)
        return f"{left} ~ {' + '.join(added if added and right == '1' else [right, *added])}"

    def if_new(self, formula: str) -> str | None:
        return None if formula == f"{self.left} ~ {self.right}" else formula

    def _terms(self, edits: Edits) -> str:
        """The right side, with the changes that need no order of the rows."""
        recipe = edits.recipe
        right = text.with_intercept(self.right) if recipe.intercept else self.right
        new: dict[str, str] = {}
        for name, form in recipe.forms:
            code = self.spelt(name)
            x = text.operand(code)
            if form is Form.SQUARE:
                x = f"({x} - {centre!r})" if (centre := edits.centre(name)) else x
                right += f" + {self.function('I')}({x}**2)"
                continue
            if form is Form.LOG:
                new[name] = f"{self.function('np')}.log({x})"
            else:
                right = text.without_powers(right, code)
                new[name] = f"{self.function('bs')}({x}, df={SPLINE_DF})"
            right = text.replaced(right, code, new[name])
        for pair in recipe.products:
            right += " + " + ":".join(new.get(name) or self.spelt(name) for name in pair)
        return right

    def _without_constants(self, right: str, effects: Factor) -> str:
        """The right side, less the terms that these effects take up."""
        self.place_of(effects)
        regressors = self.fit.regressors
        parts: list[tuple[str, Any]] = [(v.name, v.values) for v in regressors.variables]
        parts += [(factor.name, factor.codes) for factor in regressors.factors]
        constant = [text.spelling(right, n) for n, x in parts if effects.fixes(x)]
        return text.without_terms(right, constant.__contains__)

    def _lags(self, recipe: Recipe, left: str) -> list[str]:
        time = self.fit.time
        if not recipe.lags or time is None:
            return []
        within = "" if time.units is None else f".groupby({self.in_formula(time.units)})"
        codes, earlier = [left], time.earlier(1)
        for variable in self.fit.regressors.variables:
            steps = (variable.values - variable.values[earlier])[earlier >= 0]
            code = text.spelling(self.right, variable.name)
            # The lag of a trend is the trend again.
            is_trend = steps.std() <= _STEADY * abs(steps.mean())
            if code and not is_trend and not code.startswith(("bs(", "cr(")):
                is_logged = (variable.name, Form.LOG) in recipe.forms
                codes.append(f"np.log({text.operand(code)})" if is_logged else code)
        if len(codes[1:]) * len(recipe.lags) > min(_MOST_LAGGED_REGRESSORS, self.n / _ROWS_PER_LAG):
            codes = codes[:1]
        shifted = (f"{text.operand(c)}{within}.shift({lag})" for c in codes for lag in recipe.lags)
        present = {re.sub(r"\s", "", term) for term in text.factors(self.right)}
        new = [code for code in shifted if not {code, f"I({code})"} & present]
        require(new, "those lags are in its formula already")
        return [f"{self.function('I')}({code})" for code in new]

    def frame(self, edits: Edits, rows: Selection, has_arrays: bool) -> str:
        """The whole frame if that will do. `has_arrays` if the call has values for each row."""
        if self._needs_whole_frame:
            is_in_step = not rows.index and (not has_arrays or self.complete == self.whole)
            require(is_in_step, "its formula depends on the other rows of its frame")
            return self.whole
        recipe = edits.recipe
        uses_rows = edits.effects or recipe.drift or recipe.season or recipe.lags
        uses_rows = uses_rows or any(form is Form.SMOOTH for _, form in recipe.forms)
        return rows.of_frame(self.complete) if uses_rows or has_arrays or rows.index else self.whole

    def options(self, edits: Edits) -> dict[str, Any]:
        """The checks' options: by name where the frame has them, which holds on any rows."""
        options, names = edits.options, self.fit.observations.labels.names
        for option, wanted in (("time", self.fit.time), ("cluster", self.fit.clusters)):
            if wanted is None or (place := self._find(wanted)) is None:
                continue
            if place.column is not None:
                options[option] = place.column
            elif place.level is not None and self._needs_whole_frame:
                options[option] = names[place.level]
        return options
